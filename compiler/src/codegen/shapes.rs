//! Chooses how each variable is held in a fast step, supposing that nothing unlikely happens:
//! no overflow, no `eod`, no `error`, and a number wherever one is wanted.

use std::collections::{BTreeSet, VecDeque};

use pellucid_runtime::abi::Passing;
use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{LAST_TIME, Op, Takes, Yields};
use pellucid_runtime::value::{LONGEST_TEXT, tag};

use super::bounds::Bounds;
use crate::arena::Arena;
use crate::net::ConstantId;
use crate::plan::Plan;
use crate::plan::ir::{Action, BlockId, ENTRY, Exit, Inst, Operand, Passed, Routine, Test, Var};

/// The bound of a counter. A value starts within half of it and each addition moves it by at most
/// [`SMALL_STEP`], so it would take years to get there, and such additions need no check.
pub const COUNTER: i64 = 1 << 62;
const SMALL_STEP: i64 = 256;
/// A computed bound beyond this is given up, so that it is not mistaken for a counter's.
const LARGEST_BOUND: i128 = LAST_TIME as i128;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range(pub i64, pub i64);

impl Range {
    pub const ANY: Range = Range(i64::MIN, i64::MAX);
    const NATURAL: Range = Range(0, COUNTER);

    pub fn is_within(self, bound: i64) -> bool {
        self.0 >= -bound && self.1 <= bound
    }

    pub fn constant(self) -> Option<i64> {
        (self.0 == self.1).then_some(self.0)
    }

    fn spanning(ends: &[i128]) -> (Range, bool) {
        let (low, high) = ends
            .iter()
            .fold((i128::MAX, i128::MIN), |(low, high), &end| {
                (low.min(end), high.max(end))
            });
        let range = Range(
            if low < -LARGEST_BOUND {
                i64::MIN
            } else {
                low.min(LARGEST_BOUND) as i64
            },
            if high > LARGEST_BOUND {
                i64::MAX
            } else {
                high.max(-LARGEST_BOUND) as i64
            },
        );
        (range, low < i64::MIN.into() || high > i64::MAX.into())
    }

