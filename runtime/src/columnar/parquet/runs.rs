//! Parquet's two encodings of integers in few bits: runs, and differences.

use std::io::Result;
use std::ops::Range;

use crate::columnar::{damaged, ensure, size};

const TOO_FEW: &str = "a page has too few values";

pub fn varint(bytes: &[u8], at: &mut usize) -> Result<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.get(*at).ok_or_else(|| damaged(TOO_FEW))?;
        (*at, number) = (*at + 1, number | u64::from(byte & 127) << shift);
        if byte < 128 {
            return Ok(number);
        }
    }
    Err(damaged("a number is too long"))
}

pub fn zigzag(bytes: &[u8], at: &mut usize) -> Result<u64> {
    varint(bytes, at).map(|n| n >> 1 ^ (n & 1).wrapping_neg())
}

/// The number of up to 64 bits that begins at a bit. Bits past the end are 0.
fn bits_at(bytes: &[u8], bit: usize, width: usize) -> u64 {
    let (mut word, rest) = ([0; 16], bytes.get(bit / 8..).unwrap_or_default());
    match rest.first_chunk() {
        Some(whole) => word = *whole,
        None => word[..rest.len()].copy_from_slice(rest),
    }
    (u128::from_le_bytes(word) >> (bit % 8) & ((1 << width) - 1)) as u64
}

/// Numbers of up to 32 bits, from a bit on.
fn unpack(bytes: &[u8], mut bit: usize, width: usize, out: &mut [u32]) {
    // All but the last few have eight bytes to load.
    let roomy = (8 * bytes.len()).saturating_sub(bit + 64) / width.max(1);
    let (quick, careful) = out.split_at_mut(roomy.min(out.len()));
    let mask = (1u64 << width) - 1;
    let mut load = |count: usize| {
        let word = bytes[bit / 8..].first_chunk().unwrap_or(&[0; 8]);
        let word = u64::from_le_bytes(*word) >> (bit % 8);
        bit += count * width;
        word
    };
    let rest = match width {
        ..=14 => {
            let (fours, rest) = quick.as_chunks_mut::<4>();
            for four in fours {
                let word = load(4);
                let at = |index: usize| (word >> (index * width) & mask) as u32;
                *four = [at(0), at(1), at(2), at(3)];
            }
            rest
        }
        _ => quick,
    };
    for number in rest {
        *number = (load(1) & mask) as u32;
    }
    for (index, number) in careful.iter_mut().enumerate() {
        *number = bits_at(bytes, bit + index * width, width) as u32;
    }
}

#[derive(Clone, Copy)]
enum Run {
    Repeated(u32),
    /// The bit at which the next number begins.
    Packed(usize),
}

/// Numbers of one width, each run of which is one number repeated or several that are packed.
pub struct Runs {
    unread: Range<usize>,
    width: usize,
    run: Run,
    left: usize,
}

impl Runs {
    pub fn new(unread: Range<usize>, width: usize) -> Runs {
        Runs {
            unread,
            width,
            run: Run::Repeated(0),
            left: 0,
        }
    }

    /// Numbers that are packed with no header.
    pub fn packed(bytes: Range<usize>, width: usize) -> Runs {
        Runs {
            run: Run::Packed(8 * bytes.start),
            left: 8 * bytes.len() / width,
            ..Runs::new(bytes.end..bytes.end, width)
        }
    }

    fn begin_run(&mut self, page: &[u8]) -> Result<()> {
        let (bytes, at) = (&page[..self.unread.end], &mut self.unread.start);
        let header = varint(bytes, at)?;
        let count = size(header >> 1)?;
        if header & 1 == 0 {
            let number = bits_at(bytes, 8 * *at, self.width.next_multiple_of(8));
            *at += self.width.div_ceil(8);
            (self.run, self.left) = (Run::Repeated(number as u32), count);
            return ensure(*at <= bytes.len(), TOO_FEW);
        }
        // Some writers leave out the padding of the last run.
        let length = (count * self.width).min(bytes.len() - *at);
        self.left = (8 * length).checked_div(self.width).unwrap_or(8 * count);
        (self.run, *at) = (Run::Packed(8 * *at), *at + length);
        Ok(())
    }

