//! Looks up a key of several parts without building its list or its table.
//!
//! ```text
//! e by [% a, b %]        e by JoinKey(a, b, 0)
//! ```
//!
//! That string is equal for two rows just when their lists are, and is `eod` or `error` just when
//! the list is. Nothing sees a key but through its own expression. `JoinKey` takes three parts, and
//! `ExtendKey` two more, so the `0` is padding.

use pellucid_runtime::ops::Op;

use crate::net::{Kind, Net, NodeId};
use crate::rewrite::editor::Editor;
use crate::rewrite::simplify;

/// The items of a key that is written out. Constant items at its end are the same in every key.
fn parts(net: &Net, key: NodeId) -> Option<Vec<NodeId>> {
    let list = match net.applied(key, Op::TableOf) {
        Some([names, values]) => net.constant(names).and(Some(values))?,
        None => key,
    };
    let (parts, rest) = net.written_out(list);
    (net.constant(rest)?.is_list() && !parts.is_empty()).then_some(parts)
}

fn joined(editor: &mut Editor, key: NodeId) -> Option<NodeId> {
    let (parts, zero) = (parts(&editor.net, key)?, editor.integer(0));
    editor.span = editor.net.nodes[key].span;
    let join = |before, (number, more): (usize, &[NodeId])| {
        let op = if number == 0 {
            Op::JoinKey
        } else {
            Op::ExtendKey
        };
        editor.apply(op, [before, more[0], more.get(1).copied().unwrap_or(zero)])
    };
    Some(parts[1..].chunks(2).enumerate().fold(parts[0], join))
}

pub fn join_parts(net: Net) -> Net {
    if !super::has_histories(&net) {
        return net;
    }
    let mut editor = Editor::new(net);
    for node in editor.net.nodes.ids() {
        let (Kind::Keyed { key, .. } | Kind::Members(_, key)) = *editor.net.kind(node) else {
            continue;
        };
        let joined = match *editor.net.kind(key) {
            Kind::Report { value, site } => joined(&mut editor, value).map(|value| {
                editor.add_at(Kind::Report { value, site }, editor.net.nodes[key].span)
            }),
            _ => joined(&mut editor, key),
        };
        if let Kind::Keyed { key, .. } | Kind::Members(_, key) = &mut editor.net.nodes[node].kind {
            *key = joined.unwrap_or(*key);
        }
    }
    simplify(&editor.net, false)
}
