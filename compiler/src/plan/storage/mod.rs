//! Decides where each node's values live, before any code is made.
//!
//! Most nodes are computed in line, where they are demanded. That repeats work if a node is wanted
//! at several times, so this pass follows the demands of the program, and counts the times.
//!
//! ```text
//! f(x) - f(next x)          f(x) is carried from one step of the loop to the next
//! f(x) + (f(x) wvr x > 0)   f(x) is read at two rates, so it gets a cell of the warehouse
//! ```

mod demands;
mod passes;
mod thunks;

use crate::analysis::Analysis;
use crate::arena::Arena;
use crate::net::{Kind, NodeId};
use crate::plan::Thresholds;

/// A stored node changes the registers of the loops that read it, and so the demands of others.
/// Stopping before that has settled only repeats some work at run time.
const MOST_ROUNDS: usize = 8;

/// How a clock moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Course {
    /// From 0, one step at a time.
    Steps,
    /// Never backward.
    Rises,
    /// It is set once.
    Stays,
    Jumps,
}

impl Course {
    /// Whether a loop that such a clock demands lasts from one demand to the next, or starts
    /// afresh. A clock that jumps can have no loops.
    pub fn lasts(self) -> Option<bool> {
        match self {
            Course::Steps | Course::Rises => Some(true),
            Course::Stays => Some(false),
            Course::Jumps => None,
        }
    }
}

/// Why a node is in the warehouse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Fallback,
    /// It does something that must happen once: it runs a command, traces or reports.
    Effect,
    /// It scans a key for the rows that have the same one.
    Scan,
    /// It depends on itself through a change of clock, or at the same time.
    Feedback,
    /// It is wanted at too many times to be computed at each.
    Rates,
    /// An activation and a thunk or an inner function both want it.
    Shared,
    /// It is a search that must be able to go on while another loop reads the same input.
    Concurrent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Store {
    /// In a variable of each routine that wants it, or in a register if it is a delay.
    Inline,
    /// The same, and handed from each step of a loop to the next.
    Carried,
    /// In a register of each loop that may keep it up to date. Other demands go to the warehouse,
    /// since a loop that caught up late would hold back the input that another is reading.
    Late,
    Cell(Cause),
}

#[derive(Default)]
pub struct Storage(Arena<NodeId, Store>);

impl Storage {
    /// With `interprets`, everything is left to the fallback.
    pub fn of(analysis: &Analysis, interprets: bool, thresholds: &Thresholds) -> Storage {
        let required = |node| match analysis.net.kind(node) {
            Kind::Parameter(..) => Store::Inline,
            _ if interprets || analysis.placement.reasons[node].is_some() => {
                Store::Cell(Cause::Fallback)
            }
            Kind::Filter { .. } | Kind::Trace(..) => Store::Cell(Cause::Effect),
            kind if kind.scans_rows() => Store::Cell(Cause::Scan),
            Kind::Alias(_) => Store::Cell(Cause::Feedback),
            _ if analysis.offsets.cuts.contains(&node) => Store::Cell(Cause::Feedback),
            _ => Store::Inline,
        };
        let mut storage = Storage(analysis.net.nodes.ids().map(required).collect());
        if interprets {
            return storage;
        }
        for search in passes::concurrent_searches(analysis) {
            storage.require(search, Store::Cell(Cause::Concurrent));
        }
        let lazy = thunks::lazy_arguments(analysis);
        for _ in 0..MOST_ROUNDS {
            if !demands::follow(analysis, &mut storage, &lazy, thresholds) {
                break;
            }
        }
        storage
    }

    /// Moves a node to `store` unless it has a cell. Says if that gave it one.
    fn require(&mut self, node: NodeId, store: Store) -> bool {
        let had_cell = self.is_stored(node);
        if !had_cell {
            self.0[node] = store;
        }
        !had_cell && self.is_stored(node)
    }

    pub fn store(&self, node: NodeId) -> Store {
        self.0[node]
    }

    /// Whether native code must read the node from the warehouse.
    pub fn is_stored(&self, node: NodeId) -> bool {
        matches!(self.0[node], Store::Cell(_))
    }

    pub fn is_carried(&self, node: NodeId) -> bool {
        self.0[node] == Store::Carried
    }

    pub fn is_late(&self, node: NodeId) -> bool {
        self.0[node] == Store::Late
    }

    /// If `times` is a search that runs within its consumer, its condition.
    pub fn inline_search(&self, analysis: &Analysis, times: NodeId) -> Option<NodeId> {
        match *analysis.net.kind(times) {
            Kind::Search(test) if !self.is_stored(times) => Some(test),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{net_of, variable};

    const GCD: &str = "gcd(a, b) = if b eq 0 then a else gcd(b, a mod b) fi;";

    fn store_of_v(output: &str, definitions: &str) -> Store {
        let net = net_of(&format!("{output} where {definitions} {GCD} end"));
        let storage = Storage::of(&Analysis::of(&net, None), false, &Thresholds::new(false));
        storage.store(variable(&net, "v"))
    }

    #[test]
    fn cheap_values_are_computed_again() {
        assert_eq!(store_of_v("v + next v", "v = x * 2;"), Store::Inline);
    }

    #[test]
    fn costly_values_at_nearby_times_are_carried() {
        assert_eq!(store_of_v("v + next v", "v = gcd(x, 6);"), Store::Carried);
        assert_eq!(store_of_v("v ^ next v", "v = trim(x);"), Store::Carried);
    }

    #[test]
    fn costly_values_at_two_rates_get_a_cell() {
        let store = store_of_v("v + (v wvr x > 0)", "v = gcd(x, 6);");
        assert_eq!(store, Store::Cell(Cause::Rates));
    }

    #[test]
    fn state_behind_a_reading_loop_is_late() {
        let sum = "v = 0 fby v + gcd(x, 6);";
        assert_eq!(store_of_v("if x eq 0 then v else 0 fi", sum), Store::Late);
        assert_eq!(store_of_v("v attime 9 * index", sum), Store::Inline);
    }

    #[test]
    fn a_call_that_a_thunk_shares_gets_a_cell() {
        let function = "f(n) = if n < 1 then 0 else pick(n, v + 1) + v fi where v = f(n - 1); end;
            pick(n, a) = if n > 9 then pick(n - 9, 0) elseif n > 5 then a else 0 fi;";
        assert_eq!(store_of_v("f(x)", function), Store::Cell(Cause::Shared));
    }
}
