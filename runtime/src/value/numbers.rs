//! Numbers in one word each, for long vectors that are only added to.
//!
//! Reals are finite, so the words of infinities and NaNs are free to hold integers of up to 52 bits.

use super::Value;

const INTEGER: u64 = 0x7ff << 52;
const SPARE_BITS: u32 = 12;

#[derive(Clone, Copy, PartialEq)]
pub struct Number(u64);

impl Number {
    #[inline(always)]
    pub(super) fn of(value: &Value) -> Option<Number> {
        let (is_real, bits) = value.as_small_number()?;
        let short = Number(INTEGER | bits << SPARE_BITS >> SPARE_BITS);
        match is_real {
            true => Some(Number(bits)),
            false => (short.integer() == bits as i64).then_some(short),
        }
    }

    #[inline(always)]
    fn integer(self) -> i64 {
        (self.0 << SPARE_BITS) as i64 >> SPARE_BITS
    }

    #[inline(always)]
    pub fn value(self) -> Value {
        match self.0 & INTEGER == INTEGER {
            true => Value::int(self.integer()),
            false => Value::number(true, self.0),
        }
    }
}

/// The first two numbers of a list, or one number alone, as reals that are in the order of `compare`.
/// NaN stands for anything else, so that no comparison with it holds.
#[derive(Clone, Copy)]
pub struct Rank([f64; 2]);

impl Rank {
    pub(super) const UNKNOWN: Rank = Rank([f64::NAN; 2]);

    #[inline(always)]
    pub fn of(value: &Value) -> Rank {
        let real = |value: &Value| match value.as_int() {
            Some(n) if n.unsigned_abs() <= 1 << 53 => n as f64,
            _ => value.as_real().unwrap_or(f64::NAN),
        };
        match value.as_cons() {
            Some((head, tail)) => {
                let second = tail.as_cons().map_or(f64::NAN, |rest| real(rest.0));
                Rank([real(head), second])
            }
            // Numbers come before lists.
            None if value.is_number() => Rank([f64::NEG_INFINITY, real(value)]),
            None => Rank::UNKNOWN,
        }
    }

    #[inline(always)]
    pub(super) fn is_known(self) -> bool {
        !self.0[0].is_nan()
    }

    /// Whether the value with this rank is sure to be less than one with the other.
    #[inline(always)]
    pub fn is_below(self, Rank(other): Rank) -> bool {
        self.0[0] < other[0] || self.0[0] == other[0] && self.0[1] < other[1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers() -> Vec<Value> {
        let edges = [0, 1 << 51, -(1 << 51), 1 << 53, i64::MAX - 1, i64::MIN + 1];
        let integers = edges.into_iter().flat_map(|n| [n - 1, n, n + 1]);
        let reals = [0.0, -0.0, 1.0, 2f64.powi(53), f64::MAX, f64::MIN, 5e-324];
        (integers.map(Value::int).chain(reals.map(Value::real))).collect()
    }

    #[test]
    fn a_number_comes_back_as_it_was_unless_it_is_too_wide() {
        for number in numbers() {
            let fits = (number.as_int()).is_none_or(|n| (-(1 << 51)..1 << 51).contains(&n));
            let back = Number::of(&number).and_then(|own| own.value().immediate());
            assert_eq!(back, number.immediate().filter(|_| fits), "{number:?}");
        }
    }

    #[test]
    fn ranks_never_contradict_the_order() {
        let mut atoms = numbers();
        atoms.extend([Value::string(b"a"), Value::null(), Value::NIL]);
        let mut all = atoms.clone();
        for first in &atoms {
            all.push(Value::list([first.clone()]));
            let pair = |second: &Value| Value::list([first.clone(), second.clone()]);
            all.extend(atoms.iter().map(pair));
        }
        let mut decided = 0;
        for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
            if Rank::of(a).is_below(Rank::of(b)) {
                assert!(a.compare(b).is_lt(), "{a:?} {b:?}");
                decided += 1;
            }
        }
        assert!(decided > all.len() * all.len() / 8);
    }
}
