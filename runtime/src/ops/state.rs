//! What operators know and remember besides their operands.

use std::cell::{Cell, OnceCell, RefCell};
use std::mem::offset_of;
use std::ops::{Deref, DerefMut};

use super::Cores;
use super::fields::Splits;
use super::partial::Offers;
use super::patterns::Matcher;
use super::pieces::Translation;
use crate::value::{Digest, Origin, Site, Value};

/// Finds the place in the input of an `error` that is being made.
pub(crate) trait Locator: std::any::Any {
    /// `offender` is the operand that is at fault, if one is.
    fn locate(&self, offender: Option<&Value>) -> Option<Origin>;
}

/// Constants that generated code indexes. In the context they need no address of their own.
#[repr(C)]
struct Tables {
    key_masks: [[u8; size_of::<Digest>()]; 2],
    /// What eight digits are divided by, for each place of a point among them and then each sign.
    divisors: [[f64; 2]; 8],
}

impl Default for Tables {
    fn default() -> Tables {
        Tables {
            key_masks: Digest::MASKS,
            divisors: [1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1, 1e0].map(|power| [power, -power]),
        }
    }
}

/// The operators' part of a run's context. The default one, which allocates nothing, serves the
/// compiler when it folds constants.
///
/// The alignment pads it to a size that is the same in every build, so what follows it in the
/// context has fixed offsets.
#[derive(Default)]
#[repr(C, align(1024))]
pub struct State {
    /// The time of the input value that was read last. Generated code stores it too.
    pub(crate) last_read: Cell<i64>,
    /// The latest time that has been read, where the image asks for it.
    pub(crate) furthest_read: Cell<i64>,
    /// Which input was read last.
    pub(crate) last_input: Cell<usize>,
    pub(crate) prepared: super::Prepared,
    /// In a worker that summarises, the address of its folder.
    pub(crate) folder: usize,
    tables: Tables,
    /// Whether a comma in a number is its decimal point.
    pub(crate) decimal_comma: bool,
    /// Whether memory may be tight or records may be with shards, so that a step must ask.
    pub(crate) warning: Cell<bool>,
    /// The words that `arg` gives.
    pub(crate) arguments: Vec<Vec<u8>>,
    /// How many errors end the program, or 0.
    pub(crate) max_errors: u64,
    pub(crate) locator: Cell<Option<&'static dyn Locator>>,
    pub(crate) cores: Cores,
    pub(crate) offers: Offers,
    pub(crate) lanes: super::lanes::Lanes,
    pub(crate) shards: super::shards::Shards,
    /// The way to start a thread that writes the results of a `by`.
    pub(crate) hire_writer: OnceCell<super::feed::Hire>,
    /// How many pages of those such threads have written.
    pub(crate) pages_written: Cell<u64>,
    /// Where this program's places begin among those of the program that reports its errors.
    pub(crate) first_site: Site,
    pub(crate) renderer: RefCell<Option<super::data::rendering::Renderer>>,
    pub(super) splits: Splits,
    pub(super) kept_lists: super::data::joins::KeptLists,
    pub(super) matcher: RefCell<Option<Box<dyn Matcher>>>,
    pub(super) translations: RefCell<Vec<Translation>>,
    /// A buffer for building strings, kept to save allocating it each time. It is left empty.
    spare: Cell<Vec<u8>>,
}

const _: () = assert!(size_of::<State>() == 1024, "box some of the fields");

pub const LAST_READ_OFFSET: usize = offset_of!(State, last_read);
pub const FURTHEST_READ_OFFSET: usize = offset_of!(State, furthest_read);
pub const LAST_INPUT_OFFSET: usize = offset_of!(State, last_input);
pub const FOLDER_OFFSET: usize = offset_of!(State, folder);
pub const KEY_MASKS_OFFSET: usize = offset_of!(State, tables.key_masks);
pub const DIVISORS_OFFSET: usize = offset_of!(State, tables.divisors);
pub const WARNING_OFFSET: usize = offset_of!(State, warning);
pub const DECIMAL_COMMA_OFFSET: usize = offset_of!(State, decimal_comma);

/// An empty buffer that goes back to the state, unless it has grown large.
pub(super) struct Spare<'a>(Vec<u8>, &'a State);

impl Deref for Spare<'_> {
    type Target = Vec<u8>;

    #[inline(always)]
    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Spare<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl Drop for Spare<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        const KEPT_ROOM: usize = 1 << 16;
        if self.0.capacity() <= KEPT_ROOM {
            self.0.clear();
            self.1.spare.set(std::mem::take(&mut self.0));
        }
    }
}

impl State {
    #[inline(always)]
    pub(super) fn spare(&self) -> Spare<'_> {
        Spare(self.spare.take(), self)
    }

    /// Notes a read of an input, from which an `error` takes its place.
    #[inline(always)]
    pub(crate) fn note_read(&self, input: usize, time: i64) {
        self.last_input.set(input);
        self.last_read.set(time);
        self.furthest_read.update(|furthest| furthest.max(time));
    }

    pub(crate) fn new(arguments: Vec<Vec<u8>>, decimal_comma: bool) -> State {
        State {
            arguments,
            decimal_comma,
            ..State::default()
        }
    }

    pub(crate) fn origin(&self, offender: Option<&Value>) -> Option<Origin> {
        self.locator.get()?.locate(offender)
    }

    /// Must be called when an input buffer changes, since slices are remembered by address.
    #[inline]
    pub(crate) fn forget_slices(&self) {
        self.splits.forget();
    }
}
