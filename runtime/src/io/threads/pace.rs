//! Decides from the main thread's own first work when to share, and in what blocks.
//!
//! Handing rows from core to core can cost more than it saves, and the other cores may be busy. So
//! sharing is timed against working alone, and pauses for longer each time that it loses.

use std::time::{Duration, Instant};

use crate::image::Sharing;

/// The input has proved large after this many bytes, or after this much work.
const LARGE: usize = 1 << 20;
const LONG: Duration = Duration::from_millis(10);
/// Work of fewer seconds for each byte than this is little more than reading. Only a long run of it
/// repays the start of the threads.
const LIGHT: f64 = 0.25e-9;
/// A block is about this much work, so that handing it over costs little and none is waited for long.
const BLOCK_WORK: Duration = Duration::from_millis(2);
const SMALLEST_BLOCK: usize = 1 << 10;
const LARGEST_BLOCK: usize = 1 << 19;
/// Rows take several times the room of their text, and should stay in the cache.
const LARGEST_BLOCK_OF_ROWS: usize = 1 << 18;
/// Each key of a block is added and merged once, which a longer block spreads over more rows.
const LARGEST_SUMMARISED_BLOCK: usize = 1 << 20;
/// Such a block grows to this, for as long as its keys have fewer rows each than they should.
const LARGEST_GROWN_BLOCK: usize = 1 << 23;
const ROWS_FOR_EACH_KEY: usize = 4;
const AMPLE_ROWS_FOR_EACH_KEY: usize = 24;
const MANY_KEYS: usize = 1 << 12;
/// With fewer keys than this for each shard, some shard would get most of the rows.
const KEYS_FOR_EACH_SHARD: usize = 8;
const MANY_WORKERS: usize = 4;
/// For tests, blocks take turns at these sizes.
const SHRUNK_BLOCKS: [usize; 3] = [20, 90, 300];
/// Sharing pauses when about this many more blocks have been given up than have been used.
const FAILURES_BORNE: u32 = 4;
const MOST_FAILURES: u32 = 12;
/// How many blocks' worth of bytes are timed together.
const STRETCH: usize = 8;
/// The first pause, after two losses, lasts a stretch, since the work may only have grown dearer with
/// the state. Each later one is four times as long.
const MOST_LOSSES: u32 = 7;
/// The first rows are often the dearest, since their keys are new. So where the main thread still
/// sees every row, and sharing has taken more than this part of their time, it times itself again.
const CLEAR_WIN: f64 = 0.3;
const WINS_BEFORE_RETIMING: [u32; 3] = [3, 48, 768];

/// Times a stretch of the input.
#[derive(Clone, Copy)]
struct Watch {
    started: Instant,
    bytes: usize,
}

impl Watch {
    /// Counts bytes that have just been dealt with. Once there are enough, starts again and gives
    /// the seconds that each took.
    fn lap(watch: &mut Option<Watch>, bytes: usize, enough: usize) -> Option<f64> {
        let fresh = || Watch {
            started: Instant::now(),
            bytes: 0,
        };
        let Some(running) = watch else {
            *watch = Some(fresh());
            return None;
        };
        running.bytes += bytes;
        let lap = (running.bytes >= enough).then(|| std::mem::replace(running, fresh()))?;
        Some(lap.started.elapsed().as_secs_f64() / lap.bytes as f64)
    }
}

