//! Summaries by key of one block of rows, which a worker makes and the main thread merges.
//!
//! The merged records are those that the rows would have left one by one. The order of a sum of
//! reals matters, so sums are not formed apart: each addend comes with the number of its field,
//! and the main thread adds them in order.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Prepared;
use super::arithmetic::add;
use crate::simd::claim_room;
use crate::value::{KeyIndex, Value, tag};

/// A slice may be read this far past its end.
const PADDING: usize = 64;

/// How one field of a key's record follows from the rows. For each row a prelude gives whether it
/// has a record, its key, and a value for each fold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fold {
    /// Adds 1 for `true`.
    Count,
    /// Adds a number, or nothing for `false`.
    Sum,
    Least,
    Greatest,
    First,
    Last,
}

/// A small integer or a real, and the position of the sum that it belongs to.
#[derive(Clone, Copy)]
struct Addend {
    sum: u32,
    is_real: bool,
    bits: u64,
}

/// The summaries of one block. Its buffers are used again for later blocks.
#[derive(Default)]
pub struct Partial {
    folds: &'static [Fold],
    /// For each key in the order of its first row: the key, then what each fold has found.
    records: Vec<Value>,
    /// The strings among those are slices of this, and so are the words, whose positions follow.
    text: Vec<u8>,
    words: Vec<usize>,
    addends: Vec<Addend>,
}

// SAFETY: outside a `Folder` no record holds a counted value, and slices point into `text`.
unsafe impl Send for Partial {}

/// A worker's summaries of its block so far.
#[derive(Default)]
pub struct Folder {
    keys: KeyIndex,
    partial: Partial,
}

/// Whether `new` takes the place of `old` as the least or the greatest, if both are numbers.
#[inline(always)]
fn beats(fold: Fold, new: &Value, old: &Value) -> Option<bool> {
    let (low, high) = if fold == Fold::Least {
        (new, old)
    } else {
        (old, new)
    };
    match (low.as_real(), high.as_real(), low.as_int(), high.as_int()) {
        (Some(low), Some(high), ..) => Some(low < high),
        (.., Some(low), Some(high)) => Some(low < high),
        _ => (low.is_number() && high.is_number()).then(|| low.compare(high).is_lt()),
    }
}

impl Folder {
    /// Starts a block, in the buffers of an earlier one.
    pub fn begin(&mut self, folds: &'static [Fold], mut partial: Partial) {
        partial.folds = folds;
        partial.records.clear();
        partial.text.clear();
        partial.words.clear();
        let used = partial.addends.len();
        partial.addends.clear();
        claim_room(&mut partial.addends, used);
        self.keys.clear();
        self.partial = partial;
    }

    /// Takes a row of the prelude, and gives nothing if it is unusual. Its slices must last until
    /// the block is finished.
    #[inline(always)]
    pub fn add(&mut self, row: &[&Value]) -> Option<()> {
        let (&[has_record, key], values) = row.split_first_chunk()?;
        if !has_record.as_bool()? {
            return Some(());
        }
        let (width, records) = (1 + values.len(), &self.partial.records);
        let number = self.keys.find(key, |number| &records[number * width]);
        let start = 1 + width * number.or_else(|| self.add_key(key, values))?;
        let Partial {
            folds,
            records,
            addends,
            ..
        } = &mut self.partial;
        let fields = records.get_mut(start..start + values.len())?;
        for (at, ((field, &fold), &value)) in
            (start..).zip(fields.iter_mut().zip(*folds).zip(values))
        {
            match fold {
                Fold::Count => *field = Value::int(field.as_int()? + i64::from(value.as_bool()?)),
                Fold::Sum => match value.as_small_number() {
                    Some((is_real, bits)) => addends.push(Addend {
                        sum: at as u32,
                        is_real,
                        bits,
                    }),
                    None => (value.as_bool() == Some(false)).then_some(())?,
                },
                Fold::Least | Fold::Greatest if beats(fold, value, field)? => {
                    *field = value.clone()
                }
                Fold::Last => *field = value.clone(),
                Fold::Least | Fold::Greatest | Fold::First => {}
            }
        }
        Some(())
    }

