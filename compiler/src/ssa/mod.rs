//! The typed form, between the plan and Cranelift. See `docs/code-generation.md`.
//!
//! Each routine of the plan becomes a general step, which keeps boxed values in the frame and has
//! the runtime apply each operator, and up to two fast steps on unboxed values: one takes unknown
//! numbers to be small integers, and the other lets them be reals too. Where a guard of theirs
//! fails they box what is live and go on at the same instruction of the general step, which tries
//! to hand back at the top of each loop. Guards, types and reference counts are all explicit, so
//! that emission decides nothing but where values lie.

mod build;
mod counts;
mod frame;
mod graph;
pub mod ir;
mod print;
mod range;
mod reals;
mod rotate;
mod simplify;
mod slices;
mod specialise;
mod stash;
mod tags;
#[cfg(test)]
mod testing;
mod thread;
mod verify;
mod windows;

use std::fmt::Write;

use crate::arena::{Id, Set};
use crate::plan::ir::{self as plan};
use crate::plan::{Liveness, Plan};
use build::Source;
use frame::Frame;
pub use graph::same_values;
use ir::{Point, Step, Type};
pub use range::Range;
use simplify::simplify;
pub use tags::Tags;
use verify::Stage;

struct Thresholds {
    /// How many variables a fast step holds outside the frame at any point.
    in_registers: usize,
    stashing: stash::Thresholds,
}

impl Thresholds {
    fn of(plan: &Plan) -> Thresholds {
        let (in_registers, saves_in_step, saves_of_value) =
            match plan.image.defaults.shrink_thresholds {
                true => (4, 0, 2),
                false => (24, 600, 8),
            };
        Thresholds {
            in_registers,
            stashing: stash::Thresholds {
                saves_in_step,
                saves_of_value,
            },
        }
    }
}

pub struct Routine {
    /// The step for integers, if any, comes first.
    pub fast: Vec<Step>,
    pub general: Step,
    /// Returns and makes tail calls for the general step.
    pub boundary: Step,
    /// How many values the shared frame holds.
    pub slots: usize,
}

impl Routine {
    /// The steps that run in the routine's own function, in the order in which they are offered
    /// an entry.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.fast.iter().chain([&self.boundary])
    }
}

/// Verifies what a pass has made, in a debug build.
fn check(step: &Step, pass: &str, stage: Stage) -> Result<(), String> {
    match cfg!(debug_assertions) {
        true => {
            verify::verify(step, stage).map_err(|broken| format!("after {pass}: {broken}\n{step}"))
        }
        false => Ok(()),
    }
}

fn run(step: &mut Step, passes: &[Pass]) -> Result<(), String> {
    passes.iter().try_for_each(|&(name, pass, stage)| {
        pass(step);
        check(step, name, stage)
    })
}

/// A pass, with its name and the rules that hold after it.
type Pass<'a> = (&'a str, &'a dyn Fn(&mut Step), Stage);

fn fast_steps(source: &Source) -> Result<Vec<Step>, String> {
    use Stage::*;
    let stash = |step: &mut Step| stash::stash_values(step, Thresholds::of(source.plan).stashing);
    let shaping: [Pass; _] = [
        ("building", &simplify, Built),
        ("windows", &windows::slide_windows, Built),
        ("simplifying", &simplify, Built),
        ("threading", &thread::thread_jumps, Built),
        ("rotation", &rotate::rotate_loops, Built),
        ("simplifying", &simplify, Built),
    ];
    let finishing: [Pass; _] = [
        ("specialising", &simplify, Specialised),
        ("reals", &reals::defer_checks, Specialised),
        ("slices", &slices::own_slices, SlicesOwned),
        ("counting", &counts::count_references, Counted),
        ("stashing", &stash, Counted),
    ];
    let (mut generic, mut steps) = (build::fast_step(source), Vec::new());
    run(&mut generic, &shaping)?;
    for guess in [Type::Int, Type::Number] {
        let mut specialised = specialise::specialise(&generic, &source.plan.constants, guess);
        run(&mut specialised.step, &finishing)?;
        steps.push(specialised.step);
        if !specialised.has_guessed {
            break;
        }
    }
    Ok(steps)
}

fn counted(mut step: Step) -> Result<Step, String> {
    simplify(&mut step);
    run(
        &mut step,
        &[("counting", &counts::count_references, Stage::Counted)],
    )?;
    Ok(step)
}

pub fn translate(plan: &Plan, routine: &plan::Routine) -> Result<Routine, String> {
    let liveness = Liveness::of(routine);
    let source = Source {
        plan,
        routine,
        frame: Frame::of(routine, &liveness, Thresholds::of(plan).in_registers),
        liveness,
    };
    let blame = |broken: String| format!("{}: {broken}", routine.name);
    let headers = routine.blocks.iter().filter(|block| block.1.is_header);
    let mut points: Set<Point> = headers.map(|(id, _)| Point(id, 0)).collect();
    let fast = match routine.runs_once && points.is_empty() {
        true => Vec::new(),
        false => fast_steps(&source).map_err(blame)?,
    };
    let boundary = counted(build::boundary_step(&source, fast.is_empty())).map_err(blame)?;
    let insts = fast.iter().chain([&boundary]).flat_map(Step::insts);
    points.extend(insts.filter_map(|inst| inst.escape.as_ref()?.point));
    let translated = Routine {
        general: counted(build::general_step(&source, &points)).map_err(blame)?,
        fast,
        boundary,
        slots: source.frame.result.index() + 1,
    };
    verify::verify_entries(&translated).map_err(blame)?;
    Ok(translated)
}

pub fn show(plan: &Plan) -> Result<String, String> {
    let mut out = String::new();
    for (id, value) in plan.constants.all().iter() {
        let _ = writeln!(out, "{id:?} = {value:?}");
    }
    for (id, planned) in plan.routines.iter() {
        let (routine, name) = (translate(plan, planned)?, planned.name.trim_end());
        for (step, title) in routine
            .fast
            .iter()
            .zip(["fast step", "step for mixed numbers"])
        {
            let _ = write!(out, "\n{id:?} {name}, {title}\n{step}");
        }
        let _ = write!(out, "\n{id:?} {name}, general step\n{}", routine.general);
        let _ = write!(out, "\n{id:?} {name}, boundary\n{}", routine.boundary);
    }
    Ok(out)
}
