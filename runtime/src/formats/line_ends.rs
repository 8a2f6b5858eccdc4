//! Decides whether CR alone ends the lines of a file. It does if, near the start and outside
//! quotes, lone CRs outnumber LFs. Otherwise a lone CR is data, as in the log of a progress bar.

/// This many LFs before any lone CR settle it, and so do this many bytes.
const ENOUGH_LINES: u64 = 4;
const ENOUGH_BYTES: usize = 1 << 20;
/// How many bytes after the first lone CR are counted.
const WINDOW: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    FieldStart,
    Field,
    Quoted,
}

/// Counts the line ends at the start of a file, and sees each byte once.
pub struct Census {
    has_quotes: bool,
    place: Place,
    /// How many bytes at the front of the next text have been seen, and how many more may be.
    seen: usize,
    left: usize,
    /// The CRs just seen, which are lone unless an LF follows.
    pending: u64,
    lone: u64,
    feeds: u64,
    previous: u8,
    /// Whether any CR has had no LF after it, within quotes or not.
    has_bare: bool,
}

impl Census {
    pub fn new(has_quotes: bool) -> Census {
        Census {
            has_quotes,
            place: Place::FieldStart,
            seen: 0,
            left: ENOUGH_BYTES,
            pending: 0,
            lone: 0,
            feeds: 0,
            previous: 0,
            has_bare: false,
        }
    }

    /// Counts what is new in the text, and says whether that is enough to decide.
    pub fn count(&mut self, text: &[u8]) -> bool {
        for &byte in &text[self.seen.min(text.len())..] {
            self.seen += 1;
            self.has_bare |= std::mem::replace(&mut self.previous, byte) == b'\r' && byte != b'\n';
            match (byte, self.place) {
                (_, Place::Quoted) => {}
                (b'\r', _) => self.pending += 1,
                (b'\n', _) => (self.pending, self.feeds) = (0, self.feeds + 1),
                _ if self.pending > 0 => {
                    self.left = if self.lone == 0 { WINDOW } else { self.left };
                    self.lone += std::mem::take(&mut self.pending);
                }
                _ => {}
            }
            self.place = match (byte, self.place) {
                // A second quote opens again, which is right for a doubled one.
                (b'"', Place::Quoted) => Place::FieldStart,
                (b'"', Place::FieldStart) if self.has_quotes => Place::Quoted,
                (_, Place::Quoted) => Place::Quoted,
                (b',' | b';' | b'\t' | b'|' | b'\r' | b'\n', _) => Place::FieldStart,
                _ => Place::Field,
            };
            self.left -= 1;
            if self.left == 0 || self.lone == 0 && self.feeds == ENOUGH_LINES {
                return true;
            }
        }
        false
    }

    /// Whether the rows so far would differ by the decision.
    pub fn must_wait(&self) -> bool {
        self.has_bare
    }

    pub fn is_in_doubt(&self) -> bool {
        self.has_bare || self.pending > 0
    }

    /// Notes that the next text begins so many bytes later.
    pub fn pass(&mut self, used: usize) {
        self.seen -= used;
    }

    /// What ends a line besides LF.
    pub fn newline(&self) -> u8 {
        match self.lone + self.pending > self.feeds {
            true => b'\r',
            false => b'\n',
        }
    }
}
