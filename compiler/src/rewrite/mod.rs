//! Rewrites: passes from a net to a net that gives the same output.
//!
//! Each asks the analysis for the facts that it needs about the net it is given. The fallback
//! alone gets only folding and merging, so that it can judge the rest.

mod columns;
mod ends;
mod fusion;
mod keyed;
mod numeric;
mod simplify;
mod stuck;
mod vectors;

pub use columns::{number_columns, print_answer_once};
pub use ends::unify_ends;
pub use fusion::fuse_searches;
pub use keyed::sub_histories;
pub use numeric::let_text_be_numbers;
pub use simplify::simplify;
pub use stuck::end_stuck_searches;
pub use vectors::read_vectors_in_place;
