//! Ends a search that can never progress, because a stream that it watches is stuck at `error`.
//!
//! Once the condition of a `wvr` is `error`, the result is `error` for ever and never ends. A
//! search for its end would spin in silence. This pass gives such a search a way out:
//!
//! ```text
//! index asa iseod y                 where y = x wvr p
//! index asa iseod y or stuck        where stuck is false, or the error that `p` gave
//! ```
//!
//! It proves that *if* certain streams are `error` now, *then* the condition is false from now on,
//! whatever the input. So the only searches that change are those that would never have ended, and
//! they give the `error` that held them up. Both engines get this pass.

mod proof;
mod shapes;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Dimensions, Type, Types};
use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId, Rule};
use crate::source::Span;
use proof::{Claim, Proof, ProofId, Prover};

/// How far into a proof its `error` is sought.
const DEEPEST_CULPRIT: u32 = 10;

/// Turns a proof into a stream of booleans that says when its condition holds.
struct Witnesses<'a> {
    net: &'a mut Net,
    proofs: &'a Arena<ProofId, (Proof, bool)>,
    lasting: &'a Map<NodeId, Option<(ProofId, Claim)>>,
    types: &'a Types,
    span: Span,
    no: NodeId,
    made: Map<ProofId, NodeId>,
}

impl Witnesses<'_> {
    fn add(&mut self, kind: Kind) -> NodeId {
        self.net.add(kind, self.span)
    }

    fn test(&mut self, op: Op, node: NodeId) -> NodeId {
        self.add(Kind::Apply(op, vec![node]))
    }

    fn packed(&mut self, node: NodeId) -> NodeId {
        let nil = self.net.add_constant(Value::NIL, self.span);
        self.add(Kind::Apply(Op::Pack, vec![node, nil]))
    }

    /// Applies an operator to an `error`, which must be packed, and the number of a selection.
    fn marking(&mut self, op: Op, error: NodeId, selection: NodeId) -> NodeId {
        let packed = self.packed(error);
        let number = self
            .net
            .add_constant(Value::int(selection.0.into()), self.span);
        self.add(Kind::Apply(op, vec![packed, number]))
    }

    /// Makes a selection mark each `error` of its stream that may be followed by sound values.
    fn mark_passing(&mut self, selection: NodeId, stream: NodeId, time: NodeId) {
        let mut marked = self.marking(Op::MarkPassing, stream, selection);
        if let Some(&Some((lasts, _))) = self.lasting.get(&selection) {
            let lasts = self.holds(lasts);
            marked = self.add(Kind::If(lasts, stream, marked));
        }
        let failed = self.test(Op::IsError, stream);
        let marked = self.add(Kind::If(failed, marked, stream));
        self.net.nodes[selection].kind = Kind::At {
            stream: marked,
            time,
        };
        // The times of a `for` name its lists too.
        if let Kind::Admitted {
            rule: Rule::Items,
            condition,
            ..
        } = &mut self.net.nodes[time].kind
            && *condition == stream
        {
            *condition = marked;
        }
    }

    fn and(&mut self, left: NodeId, right: NodeId) -> NodeId {
        self.add(Kind::Connect(Op::And, left, right))
    }

    fn lacks(&mut self, op: Op, node: NodeId) -> NodeId {
        let has = self.test(op, node);
        self.test(Op::Not, has)
    }

    fn fails(&mut self, node: NodeId) -> NodeId {
        let (goes_on, failed) = (self.lacks(Op::IsEod, node), self.test(Op::IsError, node));
        self.and(goes_on, failed)
    }

    fn holds(&mut self, proof: ProofId) -> NodeId {
        if let Some(&known) = self.made.get(&proof) {
            return known;
        }
        let witness = match self.proofs[proof].0 {
            Proof::Always => self.test(Op::Not, self.no),
            Proof::Failed(node) => self.fails(node),
            Proof::Settled(node) => match *self.net.kind(node) {
                Kind::At { stream, time } if self.types[stream].may_be(Type::ERROR) => {
                    self.mark_passing(node, stream, time);
                    let passes = self.marking(Op::IsPassing, node, node);
                    let (fails, stays) = (self.fails(node), self.test(Op::Not, passes));
                    self.add(Kind::If(fails, stays, self.no))
                }
                _ => self.fails(node),
            },
            Proof::Ended(node, true) => self.test(Op::IsEod, node),
            Proof::Ended(node, false) => self.lacks(Op::IsEod, node),
            Proof::Is(node, truth) => {
                let verdict = if truth {
                    node
                } else {
                    self.test(Op::Not, node)
                };
                let (goes_on, is_sound) =
                    (self.lacks(Op::IsEod, node), self.lacks(Op::IsError, node));
                let verdict = self.and(is_sound, verdict);
                self.and(goes_on, verdict)
            }
            Proof::Not(fact) => {
                let holds = self.holds(fact);
                self.test(Op::Not, holds)
            }
            Proof::Later(later) => {
                let later = self.holds(later);
                self.add(Kind::Next(later))
            }
            Proof::Earlier(earlier) => {
                let earlier = self.holds(earlier);
                self.add(Kind::Fby(self.no, earlier))
            }
            Proof::Both(a, b) => {
                let (a, b) = (self.holds(a), self.holds(b));
                self.add(Kind::If(a, b, self.no))
            }
            Proof::Either(a, b) => {
                let either = Kind::Connect(Op::Or, self.holds(a), self.holds(b));
                self.add(either)
            }
        };
        self.made.insert(proof, witness);
        witness
    }

    /// Where a condition holds, the `error` that has a part in it, or else `false`.
    fn culprit(&mut self, proof: ProofId, depth: u32) -> NodeId {
        let kind = match self.proofs[proof] {
            (Proof::Failed(node) | Proof::Settled(node), _) => return node,
            _ if depth == 0 => return self.no,
            (Proof::Both(a, b), true) => {
                return self.culprit(if self.proofs[a].1 { a } else { b }, depth - 1);
            }
            (Proof::Either(a, b), true) => Kind::If(
                self.holds(a),
                self.culprit(a, depth - 1),
                self.culprit(b, depth - 1),
            ),
            (Proof::Later(later), true) => Kind::Next(self.culprit(later, depth - 1)),
            (Proof::Earlier(earlier), true) => Kind::Fby(self.no, self.culprit(earlier, depth - 1)),
            _ => return self.no,
        };
        self.add(kind)
    }
}

