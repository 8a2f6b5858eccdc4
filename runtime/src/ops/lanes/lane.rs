//! A lane's side: its input is every row of each block, and its program steps those of its own keys.

use std::cell::RefCell;
use std::sync::mpsc::{Receiver, SyncSender};

use super::{Answer, Block, Job, Product, packer};
use crate::formats::whole;
use crate::ops::State;
use crate::ops::feed::Feed;
use crate::stop;
use crate::value::packed::{Packer, put_number};
use crate::value::{Shares, Value, tag};

const BATCH: usize = 1024;
/// A block is given up if more than this is to be handed back for each of its rows.
const MOST_FOR_EACH_ROW: usize = 512;

/// What the operators share with the input.
struct Lane {
    number: usize,
    shares: Shares,
    packer: Packer,
    /// The lane's own time for the block's first row, and the rows that it has and has taken.
    first: i64,
    count: usize,
    taken: usize,
    records: Option<Vec<u8>>,
    /// The place of each record that has had a row of the block, and the first such row.
    touched: Vec<[usize; 2]>,
    /// For each record, the time after its last row.
    seen_until: Vec<i64>,
    product: Product,
}

thread_local!(static LANE: RefCell<Option<Lane>> = const { RefCell::new(None) });

#[inline(always)]
fn with_lane<T>(work: impl FnOnce(&mut Lane) -> T) -> Option<T> {
    LANE.with_borrow_mut(|lane| lane.as_mut().map(work))
}

struct Post(SyncSender<Answer>);

impl stop::Resign for Post {
    fn resign(&self) {
        // There is always room, and a main thread that has gone needs no answer.
        let _ = self.0.try_send(Answer::Resigned);
    }
}

struct Rows {
    jobs: Receiver<Job>,
    post: &'static Post,
    block: Option<Block>,
    lent: usize,
    /// The cells of the batch, if those of the block have counts.
    copies: Vec<Value>,
}

/// Makes this thread lane `number` of `count`, and gives its input.
pub(super) fn begin(
    [number, count]: [usize; 2],
    jobs: Receiver<Job>,
    answers: SyncSender<Answer>,
) -> Box<dyn Feed> {
    let post = Box::leak(Box::new(Post(answers)));
    stop::become_worker(post);
    LANE.set(Some(Lane {
        number,
        shares: Shares::new(count),
        packer: packer(),
        first: 0,
        count: 0,
        taken: 0,
        records: None,
        touched: Vec::new(),
        seen_until: Vec::new(),
        product: Product::default(),
    }));
    Box::new(Rows {
        jobs,
        post,
        block: None,
        lent: 0,
        copies: Vec::new(),
    })
}

impl Rows {
    /// Answers for the block that is over, and waits for the next. Its first row is for `time`.
    fn next_block(&mut self, time: i64, state: &State) -> Block {
        if self.block.take().is_some() {
            let product = with_lane(|lane| {
                let is_good = lane.taken == lane.count && !stop::has_met_unusual();
                Some(std::mem::take(&mut lane.product)).filter(|_| is_good)
            });
            let _ = (self.post.0).try_send(product.flatten().map_or(Answer::GivenUp, Answer::Done));
        }
        let Ok(job) = self.jobs.recv() else {
            stop::finish(stop::FAILURE)
        };
        let block = job.block;
        stop::begin_job(job.budget);
        with_lane(|lane| {
            (lane.first, lane.count, lane.taken) = (time, block.count, 0);
            lane.records = job.records;
            lane.touched.clear();
        });
        let width = block.prepared.len() / block.count;
        state.prepared.first.set(time);
        (state.prepared.count).set(if width == 0 { 0 } else { block.count });
        state.prepared.width.set(width);
        state.prepared.values.set(block.prepared.cast());
        (self.block, self.lent) = (Some(block), 0);
        block
    }
}

/// A cell of the main thread's as one of this thread's. Only `"null"` and verbatim text have counts.
fn copied(cell: &Value) -> Value {
    match cell.is_counted() {
        true => cell.as_string().map_or_else(Value::null, Value::verbatim),
        false => cell.clone(),
    }
}

