//! Ranges of small integers, which say what checks arithmetic can do without.

use pellucid_runtime::ops::{LAST_TIME, Op};

use super::ir::Relation;

/// The bound of a counter. A value starts within half of it and each addition moves it by at most
/// [`SMALL_STEP`], so it would take years to get there, and such additions need no check.
pub const COUNTER: i64 = 1 << 62;
const SMALL_STEP: i64 = 256;
/// A computed bound beyond this is given up, so that it is not mistaken for a counter's.
const LARGEST_BOUND: i128 = LAST_TIME as i128;

/// The least and the greatest value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range(pub i64, pub i64);

fn is_exact(bound: i64) -> bool {
    i128::from(bound).abs() <= LARGEST_BOUND
}

/// A bound of a counter, which is the counters' own once it is too large to follow.
fn counter_bound(bound: i128) -> i64 {
    match bound.abs() > LARGEST_BOUND {
        true => COUNTER * bound.signum() as i64,
        false => bound as i64,
    }
}

impl Range {
    pub const ANY: Range = Range(i64::MIN, i64::MAX);
    pub const NATURAL: Range = Range(0, COUNTER);
    /// A time, which may be a little before the start.
    pub const TIME: Range = Range(-COUNTER, COUNTER);

    pub fn of(n: i64) -> Range {
        Range::spanning(&[n.into()]).0
    }

    pub fn is_within(self, other: Range) -> bool {
        self.0 >= other.0 && self.1 <= other.1
    }

    pub fn constant(self) -> Option<i64> {
        (self.0 == self.1).then_some(self.0)
    }

    pub fn join(self, other: Range) -> Range {
        Range(self.0.min(other.0), self.1.max(other.1))
    }

    /// This range, with each end that has moved since `old` taken to the next of a few landmarks.
    pub fn widened(self, old: Range) -> Range {
        let lower = [0, -COUNTER, i64::MIN]
            .into_iter()
            .find(|&bound| bound <= self.0 && self.0 < old.0);
        let upper = [COUNTER, i64::MAX]
            .into_iter()
            .find(|&bound| bound >= self.1 && self.1 > old.1);
        Range(lower.unwrap_or(self.0), upper.unwrap_or(self.1))
    }

    /// The narrowest range between landmarks that holds this one.
    pub fn loosened(self) -> Range {
        self.join(Range(0, 1)).widened(Range(1, 0))
    }

    /// What a value from outside must be within, so that a counter has years to run.
    pub fn with_headroom(self) -> Range {
        let halved = |bound: i64| match bound.unsigned_abs() == COUNTER as u64 {
            true => bound / 2,
            false => bound,
        };
        Range(halved(self.0), halved(self.1))
    }

    /// The range of a time or an address that is moved.
    pub fn offset(self, by: i64) -> Range {
        let moved = |bound: i64| counter_bound(i128::from(bound) + i128::from(by));
        Range(moved(self.0).min(LAST_TIME), moved(self.1).max(-LAST_TIME))
    }

    fn spanning(ends: &[i128]) -> (Range, bool) {
        let low = ends.iter().copied().min().unwrap_or(0);
        let high = ends.iter().copied().max().unwrap_or(0);
        let range = Range(
            match low < -LARGEST_BOUND {
                true => i64::MIN,
                false => low.min(LARGEST_BOUND) as i64,
            },
            match high > LARGEST_BOUND {
                true => i64::MAX,
                false => high.max(-LARGEST_BOUND) as i64,
            },
        );
        (range, low < i64::MIN.into() || high > i64::MAX.into())
    }

    /// The range of an operator's result, and whether it may overflow.
    pub fn after(op: Op, a: Range, b: Range) -> (Range, bool) {
        let [a0, a1, b0, b1] = [a.0, a.1, b.0, b.1].map(i128::from);
        let counts = |n: Range, step: Range| {
            n.is_within(Range::TIME) && step.is_within(Range(-SMALL_STEP, SMALL_STEP))
        };
        let (a_most, b_most) = (a1.max(-a0), b1.max(-b0));
        match op {
            Op::Subtract if counts(a, b) => Range::after(Op::Add, a, Range(-b.1, -b.0)),
            Op::Add if counts(a, b) || counts(b, a) => {
                let low = counter_bound(a0 + b0).min(LAST_TIME);
                (Range(low, counter_bound(a1 + b1).max(-LAST_TIME)), false)
            }
            Op::Add => Range::spanning(&[a0 + b0, a1 + b1]),
            Op::Subtract => Range::spanning(&[a0 - b1, a1 - b0]),
            Op::Multiply => Range::spanning(&[a0 * b0, a0 * b1, a1 * b0, a1 * b1]),
            Op::Div if b0 > 0 => Range::spanning(&[a0 / b0, a1 / b0, a0 / b1, a1 / b1]),
            Op::Div if a0 >= 0 && b0 >= 0 => Range::spanning(&[0, a1]),
            Op::Div => Range::spanning(&[-a_most, a_most]),
            Op::Mod => Range::spanning(&[a0.max(1 - b_most).min(0), a1.min(b_most - 1).max(0)]),
            Op::Abs => Range::spanning(&[0, a_most]),
            _ => (Range::ANY, true),
        }
    }

