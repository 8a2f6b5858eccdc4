//! What a worker's output keeps in place of writing and reporting.

use std::cell::{Cell, RefCell};

use crate::image::Folding;
use crate::ops::partial::Folder;
use crate::ops::shards::Dealer;
use crate::stop;
use crate::value::Value;

pub struct Capture {
    /// How many values a prelude gives for each row. It is 0 unless they are kept.
    width: usize,
    pub(super) prepared: RefCell<Vec<Value>>,
    /// With these, a prelude's rows go to the folder instead.
    pub(super) folds: Option<&'static Folding>,
    pub(super) folder: RefCell<Folder>,
    /// In a dealer, they go here.
    deals: bool,
    pub(super) dealer: RefCell<Option<Dealer>>,
    /// How many more outputs may be faults before the next batch of rows. A stream that is stuck
    /// at `error` would give them for ever.
    pub(super) faults_left: Cell<usize>,
}

impl Capture {
    pub fn new(width: usize, folds: Option<&'static Folding>) -> Capture {
        Capture {
            width,
            prepared: RefCell::default(),
            folds,
            folder: RefCell::default(),
            deals: false,
            dealer: RefCell::default(),
            faults_left: 0.into(),
        }
    }

    /// For a program that gives each row's time, its key and its other cells.
    pub fn for_dealer() -> Capture {
        Capture {
            deals: true,
            ..Capture::new(0, None)
        }
    }

    #[inline(always)]
    pub fn is_prelude(&self) -> bool {
        self.width > 0 || self.folds.is_some() || self.deals
    }

    pub fn folder_address(&self) -> usize {
        self.folder.as_ptr() as usize
    }

    /// Folds a value into the field at this position among the folder's records.
    pub fn fold(&self, at: usize, value: &Value) {
        let outcome = self.folder.borrow_mut().add_to_field(at, value);
        outcome.unwrap_or_else(stop::note_unusual);
    }

    /// Keeps the values of one row of a prelude. The main thread computes for itself any that is `nil`.
    #[inline(never)]
    pub fn prepare(&self, values: &[&Value]) {
        if let Some(dealer) = &mut *self.dealer.borrow_mut() {
            let row = values.split_first();
            let outcome = row.and_then(|(time, cells)| dealer.add(time.as_int()?, cells));
            return outcome.unwrap_or_else(stop::note_unusual);
        } else if self.folds.is_some() {
            let outcome = self.folder.borrow_mut().add(values);
            return outcome.unwrap_or_else(stop::note_unusual);
        }
        let mut prepared = self.prepared.borrow_mut();
        let end = prepared.len() + self.width;
        prepared.extend(values.iter().map(|&value| {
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
            true => self.prepare(&[]),
            false => stop::note_unusual(),
        }
    }
}
