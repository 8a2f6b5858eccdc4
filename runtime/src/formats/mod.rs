//! Record formats: CSV, TSV, fields and JSON.
//!
//! A [`Reader`] takes a block of bytes and gives the rows that end in it, each with only the
//! columns that the program uses. It keeps no bytes: what it has not used is offered again with
//! more behind it, and where the blocks end makes no difference to the rows. Nothing here does I/O.

pub mod delimited;
pub mod json;
mod names;
mod rows;
pub mod whole;
pub mod write;

use serde::{Deserialize, Serialize};

pub use rows::{PADDING, Rows, Text};

/// The most bytes that one record may have.
pub const LONGEST_RECORD: usize = 256 << 20;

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
}

/// What a reader is asked for.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub columns: Vec<Column>,
    pub separator: Option<Vec<u8>>,
    pub no_header: bool,
    pub decimal_comma: bool,
    /// About how many bytes make a batch of rows.
    pub batch: usize,
}

impl Request {
    /// How many cells a row has. One that is taken apart later ends with its file's layout.
    pub fn width(&self) -> usize {
        self.columns.len() + usize::from(self.columns.contains(&Column::Whole))
    }
}

pub trait Reader {
    /// Gets ready for the first byte of another file.
    fn begin_file(&mut self, name: &str);

    /// Adds a batch of rows from the front of `text`, and gives how many bytes it has used. If
    /// that is none, it needs more. `last` says that the text ends the file. An error ends the
    /// program.
    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String>;

    /// The line that the first unused byte is on.
    fn line(&self) -> u64;

    /// Takes what the user should be warned of. `ended` says that all the input has been read.
    fn warnings(&mut self, ended: bool) -> Vec<String>;
}
