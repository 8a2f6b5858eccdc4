//! One CSV record as a string, for programs that read lines. Record input has its own reader.
//!
//! A quote opens quoting only at the start of a field. Elsewhere it is data.

use super::strings::{built, bytes, position};
use super::{Outcome, State, fields::separator_of, lists::items};
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// Hands on each field of `text`, and says whether the text ends within quotes.
fn scan(mut text: &[u8], separator: &[u8], mut quoted: bool, mut each: impl FnMut(&[u8])) -> bool {
    let mut field = Vec::new();
    loop {
        if !quoted && let [b'"', rest @ ..] = text {
            (quoted, text) = (true, rest);
        }
        while quoted {
            let Some(quote) = memchr::memchr(b'"', text) else {
                return true;
            };
            // A doubled quote stands for one, and quoting goes on.
            quoted = text.get(quote + 1) == Some(&b'"');
            let end = quote + usize::from(quoted);
            field.extend_from_slice(&text[..end]);
            text = &text[end + 1..];
        }
        let end = position(text, separator);
        let plain = &text[..end.unwrap_or(text.len())];
        if field.is_empty() {
            each(plain);
        } else {
            field.extend_from_slice(plain);
            each(&field);
            field.clear();
        }
        match end {
            Some(end) => text = &text[end + separator.len()..],
            None => return false,
        }
    }
}

pub fn fields(record: &Value, separator: &Value) -> Outcome {
    let mut all = Vec::with_capacity(16);
    let keep = |field: &[u8]| all.push(Value::string(field));
    match scan(bytes(record)?, separator_of(separator)?, false, keep) {
        true => Err(Fault::about(
            "needs a record whose quotes are closed",
            record,
        )),
        false => Ok(Value::list(all)),
    }
}

/// Whether a line ends within quotes, given whether it began within them.
pub fn ends_in_quotes(line: &Value, separator: &Value, began: &Value) -> Outcome {
    let (text, began) = (bytes(line)?, began.as_bool() == Some(true));
    Ok(Value::boolean(match memchr::memchr(b'"', text) {
        Some(_) => scan(text, separator_of(separator)?, began, |_| {}),
        None => began,
    }))
}

pub fn line(state: &State, values: &Value, separator: &Value) -> Outcome {
    let (values, separator) = (items(values)?, bytes(separator)?);
    built(state, |out| {
        for (column, value) in values.enumerate() {
            if column > 0 {
                out.extend_from_slice(separator);
            }
            let start = out.len();
            pop::write(out, value, Style::Lines);
            let plain = &out[start..];
            if memchr::memchr3(b'"', b'\n', b'\r', plain).is_some()
                || position(plain, separator).is_some()
            {
                let plain = out.split_off(start);
                out.push(b'"');
                for byte in plain {
                    out.extend((byte == b'"').then_some(b'"'));
                    out.push(byte);
                }
                out.push(b'"');
            }
        }
    })
}
