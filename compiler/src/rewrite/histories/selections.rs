//! Moves a summary of a selection onto the clock that is selected from, where it takes each value
//! as its row arrives. It can then be part of a key's record, or of an aggregate.
//!
//! ```text
//! sum asa iseod y                           sum' asa if iseod p then iseod y'
//!   y = x wvr p                     =>               elseif p then iseod y' else false fi
//!   sum = 0 fby sum + y                       y' = if p then x else x fi
//!                                             sum' = 0 fby if p then sum' + y' else sum' fi
//! ```
//!
//! Once `p` is `eod` or `error`, so is every later value of `y`. The moved search ends at that row,
//! so the first one must do the same, or else be held up for ever by that `error`.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::chooser::Chooser;
use super::conditions::{hold_registers, on_sub_history};
use super::history::{Basis, History};
use super::keep_names;
use super::machine::{Mover, View};
use crate::analysis::{Analysis, Outcome, Sample, Type};
use crate::arena::{Arena, Map, Set};
use crate::net::{Kind, Net, NodeId, Rule};
use crate::rewrite::editor::Editor;
use crate::rewrite::simplify::simplify_early;
use crate::rewrite::{ends, simplify};

/// How many selections of selections are followed.
const DEEPEST: usize = 8;

/// The times of the selection whose present value a test demands first, if there is one.
fn selection_under(net: &Net, test: NodeId) -> Option<NodeId> {
    let demands = Sample::of(test).demands(net).into_iter();
    let mut own = demands.filter(|sample| sample.path.is_empty() && sample.offset == 0);
    let selection = own.find(|sample| net.whenever(sample.node).is_some())?;
    Some(net.kind(selection.node).operands()[0])
}

/// Whether the search is over, or is held up for ever, once the selection has ended or failed.
fn ends_with_selection(history: &History, condition: NodeId, test: NodeId) -> bool {
    let analysis = history.analysis;
    let outcome = |fault| {
        let is_sample = |at: &Sample| {
            at.path.is_empty() && at.offset >= 0 && history.sampled(at.node).is_some()
        };
        analysis
            .endings()
            .outcome(Sample::of(test), &|at| is_sample(at).then_some(fault))
    };
    let (may_be, is_boolean) = (analysis.types[condition], Type::BOOLEAN | Type::EOD);
    (!may_be.may_be(Type::EOD) || outcome(Outcome::Eod).stops_search())
        && (may_be.is_within(is_boolean)
            || matches!(outcome(Outcome::Error), Outcome::Error | Outcome::Is(false)))
}

/// Moves those of the summaries that it can, and gives them if there are any.
fn move_summaries(
    analysis: &Analysis,
    editor: &mut Editor,
    users: &Arena<NodeId, Vec<NodeId>>,
    (times, mut summaries): (NodeId, Vec<NodeId>),
) -> Option<Vec<NodeId>> {
    let net = analysis.net;
    let condition = net.kind(times).operands()[0];
    editor.span = net.nodes[times].span;
    let within = on_sub_history(analysis, times, users);
    let basis = Basis::Condition {
        inside: within.iter().copied().collect(),
        guard: Some(condition),
    };
    let history = History {
        analysis,
        times,
        chooser: Chooser::of(analysis, times, condition),
        basis,
    };
    let mut anchored = Map::default();
    summaries.retain(|&summary| {
        let parts = net.as_soon_as(summary).unwrap_or([summary; 2]);
        let ahead = history.lookahead(&parts);
        // Outside a key's machine, state that is not harmless is better left on a clock of its own.
        let is_keyed = net.scopes[analysis.dimensions[summary].home]
            .keyed
            .is_some();
        let is_search = |times| {
            matches!(net.kind(times), Kind::Search(_))
                || matches!(net.rule(times), Some((Rule::Condition, _)))
        };
        let is_harmless = |&part: &NodeId| analysis.is_harmless_stream(part, &is_search);
        parts.iter().all(|part| ahead[part] == 0)
            && (is_keyed || [condition].iter().chain(&parts).all(is_harmless))
            && history.is_anchored(parts[1], 0, &mut anchored)
            && ends_with_selection(&history, condition, parts[1])
    });
    let mut mover = Mover::new(&history, editor, false);
    let mut moved = Vec::new();
    for &summary in Some(&summaries).filter(|all| !all.is_empty())? {
        let [value, test] = net.as_soon_as(summary)?;
        moved.push([
            mover.value(value, 0, View::ROW)?,
            mover.value(test, 0, View::ROW)?,
        ]);
    }
    let machine = mover.finish()?;
    let (open, no) = (editor.apply(Op::Admits, [condition]), editor.boolean(false));
    hold_registers(editor, &machine, open);
    keep_names(&mut editor.net, &machine);
    for (&summary, [value, test]) in summaries.iter().zip(moved) {
        let (has_ended, if_selected) = (
            editor.apply(Op::IsEod, [condition]),
            editor.choose(condition, test, no),
        );
        let test = editor.choose(has_ended, test, if_selected);
        let search = editor.add_at(Kind::Search(test), net.nodes[summary].span);
        let found = editor.add_at(
            Kind::At {
                stream: value,
                time: search,
            },
            net.nodes[summary].span,
        );
        editor.define(summary, Kind::First(found));
    }
    Some(summaries)
}

