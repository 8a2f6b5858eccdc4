//! Clocks: which delays a loop keeps in registers.
//!
//! A register is brought up to date on every step, demanded or not. That is allowed only if its
//! next value is certain to be demanded, or is harmless: it cannot diverge, grow without bound
//! or read input that is not already read. Any other delay is computed when it is demanded.

use std::collections::BTreeSet;

use pellucid_runtime::image::Order;
use pellucid_runtime::ops::{Cost, Op};

use super::{Analysis, Assume, Cycles, Facts, GroupId, Reads, Type};
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId};

const LONGEST_LAG: i64 = 1 << 16;
const DEEPEST_UNFOLDING: u32 = 16;
/// Up to this time, a delay with no clock is unfolded.
pub const NEAR_START: i64 = 8;

/// The groups whose delays are registers, each after those it reads, with its lead: the offset of
/// the newest value that its registers hold when a step begins.
pub type Schedule = Vec<(GroupId, i64)>;

/// How a state machine can reach a time that is demanded of it.
pub enum Pace {
    /// By stepping through all the times before, with these registers.
    CatchUp(Schedule),
    /// Only by demanding what each value really needs.
    Stored(Order),
}

struct Scheduler<'a, 'n> {
    analysis: &'a Analysis<'n>,
    facts: &'a Facts,
    /// Nodes that have a value before the loop starts.
    ready: &'a dyn Fn(NodeId) -> bool,
    /// Nodes that come from the warehouse.
    stored: &'a dyn Fn(NodeId) -> bool,
    leads: Map<GroupId, i64>,
    /// Results that do not depend on the group being tried, and those that do.
    settled: Map<(NodeId, i64), Option<Cost>>,
    trial: Option<(GroupId, i64)>,
    /// How many delays are being unfolded.
    depth: u32,
    tentative: Map<(NodeId, i64), Option<Cost>>,
    starts: Map<(NodeId, i64), Option<Cost>>,
}

impl<'a, 'n> Scheduler<'a, 'n> {
    fn new(
        analysis: &'a Analysis<'n>,
        facts: &'a Facts,
        ready: &'a dyn Fn(NodeId) -> bool,
        stored: &'a dyn Fn(NodeId) -> bool,
    ) -> Self {
        let (leads, settled, tentative, starts) = Default::default();
        Scheduler {
            analysis,
            facts,
            ready,
            stored,
            leads,
            settled,
            trial: None,
            depth: 0,
            tentative,
            starts,
        }
    }

    fn schedule(&mut self, roots: &[NodeId], driver: Option<GroupId>) -> Schedule {
        let (analysis, offsets) = (self.analysis, &self.analysis.offsets);
        let (mut seen, mut groups) = (Set::default(), BTreeSet::new());
        let mut waiting = roots.to_vec();
        while let Some(node) = waiting.pop() {
            if analysis.varies(node) && !(self.stored)(node) && seen.insert(node) {
                groups.extend(
                    matches!(analysis.net.kind(node), Kind::Fby(..))
                        .then(|| offsets.group_of[node]),
                );
                waiting.extend(
                    offsets.edges[node]
                        .iter()
                        .filter(|edge| edge.1.is_some())
                        .map(|edge| edge.0),
                );
            }
        }
        let mut schedule = Schedule::new();
        for id in groups {
            let group = &offsets.groups[id];
            let whole = !group.delays.iter().any(|&delay| (self.stored)(delay));
            if whole && let Some(lead) = self.greatest_lead(id, driver == Some(id)) {
                self.leads.insert(id, lead);
                schedule.push((id, lead));
            }
        }
        schedule
    }

    /// What it costs to compute `node` at `offset` at the end of a step, if that is harmless.
    fn cost(&mut self, node: NodeId, offset: i64) -> Option<Cost> {
        let offset = if self.analysis.varies(node) {
            offset
        } else {
            0
        };
        let on_trial = self
            .trial
            .is_some_and(|(group, _)| group == self.analysis.offsets.group_of[node]);
        let known = if on_trial {
            &mut self.tentative
        } else {
            &mut self.settled
        };
        if let Some(&cost) = known.get(&(node, offset)) {
            return cost;
        }
        known.insert((node, offset), None);
        let cost = self.compute(node, offset);
        if on_trial {
            &mut self.tentative
        } else {
            &mut self.settled
        }
        .insert((node, offset), cost);
        cost
    }

