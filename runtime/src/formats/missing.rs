//! `--missing`: the cells that read as `"null"`.

use super::json;
use crate::value::Value;

pub struct Missing {
    texts: Vec<Vec<u8>>,
    /// A bit for the length of each text, modulo 64. It rules out most cells.
    lengths: u64,
    null: Value,
}

impl Missing {
    /// The empty cell, and these texts.
    pub fn with_empty(texts: &[Vec<u8>]) -> Missing {
        Missing::of([texts, &[Vec::new()]].concat())
    }

    /// For JSON, which has a null of its own, so that its empty string is a value.
    pub fn without_empty(texts: &[Vec<u8>]) -> Option<Missing> {
        (!texts.is_empty()).then(|| Missing::of(texts.into()))
    }

    fn of(texts: Vec<Vec<u8>>) -> Missing {
        Missing {
            lengths: (texts.iter()).fold(0, |bits, text| bits | 1 << (text.len() % 64)),
            texts,
            null: json::null(),
        }
    }

    #[inline(always)]
    pub fn mark(&self, cell: &mut Value) {
        if let Some(text) = cell.as_string()
            && self.lengths >> (text.len() % 64) & 1 == 1
            && (text.is_empty() && self.texts.last().is_some_and(Vec::is_empty)
                || self.texts.iter().any(|missing| missing[..] == *text))
        {
            *cell = self.null.clone();
        }
    }

    /// Marks the cells at these places in each of some rows.
    #[inline(never)]
    pub fn mark_rows(&self, cells: &mut [Value], width: usize, places: &[usize]) {
        for &place in places {
            (cells.iter_mut().skip(place).step_by(width)).for_each(|cell| self.mark(cell));
        }
    }

    /// Marks the strings at any depth of a value that was read from JSON.
    pub fn mark_within(&self, value: &mut Value) {
        let marked = |mut part: Value| {
            self.mark_within(&mut part);
            part
        };
        if value.is_table() {
            let pairs = value.table_pairs().into_iter();
            *value = Value::table_of_distinct(pairs.len(), pairs.map(|[k, v]| (k, marked(v))));
        } else if let Some(items) = value.as_list() {
            *value = Value::list(items.cloned().map(marked).collect::<Vec<_>>());
        } else if !value.is_verbatim() {
            self.mark(value);
        }
    }
}
