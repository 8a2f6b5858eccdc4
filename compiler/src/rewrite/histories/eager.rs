//! Decides whether a machine may be stepped at every row of every key, demanded or not.
//!
//! A record holds values and not promises of them, so its step runs as soon as the row's key is
//! known. Nobody can tell, provided that the step ends, reads no input that the key has not, and
//! does not make a value explode.

use super::history::History;
use super::machine::{Machine, Read};
use crate::analysis::harmless::{Harmless, Knowledge, Point, Situation};
use crate::analysis::{
    Analysis, Effects, Endings, FURTHEST, Feedback, Placement, Sample, Work, steps_back,
};
use crate::arena::{Map, Set};
use crate::net::{Gaps, Kind, Net, NodeId, Rule};

#[derive(Clone, Copy, PartialEq)]
pub enum Results {
    /// A value for each row.
    Rows,
    /// A value at the first row of each key.
    FirstRows,
    /// A value for each record, once the input has ended.
    Summaries,
    /// A value for each record, once its searches are over.
    Finished,
}

/// A `per` or `by` whose machine has been moved.
pub struct Candidate<'a> {
    pub node: NodeId,
    pub history: History<'a>,
    pub machine: Machine,
    pub result: NodeId,
    pub results: Results,
    pub gaps: Gaps,
    /// Whether each key's value is sure to demand all its summaries, and so any file that they read.
    pub is_certain: bool,
    pub key: NodeId,
    /// The key with the reports that are made as it is scanned.
    pub scanned: NodeId,
    /// Whether the bad rows are reported at the end instead.
    pub defers: bool,
    /// The input, if each value reads its row although the key does not.
    pub also_read: Option<Sample>,
    /// What each earlier row is sure to have demanded, if no row is ever passed over.
    pub also_demanded: Vec<Sample>,
}

impl Candidate<'_> {
    pub fn has_summaries(&self) -> bool {
        self.machine.reads.iter().any(|read| read.view.at_end)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pacing {
    /// Its step is harmless.
    Eager,
    /// Its step is harmless once its own value for the row has been demanded, as it always is.
    InStep,
    OnDemand,
}

/// How each of the candidates may be stepped. `net` has their moved machines.
pub fn pacings(analysis: &Analysis, net: &Net, candidates: &[Candidate]) -> Vec<Pacing> {
    let mut context = Context {
        net,
        candidates,
        eager: vec![true; candidates.len()],
        reads: Map::default(),
        results: Map::default(),
        work: work(analysis, net, candidates),
    };
    for (index, candidate) in candidates.iter().enumerate() {
        let reads = candidate.machine.reads.iter();
        context
            .reads
            .extend(reads.map(|read| (read.placeholder, (index, read))));
        context.results.insert(candidate.node, index);
    }
    // One machine's step may use another's result, so withdrawing one can withdraw more.
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in 0..candidates.len() {
            if context.eager[index] && !context.is_harmless(index, &[]) {
                (context.eager[index], changed) = (false, true);
            }
        }
    }
    let pacing = |(index, candidate): (usize, &Candidate)| {
        // Its step may read its own registers, but no other machine's may.
        let is_eager = std::mem::replace(&mut context.eager[index], true);
        let in_step = !is_eager && context.is_harmless(index, &candidate.also_demanded);
        context.eager[index] = is_eager;
        match (is_eager, in_step) {
            (true, _) => Pacing::Eager,
            (_, true) => Pacing::InStep,
            _ => Pacing::OnDemand,
        }
    };
    candidates.iter().enumerate().map(pacing).collect()
}

struct Context<'a> {
    net: &'a Net,
    candidates: &'a [Candidate<'a>],
    eager: Vec<bool>,
    /// The candidate that each placeholder reads a register of, and that each `per` or `by` is.
    reads: Map<NodeId, (usize, &'a Read)>,
    results: Map<NodeId, usize>,
    /// The work of each operator and call. One that may not end, or whose value doubles, has none.
    work: Map<NodeId, Work>,
}

