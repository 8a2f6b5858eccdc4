//! A key of several parts as one string, so that it takes one lookup.
//!
//! Two such strings are equal just when their parts are. A short text is its length and its bytes,
//! and an integer a mark and as many bytes as it needs, so that most keys stay short enough to be
//! their own digests.

use std::hash::Hasher;

use super::{Digest, Value, tag, text};

/// A first byte below this is the length of a text. From it on, it counts the bytes of an integer.
const INTEGER: u8 = 0xf0;
const NULL: u8 = 0xfc;
/// After each of these comes the number of the part's other bytes.
const LONG_TEXT: u8 = 0xfd;
const WORD: u8 = 0xfe;
const OTHER: u8 = 0xff;
/// Generated code reads a whole digest's worth from the start of a key.
const PADDING: usize = size_of::<Digest>();
/// A short part is copied by one store of this many bytes.
const SHORT: usize = 16;

struct Bytes(Vec<u8>);

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("only the bytes are wanted")
    }
}

#[inline(always)]
fn bytes_in(n: i64) -> usize {
    8 - n.leading_zeros() as usize / 8
}

/// How many bytes follow the first, if the part is a small integer or a text that is not long.
#[inline(always)]
fn plain_length(part: &Value) -> Option<usize> {
    match part.tag() {
        tag::SLICE | tag::STRING => {
            Some(part.text_length()).filter(|&length| length < INTEGER.into())
        }
        tag::INT => Some(bytes_in(part.word as i64)),
        tag::CHAR => Some(1),
        _ => part.is_null().then_some(0),
    }
}

/// Writes such a part, and gives where it ends.
///
/// # Safety
/// There must be room for the part and [`SHORT`] more bytes.
#[inline(always)]
unsafe fn write_plain(part: &Value, at: *mut u8) -> *mut u8 {
    // SAFETY: the caller vouches for the room.
    unsafe {
        let length = match (part.as_short_string(), part.as_int()) {
            (Some((length, bytes)), _) => {
                at.write(length as u8);
                at.add(1).cast::<[u8; SHORT]>().write(*bytes);
                length
            }
            (_, Some(n)) => {
                at.write(INTEGER + bytes_in(n) as u8);
                at.add(1).cast::<[u8; 8]>().write(n.to_le_bytes());
                bytes_in(n)
            }
            _ => {
                let text = part.as_string();
                at.write(text.map_or(NULL, |text| text.len() as u8));
                let text = text.unwrap_or_default();
                at.add(1)
                    .copy_from_nonoverlapping(text.as_ptr(), text.len());
                text.len()
            }
        };
        at.add(1 + length)
    }
}

#[cold]
fn with_other_parts(start: &[u8], parts: &[&Value]) -> Value {
    let mut key = start.to_vec();
    for &part in parts {
        let whole = (part.as_real().filter(|real| real.fract() == 0.0)).map(Value::truncated);
        let (part, mut rest) = (whole.as_ref().unwrap_or(part), Bytes(Vec::new()));
        let first = match (part.as_string(), part.as_word()) {
            _ if plain_length(part).is_some() => {
                key.extend_from_slice(longer_key(&[part]).as_string().unwrap_or_default());
                continue;
            }
            (Some(bytes), _) | (_, Some(bytes)) => {
                rest.write(bytes);
                if part.as_word().is_some() {
                    WORD
                } else {
                    LONG_TEXT
                }
            }
            _ => {
                part.feed_nested(&mut rest);
                OTHER
            }
        };
        key.push(first);
        key.extend((rest.0.len() as u64).to_le_bytes());
        key.extend(rest.0);
    }
    Value::string(&key)
}

/// The first byte of a part that takes no more than 16, with the others above it, and how many it takes.
#[inline(always)]
fn short_part(part: &Value) -> Option<(u128, usize)> {
    let (first, bytes, length) = match (part.as_short_string(), part.tag()) {
        (Some((length @ ..SHORT, bytes)), _) => {
            let mask = Digest::mask_for(length).first_chunk()?;
            (
                length as u8,
                u128::from_le_bytes(*bytes) & u128::from_le_bytes(*mask),
                length,
            )
        }
        (_, tag::INT) => {
            let length = bytes_in(part.word as i64);
            (INTEGER + length as u8, part.word.into(), length)
        }
        (_, tag::CHAR) => (1, part.word.into(), 1),
        _ => return None,
    };
    Some((bytes << 8 | u128::from(first), 1 + length))
}

