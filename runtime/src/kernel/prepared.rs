//! Runs a kernel over the input that has arrived.

use std::ops::Range;

use super::function::{Coverage, Entry, Learned};
use super::passes::{self, Table};
use super::scan::Automaton;
use super::tally::Tally;
use super::writer::Writer;
use super::{BLOCK, Kernel, Lane, LaneId, Register, Sink, Values};
use crate::simd::{self, Task, Vectors, WIDTH};
use crate::value::{Literal, Value, tag};

/// A kernel that takes fewer steps than this between stops is slower than the plain loop.
const SHORTEST_RUN: usize = 48;
const LONGEST_REST: i64 = 1 << 16;

/// What one lane needs besides its bytes.
enum Pass {
    Plain,
    Table(Table),
    Automaton(Automaton),
    Learned(Learned),
}

/// A result that the kernel needs before it can go on.
#[derive(Clone, Copy)]
pub struct Question {
    /// The lane that asks, or none for the output.
    lane: Option<LaneId>,
    pub routine: u32,
    pub byte: u8,
}

/// A kernel with its working memory.
pub struct Prepared {
    kernel: &'static Kernel,
    passes: Vec<Pass>,
    writer: Option<Writer>,
    /// A block for each lane, with a byte to spare for the state after it.
    lanes: Vec<[u8; BLOCK + 64]>,
    scratch: Box<[u8; BLOCK]>,
    /// What each byte stands for in each finite register.
    values: Vec<Vec<Option<Value>>>,
    /// For each register that is a table: its number, its lane and its counts.
    tallies: Vec<(usize, LaneId, Tally)>,
    carried: Vec<u8>,
    /// How many steps the next block has. It is short while stops are near each other.
    block: usize,
    /// The plain loop takes the steps before this time. The rest doubles after each short run.
    resumes_at: i64,
    rest: i64,
}

/// The steps that a kernel is asked to take.
struct Steps<'a, 'b, S> {
    kernel: &'a mut Prepared,
    bytes: &'a [u8],
    steps: Range<usize>,
    registers: &'a mut [&'b mut Value],
    sink: &'a S,
}

impl<S: Sink> Task for Steps<'_, '_, S> {
    /// How many steps were taken, and what is needed for the next.
    type Result = (usize, Option<Question>);

    #[inline(always)]
    fn run(self, vectors: impl Vectors) -> Self::Result {
        (self.kernel).run_blocks(vectors, self.bytes, self.steps, self.registers, self.sink)
    }
}

impl Prepared {
    pub fn new(kernel: &'static Kernel, constants: &[Value], sink: &impl Sink) -> Prepared {
        // Native code recognises a word only as the program's own copy of it.
        let own_copy = |literal: &Literal| {
            let value = literal.value();
            let same = |constant: &&Value| value.tag() == tag::WORD && constant.equals(&value);
            constants.iter().find(same).unwrap_or(&value).clone()
        };
        let pass = |lane: &Lane| match lane {
            Lane::Map(_, bytes) => Pass::Table(Table::new(bytes)),
            Lane::Scan { next, .. } => Pass::Automaton(Automaton::new(next)),
            Lane::Function {
                function, results, ..
            } => Pass::Learned(Learned::new(&kernel.functions[*function], results)),
            _ => Pass::Plain,
        };
        let values = |register: &Register| match register {
            Register::Finite { values, .. } => {
                values.iter().map(|v| v.as_ref().map(own_copy)).collect()
            }
            _ => Vec::new(),
        };
        let tally = |(number, register): (usize, &Register)| match register {
            Register::Tally { lane, steps } => Some((number, *lane, Tally::new(steps))),
            _ => None,
        };
        let writer = |values: &Values| match values {
            Values::Function(function) => Writer::new(kernel.functions[*function].entries()),
            Values::Known(values) => {
                let mut writer = Writer::new(vec![Entry::Uncovered; values.len()]);
                for (byte, value) in (0..=u8::MAX).zip(values) {
                    let value = value.as_ref().map_or(Value::EOD, Literal::value);
                    writer.learn(byte, &value, sink);
                }
                writer
            }
        };
        Prepared {
            kernel,
            passes: kernel.lanes.iter().map(pass).collect(),
            writer: kernel.output.as_ref().map(|output| writer(&output.values)),
            lanes: vec![[0; BLOCK + 64]; kernel.lanes.len()],
            scratch: Box::new([0; BLOCK]),
            values: kernel.registers.iter().map(values).collect(),
            tallies: kernel
                .registers
                .iter()
                .enumerate()
                .filter_map(tally)
                .collect(),
            carried: vec![0; kernel.states],
            block: BLOCK,
            resumes_at: 0,
            rest: 1,
        }
    }

