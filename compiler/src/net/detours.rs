//! Sees through the choices that the passes for threads, spilling and merging put around a node.

use pellucid_runtime::ops::Op;

use super::{Kind, Net, NodeId};

impl Net {
    /// For a node whose value another thread may have prepared, what computes it otherwise.
    pub fn prepared(&self, node: NodeId) -> Option<NodeId> {
        let Kind::If(_, computed, left) = *self.kind(node) else {
            return None;
        };
        matches!(self.kind(left), Kind::Apply(Op::Prepared, _)).then_some(computed)
    }

    /// For a node whose work other threads may have done for a whole block, what computes it otherwise.
    pub fn unless_offered(&self, node: NodeId) -> Option<NodeId> {
        let Kind::If(is_offered, instead, step) = *self.kind(node) else {
            return None;
        };
        if matches!(
            self.kind(instead),
            Kind::Apply(Op::Rejoin | Op::SplitResult, _)
        ) {
            return Some(step);
        }
        let [test] = self.applied(is_offered, Op::Seldom)?;
        self.applied::<2>(test, Op::IsPrepared).and(Some(step))
    }

    /// For a node that differs under `--partial` and `--merge`, what it is otherwise.
    pub fn unless_exchanging(&self, node: NodeId) -> Option<NodeId> {
        let Kind::If(test, _, ordinary) = *self.kind(node) else {
            return None;
        };
        self.applied::<0>(test, Op::IsExchanging)
            .and(Some(ordinary))
    }

    /// What a node is for as long as memory is not tight.
    pub fn unless_tight(&self, node: NodeId) -> NodeId {
        let Kind::If(test, _, usual) = *self.kind(node) else {
            return node;
        };
        let first = match *self.kind(test) {
            Kind::If(first, ..) => first,
            _ => test,
        };
        let asks =
            (self.applied(first, Op::Seldom)).and_then(|[one]| self.applied::<1>(one, Op::IsTight));
        asks.map_or(node, |_| usual)
    }

    /// What a node is in a run on one thread with room to spare.
    pub fn ordinary(&self, node: NodeId) -> NodeId {
        let simpler = |&node: &NodeId| match self.kind(node) {
            Kind::Aggregate(aggregate) => Some(aggregate.summary),
            _ => (self.prepared(node).or(self.unless_offered(node)))
                .or(Some(self.unless_tight(node)).filter(|&usual| usual != node)),
        };
        let forms = std::iter::successors(Some(node), simpler);
        forms.take(self.nodes.len()).last().unwrap_or(node)
    }

    /// The net with each use of a node made one of what `usual` gives for it. Nodes keep their numbers.
    pub fn seen_through(&self, usual: impl Fn(NodeId) -> NodeId) -> Net {
        let mut seen = self.clone();
        for node in seen.nodes.values_mut() {
            node.kind = node.kind.clone().map_operands(&usual);
        }
        seen.output = usual(seen.output);
        seen
    }
}