    #[inline(never)]
    fn add_key(&mut self, key: &Value, values: &[&Value]) -> Option<usize> {
        (!key.is_fault()).then(|| self.keys.add(key))?;
        let start = |(fold, &value): (&Fold, &&Value)| match fold {
            Fold::Count | Fold::Sum => Value::int(0),
            _ => value.clone(),
        };
        let Partial { folds, records, .. } = &mut self.partial;
        records.push(key.clone());
        records.extend(folds.iter().zip(values).map(start));
        Some(self.keys.count() - 1)
    }

    /// The block's summaries, unless some value cannot cross to another thread.
    pub fn finish(&mut self) -> Option<Partial> {
        let mut partial = std::mem::take(&mut self.partial);
        let Partial {
            records,
            text,
            words,
            ..
        } = &mut partial;
        fn bytes(value: &Value) -> Option<&[u8]> {
            match value.tag() {
                tag::WORD => value.as_word(),
                _ => value.as_string(),
            }
        }
        for (at, value) in records.iter().enumerate() {
            match bytes(value) {
                Some(bytes) => text.extend_from_slice(bytes),
                None if value.is_fault() => return None,
                None => _ = value.immediate()?,
            }
            words.extend((value.tag() == tag::WORD).then_some(at));
        }
        text.extend([0; PADDING]);
        let mut rest = &text[..];
        for value in records {
            if let Some(length) = bytes(value).map(<[u8]>::len) {
                // SAFETY: the text is padded, and stays as it is for as long as the records do.
                *value = unsafe { Value::slice(rest.split_off(..length)?) };
            }
        }
        Some(partial)
    }
}

impl Partial {
    /// The records of the block's keys as its rows would leave them, and the place of each among
    /// the groups. Gives nothing if a row might have made an error.
    fn merged(&self, groups: &Value) -> Option<(Vec<Value>, Vec<usize>)> {
        let (mut records, spare) = (self.records.clone(), spare_place(groups));
        for &at in &self.words {
            records[at] = Value::word(records[at].as_string()?);
        }
        // Looking up every key first lets the loads from a large index overlap.
        let keys = records.iter().step_by(1 + self.folds.len());
        let places: Vec<usize> = keys.map(|key| groups.groups_place(key)).collect();
        for (record, &place) in records.chunks_exact_mut(1 + self.folds.len()).zip(&places) {
            for ((at, &fold), field) in (place + 1..).zip(self.folds).zip(&mut record[1..]) {
                let old = groups.groups_field(at);
                *field = match fold {
                    Fold::Sum => old,
                    Fold::Count => Value::int(old.as_int()?.checked_add(field.as_int()?)?),
                    _ if place == spare || fold == Fold::Last => continue,
                    _ if fold == Fold::First || old.is_fault() => old,
                    _ if beats(fold, field, &old)? => continue,
                    _ => old,
                };
            }
        }
        for &Addend { sum, is_real, bits } in &self.addends {
            let sum = &mut records[sum as usize];
            if !sum.is_fault() {
                *sum = add(sum, &Value::number(is_real, bits)).ok()?;
            }
        }
        Some((records, places))
    }

    /// Changes the groups as the block's rows would, unless that might make an error.
    fn absorb(&self, groups: &mut Value) -> Option<()> {
        let ((records, places), spare) = (self.merged(groups)?, spare_place(groups));
        for (record, mut place) in records.chunks_exact(1 + self.folds.len()).zip(places) {
            if place == spare {
                place = spare_place(groups);
                *groups = groups.take().groups_with_key(&record[0]);
            }
            for (at, field) in (place + 1..).zip(&record[1..]) {
                *groups = groups.take().groups_with_field(at, field.owned());
            }
        }
        Some(())
    }
}

fn spare_place(groups: &Value) -> usize {
    let place = groups.groups_field(0).as_int();
    place.expect("a place is a small integer") as usize
}

/// The summaries of blocks that the program may take in place of their rows, each after the row at
/// some time. One that is taken is kept for as long as that row, so a step gives the same result
/// however often it is computed.
#[derive(Default)]
pub struct Offers {
    standing: RefCell<VecDeque<(i64, Partial)>>,
    /// The latest time whose offer has been taken.
    taken: Cell<Option<i64>>,
    /// Buffers for workers to use again.
    spare: RefCell<Vec<Partial>>,
}

