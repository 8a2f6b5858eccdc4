//! Sees to it that a value is computed once, and knows what may be computed ahead of its demand.
//!
//! A value computed on every path to here is simply reused. One that may or may not have been
//! computed gets a memo with a flag. If its code is large, later demands share one copy of that
//! as a subroutine, so the size of a routine stays linear in that of the net.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Cost, Op};

use super::{Key, Lowerer, Motion, ROUTINE, RegionId, START, Time};
use crate::analysis::{Assume, Type};
use crate::arena::{Id, Map, Set};
use crate::net::{Kind, NodeId, ROOT};
use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Passed, Test, Var};

/// Code up to this size is repeated rather than shared.
const REPEATED: usize = 40;
/// The most values of one node that a loop carries.
const CARRIED: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fact {
    Value(Key),
    /// How far an input has been read, on a clock.
    Read(NodeId, Option<RegionId>),
    /// A constant of the whole program has been computed, so its cell is filled.
    Computed(NodeId),
}

/// What holds on every path to the present point.
#[derive(Default)]
pub struct Known {
    facts: Map<Fact, (Operand, i64)>,
    /// What each new fact replaced.
    history: Vec<(Fact, Option<(Operand, i64)>)>,
}

impl Known {
    fn add(&mut self, fact: Fact, value: (Operand, i64)) {
        self.history.push((fact, self.facts.insert(fact, value)));
    }
}

#[derive(Clone, Copy)]
pub struct Memo {
    flag: Var,
    value: Var,
    size: usize,
    /// The subroutine's first and last block, and the variable that says where it goes back to.
    subroutine: Option<(BlockId, BlockId, Var)>,
}

impl Lowerer<'_, '_> {
    /// Runs `work`, and then forgets what it came to know.
    pub(super) fn scoped(&mut self, work: impl FnOnce(&mut Self)) {
        let before = self.known.history.len();
        work(self);
        for (fact, old) in self.known.history.split_off(before).into_iter().rev() {
            match old {
                Some(old) => self.known.facts.insert(fact, old),
                None => self.known.facts.remove(&fact),
            };
        }
    }

    pub(super) fn key(&self, node: NodeId, time: Time) -> Key {
        let instance = self.instance(self.analysis.dimensions[node].home);
        (
            node,
            if self.analysis.varies(node) {
                time
            } else {
                START
            },
            instance.map_or(ROUTINE, |instance| instance.region),
        )
    }

    /// The region during which a value holds.
    pub(super) fn owner((_, time, instance): Key) -> RegionId {
        time.clock.map_or(instance, |clock| clock.max(instance))
    }

    /// The value, if it is at hand throughout its scope.
    pub(super) fn ready(&self, node: NodeId) -> Option<Operand> {
        let instance = self.instance(self.analysis.dimensions[node].home);
        match *self.analysis.net.kind(node) {
            Kind::Constant(constant) => Some(Operand::Constant(constant)),
            Kind::Parameter(_, index) => Some(instance?.arguments[index])
                .filter(|given| given.1 == Passed::Value)
                .map(|given| given.0),
            _ => instance?.ready.get(&node).copied(),
        }
    }

    pub(super) fn available(&self, node: NodeId, time: Time) -> Option<Operand> {
        self.ready(node)
            .or_else(|| Some(self.known.facts.get(&Fact::Value(self.key(node, time)))?.0))
    }

    pub(super) fn remember(&mut self, key: Key, value: Operand) {
        self.known.add(Fact::Value(key), (value, 0));
    }

    pub(super) fn is_computed(&self, node: NodeId) -> bool {
        self.known.facts.contains_key(&Fact::Computed(node))
    }

