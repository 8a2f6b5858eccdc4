//! Makes a row that is only to be written into its text at once. The compiler's pass `rendering` uses these.
//!
//! The format is chosen when the program runs. Where a row's text depends on the other rows, there
//! is no renderer, and the row stays a list.

use crate::formats::copy;
use crate::formats::write::Writer;
use crate::ops::{Op, Outcome, State, rows, strings};
use crate::pop::{self, Style};
use crate::value::Value;

/// A longer row is rendered from a vector of its own.
const MOST_AT_HAND: usize = 32;

pub enum Renderer {
    Lines,
    /// One that is given only lists.
    Records(Box<dyn Writer>),
}

/// The text of the row of some items and the rest of their list, with no line end.
#[inline(always)]
fn rendered(state: &State, items: &[Value], rest: &Value) -> Option<Value> {
    let (mut at_hand, many) = ([rest; MOST_AT_HAND], std::cell::OnceCell::new());
    let cells = match at_hand
        .get_mut(..items.len())
        .filter(|_| rest.as_cons().is_none())
    {
        Some(cells) => {
            cells
                .iter_mut()
                .zip(items)
                .for_each(|(cell, item)| *cell = item);
            &*cells
        }
        None => many.get_or_init(|| {
            Vec::from_iter(items.iter().chain(rest.as_list().into_iter().flatten()))
        }),
    };
    let mut renderer = state.renderer.borrow_mut();
    let renderer = renderer.as_mut()?;
    let write = |text: &mut Vec<u8>| match renderer {
        Renderer::Lines => pop::write_row(text, cells, Style::Lines),
        Renderer::Records(writer) => {
            writer.list(text, cells);
            text.pop();
        }
    };
    strings::built(state, write).ok()
}

/// For a list that is given as its first items and then the rest of it.
#[inline(always)]
pub fn render_parts(state: &State, parts: &[Value]) -> Value {
    let (rest, items) = parts.split_last().expect("a list has a rest");
    rendered(state, items, rest).unwrap_or_else(|| crate::ops::fused::list(parts))
}

pub fn render(state: &State, list: &Value) -> Value {
    rendered(state, &[], list).unwrap_or_else(|| list.clone())
}

/// For the record in a cell of a row that has no header. A plain one is its own text.
#[inline(always)]
pub fn render_record(state: &State, row: &Value, cell: &Value) -> Outcome {
    let text = rows::cell(row, cell)?;
    let is_as_written = || {
        let source = (row.as_row()?.last()?.as_int()?, cell.as_int()? as usize);
        let spelling = copy::spelling(source)?;
        let is_alike = matches!(&*state.renderer.borrow(), Some(Renderer::Records(writer)) if writer.spells(spelling));
        Some(is_alike && copy::plain_width(text, spelling)? > 1)
    };
    match is_as_written() {
        Some(true) => Ok(text.clone()),
        _ => Ok(render(
            state,
            &rows::run(state, Op::Record, [row, cell, cell])?,
        )),
    }
}
