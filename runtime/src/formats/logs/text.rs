//! Finds the way through a line of a log.

use super::Part;
use crate::formats::Text;
use crate::simd::positions_of;

/// Where the next of these bytes is, or else the end of the line.
#[inline(always)]
pub fn next_of<const N: usize>(line: Text, mut from: usize, wanted: [u8; N]) -> usize {
    let length = line.bytes().len();
    while from < length
        && let Some(block) = line.padded()[from..].first_chunk()
    {
        match positions_of(block, wanted) {
            0 => from += 64,
            found => return length.min(from + found.trailing_zeros() as usize),
        }
    }
    length
}

/// The string whose opening quote is at this place, and where it ends, unless it is never closed.
#[inline(always)]
pub fn quoted(line: Text, opening: usize) -> Option<(Part, usize)> {
    let (mut at, mut has_escape) = (opening + 1, false);
    loop {
        at = next_of(line, at, *b"\"\\");
        match *line.bytes().get(at)? {
            b'"' if has_escape => return Some((Part::Escaped(opening + 1..at), at + 1)),
            b'"' => return Some((Part::Text(opening + 1..at), at + 1)),
            _ => (at, has_escape) = (at + 2, true),
        }
    }
}

/// The part, unless it is `-`.
#[inline(always)]
pub fn unless_dash(line: &[u8], part: Part) -> Part {
    match &part {
        Part::Text(range) if range.len() == 1 && line[range.start] == b'-' => Part::Absent,
        _ => part,
    }
}

/// Appends a line without the sequences that set a terminal's colours or move its cursor.
#[cold]
pub fn drop_colours(mut line: &[u8], out: &mut Vec<u8>) {
    while let Some(escape) = memchr::memchr(0x1b, line) {
        out.extend_from_slice(&line[..escape]);
        line = &line[escape..];
        let is_parameter = |byte: &&u8| (0x20..0x40).contains(*byte);
        let length = 2 + line.iter().skip(2).take_while(is_parameter).count();
        match (line.get(1), line.get(length)) {
            (Some(b'['), Some(0x40..0x7f)) => line = &line[length + 1..],
            (Some(b'('), _) if line.get(2) == Some(&b'B') => line = &line[3..],
            _ => out.extend(line.split_off_first()),
        }
    }
    out.extend_from_slice(line);
}

/// Finds some bytes that are close together in a line, and looks at each block only once.
pub struct Stops<'a, const N: usize> {
    line: Text<'a>,
    wanted: [u8; N],
    /// Where the block ends that was looked at last, and what was found in it.
    end: usize,
    found: u64,
}

impl<'a, const N: usize> Stops<'a, N> {
    #[inline(always)]
    pub fn new(line: Text<'a>, wanted: [u8; N]) -> Self {
        Stops {
            line,
            wanted,
            end: 0,
            found: 0,
        }
    }

    /// As [`next_of`]. `from` must never go back.
    #[inline(always)]
    pub fn next(&mut self, mut from: usize) -> usize {
        let length = self.line.bytes().len();
        while from < length {
            if from >= self.end
                && let Some(block) = self.line.padded()[from..].first_chunk()
            {
                (self.end, self.found) = (from + 64, positions_of(block, self.wanted));
            }
            match self.found >> (from + 64 - self.end) {
                0 => from = self.end,
                found => return length.min(from + found.trailing_zeros() as usize),
            }
        }
        length
    }
}
