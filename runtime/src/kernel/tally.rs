//! A table of counts as a kernel's register: `put(t, key, get(t, key, default) + amount)`.
//!
//! The kernel counts how often each byte of a lane occurs, and adds to the table when it stops. A
//! key that is new, or whose value is no small integer, is left to the plain loop.

use super::function::{Coverage, Entry};
use crate::value::{Literal, Value};

/// Neighbouring bytes are counted in different rows, so that one count need not wait for another.
const ROWS: usize = 4;

pub struct Tally {
    /// The key and the amount for each byte of the lane.
    steps: Vec<Option<(Value, i64)>>,
    counts: Box<[[u64; 256]; ROWS]>,
    pub coverage: Coverage,
}

impl Tally {
    pub fn new(steps: &[Option<(Literal, i32)>]) -> Tally {
        let step = |(key, amount): &(Literal, i32)| (key.value(), i64::from(*amount));
        Tally {
            steps: steps.iter().map(|one| one.as_ref().map(step)).collect(),
            counts: Box::new([[0; 256]; ROWS]),
            coverage: Coverage::new(vec![Entry::Uncovered; steps.len()]),
        }
    }

    /// Finds which bytes can be counted for this table, if it is one.
    pub fn load(&mut self, table: &Value) -> Option<()> {
        table.is_table().then_some(())?;
        for (byte, step) in (0..=u8::MAX).zip(&self.steps) {
            let count = (step.as_ref()).and_then(|step| table.table_get(&step.0)?.as_int());
            let entry = match count.map(i64::unsigned_abs) {
                Some(..0x1000_0000_0000_0000) => Entry::Covered,
                _ => Entry::Uncovered,
            };
            if self.coverage.entry(byte) != entry {
                self.coverage.set(byte, entry);
            }
        }
        Some(())
    }

    #[inline(always)]
    pub fn count(&mut self, lane: &[u8]) {
        let (groups, rest) = lane.as_chunks::<ROWS>();
        for group in groups {
            for (row, &byte) in self.counts.iter_mut().zip(group) {
                row[usize::from(byte)] += 1;
            }
        }
        (rest.iter()).for_each(|&byte| self.counts[0][usize::from(byte)] += 1);
    }

    /// Adds what has been counted to the table that was loaded.
    pub fn store(&mut self, table: &mut Value) {
        for (byte, step) in self.steps.iter().enumerate() {
            let counts = self
                .counts
                .iter_mut()
                .map(|row| std::mem::take(&mut row[byte]));
            if let (times @ 1.., Some((key, amount))) = (counts.sum::<u64>() as i64, step) {
                let old = table.table_get(key).and_then(|old| old.as_int());
                let new = old.expect("only keys with a count are covered") + times * amount;
                *table = table.take().table_with(key, Value::int(new));
            }
        }
    }
}
