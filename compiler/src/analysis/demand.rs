//! What a demand for a node is sure to demand in turn.
//!
//! Native code may compute a value ahead of its demand only if the demand is sure to come, or if
//! the value is harmless. This pass supplies the first half.

use std::cell::RefCell;
use std::rc::Rc;

use pellucid_runtime::ops::{Cost, Op};

use super::{Analysis, Type, fixed_point};
use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId, ScopeId};

/// Forgetting a fact is safe, and keeps the pass linear.
const MOST_FACTS: usize = 48;

/// What is taken for granted about a node's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Assume {
    Nothing,
    NotEod,
    /// It is neither `eod` nor `error`.
    Sound,
}

/// Demands that are certain, with times relative to the present.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// How far each input has been read.
    pub reads: Vec<(NodeId, i64)>,
    /// Nodes that are not trivial to compute. One that does not vary has the offset 0.
    pub nodes: Vec<(NodeId, i64)>,
}

impl Facts {
    pub fn read(&self, input: NodeId) -> Option<i64> {
        self.reads
            .iter()
            .find(|read| read.0 == input)
            .map(|read| read.1)
    }

    pub fn has(&self, node: NodeId, offset: i64) -> bool {
        self.nodes.contains(&(node, offset))
    }

    pub fn add(&mut self, other: &Facts) {
        for &(input, offset) in &other.reads {
            match self.reads.iter_mut().find(|read| read.0 == input) {
                Some(read) => read.1 = read.1.max(offset),
                None => self.reads.push((input, offset)),
            }
        }
        let new: Vec<_> = other
            .nodes
            .iter()
            .filter(|fact| !self.nodes.contains(fact))
            .copied()
            .collect();
        self.nodes.extend(new);
    }

    pub(super) fn common(&self, other: &Facts) -> Facts {
        let both = |&(input, offset): &(NodeId, i64)| Some((input, offset.min(other.read(input)?)));
        Facts {
            reads: self.reads.iter().filter_map(both).collect(),
            nodes: self
                .nodes
                .iter()
                .copied()
                .filter(|fact| other.nodes.contains(fact))
                .collect(),
        }
    }
}

/// Which inputs a node may read. With fewer than two, the order of its reads cannot matter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reads {
    Nothing,
    Only(NodeId),
    Several,
}

pub struct Demand {
    pub reads: Arena<NodeId, Reads>,
    /// Whether a node may read an input other than through a parameter.
    pub reads_directly: Arena<NodeId, bool>,
    /// Whether the program has one input, so that its end is the end of all reading.
    pub sole_input: bool,
    /// For each function and assumption, the parameters that it is sure to demand.
    strict: Map<(ScopeId, Assume), Vec<bool>>,
    known: RefCell<Map<(NodeId, Assume), Rc<Facts>>>,
}

impl Demand {
    pub fn new(net: &Net) -> Demand {
        let given = super::arguments(net);
        let given_to = |node| given.get(&node).cloned().unwrap_or_default();
        let reads = fixed_point(net, Reads::Nothing, given_to, |node, all| {
            match net.kind(node) {
                Kind::Input(_) => Reads::Only(node),
                _ => (net.dependencies(node).into_iter().chain(given_to(node))).fold(
                    Reads::Nothing,
                    |so_far, other| match (so_far, all[other]) {
                        (Reads::Nothing, reads) | (reads, Reads::Nothing) => reads,
                        (a, b) if a == b => a,
                        _ => Reads::Several,
                    },
                ),
            }
        });
        let reads_directly = fixed_point(
            net,
            false,
            |_| Vec::new(),
            |node, all| {
                matches!(net.kind(node), Kind::Input(_))
                    || net.dependencies(node).into_iter().any(|other| all[other])
            },
        );
        Demand {
            reads,
            reads_directly,
            sole_input: net.inputs().len() == 1,
            strict: Map::default(),
            known: RefCell::default(),
        }
    }

    /// Whether the node is one that the analysis has seen, and reads no input.
    pub fn is_closed(&self, node: NodeId) -> bool {
        self.reads.get(node) == Some(&Reads::Nothing)
    }

    pub fn is_strict(&self, function: ScopeId, parameter: usize, assume: Assume) -> bool {
        let assume = if assume == Assume::Sound {
            assume
        } else {
            Assume::Nothing
        };
        self.strict
            .get(&(function, assume))
            .is_some_and(|strict| strict[parameter])
    }
}

