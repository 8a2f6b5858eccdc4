//! Offsets and the cycle sum test.
//!
//! `next` reads its operand at +1 and `fby` its right side at -1. A group of nodes that depend on
//! each other is a state machine if every cycle in it sums to less than 0.

use petgraph::graph::DiGraph;

use super::Dimensions;
use crate::arena::{Arena, Id, Set, id};
use crate::net::{Kind, Net, NodeId, ScopeId};

id!(GroupId, "g");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cycles {
    /// A node on its own.
    None,
    /// Every cycle looks into the past.
    Past,
    /// A cycle passes through a change of clock, so the times it reads are known only as it runs.
    Clocked,
    /// A cycle sums to 0: a value may depend on itself.
    Present,
    Future,
}

pub struct Group {
    pub cycles: Cycles,
    pub members: Vec<NodeId>,
    /// The members that are `fby`.
    pub delays: Vec<NodeId>,
}

pub struct Offsets {
    /// The varying nodes that each varying node reads: at a fixed offset, or at other times.
    pub edges: Arena<NodeId, Vec<(NodeId, Option<i64>)>>,
    pub group_of: Arena<NodeId, GroupId>,
    /// A group comes after those that it reads.
    pub groups: Arena<GroupId, Group>,
    /// Nodes that must be kept in the warehouse, so that every cycle that is not a state machine
    /// passes through it.
    pub cuts: Set<NodeId>,
}

/// The nodes from outside `scope` that its insides read directly, not through its declarations.
fn globals(net: &Net, dimensions: &Dimensions, scope: ScopeId, roots: &[NodeId]) -> Vec<NodeId> {
    let (mut seen, mut found) = (Set::default(), Vec::new());
    let mut waiting = roots.to_vec();
    while let Some(node) = waiting.pop() {
        let home = dimensions[node].home;
        if !seen.insert(node) {
            continue;
        } else if home != scope && net.enclosing(scope, net.scopes[home].depth) == home {
            found.push(node);
        } else if !matches!(*net.kind(node), Kind::Current(owner, _) if owner == scope) {
            waiting.extend(net.dependencies(node));
        }
    }
    found
}

fn edges(net: &Net, dimensions: &Dimensions) -> Arena<NodeId, Vec<(NodeId, Option<i64>)>> {
    let of_functions: Arena<ScopeId, _> = net
        .scopes
        .iter()
        .map(|(id, scope)| globals(net, dimensions, id, &scope.results))
        .collect();
    let at = |offset: Option<i64>, nodes: &[NodeId]| {
        nodes.iter().map(|&node| (node, offset)).collect::<Vec<_>>()
    };
    let edges_of = |node: NodeId| {
        let mut edges = match net.kind(node) {
            _ if !dimensions[node].time => Vec::new(),
            Kind::Next(operand) => vec![(*operand, Some(1))],
            Kind::Fby(_, rest) => vec![(*rest, Some(-1))],
            Kind::At { stream, time } => vec![(*time, Some(0)), (*stream, None)],
            kind @ (Kind::Search(_) | Kind::Filter { .. }) => at(None, &kind.operands()),
            Kind::Keyed {
                scope,
                key,
                subject,
                ..
            } => at(None, &globals(net, dimensions, *scope, &[*key, *subject])),
            kind if kind.scans_rows() => at(None, &kind.operands()),
            Kind::Nest(scope, subject) => [
                at(Some(0), &dimensions.frozen[*scope]),
                at(None, &globals(net, dimensions, *scope, &[*subject])),
            ]
            .concat(),
            Kind::Call {
                function,
                arguments,
                ..
            } => {
                let offset = (!dimensions.over_streams[*function]).then_some(0);
                [at(offset, arguments), at(None, &of_functions[*function])].concat()
            }
            kind => at(Some(0), &kind.operands()),
        };
        edges.retain(|&(target, _)| dimensions[target].time);
        edges
    };
    net.nodes.ids().map(edges_of).collect()
}

