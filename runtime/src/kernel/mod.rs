//! Kernels: loops over character input, run a block at a time with vector instructions.
//!
//! The compiler describes one step of the loop as lanes. A lane holds one byte for each time in
//! the block and is computed from earlier lanes in a pass of its own. A kernel stops short of any
//! step that it does not cover, and the native loop takes over from there.

mod passes;
mod scan;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::simd::{self, Task, Vectors};
use crate::value::{Literal, Value, tag};

use passes::Table;
use scan::Automaton;

/// Steps to a block: a dozen lanes of it stay in the first-level cache.
const BLOCK: usize = 2048;
/// The most states that a scan can have.
pub const MOST_STATES: usize = 16;

pub type LaneId = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Lane {
    /// The input, this far from the present time.
    Input(i64),
    /// Each byte looked up in a table, which covers the bytes that occur.
    Map(LaneId, Vec<u8>),
    /// `high * width + low`.
    Pair {
        high: LaneId,
        width: u8,
        low: LaneId,
    },
    /// 1 where the lanes are equal, and 0 elsewhere.
    Same(LaneId, LaneId),
    Select {
        condition: LaneId,
        yes: LaneId,
        no: LaneId,
    },
    /// A lane one step late. `state` carries its last byte from block to block.
    Delay { state: usize, of: LaneId },
    /// The state of a finite automaton before each step: `next[symbol][state]` is the one after.
    Scan {
        state: usize,
        symbols: LaneId,
        next: Vec<[u8; MOST_STATES]>,
    },
    /// A count before each step. The one after is `(count & keep) + add`, or 255 if that is more.
    Count {
        state: usize,
        keep: LaneId,
        add: LaneId,
    },
    /// A count after each step.
    After(LaneId),
}

/// What one of the loop's registers is to the kernel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Register {
    /// It holds `values[byte]`, where `byte` is what this state carries.
    Finite {
        state: usize,
        values: Vec<Option<Literal>>,
    },
    /// Each step adds this lane's byte, less `bias`.
    Sum { lane: LaneId, bias: i64 },
    /// It holds in full what [`Lane::Count`] holds up to 255.
    Count {
        state: usize,
        keep: LaneId,
        add: LaneId,
    },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Kernel {
    pub lanes: Vec<Lane>,
    pub states: usize,
    pub registers: Vec<Register>,
    /// The kernel covers a step only where all these lanes are 0.
    pub stops: Vec<LaneId>,
    pub output: Option<Output>,
}

/// The byte that each step writes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Output {
    pub bytes: LaneId,
    /// 1 where the step writes its byte, if not all do.
    pub keep: Option<LaneId>,
    /// 1 where the step has a value, if some values are empty strings.
    pub counted: Option<LaneId>,
}

/// Where a kernel writes. Each byte is a value of its own.
pub(crate) trait Sink {
    /// Whether `count` values may be written as plain bytes, without ending the output.
    fn takes_bytes(&self, count: usize) -> bool;
    /// Writes `bytes`, which stand for `values` values if some of those are empty strings.
    fn emit_bytes(&self, bytes: &[u8], values: usize);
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
    /// How many steps were taken.
    type Result = usize;

    #[inline(always)]
    fn run(self, vectors: impl Vectors) -> usize {
        (self.kernel).run_blocks(vectors, self.bytes, self.steps, self.registers, self.sink)
    }
}

/// A kernel with its working memory.
pub(crate) struct Prepared {
    kernel: &'static Kernel,
    tables: Vec<Table>,
    automata: Vec<Automaton>,
    /// A block for each lane, with a byte to spare for the state after it.
    lanes: Vec<[u8; BLOCK + 64]>,
    values: Vec<Vec<Option<Value>>>,
    carried: Vec<u8>,
    /// The bytes of one block that are kept for output.
    kept: Vec<u8>,
    /// Where the input ended when the kernel last stopped short. It waits for more before trying
    /// again, so steps that it does not cover never make it repeat work.
    gave_up_at: i64,
}

impl Prepared {
    pub fn new(kernel: &'static Kernel, constants: &[Value]) -> Prepared {
        // Native code recognises a word only as the program's own copy of it.
        let own_copy = |literal: &Literal| {
            let value = literal.value();
            let same = |constant: &&Value| value.tag() == tag::WORD && constant.equals(&value);
            constants.iter().find(same).unwrap_or(&value).clone()
        };
        let table = |lane: &Lane| match lane {
            Lane::Map(_, bytes) => Table::new(bytes),
            _ => Table::new(&[]),
        };
        let automaton = |lane: &Lane| match lane {
            Lane::Scan { next, .. } => Automaton::new(next),
            _ => Automaton::default(),
        };
        let values = |register: &Register| match register {
            Register::Finite { values, .. } => {
                values.iter().map(|v| v.as_ref().map(own_copy)).collect()
            }
            Register::Sum { .. } | Register::Count { .. } => Vec::new(),
        };
        Prepared {
            kernel,
            tables: kernel.lanes.iter().map(table).collect(),
            automata: kernel.lanes.iter().map(automaton).collect(),
            lanes: vec![[0; BLOCK + 64]; kernel.lanes.len()],
            values: kernel.registers.iter().map(values).collect(),
            carried: vec![0; kernel.states],
            kept: Vec::new(),
            gave_up_at: 0,
        }
    }

