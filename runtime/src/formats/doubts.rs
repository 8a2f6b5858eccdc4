//! The ambiguities that a row can raise. Each gets one warning in a run, at its first row.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::{Remark, Rows};

#[derive(Clone, Copy)]
pub enum Doubt {
    Comment,
    Quotes,
    Escapes,
    NotFinite,
}

/// A reader shares these with its forks. A fork's warning only sends its block back to that reader.
#[derive(Clone, Default)]
pub struct Doubts {
    settled: Arc<AtomicU8>,
    is_fork: bool,
}

impl Doubts {
    pub fn fork(&self) -> Doubts {
        Doubts {
            settled: self.settled.clone(),
            is_fork: true,
        }
    }

    pub fn is_fork(&self) -> bool {
        self.is_fork
    }

    #[inline]
    pub fn is_open(&self, doubt: Doubt) -> bool {
        self.settled.load(Relaxed) & 1 << doubt as u8 == 0
    }

    pub fn settle(&self, doubt: Doubt) {
        self.settled.fetch_or(1 << doubt as u8, Relaxed);
    }

    /// Attaches a warning to the row with this number.
    #[cold]
    pub fn raise(&self, doubt: Doubt, rows: &mut Rows, row: usize, warning: String) {
        if !self.is_fork {
            self.settle(doubt);
        }
        rows.remark(row, Remark::Warning(warning));
    }
}
