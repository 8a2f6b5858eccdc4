//! Reads Pop constants from bytes that arrive in pieces. Where the pieces end makes no difference.

use super::number;
use crate::value::Value;

/// How deeply a list may nest in input.
pub const DEEPEST_LIST: usize = 2_000_000;
/// How many `~` may stand before a number, so that a long run of them is read in linear time.
const MOST_SIGNS: usize = 64;

/// What one call of [`Reader::read`] found.
#[derive(Debug)]
pub enum Item {
    Value(Value),
    /// Something that is no constant. Within a list it is given at once, with `more` set, and
    /// once again when the list ends.
    Bad {
        cause: &'static str,
        at: usize,
        more: bool,
    },
    /// An `@` that stands alone.
    EndMark,
    /// The bytes ran out: the end, if there are no more, and otherwise a request for them.
    Exhausted,
    TooDeep,
}

enum Token {
    Value(Value),
    Open,
    Close,
    EndMark,
    Bad(&'static str),
}

fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || byte > 127
}

fn is_name_part(byte: u8) -> bool {
    is_letter(byte) || byte.is_ascii_digit()
}

fn is_sign(byte: u8) -> bool {
    b"+-*/$&=<>:#^".contains(&byte)
}

#[inline]
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// Whether `text` spells exactly one word.
pub fn is_word(text: &[u8]) -> bool {
    match text {
        [] => false,
        b"(" | b")" | b"(%" | b"%)" | b"[%" | b"%]" | b";" | b"," | b"." | b"\"" => true,
        [first, ..] if is_letter(*first) => text.iter().copied().all(is_name_part),
        _ => text.iter().copied().all(is_sign),
    }
}

/// The bytes that a string's text stands for. An unknown escape stands for itself, backslash
/// included, so that patterns such as `\d` need no doubling.
fn unescaped(mut text: &[u8]) -> Value {
    if !text.contains(&b'\\') {
        return Value::string(text);
    }
    let mut bytes = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        let (byte, length) = match (first, rest) {
            (b'\\', [b'n', ..]) => (b'\n', 2),
            (b'\\', [b't', ..]) => (b'\t', 2),
            (b'\\', [b'f', ..]) => (0x0c, 2),
            (b'\\', [b'b', ..]) => (0x08, 2),
            (b'\\', [b'r', ..]) => (b'\r', 2),
            (b'\\', [byte @ (b'\\' | b'\'' | b'`'), ..]) => (*byte, 2),
            (b'\\', [b'0'..=b'7', ..]) => {
                let digits = rest.iter().take(3).take_while(|b| matches!(b, b'0'..=b'7'));
                digits.fold((0u8, 1), |(code, n), digit| {
                    (code << 3 | (digit - b'0'), n + 1)
                })
            }
            _ => (*first, 1),
        };
        bytes.push(byte);
        text = &text[length..];
    }
    Value::string(&bytes)
}

#[derive(Default)]
pub struct Reader {
    /// The items of the lists that are open, and where each list's items begin.
    items: Vec<Value>,
    opened: Vec<usize>,
    holds_error: bool,
    /// The byte before the next token, if there was one.
    previous: Option<u8>,
    /// How much of an unfinished token is known not to end it, so a long one is scanned once.
    scanned: usize,
}

impl Reader {
    /// Whether no list or token is half read.
    #[inline]
    pub fn is_between_items(&self) -> bool {
        self.opened.is_empty() && self.scanned == 0
    }

    /// Whether a list has been opened and not closed.
    pub fn is_in_list(&self) -> bool {
        !self.opened.is_empty()
    }

    /// Whether the last byte used was a space, or there has been none.
    #[inline]
    pub fn follows_space(&self) -> bool {
        self.previous.is_none()
    }

    /// Notes that the caller has itself consumed bytes up to a space.
    pub fn passed_space(&mut self) {
        self.previous = None;
    }