    fn total(&mut self, nodes: Vec<NodeId>, offset: i64, own: Cost) -> Option<Cost> {
        nodes
            .into_iter()
            .try_fold(own, |cost, node| Some(cost.max(self.cost(node, offset)?)))
    }

    fn compute(&mut self, node: NodeId, offset: i64) -> Option<Cost> {
        let analysis = self.analysis;
        let kind = analysis.net.kind(node);
        match *kind {
            Kind::Constant(_) | Kind::Index => Some(Cost::Scalar),
            Kind::Input(_) => (offset <= self.facts.read(node)?).then_some(Cost::Scalar),
            _ if self.facts.has(node, offset) || (self.ready)(node) => Some(Cost::Scalar),
            _ if self.depth > DEEPEST_UNFOLDING || analysis.varies(node) && (self.stored)(node) => {
                None
            }
            _ if analysis.placement.reasons[node].is_some() => None,
            Kind::Apply(..) | Kind::Call { .. } => {
                self.total(kind.operands(), offset, analysis.harmless_cost(node)?)
            }
            Kind::Connect(..) | Kind::If(..) => self.total(kind.operands(), offset, Cost::Scalar),
            Kind::Next(operand) => self.cost(operand, offset + 1),
            // What is read by the end of any step is read by the end of the first.
            Kind::First(operand) => self.at_start(operand, 0),
            Kind::Fby(first, rest) => {
                let id = analysis.offsets.group_of[node];
                let trial = self
                    .trial
                    .filter(|trial| trial.0 == id)
                    .map(|trial| trial.1);
                match (self.leads.get(&id), trial) {
                    (Some(lead), _) if offset <= lead + 1 => Some(Cost::Scalar),
                    (_, Some(lead)) if offset <= lead => Some(Cost::Scalar),
                    (None, None) if analysis.offsets.groups[id].cycles != Cycles::None => None,
                    _ => {
                        self.depth += 1;
                        let later = self.cost(rest, offset - 1);
                        self.depth -= 1;
                        later.filter(|_| offset > 0 || self.cost(first, 0).is_some())
                    }
                }
            }
            _ => None,
        }
    }

    /// The same for a value near time 0, where delays are unfolded.
    fn at_start(&mut self, node: NodeId, time: i64) -> Option<Cost> {
        if let Some(&cost) = self.starts.get(&(node, time)) {
            return cost;
        }
        self.starts.insert((node, time), None);
        let (analysis, kind) = (self.analysis, self.analysis.net.kind(node));
        let is_stored = (self.stored)(node) || analysis.placement.reasons[node].is_some();
        let mut with_operands = |own: Cost| {
            kind.operands().into_iter().try_fold(own, |cost, operand| {
                Some(cost.max(self.at_start(operand, time)?))
            })
        };
        let cost = match *kind {
            _ if !analysis.varies(node) => self.cost(node, 0),
            Kind::Input(_) | Kind::Index => self.cost(node, time),
            _ if is_stored => None,
            Kind::Next(operand) if time < NEAR_START => self.at_start(operand, time + 1),
            Kind::Fby(first, _) if time == 0 => self.cost(first, 0),
            Kind::Fby(_, rest) => self.at_start(rest, time - 1),
            Kind::Apply(..) => analysis.harmless_cost(node).and_then(with_operands),
            Kind::Connect(..) | Kind::If(..) => with_operands(Cost::Scalar),
            _ => None,
        };
        self.starts.insert((node, time), cost);
        cost
    }

    /// A group that reads input which is read only later must lag behind its clock.
    fn greatest_lead(&mut self, id: GroupId, may_grow: bool) -> Option<i64> {
        if self.analysis.offsets.groups[id].cycles == Cycles::None {
            return self.fits(id, 0, may_grow).then_some(0);
        }
        if let Some(lead) = [0, -1, -2]
            .into_iter()
            .find(|&lead| self.fits(id, lead, may_grow))
        {
            return Some(lead);
        }
        let (mut fitting, mut unfit) = (-LONGEST_LAG, -2);
        if !self.fits(id, fitting, may_grow) {
            return None;
        }
        while unfit - fitting > 1 {
            let middle = fitting.midpoint(unfit);
            *if self.fits(id, middle, may_grow) {
                &mut fitting
            } else {
                &mut unfit
            } = middle;
        }
        Some(fitting)
    }

