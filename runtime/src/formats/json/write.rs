//! Writes values as compact JSON, which is always valid.

use crate::pop::{self, Style};
use crate::simd::plain_length;
use crate::value::Value;

/// A byte that is not UTF-8 becomes U+FFFD.
fn write_string(out: &mut Vec<u8>, bytes: &[u8], is_lossy: &mut bool) {
    let repaired;
    let mut rest = bytes;
    if !bytes.is_ascii() {
        repaired = String::from_utf8_lossy(bytes);
        *is_lossy |= matches!(repaired, std::borrow::Cow::Owned(_));
        rest = repaired.as_bytes();
    }
    out.push(b'"');
    loop {
        let (plain, others) = rest.split_at(plain_length(rest));
        out.extend_from_slice(plain);
        let Some((&byte, others)) = others.split_first() else {
            return out.push(b'"');
        };
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            _ => out.extend(format!("\\u{byte:04x}").bytes()),
        }
        rest = others;
    }
}

/// Renames the keys that would be written alike, such as `1` and `'1'`, as those of a header are.
#[cold]
fn tell_apart(pairs: &mut [[Value; 2]]) {
    let text = |[key, _]: &[Value; 2]| {
        let mut text = Vec::new();
        pop::write(&mut text, key, Style::Lines);
        String::from_utf8_lossy(&text).into_owned().into_bytes()
    };
    let texts: Vec<Vec<u8>> = pairs.iter().map(text).collect();
    let names = crate::formats::names::distinct(&texts);
    for (([key, _], name), text) in pairs.iter_mut().zip(names).zip(texts) {
        if name != text {
            *key = Value::string(&name);
        }
    }
}

/// A key that is no string is written as its text.
fn write_key(out: &mut Vec<u8>, key: &Value, is_lossy: &mut bool) {
    match key.as_string() {
        Some(bytes) => write_string(out, bytes, is_lossy),
        None => {
            let mut text = Vec::new();
            pop::write(&mut text, key, Style::Lines);
            write_string(out, &text, is_lossy);
        }
    }
    out.push(b':');
}

/// What is left of an array or an object that is open.
enum Rest {
    Array(Value),
    Object(std::vec::IntoIter<[Value; 2]>),
}

#[derive(Clone, Copy, PartialEq)]
enum Numbers {
    Shortest,
    /// A verbatim string is a number that was read from JSON.
    AsSpelled,
    /// A whole real does not look like an integer.
    OfTheirKind,
}

/// Appends `value`, and says whether any byte was not UTF-8. No depth of nesting needs recursion.
pub fn write(out: &mut Vec<u8>, value: &Value) -> bool {
    write_with(out, value, Numbers::Shortest)
}

/// The same, so that the text is parsed as this very value.
pub fn write_exactly(out: &mut Vec<u8>, value: &Value) -> bool {
    write_with(out, value, Numbers::OfTheirKind)
}

/// The same for a value whose verbatim strings are numbers that were read from JSON.
#[inline(always)]
pub fn write_as_spelled(out: &mut Vec<u8>, value: &Value) -> bool {
    if let Some(n) = value.as_int() {
        pop::write_integer(out, n, Style::Lines);
        return false;
    }
    let is_plain = |chunk: &[u8; 16], left: usize| {
        const HIGH_BITS: u128 = u128::MAX / 0xff * 0x80;
        plain_length(chunk) >= left.min(16) && u128::from_ne_bytes(*chunk) & HIGH_BITS == 0
    };
    out.push(b'"');
    if pop::write_slice(out, value, is_plain) {
        out.push(b'"');
        return false;
    }
    out.pop();
    write_with(out, value, Numbers::AsSpelled)
}

#[inline(never)]
fn write_with(out: &mut Vec<u8>, value: &Value, numbers: Numbers) -> bool {
    let start = out.len();
    let is_lossy = write_once(out, value, numbers, false);
    // Keys that differed only in such bytes have been written alike.
    if is_lossy {
        out.truncate(start);
        write_once(out, value, numbers, true);
    }
    is_lossy
}

fn write_once(out: &mut Vec<u8>, value: &Value, numbers: Numbers, is_wary: bool) -> bool {
    let (mut open, mut value, mut is_lossy) = (Vec::new(), value.clone(), false);
    loop {
        let mut is_first = value.is_list() || value.is_table();
        match (value.as_string(), value.as_word()) {
            (_, Some(word @ (b"null" | b"true" | b"false"))) => out.extend_from_slice(word),
            (Some(number), _) if numbers == Numbers::AsSpelled && value.is_verbatim() => {
                out.extend_from_slice(number)
            }
            (Some(bytes), _) | (_, Some(bytes)) => write_string(out, bytes, &mut is_lossy),
            _ if value.is_list() => {
                out.push(b'[');
                open.push(Rest::Array(value));
            }
            _ if value.is_table() => {
                out.push(b'{');
                let mut pairs = value.table_pairs();
                if is_wary || pairs.iter().any(|[key, _]| key.as_string().is_none()) {
                    tell_apart(&mut pairs);
                }
                open.push(Rest::Object(pairs.into_iter()));
            }
            _ => match value.as_real() {
                Some(real) if numbers == Numbers::OfTheirKind && real.fract() == 0.0 => {
                    out.extend(format!("{real:?}").bytes());
                }
                _ => pop::write(out, &value, Style::Lines),
            },
        }
        value = loop {
            let closer = match open.last_mut() {
                None => return is_lossy,
                Some(Rest::Array(rest)) => match rest.take().as_cons() {
                    Some((head, tail)) => {
                        out.extend((!is_first).then_some(b','));
                        *rest = tail.clone();
                        break head.clone();
                    }
                    None => b']',
                },
                Some(Rest::Object(rest)) => match rest.next() {
                    Some([key, value]) => {
                        out.extend((!is_first).then_some(b','));
                        write_key(out, &key, &mut is_lossy);
                        break value;
                    }
                    None => b'}',
                },
            };
            out.push(closer);
            open.pop();
            is_first = false;
        };
    }
}
