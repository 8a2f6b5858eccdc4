//! Warnings about the end of the input: a result that is taken one step too late, and an output
//! that goes on for ever.

mod conditions;
mod keys;

use pellucid_runtime::ops::Op;

use super::{Answers, Dimensions};
use crate::arena::{Map, Set};
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, Node, NodeId};
use crate::source::Sources;

pub use conditions::idle_conditions;

/// How far a question is followed, so that a huge program is checked quickly.
const DEEPEST: u32 = 64;

/// Takes the net before it is rewritten. `is_counted` says that `-n` ends the output.
pub fn end_slips(net: &Net, sources: &Sources, is_counted: bool) -> Vec<Diagnostic> {
    let mut warnings: Vec<_> = net
        .nodes
        .ids()
        .filter_map(|node| too_late(net, node, sources))
        .collect();
    if !is_counted {
        warnings.extend(keys::endless_sub_histories(net, sources));
    }
    let reads = |node: &Node| matches!(node.kind, Kind::Input(_) | Kind::Filter { .. });
    if warnings.is_empty() && !is_counted && net.nodes.values().any(reads) {
        warnings.extend(endless(net));
    }
    warnings
}

/// Whether `node`, at this offset in time, is `eod` whenever `stream` is.
fn ends_with(
    net: &Net,
    node: NodeId,
    offset: i64,
    stream: NodeId,
    seen: &mut Set<(NodeId, i64)>,
) -> bool {
    if (node, offset) == (stream, 0) {
        return true;
    } else if seen.len() > 8 * DEEPEST as usize || offset.abs() > 4 || !seen.insert((node, offset))
    {
        return false;
    }
    let mut ends = |node, offset| ends_with(net, node, offset, stream, seen);
    match *net.kind(node) {
        Kind::Apply(op, ref operands) if op.propagates_faults() || op == Op::IsError => {
            operands.iter().any(|&operand| ends(operand, offset))
        }
        Kind::If(test, ..) => ends(test, offset),
        Kind::Next(later) => ends(later, offset + 1),
        Kind::Fby(_, rest) => ends(rest, offset - 1),
        _ => false,
    }
}

/// `maximum(x) asa iseod x`, where the maximum has taken in the `eod` already, and `count(index)`.
fn too_late(net: &Net, node: NodeId, sources: &Sources) -> Option<Diagnostic> {
    let &Kind::First(selection) = net.kind(node) else {
        return None;
    };
    let &Kind::At {
        stream: result,
        time,
    } = net.kind(selection)
    else {
        return None;
    };
    let &Kind::Search(test) = net.kind(time) else {
        return None;
    };
    let Kind::Apply(Op::IsEod, ended) = net.kind(test) else {
        return None;
    };
    // An operator on one stream and constants ends when that stream does.
    let source = |&stream: &NodeId| match net.kind(stream) {
        Kind::Apply(op, operands) if op.propagates_faults() => {
            let mut varying = operands.iter().filter(|&&one| net.constant(one).is_none());
            varying.next().copied().filter(|_| varying.next().is_none())
        }
        _ => None,
    };
    let mut streams = std::iter::successors(Some(ended[0]), source).take(DEEPEST as usize);
    let span = net.nodes[node].span.reported();
    if streams
        .clone()
        .any(|stream| *net.kind(stream) == Kind::Index)
    {
        let label = "`index` goes on for ever, even when the input has ended";
        let warning = Diagnostic::warning("this summary never ends", span, label);
        return Some(warning.hint("to count rows, count one of their columns, or `$0`"));
    }
    let is_late = streams.any(|stream| ends_with(net, result, 0, stream, &mut Set::default()));
    let label = "its value is taken when the stream has ended, and has ended too by then";
    let warning = Diagnostic::warning("this is always `eod`", span, label);
    (is_late && !sources.is_library(span)).then(|| {
        warning.hint("`last(v)` is the value before the end; `greatest`, `least`, `average` and `total` read a whole stream")
    })
}

/// What is known of a value once every input has ended.
#[derive(Clone, Copy, PartialEq)]
enum Known {
    Eod,
    Is(bool),
    /// The time 0, as a search gives it.
    Start,
    NotEod,
    Nothing,
}

