//! A stream at the times that another gives: `wvr`, `asa`, `upon` and `attime`.

use pellucid_runtime::image::Origin;
use pellucid_runtime::ops::{LAST_TIME, Op};

use super::lowerer::{Lowerer, Sink};
use super::state::{Clocked, Key, OpenLoop, START, Time};
use super::{cells, clocks, conditions};
use crate::analysis::{Type, steps};
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Exit, Inst, Operand, Test};
use crate::plan::storage::Course;
use crate::plan::warehouse::Base;
use crate::plan::{Role, kernel};

/// A count of finds that is past every time, for a search that has ended in `eod` or `error`.
const EXHAUSTED: i64 = LAST_TIME + (1 << 40);

/// `stream wvr test`, where `search` is the node for the times.
#[derive(Clone, Copy)]
struct Selection {
    stream: NodeId,
    search: NodeId,
    test: NodeId,
}

pub fn at(cx: &mut Lowerer, node: NodeId, time: Time) -> Operand {
    let Kind::At {
        stream,
        time: times,
    } = *cx.kind(node)
    else {
        unreachable!("only a selection has times")
    };
    let key = cx.key(node, time);
    let lasts = cx.regions.course(key.owner()).lasts();
    let test = cx.planner.storage.inline_search(cx.analysis, times);
    let (Some(test), Some(lasting)) = (test, lasts) else {
        return at_given_time(cx, key, stream, times);
    };
    let selection = Selection {
        stream,
        search: times,
        test,
    };
    match key.time {
        START => as_soon_as(cx, key, selection),
        _ => whenever(cx, key, lasting, selection),
    }
}

fn at_given_time(cx: &mut Lowerer, key: Key, stream: NodeId, times: NodeId) -> Operand {
    let lasts = cx.regions.course(key.owner()).lasts();
    let rises = cx.analysis.never_falls(times);
    let is_kept = lasts.is_none() && rises && cx.planner.warehouse.is_timed_stream(times);
    // The times of a stored search tell the warehouse what may retire while it is still going on.
    let is_search = matches!(cx.kind(times), Kind::Search(_));
    let when = match is_kept {
        true => cells::read(cx, times, key.time),
        false => cx.value(times, key.time),
    };
    let select = |cx: &mut Lowerer, sink| {
        let clock = match lasts {
            Some(false) if !is_search => clocks::set(cx, Course::Stays, key, when),
            Some(true) if rises => {
                // Streams that are taken at the same times share a clock, and so their work. It
                // also moves on when any is demanded, so that none holds the input back.
                let sharers = (
                    times,
                    cx.analysis.dimensions[key.node].scopes,
                    cx.home(key.node),
                );
                let node = *cx.planner.clock_owners.entry(sharers).or_insert(key.node);
                clocks::set(cx, Course::Rises, Key { node, ..key }, when)
            }
            _ => {
                let base = cx.planner.base_of_times(times, is_kept || is_search);
                // A search visits each time once, so nothing is repeated for want of a cell.
                let once_per = cx.regions[key.owner()].once_per.filter(|_| is_search);
                clocks::jumping(cx, when, base, once_per)
            }
        };
        cx.deliver(stream, Time::on(clock), sink);
    };
    cx.gathered(|cx, sink| {
        // With no branch, what is learnt here serves the other streams at the same times.
        if rises && !is_search && !cx.analysis.types[times].may_be(Type::FAULT) {
            return select(cx, sink);
        }
        cx.fork(
            Test::Fault,
            when,
            |cx| cx.send(when, sink),
            |cx| select(cx, sink),
        )
    })
}

