//! Proves claims of the form "if this holds now, that stream is such-and-such from now on".
//!
//! The conditions are facts that can be looked at while the program runs, such as "this stream is
//! `error`". A claim about a delay is proved by induction on time.

use pellucid_runtime::ops::Op;

use super::shapes::Shapes;
use crate::analysis::{Dimensions, Type, Types};
use crate::arena::{Arena, Map, id};
use crate::net::{Keying, Kind, Net, NodeId, ScopeId};

/// How many nodes the proof for one search may look at, and how deep it may go.
const MOST_STEPS: u32 = 20_000;
const DEEPEST: u32 = 200;

/// What may be proved of a stream, for the present time and all later ones.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Claim {
    Error,
    Eod,
    NeverEod,
    Is(bool),
}

id!(ProofId, "p");

/// The condition under which a claim holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Proof {
    Always,
    /// This node is `error` now.
    Failed(NodeId),
    /// Whether this node is `eod` now is as given.
    Ended(NodeId, bool),
    /// This node is this boolean now.
    Is(NodeId, bool),
    /// One of the three conditions above does not hold.
    Not(ProofId),
    /// The condition holds one step later.
    Later(ProofId),
    /// The condition held one step earlier.
    Earlier(ProofId),
    /// This selection is `error` now, and not merely passing on one bad value of its stream.
    Settled(NodeId),
    Both(ProofId, ProofId),
    Either(ProofId, ProofId),
}

const ALWAYS: ProofId = ProofId(0);

/// A call or an `is current` clause that the proof has gone into. Within it a claim is about all
/// of its times, and can rest only on what comes in from outside.
struct Entered {
    scope: ScopeId,
    arguments: Vec<NodeId>,
    /// What was assumed outside.
    assumed: Vec<(NodeId, Claim)>,
}

/// A claim about a node, with whether the proof is guarded and what it may assume.
type Question = (NodeId, Claim, bool, Vec<(NodeId, Claim)>);

pub struct Prover<'a> {
    net: &'a Net,
    pub shapes: Shapes<'a>,
    /// Each proof, and whether an `error` has any part in it.
    pub proofs: Arena<ProofId, (Proof, bool)>,
    numbers: Map<Proof, ProofId>,
    /// For a selection, when an `error` of its stream is there to stay, on the stream's own clock.
    pub lasting: Map<NodeId, Option<(ProofId, Claim)>>,
    known: Map<Question, Option<ProofId>>,
    entered: Vec<Entered>,
    /// The claims about delays that are being proved, which are assumed of their earlier values.
    assumed: Vec<(NodeId, Claim)>,
    /// Whether the proof is looked at only once an `error` has been met. It may then look at both
    /// sides of a conditional, which the program itself might not demand.
    is_guarded: bool,
    has_one_input: bool,
    steps: u32,
    depth: u32,
}

