//! Writes a record without its table. If it is one of the input with a few changes, the rest of its
//! bytes are copied.
//!
//! The steps of the change are taken once for each shape of record, on a table of positions. That
//! gives a *plan*: where each field of the output comes from.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use crate::formats::copy::{self, Spelling};
use crate::formats::write::Writer;
use crate::formats::{json, whole};
use crate::linked::Linked;
use crate::ops::data::edits::{Edit, as_table};
use crate::value::{Value, same_bytes};

/// So many plans are kept, for files whose records differ.
const MOST_PLANS: usize = 32;

/// What can be done with a list that starts with a mark.
pub struct Edits {
    /// Appends its row and says so, unless the writer needs the table.
    pub write: fn(&mut dyn Writer, &mut Vec<u8>, &[&Value]) -> bool,
    pub table: fn(&[&Value]) -> Value,
}

pub static EDITS: Linked<Edits> = Linked::new();

#[derive(Default)]
struct Copier {
    plans: Vec<Plan>,
    /// Room for the fields of a plain record, and for their values.
    fields: Vec<Range<usize>>,
    cells: Vec<Value>,
}

thread_local!(static COPIER: RefCell<Copier> = RefCell::default());

/// A record's bytes as a writer would spell them. In JSON a field is a key, a colon and a value.
#[derive(Clone, Copy)]
struct Parts<'a> {
    bytes: &'a [u8],
    /// These may be left out for a plan that takes only the whole.
    fields: &'a [Range<usize>],
    keys: &'a [Range<usize>],
}

pub fn install() {
    EDITS.install(Edits { write, table });
}

fn write(writer: &mut dyn Writer, out: &mut Vec<u8>, items: &[&Value]) -> bool {
    match as_table(items) {
        Some((keys, values)) => writer.table(out, keys, values),
        None => {
            (COPIER.with_borrow_mut(|copier| copier.copy(&Edit::of(items)?, writer, out))).is_some()
        }
    }
}

fn table(items: &[&Value]) -> Value {
    if let Some((keys, values)) = as_table(items) {
        let (keys, owned) = (
            keys.as_list().into_iter().flatten(),
            values.iter().map(|value| value.owned()),
        );
        return Value::table_of_distinct(values.len(), keys.cloned().zip(owned));
    }
    let Some(edit) = Edit::of(items) else {
        return Value::NIL;
    };
    let values = edit.values.iter().map(|value| value.owned());
    let table = edit.record().and_then(|record| edit.apply(record, values));
    table.unwrap_or_else(Value::from)
}

/// Some of the output, with the JSON key that comes before it if that is not copied.
enum Piece {
    /// All the fields of CSV or TSV.
    Whole,
    Fields(Range<usize>),
    Renamed(Vec<u8>, usize),
    Given(Vec<u8>, usize),
}

struct Plan {
    /// The numbers of the steps and of the layout.
    numbers: (Option<i64>, i64),
    /// For JSON, the keys of the record as they are written.
    shape: Vec<Vec<u8>>,
    /// The list of the output's keys, and for each the number of its field, or the complement of that
    /// of its given value.
    keys: Value,
    positions: Vec<i64>,
    /// Whether an empty field is `"null"`.
    has_gaps: bool,
    /// A header that has been found to be those keys.
    header: Option<Rc<[Value]>>,
    pieces: Vec<Piece>,
    needs_fields: bool,
}

#[inline(always)]
fn numbers(edit: &Edit) -> (Option<i64>, i64) {
    (
        edit.steps.as_cons().and_then(|steps| steps.0.as_int()),
        edit.source.0,
    )
}

#[inline(always)]
fn shape(parts: Parts<'_>) -> impl ExactSizeIterator<Item = &[u8]> {
    parts.keys.iter().map(|key| &parts.bytes[key.clone()])
}

#[inline]
fn are_same<'a>(known: &[Vec<u8>], others: impl ExactSizeIterator<Item = &'a [u8]>) -> bool {
    known.len() == others.len() && known.iter().zip(others).all(|(a, b)| same_bytes(a, b))
}

impl Plan {
    #[cold]
    fn new(edit: &Edit, parts: Parts, spelling: Spelling) -> Option<Plan> {
        let old = edit.record().ok()?.table_pairs();
        let fields = (0..)
            .zip(&old)
            .map(|(at, [key, _])| (key.clone(), Value::int(at)));
        let positions = Value::table_of_distinct(old.len(), fields);
        let new = edit
            .apply(positions, (0..).map(|at: i64| Value::int(!at)))
            .ok()?;
        let (mut keys, mut positions, mut pieces) = (Vec::new(), Vec::new(), Vec::new());
        for [key, position] in new.table_pairs() {
            keys.push(key.as_string().and(Some(key.clone()))?);
            let mut before = Vec::new();
            if spelling == Spelling::Json {
                (!json::write(&mut before, &key)).then_some(())?;
                before.push(b':');
            }
            let position = position.as_int()?;
            positions.push(position);
            match (usize::try_from(position), pieces.last_mut()) {
                (Err(_), _) => pieces.push(Piece::Given(before, !position as usize)),
                (Ok(at), _) if spelling == Spelling::Json && !old[at][0].equals(&key) => {
                    pieces.push(Piece::Renamed(before, at))
                }
                (Ok(at), Some(Piece::Fields(run))) if run.end == at => run.end += 1,
                (Ok(at), _) => pieces.push(Piece::Fields(at..at + 1)),
            }
        }
        for piece in pieces.iter_mut().filter(|_| spelling != Spelling::Json) {
            if matches!(piece, Piece::Fields(run) if run.len() == old.len()) {
                *piece = Piece::Whole;
            }
        }
        Some(Plan {
            numbers: numbers(edit),
            shape: shape(parts).map(Vec::from).collect(),
            keys: Value::list(keys),
            positions,
            has_gaps: whole::has_gaps(edit.source.0),
            header: None,
            needs_fields: pieces.iter().any(|piece| matches!(piece, Piece::Fields(_))),
            pieces,
        })
    }