/// Leaves a net in which operands may come after their users.
pub fn end_stuck_searches(net: &mut Net, mode: Option<InputMode>) {
    let test_of = |node| match *net.kind(node) {
        Kind::Search(test) => Some((node, test)),
        _ => None,
    };
    let searches: Vec<(NodeId, NodeId)> = net.nodes.ids().filter_map(test_of).collect();
    if searches.is_empty() {
        return;
    }
    let mut prover = Prover::new(net, Types::of(net, mode), Dimensions::of(net));
    let proved: Vec<_> = (searches.into_iter())
        .filter_map(|(search, test)| Some((search, test, prover.held_false(test)?)))
        .collect();
    let (proofs, lasting, types) = (prover.proofs, prover.lasting, prover.shapes.types);
    let span = net.nodes[net.output].span;
    let no = net.add_constant(Value::boolean(false), span);
    let mut witnesses = Witnesses {
        net,
        proofs: &proofs,
        lasting: &lasting,
        types: &types,
        span,
        no,
        made: Map::default(),
    };
    for (search, test, proof) in proved {
        witnesses.span = witnesses.net.nodes[search].span;
        let (holds, culprit) = (
            witnesses.holds(proof),
            witnesses.culprit(proof, DEEPEST_CULPRIT),
        );
        // Used as a condition itself, the culprit would be taken for a boolean in the fast step.
        let packed = witnesses.packed(culprit);
        let culprit = witnesses.test(Op::Head, packed);
        let stuck = witnesses.add(Kind::If(holds, culprit, no));
        let either = witnesses.add(Kind::Connect(Op::Or, test, stuck));
        witnesses.net.nodes[search].kind = Kind::Search(either);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::net_without;

    /// Whether the search for the end of this stream is given a way out.
    fn is_watched(stream: &str) -> bool {
        let net = net_without("selections", &format!("count({stream})"));
        let is_widened = |kind: &Kind| match *kind {
            Kind::Search(test) => matches!(net.kind(test), Kind::Connect(Op::Or, ..)),
            _ => false,
        };
        net.nodes.values().any(|node| is_widened(&node.kind))
    }

    #[test]
    fn a_stream_that_an_error_can_hold_up_is_watched() {
        assert!(is_watched("x wvr x > 0"));
        assert!(is_watched("elements(x)"));
    }

    #[test]
    fn a_stream_that_is_sure_to_end_is_left_alone() {
        assert!(!is_watched("sums(x)"));
        assert!(!is_watched("x + (x wvr x > 0)"));
        assert!(!is_watched("x wvr index > 0"));
    }
}
