//! Summaries of one block of rows, which a worker makes and the main thread merges. The merged
//! records are those that the rows would have left one by one.

mod folder;
mod folds;
mod merge;
mod offers;

use std::mem::offset_of;

use crate::value::{Digest, Value};
pub use folder::Folder;
pub use folds::{Fold, Folded, Folding, Shape, Vacant};
pub(crate) use offers::Offers;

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

    fn new(sum: usize, number: &Value) -> Option<Addend> {
        let (_, bits) = number.as_small_number()?;
        Some(Addend {
            sum: sum as u32,
            tag: number.tag().into(),
            bits,
        })
    }
}

/// The summaries of one block. Its buffers are used again for later blocks.
#[derive(Default)]
pub(crate) struct Partial {
    folding: Option<&'static Folding>,
    /// For each key in the order of its first row: the key, then what each fold has found. Once
    /// the block is finished, the members follow.
    values: Vec<Value>,
    digests: Vec<Digest>,
    /// For each member, the position of its set and how many rows gave it.
    members: Vec<(usize, i64)>,
    /// The strings among the values are slices of this, and so are the words, whose positions follow.
    text: Vec<u8>,
    words: Vec<usize>,
    /// Only the first so many count.
    addends: Vec<Addend>,
    added: usize,
}

// SAFETY: outside a `Folder` no value is counted, and slices point into `text`.
unsafe impl Send for Partial {}

impl Partial {
    fn folds(&self) -> &'static [Folded] {
        self.folding.map_or(&[], |folding| &folding.folds)
    }

    fn width(&self) -> usize {
        1 + self.folds().len()
    }

    /// How many keys and members it has, each of which must be merged.
    pub fn entries(&self) -> usize {
        self.digests.len() + self.members.len()
    }

    pub fn keys(&self) -> usize {
        self.digests.len()
    }

    /// How many rows it has taken, as far as its counts show. The rows of a `for` are its items.
    pub fn rows(&self) -> usize {
        let counted = self
            .folds()
            .iter()
            .position(|folded| folded.fold == Fold::Count);
        let records = self
            .values
            .chunks_exact(self.width())
            .take(self.record_count());
        let counts = records.filter_map(|record| record[1 + counted?].as_int());
        let tallied = self.members.iter().map(|member| member.1);
        counts.sum::<i64>().max(tallied.sum()) as usize
    }

    fn record_count(&self) -> usize {
        (self.values.len() - self.members.len()) / self.width()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The delays after a block whose rows give these values to one fold.
    fn merged(fold: Fold, old: Value, rows: &[Value]) -> Option<String> {
        let folds = vec![Folded {
            field: 0,
            fold,
            vacant: Vacant::Never,
        }];
        let mut folder = Folder::default();
        folder.begin(
            Box::leak(Box::new(Folding {
                shape: Shape::Delays,
                folds,
            })),
            Partial::default(),
        );
        rows.iter()
            .try_for_each(|row| folder.add(&[&Value::int(0), row]))?;
        let mut delays = Value::list([old]);
        folder.finish()?.absorb(&mut delays)?;
        let field = delays.as_list()?.next()?;
        let rounded = (fold == Fold::Total)
            .then(|| crate::ops::sums::rounded(field).ok())
            .flatten();
        Some(format!("{:?}", rounded.as_ref().unwrap_or(field)))
    }

    #[test]
    fn a_sum_keeps_its_order_and_a_total_is_exact() {
        let terms = [1e100, 1.5, -1e100].map(Value::real);
        assert_eq!(merged(Fold::Sum, Value::int(2), &terms).unwrap(), "0");
        assert_eq!(merged(Fold::Total, Value::int(2), &terms).unwrap(), "3.5");
        let large = [i64::MAX, i64::MAX, -i64::MAX].map(Value::int);
        assert_eq!(
            merged(Fold::Total, Value::int(-7), &large).unwrap(),
            (i64::MAX - 7).to_string()
        );
    }

    #[test]
    fn a_row_with_nothing_for_a_field_leaves_it() {
        let rows = [Value::NIL, Value::int(5), Value::int(3), Value::NIL];
        for (fold, wanted) in [
            (Fold::Least, "3"),
            (Fold::Greatest, "5"),
            (Fold::First, "4"),
            (Fold::Last, "3"),
        ] {
            assert_eq!(merged(fold, Value::int(4), &rows).unwrap(), wanted);
            assert_eq!(merged(fold, Value::int(4), &rows[..1]).unwrap(), "4");
        }
    }

    #[test]
    fn a_block_that_would_give_an_error_is_refused() {
        assert_eq!(
            merged(Fold::Sum, Value::real(1e308), &[Value::real(1e308)]),
            None
        );
        assert_eq!(
            merged(Fold::Least, Value::int(4), &[Value::string(b"four")]),
            None
        );
        assert_eq!(
            merged(Fold::Count, Value::real(0.5), &[Value::boolean(true)]),
            None
        );
    }
}
