//! Lifts a `for` out of the `by` that it is in, so that its summaries are machines of the key.
//!
//! ```text
//! [% count(id), total(x) for x in l %] by k
//! becomes
//! [% count(id) when last, total(x) when has_item %] by k          on the steps of the `for`
//! ```
//!
//! Each row has at least one step, so the keys and their order stay the same. `last` is true at the
//! last step of a row. The list is then computed at every row, so that must be harmless.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::history::History;
use super::items::{is_last_of_row, steps_of};
use crate::analysis::{Analysis, Work};
use crate::arena::Map;
use crate::net::{Keying, Kind, NodeId, Rule, ScopeId};
use crate::rewrite::editor::Editor;

/// The samples and the operators that a node is computed from, if it is a pointwise function of samples.
fn parts_of(history: &History, node: NodeId) -> Option<Vec<NodeId>> {
    let is_leaf = |part| history.is_outer(part) || history.sampled(part).is_some();
    let net = history.analysis.net;
    let parts = net.reached([node], |part| match is_leaf(part) {
        true => Vec::new(),
        false => net.kind(part).operands(),
    });
    let is_plain = |&part: &NodeId| {
        let is_acyclic = net.kind(part).operands().iter().all(|&one| one < part);
        is_leaf(part) || history.is_pointwise(part) && is_acyclic
    };
    parts.iter().all(is_plain).then_some(parts)
}

/// Such a function, of the streams themselves.
fn outside(
    history: &History,
    editor: &mut Editor,
    node: NodeId,
    known: &mut Map<NodeId, NodeId>,
) -> NodeId {
    if history.is_outer(node) {
        return node;
    } else if let Some(stream) = history.sampled(node).or(known.get(&node).copied()) {
        return stream;
    }
    let original = &history.analysis.net.nodes[node];
    let kind = (original.kind.clone()).map_operands(|part| outside(history, editor, part, known));
    let copy = editor.add_at(kind, original.span);
    known.insert(node, copy);
    copy
}

/// Whether a `for` walks the key's own rows, ends with them, and may walk those of every key.
fn may_lift(history: &History, steps: NodeId, lists: NodeId) -> bool {
    let analysis = history.analysis;
    let demanded = &history.chooser.demanded;
    let is_made = |times| demanded.iter().any(|sample| sample.path.contains(&times));
    let is_harmless = |&part: &NodeId| match history.sampled(part) {
        Some(stream) => {
            let looks_ahead = |&node: &NodeId| matches!(analysis.net.kind(node), Kind::Next(_));
            let sources = || {
                analysis
                    .net
                    .reached([stream], |node| analysis.net.dependencies(node))
            };
            demanded.contains(&history.chooser.outer(stream))
                || analysis.is_harmless_stream(stream, &is_made)
                    && !sources().iter().any(looks_ahead)
        }
        None if history.is_outer(part) => analysis.is_harmless_stream(part, &is_made),
        None => (analysis.effects.work_anywhere(part)).is_some_and(|work| work < Work::Bulk),
    };
    let samples = analysis.net.samples_at(steps);
    parts_of(history, lists).is_some_and(|parts| parts.iter().all(is_harmless))
        && samples.iter().all(|one| parts_of(history, one.1).is_some())
        && analysis.demand.sole_input
        && history.chooser.input(analysis.net).is_some()
        && history.chooser.ends_with(analysis, lists)
}

/// A copy of what a subject computes at its first row alone, with the samples that `known` has.
/// Those are the same at the first step, and need no search for the row's last.
fn at_first_step(
    history: &History,
    editor: &mut Editor,
    node: NodeId,
    known: &mut Map<NodeId, NodeId>,
) -> NodeId {
    let original = &history.analysis.net.nodes[node];
    if let Some(&copy) = known.get(&node) {
        return copy;
    } else if !history.is_pointwise(node) && !matches!(original.kind, Kind::First(_)) {
        return node;
    }
    known.insert(node, node);
    let copy_of = |part| at_first_step(history, editor, part, known);
    let kind = original.kind.clone().map_operands(copy_of);
    let copy = editor.add_at(kind, original.span);
    known.insert(node, copy);
    copy
}

