//! Operators that need Unicode's tables: letter case and display width.
//!
//! The tables are reached only through [`install`], so other programs do not carry them.
//! Bytes that are not UTF-8 pass through, and take one column each.

use unicode_width::UnicodeWidthStr;

use super::pieces::{amount, within_limit};
use super::printf::insert;
use super::strings::{built, bytes};
use super::{Outcome, State};
use crate::linked::Linked;
use crate::pop::{self, Style};
use crate::value::Value;

struct Tables {
    width: fn(&str) -> usize,
    upper: fn(&str) -> String,
    lower: fn(&str) -> String,
}

static TABLES: Linked<Tables> = Linked::new();

pub fn install() {
    TABLES.install(Tables {
        width: UnicodeWidthStr::width,
        upper: str::to_uppercase,
        lower: str::to_lowercase,
    });
}

fn tables() -> &'static Tables {
    TABLES.get()
}

/// The columns that text takes on a terminal. Every ASCII byte counts as one.
#[inline]
pub fn display_width(text: &[u8]) -> usize {
    #[inline(never)]
    fn measured(text: &[u8]) -> usize {
        let columns =
            |chunk: std::str::Utf8Chunk| (tables().width)(chunk.valid()) + chunk.invalid().len();
        text.utf8_chunks().map(columns).sum()
    }
    if text.is_ascii() {
        text.len()
    } else {
        measured(text)
    }
}

pub(super) fn upper(state: &State, string: &Value) -> Outcome {
    change_case(state, string, <[u8]>::make_ascii_uppercase, tables().upper)
}

pub(super) fn lower(state: &State, string: &Value) -> Outcome {
    change_case(state, string, <[u8]>::make_ascii_lowercase, tables().lower)
}

fn change_case(
    state: &State,
    string: &Value,
    ascii: fn(&mut [u8]),
    any: fn(&str) -> String,
) -> Outcome {
    let text = bytes(string)?;
    built(state, |out| {
        if text.is_ascii() {
            out.extend_from_slice(text);
            return ascii(out);
        }
        for chunk in text.utf8_chunks() {
            out.extend_from_slice(any(chunk.valid()).as_bytes());
            out.extend_from_slice(chunk.invalid());
        }
    })
}

/// The text of a value, with blanks before or after it to fill so many columns.
#[inline]
pub(super) fn pad(state: &State, value: &Value, columns: &Value, before: bool) -> Outcome {
    let columns = within_limit(amount(columns)?)?;
    built(state, |out| {
        pop::write(out, value, Style::Lines);
        let lacking = columns.saturating_sub(display_width(out));
        match before {
            true => insert(out, 0, b' ', lacking),
            false => out.resize(out.len() + lacking, b' '),
        }
    })
}
