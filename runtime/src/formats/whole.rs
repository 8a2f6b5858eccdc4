//! Takes a whole record apart when that is demanded: for `record`, and for a column whose name
//! or position is computed.
//!
//! Such a row carries its text and the number of its file's [`Layout`], which means the same on
//! every thread. A thread keeps the cells of the record that it was last asked about, so that a
//! loop over the columns takes linear time.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, PoisonError};

use super::copy::Spelling;
use super::delimited::{Dialect, Syntax};
use super::logs::{self, Parser};
use super::missing::Missing;
use super::{Request, json, names};
use crate::value::{Fault, Value, tag};

type Outcome = Result<Value, Box<Fault>>;

/// What messages call standard input.
pub const STANDARD_INPUT: &str = "standard input";

/// The value of `$file`.
pub(crate) fn file_name(name: &str) -> Value {
    Value::string(if name == STANDARD_INPUT { "-" } else { name }.as_bytes())
}

pub(super) enum Shape {
    /// With the names of the header, if there is one.
    Delimited(Dialect, Vec<Vec<u8>>),
    Json,
    Log(Box<dyn logs::Format>),
}

/// How the records of one file are taken apart.
struct Layout {
    shape: Shape,
    missing: Option<Vec<Vec<u8>>>,
    spelled: Vec<usize>,
}

static LAYOUTS: Mutex<Vec<Arc<Layout>>> = Mutex::new(Vec::new());

/// The number of a layout. Only the main thread asks, and files that are alike share one.
pub(super) fn layout(shape: Shape, request: &Request) -> i64 {
    const COMPARED: usize = 16;
    let is_alike = |other: &Arc<Layout>| {
        let has_shape = match (&shape, &other.shape) {
            (Shape::Delimited(a, b), Shape::Delimited(c, d)) => (a, b) == (c, d),
            (Shape::Json, Shape::Json) => true,
            _ => false,
        };
        has_shape && other.missing == request.missing && other.spelled == request.spelled
    };
    let mut all = LAYOUTS.lock().unwrap_or_else(PoisonError::into_inner);
    let back = all.iter().rev().take(COMPARED).position(is_alike);
    if back.is_none() {
        all.push(Arc::new(Layout {
            shape,
            missing: request.missing.clone(),
            spelled: request.spelled.clone(),
        }));
    }
    (all.len() - 1 - back.unwrap_or(0)) as i64
}

fn numbered(number: i64) -> Option<Arc<Layout>> {
    let all = LAYOUTS.lock().unwrap_or_else(PoisonError::into_inner);
    all.get(number as usize).cloned()
}

/// Whether an empty field of such a layout is `"null"`.
pub(crate) fn has_gaps(number: i64) -> bool {
    numbered(number).is_some_and(|layout| layout.missing.is_some())
}

/// How the records in a cell of such a layout's rows are spelled, if a writer could spell them so.
#[cold]
pub(super) fn spelling(number: i64, cell: usize) -> Option<Spelling> {
    let layout = numbered(number).filter(|layout| layout.missing.iter().all(Vec::is_empty))?;
    match &layout.shape {
        Shape::Delimited(dialect, header) if dialect.syntax != Syntax::Fields => {
            let [separator] = dialect.separator[..] else {
                return None;
            };
            let usual = Dialect {
                newline: dialect.newline,
                ..Dialect::usual(dialect.syntax, &[separator])
            };
            (*dialect == usual).then_some(Spelling::Separated(
                dialect.syntax,
                separator,
                header.len(),
            ))
        }
        Shape::Json => layout.spelled.contains(&cell).then_some(Spelling::Json),
        _ => None,
    }
}

/// A layout as one thread uses it.
struct Local {
    number: Option<i64>,
    layout: Arc<Layout>,
    /// The header's names, made distinct.
    keys: Vec<Value>,
    /// The position that each name which has been asked for means.
    positions: Value,
    missing: Option<Missing>,
    parser: Option<Parser>,
    /// Where the text lies that was last asked about, and the batch that it was in. A counted
    /// text is held instead, so that no other can take its place.
    asked: (*const [u8], u64),
    held: Value,
    /// Once that has been asked about twice, all its cells, and for JSON or a log its value.
    parts: Option<(Vec<Value>, Value)>,
}

thread_local! {
    /// The latest layouts. A join uses several by turns.
    static LOCAL: RefCell<Vec<Local>> = const { RefCell::new(Vec::new()) };
    static BATCH: Cell<u64> = const { Cell::new(0) };
}

/// Must be called when rows are handed to a program, whose text may lie where that of others did.
#[inline]
pub(crate) fn note_new_rows() {
    BATCH.set(BATCH.get() + 1);
}

fn with_layout(number: &Value, work: impl FnOnce(&mut Local) -> Outcome) -> Outcome {
    const KEPT: usize = 8;
    LOCAL.with_borrow_mut(|all| {
        let number = number.as_int();
        if let Some(local) = all.iter_mut().rfind(|local| local.number == number) {
            return work(local);
        }
        all.drain(..all.len().saturating_sub(KEPT));
        all.push(Local::new(number)?);
        let newest = all.len() - 1;
        work(&mut all[newest])
    })
}

fn too_short(count: usize, width: usize) -> Box<Fault> {
    Fault::new(format!(
        "this row has only {count} of the header's {width} columns"
    ))
}

