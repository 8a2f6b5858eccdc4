//! Makes searches for the same end into the same search, so that `fusion` can join them.
//!
//! ```text
//! (a asa iseod minimum(x)) + (b asa iseod (x * 2))  =>  (a asa iseod x) + (b asa iseod x)
//! ```

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use crate::analysis::{Analysis, Reads, Sample};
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
    net.applied(test, Op::IsEod).map(|[stream]| (test, stream))
}

/// The input that a stream is computed from, with the searches that select from it on the way.
pub fn source(analysis: &Analysis, stream: NodeId) -> Option<Sample> {
    let (net, mut at) = (analysis.net, Sample::of(stream));
    let is_clock = |node: &NodeId| matches!(net.kind(*node), Kind::Input(_) | Kind::At { .. });
    loop {
        let parts = net.reached([at.node], |node| {
            let mut parts = net.kind(node).operands();
            parts.retain(|&part| !is_clock(&node) && analysis.demand.reads[part] != Reads::Nothing);
            parts
        });
        let clock = parts.into_iter().find(is_clock)?;
        at = match *net.kind(clock) {
            Kind::At { stream, time } if !at.path.contains(&time) => at.sampled(stream, time),
            _ => return Some(at.restart(clock)).filter(|at| at.is_input(net)),
        };
    }
}

/// The source whose end can be asked for in place of the stream's, with no other difference.
fn plainest_end(analysis: &Analysis, stream: NodeId) -> Option<Sample> {
    let source =
        source(analysis, stream).filter(|_| analysis.demand.reads[stream] != Reads::Several)?;
    let is_same = analysis.endings().ends_with(&Sample::of(stream), &source);
    (is_same && analysis.is_harmless_stream(stream, &|times| source.path.contains(&times)))
        .then_some(source)
}

/// `tidy` merges the searches whose tests have become alike.
pub fn unify_ends(mut net: Net, mode: Option<InputMode>, tidy: fn(&Net) -> Net) -> Net {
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
    let with_end = |(test, stream)| Some((test, plainest_end(&analysis, stream)?));
    let mut tests: Vec<(NodeId, Sample)> = tests.into_iter().filter_map(with_end).collect();
    let mut counts: Map<Sample, usize> = Map::default();
    for (_, end) in &tests {
        *counts.entry(end.clone()).or_default() += 1;
    }
    tests.retain(|(_, end)| counts[end] > 1);
    for (test, end) in &tests {
        let select =
            |stream, &time: &NodeId| net.add(Kind::At { stream, time }, net.nodes[time].span);
        let stream = end.path.iter().rfold(end.node, select);
        net.nodes[*test].kind = Kind::Apply(Op::IsEod, vec![stream]);
    }
    match tests.is_empty() {
        true => net,
        false => tidy(&net),
    }
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::count_nodes;

    fn searches(source: &str) -> usize {
        count_nodes(source, |kind| matches!(kind, Kind::Search(_)))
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

    #[test]
    fn a_stream_that_may_not_be_harmless_must_still_be_computed() {
        assert_eq!(searches("(index asa iseod x) + (1 asa iseod (2 ** x))"), 2);
    }
}
