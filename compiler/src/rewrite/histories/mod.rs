//! Rewrites the sub-histories of `per`, `by` and `when`, innermost first, so that what comes of
//! one is part of the machine of the next.
//!
//! Afterwards no sample is of a value that never varies, and each `when` is a search. Unless the
//! program is for the fallback alone, what remains is a `per` whose subject is no state machine
//! or has a summary that may not be stepped ahead of its demand, and whatever varies in space.

mod chooser;
mod clock;
mod conditions;
mod eager;
mod history;
mod items;
mod keys;
mod lifting;
mod loops;
mod machine;
mod order;
mod parts;
mod records;
mod replays;
mod results;
mod retiming;
mod searches;
mod selections;
mod sessions;
mod windows;

use pellucid_runtime::image::InputMode;

use super::editor::Editor;
use super::simplify::simplify_early;
use super::{ends, simplify};
use crate::analysis::{Analysis, Dimensions};
use crate::arena::{Map, Set};
use crate::net::{Gaps, Kind, Net, NodeId, ROOT, Rule, ScopeId, Variable};
use history::History;
pub use items::{
    asks_for_item, count_rows, ends_row, is_last_of_row, needs_a_search, steps_of, walk_items,
    with_row, without_checks,
};
use machine::Machine;
pub use parts::join_parts;
pub use retiming::put_off_harmful_steps;
pub use searches::wait_for_the_end;
pub use selections::move_selections;

/// When the bad rows that a summary passes are reported.
#[derive(Clone, Copy, PartialEq)]
enum Reports {
    AtOnce,
    /// When its value is demanded. Only so can it share its pass with summaries that may be
    /// wanted without it.
    Deferred,
}

impl Reports {
    /// A summary within an outer key's machine shares its pass with those of the other keys. Rows
    /// that may never end must be reported at once, since only the limit on errors can stop them.
    fn are_deferred(self, history: &History, node: NodeId) -> bool {
        let analysis = history.analysis;
        (self == Reports::Deferred || analysis.dimensions[node].home != ROOT)
            && history.chooser.input(analysis.net).is_some()
    }
}

/// How many sub-histories lie around a `per`, a `by` or the times of a `when`.
fn depth(net: &Net, node: NodeId) -> Option<u32> {
    match *net.kind(node) {
        Kind::Keyed { scope, .. } => net.scopes[scope].keyed,
        Kind::Admitted { depth, .. } => Some(depth),
        _ => None,
    }
}

fn has_histories(net: &Net) -> bool {
    net.nodes.ids().any(|node| depth(net, node).is_some())
}

/// The times of each key's scope that takes samples.
fn members(net: &Net) -> Map<ScopeId, NodeId> {
    let times = |(id, node): (NodeId, &crate::net::Node)| match node.kind {
        Kind::Members(scope, _) => Some((scope, id)),
        _ => None,
    };
    net.nodes.iter().filter_map(times).collect()
}

/// Does what the fallback needs for the sub-histories that are left: windows, sessions and `along`
/// keep their rows, each `when` becomes a search, and each `by` leaves out its keys that have no value.
pub fn scan_the_rest(net: Net, mode: Option<InputMode>) -> Net {
    let is_session = |&node: &NodeId| matches!(round(&net, node), Some((_, Round::Sessions)));
    let sessions = Vec::from_iter(net.nodes.ids().filter(is_session));
    let mut editor = Editor::new(net.clone());
    if !sessions.is_empty() {
        let (analysis, members) = (Analysis::of(&net, mode), members(&net));
        for node in sessions {
            replays::lower(&analysis, &mut editor, node, &members);
        }
    }
    for node in editor.net.nodes.ids() {
        order::lower(&mut editor, node);
    }
    for node in editor.net.nodes.ids() {
        conditions::expand(&mut editor, node);
        results::skip_gaps(&mut editor, node);
    }
    (editor.net.scopes.values_mut()).for_each(|scope| scope.gaps = Gaps::End);
    simplify(&editor.net, false)
}

pub fn move_machines(net: Net, mode: Option<InputMode>) -> Net {
    if !has_histories(&net) {
        return net;
    }
    let rewritten = rewrite(&net, mode, Reports::AtOnce);
    match reports_keep_passes_apart(&rewritten) {
        true => rewrite(&net, mode, Reports::Deferred),
        false => rewritten,
    }
}

