//! Brings each step of a path to the column that the path starts from, so that `u.name` names the
//! same column wherever `u` is a name for `user`.
//!
//! ```text
//! Member(At(user, sample), 'name')    becomes    At(Member(user, 'name'), sample)
//! f(user) where f(u) = u.name         becomes    f(user, user.name) where f(u, n) = n
//! ```
//!
//! It takes the net as it was built.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, ScopeId};

/// The last of a chain of steps. One that is longer than the net is a cycle, and is cut off.
fn end_of_chain(net: &Net, node: NodeId, step: impl Fn(NodeId) -> Option<NodeId>) -> NodeId {
    let chain = std::iter::successors(Some(node), |&node| step(node));
    chain.take(net.nodes.len()).last().unwrap_or(node)
}

fn aliased(net: &Net, node: NodeId) -> Option<NodeId> {
    match *net.kind(node) {
        Kind::Alias(other) => Some(other),
        _ => None,
    }
}

pub fn unaliased(net: &Net, node: NodeId) -> NodeId {
    end_of_chain(net, node, |node| aliased(net, node))
}

/// The constant that a node is, through names and samples.
pub fn constant(net: &Net, node: NodeId) -> Option<&Value> {
    let same = |node| aliased(net, node).or_else(|| Some(net.sampled(node)?[0]));
    net.constant(end_of_chain(net, node, same))
}

struct Joiner<'a> {
    net: &'a mut Net,
    calls: Map<ScopeId, Vec<NodeId>>,
    joined: Set<NodeId>,
    /// The parameter that was added for a key of another.
    added: Map<(NodeId, Vec<u8>), NodeId>,
}

impl Joiner<'_> {
    fn given(&self, function: ScopeId, index: usize) -> impl Iterator<Item = NodeId> {
        let calls = self.calls.get(&function).into_iter().flatten();
        calls.map(move |&call| self.net.kind(call).operands()[index])
    }

    /// Whether the node is always a column or a path from one, and no recursion lengthens that.
    fn is_path(&self, node: NodeId) -> bool {
        let (mut lengths, mut waiting) = (Map::default(), vec![(node, 0)]);
        while let Some((node, length)) = waiting.pop() {
            match (self.net.kind(node), lengths.insert(node, length)) {
                (Kind::Apply(Op::ColumnAt, _), _) => {}
                (_, Some(earlier)) if earlier == length => {}
                (_, Some(_)) => return false,
                (Kind::Apply(Op::Member, pair), _) => waiting.push((pair[0], length + 1)),
                (&Kind::Alias(same), _) => waiting.push((same, length)),
                (&Kind::Parameter(function, index), _) => {
                    waiting.extend(self.given(function, index).map(|one| (one, length)))
                }
                _ if let Some([stream, _]) = self.net.sampled(node) => {
                    waiting.push((stream, length))
                }
                _ => return false,
            }
        }
        true
    }

    /// Takes the step that `like` takes, from another table.
    fn step(&mut self, table: NodeId, key: NodeId, like: NodeId) -> NodeId {
        let member = Kind::Apply(Op::Member, vec![table, key]);
        let node = self.net.add(member, self.net.nodes[like].span);
        self.join(node);
        node
    }

    fn join(&mut self, node: NodeId) -> Option<()> {
        let [table, key] = self.net.applied(node, Op::Member)?;
        (self.joined.insert(node) && self.is_path(table)).then_some(())?;
        self.join(unaliased(self.net, table));
        let table = unaliased(self.net, table);
        self.net.nodes[node].kind = match *self.net.kind(table) {
            Kind::At { stream, time } => Kind::At {
                stream: self.step(stream, key, node),
                time,
            },
            Kind::Parameter(function, index) => {
                let name = (table, constant(self.net, key)?.as_string()?.to_vec());
                if !self.added.contains_key(&name) {
                    self.add_parameter(name.clone(), (function, index), key, node);
                }
                Kind::Alias(self.added[&name])
            }
            _ => return None,
        };
        Some(())
    }

    fn add_parameter(
        &mut self,
        name: (NodeId, Vec<u8>),
        (function, table): (ScopeId, usize),
        key: NodeId,
        like: NodeId,
    ) {
        let (index, span) = (
            self.net.scopes[function].parameters,
            self.net.nodes[like].span,
        );
        self.net.scopes[function].parameters += 1;
        let parameter = self.net.add(Kind::Parameter(function, index), span);
        self.added.insert(name, parameter);
        // Every call gets its argument before any is joined, since that may add more.
        let mut steps = Vec::new();
        for &call in &self.calls[&function] {
            let table = self.net.kind(call).operands()[table];
            let step = self
                .net
                .add(Kind::Apply(Op::Member, vec![table, key]), span);
            if let Kind::Call { arguments, .. } = &mut self.net.nodes[call].kind {
                arguments.push(step);
            }
            steps.push(step);
        }
        steps.into_iter().for_each(|step| _ = self.join(step));
    }
}

pub fn join_paths(net: &mut Net) {
    let mut calls: Map<ScopeId, Vec<NodeId>> = Map::default();
    for (id, node) in net.nodes.iter() {
        if let Kind::Call { function, .. } = node.kind {
            calls.entry(function).or_default().push(id);
        }
    }
    let nodes = net.nodes.ids();
    let mut joiner = Joiner {
        net,
        calls,
        joined: Set::default(),
        added: Map::default(),
    };
    nodes.for_each(|node| _ = joiner.join(node));
}
