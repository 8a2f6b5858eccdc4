//! The plan: native routines for the machines, code for what is left to eduction, and the cells
//! of the warehouse through which they read each other.
//!
//! A routine is one description of its work on untyped values. It knows nothing of registers,
//! types or reference counts: code generation derives the fast and the general step from it.

mod eduction;
pub mod ir;
mod kernel;
mod liveness;
mod lower;
mod tidy;
mod verify;
mod warehouse;

use std::fmt::Write;

use pellucid_runtime::image::{Cell, CellId, Evaluator, Image, InputMode, Literal, Main, Order};
use pellucid_runtime::value::Value;

use crate::analysis::{Analysis, Pace, Stage};
use crate::arena::{Arena, Map, Set};
use crate::net::{ConstantId, Constants, Kind, NodeId, ScopeId};
use crate::source::Sources;

use ir::{Routine, RoutineId};
pub use liveness::{Liveness, Selection};
pub use verify::verify;
use warehouse::Warehouse;

/// A native loop, as `lucid explain` describes it.
pub struct Machine {
    /// The node that the loop computes.
    pub node: NodeId,
    pub role: Role,
    /// The delays that it keeps, and how many values of each.
    pub registers: Vec<(NodeId, usize)>,
    /// The nodes that are computed on its clock.
    pub members: Vec<NodeId>,
    pub vectorised: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Output,
    Search,
    CatchUp,
}

pub struct Plan {
    pub mode: Option<InputMode>,
    pub image: Image,
    pub constants: Constants,
    pub routines: Arena<RoutineId, Routine>,
    pub cursors: u32,
    /// The node of each cell.
    pub cells: Vec<NodeId>,
    pub machines: Vec<Machine>,
    /// The functions that are native, and those of them that may be passed a thunk.
    pub functions: Set<ScopeId>,
    pub lazy_functions: Set<ScopeId>,
}

enum Job {
    Cell(CellId, NodeId),
    /// A function, with a bit for each parameter that may arrive unevaluated.
    Function(RoutineId, ScopeId, u64),
    /// The code that a call runs: a function, and the component of its result.
    Code(usize, ScopeId, usize),
}

/// The signature of a clock, and an offset from it.
type Moment = (u64, i64);

struct Planner<'a> {
    analysis: &'a Analysis<'a>,
    /// Whether everything is left to the fallback.
    interprets: bool,
    has_filters: bool,
    /// The nodes whose home is each scope.
    residents: Arena<ScopeId, Vec<NodeId>>,
    /// The nodes whose values eduction keeps.
    memoized: Arena<NodeId, bool>,
    warehouse: Warehouse<'a>,
    plan: Plan,
    jobs: Vec<Job>,
    versions: Map<ScopeId, Vec<(u64, RoutineId)>>,
    stages: Map<ScopeId, Vec<Stage>>,
    function_code: Map<(ScopeId, usize), u32>,
    callee_slots: Map<(ScopeId, Vec<NodeId>), u32>,
    /// The distinct times at which native code has computed each node.
    times: Map<(NodeId, Option<CellId>), Vec<Moment>>,
    lessons: Lessons,
}

/// What one attempt at a plan learns, for the next to use from its start.
#[derive(Clone, Default)]
struct Lessons {
    /// Nodes that are wanted in so many places that they are better kept than recomputed.
    promoted: Set<NodeId>,
    /// Costly nodes that one loop wants at several offsets, so it carries them from step to step.
    carried: Set<NodeId>,
}

impl Lessons {
    fn count(&self) -> usize {
        self.promoted.len() + self.carried.len()
    }
}

const MOST_ATTEMPTS: usize = 4;

pub fn plan(
    analysis: &Analysis,
    sources: &Sources,
    mode: Option<InputMode>,
    interprets: bool,
) -> Plan {
    let attempt = |lessons| {
        let mut planner = Planner::new(analysis, sources, mode, interprets, lessons);
        planner.run();
        planner
    };
    let (mut planner, mut known) = (attempt(Lessons::default()), 0);
    for _ in 1..MOST_ATTEMPTS {
        if std::mem::replace(&mut known, planner.lessons.count()) < planner.lessons.count() {
            planner = attempt(planner.lessons);
        }
    }
    let Planner {
        mut plan,
        warehouse,
        ..
    } = planner;
    plan.routines
        .iter_mut()
        .for_each(|(id, routine)| tidy::tidy(id, routine));
    let literals = plan.constants.all().values().filter_map(Literal::of);
    plan.image.constants = literals.collect();
    plan.cells = warehouse.finish(&mut plan.image);
    plan
}

