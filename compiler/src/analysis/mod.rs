//! What can be known about a net without running it. Each pass reads the net and the passes
//! before it, changes nothing, and has a result that `--emit` prints.

mod answers;
mod bounds;
mod cuts;
mod demand;
mod dimensions;
mod effects;
mod end_slips;
mod endings;
mod growth;
pub mod harmless;
mod loops;
mod needles;
mod nulls;
mod offsets;
mod placement;
pub mod premises;
mod rows;
mod sampled_records;
mod samples;
mod schedule;
pub mod steps;
mod termination;
mod types;
mod warnings;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use pellucid_runtime::image::InputMode;

use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId};

pub use answers::Answers;
pub use bounds::condition;
pub use cuts::cut;
pub use demand::{Assume, Demand, Facts, Reads};
pub use dimensions::Dimensions;
pub use effects::{Effects, Work};
pub use end_slips::{end_slips, idle_conditions, unbracketed_loops};
pub use endings::{Endings, Outcome};
pub use growth::Feedback;
pub use loops::walk_of;
pub use needles::needles;
pub use nulls::nullable;
pub use offsets::{Cycles, GroupId, Offsets};
pub use placement::{Placement, Reason};
pub use premises::{Sort, Stage};
pub use rows::{Reach, Reaches, unreported};
pub use sampled_records::sampled_records;
pub use samples::{FURTHEST, Sample, steps_back};
pub use schedule::{NEAR_START, Schedule, Scheduler, Step, Surroundings};
pub use types::{Type, Types};
pub use warnings::{check_patterns, warnings};

pub struct Analysis<'a> {
    pub net: &'a Net,
    /// The input mode, if that is known.
    pub mode: Option<InputMode>,
    pub dimensions: Dimensions,
    pub offsets: Offsets,
    pub types: Types,
    pub placement: Placement,
    pub demand: Demand,
    pub effects: Effects,
    pub uses: Arena<NodeId, u32>,
}

impl<'a> Analysis<'a> {
    pub fn of(net: &'a Net, mode: Option<InputMode>) -> Analysis<'a> {
        let dimensions = Dimensions::of(net);
        let offsets = Offsets::of(net, &dimensions);
        let types = Types::of(net, mode);
        let placement = Placement::of(net, &dimensions, &offsets);
        let effects = Effects::of(net, &dimensions, &offsets, &types, &placement);
        let uses = net.uses();
        let mut analysis = Analysis {
            net,
            mode,
            dimensions,
            offsets,
            types,
            placement,
            demand: Demand::new(net),
            effects,
            uses,
        };
        analysis.find_strict_parameters();
        analysis
    }

    pub fn varies(&self, node: NodeId) -> bool {
        self.dimensions[node].time
    }

    pub fn is_on_no_cycle(&self, node: NodeId) -> bool {
        self.offsets.group(node).cycles == Cycles::None
    }
}

/// The arguments that each parameter receives.
pub fn arguments(net: &Net) -> Map<NodeId, Vec<NodeId>> {
    let mut given: Map<Kind, Vec<NodeId>> = Map::default();
    for node in net.nodes.values() {
        if let Kind::Call {
            function,
            arguments,
            ..
        } = &node.kind
        {
            for (index, &argument) in arguments.iter().enumerate() {
                given
                    .entry(Kind::Parameter(*function, index))
                    .or_default()
                    .push(argument);
            }
        }
    }
    let parameters = net
        .nodes
        .iter()
        .filter(|(_, node)| matches!(node.kind, Kind::Parameter(..)));
    parameters
        .map(|(id, node)| (id, given.get(&node.kind).cloned().unwrap_or_default()))
        .collect()
}

/// The least solution of `rule`, which may look at a node's dependencies and at `also`.
fn fixed_point<T: Clone + PartialEq>(
    net: &Net,
    least: T,
    also: impl Fn(NodeId) -> Vec<NodeId>,
    rule: impl Fn(NodeId, &Arena<NodeId, T>) -> T,
) -> Arena<NodeId, T> {
    let mut users = net.nodes.table(Vec::new());
    for node in net.nodes.ids() {
        net.dependencies(node)
            .into_iter()
            .chain(also(node))
            .for_each(|operand| users[operand].push(node));
    }
    let (mut results, mut queued) = (net.nodes.table(least), net.nodes.table(true));
    let mut queue: BinaryHeap<Reverse<NodeId>> = net.nodes.ids().map(Reverse).collect();
    while let Some(Reverse(node)) = queue.pop() {
        queued[node] = false;
        let result = rule(node, &results);
        if result != results[node] {
            results[node] = result;
            let idle = users[node]
                .iter()
                .filter(|&&user| !std::mem::replace(&mut queued[user], true));
            queue.extend(idle.copied().map(Reverse));
        }
    }
    results
}
