//! The main thread's side: has the lanes go through a block, and keeps what they made of it.
//!
//! Whether a block is split is settled once, at its first row. The outcome is kept for as long as
//! its rows are, so a step gives the same result however often it is computed.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Instant;

use super::trials::Trials;
use super::{Answer, Block, Job, Product, lane, packer};
use crate::affinity;
use crate::allowance;
use crate::ops::State;
use crate::stop;
use crate::value::packed::take_number;
use crate::value::{Value, tag};

/// Each lane looks at every row, so more than these gain nothing.
const MOST_LANES: usize = 32;
const STACK: usize = 16 << 20;
const BUDGET: isize = 64 << 20;
/// The records are copied to the lanes again only after a row for each so many of them.
const KEYS_FOR_EACH_ROW: usize = 4;
/// A loop may be a little behind the rows that it holds, and the first few rows never retire.
const MARGIN: i64 = 1 << 10;

struct Outcome {
    times: Range<i64>,
    /// `width` values for each row.
    results: Vec<Value>,
    width: usize,
    /// The records that have changed, end to end. The new ones are in the order of their first rows.
    records: Vec<Value>,
}

#[derive(Default)]
struct Crew {
    lanes: Vec<(SyncSender<Job>, Receiver<Answer>)>,
    is_disbanded: bool,
    /// The time whose records the lanes have, and the last at which they were sent any.
    has_records_of: Option<i64>,
    sent_at: i64,
    trials: Trials,
    outcomes: Vec<Outcome>,
}

thread_local!(static CREW: RefCell<Crew> = RefCell::default());

impl Crew {
    fn hire(&mut self, state: &State, count: usize) -> Option<()> {
        for number in self.lanes.len()..count {
            let ((jobs, taken), (given, answers)) = (sync_channel(1), sync_channel(2));
            let hire = state.lanes.hire.get()?.clone();
            let work = move || {
                affinity::bind(number, count);
                hire(lane::begin([number, count], taken, given), STACK);
            };
            let thread = std::thread::Builder::new().stack_size(STACK);
            thread.spawn(work).ok()?;
            self.lanes.push((jobs, answers));
        }
        Some(())
    }

    /// What each lane has made of the block, if all have got through it.
    fn products(&mut self, state: &State, block: Block, groups: &Value) -> Option<Vec<Product>> {
        let mut records = match self.has_records_of.take() == Some(block.first) {
            true => Vec::new(),
            false => {
                self.sent_at = block.first;
                packer().pack_records(groups, self.lanes.len())?
            }
        }
        .into_iter();
        for (jobs, _) in &self.lanes {
            let job = Job {
                block,
                records: records.next().map(|share| share.bytes),
                budget: BUDGET + 2 * stop::taken() as isize,
            };
            self.is_disbanded |= jobs.try_send(job).is_err();
        }
        let (deadline, mut products) = (Instant::now() + 4 * block.patience, Vec::new());
        for (_, answers) in &self.lanes {
            match answers.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(Answer::Done(product)) => products.push(product),
                Ok(Answer::GivenUp) => {}
                Ok(Answer::Resigned) => self.is_disbanded = true,
                // It may have met a row that never ends and is never demanded.
                Err(_) => {
                    self.is_disbanded = true;
                    state.lanes.is_held.set(true);
                }
            }
        }
        (products.len() == self.lanes.len()).then_some(products)
    }

    fn may_split(&mut self, state: &State, block: Block, groups: &Value) -> bool {
        // The lanes take as much memory again, and know nothing of keys that have spilled.
        let has_room = || !state.warning.get() && stop::taken() < allowance::bytes() / 8;
        let pays = |crew: &mut Crew| {
            let keys = groups.groups_count();
            crew.trials.splits(block.first)
                && (crew.has_records_of == Some(block.first)
                    || keys <= KEYS_FOR_EACH_ROW * (block.first - crew.sent_at) as usize)
        };
        !self.is_disbanded
            && groups.tag() == tag::GROUPS
            && (allowance::is_shrunk() || pays(self))
            && !allowance::has_shed_keys()
            && has_room()
    }

    #[inline(never)]
    fn split(&mut self, state: &State, block: Block, groups: &Value) {
        let wanted = state.lanes.wanted.get().saturating_sub(MARGIN);
        (self.outcomes).retain(|own| own.times.start < MARGIN || own.times.end > wanted);
        if !self.may_split(state, block, groups) {
            return;
        } else if self.lanes.is_empty() && self.hire(state, block.threads.min(MOST_LANES)).is_none()
        {
            self.is_disbanded = true;
            return;
        }
        let products = self.products(state, block, groups);
        match products.and_then(|all| Outcome::of(&all, block, groups.groups_width())) {
            Some(outcome) => {
                self.has_records_of = Some(outcome.times.end);
                self.outcomes.push(outcome);
                state.lanes.used.update(|used| used + 1);
            }
            None => self.trials.note_loss(),
        }
    }

    #[inline(always)]
    fn outcome(&self, time: i64) -> Option<&Outcome> {
        let found = match self.outcomes.last()? {
            last if last.times.start <= time => last,
            _ => &self.outcomes[self.outcomes.partition_point(|own| own.times.end <= time)],
        };
        found.times.contains(&time).then_some(found)
    }
}