impl Local {
    #[cold]
    fn new(number: Option<i64>) -> Result<Local, Box<Fault>> {
        let layout = number.and_then(numbered);
        let layout = layout.ok_or_else(|| Fault::new("this input is not read as records"))?;
        let texts = layout.missing.as_deref();
        let (mut keys, mut parser) = (Vec::new(), None);
        let mut missing = texts.map(Missing::with_empty);
        match &layout.shape {
            Shape::Delimited(_, header) => {
                keys.extend(names::distinct(header).iter().map(|key| Value::string(key)));
            }
            Shape::Json => missing = texts.and_then(Missing::without_empty),
            Shape::Log(format) => parser = Some(Parser::new(format.fork())),
        }
        Ok(Local {
            number,
            layout,
            keys,
            positions: Value::empty_table(),
            missing,
            parser,
            asked: (&[], u64::MAX),
            held: Value::NIL,
            parts: None,
        })
    }

    #[inline(always)]
    fn marked(&self, mut cell: Value) -> Value {
        if let Some(missing) = &self.missing {
            missing.mark(&mut cell);
        }
        cell
    }

    fn record(&mut self, text: &[u8], is_spelled: bool) -> Outcome {
        let Shape::Delimited(dialect, _) = &self.layout.shape else {
            let mut record = match &mut self.parser {
                Some(parser) => parser.record(text)?,
                None => json::record(text, is_spelled)?,
            };
            (self.missing.iter()).for_each(|missing| missing.mark_within(&mut record));
            return Ok(record);
        };
        let cell = |field| self.marked(dialect.cell(field, is_spelled));
        let (cells, width) = (dialect.fields(text).map(cell), self.keys.len());
        if width == 0 {
            return Ok(Value::list(cells.collect::<Vec<_>>()));
        }
        let table = Value::table_of_distinct(width, self.keys.iter().cloned().zip(cells));
        match table.table_length() {
            count if count < width => Err(too_short(count, width)),
            _ => Ok(table),
        }
    }

    /// Notes the text that is asked about, and says whether it is the same as last time.
    fn is_asked_again(&mut self, text: &Value) -> bool {
        let is_borrowed = text.tag() == tag::SLICE;
        let batch = if is_borrowed { BATCH.get() } else { 0 };
        let is_same = self.asked.1 == batch && std::ptr::eq(self.asked.0, bytes(text));
        if !is_same {
            (self.asked, self.parts) = ((std::ptr::from_ref(bytes(text)), batch), None);
            self.held = if is_borrowed {
                Value::NIL
            } else {
                text.clone()
            };
        }
        is_same
    }

    fn parts(&mut self, text: &[u8]) -> Result<&(Vec<Value>, Value), Box<Fault>> {
        let parts = match (self.parts.take(), &self.layout.shape) {
            (Some(parts), _) => parts,
            (None, Shape::Delimited(dialect, _)) => {
                let cell = |field| self.marked(dialect.cell(field, false));
                (dialect.fields(text).map(cell).collect(), Value::NIL)
            }
            (None, _) => {
                let record = self.record(text, false)?;
                (json::items(&record), record)
            }
        };
        Ok(self.parts.insert(parts))
    }

    fn by_position(&mut self, text: &Value, position: i64) -> Outcome {
        let (is_again, width) = (self.is_asked_again(text), self.keys.len());
        if let (Shape::Delimited(dialect, _), false, 1..) = (&self.layout.shape, is_again, position)
            && (width == 0 || position as usize <= width)
            && let Some(field) = dialect.fields(bytes(text)).nth(position as usize - 1)
        {
            return Ok(self.marked(dialect.cell(field, false)));
        }
        let cells = &self.parts(bytes(text))?.0;
        let columns = if width == 0 { cells.len() } else { width };
        match json::index_of(position, columns).map(|index| cells.get(index)) {
            Some(Some(cell)) => Ok(cell.clone()),
            Some(None) => Err(too_short(cells.len(), width)),
            None => Ok(self.marked(Value::string(b""))),
        }
    }

    fn by_name(&mut self, text: &Value, name: &[u8]) -> Outcome {
        let Shape::Delimited(_, header) = &self.layout.shape else {
            self.is_asked_again(text);
            let found = json::member(&self.parts(bytes(text))?.1, name)?;
            return Ok(found.unwrap_or_else(json::null));
        };
        let key = Value::string(name);
        if let Some(position) = self.positions.table_get(&key).and_then(|at| at.as_int()) {
            return self.by_position(text, position);
        }
        let shown = names::shown;
        let position = match names::in_header(header, name)[..] {
            [index] => index as i64 + 1,
            [] => {
                let others = names::alternatives(header, name);
                let cause = format!("there is no column {}{others}", shown(name));
                return Err(Fault::new(cause));
            }
            _ => {
                let cause = format!("the header has the column {} twice", shown(name));
                return Err(Fault::new(cause));
            }
        };
        // Endless spellings of one name must not fill the memory.
        if self.positions.table_length() < 2 * header.len() {
            self.positions = self.positions.take().table_with(&key, Value::int(position));
        }
        self.by_position(text, position)
    }
}

fn bytes(text: &Value) -> &[u8] {
    text.as_string().unwrap_or_default()
}

/// A table by name, or a list where there is no header.
pub fn record(text: &[u8], layout: &Value) -> Outcome {
    with_layout(layout, |local| local.record(text, false))
}

/// The same for the text in this cell of a row. If that only goes to the output, it keeps its spelling.
pub fn record_in(cell: usize, text: &[u8], layout: &Value) -> Outcome {
    with_layout(layout, |local| {
        local.record(text, local.layout.spelled.contains(&cell))
    })
}

pub fn by_position(text: &Value, layout: &Value, position: i64) -> Outcome {
    match position {
        0 => Ok(text.owned()),
        _ => with_layout(layout, |local| local.by_position(text, position)),
    }
}

pub fn by_name(text: &Value, layout: &Value, name: &[u8]) -> Outcome {
    with_layout(layout, |local| local.by_name(text, name))
}
