//! Gives a loop its vector kernel, and the kernel the routines that it tabulates as it runs.

use pellucid_runtime::kernel::Function;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::lowerer::{Dispatch, Lowerer, Sink};
use super::state::{Clock, Time};
use super::{clocks, kernels, memos};
use crate::net::{NodeId, ROOT};
use crate::plan::ir::{Action, Inst, Passed, Routine, RoutineId};
use crate::plan::kernel::{self, Derived, Request};
use crate::plan::warehouse::Base;
use crate::plan::{Planner, tidy};

/// Lists the routine's loops in the plan, and gives a kernel to each that can have one.
pub fn add_to_loops(cx: &mut Lowerer) {
    for id in cx.regions.ids() {
        if let Some(mut clock) = cx.regions[id].clock.take()
            && let Some(mut description) = clock.description.take()
        {
            let windows = clock.registers.iter();
            description.registers = windows.map(|(&id, held)| (id, held.window.len())).collect();
            // A kernel moves the clock without handing memos on.
            description.vectorised =
                !memos::carries_any(cx, id) && add(cx, &clock, &description.registers).is_some();
            cx.planner.plan.loops.push(description);
        }
    }
}

fn add(cx: &mut Lowerer, clock: &Clock, windows: &[(NodeId, usize)]) -> Option<()> {
    let (header, step) = clock.step.as_ref()?;
    let windows = windows.iter().copied().collect();
    let Derived {
        mut kernel,
        held,
        requests,
    } = kernel::derive(cx.planner, step, &clock.schedule, &windows)?;
    let lower = |request| function(cx.planner, cx.dispatch, request, clock.base?);
    let routines: Vec<Routine> = requests.iter().map(lower).collect::<Option<_>>()?;
    for (request, routine) in requests.iter().zip(routines) {
        kernel.functions.push(Function {
            routine: cx.planner.plan.routines.push(routine).0,
            domain: request.domain.iter().map(|one| !one.is_fault()).collect(),
            is_harmless: request.is_harmless,
        });
    }
    let registers = (held.into_iter()).map(|(delay, age)| clock.registers[&delay].window[age]);
    let state = clock.now.var().into_iter().chain(registers).collect();
    let kernels = &mut cx.planner.plan.image.kernels;
    cx.code.routine.blocks[*header].kernel = Some((kernels.len(), state));
    kernels.push(kernel);
    Some(())
}

/// The routine for a request, unless it would read a stream at the time that it is given, which is
/// no real time. `base` is that of the loop, whose own code makes the same demands.
fn function(
    planner: &mut Planner,
    dispatch: Dispatch,
    request: &Request,
    base: Base,
) -> Option<Routine> {
    let mut cx = Lowerer::new(planner, dispatch, "tabulated".into(), None);
    cx.code.parameter(Passed::Word);
    let byte = cx.code.parameter(Passed::Word);
    let time = Time::on(clocks::jumping(&mut cx, byte, base, Some(ROOT))).plus(request.offset);
    if let Some(source) = request.source {
        let sound = |value: &Value| match value.is_fault() {
            true => Value::NIL,
            false => value.clone(),
        };
        let domain = cx.constant(Value::list(request.domain.iter().map(sound)));
        let position = cx.code.assign(Action::Step(byte, 1));
        let value = cx.apply(Op::Nth, vec![domain, position], source);
        cx.known.add_value(cx.key(source, time), value);
    }
    cx.deliver(request.node, time, Sink::Return);
    clocks::fill_gaps(&mut cx);
    kernels::add_to_loops(&mut cx);
    let mut routine = cx.code.routine;
    tidy::simplify(RoutineId(u32::MAX), &mut routine);
    let uses_time = |inst: &Inst| match *inst {
        Inst::Set(_, Action::Read { cell, .. }) => planner.warehouse.cells[cell as usize].timed,
        Inst::Set(_, Action::Thunk { .. } | Action::Enter { .. }) => true,
        _ => false,
    };
    let is_sound = !routine.insts().any(uses_time);
    is_sound.then_some(routine)
}
