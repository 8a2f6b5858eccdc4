//! The entries of a table, in the order of first insertion, and the ways to find one.
//!
//! A small store, such as a record, is searched in order until it proves busy. After that, small
//! natural numbers index an array, and other keys are hashed with a secret seed.

use std::cell::Cell;
use std::rc::Rc;

use crate::simd::prefetch;
use crate::value::lookahead::{Lookahead, Outline, are_far};
use crate::value::{Digest, KeyIndex, Probe, Value, tag};

/// A store with more entries than this has an index.
pub const SMALL: usize = 8;
/// How many searches of a small store make it worth indexing.
const BUSY: u32 = 32;
/// An integer indexes the array if it is below this many times the number of entries.
const SPREAD: usize = 8;
const LEAST_DIRECT: usize = 256;
const ABSENT: u32 = u32::MAX;

/// A removed entry keeps its key and has no value.
#[derive(Clone)]
#[repr(C)]
pub struct Entry {
    pub key: Value,
    pub value: Value,
}

/// The way from a key to its value, for generated code. It holds until the store is next changed.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Directory {
    /// How many small natural numbers have positions.
    pub length: usize,
    /// The address of the positions. That of an absent key is negative as a signed number.
    pub positions: usize,
    /// The address of the first entry's value.
    pub values: usize,
    /// The address of the [`Probe`] for other keys, or else 0.
    pub probe: usize,
}

#[derive(Clone, Default)]
struct Index {
    /// The position of each natural number below its length. Those keys are never hashed.
    direct: Vec<u32>,
    hashed: KeyIndex,
    probe: Cell<Probe>,
    lookahead: Lookahead,
}

#[derive(Clone, Default)]
pub struct Store {
    pub entries: Vec<Entry>,
    index: Option<Box<Index>>,
    /// How many entries are present.
    pub length: usize,
    /// Differences made since the last copy. Copying bounds what one old version keeps alive.
    pub differences: usize,
    searches: Cell<u32>,
    /// Whether any key or value has been more than an atom.
    pub nests: bool,
    /// Whether reading another version may take it away. Generated code never looks into one.
    pub is_replica: bool,
    /// If the keys are made of cells of the input's rows, the list that [`Lookahead::begin`] takes.
    pub cells: Option<Rc<Value>>,
}

/// Whether a value could hold a table.
#[inline(always)]
pub fn nests(value: &Value) -> bool {
    value.is_counted() && !matches!(value.tag(), tag::STRING | tag::WORD | tag::BIG)
}

impl Index {
    fn insert(&mut self, digest: Digest, position: u32, length: usize) {
        let wanted = digest.as_natural();
        if let Some(number) = wanted.filter(|&number| number < LEAST_DIRECT.max(SPREAD * length)) {
            self.cover(number);
        }
        match wanted.and_then(|number| self.direct.get_mut(number)) {
            Some(place) => *place = position,
            None => self.hashed.insert(position as usize, digest),
        }
    }

    /// Makes the array reach `number`, and moves into it the keys that it now covers.
    fn cover(&mut self, number: usize) {
        if number >= self.direct.len() {
            self.direct.resize((number + 1).next_power_of_two(), ABSENT);
            self.hashed.remove_where(|position, digest| {
                let place = digest
                    .as_natural()
                    .and_then(|number| self.direct.get_mut(number));
                place.map(|place| *place = position as u32).is_some()
            });
        }
    }

    fn remove(&mut self, digest: Digest, position: usize) {
        match (digest.as_natural()).and_then(|number| self.direct.get_mut(number)) {
            Some(place) => *place = ABSENT,
            None => self.hashed.remove(position),
        }
    }

    #[inline(always)]
    fn find(&self, entries: &[Entry], key: &Value) -> Option<usize> {
        let direct = |number: usize| Some(*self.direct.get(number)?);
        let present = |position: u32| (position != ABSENT).then_some(position as usize);
        if let Some(position) = key.as_int().and_then(|number| direct(number as usize)) {
            return present(position);
        }
        let digest = Digest::of(key);
        match digest.as_natural().and_then(direct) {
            Some(position) => present(position),
            None if digest.is_exact() => self.hashed.find_exact(digest),
            None => self.find_hashed(entries, key, digest),
        }
    }

    #[inline(never)]
    fn find_hashed(&self, entries: &[Entry], key: &Value, digest: Digest) -> Option<usize> {
        (self.hashed).search(digest, |position| entries[position].key.equals(key))
    }
}

impl Store {
    pub fn with_room(count: usize) -> Store {
        Store {
            entries: Vec::with_capacity(count),
            ..Store::default()
        }
    }

