//! Decides whether blocks are split, by timing some that are against some that are not.

use std::time::Instant;

/// How many blocks are timed together.
const STRETCH: u32 = 6;
/// A row of fewer seconds than this cannot repay the handing over.
const LIGHT: f64 = 30e-9;
/// Splitting must take less than this share of the time, since it takes more of the processor.
const WORTHWHILE: f64 = 0.9;
const MOST_LOSSES: u32 = 10;

#[derive(Default)]
pub struct Trials {
    splits: bool,
    /// When the stretch began, and at which row.
    began: Option<(Instant, i64)>,
    blocks: u32,
    /// The seconds for each row in the last stretch that was not split.
    alone: f64,
    losses: u32,
    /// How many more stretches must pass before the next trial.
    pause: u32,
}

impl Trials {
    /// Whether to split the block whose first row is at `time`.
    pub fn splits(&mut self, time: i64) -> bool {
        let (started, first) = *self.began.get_or_insert_with(|| (Instant::now(), time));
        if self.blocks == STRETCH {
            self.judge(started.elapsed().as_secs_f64() / (time - first) as f64);
            (self.began, self.blocks) = (Some((Instant::now(), time)), 0);
        }
        self.blocks += 1;
        self.splits
    }

    fn judge(&mut self, cost: f64) {
        if !self.splits {
            self.alone = cost;
            self.splits = self.pause == 0 && cost > LIGHT;
            self.pause = self.pause.saturating_sub(1);
        } else if cost < WORTHWHILE * self.alone {
            self.losses = self.losses.saturating_sub(1);
        } else {
            self.note_loss();
        }
    }

    /// Each loss in a row doubles the pause.
    pub fn note_loss(&mut self) {
        *self = Trials {
            pause: (1 << self.losses) - 1,
            losses: MOST_LOSSES.min(self.losses + 1),
            ..Trials::default()
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each stretch is split, if a row takes so many nanoseconds alone and when split.
    fn stretches(alone: f64, split: f64) -> String {
        let mut trials = Trials::default();
        let stretch = |_| {
            trials.judge(1e-9 * if trials.splits { split } else { alone });
            if trials.splits { 's' } else { '-' }
        };
        (0..12).map(stretch).collect()
    }

    #[test]
    fn splitting_goes_on_only_while_it_is_faster() {
        assert_eq!(stretches(100.0, 60.0), "ssssssssssss");
        assert_eq!(stretches(100.0, 99.0), "s-s--s----s-");
        assert_eq!(stretches(20.0, 10.0), "------------");
    }
}
