//! Which delays a loop keeps in registers.
//!
//! A register is brought up to date on every step, demanded or not. That is allowed only if its
//! next value is certain to be demanded, or is harmless and reads no input that is not already
//! read. Any other delay is computed when it is demanded.

use std::collections::BTreeSet;

use super::harmless::{Harmless, Knowledge, Point, Since, Situation};
use super::{Analysis, Assume, Cycles, Facts, GroupId, Reads, Work};
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId};

const LONGEST_LAG: i64 = 1 << 16;
const DEEPEST_ROW: u32 = 3;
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

/// What a loop has at the end of a step.
struct EndOfStep<'a, 'n> {
    analysis: &'a Analysis<'n>,
    step: &'a Step,
    around: Surroundings<'a>,
    /// For each group that has registers, the greatest offset at which they give its values.
    held: Map<GroupId, i64>,
    /// Whether the question is about every step, rather than the last alone.
    repeats: bool,
    /// How many changes of clock lie between this step and the loop's own.
    depth: u32,
}

impl EndOfStep<'_, '_> {
    /// Whether the step has taken another stream at the time that a counter gives, after which this
    /// one is harmless there. That is how the step of a `for` sees its row.
    fn has_row(&self, stream: NodeId, counter: NodeId, offset: i64) -> bool {
        let (analysis, net) = (self.analysis, self.analysis.net);
        let taken = |&(node, own): &(NodeId, i64)| match *net.kind(node) {
            Kind::At { stream, time } if (time, own) == (counter, offset) => Some(stream),
            _ => None,
        };
        let is_enough = |other| {
            let step = Step {
                roots: Vec::new(),
                facts: (*analysis.must(other, Assume::Nothing)).clone(),
                is_endless: false,
            };
            let mut row = EndOfStep {
                step: &step,
                held: Map::default(),
                depth: self.depth + 1,
                ..*self
            };
            (Harmless::new(net).work(&mut row, Point::now(stream, (), 0)))
                .is_some_and(|work| work < Work::Bulk)
        };
        matches!(net.kind(counter), Kind::Fby(..))
            && self.depth < DEEPEST_ROW
            && self
                .step
                .facts
                .nodes
                .iter()
                .filter_map(taken)
                .any(is_enough)
    }
}

impl Situation for EndOfStep<'_, '_> {
    fn knows(&mut self, at: &Point) -> Knowledge {
        let (analysis, facts, node) = (self.analysis, &self.step.facts, at.node);
        let (varies, is_now) = (analysis.varies(node), at.since == Since::Now);
        let group = analysis.offsets.group_of[node];
        match *analysis.net.kind(node) {
            Kind::Constant(_) | Kind::Index => Knowledge::AtHand,
            // What is read by the end of any step is read by the end of the first.
            Kind::Input(_) if facts.read(node) >= Some(at.offset) => Knowledge::AtHand,
            _ if !varies && !at.is_start() => Knowledge::Needs(vec![at.start(node)]),
            _ if (is_now || !varies) && facts.has(node, at.offset) => Knowledge::AtHand,
            _ if (self.around.ready)(node) => Knowledge::AtHand,
            _ if varies && (self.around.stored)(node) => Knowledge::OutOfReach,
            _ if analysis.placement.reasons[node].is_some() => Knowledge::OutOfReach,
            Kind::At { stream, time } if is_now && self.has_row(stream, time, at.offset) => {
                Knowledge::AtHand
            }
            Kind::Next(_) if !is_now && at.offset >= NEAR_START => Knowledge::OutOfReach,
            Kind::Fby(..) if is_now => match self.held.get(&group) {
                Some(&newest) if at.offset <= newest => Knowledge::AtHand,
                None if analysis.offsets.groups[group].cycles != Cycles::None => {
                    Knowledge::OutOfReach
                }
                _ => Knowledge::Nothing,
            },
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point) -> Option<Work> {
        match self.repeats && at.since == Since::Now {
            true => self.analysis.effects.repeated_work(at.node),
            false => self.analysis.effects.work(at.node),
        }
    }
}

pub struct Scheduler<'a, 'n> {
    analysis: &'a Analysis<'n>,
    step: &'a Step,
    situation: EndOfStep<'a, 'n>,
    harmless: Harmless<'n>,
}

impl<'a, 'n> Scheduler<'a, 'n> {
    pub fn new(analysis: &'a Analysis<'n>, step: &'a Step, around: Surroundings<'a>) -> Self {
        Scheduler {
            analysis,
            step,
            situation: EndOfStep {
                analysis,
                step,
                around,
                held: Map::default(),
                repeats: true,
                depth: 0,
            },
            harmless: Harmless::new(analysis.net),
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
            let is_whole = !delays
                .iter()
                .any(|&delay| (self.situation.around.stored)(delay));
            let lead = is_whole.then(|| self.greatest_lead(id)).flatten();
            // Later groups see the values that this step gives it.
            self.hold(id, lead.map(|lead| lead + 1));
            schedule.extend(lead.map(|lead| (id, lead)));
        }
        schedule
    }

    /// For each stream, whether it is harmless to take its value once, when the loop ends.
    pub fn harmless_at_end(mut self, streams: &[NodeId]) -> Vec<bool> {
        self.schedule();
        self.situation.repeats = false;
        self.harmless = Harmless::new(self.analysis.net);
        let is_harmless = |&stream: &NodeId| self.work(stream, 0).is_some();
        streams.iter().map(is_harmless).collect()
    }

    /// The groups with delays that the step reads at fixed offsets, unless they are too many.
    fn groups_read(&self, most: usize) -> Option<BTreeSet<GroupId>> {
        let (analysis, offsets) = (self.analysis, &self.analysis.offsets);
        let (mut seen, mut groups) = (Set::default(), BTreeSet::new());
        let mut waiting = self.step.roots.clone();
        while let Some(node) = waiting.pop() {
            if analysis.varies(node) && !(self.situation.around.stored)(node) && seen.insert(node) {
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

    /// What it takes to compute `node` at `offset` at the end of a step, if that is harmless.
    fn work(&mut self, node: NodeId, offset: i64) -> Option<Work> {
        (self.harmless).work(&mut self.situation, Point::now(node, (), offset))
    }

    /// Supposes that a group has registers up to this offset, or none.
    fn hold(&mut self, id: GroupId, newest: Option<i64>) {
        self.harmless
            .forget(&self.analysis.offsets.groups[id].members);
        match newest {
            Some(newest) => self.situation.held.insert(id, newest),
            None => self.situation.held.remove(&id),
        };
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
        self.hold(id, Some(lead));
        // A delay with no cycle can be recomputed when wanted, so it is not worth much work.
        let affordable = match group.cycles {
            Cycles::None => Work::Scalar,
            _ => Work::Heavy,
        };
        group.delays.iter().all(|&delay| {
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
        })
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