impl<'a> Prover<'a> {
    pub fn new(net: &'a Net, types: Types, dimensions: Dimensions) -> Prover<'a> {
        Prover {
            net,
            shapes: Shapes {
                net,
                types,
                dimensions,
            },
            proofs: [(Proof::Always, false)].into_iter().collect(),
            numbers: Map::default(),
            lasting: Map::default(),
            known: Map::default(),
            entered: Vec::new(),
            assumed: Vec::new(),
            is_guarded: false,
            has_one_input: net.inputs().len() <= 1,
            steps: 0,
            depth: 0,
        }
    }

    /// When an `error` makes this condition false for ever.
    pub fn held_false(&mut self, test: NodeId) -> Option<ProofId> {
        self.steps = MOST_STEPS;
        (self.prove(test, Claim::Is(false))).filter(|&proof| self.proofs[proof].1)
    }

    fn add(&mut self, proof: Proof) -> ProofId {
        let has_error = match proof {
            Proof::Always | Proof::Ended(..) | Proof::Is(..) | Proof::Not(_) => false,
            Proof::Failed(_) | Proof::Settled(_) => true,
            // Within a scope, every condition is about the time at which that was entered.
            Proof::Later(inner) | Proof::Earlier(inner) => {
                if inner == ALWAYS || !self.entered.is_empty() {
                    return inner;
                }
                self.proofs[inner].1
            }
            Proof::Both(ALWAYS, only) | Proof::Both(only, ALWAYS) => return only,
            Proof::Either(ALWAYS, _) | Proof::Either(_, ALWAYS) => return ALWAYS,
            Proof::Both(a, b) | Proof::Either(a, b) if a == b => return a,
            Proof::Both(a, b) | Proof::Either(a, b) => self.proofs[a].1 || self.proofs[b].1,
        };
        let push = || self.proofs.push((proof, has_error));
        *self.numbers.entry(proof).or_insert_with(push)
    }

    fn either(&mut self, a: Option<ProofId>, b: Option<ProofId>) -> Option<ProofId> {
        match (a, b) {
            (Some(a), Some(b)) => Some(self.add(Proof::Either(a, b))),
            _ => a.or(b),
        }
    }

    fn all(&mut self, claims: impl IntoIterator<Item = (NodeId, Claim)>) -> Option<ProofId> {
        claims
            .into_iter()
            .try_fold(ALWAYS, |so_far, (node, claim)| {
                let proof = self.prove(node, claim)?;
                Some(self.add(Proof::Both(so_far, proof)))
            })
    }

    fn any(&mut self, cases: &[&[(NodeId, Claim)]]) -> Option<ProofId> {
        cases.iter().fold(None, |so_far, case| {
            let proof = self.all(case.iter().copied());
            self.either(so_far, proof)
        })
    }

    fn prove(&mut self, node: NodeId, claim: Claim) -> Option<ProofId> {
        let may_be = |kind| self.shapes.types[node].may_be(kind);
        match claim {
            Claim::NeverEod if !may_be(Type::EOD) => return Some(ALWAYS),
            Claim::Error if !may_be(Type::ERROR) => return None,
            Claim::Eod if !may_be(Type::EOD) => return None,
            Claim::Is(_) if !may_be(Type::BOOLEAN) => return None,
            _ if self.steps == 0 || self.depth == DEEPEST => return None,
            _ => self.steps -= 1,
        }
        let question = (node, claim, self.is_guarded, self.assumed.clone());
        if let Some(&known) = self
            .known
            .get(&question)
            .filter(|_| self.entered.is_empty())
        {
            return known;
        }
        self.depth += 1;
        let proof = (self.as_it_stays(node, claim)).or_else(|| self.by_definition(node, claim));
        self.depth -= 1;
        if self.entered.is_empty() && self.steps > 0 {
            self.known.insert(question, proof);
        }
        proof
    }

    /// An input that has ended stays so, and a stream that never varies stays as it is.
    fn as_it_stays(&mut self, node: NodeId, claim: Claim) -> Option<ProofId> {
        let (kind, is_fixed) = (self.net.kind(node), !self.shapes.dimensions[node].time);
        let proof = match (kind, claim) {
            _ if !self.entered.is_empty() || matches!(kind, Kind::Constant(_)) => return None,
            (Kind::Input(_), Claim::Eod) => Proof::Ended(node, true),
            (Kind::Apply(op, pair), Claim::Is(truth))
                if self.shapes.has_passed(*op, pair, truth) =>
            {
                Proof::Is(node, truth)
            }
            (_, Claim::Error) if is_fixed => Proof::Failed(node),
            (_, Claim::Eod | Claim::NeverEod) if is_fixed => {
                Proof::Ended(node, claim == Claim::Eod)
            }
            _ => return None,
        };
        // What is fixed and is not `eod` may be the `error` that there is to report.
        let failed = (claim == Claim::NeverEod).then(|| self.prove(node, Claim::Error));
        let proof = Some(self.add(proof));
        self.either(failed.flatten(), proof)
    }

    fn by_definition(&mut self, node: NodeId, claim: Claim) -> Option<ProofId> {
        use Claim::{Eod, Error, Is, NeverEod};
        match (self.net.kind(node), claim) {
            (Kind::Constant(_), _) => {
                let value = self.net.constant(node)?;
                let holds = value.as_bool().map(Is).or(value.is_eod().then_some(Eod));
                (holds == Some(claim)).then_some(ALWAYS)
            }
            (&Kind::Search(test), Error | NeverEod) if !self.entered.is_empty() => {
                self.prove(test, Error)
            }
            (&Kind::At { time, .. }, Error | NeverEod) if !self.entered.is_empty() => {
                self.prove(time, Error)
            }
            (&Kind::At { stream, time }, _) if self.entered.is_empty() => {
                self.of_selection(node, stream, time, claim)
            }
            (
                &Kind::Keyed {
                    keying: Keying::Per,
                    key,
                    ..
                },
                Error | NeverEod,
            ) => self.prove(key, Error),
            (&(Kind::Alias(same) | Kind::Trace(_, same)), _) => self.prove(same, claim),
            (&Kind::First(stream), _) if !self.entered.is_empty() => self.prove(stream, claim),
            // A machine that looks ahead lags behind its clock, so it has demanded only the present.
            (&Kind::Next(stream), _) if !self.assumed.is_empty() && self.reads_in_step(stream) => {
                self.prove(stream, claim)
            }
            (&Kind::Next(stream), _) => {
                let proof = self.prove(stream, claim)?;
                Some(self.add(Proof::Later(proof)))
            }
            (&Kind::Fby(first, rest), _) => self.of_delay(node, first, rest, claim),
            (Kind::Apply(op, operands), _) => self.of_operator(*op, operands, claim),
            (Kind::Connect(..), NeverEod) if self.shapes.tested_for_error(node).is_some() => {
                Some(ALWAYS)
            }
            (&Kind::If(test, yes, no), Error | NeverEod)
                if self.is_guarded && self.shapes.tested_for_error(test) == Some(yes) =>
            {
                self.any(&[&[(yes, Error)], &[(no, claim)]])
            }
            (&Kind::Connect(op, left, right), _) => self.of_connective(op, left, right, claim),
            (&Kind::If(test, yes, no), _) => {
                let fault = if claim == Eod { Eod } else { Error };
                let lost = (!matches!(claim, Is(_))).then(|| self.prove(test, fault));
                let chosen = self.any(&[
                    &[(test, Is(true)), (yes, claim)],
                    &[(test, Is(false)), (no, claim)],
                ]);
                let alike = (self.is_guarded && matches!(claim, Error | NeverEod))
                    .then(|| self.all([(no, claim), (yes, claim), (test, NeverEod)]));
                let decided = self.either(lost.flatten(), chosen);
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
            ) if !self.shapes.dimensions.over_streams[function] => {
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

    /// Puts off a proof about an operand while the program itself would not demand that, which is
    /// while `skipped` holds.
    fn unless(&mut self, skipped: Proof, proof: ProofId) -> ProofId {
        // Inside a scope, no condition can name a node. Once an `error` has been met, only the
        // order of reading is worth more code.
        let is_needless = self.is_guarded && self.has_one_input;
        if proof == ALWAYS || is_needless || !self.entered.is_empty() {
            return proof;
        }
        let skipped = self.add(skipped);
        let demanded = self.add(Proof::Not(skipped));
        self.add(Proof::Both(demanded, proof))
    }

    fn of_connective(
        &mut self,
        op: Op,
        left: NodeId,
        right: NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        use Claim::{Eod, Error, Is, NeverEod};
        let (decisive, passive) = (Is(op == Op::Or), Is(op == Op::And));
        let sides = |ours, theirs| [(left, ours), (right, theirs)];
        if claim == Error {
            return self.any(&[
                &sides(Error, Error),
                &sides(Error, passive),
                &sides(passive, Error),
            ]);
        } else if claim == Eod || claim == passive {
            return self.all(sides(claim, claim));
        }
        let by_left = self.prove(left, decisive);
        let mut by_right = match self.entered.is_empty() || self.is_guarded {
            true => self.prove(right, decisive),
            false => self.any(&[&sides(passive, decisive), &sides(Error, decisive)]),
        };
        if claim == NeverEod {
            let by_both = self.all(sides(claim, claim));
            by_right = self.either(by_right, by_both);
        }
        let by_right = by_right.map(|proof| self.unless(Proof::Is(left, op == Op::Or), proof));
        self.either(by_left, by_right)
    }

    /// What holds of a stream from some time on holds of a selection that has got that far. The
    /// selection itself must carry that news: a second reader of its search would lag behind, and
    /// keep all the input between the two.
    fn of_selection(
        &mut self,
        node: NodeId,
        stream: NodeId,
        time: NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        let test = match *self.net.kind(time) {
            Kind::Search(test) => Some(test),
            _ => None,
        };
        match claim {
            Claim::Is(_) => return None,
            Claim::Eod => {
                let ends = self.shapes.types[stream] & Type::EOD;
                let stays = self.shapes.rises(time, 8) && ends.is_within(Type::END_OF_INPUT);
                return stays.then(|| self.add(Proof::Ended(node, true)));
            }
            _ => {}
        }
        let lasting = self
            .shapes
            .rises(time, 8)
            .then(|| self.lasting(node, stream, test))
            .flatten();
        let suffices = lasting.is_some_and(|(_, proved)| proved == Claim::Error || proved == claim);
        let settled = self.add(Proof::Settled(node));
        if let Some(test) = test {
            let is_boolean = (self.shapes.types[test] & Type::SOUND).is_within(Type::BOOLEAN);
            let may_fail = lasting.is_none() && (!is_boolean || self.shapes.may_fail(test, 6));
            return (suffices || may_fail).then_some(settled);
        }
        let failed = self.prove(time, Claim::Error);
        let goes_on = suffices
            .then(|| self.prove(time, Claim::NeverEod))
            .flatten();
        let selected = goes_on.map(|goes_on| {
            let settled = self.unless_time_recovers(time, settled);
            self.add(Proof::Both(settled, goes_on))
        });
        self.either(failed, selected)
    }

    /// `index - 1` is no time at first, and is one later. That `error` is not the stream's, so it
    /// carries no mark.
    fn unless_time_recovers(&mut self, time: NodeId, settled: ProofId) -> ProofId {
        let Some([number]) = self.net.applied(time, Op::Instant) else {
            return settled;
        };
        let (is_no_time, is_no_number) = (
            self.add(Proof::Failed(time)),
            self.add(Proof::Failed(number)),
        );
        let is_time = self.add(Proof::Not(is_no_time));
        let stays = self.add(Proof::Either(is_time, is_no_number));
        self.add(Proof::Both(settled, stays))
    }

    /// This is on the stream's own clock, where nothing is assumed of any delay.
    fn lasting(
        &mut self,
        node: NodeId,
        stream: NodeId,
        test: Option<NodeId>,
    ) -> Option<(ProofId, Claim)> {
        if let Some(&known) = self.lasting.get(&node) {
            return known;
        }
        self.lasting.insert(node, None);
        let outer = (
            std::mem::take(&mut self.assumed),
            std::mem::replace(&mut self.is_guarded, true),
        );
        let [fails, goes_on] = [Claim::Error, Claim::NeverEod].map(|claim| {
            let searches_on = test.map(|test| (test, Claim::NeverEod));
            let proof = self.all([(stream, claim)].into_iter().chain(searches_on));
            proof.filter(|&proof| self.proofs[proof].1)
        });
        // There is one mark, so it stands for the claim that holds more often.
        let found = match (fails, goes_on) {
            (_, Some(proof)) if fails != goes_on => Some((proof, Claim::NeverEod)),
            _ => fails.map(|proof| (proof, Claim::Error)),
        };
        (self.assumed, self.is_guarded) = outer;
        self.lasting.insert(node, found);
        found
    }

    fn of_delay(
        &mut self,
        node: NodeId,
        first: NodeId,
        rest: NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        let implies = |given| given == claim || (given, claim) == (Claim::Error, Claim::NeverEod);
        if (self.assumed.iter()).any(|&(delay, given)| delay == node && implies(given)) {
            return Some(ALWAYS);
        }
        let now = match claim {
            _ if !self.entered.is_empty() => self.prove(first, claim)?,
            Claim::Error => self.add(Proof::Failed(node)),
            Claim::Eod | Claim::NeverEod => self.add(Proof::Ended(node, claim == Claim::Eod)),
            Claim::Is(truth) => self.add(Proof::Is(node, truth)),
        };
        let failed = (claim == Claim::NeverEod).then(|| self.prove(node, Claim::Error));
        let is_machine = self.shapes.feeds_itself(node, rest);
        self.assumed.extend(is_machine.then_some((node, claim)));
        let later = self.prove(rest, claim);
        self.assumed.pop_if(|_| is_machine);
        // A value must be looked at when the program itself demands it: a machine works out its
        // next state in this step, and a plain delay looks back.
        let induction = later.map(|later| {
            let since = match is_machine {
                true => later,
                false => self.add(Proof::Earlier(later)),
            };
            self.add(Proof::Both(now, since))
        });
        self.either(failed.flatten(), induction)
    }

    /// Whether a stream is other than one that a machine of the proof advances at its own pace.
    fn reads_in_step(&self, stream: NodeId) -> bool {
        (self.assumed.iter()).all(|&(machine, _)| !self.shapes.feeds_itself(machine, stream))
    }

    fn of_operator(&mut self, op: Op, operands: &[NodeId], claim: Claim) -> Option<ProofId> {
        use Claim::{Eod, Error, Is, NeverEod};
        let none_ends = operands.iter().map(|&operand| (operand, NeverEod));
        match (op, claim) {
            (Op::IsEod, Is(false)) => self.never_ends(operands[0]),
            (Op::IsEod, Is(true)) => self.prove(operands[0], Eod),
            (Op::IsError, Is(true)) => self.prove(operands[0], Error),
            (Op::Not, Is(truth)) => self.prove(operands[0], Is(!truth)),
            (_, Is(_)) => None,
            _ if !op.propagates_faults() && op != Op::IsError => None,
            (_, NeverEod) => self.all(none_ends),
            (_, Eod) => (0..operands.len()).find_map(|at| {
                let proof = self.prove(operands[at], Eod)?;
                Some(self.unless_ended(&operands[..at], proof))
            }),
            // The operands are looked at in the order in which the operator demands them.
            (_, Error) => operands.iter().fold(None, |so_far, &failing| {
                let claim = |operand| if operand == failing { Error } else { NeverEod };
                let proof = self.prove(failing, Error).and_then(|_| {
                    self.all(operands.iter().map(|&operand| (operand, claim(operand))))
                });
                self.either(so_far, proof)
            }),
        }
    }

    /// An operator stops at the first operand that is `eod`.
    fn unless_ended(&mut self, earlier: &[NodeId], proof: ProofId) -> ProofId {
        earlier.iter().rfold(proof, |proof, &operand| {
            match self.shapes.types[operand].may_be(Type::EOD) {
                true => self.unless(Proof::Ended(operand, true), proof),
                false => proof,
            }
        })
    }

    /// Where it can, this looks first at whether the stream itself is `error`. That costs a sound
    /// step next to nothing, and demands nothing that the program has not.
    fn never_ends(&mut self, stream: NodeId) -> Option<ProofId> {
        if self.is_guarded || !self.entered.is_empty() {
            return self.prove(stream, Claim::NeverEod);
        }
        self.is_guarded = true;
        let always_fails = self.prove(stream, Claim::Error);
        let endless = self.prove(stream, Claim::NeverEod);
        self.is_guarded = false;
        let guard = self.add(Proof::Failed(stream));
        let guarded = (endless.or(always_fails))
            .filter(|&proof| self.proofs[proof].1)
            .map(|proof| self.add(Proof::Both(guard, proof)));
        // The program may hide the `error`, and the guard would then never open.
        let unguarded = always_fails
            .is_none()
            .then(|| self.prove(stream, Claim::NeverEod));
        self.either(guarded, unguarded.flatten())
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
        let assumed = std::mem::take(&mut self.assumed);
        self.entered.push(Entered {
            scope,
            arguments,
            assumed,
        });
        let proof = self.prove(result, claim);
        self.assumed = self.entered.pop()?.assumed;
        proof
    }

    /// Proves a claim about what the innermost scope was given, in the place where it was given.
    fn outside(
        &mut self,
        scope: ScopeId,
        given: impl Fn(&Entered) -> NodeId,
        claim: Claim,
    ) -> Option<ProofId> {
        let mut entered = self.entered.pop_if(|entered| entered.scope == scope)?;
        std::mem::swap(&mut self.assumed, &mut entered.assumed);
        let proof = self.prove(given(&entered), claim);
        std::mem::swap(&mut self.assumed, &mut entered.assumed);
        self.entered.push(entered);
        proof
    }
}
