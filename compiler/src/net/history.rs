//! Sub-histories, as the builder sees them.
//!
//! Inside `per`, `by`, `when` and their kin, a variable from outside stands for its *sample*: its values at
//! the chosen times only. That holds through calls too, so the history belongs to an instance of
//! an expression and not to its place in the source.
//!
//! ```text
//! (x fby y) when p        At(x, Admitted(p)) fby At(y, Admitted(p))
//! ```
//!
//! A function that stays a function has one body for all its callers. Called on a sub-history, it
//! is given the samples of its free variables as extra arguments (lambda lifting).

use super::{Kind, Net, NodeId, ScopeId};
use crate::arena::{Arena, Map, Set, id};
use crate::syntax::tree::{self, BindingId, Definition, ExprId, Tree};
use crate::syntax::{Meaning, Names};

id!(HistoryId, "h");

/// The history of the whole program.
pub const WHOLE: HistoryId = HistoryId(0);

/// A stream that an expression refers to by name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Named {
    Variable(BindingId),
    Input(String),
}

/// How a sub-history sees a stream of the history around it.
#[derive(Clone, Copy)]
pub enum Sampling {
    /// At the times that this node gives.
    At(NodeId),
    /// At the one time that this scope has frozen, as `over` does.
    Frozen(ScopeId),
}

enum Origin {
    Whole,
    Sampled(HistoryId, Sampling),
    /// Whichever history a function is called on. These parameters stand for its free variables.
    Lifted(Map<Named, NodeId>),
}

pub struct Histories {
    /// Each history, and how many sub-histories it lies within.
    all: Arena<HistoryId, (Origin, u32)>,
}

impl Histories {
    pub fn new() -> Histories {
        Histories {
            all: [(Origin::Whole, 0)].into_iter().collect(),
        }
    }

    pub fn depth(&self, history: HistoryId) -> u32 {
        self.all[history].1
    }

    /// Whether it is that of an `over`, or lies within one.
    pub fn is_within_loop(&self, history: HistoryId) -> bool {
        match self.all[history].0 {
            Origin::Sampled(_, Sampling::Frozen(_)) => true,
            Origin::Sampled(outer, _) => self.is_within_loop(outer),
            Origin::Whole | Origin::Lifted(_) => false,
        }
    }

    pub fn sampled(&mut self, outer: HistoryId, sampling: Sampling) -> HistoryId {
        let depth = self.depth(outer) + 1;
        self.all.push((Origin::Sampled(outer, sampling), depth))
    }

    pub fn lifted(&mut self, outer: HistoryId, parameters: Map<Named, NodeId>) -> HistoryId {
        let depth = self.depth(outer);
        self.all.push((Origin::Lifted(parameters), depth))
    }

    /// How a stream that is `node` on the history `home` looks from `inner`, which lies within it.
    pub fn view(
        &self,
        net: &mut Net,
        (name, mut node): (&Named, NodeId),
        home: HistoryId,
        mut inner: HistoryId,
    ) -> NodeId {
        let mut samplings = Vec::new();
        while inner != home {
            match &self.all[inner].0 {
                &Origin::Sampled(outer, sampling) => {
                    samplings.push(sampling);
                    inner = outer;
                }
                Origin::Lifted(parameters) => {
                    node = parameters[name];
                    break;
                }
                Origin::Whole => unreachable!("a variable is used only within its own history"),
            }
        }
        let sample = |stream, sampling| match sampling {
            Sampling::At(time) => net.add(Kind::At { stream, time }, net.nodes[time].span),
            Sampling::Frozen(scope) => {
                net.add(Kind::Current(scope, stream), net.scopes[scope].span)
            }
        };
        samplings.into_iter().rfold(node, sample)
    }
}

/// Every stream that is named in `body` or in a function that it may call, with a place where it is.
pub fn named_in(tree: &Tree, names: &Names, body: ExprId) -> Vec<(Named, ExprId)> {
    let (mut found, mut seen, mut called) = (Vec::new(), Set::default(), Set::default());
    let mut waiting = vec![body];
    while let Some(expr) = waiting.pop() {
        let kind = &tree.exprs[expr].kind;
        waiting.extend(tree.children(kind));
        let name = match (kind, names.meanings[expr]) {
            (tree::Kind::Call(..), Meaning::Bound(function)) if called.insert(function) => {
                waiting.extend(names.definition(tree, function).and_then(Definition::expr));
                continue;
            }
            (tree::Kind::Name(_), Meaning::Bound(binding)) => Named::Variable(binding),
            (tree::Kind::Name(name), Meaning::Input) => Named::Input(name.clone()),
            _ => continue,
        };
        if seen.insert(name.clone()) {
            found.push((name, expr));
        }
    }
    found
}
