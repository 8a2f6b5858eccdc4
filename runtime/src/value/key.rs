//! The digest by which a table knows a key. For a short string or a small integer it is the key
//! itself, so a lookup neither follows a pointer nor branches on a length.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::SeedableRandomState;
use hashbrown::HashTable;

use super::{Value, tag};

/// Seeded by the operating system, so that keys cannot be made to collide in advance.
static HASHER: LazyLock<SeedableRandomState> = LazyLock::new(|| {
    static SHARED: LazyLock<SharedSeed> = LazyLock::new(|| SharedSeed::from_u64(random()));
    fn random() -> u64 {
        std::hash::RandomState::new().hash_one(0)
    }
    SeedableRandomState::with_seed(random(), &SHARED)
});

const SIZE: usize = 24;
/// The last byte of a digest is one of these, or else the length of a string.
const INTEGER: u64 = 0xfe << 56;
const HASHED: u64 = 0xff << 56;

/// Any [`SIZE`] bytes of this keep the front of a string and clear the rest.
static MASKS: [[u8; SIZE]; 2] = [[0xff; SIZE], [0; SIZE]];

#[derive(Clone, Copy)]
pub(super) struct Digest([u64; 3]);

#[inline(always)]
fn words(bytes: &[u8]) -> [u64; 3] {
    let words = bytes[..SIZE].as_chunks().0;
    [
        u64::from_le_bytes(words[0]),
        u64::from_le_bytes(words[1]),
        u64::from_le_bytes(words[2]),
    ]
}

/// The words of a short text, with zeros after it. Loads that overlap are quicker than copying it
/// to a padded place and loading from there.
#[inline(always)]
fn unpadded_words(text: &[u8]) -> [u64; 3] {
    let length = text.len();
    if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
        let (first, last) = (u64::from_le_bytes(*first), u64::from_le_bytes(*last));
        let rest = last >> 8 >> (56 - 8 * (length % 8));
        return match text[8..].first_chunk() {
            Some(middle) => [first, u64::from_le_bytes(*middle), rest],
            None => [first, rest, 0],
        };
    }
    let low = match (text.first_chunk(), text.last_chunk()) {
        (Some(first), Some(last)) => {
            u64::from(u32::from_le_bytes(*first))
                | u64::from(u32::from_le_bytes(*last)) << (8 * (length - 4))
        }
        _ if length == 0 => 0,
        _ => {
            u64::from(text[0])
                | u64::from(text[length / 2]) << (8 * (length / 2))
                | u64::from(text[length - 1]) << (8 * (length - 1))
        }
    };
    [low, 0, 0]
}

impl Digest {
    #[inline(always)]
    pub fn of(key: &Value) -> Digest {
        Digest::of_usual(key).unwrap_or_else(|| Digest::of_other(key))
    }

    /// The digest, if it is exact and takes no call.
    #[inline(always)]
    pub fn of_usual(key: &Value) -> Option<Digest> {
        Some(match (key.padded(), key.text_length()) {
            (Some(padded), length @ ..SIZE) => Digest::of_string(padded, length),
            (None, length @ ..SIZE) if let Some(bytes) = key.leading::<SIZE>() => {
                Digest::of_string(bytes, length)
            }
            _ if key.tag() == tag::CHAR => Digest([key.word, 0, 1 << 56]),
            _ => Digest::of_integer(key.as_int()?),
        })
    }

    #[inline(always)]
    fn of_string(padded: &[u8], length: usize) -> Digest {
        let (text, mask) = (words(padded), words(&MASKS.as_flattened()[SIZE - length..]));
        Digest([
            text[0] & mask[0],
            text[1] & mask[1],
            text[2] & mask[2] | (length as u64) << 56,
        ])
    }

    #[inline(always)]
    fn of_integer(n: i64) -> Digest {
        Digest([n as u64, 0, INTEGER])
    }

    #[inline(never)]
    fn of_other(key: &Value) -> Digest {
        if let Some(text) = key.as_string().filter(|text| text.len() < SIZE) {
            let [low, middle, high] = unpadded_words(text);
            return Digest([low, middle, high | (text.len() as u64) << 56]);
        }
        let whole = key.as_real().filter(|real| real.fract() == 0.0);
        if let Some(n) = whole.and_then(|real| Value::truncated(real).as_int()) {
            return Digest::of_integer(n);
        }
        let mut hasher = HASHER.build_hasher();
        key.feed(&mut hasher);
        Digest([hasher.finish(), 0, HASHED])
    }

