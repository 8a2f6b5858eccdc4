//! The mean and the percentiles of a vector of numbers.

use super::Outcome;
use super::arithmetic::{self, approximate};
use super::vectors::vector;
use crate::value::{Fault, RunningSum, Value};

/// No vector of reals below this has a sum that is not finite.
const ENORMOUS: f64 = 1e290;

/// Adds a real to parts that do not overlap, with no rounding (Shewchuk 1997).
#[inline]
fn add_exactly(parts: &mut Vec<f64>, mut real: f64) {
    let mut kept = 0;
    for at in 0..parts.len() {
        let sum = real + parts[at];
        let taken = sum - real;
        let lost = (real - (sum - taken)) + (parts[at] - taken);
        parts[kept] = lost;
        kept += usize::from(lost != 0.0);
        real = sum;
    }
    parts.truncate(kept);
    parts.push(real);
}

/// The real nearest to the sum of the parts, which depends on nothing but that sum.
fn rounded(parts: &[f64]) -> f64 {
    let mut rest = parts.iter().rev().copied();
    let mut sum = 0.0;
    while let Some(part) = rest.next() {
        let next = sum + part;
        let lost = part - (next - sum);
        sum = next;
        if lost != 0.0 {
            // What looks like a tie is broken by the smaller parts.
            let leans = rest
                .next()
                .is_some_and(|small| (small < 0.0) == (lost < 0.0));
            let other = sum + 2.0 * lost;
            return if leans && other - sum == 2.0 * lost {
                other
            } else {
                sum
            };
        }
    }
    sum
}

/// Adds an item to the sum, or with a `sign` of -1 takes it out.
#[inline]
fn enter(sum: &mut RunningSum, item: &Value, sign: f64) {
    match approximate(item) {
        Ok(real) if real.abs() < ENORMOUS => {
            add_exactly(&mut sum.parts, sign * real);
            if let Some(n) = item.as_int().filter(|n| n.unsigned_abs() > 1 << 53) {
                add_exactly(&mut sum.parts, sign * (i128::from(n) - real as i128) as f64);
            }
        }
        _ => sum.enormous += sign as isize,
    }
}

/// Takes constant time for a window that has moved on by a step since it was last asked.
pub fn mean(value: &Value) -> Outcome {
    let window = vector(value)?;
    let (range, (items, mut sum)) = (window.range(), window.running_sum());
    if range.is_empty() {
        return Err(Fault::new("the count must be 1 or more"));
    } else if !sum.stretch.contains(&range.start) || sum.stretch.end > range.end {
        sum.parts.clear();
        (sum.stretch, sum.enormous) = (range.start..range.start, 0);
    }
    let old = std::mem::replace(&mut sum.stretch, range.clone());
    for item in &items[old.start..range.start] {
        enter(&mut sum, item, -1.0);
    }
    for item in &items[old.end..range.end] {
        enter(&mut sum, item, 1.0);
    }
    let count = Value::int(range.len() as i64);
    if sum.enormous == 0 {
        return Ok(Value::real(rounded(&sum.parts) / range.len() as f64));
    }
    items[range].iter().try_fold(Value::int(0), |mean, item| {
        arithmetic::add(&mean, &arithmetic::divide(item, &count)?)
    })
}

/// The item that sorting would put after `skipped` others, and the next if there is one. Numbers of
/// one kind are selected as plain words, in half the room.
fn neighbours(
    items: impl ExactSizeIterator<Item = Value> + Clone,
    skipped: usize,
) -> (Value, Option<Value>) {
    let is_real = (items.clone().next()).is_some_and(|first| first.as_real().is_some());
    // This is its own inverse, and gives the bits of reals their order.
    let ordered = |bits: u64| match is_real {
        true => bits ^ (((bits as i64 >> 63) as u64) >> 1),
        false => bits,
    };
    let key = |item: Value| {
        let (_, bits) = item.as_small_number().filter(|own| own.0 == is_real)?;
        Some(ordered(bits) as i64)
    };
    let mut keys = Vec::with_capacity(items.len());
    keys.extend(items.clone().map_while(key));
    if keys.len() == items.len() {
        let number = |&key: &i64| Value::number(is_real, ordered(key as u64));
        let (_, low, above) = keys.select_nth_unstable(skipped);
        return (number(low), above.iter().min().map(number));
    }
    drop(keys);
    let mut items = Vec::from_iter(items);
    let (_, low, above) = items.select_nth_unstable_by(skipped, Value::compare);
    (
        low.clone(),
        above.iter().min_by(|a, b| a.compare(b)).cloned(),
    )
}

/// Interpolates between the two neighbours of a rank, as R's type 7 and NumPy do.
pub fn percentile(value: &Value, percent: &Value) -> Outcome {
    let wrong = || Fault::about("the percentile must be from 0 to 100", percent);
    let percent = approximate(percent).ok();
    let percent = (percent.filter(|p| (0.0..=100.0).contains(p))).ok_or_else(wrong)?;
    let all = vector(value)?;
    let last = (all.size().checked_sub(1)).ok_or_else(|| Fault::new("there are no values"))?;
    let rank = last as f64 * percent / 100.0;
    let skipped = last.min(rank as usize);
    let (low, high) = match all.numbers() {
        Some(numbers) => neighbours(numbers.iter().map(|number| number.value()), skipped),
        None => neighbours(all.items().iter().cloned(), skipped),
    };
    let Some(high) = high.filter(|_| rank.fract() > 0.0) else {
        return Ok(low);
    };
    let (low, high, share) = (approximate(&low)?, approximate(&high)?, rank.fract());
    arithmetic::finite(match high - low {
        gap if !gap.is_finite() => low * (1.0 - share) + high * share,
        gap if share < 0.5 => low + gap * share,
        gap => high - gap * (1.0 - share),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(reals: &[f64]) -> f64 {
        let mut parts = Vec::new();
        reals.iter().for_each(|&real| add_exactly(&mut parts, real));
        rounded(&parts)
    }

    #[test]
    fn a_huge_value_that_has_left_leaves_no_trace() {
        assert_eq!(sum(&[1e17, 1.0, 1e-30, -1e17, -1.0]), 1e-30);
        assert_eq!(sum(&[0.1; 10]), 1.0);
    }

    #[test]
    fn neighbours_are_those_of_a_sort() {
        let mixed = |n: i64| [Value::int(n), Value::real(n as f64 / 3.0)][n as usize & 1].clone();
        let kinds: [fn(i64) -> Value; 3] = [Value::int, |n| Value::real(n as f64 / 3.0), mixed];
        for number in kinds {
            let items = Vec::from_iter((0..40).map(|n| number(n * 17 % 31 - 15)));
            let mut sorted = items.clone();
            sorted.sort_by(Value::compare);
            for skipped in 0..items.len() {
                let (low, high) = neighbours(items.iter().cloned(), skipped);
                let found = Value::list(Vec::from_iter([low].into_iter().chain(high)));
                let wanted = Vec::from_iter(sorted[skipped..].iter().take(2).cloned());
                assert!(found.equals(&Value::list(wanted)));
            }
        }
    }

    #[test]
    fn a_tie_is_broken_by_the_smallest_part() {
        assert_eq!(sum(&[1e16, 1.0, 1e-16]), 10_000_000_000_000_002.0);
        assert_eq!(sum(&[1e16, 1.0, -1e-16]), 1e16);
    }
}
