//! Finds a machine whose keys can be stepped apart: each step reads one row and the record of that
//! row's key, and so does whatever else reads the records before their end.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use crate::analysis::{Analysis, Dimensions, Reach, Reaches, Type};
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, ROOT, Update};
use crate::rewrite::prelude::cost_of;
use crate::rewrite::sharing::is_portable;

/// More than these are slower to hand over than to compute.
const MOST_RESULTS: usize = 32;
/// Each takes an analysis of the whole net.
const MOST_TRIED: usize = 4;

pub struct Machine {
    /// The delay, and its next value.
    pub records: NodeId,
    pub step: NodeId,
    pub key: NodeId,
    /// What the rest of the program takes from the machine at each row.
    pub results: Vec<NodeId>,
    /// The tests of the searches that give the records themselves.
    pub ends: Vec<NodeId>,
}

pub struct Survey<'a> {
    analysis: Analysis<'a>,
    /// Among the nodes that the output needs.
    users: Arena<NodeId, Vec<NodeId>>,
    needed: Vec<NodeId>,
}

/// A delay of records, and the one update that its step may make.
struct Candidate<'a> {
    records: NodeId,
    step: NodeId,
    update: &'a Update,
    /// The step's choices and its update.
    stages: Vec<NodeId>,
    /// The nodes that depend on the records at their own time.
    readers: Set<NodeId>,
    cost: u32,
}

fn shifts_time(kind: &Kind) -> bool {
    use Kind::{At, Fby, First, Next, Search};
    matches!(kind, At { .. } | Fby(..) | First(_) | Next(_) | Search(_)) || kind.scans_rows()
}

impl<'a> Survey<'a> {
    pub fn of(net: &'a Net, mode: Option<InputMode>) -> Survey<'a> {
        let needed = net.reached([net.output], |node| net.dependencies(node));
        let mut users = net.nodes.table(Vec::new());
        for &user in &needed {
            (net.dependencies(user).into_iter()).for_each(|part| users[part].push(user));
        }
        Survey {
            analysis: Analysis::of(net, mode),
            users,
            needed,
        }
    }

    /// What a node computes at its own time.
    fn parts(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let net = self.analysis.net;
        net.reached(roots, |node| match self.is_delayed(node) {
            true => Vec::new(),
            false => net.dependencies(node),
        })
    }

    /// Whether a node takes its operands at other rows of the input than its own.
    fn is_delayed(&self, node: NodeId) -> bool {
        self.analysis.dimensions[node].home == ROOT && shifts_time(self.analysis.net.kind(node))
    }

    fn candidate(&self, records: NodeId) -> Option<Candidate<'a>> {
        let (net, rank) = (self.analysis.net, self.analysis.dimensions[records]);
        let &Kind::Fby(empty, step) = net.kind(records) else {
            return None;
        };
        net.applied::<1>(empty, Op::Groups)?;
        let is_native = self.analysis.placement.reasons[records].is_none();
        ((rank.home, rank.space) == (ROOT, 0) && is_native).then_some(())?;
        let mut stages = net.reached([step], |node| net.kind(node).branches());
        stages.retain(|&node| node != records);
        let mut changes = (stages.iter().map(|&node| net.kind(node)))
            .filter(|kind| !matches!(kind, Kind::If(..)));
        let (Some(Kind::Update(update)), None) = (changes.next(), changes.next()) else {
            return None;
        };
        let readers = Set::from_iter(net.reached([records], |node| {
            (self.users[node].iter().copied()).filter(|&user| !self.is_delayed(user))
        }));
        let is_own = net.applied(update.place, Op::Lookup) == Some([records, update.key]);
        (is_own && update.records == records && !readers.contains(&update.key)).then_some(())?;
        Some(Candidate {
            cost: self.cost(step, &readers),
            records,
            step,
            update,
            stages,
            readers,
        })
    }

    /// That of what a step usually computes from its record.
    fn cost(&self, step: NodeId, readers: &Set<NodeId>) -> u32 {
        let net = self.analysis.net;
        let usual = net.reached([step], |node| match *net.kind(node) {
            _ if self.is_delayed(node) || !readers.contains(&node) => Vec::new(),
            Kind::If(test, _, no) if net.applied::<1>(test, Op::Seldom).is_some() => vec![no],
            ref kind => kind.operands(),
        });
        let own = |node: NodeId| match net.kind(node) {
            Kind::Apply(Op::Lookup | Op::Load | Op::LoadCount | Op::IsKnown, _) => 0,
            Kind::Apply(Op::Add, pair) if net.applied::<2>(pair[0], Op::Lookup).is_some() => 0,
            kind @ Kind::Apply(..) => cost_of(kind).max(1),
            kind => cost_of(kind),
        };
        let read = usual.into_iter().filter(|node| readers.contains(node));
        read.map(own).sum()
    }

    /// Whether records are looked into only at the key's place, and that place leads into no others.
    fn reads_own_record(&self, candidate: &Candidate) -> bool {
        let (net, place) = (self.analysis.net, candidate.update.place);
        let is_within = |mut at: NodeId| {
            while let Some([record, _]) = net.applied(at, Op::Add).filter(|sum| sum[0] < at) {
                at = record;
            }
            at == place
        };
        self.needed.iter().all(|&node| match net.kind(node) {
            Kind::Apply(Op::Load | Op::LoadCount | Op::IsKnown, pair) => {
                (pair[0] == candidate.records) == is_within(pair[1])
            }
            Kind::Apply(Op::Lookup, pair) => pair[0] != candidate.records || node == place,
            _ => true,
        })
    }

