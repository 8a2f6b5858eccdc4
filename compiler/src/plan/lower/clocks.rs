//! Clocks, and the registers that hold the recent values of the delays on them.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use pellucid_runtime::image::Origin;
use pellucid_runtime::ops::Op;

use super::{Lowerer, Region, RegionId, START, Time};
use crate::analysis::{Cycles, Facts, NEAR_START, Schedule};
use crate::arena::Set;
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Test, Var};
use crate::plan::warehouse::{ANYTIME, Source, When};
use crate::plan::{Machine, Role, kernel};

#[derive(Clone, Copy, PartialEq)]
pub enum Motion {
    /// From 0, one step at a time.
    Steps,
    /// Never backward.
    Rises,
    /// It is set once.
    Stays,
    Jumps,
}

struct Register {
    lead: i64,
    /// The value at `lead`, then at each time before, as far back as is read.
    window: Vec<Var>,
    /// The newest value of the next step.
    next: Var,
    /// Whether the window starts out holding the value at time 0.
    primed: bool,
    /// The value at `lead`, where the window does not hold that at time 0.
    present: Option<Var>,
}

pub struct Clock {
    now: Operand,
    pub motion: Motion,
    /// What the warehouse counts its times from. A cursor is made when the first reader needs one.
    source: Option<Source>,
    /// The same for every copy of the code that makes this clock.
    pub signature: u64,
    /// What each step is sure to demand.
    pub facts: Facts,
    schedule: Schedule,
    /// The part of the schedule that is done as a step begins.
    pub early: Schedule,
    registers: BTreeMap<NodeId, Register>,
    /// The gaps where it moves on, and those where it tells the warehouse.
    moves: Vec<BlockId>,
    reports: Vec<BlockId>,
    machine: Option<Machine>,
    /// The loop's header, and its step in the terms of a kernel.
    pub step: Option<(BlockId, kernel::Step)>,
}

impl Lowerer<'_, '_> {
    pub(super) fn clock(&self, id: RegionId) -> &Clock {
        self.regions[id]
            .clock
            .as_ref()
            .expect("times are on clocks")
    }

    pub(super) fn clock_mut(&mut self, id: RegionId) -> &mut Clock {
        self.regions[id]
            .clock
            .as_mut()
            .expect("times are on clocks")
    }

    /// Puts a clock on a region. It is made for `node` at `time`.
    fn wind(
        &mut self,
        region: RegionId,
        now: Operand,
        motion: Motion,
        (node, time): (NodeId, Time),
    ) -> RegionId {
        let outer = time.clock.map(|clock| self.clock(clock).signature);
        let signature = foldhash::fast::FixedState::default().hash_one((node, outer, time.offset));
        let (facts, schedule, early, registers, moves, reports) = Default::default();
        let (source, machine, step) = (None, None, None);
        self.regions[region].clock = Some(Clock {
            now,
            motion,
            source,
            signature,
            facts,
            schedule,
            early,
            registers,
            moves,
            reports,
            machine,
            step,
        });
        region
    }

    pub(super) fn jumping_clock(
        &mut self,
        now: Operand,
        source: Source,
        once_per: Option<ScopeId>,
        maker: (NodeId, Time),
    ) -> RegionId {
        let region = self.region(once_per);
        self.wind(region, now, Motion::Jumps, maker);
        self.clock_mut(region).source = Some(source);
        region
    }

    /// A clock that starts at 0: here, or if it is `lasting`, whenever `owner` begins.
    pub(super) fn counting_clock(
        &mut self,
        motion: Motion,
        owner: RegionId,
        lasting: bool,
        maker: (NodeId, Time),
    ) -> RegionId {
        let Region {
            start, once_per, ..
        } = self.regions[owner];
        let region = match lasting {
            true => self.regions.push(Region {
                start,
                once_per,
                memos: Vec::new(),
                clock: None,
            }),
            false => self.region(once_per),
        };
        let zero = self.integer(0);
        let now = self.state(region, Action::Copy(zero));
        self.wind(region, Operand::Var(now), motion, maker)
    }