    /// Starts to load the slot of a key, or if that `is_at_hand`, what it leads to.
    #[inline(always)]
    pub fn fetch(&self, key: &Value, is_at_hand: bool) -> Option<()> {
        let probe = self.index.as_ref()?.hashed.probe();
        let hash = probe.fetch_slot(Digest::of(key));
        // SAFETY: the index does not change here.
        let position = is_at_hand.then(|| unsafe { probe.guess(hash) })??;
        prefetch(self.entries.as_ptr().wrapping_add(position).addr());
        Some(())
    }

    /// The position of a key that is present.
    #[inline(always)]
    pub fn find(&self, key: &Value) -> Option<usize> {
        match &self.index {
            Some(index) => index.find(&self.entries, key),
            None => self.search(key),
        }
    }

    #[inline(never)]
    fn search(&self, key: &Value) -> Option<usize> {
        self.searches.update(|searches| searches.saturating_add(1));
        (self.entries.iter()).position(|entry| entry.key.equals(key) && entry.value.is_present())
    }

    #[inline(always)]
    pub fn has_index(&self) -> bool {
        self.index.is_some()
    }

    /// Values are written through it, so it must come from an exclusive borrow.
    #[inline(always)]
    pub fn address_of_value(&mut self, position: usize) -> *mut Value {
        let entry = self.entries.as_mut_ptr().wrapping_add(position);
        entry.wrapping_byte_add(std::mem::offset_of!(Entry, value)) as *mut Value
    }

    #[inline(never)]
    pub fn directory(&mut self) -> Directory {
        const { assert!(size_of::<Entry>() == 2 * size_of::<Value>()) };
        let values = self.address_of_value(0) as usize;
        let Some(index) = &self.index else {
            return Directory::default();
        };
        index.probe.set(index.hashed.probe());
        Directory {
            length: index.direct.len(),
            positions: index.direct.as_ptr() as usize,
            values,
            probe: index.probe.as_ptr() as usize,
        }
    }

    pub fn wants_index(&self) -> bool {
        self.index.is_none() && (self.entries.len() > SMALL || self.searches.get() > BUSY)
    }

    #[cold]
    pub fn make_index(&mut self) {
        let mut index = Index::default();
        let present = (0..)
            .zip(&self.entries)
            .filter(|(_, entry)| entry.value.is_present());
        for (position, entry) in present {
            index.insert(Digest::of(&entry.key), position, self.length);
        }
        self.index = Some(Box::new(index));
    }

    /// Adds an entry with no value yet, and gives its position.
    #[inline]
    pub fn add(&mut self, key: Value) -> usize {
        if self.entries.len() == ABSENT as usize {
            crate::stop::fatal(format_args!(
                "a table has too many keys: the limit is {ABSENT}"
            ));
        }
        self.nests |= nests(&key);
        self.entries.push(Entry {
            key,
            value: Value::EMPTY,
        });
        self.look_ahead();
        self.entries.len() - 1
    }

    /// Must follow whatever may move the entries or the index. Once the keys are many, it has the
    /// entries fetched ahead of their rows.
    #[inline(always)]
    fn look_ahead(&mut self) {
        let (Some(cells), Some(index)) = (&self.cells, &mut self.index) else {
            return;
        };
        let outline = Outline {
            probe: index.hashed.probe(),
            records: self.entries.as_ptr().cast(),
            width: 2,
        };
        if index.lookahead.is_on() {
            index.lookahead.update(|| outline);
        } else if are_far(index.hashed.count(), &[Value::NIL; 2]) {
            index.lookahead.begin(outline, cells);
        }
    }

    /// Sets or, given no value, removes the entry at `position`. Gives what was there.
    #[inline]
    pub fn replace(&mut self, position: usize, value: Value) -> Value {
        self.nests |= nests(&value);
        let (entry, is_present) = (&mut self.entries[position], value.is_present());
        let old = std::mem::replace(&mut entry.value, value);
        self.length = self.length + usize::from(is_present) - usize::from(old.is_present());
        match (&mut self.index, old.is_present(), is_present) {
            (Some(index), false, true) => {
                index.insert(Digest::of(&entry.key), position as u32, self.length)
            }
            (Some(index), true, false) => index.remove(Digest::of(&entry.key), position),
            _ => return old,
        }
        self.look_ahead();
        old
    }

    pub fn is_sparse(&self) -> bool {
        self.entries.len() > 2 * self.length + SMALL
    }

    pub fn present(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.value.is_present())
    }

    /// A copy without the removed entries, and as yet without an index.
    pub fn compacted(&self) -> Store {
        let mut copy = Store::with_room(self.length + 1);
        copy.entries.extend(self.present().cloned());
        Store {
            length: self.length,
            nests: self.nests,
            cells: self.cells.clone(),
            ..copy
        }
    }
}
