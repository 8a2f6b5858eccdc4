//! Operators on runs of unboxed numbers and booleans, as loops that become vector code.

use std::borrow::Cow;
use std::mem::MaybeUninit;

use crate::ops::Op;
use crate::simd;
use crate::value::{Dense, Piece};

/// An integer below this size is the same as a real.
const EXACT: u64 = 1 << 53;

enum Array<'a, T: Clone> {
    Each(Cow<'a, [T]>),
    Same(T),
}

type Pair<'a, T> = (Array<'a, T>, Array<'a, T>);
/// A run, and how many slices are to be added to it.
type Room<'a, T> = (&'a mut Vec<T>, usize);

impl<T: Copy> Array<'_, T> {
    fn expanded(&self, count: usize) -> Cow<'_, [T]> {
        match self {
            Array::Each(all) => Cow::Borrowed(all),
            Array::Same(one) => vec![*one; count].into(),
        }
    }
}

fn ints<'a>(piece: &Piece<'a>, count: usize) -> Option<Array<'a, i64>> {
    match piece {
        Piece::Ints(all) => Some(Array::Each(all[..count].into())),
        Piece::Repeated(value) => value.as_int().map(Array::Same),
        _ => None,
    }
}

fn truths<'a>(piece: &Piece<'a>, count: usize) -> Option<Array<'a, bool>> {
    match piece {
        Piece::Truths(all) => Some(Array::Each(all[..count].into())),
        Piece::Repeated(value) => value.as_bool().map(Array::Same),
        _ => None,
    }
}

fn reals<'a>(piece: &Piece<'a>, count: usize) -> Option<Array<'a, f64>> {
    match piece {
        Piece::Reals(all) => Some(Array::Each(all[..count].into())),
        Piece::Repeated(value) => value.as_real().map(Array::Same),
        _ => None,
    }
}

/// Reals, or integers that are the same as reals.
fn numbers<'a>(piece: &Piece<'a>, count: usize) -> Option<Array<'a, f64>> {
    let exact = |&n: &i64| (n.unsigned_abs() < EXACT).then_some(n as f64);
    match ints(piece, count) {
        Some(Array::Same(n)) => exact(&n).map(Array::Same),
        Some(Array::Each(all)) => all
            .iter()
            .map(exact)
            .collect::<Option<_>>()
            .map(Array::Each),
        None => reals(piece, count),
    }
}

/// Appends what `work` gives for each of `count` pairs, and says whether it found no flaw in any.
/// A flaw is a word that is not 0, since that vectorises far better than a boolean.
#[inline(always)]
fn fill<T: Copy, U>((run, count): Room<U>, pair: Pair<T>, work: impl Fn(T, T) -> (U, u64)) -> bool {
    let (out, mut flaws) = (&mut run.spare_capacity_mut()[..count], 0);
    let mut put = |out: &mut MaybeUninit<U>, (value, flaw)| {
        out.write(value);
        flaws |= flaw;
    };
    match pair {
        (Array::Each(all), Array::Same(b)) => {
            for (out, &a) in out.iter_mut().zip(&all[..count]) {
                put(out, work(a, b));
            }
        }
        (Array::Same(a), Array::Each(all)) => {
            for (out, &b) in out.iter_mut().zip(&all[..count]) {
                put(out, work(a, b));
            }
        }
        (first, second) => {
            let (first, second) = (first.expanded(count), second.expanded(count));
            let (first, second) = (&first[..count], &second[..count]);
            for at in 0..count {
                put(&mut out[at], work(first[at], second[at]));
            }
        }
    }
    // SAFETY: each of the loops writes all `count` places.
    unsafe { run.set_len(run.len() + count) };
    flaws == 0
}

#[inline(always)]
fn compare<T: Copy + PartialOrd>(
    op: Op,
    pair: Pair<T>,
    count: usize,
    result: &mut Dense,
) -> Option<bool> {
    // Whether the result is true where the first is less, where they are equal, and elsewhere.
    let [less, equal, greater] = match op {
        Op::Equal => [false, true, false],
        Op::Unequal => [true, false, true],
        Op::Less => [true, false, false],
        Op::AtMost => [true, true, false],
        Op::Greater => [false, false, true],
        Op::AtLeast => [false, true, true],
        _ => return None,
    };
    Some(fill((result.truths(count), count), pair, |a, b| {
        ((a < b) & less | (a == b) & equal | (a > b) & greater, 0)
    }))
}

