//! The slots of an index for some of the hashes, and how they are filled.
//!
//! A slot is one word: some bits of the hash, and the place of the group's only record or else
//! where its members are listed. So a key that is absent mostly costs one miss of the cache, and
//! one that is unique two.

use super::relation::PLACES;
use crate::ops::cores::for_each;
use crate::simd::prefetch;

/// The bit of a slot whose group has several records.
const SEVERAL: usize = PLACES;
/// The bits of a slot that hold part of the hash. They are never all zero.
const CHECK: usize = !(2 * SEVERAL - 1);
/// So many records are hashed, and their slots fetched, before the first is put in.
const BATCH: usize = 32;

/// Some records of a relation, as the low bits of a slot give them.
#[derive(Clone, Copy)]
pub struct Group(pub usize);

impl Group {
    /// How many records it has in `members`, which is an index's list or one laid out like it.
    #[inline(always)]
    pub fn length(self, members: &[usize]) -> usize {
        self.listed().map_or(1, |start| members[start])
    }

    /// The place of the record that has so many before it.
    #[inline(always)]
    pub fn place(self, members: &[usize], skipped: usize) -> usize {
        (self.listed()).map_or(self.0, |start| members[start + 1 + skipped])
    }

    #[inline(always)]
    pub(super) fn listed(self) -> Option<usize> {
        self.0.checked_sub(SEVERAL)
    }
}

/// Which of so many shares of all the hashes has this one, and what is left of the hash within that.
#[inline(always)]
pub fn split(hash: usize, shares: usize) -> (usize, usize) {
    let product = hash as u128 * shares as u128;
    ((product >> usize::BITS) as usize, product as usize)
}

pub struct Partition {
    slots: Vec<usize>,
}

/// The high bits of the hash have chosen the slot, so the middle ones tell more.
#[inline(always)]
fn check(hash: usize) -> usize {
    (hash >> 8 | 1) << CHECK.trailing_zeros()
}

impl Partition {
    #[inline(always)]
    pub fn fetch(&self, hash: usize) {
        let (home, _) = split(hash, self.slots.len());
        prefetch(self.slots.as_ptr().wrapping_add(home).addr());
    }

    /// The slot whose group `fits`, or else the empty one where that belongs.
    #[inline(always)]
    fn search(&self, hash: usize, fits: impl Fn(Group) -> bool) -> usize {
        let ((mut at, _), check) = (split(hash, self.slots.len()), check(hash));
        loop {
            let slot = self.slots[at];
            if slot == 0 || slot & CHECK == check && fits(Group(slot & !CHECK)) {
                return at;
            }
            at = if at + 1 == self.slots.len() {
                0
            } else {
                at + 1
            };
        }
    }

    #[inline(always)]
    pub fn find(&self, hash: usize, fits: impl Fn(Group) -> bool) -> Option<Group> {
        let slot = self.slots[self.search(hash, fits)];
        (slot != 0).then_some(Group(slot & !CHECK))
    }
}

/// What is known of a group of several records.
struct Gathering {
    slot: usize,
    first: usize,
    count: usize,
}

/// A partition whose members are yet to be listed. The slot of several records holds the number of
/// their gathering.
pub struct Filling {
    partition: Partition,
    gatherings: Vec<Gathering>,
    /// Each record but the first of its group, after the number of its gathering.
    later: Vec<[usize; 2]>,
}

impl Filling {
    /// Takes the place and the hash of each record, in order. They have at most so many keys.
    #[inline(always)]
    pub fn of(
        keys: usize,
        mut records: impl Iterator<Item = [usize; 2]>,
        have_one_key: impl Fn(usize, usize) -> bool,
    ) -> Filling {
        let slots = vec![0; keys + keys / 2 + 16];
        let mut filling = Filling {
            partition: Partition { slots },
            gatherings: Vec::new(),
            later: Vec::new(),
        };
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            batch.extend(records.by_ref().take(BATCH));
            if batch.is_empty() {
                return filling;
            }
            (batch.iter()).for_each(|&[_, hash]| filling.partition.fetch(hash));
            (batch.drain(..)).for_each(|[place, hash]| filling.insert(place, hash, &have_one_key));
        }
    }

    #[inline(always)]
    fn insert(&mut self, place: usize, hash: usize, have_one_key: impl Fn(usize, usize) -> bool) {
        let all = &mut self.gatherings;
        let first = |group: Group| group.listed().map_or(group.0, |number| all[number].first);
        let at = (self.partition).search(hash, |group| have_one_key(place, first(group)));
        let slot = &mut self.partition.slots[at];
        if *slot == 0 {
            *slot = check(hash) | place;
            return;
        } else if *slot & SEVERAL == 0 {
            let first = *slot % PLACES;
            *slot = *slot & CHECK | SEVERAL | all.len();
            all.push(Gathering {
                slot: at,
                first,
                count: 1,
            });
        }
        all[*slot % PLACES].count += 1;
        self.later.push([*slot % PLACES, place]);
    }

    fn length_of_list(&self) -> usize {
        2 * self.gatherings.len() + self.later.len()
    }

    /// Fills its part of the list of members, which begins at `offset`.
    fn list_members(&mut self, members: &mut [usize], offset: usize) {
        let (mut start, mut next) = (0, Vec::with_capacity(self.gatherings.len()));
        for &Gathering { slot, first, count } in &self.gatherings {
            let slot = &mut self.partition.slots[slot];
            *slot = *slot & CHECK | SEVERAL | (offset + start);
            members[start..][..2].copy_from_slice(&[count, first]);
            next.push(start + 2);
            start += 1 + count;
        }
        for &[number, place] in &self.later {
            members[next[number]] = place;
            next[number] += 1;
        }
    }
}

/// The partitions, and for each group of several records, their number and then their places.
pub fn finished(mut all: Vec<Filling>) -> (Vec<Partition>, Vec<usize>) {
    let mut members = vec![0; all.iter().map(Filling::length_of_list).sum()];
    let (mut rest, mut offset, mut parts) = (&mut members[..], 0, Vec::new());
    for filling in all.iter_mut().filter(|own| own.length_of_list() > 0) {
        let length = filling.length_of_list();
        parts.extend(
            rest.split_off_mut(..length)
                .map(|own| (filling, own, offset)),
        );
        offset += length;
    }
    for_each(&mut parts, &|(filling, own, offset)| {
        filling.list_members(own, *offset)
    });
    (all.into_iter().map(|own| own.partition).collect(), members)
}
