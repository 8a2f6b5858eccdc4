//! Decides from the main thread's own first work when to share, and in what blocks.

use std::time::Duration;

/// The input has proved large after this many bytes, or after this much work.
const LARGE: usize = 1 << 20;
const LONG: Duration = Duration::from_millis(10);
/// A block is about this much work, so that handing it over costs little and none is waited for long.
const BLOCK_WORK: Duration = Duration::from_millis(2);
const BLOCK_SIZES: [usize; 2] = [1 << 10, 1 << 18];
/// For tests, blocks take turns at these sizes.
const SHRUNK_BLOCKS: [usize; 3] = [20, 90, 300];
/// Sharing pauses when about this many more blocks have been given up than have been used.
const FAILURES_BORNE: u32 = 4;
const MOST_FAILURES: u32 = 12;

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
    /// The bytes that the main thread has read for itself.
    read: usize,
    /// Nothing is shared until that many have been.
    resumes_at: usize,
    /// The bytes of a block, which are 0 until the input has proved large, and the time it takes.
    pub block: usize,
    block_work: Duration,
    failures: u32,
}

impl Pace {
    pub fn new(shrunk: bool) -> Pace {
        Pace {
            shrunk,
            ..Pace::default()
        }
    }

    pub fn note_read(&mut self, bytes: usize) {
        self.read += bytes;
    }

    /// Whether blocks should be made now. All that has been read must have been worked on.
    pub fn shares(&mut self) -> bool {
        if self.shrunk && self.read > 0 {
            self.block = SHRUNK_BLOCKS[self.read % SHRUNK_BLOCKS.len()];
        } else if self.block == 0 && self.read > 0 {
            let work = work_done();
            if self.read >= LARGE || work >= LONG {
                let fitting = self.read as f64 * BLOCK_WORK.div_duration_f64(work);
                self.block = (fitting as usize).clamp(BLOCK_SIZES[0], BLOCK_SIZES[1]);
                self.block_work = work.mul_f64(self.block as f64 / self.read as f64);
            }
        }
        self.block > 0 && self.read >= self.resumes_at
    }

    /// How long to wait for a worker. One may have met a row that never ends and is never demanded.
    pub fn longest_wait(&self) -> Duration {
        Duration::from_millis(250) + 8 * self.block_work
    }

    pub fn note_success(&mut self) {
        self.failures = self.failures.saturating_sub(1);
    }

    /// Each failure in a row doubles the pause, so input that cannot be shared costs next to nothing.
    pub fn note_failure(&mut self) {
        self.failures = MOST_FAILURES.min(self.failures + 1);
        if let (Some(excess), false) = (self.failures.checked_sub(FAILURES_BORNE), self.shrunk) {
            self.resumes_at = self.read + (self.block << excess);
        }
    }
}