/// Takes out of each sub-history what does not depend on it. A constant is itself on any, even one
/// that has no times, and a file is read once for all the keys unless its name depends on the key.
pub fn hoist_constants(mut net: Net) -> Net {
    if !has_histories(&net) {
        return net;
    }
    loop {
        net = simplify(&net, false);
        let (dimensions, mut changed) = (Dimensions::of(&net), false);
        for node in net.nodes.ids() {
            if let Kind::At { stream, time } = *net.kind(node)
                && matches!(net.kind(time), Kind::Members(..) | Kind::Admitted { .. })
                && !dimensions[stream].time
                && net.rule(time) != Some((Rule::Items, stream))
            {
                (net.nodes[node].kind, changed) = (Kind::Alias(stream), true);
            } else if net.reads_file(node)
                && let Kind::Filter {
                    operands,
                    scope,
                    site,
                } = *net.kind(node)
                && let (Some(_), Some(outer)) = (net.scopes[scope].keyed, net.scopes[scope].parent)
                && operands
                    .iter()
                    .all(|&operand| dimensions[operand].home != scope)
            {
                (net.nodes[node].kind, changed) = (
                    Kind::Filter {
                        operands,
                        scope: outer,
                        site,
                    },
                    true,
                );
            }
        }
        if !changed {
            return net;
        }
    }
}

/// The rounds of one depth, last first. Each may leave work for those after it, and the keys may
/// need to know the ends of the conditions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Round {
    /// The conditions by which a `for` leaves out the rows that have no items.
    Loops,
    Conditions,
    Orders,
    Keys,
    /// This takes the plain keys too, since either kind's step may use the other's result.
    Sessions,
}

fn round(net: &Net, node: NodeId) -> Option<(u32, Round)> {
    let round = match (net.kind(node), net.rule(node)) {
        (&Kind::Keyed { scope, .. }, _) if net.scopes[scope].closing.is_some() => Round::Sessions,
        (Kind::Keyed { .. }, _) => Round::Keys,
        (_, Some((Rule::Order, _))) => Round::Orders,
        (_, Some((Rule::Condition, test))) if items::asks_for_item(net, test) => Round::Loops,
        (_, Some((Rule::Condition, _))) => Round::Conditions,
        _ => return None,
    };
    Some((depth(net, node)?, round))
}

fn rewrite(net: &Net, mode: Option<InputMode>, reports: Reports) -> Net {
    let mut net = simplify(net, true);
    let mut last = (u32::MAX, Round::Sessions);
    while let Some(this) = (net.nodes.ids().filter_map(|node| round(&net, node)))
        .filter(|&one| one < last)
        .max()
    {
        last = this;
        // Once rows are packed, nothing shows that their parts end together.
        if matches!(this.1, Round::Orders | Round::Sessions) {
            net = ends::unify_ends(net, mode, simplify_early);
        }
        let is_due = |own| own == this || (this.1, own) == (Round::Sessions, (this.0, Round::Keys));
        let nodes =
            Vec::from_iter((net.nodes.ids()).filter(|&node| round(&net, node).is_some_and(is_due)));
        let (analysis, mut editor) = (Analysis::of(&net, mode), Editor::new(net.clone()));
        match this.1 {
            Round::Sessions | Round::Keys if lifting::lift_loop(&analysis, &mut editor, &nodes) => {
                // That may have left a condition within the key.
                last = (this.0 + 1, Round::Orders);
            }
            Round::Sessions | Round::Keys => keys::rewrite(&analysis, &mut editor, &nodes, reports),
            Round::Orders => (nodes.into_iter()).for_each(|times| order::lower(&mut editor, times)),
            Round::Conditions | Round::Loops => {
                let users = net.users();
                for times in nodes {
                    conditions::rewrite(&analysis, &mut editor, times, &users, reports);
                }
            }
        }
        net = simplify(&editor.net, true);
    }
    net
}

/// Whether several searches pass over the input once each, and one of them reports bad rows.
fn reports_keep_passes_apart(net: &Net) -> bool {
    let dimensions = Dimensions::of(net);
    let search = |node| Some(net.as_soon_as(node)?[1]);
    let (mut passes, mut reports) = (0, false);
    for search in net.nodes.ids().filter_map(search).collect::<Set<_>>() {
        let (mut waiting, mut seen) = (vec![search], Set::default());
        while let Some(node) = waiting.pop() {
            if dimensions[node].time && seen.insert(node) {
                waiting.extend(net.kind(node).operands());
            }
        }
        let has = |wanted: fn(&Kind) -> bool| seen.iter().any(|&node| wanted(net.kind(node)));
        passes += usize::from(has(|kind| matches!(kind, Kind::Input(_))));
        reports |= has(|kind| matches!(kind, Kind::Report { .. }));
    }
    passes > 1 && reports
}