    /// The nodes that may hold the records at their own time, and the tests of the searches that take
    /// those from there. There are none if the records go anywhere else.
    fn holders(&self, candidate: &Candidate) -> Option<(Set<NodeId>, Vec<NodeId>)> {
        let (net, records) = (self.analysis.net, candidate.records);
        let (mut holders, mut ends) = (Set::default(), Vec::new());
        let mut waiting = Vec::from_iter(candidate.stages.iter().copied().chain([records]));
        while let Some(holder) = waiting.pop() {
            if !holders.insert(holder) {
                continue;
            }
            let is_inner = holder != candidate.step && candidate.stages.contains(&holder);
            for &user in &self.users[holder] {
                match *net.kind(user) {
                    _ if candidate.stages.contains(&user) => {}
                    _ if is_inner => return None,
                    _ if user == records && holder == candidate.step => {}
                    Kind::Apply(Op::IsEod | Op::IsError, _) => {}
                    Kind::Apply(Op::Lookup | Op::Load | Op::LoadCount | Op::IsKnown, _)
                        if holder == records => {}
                    Kind::If(test, ..) if test != holder => waiting.push(user),
                    Kind::Apply(Op::Pack, _) => waiting.push(user),
                    Kind::At { time, .. } if let Kind::Search(test) = *net.kind(time) => {
                        ends.push(test)
                    }
                    _ => return None,
                }
            }
        }
        (!holders.contains(&net.output)).then_some((holders, ends))
    }

    /// Whether a node is sure to demand the records.
    fn demands(&self, mut node: NodeId, candidate: &Candidate) -> bool {
        let (net, types) = (self.analysis.net, &self.analysis.types);
        for _ in 0..net.nodes.len() {
            let certain = match *net.kind(node) {
                _ if node == candidate.records => return true,
                Kind::If(first, ..) | Kind::Connect(_, first, _) => vec![first],
                Kind::Apply(_, ref operands) => operands.clone(),
                _ => return false,
            };
            let stops =
                |part: &NodeId| candidate.readers.contains(part) || types[*part].may_be(Type::EOD);
            match certain.into_iter().find(stops) {
                Some(part) if candidate.readers.contains(&part) => node = part,
                _ => return false,
            }
        }
        false
    }

    /// The nodes that may be demanded at a time when the records have not been.
    fn unguarded(&self, candidate: &Candidate) -> Set<NodeId> {
        let net = self.analysis.net;
        let delayed = (self.needed.iter().copied()).filter(|&node| shifts_time(net.kind(node)));
        Set::from_iter(
            net.reached(delayed.chain([net.output]), |node| match *net.kind(node) {
                Kind::If(test, ..) if self.demands(test, candidate) => vec![test],
                _ if node == candidate.records => Vec::new(),
                _ => net.dependencies(node),
            }),
        )
    }

    fn machine(&self, candidate: &Candidate) -> Option<Machine> {
        let (net, &Candidate { records, step, .. }) = (self.analysis.net, candidate);
        let (holders, ends) = self.holders(candidate)?;
        // With the records taken for a part of the row, all that a lane computes must be rowwise.
        let mut as_row = net.clone();
        as_row.nodes[records].kind = Kind::Alias(net.inputs()[0].1);
        let reaches = Reaches::in_any_order(&as_row, &Dimensions::of(&as_row));
        let is_rowwise = |node: NodeId| {
            let parts = self.parts([node]).into_iter();
            reaches[node] == Reach::ROW && parts.map(|part| net.kind(part)).all(is_portable)
        };
        let mut needed = ends.iter().copied().chain([step, candidate.update.key]);
        (self.reads_own_record(candidate) && needed.all(is_rowwise)).then_some(())?;
        let (stepped, unguarded) = (
            Set::from_iter(self.parts([step])),
            self.unguarded(candidate),
        );
        // A list or a table is quicker to make than to hand over, unless the step has made it.
        let is_result = |node: NodeId| {
            let is_atom = !self.analysis.types[node].may_be(Type::LIST | Type::TABLE);
            let is_read = net.kind(node).operands().contains(&records);
            candidate.readers.contains(&node)
                && !holders.contains(&node)
                && self.analysis.dimensions[node].home == ROOT
                && (is_atom || is_read || stepped.contains(&node))
                && (!unguarded.contains(&node) || self.demands(node, candidate))
                && is_rowwise(node)
        };
        let (mut results, mut is_whole) = (Vec::new(), true);
        net.reached([net.output], |node| {
            let parts = net.dependencies(node);
            if node == step || node == records {
                return Vec::new();
            } else if is_result(node) {
                results.push(node);
                return Vec::new();
            }
            // The main thread must never look into the records of a block that is split.
            let looks = parts.contains(&records)
                || stepped.contains(&node) && candidate.readers.contains(&node);
            is_whole &= !looks || holders.contains(&node) || self.is_delayed(node);
            parts
        });
        results.sort();
        (is_whole && results.len() <= MOST_RESULTS).then_some(Machine {
            records,
            step,
            key: candidate.update.key,
            results,
            ends,
        })
    }

    /// The machine with the costliest step, of those that cost so much or more.
    pub fn costliest(&self, least: u32) -> Option<Machine> {
        let mut all = Vec::from_iter(self.needed.iter().filter_map(|&node| self.candidate(node)));
        all.retain(|candidate| candidate.cost >= least);
        all.sort_by_key(|candidate| (!candidate.cost, candidate.records));
        (all.iter().take(MOST_TRIED)).find_map(|candidate| self.machine(candidate))
    }
}
