//! Parts of a step that the compiler cannot tabulate, but the running program can.
//!
//! `find(arg 1, c) > 0` and `isvowel(c)` are functions of one byte, though the first needs an
//! argument and the second is a recursion. Each becomes a routine, which the kernel calls once for
//! each byte.

use pellucid_runtime::value::Value;

use crate::analysis::{Analysis, Reads, Type, Work};
use crate::arena::Map;
use crate::net::{Kind, NodeId};
use crate::plan::Storage;

/// A routine that a kernel needs: `node`, where `source` has the value at a given position.
pub struct Request {
    pub node: NodeId,
    pub source: Option<NodeId>,
    pub offset: i64,
    pub domain: Vec<Value>,
    pub is_harmless: bool,
}

/// The pointwise operators, calls and nested loops that compute a node.
#[derive(Clone)]
pub struct Expression {
    /// The one stream that they start from, if they vary at all.
    pub source: Option<NodeId>,
    /// Whether the compiler can run all of them.
    pub is_known: bool,
    /// Those that may be computed only if they are sure to be demanded.
    pub unproved: Vec<NodeId>,
}

/// Whether the compiler may apply this operator to every byte.
pub fn can_tabulate(analysis: &Analysis, node: NodeId) -> bool {
    let can_run = match *analysis.net.kind(node) {
        Kind::Apply(op, _) => op.is_foldable(),
        ref kind => matches!(kind, Kind::If(..) | Kind::Connect(..)),
    };
    can_run
        && analysis
            .effects
            .work(node)
            .is_some_and(|work| work <= Work::Heavy)
}

#[derive(Default)]
pub struct Expressions(Map<NodeId, Option<Expression>>);

impl Expressions {
    /// Nothing, if the node depends on more than one stream.
    pub fn of(
        &mut self,
        analysis: &Analysis,
        storage: &Storage,
        node: NodeId,
    ) -> Option<Expression> {
        if let Some(known) = self.0.get(&node) {
            return known.clone();
        }
        self.0.insert(node, None);
        let expression = self.find(analysis, storage, node);
        self.0.insert(node, expression.clone());
        expression
    }

    fn find(&mut self, analysis: &Analysis, storage: &Storage, node: NodeId) -> Option<Expression> {
        let (kind, varies) = (analysis.net.kind(node), analysis.varies(node));
        let mut whole = Expression {
            source: None,
            is_known: matches!(kind, Kind::Constant(_)) || can_tabulate(analysis, node),
            unproved: Vec::from_iter(analysis.effects.work(node).is_none().then_some(node)),
        };
        let parts = match *kind {
            _ if storage.is_stored(node) => return None,
            // Reading would move the buffer that the kernel is working through.
            _ if !varies && analysis.demand.reads[node] != Reads::Nothing => return None,
            _ if analysis.offsets.edges[node]
                .iter()
                .any(|edge| edge.1.is_none()) =>
            {
                return None;
            }
            Kind::Input(_) | Kind::Fby(..) | Kind::Next(_) | Kind::Index => {
                return Some(Expression {
                    source: Some(node),
                    is_known: true,
                    unproved: Vec::new(),
                });
            }
            Kind::Nest(scope, _) => analysis.dimensions.frozen[scope].clone(),
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Call { .. } => {
                kind.operands()
            }
            _ if varies => return None,
            _ => Vec::new(),
        };
        for part in parts {
            let part = self.of(analysis, storage, part)?;
            let sources = whole.source.zip(part.source);
            sources
                .is_none_or(|(one, other)| one == other)
                .then_some(())?;
            whole.source = whole.source.or(part.source);
            whole.is_known &= part.is_known;
            whole.unproved.extend(part.unproved);
        }
        whole.unproved.sort();
        whole.unproved.dedup();
        Some(whole)
    }
}

/// The results that a lane can stand for. The kernel stops at any other.
pub fn results(of: Type) -> Option<Vec<Value>> {
    let every = |value: fn(u8) -> Value| Some((0..=u8::MAX).map(value).collect());
    match of & Type::SOUND {
        of if of.is_within(Type::BOOLEAN) => Some([false, true].map(Value::boolean).into()),
        of if of.is_within(Type::STRING) => every(Value::char),
        of if of.may_be(Type::INTEGER) => every(|n| Value::int(n.into())),
        _ => None,
    }
}