    /// A variable that is set whenever the region begins.
    pub(super) fn state(&mut self, region: RegionId, initial: Action) -> Var {
        let var = self.var();
        self.put_in(self.regions[region].start, Inst::Set(var, initial));
        var
    }

    /// Gives a stepping clock its registers.
    pub(super) fn equip(
        &mut self,
        id: RegionId,
        lasting: bool,
        schedule: Schedule,
        facts: Facts,
        node: NodeId,
        role: Role,
    ) {
        for &(group, lead) in &schedule {
            let group = &self.analysis.offsets.groups[group];
            for &delay in &group.delays {
                let first = self.analysis.net.kind(delay).operands()[0];
                // A lasting clock starts before anything but constants is at hand.
                let is_early = !lasting || self.analysis.net.constant(first).is_some();
                let initial = self
                    .available(first, START)
                    .filter(|_| lead == 0 && is_early);
                let window = vec![self.state(id, initial.map_or(Action::Nothing, Action::Copy))];
                let present = (lead == 0 && initial.is_none() && group.cycles != Cycles::None)
                    .then(|| self.var());
                let register = Register {
                    lead,
                    window,
                    next: self.var(),
                    primed: initial.is_some(),
                    present,
                };
                self.clock_mut(id).registers.insert(delay, register);
            }
        }
        let machine = Machine {
            node,
            role,
            registers: Vec::new(),
            members: Vec::new(),
            vectorised: false,
        };
        let clock = self.clock_mut(id);
        (clock.schedule, clock.facts, clock.machine) = (schedule, facts, Some(machine));
    }

    pub(super) fn note_member(&mut self, node: NodeId, time: Time) {
        if let Some(machine) = time
            .clock
            .and_then(|clock| self.clock_mut(clock).machine.as_mut())
        {
            machine.members.push(node);
        }
    }

    /// The time as an integer.
    pub(super) fn instant(&mut self, time: Time) -> Operand {
        match time.clock.map(|clock| self.clock(clock).now) {
            None => self.integer(time.offset),
            Some(now) if time.offset == 0 => now,
            Some(now) => self.assign(Action::Step(now, time.offset)),
        }
    }

    /// The time, as the warehouse counts it.
    pub(super) fn when_is(&mut self, time: Time) -> When {
        let owner = self
            .cell
            .filter(|&cell| !self.planner.warehouse.cells[cell as usize].timed);
        let Some(id) = time.clock else {
            return (Source::Start(owner), time.offset);
        };
        if self.clock(id).source.is_none() {
            let runs_once = self.regions[id].once_per == Some(ROOT)
                && self.regions[super::ROUTINE].once_per == Some(ROOT);
            let cursor = Source::Origin(Origin::Cursor {
                index: self.planner.plan.cursors,
                owner,
            });
            self.planner.plan.cursors += u32::from(runs_once);
            self.clock_mut(id).source = Some(if runs_once { cursor } else { ANYTIME });
        }
        (self.clock(id).source.unwrap_or(ANYTIME), time.offset)
    }

    fn register_of(&self, delay: NodeId, time: Time) -> Option<&Register> {
        self.clock(time.clock?).registers.get(&delay)
    }

    /// The lead of the delay's register on this time's clock, if it has one.
    pub(super) fn lead(&self, delay: NodeId, time: Time) -> Option<i64> {
        self.register_of(delay, time).map(|register| register.lead)
    }

    /// Whether the value is in a register with no need to look at the time.
    pub(super) fn is_in_register(&self, delay: NodeId, time: Time) -> bool {
        let holds = |register: &Register| {
            register.primed || register.lead < 0 || time.offset < 0 && register.present.is_some()
        };
        self.register_of(delay, time)
            .is_some_and(|register| time.offset <= register.lead && holds(register))
    }

