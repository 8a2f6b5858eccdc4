//! Rewrites: passes from a net to a net that gives the same output.
//!
//! Each asks the analysis for the facts that it needs about the net it is given. The fallback
//! alone gets only folding and merging, so that it can judge the rest.

mod fusion;
mod simplify;

pub use fusion::fuse_searches;
pub use simplify::simplify;
