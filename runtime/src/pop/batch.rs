//! Reads a run of short numbers in passes: one finds where each begins and ends, and the rest,
//! which have no branches and become vector code, convert them all.

use super::number::{exactly, short_number};
use crate::simd::{decimal_values, others, positions_of, with_widest_vectors};
use crate::value::Value;

/// Bytes to a pass, in blocks of 64.
const BLOCKS: usize = 16;
const MOST: usize = 32 * BLOCKS;
const SPACES: [u8; 4] = *b" \t\r\n";
const ONES: u64 = 0x0101_0101_0101_0101;
/// Stands for an item that the vector pass cannot take.
const UNUSUAL: u64 = u64::MAX;

/// The short number, with any sign, that is the whole of these bytes. A space is before them.
#[inline(always)]
fn number_between(bytes: &[u8], start: usize, end: usize) -> Option<Value> {
    let window: &[u8; 32] = bytes.get(start..)?.first_chunk()?;
    match window[0] {
        b'-' | b'~' => short_number(&window[1..], end - start - 1, true),
        _ => short_number(window, end - start, false),
    }
}

/// The number that comes first in `bytes[..end]`, if it is short and a space follows it, and the
/// position after that space. The bytes go on for 128 past the end.
#[inline]
pub fn one_number(bytes: &[u8], end: usize) -> Option<(Value, usize)> {
    let spaces = positions_of(bytes.first_chunk()?, SPACES);
    let start = spaces.trailing_ones() as usize;
    let stop = start + spaces.checked_shr(start as u32)?.trailing_zeros() as usize;
    (stop < end.min(64)).then(|| Some((number_between(bytes, start, stop)?, stop + 1)))?
}

/// A word's digits without their point, and the digits of the power of ten to divide them by.
/// That is 0 for an integer, and [`UNUSUAL`] for a word that is no number.
#[inline(always)]
fn without_point(word: u64) -> (u64, u64) {
    let point = others(word) >> 7;
    let (before, at) = (point.wrapping_sub(1), (point << 8).wrapping_sub(point));
    let is_usual = (point & before) | ((word ^ (u64::from(b'.' ^ b'0') * ONES)) & at) == 0;
    let digits = if point == 0 {
        word
    } else {
        (word & before) << 8 | word & !(before | at)
    };
    (digits, if is_usual { point } else { UNUSUAL })
}

/// The working memory of the passes. None changes an array in place under a condition, which
/// would become a masked store: on some processors that is slow.
pub struct Batch {
    /// Where each item starts and ends, by turns.
    edges: [u16; 2 * MOST + 64],
    words: [u64; MOST],
    digits: [u64; MOST],
    points: [u64; MOST],
    scales: [u64; MOST],
    /// All ones for each item that is negative, in a pass that takes signs.
    signs: [u64; MOST],
    /// Whether the last pass met a sign. Until one does, the passes spare themselves that work.
    takes_signs: bool,
}

impl Batch {
    pub fn new() -> Box<Batch> {
        Box::new(Batch {
            edges: [0; _],
            words: [0; _],
            digits: [0; _],
            points: [0; _],
            scales: [0; _],
            signs: [0; _],
            takes_signs: false,
        })
    }

    /// How many items end within sight.
    #[inline(always)]
    fn find_edges(&mut self, bytes: &[u8], end: usize) -> usize {
        let (mut count, mut was_space) = (0, 1);
        let blocks = bytes.as_chunks::<64>().0.iter().take(BLOCKS.min(end / 64));
        for (block, first) in blocks.zip((0..).step_by(64)) {
            let spaces = positions_of(block, SPACES);
            let mut edges = spaces ^ (spaces << 1 | was_space);
            let found = edges.count_ones() as usize;
            // Writing a few too many saves a mispredicted branch.
            for group in self.edges[count..][..64].as_chunks_mut::<8>().0 {
                for edge in group {
                    *edge = first + edges.trailing_zeros() as u16;
                    edges &= edges.wrapping_sub(1);
                }
                if edges == 0 {
                    break;
                }
            }
            (count, was_space) = (count + found, spaces >> 63);
        }
        count / 2
    }

    /// Puts each item's digits at the end of a word.
    #[inline(always)]
    fn gather(&mut self, bytes: &[u8], count: usize) {
        let items = &self.edges.as_chunks::<2>().0[..count];
        let texts = self.digits.iter_mut().zip(&mut self.scales);
        for (&[start, end], (text, length)) in items.iter().zip(texts) {
            // SAFETY: an item starts within a block that `find_edges` saw, and the bytes go on past it.
            let bytes = unsafe { bytes.as_ptr().add(start.into()).cast::<[u8; 8]>().read() };
            (*text, *length) = (u64::from_le_bytes(bytes), u64::from(end) - u64::from(start));
        }
        if self.takes_signs {
            self.remove_signs(count);
        }
        let texts = self.digits[..count].iter().zip(&self.scales);
        for ((text, &length), word) in texts.zip(&mut self.words) {
            let digits = text ^ (0x30 * ONES);
            let is_unusual = ((8u64.wrapping_sub(length) | 9u64.wrapping_sub(digits & 0xff)) >> 63)
                .wrapping_neg();
            *word = digits << (64u64.wrapping_sub(8 * length) & 63) | is_unusual;
        }
    }