    /// Reads one item from `bytes[*at..]` and moves `at` past what it has used. `last` says that
    /// no more bytes will come.
    pub fn read(&mut self, bytes: &[u8], at: &mut usize, last: bool) -> Item {
        loop {
            while bytes.get(*at).is_some_and(|&byte| is_space(byte)) {
                *at += 1;
                self.previous = None;
            }
            let start = *at;
            let bad = |cause, more| Item::Bad {
                cause,
                at: start,
                more,
            };
            let Some((token, length)) = self.token(&bytes[start..], last) else {
                if !last || self.opened.is_empty() {
                    return Item::Exhausted;
                }
                *self = Reader::default();
                return bad("a list is never closed", false);
            };
            if matches!(token, Token::Open) && self.opened.len() == DEEPEST_LIST {
                return Item::TooDeep;
            }
            *at += length;
            self.scanned = 0;
            self.previous = Some(bytes[*at - 1]);
            let value = match (token, self.opened.last()) {
                (Token::Value(value), _) => value,
                (Token::Open, _) => {
                    self.opened.push(self.items.len());
                    continue;
                }
                (Token::Close, Some(&first)) => {
                    self.opened.pop();
                    Value::list(self.items.drain(first..))
                }
                (Token::Close, None) => return bad("this `]` closes no list", false),
                (Token::EndMark, None) => return Item::EndMark,
                (Token::Bad(cause), None) => return bad(cause, false),
                (token, Some(_)) => {
                    self.holds_error = true;
                    let cause = match token {
                        Token::Bad(cause) => cause,
                        _ => "a list cannot hold `@`",
                    };
                    return bad(cause, true);
                }
            };
            if !self.opened.is_empty() {
                self.items.push(value);
            } else if std::mem::take(&mut self.holds_error) {
                return bad("a list holds an error", false);
            } else {
                return Item::Value(value);
            }
        }
    }

    /// The token that `text` begins with and its length, or nothing if that cannot be told yet.
    fn token(&mut self, text: &[u8], last: bool) -> Option<(Token, usize)> {
        let first = *text.first()?;
        let second = text.get(1).copied();
        if second.is_none() && !last && b"[(%@~-".contains(&first) {
            return None;
        }
        let word = |length| Some((Token::Value(Value::word(&text[..length])), length));
        let follows_item = (self.previous).is_some_and(|b| is_name_part(b) || b"])'".contains(&b));
        match (first, second) {
            (b'0'..=b'9', _) => self.number(text, 0, last),
            (b'~', Some(b'0'..=b'9')) => self.number(text, 1, last),
            // Each `~` changes the sign.
            (b'~', Some(b'~')) => {
                let signs = text
                    .iter()
                    .take(MOST_SIGNS)
                    .take_while(|&&byte| byte == b'~')
                    .count();
                match text.get(signs) {
                    Some(b'0'..=b'9') => self.number(text, signs, last),
                    None if !last => None,
                    _ => Some((Token::Bad("this byte starts no constant"), 1)),
                }
            }
            (b'-', Some(b'0'..=b'9')) if !follows_item => self.number(text, 1, last),
            (b'`' | b'\'', _) => self.string(text, last),
            (b'[' | b'(', Some(b'%')) | (b'%', Some(b']' | b')')) => word(2),
            (b'[', _) => Some((Token::Open, 1)),
            (b']', _) => Some((Token::Close, 1)),
            (b'(' | b')' | b';' | b',' | b'.' | b'"', _) => word(1),
            (b'?', _) => Some((Token::Bad("`?` stands for an error"), 1)),
            (b'@', _) if self.previous.is_none() && second.is_none_or(is_space) => {
                Some((Token::EndMark, 1))
            }
            _ if is_letter(first) => word(self.run(text, is_name_part, last)?),
            _ if is_sign(first) => word(self.run(text, is_sign, last)?),
            _ => Some((Token::Bad("this byte starts no constant"), 1)),
        }
    }

    fn run(&mut self, text: &[u8], goes_on: fn(u8) -> bool, last: bool) -> Option<usize> {
        self.scanned = self.scanned.max(1);
        self.scanned += text[self.scanned..]
            .iter()
            .take_while(|&&b| goes_on(b))
            .count();
        (last || self.scanned < text.len()).then_some(self.scanned)
    }

    fn number(&mut self, text: &[u8], sign: usize, last: bool) -> Option<(Token, usize)> {
        self.run(text, |byte| byte.is_ascii_digit(), last)?;
        let (length, looked) = number::extent(&text[sign..]);
        if sign + looked == text.len() && !last {
            return None;
        }
        let value = number::convert(&text[sign..][..length], sign % 2 == 1);
        let token = value.map_or(Token::Bad("this number is too large"), Token::Value);
        Some((token, sign + length))
    }

    fn string(&mut self, text: &[u8], last: bool) -> Option<(Token, usize)> {
        self.scanned = self.scanned.max(1);
        while let Some(rest) = text.get(self.scanned..) {
            let Some(found) = memchr::memchr2(b'\'', b'\\', rest) else {
                self.scanned = text.len();
                break;
            };
            let at = self.scanned + found;
            if text[at] == b'\'' {
                return Some((Token::Value(unescaped(&text[1..at])), at + 1));
            }
            self.scanned = at + 2;
        }
        last.then_some((Token::Bad("a string is never closed"), text.len()))
    }
}
