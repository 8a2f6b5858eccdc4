//! Decides whether a routine's optimistic step is worth entering.
//!
//! That step hands each unusual row to the general step, which is many times slower. So it runs
//! only while it keeps going for many rows at a time, and is otherwise tried again much later.

/// When an optimistic step pays, in rows of input.
#[derive(Clone, Copy)]
pub struct Terms {
    /// How many rows make up for one escape.
    pub escape: u64,
    /// How far the step may fall behind.
    pub most_debt: u64,
    /// The most entries that it then sits out. There is about one for each batch of input.
    pub longest_pause: u64,
}

impl Terms {
    pub const USUAL: Terms = Terms {
        escape: 128,
        most_debt: 2048,
        longest_pause: 256,
    };
    /// For tests, so that the steps take turns on a few rows.
    pub const SHRUNK: Terms = Terms {
        escape: 2,
        most_debt: 4,
        longest_pause: 2,
    };
}

/// It lies in the program's memory, and so starts as zeros.
#[derive(Default)]
#[repr(C)]
pub struct Trial {
    /// The time of the input at the last offer.
    time: i64,
    debt: u64,
    refusals_left: u64,
    /// It doubles with each failure, and halves whenever the debt has been paid.
    pause: u64,
}

impl Trial {
    /// Whether the step takes an entry that is offered at this time of the input.
    pub fn admits(&mut self, time: i64, terms: Terms) -> bool {
        let rows = time.abs_diff(std::mem::replace(&mut self.time, time));
        if self.refusals_left > 0 {
            self.refusals_left -= 1;
            return self.refusals_left == 0;
        } else if rows >= self.debt {
            self.pause /= 2;
        }
        self.debt = self.debt.saturating_sub(rows) + terms.escape;
        if self.debt > terms.most_debt {
            self.pause = (2 * self.pause).clamp(1, terms.longest_pause);
            (self.debt, self.refusals_left) = (terms.most_debt / 2, self.pause);
        }
        self.refusals_left == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BATCH: i64 = 1024;

    /// The share of rows that the optimistic step takes, and its escapes for each row, if it
    /// escapes after so many rows at each time.
    fn run(stretch: impl Fn(i64) -> i64) -> (f64, f64) {
        let (mut trial, mut time, mut taken, mut escapes) = (Trial::default(), 0, 0, 0);
        while time < 10_000_000 {
            let is_admitted = trial.admits(time, Terms::USUAL);
            let rows = if is_admitted { stretch(time) } else { BATCH };
            taken += rows * i64::from(is_admitted);
            escapes += i64::from(is_admitted);
            time += rows;
        }
        (taken as f64 / time as f64, escapes as f64 / time as f64)
    }

    #[test]
    fn rare_escapes_are_borne() {
        assert_eq!(run(|_| 200).0, 1.0);
    }

    #[test]
    fn frequent_escapes_cost_next_to_nothing() {
        for stretch in [1, 10, 60] {
            assert!(run(|_| stretch).1 < 0.0005);
        }
    }

    #[test]
    fn the_step_comes_back_once_the_rows_are_usual() {
        assert!(run(|time| if time < 1_000_000 { 1 } else { BATCH }).0 > 0.87);
    }
}
