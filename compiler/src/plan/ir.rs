//! Routines: blocks of instructions on variables that may hold any value.
//!
//! Times and frames are integers. A variable may be assigned in several places.

use std::fmt;

use pellucid_runtime::abi::Service;
use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Site;

use crate::arena::{Arena, id};
use crate::net::{ConstantId, ScopeId};

id!(RoutineId, "r");
id!(BlockId, "b");
id!(Var, "v");

pub const ENTRY: BlockId = BlockId(0);

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Var(Var),
    Constant(ConstantId),
    /// The frame of the whole program.
    Root,
}

/// What an assignment computes.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Copy(Operand),
    /// No value. Such a variable may be copied and dropped, but not used.
    Nothing,
    Apply(Op, Vec<Operand>, Site),
    /// A conditional whose branches are both computed already.
    Select {
        test: Operand,
        yes: Operand,
        no: Operand,
        site: Site,
    },
    /// A time, moved.
    Step(Operand, i64),
    Read {
        cell: CellId,
        frame: Operand,
        time: Operand,
    },
    /// An argument that is to be read from this cell if it is ever demanded.
    Thunk {
        cell: CellId,
        frame: Operand,
    },
    /// A call of the runtime. If the service gives nothing, the variable holds no value.
    Service(Service, Vec<Operand>),
    Argument {
        scope: ScopeId,
        index: usize,
        frame: Operand,
    },
    /// How far the search of this cell has got.
    Progress {
        cell: CellId,
        frame: Operand,
    },
    Enter {
        scope: ScopeId,
        frame: Operand,
        time: Operand,
        arguments: Vec<Operand>,
    },
    Call(RoutineId, Vec<Operand>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Inst {
    Set(Var, Action),
    /// Frees a frame, unless the operand is 0.
    Leave(Operand),
    /// Tells the warehouse that a clock has reached this time.
    Publish {
        cursor: u32,
        time: Operand,
    },
    Advance {
        cell: CellId,
        frame: Operand,
        time: Operand,
    },
    Emit(Operand),
    /// Writes the list of these items, which is never built.
    EmitList(Vec<Operand>),
    /// Writes the value if the test, which is a boolean, is true.
    EmitIf {
        test: Operand,
        value: Operand,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    /// The operand is a boolean, and which.
    True,
    NoBoolean,
    NoSmallInteger,
    NoList,
    Eod,
    Fault,
    Suspended,
    /// Spends one unit of the context's fuel, and holds if there was none. It ignores its operand.
    OutOfFuel,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    Unreachable,
    Jump(BlockId),
    Branch {
        test: Test,
        value: Operand,
        yes: BlockId,
        no: BlockId,
    },
    Switch(Operand, Vec<BlockId>),
    Return(Operand),
    TailCall(RoutineId, Vec<Operand>),
}

#[derive(Clone, Debug)]
pub struct Block {
    pub insts: Vec<Inst>,
    pub exit: Exit,
    /// A loop starts here, so the general step tries to hand back to the fast one.
    pub is_header: bool,
    /// The program's only input and the loop's clock, if each step is sure to read near that time.
    pub reads_input: Option<(CellId, Var)>,
    /// A kernel that may take steps first, and the clock and registers that it advances.
    pub kernel: Option<(usize, Vec<Var>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Passed {
    /// A time or a frame, in one word.
    Word,
    Value,
    /// A value or a thunk.
    Lazy,
}

#[derive(Clone, Default)]
pub struct Routine {
    pub name: String,
    /// A function is called by other routines. The rest are called by the runtime, with a frame
    /// and a time.
    pub is_function: bool,
    pub runs_once: bool,
    pub parameters: Vec<(Var, Passed)>,
    pub vars: Arena<Var, ()>,
    pub blocks: Arena<BlockId, Block>,
}

impl Operand {
    pub fn var(self) -> Option<Var> {
        match self {
            Operand::Var(var) => Some(var),
            _ => None,
        }
    }
}

impl Action {
    pub fn operands(&self) -> Vec<Operand> {
        match *self {
            Action::Nothing => Vec::new(),
            Action::Copy(only) | Action::Step(only, _) => vec![only],
            Action::Thunk { frame, .. } | Action::Argument { frame, .. } => vec![frame],
            Action::Progress { frame, .. } => vec![frame],
            Action::Apply(_, ref all, _) | Action::Call(_, ref all) => all.clone(),
            Action::Service(_, ref all) => all.clone(),
            Action::Select { test, yes, no, .. } => vec![test, yes, no],
            Action::Read { frame, time, .. } => vec![frame, time],
            Action::Enter {
                frame,
                time,
                ref arguments,
                ..
            } => [&[frame, time], &arguments[..]].concat(),
        }
    }

    /// Whether it may read input, diverge or be suspended.
    pub fn demands(&self) -> bool {
        match self {
            Action::Service(service, _) => service.signature().demands,
            _ => matches!(self, Action::Read { .. } | Action::Call(..)),
        }
    }

    /// Whether it must be done even if its value is not used.
    pub fn has_effect(&self) -> bool {
        self.demands() || matches!(self, Action::Service(..))
    }
}

impl Inst {
    pub fn operands(&self) -> Vec<Operand> {
        match *self {
            Inst::Set(_, ref action) => action.operands(),
            Inst::Leave(only) | Inst::Emit(only) | Inst::Publish { time: only, .. } => vec![only],
            Inst::Advance { frame, time, .. } => vec![frame, time],
            Inst::EmitList(ref items) => items.clone(),
            Inst::EmitIf { test, value } => vec![test, value],
        }
    }

    pub fn reads(&self) -> impl Iterator<Item = Var> + use<> {
        self.operands().into_iter().filter_map(Operand::var)
    }

    pub fn writes(&self) -> Option<Var> {
        match self {
            Inst::Set(var, _) => Some(*var),
            _ => None,
        }
    }
}

impl Exit {
    pub fn operands(&self) -> Vec<Operand> {
        match self {
            Exit::Unreachable | Exit::Jump(_) => Vec::new(),
            Exit::Branch { value, .. } | Exit::Switch(value, _) | Exit::Return(value) => {
                vec![*value]
            }
            Exit::TailCall(_, arguments) => arguments.clone(),
        }
    }

    pub fn reads(&self) -> impl Iterator<Item = Var> + use<> {
        self.operands().into_iter().filter_map(Operand::var)
    }

    pub fn targets_mut(&mut self) -> Vec<&mut BlockId> {
        match self {
            Exit::Jump(target) => vec![target],
            Exit::Branch { yes, no, .. } => vec![yes, no],
            Exit::Switch(_, targets) => targets.iter_mut().collect(),
            _ => Vec::new(),
        }
    }

    pub fn targets(&self) -> Vec<BlockId> {
        self.clone()
            .targets_mut()
            .into_iter()
            .map(|target| *target)
            .collect()
    }
}

impl Routine {
    pub fn block(&mut self) -> BlockId {
        self.blocks.push(Block {
            insts: Vec::new(),
            exit: Exit::Unreachable,
            is_header: false,
            reads_input: None,
            kernel: None,
        })
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.values().flat_map(|block| &block.insts)
    }
}

impl fmt::Debug for Operand {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Operand::Var(var) => var.fmt(f),
            Operand::Constant(constant) => constant.fmt(f),
            Operand::Root => f.write_str("root"),
        }
    }
}

impl fmt::Display for Routine {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{} {:?}", self.name, self.parameters)?;
        for (id, block) in self.blocks.iter() {
            writeln!(
                f,
                "  {id:?}{}:",
                if block.is_header { " (loop)" } else { "" }
            )?;
            if let Some((kernel, state)) = &block.kernel {
                writeln!(f, "    kernel {kernel} {state:?}")?;
            }
            for inst in &block.insts {
                match inst {
                    Inst::Set(var, action) => writeln!(f, "    {var:?} = {action:?}")?,
                    effect => writeln!(f, "    {effect:?}")?,
                }
            }
            writeln!(f, "    {:?}", block.exit)?;
        }
        Ok(())
    }
}
