//! Finds the separators and line ends in a text, 64 bytes at a time.
//!
//! ```text
//! text    a,"b,c",d⏎e,f⏎
//! marks    1     7   11       the separators outside quotes
//! ends             9    13    each with how many marks are before it
//! ```

use super::{Dialect, Escapes, Syntax, offset};
use crate::formats::{Found, Text};
use crate::simd::{Matcher, Scan, with_matcher};

/// Room for what is found is made for so many blocks at a time.
const STRETCH: usize = 32;

#[derive(Clone, Copy, Default)]
pub struct End {
    pub position: u32,
    pub marks: u32,
}

#[derive(Default)]
pub struct Grid {
    /// The separators, or between blanks the start and the end of each field by turns.
    pub marks: Found<u32>,
    pub ends: Found<End>,
    /// Whether some cell may have a doubled quote, text after its quotes, a backslash, or a quote
    /// that is watched for.
    pub has_escapes: bool,
    pub has_quotes: bool,
    /// Whether some line end is within quotes.
    pub spans_lines: bool,
    /// Whether the text ends within quotes.
    pub is_open: bool,
}

/// What a scan heeds besides the dialect.
#[derive(Clone, Copy)]
pub struct Watch<'a> {
    /// What a line starts with whose quotes and backslashes mean nothing.
    pub comment: Option<&'a [u8]>,
    /// Whether to look for a quote at the start of a cell, where the dialect has none.
    pub quotes: bool,
}

#[inline(always)]
fn line_ends(matcher: impl Matcher, block: &[u8; 64], newline: u8) -> u64 {
    let feeds = matcher.find(block, *b"\n");
    if newline == b'\n' {
        return feeds;
    }
    std::hint::cold_path();
    feeds | matcher.find(block, *b"\r")
}

/// What one block of CSV tells the next. Each is 0 or 1.
#[derive(Clone, Copy)]
struct Quoting {
    is_open: u64,
    may_open: u64,
    just_closed: u64,
}

impl Quoting {
    /// The bytes within quotes, and those that follow a closing quote.
    #[inline(always)]
    fn step(&mut self, matcher: impl Matcher, mut quotes: u64, delimiters: u64) -> (u64, u64) {
        let carry = self.is_open.wrapping_neg();
        let mut inside = matcher.parities(quotes) ^ carry;
        let may_open = (delimiters | quotes & !inside) << 1 | self.may_open;
        if quotes & inside & !may_open != 0 {
            quotes = self.without_strays(quotes, delimiters);
            inside = matcher.parities(quotes) ^ carry;
        }
        let closing = quotes & !inside;
        let after_closing = closing << 1 | self.just_closed;
        self.is_open = inside >> 63;
        self.may_open = (delimiters | closing) >> 63;
        self.just_closed = closing >> 63;
        (inside, after_closing)
    }

    /// Leaves out the quotes that are data, because they are not at the start of a field.
    #[cold]
    fn without_strays(self, mut quotes: u64, delimiters: u64) -> u64 {
        let mut may_open = delimiters << 1 | self.may_open;
        let (mut kept, mut is_open) = (0, self.is_open == 1);
        while quotes != 0 {
            let quote = quotes & quotes.wrapping_neg();
            if is_open || quote & may_open != 0 {
                kept |= quote;
                may_open |= if is_open { quote << 1 } else { 0 };
                is_open = !is_open;
            }
            quotes ^= quote;
        }
        kept
    }
}

/// The scan of the dialects that vectors cover.
struct Blocks<'a> {
    grid: &'a mut Grid,
    text: Text<'a>,
    dialect: &'a Dialect,
    watch: Watch<'a>,
}

impl Scan for Blocks<'_> {
    type Result = ();

    #[inline(always)]
    fn run(self, matcher: impl Matcher) {
        (self.grid).scan_blocks(matcher, self.text, self.dialect, self.watch.quotes);
    }
}

impl Grid {
    /// Hands each block to `classify`, with a mask of its bytes that are text. That gives the
    /// marks and the line ends.
    #[inline(always)]
    fn each_block(
        &mut self,
        matcher: impl Matcher,
        text: Text,
        mut classify: impl FnMut(&[u8; 64], u64) -> (u64, u64),
    ) {
        let (length, mut first) = (text.bytes().len(), 0);
        for stretch in text.padded().as_chunks().0[..=length / 64].chunks(STRETCH) {
            let before = self.marks.count() as u32;
            let mark_room = self.marks.room(64 * stretch.len()).as_mut_ptr();
            let end_room = self.ends.room(64 * stretch.len()).as_mut_ptr();
            let (mut mark_count, mut end_count) = (0, 0);
            for block in stretch {
                let within = match length - first {
                    64.. => u64::MAX,
                    left => (1 << left) - 1,
                };
                let (marks, mut ends) = classify(block, within);
                // SAFETY: there is room for 64 of each for each block, and none adds more.
                let (next_marks, next_ends): (&mut [u32; 64], &mut [End; 64]) = unsafe {
                    (
                        &mut *mark_room.add(mark_count).cast(),
                        &mut *end_room.add(end_count).cast(),
                    )
                };
                matcher.list::<8>(marks, first as u32, next_marks);
                end_count += ends.count_ones() as usize;
                // An end too many costs less than a mispredicted branch.
                for pair in next_ends.as_chunks_mut::<2>().0 {
                    for end in pair {
                        let earlier = (marks & (ends ^ ends.wrapping_sub(1))).count_ones();
                        *end = End {
                            position: first as u32 + ends.trailing_zeros(),
                            marks: before + mark_count as u32 + earlier,
                        };
                        ends &= ends.wrapping_sub(1);
                    }
                    if ends == 0 {
                        break;
                    }
                }
                (mark_count, first) = (mark_count + marks.count_ones() as usize, first + 64);
            }
            self.marks.keep(mark_count);
            self.ends.keep(end_count);
        }
    }

