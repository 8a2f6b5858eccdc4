//! Sorts the items of one tape by the keys of another, or of the same.
//!
//! If both are in memory, only the keys and the places of the items are sorted, and the result
//! unpacks each item when it is asked for. Otherwise as many as there is room for are sorted at a
//! time and written as a run, and the result merges the runs as it is walked.

use std::cell::RefCell;
use std::rc::Rc;

use super::keys::{self, Keying};
use super::runs::{self, Merger};
use super::spool::{Place, Reader, Recent, SEGMENT, Spool, entries, within};
use super::tape::Tape;
use crate::allowance;
use crate::ops::{Cores, sorting};
use crate::simd::prefetch;
use crate::value::packed::{Packer, put_bytes, take_bytes, take_number};
use crate::value::{Lent, Nulls, Packed, Value, Vector};

/// How many items before its turn one is prefetched.
const AHEAD: usize = 16;

/// A key's word or its number above, and where the item's entry starts below.
type Rank = u128;

/// An item's entry and all that follows it.
#[inline(always)]
fn entry_of<'a>(items: &'a [u8], ranks: &[Rank], at: usize) -> &'a [u8] {
    if let Some(&later) = ranks.get(at + AHEAD) {
        let start = items.as_ptr().addr() + later as u64 as usize;
        prefetch(start);
        prefetch(start + 63);
    }
    &items[ranks[at] as u64 as usize..]
}

struct Sorter<'a> {
    keying: Keying,
    packer: &'a Packer,
    cores: Cores,
    is_one_tape: bool,
}

impl Sorter<'_> {
    /// What it takes to sort a row, besides its key and its item.
    fn overhead(&self, key: usize) -> usize {
        match self.keying {
            Keying::Integers | Keying::Reals => size_of::<Rank>(),
            Keying::Strings => 3 * size_of::<Rank>(),
            Keying::Any(_) => 4 * size_of::<Rank>() + 4 * key,
        }
    }

    fn are_own_keys(&self) -> bool {
        self.is_one_tape && self.keying == Keying::Strings
    }

    /// Sorts the first so many entries, less those at some positions. `then` gets their ranks, and
    /// the keys that those number unless they are words.
    fn sort<T>(
        &self,
        [keys, items]: [&[u8]; 2],
        count: usize,
        mut skipped: &[usize],
        then: impl FnOnce(Vec<Rank>, &[&[u8]]) -> T,
    ) -> T {
        let (mut ranks, mut start) = (Vec::with_capacity(count), 0);
        let rows = (0..count).zip(entries(keys).zip(entries(items)));
        let rows = rows.filter_map(
            #[inline(always)]
            |(at, (key, item))| {
                let own = std::mem::replace(&mut start, within(items, item).end);
                let is_skipped = skipped.first() == Some(&at);
                skipped = &skipped[usize::from(is_skipped)..];
                (!is_skipped).then_some((key, own))
            },
        );
        let threads = self.cores.for_items(count);
        if matches!(self.keying, Keying::Integers | Keying::Reals) {
            for (key, start) in rows {
                ranks.push(Rank::from(keys::word(key, self.keying)) << 64 | start as Rank);
            }
            sorting::sort_words(&mut ranks, threads);
            return then(ranks, &[]);
        }
        let (mut texts, mut starts) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let (mut written, mut one) = (Vec::new(), Vec::new());
        for (mut key, start) in rows {
            starts.push(start);
            match self.keying {
                Keying::Any(nulls) => {
                    one.clear();
                    keys::write_packed(&mut one, &mut key, self.packer, nulls);
                    put_bytes(&mut written, &one);
                }
                _ => texts.push(keys::text(key)),
            }
        }
        texts.extend(entries(&written));
        ranks.extend(0..texts.len() as Rank);
        sorting::sort_strings(&mut ranks, threads, &texts, 0);
        for rank in &mut ranks {
            let number = *rank as u32;
            *rank = Rank::from(number) << 64 | starts[number as usize] as Rank;
        }
        then(ranks, &texts)
    }

    fn run(&self, [keys, items]: [&[u8]; 2], count: usize) -> Rc<Spool> {
        let mut run = Spool::new(Place::Disk, SEGMENT);
        self.sort([keys, items], count, &[], |ranks, texts| {
            for (at, rank) in ranks.iter().enumerate() {
                let high = (rank >> 64) as u64;
                let word = high.to_be_bytes();
                let key = match texts {
                    _ if self.are_own_keys() => &[],
                    [] => &word[..],
                    _ => texts[high as usize],
                };
                let item = take_bytes(&mut entry_of(items, &ranks, at));
                runs::push(&mut run, key, item.unwrap_or_default());
            }
        });
        run.spill();
        run.into()
    }

    /// Runs that are few enough to be merged at once.
    fn runs(&self, spools: [&Spool; 2], count: usize, skipped: &[usize]) -> Vec<Rc<Spool>> {
        let (room, mut runs) = (allowance::room(), Vec::new());
        let (mut readers, mut batch) = ([Reader::default(), Reader::default()], [vec![], vec![]]);
        let sides = 2 - usize::from(self.is_one_tape);
        let all = spools[..sides].iter().map(|spool| spool.size());
        let all = all.sum::<usize>() + count * self.overhead(spools[0].size() / count);
        for side in 0..sides {
            let share = spools[side].size() as f64 / all as f64;
            batch[side].reserve_exact((room.min(all) as f64 * share) as usize + SEGMENT.min(room));
        }
        let (mut rows, mut used) = (0, 0);
        for at in 0..count {
            let is_skipped = skipped.binary_search(&at).is_ok();
            let mut is_full = false;
            for side in 0..sides {
                let entry = readers[side].next_entry(spools[side]).unwrap_or_default();
                if !is_skipped {
                    put_bytes(&mut batch[side], entry);
                    used += entry.len()
                        + if side == 0 {
                            self.overhead(entry.len())
                        } else {
                            0
                        };
                    // Rows that are longer than most must not make the buffer double.
                    is_full |= batch[side].capacity() - batch[side].len() < 2 * entry.len();
                }
            }
            rows += usize::from(!is_skipped);
            if rows > 0 && (is_full || used >= room || at + 1 == count) {
                runs.push(self.run([&batch[0], &batch[sides - 1]], rows));
                batch.iter_mut().for_each(Vec::clear);
                (rows, used) = (0, 0);
            }
        }
        drop(batch);
        let most = (room / (2 * SEGMENT)).max(3);
        while runs.len() > most {
            let mut rest = runs.into_iter();
            let mut some = || Some(Vec::from_iter(rest.by_ref().take(most)));
            let merged = || {
                Some(merged(
                    &some().filter(|some| !some.is_empty())?,
                    self.are_own_keys(),
                ))
            };
            runs = std::iter::from_fn(merged).map(Rc::new).collect();
        }
        runs
    }
}

