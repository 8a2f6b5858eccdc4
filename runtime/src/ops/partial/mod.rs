//! Summaries by key of one block of rows, which a worker makes and the main thread merges.
//!
//! The merged records are those that the rows would have left one by one. The order of a sum of
//! reals matters, so sums are not formed apart: each addend comes with the number of its field,
//! and the main thread adds them in order.

mod folder;
mod merge;
mod offers;

use std::mem::offset_of;

use serde::{Deserialize, Serialize};

use crate::value::Value;

pub use folder::Folder;
pub(crate) use offers::Offers;

/// How one field of a key's record follows from the rows. For each row that has a record, a
/// prelude gives its key and a value for each fold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fold {
    /// Adds 1 for `true`.
    Count,
    /// Adds a number, or nothing for `false`.
    Sum,
    /// Of equal numbers, such as 1 and 1.0, these keep the first.
    Least,
    Greatest,
    /// These keep the last.
    LastLeast,
    LastGreatest,
    First,
    Last,
}

impl Fold {
    /// Whether `new` takes the place of `old` as an extreme, if both are numbers.
    fn prefers(self, new: &Value, old: &Value) -> Option<bool> {
        let order = match (new.as_real(), old.as_real(), new.as_int(), old.as_int()) {
            (Some(new), Some(old), ..) => new.partial_cmp(&old)?,
            (.., Some(new), Some(old)) => new.cmp(&old),
            _ => (new.is_number() && old.is_number()).then(|| new.compare(old))?,
        };
        Some(match self {
            Fold::Least => order.is_lt(),
            Fold::LastLeast => order.is_le(),
            Fold::Greatest => order.is_gt(),
            _ => order.is_ge(),
        })
    }
}

/// A small integer or a real, and the position of the sum that it belongs to.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Addend {
    sum: u32,
    tag: u32,
    bits: u64,
}

impl Addend {
    pub const SUM: usize = offset_of!(Addend, sum);
    pub const TAG: usize = offset_of!(Addend, tag);
    pub const BITS: usize = offset_of!(Addend, bits);
}

/// The summaries of one block. Its buffers are used again for later blocks.
#[derive(Default)]
pub(crate) struct Partial {
    folds: &'static [Fold],
    /// For each key in the order of its first row: the key, then what each fold has found.
    records: Vec<Value>,
    /// The strings among those are slices of this, and so are the words, whose positions follow.
    text: Vec<u8>,
    words: Vec<usize>,
    /// Only the first so many count.
    addends: Vec<Addend>,
    added: usize,
}

// SAFETY: outside a `Folder` no record holds a counted value, and slices point into `text`.
unsafe impl Send for Partial {}

#[cfg(test)]
mod tests {
    use super::merge::spare_place;
    use super::*;
    use crate::ops::Prepared;
    use Fold::*;

    const FOLDS: &[Fold] = &[Count, Sum, Least, Greatest, First, Last];

    fn summarised(rows: &[(&str, f64)]) -> Partial {
        let (mut folder, yes) = (Folder::default(), &Value::boolean(true));
        folder.begin(FOLDS, Partial::default());
        for &(key, x) in rows {
            let (key, x) = (&Value::string(key.as_bytes()), &Value::real(x));
            folder.add(&[key, yes, x, x, x, x, x]).unwrap();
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
                summarised(block).absorb(&mut groups, false).unwrap();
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
    fn a_key_that_a_table_lacks_starts_from_its_first_default() {
        let mut folder = Folder::default();
        folder.begin(&[Sum, LastLeast, First, First], Partial::default());
        for (key, x) in [(1, 5), (2, 7), (2, 9)] {
            let (key, real, x) = (Value::int(key), Value::real(x as f64), Value::int(x));
            folder.add(&[&key, &x, &x, &x, &real]).unwrap();
        }
        let (block, one) = (folder.finish().unwrap(), Value::int(1));
        let holding = |entry| Value::empty_table().table_with(&one, entry);
        let mut table = holding(Value::list([Value::int(100), Value::int(3)]));
        block.absorb(&mut table, true).unwrap();
        assert_eq!(
            format!("{:?}", table.table_entries()),
            "[[1 [105 3]] [2 [23 7]]]"
        );
        assert!(
            block
                .absorb(&mut holding(Value::list([one.clone()])), true)
                .is_none()
        );
    }

    #[test]
    fn a_block_that_makes_an_error_is_not_taken() {
        let (offers, shown) = (Offers::default(), Prepared::default());
        let block = summarised(&[("bob", 1.0), ("ann", f64::MAX), ("ann", f64::MAX)]);
        offers.make(7, block, &shown);
        assert_eq!(
            spare_place(&offers.absorb(&Value::int(7), &Value::NIL, empty())),
            1
        );
        assert!(!offers.settle(7, &shown));
    }

    #[test]
    fn an_offer_that_is_taken_stands_until_its_row_retires() {
        let (offers, shown, time) = (Offers::default(), Prepared::default(), Value::int(7));
        offers.make(7, summarised(&[("bob", 1.0)]), &shown);
        for _ in 0..2 {
            assert!(spare_place(&offers.absorb(&time, &Value::NIL, empty())) > 1);
            assert!(offers.settle(7, &shown) && shown.covers(&time));
        }
        offers.retire(8, &shown);
        assert!(!shown.covers(&time));
    }
}