    /// Takes the sign off each item's text. One that did not fit its word stays too long.
    #[inline(always)]
    fn remove_signs(&mut self, count: usize) {
        let texts = self.digits[..count].iter_mut().zip(&mut self.scales);
        for ((text, length), sign) in texts.zip(&mut self.signs) {
            let is_signed = (*text as u8 == b'-') | (*text as u8 == b'~');
            let taken = u64::from(is_signed & (*length <= 8));
            (*text, *length, *sign) = (*text >> (8 * taken), *length - taken, taken.wrapping_neg());
        }
        self.takes_signs = self.signs[..count].iter().fold(0, |any, sign| any | sign) != 0;
    }

    /// Appends a value for each word, and says whether any of them may be unusual.
    #[inline(always)]
    fn convert(&mut self, count: usize, values: &mut Vec<Value>) -> bool {
        let (words, points, scales) = (
            &mut self.words[..count],
            &mut self.points[..count],
            &mut self.scales[..count],
        );
        if words.iter().fold(0, |any, &word| any | others(word)) == 0 {
            decimal_values(words);
            if self.takes_signs {
                for (word, sign) in words.iter_mut().zip(&self.signs) {
                    *word = (*word ^ sign).wrapping_sub(*sign);
                }
            }
            values.extend(words.iter().map(|&n| Value::int(n as i64)));
            return false;
        }
        let digits = &mut self.digits[..count];
        for (&word, (digits, point)) in words.iter().zip(digits.iter_mut().zip(&mut *points)) {
            (*digits, *point) = without_point(word);
        }
        scales.copy_from_slice(points);
        decimal_values(digits);
        decimal_values(scales);
        // Both are exact as reals, so their quotient is correctly rounded.
        for (word, (&digits, &scale)) in words.iter_mut().zip(digits.iter().zip(&*scales)) {
            let real = exactly(digits) / exactly(scale);
            *word = if scale == 0 { digits } else { real.to_bits() };
        }
        if self.takes_signs {
            for (word, (&sign, &scale)) in words.iter_mut().zip(self.signs.iter().zip(&*scales)) {
                let (integer, real) = ((*word ^ sign).wrapping_sub(sign), *word ^ sign << 63);
                *word = if scale == 0 { integer } else { real };
            }
        }
        values.extend(
            words
                .iter()
                .zip(&*scales)
                .map(|(&bits, &scale)| Value::number(scale != 0, bits)),
        );
        points.iter().fold(0, |any, point| any | point) == UNUSUAL
    }

    /// Appends the short numbers that `bytes[..end]` begins with, as far as one pass sees. Gives
    /// the position after the last one's space, and whether more may follow. A space is before
    /// the bytes, and they go on for 128 past the end.
    pub fn read(&mut self, bytes: &[u8], end: usize, values: &mut Vec<Value>) -> (usize, bool) {
        with_widest_vectors(
            #[inline(always)]
            || {
                let count = self.find_edges(bytes, end);
                assert!(bytes.len() >= end + 8);
                self.gather(bytes, count);
                let before = values.len();
                let doubtful = if self.convert(count, values) {
                    count
                } else {
                    0
                };
                let items = self.edges.as_chunks::<2>().0;
                for position in (0..doubtful).filter(|&at| self.points[at] == UNUSUAL) {
                    let [start, end] = items[position].map(usize::from);
                    let Some(number) = number_between(bytes, start, end) else {
                        values.truncate(before + position);
                        return (start, false);
                    };
                    values[before + position] = number;
                    self.takes_signs |= !bytes[start].is_ascii_digit();
                }
                let last = items[..count].last();
                (last.map_or(0, |item| usize::from(item[1]) + 1), count > 0)
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pop::loose_number;

    #[test]
    fn runs_with_and_without_signs_are_read_exactly() {
        let (mut random, mut batch) = (fastrand::Rng::with_seed(1), Batch::new());
        for round in 0..60 {
            let item = |_| {
                let sign = ["", "-", "~"][random.usize(..if round % 5 < 3 { 3 } else { 1 })];
                let digits = random.u32(1..if round % 4 == 0 { 10 } else { 6 });
                let fraction = ["", ".5", ".0"][random.usize(..if round % 2 == 0 { 3 } else { 1 })];
                format!("{sign}{}{fraction}", random.u64(..10u64.pow(digits)))
            };
            let items: Vec<String> = (0..300).map(item).collect();
            let text = items.join(" ") + " - 1" + &" ".repeat(256);
            let (mut values, mut at, mut goes_on) = (Vec::new(), 0, true);
            while goes_on {
                let length;
                (length, goes_on) =
                    batch.read(&text.as_bytes()[at..], text.len() - 128 - at, &mut values);
                at += length;
            }
            assert_eq!(values.len(), items.len());
            for (value, item) in values.iter().zip(items) {
                assert_eq!(
                    value.immediate(),
                    loose_number(item.as_bytes()).unwrap().immediate(),
                    "{item}"
                );
            }
        }
    }
}
