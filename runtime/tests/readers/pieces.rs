//! Runs the readers of records on text that arrives in pieces. The fuzzer shares this.

use pellucid_runtime::formats::delimited::{Delimited, Syntax};
use pellucid_runtime::formats::json::{self, Json};
use pellucid_runtime::formats::logs::{self, Log};
use pellucid_runtime::formats::{Column, PADDING, Reader, Remark, Request, Rows, Text, whole};
use pellucid_runtime::pop;
use pellucid_runtime::value::Value;

/// A format, where no syntax means JSON or a log, and what is asked of it.
#[derive(Clone, Debug)]
pub struct Job {
    pub syntax: Option<Syntax>,
    log: Option<&'static str>,
    pub request: Request,
}

pub fn named(path: &str) -> Column {
    Column::Named(path.split('.').map(Vec::from).collect())
}

impl Job {
    pub fn new(syntax: Option<Syntax>, columns: &[Column]) -> Job {
        let request = Request {
            columns: columns.to_vec(),
            batch: 1 << 13,
            ..Request::default()
        };
        Job {
            syntax,
            log: None,
            request,
        }
    }

    pub fn of_log(format: &'static str, columns: &[Column]) -> Job {
        Job {
            log: Some(format),
            ..Job::new(None, columns)
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Request)) -> Job {
        change(&mut self.request);
        self
    }

    pub fn separated(mut self, separator: &str) -> Job {
        self.request.separator = Some(separator.into());
        self
    }

    pub fn headless(mut self) -> Job {
        self.request.no_header = true;
        self
    }

    /// One job for each way through the readers.
    pub fn all() -> Vec<Job> {
        let positions = [
            Column::Position(1),
            Column::Position(3),
            Column::Position(-1),
            Column::Whole,
        ];
        let names = [named("a"), named("b"), Column::Text];
        let paths = [named("a"), named("b.a"), named("b.b"), Column::Whole];
        let (csv, tsv, fields) = (Some(Syntax::Csv), Some(Syntax::Tsv), Some(Syntax::Fields));
        vec![
            Job::new(csv, &names),
            Job::new(csv, &positions),
            Job::new(csv, &positions).headless(),
            Job::new(tsv, &names),
            Job::new(tsv, &positions).headless(),
            Job::new(fields, &positions),
            Job::new(fields, &[Column::Position(2), Column::Text]),
            Job::new(fields, &positions).separated(","),
            Job::new(fields, &positions).separated(",,"),
            Job::new(None, &paths),
            Job::new(None, &[named("b"), named("b.a"), Column::Whole]),
            Job::new(None, &positions),
            Job::new(csv, &names[..2]),
            Job::new(csv, &names[..2]).with(|request| request.comment = Some("#".into())),
            Job::new(csv, &positions).with(|request| request.escapes = Some(true)),
            Job::new(csv, &positions).with(|request| request.missing = Some(vec!["a".into()])),
            Job::new(tsv, &positions).with(|request| request.quotes = Some(true)),
            Job::new(tsv, &positions).separated(","),
            Job::new(None, &paths).with(|request| request.rows = Some("b".into())),
            Job::of_log("combined", &positions),
            Job::of_log("logfmt", &[named("a"), named("b"), Column::Whole]),
            Job::of_log("syslog", &positions),
        ]
    }

    /// Each row as its line and its cells in JSON, after any warning about it, and then any error that
    /// ends the program. No piece is longer than `piece`, and batches are about that long too.
    pub fn rows(&self, bytes: &[u8], piece: usize) -> Vec<String> {
        self.read(bytes, piece, |line, row| {
            format!("{line}: {}", self.show(row))
        })
    }

    /// The `record` of each row. The job must ask for nothing else.
    pub fn records(&self, bytes: &[u8], piece: usize) -> Vec<String> {
        let mut records = self.read(bytes, piece, |_, row| match row.as_row() {
            Some([text, layout]) => {
                let record = whole::record(text.as_string().unwrap(), layout);
                text_of(&record.unwrap_or_else(Value::from))
            }
            _ => text_of(row),
        });
        records.retain(|record| !record.starts_with("warning: "));
        records
    }

