//! Holds what workers have made of blocks until the program takes them.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;

use super::Partial;
use crate::ops::shards::{self, Delivery, Spares};
use crate::ops::{Prepared, State};
use crate::value::Value;

enum Offer {
    Summaries(Partial),
    Parcels(Arc<Delivery>),
}

/// The products of blocks that the program may take in place of their rows, each after the row at
/// some time. One that is taken is kept for as long as that row, so a step gives the same result
/// however often it is computed.
#[derive(Default)]
pub struct Offers {
    standing: RefCell<VecDeque<(i64, Offer)>>,
    /// The latest time whose offer has been taken.
    taken: Cell<Option<i64>>,
    /// Buffers for workers to use again.
    spare: RefCell<Vec<Partial>>,
    spare_deliveries: RefCell<Spares>,
}

impl Offers {
    /// Offers a block that follows the row at `time`, and gives empty buffers in exchange.
    pub fn make(&self, time: i64, partial: Partial, shown: &Prepared) -> Partial {
        self.add(time, Offer::Summaries(partial), shown);
        self.spare.borrow_mut().pop().unwrap_or_default()
    }

    /// The same for a block whose rows have been dealt.
    pub fn deliver(&self, time: i64, delivery: Delivery, shown: &Prepared) -> Delivery {
        self.spare.take();
        self.add(time, Offer::Parcels(delivery.into()), shown);
        self.spare_deliveries.borrow_mut().take()
    }

    fn add(&self, time: i64, offer: Offer, shown: &Prepared) {
        self.standing.borrow_mut().push_back((time, offer));
        self.show(shown);
    }

    /// Whether the offer at `time` has been taken. If not, it never can be.
    pub fn settle(&self, time: i64, shown: &Prepared) -> bool {
        let is_taken = self.taken.get() == Some(time);
        if !is_taken {
            self.standing
                .borrow_mut()
                .pop_back_if(|offer| offer.0 == time);
            self.show(shown);
        }
        is_taken
    }

    /// Forgets the offers before time `wanted`.
    pub fn retire(&self, wanted: i64, shown: &Prepared) {
        let oldest = || {
            self.standing
                .borrow_mut()
                .pop_front_if(|offer| offer.0 < wanted)
        };
        while let Some((_, offer)) = oldest() {
            match offer {
                Offer::Summaries(partial) => self.spare.borrow_mut().push(partial),
                Offer::Parcels(delivery) => self.spare_deliveries.borrow_mut().add(delivery),
            }
            self.show(shown);
        }
    }

    fn show(&self, shown: &Prepared) {
        let standing = self.standing.borrow();
        let first = standing.front().map_or(0, |offer| offer.0);
        shown.first.set(first);
        (shown.count).set(standing.back().map_or(0, |last| last.0 + 1 - first) as usize);
    }

    /// The state after the block that follows the row at `time`, or the same state if it cannot be merged.
    pub(in crate::ops) fn absorb(&self, ops: &State, time: &Value, mut state: Value) -> Value {
        let standing = self.standing.borrow();
        let found = standing.binary_search_by_key(&time.as_int(), |offer| Some(offer.0));
        // A block cannot be merged with keys that have spilled.
        let (Ok(found), false) = (found, crate::allowance::has_shed_keys()) else {
            return state;
        };
        let taken = match &standing[found] {
            (_, Offer::Summaries(partial)) => partial.absorb(&mut state),
            (time, Offer::Parcels(delivery)) => {
                shards::ABSORB.get()(ops, *time, delivery, &state).map(|after| state = after)
            }
        };
        if taken.is_some() {
            self.taken.update(|taken| taken.max(time.as_int()));
        }
        state
    }
}
