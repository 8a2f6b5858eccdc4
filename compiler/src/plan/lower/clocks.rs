//! Makes clocks, and the loops that step them.
//!
//! A machine is a loop on a clock of its own, which a demand runs until it reaches its time. It
//! lasts from one demand to the next if its demands come on a clock that never goes back.
//!
//! How far back a register is read, and which memos a region has, are known only when the whole
//! routine is lowered. So a clock leaves gaps where it starts and moves, and fills them at the end.

use pellucid_runtime::image::Origin;
use pellucid_runtime::ops::Op;

use super::lowerer::Lowerer;
use super::memos;
use super::state::{Clock, Clocked, Key, OpenLoop, RegionId, Register, START, Time};
use crate::analysis::{Assume, Cycles, Facts, Reads, Schedule, Scheduler, Step, Surroundings};
use crate::net::{Kind, NodeId, ScopeId};
use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Test};
use crate::plan::storage::Course;
use crate::plan::warehouse::Base;
use crate::plan::{NativeLoop, Role};

/// The machine for a value, which `make` gives unless a lasting one exists.
pub fn machine(
    cx: &mut Lowerer,
    key: Key,
    lasting: bool,
    make: impl FnOnce(&mut Lowerer) -> Clocked,
) -> Clocked {
    if let Some(&machine) = cx.machines.get(&key) {
        return machine;
    }
    let machine = make(cx);
    cx.machines.extend(lasting.then_some((key, machine)));
    machine
}

/// A clock that shows `now`, with no relation to any earlier time.
pub fn jumping(cx: &mut Lowerer, now: Operand, base: Base, once_per: Option<ScopeId>) -> RegionId {
    let region = cx.begin_region(once_per);
    cx.regions[region].clock = Some(Clock::new(now, Course::Jumps, Some(base)));
    region
}

/// A clock that starts at 0: here, or if it is `lasting`, whenever `owner` begins.
pub fn counting(cx: &mut Lowerer, course: Course, owner: RegionId, lasting: bool) -> RegionId {
    let (start, once_per) = (cx.regions[owner].start, cx.regions[owner].once_per);
    let region = match lasting {
        true => cx.regions.add(start, once_per),
        false => cx.begin_region(once_per),
    };
    let zero = cx.integer(0);
    let now = cx.state(region, Action::Copy(zero));
    cx.regions[region].clock = Some(Clock::new(Operand::Var(now), course, None));
    region
}

/// Calls `work` with what a machine made here, on a clock from `owner`, can count on.
pub fn with_surroundings<T>(
    cx: &Lowerer,
    owner: RegionId,
    lasting: bool,
    work: impl FnOnce(Surroundings) -> T,
) -> T {
    let ready = |node| {
        let is_at_hand = || cx.available(node, START).is_some() || cx.known.is_filled(node);
        !cx.analysis.varies(node) && (cx.ready(node).is_some() || !lasting && is_at_hand())
    };
    let stored = |node| {
        let is_costly = matches!(
            cx.kind(node),
            Kind::At { .. } | Kind::Nest(..) | Kind::Call { .. }
        );
        cx.planner.storage.is_stored(node)
            || is_costly && cx.regions[owner].once_per != Some(cx.home(node))
    };
    work(Surroundings {
        ready: &ready,
        stored: &stored,
    })
}

/// A clock that steps, with registers for the delays that the step reads.
pub fn stepping(cx: &mut Lowerer, key: Key, lasting: bool, step: Step, role: Role) -> RegionId {
    let (analysis, owner) = (cx.analysis, key.owner());
    let schedule_of = |step: &Step| {
        with_surroundings(cx, owner, lasting, |around| {
            Scheduler::new(analysis, step, around).schedule()
        })
    };
    let schedule = schedule_of(&step);
    // A group that lags can move on as the step begins, if the first root's demands allow it.
    let mut early = Schedule::new();
    if analysis.demand.reads[key.node] != Reads::Several && schedule.iter().any(|one| one.1 < 0) {
        early = schedule_of(&Step {
            roots: step.roots.clone(),
            facts: (*analysis.must(step.roots[0], Assume::Nothing)).clone(),
            is_endless: step.is_endless,
        });
        early.retain(|group| group.1 < 0 && schedule.contains(group));
    }
    let id = with_registers(cx, key, lasting, schedule, step.facts, role);
    cx.regions.clock_mut(id).early = early;
    id
}

