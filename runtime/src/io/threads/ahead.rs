//! The main thread's side: reads ahead of the program, and takes the workers' results in order.
//!
//! The input's bytes lie, in order, in the buffer, in the queued blocks, in the unfinished block
//! and in the file. A cut between blocks is only a guess. It is confirmed when its turn comes: a
//! result counts only if the buffer is empty and the reader stands between two records.
//!
//! Summaries and parcels need a row to be offered after. So the main thread reads the first records of such a
//! block, its *lead*, for itself.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::pace::Pace;
use super::queue::{Job, Product, Queue};
use super::{LentRows, Worker};
use crate::affinity;
use crate::formats::{Fork, PADDING, Reader};
use crate::image::Sharing;
use crate::io::buffer::Buffer;
use crate::io::gap::Gap;
use crate::io::{Io, memory_limit};
use crate::ops;
use crate::pager;
use crate::stop;
use crate::value::FilePlace;

const MOST_WORKERS: usize = 256;
/// Under a limit on memory, there is a worker for each this much.
const MEMORY_FOR_EACH: usize = 128 << 20;
/// A row that needs more is left to the main thread.
const STACK: usize = 16 << 20;
/// A block may grow to this many times its size in search of a record's end.
const LONGEST: usize = 8;
/// A pipe may hold less than a block, however fast its writer is. This much will do.
const LEAST_FROM_PIPE: usize = 1 << 16;
/// The most that is read of each end of a block that has a gap.
const EDGE: usize = 1 << 12;

/// Runs a program on a new thread, with a worker for its input and a stack of this size.
pub type Hire = Arc<dyn Fn(Worker, usize) + Send + Sync>;

/// What comes next in the input.
pub enum Next {
    /// Bytes for the buffer.
    Bytes,
    /// A block that needs no more work, and its lines.
    Done(u64),
    Rows(Box<LentRows>, u64),
}

pub struct Ahead {
    sharing: Sharing,
    are_lines: bool,
    hire: Hire,
    threads: Option<NonZeroU32>,
    pub pace: Pace,
    /// The queue and how many workers it should have, once the input has proved large.
    crew: Option<(Arc<Queue>, usize)>,
    hired: usize,
    queued: VecDeque<Arc<Job>>,
    /// The block whose lead has gone to the buffer, and once that is read, the offer made for it.
    led: Option<Arc<Job>>,
    offered: Option<(i64, Product)>,
    /// How workers make a reader for the present file.
    fork: Option<Fork>,
    /// The unfinished block is the first `length` of these.
    bytes: Vec<u8>,
    length: usize,
    /// Blocks that are done with. Each worker may still hold one, and the queue those that were withdrawn.
    spare_jobs: Vec<Arc<Job>>,
    spare_products: Vec<Product>,
    /// How many results have been used.
    pub used: u64,
}

/// How many workers there should be, given whether other threads come before or with them, as shards do. One
/// alone would save nothing.
pub fn workers_for(are_not_alone: bool, threads: Option<NonZeroU32>) -> usize {
    let each = if are_not_alone {
        4 * MEMORY_FOR_EACH
    } else {
        MEMORY_FOR_EACH
    };
    let memory = memory_limit().min(crate::allowance::asked().unwrap_or(usize::MAX));
    let wanted = (ops::Cores::count(threads).min(MOST_WORKERS)).min(memory / each);
    if wanted > 1 { wanted } else { 0 }
}

impl Ahead {
    pub fn new(
        sharing: Sharing,
        are_lines: bool,
        hire: Hire,
        threads: Option<NonZeroU32>,
        shrunk: bool,
    ) -> Ahead {
        Ahead {
            sharing,
            are_lines,
            hire,
            threads,
            pace: Pace::new(sharing, shrunk),
            crew: None,
            hired: 0,
            queued: VecDeque::new(),
            led: None,
            offered: None,
            fork: None,
            bytes: Vec::new(),
            length: 0,
            spare_jobs: Vec::new(),
            spare_products: Vec::new(),
            used: 0,
        }
    }

    /// How many bytes have been read that the buffer has not been given.
    pub fn unread(&self) -> usize {
        let led = self
            .led
            .as_ref()
            .map_or(0, |job| job.length - job.lead.len());
        self.length + led + self.queued.iter().map(|job| job.length).sum::<usize>()
    }