impl Offers {
    /// Offers a block that follows the row at `time`, and gives empty buffers in exchange.
    pub fn make(&self, time: i64, partial: Partial, shown: &Prepared) -> Partial {
        self.standing.borrow_mut().push_back((time, partial));
        self.show(shown);
        self.spare.borrow_mut().pop().unwrap_or_default()
    }

    /// Whether the offer at `time` has been taken. If not, it never can be.
    pub fn settle(&self, time: i64, shown: &Prepared) -> bool {
        let is_taken = self.taken.get() == Some(time);
        if !is_taken {
            self.standing
                .borrow_mut()
                .pop_back_if(|offer| offer.0 == time);
            self.show(shown);
        }
        is_taken
    }

    /// Forgets the offers before time `wanted`.
    pub fn retire(&self, wanted: i64, shown: &Prepared) {
        let oldest = || {
            self.standing
                .borrow_mut()
                .pop_front_if(|offer| offer.0 < wanted)
        };
        while let Some((_, partial)) = oldest() {
            self.spare.borrow_mut().push(partial);
            self.show(shown);
        }
    }

    fn show(&self, shown: &Prepared) {
        let standing = self.standing.borrow();
        let first = standing.front().map_or(0, |offer| offer.0);
        shown.first.set(first);
        (shown.count).set(standing.back().map_or(0, |last| last.0 + 1 - first) as usize);
    }

    /// The groups after the block that follows the row at `time`, or else as they are.
    pub(super) fn absorb(&self, time: &Value, mut groups: Value) -> Value {
        let standing = self.standing.borrow();
        let found = standing.binary_search_by_key(&time.as_int(), |offer| Some(offer.0));
        if let (Ok(found), tag::GROUPS) = (found, groups.tag())
            && standing[found].1.absorb(&mut groups).is_some()
        {
            self.taken.update(|taken| taken.max(time.as_int()));
        }
        groups
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Fold::*;

    const FOLDS: &[Fold] = &[Count, Sum, Least, Greatest, First, Last];

    fn summarised(rows: &[(&str, f64)]) -> Partial {
        let (mut folder, yes) = (Folder::default(), &Value::boolean(true));
        folder.begin(FOLDS, Partial::default());
        for &(key, x) in rows {
            let (key, x) = (&Value::string(key.as_bytes()), &Value::real(x));
            folder.add(&[yes, key, yes, x, x, x, x, x]).unwrap();
        }
        folder.finish().unwrap()
    }

    fn empty() -> Value {
        Value::groups(FOLDS.iter().map(|_| Value::int(0)))
    }

    #[test]
    fn where_the_blocks_are_cut_does_not_matter() {
        let rows = [
            ("ann", 1e16),
            ("bob", 2.0),
            ("ann", 1.0),
            ("ann", 1.0),
            ("bob", -1.0),
        ];
        for cut in 0..=rows.len() {
            let mut groups = empty();
            for block in [&rows[..cut], &rows[cut..]] {
                summarised(block).absorb(&mut groups).unwrap();
            }
            let real = |at| groups.groups_field(at).as_real().unwrap();
            assert_eq!(
                [2, 9].map(|at| groups.groups_field(at).as_int()),
                [Some(3), Some(2)]
            );
            assert_eq!([3, 4, 5, 6, 7].map(real), [1e16, 1.0, 1e16, 1e16, 1.0]);
            assert_eq!([10, 11, 12, 13, 14].map(real), [1.0, -1.0, 2.0, 2.0, -1.0]);
        }
    }

    #[test]
    fn a_block_that_makes_an_error_is_not_taken() {
        let (offers, shown) = (Offers::default(), Prepared::default());
        let block = summarised(&[("bob", 1.0), ("ann", f64::MAX), ("ann", f64::MAX)]);
        offers.make(7, block, &shown);
        assert_eq!(spare_place(&offers.absorb(&Value::int(7), empty())), 1);
        assert!(!offers.settle(7, &shown));
    }

    #[test]
    fn an_offer_that_is_taken_stands_until_its_row_retires() {
        let (offers, shown, time) = (Offers::default(), Prepared::default(), Value::int(7));
        offers.make(7, summarised(&[("bob", 1.0)]), &shown);
        for _ in 0..2 {
            assert!(spare_place(&offers.absorb(&time, empty())) > 1);
            assert!(offers.settle(7, &shown) && shown.covers(&time));
        }
        offers.retire(8, &shown);
        assert!(!shown.covers(&time));
    }
}
