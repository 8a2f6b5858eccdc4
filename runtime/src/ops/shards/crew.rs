//! The main thread's side: starts the shards, sends them rows, and recalls the records.

use std::cell::RefCell;
use std::sync::Arc;

use super::inbox::Inbox;
use super::{Dealer, Delivery, Spares, gather, shard};
use crate::affinity;
use crate::allowance;
use crate::ops::{State, states};
use crate::stop;
use crate::value::packed::Packer;
use crate::value::{Origin, Value, tag};

/// A shard's step calls no function, so it needs little.
const STACK: usize = 16 << 20;
/// The main thread's own rows are sent once there are so many.
const OWN_BATCH: usize = 1 << 12;
/// It deals a row more slowly than it would step it. So the records are recalled once it has dealt
/// this many more than half as many as the workers have.
const OWN_ROWS_BORNE: usize = 1 << 18;

#[derive(Default)]
struct Crew {
    inboxes: Vec<&'static Inbox>,
    /// The time of the first block's offer, whether or not the shards could then start.
    began: Option<i64>,
    /// The number on the latest receipt, and on the one that the records were recalled for.
    receipts: i64,
    recalled_for: Option<i64>,
    /// The position of the next row that is sent, and how many of those were the main thread's.
    position: usize,
    own_rows: usize,
    own: Option<Dealer>,
    spares: Spares,
    /// The bytes of the shards that count as the main thread's.
    charged: usize,
}

thread_local!(static CREW: RefCell<Crew> = RefCell::default());

/// A recall needs room for the records twice, and must come before anything spills.
fn has_room() -> bool {
    !allowance::is_tight() && stop::taken() < allowance::bytes() / 4
}

/// The number on a receipt. It stands where the spare record would have its key.
fn number_on(groups: &Value) -> Option<i64> {
    (groups.tag() == tag::GROUPS).then(|| groups.groups_link().as_int())?
}

impl Crew {
    /// Hands the records out among so many new shards.
    fn begin(&mut self, state: &State, groups: &Value, count: usize) -> Option<()> {
        (groups.tag() == tag::GROUPS && has_room()).then_some(())?;
        let packed = Packer::for_threads(stop::taken()).pack_records(groups, count)?;
        let (hire, is_ample) = (state.shards.hire.get()?, allowance::is_ample());
        for (number, records) in packed.into_iter().enumerate() {
            let (inbox, hire) = (&*Box::leak(Box::new(Inbox::new())), hire.clone());
            let unspilled = stop::UNSPILLED.get();
            let work = move || {
                affinity::bind(number, count);
                allowance::set_ample(is_ample);
                stop::UNSPILLED.set(unspilled);
                hire(shard::begin(number, inbox, records), STACK);
            };
            let thread = std::thread::Builder::new().stack_size(STACK);
            thread.spawn(work).ok()?;
            self.inboxes.push(inbox);
        }
        self.position = groups.groups_count();
        allowance::hold_warning(true);
        Some(())
    }

    fn post(&mut self, delivery: &Arc<Delivery>) {
        for (inbox, parcel) in self.inboxes.iter().zip(&delivery.parcels) {
            if !parcel.numbers.is_empty() {
                inbox.send((delivery.clone(), self.position as i64));
            }
        }
        self.position += delivery.count();
        self.charge();
    }

    fn charge(&mut self) {
        let taken = self.inboxes.iter().map(|inbox| inbox.taken()).sum();
        stop::charge(taken as isize - std::mem::replace(&mut self.charged, taken) as isize);
    }

    fn post_own_rows(&mut self) {
        if let Some(dealer) = self.own.take() {
            let delivery = Arc::new(dealer.finish());
            self.post(&delivery);
            self.spares.add(delivery);
        }
    }

