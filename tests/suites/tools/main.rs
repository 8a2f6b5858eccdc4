//! The tools around the language.
