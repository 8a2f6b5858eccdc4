//! Lets boxed values share a place in memory, so that passing one on to another copies nothing.

use std::collections::BTreeMap;

use crate::arena::Arena;
use crate::ssa::find_leader;
use crate::ssa::ir::Value;

/// The first and the last position at which a value needs its place. Positions run through the
/// whole step, block after block.
pub type Span = (usize, usize);

/// Sets of values that are never wanted at once.
pub struct Webs {
    leaders: Arena<Value, Value>,
    /// For each leader, spans that do not overlap: the end of each by its start.
    spans: Arena<Value, BTreeMap<usize, usize>>,
}

impl Webs {
    /// Each value starts in a web with those that it is the `same` as.
    pub fn new(same: &Arena<Value, Value>) -> Webs {
        Webs {
            leaders: same.clone(),
            spans: same.table(BTreeMap::new()),
        }
    }

    pub fn leader(&mut self, value: Value) -> Value {
        find_leader(&mut self.leaders, value)
    }

    /// Spans must be added in the order of their starts, and before any webs are joined.
    pub fn occupy(&mut self, value: Value, (first, last): Span) {
        let spans = &mut self.spans[self.leaders[value]];
        match spans.last_entry().filter(|latest| *latest.get() >= first) {
            Some(mut latest) => *latest.get_mut() = last.max(*latest.get()),
            None => _ = spans.insert(first, last),
        }
    }

    /// Joins the webs of two values, unless both are wanted at some position.
    pub fn join(&mut self, a: Value, b: Value) {
        let mut pair = [a, b].map(|value| self.leader(value));
        pair.sort_by_key(|&leader| self.spans[leader].len());
        let [smaller, larger] = pair;
        let overlaps = |(&first, &last): (&usize, &usize)| {
            let before = self.spans[larger].range(..=last).next_back();
            before.is_some_and(|(_, &end)| end >= first)
        };
        if smaller != larger && !self.spans[smaller].iter().any(overlaps) {
            let moved = std::mem::take(&mut self.spans[smaller]);
            self.spans[larger].extend(moved);
            self.leaders[smaller] = larger;
        }
    }

    /// From the start of a web's first span to the end of its last, if the value leads one.
    pub fn extent(&self, leader: Value) -> Option<Span> {
        let spans = &self.spans[leader];
        Some((*spans.first_key_value()?.0, *spans.last_key_value()?.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn webs_are_joined_only_if_no_two_spans_overlap() {
        let mut webs = Webs::new(&(0..4).map(Value).collect());
        for (value, span) in [(0, (1, 4)), (1, (5, 8)), (2, (8, 9)), (3, (10, 10))] {
            webs.occupy(Value(value), span);
        }
        for (a, b) in [(0, 1), (0, 2), (3, 1)] {
            webs.join(Value(a), Value(b));
        }
        let [a, b, c, d] = [0, 1, 2, 3].map(|value| webs.leader(Value(value)));
        assert!(a == b && b == d && c != a);
        assert_eq!(webs.extent(a), Some((1, 10)));
    }
}
