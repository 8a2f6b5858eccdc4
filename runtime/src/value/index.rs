//! The hash index of tables and groups: from a key's digest to its number.
//!
//! Generated code searches it in line, so its layout is our own. The digests lie in the order of
//! their numbers, which keeps the keys that come first, mostly the commonest, close together. A slot
//! holds a number in the bits of `mask` and the rest of the hash above them, so another key's digest
//! is seldom read. Collisions go to the next slot.

use std::mem::offset_of;

use super::Value;
use super::key::{Digest, Seeds, seeds};
use crate::pager;
use crate::simd::prefetch;

pub const EMPTY_SLOT: u32 = u32::MAX;
/// Up to this many slots, an index is kept sparse, so that a search nearly always ends at once.
const SPARSE_SLOTS: usize = 1 << 15;

/// An index as generated code sees it. It holds until the index is next changed.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Probe {
    seeds: Seeds,
    mask: usize,
    count: usize,
    slots: usize,
    digests: usize,
}

impl Probe {
    pub const SEEDS: usize = offset_of!(Probe, seeds);
    pub const MASK: usize = offset_of!(Probe, mask);
    pub const COUNT: usize = offset_of!(Probe, count);
    pub const SLOTS: usize = offset_of!(Probe, slots);
    pub const DIGESTS: usize = offset_of!(Probe, digests);

    /// Starts to load the slot where the search for a digest begins, and gives its hash.
    #[inline(always)]
    pub(super) fn fetch_slot(&self, digest: Digest) -> u32 {
        let hash = digest.hash(self.seeds);
        prefetch(self.slots + size_of::<u32>() * (hash as usize & self.mask));
        hash
    }

    /// The number that the key with this hash very likely has. It starts to load that one's digest.
    ///
    /// # Safety
    /// The index must not have changed.
    #[inline(always)]
    pub(super) unsafe fn guess(&self, hash: u32) -> Option<usize> {
        let (mut at, upper) = (hash as usize & self.mask, hash & !(self.mask as u32));
        loop {
            // SAFETY: the mask keeps a position within the slots.
            let slot = unsafe { *(self.slots as *const u32).add(at) };
            let number = (slot ^ upper) as usize;
            if number < self.count {
                let digest = self.digests + size_of::<Digest>() * number;
                prefetch(digest);
                prefetch(digest + size_of::<Digest>() - 1);
                return Some(number);
            } else if slot == EMPTY_SLOT {
                return None;
            }
            at = (at + 1) & self.mask;
        }
    }
}

/// Its owner keeps the keys themselves.
#[derive(Clone)]
pub struct KeyIndex {
    seeds: Seeds,
    /// A number that no key has is [`Digest::VACANT`].
    digests: Vec<Digest>,
    /// They are a power of two, and more than the digests.
    slots: Vec<u32>,
}

impl Default for KeyIndex {
    fn default() -> KeyIndex {
        KeyIndex {
            seeds: seeds(),
            digests: Vec::new(),
            slots: vec![EMPTY_SLOT],
        }
    }
}

impl KeyIndex {
    pub const BYTES_FOR_EACH: usize = size_of::<Digest>() + 2 * size_of::<u32>();

    /// The index of keys that differ, numbered in this order.
    pub(super) fn of(digests: Vec<Digest>) -> KeyIndex {
        let mut index = KeyIndex {
            digests,
            ..KeyIndex::default()
        };
        index.make_room();
        index
    }

