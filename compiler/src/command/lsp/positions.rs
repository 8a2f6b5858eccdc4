//! Between the protocol's names for places and ours: URIs and paths, UTF-16 columns and bytes.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use serde_json::{Value, json};

const ESCAPED: AsciiSet = (NON_ALPHANUMERIC.remove(b'/').remove(b'.'))
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

pub fn path_of(uri: &str) -> Option<PathBuf> {
    let rest = uri.strip_prefix("file://")?;
    let bytes = percent_decode_str(&rest[rest.find('/')?..]).collect();
    Some(OsString::from_vec(bytes).into())
}

pub fn uri_of(path: &Path) -> String {
    let escaped = percent_encode(path.as_os_str().as_bytes(), &ESCAPED);
    format!("file://{escaped}")
}

/// Decoded source has no CRLF, but the protocol counts a lone CR as a line end too.
fn ends_line(byte: &u8) -> bool {
    b"\r\n".contains(byte)
}

fn position(text: &[u8], offset: usize) -> Value {
    let before = &text[..offset.min(text.len())];
    let line = before.iter().filter(|byte| ends_line(byte)).count();
    let last = before.rsplit(ends_line).next().unwrap_or_default();
    let character = String::from_utf8_lossy(last).encode_utf16().count();
    json!({"line": line, "character": character})
}

pub fn range(text: &[u8], range: &Range<usize>) -> Value {
    json!({"start": position(text, range.start), "end": position(text, range.end)})
}

/// A position past the end of its line, or of the text, stands for that end.
pub fn offset(text: &[u8], position: &Value) -> usize {
    let number = |name: &str| position[name].as_u64().unwrap_or(0) as usize;
    let mut lines = text.split(ends_line);
    let above = lines.by_ref().take(number("line"));
    let start: usize = above.map(|line| line.len() + 1).sum();
    let (line, mut units) = (String::from_utf8_lossy(lines.next().unwrap_or_default()), 0);
    let before = line.chars().take_while(|c| {
        units += c.len_utf16();
        units <= number("character")
    });
    (start + before.map(char::len_utf8).sum::<usize>()).min(text.len())
}
