//! Whether an expression may be computed at this point, ahead of its demand.
//!
//! `analysis::harmless` has the rules. This adds what is at hand here: the
//! values, the registers and the input that has been read.

use pellucid_runtime::ops::Op;

use super::cells;
use super::lowerer::Lowerer;
use super::state::Time;
use crate::analysis::harmless::{Harmless, Knowledge, Point, Since, Situation};
use crate::analysis::{Type, Work};
use crate::net::{Kind, NodeId};
use crate::plan::ir::Operand;

/// An expression of more operators than this waits for its demand.
const MOST_OPERATORS: usize = 100;

fn is_read(cx: &Lowerer, input: NodeId, time: Time) -> bool {
    let by_each_step = time
        .clock
        .and_then(|id| cx.regions.clock(id).facts.read(input));
    let by_earlier_steps = by_each_step.map(|offset| (offset - 1).min(-1));
    cx.known.has_read(input, time) || Some(time.offset) <= by_earlier_steps
}

/// The present point of a routine.
struct Here<'h, 'a, 'n> {
    cx: &'h Lowerer<'a, 'n>,
    /// What offsets are counted from, unless that is time 0.
    time: Time,
    may_read: bool,
    /// Nodes that the caller will not have computed, whatever their work.
    refuses: &'h dyn Fn(NodeId) -> bool,
    work: &'h dyn Fn(NodeId) -> Option<Work>,
    /// The values at hand that have been met.
    sources: Vec<(NodeId, Time)>,
}

impl Situation for Here<'_, '_, '_> {
    fn knows(&mut self, at: &Point) -> Knowledge {
        let (cx, node) = (self.cx, at.node);
        let time = Time {
            clock: self.time.clock.filter(|_| at.since == Since::Now),
            offset: at.offset,
        };
        let register = cx.regions.register(node, time);
        let is_at_hand = cx.available(node, time).is_some()
            || register.is_some_and(|register| register.holds(time.offset))
            || cx.known.is_filled(node);
        match cx.kind(node) {
            Kind::Constant(_) if (self.refuses)(node) => Knowledge::OutOfReach,
            Kind::Constant(_) | Kind::Index => Knowledge::AtHand,
            _ if is_at_hand => {
                self.sources.push((node, time));
                Knowledge::AtHand
            }
            Kind::Input(_) if self.may_read || is_read(cx, node, time) => Knowledge::AtHand,
            _ if !cells::is_inline(cx, node, time) || (self.refuses)(node) => Knowledge::OutOfReach,
            Kind::Fby(..) if !cells::unfolds(cx, node, time) => Knowledge::OutOfReach,
            // A first value is computed once for its activation, and not where it is used.
            Kind::First(_) => Knowledge::OutOfReach,
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point) -> Option<Work> {
        (self.work)(at.node)
    }
}

impl<'h, 'a, 'n> Here<'h, 'a, 'n> {
    fn new(cx: &'h Lowerer<'a, 'n>, time: Time, work: &'h dyn Fn(NodeId) -> Option<Work>) -> Self {
        Here {
            cx,
            time,
            may_read: false,
            refuses: &|_| false,
            work,
            sources: Vec::new(),
        }
    }

    /// The work of computing the nodes here, if that is harmless and takes at most `budget` operators.
    fn work_of(&mut self, nodes: &[NodeId], budget: usize) -> Option<Work> {
        let mut harmless = Harmless::within(self.cx.analysis.net, budget);
        let since = self.time.clock.map_or(Since::Start, |_| Since::Now);
        nodes.iter().try_fold(Work::Scalar, |work, &node| {
            let at = Point {
                since,
                ..Point::now(node, (), self.time.offset)
            };
            Some(work.max(harmless.work(self, at)?))
        })
    }
}

/// Whether computing the node here, with a result that may be dropped, could make no difference
/// but to the time taken.
pub fn is_harmless(cx: &Lowerer, node: NodeId, time: Time, most: Work) -> bool {
    let work = |part| cx.analysis.effects.work(part);
    (Here::new(cx, time, &work).work_of(&[node], MOST_OPERATORS)).is_some_and(|work| work <= most)
}

/// The same where the result is dropped only after an `eod`, which is rare.
pub fn is_harmless_after_end(cx: &Lowerer, node: NodeId, time: Time, may_read: bool) -> bool {
    let work = |part| cx.analysis.effects.work(part);
    let mut here = Here {
        may_read,
        ..Here::new(cx, time, &work)
    };
    (here.work_of(&[node], MOST_OPERATORS)).is_some_and(|work| work < Work::Bulk)
}

/// Whether the node stays harmless however often its result is fed back to it.
pub fn is_harmless_repeatedly(cx: &Lowerer, node: NodeId, time: Time) -> bool {
    let work = |part| cx.analysis.effects.repeated_work(part);
    Here::new(cx, time, &work)
        .work_of(&[node], MOST_OPERATORS)
        .is_some()
}

/// If the node is harmless for as long as some values that may grow are small, those values.
pub fn harmless_while_small(cx: &Lowerer, node: NodeId, time: Time) -> Option<Vec<Operand>> {
    let effects = &cx.analysis.effects;
    let work = |part| effects.work(part);
    let mut here = Here::new(cx, time, &work);
    here.work_of(&[node], MOST_OPERATORS)?;
    let growing = (here.sources.into_iter()).filter(|source| effects.growth.whole(source.0).grows);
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
        Kind::Next(_) => true,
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
    let work = |part| cx.analysis.effects.work(part);
    let mut here = Here {
        refuses: &|node| !admits(node),
        ..Here::new(cx, time, &work)
    };
    here.work_of(nodes, budget as usize) == Some(Work::Scalar)
}