impl<'a> Planner<'a> {
    fn new(
        analysis: &'a Analysis,
        sources: &'a Sources,
        mode: Option<InputMode>,
        interprets: bool,
        lessons: Lessons,
    ) -> Planner<'a> {
        let (image, routines, cells, machines, functions, lazy_functions) = Default::default();
        let (jobs, versions, stages, function_code, callee_slots, times) = Default::default();
        let mut residents = analysis.net.scopes.table(Vec::new());
        analysis
            .net
            .nodes
            .ids()
            .for_each(|node| residents[analysis.dimensions[node].home].push(node));
        Planner {
            analysis,
            interprets,
            has_filters: analysis
                .net
                .nodes
                .values()
                .any(|node| matches!(node.kind, Kind::Filter { .. })),
            residents,
            memoized: eduction::memoized(analysis),
            warehouse: Warehouse::new(analysis, sources),
            plan: Plan {
                mode,
                image,
                constants: analysis.net.constants.clone(),
                routines,
                cursors: 1,
                cells,
                machines,
                functions,
                lazy_functions,
            },
            jobs,
            versions,
            stages,
            function_code,
            callee_slots,
            times,
            lessons,
        }
    }

    fn run(&mut self) {
        let net = self.analysis.net;
        for (index, (_, input)) in (0..).zip(net.inputs()) {
            let (cell, _) = self.warehouse.cell(input);
            self.warehouse.cells[cell as usize].evaluator = Evaluator::Input { index, kept: 0 };
            self.plan.image.inputs.push(cell);
        }
        let has_ferds = net
            .nodes
            .values()
            .any(|node| matches!(node.kind, Kind::Space(..) | Kind::Cby(..)));
        self.plan.image.main = match has_ferds || self.is_interpreted(net.output) {
            true => Main::Code(self.main_code()),
            false => Main::Native(lower::main(self).0),
        };
        while let Some(job) = self.jobs.pop() {
            match job {
                Job::Cell(cell, node) => self.evaluator(cell, node),
                Job::Function(routine, function, lazy) => {
                    lower::function(self, routine, function, lazy)
                }
                Job::Code(call, function, component) => {
                    self.code_of_function(call, function, component)
                }
            }
        }
    }

    fn is_interpreted(&self, node: NodeId) -> bool {
        self.interprets || self.analysis.placement.reasons[node].is_some()
    }

    /// Whether native code must read the node from the warehouse.
    fn is_stored(&self, node: NodeId) -> bool {
        match self.analysis.net.kind(node) {
            Kind::Filter { .. } | Kind::Trace(..) | Kind::Alias(_) => true,
            Kind::Parameter(..) => false,
            _ => {
                self.is_interpreted(node)
                    || self.analysis.offsets.cuts.contains(&node)
                    || self.lessons.promoted.contains(&node)
            }
        }
    }

    fn constant(&mut self, value: Value) -> ConstantId {
        self.plan
            .constants
            .intern(value)
            .expect("the planner's own constants are literals")
    }

    fn integer(&mut self, n: i64) -> ConstantId {
        self.constant(Value::int(n))
    }

    fn cell(&mut self, node: NodeId) -> CellId {
        let (cell, is_new) = self.warehouse.cell(node);
        self.jobs.extend(is_new.then_some(Job::Cell(cell, node)));
        cell
    }

    fn evaluator(&mut self, cell: CellId, node: NodeId) {
        let analysis = self.analysis;
        let (evaluator, order) = match *analysis.net.kind(node) {
            Kind::Filter { operands, .. } => {
                let [command, feed, options] = operands.map(|operand| self.cell(operand));
                self.warehouse.feed(cell, feed);
                (
                    Evaluator::Filter {
                        command,
                        feed,
                        options,
                    },
                    Order::Forward,
                )
            }
            _ if self.is_interpreted(node) => (
                Evaluator::Code(self.cell_code(cell, node)),
                Order::AsDemanded,
            ),
            ref kind => {
                let order = match kind {
                    Kind::Search(_) => Order::Forward,
                    Kind::Fby(..) => match analysis.pace(node, &|_| false, &|other| {
                        other != node && self.is_stored(other)
                    }) {
                        Pace::CatchUp(_) => Order::Forward,
                        Pace::Stored(order) => order,
                    },
                    _ => Order::AsDemanded,
                };
                (
                    Evaluator::Native(lower::evaluator(self, cell, node).0),
                    order,
                )
            }
        };
        let cell = &mut self.warehouse.cells[cell as usize];
        (cell.evaluator, cell.order) = (evaluator, order);
    }
}

impl Plan {
    /// Whether a cell is a native recurrence that is computed from its demand back.
    pub fn is_backward(&self, cell: &Cell, kind: &Kind) -> bool {
        matches!(
            (kind, cell.evaluator),
            (Kind::Fby(..), Evaluator::Native(_))
        ) && cell.order == Order::ForwardWhenDeep
    }

    /// Whether a cell holds bytes, not values.
    pub fn reads_bytes(&self, cell: CellId) -> bool {
        self.mode == Some(InputMode::Chars) && self.image.inputs.contains(&cell)
    }

    pub fn show(&self) -> String {
        let mut out = String::new();
        for (id, value) in self.constants.all().iter() {
            let _ = writeln!(out, "{id:?} = {value:?}");
        }
        for (id, (cell, node)) in self.image.cells.iter().zip(&self.cells).enumerate() {
            let shape = if cell.stream { "stream" } else { "single" };
            let (name, scope, evaluator, order) =
                (&cell.name, cell.scope, cell.evaluator, cell.order);
            let _ = writeln!(
                out,
                "cell {id} = {node:?} {name} in s{scope}: {shape}, {evaluator:?}, {order:?}"
            );
            for reader in self.image.scopes[scope as usize]
                .readers
                .iter()
                .filter(|reader| reader.cell as usize == id)
            {
                let _ = writeln!(out, "    read from {:?} {:+}", reader.origin, reader.offset);
            }
        }
        let _ = writeln!(out, "main = {:?}", self.image.main);
        for (address, instruction) in self.image.code.iter().enumerate() {
            let _ = writeln!(out, "{address:>5}  {instruction:?}");
        }
        for (id, routine) in self.routines.iter() {
            let _ = write!(out, "\n{id:?} {routine}");
        }
        out
    }
}
