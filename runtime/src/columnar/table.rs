//! Gathers rows into typed columns, and hands them to a format a batch at a time.
//!
//! The types are open until the first batch is written. The end of a file is written only if the
//! program has run to its own end, so no reader takes a part for the whole.

use std::ops::Range;

use crate::formats::names;
use crate::formats::write::Writer;
use crate::pop::{self, Style};
use crate::stop;
use crate::value::{Fault, Value};

/// A batch ends at so many rows, or about so many bytes.
const BATCH: [usize; 2] = [1 << 17, 64 << 20];
const SHRUNK_BATCH: [usize; 2] = [3, 1 << 10];
/// A list takes two of the levels that can be read back.
const DEEPEST: usize = super::DEEPEST / 2 - 2;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Kind {
    /// Only nulls have come.
    #[default]
    Unknown,
    Boolean,
    Integer,
    Real,
    Text,
    /// Strings that are not all UTF-8.
    Bytes,
    List,
    Table,
}

impl Kind {
    fn plural(self) -> &'static str {
        match self {
            Kind::Boolean => "booleans",
            Kind::Integer => "integers",
            Kind::Real => "reals",
            Kind::Unknown | Kind::Text => "UTF-8 text",
            Kind::Bytes => "strings",
            Kind::List => "lists",
            Kind::Table => "tables",
        }
    }
}

#[derive(Default)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    pub is_present: Vec<bool>,
    /// For each row its value, or where its text or its items end.
    pub words: Vec<u64>,
    pub text: Vec<u8>,
    /// The items of lists, or the columns of tables.
    pub parts: Vec<Column>,
    /// The key that this was first given by, and a table of the position of each part's name.
    key: Option<Value>,
    positions: Option<Value>,
}

/// Why a value does not fit, and the names that lead to it, from the last.
struct Misfit {
    fault: Box<Fault>,
    path: Vec<String>,
}

type Outcome<T = ()> = Result<T, Box<Misfit>>;

#[cold]
fn misfit(cause: String, offender: Option<&Value>, hint: Option<&'static str>) -> Box<Misfit> {
    let mut fault = Fault::new(cause);
    (fault.offender, fault.hint) = (offender.map(Value::owned), hint);
    let path = Vec::new();
    Box::new(Misfit { fault, path })
}

const UNION: &str = "the first batch of rows decides the columns and their types; --union makes one of all the rows";

/// What holds for all the columns while a row is added.
struct Adding {
    is_open: bool,
    /// About how many bytes the batch has.
    size: usize,
    depth: usize,
}

impl Column {
    pub fn length(&self) -> usize {
        self.words.len()
    }

    /// The text or the items of some rows.
    pub fn extent(&self, rows: Range<usize>) -> Range<usize> {
        let end_of = |count: usize| self.words[..count].last().map_or(0, |&end| end as usize);
        end_of(rows.start)..end_of(rows.end)
    }

    #[inline(always)]
    fn add_word(&mut self, word: u64, is_present: bool, adding: &mut Adding) {
        self.words.push(word);
        self.is_present.push(is_present);
        adding.size += 9;
    }

    /// Adds nulls until there are so many rows.
    fn pad(&mut self, length: usize, adding: &mut Adding) {
        let word = match self.kind {
            Kind::Text | Kind::Bytes | Kind::List => self.words.last().copied().unwrap_or(0),
            _ => 0,
        };
        while self.length() < length {
            self.add_word(word, false, adding);
        }
        if self.kind == Kind::Table {
            (self.parts.iter_mut()).for_each(|part| part.pad(length, adding));
        }
    }

    fn truncate(&mut self, length: usize) {
        self.words.truncate(length);
        self.is_present.truncate(length);
        let end = self.extent(0..self.length()).end;
        match self.kind {
            Kind::Text | Kind::Bytes => self.text.truncate(end),
            Kind::List => self.parts[0].truncate(end),
            _ => self.parts.iter_mut().for_each(|part| part.truncate(length)),
        }
    }

    /// Makes this a column that can hold a value of another kind.
    #[cold]
    fn widen(&mut self, kind: Kind, value: &Value, adding: &Adding) -> Outcome {
        let can_hold = matches!(
            (self.kind, kind),
            (Kind::Unknown, _) | (Kind::Integer, Kind::Real) | (Kind::Text, Kind::Bytes)
        );
        if !can_hold || !adding.is_open {
            let had_none = self.kind == Kind::Text && !adding.is_open;
            let hint = (can_hold || had_none).then_some(UNION);
            let cause = format!("holds {}", self.kind.plural());
            return Err(misfit(cause, Some(value), hint));
        } else if self.kind == Kind::Integer {
            (self.words.iter_mut()).for_each(|word| *word = (*word as i64 as f64).to_bits());
        } else if kind == Kind::List {
            self.parts.push(Column {
                name: "element".into(),
                ..Column::default()
            });
        }
        self.kind = kind;
        Ok(())
    }

    #[inline(always)]
    fn hold(&mut self, kind: Kind, value: &Value, adding: &Adding) -> Outcome {
        match self.kind == kind {
            true => Ok(()),
            false => self.widen(kind, value, adding),
        }
    }

