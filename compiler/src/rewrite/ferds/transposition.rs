//! Writes a ferd that has one dimension and is constant in time as the stream of its slices.
//!
//! ```text
//! f = 1 cby 2 * f; initial rest f   =>   s = 1 fby 2 * s; first next s
//! ```
//!
//! The two make the same demands, so nothing need be harmless.

use pellucid_runtime::image::Motion;

use crate::analysis::Dimensions;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId, ROOT};

/// Whether the node is a ferd of one dimension, or the same everywhere, at all times.
fn is_line(dimensions: &Dimensions, node: NodeId) -> bool {
    let rank = dimensions[node];
    !rank.time && rank.home == ROOT && rank.space.count_ones() <= 1
}

/// The ferds that can be transposed, if all that they are made from can.
fn candidates(net: &Net, dimensions: &Dimensions) -> Vec<NodeId> {
    let space = |node| dimensions[node].space;
    let is_candidate = |&node: &NodeId| {
        let is_own = |dimension: u32| space(node) == 1 << dimension;
        let fits = match *net.kind(node) {
            Kind::Space(Motion::All, dimension, stream) => is_own(dimension) && space(stream) == 0,
            Kind::Space(Motion::Rest, dimension, _) => is_own(dimension),
            Kind::Cby(dimension, edge, _) => is_own(dimension) && space(edge) == 0,
            ref kind => matches!(kind, Kind::Apply(..) | Kind::Connect(..) | Kind::If(..)),
        };
        fits && space(node) != 0 && is_line(dimensions, node)
    };
    let mut all: Vec<NodeId> = net.nodes.ids().filter(is_candidate).collect();
    loop {
        let before = all.clone();
        let is_usable = |part: &NodeId| space(*part) == 0 || before.binary_search(part).is_ok();
        all.retain(|&node| net.kind(node).operands().iter().all(is_usable));
        if all.len() == before.len() {
            return all;
        }
    }
}

pub fn transpose(old: &Net) -> Net {
    let (dimensions, mut net) = (Dimensions::of(old), old.clone());
    let ferds = candidates(old, &dimensions);
    let placeholder = |&ferd: &NodeId| (ferd, net.add_placeholder(old.nodes[ferd].span));
    let streams: Map<NodeId, NodeId> = ferds.iter().map(placeholder).collect();
    let stream_of = |node| streams.get(&node).copied().unwrap_or(node);
    for &ferd in &ferds {
        net.nodes[streams[&ferd]].kind = match *old.kind(ferd) {
            Kind::Space(Motion::All, _, stream) => Kind::Alias(stream),
            Kind::Space(_, _, rest) => Kind::Next(stream_of(rest)),
            Kind::Cby(_, edge, rest) => Kind::Fby(edge, stream_of(rest)),
            ref kind => kind.clone().map_operands(stream_of),
        };
        // An array cannot be made from itself, so a cycle in space is made from the stream.
        if old.kind(ferd).operands().iter().any(|&part| part >= ferd) {
            let dimension = dimensions[ferd].space.trailing_zeros();
            net.nodes[ferd].kind = Kind::Space(Motion::All, dimension, streams[&ferd]);
        }
    }
    for node in old.nodes.ids() {
        if let Kind::Space(motion, dimension, ferd) = *old.kind(node)
            && let Some(&stream) = streams.get(&ferd)
            && dimensions[ferd].space == 1 << dimension
        {
            match motion {
                Motion::Initial => net.nodes[node].kind = Kind::First(stream),
                Motion::Element => net.nodes[node].kind = Kind::Alias(stream),
                _ => {}
            }
        }
    }
    net
}
