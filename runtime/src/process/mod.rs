//! The life of a compiled program: its allocator, and the way from `main` to the first demand.

mod allocator;
mod command_line;
mod start;
