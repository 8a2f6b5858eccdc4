//! Sets that do not fit in memory, such as that of `distinct`. The compiler's pass `spills` uses these.
//!
//! A set is a table or groups whose keys are only added and asked about. Once memory is tight it
//! *sheds* them as a run in the order of their hashes, and keeps a link to its runs. A Bloom filter
//! for each run answers most questions about a new key, and one segment answers the rest.

use std::any::Any;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::quality::RandomState;

use super::keys;
use super::runs::{self, Merger};
use super::spool::{Place, Spool, entries};
use crate::allowance;
use crate::ops::{Outcome, tables};
use crate::value::{Nulls, Packed, Value, tag};

/// The key under which a table keeps its link. It is no word that a program can make.
const LINK: &[u8] = b"$ shed";
/// About what a key takes in memory, besides its text.
const KEY_BYTES: usize = 96;
/// So many runs of one size are merged.
const FAN_IN: usize = 4;
const FILTER_BITS: usize = 12;
const LEAST_SEGMENT: usize = 2048;

struct Run {
    spool: Rc<Spool>,
    /// The first hash of each segment.
    firsts: Vec<u64>,
    filter: Vec<u64>,
    /// How many merges its keys have been through.
    level: u32,
}

/// The runs of a set, the oldest first. They never change, so old versions of the set stay true.
#[derive(Clone, Default)]
struct Runs {
    hasher: RandomState,
    all: Vec<Rc<Run>>,
}

/// A vector is the only value that can hold this, and it is never looked into.
impl Packed for Runs {
    fn count(&self) -> usize {
        1
    }

    fn item(&self, _: usize) -> Value {
        Value::NIL
    }

    fn put(&self, _: usize, _: &Value) -> bool {
        false
    }
}

/// An entry's key is its hash and then its bytes.
fn hash_of(key: &[u8]) -> u64 {
    key.first_chunk()
        .map_or(0, |&hash| u64::from_be_bytes(hash))
}

/// The word of a filter that a hash falls in, and its bits there.
fn bits(hash: u64, words: usize) -> (usize, u64) {
    let word = (u128::from(hash) * words as u128) >> 64;
    let bits = (0..4).fold(0, |bits, turn| bits | 1 << (hash >> (6 * turn) & 63));
    (word as usize, bits)
}

impl Run {
    /// `fill` gives the keys in order. The filters and the indexes of a set of `total` keys
    /// together stay within a third of the allowance.
    fn new(
        [count, total]: [usize; 2],
        level: u32,
        fill: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) -> Run {
        let bits_for_each = (allowance::bytes() as f64 / total as f64).min(FILTER_BITS as f64);
        let segment = LEAST_SEGMENT.max(total / (allowance::bytes() >> 14).max(1));
        let (mut spool, mut firsts) = (Spool::new(Place::Disk, segment), Vec::new());
        let mut filter = vec![0; (count as f64 * bits_for_each) as usize / 64 + 1];
        fill(&mut |key| {
            let (word, bits) = bits(hash_of(key), filter.len());
            filter[word] |= bits;
            firsts.extend((firsts.len() == spool.closed()).then(|| hash_of(key)));
            runs::push(&mut spool, key, &[]);
        });
        spool.spill();
        Run {
            spool: spool.into(),
            firsts,
            filter,
            level,
        }
    }

    fn has(&self, key: &[u8], buffer: &mut Vec<u8>) -> bool {
        let hash = hash_of(key);
        let (word, bits) = bits(hash, self.filter.len());
        if self.filter[word] & bits != bits {
            return false;
        }
        let first = self.firsts.partition_point(|&first| first < hash);
        let last = first + self.firsts[first..].partition_point(|&first| first == hash);
        (first.saturating_sub(1)..last).any(|segment| {
            self.spool.read(segment, buffer);
            let keys = entries(buffer).map(|entry| runs::parts(entry).0);
            keys.take_while(|own| hash_of(own) <= hash)
                .any(|own| hash_of(own) == hash && own == key)
        })
    }
}

impl Runs {
    fn of(set: &Value) -> Option<Rc<Runs>> {
        let link = match set.is_table() {
            true => set.table_get(&Value::word(LINK))?,
            false => set.groups_link(),
        };
        (link.as_vector()?.packed()? as Rc<dyn Any>).downcast().ok()
    }

