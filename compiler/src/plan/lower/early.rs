//! Whether an expression may be computed at this point, ahead of its demand.
//!
//! `analysis::effects` judges each node given its operands. This adds what is at hand here: the
//! values, the registers and the input that has been read.

use pellucid_runtime::ops::Op;

use super::cells;
use super::lowerer::Lowerer;
use super::state::{START, Time};
use crate::analysis::{Type, Work};
use crate::net::{Kind, NodeId};
use crate::plan::ir::Operand;

/// An expression of more operators than this waits for its demand.
const MOST_OPERATORS: u32 = 100;

fn is_read(cx: &Lowerer, input: NodeId, time: Time) -> bool {
    let by_each_step = time
        .clock
        .and_then(|id| cx.regions.clock(id).facts.read(input));
    let by_earlier_steps = by_each_step.map(|offset| (offset - 1).min(-1));
    cx.known.has_read(input, time) || Some(time.offset) <= by_earlier_steps
}

struct Walk<'w> {
    budget: u32,
    may_read: bool,
    /// Whether a node that is not at hand may be computed.
    admits: &'w dyn Fn(NodeId) -> bool,
}

impl Walk<'_> {
    /// If all that computing `roots` here would reach is admitted, the values that it starts from.
    fn run(mut self, cx: &Lowerer, roots: &[NodeId], time: Time) -> Option<Vec<(NodeId, Time)>> {
        let mut waiting: Vec<(NodeId, Time)> = roots.iter().map(|&root| (root, time)).collect();
        let mut sources = Vec::new();
        while let Some((node, time)) = waiting.pop() {
            let register = cx.regions.register(node, time);
            match *cx.kind(node) {
                Kind::Constant(_) => (self.admits)(node).then_some(())?,
                Kind::Index => {}
                _ if cx.available(node, time).is_some()
                    || register.is_some_and(|register| register.holds(time.offset))
                    || cx.known.is_filled(node) =>
                {
                    sources.push((node, time))
                }
                Kind::Input(_) => (self.may_read || is_read(cx, node, time)).then_some(())?,
                _ if !cells::is_inline(cx, node, time) => return None,
                ref kind => {
                    self.budget = self.budget.checked_sub(1)?;
                    match *kind {
                        Kind::Next(stream) => waiting.push((stream, time.plus(1))),
                        _ if !(self.admits)(node) => return None,
                        Kind::Fby(first, rest) if cells::unfolds(cx, node, time) => {
                            waiting.extend([(first, START), (rest, time.plus(-1))])
                        }
                        Kind::Fby(..) => return None,
                        _ => waiting.extend(kind.operands().iter().map(|&part| (part, time))),
                    }
                }
            }
        }
        Some(sources)
    }
}

/// The values that the node is computed from, if `work` admits every operator on the way.
fn sources(
    cx: &Lowerer,
    (node, time): (NodeId, Time),
    may_read: bool,
    work: impl Fn(NodeId) -> bool,
) -> Option<Vec<(NodeId, Time)>> {
    let walk = Walk {
        budget: MOST_OPERATORS,
        may_read,
        admits: &|part| matches!(cx.kind(part), Kind::Fby(..)) || work(part),
    };
    walk.run(cx, &[node], time)
}

/// Whether computing the node here, with a result that may be dropped, could make no difference
/// but to the time taken.
pub fn is_harmless(cx: &Lowerer, node: NodeId, time: Time, most: Work) -> bool {
    let work = |part| {
        cx.analysis
            .effects
            .work(part)
            .is_some_and(|work| work <= most)
    };
    sources(cx, (node, time), false, work).is_some()
}

/// The same where the result is dropped only after an `eod`, which is rare.
pub fn is_harmless_after_end(cx: &Lowerer, node: NodeId, time: Time, may_read: bool) -> bool {
    let work = |part| {
        cx.analysis
            .effects
            .work(part)
            .is_some_and(|work| work < Work::Bulk)
    };
    sources(cx, (node, time), may_read, work).is_some()
}

/// Whether the node stays harmless however often its result is fed back to it.
pub fn is_harmless_repeatedly(cx: &Lowerer, node: NodeId, time: Time) -> bool {
    let work = |part| cx.analysis.effects.repeated_work(part).is_some();
    sources(cx, (node, time), false, work).is_some()
}

/// If the node is harmless for as long as some values that may grow are small, those values.
pub fn harmless_while_small(cx: &Lowerer, node: NodeId, time: Time) -> Option<Vec<Operand>> {
    let effects = &cx.analysis.effects;
    let sources = sources(cx, (node, time), false, |part| effects.work(part).is_some())?;
    let growing = sources
        .into_iter()
        .filter(|source| effects.growth.whole(source.0).grows);
    growing
        .map(|(part, time)| cx.available(part, time))
        .collect()
}

/// Whether the nodes take at most `budget` machine instructions or so, and cannot fail for
/// operands of the right kind. Computing such nodes needlessly is cheaper than a branch.
pub fn is_trivial(cx: &Lowerer, nodes: &[NodeId], time: Time, budget: u32) -> bool {
    let (net, types) = (cx.analysis.net, &cx.analysis.types);
    let is_scalar = |&node: &NodeId| {
        types[node].may_be(Type::NUMBER | Type::WORD)
            || !types[node].may_be(Type::SOUND & !Type::BYTE)
    };
    let is_constant = |&node: &NodeId| net.constant(node).is_some();
    let admits = |node| match net.kind(node) {
        _ if cx.analysis.effects.work(node) != Some(Work::Scalar) => false,
        Kind::Constant(_) => !types[node].may_be(Type::EOD),
        Kind::Apply(Op::Prepared, _) => false,
        Kind::Apply(Op::Multiply, pair) => pair.iter().any(is_constant),
        Kind::Apply(Op::Div | Op::Mod, pair) => net.integer(pair[1]).is_some_and(|n| n > 0),
        Kind::Apply(Op::Ord, operand) => !types[operand[0]].may_be(Type::SOUND & !Type::BYTE),
        Kind::Apply(Op::Equal | Op::Unequal, pair) => pair.iter().all(is_scalar),
        Kind::Apply(op, _) => !op.describe().partial && *op != Op::IsNull,
        Kind::If(test, ..) | Kind::Connect(_, test, _) => match net.kind(*test) {
            Kind::Apply(Op::IsNumber, operand) => {
                !types[operand[0]].may_be(Type::SOUND & !Type::NUMBER)
            }
            _ => true,
        },
        _ => false,
    };
    let walk = Walk {
        budget,
        may_read: false,
        admits: &admits,
    };
    walk.run(cx, nodes, time).is_some()
}
