//! Makes a recursive function that gives a tuple give one packed value, so that it is native.
//!
//! ```text
//! f(n) = if n eq 0 then (0, 1) else (b, a + b) fi where (a, b) = f(n - 1); end
//!   =>  f(n) = if n eq 0 then Pack(0, 1) else Pack(b, a + b) fi, with a = Component(f(n - 1), 1)
//! ```
//!
//! The components of a tuple are lazy, one by one, and a packed value is not. So in each branch,
//! whatever one component computes must be harmless, or be demanded by all of them. If the
//! order of reading matters, they must also demand it in the same order.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify;
use crate::analysis::harmless::{Harmless, Knowledge, Point, Situation};
use crate::analysis::{self, Analysis, Reads, Type, Work};
use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, ScopeId};

/// If every component is a conditional on one test: that, and the components of each branch.
fn branches(net: &Net, parts: &[NodeId]) -> Option<(NodeId, [Vec<NodeId>; 2])> {
    let (mut tests, mut arms) = (Set::default(), [Vec::new(), Vec::new()]);
    for &part in parts {
        let Kind::If(test, yes, no) = *net.kind(part) else {
            return None;
        };
        (yes < part && no < part).then_some(())?;
        tests.insert(test);
        arms[0].push(yes);
        arms[1].push(no);
    }
    (tests.len() == 1).then(|| (net.kind(parts[0]).operands()[0], arms))
}

struct Judge<'a, 'n> {
    /// Of the net in which the function is packed, and so pointwise. What it finds to be demanded
    /// is not used, since there every component is.
    analysis: &'a Analysis<'n>,
    function: ScopeId,
    /// What the function's first test demands.
    strict: Set<NodeId>,
    /// The arguments that each parameter receives.
    given: Map<NodeId, Vec<NodeId>>,
}

/// A branch in which every component demands `certain`. Offsets count calls and not times: an
/// argument comes from one call earlier, so a parameter that is passed on is a recurrence.
struct Branch<'a> {
    judge: &'a Judge<'a, 'a>,
    certain: &'a Set<NodeId>,
}

#[derive(Clone, Copy, PartialEq)]
enum Activation {
    Own,
    Callers,
}

impl Situation<Activation> for Branch<'_> {
    const BEARS_RECURRENCES: bool = true;

    fn knows(&mut self, at: &Point<Activation>) -> Knowledge<Activation> {
        let demanded = match at.clock {
            Activation::Own => self.certain,
            Activation::Callers => &self.judge.strict,
        };
        match *self.judge.analysis.net.kind(at.node) {
            _ if demanded.contains(&at.node) => Knowledge::AtHand,
            Kind::Parameter(function, _) if function == self.judge.function => {
                let passed = |&argument| Point::now(argument, Activation::Callers, at.offset - 1);
                Knowledge::Needs(self.judge.given[&at.node].iter().map(passed).collect())
            }
            Kind::First(_) | Kind::Next(_) | Kind::Fby(..) => Knowledge::OutOfReach,
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point<Activation>) -> Option<Work> {
        let effects = &self.judge.analysis.effects;
        effects.work(at.node).and(effects.work_anywhere(at.node))
    }
}

impl Judge<'_, '_> {
    /// Whether a node may be `eod`, where those in `sound` are not.
    fn may_end(&self, node: NodeId, sound: &Set<NodeId>) -> bool {
        let kind = self.analysis.net.kind(node);
        let by_operand =
            || (kind.operands().iter()).any(|&one| one >= node || self.may_end(one, sound));
        self.analysis.types[node].may_be(Type::EOD)
            && !sound.contains(&node)
            && (!matches!(kind, Kind::Apply(op, _) if *op != Op::Component) || by_operand())
    }

    /// What a demand for the node is sure to demand besides `sound`, in the order in which that
    /// gets its value. With `is_test`, only what is then sound.
    fn demands(&self, node: NodeId, is_test: bool, sound: &Set<NodeId>) -> Vec<NodeId> {
        let (mut seen, mut found) = (sound.clone(), Vec::new());
        let mut waiting = vec![(node, false)];
        while let Some((node, has_operands)) = waiting.pop() {
            if has_operands {
                found.push(node);
            } else if seen.insert(node) {
                let mut certain = match self.analysis.net.kind(node) {
                    Kind::Apply(op, operands) if op.propagates_faults() => operands.clone(),
                    &Kind::If(test, ..) => vec![test],
                    _ => Vec::new(),
                };
                let stops = |&operand: &NodeId| !is_test && self.may_end(operand, sound);
                certain.truncate(
                    certain
                        .iter()
                        .position(stops)
                        .map_or(usize::MAX, |at| at + 1),
                );
                waiting.push((node, true));
                waiting.extend(certain.into_iter().rev().map(|operand| (operand, false)));
            }
        }
        found
    }

