//! Runs recurrences and searches ahead of their demand, on a budget.
//!
//! State that is demanded late would keep all the input until then. When the warehouse holds much,
//! the state is moved on instead, though it may never be wanted and its step may never end. A step
//! pays fuel for each call, each turn of a loop and each 64 bytes that it works through. It reads
//! no new input and shows nothing. If it cannot finish on those terms, it is suspended and leaves
//! no trace but values that are right, so the result is that of plain laziness.

use std::cell::Cell as Shared;
use std::ops::Range;

use super::{At, Engine, Frame};
use crate::image::{Cell, CellId, Evaluator, Image, Order, ROOT};
use crate::ops::{Cost, Op, Takes};
use crate::value::{Value, tag};

/// The fuel that an average step may use. Costlier state waits for its demand.
const FUEL_PER_STEP: i64 = 1024;
/// One step may use this much, or as much as there are values waiting for it.
const LONGEST_STEP: i64 = 1 << 14;
/// The stack that a call is taken to need, which bounds the fuel of one step.
const STACK_PER_CALL: usize = 8192;
const BYTES_PER_FUEL: usize = 64;
/// How many values the warehouse holds before anything runs ahead.
const LEAST_BACKLOG: usize = 4096;
/// A search that has moved on lets the state that is taken at its end move on, and so on.
const MOST_ROUNDS: usize = 4;

struct Candidate {
    id: CellId,
    /// For a constant that has run out of fuel, the backlog at which it is worth another try.
    next_backlog: Shared<usize>,
}

pub struct Speculation {
    is_active: Shared<bool>,
    /// The recurrences, searches and constants of the whole program that may run ahead.
    cells: Vec<Candidate>,
    least_backlog: usize,
    /// The backlog at which to try next. It doubles after a failure, so failures cost little.
    next_backlog: Shared<usize>,
}

impl Speculation {
    pub fn new(image: &Image, shrunk: bool) -> Speculation {
        let may_run_ahead = |&id: &CellId| {
            let cell = &image.cells[id as usize];
            let holds_back = !cell.stream || cell.order != Order::AsDemanded;
            cell.restartable && cell.scope == ROOT && holds_back
        };
        let least_backlog = if shrunk { 1 } else { LEAST_BACKLOG };
        Speculation {
            is_active: false.into(),
            cells: (0..image.cells.len() as CellId)
                .filter(may_run_ahead)
                .map(|id| Candidate {
                    id,
                    next_backlog: 0.into(),
                })
                .collect(),
            least_backlog,
            next_backlog: least_backlog.into(),
        }
    }

    #[inline(always)]
    pub fn is_active(&self) -> bool {
        self.is_active.get()
    }
}

struct Budget {
    total: i64,
    per_step: i64,
}

impl Budget {
    /// For `steps` steps, while `backlog` values wait.
    fn new(engine: &Engine, steps: usize, backlog: usize) -> Budget {
        let calls_that_fit = (engine.stack.room() / STACK_PER_CALL) as i64;
        let per_step = LONGEST_STEP.max(backlog as i64).min(calls_that_fit);
        Budget {
            total: per_step + steps as i64 * FUEL_PER_STEP,
            per_step,
        }
    }
}

fn speculating<T>(engine: &Engine, work: impl FnOnce() -> T) -> T {
    let place = (engine.ops.last_input.get(), engine.ops.last_read.get());
    let furthest = engine.ops.furthest_read.get();
    let was_provisional = engine.is_provisional.replace(true);
    engine.speculation.is_active.set(true);
    let result = work();
    engine.speculation.is_active.set(false);
    engine.is_provisional.set(was_provisional);
    engine.fuel.set(i64::MAX);
    engine.ops.last_input.set(place.0);
    engine.ops.last_read.set(place.1);
    engine.ops.furthest_read.set(furthest);
    result
}