impl Offsets {
    pub fn of(net: &Net, dimensions: &Dimensions) -> Offsets {
        let edges = edges(net, dimensions);
        let mut graph = DiGraph::<(), ()>::new();
        net.nodes.ids().for_each(|_| _ = graph.add_node(()));
        graph.extend_with_edges(
            edges
                .iter()
                .flat_map(|(from, all)| all.iter().map(move |edge| (from.0, edge.0.0))),
        );
        let mut offsets = Offsets {
            edges,
            group_of: net.nodes.table(GroupId(0)),
            groups: Arena::default(),
            cuts: Set::default(),
        };
        for component in petgraph::algo::kosaraju_scc(&graph) {
            let mut members: Vec<NodeId> = component
                .into_iter()
                .map(|node| NodeId::new(node.index()))
                .collect();
            members.sort();
            let delays = members
                .iter()
                .copied()
                .filter(|&node| matches!(net.kind(node), Kind::Fby(..)))
                .collect();
            let id = offsets.groups.push(Group {
                cycles: Cycles::None,
                members,
                delays,
            });
            offsets.groups[id]
                .members
                .iter()
                .for_each(|&member| offsets.group_of[member] = id);
        }
        for id in offsets.groups.ids() {
            offsets.groups[id].cycles = offsets.classify(id);
            if matches!(offsets.groups[id].cycles, Cycles::Clocked | Cycles::Present) {
                offsets.cut(net, id);
            }
        }
        offsets
    }

    pub fn group(&self, node: NodeId) -> &Group {
        &self.groups[self.group_of[node]]
    }

    /// The edges within a group, between positions in its list of members.
    fn inner_edges(&self, id: GroupId) -> Vec<(usize, usize, Option<i64>)> {
        let members = &self.groups[id].members;
        let from = |(position, &member): (usize, &NodeId)| {
            let inner = move |&(target, offset)| {
                Some((position, members.binary_search(&target).ok()?, offset))
            };
            self.edges[member].iter().filter_map(inner)
        };
        members.iter().enumerate().flat_map(from).collect()
    }

    fn classify(&self, id: GroupId) -> Cycles {
        let (edges, size) = (self.inner_edges(id), self.groups[id].members.len());
        // Longest paths settle unless some cycle has a positive weight.
        let gains = |weight: &dyn Fn(i64) -> i64| {
            let mut longest = vec![0; size];
            let mut relax = || {
                let mut changed = false;
                for &(from, to, offset) in &edges {
                    let length = offset.map_or(0, |offset| longest[to] + weight(offset));
                    changed |= length > longest[from];
                    longest[from] = longest[from].max(length);
                }
                changed
            };
            (0..=size).all(|_| relax())
        };
        if edges.is_empty() {
            Cycles::None
        } else if gains(&|offset| offset) {
            Cycles::Future
        } else if gains(&|offset| offset * (size as i64 + 1) + 1) {
            Cycles::Present
        } else if edges.iter().any(|edge| edge.2.is_none()) {
            Cycles::Clocked
        } else {
            Cycles::Past
        }
    }

    /// Cuts at everything that has state, and then wherever a cycle is left.
    fn cut(&mut self, net: &Net, id: GroupId) {
        let members = self.groups[id].members.clone();
        self.cuts.extend(
            members
                .iter()
                .filter(|&&node| matches!(net.kind(node), Kind::Fby(..) | Kind::Search(_))),
        );
        let (mut seen, mut open) = (Set::default(), Set::default());
        let mut waiting: Vec<(NodeId, bool)> = members
            .iter()
            .rev()
            .map(|&member| (member, false))
            .collect();
        while let Some((node, finished)) = waiting.pop() {
            if finished {
                open.remove(&node);
            } else if open.contains(&node) {
                self.cuts.insert(node);
            } else if self.group_of[node] == id && !self.cuts.contains(&node) && seen.insert(node) {
                open.insert(node);
                waiting.push((node, true));
                waiting.extend(self.edges[node].iter().map(|edge| (edge.0, false)));
            }
        }
    }

    pub fn describe(&self, node: NodeId) -> String {
        let edge = |&(target, offset): &(NodeId, Option<i64>)| match offset {
            Some(offset) => format!("{target:?}{offset:+}"),
            None => format!("{target:?}@*"),
        };
        let reads = self.edges[node]
            .iter()
            .map(edge)
            .collect::<Vec<_>>()
            .join(" ");
        match self.group(node).cycles {
            Cycles::None => reads,
            cycles => format!("{reads}  {:?} cycles: {cycles:?}", self.group_of[node]),
        }
    }
}
