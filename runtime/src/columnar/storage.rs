//! How values of a fixed width lie in a file, and the *word* that each is read as.
//!
//! A word is an integer, the bits of a real, or the span of some bytes in a buffer.

use std::io::Result;

use super::{ensure, too_long};

const LENGTH_BITS: u32 = 28;

#[inline(always)]
pub fn span(start: usize, length: usize) -> Result<u64> {
    match length >> LENGTH_BITS == 0 && start >> (64 - LENGTH_BITS) == 0 {
        true => Ok((start as u64) << LENGTH_BITS | length as u64),
        false => Err(too_long()),
    }
}

#[inline(always)]
pub fn length_of(span: u64) -> usize {
    (span % (1 << LENGTH_BITS)) as usize
}

#[inline(always)]
pub fn spanned(text: &[u8], span: u64) -> &[u8] {
    &text[(span >> LENGTH_BITS) as usize..][..length_of(span)]
}

#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    /// A little-endian integer of so many bytes. Of a wider one, only the low eight count.
    Signed(usize),
    Unsigned(usize),
    /// The same, big-endian.
    BigEndian(usize),
    Half,
    Single,
    /// So many bytes, as a span.
    Bytes(usize),
}

fn from_half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction / f64::from(1 << 24),
        31 => f64::NAN,
        _ => (1024.0 + fraction) * f64::from(1 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 0 {
        magnitude
    } else {
        -magnitude
    }
}

/// The low eight bytes of an integer in two's complement, which are given from the highest.
pub fn signed<'a>(mut bytes: impl Iterator<Item = &'a u8>) -> u64 {
    let first = bytes.next().map_or(0, |&byte| byte as i8 as u64);
    bytes.fold(first, |word, &byte| word << 8 | u64::from(byte))
}

#[inline(always)]
fn convert<const N: usize>(bytes: &[u8], words: &mut [u64], word: impl Fn([u8; N]) -> u64) {
    for (place, &bytes) in words.iter_mut().zip(bytes.as_chunks().0) {
        *place = word(bytes);
    }
}

impl Storage {
    pub fn width(self) -> usize {
        match self {
            Storage::Signed(width)
            | Storage::Unsigned(width)
            | Storage::BigEndian(width)
            | Storage::Bytes(width) => width,
            Storage::Half => 2,
            Storage::Single => 4,
        }
    }

    /// Reads the values that lie in a buffer from `start` on.
    pub fn read(self, buffer: &[u8], start: usize, words: &mut [u64]) -> Result<()> {
        let width = self.width();
        let end = start.saturating_add(width.saturating_mul(words.len()));
        ensure(end <= buffer.len(), "a column has too few values")?;
        let bytes = &buffer[start..end];
        match self {
            Storage::Signed(8) | Storage::Unsigned(8) => convert(bytes, words, u64::from_le_bytes),
            Storage::Signed(4) => convert(bytes, words, |n| i32::from_le_bytes(n) as u64),
            Storage::Unsigned(4) => convert(bytes, words, |n| u32::from_le_bytes(n).into()),
            Storage::Signed(16) => convert(bytes, words, |n| u128::from_le_bytes(n) as u64),
            Storage::Single => {
                convert(bytes, words, |n| f64::from(f32::from_le_bytes(n)).to_bits())
            }
            Storage::Half => convert(bytes, words, |n| from_half(u16::from_le_bytes(n)).to_bits()),
            _ => {
                for (index, word) in words.iter_mut().enumerate() {
                    let own = bytes[index * width..][..width].iter();
                    *word = match self {
                        Storage::Bytes(_) => span(start + index * width, width)?,
                        Storage::BigEndian(_) => signed(own),
                        Storage::Signed(_) => signed(own.rev()),
                        _ => own.rfold(0, |word, &byte| word << 8 | u64::from(byte)),
                    };
                }
            }
        }
        Ok(())
    }
}

/// Appends the bytes of a span. A short one is copied with what follows it, which needs no call.
#[inline(always)]
pub fn append(text: &[u8], span: u64, out: &mut Vec<u8>) {
    let (rest, length) = (&text[(span >> LENGTH_BITS) as usize..], length_of(span));
    match rest.first_chunk::<32>() {
        Some(padded) if length <= padded.len() => {
            let end = out.len() + length;
            out.extend_from_slice(padded);
            out.truncate(end);
        }
        _ => out.extend_from_slice(&rest[..length]),
    }
}
