//! Machines: loops on clocks of their own, which a demand runs until they reach its time.
//!
//! A machine lasts from one demand to the next if its demands come on a clock that never goes
//! back. If they come once, it starts afresh. Otherwise its values go through the warehouse.

use pellucid_runtime::image::Origin;
use pellucid_runtime::ops::{LAST_TIME, Op};

use super::{Key, Lowerer, Motion, RegionId, START, Sink, Time};
use crate::analysis::{Assume, Cycles, Facts, Pace, Reads, Schedule, Type};
use crate::arena::Set;
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Exit, Inst, Operand, Test, Var};
use crate::plan::warehouse::Source;
use crate::plan::{Role, kernel};

#[derive(Clone, Copy)]
pub struct State {
    clock: RegionId,
    /// For a search: how many times it has found, and the value at the last.
    found: Option<(Var, Var)>,
}

impl Lowerer<'_, '_> {
    /// Whether a machine for this value would last, or nothing if there can be none.
    fn lasts(&self, key: Key) -> Option<bool> {
        let owner = Self::owner(key);
        match self.regions[owner].clock.as_ref().map(|clock| clock.motion) {
            Some(Motion::Steps | Motion::Rises) => Some(true),
            Some(Motion::Jumps) => None,
            Some(Motion::Stays) | None => Some(false),
        }
    }

    fn machine(&mut self, key: Key, lasting: bool, make: impl FnOnce(&mut Self) -> State) -> State {
        self.machine_visits += usize::from(lasting);
        if let Some(&state) = self.machines.get(&key) {
            return state;
        }
        let state = make(self);
        self.machines.extend(lasting.then_some((key, state)));
        state
    }

    /// Whether a value that does not vary is at hand wherever a machine made here may run.
    fn is_settled(&self, node: NodeId, lasting: bool) -> bool {
        !self.analysis.varies(node)
            && (self.ready(node).is_some()
                || !lasting && (self.available(node, START).is_some() || self.is_computed(node)))
    }

    /// Whether a machine on a clock from `owner` would read the node from the warehouse.
    fn is_foreign(&self, node: NodeId, owner: RegionId) -> bool {
        let is_costly = matches!(
            self.analysis.net.kind(node),
            Kind::At { .. } | Kind::Nest(..) | Kind::Call { .. }
        );
        self.planner.is_stored(node)
            || is_costly
                && self.regions[owner].once_per != Some(self.analysis.dimensions[node].home)
    }

    /// A clock that steps, with registers for the delays that `roots` read.
    pub(super) fn stepping_clock(
        &mut self,
        key: Key,
        lasting: bool,
        roots: &[NodeId],
        facts: Facts,
        role: Role,
    ) -> RegionId {
        let owner = Self::owner(key);
        let (settled, foreign) = (
            |node| self.is_settled(node, lasting),
            |node| self.is_foreign(node, owner),
        );
        let schedule = self
            .analysis
            .schedule(roots, &facts, None, &settled, &foreign);
        // Every step demands the first root, whatever comes of it.
        let mut early = Schedule::new();
        if self.analysis.demand.reads[key.0] != Reads::Several
            && schedule.iter().any(|group| group.1 < 0)
        {
            let certain = self.analysis.must(roots[0], Assume::Nothing);
            let allowed: Set<_> = self
                .analysis
                .schedule(roots, &certain, None, &settled, &foreign)
                .into_iter()
                .collect();
            early.extend(
                schedule
                    .iter()
                    .filter(|group| group.1 < 0 && allowed.contains(group)),
            );
        }
        let clock = self.counting_clock(Motion::Steps, owner, lasting, (key.0, key.1));
        self.equip(clock, lasting, schedule, facts, key.0, role);
        self.clock_mut(clock).early = early;
        clock
    }

    /// A delay that is in no register.
    pub(super) fn delay(
        &mut self,
        node: NodeId,
        first: NodeId,
        rest: NodeId,
        time: Time,
    ) -> Operand {
        if self.unfolds(node, time) {
            return self.unfold(node, first, rest, time);
        }
        (self.counted(node, first, rest, time))
            .or_else(|| self.catch_up(node, time))
            .unwrap_or_else(|| self.read(node, time))
    }

