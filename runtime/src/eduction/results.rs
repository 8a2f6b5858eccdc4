//! Has other threads write the results of a `by` that has many keys. The compiler's pass `results`
//! uses this.
//!
//! A *writer* runs a program whose rows are the records, where they lie. The writers take pages of
//! records in turn, and the main thread sends their text out in order. At the first page with anything
//! unusual in it they all stop, and the program goes on from there by itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::filter::io_of;
use crate::affinity;
use crate::io::threads::workers_for;
use crate::ops::feed::Feed;
use crate::ops::{State, groups};
use crate::stop;
use crate::value::{Value, tag};

const PAGE: usize = 2048;
const SHRUNK_PAGE: usize = 3;
/// How many pages each writer may be ahead.
const AHEAD: usize = 4;
const STACK: usize = 16 << 20;
/// The most memory that a page may add.
const BUDGET: isize = 64 << 20;

pub fn install() {
    groups::WRITE_RESULTS.install(write_results);
}

/// The text of a page, how many values that is, and what its writer took for granted. A writer's last
/// message is nothing, and after that it touches no record.
type Page = Option<(Vec<u8>, u64, Vec<u8>)>;

struct Post(SyncSender<Page>);

impl stop::Resign for Post {
    fn resign(&self) {
        let _ = self.0.send(None);
    }
}

/// The records that one writer is yet to take.
struct Pages {
    /// Its next page begins these.
    fields: *const [Value],
    width: usize,
    /// How many records a page has, and how many writers there are.
    length: usize,
    writers: usize,
    is_over: Arc<AtomicBool>,
}

// SAFETY: the main thread touches no record until each writer has stopped. Each takes only pages of
// its own, and only those whose fields share nothing.
unsafe impl Send for Pages {}

struct Writer {
    pages: Pages,
    post: &'static Post,
    /// How many records the present page has.
    count: Option<usize>,
}

/// Whether no other record, and nothing else, has a part in a field. A word never passes, and must not:
/// it may hold the number of one of the program's constants, which a writer numbers otherwise.
#[inline(always)]
fn is_own(field: &Value) -> bool {
    !field.is_counted() || field.tag() == tag::STRING && field.is_unique()
}

impl Writer {
    /// Sends the page that is over, and gives the next, unless it is time to stop.
    fn turn(&mut self, state: &State) -> Option<&[Value]> {
        let output = &io_of(state).output;
        if let Some(count) = self.count {
            let page = output.end_capture();
            (page.1 == count as u64 && !stop::has_met_unusual()).then_some(())?;
            self.post.0.send(Some(page)).ok()?;
        }
        let (size, pages) = (self.pages.length * self.pages.width, &mut self.pages);
        (!pages.is_over.load(Relaxed)).then_some(())?;
        // SAFETY: the records stay in place until this writer has stopped.
        let fields = unsafe { &*pages.fields };
        let page = fields.chunks(size).next()?;
        pages.fields = fields.get(size * pages.writers..).unwrap_or_default();
        self.count = Some(page.len() / pages.width);
        stop::begin_job(BUDGET);
        output.begin_capture(Vec::new());
        page.iter().all(is_own).then_some(page)
    }
}

impl Feed for Writer {
    unsafe fn take(&mut self, values: &mut Vec<Value>, _: i64, state: &State) {
        let width = self.pages.width;
        let page = self.turn(state).unwrap_or_else(|| stop::finish(0));
        // SAFETY: as in `turn`.
        values.extend((page.chunks_exact(width)).map(|record| unsafe { Value::row(record) }));
    }
}

/// Starts a writer, and gives the way to its pages.
fn hire(state: &State, number: usize, pages: Pages) -> Option<Receiver<Page>> {
    let ((post, taken), hire) = (sync_channel(AHEAD), state.hire_writer.get()?.clone());
    let work = move || {
        affinity::bind(number, pages.writers);
        let post = Box::leak(Box::new(Post(post)));
        stop::become_worker(post);
        let count = None;
        hire(Box::new(Writer { pages, post, count }), STACK);
    };
    let thread = std::thread::Builder::new().stack_size(STACK);
    thread.spawn(work).ok().map(|_| taken)
}

fn write_results(state: &State, groups: &Value) -> usize {
    let io = io_of(state);
    let writers = state.cores.for_items(groups.groups_count());
    // The first result has been written, and with it any header.
    if writers < 2 || io.settings.holds_rows_back() || io.output.written_so_far() != 1 {
        return 0;
    }
    let (width, writers) = (
        groups.groups_width(),
        writers.min(workers_for(true, io.settings.threads)),
    );
    let (length, is_over) = (
        if io.shrunk { SHRUNK_PAGE } else { PAGE },
        Arc::new(AtomicBool::new(false)),
    );
    // SAFETY: the groups are not used again here.
    let fields = unsafe { &*groups.groups_records() };
    crate::checking::note_threads();
    let start = |number: usize| {
        let own = fields.get((1 + number * length) * width..);
        let pages = Pages {
            fields: own.unwrap_or_default(),
            width,
            length,
            writers,
            is_over: is_over.clone(),
        };
        hire(state, number, pages)
    };
    let (mut crew, mut written) = (Vec::from_iter((0..writers).map(start)), 0);
    for number in (0..writers).cycle() {
        match crew[number].as_ref().and_then(|pages| pages.recv().ok()?) {
            Some((text, count, premise)) if io.output.emit_captured(&text, count, &premise) => {
                state.pages_written.update(|pages| pages + 1);
                written += count as usize;
            }
            page => {
                crew[number].take_if(|_| page.is_none());
                break;
            }
        }
    }
    is_over.store(true, Relaxed);
    for pages in crew.into_iter().flatten() {
        while let Ok(Some(_)) = pages.recv() {}
    }
    written
}
