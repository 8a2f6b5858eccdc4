//! What the compiler knows of the rows that can matter to a program, for readers of typed columns.

use serde::{Deserialize, Serialize};

use crate::value::Literal;

/// A row for which this is false may be skipped. One for which it would be `error` may not.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Comparison),
}

/// A cell against a number, a string or a boolean.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    pub cell: usize,
    pub constant: Literal,
    /// Whether it holds for a cell that is less, equal and greater.
    pub holds: [bool; 3],
    /// Whether it is false for `"null"`.
    pub null_fails: bool,
}

impl Condition {
    /// As bytes, so that only the programs which have one carry the code that reads it.
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("a condition is plain data")
    }
}