    fn catch_up(&mut self, node: NodeId, time: Time) -> Option<Operand> {
        let key = self.key(node, time);
        let (owner, lasting) = (Self::owner(key), self.lasts(key)?);
        if self.regions[owner].once_per != Some(self.analysis.dimensions[node].home) {
            return None;
        }
        let pace = self
            .analysis
            .pace(node, &|other| self.is_settled(other, lasting), &|other| {
                self.is_foreign(other, owner)
            });
        let Pace::CatchUp(schedule) = pace else {
            return None;
        };
        let wanted = self.instant(time);
        let State { clock, .. } = self.machine(key, lasting, |this| {
            let clock = this.counting_clock(Motion::Steps, owner, lasting, (node, time));
            this.equip(
                clock,
                lasting,
                schedule,
                Facts::default(),
                node,
                Role::CatchUp,
            );
            State { clock, found: None }
        });
        self.repeat(clock, |this, after| {
            let now = this.instant(Time::on(clock));
            let arrived = this.apply(Op::AtLeast, vec![now, wanted], node);
            this.when(Test::True, arrived, |this| this.leave_by(Exit::Jump(after)));
        });
        Some(
            self.gathered(|this, sink| {
                this.scoped(|this| this.deliver(node, Time::on(clock), sink))
            }),
        )
    }

    /// The condition of a search that may run in this routine.
    pub(super) fn own_search(&self, times: NodeId) -> Option<NodeId> {
        match *self.analysis.net.kind(times) {
            Kind::Search(test) if !self.planner.is_stored(times) => Some(test),
            _ => None,
        }
    }

    pub(super) fn at(
        &mut self,
        node: NodeId,
        stream: NodeId,
        times: NodeId,
        time: Time,
    ) -> Operand {
        let key = self.key(node, time);
        let (owner, lasts) = (Self::owner(key), self.lasts(key));
        if let (Some(test), Some(lasting)) = (self.own_search(times), lasts) {
            return self.search(key, lasting, stream, times, test);
        }
        let rises = self.analysis.never_falls(times);
        let is_kept = lasts.is_none() && rises && self.planner.warehouse.is_timed_stream(times);
        let when = if is_kept {
            self.read(times, time)
        } else {
            self.value(times, time)
        };
        let select = |this: &mut Self, sink| {
            let clock = match lasts {
                Some(false) => this.set_clock(Motion::Stays, key, when),
                Some(true) if rises => this.set_clock(Motion::Rises, key, when),
                _ => {
                    let source = this.planner.source_of_times(times, is_kept);
                    // A search visits each time once, so nothing is repeated for want of a cell.
                    let searches = matches!(this.analysis.net.kind(times), Kind::Search(_));
                    this.jumping_clock(
                        when,
                        source,
                        this.regions[owner].once_per.filter(|_| searches),
                        (node, time),
                    )
                }
            };
            this.deliver(stream, Time::on(clock), sink);
        };
        self.gathered(|this, sink| {
            this.fork(
                Test::Fault,
                when,
                |this| this.send(when, sink),
                |this| select(this, sink),
            )
        })
    }

    /// Moves to `when` a clock that never goes back.
    fn set_clock(&mut self, motion: Motion, key: Key, when: Operand) -> RegionId {
        let lasting = motion == Motion::Rises;
        let make = |this: &mut Self| State {
            clock: this.counting_clock(motion, Self::owner(key), lasting, (key.0, key.1)),
            found: None,
        };
        let clock = self.machine(key, lasting, make).clock;
        let now = self.instant(Time::on(clock));
        let moved = self.apply(Op::Unequal, vec![now, when], key.0);
        self.when(Test::True, moved, |this| this.move_on(clock));
        self.put(Inst::Set(
            now.var().expect("such a clock is a variable"),
            Action::Step(when, 0),
        ));
        self.report(clock);
        clock
    }

    /// What each step of `stream asa test` that does not end it is sure to demand, now or later.
    fn facts_until(&self, stream: NodeId, test: NodeId, node: NodeId) -> Facts {
        let analysis = self.analysis;
        let mut facts = analysis.must_if(test, false);
        if analysis.types[test].is_within(Type::BOOLEAN)
            && analysis.demand.reads[node] != Reads::Several
        {
            for &(delay, offset) in &analysis.must(stream, Assume::Nothing).nodes {
                if offset == 0
                    && matches!(analysis.net.kind(delay), Kind::Fby(..))
                    && analysis.offsets.group(delay).cycles == Cycles::Past
                {
                    facts.add(&analysis.past_steps(delay).unwrap_or_default());
                }
            }
        }
        facts
    }