    pub(super) fn register(&mut self, delay: NodeId, time: Time) -> Option<Operand> {
        let (id, register) = (time.clock?, self.register_of(delay, time)?);
        let age = usize::try_from(register.lead - time.offset).ok()?;
        if !self.is_in_register(delay, time) {
            let (newest, first) = (
                Operand::Var(register.window[0]),
                self.analysis.net.kind(delay).operands()[0],
            );
            return (age == 0).then(|| self.by_start(delay, first, time, |_| newest));
        }
        for _ in register.window.len()..=age {
            let older = self.state(id, Action::Nothing);
            self.clock_mut(id)
                .registers
                .get_mut(&delay)?
                .window
                .push(older);
        }
        Some(Operand::Var(self.clock(id).registers[&delay].window[age]))
    }

    /// Whether a demand for a delay becomes one for its operand at the time before.
    pub(super) fn unfolds(&self, delay: NodeId, time: Time) -> bool {
        let near_start = time.clock.is_none() && time.offset <= NEAR_START;
        match self.lead(delay, time) {
            Some(lead) => time.offset > lead || time.offset < 0,
            None => near_start || self.analysis.offsets.group(delay).cycles == Cycles::None,
        }
    }

    /// A gap in which the clock reports its time, if the warehouse comes to need that.
    pub(super) fn report(&mut self, id: RegionId) {
        let gap = self.gap();
        self.clock_mut(id).reports.push(gap);
    }

    /// A gap in which registers shift and memos are forgotten.
    pub(super) fn move_on(&mut self, id: RegionId) {
        let gap = self.gap();
        self.clock_mut(id).moves.push(gap);
    }

    /// Runs `step` again and again, and moves the clock on after each. It is given the block that
    /// ends the loop. Gives the loop's header.
    pub(super) fn repeat(
        &mut self,
        id: RegionId,
        step: impl FnOnce(&mut Self, BlockId),
    ) -> BlockId {
        let (header, after) = (self.routine.block(), self.routine.block());
        self.routine.blocks[header].is_header = true;
        let (clock, inputs) = (self.clock(id), &self.planner.plan.image.inputs);
        if let (&[input], &[(_, -1..=4)]) = (&inputs[..], &clock.facts.reads[..]) {
            self.routine.blocks[header].reads_input = clock.now.var().map(|now| (input, now));
        }
        self.go_to(header);
        self.report(id);
        self.loops.push((id, self.regions.len()));
        let guarded = self.guarded.take();
        self.scoped(|this| {
            step(this, after);
            this.tick(id);
        });
        self.guarded = guarded;
        self.loops.pop();
        self.end(Exit::Jump(header), after);
        header
    }

    /// Computes the next values that need nothing from the step, one after another. Left to its
    /// demands, a chain of delays would be as many conditionals, one within another.
    pub(super) fn begin_step(&mut self, id: RegionId) {
        self.advance(id, self.clock(id).early.clone());
    }

    fn advance(&mut self, id: RegionId, groups: Schedule) {
        let time = Time::on(id);
        for (group, lead) in groups {
            for &delay in &self.analysis.offsets.groups[group].delays {
                let Register { next, present, .. } = self.clock(id).registers[&delay];
                let compute = |this: &mut Self, var, offset| {
                    let value = this.value(delay, time.plus(offset));
                    this.copy(var, value);
                };
                if let Some(present) = present {
                    compute(self, present, 0);
                }
                if lead >= -1 {
                    compute(self, next, lead + 1);
                    continue;
                }
                let (now, first) = (self.instant(time), self.integer(-(lead + 1)));
                let exists = self.apply(Op::AtLeast, vec![now, first], delay);
                let nothing = |this: &mut Self| this.put(Inst::Set(next, Action::Nothing));
                self.fork(
                    Test::True,
                    exists,
                    |this| compute(this, next, lead + 1),
                    nothing,
                );
                // Nothing asks for a value from before time 0.
                self.remember(self.key(delay, time.plus(lead + 1)), Operand::Var(next));
            }
        }
    }

