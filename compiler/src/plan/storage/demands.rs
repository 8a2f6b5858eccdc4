//! Follows the demands of a program from its output, as lowering will, but makes no code. A time
//! is a clock and an offset, and each search, cell and function brings a clock of its own.

use std::collections::BTreeMap;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Takes;

use super::thunks::LazyArguments;
use super::{Cause, Course, Storage, Store};
use crate::analysis::{
    Analysis, Cycles, GroupId, NEAR_START, Reads, Schedule, Scheduler, Step, Surroundings, Work,
    steps,
};
use crate::arena::{Arena, Map, Set, id};
use crate::net::{Kind, NodeId, ROOT};
use crate::plan::Thresholds;

/// The most values of one node that a loop carries.
const MOST_CARRIED: usize = 8;

id!(ClockId, "clock");

type Time = (ClockId, i64);

struct Clock {
    course: Course,
    leads: Map<GroupId, i64>,
    /// Whether this loop, or one around it, reads input as it goes.
    reads_input: bool,
    /// The constant of the whole program that the clock helps to compute, if any. Each makes its
    /// own pass over the input, so two could share a value only by keeping all of it.
    pass: Option<NodeId>,
    /// The clock for times counted from 0 in the same routine.
    start: ClockId,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Demand {
    clock: ClockId,
    offset: i64,
    /// A bit for the depth of each scope that the routine itself has entered.
    entered: u64,
}

struct Follower<'a, 'n> {
    analysis: &'a Analysis<'n>,
    storage: &'a mut Storage,
    lazy: &'a LazyArguments,
    thresholds: &'a Thresholds,
    clocks: Arena<ClockId, Clock>,
    /// The demand with which the routine of each cell, or of each function's result, starts.
    routines: Map<(NodeId, bool), Demand>,
    /// The clock that is shared by the selections at some times that never fall.
    rising: Map<(NodeId, u64, Demand), Demand>,
    /// The nodes whose cell's routine has been followed.
    evaluated: Set<NodeId>,
    seen: Set<(NodeId, Demand)>,
    /// Demands that are yet to be passed on. Users have higher numbers, and so go first.
    waiting: BTreeMap<NodeId, Vec<Demand>>,
    times: Map<(NodeId, Option<NodeId>), Vec<Time>>,
    /// For a value of one activation: whether it is wanted inside that, and from outside.
    wanted_from: Map<NodeId, [bool; 2]>,
    has_new_cells: bool,
}

/// Stores what the demands show to need it. Says if any node has got a cell.
pub fn follow(
    analysis: &Analysis,
    storage: &mut Storage,
    lazy: &LazyArguments,
    thresholds: &Thresholds,
) -> bool {
    let mut follower = Follower {
        analysis,
        storage,
        lazy,
        thresholds,
        clocks: Arena::default(),
        routines: Map::default(),
        rising: Map::default(),
        evaluated: Set::default(),
        seen: Set::default(),
        waiting: BTreeMap::new(),
        times: Map::default(),
        wanted_from: Map::default(),
        has_new_cells: false,
    };
    follower.output();
    while let Some((node, demands)) = follower.waiting.pop_last() {
        for demand in follower.admit(node, demands) {
            follower.pass_on(node, demand);
        }
    }
    follower.has_new_cells
}

fn is_costly(kind: &Kind) -> bool {
    matches!(kind, Kind::At { .. } | Kind::Nest(..) | Kind::Call { .. })
}

impl Follower<'_, '_> {
    fn want(&mut self, node: NodeId, mut demand: Demand) {
        if !self.analysis.varies(node) {
            (demand.clock, demand.offset) = (self.clocks[demand.clock].start, 0);
        }
        if !self.analysis.net.kind(node).is_leaf() && self.seen.insert((node, demand)) {
            self.waiting.entry(node).or_default().push(demand);
        }
    }

    fn store(&mut self, node: NodeId, store: Store) {
        self.has_new_cells |= self.storage.require(node, store);
    }

    fn new_routine(&mut self, pass: Option<NodeId>) -> Demand {
        let start = ClockId(self.clocks.len() as u32);
        self.clocks.push(Clock {
            course: Course::Stays,
            leads: Map::default(),
            reads_input: false,
            pass,
            start,
        });
        Demand {
            clock: start,
            offset: 0,
            entered: 0,
        }
    }

