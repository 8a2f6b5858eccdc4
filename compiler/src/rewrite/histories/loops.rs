//! Copies a loop out of a sub-history, if it sees that history only through frozen values.
//!
//! That holds for most `is current` clauses, and for a walk over a summary, such as
//! `gather(top(3, x))`. The copy is a nested loop on the outer clock, which freezes those values.

use super::history::History;
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId, Scope, ScopeId};
use crate::rewrite::editor::Editor;

/// A loop that can be copied.
pub struct Loop {
    /// The clause, or the key's own scope.
    scope: ScopeId,
    subject: NodeId,
    /// The nodes that belong to it.
    inside: Vec<NodeId>,
    /// Each node by which it sees the sub-history, and the stream whose present value that is.
    pub frozen: Vec<(NodeId, NodeId)>,
    /// Whether it reports bad rows.
    pub reports: bool,
}

impl Loop {
    /// The loop that computes the first value of `subject` in `scope`.
    pub fn find(history: &History, scope: ScopeId, subject: NodeId) -> Option<Loop> {
        let (net, dimensions) = (history.analysis.net, &history.analysis.dimensions);
        let depth = net.scopes[scope].depth;
        let (mut inside, mut frozen, mut reports) = (Vec::new(), Vec::new(), false);
        let (mut waiting, mut seen) = (vec![subject], Set::default());
        while let Some(node) = waiting.pop() {
            let (rank, kind) = (dimensions[node], net.kind(node));
            let is_inside = net.enclosing(rank.home, depth) == scope;
            match *kind {
                _ if !seen.insert(node) || !is_inside && !history.depends_on_key(node) => {}
                Kind::Current(owner, stream) if owner == scope => frozen.push((node, stream)),
                _ if !is_inside && rank.time => return None,
                _ if !is_inside || rank.home == scope && history.reads_rows(node) => {
                    frozen.push((node, node))
                }
                Kind::Filter { .. } | Kind::Keyed { .. } | Kind::Members(..) => return None,
                // A function is not copied, so it must need no frame of what is.
                Kind::Call { function, .. }
                    if !history.is_closed(function) || !history.is_apart_from(function, scope) =>
                {
                    return None;
                }
                _ if rank.space != 0 => return None,
                _ => {
                    reports |= matches!(kind, Kind::Report { .. } | Kind::ReportAll(_));
                    inside.push(node);
                    waiting.extend(kind.operands());
                }
            }
        }
        Some(Loop {
            scope,
            subject,
            inside,
            frozen,
            reports,
        })
    }

    /// The copy, given the value on the outer clock of each stream that it freezes.
    pub fn copy(&self, history: &History, editor: &mut Editor, values: Vec<NodeId>) -> NodeId {
        let net = history.analysis.net;
        let mut scopes = Map::default();
        let scope = self.copied_scope(editor, self.scope, &mut scopes);
        let mut copies: Map<NodeId, NodeId> = Map::default();
        for (&(node, _), value) in self.frozen.iter().zip(values) {
            copies.insert(
                node,
                editor.add_at(Kind::Current(scope, value), net.nodes[node].span),
            );
        }
        for &node in &self.inside {
            copies.insert(node, editor.net.add_placeholder(net.nodes[node].span));
        }
        let copy_of = |node| copies.get(&node).copied().unwrap_or(node);
        for &node in &self.inside {
            let mut kind = net.kind(node).clone().map_operands(copy_of);
            if let Kind::Nest(inner, _) | Kind::Current(inner, _) = &mut kind {
                *inner = self.copied_scope(editor, *inner, &mut scopes);
            }
            editor.define(copies[&node], kind);
        }
        let first = editor.add(Kind::First(copy_of(self.subject)));
        editor.add(Kind::Nest(scope, first))
    }

    fn copied_scope(
        &self,
        editor: &mut Editor,
        old: ScopeId,
        known: &mut Map<ScopeId, ScopeId>,
    ) -> ScopeId {
        if let Some(&copy) = known.get(&old) {
            return copy;
        }
        let scope = editor.net.scopes[old].clone();
        let parent = match scope.parent {
            Some(parent) if old != self.scope => Some(self.copied_scope(editor, parent, known)),
            parent => parent,
        };
        let copy = editor.net.scopes.push(Scope {
            parent,
            keyed: None,
            ..scope
        });
        known.insert(old, copy);
        copy
    }
}
