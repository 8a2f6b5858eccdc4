//! How far from the origin a program can look.
//!
//! `rest` reads one point further out. Where that lies on a cycle through `fby`, each step back in
//! time reaches further, and the ferd is said to lean.

use pellucid_runtime::image::Motion;

use crate::analysis::{Analysis, Cycles};
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId};

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Constant(i64),
    /// `margin`, and `lean` for each step before `time`, for ferds that are looked at only then.
    ByTime {
        time: NodeId,
        lean: i64,
        margin: i64,
    },
    /// A ferd is kept whole. That is possible since it is the same from some point on.
    Unbounded,
}

/// The greatest offsets at which a node reads anything, and any delay, at its own time.
#[derive(Clone, Copy)]
struct Reach {
    anything: i64,
    delay: Option<i64>,
}

struct Walk<'a, 'n> {
    analysis: &'a Analysis<'n>,
    /// With one dimension, a `cby` takes back what a `rest` has added.
    is_line: bool,
    /// A node that is being walked has none.
    known: Map<NodeId, Option<Reach>>,
}

impl Walk<'_, '_> {
    /// Nothing, if the node depends on itself at the same time.
    fn reach(&mut self, node: NodeId) -> Option<Reach> {
        if let Some(&known) = self.known.get(&node) {
            return known;
        }
        self.known.insert(node, None);
        let is_ferd = self.analysis.dimensions[node].space != 0;
        let mut reach = Reach {
            anything: 0,
            delay: None,
        };
        let moves = match *self.analysis.net.kind(node) {
            Kind::Fby(first, _) => {
                reach.delay = is_ferd.then_some(0);
                vec![(first, 0)]
            }
            Kind::Space(Motion::Rest, _, ferd) => vec![(ferd, 1)],
            Kind::Cby(_, edge, rest) => vec![(edge, 0), (rest, -i64::from(self.is_line))],
            ref kind => kind.operands().into_iter().map(|one| (one, 0)).collect(),
        };
        for (operand, offset) in moves {
            let inner = self.reach(operand)?;
            reach.anything = reach.anything.max(inner.anything + offset);
            reach.delay = reach.delay.max(inner.delay.map(|delay| delay + offset));
        }
        self.known.insert(node, Some(reach));
        Some(reach)
    }
}

/// The time of the one `attime` through which the output sees every ferd that varies.
fn only_time(analysis: &Analysis, ferds: &[NodeId]) -> Option<NodeId> {
    let net = analysis.net;
    let mut selections = ferds.iter().filter_map(|&node| match *net.kind(node) {
        Kind::At { time, .. } => Some((node, time)),
        _ => None,
    });
    let restarts = |&node: &NodeId| match *net.kind(node) {
        Kind::First(ferd) => analysis.varies(ferd),
        // It takes slices at times that have nothing to do with the `attime`.
        Kind::Space(Motion::All, _, stream) => {
            (ferds_under(analysis, stream).into_iter()).any(|ferd| analysis.varies(ferd))
        }
        _ => false,
    };
    (!ferds.iter().any(restarts)).then_some(())?;
    let (selection, time) = selections.next().filter(|_| selections.next().is_none())?;
    let (mut seen, mut waiting) = (Set::default(), vec![net.output, time]);
    while let Some(node) = waiting.pop() {
        if node != selection && seen.insert(node) {
            waiting.extend(net.dependencies(node));
        }
    }
    let is_hidden = |ferd: &NodeId| !analysis.varies(*ferd) || !seen.contains(ferd);
    let is_constant = !analysis.varies(time) && ferds_under(analysis, time).is_empty();
    (is_constant && ferds.iter().all(is_hidden)).then_some(time)
}

fn ferds_under(analysis: &Analysis, root: NodeId) -> Set<NodeId> {
    let (mut seen, mut waiting) = (Set::default(), vec![root]);
    while let Some(node) = waiting.pop() {
        if seen.insert(node) {
            waiting.extend(analysis.net.dependencies(node));
        }
    }
    seen.retain(|&node| analysis.dimensions[node].space != 0);
    seen
}

/// Nothing, if arrays would not do, or would be far larger than what is demanded of them.
pub fn of(analysis: &Analysis, ferds: &[NodeId]) -> Option<Extent> {
    let net = analysis.net;
    let mut walk = Walk {
        analysis,
        is_line: ferds
            .iter()
            .all(|&ferd| analysis.dimensions[ferd].space <= 1),
        known: Map::default(),
    };
    let (mut furthest, mut lean, mut delays) = (0, 0, 0);
    for &ferd in ferds {
        furthest = furthest.max(walk.reach(ferd)?.anything);
        if let Kind::Fby(_, rest) = *net.kind(ferd) {
            lean = lean.max(walk.reach(rest)?.delay.unwrap_or(0));
            delays += 1;
        }
    }
    let looks_ahead = |node: &&crate::net::Node| matches!(node.kind, Kind::Next(_));
    let ahead = net.nodes.values().filter(looks_ahead).count() as i64;
    // With a `next` in it, a cycle may pass through every delay and go only one step back.
    let undoes_delay = |&ferd: &NodeId| {
        matches!(net.kind(ferd), Kind::Next(_))
            && analysis.offsets.group(ferd).cycles != Cycles::None
    };
    if ferds.iter().any(undoes_delay) {
        lean *= delays;
    }
    let margin = (furthest + 1) * (2 + delays) + (furthest + 1).max(lean) * ahead;
    // The window of `--shape` is chosen as the program runs.
    let has_window = analysis.dimensions[net.output].space != 0;
    match (lean, has_window) {
        (0, true) => None,
        (0, false) => Some(Extent::Constant(margin)),
        (_, false) if let Some(time) = only_time(analysis, ferds) => {
            Some(Extent::ByTime { time, lean, margin })
        }
        _ => Some(Extent::Unbounded),
    }
}
