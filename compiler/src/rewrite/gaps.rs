//! Keeps a result that is `eod` from taking other results with it. This is part of the meaning.
//!
//! ```text
//! [% k, least(x) %] by k        Filled(Pack(k, least(x))) by k
//! ```
//!
//! `Filled` makes `"null"` of each item that is `eod`, unless all are. A key whose whole value is
//! `eod` is left out when its `by` is lowered, as the [`Gaps`] of its scope say.

use std::collections::BTreeMap;

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::paths::unaliased;
use crate::analysis::{Demand, Reads};
use crate::net::{Gaps, Keying, Kind, Net, NodeId, ScopeId};

/// The first value of a list or table that is written out, with its gaps filled.
pub fn filled(editor: &mut Editor, node: NodeId) -> Option<NodeId> {
    let node = unaliased(&editor.net, node);
    editor.span = editor.net.nodes[node].span;
    if let Some([keys, values]) = editor.net.applied(node, Op::TableOf) {
        let values = filled(editor, values)?;
        return Some(editor.apply(Op::TableOf, [keys, values]));
    }
    if editor.net.applied::<2>(node, Op::Overlay).is_some() {
        let leaves = leaves_of_layers(&editor.net, node);
        let filled = filled_components(editor, &leaves);
        return Some(with_leaves(editor, node, &mut filled.into_iter()));
    }
    let (items, rest) = editor.net.written_out(node);
    (items.len() > 1 && editor.net.constant(rest)?.equals(&Value::NIL)).then_some(())?;
    let packed = items.into_iter().rfold(rest, |later, one| {
        let one = editor.add(Kind::First(one));
        editor.apply(Op::Pack, [one, later])
    });
    Some(editor.apply(Op::Filled, [packed]))
}

/// The operands of a node that is a part of a written table, and none for its values and for the
/// tables that are spread in it.
fn parts_of_table(net: &Net, node: NodeId) -> Option<(Op, Vec<NodeId>)> {
    match *net.kind(node) {
        Kind::Apply(Op::Overlay, ref layers) => Some((Op::Overlay, layers.clone())),
        Kind::Apply(Op::TableOf, ref pair) => Some((Op::TableOf, net.written_out(pair[1]).0)),
        _ => None,
    }
}

/// The values and the spread tables of `{...t, a: e}`, in order.
fn leaves_of_layers(net: &Net, node: NodeId) -> Vec<NodeId> {
    match parts_of_table(net, node) {
        Some((Op::Overlay, layers)) => (layers.into_iter())
            .flat_map(|layer| leaves_of_layers(net, layer))
            .collect(),
        Some((_, values)) => values,
        None => vec![node],
    }
}

/// The same table with others in their place.
fn with_leaves(
    editor: &mut Editor,
    node: NodeId,
    leaves: &mut impl Iterator<Item = NodeId>,
) -> NodeId {
    let (op, operands) = match parts_of_table(&editor.net, node) {
        Some((Op::Overlay, layers)) => (
            Op::Overlay,
            [0, 1].map(|at| with_leaves(editor, layers[at], leaves)),
        ),
        Some((op, values)) => {
            let (values, nil) = (
                Vec::from_iter(leaves.take(values.len())),
                editor.constant(Value::NIL),
            );
            let prepend = |rest, value| editor.apply(Op::Cons, [value, rest]);
            let values = values.into_iter().rfold(nil, prepend);
            (op, [editor.net.kind(node).operands()[0], values])
        }
        None => return leaves.next().unwrap_or(node),
    };
    editor.add_at(
        Kind::Apply(op, operands.into()),
        editor.net.nodes[node].span,
    )
}

/// The components of a tuple must keep in step, so they are filled as the items of a list are.
fn filled_components(editor: &mut Editor, subjects: &[NodeId]) -> Vec<NodeId> {
    let [end, null] = [Value::EOD, Value::word(b"null")].map(|value| editor.constant(value));
    let firsts = Vec::from_iter(
        subjects
            .iter()
            .map(|&subject| editor.add(Kind::First(subject))),
    );
    let if_ended = |editor: &mut Editor, value, yes, no| {
        let has_ended = editor.apply(Op::IsEod, [value]);
        editor.choose(has_ended, yes, no)
    };
    let gap = firsts
        .iter()
        .rfold(end, |gap, &first| if_ended(editor, first, gap, null));
    firsts
        .iter()
        .map(|&first| if_ended(editor, first, gap, first))
        .collect()
}

/// Takes the net as it was built, in which no list has been folded.
pub fn fill_gaps_of_keys(net: Net) -> Net {
    let mut components: BTreeMap<ScopeId, Vec<NodeId>> = BTreeMap::new();
    for (id, node) in net.nodes.iter() {
        if let Kind::Keyed {
            keying: Keying::By,
            scope,
            ..
        } = node.kind
        {
            components.entry(scope).or_default().push(id);
        }
    }
    if components.is_empty() {
        return net;
    }
    let (reads, mut editor) = (Demand::new(&net).reads, Editor::new(net));
    for (scope, nodes) in components {
        let operands = Vec::from_iter(nodes.iter().map(|&node| editor.net.kind(node).operands()));
        let mut subjects = Vec::from_iter(operands.iter().map(|pair| pair[1]));
        editor.span = editor.net.nodes[nodes[0]].span;
        let gaps = &mut editor.net.scopes[scope].gaps;
        // Without an end to the keys, a search for one that has a value might never stop.
        if reads[operands[0][0]] == Reads::Nothing {
            *gaps = Gaps::End;
        } else if std::mem::replace(gaps, Gaps::Skip) == Gaps::Fill {
            subjects[0] = filled(&mut editor, subjects[0]).unwrap_or(subjects[0]);
        } else if subjects.len() > 1 {
            subjects = filled_components(&mut editor, &subjects);
        }
        for (node, filled) in nodes.into_iter().zip(subjects) {
            if let Kind::Keyed { subject, .. } = &mut editor.net.nodes[node].kind {
                *subject = filled;
            }
        }
    }
    editor.net
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::Op;

    use crate::testing::applies;

    #[test]
    fn only_what_is_written_as_the_operand_is_filled() {
        let fills = |source| applies(source, &[Op::Filled]);
        assert!(fills("[% x, least(y) %] by x"));
        assert!(fills("({x, low} where low = least(y); end) by x"));
        assert!(!fills("[% x, least(y) %] when y > 0 by x"));
        assert!(!fills("[% index, least(y) %] by index mod 2"));
    }
}
