//! The fields or parts of a short text as a cursor, for a list that is only walked.
//!
//! A cursor is its first item: a view of a copy of the text, which is followed by separators. The
//! later items are found in that copy. After the last comes `nil`.

use super::text::{LONGEST_SHARED, allocate};
use super::{Value, tag};
use crate::simd::positions_of;

/// What separates fields.
pub const BLANKS: [u8; 3] = *b" \t\n";
/// How many separators follow the text.
pub const CURSOR_PADDING: usize = 64;

/// There is none for a text that is too short to be worth a cursor, or too long to be kept for the
/// sake of one item.
#[inline(always)]
fn padded_copy(text: &[u8], separator: u8) -> Option<Value> {
    (2..=LONGEST_SHARED).contains(&text.len()).then(|| {
        let parts = [text, &[separator; CURSOR_PADDING]];
        allocate(tag::STRING, parts, text.len() + CURSOR_PADDING)
    })
}

impl Value {
    /// The cursor for the fields of a text, if it is of a length to have one.
    #[inline(always)]
    pub(crate) fn field_cursor(text: &[u8]) -> Option<Value> {
        Some(padded_copy(text, b' ')?.field_from(0))
    }

    /// The same for the parts that a separator cuts it into.
    #[inline(always)]
    pub(crate) fn part_cursor(text: &[u8], separator: u8) -> Option<Value> {
        Some(padded_copy(text, separator)?.part_from(0))
    }

    /// What follows the first part, if this is a cursor.
    #[inline(always)]
    pub(crate) fn later_parts(&self) -> Option<Value> {
        (self.tag() == tag::STRING).then(|| self.part_from(self.start() + self.text_length() + 1))
    }

    #[inline(always)]
    fn part_from(&self, start: usize) -> Value {
        let whole = self.buffer();
        let length = whole.len() - CURSOR_PADDING;
        if start > length {
            return Value::NIL;
        }
        let end = (start..length).find(|&at| whole[at] == whole[length]);
        self.view(start..end.unwrap_or(length))
    }

    /// What follows the first field, if this is a cursor.
    #[inline(always)]
    pub(crate) fn later_fields(&self) -> Option<Value> {
        (self.tag() == tag::STRING).then(|| self.field_from(self.start() + self.text_length()))
    }

    #[inline(always)]
    fn field_from(&self, from: usize) -> Value {
        let whole = self.buffer();
        let is_blank = |at: &usize| BLANKS.contains(&whole[*at]);
        let Some(start) = (from..whole.len() - CURSOR_PADDING).find(|at| !is_blank(at)) else {
            return Value::NIL;
        };
        let near = (whole[start..].first_chunk()).map_or(0, |bytes| positions_of(bytes, BLANKS));
        let end = match near {
            0 => (start..whole.len()).find(is_blank).unwrap_or(start),
            _ => start + near.trailing_zeros() as usize,
        };
        self.view(start..end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_gives_the_parts_even_if_they_are_empty() {
        for text in [",,", "a,b", ",one two,", "no separator"] {
            let first = Value::part_cursor(text.as_bytes(), b',');
            let cursors = std::iter::successors(first, Value::later_parts);
            let parts = cursors.filter_map(|cursor| cursor.as_string().map(<[u8]>::to_vec));
            assert!(parts.eq(text.split(',').map(str::as_bytes)), "{text}");
        }
    }

    #[test]
    fn a_cursor_gives_the_fields() {
        for text in [
            "  ",
            "a b",
            " one\t two\n",
            "x 0123456789abcdef0123456789abcdef0123",
            "a                    b",
        ] {
            let cursors =
                std::iter::successors(Value::field_cursor(text.as_bytes()), Value::later_fields);
            let fields = cursors.filter_map(|cursor| cursor.as_string().map(<[u8]>::to_vec));
            assert!(
                fields.eq(text.split_whitespace().map(str::as_bytes)),
                "{text}"
            );
        }
    }
}
