//! A sequence of byte strings, called entries, that grows at its end and may move to the disk.
//!
//! Each entry is its length and its bytes. They lie end to end in memory until that is tight.
//! From then on each few go to the disk as they come. They are read back a *segment* at a time.

use std::ops::Range;

use super::scratch::Extent;
use crate::allowance;
use crate::pager;
use crate::value::packed::{put_number, take_bytes};

pub const SEGMENT: usize = 64 << 10;
const TINY_SEGMENT: usize = 48;

/// How many entries and bytes there are up to the end of a segment.
#[derive(Clone, Copy, Default)]
struct End {
    entries: usize,
    bytes: usize,
}

pub struct Spool {
    /// What has spilled, each with how many bytes come before it.
    extents: Vec<(usize, Extent)>,
    spilled: usize,
    /// The bytes after those.
    bytes: Vec<u8>,
    /// The segments, but for the last one, which is still open.
    ends: Vec<End>,
    count: usize,
    segment: usize,
    /// The open segment closes when there are so many bytes in memory.
    full: usize,
    /// Where the last entry starts, unless that has spilled.
    last: Option<usize>,
    place: Place,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// In memory, for as long as there is room.
    Either,
    /// In memory for good, since something knows where its entries lie.
    Memory,
    Disk,
}

/// The entries that lie end to end in these bytes.
pub fn entries(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(
        #[inline(always)]
        move || take_bytes(&mut bytes),
    )
}