    /// Finds the rows that end in `text`. If it is `last`, its end is that of a row too.
    pub fn scan(&mut self, text: Text, last: bool, dialect: &Dialect, watch: Watch) {
        self.marks.clear();
        self.ends.clear();
        let bytes = text.bytes();
        let has_backslash = dialect.escapes != Escapes::None
            && (dialect.quotes || dialect.has_shields())
            && memchr::memchr(b'\\', bytes).is_some();
        let has_comment = |start| memchr::memmem::find(bytes, start).is_some();
        if dialect.is_padded
            || has_backslash && dialect.has_shields()
            || dialect.quotes && watch.comment.is_some_and(has_comment)
        {
            self.scan_bytes(bytes, dialect, watch.comment);
        } else {
            with_matcher(Blocks {
                grid: self,
                text,
                dialect,
                watch,
            });
            self.has_escapes |= has_backslash;
        }
        let length = bytes.len() as u32;
        if last && self.ends.all().last().map_or(0, |end| end.position + 1) < length {
            let marks = self.marks.count() as u32;
            self.ends.push(End {
                position: length,
                marks,
            });
        }
    }

    /// The scan for the dialects that vectors do not cover.
    #[inline(never)]
    fn scan_bytes(&mut self, bytes: &[u8], dialect: &Dialect, comment: Option<&[u8]>) {
        (self.has_escapes, self.spans_lines) = (true, true);
        let mut at = 0;
        loop {
            let rest = &bytes[at..];
            let length = match comment.is_some_and(|start| rest.starts_with(start)) {
                true => dialect.line_length(rest).or(Some(rest.len())),
                false => dialect.walk(rest, |mark| self.marks.push((at + mark) as u32)),
            };
            self.is_open = length.is_none();
            let Some(length) = length.filter(|&length| length < rest.len()) else {
                return;
            };
            let (position, marks) = ((at + length) as u32, self.marks.count() as u32);
            self.ends.push(End { position, marks });
            at += length + 1;
        }
    }

    #[inline(always)]
    fn scan_blocks(
        &mut self,
        matcher: impl Matcher,
        text: Text,
        dialect: &Dialect,
        watches_quotes: bool,
    ) {
        let (mut escapes, mut spanned, mut has_quotes, mut was_blank) = (0, 0, false, 1);
        let (newline, is_fields) = (dialect.newline, dialect.syntax == Syntax::Fields);
        let mut quoting = Quoting {
            is_open: 0,
            may_open: 1,
            just_closed: 0,
        };
        match dialect.separator[..] {
            [separator] if dialect.quotes => self.each_block(
                matcher,
                text,
                #[inline(always)]
                |block, within| {
                    let marks = matcher.find(block, [separator]) & within;
                    let ends = line_ends(matcher, block, newline) & within;
                    let quotes = matcher.find(block, *b"\"") & within;
                    if quotes | quoting.is_open | quoting.just_closed == 0 {
                        quoting.may_open = (marks | ends) >> 63;
                        return (marks, ends);
                    }
                    let (inside, after_closing) = quoting.step(matcher, quotes, marks | ends);
                    let strays = after_closing & !(marks | ends) & within;
                    if strays != 0 {
                        let next_block = offset(block, text.padded()) + 64;
                        let is_lf_next = u64::from(text.padded()[next_block] == b'\n');
                        let crlf = matcher.find(block, *b"\r") & (ends >> 1 | is_lf_next << 63);
                        escapes |= strays & !crlf;
                    }
                    spanned |= ends & inside;
                    has_quotes = true;
                    (marks & !inside, ends & !inside)
                },
            ),
            [separator] if !is_fields => self.each_block(
                matcher,
                text,
                #[inline(always)]
                |block, within| {
                    let marks = matcher.find(block, [separator]) & within;
                    let ends = line_ends(matcher, block, newline) & within;
                    if matcher.find(block, *b"\\\"") & within != 0 {
                        let starts = ((marks | ends) << 1 | 1) * u64::from(watches_quotes);
                        let quotes = matcher.find(block, *b"\"") & starts;
                        escapes |= (matcher.find(block, *b"\\") | quotes) & within;
                    }
                    (marks, ends)
                },
            ),
            [separator] => self.each_block(
                matcher,
                text,
                #[inline(always)]
                |block, within| {
                    let ends = line_ends(matcher, block, newline);
                    (matcher.find(block, [separator]) & within, ends & within)
                },
            ),
            [] => self.each_block(
                matcher,
                text,
                #[inline(always)]
                |block, within| {
                    let ends = line_ends(matcher, block, newline) & within;
                    let blanks = matcher.find(block, *b" \t") | ends | !within;
                    let edges = blanks ^ (blanks << 1 | was_blank);
                    was_blank = blanks >> 63;
                    (edges, ends)
                },
            ),
            _ => self.scan_for_string(text.bytes(), &dialect.separator, newline),
        }
        (self.has_escapes, self.spans_lines) = (escapes != 0, spanned != 0);
        (self.has_quotes, self.is_open) = (has_quotes, quoting.is_open == 1);
    }

    #[inline(never)]
    fn scan_for_string(&mut self, bytes: &[u8], separator: &[u8], newline: u8) {
        let mut next = 0;
        for at in memchr::memchr3_iter(separator[0], b'\n', newline, bytes) {
            if bytes[at] != separator[0] {
                let (position, marks) = (at as u32, self.marks.count() as u32);
                self.ends.push(End { position, marks });
            } else if at >= next && bytes[at..].starts_with(separator) {
                self.marks.push(at as u32);
                next = at + separator.len();
            }
        }
    }
}
