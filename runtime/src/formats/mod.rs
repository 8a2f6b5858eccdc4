//! Record formats: CSV, TSV, fields, JSON and logs.
//!
//! A [`Reader`] takes a block of bytes and gives the rows that end in it, each with only the
//! columns that the program uses. It keeps no bytes: what it has not used is offered again with
//! more behind it, and where the blocks end makes no difference to the rows. Nothing here does I/O.

pub mod condition;
pub mod copy;
pub mod delimited;
mod doubts;
mod found;
#[cfg(feature = "columnar")]
pub(crate) mod frames;
pub mod json;
mod line_ends;
pub mod logs;
mod missing;
pub(crate) mod names;
mod rows;
pub(crate) mod sieve;
mod usage;
pub mod whole;
pub mod write;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::value::Value;

pub(crate) use found::Found;
pub use rows::{PADDING, Remark, Rows, Text};
pub(crate) use rows::{Previewer, preview, set_preview};
pub use usage::{Keys, Usage};

/// The most bytes that one record may have.
pub const LONGEST_RECORD: usize = 256 << 20;

/// The formats that hold typed columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Columnar {
    Parquet,
    Arrow,
}

impl Columnar {
    pub fn name(self) -> &'static str {
        ["parquet", "arrow"][self as usize]
    }

    /// The format that a name in lower case, or the ending of a file's name, stands for.
    pub fn named(name: &[u8]) -> Option<Columnar> {
        match name {
            b"parquet" => Some(Columnar::Parquet),
            b"arrow" | b"arrows" => Some(Columnar::Arrow),
            _ => None,
        }
    }
}

/// What one cell of each row holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Column {
    /// The column of this name, or at this path in JSON.
    Named(Vec<Vec<u8>>),
    /// The column at this position from 1, or from the end if it is negative.
    Position(i64),
    /// The record as written.
    Text,
    /// The same, for operators that take it apart only when they are demanded.
    Whole,
    /// The name of the file.
    File,
    /// When the row was read.
    Now,
    /// Whether the row is a tick of the clock.
    Tick,
}

impl Column {
    /// The cell of a column that is not taken from the text. Whoever has a clock sets the time.
    fn fixed(&self, file: &str) -> Option<Value> {
        match self {
            Column::File => Some(whole::file_name(file)),
            Column::Now => Some(Value::real(0.0)),
            Column::Tick => Some(Value::boolean(false)),
            _ => None,
        }
    }
}

/// What a reader is asked for.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub columns: Vec<Column>,
    pub separator: Option<Vec<u8>>,
    pub no_header: bool,
    pub decimal_comma: bool,
    /// The texts that read as `"null"`, besides an empty cell.
    pub missing: Option<Vec<Vec<u8>>>,
    /// What the lines to skip begin with.
    pub comment: Option<Vec<u8>>,
    /// Whether CSV or TSV has quotes, and backslash escapes, if the user has said.
    pub quotes: Option<bool>,
    pub escapes: Option<bool>,
    /// In JSON, the path of the array whose items are the rows.
    pub rows: Option<Vec<u8>>,
    /// The cells that keep their spelling, for a writer of the same format.
    pub spelled: Vec<usize>,
    /// The names that the program may seem to use as columns, but that are built in.
    pub built_in: Vec<String>,
    /// About how many bytes make a batch of rows.
    pub batch: usize,
    /// With fields, a line that holds none of these may be skipped, unless there are none.
    pub needles: &'static [Vec<u8>],
}

impl Request {
    /// How many cells a row has. One that is taken apart later ends with its file's layout.
    pub fn width(&self) -> usize {
        self.columns.len() + usize::from(self.columns.contains(&Column::Whole))
    }

    /// The cells that hold one column of the text each.
    fn places_of_fields(&self) -> Vec<usize> {
        let is_field = |&place: &usize| {
            matches!(
                self.columns[place],
                Column::Named(_) | Column::Position(..=-1 | 1..)
            )
        };
        (0..self.columns.len()).filter(is_field).collect()
    }

    /// Takes the built-in names that a file also has as columns, and gives a warning for each.
    fn hidden_columns(&mut self, names: &[Vec<u8>]) -> Vec<String> {
        let is_hiding = |name: &mut String| names.iter().any(|column| column == name.as_bytes());
        let warning = |name| {
            format!(
                "`{name}` is built in, and does not mean the column of that name; the column is `column('{name}')`"
            )
        };
        (self.built_in.extract_if(.., is_hiding).map(warning)).collect()
    }
}

/// Makes a reader that is set up for the same file, on any thread.
pub type Fork = Arc<dyn Fn() -> Box<dyn Reader> + Send + Sync>;

/// What a reader has learnt from a block, besides its rows.
#[derive(Default)]
pub struct Passed {
    pub lines: u64,
    /// For each column, whether some record had it, where that is watched.
    pub seen: Vec<bool>,
}

/// Lets blocks of one file be read apart, each by a fork of the file's reader.
pub trait Splittable {
    /// A guess at where the last record of `bytes` ends, which is never their start.
    fn cut(&self, bytes: &[u8]) -> Option<usize>;

    /// Whether this stands between two records, as a fork does when it starts.
    fn is_at_cut(&self) -> bool;

    fn fork(&self) -> Fork;

    /// Gets a fork ready for a block, whose first line is line 1.
    fn restart(&mut self);

    fn passed(&self) -> Passed;

    /// Skips a block that a fork has read.
    fn pass(&mut self, passed: &Passed);

    /// How many cells a row has.
    fn width(&self) -> usize;
}

fn through_line_end(text: &[u8], from: usize) -> usize {
    memchr::memchr(b'\n', &text[from..]).map_or(text.len(), |end| from + end + 1)
}

pub trait Reader: Splittable {
    /// Gets ready for the first byte of another file.
    fn begin_file(&mut self, name: &str);

    /// Adds a batch of rows from the front of `text`, and gives how many bytes it has used. If
    /// that is none, it needs more. `last` says that the text ends the file. An error ends the
    /// program.
    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String>;

    /// How many bytes the record that `text` begins with takes, up to the end of its last line.
    fn length_of_first(&self, text: &[u8]) -> usize {
        through_line_end(text, 0)
    }

    /// Whether the reader wants more text only to be surer of how its lines end.
    fn is_hesitant(&self) -> bool {
        false
    }

    /// Makes it decide by the text that it has seen, since the writer has paused.
    fn decide(&mut self) {}

    /// The keys that `record` has, if the file gives them before its rows.
    fn header(&self) -> Option<Vec<Vec<u8>>> {
        None
    }

    /// The line that the first unused byte is on.
    fn line(&self) -> u64;

    /// Takes what the user should be warned of. `ended` says that all the input has been read.
    fn warnings(&mut self, ended: bool) -> Vec<String>;
}
