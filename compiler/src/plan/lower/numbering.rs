//! Value numbering for calls.
//!
//! Expanding a function in itself often shows the same call twice: `f(n - 1, k)` may call
//! `f(n - 2, k - 1)`, and so may `f(n - 1, k - 1)`. Each argument is written as a term over the
//! routine's parameters, and a call whose terms have been seen takes the earlier result.

use pellucid_runtime::ops::Op;

use super::lowerer::{Lowerer, Sink};
use super::state::{ROUTINE, Term, Time};
use crate::net::{ConstantId, Kind, NodeId};
use crate::plan::ir::{Action, Exit, Operand, Test};

/// How deeply the operators of one argument may nest.
const DEEPEST: u32 = 6;

pub fn parameters(count: usize) -> Vec<Term> {
    (0..count).map(|index| Term::Parameter(index, 0)).collect()
}

fn term(cx: &mut Lowerer, node: NodeId, depth: u32) -> Option<Term> {
    let (own, depth) = (cx.activations.all().last()?, depth.checked_sub(1)?);
    let (op, operands) = match *cx.kind(node) {
        Kind::Constant(constant) => return Some(Term::Constant(constant)),
        Kind::Parameter(scope, index) if scope == own.scope => {
            return Some(own.terms.as_ref()?[index].clone());
        }
        Kind::Apply(op, ref operands) if !operands.is_empty() => (op, operands),
        _ => return None,
    };
    let terms = operands.iter().map(|&operand| term(cx, operand, depth));
    let terms: Vec<Term> = terms.collect::<Option<_>>()?;
    let integer = |constant: &ConstantId| cx.analysis.net.constants.all()[*constant].as_int();
    let sum = match (op, &terms[..]) {
        (Op::Add, [Term::Parameter(index, so_far), Term::Constant(more)])
        | (Op::Add, [Term::Constant(more), Term::Parameter(index, so_far)]) => {
            integer(more).and_then(|more| Some((*index, so_far.checked_add(more)?)))
        }
        (Op::Subtract, [Term::Parameter(index, so_far), Term::Constant(less)]) => {
            integer(less).and_then(|less| Some((*index, so_far.checked_sub(less)?)))
        }
        _ => None,
    };
    let Some((index, added)) = sum else {
        return Some(Term::Apply(op, terms));
    };
    cx.numbering.added_to.insert(index);
    Some(Term::Parameter(index, added))
}

/// The arguments of a function's call of itself, if all can be written as terms.
pub fn terms(cx: &mut Lowerer, given: &[NodeId], time: Time) -> Option<Vec<Term>> {
    (time == cx.activations.all().first()?.time).then_some(())?;
    let terms = given.iter().map(|&one| term(cx, one, DEEPEST));
    terms.collect()
}

/// Sends the result of a call. The first one with these terms is made by `first`. A later one is
/// made by `again`, and only if the first has not been.
pub fn call_once(
    cx: &mut Lowerer,
    terms: Option<Vec<Term>>,
    sink: Sink,
    first: impl FnOnce(&mut Lowerer, Sink),
    again: impl FnOnce(&mut Lowerer),
) {
    let Some(terms) = terms else {
        return first(cx, sink);
    };
    let Some(&(flag, result)) = cx.numbering.calls.get(&terms) else {
        let value = cx.gathered(first);
        let [no, yes] = [false, true].map(|truth| cx.boolean(truth));
        let flag = cx.state(ROUTINE, Action::Copy(no));
        let result = cx.state(ROUTINE, Action::Nothing);
        cx.code.copy(flag, yes);
        cx.code.copy(result, value);
        cx.numbering.calls.insert(terms, (flag, result));
        return cx.send(value, sink);
    };
    let [made, unknown, join] = [(); 3].map(|()| cx.code.block());
    cx.code.jump_if(Test::True, Operand::Var(flag), made);
    cx.code.end(Exit::Jump(unknown), made);
    for &index in &cx.numbering.added_to {
        let parameter = cx.activations.all()[0].arguments[index].0;
        cx.code.jump_if(Test::NoSmallInteger, parameter, unknown);
    }
    cx.send(Operand::Var(result), sink);
    cx.code.end(Exit::Jump(join), unknown);
    cx.scoped(again);
    cx.code.go_to(join);
}
