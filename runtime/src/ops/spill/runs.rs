//! Runs, which are spools in the order of their entries' keys, and the merging of them.
//!
//! An entry is a key, with its length, and then anything.

use std::ops::Range;
use std::rc::Rc;

use super::keys;
use super::spool::{Reader, Spool, within};
use crate::value::packed::{put_bytes, take_bytes};

#[inline(always)]
pub fn push(run: &mut Spool, key: &[u8], rest: &[u8]) {
    run.push(|out| {
        put_bytes(out, key);
        out.extend_from_slice(rest);
    });
}

/// The key of an entry, and the rest.
#[inline(always)]
pub fn parts(mut entry: &[u8]) -> (&[u8], &[u8]) {
    (take_bytes(&mut entry).unwrap_or_default(), entry)
}

struct Source {
    run: Rc<Spool>,
    reader: Reader,
    entry: Range<usize>,
    key: Range<usize>,
}

/// The first bytes of a source's key, which mostly decide, and the source's number.
type Contender = (u128, usize);

/// Gives the entries of several runs in order. Of equal keys, that of the earlier run is first.
pub struct Merger {
    sources: Vec<Source>,
    /// A binary heap, whose least is the entry that was given last once there has been one.
    heap: Vec<Contender>,
    has_begun: bool,
    /// Whether the keys are left out, since the rest of each entry is its key as a packed string.
    are_own_keys: bool,
}

impl Merger {
    pub fn new(runs: &[Rc<Spool>], are_own_keys: bool) -> Merger {
        let source = |run: &Rc<Spool>| Source {
            run: run.clone(),
            reader: Reader::default(),
            entry: 0..0,
            key: 0..0,
        };
        let mut merger = Merger {
            sources: runs.iter().map(source).collect(),
            heap: Vec::new(),
            has_begun: false,
            are_own_keys,
        };
        merger.heap = Vec::from_iter((0..runs.len()).filter_map(|number| merger.step(number)));
        (0..merger.heap.len()).rev().for_each(|at| merger.sink(at));
        merger
    }

    #[inline(always)]
    fn step(&mut self, number: usize) -> Option<Contender> {
        let source = &mut self.sources[number];
        source.entry = source.reader.advance(&source.run)?;
        let buffer = &source.reader.buffer;
        let key = match parts(&buffer[source.entry.clone()]) {
            (_, rest) if self.are_own_keys => keys::text(rest),
            (key, _) => key,
        };
        source.key = within(buffer, key);
        let first = match buffer[source.key.start..].first_chunk() {
            Some(&bytes) => u128::from_be_bytes(bytes),
            None => (0..16).fold(0, |high, at| {
                high << 8 | u128::from(*key.get(at).unwrap_or(&0))
            }),
        };
        let beyond = u128::MAX.checked_shr(8 * key.len().min(16) as u32);
        Some((first & !beyond.unwrap_or(0), number))
    }

    #[inline(always)]
    fn precedes(&self, a: Contender, b: Contender) -> bool {
        let key = |number: usize| {
            let source = &self.sources[number];
            (&source.reader.buffer[source.key.clone()], number)
        };
        if a.0 == b.0 {
            key(a.1) < key(b.1)
        } else {
            a.0 < b.0
        }
    }

    #[inline(always)]
    fn sink(&mut self, mut hole: usize) {
        let moved = self.heap[hole];
        while let Some(&left) = self.heap.get(2 * hole + 1) {
            let right = self.heap.get(2 * hole + 2);
            let child = 2 * hole + 1 + usize::from(right.is_some_and(|&r| self.precedes(r, left)));
            if self.precedes(moved, self.heap[child]) {
                break;
            }
            (self.heap[hole], hole) = (self.heap[child], child);
        }
        self.heap[hole] = moved;
    }

    /// The entry that was given last, and whatever follows it in its buffer.
    #[inline(always)]
    pub fn onwards(&self) -> &[u8] {
        let source = &self.sources[self.heap[0].1];
        &source.reader.buffer[source.entry.start..]
    }

    pub fn next_entry(&mut self) -> Option<&[u8]> {
        if std::mem::replace(&mut self.has_begun, true) {
            match self.step(self.heap.first()?.1) {
                Some(contender) => self.heap[0] = contender,
                None => _ = self.heap.swap_remove(0),
            }
            self.heap.first()?;
            self.sink(0);
        }
        let source = &self.sources[self.heap.first()?.1];
        Some(&source.reader.buffer[source.entry.clone()])
    }
}
