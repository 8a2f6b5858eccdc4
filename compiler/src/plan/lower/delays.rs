//! `fby`: from a register, from its definition, in closed form, or by a loop that catches up.

use pellucid_runtime::ops::Op;

use super::lowerer::Lowerer;
use super::state::{Clocked, START, Time};
use super::{cells, clocks};
use crate::analysis::{Facts, steps};
use crate::net::NodeId;
use crate::plan::Role;
use crate::plan::ir::{Action, Operand, Test};

/// The value, if the delay has a register on this clock that can give it.
pub fn from_register(cx: &mut Lowerer, delay: NodeId, time: Time) -> Option<Operand> {
    let (id, register) = (time.clock?, cx.regions.register(delay, time)?);
    let age = usize::try_from(register.lead - time.offset).ok()?;
    if !register.holds(time.offset) {
        let (newest, first) = (register.window[0], cx.kind(delay).operands()[0]);
        return (age == 0).then(|| by_start(cx, delay, first, time, |_| Operand::Var(newest)));
    }
    for _ in register.window.len()..=age {
        let older = cx.state(id, Action::Nothing);
        let register = cx.regions.clock_mut(id).registers.get_mut(&delay)?;
        register.window.push(older);
    }
    Some(Operand::Var(cx.regions.register(delay, time)?.window[age]))
}

/// A delay whose value is in no register.
pub fn delay(cx: &mut Lowerer, node: NodeId, first: NodeId, rest: NodeId, time: Time) -> Operand {
    if cells::unfolds(cx, node, time) {
        return unfold(cx, node, first, rest, time);
    }
    (counted(cx, node, time))
        .or_else(|| catch_up(cx, node, time))
        .unwrap_or_else(|| cells::read(cx, node, time))
}

/// `first fby rest`, straight from its definition.
pub fn unfold(cx: &mut Lowerer, node: NodeId, first: NodeId, rest: NodeId, time: Time) -> Operand {
    by_start(cx, node, first, time, |cx| cx.value(rest, time.plus(-1)))
}

/// `first` at time 0, and what `later` gives at any other.
fn by_start(
    cx: &mut Lowerer,
    node: NodeId,
    first: NodeId,
    time: Time,
    later: impl FnOnce(&mut Lowerer) -> Operand,
) -> Operand {
    if time.offset > 0 {
        return later(cx);
    } else if time.clock.is_none() {
        return cx.value(first, START);
    }
    let now = cx.instant(Time { offset: 0, ..time });
    let start = cx.integer(-time.offset);
    let started = cx.apply(Op::Unequal, vec![now, start], node);
    cx.gathered(|cx, sink| {
        let later = |cx: &mut Lowerer| {
            let value = later(cx);
            cx.send(value, sink);
        };
        cx.fork(Test::True, started, later, |cx| {
            cx.deliver(first, START, sink)
        });
    })
}

/// `start + step * index`, for a delay that counts.
fn counted(cx: &mut Lowerer, delay: NodeId, time: Time) -> Option<Operand> {
    let (op, [start, step]) = steps::counter(cx.analysis.net, delay)?;
    let (start, step) = (cx.value(start, START), cx.value(step, START));
    let (now, rest) = (cx.instant(time), cx.kind(delay).operands()[1]);
    let moved = cx.apply(Op::Multiply, vec![step, now], rest);
    Some(cx.apply(op, vec![start, moved], rest))
}

fn catch_up(cx: &mut Lowerer, node: NodeId, time: Time) -> Option<Operand> {
    let (analysis, key) = (cx.analysis, cx.key(node, time));
    let (owner, lasting) = (key.owner(), cx.regions.course(key.owner()).lasts()?);
    if cx.regions[owner].once_per != Some(cx.home(node)) || cx.planner.storage.is_late(node) {
        return None;
    }
    let pace = |around: crate::analysis::Surroundings| steps::pace(analysis, node, around);
    let steps::Pace::CatchUp(schedule) = clocks::with_surroundings(cx, owner, lasting, pace) else {
        return None;
    };
    let wanted = cx.instant(time);
    let make = |cx: &mut Lowerer| Clocked {
        clock: clocks::with_registers(cx, key, lasting, schedule, Facts::default(), Role::CatchUp),
        found: None,
    };
    let clock = clocks::machine(cx, key, lasting, make).clock;
    clocks::repeat(cx, clock, |cx, after| {
        let now = cx.instant(Time::on(clock));
        let arrived = cx.apply(Op::AtLeast, vec![now, wanted], node);
        cx.code.jump_if(Test::True, arrived, after);
    });
    cells::return_to_row(cx, time);
    Some(cx.gathered(|cx, sink| cx.scoped(|cx| cx.deliver(node, Time::on(clock), sink))))
}
