//! Makes values of the parts that a format finds in a line.

use super::{Format, Part};
use crate::formats::{PADDING, Text, json, names};
use crate::value::{Fault, Value, same_bytes};

pub struct Parser {
    pub format: Box<dyn Format>,
    pub names: Vec<Vec<u8>>,
    keys: Vec<Value>,
    /// Those of the line that was parsed last.
    parts: Vec<Part>,
    pub null: Value,
}

/// The number that some hexadecimal digits spell.
fn hexadecimal(digits: Option<&[u8]>) -> Option<u32> {
    (digits?.iter()).try_fold(0, |n, &byte| Some(n << 4 | char::from(byte).to_digit(16)?))
}

/// Text with the escapes that Apache, nginx and Go write. Any other backslash is kept.
#[cold]
fn unescaped(mut text: &[u8]) -> Value {
    let mut bytes = Vec::with_capacity(text.len());
    while let [first, ..] = *text {
        let (byte, length) = match *text {
            [b'\\', same @ (b'"' | b'\\'), ..] => (same, 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'x', ..] if let Some(code) = hexadecimal(text.get(2..4)) => (code as u8, 4),
            [b'\\', b'u', ..]
                if let Some(c) = hexadecimal(text.get(2..6)).and_then(char::from_u32) =>
            {
                bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
                text = &text[6..];
                continue;
            }
            _ => (first, 1),
        };
        bytes.push(byte);
        text = &text[length..];
    }
    Value::string(&bytes)
}

impl Parser {
    pub fn new(format: Box<dyn Format>) -> Parser {
        let names = format.names();
        Parser {
            keys: names.iter().map(|name| Value::string(name)).collect(),
            names,
            format,
            parts: Vec::new(),
            null: json::null(),
        }
    }

    #[inline(always)]
    pub fn parse(&mut self, line: Text) -> Result<(), &'static str> {
        self.parts.clear();
        self.format.parse(line, &mut self.parts)
    }

    /// The value of a part, which may borrow the line.
    #[inline(always)]
    pub fn cell(&self, line: Text, index: usize) -> Value {
        match self.parts[index].clone() {
            Part::Text(range) => line.cell(range),
            Part::Absent => self.null.clone(),
            Part::Escaped(range) => unescaped(&line.bytes()[range]),
            Part::Zero => Value::char(b'0'),
            Part::Integer(n) => Value::int(n),
            Part::True => Value::boolean(true),
        }
    }

    /// The part that is the value of a key, by the rule for JSON.
    #[inline(always)]
    pub fn value_of(&self, line: &[u8], wanted: &[u8]) -> Option<usize> {
        let keys = self.parts.as_chunks().0.iter().map(|pair| match pair {
            [Part::Text(range), _] => &line[range.clone()],
            _ => &[],
        });
        let exactly = |wanted: &[u8]| {
            let is_it = |key: &[u8]| key.len() == wanted.len() && same_bytes(key, wanted);
            keys.clone().rposition(is_it).map(|at| 2 * at + 1)
        };
        exactly(wanted).or_else(|| {
            let mut near = keys.clone().filter(|key| names::are_alike(key, wanted));
            let first = near.next()?;
            near.all(|key| key == first).then(|| exactly(first))?
        })
    }

    /// All the parts by name. They borrow nothing.
    pub fn table(&self, line: Text) -> Value {
        let mut cells = (0..self.parts.len()).map(|index| self.cell(line, index).owned());
        if !self.keys.is_empty() {
            return Value::table_of_distinct(self.keys.len(), self.keys.iter().cloned().zip(cells));
        }
        let mut table = Value::empty_table();
        while let (Some(key), Some(value)) = (cells.next(), cells.next()) {
            table = table.table_with(&key, value);
        }
        table
    }

    pub fn record(&mut self, line: &[u8]) -> Result<Value, Box<Fault>> {
        let padded = [line, &[0; PADDING]].concat();
        // SAFETY: the table borrows nothing.
        let line = unsafe { Text::new(&padded) };
        self.parse(line).map_err(Fault::new)?;
        Ok(self.table(line))
    }
}