    /// The first demand of the routine that computes a cell, or the result of a function.
    fn routine(&mut self, node: NodeId, is_function: bool) -> Demand {
        if let Some(&demand) = self.routines.get(&(node, is_function)) {
            return demand;
        }
        let rank = self.analysis.dimensions[node];
        let mut demand = self.new_routine((!rank.time && rank.home == ROOT).then_some(node));
        if rank.time {
            demand = self.on_new_clock(demand, Course::Jumps, Schedule::new());
        }
        self.routines.insert((node, is_function), demand);
        demand
    }

    fn on_new_clock(&mut self, outer: Demand, course: Course, schedule: Schedule) -> Demand {
        let clock = self.clocks.push(Clock {
            course,
            leads: schedule.into_iter().collect(),
            ..self.clocks[outer.clock]
        });
        Demand {
            clock,
            offset: 0,
            ..outer
        }
    }

    fn with_surroundings<T>(&self, work: impl FnOnce(Surroundings) -> T) -> T {
        work(Surroundings {
            ready: &|node| !self.analysis.varies(node),
            stored: &|node| self.storage.is_stored(node),
        })
    }

    /// Wants the roots of a loop on a clock that steps.
    fn run(&mut self, outer: Demand, step: Step) {
        let analysis = self.analysis;
        let schedule =
            self.with_surroundings(|around| Scheduler::new(analysis, &step, around).schedule());
        let inner = self.on_new_clock(outer, Course::Steps, schedule);
        // A search may read through another search, which the facts do not show.
        let searches_input =
            step.roots.len() > 1 && analysis.demand.reads[step.roots[0]] != Reads::Nothing;
        self.clocks[inner.clock].reads_input |= searches_input || !step.facts.reads.is_empty();
        step.roots.iter().for_each(|&root| self.want(root, inner));
    }

    fn output(&mut self) {
        let (analysis, main) = (self.analysis, self.new_routine(None));
        let step = match *analysis.net.kind(analysis.net.output) {
            Kind::At { stream, time }
                if let Some(test) = self.storage.inline_search(analysis, time) =>
            {
                steps::selected_output(analysis, stream, test)
            }
            _ => steps::output(analysis),
        };
        self.run(main, step);
    }

    fn lead(&self, node: NodeId, demand: Demand) -> Option<i64> {
        matches!(self.analysis.net.kind(node), Kind::Fby(..)).then_some(())?;
        let leads = &self.clocks[demand.clock].leads;
        leads.get(&self.analysis.offsets.group_of[node]).copied()
    }

    /// Whether the node has one value in an activation that this routine has not entered.
    fn is_from_outside(&self, node: NodeId, demand: Demand) -> bool {
        let (net, dimensions) = (self.analysis.net, &self.analysis.dimensions);
        let (rank, home) = (dimensions[node], &net.scopes[dimensions[node].home]);
        let is_single = !rank.time || home.name.is_some() && !dimensions.over_streams[rank.home];
        is_single && rank.home != ROOT && demand.entered >> home.depth & 1 == 0
    }

    /// Counts the demands, stores the node if they call for it, and gives those that compute it.
    fn admit(&mut self, node: NodeId, mut demands: Vec<Demand>) -> Vec<Demand> {
        let (analysis, kind) = (self.analysis, self.analysis.net.kind(node));
        let rank = analysis.dimensions[node];
        for &demand in &demands {
            let side = usize::from(self.is_from_outside(node, demand));
            self.wanted_from.entry(node).or_default()[side] = true;
        }
        let repeats_work =
            is_costly(kind) || matches!(kind, Kind::First(_)) && !self.is_plain(node);
        if self.wanted_from[&node] == [true; 2]
            && repeats_work
            && analysis.effects.work(node).is_none()
        {
            self.store(node, Store::Cell(Cause::Shared));
        }
        // A recurrence that has no register is read from a loop or a cell, however often.
        let is_recurrence =
            matches!(kind, Kind::Fby(..)) && analysis.offsets.group(node).cycles != Cycles::None;
        if rank.time && !self.storage.is_stored(node) && !is_recurrence {
            demands.iter().for_each(|&demand| self.count(node, demand));
        }
        let is_global = !rank.time && rank.home == ROOT;
        if self.storage.is_stored(node) || is_global || matches!(kind, Kind::Search(_)) {
            let own = self.routine(node, false);
            return Vec::from_iter(self.evaluated.insert(node).then_some(own));
        }
        // A carried value is computed at its latest offset, and only seldom at the others.
        if self.storage.is_carried(node) {
            let steps = |demand: &Demand| self.clocks[demand.clock].course == Course::Steps;
            demands.sort_by_key(|demand| (demand.clock, -demand.offset));
            demands.dedup_by(|later, first| later.clock == first.clock && steps(first));
        }
        demands
    }

