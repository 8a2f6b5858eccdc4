//! Registers that add up. A kernel cannot read a sum. A counter is a sum that only rises and may
//! be reset, such as a column; its lane sticks at 255, so it can be compared with less than that.

use pellucid_runtime::kernel::{Lane, LaneId, Register};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::lanes::Symbolic;
use super::{Deriver, truth};
use crate::net::{Kind, NodeId};

/// A group is walked as a tree, which takes time exponential in this.
const MOST_MEMBERS: usize = 24;

/// What a delay's next value does to it, with values that do not depend on it.
struct Change {
    adds: bool,
    resets: bool,
}

impl Deriver<'_> {
    /// Nothing, unless the delay is a sum or a counter.
    pub(super) fn adding(&mut self, delay: NodeId, rest: NodeId, lead: i64) -> Option<()> {
        let members = &self.planner.analysis.offsets.group(delay).members;
        (members.len() <= MOST_MEMBERS).then_some(())?;
        let change = self.change(rest, delay).filter(|change| change.adds)?;
        let increment = self.increment(rest, delay, lead)?;
        let register = match change.resets {
            true => self.counter(delay, rest, lead, &increment)?,
            false => self.sum(&increment)?,
        };
        self.lanes.kernel.registers.push(register);
        self.held.push((delay, 0));
        Some(())
    }

    fn is_with(&self, node: NodeId, delay: NodeId) -> bool {
        let group_of = &self.planner.analysis.offsets.group_of;
        group_of[node] == group_of[delay]
    }

    fn change(&self, node: NodeId, delay: NodeId) -> Option<Change> {
        let is_outside = |operand| !self.is_with(operand, delay);
        let added = |sum| {
            let change = self.change(sum, delay)?;
            Some(Change {
                adds: true,
                ..change
            })
        };
        match *self.planner.analysis.net.kind(node) {
            _ if node == delay || is_outside(node) => Some(Change {
                adds: false,
                resets: node != delay,
            }),
            Kind::If(test, yes, no) if is_outside(test) => {
                let (yes, no) = (self.change(yes, delay)?, self.change(no, delay)?);
                Some(Change {
                    adds: yes.adds || no.adds,
                    resets: yes.resets || no.resets,
                })
            }
            Kind::Apply(Op::Add | Op::Subtract, ref pair) if is_outside(pair[1]) => added(pair[0]),
            Kind::Apply(Op::Add, ref pair) if is_outside(pair[0]) => added(pair[1]),
            _ => None,
        }
    }

    /// The value of `node` if the delay were 0.
    fn increment(&mut self, node: NodeId, delay: NodeId, offset: i64) -> Option<Symbolic> {
        if node == delay {
            return Some(Symbolic::constant(Value::int(0)));
        } else if !self.is_with(node, delay) {
            return self.value(node, offset);
        }
        let operands = self.planner.analysis.net.kind(node).operands();
        let part = |operand| self.increment(operand, delay, offset);
        let parts = operands.into_iter().map(part).collect::<Option<Vec<_>>>()?;
        self.operate(self.operator(node)?, &parts)
    }

    /// Whether the delay is a term of `node`.
    fn keeps(&mut self, node: NodeId, delay: NodeId, offset: i64) -> Option<Symbolic> {
        if node == delay || !self.is_with(node, delay) {
            return Some(Symbolic::constant(Value::boolean(node == delay)));
        }
        match self.planner.analysis.net.kind(node).operands()[..] {
            [test, yes, no] => {
                let parts = [
                    self.value(test, offset)?,
                    self.keeps(yes, delay, offset)?,
                    self.keeps(no, delay, offset)?,
                ];
                self.operate(None, &parts)
            }
            [sum, _] if self.is_with(sum, delay) => self.keeps(sum, delay, offset),
            [_, sum] => self.keeps(sum, delay, offset),
            _ => None,
        }
    }

    /// A lane of the increments plus `bias`. The kernel stops at any that is not then a byte.
    fn increments(&mut self, increment: &Symbolic, bias: i64) -> Option<LaneId> {
        let byte = |value: &Value| u8::try_from(value.as_int()?.checked_add(bias)?).ok();
        let lanes = &mut self.lanes;
        lanes.stop_unless(increment, |value| byte(value).is_some())?;
        lanes.encode(increment, |value| byte(value).unwrap_or(0))
    }

    fn sum(&mut self, increment: &Symbolic) -> Option<Register> {
        let small = |value: &Value| value.as_int().filter(|n| n.unsigned_abs() < 1 << 16);
        let bias = -increment.values.iter().filter_map(small).min()?;
        let lane = self.increments(increment, bias)?;
        Some(Register::Sum { lane, bias })
    }

    fn counter(
        &mut self,
        delay: NodeId,
        rest: NodeId,
        lead: i64,
        increment: &Symbolic,
    ) -> Option<Register> {
        let rises = |value: &Value| value.as_int().is_none_or(|n| n >= 0);
        increment.all(rises).then_some(())?;
        let (add, keeps) = (
            self.increments(increment, 0)?,
            self.keeps(rest, delay, lead)?,
        );
        let keep = self
            .lanes
            .encode(&keeps, |keeps| truth(keeps).wrapping_neg())?;
        let state = self.lanes.state();
        let lane = self.lanes.add(Lane::Count { state, keep, add })?;
        self.counters.insert(delay, (lane, lead));
        Some(Register::Count { state, keep, add })
    }

    /// The lane of a node that is a counter, now or a step later.
    pub(super) fn count(&mut self, node: NodeId, offset: i64) -> Option<LaneId> {
        let analysis = self.planner.analysis;
        if let Kind::Next(stream) = *analysis.net.kind(node) {
            return self.count(stream, Some(offset + 1).filter(|&later| later <= 1)?);
        }
        let delay = *analysis.offsets.group(node).delays.first()?;
        let &(lane, lead) = self.counters.get(&delay)?;
        let is_rest = node == analysis.net.kind(delay).operands()[1];
        match offset + i64::from(is_rest) - lead {
            _ if !is_rest && node != delay => None,
            0 => Some(lane),
            1 => self.lanes.add(Lane::After(lane)),
            _ => None,
        }
    }

    /// Nothing, unless the node compares a counter with a number that its lane can tell it from.
    pub(super) fn compared_counter(&mut self, node: NodeId, offset: i64) -> Option<Symbolic> {
        use Op::{AtLeast, AtMost, Equal, Greater, Less, Unequal};
        let net = self.planner.analysis.net;
        let Kind::Apply(op @ (Less | AtMost | Greater | AtLeast | Equal | Unequal), ref pair) =
            *net.kind(node)
        else {
            return None;
        };
        // Two counters that have both stuck cannot be told apart.
        net.integer(pair[0]).or(net.integer(pair[1]))?;
        let part = |&operand: &NodeId| match net.integer(operand) {
            Some(n) => (n < 255).then(|| Symbolic::constant(Value::int(n))),
            None => Some(Symbolic {
                lane: Some(self.count(operand, offset)?),
                values: (0..=255).map(Value::int).collect(),
            }),
        };
        let parts = pair.iter().map(part).collect::<Option<Vec<_>>>()?;
        self.operate(Some(op), &parts)
    }
}
