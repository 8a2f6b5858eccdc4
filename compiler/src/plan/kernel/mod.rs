//! Derives a vector kernel from a loop over character input.
//!
//! It works for any loop whose values are functions of a few nearby bytes and of registers that
//! are delays, small finite machines, sums, counters or tables of counts. For any other there is
//! simply no kernel.

mod functions;
mod lanes;
mod sums;
mod tallies;

use std::collections::BTreeMap;

use pellucid_runtime::image::{InputMode, Literal};
use pellucid_runtime::kernel::{Kernel, Lane, LaneId, MOST_STATES, Output, Register, Values};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Planner;
use crate::analysis::{Assume, Cycles, GroupId, Schedule};
use crate::arena::Map;
use crate::net::{Kind, NodeId};
pub use functions::Request;
use functions::{Expression, Expressions};
use lanes::{Joint, Lanes, Symbolic, byte_of, identity, is_small};

/// Deriving a kernel evaluates each node up to 256 times.
const MOST_NODES: usize = 2000;

/// What one step of a loop does besides moving its registers on.
pub enum Step {
    /// Writes `value`, or does so where `test` is true.
    Write { value: NodeId, test: Option<NodeId> },
    /// Ends the loop if this is true.
    Until(NodeId),
}

/// A delay, and how old one of its registers is.
type Held = (NodeId, usize);

struct Deriver<'a> {
    planner: &'a Planner<'a>,
    windows: &'a BTreeMap<NodeId, usize>,
    lanes: Lanes,
    known: Map<(NodeId, i64), Symbolic>,
    held: Vec<Held>,
    /// The lane and lead of each delay that is a counter.
    counters: Map<NodeId, (LaneId, i64)>,
    /// What each step demands first.
    root: NodeId,
    expressions: Expressions,
    requests: Vec<Request>,
}

/// A kernel that lacks only the routines of its functions.
pub struct Derived {
    pub kernel: Kernel,
    /// The register of the loop that each of the kernel's stands for.
    pub held: Vec<Held>,
    pub requests: Vec<Request>,
}

pub fn derive(
    planner: &Planner,
    step: &Step,
    schedule: &Schedule,
    windows: &BTreeMap<NodeId, usize>,
) -> Option<Derived> {
    if planner.plan.mode != Some(InputMode::Chars) || !planner.analysis.demand.sole_input {
        return None;
    }
    let mut deriver = Deriver {
        planner,
        windows,
        lanes: Lanes::default(),
        known: Map::default(),
        held: Vec::new(),
        counters: Map::default(),
        root: match *step {
            Step::Write { value, test } => test.unwrap_or(value),
            Step::Until(test) => test,
        },
        expressions: Expressions::default(),
        requests: Vec::new(),
    };
    for &(group, lead) in schedule {
        deriver.registers(group, Some(lead).filter(|&lead| lead >= -1)?)?;
    }
    match *step {
        Step::Until(test) => {
            let test = deriver.value(test, 0)?;
            deriver
                .lanes
                .stop_unless(&test, |value| value.as_bool() == Some(false))?;
        }
        Step::Write { value, test } => deriver.write(value, test)?,
    }
    Some(Derived {
        kernel: deriver.lanes.kernel,
        held: deriver.held,
        requests: deriver.requests,
    })
}

/// An operator applied to its operands, or with none, a conditional.
fn evaluate(op: Option<Op>, row: &mut [Value]) -> Option<Value> {
    match (op, row.first().and_then(Value::as_bool)) {
        (Some(op), _) => op.fold(row),
        (None, Some(truth)) => Some(row[if truth { 1 } else { 2 }].take()),
        (None, None) => Op::Condition.fold(&row[..1]),
    }
}

fn is_boolean(value: &Value) -> bool {
    value.as_bool().is_some()
}

fn truth(value: &Value) -> u8 {
    u8::from(value.as_bool() == Some(true))
}

fn every_byte(lane: usize) -> Symbolic {
    Symbolic {
        lane: Some(lane),
        values: (0..=u8::MAX).map(Value::char).collect(),
    }
}