    /// Whether the relation holds between all the values of two ranges, or between none.
    pub fn decides(self, relation: Relation, other: Range) -> Option<bool> {
        let (always, never) = match relation {
            Relation::Less => (self.1 < other.0, self.0 >= other.1),
            Relation::Equal => (
                self == other && self.constant().is_some(),
                self.1 < other.0 || self.0 > other.1,
            ),
            Relation::Greater => return other.decides(Relation::Less, self),
            Relation::Below => return None,
            _ => return Some(!self.decides(relation.negated()?, other)?),
        };
        (always || never).then_some(always)
    }

    /// The part of this range that can stand in the relation to a value of the other.
    pub fn satisfying(self, relation: Relation, other: Range) -> Range {
        // A bound that is not exact is a landmark, and must stay one.
        let moved = |bound: i64, by: i64| match is_exact(bound) && is_exact(bound + by) {
            true => bound + by,
            false => bound,
        };
        let allowed = match (relation, other.constant()) {
            (Relation::Less, _) => Range(i64::MIN, moved(other.1, -1)),
            (Relation::AtMost, _) => Range(i64::MIN, other.1),
            (Relation::Greater, _) => Range(moved(other.0, 1), i64::MAX),
            (Relation::AtLeast, _) => Range(other.0, i64::MAX),
            (Relation::Equal, _) => other,
            (Relation::Unequal, Some(n)) if n == self.0 => Range(moved(n, 1), i64::MAX),
            (Relation::Unequal, Some(n)) if n == self.1 => Range(i64::MIN, moved(n, -1)),
            _ => Range::ANY,
        };
        let narrowed = Range(self.0.max(allowed.0), self.1.min(allowed.1));
        if narrowed.0 <= narrowed.1 {
            narrowed
        } else {
            self
        }
    }
}

impl Relation {
    /// The relation that holds between two integers just when this does not.
    pub fn negated(self) -> Option<Relation> {
        Some(match self {
            Relation::Less => Relation::AtLeast,
            Relation::AtMost => Relation::Greater,
            Relation::Greater => Relation::AtMost,
            Relation::AtLeast => Relation::Less,
            Relation::Equal => Relation::Unequal,
            Relation::Unequal => Relation::Equal,
            Relation::Below => return None,
        })
    }

    /// The same relation, seen from its second operand.
    pub fn swapped(self) -> Option<Relation> {
        Some(match self {
            Relation::Less => Relation::Greater,
            Relation::AtMost => Relation::AtLeast,
            Relation::Greater => Relation::Less,
            Relation::AtLeast => Relation::AtMost,
            Relation::Equal | Relation::Unequal => self,
            Relation::Below => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_needs_no_check_but_a_sum_does() {
        let counted = Range::after(Op::Add, Range::NATURAL, Range(1, 1));
        assert_eq!(counted, (Range(1, COUNTER), false));
        assert!(Range::after(Op::Add, Range::NATURAL, Range::NATURAL).1);
    }

    #[test]
    fn results_and_tests_agree_with_every_small_value() {
        let ranges = || (-3..=3).flat_map(|low| (low..=3).map(move |high| Range(low, high)));
        for (a, b) in ranges().flat_map(|a| ranges().map(move |b| (a, b))) {
            for (x, y) in (a.0..=a.1).flat_map(|x| (b.0..=b.1).map(move |y| (x, y))) {
                let results = [
                    (Op::Add, Some(x + y)),
                    (Op::Subtract, Some(x - y)),
                    (Op::Multiply, Some(x * y)),
                    (Op::Div, x.checked_div(y)),
                    (Op::Mod, x.checked_rem(y)),
                ];
                for (op, result) in results {
                    let range = Range::after(op, a, b).0;
                    assert!(result.is_none_or(|n| Range::of(n).is_within(range)));
                }
                let truths = [
                    (Relation::Less, x < y),
                    (Relation::AtMost, x <= y),
                    (Relation::Greater, x > y),
                    (Relation::AtLeast, x >= y),
                    (Relation::Equal, x == y),
                    (Relation::Unequal, x != y),
                ];
                for (relation, truth) in truths {
                    assert_ne!(a.decides(relation, b), Some(!truth));
                    assert!(!truth || Range::of(x).is_within(a.satisfying(relation, b)));
                }
            }
        }
    }
}