/// What makes a table, a vector or groups from a constant. Those have no literal form, but are
/// as good as constants: a register can start with one.
fn empty_container(cx: &mut Lowerer, node: NodeId) -> Option<Action> {
    let Kind::Apply(op @ (Op::Table | Op::TableFor | Op::ToVector | Op::Groups), ref operands) =
        *cx.kind(node)
    else {
        return None;
    };
    let contents = cx.analysis.net.constant(operands[0])?.clone();
    (!op.apply(&mut [contents.clone()], 0).is_fault()).then(|| {
        let site = cx.planner.warehouse.site(node);
        Action::Apply(op, vec![cx.constant(contents)], site)
    })
}

/// A clock that steps, with a register for each delay of the schedule.
pub fn with_registers(
    cx: &mut Lowerer,
    key: Key,
    lasting: bool,
    schedule: Schedule,
    facts: Facts,
    role: Role,
) -> RegionId {
    let id = counting(cx, Course::Steps, key.owner(), lasting);
    for &(group, lead) in &schedule {
        let group = &cx.analysis.offsets.groups[group];
        for &delay in &group.delays {
            let first = cx.kind(delay).operands()[0];
            // A lasting clock starts before anything but constants is at hand.
            let is_in_time = !lasting || cx.analysis.net.constant(first).is_some();
            let at_hand = cx.available(first, START).filter(|_| is_in_time);
            let initial = (lead == 0)
                .then(|| {
                    at_hand
                        .map(Action::Copy)
                        .or_else(|| empty_container(cx, first))
                })
                .flatten();
            let lacks_start = lead == 0 && initial.is_none() && group.cycles != Cycles::None;
            let primed = initial.is_some();
            let register = Register {
                lead,
                window: vec![cx.state(id, initial.unwrap_or(Action::Nothing))],
                present: lacks_start.then(|| cx.code.var()),
                next: cx.code.var(),
                primed,
            };
            cx.regions.clock_mut(id).registers.insert(delay, register);
        }
    }
    let clock = cx.regions.clock_mut(id);
    (clock.schedule, clock.facts) = (schedule, facts);
    clock.description = Some(NativeLoop::new(key.node, role));
    id
}

/// Leaves a gap in which the clock reports its time, if the warehouse comes to need that.
fn report(cx: &mut Lowerer, id: RegionId) {
    cx.regions.clock_mut(id).reports.push(cx.code.gap());
}

/// Leaves a gap in which registers shift and memos are forgotten.
fn move_on(cx: &mut Lowerer, id: RegionId) {
    cx.regions.clock_mut(id).moves.push(cx.code.gap());
}

fn set_time(cx: &mut Lowerer, id: RegionId, time: Action) {
    let now = cx.regions.clock(id).now.var();
    cx.code
        .set(now.expect("a counting clock is a variable"), time);
}

/// Moves to `when` a clock that never goes back.
pub fn set(cx: &mut Lowerer, course: Course, key: Key, when: Operand) -> RegionId {
    let lasting = course == Course::Rises;
    let make = |cx: &mut Lowerer| Clocked {
        clock: counting(cx, course, key.owner(), lasting),
        found: None,
    };
    let id = machine(cx, key, lasting, make).clock;
    if !cx.known.add_set(id) {
        return id;
    }
    let now = cx.instant(Time::on(id));
    let moved = cx.apply(Op::Unequal, vec![now, when], key.node);
    cx.when(Test::True, moved, |cx| move_on(cx, id));
    set_time(cx, id, Action::Step(when, 0));
    report(cx, id);
    id
}

