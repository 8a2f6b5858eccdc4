//! Makes searches for the same end into the same search, so that `fusion` can join them.
//!
//! ```text
//! (a asa iseod minimum(x)) + (b asa iseod (x * 2))  =>  (a asa iseod x) + (b asa iseod x)
//! ```

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::simplify;
use crate::analysis::{Analysis, EndingStream, Endings};
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};

/// The `iseod` that a search asks first, and its operand.
fn test_of_end(net: &Net, search: NodeId) -> Option<(NodeId, NodeId)> {
    let Kind::Search(mut test) = *net.kind(search) else {
        return None;
    };
    while let Kind::Connect(Op::Or, left, _) = *net.kind(test)
        && left < test
    {
        test = left;
    }
    match net.kind(test) {
        Kind::Apply(Op::IsEod, operand) => Some((test, operand[0])),
        _ => None,
    }
}

/// Adds the plainest stream that ends with the source.
fn add_stream(net: &mut Net, source: &EndingStream) -> NodeId {
    match *source {
        EndingStream::Input(input) => input,
        EndingStream::Selected(time, ref inner) => {
            let span = net.nodes[time].span;
            let stream = match inner {
                Some(inner) => add_stream(net, inner),
                None => net.add(Kind::Index, span),
            };
            net.add(Kind::At { stream, time }, span)
        }
    }
}

pub fn unify_ends(mut net: Net, mode: Option<InputMode>) -> Net {
    let mut tests: Vec<_> = net
        .nodes
        .ids()
        .filter_map(|node| test_of_end(&net, node))
        .collect();
    tests.sort();
    tests.dedup();
    if tests.len() < 2 {
        return net;
    }
    let analysis = Analysis::of(&net, mode);
    let mut endings = Endings::new(&analysis);
    let with_source = |(test, stream)| Some((test, endings.source_of(stream)?));
    let mut tests: Vec<(NodeId, EndingStream)> =
        tests.into_iter().filter_map(with_source).collect();
    let mut counts: Map<EndingStream, usize> = Map::default();
    for (_, source) in &tests {
        *counts.entry(source.clone()).or_default() += 1;
    }
    tests.retain(|(_, source)| counts[source] > 1);
    for (test, source) in &tests {
        net.nodes[*test].kind = Kind::Apply(Op::IsEod, vec![add_stream(&mut net, source)]);
    }
    match tests.is_empty() {
        true => net,
        false => simplify(&net, true),
    }
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::net_of;

    fn searches(source: &str) -> usize {
        let net = net_of(source);
        let is_search = |node: &&crate::net::Node| matches!(node.kind, Kind::Search(_));
        net.nodes.values().filter(is_search).count()
    }

    #[test]
    fn searches_for_one_end_become_one() {
        assert_eq!(searches("(index asa iseod (x * 2)) + (1 asa iseod -x)"), 1);
        let selected = "(index asa iseod (x * 2 wvr index > 2)) + (1 asa iseod (-x wvr index > 2))";
        assert_eq!(searches(selected), 2);
    }

    #[test]
    fn searches_for_different_ends_stay_apart() {
        assert_eq!(searches("(index asa iseod x) + (1 asa iseod next x)"), 2);
    }
}
