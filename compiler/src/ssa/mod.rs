//! The typed form, between the plan and Cranelift. See `docs/code-generation.md`.
//!
//! Each routine of the plan becomes a general step, which keeps boxed values in the frame and has
//! the runtime apply each operator, and up to two fast steps on unboxed values: one takes unknown
//! numbers to be small integers, and the other lets them be reals too. Where a guard of theirs
//! fails they box what is live and go on at the same instruction of the general step, which tries
//! to hand back at the top of each loop. A loop over lines or rows may have optimistic steps too.
//! Guards, types and reference counts are all explicit, so that emission decides nothing but where
//! values lie.

mod build;
mod counts;
mod frame;
mod fuse;
mod graph;
pub mod ir;
mod optimistic;
mod pieces;
mod print;
mod range;
mod reals;
mod records;
mod rotate;
mod shelter;
mod simplify;
mod slices;
mod specialise;
mod stash;
mod tags;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod thread;
mod verify;
mod windows;

use std::fmt::Write;

use crate::arena::{Id, Set};
use crate::plan::ir::{self as plan};
use crate::plan::{Liveness, Plan};
use build::Blueprint;
use frame::Frame;
pub use graph::{find_leader, same_values};
use ir::{Entry, Opcode, Point, Slot, Step, Type};
pub use range::Range;
use simplify::simplify;
use specialise::{Generic, Outlook};
pub use tags::Tags;
use verify::Phase;

/// The most slots that the escapes of a frameless step may fill.
pub const FRAMELESS_SLOTS: usize = 32;

struct Thresholds {
    /// How many variables a fast step holds outside the frame at any point.
    in_registers: usize,
    stashing: stash::Thresholds,
    /// How many instructions go in a piece of a fast step, and of a general one, whose code is shorter.
    pieces: [usize; 2],
}

impl Thresholds {
    fn of(plan: &Plan) -> Thresholds {
        let (in_registers, saves_in_step, saves_of_value, pieces) =
            match plan.image.defaults.shrink_thresholds {
                true => (4, 0, 2, [40, 100]),
                false => (40, 600, 8, [1000, 4000]),
            };
        Thresholds {
            in_registers,
            pieces,
            stashing: stash::Thresholds {
                saves_in_step,
                saves_of_value,
            },
        }
    }
}

pub struct FastStep {
    pub step: Step,
    /// What is compiled in its place, if it is long.
    pub pieces: Vec<Step>,
    /// The optimistic steps that are offered each entry before it, with the type of their numbers.
    pub optimistic: Vec<(Type, Step)>,
}

pub struct Routine {
    /// The step for integers, if any, comes first.
    pub fast: Vec<FastStep>,
    /// A function's step for integers, if it can take calls without a frame. It is then a native
    /// function by itself, which keeps deep recursion within the processor's caches.
    pub frameless: Option<Step>,
    pub general: Step,
    pub general_pieces: Vec<Step>,
    /// Returns and makes tail calls for the general step.
    pub boundary: Step,
    /// How many values the shared frame holds.
    pub slots: usize,
    /// The first of its slots in which values pass to a piece of a step.
    pub transit: Slot,
}

impl Routine {
    /// The steps that run in the routine's own function, in the order in which they are offered
    /// an entry.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.fast
            .iter()
            .map(|fast| &fast.step)
            .chain([&self.boundary])
    }

    /// The steps that may escape to the general one.
    fn escaping(&self) -> impl Iterator<Item = &Step> {
        let optimistic = self
            .fast
            .iter()
            .flat_map(|fast| &fast.optimistic)
            .map(|twin| &twin.1);
        self.steps().chain(&self.frameless).chain(optimistic)
    }
}

/// Verifies what a pass has made, in a debug build.
fn check(step: &Step, pass: &str, phase: Phase) -> Result<(), String> {
    match cfg!(debug_assertions) {
        true => {
            verify::verify(step, phase).map_err(|broken| format!("after {pass}: {broken}\n{step}"))
        }
        false => Ok(()),
    }
}

fn run(step: &mut Step, passes: &[Pass]) -> Result<(), String> {
    passes.iter().try_for_each(|&(name, pass, phase)| {
        pass(step);
        check(step, name, phase)
    })
}

/// A pass, with its name and the rules that hold after it.
type Pass<'a> = (&'a str, &'a dyn Fn(&mut Step), Phase);

/// Moves the entry for calls to a step of its own, if the function makes calls and what they reach
/// has no use for the frame.
fn split_off_calls(source: &Blueprint, step: &mut Step) -> Option<Step> {
    if !source.routine.is_function || source.frame.result.index() >= FRAMELESS_SLOTS {
        return None;
    }
    let mut frameless = step.clone();
    frameless.entries.retain(|entry| entry.0 == Entry::Call);
    simplify(&mut frameless);
    let recurs = (frameless.insts()).any(|inst| matches!(inst.opcode, Opcode::Invoke(_)));
    if !recurs || frameless.insts().any(|inst| inst.opcode.uses_frame()) {
        return None;
    }
    step.entries.retain(|entry| entry.0 != Entry::Call);
    Some(frameless)
}

