//! Equality, the total order and hashing of values. All three agree: `1` and `1.0` are the same.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use dashu_int::IBig;

use super::{Value, tag};

/// 2^63, the first real above every small integer.
const SMALL_END: f64 = 9_223_372_036_854_775_808.0;

thread_local! {
    /// The lowest address of this thread's stack at which a comparison may start, or 0.
    pub(crate) static STACK_LIMIT: Cell<usize> = const { Cell::new(0) };
}

fn rank(value: &Value) -> u8 {
    match value.tag() {
        tag::INT | tag::REAL | tag::BIG => 0,
        tag::WORD | tag::BOOL => 1,
        tag::CHAR | tag::SLICE | tag::STRING => 2,
        tag::NIL | tag::CONS => 3,
        tag::TABLE => 4,
        _ => 5,
    }
}

fn integer_against_real(integer: &Value, real: f64) -> Ordering {
    let whole = Value::truncated(real);
    let fraction = 0.0.partial_cmp(&real.fract()).unwrap_or(Ordering::Equal);
    compare_numbers(integer, &whole).then(fraction)
}

fn compare_numbers(a: &Value, b: &Value) -> Ordering {
    match (a.as_real(), b.as_real()) {
        (Some(x), Some(y)) => x.partial_cmp(&y).unwrap_or(Ordering::Equal),
        (None, Some(y)) => integer_against_real(a, y),
        (Some(x), None) => integer_against_real(b, x).reverse(),
        (None, None) => match (a.as_big(), b.as_big()) {
            (None, None) => a.as_int().cmp(&b.as_int()),
            (Some(x), None) => x.cmp(&IBig::ZERO),
            (None, Some(y)) => IBig::ZERO.cmp(y),
            (Some(x), Some(y)) => x.cmp(y),
        },
    }
}

/// The order of two values, unless both are lists or both are tables.
#[inline(always)]
fn compare_flat(a: &Value, b: &Value) -> Option<Ordering> {
    if let (Some(x), Some(y)) = (a.as_real(), b.as_real()) {
        return x.partial_cmp(&y).or(Some(Ordering::Equal));
    } else if let (Some(x), Some(y)) = (a.as_int(), b.as_int()) {
        return Some(x.cmp(&y));
    }
    compare_flat_others(a, b)
}

#[inline(never)]
fn compare_flat_others(a: &Value, b: &Value) -> Option<Ordering> {
    if let (Some(x), Some(y)) = (a.as_string(), b.as_string()) {
        return Some(x.cmp(y));
    }
    Some(match (rank(a), rank(b)) {
        (0, 0) => compare_numbers(a, b),
        (1, 1) => a.as_word().cmp(&b.as_word()),
        (3, 3) | (4, 4) => return None,
        (left, right) => left.cmp(&right),
    })
}

/// Where `"null"` stands in an order, at any depth.
#[derive(Clone, Copy, PartialEq)]
pub enum Nulls {
    AmongWords,
    First,
    Last,
}

#[inline(always)]
fn compare_flat_with(a: &Value, b: &Value, nulls: Nulls) -> Option<Ordering> {
    match nulls {
        Nulls::First if a.is_null() || b.is_null() => Some(b.is_null().cmp(&a.is_null())),
        Nulls::Last if a.is_null() || b.is_null() => Some(a.is_null().cmp(&b.is_null())),
        _ => compare_flat(a, b),
    }
}

/// Most lists differ in an item that is an atom, and that is found with no counts and no stack.
#[inline(never)]
fn compare_items(mut a: &Value, mut b: &Value, nulls: Nulls) -> Ordering {
    while let (Some((x, xs)), Some((y, ys))) = (a.as_cons(), b.as_cons())
        && a.word != b.word
    {
        match compare_flat_with(x, y, nulls) {
            Some(Ordering::Equal) => (a, b) = (xs, ys),
            Some(order) => return order,
            None => break,
        }
    }
    compare_nested(a, b, nulls)
}

fn compare_nested(a: &Value, b: &Value, nulls: Nulls) -> Ordering {
    let compare_flat = |a: &Value, b: &Value| compare_flat_with(a, b, nulls);
    let mut tails = Vec::new();
    let (mut a, mut b) = (a.clone(), b.clone());
    loop {
        let order = match (compare_flat(&a, &b), a.as_cons(), b.as_cons()) {
            (Some(order), ..) => order,
            _ if (a.meta, a.word) == (b.meta, b.word) => Ordering::Equal,
            (None, Some((x, xs)), Some((y, ys))) => {
                (a, b) = match compare_flat(x, y) {
                    Some(Ordering::Equal) => (xs.clone(), ys.clone()),
                    Some(order) => return order,
                    None => {
                        tails.push((xs.clone(), ys.clone()));
                        (x.clone(), y.clone())
                    }
                };
                continue;
            }
            _ if a.is_table() => {
                (a, b) = (sorted_entries(&a), sorted_entries(&b));
                continue;
            }
            (None, x, y) => x.is_some().cmp(&y.is_some()),
        };
        match tails.pop() {
            Some(next) if order.is_eq() => (a, b) = next,
            _ => return order,
        }
    }
}

