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

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Dimensions, Type, Types};
use crate::arena::{Arena, Map, id};
use crate::net::{Kind, Net, NodeId, ScopeId};
use crate::source::Span;

/// How many nodes the proof for one search may look at, and how deep it may go.
const MOST_STEPS: u32 = 4000;
const DEEPEST: usize = 200;

/// What may be proved of a stream, for the present time and all later ones.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Claim {
    Error,
    NeverEod,
    Is(bool),
}

id!(ProofId, "p");

/// The condition under which a claim holds.
#[derive(Clone, Copy)]
enum Proof {
    Always,
    /// This node is `error` now.
    Stuck(NodeId),
    /// The condition holds one step later.
    Later(ProofId),
    /// The condition held one step earlier.
    Earlier(ProofId),
    Both(ProofId, ProofId),
    Either(ProofId, ProofId),
}

const ALWAYS: ProofId = ProofId(0);

/// A call or an `is current` clause that the proof has gone into. Within it a claim is about all
/// of its times, and can rest only on what comes in from outside.
struct Entered {
    scope: ScopeId,
    arguments: Vec<NodeId>,
}

struct Prover<'a> {
    net: &'a Net,
    types: Types,
    dimensions: Dimensions,
    proofs: Arena<ProofId, Proof>,
    entered: Vec<Entered>,
    /// The claims being proved. That of a delay is assumed for its own earlier values.
    open: Vec<(NodeId, Claim)>,
    /// The same for the place from which each scope was entered.
    outer_claims: Vec<Vec<(NodeId, Claim)>>,
    steps: u32,
}