fn merged(runs: &[Rc<Spool>], are_own_keys: bool) -> Spool {
    let (mut merger, mut all) = (
        Merger::new(runs, are_own_keys),
        Spool::new(Place::Disk, SEGMENT),
    );
    while let Some(entry) = merger.next_entry() {
        all.push(|out| out.extend_from_slice(entry));
    }
    all.spill();
    all
}

/// The items that are no `error`, in order.
enum Body {
    InMemory(Vec<Rank>),
    /// `given` items have come from the merger.
    Merging {
        runs: Vec<Rc<Spool>>,
        are_own_keys: bool,
        merger: Merger,
        given: usize,
    },
    /// One run, since the items were not asked for in order.
    Merged(Box<(Spool, Recent)>),
}

struct Sorted {
    items: Rc<Tape>,
    /// The errors come before the body, and the items that were pushed later come after it.
    errors: Vec<Value>,
    body: RefCell<Body>,
    sound: usize,
    later: RefCell<Vec<Value>>,
}

impl Sorted {
    /// Lends the bytes of an item of the body, and whatever follows them.
    #[inline(always)]
    fn with_bytes<T>(&self, at: usize, work: impl FnOnce(&[u8]) -> T) -> T {
        let body = &mut *self.body.borrow_mut();
        if let Body::Merging {
            runs,
            are_own_keys,
            given,
            ..
        } = body
            && at + 1 < *given
        {
            *body = Body::Merged((merged(runs, *are_own_keys), Recent::default()).into());
        }
        let entry = match body {
            Body::InMemory(ranks) => {
                let spool = self.items.spool.borrow();
                let items = spool.in_memory().expect("the items are pinned");
                let mut entry = entry_of(items, ranks, at);
                take_number(&mut entry);
                return work(entry);
            }
            Body::Merging { merger, given, .. } => {
                (*given..=at).for_each(|_| _ = merger.next_entry());
                *given = at + 1;
                merger.onwards()
            }
            Body::Merged(both) => both.0.entry(at, &mut both.1),
        };
        work(runs::parts(entry).1)
    }
}