    fn tick(&mut self, id: RegionId) {
        let clock = self.clock(id);
        let early: Set<_> = clock.early.iter().collect();
        self.advance(
            id,
            clock
                .schedule
                .iter()
                .filter(|group| !early.contains(group))
                .copied()
                .collect(),
        );
        self.move_on(id);
        let now = self.clock(id).now;
        self.put(Inst::Set(
            now.var().expect("a stepping clock is a variable"),
            Action::Step(now, 1),
        ));
    }

    /// Fills the gaps, now that every register's window and every memo is known.
    pub(super) fn finish_regions(&mut self) {
        for id in self.regions.ids() {
            let forgetting = self.moved_memos(id, false);
            self.routine.blocks[self.regions[id].start]
                .insts
                .extend(forgetting);
            let Some(mut clock) = self.regions[id].clock.take() else {
                continue;
            };
            let mut moving = self.moved_memos(id, clock.motion == Motion::Steps);
            for Register {
                window,
                next,
                present,
                ..
            } in clock.registers.values()
            {
                let newer = |age: usize| {
                    if age == 0 {
                        *next
                    } else {
                        present.filter(|_| age == 1).unwrap_or(window[age - 1])
                    }
                };
                moving.extend(
                    (0..window.len())
                        .rev()
                        .map(|age| Inst::Set(window[age], Action::Copy(Operand::Var(newer(age))))),
                );
            }
            clock.moves.iter().for_each(|&gap| {
                self.routine.blocks[gap]
                    .insts
                    .extend(moving.iter().cloned())
            });
            if let Some(Source::Origin(Origin::Cursor { index: cursor, .. })) = clock.source {
                clock.reports.iter().for_each(|&gap| {
                    self.put_in(
                        gap,
                        Inst::Publish {
                            cursor,
                            time: clock.now,
                        },
                    )
                });
            }
            if let Some(mut machine) = clock.machine.take() {
                machine.vectorised = self.add_kernel(&clock).is_some();
                machine.registers = clock
                    .registers
                    .iter()
                    .map(|(&delay, register)| (delay, register.window.len()))
                    .collect();
                self.planner.plan.machines.push(machine);
            }
        }
    }

    fn add_kernel(&mut self, clock: &Clock) -> Option<()> {
        let (header, step) = clock.step.as_ref()?;
        let windows = clock
            .registers
            .iter()
            .map(|(&delay, register)| (delay, register.window.len()));
        let (kernel, held) =
            kernel::derive(self.planner, step, &clock.schedule, &windows.collect())?;
        let state = held
            .into_iter()
            .map(|(delay, age)| clock.registers[&delay].window[age]);
        let kernels = &mut self.planner.plan.image.kernels;
        self.routine.blocks[*header].kernel = Some((
            kernels.len(),
            clock.now.var().into_iter().chain(state).collect(),
        ));
        kernels.push(kernel);
        Some(())
    }

    /// `start + step * index`, for a delay that counts.
    pub(super) fn counted(
        &mut self,
        delay: NodeId,
        first: NodeId,
        rest: NodeId,
        time: Time,
    ) -> Option<Operand> {
        let net = self.analysis.net;
        let Kind::Apply(op @ (Op::Add | Op::Subtract), pair) = net.kind(rest) else {
            return None;
        };
        let step = match pair[..] {
            [own, step] if own == delay => step,
            [step, own] if own == delay && *op == Op::Add => step,
            _ => return None,
        };
        net.integer(first).and(net.integer(step))?;
        let (start, step, now) = (
            self.value(first, START),
            self.value(step, START),
            self.instant(time),
        );
        let moved = self.apply(Op::Multiply, vec![step, now], rest);
        Some(self.apply(*op, vec![start, moved], rest))
    }
}
