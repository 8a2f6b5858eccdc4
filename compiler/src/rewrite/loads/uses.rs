//! Follows a list of records, or a record, to all that looks at it.

use pellucid_runtime::ops::Op;

use crate::analysis::arguments;
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, Rule};

pub type Path = Vec<Vec<u8>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Holds {
    List,
    Record,
}

/// A node whose value is at a path of a record.
pub struct Read {
    pub node: NodeId,
    pub record: NodeId,
    pub path: Path,
}

#[derive(Default)]
pub struct Uses {
    pub reads: Vec<Read>,
    /// Whether anything else could tell a handle from a table.
    pub is_whole: bool,
    /// Whether anything could tell a handle from a record that is no table.
    pub is_compared: bool,
    /// Reads of what has been made from the records, which may or may not be records still.
    pub later_reads: Vec<Read>,
}

/// What a node does with one of its operands.
enum Step {
    Passes(Holds),
    /// It asks only what a handle answers as a table would.
    Tests,
    /// The same, but a record that is no table would answer otherwise.
    Compares,
    Looks,
}

pub struct Follower<'a> {
    net: &'a Net,
    /// The nodes that the output needs, in order.
    pub live: Vec<NodeId>,
    /// A parameter counts as a user of its arguments, and a call as one of its function's result.
    users: Arena<NodeId, Vec<NodeId>>,
}

impl<'a> Follower<'a> {
    pub fn of(net: &'a Net) -> Follower<'a> {
        let given = arguments(net);
        let parts = |node| match *net.kind(node) {
            Kind::Parameter(..) => given[&node].clone(),
            Kind::Call {
                function,
                component,
                ..
            } => vec![net.scopes[function].results[component]],
            ref kind => kind.operands(),
        };
        let mut live = net.reached([net.output], |node| net.dependencies(node));
        live.sort();
        let mut users = net.nodes.table(Vec::new());
        for &user in &live {
            parts(user)
                .into_iter()
                .for_each(|part| users[part].push(user));
        }
        Follower { net, live, users }
    }

    /// The key that a node takes from its first operand.
    fn key(&self, node: NodeId) -> Option<&'a [u8]> {
        let [_, key] =
            (self.net.applied(node, Op::Member)).or(self.net.applied(node, Op::Index))?;
        self.net.constant(key)?.as_string()
    }

    fn step(&self, user: NodeId, operand: NodeId, holds: Holds) -> Step {
        let same = Step::Passes(holds);
        let (op, operands) = match *self.net.kind(user) {
            Kind::Alias(_) | Kind::First(_) | Kind::Next(_) | Kind::Fby(..) => return same,
            Kind::Nest(..) | Kind::Current(..) | Kind::Report { .. } => return same,
            Kind::Parameter(..) | Kind::Call { .. } => return same,
            Kind::If(other, ..) | Kind::At { time: other, .. } | Kind::Keyed { key: other, .. }
                if other != operand =>
            {
                return same;
            }
            Kind::Admitted {
                rule: Rule::Items, ..
            } => return Step::Tests,
            Kind::Apply(op, ref operands) => (op, operands),
            _ => return Step::Looks,
        };
        // Only a list that has items can equal a record that is one, or a list of records.
        let is_plain =
            |&one: &NodeId| (self.net.constant(one)).is_some_and(|it| it.as_cons().is_none());
        let compares = match holds {
            Holds::List => Step::Tests,
            Holds::Record => Step::Compares,
        };
        match (op, holds) {
            (Op::IsEod | Op::IsError | Op::Admits, _) => Step::Tests,
            (Op::Lacks, _) => compares,
            (Op::Equal | Op::Unequal | Op::LooseEqual | Op::LooseUnequal, _)
                if operands.iter().any(is_plain) =>
            {
                compares
            }
            _ if operands[1..].contains(&operand) => Step::Looks,
            (Op::Length | Op::IsNull | Op::IsList, Holds::List) => Step::Tests,
            (Op::Items | Op::Remaining | Op::Tail | Op::Reverse | Op::Slice, Holds::List) => same,
            (Op::Head | Op::Nth | Op::Index, Holds::List) => Step::Passes(Holds::Record),
            _ => Step::Looks,
        }
    }

    /// Notes the paths that begin with `node`, which takes a key of `record`.
    fn read(&self, node: NodeId, record: NodeId, reads: &mut Vec<Read>) {
        let mut waiting = vec![(node, Path::new())];
        while let Some((node, mut path)) = waiting.pop() {
            path.extend(self.key(node).map(Vec::from));
            let (longer, others): (Vec<NodeId>, _) =
                (self.users[node].iter()).partition(|&&user| self.key(user).is_some());
            waiting.extend(longer.into_iter().map(|user| (user, path.clone())));
            if !others.is_empty() || node == self.net.output {
                reads.push(Read { node, record, path });
            }
        }
    }

    pub fn follow(&self, source: NodeId, holds: Holds) -> Uses {
        let (mut uses, mut seen, mut waiting) =
            (Uses::default(), Set::default(), vec![(source, holds)]);
        let mut lookers = Vec::new();
        while let Some((node, holds)) = waiting.pop() {
            if !seen.insert((node, holds)) {
                continue;
            }
            uses.is_whole |= node == self.net.output;
            for &user in &self.users[node] {
                match self.step(user, node, holds) {
                    _ if holds == Holds::Record && self.key(user).is_some() => {
                        self.read(user, node, &mut uses.reads)
                    }
                    Step::Passes(holds) => waiting.push((user, holds)),
                    Step::Tests => {}
                    Step::Compares => uses.is_compared = true,
                    Step::Looks => lookers.push(user),
                }
            }
        }
        uses.is_whole |= !lookers.is_empty();
        for made in self.net.reached(lookers, |node| self.users[node].clone()) {
            let readers = self.users[made]
                .iter()
                .filter(|&&user| self.key(user).is_some());
            for &reader in readers.filter(|_| self.key(made).is_none()) {
                self.read(reader, made, &mut uses.later_reads);
            }
        }
        uses
    }
}
