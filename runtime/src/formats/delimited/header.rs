//! Finds the header of a CSV or TSV file, and with it the dialect.
//!
//! The header is the first row that has all the program's columns. People put titles and comments
//! above it and their spreadsheets choose the separator, so a few rows and separators are tried.

use std::ops::Range;

use super::{Dialect, Escapes, Syntax};
use crate::formats::{Request, names};

/// How many rows that are not blank are tried.
const MOST_ROWS: usize = 20;
pub const USUAL_SEPARATORS: [u8; 4] = *b",;\t|";

pub struct Header {
    pub dialect: Dialect,
    pub names: Vec<Vec<u8>>,
    /// Where the row ends, which is before its line end.
    pub end: usize,
    /// Of two rows that would do, the one with the lower rank wins. It needs no later text than the
    /// row's own, so the choice does not depend on how much has arrived.
    rank: usize,
}

pub enum Search {
    /// No row may have all the columns. Then this one has the most.
    Found(Header),
    NeedsMore,
    /// The file has no rows.
    Empty,
}

/// The dialects to try, the likeliest first.
pub fn dialects(syntax: Syntax, given: Option<u8>, request: &Request, newline: u8) -> Vec<Dialect> {
    let first = given.unwrap_or(match (syntax, request.decimal_comma) {
        (Syntax::Tsv, _) => b'\t',
        (_, true) => b';',
        _ => b',',
    });
    let others = USUAL_SEPARATORS.into_iter();
    let others = others.filter(|&other| other != first && given.is_none());
    let dialect = |separator| {
        let usual = Dialect::usual(syntax, &[separator]);
        Dialect {
            quotes: request.quotes.unwrap_or(usual.quotes),
            escapes: match request.escapes {
                Some(true) => Escapes::All,
                Some(false) => Escapes::None,
                None => usual.escapes,
            },
            newline,
            ..usual
        }
    };
    [first].into_iter().chain(others).map(dialect).collect()
}

/// The separator that a first line of Excel's `sep=;` names, and the length of that line.
pub fn declared_separator(text: &[u8]) -> Option<(u8, usize)> {
    let quotes = usize::from(text.starts_with(b"\""));
    let (&separator, rest) = text[quotes..].strip_prefix(b"sep=")?.split_first()?;
    let ends = matches!(rest.strip_prefix(&text[..quotes])?, [b'\r' | b'\n', ..]);
    (ends && !b"\"\r\n".contains(&separator)).then_some((separator, 5 + 2 * quotes))
}

/// Whether every name of a header is in quotes, if it were read with them.
pub fn is_quoted(dialect: &Dialect, record: &[u8]) -> bool {
    let quoted = Dialect {
        quotes: true,
        ..dialect.clone()
    };
    let mut fields = quoted.fields(record).filter(|field| !field.is_empty());
    record.contains(&b'"') && fields.all(|field| quoted.after_quotes(field) == Some(b""))
}

impl Header {
    /// The position of a column, or else the words that say why it has none.
    pub fn position(header: &[Vec<u8>], wanted: &[u8]) -> Result<usize, String> {
        let shown = names::shown(wanted);
        match names::in_header(header, wanted)[..] {
            [position] => Ok(position),
            [] => Err(format!(
                "has no column {shown}{}",
                names::alternatives(header, wanted)
            )),
            [first, second, ..] => Err(format!(
                "has the column {shown} twice, as {} and {}; write `${}` or `${}`",
                names::shown(&header[first]),
                names::shown(&header[second]),
                first + 1,
                second + 1
            )),
        }
    }
}

/// A search for the header. With no `wanted` names it is the first row, by the first separator that
/// it holds.
pub struct Seeker<'a> {
    pub text: &'a [u8],
    pub last: bool,
    pub request: &'a Request,
    pub wanted: &'a [Vec<u8>],
}

/// The first rows as one dialect sees them.
#[derive(Default)]
struct Candidates {
    rows: Vec<Header>,
    /// The lines among them that start with `#`.
    comments: Vec<Range<usize>>,
    /// Whether those are all that will be tried.
    is_complete: bool,
}