    /// Notes what the node, which now has its value, is sure to have read and computed.
    pub(super) fn note_reads(&mut self, node: NodeId, time: Time, assume: Assume) {
        let analysis = self.analysis;
        for &(part, _) in &analysis.must(node, assume).nodes {
            let is_global = !analysis.varies(part) && analysis.dimensions[part].home == ROOT;
            if is_global && analysis.uses[part] > 1 && !self.is_computed(part) {
                self.known.add(Fact::Computed(part), (Operand::Root, 0));
            }
        }

        if self.analysis.varies(node) {
            for &(input, offset) in &self.analysis.must(node, assume).reads {
                if !self.is_read(input, time.plus(offset)) {
                    self.known.add(
                        Fact::Read(input, time.clock),
                        (Operand::Root, time.offset + offset),
                    );
                }
            }
        }
    }

    fn is_read(&self, input: NodeId, time: Time) -> bool {
        let now = self
            .known
            .facts
            .get(&Fact::Read(input, time.clock))
            .map(|read| read.1);
        let earlier = time
            .clock
            .and_then(|clock| self.clock(clock).facts.read(input))
            .map(|offset| (offset - 1).min(-1));
        Some(time.offset) <= now.max(earlier)
    }

    pub(super) fn value(&mut self, node: NodeId, time: Time) -> Operand {
        if let Some(value) = self.available(node, time) {
            return value;
        }
        let key @ (_, time, _) = self.key(node, time);
        let value = match *self.analysis.net.kind(node) {
            Kind::Index => self.instant(time),
            Kind::Parameter(scope, index) => self.argument(scope, index, time),
            _ if let Some(value) = self.register(node, time) => value,
            _ if !self.is_own(node, time) => self.read(node, time),
            _ => self.shared(key),
        };
        self.remember(key, value);
        self.note_reads(node, time, Assume::Nothing);
        value
    }

    /// Whether this routine computes the node here, rather than reading it from the warehouse.
    pub(super) fn is_own(&self, node: NodeId, time: Time) -> bool {
        let (kind, key) = (self.analysis.net.kind(node), self.key(node, time));
        if self.lead(node, key.1).is_some() {
            return true;
        } else if matches!(kind, Kind::Input(_) | Kind::Search(_))
            || self.planner.is_stored(node)
            || self.open.contains(&key)
        {
            return false;
        }
        // In a region that begins again and again, costly work from outside it would be repeated.
        let once =
            self.regions[Self::owner(key)].once_per == Some(self.analysis.dimensions[node].home);
        match kind {
            // A cell's loops let go of their input only when it is filled, so each gets its own.
            Kind::First(_) => key.2 != ROUTINE,
            _ if !self.analysis.varies(node) => {
                key.2 != ROUTINE || once && self.cell.is_some() && self.analysis.uses[node] == 1
            }
            Kind::At { .. } | Kind::Nest(..) | Kind::Call { .. } => once,
            _ => true,
        }
    }

    /// Whether nothing on the way here can have computed the node.
    pub(super) fn is_untouched(&self, node: NodeId, time: Time) -> bool {
        self.is_own(node, time)
            && self.available(node, time).is_none()
            && !self.memos.contains_key(&self.key(node, time))
    }

    /// Whether only this demand can want the node, so that its value need not be kept.
    pub(super) fn is_private(&self, node: NodeId, time: Time) -> bool {
        let key = self.key(node, time);
        self.analysis.uses[node] == 1
            && self.is_own(node, time)
            && self.available(node, time).is_none()
            && !self.recurs(key)
    }

    /// Whether this point may be reached again while the value still holds.
    fn recurs(&self, key: Key) -> bool {
        let owner = Self::owner(key);
        let in_loop = self
            .loops
            .last()
            .is_some_and(|&(clock, regions)| clock != owner && regions > owner.index());
        let lingers = self.regions[owner]
            .clock
            .as_ref()
            .is_some_and(|clock| clock.motion == Motion::Rises);
        let is_carried =
            key.1.clock == Some(owner) && self.planner.lessons.carried.contains(&key.0);
        is_carried
            || (in_loop || lingers)
                && (self.guarded != Some(owner) || self.analysis.uses[key.0] > 1)
    }