    /// The time at which the plain loop should call again, if that is before its input runs out.
    pub fn resumes_at(&self) -> i64 {
        self.resumes_at
    }

    /// Takes the answer to a question. A function that is harmless is tabulated whole.
    pub fn learn(&mut self, question: Question, call: impl Fn(u8) -> Value, sink: &impl Sink) {
        let mut functions = self.kernel.functions.iter();
        let Some(function) = functions.find(|one| one.routine == question.routine) else {
            return;
        };
        let is_wanted = |&byte: &u8| byte == question.byte || function.is_harmless;
        let domain = (0..=u8::MAX).zip(&function.domain).filter(|one| *one.1);
        for byte in domain.map(|one| one.0).filter(is_wanted) {
            match (
                question.lane.map(|lane| &mut self.passes[lane]),
                &mut self.writer,
            ) {
                (Some(Pass::Learned(learned)), _) => learned.learn(byte, &call(byte)),
                (None, Some(writer)) => writer.learn(byte, &call(byte), sink),
                _ => {}
            }
        }
    }

    /// The byte for each state that stands for what the registers hold, if there is one.
    fn load(&mut self, registers: &[&mut Value]) -> Option<()> {
        let all = || (self.kernel.registers.iter().zip(&self.values)).zip(registers);
        for (wanted, carried) in self.carried.iter_mut().enumerate() {
            let stands_for = |byte: u8| {
                all().all(|((register, values), held)| match register {
                    Register::Finite { state, .. } if *state == wanted => {
                        let value = values.get(byte as usize).and_then(Option::as_ref);
                        value.is_some_and(|value| value.tag() == held.tag() && value.equals(held))
                    }
                    Register::Count { state, .. } if *state == wanted => {
                        held.as_int().map(|count| count.min(255)) == Some(byte.into())
                    }
                    _ => true,
                })
            };
            *carried = (0..=u8::MAX).find(|&byte| stands_for(byte))?;
        }
        let small = |value: &Value| value.as_int().is_some_and(|n| n.unsigned_abs() < 1 << 60);
        let adds =
            |register: &Register| matches!(register, Register::Sum { .. } | Register::Count { .. });
        all()
            .all(|((register, _), held)| !adds(register) || small(held))
            .then_some(())?;
        (self.tallies.iter_mut()).try_for_each(|(number, _, tally)| tally.load(registers[*number]))
    }

    fn store(&mut self, registers: &mut [&mut Value]) {
        (self.tallies.iter_mut()).for_each(|(number, _, tally)| tally.store(registers[*number]));
        let all = self.kernel.registers.iter().zip(&self.values);
        for ((register, values), held) in all.zip(registers) {
            if let Register::Finite { state, .. } = register
                && let Some(Some(value)) = values.get(self.carried[*state] as usize)
            {
                **held = value.clone();
            }
        }
    }

    /// Leaves the next steps to the plain loop, after a run of `taken`.
    fn rest(&mut self, time: i64, taken: usize) {
        self.rest = match taken {
            SHORTEST_RUN.. => 1,
            _ => LONGEST_REST.min(2 * self.rest),
        };
        self.resumes_at = time + self.rest;
    }

