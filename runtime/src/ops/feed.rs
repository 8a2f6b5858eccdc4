//! The input of a thread that runs a part of the program for some keys, as lanes and shards do.

use std::sync::Arc;

use super::State;
use crate::value::{Origin, Value};

pub trait Feed {
    /// Appends the next batch of values, of which the first is for `time`. It ends with `eod` if
    /// there are no more.
    ///
    /// # Safety
    /// The values must be dropped or owned before this is called again.
    unsafe fn take(&mut self, values: &mut Vec<Value>, time: i64, state: &State);

    /// Where the row at this time came from, if an `error` may need to say so.
    fn origin(&self, _time: i64) -> Option<Origin> {
        None
    }
}

/// Runs that part on this thread, which has a stack of this size.
pub type Hire = Arc<dyn Fn(Box<dyn Feed>, usize) + Send + Sync>;
