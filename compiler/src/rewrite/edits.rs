//! Lets the output write a record without building its table. Of one that is passed on with a few
//! changes, it copies the other bytes.
//!
//! ```text
//! {...without(record, 'a'), b: e}    becomes
//! if mark ne nil then [% mark, text, [0 [without 'a'] [over ['b']]], e %] else (the same) fi
//!   where mark = Mark(row)
//!
//! {a: e, b: f}                       becomes  [% TableMark, ['a' 'b'], e, f %]
//! ```
//!
//! Only a writer may see that list, so only what goes to the output straight or through a sort is
//! changed. A sort thus keeps the record's text. There is a
//! mark only if `record` would not fail, so the list has the same `error` or `eod` as the table.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::flows::Flows;
use super::simplify;
use crate::arena::Arena;
use crate::net::{Kind, Net, Node, NodeId};

/// How deep in the output's expression a record is sought.
const DEEPEST: u32 = 16;

struct Edit {
    /// The operands of the `record`.
    record: [NodeId; 2],
    steps: Vec<Value>,
    values: Vec<NodeId>,
}

/// A constant string or a list of them, as a list.
fn strings(net: &Net, node: NodeId) -> Option<Value> {
    let value = net.constant(node)?;
    let list = value
        .as_string()
        .map_or_else(|| value.clone(), |_| Value::list([value.clone()]));
    let are_strings = list.as_list()?.all(|item| item.as_string().is_some());
    are_strings.then_some(list)
}

/// The keys and the values of a table that is written out.
fn entries(net: &mut Net, table: NodeId) -> Option<(Value, Vec<NodeId>)> {
    let [keys, values] = net.applied(table, Op::TableOf)?;
    let (mut values, rest) = net.written_out(values);
    let rest = net.constant(rest)?.clone();
    let span = net.nodes[table].span;
    values.extend(
        rest.as_list()?
            .map(|item| net.add_constant(item.clone(), span)),
    );
    Some((strings(net, keys)?, values))
}

fn edit(net: &mut Net, node: NodeId, depth: u32) -> Option<Edit> {
    let Kind::Apply(op, operands) = net.kind(node).clone() else {
        return None;
    };
    let key = |net: &Net| {
        net.constant(operands[1])?
            .as_string()
            .and(strings(net, operands[1]))
    };
    let (within, word, keys, values) = match op {
        Op::Record => {
            return Some(Edit {
                record: operands.try_into().ok()?,
                steps: Vec::new(),
                values: Vec::new(),
            });
        }
        Op::Overlay if let Some((keys, values)) = entries(net, operands[1]) => {
            (0, "over", vec![keys], values)
        }
        Op::Overlay if let Some((keys, values)) = entries(net, operands[0]) => {
            (1, "under", vec![keys], values)
        }
        Op::Put => (0, "over", vec![key(net)?], vec![operands[2]]),
        Op::Remove => (0, "without", vec![key(net)?], Vec::new()),
        Op::Only | Op::Without => (
            0,
            op.describe().name,
            vec![strings(net, operands[1])?],
            Vec::new(),
        ),
        Op::Rename => {
            let [old, new] = net.applied(operands[1], Op::TableOf)?;
            (
                0,
                "rename",
                vec![strings(net, old)?, strings(net, new)?],
                Vec::new(),
            )
        }
        _ => return None,
    };
    let mut edit = edit(net, operands[within], depth.checked_sub(1)?)?;
    // The steps take the values from the inside out, which must be the order of their demand.
    (within == 0 || edit.values.is_empty()).then_some(())?;
    edit.steps.push(Value::list(
        [Value::word(word.as_bytes())].into_iter().chain(keys),
    ));
    edit.values.extend(values);
    Some(edit)
}

struct Rewriter {
    editor: Editor,
    uses: Arena<NodeId, u32>,
    /// Whether the input is CSV or TSV, or else has the format of the output.
    may_copy: bool,
    edits: i64,
}

