//! Finds where reading can go on after text that is not JSON.

use super::cursor::{Cursor, Manner};

/// Passes the rest of a line, and gives whether its end was there.
pub fn pass_line(cursor: &mut Cursor) -> bool {
    let rest = &cursor.bytes[cursor.at..];
    let end = memchr::memchr2(b'\n', b'\r', rest);
    cursor.at += end.unwrap_or(rest.len());
    end.inspect(|_| cursor.advance()).is_some()
}

/// Whether the line at the cursor is a row of JSON Lines, and no part of a value that is spread
/// over lines. Gives nothing if that needs more text.
fn is_row(cursor: &Cursor, last: bool) -> Option<bool> {
    let rest = &cursor.bytes[cursor.at..];
    let length = memchr::memchr2(b'\n', b'\r', rest).or(last.then_some(rest.len()))?;
    let line = rest[..length].trim_ascii();
    let mut value = Cursor::in_manner(line, Manner::of_records(false));
    if !matches!(line, [b'{' | b'[', ..]) || value.skip(0).is_err() || value.at < line.len() {
        return Some(false);
    }
    // The last item of an array looks the same, but for what follows it.
    match rest[length..].trim_ascii_start().first() {
        Some(next) => Some(!b",]}".contains(next)),
        None => last.then_some(true),
    }
}

/// Passes the line of a bad value. If that only opens a value that is spread over lines, it
/// passes those too, which it knows by their indentation. `is_cut` says that a value began where a key
/// should have. Gives whether the end was there.
pub fn pass_bad_value(cursor: &mut Cursor, is_cut: impl Fn(&Cursor) -> bool, last: bool) -> bool {
    let start = cursor.at;
    if !pass_line(cursor) {
        return false;
    }
    let line = cursor.bytes[start..cursor.at].trim_ascii_end();
    if !matches!(line, [b'{' | b'[', .., b'{' | b'[' | b','] | b"{" | b"[") || is_cut(cursor) {
        return true;
    }
    loop {
        match cursor.bytes.get(cursor.at) {
            Some(b' ' | b'\t' | b'\n' | b'\r' | b'}' | b']') => match is_row(cursor, last) {
                Some(true) => return true,
                Some(false) if pass_line(cursor) => {}
                _ => return false,
            },
            next => return next.is_some(),
        }
    }
}

/// Passes a bad item of an array by its brackets alone. Gives whether its end was there.
pub fn pass_bad_item(cursor: &mut Cursor) -> bool {
    let (mut depth, mut in_string, mut is_escaped) = (0usize, false, false);
    while let Some(&byte) = cursor.bytes.get(cursor.at) {
        match byte {
            b'\n' | b'\r' => in_string = false,
            b'"' if !is_escaped => in_string = !in_string,
            _ if in_string => {}
            b',' | b']' if depth == 0 => return true,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        cursor.advance();
    }
    false
}