    fn add_text(&mut self, text: &[u8], value: &Value, adding: &mut Adding) -> Outcome<u64> {
        if text.len() >= crate::formats::LONGEST_RECORD {
            return Err(misfit("holds strings of under 256 MiB".into(), None, None));
        } else if self.kind != Kind::Bytes {
            let is_text = text.is_ascii() || str::from_utf8(text).is_ok();
            self.hold(
                if is_text { Kind::Text } else { Kind::Bytes },
                value,
                adding,
            )?;
        }
        self.text.extend_from_slice(text);
        adding.size += text.len();
        Ok(self.text.len() as u64)
    }

    fn add(&mut self, value: &Value, adding: &mut Adding) -> Outcome {
        let word = if let Some(n) = value.as_int() {
            match self.kind {
                Kind::Real => (n as f64).to_bits(),
                _ => self.hold(Kind::Integer, value, adding).map(|()| n as u64)?,
            }
        } else if let Some(real) = value.as_real() {
            let is_whole = real as i64 as f64 == real && real.abs() < i64::MAX as f64;
            match self.kind {
                Kind::Integer if is_whole && !adding.is_open => real as i64 as u64,
                _ => (self.hold(Kind::Real, value, adding)).map(|()| real.to_bits())?,
            }
        } else if let Some(text) = value.as_string() {
            self.add_text(text, value, adding)?
        } else if value.is_null() {
            self.pad(self.length() + 1, adding);
            return Ok(());
        } else if let Some(truth) = value.as_bool() {
            (self.hold(Kind::Boolean, value, adding)).map(|()| truth.into())?
        } else if let Some(word) = value.as_word() {
            self.add_text(word, value, adding)?
        } else {
            self.add_other(value, adding)?
        };
        self.add_word(word, true, adding);
        Ok(())
    }

    fn add_other(&mut self, value: &Value, adding: &mut Adding) -> Outcome<u64> {
        if !value.is_list() && !value.is_table() {
            let hint = "`text(x)` keeps every digit of a longer one";
            let cause = "can hold integers of 64 bits".into();
            return Err(misfit(cause, Some(value), Some(hint)));
        } else if adding.depth == DEEPEST {
            let cause = format!("nests deeper than the limit of {DEEPEST}");
            return Err(misfit(cause, None, None));
        } else if self.kind == Kind::Text && value.is_table() && value.table_length() == 0 {
            return self.add_text(b"{}", value, adding);
        }
        adding.depth += 1;
        let word = match value.as_list() {
            Some(mut items) => {
                self.hold(Kind::List, value, adding)?;
                items.try_for_each(|item| self.parts[0].add(item, adding))?;
                self.parts[0].length() as u64
            }
            None => {
                self.hold(Kind::Table, value, adding)?;
                self.add_pairs(value, adding).map(|()| 0)?
            }
        };
        adding.depth -= 1;
        Ok(word)
    }

    /// The position of the part that a key names, which may be new.
    #[inline(never)]
    fn position(&mut self, key: &Value, adding: &mut Adding) -> Outcome<usize> {
        let mut name = Vec::new();
        pop::write(&mut name, key, Style::Lines);
        let name = String::from_utf8_lossy(&name).into_owned();
        let (length, spelled) = (self.length(), Value::string(name.as_bytes()));
        let positions = self.positions.get_or_insert_with(Value::empty_table);
        let (cause, hint) = match positions.table_get(&spelled).and_then(|at| at.as_int()) {
            Some(at) if self.parts[at as usize].length() == length => return Ok(at as usize),
            Some(_) => ("is named by two keys of one table", None),
            None if !adding.is_open => ("is new", Some(UNION)),
            None => {
                let position = self.parts.len();
                *positions = (positions.take()).table_with(&spelled, Value::int(position as i64));
                self.parts.push(Column {
                    name,
                    key: Some(key.owned()),
                    ..Column::default()
                });
                self.parts[position].pad(length, adding);
                return Ok(position);
            }
        };
        let mut misfit = misfit(cause.into(), None, hint);
        misfit.path.push(name);
        Err(misfit)
    }

    #[inline(always)]
    fn add_to(&mut self, position: usize, value: &Value, adding: &mut Adding) -> Outcome {
        let part = &mut self.parts[position];
        part.add(value, adding).map_err(|mut misfit| {
            misfit.path.push(part.name.clone());
            misfit
        })
    }

    fn pad_parts(&mut self, adding: &mut Adding) {
        let length = self.length() + 1;
        (self.parts.iter_mut()).for_each(|part| part.pad(length, adding));
    }

