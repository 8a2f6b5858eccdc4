//! The digest by which a table knows a key. For a short string or a small integer it is the key
//! itself, so a lookup neither follows a pointer nor branches on a length.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::SeedableRandomState;

use super::{Value, tag};

/// Seeded by the operating system, so that keys cannot be made to collide in advance.
static HASHER: LazyLock<SeedableRandomState> = LazyLock::new(|| {
    static SHARED: LazyLock<SharedSeed> = LazyLock::new(|| SharedSeed::from_u64(random()));
    fn random() -> u64 {
        std::hash::RandomState::new().hash_one(0)
    }
    SeedableRandomState::with_seed(random(), &SHARED)
});

/// The secrets of a digest's hash.
pub(super) type Seeds = [u64; 3];

pub(super) fn seeds() -> Seeds {
    [0, 1, 2].map(|number: u8| HASHER.hash_one(number))
}

const SIZE: usize = size_of::<Digest>();
/// The last byte of a digest is one of these, or else the length of a string.
const NULL: u64 = 0xfc << 56;
const VACANT: u64 = 0xfd << 56;
const INTEGER: u64 = 0xfe << 56;
const HASHED: u64 = 0xff << 56;

static MASKS: [[u8; SIZE]; 2] = Digest::MASKS;

/// For a string shorter than this, its bytes as little-endian words, and its length in the last byte.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Digest([u64; 3]);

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
    /// As many bytes of this as a digest has keep the front of a string and clear the rest.
    pub const MASKS: [[u8; SIZE]; 2] = [[0xff; SIZE], [0; SIZE]];
    /// The last word for an integer, which is the first.
    pub const INTEGER: u64 = INTEGER;
    /// The last word for `"null"`, whose others are 0.
    pub const NULL: u64 = NULL;
    /// That of no key.
    pub(super) const VACANT: Digest = Digest([0, 0, VACANT]);

    #[inline(always)]
    pub(crate) fn of(key: &Value) -> Digest {
        Digest::of_usual(key).unwrap_or_else(|| Digest::of_other(key))
    }

    /// The digest, if it is exact and takes no call.
    #[inline(always)]
    pub(super) fn of_usual(key: &Value) -> Option<Digest> {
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
        let (text, mask) = (words(padded), words(Digest::mask_for(length)));
        Digest::of_words(
            [text[0] & mask[0], text[1] & mask[1], text[2] & mask[2]],
            length,
        )
    }

    /// At least a digest's worth of bytes that keep so many of a string and clear the rest.
    #[inline(always)]
    pub(super) fn mask_for(length: usize) -> &'static [u8] {
        &MASKS.as_flattened()[SIZE - length..]
    }

    /// For a short string that has zeros after it.
    #[inline(always)]
    pub(super) fn of_words([low, middle, high]: [u64; 3], length: usize) -> Digest {
        Digest([low, middle, high | (length as u64) << 56])
    }

    #[inline(always)]
    fn of_integer(n: i64) -> Digest {
        Digest([n as u64, 0, INTEGER])
    }

    #[inline(never)]
    fn of_other(key: &Value) -> Digest {
        if let Some(text) = key.as_string().filter(|text| text.len() < SIZE) {
            return Digest::of_words(unpadded_words(text), text.len());
        } else if key.is_null() {
            return Digest([0, 0, NULL]);
        }
        let whole = key.as_real().filter(|real| real.fract() == 0.0);
        if let Some(n) = whole.and_then(|real| Value::truncated(real).as_int()) {
            return Digest::of_integer(n);
        }
        let mut hasher = HASHER.build_hasher();
        key.feed(&mut hasher);
        Digest([hasher.finish(), 0, HASHED])
    }

    /// Two folded multiplications, as foldhash does. Generated code computes the same.
    #[inline(always)]
    pub(super) fn hash(self, seeds: Seeds) -> u32 {
        let fold = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let Digest([low, middle, high]) = self;
        fold(fold(low ^ seeds[0], middle ^ seeds[1]) ^ high, seeds[2]) as u32
    }

    /// The key, if it is an integer from 0 up.
    #[inline(always)]
    pub(super) fn as_natural(self) -> Option<usize> {
        (self.0[2] == INTEGER && self.0[0] as i64 >= 0).then_some(self.0[0] as usize)
    }

    /// Whether this is the key itself, so that equal digests mean equal keys.
    #[inline(always)]
    pub(super) fn is_exact(self) -> bool {
        self.0[2] != HASHED
    }
}

/// Deals keys out to so many takers. It has nothing in common with where an index puts them.
pub(crate) struct Shares {
    seeds: Seeds,
    count: u64,
}

impl Shares {
    pub fn new(count: usize) -> Shares {
        Shares {
            seeds: [3, 4, 5].map(|number: u8| HASHER.hash_one(number)),
            count: count as u64,
        }
    }

    #[inline(always)]
    pub fn of(&self, key: &Value) -> usize {
        ((u64::from(Digest::of(key).hash(self.seeds)) * self.count) >> u32::BITS) as usize
    }
}

impl PartialEq for Digest {
    #[inline(always)]
    fn eq(&self, other: &Digest) -> bool {
        let (Digest(ours), Digest(theirs)) = (self, other);
        (ours[0] ^ theirs[0]) | (ours[1] ^ theirs[1]) | (ours[2] ^ theirs[2]) == 0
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