    /// Appends the key of a member's entry.
    fn write(&self, out: &mut Vec<u8>, member: &Value) {
        let start = out.len();
        out.extend([0; 8]);
        keys::write(out, member, Nulls::AmongWords);
        let hash = self.hasher.hash_one(&out[start + 8..]);
        out[start..start + 8].copy_from_slice(&hash.to_be_bytes());
    }

    fn add(&mut self, count: usize, members: impl Iterator<Item = Value>) {
        let (mut bytes, mut places) = (Vec::new(), Vec::with_capacity(count));
        for member in members {
            let start = bytes.len();
            self.write(&mut bytes, &member);
            places.push((hash_of(&bytes[start..]), start..bytes.len()));
        }
        let key = |place: &(u64, std::ops::Range<usize>)| &bytes[place.1.clone()];
        places.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a).cmp(key(b))));
        let size = |runs: &[Rc<Run>]| runs.iter().map(|run| run.spool.count()).sum::<usize>();
        let total = size(&self.all) + count;
        let run = Run::new([count, total], 0, |add| {
            places.iter().map(key).for_each(add)
        });
        self.all.push(run.into());
        drop((bytes, places));
        while let Some(alike) = self.all.last_chunk::<FAN_IN>()
            && alike[0].level == alike[FAN_IN - 1].level
        {
            let spools = alike.each_ref().map(|run| run.spool.clone());
            let run = Run::new([size(alike), total], alike[0].level + 1, |add| {
                let mut merger = Merger::new(&spools, false);
                while let Some(entry) = merger.next_entry() {
                    add(runs::parts(entry).0);
                }
            });
            self.all.truncate(self.all.len() - FAN_IN);
            self.all.push(run.into());
        }
    }
}

/// Whether the member is in the set, or is among the keys that it has shed.
pub fn holds(set: &Value, member: &Value) -> Outcome {
    if !allowance::is_tight() {
        allowance::note_idle_look();
    }
    match set.tag() {
        tag::TABLE | tag::GROUPS => Ok(Value::boolean(has(set, member))),
        _ => tables::has(set, member),
    }
}

fn has(set: &Value, member: &Value) -> bool {
    let is_at_hand = match set.is_table() {
        true => set.table_get(member).is_some(),
        false => set.groups_place(member) != set.groups_spare_place(),
    };
    is_at_hand
        || Runs::of(set).is_some_and(|runs| {
            let (mut key, mut buffer) = (Vec::with_capacity(64), Vec::new());
            runs.write(&mut key, member);
            runs.all.iter().any(|run| run.has(&key, &mut buffer))
        })
}

/// The set that is about to get this member, less the keys at hand if it is time to shed them.
pub fn shed(set: &Value, member: &Value) -> Value {
    let count = match set.tag() {
        tag::TABLE => set.table_length(),
        tag::GROUPS => set.groups_count(),
        _ => 0,
    };
    let size = count * (KEY_BYTES + member.as_string().map_or(0, <[u8]>::len));
    let is_large = match allowance::is_forced() {
        true => count > 2,
        false => allowance::is_tight() && size >= allowance::bytes() / 32,
    };
    // This may be computed for a member that is then not added, and the result dropped.
    if !is_large || !super::may_shed() || has(set, member) {
        allowance::note_idle_look();
        return set.clone();
    }
    allowance::note_shed_keys();
    let mut runs = Runs::of(set).map(Rc::unwrap_or_clone).unwrap_or_default();
    let link = |runs| Value::packed_vector(Rc::new(runs), Vec::new());
    if !set.is_table() {
        let places = set.groups_spare_place() - count..set.groups_spare_place();
        runs.add(count, places.map(|place| set.groups_field(place)));
        return set.groups_with_link(link(runs));
    }
    let is_member = |key: &&Value| key.as_word() != Some(LINK);
    set.with_table_pairs(|pairs| {
        runs.add(count, pairs.map(|pair| pair.0).filter(is_member).cloned())
    });
    Value::empty_table().table_with(&Value::word(LINK), link(runs))
}
