//! Which delays a loop keeps in registers.
//!
//! A register is brought up to date on every step, demanded or not. That is allowed only if its
//! next value is certain to be demanded, or is harmless and reads no input that is not already
//! read. Any other delay is computed when it is demanded.

use std::collections::BTreeSet;

use super::{Analysis, Cycles, Facts, GroupId, Reads, Work};
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId};

const LONGEST_LAG: i64 = 1 << 16;
const DEEPEST_UNFOLDING: u32 = 16;
/// Up to this time, a delay with no clock is unfolded.
pub const NEAR_START: i64 = 8;

/// The groups whose delays are registers, each after those it reads, with its lead: the offset of
/// the newest value that its registers hold when a step begins.
pub type Schedule = Vec<(GroupId, i64)>;

/// What a loop can count on from the code around it.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    /// Nodes that have a value before the loop starts.
    pub ready: &'a dyn Fn(NodeId) -> bool,
    /// Nodes that come from the warehouse.
    pub stored: &'a dyn Fn(NodeId) -> bool,
}

/// A loop, as far as its registers depend on it.
pub struct Step {
    /// What a step may read. It always demands the first of these.
    pub roots: Vec<NodeId>,
    /// What each step that is not the last is sure to demand.
    pub facts: Facts,
    /// Whether the loop is meant to go on for ever.
    pub is_endless: bool,
}

type Verdicts = Map<(NodeId, i64), Option<Work>>;

pub struct Scheduler<'a, 'n> {
    analysis: &'a Analysis<'n>,
    step: &'a Step,
    around: Surroundings<'a>,
    leads: Map<GroupId, i64>,
    /// The group and the lead that are being tried.
    trial: Option<(GroupId, i64)>,
    /// Verdicts that do not depend on the trial, those that do, and those for times near 0.
    settled: Verdicts,
    tentative: Verdicts,
    starts: Verdicts,
    /// How many delays are being unfolded.
    depth: u32,
    /// Whether the question is about every step, rather than the last alone.
    repeats: bool,
}

impl<'a, 'n> Scheduler<'a, 'n> {
    pub fn new(analysis: &'a Analysis<'n>, step: &'a Step, around: Surroundings<'a>) -> Self {
        Scheduler {
            analysis,
            step,
            around,
            leads: Map::default(),
            trial: None,
            settled: Verdicts::default(),
            tentative: Verdicts::default(),
            starts: Verdicts::default(),
            depth: 0,
            repeats: true,
        }
    }

    pub fn schedule(&mut self) -> Schedule {
        self.schedule_of_at_most(usize::MAX)
    }

    /// The schedule, which is empty if the step reads more groups than this.
    pub fn schedule_of_at_most(&mut self, most: usize) -> Schedule {
        let mut schedule = Schedule::new();
        for id in self.groups_read(most).into_iter().flatten() {
            let delays = &self.analysis.offsets.groups[id].delays;
            let is_whole = !delays.iter().any(|&delay| (self.around.stored)(delay));
            if is_whole && let Some(lead) = self.greatest_lead(id) {
                self.leads.insert(id, lead);
                schedule.push((id, lead));
            }
        }
        schedule
    }

    /// For each stream, whether it is harmless to take its value once, when the loop ends.
    pub fn harmless_at_end(mut self, streams: &[NodeId]) -> Vec<bool> {
        self.schedule();
        self.repeats = false;
        self.settled.clear();
        self.starts.clear();
        let is_harmless = |&stream: &NodeId| self.work(stream, 0).is_some();
        streams.iter().map(is_harmless).collect()
    }

