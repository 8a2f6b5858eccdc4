//! The matches of a pattern, one after another.

use regex_automata::{Input, Match};

/// Goes from match to match of a text.
pub struct Walk<'a> {
    input: Input<'a>,
    /// Where the last match ended.
    ended: Option<usize>,
}

impl<'a> Walk<'a> {
    pub fn new(text: &'a [u8]) -> Walk<'a> {
        Walk {
            input: Input::new(text),
            ended: None,
        }
    }

    /// An empty match does not count just after another, or within a character.
    #[inline(always)]
    pub fn next(&mut self, mut search: impl FnMut(&Input) -> Option<Match>) -> Option<Match> {
        while !self.input.is_done() {
            let found = search(&self.input)?;
            let end = found.end();
            self.input.set_start(end + usize::from(found.is_empty()));
            if !found.is_empty()
                || self.ended != Some(end) && !splits_character(self.input.haystack(), end)
            {
                self.ended = Some(end);
                return Some(found);
            }
        }
        None
    }
}

/// Whether a position is within the bytes of one well-formed UTF-8 character.
fn splits_character(text: &[u8], at: usize) -> bool {
    (at.saturating_sub(3)..at).any(|start| {
        let first = text[start..text.len().min(start + 4)].utf8_chunks().next();
        let character = first.and_then(|chunk| chunk.valid().chars().next());
        character.is_some_and(|character| start + character.len_utf8() > at)
    })
}
