//! From a routine of the plan to steps in which every variable is boxed.
//!
//! A fast step holds variables as values, and leaves out whatever only `eod` or `error` leads to.
//! A mark before each instruction says how the general step could take over there. The general
//! step is the same translation with every variable in the frame and nothing left out.
//!
//! A variable that is live where nothing has set it, as after a shared value's code returns to
//! one of its callers, starts as `Unset`.

mod cursor;
mod instructions;
mod reads;

use pellucid_runtime::abi::context;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::tag;

use super::frame::Frame;
use super::ir::{Edge, Entry, Global, Opcode, Place, Point, Relation, Step, Type, Value};
use super::tags::Tags;
use crate::arena::{Id, Set};
use crate::plan::ir::{self as plan, Action, ENTRY, Exit, Operand, Passed, Test};
use crate::plan::{Liveness, Plan};
use cursor::Cursor;

/// What all the steps of a routine are made from.
pub struct Blueprint<'a> {
    pub plan: &'a Plan,
    pub routine: &'a plan::Routine,
    pub liveness: Liveness,
    pub frame: Frame,
}

pub fn fast_step(source: &Blueprint) -> Step {
    let mut cursor = Cursor::new(source, false);
    begin_call(&mut cursor);
    translate(&mut cursor, ENTRY, &Set::default());
    for (id, _) in source
        .routine
        .blocks
        .iter()
        .filter(|block| block.1.is_header)
    {
        let block = cursor.block_for(id);
        (cursor.step.entries).push((Entry::Resume(Point(id, 0)), block));
    }
    while let Some(id) = cursor.begin_next_block() {
        translate(&mut cursor, id, &Set::default());
    }
    cursor.step
}

/// The step that can go on from any of these points. It yields at the top of each loop.
pub fn general_step(source: &Blueprint, points: &Set<Point>) -> Step {
    let mut cursor = Cursor::new(source, true);
    let mut starts: Vec<plan::BlockId> = points.iter().map(|point| point.0).collect();
    starts.sort();
    starts.into_iter().for_each(|id| _ = cursor.block_for(id));
    while let Some(id) = cursor.begin_next_block() {
        translate(&mut cursor, id, points);
    }
    cursor.step
}

/// The step that leaves the routine on behalf of the general one, whose own frame is gone by
/// then. If there is no fast step, it also takes the call.
pub fn boundary_step(source: &Blueprint, takes_call: bool) -> Step {
    let mut cursor = Cursor::new(source, true);
    if takes_call {
        begin_call(&mut cursor);
        cursor.escape();
    }
    cursor.begin_entry(Entry::Return, []);
    let result = cursor.boxed(Opcode::Take(Place::Slot(source.frame.result)), &[]);
    cursor.effect(Opcode::Return, &[result]);
    for (id, block) in source.routine.blocks.iter() {
        if let Exit::TailCall(callee, operands) = &block.exit {
            cursor.at = Point(id, block.insts.len());
            cursor.begin_entry(Entry::Resume(cursor.at), []);
            cursor.take_from_frame(block.exit.reads());
            let args = instructions::arguments(&mut cursor, *callee, operands);
            cursor.effect(Opcode::TailCall(*callee), &args);
        }
    }
    cursor.step
}

fn begin_call(cursor: &mut Cursor) {
    let Blueprint {
        routine, liveness, ..
    } = cursor.source;
    let types = routine.parameters.iter().map(|given| match given.1 {
        Passed::Word => Type::Int,
        _ => Type::Boxed,
    });
    let params = cursor.begin_entry(Entry::Call, types);
    for var in liveness.at_start(ENTRY) {
        let value = match routine.parameters.iter().position(|given| given.0 == var) {
            Some(index) if routine.parameters[index].1 == Passed::Word => {
                cursor.boxed(Opcode::Convert, &[params[index]])
            }
            Some(index) => params[index],
            None => cursor.boxed(Opcode::Unset, &[]),
        };
        cursor.assign(var, value);
    }
    for &(var, _) in (routine.parameters.iter()).filter(|given| given.1 == Passed::Value) {
        cursor.guess(var);
    }
}

