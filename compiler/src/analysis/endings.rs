//! Finds the streams that end exactly when an input does.
//!
//! `minimum(x)` and `mknumber field(line, 1)` are `eod` at just the times when `x` and `line` are,
//! so a search for their end is a search for the input's. An input stays `eod` once it has ended,
//! and so does a selection from it, which is a source of its own.

use pellucid_runtime::ops::Op;

use super::{Analysis, Cycles, Reads, Type};
use crate::arena::Map;
use crate::net::{Kind, NodeId};

/// Offsets beyond this count as infinite, which makes the iteration over a cycle end.
const FAR: i64 = 8;

/// A stream that stays `eod` once it has ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum EndingStream {
    Input(NodeId),
    /// The times that a search finds, and the source that is taken at them, if it can end sooner.
    Selected(NodeId, Option<Box<EndingStream>>),
}

/// How a node's `eod` at a time t relates to that of a source.
#[derive(Clone, Debug, PartialEq)]
struct Ending {
    /// A node that is never `eod` has none.
    source: Option<EndingStream>,
    /// The node is `eod` if the source is at t plus this.
    sure: i64,
    /// The node is `eod` only if the source is at t plus this.
    only: i64,
}

const NEVER: Ending = Ending {
    source: None,
    sure: -FAR,
    only: -FAR,
};

impl Ending {
    fn with(source: EndingStream) -> Ending {
        Ending {
            source: Some(source),
            sure: 0,
            only: 0,
        }
    }

    fn shifted(self, by: i64) -> Ending {
        let shift = |offset: i64| match offset.abs() {
            FAR => offset,
            _ => offset + by,
        };
        Ending {
            sure: shift(self.sure),
            only: shift(self.only),
            ..self
        }
    }

    fn exact_source(self) -> Option<EndingStream> {
        self.source.filter(|_| self.only <= 0 && self.sure >= 0)
    }
}

/// A node that may be `eod` wherever one of its parts is, and is sure to be as `sure` says.
fn any_of(parts: &[Ending], sure: i64) -> Option<Ending> {
    let mut sources = parts.iter().filter_map(|part| part.source.as_ref());
    let source = sources.next().cloned();
    let only = parts.iter().map(|part| part.only).max().unwrap_or(-FAR);
    (sources.all(|other| Some(other) == source.as_ref())).then_some(Ending { source, sure, only })
}

pub struct Endings<'a, 'n> {
    analysis: &'a Analysis<'n>,
    /// A node has no ending if that is unknown, or if computing the node may not be harmless.
    known: Map<NodeId, Option<Ending>>,
}

impl<'a, 'n> Endings<'a, 'n> {
    pub fn new(analysis: &'a Analysis<'n>) -> Self {
        Endings {
            analysis,
            known: Map::default(),
        }
    }

    /// The source whose end can be asked for in place of the node's, with no other difference.
    pub fn source_of(&mut self, node: NodeId) -> Option<EndingStream> {
        (self.analysis.demand.reads[node] != Reads::Several).then_some(())?;
        self.ending(node)?.exact_source()
    }

    fn ending(&mut self, node: NodeId) -> Option<Ending> {
        if let Some(known) = self.known.get(&node) {
            return known.clone();
        }
        let group = self.analysis.offsets.group(node);
        match group.cycles {
            Cycles::None => {
                self.known.insert(node, None);
                let ending = self.by_definition(node);
                self.known.insert(node, ending);
            }
            Cycles::Past => self.solve(&group.members),
            _ => return None,
        }
        self.known[&node].clone()
    }

