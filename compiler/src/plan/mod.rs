//! The plan: native routines for the machines, code for what is left to eduction, and the cells
//! of the warehouse through which they read each other.
//!
//! A routine is one description of its work on untyped values. It knows nothing of registers,
//! types or reference counts: code generation derives the fast and the general step from it.

mod eduction;
pub mod ir;
mod kernel;
mod keyed;
mod liveness;
mod loop_constants;
mod lower;
mod retention;
mod storage;
mod suspension;
mod thresholds;
mod tidy;
mod verify;
mod warehouse;

use std::fmt::Write;

use pellucid_runtime::image::{CellId, Evaluator, Image, InputMode, Literal, Main, Order};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Analysis, Stage, Surroundings, steps};
use crate::arena::{Arena, Map, Set};
use crate::net::{ConstantId, Constants, Kind, NodeId, ScopeId};
use crate::source::Sources;

use ir::{Routine, RoutineId};
pub use liveness::{Liveness, Selection};
pub use retention::{Retention, retention};
pub use storage::{Cause, Storage, Store};
use thresholds::Thresholds;
pub use verify::verify;
use warehouse::Warehouse;

/// A native loop, as `lucid explain` describes it.
pub struct NativeLoop {
    /// The node that the loop computes.
    pub node: NodeId,
    pub role: Role,
    /// The delays that it keeps, and how many values of each.
    pub registers: Vec<(NodeId, usize)>,
    /// The nodes that are computed on its clock.
    pub members: Vec<NodeId>,
    pub vectorised: bool,
}

impl NativeLoop {
    fn new(node: NodeId, role: Role) -> NativeLoop {
        NativeLoop {
            node,
            role,
            registers: Vec::new(),
            members: Vec::new(),
            vectorised: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Output,
    Search,
    CatchUp,
}

#[derive(Default)]
pub struct Plan {
    pub mode: Option<InputMode>,
    pub storage: Storage,
    pub image: Image,
    pub constants: Constants,
    pub routines: Arena<RoutineId, Routine>,
    pub cursors: u32,
    /// The node of each cell.
    pub cells: Vec<NodeId>,
    pub loops: Vec<NativeLoop>,
    /// The functions that are native, and those of them that may be passed a thunk.
    pub functions: Set<ScopeId>,
    pub lazy_functions: Set<ScopeId>,
    /// The program that other threads run on each row, ahead of this one.
    pub prelude: Option<Box<Plan>>,
    /// That of the threads among which a machine's keys are split.
    pub lane: Option<Box<Plan>>,
    /// What deals rows to shards, and their step.
    pub dealer: Option<Box<Plan>>,
    pub shard: Option<Box<Plan>>,
    /// The result of one record of a `by`.
    pub result: Option<Box<Plan>>,
}

enum Job {
    Cell(CellId, NodeId),
    Function(RoutineId, lower::Version),
    /// The code that a call runs: a function, and the component of its result.
    Code(usize, ScopeId, usize),
}

struct Planner<'a> {
    analysis: &'a Analysis<'a>,
    /// Whether everything is left to the fallback.
    interprets: bool,
    has_filters: bool,
    /// The only input, if it is of lines or records.
    row_input: Option<NodeId>,
    thresholds: Thresholds,
    storage: Storage,
    unproved: suspension::Unproved,
    /// The nodes whose home is each scope.
    residents: Arena<ScopeId, Vec<NodeId>>,
    /// For some times that never fall, and the scopes that they are used in, the selection after
    /// which their clock is named.
    clock_owners: Map<(NodeId, u64, ScopeId), NodeId>,
    /// The nodes whose values eduction keeps.
    memoized: Arena<NodeId, bool>,
    warehouse: Warehouse<'a>,
    plan: Plan,
    jobs: Vec<Job>,
    versions: Map<ScopeId, Vec<(RoutineId, lower::Version)>>,
    stages: Map<ScopeId, Vec<Stage>>,
    function_code: Map<(ScopeId, usize), u32>,
    callee_slots: Map<(ScopeId, Vec<NodeId>), u32>,
}

/// With `interprets`, everything is left to the fallback.
pub fn plan(analysis: &Analysis, sources: &Sources, interprets: bool, shrunk: bool) -> Plan {
    let mut planner = Planner::new(analysis, sources, interprets, Thresholds::new(shrunk));
    planner.run();
    let mut plan = planner.plan;
    plan.storage = planner.storage;
    plan.cells = planner.warehouse.finish(&mut plan.image);
    (plan.routines.iter_mut()).for_each(|(id, routine)| tidy::simplify(id, routine));
    (plan.routines.values_mut()).for_each(loop_constants::set_at_tops);
    suspension::allow(&mut plan, planner.has_filters, &planner.unproved);
    plan.routines.values_mut().for_each(tidy::finish);
    let literals = plan.constants.all().values().filter_map(Literal::of);
    plan.image.constants = literals.collect();
    plan
}

impl<'a> Planner<'a> {
    fn new(
        analysis: &'a Analysis,
        sources: &'a Sources,
        interprets: bool,
        thresholds: Thresholds,
    ) -> Planner<'a> {
        let net = analysis.net;
        let mut residents = net.scopes.table(Vec::new());
        for node in net.nodes.ids() {
            residents[analysis.dimensions[node].home].push(node);
        }
        let is_filter = |node| matches!(net.kind(node), Kind::Filter { .. });
        Planner {
            analysis,
            interprets,
            has_filters: net.nodes.ids().any(is_filter),
            row_input: net.row_input(analysis.mode),
            storage: Storage::of(analysis, interprets, &thresholds),
            thresholds,
            unproved: Set::default(),
            residents,
            clock_owners: Map::default(),
            memoized: eduction::memoized(analysis),
            warehouse: Warehouse::new(analysis, sources),
            plan: Plan {
                mode: analysis.mode,
                constants: net.constants.clone(),
                cursors: 1,
                ..Plan::default()
            },
            jobs: Vec::new(),
            versions: Map::default(),
            stages: Map::default(),
            function_code: Map::default(),
            callee_slots: Map::default(),
        }
    }