/// The words and the length of a key that is its own digest, put together in registers. Loading a
/// word that several stores have just written would wait for all the work before them.
#[inline(always)]
fn short_key(parts: &[&Value]) -> Option<([u64; 3], usize)> {
    let (mut low, mut high, mut length) = (0, 0, 0);
    for part in parts {
        let (bytes, own) = short_part(part)?;
        (length + own < PADDING).then_some(())?;
        match length {
            0 => low = bytes,
            1..16 if length + own <= 16 => low |= bytes << (8 * length),
            1..16 => {
                (low, high) = (
                    low | bytes << (8 * length),
                    (bytes >> (128 - 8 * length)) as u64,
                )
            }
            _ => high |= (bytes as u64) << (8 * (length - 16)),
        }
        length += own;
    }
    Some(([low as u64, (low >> 64) as u64, high], length))
}

#[inline(never)]
fn longer_key(parts: &[&Value]) -> Value {
    joined(&[], parts)
}

impl Digest {
    /// That of [`Value::joined_key`].
    #[inline(always)]
    pub(super) fn of_parts(parts: &[&Value]) -> Digest {
        match short_key(parts) {
            Some((words, length)) => Digest::of_words(words, length),
            None => Digest::of(&longer_key(parts)),
        }
    }
}

#[inline(always)]
fn joined(start: &[u8], parts: &[&Value]) -> Value {
    let mut length = start.len();
    for part in parts {
        match plain_length(part) {
            Some(own) => length += 1 + own,
            None => return with_other_parts(start, parts),
        }
    }
    // SAFETY: the start and the parts take up the length, and the spare room is what a part needs.
    unsafe {
        text::written::<PADDING>(
            length,
            SHORT,
            #[inline(always)]
            |first| {
                first.copy_from_nonoverlapping(start.as_ptr(), start.len());
                let mut at = first.add(start.len());
                for part in parts {
                    at = write_plain(part, at);
                }
            },
        )
    }
}

/// The first byte of the part that some bytes of a key start with, and where its other bytes lie.
#[inline(always)]
fn first_part(bytes: &[u8]) -> Option<(u8, usize, usize)> {
    let (&first, rest) = bytes.split_first()?;
    Some(match first {
        ..INTEGER => (first, 1, first.into()),
        INTEGER..NULL => (first, 1, (first - INTEGER).into()),
        NULL => (first, 1, 0),
        _ => (first, 9, u64::from_le_bytes(*rest.first_chunk()?) as usize),
    })
}

impl Value {
    #[inline(always)]
    pub fn joined_key(parts: &[&Value]) -> Value {
        let Some((words, length)) = short_key(parts) else {
            return longer_key(parts);
        };
        // SAFETY: the words are as long as the padding, and hold all of the key.
        unsafe {
            text::written::<PADDING>(length, 0, |first| {
                first.cast::<[u64; 3]>().write(words.map(u64::to_le))
            })
        }
    }

    /// This key with more parts.
    #[inline(always)]
    pub fn extended_key(&self, parts: &[&Value]) -> Value {
        joined(self.as_string().unwrap_or_default(), parts)
    }

    /// The part of this key that has so many before it, if that is a string or a word. A number
    /// cannot be had back, since `1` and `1.0` make one key.
    #[inline]
    pub fn key_part(&self, skipped: usize) -> Option<Value> {
        let (key, mut at) = (self.as_string()?, 0);
        for _ in 0..skipped {
            let (_, head, length) = first_part(key.get(at..)?)?;
            at += head + length;
        }
        let (first, head, length) = first_part(key.get(at..)?)?;
        let range = at + head..at + head + length;
        match (first, key.get(range.clone())?) {
            (2..INTEGER, _) if self.tag() == tag::STRING && range.end <= text::LONGEST_SHARED => {
                Some(self.view(self.start() + range.start..self.start() + range.end))
            }
            (..INTEGER | LONG_TEXT, bytes) => Some(Value::string(bytes)),
            (WORD, bytes) => Some(Value::word(bytes)),
            (NULL, _) => Some(Value::null()),
            _ => None,
        }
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
        let padded = [b'x'; 100];
        // SAFETY: the bytes go on for more than 64, and outlive the slices.
        parts.extend(
            [0, 1, 6, 7, 14, 15, 16, 17].map(|length| unsafe { Value::slice(&padded[..length]) }),
        );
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
            assert!(
                Value::joined_key(&ours[..1])
                    .extended_key(&ours[1..])
                    .equals(our_key)
            );
            assert!(Digest::of_parts(ours) == Digest::of(our_key));
            let is_kept = ours[1].as_string().or(ours[1].as_word()).is_some();
            assert_eq!(
                our_key.key_part(1).map(|part| part.equals(ours[1])),
                is_kept.then_some(true)
            );
            for (theirs, their_key) in pairs.iter().zip(&keys) {
                let are_equal = ours[0].equals(theirs[0]) && ours[1].equals(theirs[1]);
                assert_eq!(our_key.equals(their_key), are_equal, "{ours:?} {theirs:?}");
            }
        }
    }
}
