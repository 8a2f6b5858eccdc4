//! Decides what other threads may do for a program.
//!
//! Only the main thread's run of the program is ever seen, so every choice here gives the same
//! output. A program that maps or filters single rows runs whole on each block. For any other, the
//! threads read, and summarise by key if they can, or else compute a prelude if that pays.

use pellucid_runtime::image::{Column, InputMode};
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;

use super::merging::split_off_summaries;
use super::prelude::split_off_prelude;
use crate::analysis::{self, Analysis};
use crate::net::{Kind, Net, Workers};

/// What threads do for a program that has state, and the program as that needs it.
fn with_prelude(net: &Net, settings: &Settings) -> Option<(Net, Workers)> {
    if let Some((net, prelude, folds)) = split_off_summaries(net) {
        return Some((net, Workers::Summarise(prelude.into(), folds)));
    }
    // A program that is built for one thread is spared the checks for prepared values. It must
    // still be known to summarise, since that decides which line a report names.
    (settings.threads)
        .is_none_or(|threads| threads.get() > 1)
        .then_some(())?;
    let analysis = Analysis::of(net, settings.input);
    let (net, prelude, count) = split_off_prelude(&analysis, settings.shrink_thresholds)?;
    Some((net, Workers::Prepare(prelude.into(), count)))
}

/// Takes a net that still has its sub-histories.
pub fn find_cuts(mut net: Net, mode: Option<InputMode>) -> Net {
    (net.sharing.cut, net.sharing.is_rowwise) = analysis::cut(&net, mode);
    net
}

/// Takes a net that still has its sub-histories.
pub fn find_needles(mut net: Net, mode: Option<InputMode>) -> Net {
    if matches!(mode, Some(InputMode::Lines | InputMode::Fields)) {
        net.needles = analysis::needles(&net);
    } else if mode.and_then(InputMode::columnar).is_some() {
        net.condition = analysis::condition(&net);
    }
    net
}

/// Whether other threads may read the input, if that is in rows.
pub(super) fn may_share(net: &Net, settings: &Settings) -> bool {
    // A subprocess is fed and read as its pipes allow, which a wait for a block would upset.
    let has_subprocess = (net.nodes.values()).any(|node| matches!(node.kind, Kind::Filter { .. }));
    // Each row must be taken as it arrives if the clock is looked at.
    let has_clock = settings.tick.is_some() || net.columns.contains(&Column::Now);
    net.inputs().len() == 1 && !has_clock && !has_subprocess
}

/// Whether a node's value is the same on any thread, and computing it there does nothing else.
pub(super) fn is_portable(kind: &Kind) -> bool {
    use Op::{Close, Mark, Promise, ReadSoFar, Stow, TableMark, Write};
    !matches!(
        kind,
        Kind::Apply(
            Close | Mark | Promise | ReadSoFar | Stow | TableMark | Write,
            _
        )
    )
}

/// The same for a thread that cannot leave a file to the main one. `Stow` may be made a `Push` there.
pub(super) fn runs_anywhere(kind: &Kind) -> bool {
    match *kind {
        Kind::Apply(Op::Stow, _) => true,
        Kind::Apply(op, _) if op.uses_loads() || op.needs_a_run() || op.marks_history() => false,
        _ => is_portable(kind),
    }
}

pub fn share_work(net: Net, settings: &Settings) -> Net {
    let mode = settings.input;
    let is_records = mode.is_some_and(InputMode::is_records);
    let has_rows = mode.is_some_and(InputMode::has_rows);
    let may_share = may_share(&net, settings) && (has_rows || mode.is_none());
    let (changed, workers) = match (may_share, net.sharing.is_rowwise) {
        (true, true) => (None, Workers::Whole),
        (true, false) if has_rows => match with_prelude(&net, settings) {
            Some((net, workers)) => (Some(net), workers),
            None if is_records => (None, Workers::Read),
            None => (None, Workers::Nothing),
        },
        _ => (None, Workers::Nothing),
    };
    let mut net = changed.unwrap_or(net);
    net.sharing.workers = workers;
    net
}
