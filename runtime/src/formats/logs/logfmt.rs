//! logfmt: keys and values, as in `level=error msg="disk full" retry`. A key alone is `true`.

use super::text::{Stops, quoted};
use super::{Format, Part};
use crate::formats::Text;

pub struct Logfmt;

impl Format for Logfmt {
    fn names(&self) -> Vec<Vec<u8>> {
        Vec::new()
    }

    fn parse(&mut self, line: Text, parts: &mut Vec<Part>) -> Result<(), &'static str> {
        let (bytes, mut at, mut has_pair) = (line.bytes(), 0, false);
        let mut stops = Stops::new(line, *b"= \t\"");
        while let Some(&first) = bytes.get(at) {
            if matches!(first, b' ' | b'\t') {
                at += 1;
                continue;
            }
            let key = at..stops.next(at);
            let (value, end) = match bytes[key.end..] {
                [b'"', ..] => return Err("this line is not logfmt: a quote has no key before it"),
                _ if key.is_empty() => {
                    return Err("this line is not logfmt: `=` has no key before it");
                }
                [b'=', b'"', ..] => quoted(line, key.end + 1)
                    .ok_or("this line is not logfmt: a quote is never closed")?,
                [b'=', ..] => {
                    let mut end = key.end;
                    while matches!(bytes.get(end), Some(b'=' | b'"')) {
                        end = stops.next(end + 1);
                    }
                    (Part::Text(key.end + 1..end), end)
                }
                _ => (Part::True, key.end),
            };
            (at, has_pair) = (end, has_pair || end > key.end);
            parts.push(Part::Text(key));
            parts.push(value);
        }
        match has_pair {
            true => Ok(()),
            false => Err("this line is not logfmt: it has no `key=value`"),
        }
    }

    fn fork(&self) -> Box<dyn Format> {
        Box::new(Logfmt)
    }
}
