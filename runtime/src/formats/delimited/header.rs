//! Finds the header of a CSV or TSV file, and with it the separator.
//!
//! The header is the first row that has all the program's columns. People put titles above it
//! and their spreadsheets choose the separator, so a few rows and separators are tried.

use super::{Syntax, cells};
use crate::formats::names;

/// How many rows that are not blank are tried.
const MOST_ROWS: usize = 20;
const USUAL_SEPARATORS: [u8; 3] = *b",;\t";

pub struct Header {
    pub separator: u8,
    pub names: Vec<Vec<u8>>,
    /// Where the row ends, which is before its line end.
    pub end: usize,
}

pub enum Search {
    Found(Header),
    NeedsMore,
    /// The file has no rows.
    Empty,
    /// No row has all the columns. This one has the most.
    Nearest(Header),
}

/// The separators to try, the likeliest first.
pub fn separators(syntax: Syntax, given: Option<u8>, decimal_comma: bool) -> Vec<u8> {
    let first = match (syntax, decimal_comma) {
        (Syntax::Tsv, _) => b'\t',
        (_, true) => b';',
        _ => b',',
    };
    let others = USUAL_SEPARATORS.into_iter().filter(|&other| other != first);
    given.map_or_else(
        || [first].into_iter().chain(others).collect(),
        |given| vec![given],
    )
}

/// The separator that a first line of Excel's `sep=;` names, and the length of that line.
pub fn declared_separator(text: &[u8]) -> Option<(u8, usize)> {
    match text {
        [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] => Some((*separator, 5)),
        [
            b'"',
            b's',
            b'e',
            b'p',
            b'=',
            separator,
            b'"',
            b'\r' | b'\n',
            ..,
        ] => Some((*separator, 7)),
        _ => None,
    }
    .filter(|(separator, _)| !b"\"\r\n".contains(separator))
}

/// The first rows as one separator sees them, and whether those are all that will be tried.
fn candidates(
    text: &[u8],
    last: bool,
    syntax: Syntax,
    separator: u8,
    most: usize,
) -> (Vec<Header>, bool) {
    let (mut rows, mut at) = (Vec::new(), 0);
    while rows.len() < most && at < text.len() {
        let length = cells::record_length(&text[at..], syntax, separator);
        let Some(end) = length
            .map(|length| at + length)
            .or(last.then_some(text.len()))
        else {
            break;
        };
        let (record, separators) = (&text[at..end], [separator]);
        let is_blank = |separator: &u8| cells::is_blank(record, syntax, &[*separator]);
        if !is_blank(&separator) && !USUAL_SEPARATORS.iter().any(is_blank) {
            let fields = cells::fields(record, syntax, &separators);
            let names = fields
                .map(|field| cells::unescaped(field, syntax).into())
                .collect();
            rows.push(Header {
                separator,
                names,
                end,
            });
        }
        at = end + 1;
    }
    let is_complete = last || rows.len() == most;
    (rows, is_complete)
}

impl Header {
    pub fn positions(&self, wanted: &[u8]) -> Vec<usize> {
        names::matching(self.names.iter().map(Vec::as_slice), wanted)
    }

    /// The position of a column, or else the words that say why it has none.
    pub fn position(&self, wanted: &[u8]) -> Result<usize, String> {
        let shown = names::shown(wanted);
        match self.positions(wanted)[..] {
            [position] => Ok(position),
            [] => Err(format!(
                "has no column {shown}{}",
                names::alternatives(&self.names, wanted)
            )),
            [first, second, ..] => Err(format!(
                "has the column {shown} twice, as {} and {}; write `${}` or `${}`",
                names::shown(&self.names[first]),
                names::shown(&self.names[second]),
                first + 1,
                second + 1
            )),
        }
    }
}

/// With no `wanted` names, the header is the first row, by the first separator that it holds.
pub fn search(
    text: &[u8],
    last: bool,
    syntax: Syntax,
    separators: &[u8],
    wanted: &[Vec<u8>],
) -> Search {
    let (most, mut rows, mut is_complete) = (
        if wanted.is_empty() { 1 } else { MOST_ROWS },
        Vec::new(),
        true,
    );
    for &separator in separators {
        let (more, has_all) = candidates(text, last, syntax, separator, most);
        rows.extend(more);
        is_complete &= has_all;
    }
    let missing = |row: &Header| {
        wanted
            .iter()
            .filter(|name| row.positions(name).is_empty())
            .count()
    };
    let is_single = |row: &Header| row.names.len() == 1;
    // The row that ends first wins, so the choice does not depend on how much has arrived.
    let best = match wanted {
        [] if !is_complete && rows.iter().all(is_single) => None,
        _ => rows.into_iter().min_by_key(|row| match missing(row) {
            0 if wanted.is_empty() => (0, usize::from(is_single(row)), row.end),
            0 => (0, 0, row.end),
            missing => (missing, usize::MAX - row.names.len(), row.end),
        }),
    };
    match best {
        Some(row) if missing(&row) == 0 => Search::Found(row),
        _ if !is_complete => Search::NeedsMore,
        Some(row) => Search::Nearest(row),
        None => Search::Empty,
    }
}
