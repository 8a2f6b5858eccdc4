//! Makes exact sums nearly as quick as rounded ones.
//!
//! A sum of integers is exact already. Any other is split in three: the rounded sum, what the
//! rounding has lost, and an exact rest, which changes only when those two cannot hold a term.
//!
//! ```text
//! sum = 0 fby Accumulate(sum, x)
//! becomes
//! high = 0 fby if fits then high + x else 0 fi               where fits = Fits(low, lost)
//! low  = 0 fby if fits then low + lost else 0 fi             where lost = Lost(high, x)
//! rest = 0 fby if fits then rest else Accumulate(sum, x) fi  where sum = Settled(rest, high, low)
//! ```

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::editor::Editor;
use super::simplify;
use crate::analysis::{Analysis, Type, Types, steps};
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};

fn has_sums(net: &Net) -> bool {
    net.operators().any(|op| op == Op::Accumulate)
}

pub fn add_integers_plainly(mut net: Net, mode: Option<InputMode>) -> Net {
    if !has_sums(&net) {
        return net;
    }
    let types = Types::of(&net, mode);
    for (id, node) in net
        .nodes
        .iter_mut()
        .filter(|(id, _)| types[*id].is_within(Type::INTEGER | Type::FAULT))
    {
        match node.kind {
            Kind::Apply(ref mut op @ Op::Accumulate, _) => *op = Op::Add,
            Kind::Apply(Op::Rounded, ref sum) if sum[0] != id => node.kind = Kind::Alias(sum[0]),
            _ => {}
        }
    }
    simplify(&net, false)
}

/// The conditionals of a step and what they choose among, if that is only the old sum and the old
/// sum with a term added.
pub fn exact_step(net: &Net, step: NodeId, is_old: impl Fn(NodeId) -> bool) -> Option<Vec<NodeId>> {
    let parts = net.reached([step], |node| net.kind(node).branches());
    let adds = |node| {
        net.applied(node, Op::Accumulate)
            .is_some_and(|[old, _]| is_old(old))
    };
    let fits =
        |&node: &NodeId| adds(node) || is_old(node) || matches!(net.kind(node), Kind::If(..));
    (parts.iter().all(fits) && parts.iter().copied().any(adds)).then_some(parts)
}

/// The rest, the rounded sum and what that has lost.
pub type Parts = [NodeId; 3];

/// The parts with a term added. Each is a conditional on one test, which is seldom false.
pub fn with_term(editor: &mut Editor, old @ [rest, high, low]: Parts, term: NodeId) -> Parts {
    let (lost, zero) = (editor.apply(Op::Lost, [high, term]), editor.integer(0));
    let (fits, settled) = (
        editor.apply(Op::Fits, [low, lost]),
        editor.apply(Op::Settled, old),
    );
    let fitted = [
        rest,
        editor.apply(Op::Add, [high, term]),
        editor.apply(Op::Add, [low, lost]),
    ];
    let spilled = [editor.apply(Op::Accumulate, [settled, term]), zero, zero];
    [0, 1, 2].map(|at| editor.choose(fits, fitted[at], spilled[at]))
}

/// What a step that [`exact_step`] accepts adds, which is 0 where it leaves the sum.
pub fn term_of(editor: &mut Editor, step: NodeId, known: &mut Map<NodeId, NodeId>) -> NodeId {
    let term = match (known.get(&step), editor.net.kind(step).clone()) {
        (Some(&term), _) => term,
        (_, Kind::If(test, yes, no)) => {
            let [yes, no] = [yes, no].map(|branch| term_of(editor, branch, known));
            editor.add_at(Kind::If(test, yes, no), editor.net.nodes[step].span)
        }
        (_, Kind::Apply(Op::Accumulate, operands)) => {
            editor.span = editor.net.nodes[step].span;
            operands[1]
        }
        _ => editor.integer(0),
    };
    known.insert(step, term);
    term
}