fn whenever(cx: &mut Lowerer, key: Key, lasting: bool, selection: Selection) -> Operand {
    let Selection {
        stream,
        search,
        test,
    } = selection;
    let wanted = cx.instant(key.time);
    let Clocked { clock, found } = clocks::machine(cx, key, lasting, |cx| {
        let step = steps::whenever(cx.analysis, stream, test);
        let clock = clocks::stepping(cx, key, lasting, step, Role::Search);
        let zero = cx.integer(0);
        let count = cx.state(clock, Action::Copy(zero));
        let found = Some((count, cx.state(clock, Action::Nothing)));
        Clocked { clock, found }
    });
    let ((count, result), now) = (found.expect("a search counts"), Time::on(clock));
    clocks::repeat(cx, clock, |cx, after| {
        let passed = cx.apply(Op::Greater, vec![Operand::Var(count), wanted], key.node);
        cx.code.jump_if(Test::True, passed, after);
        clocks::begin_step(cx, clock);
        let truth = conditions::boolean_or(cx, search, test, now, |cx, fault| {
            let exhausted = cx.integer(EXHAUSTED);
            cx.code.copy(result, fault);
            cx.code.set(count, Action::Step(exhausted, 0));
            clocks::let_go_of_records(cx, clock);
            cx.code.leave_by(Exit::Jump(after));
        });
        cx.when(Test::True, truth, |cx| {
            let is_wanted = cx.apply(Op::Equal, vec![Operand::Var(count), wanted], key.node);
            cx.when(Test::True, is_wanted, |cx| {
                cx.deliver(stream, now, Sink::Into(result))
            });
            cx.code.set(count, Action::Step(Operand::Var(count), 1));
        });
    });
    Operand::Var(result)
}

fn as_soon_as(cx: &mut Lowerer, key: Key, selection: Selection) -> Operand {
    let Selection {
        stream,
        search,
        test,
    } = selection;
    let step = steps::as_soon_as(cx.analysis, key.node, stream, test);
    let clock = clocks::stepping(cx, key, false, step, Role::Search);
    let now = Time::on(clock);
    cx.gathered(|cx, sink| {
        let header = clocks::repeat(cx, clock, |cx, after| {
            clocks::begin_step(cx, clock);
            let truth = conditions::boolean_or(cx, search, test, now, |cx, fault| {
                cx.send(fault, sink);
                cx.code.leave_by(Exit::Jump(after));
            });
            cx.when(Test::True, truth, |cx| {
                cx.deliver(stream, now, sink);
                cx.code.leave_by(Exit::Jump(after));
            });
        });
        if cx.activations.all().is_empty() {
            cx.regions.clock_mut(clock).step = Some((header, kernel::Step::Until(test)));
        }
    })
}

/// One value of a search that is kept in the warehouse: it goes on from where it had got to.
pub fn resume_search(cx: &mut Lowerer, node: NodeId, test: NodeId, time: Time) -> Operand {
    let (cell, frame) = (cx.planner.cell(node), cx.frame);
    let operands = vec![cx.instant(time), cx.integer(0)];
    let started = cx.apply(Op::Unequal, operands, node);
    cx.when(Test::True, started, |cx| {
        let previous = cells::read(cx, node, time.plus(-1));
        cx.when(Test::Fault, previous, |cx| cx.send(previous, Sink::Return));
    });
    let (next, header) = (cx.code.var(), cx.code.header());
    cx.code.set(next, Action::Progress { cell, frame });
    cx.code.go_to(header);
    let here = cx.code.assign(Action::Step(Operand::Var(next), 0));
    let (first_inner, base) = (cx.regions.next_id(), Base::Origin(Origin::Progress(cell)));
    let clock = clocks::jumping(cx, here, base, Some(cx.home(node)));
    cx.loops.push(OpenLoop { clock, first_inner });
    let truth = conditions::boolean_or(cx, node, test, Time::on(clock), |cx, fault| {
        cx.send(fault, Sink::Return)
    });
    cx.code.set(next, Action::Step(here, 1));
    let time = Operand::Var(next);
    cx.code.put(Inst::Advance { cell, frame, time });
    let found = cx.code.block();
    cx.code.jump_if(Test::True, truth, found);
    cx.code.end(Exit::Jump(header), found);
    here
}
