//! Demands that work backward through a recurrence, in bounded stack.
//!
//! A value of `n = 0 fby if p then n + 1 else n fi` needs the one before unless `p` is `error`, so
//! only the demand itself can tell how far back it goes. When it has gone deep, it is suspended,
//! the deepest time is computed first, and the demand is made again. Meanwhile `speculation` comes
//! forward to meet it, which is much faster and nearly always right.

use std::cell::Cell as Shared;

use super::{At, Engine, Frame, speculation};
use crate::image::{Cell, CellId, Order};
use crate::value::{Value, tag};

const DEEPEST: usize = 512;
/// How many steps forward are tried for each step that the demand has gone back.
const STEPS_FORWARD: usize = 512;

pub struct Descent {
    /// The frame in which a demand is working backward, and how deep it is.
    current: Shared<Option<(Frame, usize)>>,
    /// The demand at which it was suspended.
    too_deep: Shared<Option<(CellId, i64)>>,
    deepest: usize,
    steps_forward: usize,
}

impl Descent {
    pub fn new(shrunk: bool) -> Descent {
        let (deepest, steps_forward) = match shrunk {
            true => (2, 1),
            false => (DEEPEST, STEPS_FORWARD),
        };
        Descent {
            current: None.into(),
            too_deep: None.into(),
            deepest,
            steps_forward,
        }
    }
}

/// Runs `work` as a descent in `frame`, or with none, as something that cannot be suspended.
pub fn within(engine: &Engine, frame: Option<Frame>, work: impl FnOnce() -> Value) -> Value {
    let outer = engine
        .descent
        .current
        .replace(frame.map(|frame| (frame, 0)));
    let was_provisional = engine.is_provisional.replace(frame.is_some());
    let value = work();
    engine.is_provisional.set(was_provisional);
    engine.descent.current.set(outer);
    value
}

/// The value of a recurrence whose routine can be suspended.
#[inline(never)]
pub(super) fn descend(engine: &Engine, id: CellId, cell: &Cell, at: At) -> Value {
    let (state, kept) = (&engine.descent, engine.stream(cell, &at).get(at.time));
    if kept.is_present() {
        return kept;
    }
    match state.current.get().filter(|current| current.0 == at.frame) {
        None => within(engine, Some(at.frame), || deepest_first(engine, id, at)),
        // A value that is already being computed depends on itself, which `compute` reports.
        Some((_, depth)) if depth == state.deepest && kept.tag() == tag::EMPTY => {
            state.too_deep.set(Some((id, at.time)));
            Value::SUSPENDED
        }
        Some((frame, depth)) => {
            state.current.set(Some((frame, depth + 1)));
            let value = engine.compute(id, cell, at);
            state.current.set(Some((frame, depth)));
            value
        }
    }
}

fn deepest_first(engine: &Engine, id: CellId, at: At) -> Value {
    let state = &engine.descent;
    // The demands that wait for a deeper one. Each stays claimed, so that a cycle is noticed.
    let (mut waiting, mut demand): (Vec<(CellId, i64)>, _) = (Vec::new(), (id, at.time));
    let mark = |(id, time), mark| engine.stream(engine.cell(id), &at).set(time, mark);
    loop {
        let ((id, time), cell) = (demand, engine.cell(demand.0));
        let value = engine.compute(id, cell, At { time, ..at });
        match (value.is_present(), state.too_deep.take()) {
            (false, Some(deeper)) => {
                mark(demand, Value::PENDING);
                waiting.push(std::mem::replace(&mut demand, deeper));
                if engine.cell(deeper.0).order == Order::Speculative {
                    let steps = state.deepest * state.steps_forward;
                    let backlog = state.deepest * waiting.len();
                    speculation::approach(engine, deeper.0, at.frame, deeper.1, steps, backlog);
                }
            }
            // A read would have blocked.
            (false, None) => {
                waiting.into_iter().for_each(|one| mark(one, Value::EMPTY));
                return value;
            }
            (true, _) => {
                let Some(outer) = waiting.pop() else {
                    return value;
                };
                mark(outer, Value::EMPTY);
                demand = outer;
            }
        }
    }
}
