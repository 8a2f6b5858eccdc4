//! Conditionals, `and` and `or`: as branches, or with none where both sides are trivial.

use pellucid_runtime::ops::Op;

use super::lowerer::{Lowerer, Sink};
use super::state::Time;
use super::{cells, early};
use crate::analysis::{Assume, Reads, Type};
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Exit, Operand, Test};

/// Whether the branches are worth computing before it is known which is wanted.
fn needs_no_branch(cx: &Lowerer, test: NodeId, branches: &[NodeId], time: Time) -> bool {
    let budget = cx.planner.thresholds.unbranched_operators;
    early::is_trivial(cx, branches, time, budget) && !tests_kind(cx, test)
}

/// Whether a condition asks what kind a value is, in which case what it guards may not suit
/// every value.
fn tests_kind(cx: &Lowerer, test: NodeId) -> bool {
    match cx.kind(test) {
        Kind::Apply(Op::Not, operand) => operand[0] < test && tests_kind(cx, operand[0]),
        Kind::Apply(Op::IsNumber, operand) => {
            cx.analysis.types[operand[0]].may_be(Type::SOUND & !Type::NUMBER)
        }
        Kind::Apply(Op::IsWord | Op::IsString | Op::IsList | Op::IsAtom, _) => true,
        _ => false,
    }
}

pub fn connect(
    cx: &mut Lowerer,
    node: NodeId,
    op: Op,
    [left, right]: [NodeId; 2],
    time: Time,
) -> Operand {
    let first = cx.value(left, time);
    if needs_no_branch(cx, left, &[right], time) {
        let second = cx.value(right, time);
        return cx.apply(op, vec![first, second], node);
    }
    // Where the left operand is a boolean that does not decide, it is known which.
    let [deciding, undeciding] = [op == Op::Or, op == Op::And].map(|truth| cx.boolean(truth));
    let (result, left, join) = (cx.code.var(), cx.code.var(), cx.code.block());
    let decided = |cx: &mut Lowerer| {
        cx.code.copy(result, deciding);
        cx.code.leave_by(Exit::Jump(join));
    };
    let undecided = |cx: &mut Lowerer| cx.code.copy(left, undeciding);
    cx.fork(
        Test::NoBoolean,
        first,
        |cx| cx.code.copy(left, first),
        |cx| match op {
            Op::Or => cx.fork(Test::True, first, decided, undecided),
            _ => cx.fork(Test::True, first, undecided, decided),
        },
    );
    cx.scoped(|cx| {
        let second = cx.value(right, time);
        let both = cx.apply(op, vec![Operand::Var(left), second], node);
        cx.code.copy(result, both);
    });
    cx.code.go_to(join);
    Operand::Var(result)
}

/// Runs `decided` if `test` gave a boolean, and otherwise `undecided` with the `eod` or `error`,
/// which names the place of `node`.
pub fn on_condition(
    cx: &mut Lowerer,
    (node, test): (NodeId, NodeId),
    time: Time,
    decided: impl FnOnce(&mut Lowerer, Operand),
    undecided: impl FnOnce(&mut Lowerer, Operand),
) {
    let value = cx.value(test, time);
    let fault = |cx: &mut Lowerer| {
        let fault = cx.apply(Op::Condition, vec![value], node);
        undecided(cx, fault);
    };
    cx.fork(Test::NoBoolean, value, fault, |cx| {
        cx.note_demands(test, time, Assume::Sound);
        decided(cx, value);
    });
}

/// The boolean that a search's condition gives. `otherwise` gets the `eod` or `error` that
/// anything else comes to, and must not come back.
pub fn boolean_or(
    cx: &mut Lowerer,
    search: NodeId,
    test: NodeId,
    time: Time,
    otherwise: impl FnOnce(&mut Lowerer, Operand),
) -> Operand {
    on_condition(cx, (search, test), time, |_, _| {}, otherwise);
    cx.note_demands(test, time, Assume::Sound);
    cx.value(test, time)
}

pub fn choose(cx: &mut Lowerer, node: NodeId, time: Time, sink: Sink) {
    let Kind::If(test, yes, no) = *cx.kind(node) else {
        unreachable!("only conditionals choose")
    };
    let truth = cx.value(test, time);
    // A byte is written in line, which it would not be once it was mixed with other strings.
    let mixes_bytes =
        sink == Sink::Output && cx.analysis.types[node].may_be(Type::STRING & !Type::BYTE);
    let can_select = |cx: &Lowerer| !mixes_bytes && needs_no_branch(cx, test, &[yes, no], time);
    let select = |cx: &mut Lowerer| {
        let action = Action::Select {
            test: truth,
            yes: cx.value(yes, time),
            no: cx.value(no, time),
            site: cx.planner.warehouse.site(node),
        };
        let chosen = cx.code.assign(action);
        cx.send(chosen, sink);
    };
    if can_select(cx) {
        return select(cx);
    }
    let branch = |branch| move |cx: &mut Lowerer| cx.deliver(branch, time, sink);
    let decide = |cx: &mut Lowerer, truth| match compute_common(cx, node, [yes, no], time)
        && can_select(cx)
    {
        true => select(cx),
        false => cx.fork(Test::True, truth, branch(yes), branch(no)),
    };
    on_condition(cx, (node, test), time, decide, |cx, fault| {
        cx.send(fault, sink)
    });
}

/// Computes once, before the branches, what both are sure to demand. Says if there was any.
fn compute_common(cx: &mut Lowerer, node: NodeId, branches: [NodeId; 2], time: Time) -> bool {
    let (analysis, reads) = (cx.analysis, &cx.analysis.demand.reads);
    let [first, second] = branches.map(|branch| analysis.must(branch, Assume::Nothing));
    let is_common = |&shared: &NodeId| {
        let in_any_order = reads[node] != Reads::Several || reads[shared] == Reads::Nothing;
        // A call in tail position must stay there, and a constant may belong to an inner loop.
        let stays = matches!(cx.kind(shared), Kind::Call { .. }) && branches.contains(&shared)
            || !analysis.varies(shared) && analysis.varies(node);
        let is_shared = analysis.uses[shared] > 1 && !matches!(cx.kind(shared), Kind::Search(_));
        is_shared
            && in_any_order
            && !stays
            && second.has(shared, 0)
            && cx.available(shared, time).is_none()
    };
    let present = first.nodes.iter().filter(|fact| fact.1 == 0);
    let common: Vec<NodeId> = present.map(|fact| fact.0).filter(is_common).collect();
    for &shared in &common {
        // Computing the outermost may have dealt with those within it.
        if shared == common[0] || cells::is_untouched(cx, shared, time) {
            cx.value(shared, time);
        }
    }
    !common.is_empty()
}
