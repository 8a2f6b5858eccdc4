//! Regions, clocks and registers: the state that lasts while a stretch of a routine runs.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use crate::analysis::{Facts, Schedule};
use crate::arena::{Arena, id};
use crate::net::{NodeId, ScopeId};
use crate::plan::ir::{Action, BlockId, Inst, Operand, Var};
use crate::plan::storage::Course;
use crate::plan::warehouse::Base;
use crate::plan::{NativeLoop, kernel};

id!(
    /// A stretch of a routine within which some values hold: the routine itself, an activation of
    /// a scope, or a clock. A later one lies within the earlier ones that its values depend on.
    RegionId,
    "region"
);

pub const ROUTINE: RegionId = RegionId(0);

/// A clock and an offset from it. With no clock, the offset is the time itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Time {
    pub clock: Option<RegionId>,
    pub offset: i64,
}

pub const START: Time = Time {
    clock: None,
    offset: 0,
};

impl Time {
    pub fn on(clock: RegionId) -> Time {
        Time {
            clock: Some(clock),
            offset: 0,
        }
    }

    pub fn plus(self, steps: i64) -> Time {
        Time {
            offset: self.offset + steps,
            ..self
        }
    }
}

/// One value of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub node: NodeId,
    pub time: Time,
    /// The activation of the node's scope.
    pub activation: RegionId,
}

impl Key {
    /// The region during which the value holds.
    pub fn owner(self) -> RegionId {
        let clock = self.time.clock;
        clock.map_or(self.activation, |clock| clock.max(self.activation))
    }
}

/// The recent values of a delay.
pub struct Register {
    pub lead: i64,
    /// The value at `lead`, then at each time before, as far back as is read.
    pub window: Vec<Var>,
    /// The newest value of the next step.
    pub next: Var,
    /// Whether the window starts out holding the value at time 0.
    pub primed: bool,
    /// The value at `lead`, where the window does not hold that at time 0.
    pub present: Option<Var>,
}

impl Register {
    /// Whether the value at this offset is in the window with no need to look at the time.
    pub fn holds(&self, offset: i64) -> bool {
        offset <= self.lead
            && (self.primed || self.lead < 0 || offset < 0 && self.present.is_some())
    }

    /// The copies that move the window on by a step.
    pub fn shift(&self) -> impl Iterator<Item = Inst> {
        let newer = |age: usize| match (age, self.present) {
            (0, _) => self.next,
            (1, Some(present)) => present,
            _ => self.window[age - 1],
        };
        let copy = move |age| Inst::Set(self.window[age], Action::Copy(Operand::Var(newer(age))));
        (0..self.window.len()).rev().map(copy)
    }
}

pub struct Clock {
    pub now: Operand,
    pub course: Course,
    /// What the warehouse counts its times from. A cursor is made when the first reader needs one.
    pub base: Option<Base>,
    /// What each step is sure to demand.
    pub facts: Facts,
    /// The groups whose registers get their next values as a step begins, and as it ends.
    pub early: Schedule,
    pub schedule: Schedule,
    pub registers: BTreeMap<NodeId, Register>,
    /// The gaps where it moves on, and those where it tells the warehouse its time.
    pub moves: Vec<BlockId>,
    pub reports: Vec<BlockId>,
    pub description: Option<NativeLoop>,
    /// The loop's header, and its step in the terms of a kernel.
    pub step: Option<(BlockId, kernel::Step)>,
}

impl Clock {
    pub fn new(now: Operand, course: Course, base: Option<Base>) -> Clock {
        Clock {
            now,
            course,
            base,
            facts: Facts::default(),
            early: Schedule::new(),
            schedule: Schedule::new(),
            registers: BTreeMap::new(),
            moves: Vec::new(),
            reports: Vec::new(),
            description: None,
            step: None,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Clocked {
    pub clock: RegionId,
    /// For a search: how many times it has found, and the value at the last.
    pub found: Option<(Var, Var)>,
}

/// A loop whose step is being lowered.
#[derive(Clone, Copy)]
pub struct OpenLoop {
    pub clock: RegionId,
    /// The regions before this one began outside the loop.
    pub first_inner: RegionId,
}

pub struct Region {
    /// A gap that runs each time the region begins.
    pub start: BlockId,
    /// The scope for each frame of which the region begins at most once, if there is one.
    pub once_per: Option<ScopeId>,
    pub clock: Option<Clock>,
}

#[derive(Default)]
pub struct Regions(Arena<RegionId, Region>);

impl Index<RegionId> for Regions {
    type Output = Region;

    fn index(&self, id: RegionId) -> &Region {
        &self.0[id]
    }
}

impl IndexMut<RegionId> for Regions {
    fn index_mut(&mut self, id: RegionId) -> &mut Region {
        &mut self.0[id]
    }
}

impl Regions {
    pub fn add(&mut self, start: BlockId, once_per: Option<ScopeId>) -> RegionId {
        self.0.push(Region {
            start,
            once_per,
            clock: None,
        })
    }

    pub fn ids(&self) -> impl Iterator<Item = RegionId> + use<> {
        self.0.ids()
    }

    /// The number that the next region will have.
    pub fn next_id(&self) -> RegionId {
        RegionId(self.0.len() as u32)
    }

    pub fn clock(&self, id: RegionId) -> &Clock {
        self.0[id].clock.as_ref().expect("times are on clocks")
    }

    pub fn clock_mut(&mut self, id: RegionId) -> &mut Clock {
        self.0[id].clock.as_mut().expect("times are on clocks")
    }

    pub fn course(&self, id: RegionId) -> Course {
        let clock = self.0[id].clock.as_ref();
        clock.map_or(Course::Stays, |clock| clock.course)
    }

    /// The delay's register on this time's clock, if it has one.
    pub fn register(&self, delay: NodeId, time: Time) -> Option<&Register> {
        self.clock(time.clock?).registers.get(&delay)
    }
}
