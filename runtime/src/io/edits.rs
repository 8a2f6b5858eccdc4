//! Writes a record that has a few changes by copying the rest of its bytes.
//!
//! The steps of the change are taken once for each shape of record, on a table of positions. That
//! gives a *plan*: where each field of the output comes from.

use std::cell::RefCell;
use std::ops::Range;

use crate::formats::copy::{self, Parts, Spelling};
use crate::formats::json;
use crate::formats::write::Writer;
use crate::linked::Linked;
use crate::ops::data::edits::Edit;
use crate::value::{Value, same_bytes};

/// So many plans are kept, for files whose records differ.
const MOST_PLANS: usize = 32;

/// Appends the row of an edit, or else gives its table.
type Write = fn(Option<&mut Box<dyn Writer>>, &mut Vec<u8>, &[&Value]) -> Option<Value>;

pub static WRITE: Linked<Write> = Linked::new();

thread_local!(static PLANS: RefCell<Vec<Plan>> = const { RefCell::new(Vec::new()) });

pub fn install() {
    WRITE.install(|writer, out, items| {
        let Some(edit) = Edit::of(items) else {
            return Some(Value::NIL);
        };
        let copy = |parts: &Parts, spelling| copy(&edit, parts, spelling, &mut **writer?, out);
        if copy::with_parts(edit.text, edit.layout, copy).is_some() {
            return None;
        }
        let values = edit.values.iter().map(|value| value.owned());
        let table = edit.record().and_then(|record| edit.apply(record, values));
        Some(table.unwrap_or_else(Value::from))
    });
}

/// Some of the output, with the JSON key that comes before it if that is not copied.
enum Piece {
    Fields(Range<usize>),
    Renamed(Vec<u8>, usize),
    Given(Vec<u8>, usize),
}

struct Plan {
    /// The numbers of the steps and of the layout.
    numbers: (Option<i64>, i64),
    /// For JSON, the keys of the record as they are written.
    shape: Vec<Vec<u8>>,
    keys: Vec<Vec<u8>>,
    pieces: Vec<Piece>,
}

fn numbers(edit: &Edit) -> (Option<i64>, i64) {
    (
        edit.steps.as_cons().and_then(|steps| steps.0.as_int()),
        edit.layout.0,
    )
}

fn shape(parts: &Parts, spelling: Spelling) -> impl ExactSizeIterator<Item = &[u8]> {
    let keys = if spelling == Spelling::Json {
        &parts.keys[..]
    } else {
        &[]
    };
    keys.iter().map(|key| &parts.bytes[key.clone()])
}

fn are_same<'a>(known: &[Vec<u8>], others: impl ExactSizeIterator<Item = &'a [u8]>) -> bool {
    known.len() == others.len() && known.iter().zip(others).all(|(a, b)| same_bytes(a, b))
}

impl Plan {
    #[cold]
    fn new(edit: &Edit, parts: &Parts, spelling: Spelling) -> Option<Plan> {
        let old = edit.record().ok()?.table_pairs();
        let fields = (0..)
            .zip(&old)
            .map(|(at, [key, _])| (key.clone(), Value::int(at)));
        let positions = Value::table_of_distinct(old.len(), fields);
        let new = edit
            .apply(positions, (0..).map(|at: i64| Value::int(!at)))
            .ok()?;
        let (mut keys, mut pieces) = (Vec::new(), Vec::new());
        for [key, position] in new.table_pairs() {
            keys.push(key.as_string()?.to_vec());
            let mut before = Vec::new();
            if spelling == Spelling::Json {
                (!json::write(&mut before, &key)).then_some(())?;
                before.push(b':');
            }
            let position = position.as_int()?;
            match (usize::try_from(position), pieces.last_mut()) {
                (Err(_), _) => pieces.push(Piece::Given(before, !position as usize)),
                (Ok(at), _) if spelling == Spelling::Json && !old[at][0].equals(&key) => {
                    pieces.push(Piece::Renamed(before, at))
                }
                (Ok(at), Some(Piece::Fields(run))) if run.end == at => run.end += 1,
                (Ok(at), _) => pieces.push(Piece::Fields(at..at + 1)),
            }
        }
        Some(Plan {
            numbers: numbers(edit),
            shape: shape(parts, spelling).map(Vec::from).collect(),
            keys,
            pieces,
        })
    }

    fn write(
        &self,
        edit: &Edit,
        parts: &Parts,
        separator: u8,
        writer: &mut dyn Writer,
        out: &mut Vec<u8>,
    ) {
        for (position, piece) in self.pieces.iter().enumerate() {
            out.extend((position > 0).then_some(separator));
            match piece {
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
                    out.extend_from_slice(key);
                    writer.cell(out, edit.values[*at]);
                }
            }
        }
    }
}

/// Appends the row, unless the writer would spell it otherwise.
fn copy(
    edit: &Edit,
    parts: &Parts,
    spelling: Spelling,
    writer: &mut dyn Writer,
    out: &mut Vec<u8>,
) -> Option<()> {
    let header = writer.copies(spelling)?;
    let at = PLANS.with_borrow_mut(|plans| {
        let fits = |plan: &Plan| {
            plan.numbers == numbers(edit) && are_same(&plan.shape, shape(parts, spelling))
        };
        let at = plans.iter().position(fits).or_else(|| {
            // Once there are too many, a plan would cost more than it saves.
            plans.retain(|plan| plan.numbers.1 == edit.layout.0);
            (plans.len() < MOST_PLANS).then_some(())?;
            plans.push(Plan::new(edit, parts, spelling)?);
            Some(plans.len() - 1)
        })?;
        let keys = header.iter().map(|key| key.as_string().unwrap_or(b"\0"));
        (spelling == Spelling::Json || are_same(&plans[at].keys, keys)).then_some(at)
    })?;
    PLANS.with_borrow(|plans| match spelling {
        Spelling::Separated(_, separator, _) => {
            plans[at].write(edit, parts, separator, writer, out)
        }
        Spelling::Json => {
            out.push(b'{');
            plans[at].write(edit, parts, b',', writer, out);
            out.push(b'}');
        }
    });
    out.push(b'\n');
    Some(())
}
