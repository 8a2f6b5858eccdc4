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

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Dimensions, Type, Types};
use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId};
use crate::source::Span;
use proof::{Claim, Proof, ProofId, Prover};

/// Turns a proof into a stream that is `false` until its condition holds. Then it is the `error`
/// that had a part in that, or `true` if none had.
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

    /// Applies an operator to an `error`, which must be packed, and the number of a selection.
    fn marking(&mut self, op: Op, error: NodeId, selection: NodeId) -> NodeId {
        let nil = self.net.add_constant(Value::NIL, self.span);
        let packed = self.add(Kind::Apply(Op::Pack, vec![error, nil]));
        let number = self
            .net
            .add_constant(Value::int(selection.0.into()), self.span);
        self.add(Kind::Apply(op, vec![packed, number]))
    }

    /// Makes a selection mark each `error` of its stream that may be followed by sound values.
    fn mark_passing(&mut self, selection: NodeId, stream: NodeId, time: NodeId) {
        let mut marked = self.marking(Op::MarkPassing, stream, selection);
        if let Some(&Some((lasts, _))) = self.lasting.get(&selection) {
            let lasts = self.of(lasts);
            let failed = self.test(Op::IsError, lasts);
            marked = self.add(Kind::If(failed, stream, marked));
        }
        let failed = self.test(Op::IsError, stream);
        let stream = self.add(Kind::If(failed, marked, stream));
        self.net.nodes[selection].kind = Kind::At { stream, time };
    }

    fn unless_ended(&mut self, node: NodeId, verdict: NodeId) -> NodeId {
        let ended = self.test(Op::IsEod, node);
        self.add(Kind::If(ended, self.no, verdict))
    }

    fn only_error(&mut self, node: NodeId) -> NodeId {
        let failed = self.test(Op::IsError, node);
        self.add(Kind::If(failed, node, self.no))
    }

    fn of(&mut self, proof: ProofId) -> NodeId {
        if let Some(&known) = self.made.get(&proof) {
            return known;
        }
        let witness = match self.proofs[proof].0 {
            Proof::Always => self.test(Op::Not, self.no),
            Proof::Failed(node) => {
                let verdict = self.only_error(node);
                self.unless_ended(node, verdict)
            }
            Proof::Settled(node) => {
                let mut verdict = self.only_error(node);
                if let Kind::At { stream, time } = *self.net.kind(node)
                    && self.types[stream].may_be(Type::ERROR)
                {
                    self.mark_passing(node, stream, time);
                    let passes = self.marking(Op::IsPassing, node, node);
                    let (failed, settled) = (
                        self.test(Op::IsError, node),
                        Kind::If(passes, self.no, node),
                    );
                    let settled = self.add(settled);
                    verdict = self.add(Kind::If(failed, settled, self.no));
                }
                self.unless_ended(node, verdict)
            }
            Proof::Ended(node, true) => self.test(Op::IsEod, node),
            Proof::Ended(node, false) => {
                let ended = self.test(Op::IsEod, node);
                self.test(Op::Not, ended)
            }
            Proof::Is(node, truth) => {
                let verdict = if truth {
                    node
                } else {
                    self.test(Op::Not, node)
                };
                let failed = self.test(Op::IsError, node);
                let verdict = self.add(Kind::If(failed, self.no, verdict));
                self.unless_ended(node, verdict)
            }
            Proof::Later(later) => {
                let later = self.of(later);
                self.add(Kind::Next(later))
            }
            Proof::Earlier(earlier) => {
                let earlier = self.of(earlier);
                self.add(Kind::Fby(self.no, earlier))
            }
            Proof::Both(a, b) => {
                let both = Kind::Connect(Op::And, self.of(a), self.of(b));
                self.add(both)
            }
            // An `error` must not be lost to the other side's `true`.
            Proof::Either(a, b) => {
                let (a, b) = (self.of(a), self.of(b));
                let (failed, either) = (self.test(Op::IsError, b), Kind::Connect(Op::Or, a, b));
                let either = self.add(either);
                let later = self.add(Kind::If(failed, b, either));
                let failed = self.test(Op::IsError, a);
                self.add(Kind::If(failed, a, later))
            }
        };
        self.made.insert(proof, witness);
        witness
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
    let Prover {
        proofs,
        lasting,
        types,
        ..
    } = prover;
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
        let witness = witnesses.of(proof);
        let stuck = witnesses.only_error(witness);
        let either = witnesses.add(Kind::Connect(Op::Or, test, stuck));
        witnesses.net.nodes[search].kind = Kind::Search(either);
    }
}
