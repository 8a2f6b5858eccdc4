//! What a worker's output keeps in place of writing and reporting.

use std::cell::{Cell, RefCell};

use crate::stop;
use crate::value::Value;

pub struct Capture {
    /// How many values a prelude gives for each row. It is 0 for a whole program.
    width: usize,
    pub(super) prepared: RefCell<Vec<Value>>,
    /// How many more outputs may be faults before the next batch of rows. A stream that is stuck
    /// at `error` would give them for ever.
    pub(super) faults_left: Cell<usize>,
}

impl Capture {
    pub fn new(width: usize) -> Capture {
        Capture {
            width,
            prepared: RefCell::default(),
            faults_left: 0.into(),
        }
    }

    #[inline(always)]
    pub fn is_prelude(&self) -> bool {
        self.width > 0
    }

    /// Keeps the values of one row of a prelude. The main thread computes for itself any that is `nil`.
    #[inline(always)]
    pub fn prepare<'a>(&self, values: impl Iterator<Item = &'a Value>) {
        let mut prepared = self.prepared.borrow_mut();
        let end = prepared.len() + self.width;
        prepared.extend(values.map(|value| {
            if value.is_fault() {
                Value::NIL
            } else {
                value.clone()
            }
        }));
        prepared.resize(end, Value::NIL);
    }

    /// Takes an output that is `eod` or `error`.
    #[cold]
    pub fn fault(&self, value: &Value) {
        let Some(left) = self
            .faults_left
            .get()
            .checked_sub(1)
            .filter(|_| value.is_error() || self.is_prelude())
        else {
            stop::finish(stop::FAILURE)
        };
        self.faults_left.set(left);
        match self.is_prelude() {
            true => self.prepare([].into_iter()),
            false => stop::note_unusual(),
        }
    }
}
