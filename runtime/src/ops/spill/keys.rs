//! Keys as bytes whose order is that of `compare`, and which are equal just when the keys are.
//!
//! A first byte ranks the kind. A number is the real at or below it and then any remainder, text
//! ends with a mark that sorts below its bytes, and a list ends with one that sorts below any item.

use dashu_int::IBig;
use dashu_int::ops::UnsignedAbs;

use crate::value::packed::{Head, Packer, take_head};
use crate::value::{Nulls, Value};

const END: u8 = 0;
const FIRST_NULL: u8 = 1;
const NUMBER: u8 = 2;
const WORD: u8 = 3;
const STRING: u8 = 4;
const LIST: u8 = 5;
const TABLE: u8 = 6;
const OTHER: u8 = 7;
const LAST_NULL: u8 = 8;

/// No integer of up to this size is rounded as a real.
const EXACT: u64 = 1 << 53;

/// Which kinds some keys are of, as a set of bits.
#[derive(Clone, Copy, Default)]
pub struct Kinds(u8);

/// What stands for each key when they are sorted.
#[derive(Clone, Copy, PartialEq)]
pub enum Keying {
    Integers,
    Reals,
    Strings,
    /// The bytes that [`write`] gives.
    Any(Nulls),
}

impl Kinds {
    const NARROW: u8 = 1;
    const WIDE: u8 = 2;
    const REAL: u8 = 4;
    const STRING: u8 = 8;
    const OTHER: u8 = 16;

    #[inline(always)]
    pub fn with(self, key: &Value) -> Kinds {
        let own = match key.as_int() {
            Some(n) if n.unsigned_abs() <= EXACT => Kinds::NARROW,
            Some(_) => Kinds::WIDE,
            None if key.as_real().is_some() => Kinds::REAL,
            None if key.as_string().is_some() => Kinds::STRING,
            None if key.is_error() => 0,
            None => Kinds::OTHER,
        };
        Kinds(self.0 | own)
    }

    pub fn keying(self, nulls: Nulls) -> Keying {
        match self.0 {
            kinds if kinds & !(Kinds::NARROW | Kinds::WIDE) == 0 => Keying::Integers,
            kinds if kinds & !(Kinds::NARROW | Kinds::REAL) == 0 => Keying::Reals,
            Kinds::STRING => Keying::Strings,
            _ => Keying::Any(nulls),
        }
    }
}

#[inline(always)]
fn real_word(real: f64) -> u64 {
    // Adding zero makes the two zeros one.
    (real + 0.0).to_bits() ^ if real < 0.0 { u64::MAX } else { 1 << 63 }
}

/// The word for a packed key, if keys are integers or reals.
#[inline(always)]
pub fn word(mut packed: &[u8], keying: Keying) -> u64 {
    match take_head(&mut packed) {
        Some(Head::Integer(n)) if keying == Keying::Integers => n as u64 ^ 1 << 63,
        Some(Head::Integer(n)) => real_word(n as f64),
        Some(Head::Real(real)) => real_word(real),
        _ => unreachable!("the key is a number"),
    }
}

/// The text of a packed key, if keys are strings.
#[inline(always)]
pub fn text(mut packed: &[u8]) -> &[u8] {
    match take_head(&mut packed) {
        Some(Head::String(text)) => text,
        _ => crate::value::packed::take_bytes(&mut packed).expect("the key is verbatim"),
    }
}