impl Analysis<'_> {
    /// Starts from "all are strict" and withdraws what the bodies do not bear out.
    pub(super) fn find_strict_parameters(&mut self) {
        let pointwise = |&(id, scope): &(ScopeId, &crate::net::Scope)| {
            !scope.results.is_empty() && !self.dimensions.over_streams[id]
        };
        let functions = self.net.scopes.iter().filter(pointwise);
        let cases: Vec<_> = functions
            .flat_map(|(id, _)| [(id, Assume::Nothing), (id, Assume::Sound)])
            .collect();
        self.demand.strict = cases
            .iter()
            .map(|&case| (case, vec![true; self.net.scopes[case.0].parameters]))
            .collect();
        let mut changed = !cases.is_empty();
        while std::mem::take(&mut changed) {
            for &(function, assume) in cases.iter().rev() {
                let facts = self.must(self.net.scopes[function].results[0], assume);
                let strict = self.demand.strict.entry((function, assume)).or_default();
                for (index, strict) in strict.iter_mut().enumerate().filter(|(_, strict)| **strict)
                {
                    *strict = facts
                        .nodes
                        .iter()
                        .any(|fact| *self.net.kind(fact.0) == Kind::Parameter(function, index));
                    changed |= !*strict;
                }
            }
            self.demand.known.get_mut().clear();
        }
    }

    /// What has certainly been demanded once `node` has a value.
    pub fn must(&self, node: NodeId, assume: Assume) -> Rc<Facts> {
        if let Some(known) = self.demand.known.borrow().get(&(node, assume)) {
            return known.clone();
        }
        let notable = match self.net.kind(node) {
            Kind::Constant(_) | Kind::Input(_) | Kind::Index | Kind::Next(_) => false,
            Kind::Apply(op, _) if op.describe().cost != Cost::Scalar => true,
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) => {
                !self.varies(node) || self.uses[node] > 1
            }
            _ => true,
        };
        let mut facts = Facts {
            reads: Vec::new(),
            nodes: notable.then_some((node, 0)).into_iter().collect(),
        };
        // This is all that a cycle learns on coming back here.
        self.demand
            .known
            .borrow_mut()
            .insert((node, assume), Rc::new(facts.clone()));
        facts.add(&self.beneath(node, assume));
        if facts.nodes.len() > MOST_FACTS {
            let matters_more = |node| {
                matches!(
                    self.net.kind(node),
                    Kind::Parameter(..) | Kind::Current(..) | Kind::Fby(..)
                )
            };
            facts.nodes.sort_by_key(|fact| !matters_more(fact.0));
            facts.nodes.truncate(MOST_FACTS);
        }
        let facts = Rc::new(facts);
        self.demand
            .known
            .borrow_mut()
            .insert((node, assume), facts.clone());
        facts
    }

    /// What has certainly been demanded once a condition has come out so.
    pub fn must_if(&self, test: NodeId, truth: bool) -> Facts {
        let (mut facts, mut waiting) = (Facts::default(), vec![(test, truth)]);
        for _ in 0..16 {
            let Some((test, truth)) = waiting.pop() else {
                break;
            };
            facts.add(&self.must(test, Assume::Sound));
            match *self.net.kind(test) {
                Kind::Connect(op, left, right) if (op == Op::And) == truth => {
                    waiting.extend([(left, truth), (right, truth)])
                }
                Kind::Apply(Op::Not, ref operand) => waiting.push((operand[0], !truth)),
                _ => {}
            }
        }
        facts
    }

    /// The same facts, seen from `by` steps earlier.
    pub fn shifted(&self, facts: &Facts, by: i64) -> Facts {
        let shift = |&(node, offset): &(NodeId, i64)| {
            (node, if self.varies(node) { offset + by } else { 0 })
        };
        Facts {
            reads: facts.reads.iter().map(shift).collect(),
            nodes: facts.nodes.iter().map(shift).collect(),
        }
    }

    /// Those of the facts that hold at all times if they hold at one.
    pub fn timeless(&self, facts: &Facts) -> Facts {
        Facts {
            reads: Vec::new(),
            nodes: facts
                .nodes
                .iter()
                .copied()
                .filter(|fact| !self.varies(fact.0))
                .collect(),
        }
    }

    /// Whether a condition is sure to be a boolean, and what may be assumed of it.
    fn decides(&self, test: NodeId, assume: Assume) -> (bool, Assume) {
        let excluded = match assume {
            Assume::Nothing => Type::NONE,
            Assume::NotEod => Type::EOD,
            Assume::Sound => !Type::BOOLEAN,
        };
        let decides = self.types[test].is_within(Type::BOOLEAN | excluded);
        (decides, if decides { Assume::Sound } else { assume })
    }

    fn beneath(&self, node: NodeId, assume: Assume) -> Facts {
        let must = |node, assume| (*self.must(node, assume)).clone();
        match *self.net.kind(node) {
            Kind::Input(_) => Facts {
                reads: vec![(node, 0)],
                nodes: Vec::new(),
            },
            Kind::Apply(op, ref operands) => self.of_operands(op, operands, assume),
            // Until the right operand is demanded, so early a read is of no time at all.
            Kind::Connect(Op::And, left, right) if let Some(start) = self.holds_from(left) => {
                let mut reads = must(right, Assume::Nothing).reads;
                reads
                    .iter_mut()
                    .for_each(|read| read.1 = read.1.min(-start));
                Facts {
                    reads,
                    nodes: Vec::new(),
                }
            }
            Kind::Connect(_, left, _) => must(left, Assume::Nothing),
            Kind::Update(ref update) => must(update.place, Assume::Nothing),
            Kind::If(test, yes, no) => {
                let (decides, of_test) = self.decides(test, assume);
                let mut facts = must(test, of_test);
                // A branch that is `eod` has not been taken if the value is not.
                let possible = |&branch: &NodeId| {
                    assume == Assume::Nothing || self.types[branch].may_be(!Type::EOD)
                };
                let branches = [yes, no].into_iter().filter(possible).filter(|_| decides);
                facts.add(
                    &branches
                        .map(|branch| must(branch, assume))
                        .reduce(|a, b| a.common(&b))
                        .unwrap_or_default(),
                );
                facts
            }
            Kind::Next(operand) => self.shifted(&self.must(operand, assume), 1),
            Kind::Fby(first, rest) => self.of_delay(first, rest, assume),
            Kind::First(operand) => self.timeless(&self.must(operand, assume)),
            Kind::Search(test) => self.timeless(&self.must(test, Assume::Nothing)),
            Kind::At { stream, time } => {
                let mut facts = must(time, assume);
                if assume == Assume::Sound || !self.types[time].may_be(Type::FAULT) {
                    facts.add(&self.timeless(&self.must(stream, assume)));
                }
                facts
            }
            Kind::Nest(scope, subject) => {
                let (inner, mut facts) = (self.must(subject, assume), Facts::default());
                for &(fact, offset) in &inner.nodes {
                    match *self.net.kind(fact) {
                        Kind::Current(owner, frozen) if owner == scope => {
                            facts.add(&self.must(frozen, Assume::Nothing))
                        }
                        _ if self.dimensions[fact].home != scope => facts.add(&Facts {
                            reads: Vec::new(),
                            nodes: vec![(fact, offset)],
                        }),
                        _ => {}
                    }
                }
                facts.add(&Facts {
                    reads: inner.reads.clone(),
                    nodes: Vec::new(),
                });
                facts
            }
            Kind::Current(_, frozen) => self.timeless(&self.must(frozen, assume)),
            Kind::Call {
                function,
                ref arguments,
                ..
            } => {
                let mut facts = Facts::default();
                for (index, &argument) in arguments.iter().enumerate() {
                    if self.demand.is_strict(function, index, assume) {
                        facts.add(&self.must(argument, Assume::Nothing));
                    }
                }
                facts
            }
            Kind::Trace(_, operand) | Kind::Report { value: operand, .. } => must(operand, assume),
            _ => Facts::default(),
        }
    }

    /// For a test such as `index > 0`, the time from which it is always true, if that is soon.
    fn holds_from(&self, test: NodeId) -> Option<i64> {
        let Kind::Apply(op, ref operands) = *self.net.kind(test) else {
            return None;
        };
        let bound = match operands[..] {
            [now, bound] if *self.net.kind(now) == Kind::Index => self.net.integer(bound)?,
            _ => return None,
        };
        match op {
            Op::Greater | Op::Unequal => bound.checked_add(1),
            Op::AtLeast => Some(bound),
            _ => None,
        }
        .filter(|start| (1..=4).contains(start))
    }

    fn of_operands(&self, op: Op, operands: &[NodeId], assume: Assume) -> Facts {
        let assume = match (op, assume) {
            (Op::IsEod | Op::Admits, _) => Assume::Nothing,
            _ if op.keeps_faults() => Assume::Nothing,
            (Op::IsError, Assume::Sound) => Assume::NotEod,
            _ => assume,
        };
        let (mut facts, mut passed) = (Facts::default(), Type::NONE);
        for &operand in operands {
            let more = self.must(operand, assume);
            if assume != Assume::Nothing || op.keeps_faults() || !passed.may_be(Type::EOD) {
                facts.add(&more);
            } else if self.demand.sole_input && (passed & Type::EOD).is_within(Type::END_OF_INPUT) {
                // The operand is skipped only once there is nothing left to read.
                facts.add(&Facts {
                    reads: more.reads.clone(),
                    nodes: Vec::new(),
                });
            }
            passed = passed | self.types[operand];
        }
        facts
    }

    /// A fact about the past holds at time 0 for want of a past. One about the present must also
    /// follow from the first value.
    fn of_delay(&self, first: NodeId, rest: NodeId, assume: Assume) -> Facts {
        let mut at_start = (*self.must(first, assume)).clone();
        if let Kind::First(operand) = *self.net.kind(first) {
            at_start.add(&self.must(operand, assume));
        }
        let mut facts = self.shifted(&self.must(rest, assume), -1);
        for (input, offset) in &mut facts.reads {
            *offset = (*offset).min(at_start.read(*input).unwrap_or(-1).max(-1));
        }
        facts
            .nodes
            .retain(|&(node, offset)| offset < 0 || at_start.has(node, offset));
        facts
    }

    /// The first node, not a constant, whose value a demand for `node` waits for.
    pub fn first_demanded(&self, mut node: NodeId) -> NodeId {
        for _ in 0..self.net.nodes.len() {
            node = match self.net.kind(node) {
                Kind::Apply(_, operands) => match operands
                    .iter()
                    .find(|&&operand| self.net.constant(operand).is_none_or(|v| v.is_eod()))
                {
                    Some(&operand) => operand,
                    None => break,
                },
                Kind::Connect(_, first, _) | Kind::If(first, ..) => *first,
                _ => break,
            };
        }
        node
    }

    /// Whether the node's values, where they are numbers, never decrease as time goes on.
    pub fn never_falls(&self, node: NodeId) -> bool {
        self.rises(node, 16)
    }

    fn rises(&self, node: NodeId, depth: u32) -> bool {
        let rises = |operand| depth > 0 && self.rises(operand, depth - 1);
        let positive = |operand| self.net.integer(operand).is_some_and(|n| n > 0);
        match self.net.kind(node) {
            _ if !self.varies(node) => true,
            Kind::Index | Kind::Search(_) => true,
            Kind::Next(operand) => rises(*operand),
            Kind::Apply(op, operands) => match (op, &operands[..]) {
                (Op::Instant, &[a]) => rises(a),
                (Op::Add, &[a, b]) => rises(a) && rises(b),
                (Op::Subtract, &[a, b]) => rises(a) && !self.varies(b),
                (Op::Multiply | Op::Div, &[a, b]) if positive(b) => rises(a),
                (Op::Multiply, &[a, b]) => positive(a) && rises(b),
                _ => false,
            },
            Kind::Fby(_, rest) => self.is_at_least(*rest, node, 8),
            _ => false,
        }
    }

    /// Whether `node` is `floor` or more whenever it is a number, and is none when `floor` is none.
    fn is_at_least(&self, node: NodeId, floor: NodeId, depth: u32) -> bool {
        let at_least = |operand| depth > 0 && self.is_at_least(operand, floor, depth - 1);
        node == floor
            || match self.net.kind(node) {
                Kind::If(_, yes, no) => at_least(*yes) && at_least(*no),
                Kind::Apply(Op::Add, pair) => {
                    at_least(pair[0]) && self.net.integer(pair[1]).is_some_and(|n| n >= 0)
                }
                _ => false,
            }
    }
}
