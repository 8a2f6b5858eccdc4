//! A hash index of a relation, which finds the *group* of the records that have one key.
//!
//! Its slots are in *partitions*, by hash, so that each thread can fill one.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use foldhash::SharedSeed;
use foldhash::fast::SeedableRandomState;

use super::order::Order;
use super::partition::{self, Filling, Group, Partition};
use super::relation::Relation;
use super::shelf::Shelf;
use crate::ops::cores::{Cores, for_each};
use crate::simd::prefetch;
use crate::value::{Shared, same_bytes};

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
    partitions: Vec<Partition>,
    /// For each group of several records, their number and then their places.
    pub members: Vec<usize>,
    pub orders: Shelf<Order>,
    pub luck: Luck,
}

// SAFETY: the kinds of `Relation` and `Order` are 0 and 2.
unsafe impl Shared for Index {
    const KIND: u8 = 1;
}

impl Index {
    pub fn new(relation: &'static Relation, columns: Vec<usize>, cores: Cores) -> Index {
        let seed = RandomState::new().hash_one(0);
        let mut index = Index {
            relation,
            columns,
            hasher: SeedableRandomState::with_seed(seed, SharedSeed::global_random()),
            partitions: Vec::new(),
            members: Vec::new(),
            orders: Shelf::new(),
            luck: Luck::default(),
        };
        let (all, threads) = (0..relation.count, cores.for_items(relation.count));
        let fillings = match threads {
            _ if index.columns.is_empty() => vec![index.filled(1, index.hashed(all))],
            1 => vec![index.filled(all.len(), index.hashed(all))],
            _ => index.filled_on(threads),
        };
        (index.partitions, index.members) = partition::finished(fillings);
        index
    }

    /// The place and the hash of each of some records that has a key.
    #[inline(always)]
    fn hashed(&self, numbers: Range<usize>) -> impl Iterator<Item = [usize; 2]> {
        self.relation.places(numbers).filter_map(
            #[inline(always)]
            |place| {
                let mut hasher = self.hasher.build_hasher();
                for &column in &self.columns {
                    hasher.write(&self.relation.key(place, column)?);
                }
                Some([place, hasher.finish() as usize])
            },
        )
    }

    /// A partition with some records, which have at most so many keys.
    fn filled(&self, keys: usize, records: impl Iterator<Item = [usize; 2]>) -> Filling {
        let key = |place, column| self.relation.key(place, column);
        let have_one_key = |a, b| (self.columns.iter()).all(|&at| key(a, at) == key(b, at));
        Filling::of(keys, records, have_one_key)
    }

    /// Each thread deals out a stretch of the records, and then fills a partition from all of those.
    fn filled_on(&self, threads: usize) -> Vec<Filling> {
        let start = |number: usize| self.relation.count * number / threads;
        let mut stretches = Vec::from_iter((0..threads).map(|number| (number, Vec::new())));
        for_each(&mut stretches, &|(number, dealt)| {
            let room = || Vec::with_capacity(start(1) / threads * 9 / 8);
            dealt.resize_with(threads, room);
            for [place, hash] in self.hashed(start(*number)..start(*number + 1)) {
                let (partition, rest) = partition::split(hash, threads);
                dealt[partition].push([place, rest]);
            }
        });
        let mut fillings = Vec::from_iter((0..threads).map(|number| (number, None)));
        for_each(&mut fillings, &|(number, filling)| {
            let own = stretches.iter().map(|stretch| &stretch.1[*number]);
            *filling = Some(self.filled(own.clone().map(Vec::len).sum(), own.flatten().copied()));
        });
        fillings.into_iter().filter_map(|own| own.1).collect()
    }

    /// The partition for a hash, and the hash within that.
    #[inline(always)]
    fn partition(&self, hash: usize) -> (&Partition, usize) {
        let (number, rest) = partition::split(hash, self.partitions.len());
        (&self.partitions[number], rest)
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
        let located = || hashes.iter().map(|&hash| self.partition(hash));
        located().for_each(|(partition, hash)| partition.fetch(hash));
        for group in located().filter_map(|(partition, hash)| partition.find(hash, |_| true)) {
            match group.listed() {
                Some(start) => prefetch(std::ptr::from_ref(&self.members[start]).addr()),
                None => self.relation.fetch(group.0),
            }
        }
    }

    /// The group whose key has these parts, one for each column.
    #[inline(always)]
    pub fn find(&self, parts: &[&[u8]]) -> Option<Group> {
        let (partition, hash) = self.partition(self.hash(parts));
        partition.find(hash, |group| {
            let place = group.place(&self.members, 0);
            self.columns.iter().zip(parts).all(|(&column, part)| {
                (self.relation.key(place, column)).is_some_and(|key| same_bytes(&key, part))
            })
        })
    }
}