/// The time that a value is wanted at.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum When {
    AfterTheEnd,
    /// Time 0 of an `is current` clause that was entered after the end.
    InnerStart,
}

struct AfterTheEnd<'a> {
    net: &'a Net,
    dimensions: &'a Dimensions,
    known: Map<(NodeId, When), Known>,
}

impl AfterTheEnd<'_> {
    fn value(&mut self, node: NodeId, when: When, depth: u32) -> Known {
        if let Some(&known) = self.known.get(&(node, when)) {
            return known;
        }
        self.known.insert((node, when), Known::Nothing);
        let known = if depth < DEEPEST {
            self.compute(node, when, depth + 1)
        } else {
            Known::Nothing
        };
        self.known.insert((node, when), known);
        known
    }

    fn compute(&mut self, node: NodeId, when: When, depth: u32) -> Known {
        use Known::{Eod, Is, NotEod, Nothing, Start};
        let (net, dimensions) = (self.net, self.dimensions);
        let is_fixed = |node: NodeId| !dimensions[node].time;
        let mut at = |node, when| self.value(node, when, depth);
        match (net.kind(node), when) {
            (Kind::Constant(_), _) => match net.constant(node) {
                Some(value) if !value.is_eod() => value.as_bool().map_or(NotEod, Is),
                _ => Eod,
            },
            (Kind::Index, _) => NotEod,
            (Kind::Input(_), When::AfterTheEnd) => Eod,
            (Kind::Apply(op, operands), _) => {
                let all: Vec<Known> = operands.iter().map(|&one| at(one, when)).collect();
                match (op, &all[..]) {
                    (Op::IsEod, [Eod]) => Is(true),
                    (Op::IsEod, [Nothing]) | (Op::Pack, _) => NotEod,
                    (Op::IsEod, _) => Is(false),
                    (Op::Not, &[Is(truth)]) => Is(!truth),
                    _ if all.contains(&Eod) => Eod,
                    _ if all.contains(&Nothing) => Nothing,
                    _ => NotEod,
                }
            }
            (&Kind::Connect(op, left, right), _) => match [at(left, when), at(right, when)] {
                sides if sides.contains(&Is(op == Op::Or)) => Is(op == Op::Or),
                [Is(_), only] | [only, Is(_)] => only,
                [Eod, Eod] => Eod,
                _ => Nothing,
            },
            (&Kind::If(test, yes, no), _) => match at(test, when) {
                Is(truth) => at(if truth { yes } else { no }, when),
                Eod => Eod,
                _ => Nothing,
            },
            (&(Kind::Next(later) | Kind::Fby(_, later)), When::AfterTheEnd) => at(later, when),
            (&(Kind::First(first) | Kind::Fby(first, _)), When::InnerStart) => at(first, when),
            (&Kind::Search(test), When::InnerStart) if at(test, when) == Is(true) => Start,
            (&Kind::At { stream, time }, When::InnerStart) if at(time, when) == Start => {
                at(stream, when)
            }
            (&Kind::Nest(_, subject), When::AfterTheEnd) if is_fixed(subject) => {
                at(subject, When::InnerStart)
            }
            (&Kind::Current(_, frozen), When::InnerStart) => at(frozen, When::AfterTheEnd),
            _ => Nothing,
        }
    }
}

fn endless(net: &Net) -> Option<Diagnostic> {
    let (dimensions, known) = (&Dimensions::of(net), Map::default());
    let span = net.nodes[net.output].span.reported();
    if Answers::of(net).contains(net.output) {
        let warning = Diagnostic::warning(
            "this prints the same value for ever",
            span,
            "it does not vary in time",
        );
        return Some(warning.hint("`once(...)` or `-n 1` prints it once"));
    }
    let last = AfterTheEnd {
        net,
        dimensions,
        known,
    }
    .value(net.output, When::AfterTheEnd, 0);
    let title = "the output goes on for ever after the input has ended";
    let warning = Diagnostic::warning(title, span, "this is not `eod` when the input is");
    (!matches!(last, Known::Eod | Known::Nothing))
        .then(|| warning.hint("end it with the input, as in `if iseod x then eod else ... fi`"))
}