impl Packed for Sorted {
    fn count(&self) -> usize {
        self.errors.len() + self.sound + self.later.borrow().len()
    }

    fn item(&self, at: usize) -> Value {
        match at.checked_sub(self.errors.len()) {
            None => self.errors[at].clone(),
            Some(at) if at < self.sound => self.with_bytes(at, |bytes| self.items.unpack(bytes)),
            Some(at) => self.later.borrow()[at - self.sound].clone(),
        }
    }

    fn lend(&self, at: usize, borrower: &dyn Fn(Lent)) {
        match at
            .checked_sub(self.errors.len())
            .filter(|&at| at < self.sound)
        {
            Some(at) => {
                let lend = |bytes: &[u8]| self.items.packer.borrow().lend(bytes, borrower);
                self.with_bytes(at, lend).expect("the tape has packed it")
            }
            None => borrower(Lent::Whole(&self.item(at))),
        }
    }

    fn put(&self, at: usize, item: &Value) -> bool {
        if at < self.count() {
            return self.item(at).is_same_as(item);
        }
        self.later.borrow_mut().push(item.owned());
        true
    }
}

/// The positions at which a key or an item is `error`, and those errors in the order of their keys.
fn errors(keys: Vector, items: Vector, nulls: Nulls) -> (Vec<usize>, Vec<Value>) {
    let mut positions = [keys.errors(), items.errors()].concat();
    positions.sort_unstable();
    positions.dedup();
    let pair = |&at: &usize| {
        let key = keys.item(at)?;
        let error = Some(key.clone()).filter(Value::is_error);
        Some((key, error.or_else(|| items.item(at))?))
    };
    let (own, errors): (Vec<_>, Vec<_>) = positions.iter().filter_map(pair).unzip();
    let order = sorting::order_with(&own, Cores::default(), nulls).into_iter();
    (positions, order.map(|at| errors[at].clone()).collect())
}

/// The items in the order of their keys, after the errors among either. There is nothing if
/// neither vector is packed, or if some key is too large to be written out.
pub fn sort(keys: Vector, items: Vector, nulls: Nulls, cores: Cores) -> Option<Value> {
    (keys.packed().or_else(|| items.packed())).filter(|_| items.size() > 0)?;
    let (count, [key_tape, tape]) = (items.size(), [keys, items].map(Tape::of));
    (!key_tape.packer.borrow().holds_bulk).then_some(())?;
    let (skipped, errors) = errors(keys, items, nulls);
    let sorter = Sorter {
        keying: key_tape.kinds.get().keying(nulls),
        packer: &key_tape.packer.borrow(),
        cores,
        is_one_tape: Rc::ptr_eq(&key_tape, &tape),
    };
    let usual_key = key_tape.spool.borrow().size() / count;
    let mut body = None;
    if let [Some(keys), Some(items)] = [&key_tape, &tape]
        .map(|tape| tape.spool.borrow())
        .each_ref()
        .map(|spool| spool.in_memory())
        && allowance::has_room(count * sorter.overhead(usual_key))
    {
        body = Some(sorter.sort([keys, items], count, &skipped, |ranks, _| ranks));
    }
    let body = match body {
        Some(ranks) => {
            tape.spool.borrow_mut().pin();
            Body::InMemory(ranks)
        }
        None => {
            [&key_tape, &tape].into_iter().for_each(|tape| tape.spill());
            let spools = [&*key_tape.spool.borrow(), &*tape.spool.borrow()];
            let (runs, are_own_keys) =
                (sorter.runs(spools, count, &skipped), sorter.are_own_keys());
            Body::Merging {
                merger: Merger::new(&runs, are_own_keys),
                runs,
                are_own_keys,
                given: 0,
            }
        }
    };
    let positions = Vec::from_iter(0..errors.len());
    let sorted = Sorted {
        items: tape,
        sound: count - errors.len(),
        errors,
        body: body.into(),
        later: RefCell::default(),
    };
    Some(Value::packed_vector(Rc::new(sorted), positions))
}
