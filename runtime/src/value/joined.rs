//! A key of several parts as one string, so that it takes one lookup.
//!
//! Two such strings are equal just when their parts are. A short text is its length and its bytes,
//! and an integer a mark and as many bytes as it needs, so that most keys stay short enough to be
//! their own digests.

use std::hash::Hasher;

use super::text::allocate;
use super::{Digest, Value, tag};

/// A first byte below this is the length of a text. From it on, it counts the bytes of an integer.
const INTEGER: u8 = 0xf0;
const NULL: u8 = 0xfe;
const OTHER: u8 = 0xff;
/// A key that fits in this many bytes is put together on the stack.
const NEAR: usize = 128;
/// Generated code reads a whole digest's worth from the start of a key.
const PADDING: usize = size_of::<Digest>();

struct Bytes(Vec<u8>);

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("only the bytes are wanted")
    }
}

/// The first byte of a part that is a short text, a small integer or `"null"`, and then the rest.
#[inline(always)]
fn plain_part<'a>(part: &'a Value, room: &'a mut [u8; 8]) -> Option<(u8, &'a [u8])> {
    if let Some(text) = part.as_string() {
        return (text.len() < INTEGER.into()).then_some((text.len() as u8, text));
    } else if part.is_null() {
        return Some((NULL, &[]));
    }
    let whole = || Value::truncated(part.as_real().filter(|real| real.fract() == 0.0)?).as_int();
    let n = part.as_int().or_else(whole)?;
    let length = 8 - n.leading_zeros() as u8 / 8;
    *room = n.to_le_bytes();
    Some((INTEGER + length, &room[..length.into()]))
}

#[cold]
fn joined_on_heap(parts: &[&Value]) -> Value {
    let mut key = Bytes(Vec::new());
    for part in parts {
        match plain_part(part, &mut [0; 8]) {
            Some((first, rest)) => key.0.extend([first].iter().chain(rest)),
            None => {
                key.0.push(OTHER);
                part.feed_nested(&mut key);
            }
        }
    }
    Value::string(&key.0)
}

impl Value {
    pub fn joined_key(parts: &[&Value]) -> Value {
        let (mut key, mut length) = ([0; NEAR + PADDING], 0);
        for part in parts {
            match plain_part(part, &mut [0; 8]) {
                Some((first, rest)) if length + rest.len() < NEAR => {
                    key[length] = first;
                    match part.padded().filter(|_| rest.len() <= 16) {
                        Some(padded) => key[length + 1..][..16].copy_from_slice(&padded[..16]),
                        None => key[length + 1..][..rest.len()].copy_from_slice(rest),
                    }
                    length += 1 + rest.len();
                }
                _ => return joined_on_heap(parts),
            }
        }
        let padded = &key[..length.max(PADDING)];
        allocate(tag::STRING, [padded], padded.len()).view(0..length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_equal_just_when_their_parts_are() {
        let texts = [
            "",
            "a",
            "ab",
            "b",
            "\u{1}a",
            &"a".repeat(130),
            &"a".repeat(240),
        ];
        let mut parts = Vec::from_iter(texts.map(|text| Value::string(text.as_bytes())));
        parts.extend([0, 1, -1, 97, 256, 0.5f64.to_bits() as i64].map(Value::int));
        parts.extend([0.5, 1.0, -0.0, 1e30].map(Value::real));
        parts.extend([
            Value::truncated(1e30),
            Value::word(b"a"),
            Value::null(),
            Value::boolean(true),
            Value::NIL,
        ]);
        parts.extend(
            [Value::int(1), Value::real(1.0), Value::real(0.5)].map(|item| Value::list([item])),
        );
        parts.push(Value::list([Value::int(0.5f64.to_bits() as i64)]));
        let pairs = Vec::from_iter(parts.iter().flat_map(|a| parts.iter().map(move |b| [a, b])));
        let keys = Vec::from_iter(pairs.iter().map(|pair| Value::joined_key(pair)));
        for (ours, our_key) in pairs.iter().zip(&keys) {
            for (theirs, their_key) in pairs.iter().zip(&keys) {
                let are_equal = ours[0].equals(theirs[0]) && ours[1].equals(theirs[1]);
                assert_eq!(our_key.equals(their_key), are_equal, "{ours:?} {theirs:?}");
            }
        }
    }
}