impl Spool {
    pub fn new(place: Place, segment: usize) -> Spool {
        let segment = if allowance::is_shrunk() {
            TINY_SEGMENT
        } else {
            segment
        };
        Spool {
            extents: Vec::new(),
            spilled: 0,
            bytes: Vec::new(),
            ends: Vec::new(),
            count: 0,
            segment,
            full: segment,
            last: None,
            place,
        }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    /// How many segments are closed, which is the number of the one that takes the next entry.
    pub fn closed(&self) -> usize {
        self.ends.len()
    }

    pub fn size(&self) -> usize {
        self.spilled + self.bytes.len()
    }

    /// All the entries, unless some have spilled.
    #[inline(always)]
    pub fn in_memory(&self) -> Option<&[u8]> {
        (self.spilled == 0).then_some(&self.bytes)
    }

    pub fn pin(&mut self) {
        self.place = Place::Memory;
    }

    /// Adds the entry that `write` appends.
    #[inline(always)]
    pub fn push(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.push(0);
        write(&mut self.bytes);
        match self.bytes.len() - start - 1 {
            length @ ..0x80 => self.bytes[start] = length as u8,
            length => self.widen(start, length),
        }
        (self.count, self.last) = (self.count + 1, Some(start));
        if self.bytes.len() >= self.full {
            self.make_room();
        }
    }

    #[inline(never)]
    fn widen(&mut self, start: usize, length: usize) {
        let mut digits = Vec::new();
        put_number(&mut digits, length);
        self.bytes.splice(start..=start, digits);
    }

    fn close_segment(&mut self) {
        if self.ends.last().map_or(0, |end| end.entries) < self.count {
            self.ends.push(End {
                entries: self.count,
                bytes: self.size(),
            });
        }
        self.full = self.bytes.len() + self.segment;
    }

    #[inline(never)]
    fn make_room(&mut self) {
        pager::note_growth(&self.bytes, self.bytes.len() + self.segment - self.full);
        self.close_segment();
        let (length, slack) = (self.bytes.len(), 2 * self.segment);
        if self.place == Place::Either && allowance::is_tight() {
            self.spill();
        } else if self.place == Place::Disk && length >= SEGMENT.min(64 * self.segment) {
            self.write_out();
        } else if self.bytes.capacity() - length < slack {
            self.bytes.reserve_exact(slack.max(length / 3));
        }
    }

    fn write_out(&mut self) {
        self.close_segment();
        if !self.bytes.is_empty() {
            let extent = Extent::write(&self.bytes);
            self.extents.push((self.spilled, extent));
        }
        (self.spilled, self.full, self.last) = (self.size(), self.segment, None);
        self.bytes.clear();
    }

    /// Moves all the entries to the disk, unless they are pinned.
    pub fn spill(&mut self) {
        if self.place != Place::Memory {
            self.write_out();
            (self.place, self.bytes) = (Place::Disk, Vec::new());
        }
    }

    fn start_of(&self, segment: usize) -> End {
        (segment.checked_sub(1)).map_or_else(End::default, |before| self.ends[before])
    }

    /// Replaces what the buffer holds by a segment, which may be the open one.
    pub fn read(&self, segment: usize, buffer: &mut Vec<u8>) {
        let start = self.start_of(segment).bytes;
        let end = self.ends.get(segment).map_or(self.size(), |end| end.bytes);
        if start >= self.spilled {
            buffer.clear();
            return buffer.extend_from_slice(&self.bytes[start - self.spilled..end - self.spilled]);
        }
        let (before, extent) =
            &self.extents[self.extents.partition_point(|extent| extent.0 <= start) - 1];
        extent.read(start - before..end - before, buffer);
    }

    /// The entry that has so many before it.
    pub fn entry<'a>(&'a self, at: usize, recent: &'a mut Recent) -> &'a [u8] {
        if let Some(last) = self.last.filter(|_| at + 1 == self.count) {
            return entries(&self.bytes[last..]).next().unwrap_or_default();
        }
        let has = |copy: &Copied| (copy.first..copy.first + copy.entries.len()).contains(&at);
        if !has(&recent.0[0]) {
            recent.0.swap(0, 1);
        }
        let copy = &mut recent.0[0];
        if !has(copy) {
            let segment = self.ends.partition_point(|end| end.entries <= at);
            self.read(segment, &mut copy.bytes);
            copy.first = self.start_of(segment).entries;
            copy.entries.clear();
            (copy.entries).extend(entries(&copy.bytes).map(|entry| within(&copy.bytes, entry)));
        }
        &copy.bytes[copy.entries[at - copy.first].clone()]
    }
}

/// Where a part lies in the whole.
#[inline(always)]
pub fn within(whole: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.as_ptr().addr();
    start..start + part.len()
}

#[derive(Default)]
struct Copied {
    first: usize,
    bytes: Vec<u8>,
    entries: Vec<Range<usize>>,
}

/// The two segments in which entries were last sought.
#[derive(Default)]
pub struct Recent([Copied; 2]);

/// Goes through the entries of a spool that no longer grows.
#[derive(Default)]
pub struct Reader {
    next_segment: usize,
    pub buffer: Vec<u8>,
    at: usize,
}

impl Reader {
    /// Where the next entry lies in the buffer.
    #[inline(always)]
    pub fn advance(&mut self, spool: &Spool) -> Option<Range<usize>> {
        if self.at == self.buffer.len() {
            (self.next_segment <= spool.closed()).then_some(())?;
            spool.read(self.next_segment, &mut self.buffer);
            (self.next_segment, self.at) = (self.next_segment + 1, 0);
        }
        let entry = within(&self.buffer, take_bytes(&mut &self.buffer[self.at..])?);
        self.at = entry.end;
        Some(entry)
    }

    #[inline(always)]
    pub fn next_entry(&mut self, spool: &Spool) -> Option<&[u8]> {
        let entry = self.advance(spool)?;
        Some(&self.buffer[entry])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_found_wherever_they_lie() {
        let entry = |n: usize| vec![n as u8; n * 37 % 300];
        let (mut spool, mut recent) = (Spool::new(Place::Either, 500), Recent::default());
        for n in 0..3000 {
            spool.push(|out| out.extend(entry(n)));
            if n % 1000 == 700 {
                spool.spill();
            }
            for at in [n, n / 2, n.saturating_sub(3)] {
                assert_eq!(spool.entry(at, &mut recent), entry(at));
            }
        }
        let mut reader = Reader::default();
        (0..3000).for_each(|n| assert_eq!(reader.next_entry(&spool).unwrap(), entry(n)));
        assert!(spool.in_memory().is_none() && reader.next_entry(&spool).is_none());
    }
}
