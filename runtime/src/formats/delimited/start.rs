//! What the start of a file settles: its dialect, its header, and where each cell comes from.

use super::header::{self, Header, Search, Seeker};
use super::usual::Usual;
use super::{Delimited, Pick, Stage, Syntax};
use crate::formats::whole::{self, Shape};
use crate::formats::{Column, names};
use crate::value::Value;

impl Delimited {
    fn wanted_names(&self) -> Vec<Vec<u8>> {
        let name = |column: &Column| match column {
            Column::Named(path) => Some(path.join(&b'.')),
            _ => None,
        };
        self.request.columns.iter().filter_map(name).collect()
    }

    /// Finds the dialect and the header, and gives how many bytes come before the rows. Gives
    /// nothing if that needs more of the text.
    pub(super) fn read_header(&mut self, text: &[u8], last: bool) -> Result<Option<usize>, String> {
        let (syntax, newline) = (self.dialect.syntax, self.dialect.newline);
        let given = self.request.separator.clone();
        if syntax == Syntax::Fields {
            self.dialect.separator = given.filter(|given| given != b" ").unwrap_or_default();
            return self.begin_rows().map(|()| Some(0));
        } else if self.dialect.line_length(text).is_none() && !last {
            return Ok(None);
        }
        let declared = header::declared_separator(text);
        let skipped = declared.map_or(0, |line| line.1);
        let known = given.map(|given| given[0]).or(declared.map(|line| line.0));
        let dialects = header::dialects(syntax, known, &self.request, newline);
        let seeker = Seeker {
            text: &text[skipped..],
            last,
            request: &self.request,
            wanted: &self.wanted_names(),
        };
        let header = match seeker.search(&dialects) {
            Search::NeedsMore => return Ok(None),
            Search::Empty => return Ok(Some(text.len())),
            Search::Found(header) => header,
        };
        if !self.request.no_header {
            let end = skipped + header.end;
            return self.take_header(header).map(|()| Some(end));
        }
        // Without names to confirm it, another separator could as well be data.
        if header.dialect.separator != dialects[0].separator {
            let other = char::from(header.dialect.separator[0]).escape_default();
            self.warnings.push(format!(
                "{} has only one column; if `{other}` separates its columns, add -F '{other}'",
                self.file
            ));
        }
        self.dialect = dialects[0].clone();
        self.begin_rows().map(|()| Some(skipped))
    }

    fn take_header(&mut self, Header { dialect, names, .. }: Header) -> Result<(), String> {
        let advice = match !dialect.quotes && names.iter().any(|name| name.starts_with(b"\"")) {
            true => "; if quotes enclose its names, add --quotes",
            false => "",
        };
        if names.len() > 2 && names[1..].iter().all(|name| name.starts_with(b" ")) {
            let advice = "has blanks after its separators, which cells keep; `trim` takes them off";
            self.warnings.push(format!("{} {advice}", self.file));
        }
        self.warnings.extend(self.request.hidden_columns(&names));
        (self.dialect, self.header, self.stage) = (dialect, Some(names), Stage::FirstRow);
        self.choose_picks().map_err(|problem| problem + advice)
    }

