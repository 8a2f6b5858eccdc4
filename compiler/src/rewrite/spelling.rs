//! Finds the columns that go to the output unchanged, so that they can keep their spelling: `2.0` in
//! JSON, `\N` in TSV and `""` in CSV. Such a cell is a verbatim string, which only a writer may see.
//! So a column that is also computed with gets a second cell.
//!
//! ```text
//! {v} when v > 1    has v in cell 0 for the comparison, and as it is spelled in cell 1
//! ```

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Op, Yields};
use pellucid_runtime::value::Value;

use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId, Rule};

/// The operands that a node hands on, whole or as parts of its value, without looking at them.
fn carried(kind: &mut Kind) -> Vec<&mut NodeId> {
    match kind {
        Kind::If(_, a, b) | Kind::Fby(a, b) => vec![a, b],
        Kind::First(a) | Kind::Next(a) | Kind::Alias(a) | Kind::Nest(_, a) => vec![a],
        Kind::Current(_, a) | Kind::At { stream: a, .. } | Kind::Keyed { subject: a, .. } => {
            vec![a]
        }
        Kind::Apply(op, operands) => {
            let places: &[usize] = match op {
                Op::Cons | Op::Pack | Op::Overlay | Op::Push | Op::PushPacked => &[0, 1],
                Op::Only | Op::Without | Op::Rename | Op::Remove | Op::Flat | Op::Nested => &[0],
                Op::Item | Op::Last | Op::ToList | Op::Filled => &[0],
                Op::Items | Op::Remaining | Op::Head | Op::Tail => &[0],
                Op::Member | Op::Index => &[0],
                Op::TableOf | Op::SortBy => &[1],
                Op::Put | Op::Get => &[0, 2],
                _ => &[],
            };
            let operands = operands.iter_mut().enumerate();
            (operands
                .filter(|one| places.contains(&one.0))
                .map(|one| one.1))
            .collect()
        }
        _ => Vec::new(),
    }
}

/// Whether a node would give the same for operands that are verbatim. In CSV and TSV those are equal
/// to the cells that they stand for, and need only be kept from passing through.
fn is_blind(net: &Net, node: NodeId, mode: InputMode) -> bool {
    match net.kind(node) {
        Kind::Admitted { rule, .. } => *rule == Rule::Items,
        Kind::Apply(Op::Unequal, pair)
            if net
                .constant(pair[1])
                .is_some_and(|other| other.equals(&Value::NIL)) =>
        {
            true
        }
        Kind::Apply(Op::IsEod | Op::IsError | Op::IsList | Op::Size, _) => true,
        Kind::Apply(op, _) if mode != InputMode::Json => matches!(
            op.describe().yields,
            Yields::Boolean | Yields::Number | Yields::Integer | Yields::Real
        ),
        _ => false,
    }
}

fn carried_by(net: &Net, node: NodeId) -> Vec<NodeId> {
    let mut kind = net.kind(node).clone();
    carried(&mut kind).into_iter().map(|one| *one).collect()
}

/// Adds to the marked nodes all that they carry.
fn mark_carried(net: &Net, marked: &mut Arena<NodeId, bool>, mut waiting: Vec<NodeId>) {
    while let Some(node) = waiting.pop() {
        if !std::mem::replace(&mut marked[node], true) {
            waiting.extend(carried_by(net, node));
        }
    }
}

/// The nodes whose values something other than a writer may look at.
fn examined(net: &Net, mode: InputMode) -> Arena<NodeId, bool> {
    let results = net.scopes.values().flat_map(|scope| scope.results.clone());
    let mut seen: Vec<NodeId> = results.collect();
    for node in net.nodes.ids().filter(|&node| !is_blind(net, node, mode)) {
        let mut operands = net.kind(node).operands();
        for one in carried_by(net, node) {
            operands.extract_if(.., |other| *other == one).next();
        }
        seen.extend(operands);
    }
    let mut marked = net.nodes.table(false);
    mark_carried(net, &mut marked, seen);
    marked
}

/// The number of the cell that a node reads.
fn cell_of(net: &Net, node: NodeId) -> Option<usize> {
    match net.kind(node) {
        Kind::Apply(Op::Column | Op::Record, operands) => net.integer(operands[1]),
        _ => None,
    }
    .map(|cell| cell as usize)
}

/// Takes a net whose columns are numbered, and whose nodes are all needed.
pub fn keep_spellings(net: &mut Net, mode: InputMode) {
    let is_examined = examined(net, mode);
    let mut is_written = net.nodes.table(false);
    mark_carried(net, &mut is_written, vec![net.output]);
    let mut is_shared = vec![false; net.columns.len()];
    for node in net.nodes.ids() {
        if let Some(cell) = cell_of(net, node) {
            is_shared[cell] |= is_examined[node];
        }
    }
    let carriers = net
        .nodes
        .ids()
        .filter(|&node| is_written[node] && !is_examined[node]);
    let carriers: Vec<NodeId> = carriers.collect();
    let mut cells: Map<usize, usize> = Map::default();
    let mut respell = |net: &mut Net, node: NodeId| {
        let (Some(old), Kind::Apply(op, operands)) = (cell_of(net, node), net.kind(node).clone())
        else {
            return node;
        };
        let new = *cells.entry(old).or_insert_with(|| {
            net.columns
                .extend(is_shared[old].then_some(net.columns[old].clone()));
            let new = if is_shared[old] {
                net.columns.len() - 1
            } else {
                old
            };
            net.usage.spelled.push(new);
            new
        });
        if new == old {
            return node;
        }
        let span = net.nodes[node].span;
        let cell = net.add_constant(Value::int(new as i64), span);
        net.add(Kind::Apply(op, vec![operands[0], cell]), span)
    };
    for node in carriers {
        let mut kind = net.kind(node).clone();
        for operand in carried(&mut kind) {
            *operand = respell(net, *operand);
        }
        net.nodes[node].kind = kind;
    }
    net.output = respell(net, net.output);
}
