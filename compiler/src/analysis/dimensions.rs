//! Dimensional analysis: which parts of its context each node's value depends on.
//!
//! A node that lacks a dimension is computed once outside that loop, and the warehouse does not
//! key it by that dimension.

use std::ops::Index;

use pellucid_runtime::image::Motion;

use super::{arguments, fixed_point};
use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId, ROOT, ScopeId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank {
    pub time: bool,
    /// A bit for the depth of each enclosing scope whose activation matters.
    pub scopes: u64,
    /// The innermost of those scopes, whose frames hold the node's values.
    pub home: ScopeId,
    /// Whether it follows a parameter in time. If that is frozen, the node seems constant, but
    /// only `is current` may show it to a time operator.
    pub follows_parameter: bool,
    /// A bit for each space dimension. The top one stands for all the higher ones.
    pub space: u64,
}

pub struct Dimensions {
    ranks: Arena<NodeId, Rank>,
    /// Whether a function looks at its arguments at times other than the present one. The
    /// parameters of any other function are frozen, as if by `is current`.
    pub over_streams: Arena<ScopeId, bool>,
    /// What each clause freezes.
    pub frozen: Arena<ScopeId, Vec<NodeId>>,
}

impl Index<NodeId> for Dimensions {
    type Output = Rank;

    fn index(&self, node: NodeId) -> &Rank {
        &self.ranks[node]
    }
}

const HIGHEST: u64 = 1 << 63;

fn below(bit: u32) -> u64 {
    (1 << bit) - 1
}

fn without_dimension(space: u64, dimension: u32) -> u64 {
    space & below(dimension) | (space >> 1) & !below(dimension) | space & HIGHEST
}

fn with_room_for(space: u64, dimension: u32) -> u64 {
    space & below(dimension) | (space & !below(dimension)) << 1 | space & HIGHEST
}

/// The scopes that each node depends on, and the innermost of them.
fn scopes(net: &Net) -> Arena<NodeId, (u64, ScopeId)> {
    let depth = |scope: ScopeId| net.scopes[scope].depth;
    let join =
        |a: (u64, ScopeId), b: (u64, ScopeId)| (a.0 | b.0, if a.0 >= b.0 { a.1 } else { b.1 });
    let outside = |scope: ScopeId, (scopes, _): (u64, ScopeId)| {
        let scopes = scopes & below(depth(scope));
        (
            scopes,
            net.enclosing(scope, scopes.checked_ilog2().unwrap_or(0)),
        )
    };
    fixed_point(
        net,
        (0, ROOT),
        |_| Vec::new(),
        |node, all| {
            let operands = net
                .kind(node)
                .operands()
                .into_iter()
                .map(|operand| all[operand])
                .fold((0, ROOT), join);
            match *net.kind(node) {
                Kind::Current(scope, _) | Kind::Parameter(scope, _) | Kind::Members(scope, _) => {
                    join((1 << depth(scope), scope), operands)
                }
                // A subprocess belongs to each activation of everything around it.
                Kind::Filter { scope, .. } => (below(depth(scope) + 1) & !1, scope),
                Kind::Nest(scope, _) | Kind::Keyed { scope, .. } => outside(scope, operands),
                // The components of a tuple share one frame, so they have one home.
                Kind::Call { function, .. } => {
                    let results = net.scopes[function].results.iter();
                    results
                        .map(|&result| outside(function, all[result]))
                        .fold(operands, join)
                }
                _ => operands,
            }
        },
    )
}

/// Finds the functions whose parameters reach an operator that moves time, and the parameters
/// that each node follows.
fn over_streams(
    net: &Net,
    scopes: &Arena<NodeId, (u64, ScopeId)>,
    frozen: &Arena<ScopeId, Vec<NodeId>>,
) -> (Arena<ScopeId, bool>, Arena<NodeId, u64>) {
    let frozen_by = |node| match *net.kind(node) {
        Kind::Nest(scope, _) => frozen[scope].clone(),
        _ => Vec::new(),
    };
    // A bit for the depth of each function whose parameters a node follows in time.
    let follows = fixed_point(net, 0u64, frozen_by, |node, all| {
        let direct = net
            .kind(node)
            .operands()
            .into_iter()
            .chain(frozen_by(node))
            .fold(0, |any, n| any | all[n]);
        match *net.kind(node) {
            Kind::Parameter(function, _) => 1 << net.scopes[function].depth,
            Kind::Current(..) => 0,
            Kind::Call {
                function,
                component,
                ..
            } => {
                let scope = &net.scopes[function];
                direct | all[scope.results[component]] & below(scope.depth)
            }
            _ => direct,
        }
    });
    let mut found: Arena<ScopeId, bool> = net
        .scopes
        .values()
        .map(|scope| scope.results.len() > 1)
        .collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for node in net.nodes.ids() {
            let moved = match *net.kind(node) {
                Kind::First(moved)
                | Kind::Next(moved)
                | Kind::Search(moved)
                | Kind::Fby(_, moved) => follows[moved],
                Kind::At { stream: moved, .. } | Kind::Space(Motion::All, _, moved) => {
                    follows[moved]
                }
                ref kind if kind.scans_rows() => follows[node],
                Kind::Filter { .. } => scopes[node].0,
                Kind::Call { function, .. } if found[function] => follows[node],
                _ => continue,
            };
            for depth in
                (1..=net.scopes[scopes[node].1].depth).filter(|depth| moved >> depth & 1 != 0)
            {
                let scope = net.enclosing(scopes[node].1, depth);
                changed |=
                    net.scopes[scope].name.is_some() && !std::mem::replace(&mut found[scope], true);
            }
        }
    }
    (found, follows)
}