    fn run(&mut self) {
        let net = self.analysis.net;
        for (index, (_, input)) in (0..).zip(net.inputs()) {
            let (cell, _) = self.warehouse.cell(input);
            self.warehouse.cells[cell as usize].evaluator = Evaluator::Input { index, kept: 0 };
            self.plan.image.inputs.push(cell);
        }
        let has_ferds = net.nodes.values().any(|node| {
            matches!(
                node.kind,
                Kind::Space(..) | Kind::Cby(..) | Kind::Apply(Op::Window, _)
            )
        });
        self.plan.image.main = match has_ferds || self.is_interpreted(net.output) {
            true => Main::Code(self.main_code()),
            false => Main::Native(lower::main(self).0),
        };
        while let Some(job) = self.jobs.pop() {
            match job {
                Job::Cell(cell, node) => self.evaluator(cell, node),
                Job::Function(routine, version) => lower::function(self, routine, version),
                Job::Code(call, function, component) => {
                    self.code_of_function(call, function, component)
                }
            }
        }
    }

    fn is_interpreted(&self, node: NodeId) -> bool {
        self.interprets || self.analysis.placement.reasons[node].is_some()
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

    fn order_of_delay(&self, delay: NodeId) -> Order {
        let around = Surroundings {
            ready: &|_| false,
            stored: &|other| other != delay && self.storage.is_stored(other),
        };
        match steps::pace(self.analysis, delay, around) {
            steps::Pace::CatchUp(_) => Order::Forward,
            steps::Pace::Stored(order) => order,
        }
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
            ref kind if kind.scans_rows() => {
                (keyed::evaluator(self, cell, node), Order::AsDemanded)
            }
            _ if self.is_interpreted(node) => (
                Evaluator::Code(self.cell_code(cell, node)),
                Order::AsDemanded,
            ),
            ref kind => {
                let order = match kind {
                    Kind::Search(_) => Order::Forward,
                    Kind::Fby(..) => self.order_of_delay(node),
                    _ => Order::AsDemanded,
                };
                (
                    Evaluator::Native(lower::evaluator(self, cell, node).0),
                    order,
                )
            }
        };
        let is_native = matches!(evaluator, Evaluator::Native(_));
        let catch_up = is_native
            .then(|| lower::catch_up(self, cell, node))
            .flatten();
        let cell = &mut self.warehouse.cells[cell as usize];
        (cell.evaluator, cell.order) = (evaluator, order);
        cell.catch_up = catch_up.map(|routine| routine.0);
    }
}

impl Plan {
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