/// Tables with the same entries are equal, in whatever order those were put.
fn sorted_entries(table: &Value) -> Value {
    // Keys that are tables lead back here, and nothing else about a value recurses.
    if (&raw const table).addr() < STACK_LIMIT.get() {
        crate::stop::fatal("tables are nested too deeply in the keys of tables");
    }
    let mut pairs = table.table_pairs();
    pairs.sort_unstable_by(|a, b| a[0].compare(&b[0]));
    Value::list(pairs.into_iter().map(Value::list))
}

impl Value {
    /// The integer part of a finite real.
    pub fn truncated(real: f64) -> Value {
        if real.abs() < SMALL_END {
            return Value::int(real as i64);
        }
        let exponent = (real.to_bits() >> 52 & 0x7ff) as usize - 1075;
        let magnitude = IBig::from(real.to_bits() & ((1 << 52) - 1) | 1 << 52) << exponent;
        Value::big(if real < 0.0 { -magnitude } else { magnitude })
    }

    /// The `[key value]` lists of a table, by which it is compared.
    pub(crate) fn sorted_entries(&self) -> Value {
        sorted_entries(self)
    }

    /// Numbers, then words, strings, lists and tables.
    #[inline]
    pub fn compare(&self, other: &Value) -> Ordering {
        if let (Some(a), Some(b)) = (self.as_int(), other.as_int()) {
            return a.cmp(&b);
        }
        compare_flat(self, other).unwrap_or_else(|| compare_items(self, other, Nulls::AmongWords))
    }

    /// The same, with `"null"` where it is asked for.
    #[inline]
    pub fn compare_with(&self, other: &Value, nulls: Nulls) -> Ordering {
        if let (Some(a), Some(b)) = (self.as_int(), other.as_int()) {
            return a.cmp(&b);
        }
        compare_flat_with(self, other, nulls).unwrap_or_else(|| compare_items(self, other, nulls))
    }

    #[inline(always)]
    pub fn equals(&self, other: &Value) -> bool {
        match (self.as_string(), other.as_string()) {
            (Some(a), Some(b)) => same_bytes(a, b),
            (None, None) if self.tag() == tag::INT && other.tag() == tag::INT => {
                self.word == other.word
            }
            (None, None) => self.equals_structure(other),
            _ => false,
        }
    }

    #[inline(never)]
    fn equals_structure(&self, other: &Value) -> bool {
        match (self.as_word(), other.as_word()) {
            (Some(a), Some(b)) => same_bytes(a, b),
            _ if self.is_list() && self.meta != other.meta => false,
            _ => self.compare(other).is_eq(),
        }
    }

    #[inline]
    pub(super) fn feed(&self, hasher: &mut impl Hasher) {
        match self.as_string() {
            Some(bytes) => hasher.write(bytes),
            None => self.feed_nested(hasher),
        }
    }

    /// Two values feed the same bytes only if they are equal.
    pub(super) fn feed_nested(&self, hasher: &mut impl Hasher) {
        let mut waiting = Vec::new();
        let mut value = self.clone();
        loop {
            hasher.write_u8(rank(&value));
            match value.as_real() {
                Some(real) if real.fract() == 0.0 => value = Value::truncated(real),
                _ if value.is_table() => value = sorted_entries(&value),
                _ => {}
            }
            if value.is_number() {
                hasher.write_u8(value.tag());
            }
            if let Some(items) = value.as_list() {
                hasher.write_usize(items.len());
                waiting.extend(items.cloned());
            } else if let Some(bytes) = value.as_string().or(value.as_word()) {
                bytes.hash(hasher);
            } else if let Some(big) = value.as_big() {
                big.hash(hasher);
            } else {
                hasher.write_u64(value.word);
            }
            match waiting.pop() {
                Some(next) => value = next,
                None => return,
            }
        }
    }
}

/// Fields and keys are mostly short and of mixed lengths. Comparing pieces that overlap costs less
/// than a call to `memcmp`, and has no branch on the length to mispredict.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn differs(a: &[u8], b: &[u8], at: usize) -> u32 {
        let at = at.min(a.len() - 4);
        match (a[at..].first_chunk(), b[at..].first_chunk()) {
            (Some(a), Some(b)) => u32::from_ne_bytes(*a) ^ u32::from_ne_bytes(*b),
            _ => 1,
        }
    }
    let length = a.len();
    length == b.len()
        && match length {
            0 => true,
            1..4 => {
                (a[0] ^ b[0]) | (a[length / 2] ^ b[length / 2]) | (a[length - 1] ^ b[length - 1])
                    == 0
            }
            4..=20 => {
                differs(a, b, 0)
                    | differs(a, b, 4)
                    | differs(a, b, 8)
                    | differs(a, b, 12)
                    | differs(a, b, 16)
                    == 0
            }
            _ => a == b,
        }
}
