//! Warnings about the end of the input: a result that is taken one step too late, and an output
//! that goes on for ever.

mod conditions;
mod keys;
mod loops;

use pellucid_runtime::ops::Op;

use super::{Answers, Dimensions, Endings, FURTHEST, Outcome, Sample, Types};
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, Node, NodeId};
use crate::source::Sources;

pub use conditions::idle_conditions;
pub use loops::unbracketed_loops;

/// How far a question is followed, so that a huge program is checked quickly.
const DEEPEST: u32 = 64;

/// Takes the net before it is rewritten. `is_counted` says that `-n` ends the output.
pub fn end_slips(net: &Net, sources: &Sources, is_counted: bool) -> Vec<Diagnostic> {
    // With types it would also warn of streams that the user knows to be endless, such as a count.
    let (types, dimensions) = (&Types::unknown(), &Dimensions::of(net));
    let endings = Endings {
        net,
        types,
        dimensions,
    };
    let mut warnings: Vec<_> = net
        .nodes
        .ids()
        .filter_map(|node| too_late(endings, node, sources))
        .collect();
    if !is_counted {
        warnings.extend(keys::endless_sub_histories(net, sources));
    }
    let reads = |node: &Node| matches!(node.kind, Kind::Input(_) | Kind::Filter { .. });
    if warnings.is_empty() && !is_counted && net.nodes.values().any(reads) {
        warnings.extend(endless(endings));
    }
    warnings
}

/// `maximum(x) asa iseod x`, where the maximum has taken in the `eod` already, and `count(index)`.
fn too_late(endings: Endings, node: NodeId, sources: &Sources) -> Option<Diagnostic> {
    let net = endings.net;
    let [result, test] = net.as_soon_as(node)?;
    let [ended] = net.applied(test, Op::IsEod)?;
    // An operator on one stream and constants ends when that stream does.
    let source = |&stream: &NodeId| match net.kind(stream) {
        Kind::Apply(op, operands) if op.propagates_faults() => {
            let mut varying = operands.iter().filter(|&&one| net.constant(one).is_none());
            varying.next().copied().filter(|_| varying.next().is_none())
        }
        _ => None,
    };
    let mut streams = std::iter::successors(Some(ended), source).take(DEEPEST as usize);
    let span = net.nodes[node].span.reported();
    if streams
        .clone()
        .any(|stream| *net.kind(stream) == Kind::Index)
    {
        let label = "`index` goes on for ever, even when the input has ended";
        let warning = Diagnostic::warning("this summary never ends", span, label);
        return Some(warning.hint("to count rows, count one of their columns, or `$0`"));
    }
    // The first few times are left out of account.
    let late = |node| Sample {
        offset: FURTHEST / 2,
        ..Sample::of(node)
    };
    let has_ended = |ended: Option<NodeId>| {
        let given = |at: &Sample| (Some(at) == ended.map(late).as_ref()).then_some(Outcome::Eod);
        endings.outcome(late(result), &given) == Outcome::Eod
    };
    let is_late = !has_ended(None) && streams.any(|stream| has_ended(Some(stream)));
    let label = "its value is taken when the stream has ended, and has ended too by then";
    let warning = Diagnostic::warning("this is always `eod`", span, label);
    (is_late && !sources.is_library(span)).then(|| {
        warning.hint("`last(v)` is the value before the end; `greatest`, `least`, `average` and `total` read a whole stream")
    })
}

fn endless(endings: Endings) -> Option<Diagnostic> {
    let net = endings.net;
    let span = net.nodes[net.output].span.reported();
    if Answers::of(net).contains(net.output) {
        let warning = Diagnostic::warning(
            "this prints the same value for ever",
            span,
            "it does not vary in time",
        );
        return Some(warning.hint("`once(...)` or `-n 1` prints it once"));
    }

    let title = "the output goes on for ever after the input has ended";
    let warning = Diagnostic::warning(title, span, "this is not `eod` when the input is");
    endings
        .eventually(net.output)
        .is_not_eod()
        .then(|| warning.hint("end it with the input, as in `if iseod x then eod else ... fi`"))
}