    fn add_pairs(&mut self, table: &Value, adding: &mut Adding) -> Outcome {
        let (mut next, length) = (0, self.length());
        let mut add = |key: &Value, value: &Value| {
            let is_next = |part: &Column| {
                part.length() == length && part.key.as_ref().is_some_and(|own| own.equals(key))
            };
            if !self.parts.get(next).is_some_and(is_next) {
                next = self.position(key, adding)?;
            }
            next += 1;
            self.add_to(next - 1, value, adding)
        };
        // A table within may be another version of this one, which shares its store.
        let is_flat = |value: &Value| !value.is_table() && !value.is_list();
        match table.with_table_pairs(|mut pairs| pairs.all(|pair| is_flat(pair.1))) {
            true => table.with_table_pairs(|mut pairs| pairs.try_for_each(|(k, v)| add(k, v)))?,
            false => (table.table_pairs().iter()).try_for_each(|[k, v]| add(k, v))?,
        }
        if table.table_length() < self.parts.len() {
            self.pad_parts(adding);
        }
        Ok(())
    }

    /// Adds a row that has no keys.
    fn add_cells<'a>(
        &mut self,
        cells: impl Iterator<Item = &'a Value>,
        adding: &mut Adding,
    ) -> Outcome {
        for (position, cell) in cells.enumerate() {
            if position == self.parts.len() {
                let name = format!("column_{}", position + 1);
                self.position(&Value::string(name.as_bytes()), adding)?;
            }
            self.add_to(position, cell, adding)?;
        }
        self.pad_parts(adding);
        Ok(())
    }

    /// Gives text to the columns within that have no type of their own. Parquet has no empty table.
    fn settle(&mut self) {
        for part in &mut self.parts {
            if part.kind == Kind::Unknown || part.kind == Kind::Table && part.parts.is_empty() {
                part.kind = Kind::Text;
                for (word, &is_present) in part.words.iter_mut().zip(&part.is_present) {
                    part.text
                        .extend_from_slice(if is_present { b"{}" } else { b"" });
                    *word = part.text.len() as u64;
                }
            }
            part.settle();
        }
    }
}

/// The bytes of one format. Each call is given the same columns, as the parts of a table.
pub trait Format {
    fn begin(&mut self, root: &Column, out: &mut Vec<u8>);

    fn batch(&mut self, root: &Column, rows: Range<usize>, out: &mut Vec<u8>);

    fn end(&mut self, root: &Column, out: &mut Vec<u8>);
}

pub struct Batched {
    format: Option<Box<dyn Format>>,
    root: Column,
    adding: Adding,
    limits: [usize; 2],
    /// The ends of the batches that are held back, if they all are.
    held: Option<Vec<usize>>,
}

impl Batched {
    /// With `union`, all the rows decide the types. If it `is_prompt`, each row is a batch.
    pub fn new(format: Box<dyn Format>, [union, is_prompt, shrunk]: [bool; 3]) -> Batched {
        Batched {
            format: Some(format),
            root: Column {
                kind: Kind::Table,
                ..Column::default()
            },
            adding: Adding {
                is_open: true,
                size: 0,
                depth: 0,
            },
            limits: match (is_prompt && !union, shrunk) {
                (true, _) => [1, 0],
                (_, true) => SHRUNK_BATCH,
                _ => BATCH,
            },
            held: union.then(Vec::new),
        }
    }

    fn write_batches(&mut self, out: &mut Vec<u8>) {
        let Some(format) = &mut self.format else {
            return;
        };
        if std::mem::take(&mut self.adding.is_open) {
            self.root.settle();
            format.begin(&self.root, out);
        }
        let (ends, mut start) = (self.held.take().unwrap_or_default(), 0);
        for end in ends.into_iter().chain([self.root.length()]) {
            if end > start {
                format.batch(&self.root, start..end, out);
            }
            start = end;
        }
        self.root.truncate(0);
    }
}

impl Writer for Batched {
    fn list(&mut self, _: &mut Vec<u8>, _: &[&Value]) {
        unreachable!("a row that may not fit is given as a value")
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        let (root, adding) = (&mut self.root, &mut self.adding);
        adding.depth = 0;
        let outcome = match value.as_list() {
            Some(cells) => root.add_cells(cells, adding),
            None if value.is_table() => root.add_pairs(value, adding),
            None => root.add_cells([value].into_iter(), adding),
        };
        if let Err(misfit) = outcome {
            let Misfit { mut fault, path } = *misfit;
            root.truncate(root.length());
            let path = Vec::from_iter(path.into_iter().rev()).join(".");
            let column = names::shown(path.as_bytes());
            fault.cause = format!("the column {column} {}", fault.cause).into();
            return Err(fault);
        }
        root.add_word(0, true, adding);
        let start = self.held.iter().flatten().last().copied().unwrap_or(0);
        if root.length() - start >= self.limits[0] || adding.size >= self.limits[1] {
            adding.size = 0;
            match &mut self.held {
                Some(ends) => ends.push(root.length()),
                None => self.write_batches(out),
            }
        }
        Ok(())
    }

    fn head(&mut self, _: &mut Vec<u8>, keys: Vec<Value>) {
        if self.root.parts.is_empty() {
            // These keys are distinct, and a writer that has begun is left as it is.
            (keys.iter()).for_each(|key| _ = self.root.position(key, &mut self.adding));
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        if self.root.length() > 0 || stop::is_complete() {
            self.write_batches(out);
        }
        if let Some(mut format) = self.format.take_if(|_| stop::is_complete()) {
            format.end(&self.root, out);
        }
    }
}
