//! What is known of a row once its *chooser*, the key or the condition of a sub-history, has been
//! computed: which other streams end just when the chooser does, and which cost no further input.
//!
//! A stream is named by a node and a *path*: the times through which it is sampled, outermost
//! operator first. A node inside the sub-history has the empty path.

use pellucid_runtime::ops::Op;

use crate::analysis::{Analysis, Type};
use crate::arena::{Map, Set};
use crate::net::{Keying, Kind, Net, NodeId};

/// Forgetting that something is demanded is safe.
const MOST_DEMANDS: usize = 64;
/// A walk that looks further ahead than this is in a cycle, and gives up.
pub const FURTHEST: i64 = 16;

/// A stream at an offset from the present time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    pub path: Vec<NodeId>,
    pub node: NodeId,
    pub offset: i64,
}

impl Point {
    pub fn to(&self, node: NodeId, steps: i64) -> Point {
        Point {
            path: self.path.clone(),
            node,
            offset: self.offset + steps,
        }
    }

    /// The node at this path, with the offset 0.
    pub fn restart(&self, node: NodeId) -> Point {
        self.to(node, -self.offset)
    }

    pub fn sampled(&self, stream: NodeId, times: NodeId) -> Point {
        Point {
            path: [&self.path[..], &[times]].concat(),
            node: stream,
            offset: 0,
        }
    }

    pub fn is_stream_of(&self, other: &Point) -> bool {
        self.node == other.node && self.path == other.path
    }
}

pub struct Chooser {
    /// The times of the sub-history.
    times: NodeId,
    /// What a chooser that is neither `eod` nor `error` has demanded.
    pub demanded: Vec<Point>,
    /// Those of them that end just when the chooser first does.
    ends: Vec<Point>,
}

impl Chooser {
    pub fn of(analysis: &Analysis, times: NodeId, chooser: NodeId) -> Chooser {
        let start = Point {
            path: vec![times],
            node: chooser,
            offset: 0,
        };
        let mut demanded = Vec::new();
        collect_demands(analysis.net, start.clone(), true, &mut demanded);
        // Only an input stays ended, as a stream must if a further sample is to show its end.
        let is_end = |point: &&Point| {
            (point.path.len() == 1 || is_input(analysis.net, point))
                && point.offset == 0
                && ends_with(analysis, &start, point)
        };
        let ends = demanded.iter().filter(is_end).cloned().collect();
        Chooser {
            times,
            demanded,
            ends,
        }
    }

    /// A node from outside the sub-history.
    pub fn outer(&self, node: NodeId) -> Point {
        Point {
            path: vec![self.times],
            node,
            offset: 0,
        }
    }

    /// The input whose end is the chooser's. If there is one, the chooser stays `eod`.
    pub fn input(&self, net: &Net) -> Option<&Point> {
        self.ends.iter().find(|point| is_input(net, point))
    }

    /// Whether a node of the sub-history is `eod` at the chooser's end, and not before.
    pub fn ends_with(&self, analysis: &Analysis, node: NodeId) -> bool {
        self.ends
            .iter()
            .any(|end| ends_with(analysis, &inner(node), end))
    }

    /// Whether a node of the sub-history is `eod` at the chooser's end.
    pub fn is_ended_with(&self, analysis: &Analysis, node: NodeId) -> bool {
        self.ends
            .iter()
            .any(|end| passes_end(analysis.net, &inner(node), end))
    }

    /// The same for a node from outside it.
    pub fn has_ended(&self, net: &Net, node: NodeId) -> bool {
        self.ends
            .iter()
            .any(|end| passes_end(net, &self.outer(node), end))
    }

    /// Whether a node of the sub-history is never `eod` before the chooser's end.
    pub fn lasts(&self, analysis: &Analysis, node: NodeId) -> bool {
        !analysis.types[node].may_be(Type::EOD)
            || self
                .ends
                .iter()
                .any(|end| outlasts(analysis, &inner(node), end))
    }
}

pub fn inner(node: NodeId) -> Point {
    Point {
        path: Vec::new(),
        node,
        offset: 0,
    }
}

fn is_input(net: &Net, point: &Point) -> bool {
    matches!(net.kind(point.node), Kind::Input(_))
}

fn is_sampling(net: &Net, times: NodeId) -> bool {
    matches!(net.kind(times), Kind::Members(..) | Kind::Admitted { .. })
}

/// Adds what a value for `at` has demanded. If it is `sound`, no `eod` has cut that short.
pub fn collect_demands(net: &Net, at: Point, sound: bool, found: &mut Vec<Point>) {
    if found.len() >= MOST_DEMANDS || found.contains(&at) || net.constant(at.node).is_some() {
        return;
    }
    found.push(at.clone());
    let mut add = |point, sound| collect_demands(net, point, sound, found);
    match *net.kind(at.node) {
        Kind::Apply(op, ref operands) if sound && op.propagates_faults() => {
            operands
                .iter()
                .for_each(|&operand| add(at.to(operand, 0), true));
        }
        Kind::Apply(_, ref operands) if !operands.is_empty() => add(at.to(operands[0], 0), false),
        Kind::Connect(_, left, _) => add(at.to(left, 0), false),
        Kind::If(first, ..) | Kind::Report { value: first, .. } => add(at.to(first, 0), sound),
        Kind::Keyed {
            keying: Keying::Per,
            key,
            ..
        } => add(at.to(key, 0), sound),
        Kind::Next(operand) => add(at.to(operand, 1), sound),
        Kind::At { stream, time } if sound && at.offset == 0 => add(at.sampled(stream, time), true),
        _ => {}
    }
}