    /// The groups with delays that the step reads at fixed offsets, unless they are too many.
    fn groups_read(&self, most: usize) -> Option<BTreeSet<GroupId>> {
        let (analysis, offsets) = (self.analysis, &self.analysis.offsets);
        let (mut seen, mut groups) = (Set::default(), BTreeSet::new());
        let mut waiting = self.step.roots.clone();
        while let Some(node) = waiting.pop() {
            if analysis.varies(node) && !(self.around.stored)(node) && seen.insert(node) {
                if matches!(analysis.net.kind(node), Kind::Fby(..)) {
                    groups.insert(offsets.group_of[node]);
                    (groups.len() <= most).then_some(())?;
                }
                let fixed = offsets.edges[node].iter().filter(|edge| edge.1.is_some());
                waiting.extend(fixed.map(|edge| edge.0));
            }
        }
        Some(groups)
    }

    fn verdicts(&mut self, node: NodeId) -> &mut Verdicts {
        match self.trial {
            Some((group, _)) if group == self.analysis.offsets.group_of[node] => {
                &mut self.tentative
            }
            _ => &mut self.settled,
        }
    }

    /// What it takes to compute `node` at `offset` at the end of a step, if that is harmless.
    fn work(&mut self, node: NodeId, offset: i64) -> Option<Work> {
        let offset = match self.analysis.varies(node) {
            true => offset,
            false => 0,
        };
        if let Some(&work) = self.verdicts(node).get(&(node, offset)) {
            return work;
        }
        self.verdicts(node).insert((node, offset), None);
        let work = self.judge(node, offset);
        self.verdicts(node).insert((node, offset), work);
        work
    }

    fn own_work(&self, node: NodeId) -> Option<Work> {
        match self.repeats && self.analysis.varies(node) {
            true => self.analysis.effects.repeated_work(node),
            false => self.analysis.effects.work(node),
        }
    }

    fn judge(&mut self, node: NodeId, offset: i64) -> Option<Work> {
        let (analysis, facts) = (self.analysis, &self.step.facts);
        let kind = analysis.net.kind(node);
        match *kind {
            Kind::Constant(_) | Kind::Index => Some(Work::Scalar),
            Kind::Input(_) => (offset <= facts.read(node)?).then_some(Work::Scalar),
            _ if facts.has(node, offset) || (self.around.ready)(node) => Some(Work::Scalar),
            _ if analysis.varies(node) && (self.around.stored)(node) => None,
            _ if self.depth > DEEPEST_UNFOLDING => None,
            _ if analysis.placement.reasons[node].is_some() => None,
            Kind::Next(operand) => self.work(operand, offset + 1),
            // What is read by the end of any step is read by the end of the first.
            Kind::First(operand) => self.work_at_start(operand, 0),
            Kind::Fby(first, rest) => self.judge_delay(node, first, rest, offset),
            _ => {
                let own = self.own_work(node)?;
                let add = |work: Work, operand| Some(work.max(self.work(operand, offset)?));
                kind.operands().into_iter().try_fold(own, add)
            }
        }
    }

    fn judge_delay(
        &mut self,
        delay: NodeId,
        first: NodeId,
        rest: NodeId,
        offset: i64,
    ) -> Option<Work> {
        let id = self.analysis.offsets.group_of[delay];
        let tried = self.trial.filter(|trial| trial.0 == id);
        match (self.leads.get(&id), tried) {
            (Some(lead), _) if offset <= lead + 1 => Some(Work::Scalar),
            (_, Some((_, lead))) if offset <= lead => Some(Work::Scalar),
            (None, None) if self.analysis.offsets.groups[id].cycles != Cycles::None => None,
            _ => {
                self.depth += 1;
                let later = self.work(rest, offset - 1);
                self.depth -= 1;
                later.filter(|_| offset > 0 || self.work(first, 0).is_some())
            }
        }
    }