    fn deal_own_row(&mut self, cells: &[&Value], origin: Option<Origin>) -> Option<()> {
        let start = origin.as_ref().map(|own| (&*own.file, own.place.start()));
        if let Some(delivery) = self.own.as_mut().map(Dealer::delivery)
            && (delivery.count() == OWN_BATCH
                || delivery.start.as_ref().map(|own| (&*own.0, own.1)) != start)
        {
            self.post_own_rows();
        }
        let dealer = self.own.get_or_insert_with(|| {
            let mut dealer = Dealer::new(self.inboxes.len(), self.spares.take());
            dealer.delivery().start = start.map(|(file, place)| (file.into(), place));
            dealer
        });
        let time = dealer.delivery().count() as i64;
        dealer.add(time, cells)?;
        dealer.note_line(time, origin.map_or(0, |own| own.place.number()));
        self.own_rows += 1;
        Some(())
    }

    /// Sends a row, which is `nil` or the list of its cells, unless it is time to recall the records.
    fn send(&mut self, state: &State, row: &Value) -> Option<()> {
        let is_burdened = 3 * self.own_rows > 2 * OWN_ROWS_BORNE + self.position;
        let cells = Vec::from_iter(row.as_list().filter(|_| !is_burdened && has_room())?);
        match cells.is_empty() {
            true => Some(()),
            false => self.deal_own_row(&cells, state.origin(None)),
        }
    }

    fn recall(&mut self, state: &State, like: &Value) -> Value {
        self.post_own_rows();
        self.inboxes.iter().for_each(|inbox| inbox.close());
        let all = Vec::from_iter(self.inboxes.iter().map(|inbox| inbox.records()));
        self.charge();
        allowance::hold_warning(false);
        gather::gathered(all, &like.groups_with_link(Value::NIL), state.cores)
    }

    /// The receipt after the one with this number.
    fn receipt(&mut self, like: &Value, number: i64) -> Value {
        self.receipts = self.receipts.max(number + 1);
        like.groups_with_link(Value::int(number + 1))
    }
}

pub(super) fn absorb(
    state: &State,
    time: i64,
    delivery: &Arc<Delivery>,
    groups: &Value,
) -> Option<Value> {
    CREW.with_borrow_mut(|crew| {
        if crew.began.is_none() {
            crew.began = Some(time);
            crew.begin(state, groups, delivery.parcels.len())?;
        } else if crew.receipts == 0 || delivery.parcels.len() != crew.inboxes.len() {
            // A worker that was hired after another had failed to start deals to fewer.
            return None;
        }
        let number = number_on(groups).or((crew.began == Some(time)).then_some(0))?;
        if number == crew.receipts {
            crew.post_own_rows();
            crew.post(delivery);
            state.shards.used.update(|used| used + 1);
        }
        Some(crew.receipt(groups, number))
    })
}

/// Whether the records are with the shards. It is asked only while the warning is up.
pub fn is_receipt(groups: &Value) -> bool {
    let is_receipt = number_on(groups).is_some();
    if !is_receipt {
        allowance::note_idle_look();
    }
    is_receipt
}

/// Sends a row and gives the next receipt, or else gives the records as they are before that row.
/// Anything but a list has them recalled. They need no index if they `are_only_walked`.
pub fn deal(state: &State, row: &Value, are_only_walked: &Value, groups: &Value) -> Value {
    let Some(number) = number_on(groups) else {
        return groups.clone();
    };
    CREW.with_borrow_mut(|crew| {
        if crew.recalled_for == Some(number) {
            let kept = state.shards.recalled.take();
            state.shards.recalled.set(kept.clone());
            return kept.expect("they are kept for as long as their row").1;
        } else if number < crew.receipts || crew.send(state, row).is_some() {
            return crew.receipt(groups, number);
        }
        crew.recalled_for = Some(number);
        let mut records = crew.recall(state, groups);
        if are_only_walked.as_bool() != Some(true) || states::is_exchanging() {
            records = records.groups_indexed();
        }
        let time = state.last_read.get();
        state.shards.recalled.set(Some((time, records.clone())));
        records
    })
}
