//! Finds the lines that hold some needle, by searching whole buffers as grep does. The compiler
//! has shown that no other line matters, so it does no harm to let some of those through.

use std::ops::Range;

use memchr::memmem::Finder;
use memchr::{memchr, memrchr};

use crate::simd::count_newlines;

/// How many batches are let through unsearched, once searching has saved too little.
const PAUSE: u32 = 64;

pub struct Sieve {
    finders: Vec<Finder<'static>>,
    /// How many bytes at the front of the next text are known to be lines with no needle.
    cleared: usize,
    pause: u32,
}

impl Sieve {
    pub fn new(needles: &'static [Vec<u8>]) -> Option<Sieve> {
        let finders: Vec<_> = needles.iter().map(Finder::new).collect();
        (!finders.is_empty()).then_some(Sieve {
            finders,
            cleared: 0,
            pause: 0,
        })
    }

    /// Must be called if the next text does not follow the last.
    pub fn forget(&mut self) {
        self.cleared = 0;
    }

    /// Whether to search for the next batch. If not, the caller may take any lines.
    pub fn pays(&mut self) -> bool {
        self.pause = self.pause.saturating_sub(1);
        self.cleared *= usize::from(self.pause == 0);
        self.pause == 0
    }

    /// Hands `keep` up to `most` whole lines, each with how many lines are before it in `text`.
    /// Gives how many bytes and lines have been passed. Those end with the last line that is kept,
    /// if there is one, so that the input can be left just after it.
    pub fn sift(
        &mut self,
        text: &[u8],
        most: usize,
        mut keep: impl FnMut(Range<usize>, u64),
    ) -> (usize, u64) {
        let text = &text[..memrchr(b'\n', text).map_or(0, |last| last + 1)];
        let find = |finder: &Finder, from: usize| {
            finder
                .find(&text[from..])
                .map_or(text.len(), |at| from + at)
        };
        let cleared = std::mem::take(&mut self.cleared);
        let mut hits: Vec<usize> = self
            .finders
            .iter()
            .map(|finder| find(finder, cleared))
            .collect();
        let (mut at, mut lines, mut kept) = (0, 0, 0);
        while kept < most {
            let hit = hits.iter().copied().min().unwrap_or(text.len());
            let Some(end) = memchr(b'\n', &text[hit..]).map(|length| hit + length) else {
                if kept == 0 {
                    return (text.len(), count_newlines(text) as u64);
                }
                self.cleared = text.len() - at;
                break;
            };
            let start = memrchr(b'\n', &text[at..hit]).map_or(at, |newline| at + newline + 1);
            lines += count_newlines(&text[at..start]) as u64;
            keep(start..end, lines);
            (at, lines, kept) = (end + 1, lines + 1, kept + 1);
            for (hit, finder) in hits
                .iter_mut()
                .zip(&self.finders)
                .filter(|(hit, _)| **hit < at)
            {
                *hit = find(finder, at);
            }
        }
        if kept > 16 && 3 * kept as u64 > lines {
            self.pause = PAUSE;
        }
        (at, lines)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_lines_with_a_needle_are_kept() {
        let mut sieve = Sieve::new(vec![b"ab".to_vec(), b"c".to_vec()].leak()).unwrap();
        let (text, mut kept) = (b"x\nabcab\n\na\nbc\ny\nab", Vec::new());
        assert_eq!(
            sieve.sift(text, 9, |line, before| kept.push((line, before))),
            (14, 5)
        );
        assert_eq!(kept, [(2..7, 1), (11..13, 4)]);
        assert_eq!(sieve.sift(&text[14..], 9, |_, _| unreachable!()), (2, 1));
    }
}
