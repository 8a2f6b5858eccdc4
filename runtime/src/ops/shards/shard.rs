//! A shard's side: its input is the rows of its own parcels, and its program steps each.
//!
//! A row's last cell is its position among all the rows. That of each key's first row is noted, so that
//! the records can be put in order.

use std::cell::RefCell;

use super::gather::Records;
use super::inbox::{Inbox, Post};
use crate::formats::{self, Previewer};
use crate::ops::State;
use crate::ops::feed::Feed;
use crate::stop;
use crate::value::packed::{Packer, put_number, take_number};
use crate::value::{Origin, Share, Value, fetch_records};

/// The records of so many rows are fetched together, and must stay in the cache until their turn.
const BATCH: usize = 512;

/// What the operators share with the input.
#[derive(Default)]
struct Shard {
    inbox: Option<&'static Inbox>,
    /// The records that it starts with, packed.
    inheritance: Vec<u8>,
    /// For each record, how far its position is past that of the one before, mostly in one byte.
    gaps: Vec<u8>,
    /// The position after the last record's.
    next: usize,
}

thread_local!(static SHARD: RefCell<Shard> = RefCell::default());

impl Shard {
    /// A step may be computed twice, and its position is then noted once.
    #[inline]
    fn note(&mut self, position: usize) {
        if let Some(gap) = position.checked_sub(self.next) {
            put_number(&mut self.gaps, gap);
            self.next = position + 1;
        }
    }

    fn positions(&self) -> Vec<usize> {
        let (mut gaps, mut next) = (&self.gaps[..], 0);
        let position = || {
            next += take_number(&mut gaps)? + 1;
            Some(next - 1)
        };
        std::iter::from_fn(position).collect()
    }
}

struct Parcels {
    inbox: &'static Inbox,
    number: usize,
    packer: Packer,
    post: Option<Post>,
    /// The time of the parcel's first row, and how many of its rows and bytes have been taken.
    first: i64,
    rows: usize,
    bytes: usize,
    cells: Vec<Value>,
}

/// Makes this thread the shard with this number, and gives its input.
pub(super) fn begin(number: usize, inbox: &'static Inbox, records: Share) -> Box<dyn Feed> {
    stop::become_worker(inbox);
    SHARD.with_borrow_mut(|shard| {
        (shard.inbox, shard.inheritance) = (Some(inbox), records.bytes);
        (records.numbers.into_iter()).for_each(|number| shard.note(number));
    });
    Box::new(Parcels {
        inbox,
        number,
        packer: Packer::for_threads(0),
        post: None,
        first: 0,
        rows: 0,
        bytes: 0,
        cells: Vec::new(),
    })
}

impl Parcels {
    fn has_rows(&self) -> bool {
        let count = |post: &Post| post.0.parcels[self.number].numbers.len();
        self.rows < self.post.as_ref().map_or(0, count)
    }

    /// Unpacks the next batch into the cells, which are empty, and gives the width of its rows.
    fn unpack(&mut self) -> Option<usize> {
        let (delivery, position) = self.post.as_ref()?;
        let parcel = &delivery.parcels[self.number];
        let (mut bytes, width) = (&parcel.bytes[self.bytes..], delivery.width + 1);
        let numbers = parcel.numbers[self.rows..].chunks(BATCH).next()?;
        self.cells.reserve(numbers.len() * width);
        let rows = self.cells.spare_capacity_mut().chunks_exact_mut(width);
        for (row, &number) in rows.zip(numbers) {
            let (last, cells) = row.split_last_mut()?;
            self.packer.borrow_all(cells, &mut bytes)?;
            last.write(Value::int(position + i64::from(number)));
        }
        // SAFETY: there were no cells, and so many have just been written.
        unsafe { self.cells.set_len(numbers.len() * width) };
        self.rows += numbers.len();
        self.bytes = parcel.bytes.len() - bytes.len();
        Some(width)
    }
}

impl Feed for Parcels {
    unsafe fn take(&mut self, values: &mut Vec<Value>, time: i64, _: &State) {
        self.cells.clear();
        while !self.has_rows() {
            self.post = None;
            (self.post, self.first, self.rows, self.bytes) = (self.inbox.receive(), time, 0, 0);
            if self.post.is_none() {
                return values.push(Value::EOD);
            }
        }
        let width = self.unpack().expect("a dealer has packed the rows");
        formats::preview(&self.cells, width);
        // SAFETY: the cells, and the parcel that they borrow, change only in the next call.
        values.extend((self.cells.chunks_exact(width)).map(|row| unsafe { Value::row(row) }));
    }

    fn origin(&self, time: i64) -> Option<Origin> {
        let ((delivery, _), row) = (
            self.post.as_ref()?,
            usize::try_from(time - self.first).ok()?,
        );
        delivery.origin(*delivery.parcels[self.number].numbers.get(row)? as usize)
    }
}

/// The records that the main thread had for this shard's keys, in groups like these.
pub fn inherited(like: &Value) -> Value {
    SHARD.with_borrow(|shard| {
        let groups = Packer::for_threads(0).unpack_records(&shard.inheritance, like);
        if groups.groups_look_ahead(&Value::list([Value::int(0)]), 1) {
            formats::set_preview(Previewer::Groups, fetch_records);
        }
        groups
    })
}

/// Notes the position of a row, unless its key `is_known`.
#[inline]
pub fn note_first_row(is_known: &Value, position: &Value) {
    if let (Some(false), Some(position)) = (is_known.as_bool(), position.as_int()) {
        SHARD.with_borrow_mut(|shard| shard.note(position as usize));
    }
}

/// Gives the records to the main thread. From then on this one must touch no value.
pub fn hand_back(groups: &Value) -> ! {
    let (count, fields) = (groups.groups_count(), groups.groups_take_fields());
    let (inbox, positions) = SHARD.with_borrow(|shard| (shard.inbox, shard.positions()));
    assert!(positions.len() == count, "each record has a first row");
    // SAFETY: the thread sleeps for good.
    let records = unsafe { Records::new(fields, positions) };
    inbox.expect("only a shard does this").hand_back(records);
    stop::sleep_for_ever()
}