    /// The same for a value near time 0, where delays are unfolded.
    fn work_at_start(&mut self, node: NodeId, time: i64) -> Option<Work> {
        if let Some(&work) = self.starts.get(&(node, time)) {
            return work;
        }
        self.starts.insert((node, time), None);
        let (analysis, kind) = (self.analysis, self.analysis.net.kind(node));
        let work = match *kind {
            _ if !analysis.varies(node) => self.work(node, 0),
            Kind::Input(_) | Kind::Index => self.work(node, time),
            _ if (self.around.stored)(node) || analysis.placement.reasons[node].is_some() => None,
            Kind::Next(operand) if time < NEAR_START => self.work_at_start(operand, time + 1),
            Kind::Fby(first, _) if time == 0 => self.work(first, 0),
            Kind::Fby(_, rest) => self.work_at_start(rest, time - 1),
            _ => analysis.effects.work(node).and_then(|own| {
                let add = |work: Work, part| Some(work.max(self.work_at_start(part, time)?));
                kind.operands().into_iter().try_fold(own, add)
            }),
        };
        self.starts.insert((node, time), work);
        work
    }

    /// A group that reads input which is read only later must lag behind its clock.
    fn greatest_lead(&mut self, id: GroupId) -> Option<i64> {
        if self.analysis.offsets.groups[id].cycles == Cycles::None {
            return self.fits(id, 0).then_some(0);
        }
        if let Some(lead) = [0, -1, -2].into_iter().find(|&lead| self.fits(id, lead)) {
            return Some(lead);
        }
        let (mut fitting, mut unfit) = (-LONGEST_LAG, -2);
        if !self.fits(id, fitting) {
            return None;
        }
        while unfit - fitting > 1 {
            let middle = fitting.midpoint(unfit);
            match self.fits(id, middle) {
                true => fitting = middle,
                false => unfit = middle,
            }
        }
        Some(fitting)
    }

    fn fits(&mut self, id: GroupId, lead: i64) -> bool {
        let (analysis, group) = (self.analysis, &self.analysis.offsets.groups[id]);
        let (facts, is_endless) = (&self.step.facts, self.step.is_endless);
        self.trial = Some((id, lead));
        self.tentative.clear();
        // A delay with no cycle can be recomputed when wanted, so it is not worth much work.
        let affordable = match group.cycles {
            Cycles::None => Work::Scalar,
            _ => Work::Heavy,
        };
        let fits = group.delays.iter().all(|&delay| {
            let first = analysis.net.kind(delay).operands()[0];
            let starts = lead < 0 || facts.has(delay, 0) || self.work(first, 0).is_some();
            // What accumulates from input stands in for the input that waiting would keep.
            let fills_memory = is_endless
                && analysis.effects.growth.accumulates(delay)
                && analysis.demand.reads[delay] == Reads::Nothing;
            let mut is_harmless = || {
                let work = self.work(delay, lead + 1);
                !fills_memory && work.is_some_and(|work| work <= affordable)
            };
            starts && (facts.has(delay, lead + 1) || is_harmless())
        });
        self.trial = None;
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::steps;
    use crate::testing::{net_of, variable};

    /// The lead of `s` in the loop that writes the output.
    fn lead(output: &str, definition: &str) -> Option<i64> {
        let net = net_of(&format!("{output} where s = {definition}; end"));
        let analysis = Analysis::of(&net, None);
        let around = Surroundings {
            ready: &|_| false,
            stored: &|_| false,
        };
        let step = steps::output(&analysis);
        let schedule = Scheduler::new(&analysis, &step, around).schedule();
        let group = analysis.offsets.group_of[variable(&net, "s")];
        let found = schedule.into_iter().find(|entry| entry.0 == group);
        found.map(|entry| entry.1)
    }

    const SELDOM: &str = "if x eq 0 then s else 0 fi";

    #[test]
    fn harmless_state_is_kept_though_it_is_seldom_demanded() {
        assert_eq!(lead(SELDOM, "0 fby s + x"), Some(0));
    }

    #[test]
    fn state_lags_until_its_input_has_been_read() {
        assert_eq!(lead(SELDOM, "0 fby s + next x"), Some(-1));
    }

    #[test]
    fn state_that_grows_is_kept_only_if_it_is_certain() {
        assert_eq!(lead(SELDOM, "2 fby s * s"), None);
        assert_eq!(lead(SELDOM, "nil fby index :: s"), None);
        assert!(lead("s", "2 fby s * s").is_some());
    }
}