    /// The range of an operator's result, and whether it may overflow.
    pub fn after(op: Op, a: Range, b: Range) -> (Range, bool) {
        let ([a0, a1, b0, b1], counts) = (
            [a.0, a.1, b.0, b.1].map(i128::from),
            |n: Range, step: Range| n.is_within(COUNTER) && step.is_within(SMALL_STEP),
        );
        let (a_most, b_most) = (a1.max(-a0), b1.max(-b0));
        match op {
            Op::Subtract if counts(a, b) => Range::after(Op::Add, a, Range(-b.1, -b.0)),
            Op::Add if counts(a, b) || counts(b, a) => {
                let bounded = |end: i128| {
                    if end.abs() > LARGEST_BOUND {
                        COUNTER * end.signum() as i64
                    } else {
                        end as i64
                    }
                };
                (
                    Range(
                        bounded(a0 + b0).min(LAST_TIME),
                        bounded(a1 + b1).max(-LAST_TIME),
                    ),
                    false,
                )
            }
            Op::Add => Range::spanning(&[a0 + b0, a1 + b1]),
            Op::Subtract => Range::spanning(&[a0 - b1, a1 - b0]),
            Op::Multiply => Range::spanning(&[a0 * b0, a0 * b1, a1 * b0, a1 * b1]),
            Op::Div if b0 > 0 => Range::spanning(&[a0 / b0, a1 / b0, a0 / b1, a1 / b1]),
            Op::Div if a0 >= 0 && b0 >= 0 => Range::spanning(&[0, a1]),
            Op::Div => Range::spanning(&[-a_most, a_most]),
            Op::Mod => Range::spanning(&[a0.max(1 - b_most).min(0), a1.min(b_most - 1).max(0)]),
            Op::Abs => Range::spanning(&[0, a_most]),
            _ => (Range::ANY, true),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// No assignment has been seen.
    Never,
    Int(Range),
    Real,
    /// A tag, and the bits of an integer or a real.
    Number,
    Bool,
    Char,
    /// The number of one of the program's own words, such as this one.
    Word(ConstantId),
    /// Any tagged value, in the frame.
    Slot,
}

impl Shape {
    pub fn is_numeric(self) -> bool {
        matches!(self, Shape::Int(_) | Shape::Real | Shape::Number)
    }

    fn join(self, other: Shape) -> Shape {
        match (self, other) {
            (Shape::Never, shape)
            | (shape, Shape::Never)
            | (shape @ Shape::Word(_), Shape::Word(_)) => shape,
            (Shape::Int(a), Shape::Int(b)) => Shape::Int(Range(a.0.min(b.0), a.1.max(b.1))),
            (a, b) if a == b => a,
            (a, b) if a.is_numeric() && b.is_numeric() => Shape::Number,
            _ => Shape::Slot,
        }
    }

    pub fn of_constant(plan: &Plan, id: ConstantId) -> Shape {
        let value = &plan.constants.all()[id];
        match (value.tag(), value.as_int()) {
            (_, Some(n)) if i128::from(n).abs() <= LARGEST_BOUND => Shape::Int(Range(n, n)),
            (_, Some(n)) => Shape::Int(Range::spanning(&[n.into()]).0),
            (tag::REAL, _) => Shape::Real,
            (tag::BOOL, _) => Shape::Bool,
            (tag::CHAR, _) => Shape::Char,
            (tag::WORD, _) => Shape::Word(id),
            _ => Shape::Slot,
        }
    }
}

/// What the uses of a variable suggest that it holds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Hint {
    None,
    Boolean,
    Number,
}

/// Whether an instruction is only ever reached with `eod` or `error`, or makes one.
pub fn is_unlikely(plan: &Plan, inst: &Inst) -> bool {
    let is_eod = |operand: &Operand| match *operand {
        Operand::Constant(id) => plan.constants.all()[id].is_eod(),
        _ => false,
    };
    matches!(
        inst,
        Inst::Set(_, Action::Apply(Op::Fail | Op::Condition, ..))
    ) || inst.operands().iter().any(is_eod)
}

pub struct Shapes {
    pub of: Arena<Var, Shape>,
    /// What a number of unknown kind is taken to be.
    pub guess: Shape,
    /// Whether anything was guessed.
    pub guessed: bool,
}

/// What all the fast steps of a routine have in common.
pub struct Survey<'a> {
    pub plan: &'a Plan,
    pub routine: &'a Routine,
    likely: Vec<(Var, &'a Action, BlockId)>,
    pub bounds: Bounds,
    readers: Arena<Var, Vec<usize>>,
    hints: Arena<Var, Hint>,
    /// Variables that may hold no value at all.
    pub clearable: Arena<Var, bool>,
    /// Variables that may hold a slice of the input buffer.
    pub borrowing: Arena<Var, bool>,
}

impl<'a> Survey<'a> {
    pub fn of(plan: &'a Plan, routine: &'a Routine) -> Survey<'a> {
        let (readers, hints, no) = (
            routine.vars.table(Vec::new()),
            routine.vars.table(Hint::None),
            routine.vars.table(false),
        );
        let mut survey = Survey {
            plan,
            routine,
            likely: Vec::new(),
            bounds: Bounds::of(plan, routine),
            readers,
            hints,
            clearable: no.clone(),
            borrowing: no,
        };
        let mut reached = routine.blocks.table(false);
        let mut wanted = Vec::new();
        // A shared value's code returns to blocks before it, so one sweep would miss those.
        let mut waiting: BTreeSet<BlockId> = (routine.blocks.iter())
            .filter(|(id, block)| *id == ENTRY || block.is_header)
            .map(|(id, _)| id)
            .collect();
        while let Some(id) = waiting.pop_first() {
            if std::mem::replace(&mut reached[id], true) {
                continue;
            }
            let block = &routine.blocks[id];
            let insts = block
                .insts
                .iter()
                .take_while(|inst| !is_unlikely(plan, inst));
            insts
                .clone()
                .for_each(|inst| survey.note(id, inst, &mut wanted));
            let targets = match block.exit {
                _ if insts.count() < block.insts.len() => Vec::new(),
                Exit::Branch {
                    test: Test::True,
                    value,
                    yes,
                    no,
                } => {
                    wanted.push((value, Hint::Boolean));
                    vec![yes, no]
                }
                Exit::Branch {
                    test, value, no, ..
                } => {
                    wanted.extend((test == Test::NoSmallInteger).then_some((value, Hint::Number)));
                    vec![no]
                }
                ref exit => exit.targets(),
            };
            waiting.extend(targets);
        }
        survey.spread_hints(wanted);
        let seeds = |seed: &dyn Fn(&Action) -> bool| {
            survey
                .likely
                .iter()
                .filter(|set| seed(set.1))
                .map(|set| set.0)
                .collect()
        };
        let passes = |action: &Action| matches!(action, Action::Copy(_) | Action::Select { .. });
        let clearable = survey.spread(seeds(&|action| *action == Action::Nothing), passes);
        let has_lines = plan.mode.is_none_or(|mode| mode == InputMode::Lines);
        let reads_lines = |action: &Action| match action {
            Action::Read { cell, .. } => has_lines && plan.image.inputs.contains(cell),
            _ => false,
        };
        let lends = |action: &Action| match action {
            Action::Apply(op, ..) => {
                matches!(op.describe().yields, Yields::String | Yields::Anything)
            }
            _ => passes(action),
        };
        let borrowing = survey.spread(seeds(&reads_lines), lends);
        Survey {
            clearable,
            borrowing,
            ..survey
        }
    }

