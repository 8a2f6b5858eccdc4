//! Parquet and Arrow. Reading turns a file into [frames](crate::formats::frames), and writing turns
//! values into a file's bytes.
//!
//! The `parquet` and `arrow-ipc` crates read and write the metadata. The values are decoded and
//! encoded here, since those crates take the machine to be little-endian, and trust the sizes that
//! a file states.
//!
//! | file | job |
//! |---|---|
//! | `scalar` | what a value that is no list or table means, and its text |
//! | `storage` | how such values lie in a file |
//! | `plan` | which of a file's columns the program means |
//! | `filter` | which rows and row groups cannot matter |
//! | `framer` | frames from batches of columns |
//! | `crew` | row groups on other threads |
//! | `codec` | compression |
//! | `store` | a file that can be read at any offset |
//! | `table` | rows gathered into columns, for writing |

pub mod arrow;
mod codec;
mod crew;
mod filter;
mod framer;
pub mod parquet;
mod plan;
mod scalar;
mod storage;
mod store;
mod table;

use std::io::{Error, ErrorKind, Result};

pub use plan::Wanted;
pub use store::Input;

/// How deep the columns of a file may nest.
const DEEPEST: usize = 100;

/// Gives the frames of one file.
pub trait Decoder {
    /// Appends some frames, and says whether there may be more. Those that come before an error
    /// are sound.
    fn decode(&mut self, out: &mut Vec<u8>) -> Result<bool>;

    /// How far into its file this has got, unless it reads the file from end to end.
    fn position(&self) -> Option<u64>;
}

#[cold]
fn damaged(how: impl ToString) -> Error {
    let how = how.to_string().escape_debug().to_string();
    Error::new(ErrorKind::InvalidData, how.replace("\\'", "'"))
}

#[cold]
fn refused(why: impl ToString) -> Error {
    Error::new(ErrorKind::Unsupported, why.to_string())
}

#[inline(always)]
fn ensure(holds: bool, how: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(how)) }
}

/// A size or a count that a file states.
#[inline(always)]
fn size(stated: impl TryInto<i64>) -> Result<usize> {
    // Sums of a few, and products by a width, then cannot overflow.
    let size = stated.try_into().ok().filter(|n| (0..1 << 48).contains(n));
    (size.map(|n| n as usize)).ok_or_else(|| damaged("a size is out of range"))
}

#[cold]
fn too_long() -> Error {
    let limit = crate::formats::LONGEST_RECORD >> 20;
    refused(format!("a row is longer than the limit of {limit} MiB"))
}

#[cold]
fn too_deep() -> Error {
    refused(format!(
        "its columns nest deeper than the limit of {DEEPEST}"
    ))
}
