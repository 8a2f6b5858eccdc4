//! Writes each value as a line of JSON.

use std::rc::Rc;

use super::Writer;
use crate::formats::copy::Spelling;
use crate::formats::json;
use crate::pop;
use crate::stop::complain;
use crate::value::{Fault, Value};

/// For so many lists of keys, the keys are kept as they are written.
const MOST_SHAPES: usize = 16;

/// A key with its colon, after a brace or a comma.
enum Label {
    Short([u8; 32], usize),
    Long(Vec<u8>),
}

#[derive(Default)]
pub struct JsonLines {
    has_warned: bool,
    is_following: bool,
    no_header: Rc<[Value]>,
    /// Lists of keys that have been met, each with what comes before each of its values.
    labels: Vec<(Value, Vec<Label>)>,
}

impl JsonLines {
    /// Gives the number of the new list, unless its keys are not UTF-8 or there are too many.
    #[cold]
    fn add_labels(&mut self, keys: &Value) -> Option<usize> {
        (self.labels.len() < MOST_SHAPES).then_some(())?;
        let label = |(position, key)| {
            let (mut text, mut short) = (vec![if position == 0 { b'{' } else { b',' }], [0; _]);
            (!json::write(&mut text, key)).then(|| text.push(b':'))?;
            Some(match short.get_mut(..text.len()) {
                Some(front) => {
                    front.copy_from_slice(&text);
                    Label::Short(short, text.len())
                }
                None => Label::Long(text),
            })
        };
        let labels = keys
            .as_list()?
            .enumerate()
            .map(label)
            .collect::<Option<_>>()?;
        self.labels.push((keys.clone(), labels));
        Some(self.labels.len() - 1)
    }

    #[inline(always)]
    fn write(&mut self, out: &mut Vec<u8>, value: &Value) {
        if json::write_as_spelled(out, value)
            && !std::mem::replace(&mut self.has_warned, true)
            && !self.is_following
        {
            complain(
                "warning: JSON is UTF-8, so other bytes become U+FFFD; name the input's encoding, as in --encoding windows-1252",
            );
        }
    }
}

impl Writer for JsonLines {
    fn copies(&self, spelling: Spelling) -> Option<&Rc<[Value]>> {
        (spelling == Spelling::Json).then_some(&self.no_header)
    }

    fn cell(&mut self, out: &mut Vec<u8>, value: &Value) {
        self.write(out, value);
    }

    fn table(&mut self, out: &mut Vec<u8>, keys: &Value, cells: &[&Value]) -> bool {
        let known = self
            .labels
            .iter()
            .position(|known| known.0.is_identical(keys));
        let Some(number) = known.or_else(|| self.add_labels(keys)) else {
            return false;
        };
        for (position, cell) in cells.iter().enumerate() {
            match &self.labels[number].1[position] {
                Label::Short(bytes, length) => pop::write_front(out, bytes, *length),
                Label::Long(bytes) => out.extend_from_slice(bytes),
            }
            self.write(out, cell);
        }
        out.extend_from_slice(b"}\n");
        true
    }

    fn follow(&mut self) {
        (self.has_warned, self.is_following) = (false, true);
    }

    fn premise(&self) -> Vec<u8> {
        vec![1; self.has_warned.into()]
    }

    fn admits(&self, premise: &[u8]) -> bool {
        premise.is_empty() || self.has_warned
    }

    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        out.push(b'[');
        for (position, cell) in cells.iter().enumerate() {
            out.extend((position > 0).then_some(b','));
            self.write(out, cell);
        }
        out.extend_from_slice(b"]\n");
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.write(out, value);
        out.push(b'\n');
        Ok(())
    }
}