fn work_done() -> Duration {
    // SAFETY: zeros are a valid time, and the call fills in that one structure.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[derive(Default)]
pub struct Pace {
    shrunk: bool,
    largest_block: usize,
    /// The bytes that the main thread has read for itself.
    read: usize,
    /// Nothing is shared until that many have been.
    resumes_at: usize,
    /// The bytes of a block, which are 0 until the input has proved large, and the time it takes.
    pub block: usize,
    block_work: Duration,
    failures: u32,
    /// The watches for working alone and for sharing. Only one runs at a time.
    alone: Option<Watch>,
    shared: Option<Watch>,
    /// The seconds for each byte when last working alone.
    cost_alone: Option<f64>,
    is_light: bool,
    /// The clock is not looked at until more bytes than this have been read, since that is a system call.
    looks_at: usize,
    /// How many more stretches sharing has lately lost than won.
    losses: u32,
    /// Whether the main thread has work to do for nearly every row of a shared block.
    sees_rows: bool,
    narrow_wins: u32,
    /// Whether the program has shards, and whether blocks are to be dealt to them from now on. That is
    /// not timed, since the main thread can no longer work alone.
    pub may_deal: bool,
    pub deals: bool,
}

impl Pace {
    pub fn new(sharing: Sharing, shrunk: bool) -> Pace {
        Pace {
            shrunk,
            sees_rows: matches!(sharing, Sharing::Rows { .. }),
            deals: sharing == Sharing::Parcels,
            largest_block: match sharing {
                Sharing::Rows { .. } => LARGEST_BLOCK_OF_ROWS,
                Sharing::Summaries => LARGEST_SUMMARISED_BLOCK,
                _ => LARGEST_BLOCK,
            },
            ..Pace::default()
        }
    }

    pub fn note_read(&mut self, bytes: usize) {
        self.read += bytes;
        if self.block == 0 || self.read < self.resumes_at {
            let enough = (STRETCH / 2 * self.block).max(LARGE / 4);
            self.cost_alone = Watch::lap(&mut self.alone, bytes, enough).or(self.cost_alone);
        }
    }

    /// Whether blocks should be made now. All that has been read must have been worked on.
    pub fn shares(&mut self) -> bool {
        if self.shrunk && self.read > 0 {
            self.block = SHRUNK_BLOCKS[self.read % SHRUNK_BLOCKS.len()];
        } else if self.block == 0 && self.read > self.looks_at {
            let work = work_done();
            self.is_light |= self.cost_alone.is_some_and(|cost| cost < LIGHT);
            self.looks_at = self.read + if self.is_light { 4 * LARGE } else { 0 };
            if self.read >= LARGE && !self.is_light
                || work >= LONG * if self.is_light { 3 } else { 1 }
            {
                let fitting = self.read as f64 * BLOCK_WORK.div_duration_f64(work);
                self.block = (fitting as usize).clamp(SMALLEST_BLOCK, self.largest_block);
                self.block_work = work.mul_f64(self.block as f64 / self.read as f64);
            }
        }
        self.block > 0 && self.read >= self.resumes_at
    }

    /// How long to wait for a worker. One may have met a row that never ends and is never demanded.
    pub fn longest_wait(&self) -> Duration {
        Duration::from_millis(250) + 8 * self.block_work
    }

    pub fn note_success(&mut self, bytes: usize) {
        self.failures = self.failures.saturating_sub(1);
        self.alone = None;
        if self.shrunk || self.read < self.resumes_at {
            self.shared = None;
        } else if let Some(cost) = Watch::lap(&mut self.shared, bytes, STRETCH * self.block) {
            self.judge(cost);
        }
    }

    /// Takes what a block of so many bytes came to. If its keys had only a few rows each, merging
    /// them is most of the work. Shards mend that. Without those, longer blocks do, but they leave the cache, which only
    /// several workers make up for, or keys that already come twice. Where nearly every row has a
    /// key of its own, length is no help.
    pub fn note_summary(&mut self, [bytes, rows, keys, entries]: [usize; 4], workers: usize) {
        let favours_shards = match self.shrunk {
            // Tests need both ways.
            true => workers % 2 == 1,
            false => {
                entries >= MANY_KEYS
                    && rows < AMPLE_ROWS_FOR_EACH_KEY * entries
                    && keys >= KEYS_FOR_EACH_SHARD * workers
            }
        };
        if self.may_deal && favours_shards {
            (self.deals, self.block) = (true, self.block.min(LARGEST_BLOCK));
        }
        if self.deals {
            return;
        }
        let is_wasteful = ROWS_FOR_EACH_KEY * entries > rows;
        let growth_will_serve = 2 * entries <= rows && self.block < LARGEST_GROWN_BLOCK;
        self.sees_rows = 10 * entries >= 9 * rows;
        if self.shrunk || entries < MANY_KEYS || self.sees_rows || self.read < self.resumes_at {
            return;
        } else if is_wasteful && !growth_will_serve && workers < MANY_WORKERS {
            self.losses = self.losses.max(3);
            return self.note_loss();
        }
        let each = if is_wasteful {
            ROWS_FOR_EACH_KEY
        } else {
            AMPLE_ROWS_FOR_EACH_KEY
        };
        let wanted = bytes * (each * entries).div_ceil(rows);
        let block = wanted.clamp(self.block, LARGEST_GROWN_BLOCK.max(self.block));
        self.block_work = self.block_work.mul_f64(block as f64 / self.block as f64);
        self.block = block;
    }

    fn judge(&mut self, cost: f64) {
        // Work that is done once, such as loading a file, makes the first blocks too small.
        let fitting = (BLOCK_WORK.as_secs_f64() / (MANY_WORKERS as f64 * cost)) as usize;
        self.block = self.block.max(fitting.min(self.largest_block));
        if self.deals {
            self.block = self.block.min(LARGEST_BLOCK);
        } else if self.cost_alone.is_none_or(|alone| cost < alone) {
            self.losses = self.losses.saturating_sub(1);
            if self.sees_rows
                && self
                    .cost_alone
                    .is_some_and(|alone| cost > CLEAR_WIN * alone)
            {
                self.note_narrow_win();
            }
        } else {
            self.note_loss();
        }
    }

    fn note_narrow_win(&mut self) {
        self.narrow_wins = self.narrow_wins.saturating_add(1);
        if WINS_BEFORE_RETIMING.contains(&self.narrow_wins) {
            self.resumes_at = self.read + (STRETCH / 2 + 1) * self.block;
            self.shared = None;
        }
    }

    fn note_loss(&mut self) {
        // One loss may only mean that a core was taken away for a moment.
        if let Some(earlier) = self.losses.checked_sub(1) {
            self.resumes_at = self.read + ((STRETCH * self.block) << (2 * earlier));
            self.shared = None;
        }
        self.losses = MOST_LOSSES.min(self.losses + 1);
    }

    /// Each failure in a row doubles the pause, so input that cannot be shared costs next to nothing.
    pub fn note_failure(&mut self) {
        self.failures = MOST_FAILURES.min(self.failures + 1);
        if let (Some(excess), false) = (self.failures.checked_sub(FAILURES_BORNE), self.shrunk) {
            self.resumes_at = self.read + (self.block << excess);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_of_many_keys_grow_unless_that_is_too_little_help_for_few_workers() {
        let after = |entries, workers| {
            let mut pace = Pace {
                block: 1 << 20,
                ..Pace::default()
            };
            pace.note_summary([1 << 20, 20_000, entries, entries], workers);
            pace.shares().then_some(pace.block >> 20)
        };
        assert_eq!(
            [100, 9_000, 15_000, 19_990].map(|entries| after(entries, 2)),
            [Some(1), Some(2), None, Some(1)]
        );
        assert_eq!(
            [after(100, 8), after(10_000, 8), after(19_990, 8)],
            [Some(1), Some(2), Some(1)]
        );
    }

    #[test]
    fn a_block_of_many_short_rows_grows_until_its_keys_are_worth_merging() {
        let mut pace = Pace {
            block: 1 << 20,
            ..Pace::default()
        };
        pace.note_summary([1 << 20, 160_000, 20_000, 20_000], 2);
        assert_eq!(pace.block >> 20, 3);
    }

    #[test]
    fn blocks_are_dealt_once_their_keys_are_many_and_never_pause_after_that() {
        let after = |keys, entries| {
            let mut pace = Pace {
                block: 1 << 20,
                cost_alone: Some(1.0),
                may_deal: true,
                ..Pace::default()
            };
            pace.note_summary([1 << 20, 20_000, keys, entries], 2);
            (0..3).for_each(|_| pace.judge(2.0));
            (pace.deals, pace.shares())
        };
        assert_eq!([after(9_000, 9_000), after(50, 9_000)], [(true, true); 2]);
        assert_eq!([after(100, 100), after(3, 9_000)], [(false, false); 2]);
    }

    #[test]
    fn working_alone_is_timed_again_after_narrow_wins() {
        let shares_after = |cost| {
            let mut pace = Pace {
                block: 1,
                cost_alone: Some(1.0),
                ..Pace::new(Sharing::Rows { prepared: 0 }, false)
            };
            (0..3).for_each(|_| pace.judge(cost));
            pace.shares()
        };
        assert!(shares_after(0.2) && !shares_after(0.9));
    }

    #[test]
    fn sharing_pauses_for_longer_each_time_that_it_is_slower() {
        let mut pace = Pace {
            block: 1,
            cost_alone: Some(1.0),
            ..Pace::default()
        };
        for cost in [0.6, 1.1, 0.6, 1.1] {
            pace.judge(cost);
            assert!(pace.shares());
        }
        for pause in [8, 32] {
            pace.judge(1.1);
            pace.read += pause - 1;
            assert!(!pace.shares());
            pace.read += 1;
            assert!(pace.shares());
        }
    }
}