    /// The queue, if a worker is there to serve it. Workers are started one for each block, and
    /// each that leaves may be replaced once.
    fn staffed(&mut self) -> Option<Arc<Queue>> {
        let (queue, wanted) = self.crew.get_or_insert_with(|| {
            self.pace.may_deal &= workers_for(true, self.threads) > 0;
            let wanted = workers_for(self.sharing == Sharing::Parcels, self.threads);
            (Arc::new(Queue::new(2 * wanted + 4)), wanted)
        });
        if queue.workers() < *wanted && self.hired < 2 * *wanted {
            crate::checking::note_threads();
            let (shared, hire, sharing, are_lines) = (
                queue.clone(),
                self.hire.clone(),
                self.sharing,
                self.are_lines,
            );
            let (number, count) = (self.hired, *wanted);
            let work = move || {
                affinity::bind(number, count);
                match (Worker::new(shared, sharing, count, are_lines), sharing) {
                    (worker, Sharing::Rows { prepared: 0 }) => worker.cut_for_ever(),
                    (worker, _) => hire(worker, STACK),
                }
            };
            queue.join();
            self.hired += 1;
            if std::thread::Builder::new()
                .stack_size(STACK)
                .spawn(work)
                .is_err()
            {
                queue.leave();
                *wanted = queue.workers();
            }
        }
        (queue.workers() > 0).then(|| queue.clone())
    }

    /// The length of the unfinished block's lead, if that ends before `limit`.
    fn lead(&self, limit: usize, reader: &dyn Reader) -> Option<usize> {
        let mut lengths = (3..)
            .map(|power| 1 << power)
            .take_while(|&length| length < limit);
        match self.sharing.is_offered() {
            true => lengths.find_map(|length| reader.cut(&self.bytes[..length])),
            false => Some(0),
        }
    }

    /// Queues the first `cut` bytes of the unfinished block.
    fn submit(&mut self, [lead, cut]: [usize; 2], gap: Option<Gap>, queue: &Queue, fork: Fork) {
        self.make_room(cut);
        let free = (self.spare_jobs.iter()).position(|job| Arc::strong_count(job) == 1);
        let spare = free.and_then(|at| Arc::into_inner(self.spare_jobs.swap_remove(at)));
        let next = spare.and_then(Job::into_bytes).unwrap_or_default();
        let bytes = std::mem::replace(&mut self.bytes, next);
        self.start_block(&bytes[cut..self.length]);
        let buffers = self.spare_products.pop().unwrap_or_default();
        let job = Arc::new(Job::new((bytes, gap), [lead, cut], fork, buffers));
        self.queued.push_back(job.clone());
        queue.add(job);
    }

    fn start_block(&mut self, first: &[u8]) {
        self.length = 0;
        self.make_room(first.len());
        self.bytes[..first.len()].copy_from_slice(first);
        self.length = first.len();
    }

    /// New room is not touched here, so its pages are faulted in by the worker that fills the gap.
    fn make_room(&mut self, length: usize) {
        if self.bytes.len() < length + PADDING {
            let room = length.max(self.pace.block).max(2 * self.length);
            let old = std::mem::replace(&mut self.bytes, vec![0; room + PADDING]);
            self.bytes[..self.length].copy_from_slice(&old[..self.length]);
        }
    }

    /// Makes the unfinished block so long, and says whether the bytes were there without waiting.
    fn read_to(&mut self, wanted: usize, io: &Io, buffer: &mut Buffer) -> bool {
        let mut flows = true;
        while flows && self.length < wanted {
            let room = buffer.size_of_read(io, wanted - self.length);
            self.make_room(self.length + room);
            let read = (buffer.files).read_ahead(&mut self.bytes[self.length..][..room]);
            (self.length, flows) = (self.length + read, read > 0);
        }
        flows
    }

