//! Decides whether a machine may be stepped at every row of every key, demanded or not.
//!
//! A record holds values and not promises of them, so its step runs as soon as the row's key is
//! known. Nobody can tell, provided that the step ends, reads no input that the key has not, and
//! does not make a value explode.

use pellucid_runtime::ops::Op;

use super::chooser::{FURTHEST, Point, passes_end, steps_back};
use super::keys::Candidate;
use super::machine::Read;
use crate::analysis::{Analysis, Effects, Feedback, Placement, Work};
use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId};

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
        harmful: harmful(analysis, candidates),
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
    harmful: Set<NodeId>,
}

impl Context<'_> {
    fn is_harmless(&self, index: usize, given: &[Point]) -> bool {
        let candidate = &self.candidates[index];
        [false, true].into_iter().all(|to_end| {
            let mut walk = Walk {
                context: self,
                index,
                to_end,
                given,
                finished: Map::default(),
                open: Map::default(),
            };
            let registers = candidate.machine.registers.iter();
            registers
                .filter(|register| (register.pass > 0) == to_end)
                .all(|register| walk.visit(candidate.history.chooser.outer(register.value)))
        })
    }
}

struct Walk<'a> {
    context: &'a Context<'a>,
    index: usize,
    /// Whether the machine is stepped only on the way to the key's end.
    to_end: bool,
    /// What is demanded of each row besides its key.
    given: &'a [Point],
    /// The greatest offset at which each stream is harmless, and at which it is being visited.
    finished: Map<Point, i64>,
    open: Map<Point, i64>,
}

impl Walk<'_> {
    fn visit(&mut self, at: Point) -> bool {
        let stream = at.restart(at.node);
        if self.is_demanded(&at) || self.finished.get(&stream) >= Some(&at.offset) {
            return true;
        } else if let Some(&offset) = self.open.get(&stream) {
            // A cycle is harmless if it leads into the past.
            return at.offset < offset;
        }
        self.open.insert(stream.clone(), at.offset);
        let harmless = at.offset <= FURTHEST
            && self
                .needs(&at)
                .is_some_and(|all| all.into_iter().all(|point| self.visit(point)));
        self.open.remove(&stream);
        self.finished.insert(stream, at.offset);
        harmless
    }

    fn is_demanded(&self, at: &Point) -> bool {
        let (net, candidate) = (self.context.net, &self.context.candidates[self.index]);
        let chooser = &candidate.history.chooser;
        let is_input = matches!(net.kind(at.node), Kind::Input(_));
        // Under a further sample, the key has demanded nothing but input at the times in between.
        let covers = |known: &Point| {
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

    /// What must be harmless for this to be, unless it never is.
    fn needs(&self, at: &Point) -> Option<Vec<Point>> {
        let (context, kind) = (self.context, self.context.net.kind(at.node));
        let chooser = &context.candidates[self.index].history.chooser;
        if let Some(&(owner, read)) = context.reads.get(&at.node) {
            return self.register_needs(at, owner, read);
        } else if let Some(&owner) = context.results.get(&at.node) {
            let other = &context.candidates[owner];
            let is_row = context.eager[owner] && other.is_per();
            return is_row.then(|| vec![at.to(other.key, 0), at.to(other.result, 0)]);
        }
        let operands = || {
            kind.operands()
                .into_iter()
                .map(|operand| at.to(operand, 0))
                .collect()
        };
        Some(match *kind {
            Kind::Constant(_) | Kind::Index => Vec::new(),
            Kind::Apply(..) | Kind::Call { .. } if !context.harmful.contains(&at.node) => {
                operands()
            }
            Kind::Connect(..) | Kind::If(..) | Kind::Alias(_) => operands(),
            Kind::Next(operand) => vec![at.to(operand, 1)],
            Kind::First(operand) => vec![at.restart(operand)],
            Kind::Fby(first, rest) => vec![at.restart(first), at.to(rest, -1)],
            Kind::At { stream, time } if let Some(steps) = steps_back(context.net, time) => {
                vec![at.to(stream, -steps)]
            }
            Kind::At { stream, time } => {
                let sample = at.sampled(stream, time);
                let is_found = |known: &Point| known.path.starts_with(&sample.path);
                if at.offset <= 0 && chooser.demanded.iter().any(is_found) {
                    return Some(vec![sample]);
                }
                vec![at.restart(self.ending_of(at, time)?), at.restart(stream)]
            }
            _ => return None,
        })
    }

    /// The stream whose end a search is for, if that comes no later than the end of the input,
    /// which is read in any case.
    fn ending_of(&self, at: &Point, search: NodeId) -> Option<NodeId> {
        let (net, candidate) = (self.context.net, &self.context.candidates[self.index]);
        let input = candidate
            .history
            .chooser
            .input(net)
            .filter(|_| self.to_end)?;
        let Kind::Search(test) = *net.kind(search) else {
            return None;
        };
        let Kind::Apply(Op::IsEod, ending) = net.kind(test) else {
            return None;
        };
        passes_end(net, &at.restart(ending[0]), input).then_some(ending[0])
    }

    fn register_needs(&self, at: &Point, owner: usize, read: &Read) -> Option<Vec<Point>> {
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

/// The operators and calls of `net` that may not end, or may do work out of all proportion.
fn harmful(analysis: &Analysis, candidates: &[Candidate]) -> Set<NodeId> {
    let Analysis {
        net,
        dimensions,
        types,
        ..
    } = analysis;
    // What is inside a `per` or `by` is judged as if it were native already.
    let native = Placement {
        reasons: net.nodes.table(None),
    };
    let effects = Effects::of(net, dimensions, types, &native);
    let is_harmful = |&node: &NodeId| {
        effects.growth.feedback(node) == Feedback::Doubles
            || effects
                .work(node)
                .is_none_or(|work| work == Work::Bulk && analysis.varies(node))
    };
    let copies = candidates
        .iter()
        .flat_map(|candidate| &candidate.machine.copies);
    let copies = copies
        .filter(|(original, _)| is_harmful(original))
        .map(|&(_, copy)| copy);
    net.nodes.ids().filter(is_harmful).chain(copies).collect()
}