impl Context<'_> {
    fn is_harmless(&self, index: usize, given: &[Sample]) -> bool {
        let candidate = &self.candidates[index];
        let mut walks = Map::default();
        candidate.machine.registers.iter().all(|register| {
            let to_end = register.pass > 0 && candidate.results != Results::Finished;
            let mut step = Step {
                context: self,
                index,
                to_end,
                given,
            };
            let walk = walks
                .entry(to_end)
                .or_insert_with(|| Harmless::new(self.net));
            walk.work(
                &mut step,
                point(candidate.history.chooser.outer(register.value)),
            )
            .is_some()
        })
    }
}

/// A point's clock is its path of samples. Time 0 is taken for the present, which is no earlier.
type Path = Vec<NodeId>;

fn point(Sample { path, node, offset }: Sample) -> Point<Path> {
    Point::now(node, path, offset)
}

/// What is at hand in the step of one machine.
struct Step<'a> {
    context: &'a Context<'a>,
    index: usize,
    /// Whether the machine is stepped only on the way to the key's end.
    to_end: bool,

    /// What is demanded of each row besides its key.
    given: &'a [Sample],
}

impl Situation<Path> for Step<'_> {
    const BEARS_RECURRENCES: bool = true;

    fn knows(&mut self, at: &Point<Path>) -> Knowledge<Path> {
        let (context, at) = (
            self.context,
            Sample {
                path: at.clock.clone(),
                node: at.node,
                offset: at.offset,
            },
        );
        let needs = match *context.net.kind(at.node) {
            _ if self.is_demanded(&at) => return Knowledge::AtHand,
            _ if at.offset > FURTHEST || at.is_circular() => None,
            _ if let Some(&(owner, read)) = context.reads.get(&at.node) => {
                self.register_needs(&at, owner, read)
            }
            _ if let Some(&owner) = context.results.get(&at.node) => {
                let other = &context.candidates[owner];
                let is_row = context.eager[owner] && other.results == Results::Rows;
                is_row.then(|| vec![at.to(other.key, 0), at.to(other.result, 0)])
            }
            Kind::At { stream, time } => self.selection_needs(&at, stream, time),
            Kind::Filter {
                operands: [name, ..],
                ..
            } if context.net.reads_file(at.node) && context.candidates[self.index].is_certain => {
                Some(vec![at.restart(name)])
            }
            _ => return Knowledge::Nothing,
        };
        needs.map_or(Knowledge::OutOfReach, |needs| {
            Knowledge::Needs(needs.into_iter().map(point).collect())
        })
    }

    fn bears(&self, at: &Point<Path>) -> Option<Work> {
        self.context
            .work
            .get(&at.node)
            .copied()
            .filter(|&work| work < Work::Bulk)
    }
}