/// Runs `step` again and again, and moves the clock on after each. It is given the block that
/// ends the loop. Gives the loop's header.
pub fn repeat(cx: &mut Lowerer, id: RegionId, step: impl FnOnce(&mut Lowerer, BlockId)) -> BlockId {
    let (header, after) = (cx.code.header(), cx.code.block());
    let (clock, inputs) = (cx.regions.clock(id), &cx.planner.plan.image.inputs);
    if let (&[input], &[(_, -1..=4)]) = (&inputs[..], &clock.facts.reads[..]) {
        cx.code.routine.blocks[header].reads_input = clock.now.var().map(|now| (input, now));
    }
    cx.code.go_to(header);
    report(cx, id);
    cx.loops.push(OpenLoop {
        clock: id,
        first_inner: cx.regions.next_id(),
    });
    let filling = cx.memos.filling.take();
    cx.scoped(|cx| {
        step(cx, after);
        end_step(cx, id);
    });
    cx.memos.filling = filling;
    cx.loops.pop();
    cx.code.end(Exit::Jump(header), after);
    header
}

/// Where a clock stops for good, empties its registers of records. The loop might otherwise seem
/// to want them again, and a test that updates them could not do so in place.
pub fn let_go_of_records(cx: &mut Lowerer, id: RegionId) {
    let holds_records = |delay: NodeId| {
        let first = cx.kind(delay).operands()[0];
        matches!(cx.kind(first), Kind::Apply(Op::Groups, _))
    };
    let registers = cx.regions.clock(id).registers.iter();
    let of_records = registers.filter(|&(&delay, _)| holds_records(delay));
    for var in Vec::from_iter(of_records.map(|(_, register)| register.window[0])) {
        cx.code.set(var, Action::Nothing);
    }
}

/// Computes the next values that need nothing from the step, one after another. Left to its
/// demands, a chain of delays would be as many conditionals, one within another.
pub fn begin_step(cx: &mut Lowerer, id: RegionId) {
    compute_next_values(cx, id, cx.regions.clock(id).early.clone());
}

fn end_step(cx: &mut Lowerer, id: RegionId) {
    let clock = cx.regions.clock(id);
    let (now, mut late) = (clock.now, clock.schedule.clone());
    let early: crate::arena::Set<_> = clock.early.iter().collect();
    late.retain(|group| !early.contains(group));
    compute_next_values(cx, id, late);
    move_on(cx, id);
    set_time(cx, id, Action::Step(now, 1));
}

fn compute_next_values(cx: &mut Lowerer, id: RegionId, groups: Schedule) {
    for (group, lead) in groups {
        for &delay in &cx.analysis.offsets.groups[group].delays {
            compute_next_value(cx, Time::on(id), delay, lead);
        }
    }
}

fn compute_next_value(cx: &mut Lowerer, time: Time, delay: NodeId, lead: i64) {
    let Some(&Register { next, present, .. }) = cx.regions.register(delay, time) else {
        return;
    };
    let compute = |cx: &mut Lowerer, var, offset| {
        let value = cx.value(delay, time.plus(offset));
        cx.code.copy(var, value);
    };
    if let Some(present) = present {
        compute(cx, present, 0);
    }
    if lead >= -1 {
        return compute(cx, next, lead + 1);
    }
    let operands = vec![cx.instant(time), cx.integer(-(lead + 1))];
    let exists = cx.apply(Op::AtLeast, operands, delay);
    cx.fork(
        Test::True,
        exists,
        |cx| compute(cx, next, lead + 1),
        |cx| cx.code.set(next, Action::Nothing),
    );
    // Nothing asks for a value from before time 0.
    let key = cx.key(delay, time.plus(lead + 1));
    cx.known.add_value(key, Operand::Var(next));
}

pub fn fill_gaps(cx: &mut Lowerer) {
    for id in cx.regions.ids() {
        for inst in memos::reset(cx, id, false) {
            cx.code.put_in(cx.regions[id].start, inst);
        }
        if cx.regions[id].clock.is_none() {
            continue;
        }
        let mut moving = memos::reset(cx, id, cx.regions.course(id) == Course::Steps);
        let clock = cx.regions.clock(id);
        moving.extend(clock.registers.values().flat_map(Register::shift));
        for &gap in &clock.moves {
            cx.code.routine.blocks[gap].insts.extend_from_slice(&moving);
        }
        if let Some(Base::Origin(Origin::Cursor { index: cursor, .. })) = clock.base {
            for &gap in &clock.reports {
                let time = clock.now;
                cx.code.put_in(gap, Inst::Publish { cursor, time });
            }
        }
    }
}