    fn fits(&mut self, id: GroupId, lead: i64, may_grow: bool) -> bool {
        let (analysis, group) = (self.analysis, &self.analysis.offsets.groups[id]);
        self.trial = Some((id, lead));
        self.tentative.clear();
        // A delay with no cycle can be recomputed when wanted, so it is not worth much work.
        let affordable = if group.cycles == Cycles::None {
            Cost::Scalar
        } else {
            Cost::Heavy
        };
        let tame = may_grow || !analysis.grows(id);
        let fits = group.delays.iter().all(|&delay| {
            let Kind::Fby(first, _) = *analysis.net.kind(delay) else {
                return false;
            };
            let starts = lead < 0 || self.facts.has(delay, 0) || self.cost(first, 0).is_some();
            starts
                && (self.facts.has(delay, lead + 1)
                    || tame
                        && self
                            .cost(delay, lead + 1)
                            .is_some_and(|cost| cost <= affordable))
        });
        self.trial = None;
        fits
    }
}

impl Analysis<'_> {
    /// The cost of an operator or a call, unless small operands could make it run for very long.
    pub fn harmless_cost(&self, node: NodeId) -> Option<Cost> {
        match self.net.kind(node) {
            Kind::Apply(Op::Power, pair) => self
                .net
                .integer(pair[1])
                .filter(|&n| n <= 8)
                .map(|_| Cost::Light),
            Kind::Apply(op, _) => Some(op.describe().cost),
            Kind::Call { function, .. } => self.ending.contains(function).then_some(Cost::Heavy),
            _ => None,
        }
    }

    /// Whether a group's values may get larger so fast that computing unwanted ones would show.
    fn grows(&self, id: GroupId) -> bool {
        let group = &self.offsets.groups[id];
        let unbounded = Type::INTEGER | Type::STRING & !Type::BYTE | Type::LIST | Type::TABLE;
        // The members whose size can carry over from one step to the next.
        let mut carriers: Set<NodeId> = group.delays.iter().copied().collect();
        let carried = |node: NodeId| match self.net.kind(node) {
            Kind::If(_, yes, no) => vec![*yes, *no],
            kind => kind.operands(),
        };
        let mut waiting = group.delays.clone();
        while let Some(node) = waiting.pop() {
            let inner = |&operand: &NodeId| {
                let shrinks = matches!(
                    self.net.kind(operand),
                    Kind::Apply(Op::Mod | Op::Length | Op::Ord | Op::Find, _)
                );
                self.offsets.group_of[operand] == id
                    && self.types[operand].may_be(unbounded)
                    && !shrinks
            };
            waiting.extend(
                carried(node)
                    .into_iter()
                    .filter(inner)
                    .filter(|&operand| carriers.insert(operand)),
            );
        }
        group.cycles != Cycles::None
            && carriers.iter().any(|&node| match self.net.kind(node) {
                Kind::Apply(
                    Op::Multiply | Op::Power | Op::Append | Op::Replace | Op::Join | Op::Text,
                    operands,
                ) => operands.iter().any(|operand| carriers.contains(operand)),
                Kind::Apply(Op::Concat, pair) => carriers.contains(&pair[1]),
                Kind::Apply(Op::Add | Op::Subtract, pair) => {
                    pair.iter().all(|operand| carriers.contains(operand))
                }
                _ => false,
            })
    }

    /// Whether a delay feeds back a list, string or table that it may have added to.
    pub fn accumulates(&self, node: NodeId) -> bool {
        let adds = |&member: &NodeId| {
            matches!(
                self.net.kind(member),
                Kind::Apply(Op::Put | Op::Cons | Op::Append | Op::Concat, _)
            )
        };
        let holds_much =
            self.types[node].may_be(Type::LIST | Type::TABLE | Type::STRING & !Type::BYTE);
        matches!(self.net.kind(node), Kind::Fby(..))
            && holds_much
            && self.offsets.group(node).members.iter().any(adds)
    }

    /// The registers for a loop whose steps read `roots` and are known to demand `facts`. The
    /// `driver`, if there is one, is the group that the loop exists to step.
    pub fn schedule(
        &self,
        roots: &[NodeId],
        facts: &Facts,
        driver: Option<GroupId>,
        ready: &dyn Fn(NodeId) -> bool,
        stored: &dyn Fn(NodeId) -> bool,
    ) -> Schedule {
        Scheduler::new(self, facts, ready, stored).schedule(roots, driver)
    }

    /// For each stream, whether it is harmless to take its value when `test` comes true.
    pub fn harmless_when_found(&self, test: NodeId, streams: &[NodeId]) -> Vec<bool> {
        let (facts, stored) = (self.must(test, Assume::Sound), |node| {
            self.offsets.cuts.contains(&node) || self.placement.reasons[node].is_some()
        });
        let mut scheduler = Scheduler::new(self, &facts, &|_| false, &stored);
        scheduler.schedule(&[streams, &[test]].concat(), None);
        streams
            .iter()
            .map(|&stream| {
                scheduler
                    .cost(stream, 0)
                    .is_some_and(|cost| cost <= Cost::Heavy)
            })
            .collect()
    }

    fn rest_of(&self, delay: NodeId) -> NodeId {
        match *self.net.kind(delay) {
            Kind::Fby(_, rest) => rest,
            _ => delay,
        }
    }

    /// The delays that step together with this one.
    fn fellows(&self, delay: NodeId) -> Vec<NodeId> {
        let group = self.offsets.group(delay);
        if group.cycles == Cycles::Past {
            group.delays.clone()
        } else {
            vec![delay]
        }
    }

    /// Whether each value of a delay demands every earlier value of it and of its fellows.
    fn needs_its_past(&self, delay: NodeId, assume: Assume) -> bool {
        let fellows = self.fellows(delay);
        fellows.len() <= 16
            && fellows.iter().all(|&one| {
                let facts = self.must(self.rest_of(one), assume);
                fellows.iter().all(|&other| facts.has(other, 0))
            })
    }

    /// What every step before a demanded one is sure to demand, if stepping forward does just what
    /// the demand would do, reads in the same order included.
    pub fn past_steps(&self, delay: NodeId) -> Option<Facts> {
        let fellows = self.fellows(delay);
        let in_order = self.demand.reads[delay] != Reads::Several
            || fellows == [self.first_demanded(self.rest_of(delay))];
        (in_order && self.needs_its_past(delay, Assume::Nothing)).then(|| {
            let mut facts = Facts::default();
            for &one in &fellows {
                facts.add(&Facts {
                    reads: Vec::new(),
                    nodes: vec![(one, 0), (one, 1)],
                });
                facts.add(&self.must(self.rest_of(one), Assume::Nothing));
            }
            facts
        })
    }

    pub fn pace(
        &self,
        delay: NodeId,
        ready: &dyn Fn(NodeId) -> bool,
        stored: &dyn Fn(NodeId) -> bool,
    ) -> Pace {
        let id = self.offsets.group_of[delay];
        let (certain, in_order) = (
            self.past_steps(delay),
            self.demand.reads[delay] != Reads::Several,
        );
        let order = match certain {
            Some(_) => Order::Forward,
            None if in_order && self.needs_its_past(delay, Assume::Sound) => Order::ForwardWhenDeep,
            None => Order::AsDemanded,
        };
        // Otherwise the earlier steps must be harmless, given what the demanded one will read.
        let facts = certain.unwrap_or_else(|| {
            let last = self.must(self.rest_of(delay), Assume::Nothing);
            Facts {
                reads: if in_order {
                    last.reads.clone()
                } else {
                    Vec::new()
                },
                ..self.timeless(&last)
            }
        });
        let facts = if in_order || order == Order::Forward {
            facts
        } else {
            Facts::default()
        };
        let schedule = match self.offsets.groups[id].cycles {
            Cycles::Past => self.schedule(&[delay], &facts, Some(id), ready, stored),
            _ => Schedule::new(),
        };
        match schedule
            .iter()
            .any(|&(group, lead)| group == id && lead >= -1)
        {
            true => Pace::CatchUp(schedule),
            false => Pace::Stored(order),
        }
    }
}