    fn note(&mut self, block: BlockId, inst: &'a Inst, wanted: &mut Vec<(Operand, Hint)>) {
        let Inst::Set(var, action) = inst else {
            return wanted.extend(if let Inst::EmitIf { test, .. } = inst {
                Some((*test, Hint::Boolean))
            } else {
                None
            });
        };
        inst.reads()
            .for_each(|read| self.readers[read].push(self.likely.len()));
        self.likely.push((*var, action, block));
        match *action {
            Action::Apply(op, ref operands, _) => {
                let hint = |takes: &Takes| match takes {
                    Takes::Number => Hint::Number,
                    Takes::Boolean => Hint::Boolean,
                    _ => Hint::None,
                };
                wanted.extend(
                    operands
                        .iter()
                        .copied()
                        .zip(op.describe().takes.iter().map(hint)),
                );
            }
            Action::Select { test, .. } => wanted.push((test, Hint::Boolean)),
            Action::Step(time, _) | Action::Read { time, .. } => wanted.push((time, Hint::Number)),
            _ => {}
        }
    }

    fn spread_hints(&mut self, mut wanted: Vec<(Operand, Hint)>) {
        let mut sources = self.routine.vars.table(Vec::new());
        for &(var, action, _) in &self.likely {
            match *action {
                Action::Copy(from) => sources[var].push(from),
                Action::Select { yes, no, .. } => sources[var].extend([yes, no]),
                _ => {}
            }
        }
        while let Some((operand, hint)) = wanted.pop() {
            if let Some(var) = operand.var().filter(|&var| self.hints[var] < hint) {
                self.hints[var] = hint;
                wanted.extend(sources[var].iter().map(|&source| (source, hint)));
            }
        }
    }

    /// The seeds, and the variables that they reach through actions that `pass` them on.
    fn spread(&self, mut seeds: Vec<Var>, pass: impl Fn(&Action) -> bool) -> Arena<Var, bool> {
        let mut marked = self.routine.vars.table(false);
        while let Some(var) = seeds.pop() {
            if !std::mem::replace(&mut marked[var], true) {
                seeds.extend(
                    self.readers[var]
                        .iter()
                        .map(|&set| self.likely[set])
                        .filter(|set| pass(set.1))
                        .map(|set| set.0),
                );
            }
        }
        marked
    }

    /// The shapes, with the variables that must `stay` in the frame.
    pub fn infer(&self, guess: Shape, stay: impl Fn(Var) -> bool) -> Shapes {
        let start = |var| if stay(var) { Shape::Slot } else { Shape::Never };
        let mut shapes = Shapes {
            of: self.routine.vars.ids().map(start).collect(),
            guess,
            guessed: false,
        };
        for &(var, passed) in &self.routine.parameters {
            let shape = match passed {
                Passed::Word => Shape::Int(Range::NATURAL),
                Passed::Value => self.unknown(var, &mut shapes),
                Passed::Lazy => Shape::Slot,
            };
            shapes.of[var] = shapes.of[var].join(shape);
        }
        // What is never assigned on a likely path may still be read after the general step.
        for _ in 0..2 {
            self.settle(&mut shapes);
            shapes
                .of
                .values_mut()
                .filter(|shape| **shape == Shape::Never)
                .for_each(|shape| *shape = Shape::Slot);
        }
        shapes
    }

    fn settle(&self, shapes: &mut Shapes) {
        let (mut queue, mut queued): (VecDeque<usize>, _) = (
            (0..self.likely.len()).collect(),
            vec![true; self.likely.len()],
        );
        let mut changes = self.routine.vars.table(0);
        while let Some(set) = queue.pop_front() {
            queued[set] = false;
            let (var, action, block) = self.likely[set];
            let (old, mut new) = (
                shapes.of[var],
                shapes.of[var].join(self.result(var, action, block, shapes)),
            );
            if let Shape::Int(range) = &mut new {
                if self.clearable[var] {
                    *range = Range(range.0.min(0), range.1.max(0));
                }
                if let (Shape::Int(old), 3..) = (old, changes[var]) {
                    let lower = [0, -COUNTER, i64::MIN]
                        .into_iter()
                        .find(|&bound| bound <= range.0 && range.0 < old.0);
                    let upper = [COUNTER, i64::MAX]
                        .into_iter()
                        .find(|&bound| bound >= range.1 && range.1 > old.1);
                    *range = Range(lower.unwrap_or(range.0), upper.unwrap_or(range.1));
                }
            }
            if new != old {
                (shapes.of[var], changes[var]) = (new, changes[var] + 1);
                queue.extend(
                    self.readers[var]
                        .iter()
                        .filter(|&&reader| !std::mem::replace(&mut queued[reader], true)),
                );
            }
        }
    }

