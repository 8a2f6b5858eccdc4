//! `--union`: holds all the rows back, and heads them with every key that any of them has.

use super::Writer;
use crate::value::{Fault, Value};

pub struct Union {
    writer: Box<dyn Writer>,
    /// A table of the keys, in the order in which they came.
    keys: Value,
    rows: Vec<Value>,
}

impl Union {
    pub fn new(writer: Box<dyn Writer>) -> Union {
        Union {
            writer,
            keys: Value::empty_table(),
            rows: Vec::new(),
        }
    }
}

impl Writer for Union {
    fn list(&mut self, _: &mut Vec<u8>, cells: &[&Value]) {
        (self.rows).push(Value::list(cells.iter().map(|cell| cell.owned())));
    }

    fn value(&mut self, _: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        if value.is_table() {
            for [key, _] in value.table_pairs() {
                self.keys = self.keys.take().table_with(&key, Value::NIL);
            }
        }
        self.rows.push(value.owned());
        Ok(())
    }

    fn head(&mut self, out: &mut Vec<u8>, keys: Vec<Value>) {
        if self.rows.is_empty() {
            self.writer.head(out, keys);
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        let keys = self.keys.table_pairs().into_iter().map(|[key, _]| key);
        if self.keys.table_length() > 0 {
            self.writer.head(out, keys.collect());
        }
        for row in std::mem::take(&mut self.rows) {
            // No row can have a key that the header lacks.
            _ = self.writer.value(out, &row);
        }
        self.writer.finish(out);
    }
}
