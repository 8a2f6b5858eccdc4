//! Takes space out of a program whose ferds move by constant offsets, so that it is native.
//!
//! A ferd of one dimension that is constant in time is a stream under another name; see
//! `transposition`. Any other becomes a stream of dense arrays, on which each operator is a loop:
//!
//! ```text
//! h = 1 cby (0 fby h + rest h)   =>   h = Prepend(1, 0 fby Each(+, h, Rest(h)))
//! ```
//!
//! An array is computed at points that are never demanded, so its operators must be harmless. A
//! program with any ferd that does not fit is left as it is, for the fallback.

mod extent;
mod transposition;

use pellucid_runtime::image::{InputMode, Motion};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify;
use crate::analysis::harmless::{Harmless, Knowledge, Point, Since, Situation};
use crate::analysis::{Analysis, Reads, Work};
use crate::net::{Kind, Net, NodeId, ROOT};
use crate::source::Span;
use extent::Extent;

fn moves_in_space(kind: &Kind) -> bool {
    matches!(kind, Kind::Space(..) | Kind::Cby(..))
}

/// The nodes that are ferds, or that take a slice of one.
fn ferds(analysis: &Analysis) -> Vec<NodeId> {
    let is_ferd = |&node: &NodeId| {
        analysis.dimensions[node].space != 0 || moves_in_space(analysis.net.kind(node))
    };
    analysis.net.nodes.ids().filter(is_ferd).collect()
}

/// An array is computed at every point at once, and so at times when no point of it is demanded.
struct Everywhere<'a>(&'a Analysis<'a>);

/// Whether a node is reached through an operator that may skip it at the points that are demanded.
#[derive(Clone, Copy, PartialEq)]
enum Demanded {
    Surely,
    Perhaps,
}

impl Situation<Demanded> for Everywhere<'_> {
    const BEARS_RECURRENCES: bool = true;

    fn knows(&mut self, at: &Point<Demanded>) -> Knowledge<Demanded> {
        let (analysis, node) = (self.0, at.node);
        let perhaps = |part| Point {
            clock: Demanded::Perhaps,
            ..at.to(part, 0)
        };
        let is_ferd = analysis.dimensions[node].space != 0;
        Knowledge::Needs(match *analysis.net.kind(node) {
            _ if !analysis.varies(node) && !at.is_start() => vec![at.start(node)],
            // Nobody can tell that the only input's first values were read early.
            Kind::Input(_) if at.since == Since::Start && analysis.demand.sole_input => Vec::new(),
            // Its time is demanded whenever it is, and its ferd is judged for itself.
            Kind::At { stream, time } if is_ferd => match at.clock {
                Demanded::Surely => Vec::new(),
                Demanded::Perhaps => vec![at.to(time, 0), Point::now(stream, at.clock, 0)],
            },
            Kind::Space(Motion::All, _, stream) => vec![Point::now(stream, Demanded::Perhaps, 0)],
            Kind::Space(_, _, ferd) => vec![at.to(ferd, 0)],
            Kind::Cby(_, edge, rest) => vec![perhaps(edge), perhaps(rest)],
            Kind::Connect(_, left, right) if is_ferd => vec![at.to(left, 0), perhaps(right)],
            Kind::If(test, yes, no) if is_ferd => vec![at.to(test, 0), perhaps(yes), perhaps(no)],
            _ => return Knowledge::Nothing,
        })
    }

    fn bears(&self, at: &Point<Demanded>) -> Option<Work> {
        self.0.effects.work_anywhere(at.node)
    }
}

/// Whether there is an operator on arrays for the node.
fn is_supported(analysis: &Analysis, node: NodeId, extent: Extent) -> bool {
    let is_flat = |one: NodeId| analysis.dimensions[one].space == 0;
    let has_operator = match *analysis.net.kind(node) {
        Kind::Apply(op, _) => op.is_foldable(),
        Kind::Space(Motion::All, _, stream) => {
            is_flat(stream)
                && analysis.demand.reads[stream] == Reads::Nothing
                && extent != Extent::Unbounded
        }
        Kind::At { time, .. } => is_flat(time),
        Kind::Space(motion, ..) => matches!(motion, Motion::Initial | Motion::Rest),
        Kind::If(..) | Kind::Connect(..) | Kind::Cby(..) => true,
        Kind::First(_) | Kind::Next(_) | Kind::Fby(..) => true,
        _ => false,
    };
    has_operator && analysis.dimensions[node].home == ROOT
}

struct Lifter {
    net: Net,
    span: Span,
}

impl Lifter {
    fn add(&mut self, kind: Kind) -> NodeId {
        self.net.add(kind, self.span)
    }

    fn integer(&mut self, n: i64) -> NodeId {
        self.net.add_constant(Value::int(n), self.span)
    }

