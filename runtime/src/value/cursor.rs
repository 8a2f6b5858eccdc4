//! The fields of a short text as a cursor, for a list that is only walked.
//!
//! A cursor is its first field: a view of a copy of the text, which is followed by blanks. The later
//! fields are found in that copy. After the last comes `nil`.

use super::text::{LONGEST_SHARED, allocate};
use super::{Value, tag};
use crate::simd::positions_of;

/// What separates fields.
pub const BLANKS: [u8; 3] = *b" \t\n";
/// How many blanks follow the text.
pub const CURSOR_PADDING: usize = 64;

impl Value {
    /// The cursor for a text, unless that is too short to be worth one or too long to be kept for
    /// the sake of one field.
    #[inline(always)]
    pub(crate) fn cursor(text: &[u8]) -> Option<Value> {
        (2..=LONGEST_SHARED).contains(&text.len()).then(|| {
            let parts = [text, &[b' '; CURSOR_PADDING]];
            allocate(tag::STRING, parts, text.len() + CURSOR_PADDING).field_from(0)
        })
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
    fn a_cursor_gives_the_fields() {
        for text in [
            "  ",
            "a b",
            " one\t two\n",
            "x 0123456789abcdef0123456789abcdef0123",
            "a                    b",
        ] {
            let cursors =
                std::iter::successors(Value::cursor(text.as_bytes()), Value::later_fields);
            let fields = cursors.filter_map(|cursor| cursor.as_string().map(<[u8]>::to_vec));
            assert!(
                fields.eq(text.split_whitespace().map(str::as_bytes)),
                "{text}"
            );
        }
    }
}
