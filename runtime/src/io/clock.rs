//! The time of `$now`, and the timer of `--tick`.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant, SystemTime};

use super::wait::{self, Event};
use crate::stop::{cause, fatal};

/// The seconds since 1970, which never fall even if the system's clock is set back.
#[derive(Default)]
pub struct Now(f64);

impl Now {
    pub fn read(&mut self) -> f64 {
        let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.0 = self.0.max(since.as_micros() as f64 / 1e6);
        self.0
    }
}

/// It is a descriptor, so that a wait for a subprocess can include it.
pub struct Timer {
    descriptor: OwnedFd,
    period: Duration,
    started: Instant,
}

impl Timer {
    pub fn new(period: Duration) -> Timer {
        // SAFETY: the call takes no pointers.
        let descriptor = unsafe { libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC) };
        if descriptor < 0 {
            let problem = cause(&std::io::Error::last_os_error());
            fatal(format_args!("cannot make a timer for --tick: {problem}"));
        }
        Timer {
            // SAFETY: the descriptor has just been made, and nothing else has it.
            descriptor: unsafe { OwnedFd::from_raw_fd(descriptor) },
            period,
            started: Instant::now(),
        }
    }

    pub fn restart(&mut self) {
        self.started = Instant::now();
    }

    pub fn is_due(&self) -> bool {
        self.started.elapsed() >= self.period
    }

    /// What happens once it is due.
    pub fn event(&self) -> Event {
        // No time at all would stop the timer.
        let left = self.period.saturating_sub(self.started.elapsed()) + Duration::from_nanos(1);
        // SAFETY: zeros are a valid time, and the call only reads that one structure.
        unsafe {
            let mut time: libc::itimerspec = std::mem::zeroed();
            time.it_value.tv_sec = left.as_secs() as _;
            time.it_value.tv_nsec = left.subsec_nanos().into();
            libc::timerfd_settime(self.descriptor.as_raw_fd(), 0, &time, std::ptr::null_mut());
        }
        wait::readable(self.descriptor.as_raw_fd())
    }
}