    #[inline(always)]
    pub fn hash(self) -> u64 {
        let mut hasher = HASHER.build_hasher();
        hasher.write_u128(u128::from(self.0[1]) << 64 | u128::from(self.0[0]));
        hasher.write_u64(self.0[2]);
        hasher.finish()
    }

    /// The key, if it is an integer from 0 up.
    #[inline(always)]
    pub fn as_natural(self) -> Option<usize> {
        (self.0[2] == INTEGER && self.0[0] as i64 >= 0).then_some(self.0[0] as usize)
    }

    /// Whether this is the key itself, so that equal digests mean equal keys.
    #[inline(always)]
    pub fn is_exact(self) -> bool {
        self.0[2] != HASHED
    }
}

impl PartialEq for Digest {
    #[inline(always)]
    fn eq(&self, other: &Digest) -> bool {
        let (Digest(ours), Digest(theirs)) = (self, other);
        (ours[0] ^ theirs[0]) | (ours[1] ^ theirs[1]) | (ours[2] ^ theirs[2]) == 0
    }
}

/// Numbers keys in the order of their first appearance. Its owner keeps the keys themselves.
#[derive(Clone, Default)]
pub struct KeyIndex {
    digests: Vec<Digest>,
    numbers: HashTable<u32>,
}

impl KeyIndex {
    pub const BYTES_FOR_EACH: usize = size_of::<Digest>() + 2 * size_of::<u32>();

    pub fn count(&self) -> usize {
        self.digests.len()
    }

    #[inline(always)]
    pub(super) fn find_exact(&self, digest: Digest) -> Option<usize> {
        let is_it = |&number: &u32| self.digests.get(number as usize) == Some(&digest);
        Some(*self.numbers.find(digest.hash(), is_it)? as usize)
    }

    /// The number of a key. `key_of` gives the key that has a number.
    #[inline(always)]
    pub fn find<'a>(&self, key: &Value, key_of: impl Fn(usize) -> &'a Value) -> Option<usize> {
        match Digest::of_usual(key) {
            Some(digest) => self.find_exact(digest),
            None => self.find_other(key, &key_of),
        }
    }

    #[inline(never)]
    fn find_other<'a>(&self, key: &Value, key_of: &dyn Fn(usize) -> &'a Value) -> Option<usize> {
        let digest = Digest::of_other(key);
        if digest.is_exact() {
            return self.find_exact(digest);
        }
        let is_it = |&number: &u32| {
            self.digests[number as usize] == digest && key_of(number as usize).compare(key).is_eq()
        };
        Some(*self.numbers.find(digest.hash(), is_it)? as usize)
    }

    /// Gives the next number to a key that has none.
    pub fn add(&mut self, key: &Value) {
        let Ok(number) = u32::try_from(self.digests.len()) else {
            let limit = u32::MAX;
            crate::stop::fatal(format_args!(
                "there are too many keys: the limit is {limit}"
            ))
        };
        let digest = Digest::of(key);
        self.digests.push(digest);
        let rehash = |&number: &u32| self.digests[number as usize].hash();
        self.numbers.insert_unique(digest.hash(), number, rehash);
    }

    pub(super) fn remove_last(&mut self) {
        let digest = self.digests.pop().expect("a key was added");
        let is_last = |&number: &u32| number as usize == self.digests.len();
        if let Ok(entry) = self.numbers.find_entry(digest.hash(), is_last) {
            entry.remove();
        }
    }

    pub fn clear(&mut self) {
        self.digests.clear();
        self.numbers.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_and_its_copy_have_one_digest() {
        let buffer: Vec<u8> = (1..=200).collect();
        for length in 0..40 {
            // SAFETY: the buffer goes on for more than 64 bytes, and outlives the slice.
            let slice = unsafe { Value::slice(&buffer[..length]) };
            assert!(Digest::of(&slice) == Digest::of(&slice.owned()), "{length}");
        }
    }
}