    /// Whether `first` of something runs no search.
    fn is_plain(&self, first: NodeId) -> bool {
        let net = self.analysis.net;
        !is_costly(net.kind(net.kind(first).operands()[0]))
    }

    /// How many times the node may be computed in line, and how many before it is worth carrying.
    fn allowance(&self, node: NodeId) -> (usize, usize) {
        let cheap = self.thresholds.recomputed_times;
        match (
            self.analysis.net.kind(node),
            self.analysis.effects.work(node),
        ) {
            (Kind::Nest(..) | Kind::Call { .. }, _) => (1, 1),
            (Kind::At { .. }, _) => (cheap.min(3), usize::MAX),
            (Kind::Apply(..), None | Some(Work::Heavy | Work::Bulk)) => (cheap.min(2), 1),
            // Character input has kernels for such operators, and a kernel carries nothing.
            (Kind::Apply(op, _), Some(Work::Light))
                if self.analysis.mode != Some(InputMode::Chars)
                    && matches!(op.describe().takes, [Takes::String, ..] | [Takes::Anything]) =>
            {
                (cheap, 1)
            }
            _ => (cheap, cheap),
        }
    }

    fn count(&mut self, node: NodeId, demand: Demand) {
        let (clock, (most, uncarried)) = (&self.clocks[demand.clock], self.allowance(node));
        let (pass, steps) = (clock.pass, clock.course == Course::Steps);
        if clock.start == demand.clock || self.lead(node, demand).is_some() {
            return;
        }
        let times = self.times.entry((node, pass)).or_default();
        if !times.contains(&(demand.clock, demand.offset)) {
            times.push((demand.clock, demand.offset));
        }
        let count = times.len();
        let is_near = |&(clock, offset): &Time| {
            clock == demand.clock && offset.abs_diff(demand.offset) < count as u64
        };
        let can_carry = steps && count <= MOST_CARRIED && times.iter().all(is_near);
        if count > uncarried && can_carry && !self.runs_loop(node, demand) {
            self.store(node, Store::Carried);
        } else if count > most
            && !self.is_from_outside(
                node,
                Demand {
                    entered: 0,
                    ..demand
                },
            )
        {
            self.store(node, Store::Cell(Cause::Rates));
        }
    }

    /// Whether computing the node on this clock runs a loop that lasts. If the node were carried,
    /// the loop for its earlier offset would stand still, and hold its input back.
    fn runs_loop(&self, node: NodeId, demand: Demand) -> bool {
        let (offsets, mut seen) = (&self.analysis.offsets, Set::default());
        let mut waiting = vec![node];
        while let Some(node) = waiting.pop() {
            match self.analysis.net.kind(node) {
                _ if !seen.insert(node) || self.storage.is_stored(node) => continue,
                _ if self.lead(node, demand).is_some() => continue,
                Kind::At { .. } => return true,
                Kind::Fby(..) if offsets.group(node).cycles != Cycles::None => return true,
                _ => waiting.extend(offsets.edges[node].iter().map(|edge| edge.0)),
            }
        }
        false
    }