    /// The byte for each state that stands for what the registers hold, if there is one.
    fn load(&mut self, registers: &[&mut Value]) -> Option<()> {
        let all = || {
            self.kernel
                .registers
                .iter()
                .zip(&self.values)
                .zip(registers)
        };
        for (wanted, carried) in self.carried.iter_mut().enumerate() {
            *carried = (0..=u8::MAX).find(|&byte| {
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
            })?;
        }
        let small = |value: &Value| value.as_int().is_some_and(|n| n.unsigned_abs() < 1 << 60);
        all()
            .all(|((register, _), held)| matches!(register, Register::Finite { .. }) || small(held))
            .then_some(())
    }

    /// Takes all the steps it can over `bytes`, which begin at time `base`.
    pub fn run(&mut self, bytes: &[u8], base: i64, state: &mut [&mut Value], sink: &impl Sink) {
        let [clock, registers @ ..] = state else {
            return;
        };
        let offsets = || {
            self.kernel.lanes.iter().filter_map(|lane| match lane {
                Lane::Input(offset) => Some(*offset),
                _ => None,
            })
        };
        let (behind, ahead) = (offsets().min().unwrap_or(0), offsets().max().unwrap_or(0));
        let (time, end) = (clock.as_int().unwrap_or(0), base + bytes.len() as i64);
        let steps = end - ahead.max(0) - time;
        // At time 0 a register may not hold its first value yet.
        let ready = time > 0 && steps > 0 && time + behind >= base && end != self.gave_up_at;
        if !ready || self.load(registers).is_none() {
            return;
        }
        let at = (time - base) as usize;
        // Without a shuffle instruction the native loop is faster, so the kernel takes no step.
        let taken = simd::with_shuffles(Steps {
            kernel: self,
            bytes,
            steps: at..at + steps as usize,
            registers,
            sink,
        })
        .unwrap_or(0);
        if taken < steps as usize {
            self.gave_up_at = end;
        }
        **clock = Value::int(time + taken as i64);
        for ((register, values), held) in self
            .kernel
            .registers
            .iter()
            .zip(&self.values)
            .zip(registers)
        {
            if let Register::Finite { state, .. } = register
                && let Some(Some(value)) = values.get(self.carried[*state] as usize)
            {
                **held = value.clone();
            }
        }
    }

    #[inline(always)]
    fn run_blocks<V: Vectors>(
        &mut self,
        vectors: V,
        bytes: &[u8],
        steps: Range<usize>,
        registers: &mut [&mut Value],
        sink: &impl Sink,
    ) -> usize {
        let mut at = steps.start;
        while at < steps.end {
            let length = BLOCK.min(steps.end - at);
            if self.kernel.output.is_some() && !sink.takes_bytes(length) {
                break;
            }
            self.fill_lanes(vectors, bytes, at, length);
            let stop = |covered: usize, &lane: &LaneId| passes::zeros(&self.lanes[lane][..covered]);
            let covered = self.kernel.stops.iter().fold(length, stop);
            self.commit(vectors, covered, registers, sink);
            at += covered;
            if covered < length {
                break;
            }
        }
        at - steps.start
    }

    #[inline(always)]
    fn fill_lanes<V: Vectors>(&mut self, vectors: V, bytes: &[u8], at: usize, length: usize) {
        let padded = length.next_multiple_of(simd::WIDTH);
        for (id, lane) in self.kernel.lanes.iter().enumerate() {
            let (earlier, rest) = self.lanes.split_at_mut(id);
            let (out, from) = (&mut rest[0], |lane: &LaneId| &earlier[*lane][..padded]);
            match lane {
                Lane::Input(offset) => {
                    let first = at.wrapping_add_signed(*offset as isize);
                    out[..length].copy_from_slice(&bytes[first..][..length]);
                }
                Lane::Map(source, _) => self.tables[id].map(vectors, from(source), out),
                &Lane::Pair { high, width, low } => {
                    passes::zip(from(&high), from(&low), out, move |a, b| {
                        a.wrapping_mul(width).wrapping_add(b)
                    });
                }
                Lane::Same(a, b) => passes::zip(from(a), from(b), out, |a, b| u8::from(a == b)),
                Lane::Select { condition, yes, no } => {
                    passes::select(from(condition), from(yes), from(no), out)
                }
                Lane::Delay { state, of } => {
                    out[0] = self.carried[*state];
                    out[1..=padded].copy_from_slice(from(of));
                }
                Lane::Scan { state, symbols, .. } => {
                    out[0] = self.carried[*state];
                    self.automata[id].scan(from(symbols), out);
                }
                Lane::Count { state, keep, add } => {
                    out[0] = self.carried[*state];
                    passes::count(vectors, from(keep), from(add), out);
                }
                Lane::After(count) => out[..padded].copy_from_slice(&earlier[*count][1..=padded]),
            }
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
        if let Some(Output {
            bytes,
            keep,
            counted,
        }) = self.kernel.output
        {
            let values = counted.map(|counted| passes::sum(lane(counted)) as usize);
            let mut written = lane(bytes);
            if let Some(keep) = keep {
                self.kept.clear();
                passes::compress(vectors, written, lane(keep), &mut self.kept);
                written = &self.kept;
            }
            sink.emit_bytes(written, values.unwrap_or(written.len()));
        }
    }
}
