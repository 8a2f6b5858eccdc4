//! How a program's work can be divided: among threads, and among processes that each get a piece of
//! the input.

use std::rc::Rc;

use pellucid_runtime::image::Folding;

use super::Net;
use crate::source::Span;

/// Why the input cannot be cut into pieces.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Obstacle {
    #[default]
    NoInput,
    SeveralInputs,
    /// The operator here carries something from row to row.
    State(Span),
    /// The operator here runs a command, uses a file or traces.
    Effect(Span),
    /// The output may end before the input does, or may depend on where that ends.
    End,
    /// The program reads `$file`, and a piece does not have its file's name.
    FileName,
}

/// Where the input may be cut, so that the outputs of the pieces make up the whole output.
#[derive(Clone, Debug, PartialEq)]
pub enum Cut {
    /// The outputs, in order, are the whole output.
    Anywhere,
    /// If all the rows of a key go to one piece, the outputs hold the same values as the whole.
    BetweenKeys {
        /// The key as an expression of the input, if it is simple enough to be written so.
        key: Option<String>,
        operator: Span,
    },
    Nowhere(Obstacle),
}

impl Default for Cut {
    fn default() -> Cut {
        Cut::Nowhere(Obstacle::NoInput)
    }
}

/// What other threads do with a block of the input.
#[derive(Clone, Default)]
pub enum Workers {
    #[default]
    Nothing,
    /// They run the whole program on it.
    Whole,
    /// They cut it into rows and columns.
    Read,
    /// They also run this program, whose output is a list of so many values for each row.
    Prepare(Rc<Net>, u32),
    /// They run this program, and summarise its rows by key with these folds.
    Summarise(Rc<Net>, Folding),
    /// They deal its rows to the shards.
    Deal,
}

impl Workers {
    /// Whether the main thread sees every row.
    pub fn hand_rows_over(&self) -> bool {
        matches!(
            self,
            Workers::Nothing | Workers::Read | Workers::Prepare(..)
        )
    }
}

/// The programs that let other threads keep the records of a `by`, and where that is written.
#[derive(Clone)]
pub struct Shards {
    pub dealer: Rc<Net>,
    pub step: Rc<Net>,
    pub operator: Span,
}

/// The program of the threads that a machine's keys are split among, and where that is written.
#[derive(Clone)]
pub struct Lane {
    pub net: Rc<Net>,
    pub operator: Span,
}

/// Why the states of pieces of the input cannot be merged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unmergeable {
    /// The pass that would find out has not run.
    Unsought,
    NoSummary,
    SeveralInputs,
    Characters,
    Effect(Span),
    State(Span),
}

/// The layout of the state that `--partial` writes.
#[derive(Clone)]
pub struct Merging {
    /// The rule for each field, encoded.
    pub rules: Vec<u8>,
    /// Where each recurrence is written, and those that round at each step.
    pub places: Vec<Span>,
    pub rounded: Vec<Span>,
}

impl Default for Sharing {
    fn default() -> Sharing {
        Sharing {
            cut: Cut::default(),
            is_rowwise: false,
            workers: Workers::default(),
            lane: None,
            shards: None,
            writer: None,
            merging: Err(Unmergeable::Unsought),
            spilled: Vec::new(),
        }
    }
}

#[derive(Clone)]
pub struct Sharing {
    pub cut: Cut,
    /// Whether each value of the output comes from one row.
    pub is_rowwise: bool,
    pub workers: Workers,
    pub lane: Option<Lane>,
    pub shards: Option<Shards>,
    /// If the output is the results of a `by`, the result of one record, which is its row.
    pub writer: Option<Rc<Net>>,
    pub merging: Result<Merging, Unmergeable>,
    /// The places of the delays whose values can spill to the disk.
    pub spilled: Vec<Span>,
}