    fn pass_on(&mut self, node: NodeId, demand: Demand) {
        let (analysis, net) = (self.analysis, self.analysis.net);
        let moved = |offset| Demand { offset, ..demand };
        match *net.kind(node) {
            // The fallback reads each native operand from a cell.
            _ if self.storage.store(node) == Store::Cell(Cause::Fallback) => {
                (net.dependencies(node).into_iter()).for_each(|one| self.want_in_cell(one))
            }
            Kind::Successor(key) | Kind::Predecessor(key) => self.want_in_cell(key),
            Kind::Next(stream) => self.want(stream, moved(demand.offset + 1)),
            Kind::First(stream) => {
                let clock = self.clocks[demand.clock].start;
                self.want(stream, Demand { clock, ..moved(0) })
            }
            Kind::Fby(first, rest) => {
                self.want(first, demand);
                self.delay(node, rest, demand);
            }
            Kind::At { stream, time } => self.selection(node, stream, time, demand),
            Kind::Nest(scope, subject) => {
                let frozen = &analysis.dimensions.frozen[scope];
                frozen.iter().for_each(|&one| self.want(one, demand));
                let entered = demand.entered | 1 << net.scopes[scope].depth;
                self.want(subject, Demand { entered, ..demand });
            }
            Kind::Current(..) => {}
            Kind::Call {
                function,
                ref arguments,
                ..
            } => {
                for (index, &argument) in arguments.iter().enumerate() {
                    match self.lazy.contains(&(node, index)) {
                        true => self.want_in_cell(argument),
                        false => self.want(argument, demand),
                    }
                }
                let (result, depth) = (net.scopes[function].results[0], net.scopes[function].depth);
                let (body, entered) = (self.routine(result, true), 1 << depth);
                self.want(result, Demand { entered, ..body });
            }
            ref kind => (kind.operands().into_iter()).for_each(|one| self.want(one, demand)),
        }
    }

    /// Wants a node in the routine of its cell, whether or not it is stored.
    fn want_in_cell(&mut self, node: NodeId) {
        let own = self.routine(node, false);
        self.want(node, own);
    }

    fn delay(&mut self, node: NodeId, rest: NodeId, demand: Demand) {
        let (analysis, clock) = (self.analysis, &self.clocks[demand.clock]);
        let moved = |offset| Demand { offset, ..demand };
        let is_cell = self.routines.get(&(node, false)) == Some(&demand);
        let from_start = clock.start == demand.clock;
        if let Some(lead) = self.lead(node, demand) {
            self.want(rest, moved(lead.max(demand.offset - 1)));
            // A loop that may not in fact keep it must not catch up behind its input either.
            self.note_lateness(node, demand);
        } else if from_start && demand.offset <= 0 {
            // Only the first value is wanted.
        } else if is_cell
            || from_start && demand.offset <= NEAR_START
            || analysis.offsets.group(node).cycles == Cycles::None
        {
            self.want(rest, moved(demand.offset - 1));
        } else if steps::counter(analysis.net, node).is_none() {
            let lasts = clock.course.lasts();
            self.note_lateness(node, demand);
            match self.with_surroundings(|around| steps::pace(analysis, node, around)) {
                steps::Pace::CatchUp(schedule)
                    if lasts.is_some() && !self.storage.is_late(node) =>
                {
                    let inner = self.on_new_clock(demand, Course::Steps, schedule);
                    self.want(node, inner);
                }
                _ => self.want_in_cell(node),
            }
        }
    }

    fn note_lateness(&mut self, delay: NodeId, demand: Demand) {
        let analysis = self.analysis;
        if self.clocks[demand.clock].reads_input
            && analysis.dimensions[delay].home == ROOT
            && analysis.demand.reads[delay] != Reads::Nothing
            && analysis.offsets.group(delay).cycles == Cycles::Past
        {
            self.store(delay, Store::Late);
        }
    }

    fn selection(&mut self, node: NodeId, stream: NodeId, times: NodeId, demand: Demand) {
        let (analysis, clock) = (self.analysis, &self.clocks[demand.clock]);
        let (lasts, at_start) = (clock.course.lasts(), clock.start == demand.clock);
        match self.storage.inline_search(analysis, times) {
            Some(test) if at_start && demand.offset == 0 => {
                self.run(demand, steps::as_soon_as(analysis, node, stream, test))
            }
            Some(test) if lasts.is_some() => {
                self.run(demand, steps::whenever(analysis, stream, test))
            }
            _ => {
                let course = match lasts {
                    Some(false) if !matches!(analysis.net.kind(times), Kind::Search(_)) => {
                        Course::Stays
                    }
                    Some(true) if analysis.never_falls(times) => Course::Rises,
                    _ => Course::Jumps,
                };
                let sharers = (times, analysis.dimensions[node].scopes, demand);
                let inner = match self.rising.get(&sharers) {
                    Some(&shared) => shared,
                    None => self.on_new_clock(demand, course, Schedule::new()),
                };
                self.rising
                    .extend((course == Course::Rises).then_some((sharers, inner)));
                self.want(times, demand);
                self.want(stream, inner);
            }
        }
    }
}
