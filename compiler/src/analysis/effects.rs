//! Which operators may run before they are demanded. `harmless` applies this to whole expressions.
//!
//! A node is *harmless* if, given its operands, it is proved to end, to read no input, to show
//! nothing, and to do work in proportion to values that exist already. An `error` does no harm,
//! since it is silent until it is output. Whatever is not proved harmless waits for its demand, or
//! is run on a budget and taken back; see `plan::suspension`.

use pellucid_runtime::ops::{Cost, Op, Takes, Yields};

use super::growth::{Feedback, Growth, HIGHEST_POWER, copies};
use super::loops::Loops;
use super::{Dimensions, Endings, Offsets, Placement, Types, termination};
use crate::arena::Arena;
use crate::net::{Kind, Net, Node, NodeId};

/// A width or a count up to this cannot make an operator run for long.
const GREATEST_COUNT: i64 = 256;

/// How much a harmless node does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Work {
    /// A few instructions.
    Scalar,
    /// A call, which at most reads its text once.
    Light,
    /// A walk over a list or table that does not grow with time.
    Heavy,
    /// A walk over all that has accumulated. That may be done once unasked, but not at every step.
    Bulk,
}

pub struct Effects {
    pub growth: Growth,
    work: Arena<NodeId, Option<Work>>,
    is_native: Arena<NodeId, bool>,
}

/// Whether an operator visits every part of this operand, however deeply it is nested.
fn visits_all(op: Op, position: usize) -> bool {
    let description = op.describe();
    match op {
        Op::Append | Op::Nth | Op::Reverse | Op::Entries | Op::Join => false,
        Op::Compare => true,
        // A key is hashed.
        _ if description.takes[0] == Takes::Table && position == 1 => true,
        _ => description.cost >= Cost::Heavy || description.yields == Yields::String,
    }
}

fn work_of_operator(net: &Net, growth: &Growth, node: NodeId) -> Option<Work> {
    let Kind::Apply(op, ref operands) = *net.kind(node) else {
        return None;
    };
    let description = op.describe();
    let is_explosive = |&operand: &NodeId| growth.whole(operand).is_explosive();
    let walks_far = match description.takes {
        // A test of equality stops with the smaller side.
        [Takes::Anything, Takes::Anything] if description.yields == Yields::Boolean => {
            operands.iter().all(is_explosive)
        }
        _ => (0..operands.len()).any(|at| visits_all(op, at) && is_explosive(&operands[at])),
    };
    let builds_much = match description.yields {
        _ if copies(net, op, operands).is_none() => true,
        Yields::Number | Yields::Integer | Yields::String => growth.atom(node).is_amplified(),
        _ => op == Op::Append && growth.whole(node).is_amplified(),
    };
    let greatest = match op {
        Op::Power => HIGHEST_POWER,
        _ => GREATEST_COUNT,
    };
    let is_small = |&count: &NodeId| {
        net.integer(count)
            .is_some_and(|n| n.abs_diff(0) <= greatest as u64)
    };
    match description.cost {
        _ if walks_far || builds_much => None,
        Cost::Scalar => Some(Work::Scalar),
        Cost::Light => Some(Work::Light),
        Cost::Heavy => Some(work_of_walk(growth, operands)),
        Cost::Explosive if op == Op::Range => operands.iter().all(is_small).then_some(Work::Light),
        Cost::Explosive => {
            (operands.len() > 1 && operands[1..].iter().all(is_small)).then_some(Work::Light)
        }
    }
}

fn work_of_walk(growth: &Growth, operands: &[NodeId]) -> Work {
    match operands.iter().any(|&operand| growth.whole(operand).grows) {
        true => Work::Bulk,
        false => Work::Heavy,
    }
}

impl Effects {
    pub fn of(
        net: &Net,
        dimensions: &Dimensions,
        offsets: &Offsets,
        types: &Types,
        placement: &Placement,
    ) -> Effects {
        let growth = Growth::of(net, types);
        let own = |node| match net.kind(node) {
            Kind::Constant(_) | Kind::Index | Kind::If(..) | Kind::Connect(..) => {
                Some(Work::Scalar)
            }
            Kind::Update(_) => Some(Work::Light),
            _ => work_of_operator(net, &growth, node),
        };
        let is_native: Arena<NodeId, bool> =
            placement.reasons.values().map(Option::is_none).collect();
        let mut work: Arena<NodeId, Option<Work>> = net.nodes.ids().map(own).collect();
        let may_repeat = |node| {
            work[node].is_some()
                && is_native[node]
                && !dimensions[node].time
                && growth.feedback(node) != Feedback::Doubles
        };
        let ending = termination::ending_functions(net, &may_repeat);
        for call in net.nodes.ids().filter(|&node| ending.has(net, node)) {
            work[call] = Some(work_of_walk(&growth, &net.kind(call).operands()));
        }
        let loops = Loops {
            endings: Endings {
                net,
                types,
                dimensions,
            },
            offsets,
            is_harmless: &|node| {
                work[node].is_some()
                    && is_native[node]
                    && growth.feedback(node) != Feedback::Doubles
            },
        };
        let ending = |(id, node): (NodeId, &Node)| match node.kind {
            Kind::Nest(scope, _) if loops.ends(id) => {
                Some((id, work_of_walk(&growth, &dimensions.frozen[scope])))
            }
            _ => None,
        };
        for (nest, walk) in Vec::from_iter(net.nodes.iter().filter_map(ending)) {
            work[nest] = Some(walk);
        }
        Effects {
            growth,
            work,
            is_native,
        }
    }