/// A demand from a step that is running ahead. Only a restartable cell is computed for it.
pub(super) fn fetch(engine: &Engine, id: CellId, cell: &Cell, at: At) -> Value {
    let kept = match cell.evaluator {
        Evaluator::Input { index, .. } => {
            engine.ops.note_read(index as usize, at.time);
            engine.inputs.borrow().get(index as usize, at.time)
        }
        _ if cell.stream => Some(engine.stream(cell, &at).get(at.time)),
        _ => Some(at.frame.single(cell.slot).get()),
    };
    if let Some(kept) = kept.filter(Value::is_present) {
        return kept;
    }
    engine.fuel.update(|fuel| fuel - 1);
    match cell.order {
        _ if !cell.restartable || engine.fuel.get() < 0 => Value::SUSPENDED,
        Order::Forward => engine.fill_forward(id, cell, at),
        _ => engine.compute(id, cell, at),
    }
}

/// Takes a recurrence past the times that nothing else can want, with its state in a register.
/// Gives the first time that it then lacks.
fn catch_up(
    engine: &Engine,
    id: CellId,
    frame: Frame,
    times: Range<i64>,
    budget: &mut Budget,
) -> i64 {
    let cell = engine.cell(id);
    let stream = frame.stream(engine.scope(cell.scope), cell.slot);
    let mut reached = times.start - 1;
    let Some(routine) = cell.catch_up.filter(|_| stream.times().contains(&reached)) else {
        return times.start;
    };
    let last = (stream.first_taken(times) - 1).min(engine.first_asked(id));
    // A stride must fit in the fuel of one step, and is lost if it does not.
    let mut stride = 4;
    while stride > 1 && reached < last && budget.total > 0 && stream.get(reached).is_present() {
        let time = last.min(reached + stride);
        stream.progress.set(reached);
        engine.fuel.set(budget.per_step);
        let value = engine.call_native(routine, frame, time);
        let spent = 1 + budget.per_step - engine.fuel.get();
        budget.total -= spent;
        if !value.is_present() {
            stride = (time - reached) / 2;
            continue;
        }
        stream.skip_to(time, value);
        stride = if spent < budget.per_step / 4 {
            last.min(2 * stride)
        } else {
            stride
        };
        reached = time;
    }
    stream.progress.set(0);
    reached + 1
}

/// Computes a cell's values at these times, in order, until one cannot be. Says if that moved it.
fn step_through(
    engine: &Engine,
    id: CellId,
    frame: Frame,
    times: Range<i64>,
    budget: &mut Budget,
) -> bool {
    let cell = engine.cell(id);
    let Evaluator::Native(routine) = cell.evaluator else {
        return false;
    };
    let stream = frame.stream(engine.scope(cell.scope), cell.slot);
    let started_at = stream.progress.get();
    let mut time = catch_up(engine, id, frame, times.clone(), budget);
    while time < times.end && budget.total > 0 {
        if stream.is_full_at(time, engine.crowded) {
            engine.retire(frame);
        }
        match stream.tag_at(time) {
            // A step may have filled later times, by looking ahead, and let this one retire.
            _ if time < stream.filled.get() => {}
            tag::PENDING => break,
            tag::EMPTY => {
                let searched = stream.progress.get();
                engine.fuel.set(budget.per_step);
                let value = engine.call_native(routine, frame, time);
                budget.total -= 1 + budget.per_step - engine.fuel.get();
                if value.is_present() {
                    stream.set(time, value);
                } else if engine.fuel.get() < 0 && stream.progress.get() > searched {
                    // A search keeps what it has done, and goes on with fresh fuel.
                    continue;
                } else {
                    break;
                }
            }
            _ => {}
        }
        time += 1;
        if cell.order == Order::Forward {
            stream.filled.update(|filled| filled.max(time));
        }
    }
    time > times.start || stream.progress.get() > started_at
}

/// Moves on whatever holds values back, if the warehouse of the whole program has grown large.
/// `backlog` is how many it holds, now that all that can has retired.
#[inline]
pub(super) fn relieve(engine: &Engine, backlog: usize) {
    let state = &engine.speculation;
    if backlog >= state.next_backlog.get() && !state.cells.is_empty() && !state.is_active() {
        speculating(engine, || run_all_ahead(engine, backlog));
    }
}

