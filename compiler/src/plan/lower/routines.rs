//! The three kinds of routine: the main loop, the evaluator of a cell, and a function.

use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;

use super::lowerer::{Lowerer, Sink};
use super::state::{Key, OpenLoop, ROUTINE, RegionId, START, Time};
use super::versions::Version;
use super::{
    activations, clocks, conditions, delays, early, kernels, numbering, selections, values,
};
use crate::analysis::{Assume, Cycles, Step, Type, steps};
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::plan::ir::{Action, Exit, Inst, Operand, Passed, Routine, RoutineId, Test};
use crate::plan::warehouse::Base;
use crate::plan::{Planner, Role, kernel};

/// How many operators may compute a byte that may not be written, so as to need no branch.
const UNBRANCHED_BYTE: u32 = 6;

fn finish(mut cx: Lowerer) -> Routine {
    clocks::fill_gaps(&mut cx);
    kernels::add_to_loops(&mut cx);
    cx.code.routine
}

/// The loop that writes the output.
pub fn main(planner: &mut Planner) -> RoutineId {
    let mut cx = Lowerer::new(planner, values::DISPATCH, "main".into(), Some(ROOT));
    cx.code.parameter(Passed::Word);
    cx.code.parameter(Passed::Word);
    let output = cx.analysis.net.output;
    match *cx.kind(output) {
        Kind::At { stream, time }
            if !cx.planner.storage.is_stored(output)
                && let Some(test) = cx.planner.storage.inline_search(cx.analysis, time) =>
        {
            write_selection(&mut cx, stream, time, test);
        }
        _ => write_all(&mut cx, output),
    }
    let routine = finish(cx);
    planner.plan.routines.push(routine)
}

fn output_clock(cx: &mut Lowerer, step: Step) -> RegionId {
    let key = Key {
        node: cx.analysis.net.output,
        time: START,
        activation: ROUTINE,
    };
    clocks::stepping(cx, key, false, step, Role::Output)
}

fn write_all(cx: &mut Lowerer, value: NodeId) {
    let clock = output_clock(cx, steps::output(cx.analysis));
    let header = clocks::repeat(cx, clock, |cx, _| {
        clocks::begin_step(cx, clock);
        cx.deliver(value, Time::on(clock), Sink::Output);
        cx.note_demands(value, Time::on(clock), Assume::NotEod);
    });
    cx.regions.clock_mut(clock).step = Some((header, kernel::Step::Write { value, test: None }));
}

/// `value wvr test` as the output: the search's own loop writes what it finds.
fn write_selection(cx: &mut Lowerer, value: NodeId, search: NodeId, test: NodeId) {
    let clock = output_clock(cx, steps::selected_output(cx.analysis, value, test));
    let now = Time::on(clock);
    let header = clocks::repeat(cx, clock, |cx, _| {
        clocks::begin_step(cx, clock);
        let test = conditions::boolean_or(cx, search, test, now, write_for_ever);
        let is_byte = (cx.analysis.types[value] & Type::SOUND).is_within(Type::BYTE);
        if is_byte && early::is_trivial(cx, &[value], now, UNBRANCHED_BYTE) {
            let value = cx.value(value, now);
            cx.code.put(Inst::EmitIf { test, value });
        } else {
            cx.when(Test::True, test, |cx| cx.deliver(value, now, Sink::Output));
        }
    });
    let test = Some(test);
    cx.regions.clock_mut(clock).step = Some((header, kernel::Step::Write { value, test }));
}

fn write_for_ever(cx: &mut Lowerer, fault: Operand) {
    let again = cx.code.block();
    cx.code.go_to(again);
    cx.code.put(Inst::Emit(fault));
    cx.code.leave_by(Exit::Jump(again));
}

/// The routine that computes one value of a cell. It keeps nothing from one call to the next.
pub fn evaluator(planner: &mut Planner, cell: CellId, node: NodeId) -> RoutineId {
    let (analysis, home) = (planner.analysis, planner.analysis.dimensions[node].home);
    let (varies, base) = (analysis.varies(node), planner.warehouse.base_within(cell));
    let name = &planner.warehouse.cells[cell as usize].name;
    let name = format!("cell {cell} {name}");
    let mut cx = Lowerer::new(planner, values::DISPATCH, name, (!varies).then_some(home));
    (cx.frame, cx.cell) = (cx.code.parameter(Passed::Word), Some(cell));
    let now = cx.code.parameter(Passed::Word);
    let time = match varies {
        true => Time::on(clocks::jumping(&mut cx, now, base, Some(home))),
        false => START,
    };
    let value = match *analysis.net.kind(node) {
        Kind::Search(test) => selections::resume_search(&mut cx, node, test, time),
        Kind::Fby(first, rest) => delays::unfold(&mut cx, node, first, rest, time),
        Kind::Trace(_, same) | Kind::Alias(same) => cx.value(same, time),
        ref kind if kind.is_leaf() => cx.value(node, time),
        _ => {
            let key = cx.key(node, time);
            cx.memos.open.insert(key);
            values::compute(&mut cx, node, time)
        }
    };
    cx.send(value, Sink::Return);
    let routine = finish(cx);
    planner.plan.routines.push(routine)
}