impl Prover<'_> {
    fn both(&mut self, a: ProofId, b: ProofId) -> ProofId {
        match (a, b) {
            (ALWAYS, only) | (only, ALWAYS) => only,
            _ => self.proofs.push(Proof::Both(a, b)),
        }
    }

    fn either(&mut self, a: Option<ProofId>, b: Option<ProofId>) -> Option<ProofId> {
        match (a, b) {
            (Some(ALWAYS), _) | (_, Some(ALWAYS)) => Some(ALWAYS),
            (Some(a), Some(b)) => Some(self.proofs.push(Proof::Either(a, b))),
            _ => a.or(b),
        }
    }

    fn shifted(&mut self, proof: ProofId, shift: fn(ProofId) -> Proof) -> ProofId {
        match proof == ALWAYS || !self.entered.is_empty() {
            true => proof,
            false => self.proofs.push(shift(proof)),
        }
    }

    fn all(&mut self, claims: impl IntoIterator<Item = (NodeId, Claim)>) -> Option<ProofId> {
        claims
            .into_iter()
            .try_fold(ALWAYS, |so_far, (node, claim)| {
                let proof = self.prove(node, claim)?;
                Some(self.both(so_far, proof))
            })
    }

    fn any(&mut self, cases: &[&[(NodeId, Claim)]]) -> Option<ProofId> {
        cases.iter().fold(None, |so_far, case| {
            let proof = self.all(case.iter().copied());
            self.either(so_far, proof)
        })
    }

    fn prove(&mut self, node: NodeId, claim: Claim) -> Option<ProofId> {
        let kinds = self.types[node];
        match claim {
            Claim::NeverEod if !kinds.may_be(Type::EOD) => return Some(ALWAYS),
            Claim::Error if !kinds.may_be(Type::ERROR) => return None,
            Claim::Is(_) if !kinds.may_be(Type::BOOLEAN) => return None,
            _ if self.steps == 0 || self.open.len() > DEEPEST => return None,
            _ => self.steps -= 1,
        }
        let is_delay = matches!(self.net.kind(node), Kind::Fby(..));
        if is_delay && self.open.contains(&(node, Claim::Error)) {
            return matches!(claim, Claim::Error | Claim::NeverEod).then_some(ALWAYS);
        } else if is_delay && self.open.contains(&(node, claim)) {
            return None;
        }
        self.open.push((node, claim));
        let proof = self.by_definition(node, claim);
        self.open.pop();
        proof
    }

    fn by_definition(&mut self, node: NodeId, claim: Claim) -> Option<ProofId> {
        use Claim::{Error, Is, NeverEod};
        let is_outside = self.entered.is_empty();
        match (self.net.kind(node), claim) {
            (Kind::Constant(_), _) => {
                let truth = self.net.constant(node)?.as_bool()?;
                (claim == Is(truth)).then_some(ALWAYS)
            }
            // A search that has failed stays so, and a stream that never varies stays as it is.
            (kind, Error | NeverEod)
                if is_outside
                    && (matches!(kind, Kind::Search(_)) || !self.dimensions[node].time) =>
            {
                let may_fail = self.types[node].may_be(Type::ERROR);
                may_fail.then(|| self.proofs.push(Proof::Stuck(node)))
            }
            (&Kind::Search(test), Error | NeverEod) => self.prove(test, Error),
            (&Kind::At { time, .. }, Error | NeverEod) => self.prove(time, Error),
            (&(Kind::Alias(same) | Kind::Trace(_, same)), _) => self.prove(same, claim),
            (&Kind::First(stream), _) if !is_outside => self.prove(stream, claim),
            (&Kind::Next(stream), _) => {
                let proof = self.prove(stream, claim)?;
                Some(self.shifted(proof, Proof::Later))
            }
            (&Kind::Fby(first, rest), _) => self.of_delay(node, first, rest, claim),
            (Kind::Apply(op, operands), _) => self.of_operator(*op, operands, claim),
            (&Kind::Connect(op, left, right), _) => {
                let decisive = op == Op::Or;
                let passive = Is(!decisive);
                match claim {
                    Is(truth) if truth == decisive => {
                        self.any(&[&[(left, claim)], &[(right, claim)]])
                    }
                    Is(_) | NeverEod => self.all([(left, claim), (right, claim)]),
                    Error => self.any(&[
                        &[(left, Error), (right, Error)],
                        &[(left, Error), (right, passive)],
                        &[(left, passive), (right, Error)],
                    ]),
                }
            }
            (&Kind::If(test, yes, no), _) => {
                let failed = matches!(claim, Error | NeverEod).then(|| self.prove(test, Error));
                let chosen = self.any(&[
                    &[(test, Is(true)), (yes, claim)],
                    &[(test, Is(false)), (no, claim)],
                ]);
                let alike = (matches!(claim, Error | NeverEod) && failed.flatten().is_none())
                    .then(|| self.all([(test, NeverEod), (yes, claim), (no, claim)]));
                let decided = self.either(failed.flatten(), chosen);
                self.either(decided, alike.flatten())
            }
            (&Kind::Nest(scope, subject), _) => self.within(scope, Vec::new(), subject, claim),
            (
                &Kind::Call {
                    function,
                    component,
                    ref arguments,
                },
                _,
            ) if !self.dimensions.over_streams[function] => {
                let result = self.net.scopes[function].results[component];
                self.within(function, arguments.clone(), result, claim)
            }
            (&Kind::Current(scope, frozen), _) => self.outside(scope, |_| frozen, claim),
            (&Kind::Parameter(scope, index), _) => {
                self.outside(scope, |entered| entered.arguments[index], claim)
            }
            _ => None,
        }
    }

    fn of_delay(
        &mut self,
        node: NodeId,
        first: NodeId,
        rest: NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        let is_outside = self.entered.is_empty();
        match claim {
            // By induction: it is `error` now, and each `error` leads to another.
            Claim::Error if is_outside => {
                let (now, later) = (
                    self.proofs.push(Proof::Stuck(node)),
                    self.prove(rest, claim)?,
                );
                Some(self.both(now, later))
            }
            Claim::Error => self.all([(first, claim), (rest, claim)]),
            _ => {
                let failed = (claim == Claim::NeverEod).then(|| self.prove(node, Claim::Error));
                failed.flatten().or_else(|| {
                    let proof = self
                        .prove(rest, claim)
                        .filter(|&proof| is_outside && proof != ALWAYS)?;
                    Some(self.shifted(proof, Proof::Earlier))
                })
            }
        }
    }

    fn of_operator(&mut self, op: Op, operands: &[NodeId], claim: Claim) -> Option<ProofId> {
        use Claim::{Error, Is, NeverEod};
        let none_ends = operands.iter().map(|&operand| (operand, NeverEod));
        match (op, claim) {
            (Op::IsEod, Is(false)) => self.prove(operands[0], NeverEod),
            (Op::IsError, Is(true)) => self.prove(operands[0], Error),
            (Op::Not, Is(truth)) => self.prove(operands[0], Is(!truth)),
            (Op::IsError, NeverEod) => self.all(none_ends),
            (_, Is(_)) => None,
            _ if !op.propagates_faults() => None,
            (_, NeverEod) => self.all(none_ends),
            (_, Error) => (0..operands.len()).fold(None, |so_far, failing| {
                let others = none_ends
                    .clone()
                    .filter(|other| other.0 != operands[failing]);
                let proof = self.all([(operands[failing], Error)].into_iter().chain(others));
                self.either(so_far, proof)
            }),
        }
    }

    fn within(
        &mut self,
        scope: ScopeId,
        arguments: Vec<NodeId>,
        result: NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        if self.entered.iter().any(|entered| entered.scope == scope) {
            return None;
        }
        // What is assumed of a delay outside says nothing of its run from time 0 in here.
        let open = std::mem::take(&mut self.open);
        self.entered.push(Entered { scope, arguments });
        self.outer_claims.push(open);
        let proof = self.prove(result, claim);
        self.open = self.outer_claims.pop().unwrap_or_default();
        self.entered.pop();
        proof
    }

    /// Proves a claim about what the innermost scope was given, in the place where it was given.
    fn outside(
        &mut self,
        scope: ScopeId,
        given: impl Fn(&Entered) -> NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        let entered = self.entered.pop_if(|entered| entered.scope == scope)?;
        let inner = std::mem::replace(&mut self.open, self.outer_claims.pop().unwrap_or_default());
        let proof = self.prove(given(&entered), claim);
        self.outer_claims
            .push(std::mem::replace(&mut self.open, inner));
        self.entered.push(entered);
        proof
    }
}