impl Rewriter {
    /// The node to write in place of one that goes to the output.
    fn written(&mut self, node: NodeId, depth: u32) -> Option<NodeId> {
        let (depth, span) = (depth.checked_sub(1)?, self.editor.net.nodes[node].span);
        let kind = match *self.editor.net.kind(node) {
            Kind::At { stream, time } if self.uses[node] == 1 => Kind::At {
                stream: self.written(stream, depth)?,
                time,
            },
            Kind::If(test, yes, no) if self.uses[node] == 1 => {
                match [yes, no].map(|one| self.written(one, depth)) {
                    [None, None] => return None,
                    [a, b] => Kind::If(test, a.unwrap_or(yes), b.unwrap_or(no)),
                }
            }
            Kind::Apply(Op::TableOf, _) if self.uses[node] == 1 => {
                self.editor.span = span;
                return self.unbuilt(node);
            }
            _ if !self.may_copy => return None,
            _ => {
                let edit = edit(&mut self.editor.net, node, DEEPEST)?;
                self.editor.span = span;
                self.copying(edit, node)
            }
        };
        Some(self.editor.add_at(kind, span))
    }

    /// Changes a node for all its users, since none of them looks into its value.
    fn rewrite_in_place(&mut self, node: NodeId) -> Option<()> {
        let Node { kind, span } = self.editor.net.nodes[node].clone();
        self.editor.span = span;
        let kind = match self.unbuilt(node) {
            Some(list) => Kind::Alias(list),
            None => {
                let edit = edit(&mut self.editor.net, node, DEEPEST).filter(|_| self.may_copy)?;
                let table = self.editor.net.add(kind, span);
                self.copying(edit, table)
            }
        };
        self.editor.define(node, kind);
        Some(())
    }

    fn unbuilt(&mut self, table: NodeId) -> Option<NodeId> {
        let editor = &mut self.editor;
        let [keys, values] = editor.net.applied(table, Op::TableOf)?;
        strings(&editor.net, keys)?.as_cons()?;
        let (mark, rest) = (
            editor.apply(Op::TableMark, []),
            editor.apply(Op::Cons, [keys, values]),
        );
        Some(editor.apply(Op::Cons, [mark, rest]))
    }

    fn copying(&mut self, edit: Edit, table: NodeId) -> Kind {
        let editor = &mut self.editor;
        let steps = [Value::int(self.edits)].into_iter().chain(edit.steps);
        self.edits += 1;
        let (nil, steps) = (
            editor.constant(Value::NIL),
            editor.constant(Value::list(steps)),
        );
        let [mark, text] = [Op::Mark, Op::Column].map(|op| editor.apply(op, edit.record));
        let items = [mark, text, steps].into_iter().chain(edit.values);
        let list = items.rfold(nil, |rest, item| editor.apply(Op::Cons, [item, rest]));
        let has_mark = editor.apply(Op::Unequal, [mark, nil]);
        Kind::If(editor.apply(Op::Admits, [has_mark]), list, table)
    }
}

/// Whether a node's values are stowed, sorted by other keys and written, and nothing else sees them.
fn is_sorted_for_output(flows: &Flows, node: NodeId) -> bool {
    let is_stowed = |&holder: &NodeId| flows.net.applied::<2>(holder, Op::Stow).is_some();
    (flows.to_output(node)).is_some_and(|flow| flow.holders.iter().any(is_stowed))
}

pub fn write_without_tables(net: Net, flags: &Settings) -> Net {
    let Some(style) = flags.output.filter(|style| style.is_records()) else {
        return net;
    };
    if !net
        .operators()
        .any(|op| matches!(op, Op::Record | Op::TableOf))
    {
        return net;
    }
    let (flows, uses, output) = (Flows::of(&net), net.uses(), net.output);
    let sorts = net.operators().any(|op| op == Op::Stow);
    let is_sorted = |&node: &NodeId| {
        sorts && matches!(net.kind(node), Kind::Apply(..)) && is_sorted_for_output(&flows, node)
    };
    let sorted = Vec::from_iter(net.nodes.ids().filter(is_sorted));
    let mut rewriter = Rewriter {
        editor: Editor::new(net),
        uses,
        may_copy: flags.input.is_some_and(|mode| {
            matches!(mode, InputMode::Csv | InputMode::Tsv)
                || mode.is_records() && mode.name() == style.name()
        }),
        edits: 0,
    };
    for node in sorted {
        rewriter.rewrite_in_place(node);
    }
    rewriter.editor.net.output = rewriter.written(output, DEEPEST).unwrap_or(output);
    simplify::copy(&rewriter.editor.net)
}
