//! Finds the nested loops that are sure to end, so that one can be harmless.
//!
//! The proof is by induction on a list that the loop freezes: a delay loses an item of it at each
//! time, and every search is over once none is left. That is so for an `over` whose subject is a summary.

use pellucid_runtime::ops::Op;

use super::{Cycles, Endings, Offsets, Outcome, Sample, Type};
use crate::net::{Kind, Net, NodeId};

/// For a delay that walks down a list and stays at its end: the test for that end, and the list.
pub fn walk_of(net: &Net, delay: NodeId) -> Option<[NodeId; 2]> {
    let Kind::Fby(list, step) = *net.kind(delay) else {
        return None;
    };
    let Kind::If(is_over, same, rest) = *net.kind(step) else {
        return None;
    };
    let shrinks = [Op::Tail, Op::LaterFields, Op::LaterParts, Op::LaterItems]
        .into_iter()
        .any(|tail| net.applied(rest, tail) == Some([delay]));
    (same == delay && shrinks && net.tested_for_nil(is_over) == Some(delay))
        .then_some([is_over, list])
}

pub struct Loops<'a> {
    pub endings: Endings<'a>,
    pub offsets: &'a Offsets,
    /// Whether an operator, a conditional or a call may be computed at every step.
    pub is_harmless: &'a dyn Fn(NodeId) -> bool,
}

impl Loops<'_> {
    /// Whether a loop is harmless once all that it freezes is at hand.
    pub fn ends(&self, nest: NodeId) -> bool {
        let net = self.endings.net;
        let Kind::Nest(scope, subject) = *net.kind(nest) else {
            return false;
        };
        let inside = net.reached([subject], |node| match *net.kind(node) {
            Kind::Current(own, _) if own == scope => Vec::new(),
            ref kind => kind.operands(),
        });
        let walks = inside.iter().filter_map(|&node| walk_of(net, node));
        // A list that is `eod` or `error` never runs out.
        let sound = walks.filter(|&[_, list]| self.endings.types[list].is_within(Type::LIST));
        let ends = Vec::from_iter(sound.map(|[is_over, _]| is_over));
        let given = |at: &Sample| ends.contains(&at.node).then_some(Outcome::Is(true));
        let is_bounded = |&node: &NodeId| match *net.kind(node) {
            _ if !matches!(self.offsets.group(node).cycles, Cycles::None | Cycles::Past) => false,
            Kind::Search(test) => self
                .endings
                .outcome(Sample::of(test), &given)
                .stops_search(),
            Kind::At { time, .. } => matches!(net.kind(time), Kind::Search(_)),
            Kind::Current(own, _) => net.enclosing(own, net.scopes[scope].depth) == scope,
            Kind::Nest(_, inner) => !self.endings.dimensions[inner].time,
            Kind::First(_) | Kind::Next(_) | Kind::Fby(..) => true,
            _ => (self.is_harmless)(node),
        };
        !self.endings.dimensions[subject].time && !ends.is_empty() && inside.iter().all(is_bounded)
    }
}
