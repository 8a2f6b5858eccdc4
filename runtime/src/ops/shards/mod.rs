//! Keeps the records of a `by` on several threads until they are wanted. The compiler's pass `shards`
//! uses these.
//!
//! A *shard* is a thread that owns the records of the keys which hash to it, and runs only the step.
//! Workers *deal* the rows of a block into a parcel for each shard. The main thread sends the parcels on
//! in the order of the input, and deals any rows that it reads itself. So each key's rows are stepped in
//! their order, and the records are the same to the last bit.
//!
//! Meanwhile the program's own records are a *receipt*: groups with no keys, which say how many times
//! rows have been sent. A step that is computed twice thus sends nothing the second time. The records
//! are *recalled* for good at the end, when memory grows tight, or at a row that cannot be sent.
//!
//! | file | job |
//! |---|---|
//! | `dealer` | rows into parcels |
//! | `crew` | the main thread's side |
//! | `shard` | a shard's side |
//! | `inbox` | what passes between the two |
//! | `gather` | the shards' records into one array, in the order of their first rows |

pub(super) mod crew;
mod dealer;
mod gather;
mod inbox;
pub(super) mod shard;

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use super::State;
use super::feed::Hire;
use crate::linked::Linked;
use crate::value::Value;
pub use dealer::{Dealer, Delivery, Spares};

/// The records after the block that follows the row at some time, unless that is refused.
type Absorb = fn(&State, i64, &Arc<Delivery>, &Value) -> Option<Value>;

pub(super) static ABSORB: Linked<Absorb> = Linked::new();

pub fn install() {
    ABSORB.install(crew::absorb);
}

/// What the input and the operators share. Only a program that has shards has a way to hire them.
#[derive(Default)]
pub struct Shards {
    pub hire: OnceCell<Hire>,
    /// The time of the row at which the records were recalled, and what they were then.
    recalled: Cell<Option<(i64, Value)>>,
    /// How many blocks have been sent.
    pub used: Cell<u64>,
}

impl Shards {
    /// Lets go of the recalled records once no step before time `wanted` can be computed again, so
    /// that they change in place.
    pub fn retire(&self, wanted: i64) {
        let kept = self.recalled.take().filter(|own| own.0 >= wanted);
        self.recalled.set(kept);
    }
}
