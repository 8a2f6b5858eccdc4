//! Dense ferds: the slices of a ferd along its first dimension, of which the last repeats for ever.
//!
//! A slice that varies in the next dimension is itself a dense ferd, and any other value stands for
//! the ferd that has it at every point. Neighbours of one kind lie unboxed in one array. Only the
//! compiler's own operators see such a value.

use std::rc::Rc;

use super::{Dead, Value, tag};

/// A shorter run is copied, so that shifting a ferd over and over does not leave it in crumbs.
const LEAST_SHARED: usize = 64;

/// Neighbouring slices of one kind. A ferd uses the last so many of a run, and at least one, so
/// a shifted ferd can share it.
#[derive(Clone)]
enum Run {
    Reals(Rc<Vec<f64>>),
    Ints(Rc<Vec<i64>>),
    Truths(Rc<Vec<bool>>),
    Values(Rc<Vec<Value>>),
}

/// Some of a run, or one value again and again.
#[derive(Clone)]
pub enum Piece<'a> {
    Reals(&'a [f64]),
    Ints(&'a [i64]),
    Truths(&'a [bool]),
    Values(&'a [Value]),
    Repeated(Value),
}

impl Run {
    #[inline]
    fn length(&self) -> usize {
        match self {
            Run::Reals(all) => all.len(),
            Run::Ints(all) => all.len(),
            Run::Truths(all) => all.len(),
            Run::Values(all) => all.len(),
        }
    }

    #[inline]
    fn from(&self, start: usize) -> Piece<'_> {
        match self {
            Run::Reals(all) => Piece::Reals(&all[start..]),
            Run::Ints(all) => Piece::Ints(&all[start..]),
            Run::Truths(all) => Piece::Truths(&all[start..]),
            Run::Values(all) => Piece::Values(&all[start..]),
        }
    }
}

impl Piece<'_> {
    #[inline]
    pub fn get(&self, at: usize) -> Value {
        match self {
            Piece::Reals(all) => Value::real(all[at]),
            Piece::Ints(all) => Value::int(all[at]),
            Piece::Truths(all) => Value::boolean(all[at]),
            Piece::Values(all) => all[at].clone(),
            Piece::Repeated(value) => value.clone(),
        }
    }
}

#[derive(Default)]
pub struct Dense {
    /// Each run, and where it ends.
    runs: Vec<(Run, usize)>,
}

/// Defines a method that gives the last run, once that is of this kind and has room for `count`
/// more slices. The caller must add just so many.
macro_rules! run_of {
    ($name:ident, $kind:ident, $item:ty) => {
        #[inline]
        pub fn $name(&mut self, count: usize) -> &mut Vec<$item> {
            let end = self.length() + count;
            if !matches!(self.runs.last(), Some((Run::$kind(run), _)) if Rc::strong_count(run) == 1) {
                self.runs.push((Run::$kind(Rc::default()), 0));
            }
            let Some((Run::$kind(run), old_end)) = self.runs.last_mut() else {
                unreachable!("the last run is of this kind")
            };
            *old_end = end;
            let run = Rc::get_mut(run).expect("no other ferd shares it");
            // The slices at a ferd's edge come one by one, after the bulk of it.
            if run.capacity() < run.len() + count {
                run.reserve(count + 4);
            }
            run
        }
    };
}

impl Dense {
    run_of!(reals, Reals, f64);
    run_of!(ints, Ints, i64);
    run_of!(truths, Truths, bool);
    run_of!(values, Values, Value);

    #[inline]
    pub fn length(&self) -> usize {
        self.runs.last().map_or(0, |run| run.1)
    }

    pub fn add(&mut self, value: Value) {
        match (value.as_real(), value.as_int(), value.as_bool()) {
            (Some(x), ..) => self.reals(1).push(x),
            (_, Some(n), _) => self.ints(1).push(n),
            (.., Some(truth)) => self.truths(1).push(truth),
            _ => self.values(1).push(value.owned()),
        }
    }

    /// Appends the first `count` slices of a piece, which must not be 0.
    pub fn add_piece(&mut self, piece: &Piece, count: usize) {
        match piece {
            Piece::Reals(all) => self.reals(count).extend_from_slice(&all[..count]),
            Piece::Ints(all) => self.ints(count).extend_from_slice(&all[..count]),
            Piece::Truths(all) => self.truths(count).extend_from_slice(&all[..count]),
            _ => (0..count).for_each(|at| self.add(piece.get(at))),
        }
    }

    /// Appends the slices of a ferd from `start` on, and at least one.
    pub fn add_from(&mut self, ferd: &Value, start: usize) {
        let mut at = start.min(ferd.slices() - 1);
        let Some(Dense { runs }) = ferd.as_dense() else {
            return self.add(ferd.clone());
        };
        for (run, end) in &runs[runs.partition_point(|run| run.1 <= at)..] {
            let count = end - std::mem::replace(&mut at, *end);
            if count >= LEAST_SHARED.max(run.length() / 2) {
                self.runs.push((run.clone(), self.length() + count));
            } else {
                self.add_piece(&run.from(run.length() - count), count);
            }
        }
    }

    /// Takes back the slices that were last added to a run of this ferd's own.
    pub fn take_back(&mut self, count: usize) {
        fn shorten<T: Clone>(run: &mut Rc<Vec<T>>, count: usize) {
            let run = Rc::make_mut(run);
            run.truncate(run.len() - count);
        }
        let start = self.runs.iter().rev().nth(1).map_or(0, |before| before.1);
        let Some((run, end)) = self.runs.last_mut() else {
            return;
        };
        *end -= count;
        match run {
            _ if *end == start => drop(self.runs.pop()),
            Run::Reals(all) => shorten(all, count),
            Run::Ints(all) => shorten(all, count),
            Run::Truths(all) => shorten(all, count),
            Run::Values(all) => shorten(all, count),
        }
    }

    pub(super) fn dismantle(self, dead: &mut Dead) {
        for (run, _) in self.runs {
            if let Run::Values(values) = run {
                Rc::into_inner(values)
                    .into_iter()
                    .flatten()
                    .for_each(|value| dead.add(value));
            }
        }
    }
}

impl Value {
    /// The ferd must have a slice.
    pub fn dense(ferd: Dense) -> Value {
        Value::boxed(tag::DENSE.into(), ferd)
    }

    #[inline]
    pub fn as_dense(&self) -> Option<&Dense> {
        // SAFETY: the tag says what the box holds, and a dense ferd never changes.
        (self.tag() == tag::DENSE).then(|| unsafe { &*self.body() })
    }

    /// How many slices this has before they repeat, as a ferd.
    #[inline]
    pub fn slices(&self) -> usize {
        self.as_dense().map_or(1, Dense::length)
    }

    /// The slices of one kind from `start` on, and how many there are.
    #[inline]
    pub fn piece(&self, start: usize) -> (Piece<'_>, usize) {
        let Some(ferd) = self.as_dense() else {
            return (Piece::Repeated(self.clone()), usize::MAX);
        };
        let at = start.min(ferd.length() - 1);
        let (run, end) = &ferd.runs[ferd.runs.partition_point(|run| run.1 <= at)];
        let left = end - at;
        let piece = run.from(run.length() - left);
        match start < ferd.length() {
            true => (piece, left),
            false => (Piece::Repeated(piece.get(0)), usize::MAX),
        }
    }

    pub fn slice_of_ferd(&self, at: usize) -> Value {
        self.piece(at).0.get(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shifted(first: Option<Value>, ferd: &Value, start: usize) -> Value {
        let mut result = Dense::default();
        first.into_iter().for_each(|first| result.add(first));
        result.add_from(ferd, start);
        Value::dense(result)
    }

    #[test]
    fn a_ferd_that_is_shifted_back_and_forth_keeps_its_slices_in_few_runs() {
        let (mut ferd, mut wanted, mut random) =
            (Value::int(0), vec![0], fastrand::Rng::with_seed(1));
        for turn in 1..3000 {
            let (before, count) = (ferd.clone(), wanted.len());
            let start = random.usize(..8).saturating_sub(5);
            ferd = shifted(Some(Value::int(turn)), &before, start);
            wanted.splice(..start.min(count - 1), [turn]);
            assert_eq!(before.slices(), count);
            assert!(ferd.as_dense().unwrap().runs.len() <= 2 + 2 * wanted.len() / LEAST_SHARED);
        }
        let slices = (0..ferd.slices()).filter_map(|at| ferd.slice_of_ferd(at).as_int());
        assert_eq!(Vec::from_iter(slices), wanted);
        assert_eq!(
            shifted(None, &ferd, usize::MAX).slice_of_ferd(5).as_int(),
            Some(0)
        );
    }
}