fn run_ahead(engine: &Engine, candidate: &Candidate, mut budget: Budget, backlog: usize) -> bool {
    let (id, root) = (candidate.id, engine.root);
    let cell = engine.cell(id);
    if !cell.stream {
        if root.single(cell.slot).is_present() || backlog < candidate.next_backlog.get() {
            return false;
        }
        engine.fuel.set(budget.per_step);
        let is_found = engine.demand(id, root, 0).is_present();
        if engine.fuel.get() < 0 {
            candidate.next_backlog.set(2 * backlog);
        }
        return is_found;
    }
    let mut times = engine.times_to_compute(id, root);
    times.end = times
        .end
        .min(times.start.saturating_add(2 * backlog as i64));
    step_through(engine, id, root, times, &mut budget)
}

#[inline(never)]
fn run_all_ahead(engine: &Engine, backlog: usize) {
    let (state, mut left) = (&engine.speculation, backlog);
    for _ in 0..MOST_ROUNDS {
        let mut has_moved = false;
        for candidate in &state.cells {
            has_moved |= run_ahead(
                engine,
                candidate,
                Budget::new(engine, backlog, backlog),
                backlog,
            );
            left = engine.retire(engine.root);
        }
        if !has_moved || left < state.least_backlog {
            break;
        }
    }
    state.next_backlog.set(state.least_backlog.max(2 * left));
}

/// Moves one cell forward by up to `steps`, toward a demand for `wanted` that is working backward
/// and has passed `backlog` times.
pub(super) fn approach(
    engine: &Engine,
    id: CellId,
    frame: Frame,
    wanted: i64,
    steps: usize,
    backlog: usize,
) {
    engine.retire(frame);
    let start = engine.times_to_compute(id, frame).start;
    let times = start..wanted.min(start.saturating_add(steps as i64));
    let mut budget = Budget::new(engine, steps, backlog);
    speculating(engine, || {
        step_through(engine, id, frame, times, &mut budget)
    });
}

/// The bytes of a number or a string.
fn bytes(value: &Value) -> usize {
    let big = value.as_big().map(|big| 8 * big.as_sign_words().1.len());
    (value.as_string().map(<[u8]>::len).or(big)).unwrap_or(0)
}

/// Whether a value is too large to be copied on the chance that the copy is wanted.
pub fn is_bulky(value: &Value) -> bool {
    let items = match value.as_list() {
        Some(items) => items.len(),
        None if value.is_table() => value.table_length(),
        None => 0,
    };
    bytes(value) + size_of::<Value>() * items > 4096
}

/// The size of the values written out, in bytes, or any number above `limit` if it is more.
fn weight(values: &[&Value], opens_tables: bool, limit: usize) -> usize {
    let (mut total, mut waiting): (usize, Vec<Value>) = (0, Vec::new());
    waiting.extend(values.iter().copied().cloned());
    while let Some(value) = waiting.pop().filter(|_| total <= limit) {
        total += size_of::<Value>() + bytes(&value);
        if let Some((head, tail)) = value.as_cons() {
            waiting.extend([tail.clone(), head.clone()]);
        } else if value.is_table() && opens_tables {
            total += size_of::<Value>() * value.table_length();
            if total <= limit {
                waiting.extend(value.table_pairs().into_iter().flatten());
            }
        }
    }
    total
}

/// Takes the fuel for an operator whose work is not proved small, before it runs.
#[inline]
pub fn charge(engine: &Engine, op: Op, operands: [&Value; 3]) {
    if !engine.speculation.is_active() {
        return;
    }
    let (description, operands) = (op.describe(), &operands[..op.arity()]);
    let limit = engine.fuel.get().max(0) as usize * BYTES_PER_FUEL;
    // An operator that takes a table and is light only looks one key up.
    let opens_tables = description.cost > Cost::Light || description.takes[0] != Takes::Table;
    let mut work = weight(operands, opens_tables, limit);
    for count in operands
        .iter()
        .skip(1)
        .filter(|_| description.cost == Cost::Explosive)
    {
        let times = match count.as_int() {
            Some(times) => times.unsigned_abs() as usize,
            None => usize::from(count.as_big().is_some()) * usize::MAX,
        };
        work = work.saturating_mul(times.max(1));
    }
    if let Some(repeated) = op.repeats() {
        work = work.saturating_mul(bytes(operands[repeated]).max(1));
    }
    let fuel = (work / BYTES_PER_FUEL).min(limit + 1) as i64;
    engine.fuel.update(|left| left - fuel);
}