impl Step<'_> {
    fn is_demanded(&self, at: &Sample) -> bool {
        let (net, candidate) = (self.context.net, &self.context.candidates[self.index]);
        let chooser = &candidate.history.chooser;
        let is_input = matches!(net.kind(at.node), Kind::Input(_));
        // Under a further sample, the key has demanded nothing but input at the times in between.
        let covers = |known: &Sample| {
            known.is_stream_of(at) && at.offset <= known.offset && (is_input || at.path.len() == 1)
        };
        chooser
            .demanded
            .iter()
            .chain(&candidate.also_read)
            .chain(self.given)
            .any(covers)
            || self.to_end
                && chooser
                    .input(net)
                    .is_some_and(|input| input.node == at.node)
    }

    fn selection_needs(&self, at: &Sample, stream: NodeId, time: NodeId) -> Option<Vec<Sample>> {
        let net = self.context.net;
        if let Some(steps) = steps_back(net, time) {
            return Some(vec![at.to(stream, -steps)]);
        }
        let (chooser, sample) = (
            &self.context.candidates[self.index].history.chooser,
            at.sampled(stream, time),
        );
        let is_found = |known: &Sample| known.path.starts_with(&sample.path);
        if at.offset <= 0 && chooser.demanded.iter().any(is_found) {
            // Finding the times of a `for` has computed its list.
            let is_at_hand = net.rule(time) == Some((Rule::Items, stream));
            return Some(Vec::from_iter((!is_at_hand).then_some(sample)));
        }
        // A search may get to any time, and whatever is at hand one step ahead is so at all times.
        let test = self.test_that_stops(at, time)?;
        Some(
            [test, stream]
                .map(|part| Sample {
                    offset: 1,
                    ..at.restart(part)
                })
                .into(),
        )
    }

    /// The test of a search that is sure to be over: by the end of the input, which is read in any
    /// case, or by the end of a finite stream that reads no input.
    fn test_that_stops(&self, at: &Sample, search: NodeId) -> Option<NodeId> {
        let (net, history) = (
            self.context.net,
            &self.context.candidates[self.index].history,
        );
        let Kind::Search(test) = *net.kind(search) else {
            return None;
        };
        let endings = Endings {
            net,
            ..history.analysis.endings()
        };
        let input = history.chooser.input(net).filter(|_| self.to_end);
        let is_closed = || history.analysis.demand.is_closed(test);
        let stops = input
            .is_some_and(|input| endings.at_end(&at.restart(test), input).stops_search())
            || is_closed() && endings.eventually(test).stops_search();
        stops.then_some(test)
    }

    fn register_needs(&self, at: &Sample, owner: usize, read: &Read) -> Option<Vec<Sample>> {
        let other = &self.context.candidates[owner];
        let in_reach = if read.view.at_end {
            self.to_end
        } else {
            at.offset <= 0
        };
        let inputs = other.also_read.iter().map(|input| input.node);
        let needed = inputs.chain([other.key]).map(|node| at.to(node, 0));
        // The end of another key is as far off as that of this one only if both are the input's.
        let net = self.context.net;
        let end_of = |candidate: &Candidate| Some(candidate.history.chooser.input(net)?.node);
        let own = &self.context.candidates[self.index];
        let shares_end =
            other.key == own.key || end_of(other).is_some() && end_of(other) == end_of(own);
        (self.context.eager[owner] && in_reach && (!read.view.at_end || shares_end))
            .then(|| needed.collect())
    }
}

/// `moved` is the net with the moved machines, whose other new operators are all the compiler's own.
fn work(analysis: &Analysis, moved: &Net, candidates: &[Candidate]) -> Map<NodeId, Work> {
    let Analysis {
        net,
        dimensions,
        offsets,
        types,
        ..
    } = analysis;
    // What is inside a `per` or `by` is judged as if it were native already.
    let native = Placement {
        reasons: net.nodes.table(None),
    };
    let effects = Effects::of(net, dimensions, offsets, types, &native);
    // The result of an `asa` varies in time, but is computed only when the search is over.
    let results = net
        .nodes
        .ids()
        .filter_map(|node| Some(net.as_soon_as(node)?[0]));
    let is_private = |node: &NodeId| analysis.uses[*node] == 1;
    let parts = |node| {
        net.kind(node)
            .pointwise_operands()
            .into_iter()
            .filter(is_private)
    };
    let at_last: Set<NodeId> = net
        .reached(results.filter(is_private), parts)
        .into_iter()
        .collect();
    let own = |node| {
        let work = effects
            .work(node)
            .filter(|_| effects.growth.feedback(node) != Feedback::Doubles)?;
        Some(if analysis.varies(node) && !at_last.contains(&node) {
            work
        } else {
            work.min(Work::Heavy)
        })
    };
    let mut all: Map<NodeId, Option<Work>> = (moved.nodes.iter())
        .map(|(id, node)| {
            (
                id,
                Some(Work::Light).filter(|_| !matches!(node.kind, Kind::Nest(..))),
            )
        })
        .collect();
    all.extend(net.nodes.ids().map(|node| (node, own(node))));
    for &(original, copy) in candidates
        .iter()
        .flat_map(|candidate| &candidate.machine.copies)
    {
        // A loop is copied afresh each time, but one operator may be the copy of several.
        let work = match moved.kind(copy) {
            Kind::Nest(..) => {
                own(original).filter(|_| matches!(net.kind(original), Kind::Nest(..)))
            }
            _ => all[&copy].zip(own(original)).map(|(a, b)| a.max(b)),
        };
        all.insert(copy, work);
    }
    all.into_iter()
        .filter_map(|(node, work)| Some((node, work?)))
        .collect()
}