/// The fast steps, and the frameless one.
fn fast_steps(source: &Blueprint) -> Result<(Vec<FastStep>, Option<Step>), String> {
    use Phase::*;
    let stash = |step: &mut Step| stash::stash_values(step, Thresholds::of(source.plan).stashing);
    let fuse = |step: &mut Step| fuse::fuse(step, &source.plan.constants);
    let shaping: [Pass; _] = [
        ("building", &simplify, Built),
        ("windows", &windows::slide_windows, Built),
        ("simplifying", &simplify, Built),
        ("threading", &thread::thread_jumps, Built),
        ("rotation", &rotate::rotate_loops, Built),
        ("simplifying", &simplify, Built),
    ];
    let finishing: [Pass; _] = [
        ("specialising", &simplify, Typed),
        ("fusing", &fuse, Specialised),
        ("records", &records::check_records_once, Specialised),
        ("sheltering", &shelter::shelter_reals, Specialised),
        ("reals", &reals::defer_checks, Specialised),
        ("slices", &slices::own_slices, SlicesOwned),
        ("counting", &counts::count_references, Counted),
    ];
    let (mut generic, mut steps, mut frameless) = (build::fast_step(source), Vec::new(), None);
    run(&mut generic, &shaping)?;
    let generic = Generic::new(&generic, &source.plan.constants);
    let finish = |mut step: Step| {
        run(&mut step, &finishing)?;
        run(&mut step, &[("stashing", &stash, Counted)])?;
        Ok::<_, String>(step)
    };
    for numbers in [Type::Int, Type::Number] {
        let outlook = Outlook {
            numbers,
            is_optimistic: false,
        };
        let mut specialised = specialise::specialise(&generic, outlook);
        if numbers == Type::Int {
            frameless = split_off_calls(source, &mut specialised.step);
            frameless
                .iter_mut()
                .try_for_each(|step| run(step, &finishing))?;
        }
        let twins = optimistic::steps(source, &generic, numbers).into_iter();
        let optimistic = twins
            .map(|(numbers, step)| Ok((numbers, finish(step)?)))
            .collect::<Result<_, String>>()?;
        steps.push(FastStep {
            step: finish(specialised.step)?,
            pieces: Vec::new(),
            optimistic,
        });
        if !specialised.has_guessed {
            break;
        }
    }
    Ok((steps, frameless))
}

fn counted(mut step: Step) -> Result<Step, String> {
    simplify(&mut step);
    run(
        &mut step,
        &[("counting", &counts::count_references, Phase::Counted)],
    )?;
    Ok(step)
}

pub fn translate(plan: &Plan, routine: &plan::Routine) -> Result<Routine, String> {
    let liveness = Liveness::of(routine);
    let source = Blueprint {
        plan,
        routine,
        frame: Frame::of(routine, &liveness, Thresholds::of(plan).in_registers),
        liveness,
    };
    let blame = |broken: String| format!("{}: {broken}", routine.name);
    let headers = routine.blocks.iter().filter(|block| block.1.is_header);
    let mut points: Set<Point> = headers.map(|(id, _)| Point(id, 0)).collect();
    let (fast, frameless) = match routine.runs_once && points.is_empty() {
        true => Default::default(),
        false => fast_steps(&source).map_err(blame)?,
    };
    let mut translated = Routine {
        boundary: counted(build::boundary_step(&source, fast.is_empty())).map_err(blame)?,
        fast,
        frameless,
        general: Step::default(),
        general_pieces: Vec::new(),
        slots: source.frame.result.index() + 1,
        transit: Slot::new(source.frame.result.index() + 1),
    };
    let insts = translated.escaping().flat_map(Step::insts);
    points.extend(insts.filter_map(|inst| inst.escape.as_ref()?.point));
    translated.general = counted(build::general_step(&source, &points)).map_err(blame)?;
    verify::verify_entries(&translated).map_err(blame)?;
    cut_long_steps(&source, &mut translated).map_err(blame)?;
    Ok(translated)
}

/// A function's fast steps stay whole, since each piece would add to the depth of its recursion.
fn cut_long_steps(source: &Blueprint, routine: &mut Routine) -> Result<(), String> {
    let [of_fast, of_general] = Thresholds::of(source.plan).pieces;
    let mut transit = pieces::Transit {
        first: routine.transit,
        count: 0,
    };
    routine.general_pieces = pieces::cut(&routine.general, of_general, &mut transit);
    if !source.routine.is_function {
        for fast in &mut routine.fast {
            fast.pieces = pieces::cut(&fast.step, of_fast, &mut transit);
        }
    }
    routine.slots += transit.count;
    let fast = routine.fast.iter().flat_map(|fast| &fast.pieces);
    (fast.chain(&routine.general_pieces))
        .try_for_each(|piece| check(piece, "cutting", Phase::Typed))
}

fn show_step(out: &mut String, title: String, step: &Step, pieces: &[Step]) {
    if pieces.is_empty() {
        let _ = write!(out, "\n{title}\n{step}");
    }
    for (number, piece) in (1..).zip(pieces) {
        let _ = write!(out, "\n{title}, piece {number}\n{piece}");
    }
}

pub fn show(plan: &Plan) -> Result<String, String> {
    let mut out = String::new();
    for (id, value) in plan.constants.all().iter() {
        let _ = writeln!(out, "{id:?} = {value:?}");
    }
    for (id, planned) in plan.routines.iter() {
        let (routine, name) = (translate(plan, planned)?, planned.name.trim_end());
        if let Some(step) = &routine.frameless {
            let _ = write!(out, "\n{id:?} {name}, frameless step\n{step}");
        }
        for (fast, numbers) in routine.fast.iter().zip(["", " for mixed numbers"]) {
            let title = format!("{id:?} {name}, fast step{numbers}");
            show_step(&mut out, title, &fast.step, &fast.pieces);
            for (numbers, step) in &fast.optimistic {
                let _ = write!(
                    out,
                    "\n{id:?} {name}, optimistic step for {numbers:?}\n{step}"
                );
            }
        }
        let title = format!("{id:?} {name}, general step");
        show_step(&mut out, title, &routine.general, &routine.general_pieces);
        let _ = write!(out, "\n{id:?} {name}, boundary\n{}", routine.boundary);
    }
    Ok(out)
}