    /// Whether the components read the inputs in one order, as they demand what they have in common.
    fn reads_alike(
        &self,
        parts: &[NodeId],
        demands: &[Vec<NodeId>],
        certain: &Set<NodeId>,
    ) -> bool {
        let (net, reads) = (self.analysis.net, &self.analysis.demand.reads);
        // An operator whose operands are all in the list reads nothing itself.
        let may_read = |node: &&NodeId| {
            let is_plain = matches!(net.kind(**node), Kind::Apply(..))
                && (net.kind(**node).operands().iter()).all(|one| certain.contains(one));
            certain.contains(node) && reads[**node] != Reads::Nothing && !is_plain
        };
        let is_alike = |other: &Vec<NodeId>| {
            (other.iter().filter(may_read)).eq(demands[0].iter().filter(may_read))
        };
        parts.iter().all(|&part| reads[part] != Reads::Several) || demands.iter().all(is_alike)
    }

    /// Whether all the components may be computed when one is, after tests that demanded `sound`.
    fn admits(&self, parts: &[NodeId], sound: &Set<NodeId>) -> bool {
        if let Some((test, arms)) = branches(self.analysis.net, parts) {
            let mut inner = sound.clone();
            inner.extend(self.demands(test, true, sound));
            return arms.iter().all(|arm| self.admits(arm, &inner));
        }
        let demands = parts.iter().map(|&part| self.demands(part, false, sound));
        let demands: Vec<Vec<NodeId>> = demands.collect();
        let sets = demands
            .iter()
            .map(|one| Set::from_iter(one.iter().copied()));
        let certain = &sets.reduce(|a, b| &a & &b).unwrap_or_default() | sound;
        let mut branch = Branch {
            judge: self,
            certain: &certain,
        };
        let mut harmless = Harmless::new(self.analysis.net);
        let is_harmless = |&part: &NodeId| {
            harmless
                .work(&mut branch, Point::now(part, Activation::Own, 0))
                .is_some()
        };
        self.reads_alike(parts, &demands, &certain) && parts.iter().all(is_harmless)
    }
}

/// The call that these are the components of, in order, if there is one.
fn whole_call(net: &Net, parts: &[NodeId]) -> Option<NodeId> {
    let call = |(position, &part): (i64, &NodeId)| match net.kind(part) {
        Kind::Apply(Op::Component, pair) if net.integer(pair[1]) == Some(position) => Some(pair[0]),
        _ => None,
    };
    let calls: Vec<NodeId> = (1..).zip(parts).map(call).collect::<Option<_>>()?;
    calls.iter().all(|&one| one == calls[0]).then(|| calls[0])
}

fn pack(net: &mut Net, parts: &[NodeId]) -> NodeId {
    let span = net.nodes[parts[0]].span;
    if let Some(call) = whole_call(net, parts) {
        return call;
    } else if let Some((test, [yes, no])) = branches(net, parts) {
        let kind = Kind::If(test, pack(net, &yes), pack(net, &no));
        return net.add(kind, span);
    }
    let nil = net.add_constant(Value::NIL, span);
    let prepend = |rest, &part| net.add(Kind::Apply(Op::Pack, vec![part, rest]), span);
    parts.iter().rfold(nil, prepend)
}

fn packed(old: &Net, function: ScopeId, mode: Option<InputMode>) -> Option<Net> {
    let (mut net, parts) = (old.clone(), &old.scopes[function].results);
    let mut calls: Map<&Vec<NodeId>, NodeId> = Map::default();
    for (id, node) in old.nodes.iter() {
        if let Kind::Call {
            function: callee,
            component,
            arguments,
        } = &node.kind
            && *callee == function
        {
            let whole = Kind::Call {
                function,
                component: 0,
                arguments: arguments.clone(),
            };
            let call = *calls
                .entry(arguments)
                .or_insert_with(|| net.add(whole, node.span));
            let position = net.add_constant(Value::int(*component as i64 + 1), node.span);
            net.nodes[id].kind = Kind::Apply(Op::Component, vec![call, position]);
        }
    }
    net.scopes[function].results = vec![pack(&mut net, parts)];
    let analysis = Analysis::of(&net, mode);
    let mut judge = Judge {
        analysis: &analysis,
        function,
        strict: Set::default(),
        given: analysis::arguments(&net),
    };
    let test = branches(&net, parts)?.0;
    judge.strict = Set::from_iter(judge.demands(test, true, &Set::default()));
    let fits = !analysis.dimensions.over_streams[function] && judge.admits(parts, &Set::default());
    fits.then(|| simplify(&net, true))
}

pub fn pack_tuples(mut net: Net, mode: Option<InputMode>) -> Net {
    for function in net.scopes.ids() {
        if net.scopes[function].results.len() > 1 {
            net = packed(&net, function, mode).unwrap_or(net);
        }
    }
    net
}

#[cfg(test)]
mod tests {
    use crate::testing::net_of;

    fn is_packed(body: &str) -> bool {
        let net = net_of(&format!("p where (p, q) = f(x, y); f(n, s) = {body}; end"));
        net.scopes.values().all(|scope| scope.results.len() <= 1)
    }

    #[test]
    fn components_that_share_their_recursion_are_packed() {
        let pair = "if n eq 0 then (0, 1) else (b, a + b) fi where (a, b) = f(n - 1, s); end";
        assert!(is_packed(pair));
    }

    #[test]
    fn a_component_that_may_read_or_recur_alone_is_not() {
        assert!(!is_packed("if n eq 0 then (0, s) else f(n - 1, s) fi"));
        let alone = "if n eq 0 then (0, 0) else (1, b) fi where (a, b) = f(n - 1, s); end";
        assert!(!is_packed(alone));
    }
}