    /// The first row, which is none if the file has none. Gives nothing if that needs more text.
    fn first_row<'a>(&self, mut text: &'a [u8], last: bool) -> Option<&'a [u8]> {
        loop {
            let is_comment = self.is_comment(text);
            let length = match is_comment {
                true => self.dialect.line_length(text),
                false => self.dialect.record_length(text),
            };
            let end = length.or(last.then_some(text.len()))?;
            let row = self.dialect.trimmed(&text[..end]);
            if !is_comment && !self.is_blank(row) {
                return Some(row);
            } else if length.is_none() {
                return Some(&[]);
            }
            text = &text[end + 1..];
        }
    }

    /// Sees whether only the header, or only the rows, end with a separator. Says whether the text
    /// was enough for that.
    pub(super) fn read_first_row(&mut self, text: &[u8], last: bool) -> Result<bool, String> {
        let (Some(row), Some(names)) = (self.first_row(text, last), &mut self.header) else {
            return Ok(false);
        };
        let count = self.dialect.fields(row).count();
        if count + 1 == names.len() && names[count].is_empty() && !row.is_empty() {
            self.may_trail = names.pop().is_some();
        } else if count == names.len() + 1 {
            self.may_trail = self.dialect.fields(row).last() == Some(b"");
        }
        self.begin_rows().map(|()| true)
    }

    fn begin_rows(&mut self) -> Result<(), String> {
        if self.request.columns.contains(&Column::Whole) {
            let names = self.header.clone().unwrap_or_default();
            let shape = Shape::Delimited(self.dialect.clone(), names);
            self.layout = Some(whole::layout(shape, &self.request));
        }
        self.stage = Stage::Rows;
        self.choose_picks()
    }

    fn pick(&self, column: &Column) -> Result<Pick, String> {
        let width = self.header.as_ref().map(Vec::len);
        Ok(match *column {
            _ if let Some(value) = column.fixed(&self.file) => Pick::Same(value),
            Column::Named(ref path) => {
                let name = path.join(&b'.');
                let unnamed = || {
                    let name = names::shown(&name);
                    format!("is read without a header, so it has no column {name}")
                };
                Pick::Field(Header::position(
                    self.header.as_ref().ok_or_else(unnamed)?,
                    &name,
                )?)
            }
            Column::Position(position @ (..=-1 | 1..)) => {
                match (position.unsigned_abs() as usize, width) {
                    (count, Some(width)) if count > width => Pick::Same(Value::string(b"")),
                    (count, _) if position > 0 => Pick::Field(count - 1),
                    (count, Some(width)) => Pick::Field(width - count),
                    (count, None) => Pick::FromEnd(count - 1),
                }
            }
            _ => Pick::Text,
        })
    }

    pub(super) fn choose_picks(&mut self) -> Result<(), String> {
        let picks = self.request.columns.iter().map(|column| self.pick(column));
        let picks: Result<Vec<Pick>, String> = picks.collect();
        self.picks = picks.map_err(|problem| format!("{} {problem}", self.file))?;
        (self.picks).extend(self.layout.map(|number| Pick::Same(Value::int(number))));
        let needs = |pick: &Pick| match *pick {
            Pick::Field(index) => index + 1,
            _ => 0,
        };
        self.fewest = match (&self.header, self.layout) {
            (None, _) => 0,
            (Some(names), Some(_)) => names.len(),
            (Some(_), None) => self.picks.iter().map(needs).max().unwrap_or(0),
        };
        self.usual = self.usual_rows();
        Ok(())
    }

    fn usual_rows(&self) -> Option<Usual> {
        let field = |pick: &Pick| match *pick {
            Pick::Field(index) => Some(index),
            _ => None,
        };
        if (self.picks.iter()).any(|pick| matches!(pick, Pick::FromEnd(_))) {
            return None;
        }
        let last =
            (self.picks.iter().filter_map(field)).fold(self.fewest.saturating_sub(1), usize::max);
        let comment = self.request.comment.as_ref().map(|start| start[0]);
        let syntax = self.dialect.syntax;
        let (separator, fewest) = match self.dialect.separator[..] {
            [] if comment.is_none() => (b' ', last.checked_add(1)?.checked_mul(2)?),
            [byte] => (byte, last),
            _ => return None,
        };
        let hash = (syntax != Syntax::Fields).then_some(b'#');
        let is_odd = |byte: u8| {
            byte <= b' ' || [Some(separator), Some(b'"'), comment, hash].contains(&Some(byte))
        };
        let width = self.header.as_ref().map(Vec::len);
        Some(Usual {
            marks: [fewest, width.map_or(usize::MAX, |width| width - 1)],
            is_odd_start: std::array::from_fn(|byte| is_odd(byte as u8)),
            quote_is_usual: comment != Some(b'"'),
            may_trail: self.may_trail,
        })
    }
}