    /// Takes all the steps it can over `bytes`, which begin at time `base`. `state` is the loop's
    /// clock, then its registers.
    pub fn run(
        &mut self,
        (bytes, base): (&[u8], i64),
        state: &mut [&mut Value],
        sink: &impl Sink,
    ) -> Option<Question> {
        let [clock, registers @ ..] = state else {
            return None;
        };
        let offsets = self.kernel.lanes.iter().filter_map(|lane| match lane {
            Lane::Input(offset) => Some(*offset),
            _ => None,
        });
        let (behind, ahead) = (offsets.clone().min(), offsets.max());
        let (time, end) = (clock.as_int()?, base + bytes.len() as i64);
        let steps = end - ahead.unwrap_or(0).max(0) - time;
        if steps <= 0 || time < self.resumes_at {
            return None;
        }
        // At time 0 a register may not hold its first value yet.
        if time == 0 || time + behind.unwrap_or(0) < base || self.load(registers).is_none() {
            self.rest(time, 0);
            return None;
        }
        let at = (time - base) as usize;
        let task = Steps {
            kernel: self,
            bytes,
            steps: at..at + steps as usize,
            registers,
            sink,
        };
        // Without a shuffle instruction the native loop is faster, so the kernel takes no step.
        let (taken, question) = simd::with_shuffles(task).unwrap_or((0, None));
        if taken < steps as usize && question.is_none() {
            self.rest(time + taken as i64, taken);
        }
        **clock = Value::int(time + taken as i64);
        self.store(registers);
        question
    }

    #[inline(always)]
    fn run_blocks<V: Vectors>(
        &mut self,
        vectors: V,
        bytes: &[u8],
        steps: Range<usize>,
        registers: &mut [&mut Value],
        sink: &impl Sink,
    ) -> (usize, Option<Question>) {
        let mut at = steps.start;
        while at < steps.end {
            let length = self.block.min(steps.end - at);
            if self.writer.is_some() && !sink.takes_texts(length) {
                break;
            }
            self.fill_lanes(vectors, bytes, at, length);
            let (covered, question) = self.covered(vectors, length);
            self.commit(vectors, covered, registers, sink);
            at += covered;
            if covered < length {
                self.block = (at - steps.start + 1)
                    .next_multiple_of(2 * WIDTH)
                    .min(BLOCK);
                return (at - steps.start, question);
            }
            self.block = BLOCK.min(2 * self.block);
        }
        (at - steps.start, None)
    }

    #[inline(always)]
    fn fill_lanes<V: Vectors>(&mut self, vectors: V, bytes: &[u8], at: usize, length: usize) {
        let padded = length.next_multiple_of(WIDTH);
        for (id, (lane, pass)) in self.kernel.lanes.iter().zip(&mut self.passes).enumerate() {
            let (earlier, rest) = self.lanes.split_at_mut(id);
            let (out, from) = (&mut rest[0], |lane: &LaneId| &earlier[*lane][..padded]);
            match (lane, pass) {
                (Lane::Input(offset), _) => {
                    let first = at.wrapping_add_signed(*offset as isize);
                    out[..length].copy_from_slice(&bytes[first..][..length]);
                }
                (Lane::Map(of, _), Pass::Table(table)) => table.map(vectors, from(of), out),
                (Lane::Function { of, .. }, Pass::Learned(lane)) => {
                    lane.map(vectors, from(of), out)
                }
                (&Lane::Pair { high, width, low }, _) => {
                    passes::zip(from(&high), from(&low), out, move |a, b| {
                        a.wrapping_mul(width).wrapping_add(b)
                    });
                }
                (Lane::Same(a, b), _) => {
                    passes::zip(from(a), from(b), out, |a, b| u8::from(a == b))
                }
                (Lane::Select { condition, yes, no }, _) => {
                    passes::select(from(condition), from(yes), from(no), out)
                }
                (Lane::Delay { state, of }, _) => {
                    out[0] = self.carried[*state];
                    out[1..=padded].copy_from_slice(from(of));
                }
                (Lane::Scan { state, symbols, .. }, Pass::Automaton(automaton)) => {
                    out[0] = self.carried[*state];
                    automaton.scan(from(symbols), out);
                }
                (Lane::Count { state, keep, add }, _) => {
                    out[0] = self.carried[*state];
                    passes::count(vectors, from(keep), from(add), out);
                }
                (Lane::After(count), _) => {
                    out[..padded].copy_from_slice(&earlier[*count][1..=padded])
                }
                _ => unreachable!("each lane was prepared for its kind"),
            }
        }
    }