/// The routine that takes a stored recurrence from its progress to a given time, and stores
/// nothing on the way. There is none if a step reads more of its past than the last value.
pub fn catch_up(planner: &mut Planner, cell: CellId, delay: NodeId) -> Option<RoutineId> {
    let (group, base) = (
        planner.analysis.offsets.group(delay),
        planner.warehouse.base_within(cell),
    );
    let Kind::Fby(_, rest) = *planner.analysis.net.kind(delay) else {
        return None;
    };
    (group.cycles == Cycles::Past && group.delays == [delay]).then_some(())?;
    let mut cx = Lowerer::new(
        planner,
        values::DISPATCH,
        format!("cell {cell} catching up"),
        None,
    );
    let (frame, wanted) = (
        cx.code.parameter(Passed::Word),
        cx.code.parameter(Passed::Word),
    );
    (cx.frame, cx.cell) = (frame, Some(cell));
    let (reached, state) = (cx.code.var(), cx.code.var());
    cx.code.set(reached, Action::Progress { cell, frame });
    let time = Operand::Var(reached);
    cx.code.set(state, Action::Read { cell, frame, time });
    let (header, first_inner) = (cx.code.header(), cx.regions.next_id());
    cx.code.go_to(header);
    let arrived = cx.apply(Op::AtLeast, vec![time, wanted], delay);
    cx.when(Test::True, arrived, |cx| {
        cx.send(Operand::Var(state), Sink::Return)
    });
    let (now, home) = (cx.code.assign(Action::Step(time, 1)), cx.home(delay));
    let clock = clocks::jumping(&mut cx, now, base, Some(home));
    cx.loops.push(OpenLoop { clock, first_inner });
    let before = Time::on(clock).plus(-1);
    cx.known
        .add_value(cx.key(delay, before), Operand::Var(state));
    let next = cx.value(rest, before);
    cx.code.copy(state, next);
    cx.code.set(reached, Action::Step(now, 0));
    cx.code.leave_by(Exit::Jump(header));
    let routine = finish(cx);
    let reads_itself = |inst: &&Inst| match inst {
        Inst::Set(_, Action::Read { cell: read, .. } | Action::Thunk { cell: read, .. }) => {
            *read == cell
        }
        _ => false,
    };
    let is_closed = routine.insts().filter(reads_itself).count() == 1;
    is_closed.then(|| planner.plan.routines.push(routine))
}

/// One version of a pointwise function.
pub fn function(planner: &mut Planner, id: RoutineId, version: Version) {
    let function: ScopeId = version.function;
    let scope = &planner.analysis.net.scopes[function];
    let context = version.context(planner.analysis);
    planner.plan.functions.insert(function);
    if version.is_lazy() {
        planner.plan.lazy_functions.insert(function);
    }
    let mut cx = Lowerer::new(
        planner,
        values::DISPATCH,
        scope.name.clone().unwrap_or_default(),
        None,
    );
    cx.code.routine.is_function = true;
    if context.needs_frame {
        cx.frame = cx.code.parameter(Passed::Word);
    }
    let mut time = START;
    if context.needs_time {
        let now = cx.code.parameter(Passed::Word);
        time = Time::on(clocks::jumping(&mut cx, now, Base::Scope(function), None));
    }
    let passed = (0..scope.parameters).map(|index| version.passed(index));
    let arguments = passed.map(|how| (cx.code.parameter(how), how)).collect();
    let frame = cx.frame;
    activations::enter(&mut cx, function, frame, time, arguments);
    if !version.is_lazy() {
        cx.activations.innermost().terms = Some(numbering::parameters(scope.parameters));
    }
    cx.deliver(scope.results[0], time, Sink::Return);
    planner.plan.routines[id] = finish(cx);
}