/// For the times of each selection, the summaries of it.
fn summaries_by_selection(net: &Net) -> Vec<(NodeId, Vec<NodeId>)> {
    let with_times = |summary| Some((selection_under(net, net.as_soon_as(summary)?[1])?, summary));
    let mut found = Vec::from_iter(net.nodes.ids().filter_map(with_times));
    found.sort();
    let same_times = found.chunk_by(|a, b| a.0 == b.0);
    same_times
        .map(|same| (same[0].0, same.iter().map(|one| one.1).collect()))
        .collect()
}

/// Whether a search is over once the input has ended, with no selection that could hold it up.
fn ends_with_input(analysis: &Analysis, test: NodeId) -> bool {
    let net = analysis.net;
    let is_selected = |sample: &Sample| {
        sample
            .path
            .iter()
            .any(|&times| matches!(net.kind(times), Kind::Search(_)))
    };
    let mut inputs = (Sample::of(test).demands(net).into_iter())
        .chain(ends::source(analysis, test))
        .filter(|sample| sample.is_input(net) && !is_selected(sample));
    inputs.any(|input| {
        input.offset == 0
            && analysis
                .endings()
                .stops_at_end(&Sample::of(test), &input, true)
    })
}

pub fn move_selections(original: Net, mode: Option<InputMode>) -> Net {
    if summaries_by_selection(&original).is_empty() {
        return original;
    }
    let (mut net, mut places) = (
        ends::unify_ends(simplify_early(&original), mode, simplify_early),
        Set::default(),
    );
    for round in 0..=DEEPEST {
        let (analysis, users) = (Analysis::of(&net, mode), net.users());
        let mut editor = Editor::new(net.clone());
        let is_plain =
            |times: NodeId| analysis.is_on_no_cycle(times) && !analysis.demand.is_closed(times);
        let candidates = summaries_by_selection(&net)
            .into_iter()
            .filter(|one| round < DEEPEST && is_plain(one.0));
        let moved = Vec::from_iter(
            candidates
                .filter_map(|one| move_summaries(&analysis, &mut editor, &users, one))
                .flatten(),
        );
        if moved.is_empty() {
            // A search that is moved only part of the way would hide from `stuck` what holds it up.
            let was_moved = |&node: &NodeId| places.contains(&net.nodes[node].span);
            let mut tests = net
                .nodes
                .ids()
                .filter(was_moved)
                .filter_map(|node| net.as_soon_as(node));
            let is_whole =
                !places.is_empty() && tests.all(|[_, test]| ends_with_input(&analysis, test));
            return if is_whole { net } else { original };
        }
        places.extend(moved.into_iter().map(|summary| net.nodes[summary].span));
        net = simplify(&editor.net, false);
    }
    original
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::count_nodes;

    fn searches(source: &str) -> usize {
        count_nodes(source, |kind| matches!(kind, Kind::Search(_)))
    }

    #[test]
    fn a_summary_of_selections_is_one_search() {
        assert_eq!(searches("total(x wvr x > 3)"), 1);
        assert_eq!(searches("count(distinct(x wvr x > 3))"), 1);
        assert_eq!(
            searches("y asa y > index where y = x wvr x mod 2 eq 0; end"),
            1
        );
    }

    #[test]
    fn a_search_that_outlives_its_selection_stays() {
        assert_eq!(
            searches("y asa iseod y and index > 5 where y = x wvr x > 3; end"),
            2
        );
        assert_eq!(searches("total(take(2, x wvr x > 3))"), 2);
        assert_eq!(searches("total(next (x wvr x > 3))"), 2);
    }
}