    fn unknown(&self, var: Var, shapes: &mut Shapes) -> Shape {
        match self.hints[var] {
            Hint::None => Shape::Slot,
            Hint::Boolean => Shape::Bool,
            Hint::Number => shapes.number(Shape::Slot),
        }
    }

    fn result(&self, var: Var, action: &Action, block: BlockId, shapes: &mut Shapes) -> Shape {
        let shape = |&operand: &Operand| {
            self.bounds
                .narrow(block, operand, shapes.of_operand(self.plan, operand))
        };
        match action {
            Action::Copy(from) => shape(from),
            Action::Nothing => Shape::Never,
            Action::Select { yes, no, .. } => shape(yes).join(shape(no)),
            Action::Step(..) => Shape::Int(Range(
                if matches!(action, Action::Step(_, ..0)) {
                    -COUNTER
                } else {
                    0
                },
                COUNTER,
            )),
            Action::Enter { .. } | Action::Progress { .. } => Shape::Int(Range::NATURAL),
            Action::Service(service, _) => match service.signature().gives {
                Some(Passing::Word) => Shape::Int(Range::NATURAL),
                Some(Passing::Value) => self.unknown(var, shapes),
                None => Shape::Slot,
            },
            Action::Thunk { .. } | Action::Argument { .. } => Shape::Slot,
            Action::Read { cell, .. } if self.plan.reads_bytes(*cell) => Shape::Char,
            Action::Read { .. } | Action::Take { .. } | Action::Call(..) => {
                self.unknown(var, shapes)
            }
            Action::Apply(op, operands, _) => {
                let operands: Vec<Shape> = operands.iter().map(shape).collect();
                match op.describe().yields {
                    _ if operands.contains(&Shape::Never) => Shape::Never,
                    Yields::Anything => self.unknown(var, shapes),
                    _ => shapes.applied(*op, &operands),
                }
            }
        }
    }
}

impl Shapes {
    pub fn of_operand(&self, plan: &Plan, operand: Operand) -> Shape {
        match operand {
            Operand::Var(var) => self.of[var],
            Operand::Constant(id) => Shape::of_constant(plan, id),
            Operand::Root => Shape::Int(Range::NATURAL),
        }
    }

    /// The shape that an operand is given when a number is wanted.
    fn number(&mut self, shape: Shape) -> Shape {
        self.guessed |= !shape.is_numeric();
        if shape.is_numeric() {
            shape
        } else {
            self.guess
        }
    }

    fn applied(&mut self, op: Op, operands: &[Shape]) -> Shape {
        let wants_number = operands
            .iter()
            .zip(op.describe().takes)
            .filter(|pair| *pair.1 == Takes::Number);
        let numbers: Vec<Shape> = wants_number.map(|pair| self.number(*pair.0)).collect();
        let range = |shape: &Shape| {
            if let Shape::Int(range) = *shape {
                range
            } else {
                Range::ANY
            }
        };
        let zero = Shape::Int(Range(0, 0));
        let keeps_kind = matches!(
            op,
            Op::Add
                | Op::Subtract
                | Op::Multiply
                | Op::Negate
                | Op::Plus
                | Op::Abs
                | Op::Mod
                | Op::Power
        );
        match (op, op.describe().yields) {
            _ if keeps_kind && numbers.contains(&Shape::Real) => Shape::Real,
            _ if keeps_kind && numbers.contains(&Shape::Number) => Shape::Number,
            (Op::Negate, _) => self.applied(Op::Subtract, &[zero, numbers[0]]),
            (Op::Plus, _) => numbers[0],
            (Op::Add | Op::Subtract | Op::Multiply | Op::Div | Op::Mod | Op::Abs, _)
                if numbers.iter().all(|shape| matches!(shape, Shape::Int(_))) =>
            {
                Shape::Int(
                    Range::after(op, range(&numbers[0]), range(&numbers[numbers.len() - 1])).0,
                )
            }
            (Op::Ord, _) => Shape::Int(Range(0, 255)),
            (Op::Compare, _) => Shape::Int(Range(-1, 1)),
            (Op::Find, _) => Shape::Int(Range(0, LONGEST_TEXT as i64 + 1)),
            (Op::Length | Op::Instant, _) => Shape::Int(Range(0, LAST_TIME)),
            (Op::Chr, _) => Shape::Char,
            (_, Yields::Number) => self.number(Shape::Slot),
            (_, Yields::Integer) => Shape::Int(Range::ANY),
            (_, Yields::Real) => Shape::Real,
            (_, Yields::Boolean) => Shape::Bool,
            _ => Shape::Slot,
        }
    }
}