    /// How many steps of the block the kernel can take, and what it needs for one more. A lane is
    /// right up to the first step that an earlier lane does not cover, so the earliest asks first.
    #[inline(always)]
    fn covered<V: Vectors>(&mut self, vectors: V, length: usize) -> (usize, Option<Question>) {
        let (kernel, padded) = (self.kernel, length.next_multiple_of(WIDTH));
        let lane = |id: LaneId| &self.lanes[id][..padded];
        let stop = |covered: usize, &id: &LaneId| passes::zeros(&lane(id)[..covered]);
        let (mut covered, mut question) = (length, None);
        // Only code that is inlined here may use the vector instructions directly.
        let mut note = std::convert::identity(
            #[inline(always)]
            |id, of, function: Option<usize>, coverage: &mut Coverage, keep| {
                let until = coverage.covered(vectors, (lane(of), keep), covered, &mut self.scratch);
                if until < covered {
                    let byte = lane(of)[until];
                    let function = function.filter(|_| coverage.entry(byte) == Entry::Unknown);
                    let routine = function.map(|function| kernel.functions[function].routine);
                    question = routine.map(|routine| Question {
                        lane: id,
                        routine,
                        byte,
                    });
                    covered = until;
                }
            },
        );
        for (id, (described, pass)) in kernel.lanes.iter().zip(&mut self.passes).enumerate() {
            if let (&Lane::Function { function, of, .. }, Pass::Learned(learned)) =
                (described, pass)
            {
                note(Some(id), of, Some(function), &mut learned.coverage, None);
            }
        }
        for (_, of, tally) in &mut self.tallies {
            note(None, *of, None, &mut tally.coverage, None);
        }
        if let (Some(output), Some(writer)) = (&kernel.output, &mut self.writer) {
            let function = match output.values {
                Values::Function(function) => Some(function),
                Values::Known(_) => None,
            };
            note(
                None,
                output.lane,
                function,
                &mut writer.coverage,
                output.keep.map(lane),
            );
        }
        match kernel.stops.iter().fold(covered, stop) {
            sooner if sooner < covered => (sooner, None),
            _ => (covered, question),
        }
    }

    /// Makes the first `covered` steps of the block take effect.
    #[inline(always)]
    fn commit<V: Vectors>(
        &mut self,
        vectors: V,
        covered: usize,
        registers: &mut [&mut Value],
        sink: &impl Sink,
    ) {
        for (lane, bytes) in self.kernel.lanes.iter().zip(&self.lanes) {
            if let Lane::Delay { state, .. }
            | Lane::Scan { state, .. }
            | Lane::Count { state, .. } = lane
            {
                self.carried[*state] = bytes[covered];
            }
        }
        let lane = |id: LaneId| &self.lanes[id][..covered];
        (self.tallies.iter_mut()).for_each(|(_, of, tally)| tally.count(lane(*of)));
        for (register, held) in self.kernel.registers.iter().zip(registers) {
            **held = Value::int(match (register, held.as_int()) {
                (&Register::Sum { lane: add, bias }, Some(sum)) => {
                    sum + passes::sum(lane(add)) - bias * covered as i64
                }
                (&Register::Count { keep, add, .. }, Some(count)) => {
                    match memchr::memrchr(0, lane(keep)) {
                        Some(reset) => passes::sum(&lane(add)[reset..]),
                        None => count + passes::sum(lane(add)),
                    }
                }
                _ => continue,
            });
        }
        if let (Some(output), Some(writer)) = (&self.kernel.output, &mut self.writer) {
            let lane = |id: LaneId| &self.lanes[id][..covered.next_multiple_of(WIDTH)];
            let lanes = (lane(output.lane), output.keep.map(lane));
            writer.write(vectors, lanes, covered, &mut self.scratch, sink);
        }
    }
}