/// Splits such a step, given the parts before it. A row that adds nothing does no arithmetic.
fn split(editor: &mut Editor, step: NodeId, old: Parts, known: &mut Map<NodeId, Parts>) -> Parts {
    if let Some(&parts) = known.get(&step) {
        return parts;
    }
    let parts = match *editor.net.kind(step) {
        Kind::If(test, yes, no) => {
            let [yes, no] = [yes, no].map(|branch| split(editor, branch, old, known));
            editor.span = editor.net.nodes[step].span;
            [0, 1, 2].map(|at| editor.choose(test, yes[at], no[at]))
        }
        Kind::Apply(Op::Accumulate, ref operands) => {
            let term = operands[1];
            editor.span = editor.net.nodes[step].span;
            with_term(editor, old, term)
        }
        _ => old,
    };
    known.insert(step, parts);
    parts
}

/// The step of a delay that is an exact sum, if nothing else looks at that but to round it.
fn step_of_sum(net: &Net, users: &[NodeId], delay: NodeId) -> Option<NodeId> {
    let Kind::Fby(_, rest) = *net.kind(delay) else {
        return None;
    };
    let step = net.unless_offered(rest).unwrap_or(rest);
    let parts = exact_step(net, step, |node| node == delay)?;
    // A step that takes in another thread's block asks first whether the sum has ended.
    let is_own = |user: &NodeId| {
        parts.contains(user)
            || matches!(
                net.kind(*user),
                Kind::Apply(Op::Rounded | Op::Exact | Op::IsEod, _)
            )
    };
    users.iter().all(is_own).then_some(step)
}

/// Splits the sums that are delays. Those in records are split when those are lowered.
pub fn split_sums(net: Net, mode: Option<InputMode>) -> Net {
    let users = net.users();
    let steps: Map<NodeId, NodeId> = (net.nodes.ids())
        .filter_map(|delay| Some((delay, step_of_sum(&net, &users[delay], delay)?)))
        .collect();
    if steps.is_empty() {
        return net;
    }
    // Three delays that wait for their demand would be slower than one.
    let (analysis, mut sums) = (Analysis::of(&net, mode), Vec::new());
    for [value, test] in net.nodes.ids().filter_map(|node| net.as_soon_as(node)) {
        let mut found = net.reached([value], |node| net.kind(node).pointwise_operands());
        found.retain(|node| steps.contains_key(node));
        if !found.is_empty() {
            let harmless = steps::harmless_when_found(&analysis, test, &found);
            sums.extend(
                found
                    .into_iter()
                    .zip(harmless)
                    .filter(|sum| sum.1)
                    .map(|sum| sum.0),
            );
        }
    }
    sums.sort();
    sums.dedup();
    let mut editor = Editor::new(net.clone());
    for delay in sums {
        editor.span = net.nodes[delay].span;
        let (old, zero) = (
            [delay, editor.placeholder(), editor.placeholder()],
            editor.integer(0),
        );
        let [rest, high, low] = split(&mut editor, steps[&delay], old, &mut Map::default());
        editor.define(old[1], Kind::Fby(zero, high));
        editor.define(old[2], Kind::Fby(zero, low));
        editor.define(steps[&delay], Kind::Alias(rest));
        let settled = editor.apply(Op::Settled, old);
        for &user in &users[delay] {
            if let Kind::Apply(op @ (Op::Rounded | Op::Exact), _) = *net.kind(user) {
                editor.define(user, Kind::Apply(op, vec![settled]));
            }
        }
    }
    simplify(&editor.net, false)
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::Op::{Accumulate, Fits};

    use crate::pipeline::Options;
    use crate::testing::{applies, net_with};

    #[test]
    fn a_sum_that_threads_share_is_split_too() {
        let mut options = Options::default();
        options.settings.input = Some(pellucid_runtime::image::InputMode::Csv);
        for source in ["total(x)", "[% count(x), average(x) %] when x > 0"] {
            let net = net_with(&options, source);
            assert!(net.operators().any(|op| op == Fits), "{source}");
        }
    }

    #[test]
    fn a_sum_of_integers_is_a_plain_sum() {
        assert!(!applies(
            "total(length x) + average(x div 2)",
            &[Accumulate, Fits]
        ));
    }

    #[test]
    fn any_other_sum_is_split() {
        for source in [
            "total(x)",
            "average(x) when x > 0",
            "total(x / 2) by x mod 3",
        ] {
            assert!(applies(source, &[Fits]), "{source}");
        }
    }
}
