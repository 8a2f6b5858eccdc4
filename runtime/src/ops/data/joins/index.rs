//! A hash index of a relation, which finds the *group* of the records that have one key.
//!
//! A slot is one word: some bits of the hash, and the place of the group's only record or else
//! where its members are listed. So a key that is absent mostly costs one miss of the cache, and
//! one that is unique two.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use foldhash::SharedSeed;
use foldhash::fast::SeedableRandomState;

use super::order::Order;
use super::relation::{PLACES, Relation};
use super::shelf::Shelf;
use crate::simd::prefetch;
use crate::value::{Shared, same_bytes};

/// The bit of a slot whose group has several records.
const SEVERAL: usize = PLACES;
/// The bits of a slot that hold part of the hash. They are never all zero.
const CHECK: usize = !(2 * SEVERAL - 1);
/// So many records are hashed, and their slots fetched, before the first is put in.
const BATCH: usize = 32;
/// The index and the records of a relation with no more than this stay in the cache.
const MOST_CACHED: usize = 1 << 13;

/// Whether a join has been tried, and whether it has ever found a record.
#[derive(Default)]
pub struct Luck(AtomicU8);

impl Luck {
    #[inline(always)]
    pub fn note(&self, has_matched: bool) {
        // Threads would fight over the cache line if they wrote each time.
        let luck = 1 + u8::from(has_matched);
        if self.0.load(Relaxed) < luck {
            self.0.fetch_max(luck, Relaxed);
        }
    }

    pub fn has_never_matched(&self) -> bool {
        self.0.load(Relaxed) == 1
    }
}

pub struct Index {
    pub relation: &'static Relation,
    /// The columns of the key. With none, all the records are one group.
    pub columns: Vec<usize>,
    hasher: SeedableRandomState,
    slots: Vec<usize>,
    /// For each group of several records, their number and then their places.
    pub members: Vec<usize>,
    pub orders: Shelf<Order>,
    pub luck: Luck,
}

// SAFETY: the kinds of `Relation` and `Order` are 0 and 2.
unsafe impl Shared for Index {
    const KIND: u8 = 1;
}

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
    fn listed(self) -> Option<usize> {
        self.0.checked_sub(SEVERAL)
    }
}

/// While an index is being built, what is known of a group of several records.
struct Gathering {
    slot: usize,
    first: usize,
    count: usize,
}

impl Index {
    pub fn new(relation: &'static Relation, columns: Vec<usize>) -> Index {
        let seed = RandomState::new().hash_one(0);
        let most = if columns.is_empty() {
            1
        } else {
            relation.count
        };
        let mut index = Index {
            relation,
            columns,
            hasher: SeedableRandomState::with_seed(seed, SharedSeed::global_random()),
            slots: vec![0; most + most / 2 + 16],
            members: Vec::new(),
            orders: Shelf::new(),
            luck: Luck::default(),
        };
        // Until they are listed, the slot of several records holds the number of their gathering.
        let (mut gatherings, mut later) = (Vec::new(), Vec::new());
        let (mut places, mut batch) = (relation.places().peekable(), Vec::new());
        while places.peek().is_some() {
            let hashed = |place| Some((place, index.hash_of_record(place)?));
            batch.extend(places.by_ref().take(BATCH).filter_map(hashed));
            for &(_, hash) in &batch {
                prefetch(std::ptr::from_ref(&index.slots[index.home(hash)]).addr());
            }
            for (place, hash) in batch.drain(..) {
                let number = index.insert(place, hash, &mut gatherings);
                later.extend(number.map(|number| (number, place)));
            }
        }
        index.list_members(gatherings, &later);
        index
    }

    #[inline(always)]
    fn hash_of_record(&self, place: usize) -> Option<usize> {
        let mut hasher = self.hasher.build_hasher();
        for &column in &self.columns {
            hasher.write(&self.relation.key(place, column)?);
        }
        Some(hasher.finish() as usize)
    }

    #[inline(always)]
    fn home(&self, hash: usize) -> usize {
        ((hash as u128 * self.slots.len() as u128) >> usize::BITS) as usize
    }

    /// The high bits of the hash have chosen the slot, so the low ones tell more.
    #[inline(always)]
    fn check(hash: usize) -> usize {
        (hash | 1) << CHECK.trailing_zeros()
    }

    /// The slot whose group `fits`, or else the empty one where that belongs.
    #[inline(always)]
    fn search(&self, hash: usize, fits: impl Fn(Group) -> bool) -> usize {
        let (mut at, check) = (self.home(hash), Index::check(hash));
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

    /// Gives the number of the record's gathering, unless it is the first with its key.
    #[inline(always)]
    fn insert(&mut self, place: usize, hash: usize, all: &mut Vec<Gathering>) -> Option<usize> {
        let at = self.search(hash, |group| {
            let other = group.listed().map_or(group.0, |number| all[number].first);
            let key = |place, column| self.relation.key(place, column);
            (self.columns.iter()).all(|&column| key(place, column) == key(other, column))
        });
        let slot = &mut self.slots[at];
        if *slot == 0 {
            *slot = Index::check(hash) | place;
            return None;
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
        Some(*slot % PLACES)
    }

    /// `later` has each record but the first of its group, with the number of its gathering.
    fn list_members(&mut self, gatherings: Vec<Gathering>, later: &[(usize, usize)]) {
        self.members = vec![0; 2 * gatherings.len() + later.len()];
        let (mut start, mut next) = (0, Vec::with_capacity(gatherings.len()));
        for Gathering { slot, first, count } in gatherings {
            self.slots[slot] = self.slots[slot] & CHECK | SEVERAL | start;
            self.members[start..][..2].copy_from_slice(&[count, first]);
            next.push(start + 2);
            start += 1 + count;
        }
        for &(number, place) in later {
            self.members[next[number]] = place;
            next[number] += 1;
        }
    }

    #[inline(always)]
    pub fn hash(&self, parts: &[&[u8]]) -> usize {
        let mut hasher = self.hasher.build_hasher();
        parts.iter().for_each(|part| hasher.write(part));
        hasher.finish() as usize
    }

    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.relation.count > MOST_CACHED
    }

    /// Starts to load the slots of these hashes, and then what those lead to.
    pub fn fetch(&self, hashes: &[usize]) {
        for &hash in hashes {
            prefetch(std::ptr::from_ref(&self.slots[self.home(hash)]).addr());
        }
        for &hash in hashes {
            let group = Group(self.slots[self.search(hash, |_| true)] & !CHECK);
            match group.listed() {
                Some(start) => prefetch(std::ptr::from_ref(&self.members[start]).addr()),
                None => self.relation.fetch(group.0),
            }
        }
    }

    /// The group whose key has these parts, one for each column.
    #[inline(always)]
    pub fn find(&self, parts: &[&[u8]]) -> Option<Group> {
        let at = self.search(self.hash(parts), |group| {
            let place = group.place(&self.members, 0);
            self.columns.iter().zip(parts).all(|(&column, part)| {
                (self.relation.key(place, column)).is_some_and(|key| same_bytes(&key, part))
            })
        });
        (self.slots[at] != 0).then(|| Group(self.slots[at] & !CHECK))
    }
}