impl Outcome {
    /// A record has so many `fields`, with its key.
    fn of(products: &[Product], block: Block, fields: usize) -> Option<Outcome> {
        let width = products.iter().map(|product| product.width).max()?;
        let (packer, mut results) = (packer(), vec![Value::NIL; block.count * width]);
        let (mut values, mut order) = (Vec::new(), Vec::new());
        for product in products {
            let (mut rows, mut records) = (&product.results[..], &product.records[..]);
            while let Some(row) = take_number(&mut rows) {
                for result in &mut results[row * width..][..width] {
                    *result = packer.unpack(&mut rows)?;
                }
            }
            while let Some(row) = take_number(&mut records) {
                order.push((row, values.len()));
                for _ in 0..fields {
                    values.push(packer.unpack(&mut records)?);
                }
            }
        }
        order.sort_unstable();
        let places = order.into_iter().flat_map(|(_, at)| at..at + fields);
        Some(Outcome {
            times: block.first..block.first + block.count as i64,
            results,
            width,
            records: places.map(|at| values[at].take()).collect(),
        })
    }
}

/// Whether the lanes have taken the step at this time, from which they would start with `groups`.
pub fn is_split(state: &State, time: &Value, groups: &Value) -> bool {
    let time = time.as_int().unwrap_or(-1);
    CREW.with_borrow_mut(|crew| {
        if let Some(block) = state.lanes.block.get().filter(|block| block.first == time) {
            state.lanes.block.set(None);
            crew.split(state, block, groups);
        }
        crew.outcome(time).is_some()
    })
}

/// Result number `index`, from 0, of a step that the lanes have taken.
pub fn result(time: &Value, index: &Value) -> Value {
    let found = |crew: &Crew| {
        let (time, index) = (time.as_int()?, index.as_int()? as usize);
        let outcome = crew.outcome(time)?;
        let row = (time - outcome.times.start) as usize;
        outcome.results.get(row * outcome.width + index).cloned()
    };
    CREW.with_borrow(found).unwrap_or(Value::NIL)
}

/// The records after a step that the lanes have taken. They are those of the block's end from its
/// first step on.
pub fn rejoin(time: &Value, mut groups: Value) -> Value {
    CREW.with_borrow(|crew| {
        let first = |time| crew.outcome(time).filter(|own| own.times.start == time);
        let Some(outcome) = time.as_int().and_then(first) else {
            return groups;
        };
        for record in outcome.records.chunks_exact(groups.groups_width()) {
            groups = groups.groups_with_record(record);
        }
        groups
    })
}