    /// What an operator, a conditional or a call does besides demanding its operands, if that is
    /// harmless. This suits a value that is dropped unless its demand comes.
    pub fn work(&self, node: NodeId) -> Option<Work> {
        self.work[node].filter(|_| self.is_native[node])
    }

    /// The same for a rewrite that is about to make the node native, and to compute it again and
    /// again. It may copy a value that grows, but not double it.
    pub fn work_anywhere(&self, node: NodeId) -> Option<Work> {
        self.work[node].filter(|_| self.growth.feedback(node) != Feedback::Doubles)
    }

    /// The same for a value that may be fed back and computed again, in a register or an argument,
    /// without ever being demanded.
    pub fn repeated_work(&self, node: NodeId) -> Option<Work> {
        let is_stable = self.growth.feedback(node) == Feedback::None;
        self.work(node)
            .filter(|&work| is_stable && work < Work::Bulk)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::Analysis;
    use crate::testing::{net_of, variable};

    /// The work of `v`, done once and done repeatedly.
    fn work(definitions: &str) -> [Option<Work>; 2] {
        let net = net_of(&format!("v where {definitions} end"));
        let (effects, node) = (Analysis::of(&net, None).effects, variable(&net, "v"));
        [effects.work(node), effects.repeated_work(node)]
    }

    #[test]
    fn a_power_is_harmless_only_with_a_small_constant_exponent() {
        assert_eq!(work("v = x ** 2;"), [Some(Work::Light); 2]);
        assert_eq!(work("v = 2 ** x;"), [None; 2]);
    }

    #[test]
    fn a_walk_over_what_accumulates_is_harmless_once() {
        assert_eq!(work("v = sort(x);"), [Some(Work::Heavy); 2]);
        let sorted = "v = sort(s); s = nil fby x :: s;";
        assert_eq!(work(sorted), [Some(Work::Bulk), None]);
    }

    #[test]
    fn a_count_down_is_harmless_only_from_a_small_constant_to_its_test() {
        let is_harmless = |start: &str, test: &str, next: &str| {
            let function = format!("f(n, i) = if {test} then n else f({next}) fi;");
            work(&format!("v = f(x, {start}); {function}"))[0].is_some()
        };
        for test in ["i eq 0", "i < 1", "i <= 3"] {
            assert!(is_harmless("1000", test, "n * 3 mod 7, i - 1"), "{test}");
        }
        for (start, test, next) in [
            ("1001", "i eq 0", "n, i - 1"),
            ("x", "i eq 0", "n, i - 1"),
            ("-1", "i eq 0", "n, i - 1"),
            ("9", "i eq 0", "n, i - 2"),
            ("9", "i eq 10", "n, i - 1"),
            ("9", "i > 10", "n, i - 1"),
            ("99", "i eq 0", "n * n, i - 1"),
        ] {
            assert!(!is_harmless(start, test, next), "{start} {test} {next}");
        }
    }

    #[test]
    fn a_count_within_a_count_is_not_harmless_even_through_another_function() {
        let inner = "g(n, l) = if isnull l then n else g(h(n, 9), tl l) fi;
            h(n, i) = if i eq 0 then n else h(n mod 7, i - 1) fi;";
        let outer = "f(n, i) = if i eq 0 then n else f(g(n, [1]), i - 1) fi;";
        assert!(work(&format!("v = g(x, [1]); {inner}"))[0].is_some());
        assert!(work(&format!("v = f(x, 9); {outer} {inner}"))[0].is_none());
    }

    #[test]
    fn growth_that_is_fed_back_is_not_repeated() {
        let squares = "v = s * s; s = x fby v;";
        assert_eq!(work(squares), [Some(Work::Scalar), None]);
    }

    #[test]
    fn a_chain_of_doublings_is_not_harmless() {
        let chain = "v = q(q(q(q(q(q(x)))))); q(s) = d(d(s)); d(s) = s ^ s;";
        assert_eq!(work(chain), [None; 2]);
    }

    #[test]
    fn repetitions_multiply() {
        assert_eq!(work("v = repeat(x, 200);"), [Some(Work::Light); 2]);
        assert_eq!(work("v = repeat(repeat(x, 200), 200);"), [None; 2]);
        let long = format!("long = '{}';", "-".repeat(100));
        for wider in ["replace(s, '', long)", "join(explode(s), long)"] {
            assert!(work(&format!("v = w(x); w(s) = {wider}; {long}"))[0].is_some());
            assert_eq!(
                work(&format!("v = w(w(x)); w(s) = {wider}; {long}")),
                [None; 2]
            );
        }
        assert_eq!(work("v = replace(x, '', x);"), [None; 2]);
    }

    #[test]
    fn shared_parts_may_be_pointed_at_but_not_visited() {
        let tree = "t = nil fby [% t, t %];";
        assert_eq!(work(&format!("v = text(t); {tree}")), [None; 2]);
        assert_eq!(work(&format!("v = t eq next t; {tree}")), [None; 2]);
        let cheap = [Some(Work::Scalar); 2];
        assert_eq!(work(&format!("v = t eq nil; {tree}")), cheap);
    }

    #[test]
    fn a_call_is_harmless_if_it_walks_down_a_list() {
        let walk = "v = f(x); f(l) = if isnull l then 0 else 1 + f(tl l) fi;";
        assert_eq!(work(walk), [Some(Work::Heavy); 2]);
        let count = "v = f(x); f(n) = if n eq 0 then 0 else f(n - 1) fi;";
        assert_eq!(work(count), [None; 2]);
        let double = "v = f(x, 'a'); f(l, s) = if isnull l then s else f(tl l, s ^ ' ' ^ s) fi;";
        assert_eq!(work(double), [None; 2]);
    }
}