    /// Starts from the best that could hold, and weakens that until the definitions bear it out.
    fn solve(&mut self, members: &[NodeId]) {
        let best = Ending {
            sure: FAR - 1,
            ..NEVER
        };
        (self.known).extend(members.iter().map(|&member| (member, Some(best.clone()))));
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &member in members {
                let Some(old) = self.known[&member].clone() else {
                    continue;
                };
                let new = self.by_definition(member).and_then(|new| {
                    let sure = new.sure.min(old.sure);
                    any_of(&[old.clone(), new], sure)
                });
                changed |= new != Some(old);
                self.known.insert(member, new);
            }
        }
    }

    fn by_definition(&mut self, node: NodeId) -> Option<Ending> {
        let (analysis, net) = (self.analysis, self.analysis.net);
        match *net.kind(node) {
            _ if analysis.placement.reasons[node].is_some() => None,
            Kind::Input(_) => Some(Ending::with(EndingStream::Input(node))),
            Kind::Constant(_) | Kind::Index => {
                (!analysis.types[node].may_be(Type::EOD)).then_some(NEVER)
            }
            Kind::Next(stream) => Some(self.ending(stream)?.shifted(1)),
            Kind::First(stream) => any_of(&[self.settled(stream, node)?], -FAR),
            Kind::Fby(first, rest) => {
                // Nothing has ended before time 0.
                let at_start = match *net.kind(first) {
                    Kind::First(stream) => self.settled(stream, node)?.sure.max(-1),
                    _ => -1,
                };
                let parts = [self.ending(first)?, self.ending(rest)?.shifted(-1)];
                any_of(&parts, parts[1].sure.min(at_start))
            }
            Kind::At { stream, time } => self.selected(stream, time),
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) => self.pointwise(node),
            _ => None,
        }
    }

    /// The ending of a stream that `user` takes the first value of, unless the two form a cycle.
    fn settled(&mut self, stream: NodeId, user: NodeId) -> Option<Ending> {
        (stream < user).then_some(())?;
        self.ending(stream)
    }

    fn selected(&mut self, stream: NodeId, times: NodeId) -> Option<Ending> {
        let Kind::Search(test) = *self.analysis.net.kind(times) else {
            return None;
        };
        let inner = self.ending(stream)?;
        // Nothing is found at a time when the condition is `eod`.
        let is_passed_over = |test: Ending| test.source == inner.source && test.sure >= inner.only;
        let inner = match inner.source.is_none() || self.ending(test).is_some_and(is_passed_over) {
            true => None,
            false => Some(Box::new(inner.exact_source()?)),
        };
        Some(Ending::with(EndingStream::Selected(times, inner)))
    }

    fn pointwise(&mut self, node: NodeId) -> Option<Ending> {
        let (analysis, kind) = (self.analysis, self.analysis.net.kind(node));
        analysis.effects.repeated_work(node)?;
        let parts = kind.operands().into_iter().map(|part| self.ending(part));
        let parts: Vec<Ending> = parts.collect::<Option<_>>()?;
        let sure = || parts.iter().map(|part| part.sure);
        let sure = match *kind {
            _ if !analysis.types[node].may_be(Type::EOD) => return Some(NEVER),
            Kind::Apply(op, _) if op.propagates_faults() || op == Op::IsError => sure().max(),
            Kind::Connect(..) => sure().min(),
            Kind::If(test, ..) if analysis.types[test].is_within(Type::BOOLEAN | Type::EOD) => {
                sure().skip(1).min().max(sure().next())
            }
            Kind::If(..) => sure().next(),
            _ => None,
        };
        any_of(&parts, sure.unwrap_or(-FAR))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{net_of, variable};

    fn ends_with_input(definition: &str) -> bool {
        let net = net_of(&format!("v where v = {definition}; end"));
        let analysis = Analysis::of(&net, None);
        let source = Endings::new(&analysis).source_of(variable(&net, "v"));
        matches!(source, Some(EndingStream::Input(_)))
    }

    #[test]
    fn operators_and_running_results_end_with_their_input() {
        assert!(ends_with_input("mknumber field(x, 1) + index"));
        assert!(ends_with_input("x fby if next x < v then next x else v fi"));
        assert!(ends_with_input("x - (x fby x)"));
    }

    #[test]
    fn streams_that_end_sooner_or_later_do_not() {
        assert!(!ends_with_input("next x"));
        assert!(!ends_with_input("0 fby v + x"));
        assert!(!ends_with_input("if x > 0 then x else eod fi"));
        assert!(!ends_with_input("if index > 3 then 0 else x fi"));
        assert!(!ends_with_input("x wvr x > 0"));
        assert!(!ends_with_input("x + y"));
    }

    #[test]
    fn a_stream_that_may_not_be_harmless_must_still_be_computed() {
        assert!(!ends_with_input("2 ** x"));
    }
}