    /// Reads only the two ends of a block, if its lead and its cut lie in those, and gives them.
    fn read_ends(
        &mut self,
        io: &Io,
        buffer: &mut Buffer,
        reader: &dyn Reader,
    ) -> Option<([usize; 2], Gap)> {
        let (block, edge) = (self.pace.block, EDGE.min(self.pace.block / 3));
        (buffer.files.allows_gaps() && self.read_to(edge, io, buffer)).then_some(())?;
        let (lead, last) = (self.lead(self.length, reader)?, block - edge);
        let place = Some(self.length..last).filter(|place| !place.is_empty())?;
        self.make_room(block);
        let gap = buffer.files.leave_gap(&mut self.bytes[..block], place)?;
        self.length = block;
        let Some(cut) = reader.cut(&self.bytes[last..block]) else {
            let outcome = gap.fill(&mut self.bytes);
            outcome.unwrap_or_else(|problem| buffer.files.cannot_read(&problem));
            return None;
        };
        Some(([lead, last + cut], gap))
    }

    /// Queues blocks, as far as there is room and the bytes are there without waiting.
    fn read_ahead(&mut self, io: &Io, buffer: &mut Buffer, reader: &dyn Reader) {
        if self.pace.deals && self.sharing != Sharing::Parcels {
            // Dealing is another program, so it takes new workers once the old ones have finished.
            if !self.queued.is_empty() {
                return;
            }
            (self.sharing, self.crew, self.hired) = (Sharing::Parcels, None, 0);
            self.spare_products.clear();
        }
        while let (true, Some(fork)) = (self.pace.shares(), self.fork.clone()) {
            let Some(queue) = self
                .staffed()
                .filter(|queue| self.queued.len() < 2 * queue.workers() + 2)
            else {
                return;
            };
            if let Some((ends, gap)) = self.read_ends(io, buffer, reader) {
                self.submit(ends, Some(gap), &queue, fork);
                continue;
            }
            let mut wanted = self.pace.block;
            let cut = loop {
                let flows = self.read_to(wanted, io, buffer);
                if self.length < LEAST_FROM_PIPE.min(self.pace.block / 4) {
                    return;
                }
                match reader.cut(&self.bytes[..self.length]) {
                    Some(cut) => break cut,
                    None if !flows => return,
                    None if wanted >= LONGEST * self.pace.block => return self.pace.note_failure(),
                    None => wanted *= 2,
                }
            };
            let lead = self.lead(cut, reader).unwrap_or(cut);
            self.submit([lead, cut], None, &queue, fork);
        }
    }

    /// Begins to read ahead if that is due. The record that the buffer ends with starts the first block.
    fn begin(&mut self, buffer: &mut Buffer, reader: &dyn Reader) -> bool {
        let rest = buffer.end - buffer.at;
        let is_due = self.pace.shares()
            && rest <= self.pace.block
            && buffer.may_read_ahead()
            && reader.is_at_cut();
        if !is_due || self.staffed().is_none() {
            return false;
        }
        if self.fork.replace(reader.fork()).is_none() {
            buffer.files.widen_pipe();
        }
        self.start_block(&buffer.bytes[buffer.at..buffer.end]);
        buffer.end = buffer.at;
        true
    }

    fn recycle(&mut self, job: Arc<Job>, product: Option<Product>) {
        self.spare_jobs.push(job);
        self.spare_products.extend(product);
    }

    /// Shows operators a block whose first row is for `time`.
    ///
    /// # Safety
    /// The rows must be given to [`Ahead::release`] before they are dropped.
    pub unsafe fn show(&self, rows: &LentRows, time: i64, ops: &ops::State) {
        let threads = self.crew.as_ref().map_or(0, |crew| crew.1);
        let block = rows.as_block(time, self.are_lines, (threads, self.pace.longest_wait()));
        // SAFETY: `release` withdraws both.
        unsafe {
            rows.show(&ops.prepared, time);
            if block.count > 0 && threads > 1 {
                ops.lanes.show(block);
            }
        }
    }

    /// Takes back a block whose rows have all been dropped or owned.
    pub fn release(&mut self, rows: LentRows, ops: &ops::State) {
        ops.prepared.count.set(0);
        if !ops.lanes.withdraw() {
            return std::mem::forget(rows);
        }
        let (job, product) = rows.release();
        self.recycle(job, Some(product));
    }

