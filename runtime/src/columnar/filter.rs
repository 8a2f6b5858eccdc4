//! Finds the rows and the row groups for which a program's condition is sure to be false.
//!
//! A comparison is made ready for one column by searching its words for the places where the answer
//! changes, with the values that the program would see. So there is no second idea of order here.

use std::cell::Cell;
use std::cmp::Ordering;

use super::framer::{BATCH, Vector};
use super::scalar::Scalar;
use super::storage::spanned;
use crate::formats::condition::{Comparison, Condition};
use crate::ops::is_text;
use crate::pop::loose_number;
use crate::value::Value;

/// What the statistics of a row group say of a column.
pub struct Bounds<'a> {
    pub has_nulls: bool,
    pub extent: Extent<'a>,
}

/// What the values that are not null lie between.
pub enum Extent<'a> {
    Empty,
    Words([u64; 2]),
    Texts([&'a [u8]; 2]),
}

pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Test {
        cell: usize,
        null_fails: bool,
        failing: Failing,
    },
}

pub enum Failing {
    /// Those whose keys lie in either range, each of which is a first key and a count.
    Keys {
        are_reals: bool,
        ranges: [(i64, u64); 2],
    },
    Texts {
        constant: Vec<u8>,
        holds: [bool; 3],
    },
}

/// An integer that is in the order of the reals. The function is its own inverse.
#[inline(always)]
fn key_of_real(bits: u64) -> i64 {
    bits as i64 ^ ((bits as i64 >> 63) as u64 >> 1) as i64
}

#[inline(always)]
fn is_in((first, count): (i64, u64), key: i64) -> bool {
    (key.wrapping_sub(first) as u64) < count
}

/// Removes the rows whose words fail. It takes no branch on that, which could not be foreseen.
#[inline(always)]
fn remove(rows: &mut Vec<u16>, vector: &Vector, null_fails: bool, fails: impl Fn(u64) -> bool) {
    let (all, mut kept) = (Cell::from_mut(&mut rows[..]).as_slice_of_cells(), 0);
    let mut keep = |row: u16, is_kept: bool| {
        all[kept].set(row);
        kept += usize::from(is_kept);
    };
    let each = all.iter().map(Cell::get);
    let passes = |row: u16| !fails(vector.words[usize::from(row)]);
    match vector.nulls {
        [] => each.for_each(|row| keep(row, passes(row))),
        nulls => each.for_each(|row| {
            keep(
                row,
                if nulls[usize::from(row)] {
                    !null_fails
                } else {
                    passes(row)
                },
            )
        }),
    }
    rows.truncate(kept);
}

/// The value of a key, for the keys between two others.
type Keys = ([i64; 2], Box<dyn Fn(i64) -> Value>);

/// The keys that can be compared with this constant, and whose values are in order.
fn keys_of(scalar: Scalar, constant: &Value) -> Option<Keys> {
    let text = move |key: i64| {
        let mut text = Vec::new();
        scalar.write_text(key as u64, &[], &mut text);
        text
    };
    // One key is left out, so that a count of them fits in a word.
    let (all, largest) = ([i64::MIN + 1, i64::MAX], key_of_real(f64::MAX.to_bits()));
    let real = |key| Value::real(f64::from_bits(key_of_real(key as u64) as u64));
    let decimal = move |key| loose_number(&text(key)).unwrap_or(Value::NIL);
    Some(match scalar {
        Scalar::Boolean if constant.as_bool().is_some() => {
            ([0, 1], Box::new(|key| Value::boolean(key == 1)))
        }
        _ if constant.as_string().is_some() => {
            let string = move |key| Value::string(&text(key));
            (scalar.ordered_as_text()?, Box::new(string))
        }
        _ if !constant.is_number() => return None,
        Scalar::Integer => (all, Box::new(Value::int)),
        Scalar::Unsigned => ([0, i64::MAX], Box::new(Value::int)),
        Scalar::Real => ([!largest, largest], Box::new(real)),
        Scalar::Decimal { .. } => (all, Box::new(decimal)),
        _ => return None,
    })
}

impl Failing {
    fn new(comparison: &Comparison, scalar: Scalar) -> Option<Failing> {
        let (constant, holds) = (comparison.constant.value(), comparison.holds);
        if scalar == Scalar::Text {
            let constant = constant.as_string()?.into();
            return Some(Failing::Texts { constant, holds });
        }
        let ([first, last], value) = keys_of(scalar, &constant)?;
        let (first, end) = (i128::from(first), i128::from(last) + 1);
        let first_that_is = |order: Ordering| {
            let (mut low, mut high) = (first, end);
            while low < high {
                let middle = (low + high) >> 1;
                match value(middle as i64).compare(&constant) >= order {
                    true => high = middle,
                    false => low = middle + 1,
                }
            }
            low
        };
        let [equal, greater] = [Ordering::Equal, Ordering::Greater].map(first_that_is);
        let ranges = match holds {
            [true, false, true] => [[equal, greater], [0, 0]],
            [false, true, false] => [[first, equal], [greater, end]],
            [false, is_equal, true] => [[first, if is_equal { equal } else { greater }], [0, 0]],
            [true, is_equal, false] => [[if is_equal { greater } else { equal }, end], [0, 0]],
            _ => return None,
        };
        Some(Failing::Keys {
            are_reals: scalar == Scalar::Real,
            ranges: ranges.map(|[first, end]| (first as i64, (end - first) as u64)),
        })
    }