    /// Whether the node takes a line of input apart, which costs more than carrying the result.
    fn scans_line(&self, mut node: NodeId) -> bool {
        let net = self.analysis.net;
        while let Kind::Apply(op, operands) = net.kind(node)
            && op.describe().cost == Cost::Light
            && let Some((&subject, others)) = operands.split_first()
            && others.iter().all(|&other| net.constant(other).is_some())
        {
            if matches!(net.kind(subject), Kind::Input(_)) {
                return self.planner.plan.mode == Some(InputMode::Lines);
            }
            // An operator that comes back to itself does so through a later node.
            if subject >= node {
                break;
            }
            node = subject;
        }
        false
    }

    /// Counts one more time at which the node is computed. False if it has been promoted instead.
    fn may_compute_at(&mut self, node: NodeId, time: Time) -> bool {
        let Some(clock) = time.clock.filter(|_| self.lead(node, time).is_none()) else {
            return true;
        };
        let most = match self.analysis.net.kind(node) {
            Kind::Nest(..) | Kind::Call { .. } => 1,
            Kind::At { .. } => 3,
            Kind::Apply(op, _) if op.describe().cost >= Cost::Heavy => 2,
            _ => 10,
        };
        // Each constant of the program is a pass of its own, and sharing between passes is keeping.
        let pass = self
            .cell
            .filter(|_| self.regions[ROUTINE].once_per == Some(ROOT));
        let here = (self.clock(clock).signature, time.offset);
        let steps = self.clock(clock).motion == Motion::Steps
            && !matches!(self.analysis.net.kind(node), Kind::At { .. });
        let repeats = if self.scans_line(node) { 1 } else { most };
        let times = self.planner.times.entry((node, pass)).or_default();
        if !times.contains(&here) {
            times.push(here);
        }
        let is_near =
            |other: &(u64, i64)| other.0 == here.0 && other.1.abs_diff(here.1) < times.len() as u64;
        if times.len() > repeats && times.len() <= CARRIED && steps && times.iter().all(is_near) {
            self.planner.lessons.carried.insert(node);
            return true;
        }
        times.len() <= most
            || !self.planner.warehouse.is_timed_stream(node)
            || !self.planner.lessons.promoted.insert(node)
    }

    /// Promotes a node that a cell now computes, if inline code could repeat costly work of its.
    pub(super) fn share_with_cell(&mut self, node: NodeId) {
        let (analysis, home) = (self.analysis, self.analysis.dimensions[node].home);
        if home == ROOT || analysis.uses[node] == 1 || self.planner.warehouse.is_timed_stream(node)
        {
            return;
        }
        let (mut waiting, mut seen) = (vec![node], Set::default());
        while let Some(part) = waiting.pop() {
            if analysis.dimensions[part].home != home
                || !seen.insert(part)
                || part != node && self.planner.is_stored(part)
            {
                continue;
            } else if matches!(
                analysis.net.kind(part),
                Kind::Call { .. } | Kind::Nest(..) | Kind::At { .. }
            ) && analysis.harmless_cost(part).is_none()
            {
                self.planner.lessons.promoted.insert(node);
                return;
            }
            waiting.extend(analysis.net.kind(part).operands());
        }
    }

    /// What a clock does to its memos as it moves on: each is forgotten, or becomes the memo for
    /// the time before.
    pub(super) fn moved_memos(&mut self, region: RegionId, carries: bool) -> Vec<Inst> {
        let (no, mut keys) = (self.boolean(false), self.regions[region].memos.clone());
        keys.sort_by_key(|key| key.1.offset);
        let moved = |&key @ (node, time, instance): &Key| {
            let is_carried = carries && self.planner.lessons.carried.contains(&node);
            let Memo { flag, value, .. } = self.memos[&key];
            match self
                .memos
                .get(&(node, time.plus(1), instance))
                .filter(|_| is_carried)
            {
                Some(newer) => [(flag, newer.flag), (value, newer.value)]
                    .map(|(to, from)| Inst::Set(to, Action::Copy(Operand::Var(from)))),
                None => [
                    Inst::Set(flag, Action::Copy(no)),
                    Inst::Set(value, Action::Nothing),
                ],
            }
        };
        keys.iter().flat_map(moved).collect()
    }

