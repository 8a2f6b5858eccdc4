//! Kernels: loops over character input, run a block at a time with vector instructions.
//!
//! The compiler describes one step of the loop as lanes. A lane holds one byte for each time in
//! the block and is computed from earlier lanes in a pass of its own. A kernel stops short of any
//! step that it does not cover. The native loop takes that step, and then hands back.

mod function;
mod passes;
mod prepared;
mod scan;
mod tally;
mod writer;

use serde::{Deserialize, Serialize};

use crate::value::{Literal, Value};

pub(crate) use prepared::Prepared;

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
    /// The position among `results` of what a function gives for each byte.
    Function {
        function: usize,
        of: LaneId,
        results: Vec<Literal>,
    },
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
    /// A table. Each step adds an amount to the value of a key, both given by this lane's byte.
    Tally {
        lane: LaneId,
        steps: Vec<Option<(Literal, i32)>>,
    },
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
    pub functions: Vec<Function>,
    pub states: usize,
    pub registers: Vec<Register>,
    /// The kernel covers a step only where all these lanes are 0.
    pub stops: Vec<LaneId>,
    pub output: Option<Output>,
}

/// A native routine that takes a byte as its time, and gives a value that depends on nothing else.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Function {
    pub routine: u32,
    /// For each byte of its lane, whether the routine takes it.
    pub domain: Vec<bool>,
    /// Whether it may be called for a byte that has not occurred.
    pub is_harmless: bool,
}

/// The value that each step writes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Output {
    pub lane: LaneId,
    pub values: Values,
    /// 1 where the step writes its value, if not all do.
    pub keep: Option<LaneId>,
}

/// What each byte of a lane stands for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Values {
    /// An `error` has no literal.
    Known(Vec<Option<Literal>>),
    Function(usize),
}

/// Where a kernel writes.
pub(crate) trait Sink {
    /// All that writing the value would send, if writing it does nothing more.
    fn text_of(&self, value: &Value) -> Option<Vec<u8>>;
    /// Whether `count` values may be written together, without ending the output.
    fn takes_texts(&self, count: usize) -> bool;
    /// Writes the texts of `count` values.
    fn emit_texts(&self, texts: &[u8], count: usize);
}
