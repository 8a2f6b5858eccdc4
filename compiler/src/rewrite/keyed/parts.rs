//! Looks up a key of several parts without building its list.
//!
//! Each part is numbered by groups of its own, and two numbers make one integer. That is equal for
//! two rows just when their lists are, and is `eod` or `error` just when the list is.
//!
//! ```text
//! [% a, b %]        place(a) * 2^36 + place(b)
//! ```

use pellucid_runtime::ops::Op;

use super::editor::Editor;
use super::records::{Grouping, Tables};
use crate::net::{Kind, Net, NodeId};

/// No place is this great, since the fields before it would fill a terabyte.
const PLACES: i64 = 1 << 36;
/// A longer list is built, which costs less than so many lookups.
const MOST_PARTS: usize = 6;
/// Keeps the groups that number a part apart from those of any machine.
const NUMBERING: u8 = u8::MAX;

/// The items of a key that is written as a list.
pub fn of_key(net: &Net, mut key: NodeId) -> Option<Vec<NodeId>> {
    let mut parts = Vec::new();
    while let Kind::Apply(Op::Cons, pair) = net.kind(key)
        && parts.len() < MOST_PARTS
    {
        parts.push(pair[0]);
        key = pair[1];
    }
    // Constant items at the end are the same in every key.
    (net.constant(key)?.is_list() && !parts.is_empty()).then_some(parts)
}

/// A stream that can stand for the list of these parts as a key.
pub fn numbered(
    editor: &mut Editor,
    tables: &mut Tables,
    parts: &[NodeId],
    like: Grouping,
) -> NodeId {
    let mut place = |editor: &mut Editor, key| {
        let source = Grouping {
            key,
            scanned: key,
            pass: NUMBERING,
            also_read: None,
            owner: None,
            ..like
        };
        tables.rows(editor, source).place
    };
    parts[1..].iter().fold(parts[0], |before, &part| {
        let (high, low) = (place(editor, before), place(editor, part));
        let high = editor.with_integer(Op::Multiply, high, PLACES);
        editor.apply(Op::Add, [high, low])
    })
}

/// A stream that is `eod` or `error` where the list is, with the reports that `scanned` makes.
pub fn faults(editor: &mut Editor, parts: &[NodeId], scanned: NodeId) -> NodeId {
    let compare = |later, part| editor.apply(Op::Compare, [part, later]);
    let value = parts
        .iter()
        .rev()
        .copied()
        .reduce(compare)
        .unwrap_or(scanned);
    match *editor.net.kind(scanned) {
        Kind::Report { site, .. } => editor.add(Kind::Report { value, site }),
        _ => value,
    }
}