    /// One more than the greatest number.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.digests.len()
    }

    #[inline(always)]
    fn mask(&self) -> usize {
        self.slots.len() - 1
    }

    pub fn probe(&self) -> Probe {
        Probe {
            seeds: self.seeds,
            mask: self.mask(),
            count: self.count(),
            slots: self.slots.as_ptr() as usize,
            digests: self.digests.as_ptr() as usize,
        }
    }

    /// The slot where the search for a digest starts, and the upper bits of its own slot.
    #[inline(always)]
    fn home(&self, digest: Digest) -> (usize, u32) {
        let hash = digest.hash(self.seeds);
        (hash as usize & self.mask(), hash & !(self.mask() as u32))
    }

    /// The first number with this digest that passes the test.
    #[inline(always)]
    pub(super) fn search(&self, digest: Digest, is_it: impl Fn(usize) -> bool) -> Option<usize> {
        let (mut at, upper) = self.home(digest);
        loop {
            let slot = *self.slots.get(at)?;
            let number = (slot ^ upper) as usize;
            if self.digests.get(number) == Some(&digest) && is_it(number) {
                return Some(number);
            } else if slot == EMPTY_SLOT {
                return None;
            }
            at = (at + 1) & self.mask();
        }
    }

    #[inline(always)]
    pub(super) fn find_exact(&self, digest: Digest) -> Option<usize> {
        self.search(digest, |_| true)
    }

    /// The number of a key. `key_of` gives the key that has a number.
    #[inline(always)]
    pub fn find<'a>(&self, key: &Value, key_of: impl Fn(usize) -> &'a Value) -> Option<usize> {
        match Digest::of_usual(key) {
            Some(digest) => self.find_exact(digest),
            None => self.find_other(key, &key_of),
        }
    }

    #[inline(never)]
    fn find_other<'a>(&self, key: &Value, key_of: &dyn Fn(usize) -> &'a Value) -> Option<usize> {
        self.find_digest(Digest::of(key), key, key_of)
    }

    /// The same, given the key's digest.
    #[inline(always)]
    pub(super) fn find_digest<'a>(
        &self,
        digest: Digest,
        key: &Value,
        key_of: impl Fn(usize) -> &'a Value,
    ) -> Option<usize> {
        self.search(digest, |number| {
            digest.is_exact() || key_of(number).equals(key)
        })
    }

    /// Gives the next number to a key that has none.
    pub fn add(&mut self, key: &Value) {
        self.add_digest(Digest::of(key));
    }

    #[inline]
    pub(super) fn add_digest(&mut self, digest: Digest) {
        if self.count() == EMPTY_SLOT as usize {
            crate::stop::fatal(format_args!(
                "there are too many keys: the limit is {EMPTY_SLOT}"
            ));
        }
        self.insert(self.count(), digest);
    }

    /// Gives a number that no key has, and that is less than [`EMPTY_SLOT`], to a key.
    pub(super) fn insert(&mut self, number: usize, digest: Digest) {
        while number >= self.count() {
            self.digests.push(Digest::VACANT);
            pager::note_growth(&self.digests, 1);
        }
        self.make_room();
        self.digests[number] = digest;
        self.occupy(number);
    }

    #[inline(always)]
    fn make_room(&mut self) {
        let wanted = (8 * self.count()).min(SPARSE_SLOTS).max(2 * self.count());
        let wanted = wanted.min(1 << u32::BITS);
        if wanted > self.slots.len() {
            self.slots = vec![EMPTY_SLOT; wanted.next_power_of_two()];
            self.occupy_all();
        }
    }

    #[inline(always)]
    fn occupy(&mut self, number: usize) {
        let (mut at, upper) = self.home(self.digests[number]);
        while self.slots[at] != EMPTY_SLOT {
            at = (at + 1) & self.mask();
        }
        self.slots[at] = upper | number as u32;
    }

    fn occupy_all(&mut self) {
        /// The slot of the key this far on is fetched ahead of its turn.
        const AHEAD: usize = 32;
        for number in 0..self.count() {
            if let Some(&later) = self.digests.get(number + AHEAD) {
                prefetch(self.slots.as_ptr().wrapping_add(self.home(later).0).addr());
            }
            if self.digests[number] != Digest::VACANT {
                self.occupy(number);
            }
        }
    }

    /// Takes a number from the key that has it. Later slots move up, so that no search stops short.
    pub(super) fn remove(&mut self, number: usize) {
        let digest = std::mem::replace(&mut self.digests[number], Digest::VACANT);
        let ((mut gap, upper), mask) = (self.home(digest), self.mask());
        while self.slots[gap] != upper | number as u32 {
            gap = (gap + 1) & mask;
        }
        let mut at = (gap + 1) & mask;
        while self.slots[at] != EMPTY_SLOT {
            let (home, _) = self.home(self.digests[self.slots[at] as usize & mask]);
            if at.wrapping_sub(home) & mask >= at.wrapping_sub(gap) & mask {
                self.slots[gap] = self.slots[at];
                gap = at;
            }
            at = (at + 1) & mask;
        }
        self.slots[gap] = EMPTY_SLOT;
    }

    pub(super) fn remove_last(&mut self) {
        self.remove(self.count() - 1);
        self.digests.pop();
    }

    /// Removes each key for whose number and digest `leaves` is true.
    pub(super) fn remove_where(&mut self, mut leaves: impl FnMut(usize, Digest) -> bool) {
        for number in 0..self.count() {
            if self.digests[number] != Digest::VACANT && leaves(number, self.digests[number]) {
                self.remove(number);
            }
        }
    }

    /// Empties the index, and exchanges its digests, in the order of their numbers, for a buffer.
    pub fn hand_over(&mut self, buffer: &mut Vec<Digest>) {
        std::mem::swap(&mut self.digests, buffer);
        self.clear();
    }

    pub fn clear(&mut self) {
        self.digests.clear();
        self.slots.fill(EMPTY_SLOT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The index is as full as it gets, so that many keys lie away from their own slots.
    #[test]
    fn removing_keys_loses_no_other() {
        let (mut index, mut random) = (KeyIndex::default(), fastrand::Rng::with_seed(1));
        let digest = |number: usize| Digest::of(&Value::int(number as i64 * 7));
        let mut present = vec![true; SPARSE_SLOTS / 2];
        (0..present.len()).for_each(|number| index.insert(number, digest(number)));
        for _ in 0..present.len() {
            let number = random.usize(..present.len());
            match present[number] {
                true => index.remove(number),
                false => index.insert(number, digest(number)),
            }
            present[number] ^= true;
        }
        for (number, is_present) in present.into_iter().enumerate() {
            let found = index.find_exact(digest(number));
            assert_eq!(found, is_present.then_some(number));
        }
    }

    #[test]
    fn keys_with_one_digest_are_told_apart() {
        let (mut index, digest) = (KeyIndex::default(), Digest::of(&Value::NIL));
        (0..40).for_each(|number| index.insert(number, digest));
        index.remove_where(|number, _| number % 3 == 0);
        for wanted in 0..40 {
            let found = index.search(digest, |number| number == wanted);
            assert_eq!(found, (wanted % 3 != 0).then_some(wanted));
        }
    }
}
