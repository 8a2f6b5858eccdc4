//! Kernels: loops over character input, run a block at a time with vector instructions.
//!
//! The compiler describes one step of the loop as lanes. A lane holds one byte for each time in
//! the block and is computed from earlier lanes in a pass of its own. A kernel stops short of any
//! step that it does not cover, and the native loop takes over from there.

mod passes;
mod scan;
mod vectors;

use serde::{Deserialize, Serialize};

use crate::image::Literal;
use crate::io::output;
use crate::value::Value;

use passes::Table;
use scan::Machine;
use vectors::Vectors;
pub(crate) use vectors::{decimal_values, positions_of, with_widest_vectors};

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
    /// The state of a finite machine before each step: `next[symbol][state]` is the one after.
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

/// A kernel with its working memory.
pub(crate) struct Prepared {
    kernel: &'static Kernel,
    tables: Vec<Table>,
    machines: Vec<Machine>,
    /// A block for each lane, with a byte to spare for the state after it.
    lanes: Vec<[u8; BLOCK + 64]>,
    values: Vec<Vec<Option<Value>>>,
    carried: Vec<u8>,
    /// Where the input ended when the kernel last stopped short. It waits for more before trying
    /// again, so steps that it does not cover never make it repeat work.
    gave_up_at: i64,
}

impl Prepared {
    pub fn new(kernel: &'static Kernel) -> Prepared {
        let table = |lane: &Lane| match lane {
            Lane::Map(_, bytes) => Table::new(bytes),
            _ => Table::new(&[]),
        };
        let machine = |lane: &Lane| match lane {
            Lane::Scan { next, .. } => Machine::new(next),
            _ => Machine::default(),
        };
        let values = |register: &Register| match register {
            Register::Finite { values, .. } => values
                .iter()
                .map(|v| v.as_ref().map(Literal::value))
                .collect(),
            Register::Sum { .. } | Register::Count { .. } => Vec::new(),
        };
        Prepared {
            kernel,
            tables: kernel.lanes.iter().map(table).collect(),
            machines: kernel.lanes.iter().map(machine).collect(),
            lanes: vec![[0; BLOCK + 64]; kernel.lanes.len()],
            values: kernel.registers.iter().map(values).collect(),
            carried: vec![0; kernel.states],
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
    pub fn run(&mut self, bytes: &[u8], base: i64, state: &mut [&mut Value]) {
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
        let taken = vectors::run_best(self, bytes, at..at + steps as usize, registers);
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
                **held = crate::eduction::engine().known(value);
            }
        }
    }

    #[inline(always)]
    fn run_blocks<V: Vectors>(
        &mut self,
        vectors: V,
        bytes: &[u8],
        steps: std::ops::Range<usize>,
        registers: &mut [&mut Value],
    ) -> usize {
        let mut at = steps.start;
        while at < steps.end {
            let length = BLOCK.min(steps.end - at);
            if self.kernel.output.is_some() && !output::takes_bytes(length) {
                break;
            }
            self.fill_lanes(vectors, bytes, at, length);
            let stop = |covered: usize, &lane: &LaneId| passes::zeros(&self.lanes[lane][..covered]);
            let covered = self.kernel.stops.iter().fold(length, stop);
            self.commit(vectors, covered, registers);
            at += covered;
            if covered < length {
                break;
            }
        }
        at - steps.start
    }

    #[inline(always)]
    fn fill_lanes<V: Vectors>(&mut self, vectors: V, bytes: &[u8], at: usize, length: usize) {
        let padded = length.next_multiple_of(vectors::WIDTH);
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
                    self.machines[id].scan(from(symbols), out);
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
    fn commit<V: Vectors>(&mut self, vectors: V, covered: usize, registers: &mut [&mut Value]) {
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
            output::emit_bytes(
                values,
                #[inline(always)]
                |out| match keep {
                    Some(keep) => passes::compress(vectors, lane(bytes), lane(keep), out),
                    None => out.extend_from_slice(lane(bytes)),
                },
            );
        }
    }
}