    fn shared(&mut self, key: Key) -> Operand {
        let (node, time, _) = key;
        if !self.may_compute_at(node, time) {
            return self.read(node, time);
        }
        self.note_member(node, time);
        let recurs = self.recurs(key);
        if !recurs && self.analysis.uses[node] == 1 || self.is_speculable(&[node], time, 4) {
            return self.watched(key);
        }
        let earlier = self.memos.get(&key).copied();
        let memo = earlier.unwrap_or_else(|| {
            let memo = Memo {
                flag: self.var(),
                value: self.var(),
                size: 0,
                subroutine: None,
            };
            self.regions[Self::owner(key)].memos.push(key);
            memo
        });
        if earlier.is_none() && !recurs {
            return self.fill(key, memo);
        }
        let guarded = self.guarded.replace(Self::owner(key));
        self.fork(
            Test::True,
            Operand::Var(memo.flag),
            |_| {},
            |this| match memo.size > REPEATED {
                true => this.call_subroutine(key, memo),
                false => _ = this.fill(key, memo),
            },
        );
        self.guarded = guarded;
        Operand::Var(memo.value)
    }

    /// Computes the node. A constant that comes back to itself is read from its cell the second
    /// time, and the runtime reports the cycle if it is real.
    fn watched(&mut self, key: Key) -> Operand {
        let is_constant = !self.analysis.varies(key.0);
        self.open.extend(is_constant.then_some(key));
        let value = self.compute(key.0, key.1);
        if is_constant {
            self.open.remove(&key);
        }
        value
    }

    fn fill(&mut self, key: Key, memo: Memo) -> Operand {
        let (before, machine_visits) = (self.size, self.machine_visits);
        let (value, filled) = (self.watched(key), self.boolean(true));
        // A machine that only a carried value runs would stand still, and hold its input back.
        if self.machine_visits > machine_visits && self.planner.lessons.carried.contains(&key.0) {
            self.planner.lessons.promoted.insert(key.0);
        }
        self.copy(memo.value, value);
        self.copy(memo.flag, filled);
        self.memos.entry(key).or_insert(Memo {
            size: self.size - before,
            ..memo
        });
        value
    }

    fn call_subroutine(&mut self, key: Key, memo: Memo) {
        let (first, last, back) = memo.subroutine.unwrap_or_else(|| {
            let (caller, known) = (self.block, std::mem::take(&mut self.known));
            let (first, back) = (self.routine.block(), self.var());
            self.block = first;
            self.fill(key, memo);
            let last = self.block;
            self.end(Exit::Switch(Operand::Var(back), Vec::new()), caller);
            self.known = known;
            self.memos.insert(
                key,
                Memo {
                    subroutine: Some((first, last, back)),
                    ..memo
                },
            );
            (first, last, back)
        });
        let after = self.routine.block();
        let Exit::Switch(_, places) = &mut self.routine.blocks[last].exit else {
            unreachable!("a subroutine ends so")
        };
        places.push(after);
        let place = places.len() as i64 - 1;
        let place = self.integer(place);
        self.put(Inst::Set(back, Action::Copy(place)));
        self.end(Exit::Jump(first), after);
    }

    /// Whether every node that computing `roots` here would reach is `acceptable`, and is one of
    /// at most `budget` that cannot diverge.
    fn all_reached(
        &self,
        roots: &[NodeId],
        time: Time,
        mut budget: u32,
        may_read: bool,
        acceptable: impl Fn(NodeId) -> bool,
    ) -> bool {
        let mut waiting: Vec<(NodeId, Time)> = roots.iter().map(|&root| (root, time)).collect();
        while let Some((node, time)) = waiting.pop() {
            let kind = self.analysis.net.kind(node);
            match *kind {
                Kind::Constant(_) if !acceptable(node) => return false,
                Kind::Index => continue,
                _ if self.available(node, time).is_some() || self.is_in_register(node, time) => {
                    continue;
                }
                Kind::Input(_) if may_read || self.is_read(node, time) => continue,
                _ if self.is_computed(node) => continue,
                _ if budget == 0 || !acceptable(node) || !self.is_own(node, time) => return false,
                Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Call { .. } => {
                    waiting.extend(kind.operands().into_iter().map(|operand| (operand, time)));
                }
                Kind::Next(stream) => waiting.push((stream, time.plus(1))),
                Kind::Fby(first, rest) if self.unfolds(node, time) => {
                    waiting.extend([(first, START), (rest, time.plus(-1))])
                }
                _ => return false,
            }
            budget -= 1;
        }
        true
    }