/// Whether an instruction is only ever reached with `eod` or `error`, or makes one.
fn is_unlikely(plan: &Plan, inst: &plan::Inst) -> bool {
    let is_eod = |operand: &Operand| match *operand {
        Operand::Constant(id) => plan.constants.all()[id].is_eod(),
        _ => false,
    };
    matches!(
        inst,
        plan::Inst::Set(
            _,
            Action::Apply(Op::Fail | Op::FailWith | Op::Condition, ..)
        )
    ) || inst.operands().iter().any(is_eod)
}

fn translate(cursor: &mut Cursor, id: plan::BlockId, points: &Set<Point>) {
    let Blueprint { plan, routine, .. } = *cursor.source;
    let block = &routine.blocks[id];
    cursor.at = Point(id, 0);
    if block.is_header {
        let window = (block.reads_input)
            .map(|(input, clock)| (reads::stream(plan, input), cursor.source.frame.slots[clock]));
        cursor.mark_as(Opcode::LoopTop(window));
    }
    cursor.mark();
    for position in 0..=block.insts.len() {
        cursor.at = Point(id, position);
        if points.contains(&cursor.at) {
            cursor.resume_here();
        }
        match block.insts.get(position) {
            Some(inst) if !cursor.is_general && is_unlikely(plan, inst) => return cursor.escape(),
            Some(inst) => instructions::translate(cursor, inst),
            None => leave(cursor, &block.exit),
        }
    }
}

fn leave(cursor: &mut Cursor, exit: &Exit) {
    let (opcode, args, targets) = match *exit {
        Exit::Unreachable => unreachable!("the plan has been verified"),
        Exit::Jump(to) => (Opcode::Jump, vec![], vec![to]),
        Exit::Branch {
            test,
            value,
            yes,
            no,
        } if cursor.is_general || test == Test::True => {
            let (truth, is_negated) = tested(cursor, test, value);
            let targets = if is_negated { [no, yes] } else { [yes, no] };
            (Opcode::Branch, vec![truth], targets.to_vec())
        }
        Exit::Branch {
            test, value, no, ..
        } => {
            guard_against(cursor, test, value);
            (Opcode::Jump, vec![], vec![no])
        }
        Exit::Switch(place, ref targets) => {
            (Opcode::Switch, vec![cursor.word(place)], targets.clone())
        }
        Exit::Return(value) => {
            cursor.take_from_frame(exit.reads());
            let value = cursor.operand(value);
            if !cursor.is_general {
                return cursor.effect(Opcode::Return, &[value]);
            }
            let result = Place::Slot(cursor.source.frame.result);
            cursor.effect(Opcode::Put(result), &[value]);
            return cursor.effect(Opcode::Yield(Entry::Return), &[]);
        }
        Exit::TailCall(..) if cursor.is_general => {
            return cursor.effect(Opcode::Yield(Entry::Resume(cursor.at)), &[]);
        }
        Exit::TailCall(callee, ref operands) => {
            cursor.take_from_frame(exit.reads());
            let args = instructions::arguments(cursor, callee, operands);
            return cursor.effect(Opcode::TailCall(callee), &args);
        }
    };
    let edges = targets
        .into_iter()
        .map(|to| edge(cursor, exit, to))
        .collect();
    cursor.end(opcode, &args, edges);
}