/// Lets each variable of a moved machine name its value on the outer clock too.
fn keep_names(net: &mut Net, machine: &Machine) {
    let moved: Map<NodeId, NodeId> = machine.moved.iter().copied().collect();
    let renamed = |variable: &Variable| {
        Some(Variable {
            node: *moved.get(&variable.node)?,
            ..variable.clone()
        })
    };
    let renamed: Vec<Variable> = net.variables.iter().filter_map(renamed).collect();
    net.variables.extend(renamed);
    net.variables.sort_by_key(|variable| variable.span);
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::Op;

    use crate::net::Kind;
    use crate::testing::net_of;

    /// How many nodes of a kind a program has, where `k` and `v` come from its one input.
    fn count(subject: &str, wanted: fn(&Kind) -> bool) -> usize {
        let definitions = "k = x mod 7; v = x div 7; spin(n) = 1 + spin(n + 1);";
        let net = net_of(&format!("{subject} where {definitions} end"));
        net.nodes.values().filter(|node| wanted(&node.kind)).count()
    }

    fn lookups(subject: &str) -> usize {
        count(subject, |kind| matches!(kind, Kind::Apply(Op::Lookup, _)))
    }

    fn scans(subject: &str) -> usize {
        count(subject, Kind::scans_rows)
    }

    fn searches(subject: &str) -> usize {
        count(subject, |kind| matches!(kind, Kind::Search(_)))
    }

    #[test]
    fn machines_over_one_key_share_one_lookup() {
        let subject = "[% sums(v) per k, index per k, v - (v fby v) per k %]";
        assert_eq!((lookups(subject), scans(subject)), (1, 0));
        assert_eq!(lookups("[% index per k, index per v %]"), 2);
    }

    #[test]
    fn a_key_of_several_parts_is_never_built() {
        let lists = |kind: &Kind| matches!(kind, Kind::Apply(Op::Cons, _));
        assert_eq!(count("total(x) by [% k, v, x mod 2 %]", lists), 0);
    }

    #[test]
    fn summaries_by_key_take_one_pass() {
        let subject = "[% k, total(v), stddev(v), count(v) when v > 3, gather(top(2, v)) %] by k";
        assert_eq!((lookups(subject), scans(subject)), (1, 0));
    }

    #[test]
    fn a_summary_that_drops_rows_or_is_one_ahead_or_behind_keeps_none() {
        for summary in [
            "count(drop(2, v))",
            "count(changes(v))",
            "total(next v)",
            "greatest(next v - v)",
            "(last(s) where s = 1 fby (3 * s + v) mod 11; end)",
            "greatest(0 fby v)",
        ] {
            let subject = format!("{summary} by k");
            assert_eq!((lookups(&subject), scans(&subject)), (1, 0), "{summary}");
        }
    }

    #[test]
    fn a_machine_and_its_condition_share_one_search() {
        assert_eq!(searches("[% k, sums(v), index %] when v > 3"), 1);
        assert_eq!(searches("[% k, total(v) %] by k when v > 3"), 1);
    }

    #[test]
    fn a_step_that_may_do_harm_gets_no_record() {
        assert_eq!(lookups("0 fby 0 fby spin(v) per k"), 0);
        assert_eq!(lookups("0 fby y per k"), 0);
        assert_eq!(lookups("(0 fby p where p = 2 fby p * p; end) per k"), 0);
        assert_eq!(lookups("next (v - (v fby v fby spin(v)) per k)"), 0);
    }

    #[test]
    fn a_step_that_every_row_demands_gets_a_record() {
        assert_eq!(scans("sums(spin(v)) per k"), 0);
        assert_eq!(scans("y - (y fby y) per k"), 0);
    }

    #[test]
    fn only_a_search_under_per_is_left_to_the_fallback() {
        let left = |subject| count(subject, |kind| matches!(kind, Kind::Keyed { .. }));
        assert_eq!(left("(v wvr v > 3) per k"), 1);
        assert_eq!(left("(v wvr v > 3) by k"), 0);
    }
}
