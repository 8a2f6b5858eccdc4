//! Deals rows out by the hashes of their keys.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::formats::PADDING;
use crate::simd::claim_room;
use crate::value::packed::Packer;
use crate::value::{FilePlace, Origin, Shares, Value};

/// A cell that is no string may take so many bytes.
const LARGEST_CELL: usize = 1 << 16;
/// The main thread wakes each shard for each block, so more than these would gain nothing.
const MOST_SHARDS: usize = 32;

/// The rows for one shard.
#[derive(Default)]
pub(super) struct Parcel {
    /// Their cells, packed, and then padding.
    pub bytes: Vec<u8>,
    /// How many rows of the delivery come before each.
    pub numbers: Vec<u32>,
}

/// Some consecutive rows, as a parcel for each shard. Its buffers are used again.
#[derive(Default)]
pub struct Delivery {
    pub(super) parcels: Vec<Parcel>,
    /// How many cells a row has, with its key.
    pub(super) width: usize,
    /// For each row, the dealer's time for the row of the input that it comes of.
    times: Vec<i64>,
    /// The line at each time whose row does not follow the one before.
    lines: Vec<(i64, u64)>,
    /// The file, and the place that those lines are counted from.
    pub start: Option<(Arc<str>, FilePlace)>,
}

impl Delivery {
    pub(super) fn count(&self) -> usize {
        self.times.len()
    }

    /// Where the row with this number came from.
    pub(super) fn origin(&self, number: usize) -> Option<Origin> {
        let (time, (file, start)) = (*self.times.get(number)?, self.start.as_ref()?);
        let runs = self.lines.partition_point(|run| run.0 <= time);
        let (first, line) = self.lines[runs.checked_sub(1)?];
        Some(Origin {
            file: (**file).into(),
            place: start.after(line + (time - first) as u64),
        })
    }
}

/// Deliveries that have been made, oldest first. Shards may still be reading them.
#[derive(Default)]
pub struct Spares(VecDeque<Arc<Delivery>>);

impl Spares {
    pub fn add(&mut self, delivery: Arc<Delivery>) {
        self.0.push_back(delivery);
    }

    /// Buffers for a dealer.
    pub fn take(&mut self) -> Delivery {
        let free = self.0.pop_front_if(|own| Arc::strong_count(own) == 1);
        free.and_then(Arc::into_inner).unwrap_or_default()
    }
}

/// Empties a buffer that another core has read.
fn reclaim<T>(items: &mut Vec<T>) {
    let used = items.len();
    items.clear();
    claim_room(items, used);
}

/// Appends all the cells or none.
#[inline(never)]
fn pack_any(packer: &mut Packer, bytes: &mut Vec<u8>, cells: &[&Value]) -> Option<()> {
    let start = bytes.len();
    let packed = cells.iter().try_for_each(|cell| packer.pack(bytes, cell));
    packed.or_else(|| {
        bytes.truncate(start);
        None
    })
}

pub struct Dealer {
    shares: Shares,
    packer: Packer,
    delivery: Delivery,
}

impl Dealer {
    /// Starts a delivery for up to so many shards, in the buffers of an earlier one.
    pub fn new(shards: usize, mut delivery: Delivery) -> Dealer {
        let shards = shards.min(MOST_SHARDS);
        delivery.parcels.resize_with(shards, Parcel::default);
        for parcel in &mut delivery.parcels {
            reclaim(&mut parcel.bytes);
            reclaim(&mut parcel.numbers);
        }
        reclaim(&mut delivery.times);
        delivery.lines.clear();
        delivery.start = None;
        Dealer {
            shares: Shares::new(shards),
            packer: Packer::for_threads(LARGEST_CELL),
            delivery,
        }
    }

    pub fn delivery(&mut self) -> &mut Delivery {
        &mut self.delivery
    }

    pub fn note_line(&mut self, time: i64, line: u64) {
        self.delivery.lines.push((time, line));
    }

    /// Takes a key and the other cells. If one cannot cross to another thread, it takes none.
    #[inline(always)]
    pub fn add(&mut self, time: i64, cells: &[&Value]) -> Option<()> {
        let (key, delivery) = (cells.first()?, &mut self.delivery);
        let number = u32::try_from(delivery.count()).ok();
        let number = number.filter(|_| !key.is_fault())?;
        let parcel = &mut delivery.parcels[self.shares.of(key)];
        let packed = Packer::pack_short(&mut parcel.bytes, cells);
        packed.or_else(|| pack_any(&mut self.packer, &mut parcel.bytes, cells))?;
        parcel.numbers.push(number);
        delivery.times.push(time);
        delivery.width = cells.len();
        Some(())
    }

    pub fn finish(mut self) -> Delivery {
        for parcel in &mut self.delivery.parcels {
            parcel.bytes.extend([0; PADDING]);
        }
        self.delivery
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Fault;

    #[test]
    fn equal_keys_go_to_one_shard_and_a_refused_row_leaves_nothing() {
        let mut dealer = Dealer::new(5, Delivery::default());
        let (error, text) = (Fault::new("bad").into(), Value::string(b"text"));
        dealer.add(0, &[&Value::int(3), &text]).unwrap();
        assert_eq!(dealer.add(1, &[&Value::int(3), &error]), None);
        dealer.add(2, &[&Value::real(3.0), &text]).unwrap();
        let mut parcels = dealer.finish().parcels;
        parcels.retain(|parcel| !parcel.numbers.is_empty());
        assert_eq!(parcels[0].numbers, [0, 1]);
        let (packer, mut bytes) = (Packer::for_threads(0), &parcels[0].bytes[..]);
        let cells = Value::list([(); 4].map(|()| packer.unpack(&mut bytes).unwrap()));
        assert_eq!(format!("{cells:?}"), "[3 `text' 3 `text']");
    }

    #[test]
    fn a_row_knows_its_line() {
        let mut dealer = Dealer::new(2, Delivery::default());
        dealer.note_line(70, 1);
        dealer.note_line(72, 9);
        for time in [71, 71, 73] {
            dealer.add(time, &[&Value::int(time)]).unwrap();
        }
        dealer.delivery().start = Some(("a.csv".into(), FilePlace::Line(100)));
        let delivery = dealer.finish();
        let lines = [0, 1, 2].map(|number| delivery.origin(number).unwrap().place);
        assert_eq!(lines, [102, 102, 110].map(FilePlace::Line));
    }
}