/// The way to a block of the plan. It drops the variables that die in the frame.
fn edge(cursor: &mut Cursor, exit: &Exit, to: plan::BlockId) -> Edge {
    let Blueprint {
        routine, liveness, ..
    } = cursor.source;
    let mut dying = liveness.dying(routine, cursor.at.0, to);
    let is_uncounted = matches!(
        exit,
        Exit::Switch(..)
            | Exit::Branch {
                test: Test::True,
                ..
            }
    );
    dying.retain(|&var| {
        cursor.is_resident(var) && !(is_uncounted && exit.reads().any(|read| read == var))
    });
    let yields = cursor.is_general && routine.blocks[to].is_header;
    if dying.is_empty() && !yields {
        return cursor.edge_to(to);
    }
    cursor.detour(|cursor| {
        drop_from_frame(cursor, dying);
        if !yields {
            let edge = cursor.edge_to(to);
            return cursor.end(Opcode::Jump, &[], vec![edge]);
        }
        if let Some((kernel, state)) = &routine.blocks[to].kernel {
            let slots = state.iter().map(|&var| cursor.source.frame.slots[var]);
            cursor.effect(Opcode::Kernel(*kernel, slots.collect()), &[]);
        }
        cursor.effect(Opcode::Yield(Entry::Resume(Point(to, 0))), &[]);
    })
}

/// A long list may end early at each item, and all the others then die. So the general step drops a run of
/// slots by one instruction, which keeps its code linear.
fn drop_from_frame(cursor: &mut Cursor, mut dying: Vec<plan::Var>) {
    const SHORTEST_RUN: usize = 4;
    let slots = &cursor.source.frame.slots;
    dying.sort_by_key(|&var| slots[var]);
    dying.dedup();
    for run in dying.chunk_by(|&a, &b| slots[a].index() + 1 == slots[b].index()) {
        match cursor.is_general && run.len() >= SHORTEST_RUN {
            true => cursor.effect(Opcode::Clear(slots[run[0]], run.len()), &[]),
            false => cursor.take_from_frame(run.iter().copied()),
        }
    }
}

/// The address of the fuel, what is left after spending a unit, and whether there was none.
fn spend_fuel(cursor: &mut Cursor) -> [Value; 3] {
    let fuel = cursor.int(Opcode::Address(Global::Context(context::FUEL)), &[]);
    let before = cursor.int(Opcode::LoadWord(0), &[fuel]);
    let one = cursor.int(Opcode::Literal(1), &[]);
    let left = cursor.int(Opcode::Offset(-1), &[before]);
    let is_out = cursor.value(Opcode::Compare(Relation::Less), &[before, one], Type::Bool);
    [fuel, left, is_out]
}

/// A boolean for a test, and whether the test holds when that is false.
fn tested(cursor: &mut Cursor, test: Test, value: Operand) -> (Value, bool) {
    let (tags, is_negated) = match test {
        Test::True => {
            let value = cursor.operand(value);
            return (cursor.value(Opcode::Convert, &[value], Type::Bool), false);
        }
        Test::OutOfFuel => {
            let [fuel, left, is_out] = spend_fuel(cursor);
            cursor.effect(Opcode::StoreWord(0), &[fuel, left]);
            return (is_out, false);
        }
        Test::NoBoolean => (Tags::only(tag::BOOL), true),
        Test::NoSmallInteger => (Tags::only(tag::INT), true),
        Test::NoList => (Tags::LISTS, true),
        Test::Eod => (Tags::only(tag::EOD), false),
        Test::Fault => (Tags::FAULTS, false),
        Test::Suspended => (Tags::only(tag::SUSPENDED), false),
    };
    let value = cursor.operand(value);
    (cursor.has_tag(value, tags), is_negated)
}

/// Leaves the fast step if an unlikely test holds.
fn guard_against(cursor: &mut Cursor, test: Test, value: Operand) {
    cursor.mark();
    match test {
        Test::NoBoolean => _ = cursor.unbox(value, Type::Bool),
        Test::NoSmallInteger => _ = cursor.unbox(value, Type::Int),
        Test::OutOfFuel => {
            let [fuel, left, is_out] = spend_fuel(cursor);
            cursor.effect(Opcode::Guard(false), &[is_out]);
            cursor.effect(Opcode::StoreWord(0), &[fuel, left]);
        }
        _ => {
            let (truth, is_negated) = tested(cursor, test, value);
            cursor.effect(Opcode::Guard(is_negated), &[truth]);
        }
    }
}
