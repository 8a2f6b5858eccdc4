//! Numbers the columns that the output needs, so that the reader locates those and no others.
//!
//! ```text
//! Member(ColumnAt(row, 0, 'user'), 'name')    becomes    Column(row, 0), for the path user.name
//! ```

use pellucid_runtime::image::Column;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::paths::{constant, join_paths, unaliased};
use crate::analysis::arguments;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};
use crate::syntax::FILE;

fn position(net: &Net, node: NodeId, signs: u32) -> Option<i64> {
    match net.kind(unaliased(net, node)) {
        Kind::Apply(Op::Plus, operand) if signs > 0 => position(net, operand[0], signs - 1),
        Kind::Apply(Op::Negate, operand) if signs > 0 => {
            position(net, operand[0], signs - 1)?.checked_neg()
        }
        _ => constant(net, node)?.as_int(),
    }
}

fn selected(net: &Net, selector: NodeId) -> Option<Column> {
    Some(match position(net, selector, 4) {
        Some(0) => Column::Text,
        Some(position) => Column::Position(position),
        None if constant(net, selector)?.as_word() == Some(FILE) => Column::File,
        None if constant(net, selector)?.as_word() == Some(b"now") => Column::Now,
        None if constant(net, selector)?.as_word() == Some(b"tick") => Column::Tick,
        None => Column::Named(vec![constant(net, selector)?.as_string()?.into()]),
    })
}

/// The row that a node reads, and the column, if that is known already.
fn column(net: &Net, mut node: NodeId) -> Option<(NodeId, Column)> {
    let mut path: Vec<Vec<u8>> = Vec::new();
    while let Kind::Apply(Op::Member, pair) = net.kind(node)
        && path.len() < net.nodes.len()
    {
        path.insert(0, constant(net, pair[1])?.as_string()?.into());
        node = unaliased(net, pair[0]);
    }
    match net.kind(node) {
        Kind::Apply(Op::ColumnAt, operands) => match selected(net, operands[2])? {
            Column::Named(name) => Some((operands[0], Column::Named([name, path].concat()))),
            other => path.is_empty().then_some((operands[0], other)),
        },
        _ => None,
    }
}

/// Takes the net as it was built.
pub fn number_columns(net: &mut Net) {
    join_paths(net);
    let given = arguments(net);
    let (mut seen, mut waiting) = (net.nodes.table(false), vec![net.output]);
    let mut reads = Vec::new();
    while let Some(node) = waiting.pop() {
        if std::mem::replace(&mut seen[node], true) {
            continue;
        }
        match (column(net, node), net.kind(node)) {
            (Some((row, column)), _) => reads.push((node, Op::Column, vec![row, row], column)),
            (None, Kind::Apply(op @ (Op::ColumnAt | Op::Record), operands)) => {
                reads.push((node, *op, operands.clone(), Column::Whole));
                waiting.extend(operands);
            }
            (None, Kind::Call { function, .. }) => waiting.extend(&net.scopes[*function].results),
            (None, Kind::Parameter(..)) => waiting.extend(&given[&node]),
            (None, kind) => waiting.extend(kind.operands()),
        }
        // The row may be a sample, whose times depend on other columns.
        waiting.extend(reads.last().map(|read| read.2[0]));
    }
    // An argument that its function never looks at needs no column.
    let nil = net.add_constant(Value::NIL, net.nodes[net.output].span);
    for node in net.nodes.values_mut() {
        if let Kind::Call { arguments, .. } = &mut node.kind {
            let unused = arguments.iter_mut().filter(|one| !seen[**one]);
            unused.for_each(|argument| *argument = nil);
        }
    }
    reads.sort_by_key(|read| net.nodes[read.0].span);
    let (mut columns, mut numbers) = (Vec::new(), Map::default());
    for (node, op, mut operands, column) in reads {
        let number = *numbers.entry(column).or_insert_with_key(|column: &Column| {
            columns.push(column.clone());
            columns.len() as i64 - 1
        });
        operands[1] = net.add_constant(Value::int(number), net.nodes[node].span);
        net.nodes[node].kind = Kind::Apply(op, operands);
    }
    net.columns = columns;
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;

    use super::*;
    use crate::pipeline::{Compilation, NoFiles, Options};
    use crate::source::Sources;

    fn columns(source: &str) -> Vec<Column> {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Json);
        let (mut sources, diagnostics) = (Sources::default(), Vec::new());
        sources.add("test".into(), None, false, source.as_bytes());
        let mut compilation = Compilation {
            sources,
            options: &options,
            diagnostics,
        };
        compilation.net(&NoFiles).unwrap().columns
    }

    #[test]
    fn only_what_the_output_needs_is_numbered() {
        let path = Column::Named(vec![b"user".into(), b"name".into()]);
        let source =
            "[% u.name, at(-2), user.name %] where u = user; _spare = id; at(n) = $(n); end";
        assert_eq!(columns(source), [path, Column::Position(-2)]);
    }

    #[test]
    fn a_computed_position_needs_the_whole_record() {
        assert_eq!(columns("$(index)"), [Column::Whole]);
    }
}
