//! Follows a value to every node that may hold it, for the passes that change how it is kept.
//!
//! It sees the program as an ordinary run on one thread has it. What only takes another thread's
//! block, or only serves `--partial` and `--merge`, is left out.

use pellucid_runtime::ops::Op;

use crate::analysis::Analysis;
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, Update, Write, Writing};

fn ordinary_operands(net: &Net, node: NodeId) -> Vec<NodeId> {
    match *net.kind(node) {
        _ if let Some(ordinary) = net.unless_exchanging(node) => vec![ordinary],
        Kind::Aggregate(ref aggregate) => vec![aggregate.summary],
        ref kind => (net.unless_offered(node)).map_or_else(|| kind.operands(), |step| vec![step]),
    }
}

pub struct Flows<'a> {
    pub net: &'a Net,
    pub users: Arena<NodeId, Vec<NodeId>>,
}

/// Where a value may be, and what looks at it there.
#[derive(Default)]
pub struct Flow {
    pub holders: Set<NodeId>,
    /// Each node that does more than pass it on or ask whether it is a fault, with the holder.
    pub uses: Vec<[NodeId; 2]>,
}

impl<'a> Flows<'a> {
    pub fn of(net: &'a Net) -> Flows<'a> {
        let mut users = net.nodes.table(Vec::new());
        let results = net.scopes.values().flat_map(|scope| scope.results.clone());
        let mut nodes = net.reached(results.chain([net.output]), |node| {
            ordinary_operands(net, node)
        });
        nodes.sort();
        for user in nodes {
            for operand in ordinary_operands(net, user) {
                if users[operand].last() != Some(&user) {
                    users[operand].push(user);
                }
            }
        }
        Flows { net, users }
    }

    /// The flow of a node's values, if at most they are sorted by other keys, and nothing but the
    /// output sees them.
    pub fn to_output(&self, node: NodeId) -> Option<Flow> {
        let net = self.net;
        let keeps = |user, holder| match net.kind(user) {
            Kind::Apply(Op::SortBy, all) => all[0] != holder && all[2] != holder,
            Kind::Apply(Op::Item, pair) => pair[1] != holder,
            kind => matches!(kind, Kind::Apply(Op::Stow | Op::PushPacked, _)),
        };
        let is_measured = |&[user, _]: &[NodeId; 2]| net.applied::<1>(user, Op::Size).is_some();
        (self.from(&[node], keeps)).filter(|flow| flow.uses.iter().all(is_measured))
    }

    /// `keeps` says whether a user gives back what a holder has, though changed. There is no flow
    /// if the value is a function's result, or goes into a list other than as an item of a pack.
    pub fn from(&self, starts: &[NodeId], keeps: impl Fn(NodeId, NodeId) -> bool) -> Option<Flow> {
        let (net, mut flow, mut seen) = (self.net, Flow::default(), Set::default());
        // With each node, the position of the value in it, or 0 if it is the value.
        let mut waiting = Vec::from_iter(starts.iter().map(|&start| (start, 0)));
        while let Some((holder, position)) = waiting.pop() {
            let is_result = (net.scopes.values()).any(|scope| scope.results.contains(&holder));
            let is_endless = position as usize > net.nodes.len();
            (!is_result && !is_endless && (position == 0 || holder != net.output)).then_some(())?;
            if !seen.insert((holder, position)) {
                continue;
            }
            flow.holders.extend((position == 0).then_some(holder));
            for &user in &self.users[holder] {
                match *net.kind(user) {
                    Kind::Apply(Op::IsEod | Op::IsError, _) => {}
                    Kind::If(other, ..) | Kind::At { time: other, .. } if other != holder => {
                        waiting.push((user, position))
                    }
                    Kind::Fby(..) | Kind::First(_) | Kind::Next(_) => {
                        waiting.push((user, position))
                    }
                    Kind::Alias(_) | Kind::Aggregate(_) => waiting.push((user, position)),
                    Kind::Apply(Op::Pack, ref pair) if (pair[0] == holder) == (position == 0) => {
                        (pair[0] != pair[1]).then_some(())?;
                        waiting.push((user, position + 1))
                    }
                    Kind::Apply(Op::Unpack | Op::Component, ref pair) if position > 0 => {
                        waiting.extend((net.integer(pair[1])? == position).then_some((user, 0)))
                    }
                    Kind::Apply(Op::PushPacked, _) if keeps(user, holder) => {
                        waiting.push((user, 0))
                    }
                    _ if position > 0 => return None,
                    _ if keeps(user, holder) => waiting.push((user, 0)),
                    _ => flow.uses.push([user, holder]),
                }
            }
        }
        flow.uses.sort();
        Some(flow)
    }
}

/// Whether a node may be computed unasked at a row of the one input, given some that are computed
/// there in any case.
pub fn is_harmless_at_row(analysis: &Analysis, node: NodeId, computed: &Set<NodeId>) -> bool {
    let net = analysis.net;
    let parts = net.reached([node], |part| match net.sampled(part) {
        _ if computed.contains(&part) => Vec::new(),
        Some([stream, _]) => vec![stream],
        None => net.kind(part).pointwise_operands(),
    });
    parts.into_iter().all(|part| match net.kind(part) {
        _ if computed.contains(&part) || net.sampled(part).is_some() => true,
        Kind::Input(_) => net.inputs().len() == 1,
        _ => analysis.effects.work(part).is_some(),
    })
}

/// What a step is sure to compute at each row that has a key.
pub fn certain(net: &Net, update: &Update) -> Set<NodeId> {
    let is_certain = |write: &&Write| matches!(write.writing, Writing::Always | Writing::Exact);
    let values = update.writes.iter().filter(is_certain);
    let roots = values.map(|write| write.value).chain([update.key]);
    Set::from_iter(net.reached(roots, |node| match *net.kind(node) {
        Kind::If(first, ..) | Kind::Connect(_, first, _) => vec![first],
        Kind::Apply(_, ref operands) => operands.clone(),
        _ => Vec::new(),
    }))
}