fn lift(history: &History, editor: &mut Editor, scope: ScopeId, [steps, lists]: [NodeId; 2]) {
    let (net, times) = (history.analysis.net, history.times);
    let (Some((key, reported)), Some(depth)) = (history.key(), net.scopes[scope].keyed) else {
        return;
    };
    editor.span = net.nodes[steps].span;
    let mut known = Map::default();
    let own = outside(history, editor, lists, &mut known);
    // A row that has no key takes one step, and so is reported once.
    let (is_bad, nil) = (
        editor.apply(Op::IsError, [key]),
        editor.constant(Value::NIL),
    );
    let condition = editor.choose(is_bad, nil, own);
    let lifted = editor.add(Kind::Admitted {
        rule: Rule::Items,
        condition,
        depth,
    });
    let sample = editor.at(condition, lifted);
    let left = editor.apply(Op::Remaining, [sample]);
    let of_step = |editor: &mut Editor, stream| {
        let stream = editor.at(stream, lifted);
        editor.net.add(
            Kind::At {
                stream,
                time: times,
            },
            editor.span,
        )
    };

    // The search for the keys' end is the loop that walks the items.
    let key = editor.at(key, lifted);
    let key = editor.after(left, key);
    let reported = editor.add_at(
        Kind::Report {
            value: key,
            site: 0,
        },
        net.nodes[reported].span,
    );
    editor.define(times, Kind::Members(scope, key));
    for node in net
        .nodes
        .ids()
        .filter(|&node| steps_of(net, node) == Some(steps))
    {
        editor.define(
            node,
            Kind::At {
                stream: left,
                time: times,
            },
        );
    }
    for (sample, stream) in net.samples_at(steps) {
        let stream = outside(history, editor, stream, &mut known);
        let value = of_step(editor, stream);
        editor.define(sample, Kind::Alias(value));
    }

    // As a test, this is `eod` just when the lists end.
    let (is_bad, is_last) = (
        editor.apply(Op::IsError, [left]),
        is_last_of_row(editor, left),
    );
    let is_last = editor.choose(is_bad, is_last, is_last);
    let condition = editor.at(is_last, times);
    let rows = editor.add(Kind::Admitted {
        rule: Rule::Condition,
        condition,
        depth: depth + 1,
    });
    let mut firsts = Map::default();
    for (sample, stream) in net.samples_at(times) {
        let stream = of_step(editor, stream);
        editor.define(sample, Kind::At { stream, time: rows });
        firsts.insert(sample, stream);
    }
    for (node, original) in net.nodes.iter() {
        if let Kind::Keyed {
            keying,
            scope: own,
            subject,
            ..
        } = original.kind
            && own == scope
        {
            let subject = at_first_step(history, editor, subject, &mut firsts);
            editor.define(
                node,
                Kind::Keyed {
                    keying,
                    scope,
                    key: reported,
                    subject,
                },
            );
        }
    }
}

/// Lifts one `for` out of one of these nodes, and says whether there was any.
pub fn lift_loop(analysis: &Analysis, editor: &mut Editor, nodes: &[NodeId]) -> bool {
    let net = analysis.net;
    let with_lists = |steps| match net.rule(steps)? {
        (Rule::Items, lists) => Some([steps, lists]),
        _ => None,
    };
    let (loops, members) = (
        Vec::from_iter(net.nodes.ids().filter_map(with_lists)),
        super::members(net),
    );
    let mut attempt = |node: NodeId| {
        let Kind::Keyed {
            keying: Keying::By,
            scope,
            ..
        } = *net.kind(node)
        else {
            return None;
        };
        let is_within = |&&[_, lists]: &&[NodeId; 2]| analysis.dimensions[lists].home == scope;
        let is_plain = net.scopes[scope].closing.is_none()
            && analysis.dimensions[node].space == 0
            && analysis.is_on_no_cycle(node);
        loops.iter().find(is_within).filter(|_| is_plain)?;
        let history = History::of_key(analysis, node, &members)?;
        let mut within = loops.iter().filter(is_within);
        let &found = within.find(|&&[steps, lists]| may_lift(&history, steps, lists))?;
        lift(&history, editor, scope, found);
        Some(())
    };
    nodes.iter().any(|&node| attempt(node).is_some())
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::count_nodes;

    #[test]
    fn a_loop_within_a_key_keeps_no_rows() {
        let scans = |subject: &str| count_nodes(&format!("{subject} by hd l"), Kind::scans_rows);
        assert_eq!(scans("[% hd l, total(x * length l) for x in l %]"), 0);
        assert_eq!(scans("[% count(l), greatest(x) for x in tl l %]"), 0);
        assert_eq!(scans("length counts(scatter(l))"), 0);
        assert_eq!(scans("total(total(x) over x in l)"), 0);
        assert_ne!(scans("(total(x) for x in range(1, hd l))"), 0);
    }
}