impl Deriver<'_> {
    /// The operator of a node, if a kernel can tabulate it.
    fn operator(&self, node: NodeId) -> Option<Option<Op>> {
        let analysis = self.planner.analysis;
        match *analysis.net.kind(node) {
            _ if self.planner.storage.is_stored(node) => None,
            _ if !functions::can_tabulate(analysis, node) => None,
            Kind::Apply(op, _) | Kind::Connect(op, ..) => Some(Some(op)),
            _ => Some(None),
        }
    }

    fn expression(&mut self, node: NodeId) -> Option<Expression> {
        (self.expressions).of(self.planner.analysis, &self.planner.storage, node)
    }

    /// Asks for a routine that computes the expression. Gives its number, and the lane that it takes.
    fn function(&mut self, node: NodeId, offset: i64, of: Expression) -> Option<(usize, LaneId)> {
        let Symbolic { lane, values } = match of.source {
            None => Symbolic::constant(Value::NIL),
            Some(source) if let Some(lane) = self.count(source, offset) => Symbolic {
                lane: Some(lane),
                // The last byte stands for every greater count too.
                values: (0..255).map(Value::int).chain([Value::EOD]).collect(),
            },
            Some(source) => self.value(source, offset)?,
        };
        let lane = lane.or_else(|| self.lanes.encode(&Symbolic::constant(Value::NIL), |_| 0))?;
        self.requests.push(Request {
            node,
            source: of.source,
            offset,
            domain: values,
            is_harmless: of.unproved.is_empty(),
        });
        Some((self.requests.len() - 1, lane))
    }

    /// A lane for a node that is left to the running program to tabulate.
    fn learned(&mut self, node: NodeId, offset: i64) -> Option<Symbolic> {
        let (analysis, expression) = (self.planner.analysis, self.expression(node)?);
        let certain = analysis.must(self.root, Assume::Nothing);
        let is_certain =
            |&part: &NodeId| certain.has(part, if analysis.varies(part) { offset } else { 0 });
        (!expression.is_known && expression.unproved.iter().all(is_certain)).then_some(())?;
        let values = functions::results(analysis.types[node])?;
        let (function, of) = self.function(node, offset, expression)?;
        let lane = Some(self.lanes.add(Lane::Function {
            function,
            of,
            results: values.iter().filter_map(Literal::of).collect(),
        })?);
        Some(Symbolic { lane, values })
    }

    fn value(&mut self, node: NodeId, offset: i64) -> Option<Symbolic> {
        if let Some(known) = self.known.get(&(node, offset)) {
            return Some(known.clone());
        }
        let analysis = self.planner.analysis;
        let symbolic = match *analysis.net.kind(node) {
            _ if self.known.len() > MOST_NODES || offset.abs() > 64 => return None,
            Kind::Constant(_) => Symbolic::constant(analysis.net.constant(node)?.clone()),
            Kind::Input(_) => every_byte(self.lanes.add(Lane::Input(offset))?),
            _ if self.planner.storage.is_stored(node) => return None,
            _ if let Some(compared) = self.compared_counter(node, offset) => compared,
            _ if let Some(learned) = self.learned(node, offset) => learned,
            Kind::Next(stream) => self.value(stream, offset + 1)?,
            // A kernel runs only after time 0, and a cycle is known by its registers or not at all.
            Kind::Fby(_, rest) if offset >= 0 && self.may_unfold(node) => {
                self.value(rest, offset - 1)?
            }
            ref kind if analysis.varies(node) || matches!(kind, Kind::Apply(Op::Fail, _)) => {
                let op = self.operator(node)?;
                let parts = kind
                    .operands()
                    .into_iter()
                    .map(|operand| self.value(operand, offset))
                    .collect::<Option<Vec<_>>>()?;
                self.operate(op, &parts)?
            }
            _ => return None,
        };
        self.known.insert((node, offset), symbolic.clone());
        Some(symbolic)
    }

    fn may_unfold(&self, delay: NodeId) -> bool {
        let is_held = self.known.contains_key(&(delay, 0)) || self.known.contains_key(&(delay, -1));
        is_held || self.planner.analysis.offsets.group(delay).cycles == Cycles::None
    }

    fn operate(&mut self, op: Option<Op>, parts: &[Symbolic]) -> Option<Symbolic> {
        let lanes = &mut self.lanes;
        if let Some(tabulated) = lanes.combine(parts, |row| evaluate(op, row)) {
            return Some(tabulated);
        }
        // Whole bytes have too many values to tabulate in pairs, but can be compared and chosen.
        match (op, parts) {
            (Some(op @ (Op::Equal | Op::Unequal)), [a, b]) => {
                let same = Lane::Same(lanes.bytes(a)?, lanes.bytes(b)?);
                let values = [op == Op::Unequal, op == Op::Equal]
                    .map(Value::boolean)
                    .into();
                Some(Symbolic {
                    lane: Some(lanes.add(same)?),
                    values,
                })
            }
            (None, [test, yes, no])
                if test.all(is_boolean)
                    && let Some(chosen) = lanes.either(test, yes, no) =>
            {
                Some(chosen)
            }
            (None, [test, yes, no]) if test.all(is_boolean) => {
                let condition = lanes.encode(test, truth)?;
                let mut branch = |value: &Symbolic, taken: bool| {
                    let fits = Symbolic {
                        lane: value.lane,
                        values: value
                            .values
                            .iter()
                            .map(|v| Value::boolean(byte_of(v).is_some()))
                            .collect(),
                    };
                    if !fits.all(|fits| truth(fits) == 1) {
                        let covered = lanes.combine(&[test.clone(), fits], |row| {
                            Some(Value::boolean(
                                row[0].as_bool() != Some(taken) || truth(&row[1]) == 1,
                            ))
                        })?;
                        lanes.stop_unless(&covered, |covered| truth(covered) == 1)?;
                    }
                    lanes.encode(value, |value| byte_of(value).unwrap_or(0))
                };
                let chosen = Lane::Select {
                    condition,
                    yes: branch(yes, true)?,
                    no: branch(no, false)?,
                };
                Some(every_byte(lanes.add(chosen)?))
            }
            _ => None,
        }
    }

    fn write(&mut self, value: NodeId, test: Option<NodeId>) -> Option<()> {
        let mut keep = None;
        if let Some(test) = test {
            let test = self.value(test, 0)?;
            self.lanes.stop_unless(&test, is_boolean)?;
            keep = Some(self.lanes.encode(&test, truth)?);
        }
        let expression = self.expression(value);
        let is_known = expression.as_ref().is_none_or(|one| one.is_known);
        let (lane, values) = match is_known.then(|| self.value(value, 0)).flatten() {
            Some(known) => {
                let lane = known.lane.or_else(|| self.lanes.encode(&known, |_| 0))?;
                (lane, Values::Known(identity(&known.values)))
            }
            // It is computed only for a step that writes it, so it need not be harmless.
            None => {
                let (function, lane) = self.function(value, 0, expression?)?;
                (lane, Values::Function(function))
            }
        };
        self.lanes.kernel.output = Some(Output { lane, values, keep });
        Some(())
    }

    fn hold(&mut self, held: Held, offset: i64, state: usize, symbolic: Symbolic) {
        let values = symbolic
            .values
            .iter()
            .map(|value| Literal::of(value).filter(|_| !value.is_fault()))
            .collect();
        self.lanes
            .kernel
            .registers
            .push(Register::Finite { state, values });
        self.held.push(held);
        self.known.insert((held.0, offset), symbolic);
    }

    /// Makes a register hold what `newer` was a step before.
    fn delayed(&mut self, held: Held, offset: i64, newer: Symbolic) -> Option<()> {
        self.lanes.stop_unless(&newer, |value| !value.is_fault())?;
        let mut joint = self.lanes.join(&[newer])?;
        if joint
            .rows
            .iter()
            .map(|row| identity(row))
            .collect::<crate::arena::Set<_>>()
            .len()
            <= 16
        {
            joint = self.lanes.narrowed(joint)?;
        }
        let values = joint.rows.into_iter().flatten().collect();
        let of = match joint.lane {
            Some(lane) => lane,
            None => self.lanes.encode(&Symbolic::constant(Value::NIL), |_| 0)?,
        };
        let state = self.lanes.state();
        let lane = Some(self.lanes.add(Lane::Delay { state, of })?);
        self.hold(held, offset, state, Symbolic { lane, values });
        Some(())
    }

    fn registers(&mut self, id: GroupId, lead: i64) -> Option<()> {
        let analysis = self.planner.analysis;
        let group = &analysis.offsets.groups[id];
        let rest = |delay: NodeId| analysis.net.kind(delay).operands()[1];
        match group.delays[..] {
            [delay] if group.cycles == Cycles::None => {
                let newer = self.value(rest(delay), lead)?;
                self.delayed((delay, 0), lead, newer)?;
            }
            [delay]
                if self.windows[&delay] == 1 && self.adding(delay, rest(delay), lead).is_some() => {
            }
            [delay]
                if self.windows[&delay] == 1 && self.tally(delay, rest(delay), lead).is_some() => {}
            _ => self.finite_machine(id, lead)?,
        }
        for &delay in &group.delays {
            for age in 1..self.windows[&delay] {
                let offset = lead - age as i64;
                self.delayed(
                    (delay, age),
                    offset,
                    self.known.get(&(delay, offset + 1))?.clone(),
                )?;
            }
        }
        Some(())
    }

    /// The nodes of a group's step in an order to compute them, and what they read from outside.
    fn step_of(
        &self,
        node: NodeId,
        id: GroupId,
        order: &mut Vec<NodeId>,
        outside: &mut Vec<NodeId>,
    ) -> Option<()> {
        let analysis = self.planner.analysis;
        if order.contains(&node)
            || outside.contains(&node)
            || analysis.offsets.groups[id].delays.contains(&node)
        {
            return Some(());
        } else if analysis.offsets.group_of[node] != id {
            outside.push(node);
            return Some(());
        }
        self.operator(node)
            .filter(|_| analysis.offsets.groups[id].members.len() <= 200)?;
        analysis
            .net
            .kind(node)
            .operands()
            .into_iter()
            .try_for_each(|operand| self.step_of(operand, id, order, outside))?;
        order.push(node);
        Some(())
    }

    /// The states that a group may start in.
    fn first_states(&mut self, delays: &[NodeId]) -> Option<Vec<Vec<Value>>> {
        let net = self.planner.analysis.net;
        let first = |&delay: &NodeId| match *net.kind(net.kind(delay).operands()[0]) {
            Kind::First(stream) => self.value(stream, 0),
            _ => self.value(net.kind(delay).operands()[0], 0),
        };
        let firsts = delays.iter().map(first).collect::<Option<Vec<_>>>()?;
        Some(self.lanes.join(&firsts)?.rows)
    }

    /// Finds every state that a group can reach, by running its step on every symbol.
    fn finite_machine(&mut self, id: GroupId, lead: i64) -> Option<()> {
        let (net, delays) = (
            self.planner.analysis.net,
            &self.planner.analysis.offsets.groups[id].delays,
        );
        let rests: Vec<NodeId> = delays
            .iter()
            .map(|&delay| net.kind(delay).operands()[1])
            .collect();
        let (mut order, mut outside) = (Vec::new(), Vec::new());
        rests
            .iter()
            .try_for_each(|&rest| self.step_of(rest, id, &mut order, &mut outside))?;
        let parts = outside
            .iter()
            .map(|&node| self.value(node, lead))
            .collect::<Option<Vec<_>>>()?;
        let symbols = self.lanes.join(&parts)?;
        let mut states: Vec<Vec<Value>> = Vec::new();
        let number = |states: &mut Vec<Vec<Value>>, state: Vec<Value>| {
            let is_plain = |value: &Value| {
                !value.is_fault() && is_small(value) && Literal::of(value).is_some()
            };
            let known = states
                .iter()
                .position(|known| identity(known) == identity(&state));
            state.iter().all(is_plain).then_some(())?;
            states.extend(known.is_none().then_some(state));
            Some(known.unwrap_or(states.len() - 1) as u8).filter(|_| states.len() <= MOST_STATES)
        };
        self.first_states(delays)?
            .into_iter()
            .try_for_each(|state| number(&mut states, state).map(drop))?;
        let mut next = vec![Vec::new(); symbols.rows.len()];
        while next[0].len() < states.len() {
            let state = states[next[0].len()].clone();
            for (row, next) in symbols.rows.iter().zip(&mut next) {
                let given = delays.iter().zip(&state).chain(outside.iter().zip(row));
                let mut values: Map<NodeId, Value> =
                    given.map(|(&node, value)| (node, value.clone())).collect();
                for &node in &order {
                    let mut row: Vec<Value> = net
                        .kind(node)
                        .operands()
                        .iter()
                        .map(|operand| values[operand].clone())
                        .collect();
                    values.insert(node, evaluate(self.operator(node)?, &mut row)?);
                }
                next.push(Value::int(
                    number(
                        &mut states,
                        rests.iter().map(|rest| values[rest].clone()).collect(),
                    )?
                    .into(),
                ));
            }
        }
        // Symbols that move every state alike are one.
        let moves = self.lanes.narrowed(Joint {
            lane: symbols.lane,
            rows: next,
        })?;
        let row = |row: &Vec<Value>| {
            std::array::from_fn(|state| row.get(state).and_then(Value::as_int).unwrap_or(0) as u8)
        };
        let symbols = moves.lane.or_else(|| self.lanes.add(Lane::Input(0)))?;
        let state = self.lanes.state();
        let lane = Some(self.lanes.add(Lane::Scan {
            state,
            symbols,
            next: moves.rows.iter().map(row).collect(),
        })?);
        for (position, &delay) in delays.iter().enumerate() {
            let values = states.iter().map(|state| state[position].clone()).collect();
            self.hold((delay, 0), lead, state, Symbolic { lane, values });
        }
        Some(())
    }
}