    /// Offers the product of the block whose lead ends with the row at `time`, which is at `place`,
    /// if there is one. The reader must stand between two records.
    pub fn offer(&mut self, time: i64, place: FilePlace, ops: &ops::State, buffer: &Buffer) {
        if let (Some(job), Some((queue, workers))) = (&self.led, &self.crew)
            && buffer.at == buffer.end
            && buffer.returned.is_empty()
            && let Some(mut product) = job.result(self.pace.longest_wait(), queue)
        {
            if self.sharing == Sharing::Parcels {
                product.delivery.start = Some(((*buffer.files.name).into(), place));
                product.delivery = ops.offers.deliver(time, product.delivery, &ops.prepared);
            } else {
                let summaries = product.summaries;
                let rows = (product.passed.lines as usize).max(summaries.rows());
                let sizes = [job.length, rows, summaries.keys(), summaries.entries()];
                self.pace.note_summary(sizes, *workers);
                product.summaries = ops.offers.make(time, summaries, &ops.prepared);
            }
            self.offered = Some((time, product));
        }
    }

    /// Leaves a block's bytes to the main thread.
    fn give_up(&mut self, job: Arc<Job>, buffer: &mut Buffer) -> Next {
        let text = (job.text()).unwrap_or_else(|problem| buffer.files.cannot_read(problem));
        buffer.returned.extend_from_slice(text);
        self.pace.note_failure();
        job.withdraw();
        self.recycle(job, None);
        // A block may be all lead. With no bytes to take, the buffer would read past the queue.
        match buffer.returned.is_empty() {
            true => Next::Done(0),
            false => Next::Bytes,
        }
    }

    /// Goes past a block whose product has been accepted.
    fn pass(&mut self, job: Arc<Job>, product: Product, reader: &mut dyn Reader) -> Next {
        self.pace.note_success(job.length);
        self.used += 1;
        reader.pass(&product.passed);
        let lines = product.passed.lines;
        if let Sharing::Rows { .. } = self.sharing {
            return Next::Rows(Box::new(LentRows::new(job, product)), lines);
        }
        self.recycle(job, Some(product));
        Next::Done(lines)
    }

    /// Must be called whenever the buffer has no whole record left, and before it is filled.
    pub fn next(
        &mut self,
        io: &Io,
        ops: &ops::State,
        buffer: &mut Buffer,
        reader: &mut dyn Reader,
    ) -> Next {
        if stop::taken() >= pager::LEAST_BLOCK && self.crew.as_ref().is_some_and(|crew| crew.1 > 1)
        {
            pager::start();
        }
        if let Some(job) = self.led.take_if(|_| buffer.returned.is_empty()) {
            return match self.offered.take() {
                Some((time, product)) if ops.offers.settle(time, &ops.prepared) => {
                    self.pass(job, product, reader)
                }
                _ => self.give_up(job, buffer),
            };
        }
        let is_starting = self.queued.is_empty() && self.length == 0;
        if !buffer.returned.is_empty() || is_starting && !self.begin(buffer, reader) {
            return Next::Bytes;
        }
        let carried = if is_starting { self.length } else { 0 };
        // With no new bytes, a record that the file ends within would go round for ever.
        if !is_starting || self.read_to(carried + 1, io, buffer) {
            self.read_ahead(io, buffer, reader);
        }
        let (Some(job), Some((queue, _))) = (self.queued.pop_front(), &self.crew) else {
            let length = std::mem::take(&mut self.length);
            // If nothing new has come, the buffer is left as it was and waits for the file.
            match length == carried {
                true => buffer.end += carried,
                false => buffer.returned.extend_from_slice(&self.bytes[..length]),
            }
            return Next::Bytes;
        };
        if self.sharing.is_offered() {
            buffer.returned.extend_from_slice(&job.lead);
            self.led = Some(job);
            return Next::Bytes;
        }
        let is_confirmed = buffer.at == buffer.end && reader.is_at_cut();
        let product = is_confirmed.then(|| job.result(self.pace.longest_wait(), queue));
        let fits = |product: &Product| {
            let Product { text, premise, .. } = product;
            self.sharing != Sharing::Whole
                || io.output.emit_captured(text, product.outputs, premise)
        };
        match product.flatten().filter(fits) {
            Some(product) => self.pass(job, product, reader),
            None => self.give_up(job, buffer),
        }
    }
}