/// A power of two has an exact reciprocal, and multiplying by that is quicker than dividing.
fn exact_reciprocal(divisor: &Array<f64>) -> Option<f64> {
    const FRACTION: u64 = (1 << 52) - 1;
    let &Array::Same(divisor) = divisor else {
        return None;
    };
    (divisor.is_normal() && divisor.to_bits() & FRACTION == 0).then(|| divisor.recip())
}

#[inline(always)]
fn on_reals(op: Op, pair: Pair<f64>, count: usize, result: &mut Dense) -> Option<bool> {
    // Only the exponent of a real that is not finite carries into the sign.
    let checked = |x: f64| (x, (x.abs().to_bits() + (1 << 52)) >> 63);
    let (op, pair) = match exact_reciprocal(&pair.1).filter(|_| op == Op::Divide) {
        Some(factor) => (Op::Multiply, (pair.0, Array::Same(factor))),
        None => (op, pair),
    };
    Some(match op {
        Op::Add => fill((result.reals(count), count), pair, |a, b| checked(a + b)),
        Op::Subtract => fill((result.reals(count), count), pair, |a, b| checked(a - b)),
        Op::Multiply => fill((result.reals(count), count), pair, |a, b| checked(a * b)),
        Op::Divide => fill((result.reals(count), count), pair, |a, b| checked(a / b)),
        _ => compare(op, pair, count, result)?,
    })
}

#[inline(always)]
fn on_ints(op: Op, pair: Pair<i64>, count: usize, result: &mut Dense) -> Option<bool> {
    let checked = |n: Option<i64>| (n.unwrap_or(0), n.is_none().into());
    Some(match op {
        Op::Add => fill((result.ints(count), count), pair, |a, b| {
            checked(a.checked_add(b))
        }),
        Op::Subtract => fill((result.ints(count), count), pair, |a, b| {
            checked(a.checked_sub(b))
        }),
        Op::Multiply => fill((result.ints(count), count), pair, |a, b| {
            checked(a.checked_mul(b))
        }),
        Op::Mod => fill((result.ints(count), count), pair, |a, b| {
            checked(a.checked_rem(b))
        }),
        _ => compare(op, pair, count, result)?,
    })
}

#[inline(always)]
fn choose<T: Copy>(test: &[bool], (yes, no): Pair<T>, run: &mut Vec<T>) -> bool {
    let (yes, no) = (yes.expanded(test.len()), no.expanded(test.len()));
    let start = run.len();
    run.extend_from_slice(&no);
    for ((out, &truth), &yes) in run[start..].iter_mut().zip(test).zip(&*yes) {
        *out = if truth { yes } else { *out };
    }
    true
}

/// Nothing if no slices were added, and otherwise whether they are right.
#[inline(always)]
fn attempt(op: Option<Op>, pieces: &[Piece], count: usize, result: &mut Dense) -> Option<bool> {
    Some(match (op, pieces) {
        (Some(op @ (Op::And | Op::Or)), [a, b]) => {
            let (pair, is_or) = ((truths(a, count)?, truths(b, count)?), op == Op::Or);
            fill((result.truths(count), count), pair, |a, b| {
                (a & b | is_or & (a | b), 0)
            })
        }
        (Some(op), [a, b]) => match ints(a, count).zip(ints(b, count)) {
            Some(pair) if op != Op::Divide => on_ints(op, pair, count, result)?,
            _ => on_reals(op, (numbers(a, count)?, numbers(b, count)?), count, result)?,
        },
        (None, [test, yes, no]) => {
            let test = truths(test, count)?;
            let test = test.expanded(count);
            match ints(yes, count).zip(ints(no, count)) {
                Some(pair) => choose(&test, pair, result.ints(count)),
                None => {
                    let pair = (reals(yes, count)?, reals(no, count)?);
                    choose(&test, pair, result.reals(count))
                }
            }
        }
        _ => return None,
    })
}

/// Appends the results of an operator, or of a conditional, unless an operand or a result is of a
/// kind that needs the operator's own function.
pub fn apply(op: Option<Op>, pieces: &[Piece], count: usize, result: &mut Dense) -> Option<()> {
    let is_right = simd::with_widest_vectors(
        #[inline(always)]
        || attempt(op, pieces, count, result),
    )?;
    if !is_right {
        result.take_back(count);
    }
    is_right.then_some(())
}
