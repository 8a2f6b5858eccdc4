//! The bar that `--progress` shows on standard error.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::stop;

const PERIOD: Duration = Duration::from_millis(200);
const BAR: usize = 24;

pub struct Progress {
    /// The bytes of all the input, if that is known.
    total: Option<u64>,
    done: Cell<u64>,
    started: Instant,
    shown: Cell<Duration>,
}

fn size(bytes: u64) -> String {
    let unit = (bytes.max(1).ilog10() as usize / 3).min(4);
    let tenths = u128::from(bytes) * 10 / 1000u128.pow(unit as u32);
    match unit {
        0 => format!("{bytes} B"),
        _ => format!(
            "{}.{} {}B",
            tenths / 10,
            tenths % 10,
            ["", "k", "M", "G", "T"][unit]
        ),
    }
}

fn clock(seconds: u64) -> String {
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

fn line(done: u64, total: Option<u64>, spent: Duration) -> String {
    let rate = (done as f64 / spent.as_secs_f64().max(1e-6)) as u64;
    let Some(total) = total
        .map(|total| total.max(done))
        .filter(|&total| total > 0)
    else {
        return format!(
            "{}, {}/s, {}",
            size(done),
            size(rate),
            clock(spent.as_secs())
        );
    };
    let share = |whole: usize| (u128::from(done) * whole as u128 / u128::from(total)) as usize;
    format!(
        "[{:-<BAR$}] {:3}% {} of {}, {}/s, {} left",
        "#".repeat(share(BAR)),
        share(100),
        size(done),
        size(total),
        size(rate),
        clock((total - done).div_ceil(rate.max(1)))
    )
}

impl Progress {
    pub fn new(total: Option<u64>) -> Progress {
        Progress {
            total,
            done: 0.into(),
            started: Instant::now(),
            shown: Duration::ZERO.into(),
        }
    }

    pub fn advance(&self, bytes: u64) {
        self.done.update(|done| done + bytes);
        let spent = self.started.elapsed();
        if spent >= self.shown.get() + PERIOD {
            self.shown.set(spent);
            stop::show_status(&line(self.done.get(), self.total, spent));
        }
    }

    /// Leaves the last figures on a line of their own.
    pub fn finish(&self) {
        stop::tell(line(self.done.get(), self.total, self.started.elapsed()) + "\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_size_gives_a_bar_and_the_time_left() {
        let shown = line(25_000_000, Some(100_000_000), Duration::from_secs(50));
        assert_eq!(
            shown,
            "[######------------------]  25% 25.0 MB of 100.0 MB, 500.0 kB/s, 2:30 left"
        );
    }

    #[test]
    fn an_unknown_size_gives_the_time_so_far() {
        assert_eq!(
            line(7200, None, Duration::from_secs(3600)),
            "7.2 kB, 2 B/s, 1:00:00"
        );
    }
}