    #[inline(always)]
    fn find<'a>(
        plans: &'a mut Vec<Plan>,
        edit: &Edit,
        (parts, spelling): (Parts, Spelling),
    ) -> Option<&'a mut Plan> {
        let fits =
            |plan: &Plan| plan.numbers == numbers(edit) && are_same(&plan.shape, shape(parts));
        let at = plans.iter().position(fits).or_else(|| {
            // Once there are too many, a plan would cost more than it saves.
            plans.retain(|plan| plan.numbers.1 == edit.source.0);
            (plans.len() < MOST_PLANS).then_some(())?;
            plans.push(Plan::new(edit, parts, spelling)?);
            Some(plans.len() - 1)
        })?;
        plans.get_mut(at)
    }

    /// Whether the writer would spell the fields as they are, under the keys of this plan.
    #[inline(always)]
    fn suits(&mut self, writer: &dyn Writer, spelling: Spelling) -> bool {
        let Some(header) = writer.copies(spelling) else {
            return false;
        };
        if self
            .header
            .as_ref()
            .is_some_and(|known| Rc::ptr_eq(known, header))
        {
            return true;
        }
        let suits =
            spelling == Spelling::Json || Value::list(header.iter().cloned()).equals(&self.keys);
        self.header = suits.then(|| header.clone());
        suits
    }

    /// Gives any other writer the fields of a plain record as values.
    #[inline(never)]
    fn convert(
        &self,
        edit: &Edit,
        (fields, cells): (&[Range<usize>], &mut Vec<Value>),
        writer: &mut dyn Writer,
        out: &mut Vec<u8>,
    ) -> bool {
        cells.extend(
            fields
                .iter()
                .map(|field| match field.is_empty() && self.has_gaps {
                    true => Value::null(),
                    false => edit.text.substring(field.clone()),
                }),
        );
        let value = |&position: &i64| match usize::try_from(position) {
            Ok(field) => &cells[field],
            Err(_) => edit.values[!position as usize],
        };
        let values = Vec::from_iter(self.positions.iter().map(value));
        let is_written = !values.is_empty() && writer.table(out, &self.keys, &values);
        cells.clear();
        is_written
    }

    #[inline]
    fn write(
        &self,
        edit: &Edit,
        (parts, spelling): (Parts, Spelling),
        writer: &mut dyn Writer,
        out: &mut Vec<u8>,
    ) {
        let separator = match spelling {
            Spelling::Separated(_, separator, _) => separator,
            Spelling::Json => {
                out.push(b'{');
                b','
            }
        };
        for (position, piece) in self.pieces.iter().enumerate() {
            if position > 0 {
                out.push(separator);
            }
            match piece {
                Piece::Whole => out.extend_from_slice(parts.bytes),
                Piece::Fields(run) => {
                    let (first, last) = (&parts.fields[run.start], &parts.fields[run.end - 1]);
                    out.extend_from_slice(&parts.bytes[first.start..last.end]);
                }
                Piece::Renamed(key, at) => {
                    out.extend_from_slice(key);
                    out.extend_from_slice(
                        &parts.bytes[parts.keys[*at].end + 1..parts.fields[*at].end],
                    );
                }
                Piece::Given(key, at) => {
                    if !key.is_empty() {
                        out.extend_from_slice(key);
                    }
                    writer.cell(out, edit.values[*at]);
                }
            }
        }
        if spelling == Spelling::Json {
            out.push(b'}');
        }
        out.push(b'\n');
    }
}

impl Copier {
    /// Appends the row, unless the writer would spell it otherwise.
    #[inline(always)]
    fn copy(&mut self, edit: &Edit, writer: &mut dyn Writer, out: &mut Vec<u8>) -> Option<()> {
        let (spelling, bytes) = (copy::spelling(edit.source)?, edit.text.as_string()?);
        let (Spelling::Separated(_, separator, _), true) = (spelling, edit.is_plain) else {
            return self.copy_other(edit, spelling, writer, out);
        };
        let mut parts = Parts {
            bytes,
            fields: &[],
            keys: &[],
        };
        let plan = Plan::find(&mut self.plans, edit, (parts, spelling))?;
        let is_copied = plan.suits(writer, spelling);
        if plan.needs_fields || !is_copied {
            copy::split_plain(edit.text, separator, &mut self.fields);
            parts.fields = &self.fields;
        }
        match is_copied {
            true => plan.write(edit, (parts, spelling), writer, out),
            false => plan
                .convert(edit, (parts.fields, &mut self.cells), writer, out)
                .then_some(())?,
        }
        Some(())
    }

    #[inline(never)]
    fn copy_other(
        &mut self,
        edit: &Edit,
        spelling: Spelling,
        writer: &mut dyn Writer,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        copy::with_parts(edit.text.as_string()?, spelling, |found| {
            let parts = Parts {
                bytes: &found.bytes,
                fields: &found.fields,
                keys: &found.keys,
            };
            let plan = Plan::find(&mut self.plans, edit, (parts, spelling))?;
            (plan.suits(writer, spelling)).then(|| plan.write(edit, (parts, spelling), writer, out))
        })
    }
}