    /// Whether computing the node here could make no difference but to the time taken.
    pub(super) fn is_harmless(&self, node: NodeId, time: Time, most: Cost, may_read: bool) -> bool {
        let affordable = |node| {
            !matches!(
                self.analysis.net.kind(node),
                Kind::Apply(..) | Kind::Call { .. }
            ) || self
                .analysis
                .harmless_cost(node)
                .is_some_and(|cost| cost <= most)
        };
        self.all_reached(&[node], time, 100, may_read, affordable)
    }

    /// Whether the node is harmless, and stays small however often its result is fed back to it.
    pub(super) fn is_modest(&self, node: NodeId, time: Time) -> bool {
        let (net, demand) = (self.analysis.net, &self.analysis.demand);
        let is_reduced = matches!(net.kind(node), Kind::Apply(Op::Mod, _));
        let is_idle = |&part: &NodeId| match *net.kind(part) {
            Kind::Parameter(function, index) => !demand.is_strict(function, index, Assume::Sound),
            _ => false,
        };
        let modest = |node| match net.kind(node) {
            Kind::Apply(Op::Multiply, pair) => {
                is_reduced || pair.iter().any(|&part| net.constant(part).is_some())
            }
            Kind::Apply(Op::Concat | Op::Append, pair) => {
                pair[0] != pair[1] && !pair.iter().all(is_idle)
            }
            Kind::Apply(..) | Kind::Call { .. } => self
                .analysis
                .harmless_cost(node)
                .is_some_and(|cost| cost <= Cost::Heavy),
            _ => true,
        };
        self.all_reached(&[node], time, 100, false, modest)
    }

    /// Whether the nodes take a few instructions, and cannot fail for operands of the right kind.
    pub(super) fn is_speculable(&self, nodes: &[NodeId], time: Time, budget: u32) -> bool {
        let (net, types) = (self.analysis.net, &self.analysis.types);
        let is_scalar = |&node: &NodeId| {
            types[node].may_be(Type::NUMBER | Type::WORD)
                || !types[node].may_be(Type::SOUND & !Type::BYTE)
        };
        let cheap = |node| match net.kind(node) {
            Kind::Constant(_) => !types[node].may_be(Type::EOD),
            Kind::Apply(Op::Multiply, pair) => {
                pair.iter().any(|&factor| net.constant(factor).is_some())
            }
            Kind::Apply(Op::Div | Op::Mod, pair) => {
                net.integer(pair[1]).is_some_and(|divisor| divisor > 0)
            }
            Kind::Apply(Op::Ord, operand) => !types[operand[0]].may_be(Type::SOUND & !Type::BYTE),
            Kind::Apply(Op::Equal | Op::Unequal, pair) => pair.iter().all(is_scalar),
            Kind::Apply(op, _) => {
                op.describe().cost == Cost::Scalar && !op.describe().partial && *op != Op::IsNull
            }
            Kind::If(test, ..) | Kind::Connect(_, test, _) => match net.kind(*test) {
                Kind::Apply(Op::IsNumber, operand) => {
                    !types[operand[0]].may_be(Type::SOUND & !Type::NUMBER)
                }
                _ => true,
            },
            Kind::Next(_) => true,
            _ => false,
        };
        self.all_reached(nodes, time, budget, false, cheap)
    }
}