    fn packed(&mut self, operands: &[NodeId]) -> NodeId {
        let nil = self.net.add_constant(Value::NIL, self.span);
        let pack = |rest, &one| self.add(Kind::Apply(Op::Pack, vec![one, rest]));
        operands.iter().rfold(nil, pack)
    }

    fn on_ferds(&mut self, op: Op, ferds: &[NodeId], number: i64) -> Kind {
        Kind::Apply(op, vec![self.packed(ferds), self.integer(number)])
    }

    /// How far from the origin the program can look at a ferd's values for the time `now`, if that
    /// is known before it does.
    fn extent(&mut self, extent: Extent, now: NodeId) -> Option<NodeId> {
        match extent {
            Extent::Unbounded => None,
            Extent::Constant(margin) => Some(self.integer(margin)),
            Extent::ByTime { time, lean, margin } => {
                let (lean, margin) = (self.integer(lean), self.integer(margin));
                let left = self.add(Kind::Apply(Op::Subtract, vec![time, now]));
                let reach = self.add(Kind::Apply(Op::Multiply, vec![left, lean]));
                Some(self.add(Kind::Apply(Op::Add, vec![reach, margin])))
            }
        }
    }

    /// `values asa index > extent where values = nil fby Pack(stream, values); end`.
    fn first_values(&mut self, stream: NodeId, extent: NodeId) -> NodeId {
        let (values, nil) = (self.net.add_placeholder(self.span), self.packed(&[]));
        let more = self.add(Kind::Apply(Op::Pack, vec![stream, values]));
        self.net.nodes[values].kind = Kind::Fby(nil, more);
        let index = self.add(Kind::Index);
        let enough = self.add(Kind::Apply(Op::Greater, vec![index, extent]));
        let time = self.add(Kind::Search(enough));
        let selected = self.add(Kind::At {
            stream: values,
            time,
        });
        self.add(Kind::First(selected))
    }

    fn lifted(&mut self, kind: Kind, extent: Extent) -> Kind {
        let now = match kind {
            Kind::Fby(..) => self.add(Kind::Index),
            _ => self.integer(0),
        };
        match (&kind, self.extent(extent, now)) {
            (Kind::Apply(op, _) | Kind::Connect(op, ..), _) => {
                self.on_ferds(Op::Each, &kind.operands(), *op as i64)
            }
            (Kind::If(..), _) => self.on_ferds(Op::Each, &kind.operands(), -1),
            (&Kind::Cby(dimension, edge, rest), _) => {
                self.on_ferds(Op::Prepend, &[edge, rest], dimension.into())
            }
            (&Kind::Space(Motion::All, dimension, stream), Some(extent)) => {
                let operands = vec![
                    self.first_values(stream, extent),
                    self.integer(dimension.into()),
                ];
                Kind::Apply(Op::Spread, operands)
            }
            (&Kind::Space(motion, dimension, ferd), _) => {
                let op = match motion {
                    Motion::Initial => Op::Initial,
                    _ => Op::Rest,
                };
                self.on_ferds(op, &[ferd], dimension.into())
            }
            (&Kind::Fby(first, rest), Some(extent)) => {
                let operands = vec![self.packed(&[rest]), extent];
                Kind::Fby(first, self.add(Kind::Apply(Op::Limit, operands)))
            }
            _ => kind,
        }
    }
}

fn without_space(net: &Net, mode: Option<InputMode>) -> Option<Net> {
    let net = simplify(&transposition::transpose(net), true);
    let analysis = Analysis::of(&net, mode);
    let ferds = ferds(&analysis);
    let extent = extent::of(&analysis, &ferds)?;
    let mut harmless = Harmless::new(&net);
    let fits = |&node: &NodeId| {
        let work = harmless.work(
            &mut Everywhere(&analysis),
            Point::now(node, Demanded::Surely, 0),
        );
        work.is_some() && is_supported(&analysis, node, extent)
    };
    ferds.iter().all(fits).then_some(())?;
    let mut lifter = Lifter {
        net: net.clone(),
        span: net.nodes[net.output].span,
    };
    lifter.net.output = {
        let output = lifter.packed(&[net.output]);
        lifter.add(Kind::Apply(Op::Window, vec![output]))
    };
    for node in ferds {
        lifter.span = net.nodes[node].span;
        let mut lifted = lifter.lifted(net.kind(node).clone(), extent);
        // What is the same at every point goes to plain operators, so it must not be an array.
        if analysis.dimensions[node].space == 0 {
            let array = lifter.add(lifted);
            lifted = Kind::Apply(Op::Origin, vec![lifter.packed(&[array])]);
        }
        lifter.net.nodes[node].kind = lifted;
    }
    Some(simplify(&lifter.net, true))
}

pub fn make_ferds_dense(net: Net, mode: Option<InputMode>) -> Net {
    let has_ferds = net.nodes.values().any(|node| moves_in_space(&node.kind));
    (has_ferds.then(|| without_space(&net, mode)).flatten()).unwrap_or(net)
}