    fn read(
        &self,
        bytes: &[u8],
        piece: usize,
        show: impl Fn(u64, &Value) -> String,
    ) -> Vec<String> {
        let request = Request {
            batch: piece,
            ..self.request.clone()
        };
        let mut rows = Rows::new(request.width());
        let log = self.log.and_then(|name| logs::named(name.as_bytes()));
        let mut reader: Box<dyn Reader> = match (self.syntax, log) {
            (Some(syntax), _) => Box::new(Delimited::new(syntax, request)),
            (_, Some(format)) => Box::new(Log::new(format, request)),
            _ => Box::new(Json::new(request)),
        };
        reader.begin_file("f");
        let (mut shown, mut at, mut end) = (Vec::new(), 0, piece.min(bytes.len()));
        loop {
            // What lies beyond the text must not matter, so it is made to look as if it did.
            let padding = b"1\",\n\\}".iter().cycle().skip(end % 6).take(PADDING);
            let padded: Vec<u8> = bytes[at..end].iter().chain(padding).copied().collect();
            let mut values = Vec::new();
            // SAFETY: the values and the rows are dropped before the bytes are.
            let used = unsafe {
                let used = reader.read(Text::new(&padded), end == bytes.len(), &mut rows);
                rows.lend(0, &mut values);
                used
            };
            for (row, value) in values.drain(..).enumerate() {
                let (first, line) = rows.lines().iter().rfind(|run| run.0 <= row).unwrap();
                let mut is_accounted_for = false;
                for (_, remark) in rows.remarks().iter().filter(|remark| remark.0 == row) {
                    match remark {
                        Remark::Warning(warning) => shown.push(format!("warning: {warning}")),
                        Remark::Unreadable { .. } => is_accounted_for = true,
                    }
                }
                assert!(is_accounted_for || !value.is_error());
                shown.push(show(line + (row - first) as u64, &value));
            }
            rows.truncate(0);
            match used {
                Err(problem) => return shown.into_iter().chain([problem]).collect(),
                Ok(0) if end == bytes.len() => {
                    assert_eq!(at, end, "some bytes were never used");
                    return shown;
                }
                Ok(0) => end = bytes.len().min(end + piece),
                Ok(used) => at += used,
            }
        }
    }

    fn show(&self, row: &Value) -> String {
        let Some(cells) = row.as_row() else {
            return text_of(row);
        };
        let columns = self.request.columns.iter().zip(cells);
        if let Some((_, text)) = columns
            .clone()
            .find(|(column, _)| **column == Column::Whole)
        {
            for (column, cell) in columns.clone() {
                check_against_whole(column, cell, text, &cells[cells.len() - 1]);
            }
        }
        let shown = columns
            .filter(|(column, _)| **column != Column::Whole)
            .map(|(_, cell)| text_of(cell));
        shown.collect::<Vec<_>>().join(" ")
    }
}

pub fn text_of(value: &Value) -> String {
    let mut text = Vec::new();
    match value.as_fault() {
        Some(fault) => return format!("<{}>", pop::describe(fault)),
        None => _ = json::write(&mut text, value),
    }
    String::from_utf8(text).expect("JSON is always UTF-8")
}

/// The quick ways to a cell must agree with taking the whole record apart.
fn check_against_whole(column: &Column, cell: &Value, whole: &Value, layout: &Value) {
    let text = whole.as_string().unwrap();
    let slow = match column {
        Column::Position(position) => whole::by_position(whole, layout, *position),
        Column::Named(path) => path.iter().try_fold(Value::string(text), |text, name| {
            let value = whole::by_name(&text, layout, name)?;
            Ok(Value::string(text_of(&value).as_bytes()))
        }),
        _ => return,
    };
    match (slow, column) {
        // Only a path looks for a key with dots in it.
        (_, Column::Named(path)) if path.len() > 1 && text.windows(2).any(|pair| pair == b"b.") => {
        }
        // A number that is too large is no fault until it is wanted.
        (Err(fault), _) => assert!(
            cell.is_error() || fault.cause.contains("too large"),
            "{cell:?} in {}",
            text.escape_ascii()
        ),
        (Ok(slow), Column::Named(_)) => assert!(
            json::parse(slow.as_string().unwrap())
                .is_ok_and(|slow| text_of(&slow) == text_of(cell) || slow.equals(cell)),
            "{cell:?} against {slow:?} in {}",
            text.escape_ascii()
        ),
        (Ok(slow), _) => assert_eq!(text_of(cell), text_of(&slow), "in {}", text.escape_ascii()),
    }
}

/// Asserts that where the pieces end makes no difference.
pub fn check(job: &Job, bytes: &[u8], piece: usize) {
    let whole = job.rows(bytes, bytes.len() + 1);
    assert_eq!(
        whole,
        job.rows(bytes, piece),
        "{job:?} in pieces of {piece}: {}",
        bytes.escape_ascii()
    );
}
