//! Rewrites: passes from a net to a net that gives the same output.
//!
//! Each asks the analysis for the facts that it needs about the net it is given. The fallback
//! alone gets only folding and merging, so that it can judge the rest.

mod fusion;
mod keyed;
mod simplify;
mod stuck;
mod vectors;

pub use fusion::fuse_searches;
pub use keyed::sub_histories;
pub use simplify::simplify;
pub use stuck::end_stuck_searches;
pub use vectors::read_vectors_in_place;