impl Dimensions {
    pub fn of(net: &Net) -> Dimensions {
        let mut frozen = net.scopes.table(Vec::new());
        for node in net.nodes.values() {
            if let Kind::Current(scope, operand) = node.kind {
                frozen[scope].push(operand);
            }
        }
        let scopes = scopes(net);
        let (over_streams, follows) = over_streams(net, &scopes, &frozen);
        let given: Map<NodeId, Vec<NodeId>> = arguments(net);
        let given_to = |node| match *net.kind(node) {
            Kind::Nest(scope, _) => frozen[scope].clone(),
            _ => given.get(&node).cloned().unwrap_or_default(),
        };
        let mut runs_filter = net.scopes.table(false);
        for node in net.nodes.values() {
            if let Kind::Filter { scope, .. } = node.kind {
                (1..=net.scopes[scope].depth)
                    .for_each(|depth| runs_filter[net.enclosing(scope, depth)] = true);
            }
        }
        let moving = fixed_point(net, (false, 0u64), given_to, |node, all| {
            let join = |(time, space): (bool, u64), other: NodeId| {
                (time || all[other].0, space | all[other].1)
            };
            let (time, space) = net
                .dependencies(node)
                .into_iter()
                .chain(given_to(node))
                .fold((false, 0), join);
            match *net.kind(node) {
                Kind::Input(_) | Kind::Index | Kind::Fby(..) | Kind::Search(_) => (true, space),
                Kind::Filter { .. } | Kind::Report { .. } => (true, space),
                // A key's frame belongs to one point in space.
                Kind::Members(..) => (true, 0),
                ref kind if kind.scans_rows() => (true, space),
                Kind::First(_) | Kind::Current(..) | Kind::Aggregate(_) => (false, space),
                Kind::Parameter(function, _) => (over_streams[function], space),
                Kind::At { time, .. } => (all[time].0, space),
                Kind::Nest(scope, _) => (time || runs_filter[scope], space),
                Kind::Space(Motion::Initial, dimension, _) => {
                    (time, without_dimension(space, dimension))
                }
                Kind::Space(Motion::Element, dimension, _) => (
                    time || space >> dimension & 1 != 0,
                    without_dimension(space, dimension),
                ),
                Kind::Space(Motion::All, dimension, _) => (
                    false,
                    with_room_for(space, dimension) | u64::from(time) << dimension,
                ),
                Kind::Cby(dimension, edge, rest) => (
                    time,
                    with_room_for(all[edge].1, dimension) | all[rest].1 | 1 << dimension,
                ),
                _ => (time, space),
            }
        });
        let rank = |node| Rank {
            time: moving[node].0,
            scopes: scopes[node].0,
            home: scopes[node].1,
            follows_parameter: follows[node] != 0,
            space: moving[node].1,
        };
        Dimensions {
            ranks: net.nodes.ids().map(rank).collect(),
            over_streams,
            frozen,
        }
    }

    /// Whether a node varies in time, or has been added since the dimensions were found.
    pub fn may_vary(&self, node: NodeId) -> bool {
        self.ranks.get(node).is_none_or(|rank| rank.time)
    }

    /// Such as `time, outer time 1, space 0`.
    pub fn describe(&self, net: &Net, node: NodeId) -> String {
        let Rank {
            time,
            scopes,
            home,
            space,
            ..
        } = self[node];
        let mut parts: Vec<String> = time.then(|| "time".into()).into_iter().collect();
        for depth in (1..64).filter(|depth| scopes >> depth & 1 != 0) {
            let scope = &net.scopes[net.enclosing(home, depth)];
            parts.push(match &scope.name {
                Some(function) => format!("call of {function}"),
                None if scope.keyed.is_some() => "key".into(),
                None => format!("outer time {depth}"),
            });
        }
        match space & HIGHEST {
            0 => parts.extend(
                (0..63)
                    .filter(|bit| space >> bit & 1 != 0)
                    .map(|bit| format!("space {bit}")),
            ),
            _ => parts.push("all of space".into()),
        }
        if parts.is_empty() {
            "constant".into()
        } else {
            parts.join(", ")
        }
    }
}
