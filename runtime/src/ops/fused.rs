//! Several operators done at once, for generated code, without the values between them.
//!
//! The compiler has checked the operands, so none of these can fail. A list is given as its first
//! items and then the rest of it.

use super::{State, strings, unicode};
use crate::pop::{self, Style, write_front};
use crate::value::{NO_ENTRY, Value, tag};

/// How one part of a text is written. All but the first have a small integer after their value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Text,
    PadLeft,
    PadRight,
    Fixed,
}

/// The word that describes parts which are all [`Form::Text`].
pub(crate) const ONLY_TEXTS: u64 = 0;
/// How many forms one word describes.
pub const MOST_PARTS: usize = 32;
/// The most columns or digits that a form may ask for.
pub const WIDEST_FORM: i64 = 1000;
/// How many bytes after a slice must be readable.
const PADDING: usize = 64;

impl Form {
    pub fn pack(forms: &[Form]) -> u64 {
        (forms.iter().rev()).fold(0, |word, &form| word << 2 | form as u64)
    }
}

#[inline(always)]
pub(crate) fn list(parts: &[Value]) -> Value {
    let (rest, items) = parts.split_last().expect("a list has a rest");
    let mut list = rest.owned();
    for item in items.iter().rev() {
        list = Value::cons(item.owned(), list);
    }
    list
}

/// `get(table, key, list)`.
pub(crate) fn get(table: &Value, key: &Value, default: &[Value]) -> Value {
    table.table_get(key).unwrap_or_else(|| list(default))
}

/// `put(table, key, list)`, where `entry` is the address of the key's value, if that is known.
///
/// # Safety
/// `entry` must have come from [`Value::table_entry`] for this table and key, with no table changed
/// since.
#[inline(always)]
pub(crate) unsafe fn put(table: Value, entry: *mut Value, key: &Value, parts: &[Value]) -> Value {
    if table.is_unique() && entry.addr() != NO_ENTRY
        // SAFETY: the entry is within the table's store, which nothing else can reach.
        && let Some(old) = unsafe { entry.as_mut() }
        && old.overwrite(parts)
    {
        return table;
    }
    table.table_with(key, list(parts))
}

#[inline(always)]
fn write_text(out: &mut Vec<u8>, value: &Value) {
    match (value.as_short_string(), value.as_char()) {
        (Some((length, bytes)), _) => write_front(out, bytes, length),
        (_, Some(byte)) => out.push(byte),
        _ => pop::write(out, value, Style::Lines),
    }
}

#[inline(always)]
fn write_spaces(out: &mut Vec<u8>, count: usize) {
    match count {
        ..=32 => write_front(out, &[b' '; 32], count),
        _ => out.resize(out.len() + count, b' '),
    }
}

#[inline(always)]
fn write(state: &State, out: &mut Vec<u8>, mut forms: u64, mut operands: &[Value]) {
    const FORMS: [Form; 4] = [Form::Text, Form::PadLeft, Form::PadRight, Form::Fixed];
    while let Some(value) = operands.split_off_first() {
        let (form, start) = (FORMS[forms as usize & 3], out.len());
        forms >>= 2;
        let Some(size) = (form != Form::Text)
            .then(|| operands.split_off_first())
            .flatten()
        else {
            write_text(out, value);
            continue;
        };
        let count = size.as_int().unwrap_or(0) as usize;
        match (form, value.as_real()) {
            (Form::Fixed, Some(real)) => pop::write_fixed(out, real, count),
            (Form::Fixed, None) => {
                let text = strings::fixed(state, value, size);
                out.extend(text.iter().filter_map(Value::as_string).flatten());
            }
            (Form::PadLeft, _) if let Some(text) = value.as_string() => {
                write_spaces(out, count.saturating_sub(unicode::display_width(text)));
                write_text(out, value);
            }
            _ => {
                write_text(out, value);
                let end = out.len();
                let lacking = count.saturating_sub(unicode::display_width(&out[start..]));
                write_spaces(out, lacking);
                if form == Form::PadLeft && lacking > 0 {
                    out.copy_within(start..end, start + lacking);
                    out[start..start + lacking].fill(b' ');
                }
            }
        }
    }
}

#[inline(always)]
fn with_bytes<T>(
    state: &State,
    forms: u64,
    operands: &[Value],
    work: impl FnOnce(&[u8]) -> T,
) -> T {
    let mut buffer = state.spare();
    write(state, &mut buffer, forms, operands);
    let length = buffer.len();
    buffer.extend_from_slice(&[0; PADDING]);
    work(&buffer[..length])
}

/// The parts end to end. A first part on the heap grows in place, as with `^`.
pub(crate) fn text(state: &State, forms: u64, operands: &[Value]) -> Value {
    match operands {
        [first, rest @ ..] if first.tag() == tag::STRING && forms & 3 == Form::Text as u64 => {
            with_bytes(state, forms >> 2, rest, |more| first.extended(more))
        }
        _ => with_bytes(state, forms, operands, Value::string),
    }
}

/// The most bytes that [`appended`] takes.
pub const MOST_APPENDED: usize = 8;

/// A value's text and then the first `count` bytes of a word. A string that is built so is likely to go
/// on growing, so it gets room to.
#[inline(always)]
pub(crate) fn appended(state: &State, first: &Value, bytes: u64, count: usize) -> Value {
    const ROOM: usize = 64;
    let more = &bytes.to_le_bytes()[..count];
    match first.as_string() {
        Some(_) => first.extended_with_room(more, ROOM),
        None => text(state, ONLY_TEXTS, &[first.clone(), Value::string(more)]),
    }
}

/// Lends the same string to `work`, which must keep no clone of it.
#[inline(always)]
pub(crate) fn with_text(state: &State, forms: u64, operands: &[Value], work: impl FnOnce(&Value)) {
    with_bytes(state, forms, operands, |bytes| {
        // SAFETY: the buffer is padded, and stays as it is until `work` is done.
        work(&unsafe { Value::slice(bytes) })
    });
}