fn ends_with(analysis: &Analysis, at: &Point, end: &Point) -> bool {
    passes_end(analysis.net, at, end) && outlasts(analysis, at, end)
}

/// Whether `at` is `eod` whenever `end` is.
pub fn passes_end(net: &Net, at: &Point, end: &Point) -> bool {
    passes(net, at.clone(), end, &mut Map::default())
}

fn passes(net: &Net, at: Point, end: &Point, known: &mut Map<Point, bool>) -> bool {
    if at.is_stream_of(end) {
        return at.offset == 0;
    } else if let Some(&answer) = known.get(&at) {
        return answer;
    } else if at.offset.abs() > FURTHEST {
        return false;
    }
    known.insert(at.clone(), false);
    let mut ended = |point| passes(net, point, end, known);
    let answer = match *net.kind(at.node) {
        Kind::Apply(op, ref operands) if op.propagates_faults() || op == Op::IsError => {
            operands.iter().any(|&operand| ended(at.to(operand, 0)))
        }
        Kind::Connect(_, left, right) => ended(at.to(left, 0)) && ended(at.to(right, 0)),
        Kind::If(first, ..) | Kind::Report { value: first, .. } | Kind::Predecessor(first) => {
            ended(at.to(first, 0))
        }
        Kind::Keyed {
            keying: Keying::Per,
            key,
            ..
        } => ended(at.to(key, 0)),
        Kind::Next(operand) => ended(at.to(operand, 1)),
        Kind::Fby(_, rest) if at.offset > 0 => ended(at.to(rest, -1)),
        Kind::Fby(first, rest) if at.offset == 0 => {
            matches!(*net.kind(first), Kind::First(start) if ended(at.to(start, 0)))
                && ended(at.to(rest, -1))
        }
        Kind::At { stream, time } if at.offset == 0 && is_sampling(net, time) => {
            ended(at.sampled(stream, time))
        }
        Kind::Call {
            function,
            component,
            ref arguments,
        } if net.scopes[function].results.len() == 1 => {
            let result = inner(net.scopes[function].results[component]);
            // The body's first test must be of the argument, which rules out recursion.
            let first = match *net.kind(result.node) {
                Kind::If(test, ..) => inner(test),
                _ => result,
            };
            let mut parts = Vec::new();
            collect_demands(net, first, true, &mut parts);
            let is_plain = |part: &Point| part.path.is_empty() && part.offset == 0;
            let strict = parts.iter().all(|part| match net.kind(part.node) {
                Kind::Apply(op, _) => op.propagates_faults(),
                kind => matches!(kind, Kind::Parameter(..)),
            });
            strict
                && parts.iter().filter(|part| is_plain(part)).any(|part| {
                    matches!(*net.kind(part.node), Kind::Parameter(owner, index)
                        if owner == function && ended(at.to(arguments[index], 0)))
                })
        }
        _ => false,
    };
    known.insert(at, answer);
    answer
}

/// Whether `at` can be `eod` only if `end` is, now or earlier.
fn outlasts(analysis: &Analysis, at: &Point, end: &Point) -> bool {
    let net = analysis.net;
    let (mut waiting, mut checked) = (vec![at.clone()], Map::<Point, i64>::default());
    let mut functions = Set::default();
    while let Some(at) = waiting.pop() {
        let stream = at.restart(at.node);
        if checked
            .get(&stream)
            .is_some_and(|&offset| offset >= at.offset)
        {
            continue;
        } else if at.offset > FURTHEST || at.is_stream_of(end) && at.offset > 0 {
            return false;
        }
        checked.insert(stream, at.offset);
        let kind = net.kind(at.node);
        let operands = || kind.operands().into_iter().map(|operand| at.to(operand, 0));
        match *kind {
            _ if at.is_stream_of(end) || !analysis.types[at.node].may_be(Type::EOD) => {}
            Kind::Apply(Op::Unpack, _) => return false,
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Report { .. } => {
                waiting.extend(operands());
            }
            Kind::Predecessor(key) => waiting.push(at.to(key, 0)),
            Kind::Next(operand) => waiting.push(at.to(operand, 1)),
            Kind::First(operand) => waiting.push(at.restart(operand)),
            Kind::Fby(first, rest) => waiting.extend([at.restart(first), at.to(rest, -1)]),
            Kind::At { stream, time } if at.offset <= 0 && is_sampling(net, time) => {
                waiting.push(at.sampled(stream, time));
            }
            Kind::At { stream, time } if let Some(steps) = steps_back(net, time) => {
                waiting.push(at.to(stream, -steps));
            }
            Kind::Call { function, .. } if !analysis.dimensions.over_streams[function] => {
                functions.insert(function);
                let dependencies = net.dependencies(at.node).into_iter();
                waiting.extend(dependencies.map(|other| at.to(other, 0)));
            }
            // The arguments are checked at each call.
            Kind::Parameter(function, _) if functions.contains(&function) => {}
            _ => return false,
        }
    }
    true
}

/// The constant `n`, if `time` is that of `attime index - n`.
pub fn steps_back(net: &Net, time: NodeId) -> Option<i64> {
    let Kind::Apply(Op::Instant, time) = net.kind(time) else {
        return None;
    };
    let Kind::Apply(Op::Subtract, pair) = net.kind(time[0]) else {
        return None;
    };
    net.integer(pair[1])
        .filter(|&n| n >= 0 && *net.kind(pair[0]) == Kind::Index)
}
