//! How much of each stream of the whole program the warehouse may have to keep.
//!
//! A stream is kept from its slowest reader to its fastest. So it stays small if all its readers
//! move with one clock, at fixed offsets, or if the runtime can move those that lag.

use std::collections::BTreeSet;

use pellucid_runtime::image::{CellId, Image, Order, Origin, ROOT};

use crate::arena::Set;

#[derive(Clone, Debug, PartialEq)]
pub enum Retention {
    /// A few values around one moving time.
    Window,
    /// The same, as long as these cells can be run ahead of their demand.
    WhileRunAhead(Vec<CellId>),
    /// All that lies behind this cell, which may be demanded late and cannot be run ahead.
    Behind(CellId),
    /// The values between readers that move at their own rates.
    BetweenReaders,
    Everything,
}

/// What a stream's readers come down to.
#[derive(Default)]
struct Holders {
    /// Readers that move at their own rates.
    clocks: BTreeSet<Origin>,
    /// Cells that start from where they last were, however late their next demand is.
    lagging: BTreeSet<CellId>,
}

fn origins(image: &Image, cell: CellId) -> impl Iterator<Item = Origin> {
    let readers = image.scopes[ROOT as usize].readers.iter();
    readers.filter_map(move |reader| (reader.cell == cell).then_some(reader.origin))
}

fn needs_its_past(image: &Image, start: CellId) -> bool {
    let (mut seen, mut waiting) = (Set::default(), vec![start]);
    while let Some(cell) = waiting.pop() {
        for origin in origins(image, cell) {
            if let Origin::Cell(reader) = origin
                && seen.insert(reader)
            {
                waiting.push(reader);
            }
        }
    }
    seen.contains(&start)
}

/// Whether only constants want a search, so that it stops at its first find.
fn finds_once(image: &Image, search: CellId) -> bool {
    origins(image, search).all(|origin| match origin {
        Origin::Cell(reader) => reader == search || !image.cells[reader as usize].stream,
        _ => false,
    })
}

fn holders(image: &Image, stream: CellId) -> Holders {
    let (mut holders, mut seen) = (Holders::default(), Set::default());
    let mut waiting = vec![stream];
    while let Some(id) = waiting.pop() {
        let cell = &image.cells[id as usize];
        if !seen.insert(id) {
            continue;
        } else if !cell.stream || cell.order != Order::AsDemanded || needs_its_past(image, id) {
            holders.lagging.insert(id);
        }
        for origin in origins(image, id) {
            match origin {
                Origin::Cell(reader) => waiting.push(reader),
                Origin::Progress(search) | Origin::Position(search)
                    if finds_once(image, search) =>
                {
                    holders.lagging.insert(search);
                }
                Origin::Position(times) => _ = holders.clocks.insert(Origin::Progress(times)),
                clock => _ = holders.clocks.insert(clock),
            }
        }
    }
    holders
}

pub fn retention(image: &Image, stream: CellId) -> Retention {
    let Holders { clocks, lagging } = holders(image, stream);
    let is_stuck = |&&id: &&CellId| !image.cells[id as usize].restartable;
    if clocks.contains(&Origin::Anytime) || image.cells[stream as usize].space != 0 {
        Retention::Everything
    } else if clocks.len() > 1 {
        Retention::BetweenReaders
    } else if let Some(&stuck) = lagging.iter().find(is_stuck) {
        Retention::Behind(stuck)
    } else if lagging.is_empty() {
        Retention::Window
    } else {
        Retention::WhileRunAhead(lagging.into_iter().collect())
    }
}
