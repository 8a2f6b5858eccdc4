//! Decides what other threads may do for a program. This is the last rewrite.
//!
//! Only the main thread's run of the program is ever seen, so every choice here gives the same
//! output. A program that maps or filters single rows runs whole on each block. For any other, the
//! threads read, and compute a prelude if that pays.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::settings::Settings;

use super::prelude::split_off_prelude;
use crate::analysis::Analysis;
use crate::net::{Cut, Kind, Net, Sharing, Workers};

/// A program that is built for one thread is spared the checks for prepared values.
fn prelude(net: &Net, settings: &Settings) -> Option<(Net, Net, u32)> {
    let is_alone = settings.threads.is_some_and(|threads| threads.get() == 1);
    (!is_alone).then(|| {
        split_off_prelude(
            &Analysis::of(net, settings.input),
            settings.shrink_thresholds,
        )
    })?
}

/// `cut` and `is_rowwise` are what was found of the program before its other rewrites.
pub fn share_work(net: Net, (cut, is_rowwise): (Cut, bool), settings: &Settings) -> Net {
    let mode = settings.input;
    let is_records = mode.is_some_and(InputMode::is_records);
    let has_rows = is_records || mode == Some(InputMode::Lines);
    // A subprocess is fed and read as its pipes allow, which a wait for a block would upset.
    let has_subprocess = (net.nodes.values()).any(|node| matches!(node.kind, Kind::Filter { .. }));
    let may_share = net.inputs().len() == 1 && !has_subprocess && (has_rows || mode.is_none());
    let (changed, workers) = match (may_share, is_rowwise) {
        (true, true) => (None, Workers::Whole),
        (true, false) if has_rows => match prelude(&net, settings) {
            Some((net, prelude, count)) => (Some(net), Workers::Prepare(prelude.into(), count)),
            None if is_records => (None, Workers::Read),
            None => (None, Workers::Nothing),
        },
        _ => (None, Workers::Nothing),
    };
    Net {
        sharing: Sharing { cut, workers },
        ..changed.unwrap_or(net)
    }
}
