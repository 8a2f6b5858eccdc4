//! Makes `a asa p` and `b asa p` one search, wherever they stand.
//!
//! Apart, the second would need all the input that the first has passed. Together, both values
//! are taken when the search ends, so only those are fused that it is harmless to take unasked.

use std::collections::BTreeMap;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify;
use crate::analysis::{Analysis, steps};
use crate::net::{Kind, Net, Node, NodeId, ScopeId};

/// Each `asa` and its stream, by search and scope.
type Searches = BTreeMap<(NodeId, ScopeId), Vec<(NodeId, NodeId)>>;

fn fusible(net: &Net, mode: Option<InputMode>) -> Searches {
    let selection = |(id, node): (NodeId, &Node)| {
        let Kind::First(selected) = node.kind else {
            return None;
        };
        let Kind::At { stream, time } = *net.kind(selected) else {
            return None;
        };
        matches!(net.kind(time), Kind::Search(_)).then_some((time, (id, stream)))
    };
    let mut selections: Vec<_> = net.nodes.iter().filter_map(selection).collect();
    selections.sort();
    let mut searches = Searches::new();
    if !selections.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        return searches;
    }
    let analysis = Analysis::of(net, mode);
    for (search, selection) in selections {
        let rank = analysis.dimensions[selection.0];
        if rank.space == 0 && rank.scopes == analysis.dimensions[search].scopes {
            searches
                .entry((search, rank.home))
                .or_default()
                .push(selection);
        }
    }
    for (&(search, _), selections) in &mut searches {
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
    for (&(time, _), selections) in &searches {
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
        let packed = add(&mut net, Kind::First(selected));
        for (position, &(node, _)) in (1..).zip(selections) {
            let position = constant(&mut net, Value::int(position));
            net.nodes[node].kind = Kind::Apply(Op::Unpack, vec![packed, position]);
        }
    }
    if searches.is_empty() {
        net
    } else {
        simplify::copy(&net, None)
    }
}
