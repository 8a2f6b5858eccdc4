//! Rewrites: passes from a net to a net that gives the same output.
//!
//! Each asks the analysis for the facts that it needs about the net it is given. The fallback
//! alone gets only folding and merging, so that it can judge the rest.

mod columns;
mod cursors;
mod ends;
mod ferds;
mod formats;
mod fusion;
mod joins;
mod keyed;
mod numeric;
mod prelude;
mod sharing;
mod simplify;
mod stuck;
mod summaries;
mod tuples;
mod unrolling;
mod vectors;
mod walks;

use pellucid_runtime::image::InputMode;

use crate::net::Net;

pub use columns::{number_columns, print_answer_once};
pub use keyed::sub_histories;
pub use numeric::let_text_be_numbers;
pub use sharing::share_work;
pub use simplify::simplify;
pub use stuck::end_stuck_searches;
pub use vectors::read_vectors_in_place;

/// The rewrites that only make a program faster or smaller. `mode` is the input mode, if known.
pub fn optimise(net: Net, mode: Option<InputMode>) -> Net {
    let net = unrolling::unroll(net);
    let net = tuples::pack_tuples(net, mode);
    let net = ferds::make_ferds_dense(net, mode);
    let net = formats::expand_formats(net, mode);
    let net = joins::flatten_joins(net, mode);
    let net = walks::index_walks(net);
    let net = ends::unify_ends(net, mode);
    let net = fusion::fuse_searches(net, mode);
    cursors::walk_fields_in_place(net, mode)
}
