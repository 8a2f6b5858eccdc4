//! The forms of stream that the prover knows something about, whatever it is trying to prove.

use pellucid_runtime::ops::{Op, Takes, Yields};

use crate::analysis::{Dimensions, Type, Types};
use crate::arena::Set;
use crate::net::{Kind, Net, NodeId, Rule};
use crate::rewrite::histories::asks_for_item;

/// How many nodes are looked through for a cycle.
const LARGEST_MACHINE: usize = 2000;

pub struct Shapes<'a> {
    pub net: &'a Net,
    pub types: Types,
    pub dimensions: Dimensions,
}

impl Shapes<'_> {
    /// Whether a comparison that has this result keeps it, as `index < n` does once it is false.
    pub fn has_passed(&self, op: Op, pair: &[NodeId], truth: bool) -> bool {
        let is_above = match op {
            Op::Greater | Op::AtLeast => truth,
            Op::Less | Op::AtMost => !truth,
            _ => return false,
        };
        is_above && *self.net.kind(pair[0]) == Kind::Index && !self.dimensions[pair[1]].time
    }

    /// The `x` of `not iseod x and iserror x`, which is always a boolean.
    pub fn tested_for_error(&self, test: NodeId) -> Option<NodeId> {
        let operand = |node, wanted| match self.net.kind(node) {
            Kind::Apply(op, operands) if *op == wanted => Some(operands[0]),
            _ => None,
        };
        let Kind::Connect(Op::And, left, right) = *self.net.kind(test) else {
            return None;
        };
        let tested = operand(right, Op::IsError)?;
        (operand(operand(left, Op::Not)?, Op::IsEod)? == tested).then_some(tested)
    }

    /// Whether a stream of times never falls, as for `wvr`, `upon` and `attime index + n`.
    pub fn rises(&self, time: NodeId, depth: u32) -> bool {
        let rises = |node| depth > 0 && self.rises(node, depth - 1);
        match self.net.kind(time) {
            Kind::Index | Kind::Search(_) => true,
            // Of the sub-histories, only that of `scatter` lets a row that is `error` pass unreported.
            &Kind::Admitted {
                rule, condition, ..
            } => {
                let keeps_errors = matches!(self.net.kind(condition), Kind::If(..));
                rule == Rule::Items || keeps_errors && asks_for_item(self.net, condition)
            }
            Kind::Apply(Op::Instant | Op::Add, all) => all.iter().copied().all(rises),
            Kind::Apply(Op::Multiply, pair) => {
                pair.iter().copied().all(rises)
                    && pair.iter().any(|&by| self.net.integer(by) >= Some(0))
            }
            &Kind::Fby(_, rest) => self.counts_up(time, rest, depth),
            _ => !self.dimensions[time].time,
        }
    }

    fn counts_up(&self, count: NodeId, step: NodeId, depth: u32) -> bool {
        match *self.net.kind(step) {
            Kind::If(_, yes, no) if depth > 0 => {
                self.counts_up(count, yes, depth - 1) && self.counts_up(count, no, depth - 1)
            }
            Kind::Apply(Op::Add, ref pair) => {
                pair[0] == count && self.net.integer(pair[1]) >= Some(0)
            }
            _ => step == count,
        }
    }

    /// Types say that a pattern or a field may fail, but with constant operands it cannot.
    pub fn may_fail(&self, node: NodeId, depth: u32) -> bool {
        let kind = self.net.kind(node);
        let (Kind::Apply(op, _) | Kind::Connect(op, ..)) = *kind else {
            return self.types[node].may_be(Type::ERROR);
        };
        let (operands, description) = (kind.operands(), op.describe());
        let is_proper = |&operand: &NodeId| match self.net.constant(operand) {
            Some(value) => value.as_int() > Some(0) || value.as_string() > Some(b""),
            None => false,
        };
        let is_total = match op {
            Op::Matches | Op::Field | Op::FieldBy => operands[1..].iter().all(is_proper),
            _ => {
                !description.partial && !matches!(description.yields, Yields::Number | Yields::Real)
            }
        };
        let fits = |(&operand, &takes): (&NodeId, &Takes)| {
            (self.types[operand] & Type::SOUND).is_within(Type::taken_as(takes))
                && !self.may_fail(operand, depth - 1)
        };
        self.types[node].may_be(Type::ERROR)
            && !(is_total && depth > 0 && operands.iter().zip(description.takes).all(fits))
    }

    pub fn feeds_itself(&self, delay: NodeId, rest: NodeId) -> bool {
        let (mut seen, mut waiting) = (Set::default(), vec![rest]);
        while let Some(node) = waiting.pop().filter(|_| seen.len() < LARGEST_MACHINE) {
            if node == delay {
                return true;
            } else if seen.insert(node) {
                waiting.extend(self.net.kind(node).operands());
            }
        }
        false
    }
}