impl Seeker<'_> {
    fn missing(&self, row: &Header) -> usize {
        let lacks = |name: &&Vec<u8>| names::in_header(&row.names, name).is_empty();
        self.wanted.iter().filter(lacks).count()
    }

    /// A line as a header, with what its quotes say about the dialect.
    fn header(&self, dialect: &Dialect, line: Range<usize>) -> Header {
        let (record, mut dialect) = (dialect.trimmed(&self.text[line.clone()]), dialect.clone());
        dialect.quotes |= self.request.quotes.is_none() && is_quoted(&dialect, record);
        dialect.is_padded = dialect.quotes;
        let is_padded =
            |field: &[u8]| !field.starts_with(b"\"") && dialect.after_quotes(field) == Some(b"");
        let is_padded = dialect.fields(record).any(is_padded);
        dialect.is_padded = is_padded;
        let name = |field| dialect.unescaped(field).into();
        Header {
            names: dialect.fields(record).map(name).collect(),
            dialect,
            end: line.end,
            rank: 2 * line.end,
        }
    }

    fn candidates(&self, dialect: &Dialect) -> Candidates {
        let (text, mut found, mut at) = (self.text, Candidates::default(), 0);
        let mut left = if self.wanted.is_empty() { 1 } else { MOST_ROWS };
        let mut comment: Option<Range<usize>> = None;
        while left > 0 && at < text.len() {
            let skipped = self.request.comment.as_ref();
            let is_skipped = skipped.is_some_and(|start| text[at..].starts_with(start));
            let is_comment = text[at] == b'#' && !self.request.no_header;
            let length = match is_skipped || is_comment {
                true => dialect.line_length(&text[at..]),
                false => dialect.record_length(&text[at..]),
            };
            let Some(length) = length.or(self.last.then_some(text.len() - at)) else {
                break;
            };
            let line = at..at + length;
            at = line.end + 1;
            let record = dialect.trimmed(&text[line.clone()]);
            let is_blank =
                |&separator: &u8| Dialect::usual(dialect.syntax, &[separator]).is_blank(record);
            if is_skipped {
                continue;
            } else if is_comment {
                found.comments.push(comment.insert(line).clone());
            } else if !dialect.is_blank(record) && !USUAL_SEPARATORS.iter().any(is_blank) {
                let row = self.header(dialect, line);
                let above = comment.take().map(|line| self.header(dialect, line));
                match above.filter(|above| self.heads(above, &row)) {
                    Some(above) if self.wanted.is_empty() => found.rows.push(above),
                    // It yields to the row below it, by whichever separator that has the columns.
                    Some(above) => {
                        let rank = row.rank + 1;
                        found.rows.extend([row, Header { rank, ..above }]);
                    }
                    None => found.rows.push(row),
                }
                left -= 1;
            }
        }
        found.is_complete = self.last || left == 0;
        found
    }

    /// Whether a line that starts with `#` could be the header of the row below it.
    fn heads(&self, comment: &Header, row: &Header) -> bool {
        match self.wanted {
            [] => !reads_as_comment(&comment.names[0]) && comment.names.len() == row.names.len(),
            _ => self.missing(comment) == 0,
        }
    }

    pub fn search(&self, dialects: &[Dialect]) -> Search {
        let (mut rows, mut comments, mut is_complete) = (Vec::new(), Vec::new(), true);
        let is_single = |row: &Header| row.names.len() == 1;
        for dialect in dialects {
            let mut found = self.candidates(dialect);
            if self.wanted.is_empty() && !found.is_complete {
                return Search::NeedsMore;
            } else if let Some(row) = found
                .rows
                .pop_if(|row| self.wanted.is_empty() && !is_single(row))
            {
                return Search::Found(row);
            }
            rows.extend(found.rows);
            comments.extend(found.comments.into_iter().map(|line| (dialect, line)));
            is_complete &= found.is_complete;
        }
        let order = |row: &Header| match self.missing(row) {
            0 if self.wanted.is_empty() => (0, usize::from(is_single(row)), row.rank),
            0 => (0, 0, row.rank),
            missing => (missing, usize::MAX - row.names.len(), row.rank),
        };
        let best = rows.into_iter().min_by_key(order);
        match best {
            Some(row) if self.missing(&row) == 0 => Search::Found(row),
            _ if !is_complete => Search::NeedsMore,
            // Failing any other, a header may be a comment that is not the last, or has no row below.
            _ => {
                let comments = comments.into_iter();
                let comments = comments.map(|(dialect, line)| self.header(dialect, line));
                let will_do = |row: &Header| match self.wanted {
                    [] => !reads_as_comment(&row.names[0]),
                    _ => self.missing(row) == 0,
                };
                let comment = comments.filter(will_do).min_by_key(order);
                comment.or(best).map_or(Search::Empty, Search::Found)
            }
        }
    }
}

/// Whether a blank follows the `#` that a line starts with.
pub fn reads_as_comment(line: &[u8]) -> bool {
    matches!(line, [b'#', b' ' | b'\t', ..])
}
