//! A worker's input: the rows of the blocks that it takes, one block after another without end.
//!
//! Its program has no look-ahead, so a demand past a block's last row means that the block is done.

use std::cell::RefCell;
use std::sync::Arc;

use super::queue::{Job, Product, Queue};
use crate::formats::{Fork, PADDING, Reader, Rows, Text};
use crate::image::Sharing;
use crate::io::output::Output;
use crate::ops::shards::Dealer;
use crate::stop;
use crate::value::Value;

/// The most memory that the work on one block may add.
const BUDGET: isize = 64 << 20;

/// What outlasts a worker whose program cannot go on.
struct Post {
    queue: Arc<Queue>,
    job: RefCell<Option<Arc<Job>>>,
}

impl stop::Resign for Post {
    fn resign(&self) {
        self.queue.leave();
        if let Some(job) = &*self.job.borrow() {
            job.end(None);
        }
    }
}

pub struct Worker {
    post: &'static Post,
    pub sharing: Sharing,
    /// How many workers there are to be, from which the number of shards follows.
    count: usize,
    are_lines: bool,
    reader: Option<(Fork, Box<dyn Reader>)>,
    rows: Rows,
    product: Product,
    /// A buffer for blocks whose rows stay on this thread, and whether the present one is in it.
    own: Vec<u8>,
    is_own: bool,
    /// How many bytes of the block have been cut.
    at: usize,
}

impl Worker {
    /// Makes this thread a worker. From now on it can neither write nor end the process.
    pub(super) fn new(
        queue: Arc<Queue>,
        sharing: Sharing,
        count: usize,
        are_lines: bool,
    ) -> Worker {
        let post = Box::leak(Box::new(Post {
            queue,
            job: RefCell::default(),
        }));
        stop::become_worker(post);
        Worker {
            post,
            sharing,
            count,
            are_lines,
            reader: None,
            rows: Rows::new(0),
            product: Product::default(),
            own: Vec::new(),
            is_own: false,
            at: 0,
        }
    }

    /// Only cuts rows, which needs no program.
    pub(super) fn cut_for_ever(mut self) -> ! {
        loop {
            self.next_batch(None);
        }
    }

    /// Appends the next batch of values, after waiting for a block if need be. The first is for `time`.
    ///
    /// # Safety
    /// The values must be dropped or owned before this is called again.
    pub unsafe fn take(&mut self, values: &mut Vec<Value>, time: i64, output: &Output) {
        let first = self.next_batch(Some(output));
        if let Some(capture) = &output.capture {
            capture.faults_left.set(self.rows.count() - first);
            if let Some(dealer) = &mut *capture.dealer.borrow_mut() {
                for &(row, line) in self.rows.lines() {
                    dealer.note_line(time + row as i64, line);
                }
            }
        }
        match self.are_lines {
            true => values.extend_from_slice(&self.rows.cells()[first..]),
            // SAFETY: the rows change only in the next call.
            false => unsafe { self.rows.lend(first, values) },
        }
    }

    /// Cuts some more rows, and gives the number of the first.
    fn next_batch(&mut self, output: Option<&Output>) -> usize {
        loop {
            let job = self.post.job.borrow().clone();
            let (Some(job), Some((_, reader))) = (job, &mut self.reader) else {
                self.begin(output);
                continue;
            };
            let bytes = if self.is_own {
                Ok(&self.own[..])
            } else {
                job.bytes()
            };
            let bytes = bytes.unwrap_or_else(|_| {
                stop::note_unusual();
                &[]
            });
            if self.at == job.length || stop::has_met_unusual() {
                job.end(self.finish(output));
                self.post.job.take();
                continue;
            } else if !matches!(self.sharing, Sharing::Rows { .. }) {
                self.rows.clear();
            }
            // SAFETY: the bytes do not change during a job. Cells are cleared, or sent on, when it ends.
            let text = unsafe { Text::new(&bytes[self.at..job.length + PADDING]) };
            let first = self.rows.count();
            match reader.read(text, false, &mut self.rows) {
                Ok(used) if used > 0 && self.rows.remarks().is_empty() => self.at += used,
                _ => stop::note_unusual(),
            }
            if self.rows.count() > first && !stop::has_met_unusual() {
                return first;
            }
        }
    }

    fn begin(&mut self, output: Option<&Output>) {
        let job = self.post.queue.take();
        let Some(buffers) = job.claim() else { return };
        self.post.job.replace(Some(job.clone()));
        stop::begin_job(BUDGET);
        self.is_own =
            !matches!(self.sharing, Sharing::Rows { .. }) && job.read_into(&mut self.own).is_some();
        (self.product, self.at) = (buffers, job.lead.len());
        self.reader
            .take_if(|(fork, _)| !Arc::ptr_eq(fork, &job.fork));
        let (_, reader) = self
            .reader
            .get_or_insert_with(|| (job.fork.clone(), (job.fork)()));
        reader.restart();
        if matches!(self.sharing, Sharing::Rows { .. }) || self.rows.width() != reader.width() {
            let [cells, prepared] = self.product.rows.take_buffers();
            self.rows = Rows::new(reader.width());
            self.rows.replace_cells(cells);
            if let Some(capture) = output.and_then(|output| output.capture.as_ref()) {
                capture.prepared.replace(prepared);
            }
        }
        if let Some(output) = output {
            output.begin_capture(std::mem::take(&mut self.product.text));
            if let Some(capture) = &output.capture
                && let Some(folds) = capture.folds
            {
                let buffers = std::mem::take(&mut self.product.summaries);
                capture.folder.borrow_mut().begin(folds, buffers);
            } else if let (Some(capture), Sharing::Parcels) = (&output.capture, self.sharing) {
                let buffers = std::mem::take(&mut self.product.delivery);
                (capture.dealer).replace(Some(Dealer::new(self.count, buffers)));
            }
        }
    }

    /// What has been made of the block, unless it is given up.
    fn finish(&mut self, output: Option<&Output>) -> Option<Product> {
        let (mut product, (_, reader)) = (std::mem::take(&mut self.product), self.reader.as_ref()?);
        if let Some(output) = output {
            (product.text, product.outputs, product.premise) = output.end_capture();
        }
        let capture = output.and_then(|output| output.capture.as_ref());
        let prepared = capture
            .map(|capture| capture.prepared.take())
            .unwrap_or_default();
        let mut is_good = !stop::has_met_unusual() && reader.is_at_cut();
        if let Sharing::Rows { prepared: width } = self.sharing {
            is_good &= prepared.len() == self.rows.count() * width as usize;
            is_good = is_good && product.rows.fill(&mut self.rows, prepared).is_some();
        }
        if let Some(capture) = capture.filter(|capture| capture.folds.is_some()) {
            let summaries = capture.folder.borrow_mut().finish();
            is_good &= summaries.is_some();
            product.summaries = summaries.unwrap_or_default();
        }
        if let Some(dealer) = capture.and_then(|capture| capture.dealer.take()) {
            product.delivery = dealer.finish();
        }
        self.rows.clear();
        product.passed = reader.passed();
        is_good.then_some(product)
    }
}