    fn narrow(&self, vector: &Vector, null_fails: bool, rows: &mut Vec<u16>) {
        match *self {
            Failing::Keys {
                are_reals: false,
                ranges: [only, (_, 0)],
            } => remove(rows, vector, null_fails, |word| is_in(only, word as i64)),
            Failing::Keys { are_reals, ranges } => remove(rows, vector, null_fails, |word| {
                let key = if are_reals {
                    key_of_real(word)
                } else {
                    word as i64
                };
                is_in(ranges[0], key) | is_in(ranges[1], key)
            }),
            Failing::Texts {
                ref constant,
                holds,
            } => remove(rows, vector, null_fails, |word| {
                let text = spanned(vector.text, word);
                match holds[0] == holds[2] {
                    true => (text == constant) != holds[1],
                    false => !holds[(text.cmp(constant) as i8 + 1) as usize] && is_text(text),
                }
            }),
        }
    }

    fn covers(&self, extent: &Extent) -> bool {
        match (self, extent) {
            (_, Extent::Empty) => true,
            (&Failing::Keys { are_reals, ranges }, Extent::Words(words)) => {
                let keys = words.map(|word| {
                    if are_reals {
                        key_of_real(word)
                    } else {
                        word as i64
                    }
                });
                let covers = |&range: &(i64, u64)| keys.iter().all(|&key| is_in(range, key));
                keys[0] <= keys[1] && ranges.iter().any(covers)
            }
            (Failing::Texts { constant, holds }, &Extent::Texts([least, greatest])) => {
                let [low, high] =
                    [least, greatest].map(|text| (text.cmp(constant) as i8 + 1) as usize);
                let has_order = holds[0] == holds[2] || are_all_text(least, greatest);
                least <= greatest && has_order && !holds[low..=high].contains(&true)
            }
            _ => false,
        }
    }
}

/// Whether every string between two others is text, and so has an order.
fn are_all_text(least: &[u8], greatest: &[u8]) -> bool {
    match (least, greatest) {
        ([b'a'..=b'z', ..], [b'a'..=b'z', ..]) | ([b'A'..=b'Z', ..], [b'A'..=b'Z', ..]) => true,
        // Dates of one year.
        ([_, _, _, b'0'..=b'9', b'-', b'0'..=b'9', ..], [_, _, _, _, _, b'0'..=b'9', ..]) => {
            least[..5] == greatest[..5]
        }
        _ => false,
    }
}

impl Filter {
    /// Gives nothing if the types of the cells let no row be ruled out.
    pub fn new(condition: &Condition, scalar_of: &dyn Fn(usize) -> Option<Scalar>) -> Option<Self> {
        let part = |part| Filter::new(part, scalar_of);
        match condition {
            Condition::All(parts) => {
                let parts = Vec::from_iter(parts.iter().filter_map(part));
                (!parts.is_empty()).then_some(Filter::All(parts))
            }
            Condition::Any(parts) => Some(Filter::Any(Option::from_iter(parts.iter().map(part))?)),
            Condition::Compare(comparison) => Some(Filter::Test {
                cell: comparison.cell,
                null_fails: comparison.null_fails,
                failing: Failing::new(comparison, scalar_of(comparison.cell)?)?,
            }),
        }
    }

    /// Removes those of some rows of a batch that are ruled out.
    pub fn narrow<'a>(&self, vector_of: &dyn Fn(usize) -> Vector<'a>, rows: &mut Vec<u16>) {
        match self {
            Filter::All(parts) => parts.iter().for_each(|part| part.narrow(vector_of, rows)),
            Filter::Any(parts) => {
                let mut is_kept = [false; BATCH];
                for part in parts {
                    let mut own = rows.clone();
                    part.narrow(vector_of, &mut own);
                    (own.into_iter()).for_each(|row| is_kept[usize::from(row)] = true);
                }
                rows.retain(|&row| is_kept[usize::from(row)]);
            }
            Filter::Test {
                cell,
                null_fails,
                failing,
            } => failing.narrow(&vector_of(*cell), *null_fails, rows),
        }
    }

    /// Whether every row of a group is ruled out.
    pub fn rules_out<'a>(&self, bounds_of: &dyn Fn(usize) -> Option<Bounds<'a>>) -> bool {
        match self {
            Filter::All(parts) => parts.iter().any(|part| part.rules_out(bounds_of)),
            Filter::Any(parts) => parts.iter().all(|part| part.rules_out(bounds_of)),
            Filter::Test {
                cell,
                null_fails,
                failing,
            } => bounds_of(*cell).is_some_and(|bounds| {
                (*null_fails || !bounds.has_nulls) && failing.covers(&bounds.extent)
            }),
        }
    }
}
