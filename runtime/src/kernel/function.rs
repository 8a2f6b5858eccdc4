//! Lanes that are any function of one byte, tabulated as the program runs.
//!
//! The compiler cannot tabulate what depends on an argument of the program or calls a function. It
//! makes a routine of that instead. The kernel stops at a byte whose result it lacks, and has the
//! routine called just when the plain loop would have computed the same.

use super::passes::{self, Table};
use super::{BLOCK, Function};
use crate::simd::Vectors;
use crate::value::{Literal, Value};

#[derive(Clone, Copy, PartialEq)]
pub enum Entry {
    /// Its routine has not been called for this byte.
    Unknown,
    /// The kernel cannot take a step with this result.
    Uncovered,
    Covered,
}

/// Which bytes of a lane a kernel can go past.
pub struct Coverage {
    entries: Vec<Entry>,
    /// 1 for each byte that is not covered, if there is any. It is made when it is next needed.
    stops: Option<Option<Table>>,
}

impl Coverage {
    pub fn new(entries: Vec<Entry>) -> Coverage {
        Coverage {
            entries,
            stops: None,
        }
    }

    pub fn entry(&self, byte: u8) -> Entry {
        self.entries[usize::from(byte)]
    }

    pub fn set(&mut self, byte: u8, entry: Entry) {
        self.entries[usize::from(byte)] = entry;
        self.stops = None;
    }

    /// How many of the first `length` steps are covered. Only those where `keep` is 1 count.
    #[inline(always)]
    pub fn covered(
        &mut self,
        vectors: impl Vectors,
        (lane, keep): (&[u8], Option<&[u8]>),
        length: usize,
        scratch: &mut [u8; BLOCK],
    ) -> usize {
        let stops = self.stops.get_or_insert_with(|| {
            let stops = self
                .entries
                .iter()
                .map(|&one| u8::from(one != Entry::Covered));
            let stops: Vec<u8> = stops.collect();
            stops.contains(&1).then(|| Table::new(&stops))
        });
        let Some(stops) = stops else {
            return length;
        };
        stops.map(vectors, lane, scratch);
        for (stop, keep) in scratch.iter_mut().zip(keep.unwrap_or_default()) {
            *stop &= keep;
        }
        passes::zeros(&scratch[..length])
    }
}

impl Function {
    /// Its entries before any call.
    pub(super) fn entries(&self) -> Vec<Entry> {
        let entry = |&is_sound| match is_sound {
            true => Entry::Unknown,
            false => Entry::Uncovered,
        };
        self.domain.iter().map(entry).collect()
    }
}

/// The lane of a function, whose bytes are positions in a list of results.
pub struct Learned {
    results: Vec<Value>,
    bytes: Vec<u8>,
    table: Option<Table>,
    pub coverage: Coverage,
}

impl Learned {
    pub fn new(function: &Function, results: &[Literal]) -> Learned {
        Learned {
            results: results.iter().map(Literal::value).collect(),
            bytes: vec![0; function.domain.len()],
            table: None,
            coverage: Coverage::new(function.entries()),
        }
    }

    pub fn learn(&mut self, byte: u8, result: &Value) {
        let is_same = |known: &Value| {
            known.as_real().is_some() == result.as_real().is_some() && known.equals(result)
        };
        let position = self.results.iter().position(is_same);
        let entry = position.map_or(Entry::Uncovered, |_| Entry::Covered);
        (self.bytes[usize::from(byte)], self.table) = (position.unwrap_or(0) as u8, None);
        self.coverage.set(byte, entry);
    }

    #[inline(always)]
    pub fn map(&mut self, vectors: impl Vectors, from: &[u8], out: &mut [u8]) {
        let table = self.table.get_or_insert_with(|| Table::new(&self.bytes));
        table.map(vectors, from, out);
    }
}
