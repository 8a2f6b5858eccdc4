//! A shard's side: its input is the rows of its own parcels, and its program steps each.
//!
//! A row's last cell is its position among all the rows. A record keeps that of its first row in
//! one more field than the main thread's records have.

use std::cell::OnceCell;

use super::gather::Records;
use super::inbox::{Inbox, Post};
use crate::formats::{self, Previewer};
use crate::ops::State;
use crate::ops::feed::Feed;
use crate::stop;
use crate::value::packed::Packer;
use crate::value::{Origin, Value, fetch_records};

/// The records of so many rows are fetched together, and must stay in the cache until their turn.
const BATCH: usize = 512;

thread_local! {
    /// The inbox, and the records that the shard starts with, packed.
    static SHARD: OnceCell<(&'static Inbox, Vec<u8>)> = const { OnceCell::new() };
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
pub(super) fn begin(number: usize, inbox: &'static Inbox, records: Vec<u8>) -> Box<dyn Feed> {
    stop::become_worker(inbox);
    SHARD.with(|shard| _ = shard.set((inbox, records)));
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
    SHARD.with(|shard| {
        let bytes = shard.get().map_or(&[][..], |shard| &shard.1);
        let groups = Packer::for_threads(0).unpack_records(bytes, like);
        if groups.groups_look_ahead(&Value::list([Value::int(0)]), 1) {
            formats::set_preview(Previewer::Groups, fetch_records);
        }
        groups
    })
}

/// Gives the records to the main thread. From then on this one must touch no value.
pub fn hand_back(groups: &Value) -> ! {
    let (width, fields) = (groups.groups_width(), groups.groups_take_fields());
    let inbox = SHARD.with(|shard| shard.get().expect("only a shard does this").0);
    // SAFETY: the thread sleeps for good.
    inbox.hand_back(unsafe { Records::new(fields, width) });
    stop::sleep_for_ever()
}
