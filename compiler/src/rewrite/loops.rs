//! Decides what each `over` gives: the value of an answer, or else a list. This is part of the
//! meaning, so it takes the net as it was built.
//!
//! ```text
//! total(x) over x in l     if iseod first e then "null" else first e fi
//! 2 * x over x in l        _list(seen asa is_over or iseod e)    where seen = _vector(nil) fby _push(seen, e)
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::paths::unaliased;
use crate::analysis::Answers;
use crate::net::{Kind, Net, NodeId, ScopeId};

fn value_or_null(editor: &mut Editor, answer: NodeId) -> NodeId {
    let (first, null) = (
        editor.add(Kind::First(answer)),
        editor.constant(Value::word(b"null")),
    );
    let has_ended = editor.apply(Op::IsEod, [first]);
    editor.choose(has_ended, null, first)
}

fn list_of_values(editor: &mut Editor, stream: NodeId, is_over: NodeId) -> NodeId {
    let (seen, empty) = (editor.placeholder(), editor.empty_vector());
    let more = editor.apply(Op::Push, [seen, stream]);
    editor.define(seen, Kind::Fby(empty, more));
    let has_ended = editor.apply(Op::IsEod, [stream]);
    let stops = editor.add(Kind::Connect(Op::Or, is_over, has_ended));
    let found = editor.whenever(seen, stops);
    let all = editor.add(Kind::First(found));
    editor.apply(Op::ToList, [all])
}

/// The input that a loop over a constant list looks at. Nothing else would end such a loop's
/// results when the input ends.
fn input_to_end_with(net: &Net, answers: &Answers, scope: ScopeId) -> Option<NodeId> {
    let frozen = net.nodes.values().filter_map(|node| match node.kind {
        Kind::Current(owner, stream) if owner == scope => Some(stream),
        _ => None,
    });
    let is_input = |stream: &NodeId| {
        let outer = |&node: &NodeId| Some(net.sampled(unaliased(net, node))?[0]);
        let source = std::iter::successors(Some(*stream), outer).take(net.nodes.len());
        matches!(source.last(), Some(last) if matches!(net.kind(last), Kind::Input(_)))
    };
    // The builder freezes the list first.
    let mut frozen = frozen.peekable();
    answers.contains(*frozen.peek()?).then_some(())?;
    frozen.find(is_input)
}

pub fn finish_loops(net: Net) -> Net {
    if !net.operators().any(|op| op == Op::Collect) {
        return net;
    }
    let (answers, mut editor) = (Answers::of(&net), Editor::new(net.clone()));
    for (id, node) in net.nodes.iter() {
        let Kind::Nest(scope, first) = node.kind else {
            continue;
        };
        let Kind::First(collected) = *net.kind(first) else {
            continue;
        };
        let Some([subject, is_over]) = net.applied(collected, Op::Collect) else {
            continue;
        };
        editor.span = node.span;
        let result = match answers.contains(subject) {
            true => value_or_null(&mut editor, subject),
            false => list_of_values(&mut editor, subject, is_over),
        };
        editor.define(collected, Kind::Alias(result));
        if let Some(input) = input_to_end_with(&net, &answers, scope) {
            let (value, end) = (
                editor.net.add(node.kind.clone(), node.span),
                editor.constant(Value::EOD),
            );
            let has_ended = editor.apply(Op::IsEod, [input]);
            editor.define(id, Kind::If(has_ended, end, value));
        }
    }
    editor.net
}