#[inline(always)]
fn put_real(out: &mut Vec<u8>, real: f64) {
    let mut bytes = [NUMBER, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    bytes[1..9].copy_from_slice(&real_word(real).to_be_bytes());
    out.extend_from_slice(&bytes);
}

fn put_integer(out: &mut Vec<u8>, n: &IBig) {
    let whole = |real: f64| {
        let value = Value::truncated(real);
        (value.as_int().map(IBig::from)).or_else(|| value.as_big().cloned())
    };
    let mut below = n.to_f64().value().clamp(f64::MIN, f64::MAX);
    if whole(below).is_some_and(|below| below > *n) {
        below = below.next_down();
    }
    put_real(out, below);
    // Below all the reals, the greater magnitude comes first.
    let (rest, mask) = match below.is_finite() {
        true => (n - whole(below).unwrap_or_default(), 0),
        false => (n.clone(), 0xff),
    };
    if rest != IBig::ZERO {
        let digits = rest.unsigned_abs().to_be_bytes();
        let length = (digits.len() as u32).to_be_bytes();
        out.pop();
        out.push(1);
        out.extend(length.iter().chain(&digits).map(|byte| byte ^ mask));
    }
}

#[inline(always)]
fn put_text(out: &mut Vec<u8>, kind: u8, text: &[u8]) {
    out.push(kind);
    match text.contains(&0) {
        true => text.iter().for_each(|&byte| match byte {
            0 => out.extend([0, 0xff]),
            _ => out.push(byte),
        }),
        false => out.extend_from_slice(text),
    }
    out.extend_from_slice(&[0, 0]);
}

/// Appends the bytes of any key.
pub fn write(out: &mut Vec<u8>, key: &Value, nulls: Nulls) {
    // The rest of each list that is open.
    let (mut open, mut key) = (Vec::new(), key.clone());
    loop {
        if let Some(text) = key.as_string() {
            put_text(out, STRING, text);
        } else if let Some(n) = key.as_int() {
            match n.unsigned_abs() <= EXACT {
                true => put_real(out, n as f64),
                false => put_integer(out, &n.into()),
            }
        } else if let Some(real) = key.as_real() {
            put_real(out, real);
        } else if let Some(n) = key.as_big() {
            put_integer(out, n);
        } else if key.is_null() && nulls != Nulls::AmongWords {
            out.push(if nulls == Nulls::First {
                FIRST_NULL
            } else {
                LAST_NULL
            });
        } else if let Some(word) = key.as_word() {
            put_text(out, WORD, word);
        } else if key.is_list() {
            out.push(LIST);
            open.push(key);
        } else if key.is_table() {
            out.push(TABLE);
            open.push(key.sorted_entries());
        } else {
            out.push(OTHER);
        }
        key = loop {
            let Some(rest) = open.pop() else { return };
            match rest.as_cons() {
                Some((head, tail)) => {
                    open.push(tail.clone());
                    break head.clone();
                }
                None => out.push(END),
            }
        };
    }
}

/// The same for a packed key. Atoms and lists are never made.
pub fn write_packed(out: &mut Vec<u8>, packed: &mut &[u8], packer: &Packer, nulls: Nulls) {
    let mut rest = *packed;
    match take_head(&mut rest) {
        Some(Head::Integer(n)) if n.unsigned_abs() <= EXACT => put_real(out, n as f64),
        Some(Head::Real(real)) => put_real(out, real),
        Some(Head::String(text)) => put_text(out, STRING, text),
        Some(Head::List(count)) => {
            out.push(LIST);
            (0..count).for_each(|_| write_packed(out, &mut rest, packer, nulls));
            out.push(END);
        }
        _ => {
            return write(
                out,
                &packer.unpack(packed).expect("the key was packed"),
                nulls,
            );
        }
    }
    *packed = rest;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn atoms() -> Vec<Value> {
        let edges = [0, 1, -1, 1 << 53, -(1 << 53), i64::MAX - 2, i64::MIN + 2];
        let near = |n: i64| (-2..=2).map(move |step| Value::int(n + step));
        let mut all = Vec::from_iter(edges.into_iter().flat_map(near));
        let reals = [0.0, 0.5, 1.0, 2f64.powi(53), 2f64.powi(63), 1e30, f64::MAX];
        for real in reals.into_iter().flat_map(|real| [real, -real]) {
            all.extend([Value::real(real), Value::truncated(real)]);
            if let Some(big) = Value::truncated(real).as_big() {
                let others = [big + 1, big - 1, big * 300, big * 300 + 1, big * big];
                all.extend(others.map(Value::big));
            }
        }
        for text in ["", "\0", "\0\0", "\0a", "a", "a\0", "a\u{1}", "null", "z"] {
            all.extend([Value::string(text.as_bytes()), Value::word(text.as_bytes())]);
        }
        all.extend([Value::boolean(true), Value::NIL, Value::empty_table()]);
        all
    }

    #[test]
    fn bytes_are_in_the_order_of_their_keys() {
        let (mut keys, atoms, mut random) = (atoms(), atoms(), fastrand::Rng::with_seed(1));
        for _ in 0..150 {
            let mut some = || keys[random.usize(atoms.len() - 25..keys.len())].clone();
            let table = Value::empty_table().table_with(&some(), some());
            let more = [
                table.table_with(&some(), some()),
                Value::list([some()]),
                Value::list([some(), some()]),
            ];
            keys.extend(more);
        }
        for nulls in [Nulls::AmongWords, Nulls::First, Nulls::Last] {
            let bytes = Vec::from_iter(keys.iter().map(|key| {
                let (mut packer, [mut packed, mut direct, mut bytes]) =
                    (Packer::default(), [const { Vec::new() }; 3]);
                packer.pack(&mut packed, key);
                write_packed(&mut bytes, &mut &packed[..], &packer, nulls);
                write(&mut direct, key, nulls);
                assert_eq!(bytes, direct);
                bytes
            }));
            for (a, ours) in keys.iter().zip(&bytes) {
                for (b, theirs) in keys.iter().zip(&bytes) {
                    assert_eq!(ours.cmp(theirs), a.compare_with(b, nulls), "{a:?} {b:?}");
                }
            }
        }
    }
}