/// Turns proofs into streams that are `false` until the condition holds, and then the `error`.
struct Witnesses<'a> {
    net: &'a mut Net,
    proofs: &'a Arena<ProofId, Proof>,
    span: Span,
    made: Map<Kind, NodeId>,
}

impl Witnesses<'_> {
    fn add(&mut self, kind: Kind) -> NodeId {
        let add = |kind: &Kind| self.net.add(kind.clone(), self.span);
        *self.made.entry(kind).or_insert_with_key(add)
    }

    fn truth(&mut self, truth: bool) -> NodeId {
        let constant = self.net.constants.intern(Value::boolean(truth));
        self.add(Kind::Constant(
            constant.expect("a boolean has a literal form"),
        ))
    }

    fn of(&mut self, proof: ProofId) -> NodeId {
        let kind = match self.proofs[proof] {
            Proof::Always => return self.truth(false),
            Proof::Stuck(mut node) => {
                // As a selection, a search stays a loop within its reader.
                if let Kind::Search(_) = self.net.kind(node) {
                    let stream = self.truth(false);
                    node = self.add(Kind::At { stream, time: node });
                }
                let (ended, no) = (
                    self.add(Kind::Apply(Op::IsEod, vec![node])),
                    self.truth(false),
                );
                let failed = self.add(Kind::Apply(Op::IsError, vec![node]));
                let verdict = self.add(Kind::If(failed, node, no));
                Kind::If(ended, no, verdict)
            }
            Proof::Later(later) => Kind::Next(self.of(later)),
            Proof::Earlier(earlier) => Kind::Fby(self.truth(false), self.of(earlier)),
            Proof::Both(a, b) | Proof::Either(a, b) => {
                let is_both = matches!(self.proofs[proof], Proof::Both(..));
                match (self.of(a), self.of(b)) {
                    (a, b) if a == b => return a,
                    (a, b) => Kind::Connect(if is_both { Op::And } else { Op::Or }, a, b),
                }
            }
        };
        self.add(kind)
    }
}

/// Leaves a net in which operands may come after their users.
pub fn end_stuck_searches(net: &mut Net, mode: Option<InputMode>) {
    let test_of = |(node, _)| match *net.kind(node) {
        Kind::Search(test) => Some((node, test)),
        _ => None,
    };
    let searches: Vec<(NodeId, NodeId)> = net.nodes.iter().filter_map(test_of).collect();
    if searches.is_empty() {
        return;
    }
    let mut prover = Prover {
        net,
        types: Types::of(net, mode),
        dimensions: Dimensions::of(net),
        proofs: [Proof::Always].into_iter().collect(),
        entered: Vec::new(),
        open: Vec::new(),
        outer_claims: Vec::new(),
        steps: 0,
    };
    let mut proved = Vec::new();
    for (search, test) in searches {
        prover.steps = MOST_STEPS;
        let proof = prover.prove(test, Claim::Is(false));
        proved.extend(
            proof
                .filter(|&proof| proof != ALWAYS)
                .map(|proof| (search, test, proof)),
        );
    }
    let proofs = prover.proofs;
    for (search, test, proof) in proved {
        let (span, made) = (net.nodes[search].span, Map::default());
        let witness = Witnesses {
            net,
            proofs: &proofs,
            span,
            made,
        }
        .of(proof);
        net.nodes[search].kind = Kind::Search(net.add(Kind::Connect(Op::Or, test, witness), span));
    }
}