    /// Passes so many numbers if they are plainly all `wanted`, and says whether it did.
    pub fn pass_all(&mut self, page: &[u8], wanted: u32, count: usize) -> Result<bool> {
        if self.left == 0 {
            self.begin_run(page)?;
        }
        let are_all = match &mut self.run {
            _ if self.left < count => false,
            Run::Repeated(number) => *number == wanted,
            Run::Packed(bit) if (self.width, wanted) == (1, 1) => {
                let bytes = &page[*bit / 8..(*bit + count).div_ceil(8)];
                let are_all = bytes.iter().fold(255, |all, byte| all & byte) == 255;
                *bit += if are_all { count } else { 0 };
                are_all
            }
            Run::Packed(_) => false,
        };
        self.left -= if are_all { count } else { 0 };
        Ok(are_all)
    }

    pub fn read(&mut self, page: &[u8], mut out: &mut [u32]) -> Result<()> {
        while !out.is_empty() {
            if self.left == 0 {
                self.begin_run(page)?;
            }
            let (now, later) = out.split_at_mut(self.left.min(out.len()));
            match &mut self.run {
                Run::Repeated(number) => now.fill(*number),
                Run::Packed(bit) => {
                    unpack(page, *bit, self.width, now);
                    *bit += now.len() * self.width;
                }
            }
            (self.left, out) = (self.left - now.len(), later);
        }
        Ok(())
    }
}

/// Integers as the differences between them, packed in blocks that each have several widths.
#[derive(Clone)]
pub struct Deltas {
    /// Where the next part of a block begins, or the next block.
    at: usize,
    parts_in_block: usize,
    part_length: usize,
    left: usize,
    last: u64,
    is_first: bool,
    least: u64,
    /// Where the widths of the block's other parts lie.
    widths: Range<usize>,
    width: usize,
    bit: usize,
    left_in_part: usize,
}

impl Deltas {
    /// There may be at most `most` of them.
    pub fn new(page: &[u8], mut at: usize, most: usize) -> Result<Deltas> {
        let mut number = || size(varint(page, &mut at)?);
        let (block, parts_in_block, left) = (number()?, number()?, number()?);
        let part_length = block.checked_div(parts_in_block).unwrap_or(0);
        let is_sound = left <= most && part_length > 0 && part_length % 8 == 0;
        ensure(is_sound, "a page of differences has a wrong header")?;
        Ok(Deltas {
            last: zigzag(page, &mut at)?,
            at,
            parts_in_block,
            part_length,
            left,
            is_first: true,
            least: 0,
            widths: 0..0,
            width: 0,
            bit: 0,
            left_in_part: 0,
        })
    }

    fn begin_part(&mut self, page: &[u8]) -> Result<()> {
        if self.widths.is_empty() {
            self.least = zigzag(page, &mut self.at)?;
            self.widths = self.at..self.at + self.parts_in_block;
            self.at = self.widths.end;
        }
        let width = self.widths.next().and_then(|at| page.get(at));
        self.width = width.map_or(usize::MAX, |&width| width.into());
        ensure(self.width <= 64, "a difference is too wide")?;
        (self.bit, self.left_in_part) = (8 * self.at, self.part_length.min(self.left));
        self.at += self.part_length / 8 * self.width;
        let end = self.bit + self.left_in_part * self.width;
        ensure(end <= 8 * page.len(), TOO_FEW)
    }

    pub fn read(&mut self, page: &[u8], out: &mut [u64]) -> Result<()> {
        ensure(out.len() <= self.left, TOO_FEW)?;
        for number in out {
            if !std::mem::take(&mut self.is_first) {
                if self.left_in_part == 0 {
                    self.begin_part(page)?;
                }
                let above = bits_at(page, self.bit, self.width);
                self.last = self.last.wrapping_add(self.least).wrapping_add(above);
                (self.bit, self.left_in_part) = (self.bit + self.width, self.left_in_part - 1);
            }
            (*number, self.left) = (self.last, self.left - 1);
        }
        Ok(())
    }

    /// Where the bytes after these integers begin. None may have been read.
    pub fn end(mut self, page: &[u8]) -> Result<usize> {
        self.left = self.left.saturating_sub(1);
        while self.left > 0 {
            self.begin_part(page)?;
            self.left -= self.left_in_part;
        }
        Ok(self.at)
    }
}