impl Feed for Rows {
    unsafe fn take(&mut self, values: &mut Vec<Value>, time: i64, state: &State) {
        let block = match self.block {
            Some(block) if self.lent < block.count => block,
            _ => self.next_block(time, state),
        };
        let (width, start) = (block.cells.len() / block.count, self.lent);
        self.lent = block.count.min(start + BATCH);
        // SAFETY: the main thread keeps the block until this lane has answered.
        let mut cells = unsafe { &(&*block.cells)[start * width..self.lent * width] };
        if block.has_counts {
            self.copies.clear();
            self.copies.extend(cells.iter().map(copied));
            cells = &self.copies;
        }
        whole::note_new_rows();
        match block.are_lines {
            true => values.extend_from_slice(cells),
            // SAFETY: the cells change only in the next call.
            false => values.extend(
                (0..self.lent - start)
                    .map(|row| unsafe { Value::row(&cells[row * width..][..width]) }),
            ),
        }
    }
}

impl Lane {
    /// Takes the key and the results of one of the lane's rows.
    fn note_row(&mut self, row: &Value, groups: &Value) -> Option<()> {
        let ((key, results), time) = (row.as_cons()?, self.first + self.taken as i64);
        self.product.width = results.as_list()?.len();
        if self.product.width > 0 {
            put_number(&mut self.product.results, self.taken);
        }
        for result in results.as_list()? {
            self.packer.pack(&mut self.product.results, result)?;
        }
        let place = (!key.is_fault()).then(|| groups.groups_place(key));
        if let Some(place) = place.filter(|&place| place < groups.groups_spare_place()) {
            let number = (place - 1) / groups.groups_width();
            if number >= self.seen_until.len() {
                self.seen_until.resize(number + 1, 0);
            }
            if std::mem::replace(&mut self.seen_until[number], time + 1) <= self.first {
                self.touched.push([place, self.taken]);
            }
        }
        self.is_small().then_some(())
    }

    fn is_small(&self) -> bool {
        let Product {
            results, records, ..
        } = &self.product;
        results.len() + records.len() <= MOST_FOR_EACH_ROW * self.count.max(BATCH)
    }

    fn pack_records(&mut self, groups: &Value) -> Option<()> {
        for [record, row] in std::mem::take(&mut self.touched) {
            put_number(&mut self.product.records, row);
            for place in record..record + groups.groups_width() {
                (self.packer).pack(&mut self.product.records, &groups.groups_field(place))?;
            }
            self.is_small().then_some(())?;
        }
        Some(())
    }

    fn note_step(&mut self, time: &Value, row: &Value, groups: &Value) -> Option<()> {
        let is_next = time.as_int() == Some(self.first + self.taken as i64);
        (is_next && groups.tag() == tag::GROUPS && !stop::has_met_unusual()).then_some(())?;
        if row.tag() != tag::NIL {
            self.note_row(row, groups)?;
        }
        self.taken += 1;
        if self.taken == self.count {
            self.pack_records(groups)?;
        }
        Some(())
    }
}

/// Whether this lane steps the rows of a key. The first takes those whose key is a fault.
pub fn owns(key: &Value) -> bool {
    let owner = |lane: &Lane| {
        if key.is_fault() {
            0
        } else {
            lane.shares.of(key)
        }
    };
    with_lane(|lane| owner(lane) == lane.number) == Some(true)
}

/// Whether the main thread has sent records for the step at this time.
pub fn is_renewed(time: &Value) -> bool {
    with_lane(|lane| lane.records.is_some() && time.as_int() == Some(lane.first)) == Some(true)
}

/// Those records, in groups like these.
pub fn renewed(like: &Value) -> Value {
    let unpack = |lane: &mut Lane| {
        let bytes = lane.records.as_deref().unwrap_or_default();
        lane.packer.unpack_records(bytes, like)
    };
    with_lane(unpack).unwrap_or_else(|| like.groups_emptied())
}

/// Takes the records after a step. `row` is `nil` if that was another lane's, and otherwise the list
/// of its key and its results. Anything else gives the block up.
pub fn note_step(time: &Value, row: &Value, groups: &Value) {
    if with_lane(|lane| lane.note_step(time, row, groups))
        .flatten()
        .is_none()
    {
        stop::note_unusual();
    }
}