    fn search(
        &mut self,
        key: Key,
        lasting: bool,
        stream: NodeId,
        search: NodeId,
        test: NodeId,
    ) -> Operand {
        let (node, time, _) = key;
        if time == START {
            return self.as_soon_as(key, stream, search, test);
        }
        let wanted = self.instant(time);
        let State { clock, found } = self.machine(key, lasting, |this| {
            let facts = (*this.analysis.must(test, Assume::Sound)).clone();
            let (clock, zero) = (
                this.stepping_clock(key, lasting, &[test, stream], facts, Role::Search),
                this.integer(0),
            );
            State {
                clock,
                found: Some((
                    this.state(clock, Action::Copy(zero)),
                    this.state(clock, Action::Nothing),
                )),
            }
        });
        let ((count, result), now) = (found.expect("a search counts"), Time::on(clock));
        self.repeat(clock, |this, after| {
            let passed = this.apply(Op::Greater, vec![Operand::Var(count), wanted], node);
            this.when(Test::True, passed, |this| this.leave_by(Exit::Jump(after)));
            let found = |this: &mut Self| {
                let is_wanted = this.apply(Op::Equal, vec![Operand::Var(count), wanted], node);
                this.when(Test::True, is_wanted, |this| {
                    this.deliver(stream, now, Sink::Into(result))
                });
                this.put(Inst::Set(count, Action::Step(Operand::Var(count), 1)));
            };
            let value = this.boolean_or((search, test, now), |this, fault| {
                let never = this.integer(LAST_TIME + (1 << 40));
                this.copy(result, fault);
                this.put(Inst::Set(count, Action::Step(never, 0)));
                this.leave_by(Exit::Jump(after));
            });
            this.when(Test::True, value, found);
        });
        Operand::Var(result)
    }

    /// The boolean that a search's condition gives. `otherwise` gets the `eod` or `error` that
    /// anything else comes to, and must not come back.
    pub(super) fn boolean_or(
        &mut self,
        (search, test, time): (NodeId, NodeId, Time),
        otherwise: impl FnOnce(&mut Self, Operand),
    ) -> Operand {
        if let Some(clock) = time.clock {
            self.begin_step(clock);
        }
        self.on_condition((search, test, time), |_, _| {}, otherwise);
        self.note_reads(test, time, Assume::Sound);
        self.value(test, time)
    }

    fn as_soon_as(&mut self, key: Key, stream: NodeId, search: NodeId, test: NodeId) -> Operand {
        let facts = self.facts_until(stream, test, key.0);
        let clock = self.stepping_clock(key, false, &[test, stream], facts, Role::Search);
        let now = Time::on(clock);
        self.gathered(|this, sink| {
            let header = this.repeat(clock, |this, after| {
                let value = this.boolean_or((search, test, now), |this, fault| {
                    this.send(fault, sink);
                    this.leave_by(Exit::Jump(after));
                });
                this.when(Test::True, value, |this| {
                    this.deliver(stream, now, sink);
                    this.leave_by(Exit::Jump(after));
                });
            });
            if this.instances.is_empty() {
                this.clock_mut(clock).step = Some((header, kernel::Step::Until(test)));
            }
        })
    }

    /// One value of a search that is kept in the warehouse: it goes on from where it had got to.
    pub(super) fn resume_search(&mut self, node: NodeId, test: NodeId, time: Time) -> Operand {
        let (cell, frame) = (self.planner.cell(node), self.frame);
        let (now, zero) = (self.instant(time), self.integer(0));
        let started = self.apply(Op::Unequal, vec![now, zero], node);
        self.when(Test::True, started, |this| {
            let previous = this.read(node, time.plus(-1));
            this.when(Test::Fault, previous, |this| {
                this.send(previous, Sink::Return)
            });
        });
        let (next, header) = (self.var(), self.routine.block());
        self.put(Inst::Set(next, Action::Progress { cell, frame }));
        self.routine.blocks[header].is_header = true;
        self.go_to(header);
        let (here, home) = (
            self.assign(Action::Step(Operand::Var(next), 0)),
            self.analysis.dimensions[node].home,
        );
        let regions = self.regions.len();
        let clock = self.jumping_clock(
            here,
            Source::Origin(Origin::Progress(cell)),
            Some(home),
            (node, time),
        );
        self.loops.push((clock, regions));
        let value = self.boolean_or((node, test, Time::on(clock)), |this, fault| {
            this.send(fault, Sink::Return)
        });
        self.put(Inst::Set(next, Action::Step(here, 1)));
        self.put(Inst::Advance {
            cell,
            frame,
            time: Operand::Var(next),
        });
        let found = self.routine.block();
        self.end(
            Exit::Branch {
                test: Test::True,
                value,
                yes: found,
                no: header,
            },
            found,
        );
        here
    }
}
