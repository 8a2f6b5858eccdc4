//! Makes a plain state machine of an `every` that a key's summaries read, so that it can be part of
//! that key's record.
//!
//! ```text
//! total(x) every w        s when the next row opens a window, or is the end
//!                           where s = (if opens then 0 else 0 fby s fi) + x
//! ```
//!
//! A bad row leaves the state as it was, and is reported when a summary is demanded.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::histories::NO_TIME;

use super::clock::{Clock, Lateness};
use super::eager::Candidate;
use super::machine::{Keeps, Reading};
use crate::net::{Closing, Gaps, Kind, NodeId, Rule};
use crate::rewrite::editor::Editor;

/// The summaries of a window's results, if they are a key's and nothing else reads those.
fn summaries_of(candidate: &Candidate) -> Option<Vec<NodeId>> {
    let (history, node) = (&candidate.history, candidate.node);
    let net = history.analysis.net;
    let home = &net.scopes[history.analysis.dimensions[node].home];
    (home.keyed.is_some() && home.closing.is_none() && history.chooser.input(net).is_some())
        .then_some(())?;
    let reads_all = |&summary: &NodeId| {
        (net.as_soon_as(summary))
            .is_some_and(|[_, test]| net.applied(test, Op::IsEod) == Some([node]))
    };
    let summaries = Vec::from_iter(net.nodes.ids().filter(reads_all));
    let others = net.reached([net.output], |part| match summaries.contains(&part) {
        true => Vec::new(),
        false => net.dependencies(part),
    });
    (!others.contains(&node)).then_some(summaries)
}

/// The value of the `every`, unless it is of another kind.
pub fn within_key(editor: &mut Editor, candidate: &Candidate) -> Option<NodeId> {
    let (net, machine) = (candidate.history.analysis.net, &candidate.machine);
    let Kind::Keyed { scope, .. } = *net.kind(candidate.node) else {
        return None;
    };
    (net.scopes[scope].closing == Some(Closing::Window)).then_some(())?;
    let (summaries, depth) = (summaries_of(candidate)?, net.scopes[scope].keyed?);
    let [_, number, _] = net.applied(candidate.key, Op::Timed)?;
    let clock = Clock::of(editor, candidate.key, |_| Lateness::None);
    let ([no, yes], zero) = (
        [false, true].map(|truth| editor.boolean(truth)),
        editor.integer(0),
    );

    let is_first = editor.with_integer(Op::Equal, clock.latest, NO_TIME);
    let has_moved = editor.apply(Op::Unequal, [clock.time, clock.latest]);
    let is_new = editor.choose(is_first, yes, has_moved);
    let opens = editor.apply(Op::Admits, [is_new]);
    let is_row = clock.choose(editor, false, [yes, no, no]);
    let mut states = Vec::new();
    for register in &machine.registers {
        let delay = editor.placeholder();
        let (initial, before, value) = match register.keeps {
            Keeps::Previous(Some(initial)) => (
                initial,
                editor.choose(opens, initial, delay),
                register.value,
            ),
            Keeps::First => (zero, delay, editor.choose(opens, register.value, delay)),
            _ => (zero, delay, register.value),
        };
        let after = editor.choose(is_row, value, delay);
        editor.define(delay, Kind::Fby(initial, after));
        states.push([before, after]);
    }
    for read in &machine.reads {
        let value = match (read.reading, read.view.at_end) {
            (Reading::Register(register, _), at_end) => states[register][usize::from(at_end)],
            (_, true) => yes,
            (_, false) => editor.apply(Op::Not, [opens]),
        };
        editor.define(read.placeholder, Kind::Alias(value));
    }

    let is_empty = editor.apply(Op::Admits, [is_first]);
    let closes = editor.choose(is_empty, no, opens);
    let closes_last = editor.apply(Op::Not, [is_empty]);
    let closes = clock.choose(editor, false, [closes, no, closes_last]);
    let closes = editor.apply(Op::Admits, [closes]);
    let mut is_last = editor.add(Kind::Next(closes));
    if candidate.gaps != Gaps::End {
        let has_ended = editor.apply(Op::IsEod, [candidate.result]);
        let has_value = editor.apply(Op::Not, [has_ended]);
        is_last = editor.choose(is_last, has_value, no);
    }
    // As a test, this is `eod` just when the rows end.
    let is_bad = editor.apply(Op::IsError, [number]);
    let [condition, value] = [is_last, candidate.result].map(|one| editor.choose(is_bad, one, one));
    let times = editor.add(Kind::Admitted {
        rule: Rule::Condition,
        condition,
        depth,
    });
    for summary in summaries {
        let original = editor.net.nodes[summary].clone();
        let original = editor.net.add(original.kind, original.span);
        let reported = editor.after_reports(clock.time, original);
        editor.define(summary, Kind::Alias(reported));
    }
    Some(editor.at(value, times))
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::count_nodes;

    #[test]
    fn summaries_of_a_key_s_windows_keep_no_rows() {
        let source = "[% count(w), greatest(w) %] where w = total(x) every x div 60; end";
        assert_eq!(
            count_nodes(&format!("({source}) by x mod 7"), Kind::scans_rows),
            0
        );
    }
}
