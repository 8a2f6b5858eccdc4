//! The step of each kind of loop: what it reads, and what it is sure to demand.

use pellucid_runtime::image::Order;
use pellucid_runtime::ops::Op;

use super::{
    Analysis, Assume, Cycles, Facts, Reads, Schedule, Scheduler, Step, Surroundings, Type,
};
use crate::net::{Kind, Net, NodeId};

/// In a larger group of delays, nobody looks for a proof that each needs all the others.
const MOST_SIMULTANEOUS: usize = 16;
/// A delay that depends on more groups than this does not catch up. Otherwise each of a long chain
/// would schedule all those before it.
const MOST_CAUGHT_UP: usize = 128;

/// How a state machine can reach a time that is demanded of it.
pub enum Pace {
    /// By stepping through all the times before, with these registers.
    CatchUp(Schedule),
    /// Only through the warehouse.
    Stored(Order),
}

/// The loop that writes every value of the output. No step follows one that gives `eod`.
pub fn output(analysis: &Analysis) -> Step {
    Step {
        roots: vec![analysis.net.output],
        facts: (*analysis.must(analysis.net.output, Assume::NotEod)).clone(),
        is_endless: true,
    }
}

/// The loop of `stream wvr test`.
pub fn whenever(analysis: &Analysis, stream: NodeId, test: NodeId) -> Step {
    Step {
        roots: vec![test, stream],
        facts: (*analysis.must(test, Assume::Sound)).clone(),
        is_endless: analysis.dimensions[test].scopes == 0,
    }
}

/// The same loop when it writes the output, and so demands every value that it finds. A step then
/// reads what the test does in order to fail, or else what the stream does.
pub fn selected_output(analysis: &Analysis, stream: NodeId, test: NodeId) -> Step {
    let (mut step, mut found) = (
        whenever(analysis, stream, test),
        analysis.must_if(test, true),
    );
    found.add(&analysis.must(stream, Assume::NotEod));
    step.facts.add(&Facts {
        reads: found.common(&analysis.must_if(test, false)).reads,
        nodes: Vec::new(),
    });
    step
}

/// The loop of `stream asa test`. If the test cannot fail, the stream is sure to be demanded in
/// the end, and so are the earlier steps of the state that it needs.
pub fn as_soon_as(analysis: &Analysis, selection: NodeId, stream: NodeId, test: NodeId) -> Step {
    let mut facts = analysis.must_if(test, false);
    if analysis.types[test].is_within(Type::BOOLEAN)
        && analysis.demand.reads[selection] != Reads::Several
    {
        for &(delay, offset) in &analysis.must(stream, Assume::Nothing).nodes {
            if offset == 0
                && matches!(analysis.net.kind(delay), Kind::Fby(..))
                && analysis.offsets.group(delay).cycles == Cycles::Past
            {
                facts.add(&past_steps(analysis, delay).unwrap_or_default());
            }
        }
    }
    Step {
        roots: vec![test, stream],
        facts,
        is_endless: false,
    }
}

/// For each stream, whether it is harmless to take its value when `test` comes true.
pub fn harmless_when_found(analysis: &Analysis, test: NodeId, streams: &[NodeId]) -> Vec<bool> {
    let step = Step {
        roots: [&[test], streams].concat(),
        facts: (*analysis.must(test, Assume::Sound)).clone(),
        is_endless: false,
    };
    let around = Surroundings {
        ready: &|_| false,
        stored: &|node| {
            analysis.offsets.cuts.contains(&node) || analysis.placement.reasons[node].is_some()
        },
    };
    Scheduler::new(analysis, &step, around).harmless_at_end(streams)
}

/// For a delay that adds or subtracts a constant integer, and so needs no loop: the operator, the
/// first value and the constant.
pub fn counter(net: &Net, delay: NodeId) -> Option<(Op, [NodeId; 2])> {
    let Kind::Fby(first, rest) = *net.kind(delay) else {
        return None;
    };
    let Kind::Apply(op @ (Op::Add | Op::Subtract), ref pair) = *net.kind(rest) else {
        return None;
    };
    let step = match pair[..] {
        [own, step] if own == delay => step,
        [step, own] if own == delay && op == Op::Add => step,
        _ => return None,
    };
    net.integer(first).and(net.integer(step))?;
    Some((op, [first, step]))
}

fn rest_of(analysis: &Analysis, delay: NodeId) -> NodeId {
    analysis.net.kind(delay).operands()[1]
}

/// The delays that step together with this one, itself included.
fn simultaneous(analysis: &Analysis, delay: NodeId) -> Vec<NodeId> {
    let group = analysis.offsets.group(delay);
    match group.cycles {
        Cycles::Past => group.delays.clone(),
        _ => vec![delay],
    }
}

/// Whether each value of a delay demands every earlier value of the delays that step with it.
fn needs_its_past(analysis: &Analysis, delay: NodeId, assume: Assume) -> bool {
    let delays = simultaneous(analysis, delay);
    let needs_all = |&one: &NodeId| {
        let facts = analysis.must(rest_of(analysis, one), assume);
        delays.iter().all(|&other| facts.has(other, 0))
    };
    delays.len() <= MOST_SIMULTANEOUS && delays.iter().all(needs_all)
}

/// What every step before a demanded one is sure to demand, if stepping forward does just what
/// the demand would do, reads in the same order included.
fn past_steps(analysis: &Analysis, delay: NodeId) -> Option<Facts> {
    let delays = simultaneous(analysis, delay);
    let in_order = analysis.demand.reads[delay] != Reads::Several
        || delays == [analysis.first_demanded(rest_of(analysis, delay))];
    if !in_order || !needs_its_past(analysis, delay, Assume::Nothing) {
        return None;
    }
    let mut facts = Facts::default();
    for &one in &delays {
        facts.add(&Facts {
            reads: Vec::new(),
            nodes: vec![(one, 0), (one, 1)],
        });
        facts.add(&analysis.must(rest_of(analysis, one), Assume::Nothing));
    }
    Some(facts)
}

pub fn pace(analysis: &Analysis, delay: NodeId, around: Surroundings) -> Pace {
    let in_order = analysis.demand.reads[delay] != Reads::Several;
    let (order, facts) = match past_steps(analysis, delay) {
        Some(facts) => (Order::Forward, facts),
        None if !in_order => (Order::Backward, Facts::default()),
        // The earlier steps must be harmless, given what the demanded one will read.
        None => {
            let last = analysis.must(rest_of(analysis, delay), Assume::Nothing);
            let facts = Facts {
                reads: last.reads.clone(),
                ..analysis.timeless(&last)
            };
            match needs_its_past(analysis, delay, Assume::Sound) {
                true => (Order::Speculative, facts),
                false => (Order::Backward, facts),
            }
        }
    };
    let id = analysis.offsets.group_of[delay];
    match analysis.offsets.groups[id].cycles {
        Cycles::Past => {}
        Cycles::None => return Pace::Stored(Order::AsDemanded),
        _ => return Pace::Stored(order),
    }
    let step = Step {
        roots: vec![delay],
        facts,
        is_endless: false,
    };
    let schedule = Scheduler::new(analysis, &step, around).schedule_of_at_most(MOST_CAUGHT_UP);
    match (schedule.iter()).any(|&(group, lead)| group == id && lead >= -1) {
        true => Pace::CatchUp(schedule),
        false => Pace::Stored(order),
    }
}
