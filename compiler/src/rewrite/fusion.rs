//! Makes `a asa p` and `b asa p` one search, wherever they stand.
//!
//! Apart, the second would need all the input that the first has passed. Together, both values
//! are taken when the search ends, so only those are fused that it is harmless to take unasked.
//!
//! The same is done for `a wvr p` and `b wvr p` if `p` runs on a clock of its own, as after `scatter`.
//! Any other test costs less to compute twice than a list for each value would.

use std::collections::BTreeMap;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify;
use crate::analysis::{Analysis, steps};
use crate::arena::Set;
use crate::net::{Kind, Net, Node, NodeId, ScopeId};

/// A search, and whether only its first value is wanted.
type Search = (NodeId, bool);
/// Each selection and its stream, by search and scope.
type Searches = BTreeMap<(Search, ScopeId), Vec<(NodeId, NodeId)>>;

/// Whether a test is computed from a stream at other times than its own.
pub fn changes_clock(net: &Net, test: NodeId) -> bool {
    let (mut seen, mut waiting) = (Set::default(), vec![test]);
    while let Some(node) = waiting.pop() {
        match net.kind(node) {
            Kind::At { .. } => return true,
            Kind::First(_) => {}
            kind if seen.insert(node) => waiting.extend(kind.operands()),
            _ => {}
        }
    }
    false
}

fn fusible(net: &Net, mode: Option<InputMode>) -> Searches {
    let mut uses_as_stream = net.uses();
    for node in net.nodes.values() {
        if let Kind::First(selected) = node.kind {
            uses_as_stream[selected] -= 1;
        }
    }
    let selection = |(id, node): (NodeId, &Node)| {
        let (selected, once) = match node.kind {
            Kind::First(selected) => (selected, true),
            _ => (id, false),
        };
        let Kind::At { stream, time } = *net.kind(selected) else {
            return None;
        };
        let is_wanted =
            matches!(net.kind(time), Kind::Search(_)) && (once || uses_as_stream[id] > 0);
        is_wanted.then_some(((time, once), (id, stream)))
    };
    let mut selections: Vec<_> = net.nodes.iter().filter_map(selection).collect();
    selections.sort();
    let mut searches = Searches::new();
    let pays = |same: &&[(Search, _)]| {
        let (search, once) = same[0].0;
        same.len() > 1 && (once || changes_clock(net, search))
    };
    let same_search = selections.chunk_by(|a, b| a.0 == b.0);
    let selections: Vec<_> = same_search.filter(pays).flatten().copied().collect();
    if selections.is_empty() {
        return searches;
    }
    let analysis = Analysis::of(net, mode);
    // Joining a selection that is fed back, or that the fallback runs, could make it wait for itself.
    let is_plain = |node| {
        analysis.offsets.group(node).members.len() == 1
            && !analysis.offsets.cuts.contains(&node)
            && analysis.placement.reasons[node].is_none()
    };
    for (search, selection) in selections {
        let rank = analysis.dimensions[selection.0];
        if rank.space == 0
            && rank.scopes == analysis.dimensions[search.0].scopes
            && (search.1 || is_plain(selection.0))
        {
            searches
                .entry((search, rank.home))
                .or_default()
                .push(selection);
        }
    }
    for (&((search, _), _), selections) in &mut searches {
        let streams: Vec<NodeId> = selections.iter().map(|selection| selection.1).collect();
        let test = net.kind(search).operands()[0];
        let mut harmless = steps::harmless_when_found(&analysis, test, &streams).into_iter();
        selections.retain(|_| harmless.next() == Some(true));
    }
    searches.retain(|_, selections| selections.len() > 1);
    searches
}

pub fn fuse_searches(mut net: Net, mode: Option<InputMode>) -> Net {
    let searches = fusible(&net, mode);
    for (&((time, once), _), selections) in &searches {
        let span = net.nodes[time].span;
        let add = |net: &mut Net, kind| net.nodes.push(Node { kind, span });
        let constant = |net: &mut Net, value| {
            let id = net
                .constants
                .intern(value)
                .expect("these constants are literals");
            add(net, Kind::Constant(id))
        };
        let nil = constant(&mut net, Value::NIL);
        let stream = selections.iter().rfold(nil, |rest, selection| {
            add(&mut net, Kind::Apply(Op::Pack, vec![selection.1, rest]))
        });
        let selected = add(&mut net, Kind::At { stream, time });
        let packed = if once {
            add(&mut net, Kind::First(selected))
        } else {
            selected
        };
        for (position, &(node, _)) in (1..).zip(selections) {
            let position = constant(&mut net, Value::int(position));
            net.nodes[node].kind = Kind::Apply(Op::Unpack, vec![packed, position]);
        }
    }
    if searches.is_empty() {
        net
    } else {
        simplify::copy(&net)
    }
}
