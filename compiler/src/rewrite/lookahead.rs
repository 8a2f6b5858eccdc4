//! Says where a row has its key, so that the runtime can fetch what a batch of rows will look up.
//!
//! ```text
//! t = table(nil) fby put(t, k, v)        t = TableFor(the cell of k) fby put(t, k, v)
//! ```
//!
//! The pass `records` does the same for a `per` or `by`. Neither changes any value.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::aggregates::is_empty;
use super::editor::Editor;
use super::simplify;
use crate::net::{Kind, Net, NodeId, Update};

/// A key that is a text of more pieces than this is not fetched ahead.
const MOST_PIECES: usize = 12;

/// Where a row has each part of a key, as the runtime's `Lookahead::begin` takes them. There are none
/// unless each part is a cell or a constant.
fn cells_of_key(net: &Net, key: NodeId) -> Option<Vec<Value>> {
    let plain = |node| net.prepared(node).unwrap_or(node);
    let column = |node| {
        let [row, cell] = net.applied(plain(node), Op::Column)?;
        net.integer(cell)
            .filter(|_| matches!(net.kind(row), Kind::Input(_)))
    };
    let place = |part| {
        let converted = |&node: &NodeId| match net.kind(plain(node)) {
            Kind::Apply(Op::Plus | Op::Numeric | Op::MkNumber, only) => Some(only[0]),
            _ => None,
        };
        let text = std::iter::successors(Some(part), converted)
            .take(3)
            .last()?;
        match net.constant(part) {
            Some(constant) => Some(Value::list([constant.clone()])),
            None => column(text).map(|cell| Value::int(if text == part { cell } else { !cell })),
        }
    };
    let key = plain(key);
    let pieces = |&node: &NodeId| net.applied::<2>(plain(node), Op::Concat);
    if pieces(&key).is_none() {
        return net
            .joined_parts(key)
            .unwrap_or(vec![key])
            .into_iter()
            .map(place)
            .collect();
    }
    let (mut places, mut waiting) = (vec![Value::boolean(true)], vec![key]);
    while let Some(node) = waiting.pop() {
        (places.len() + waiting.len() <= MOST_PIECES).then_some(())?;
        match pieces(&node) {
            Some([left, right]) => waiting.extend([right, left]),
            None => places.push(place(node)?),
        }
    }
    Some(places)
}

/// The same for the key of an update, if every row of the input makes that.
pub(super) fn cells_of_update(net: &Net, node: NodeId, update: &Update) -> Option<Vec<Value>> {
    let records = match *net.kind(net.ordinary(update.records)) {
        Kind::If(_, inherited, held) if net.applied::<2>(inherited, Op::Inherited).is_some() => {
            held
        }
        _ => net.ordinary(update.records),
    };
    let Kind::Fby(_, step) = *net.kind(records) else {
        return None;
    };
    (net.ordinary(step) == node).then_some(())?;
    cells_of_key(net, update.key)
}

/// The key that a delay puts in its table, if no other column decides whether it does.
fn key_of_table(net: &Net, delay: NodeId, step: NodeId) -> Option<NodeId> {
    let usual = |nodes: Vec<NodeId>| Vec::from_iter(nodes.into_iter().map(|one| net.ordinary(one)));
    let choices = net.reached(usual(vec![step]), |node| usual(net.kind(node).branches()));
    let mut puts = (choices.iter()).filter_map(|&node| net.applied(node, Op::Put));
    let [_, key, _] = puts.find(|put| net.ordinary(put[0]) == delay)?;
    let columns = |roots: Vec<NodeId>| {
        let mut parts = net.reached(usual(roots), |node| {
            usual(net.kind(node).pointwise_operands())
        });
        parts.retain(|&node| net.applied::<2>(node, Op::Column).is_some());
        parts
    };
    let tests = choices.iter().filter_map(|&node| match *net.kind(node) {
        Kind::If(test, ..) => Some(test),
        _ => None,
    });
    let (tested, own) = (columns(tests.collect()), columns(vec![key]));
    tested.iter().all(|node| own.contains(node)).then_some(key)
}

pub fn fetch_entries_ahead(net: Net) -> Net {
    let found = net
        .nodes
        .iter()
        .filter_map(|(delay, node)| match node.kind {
            Kind::Fby(first, step) if is_empty(&net, first) => {
                let key =
                    key_of_table(&net, delay, step).filter(|&key| net.constant(key).is_none())?;
                Some((delay, step, cells_of_key(&net, key)?))
            }
            _ => None,
        });
    let found = Vec::from_iter(found);
    if found.is_empty() {
        return net;
    }
    let mut editor = Editor::new(net);
    for (delay, step, cells) in found {
        editor.span = editor.net.nodes[delay].span;
        let cells = editor.constant(Value::list(cells));
        let first = editor.apply(Op::TableFor, [cells]);
        editor.define(delay, Kind::Fby(first, step));
    }
    simplify::copy(&editor.net)
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;

    use super::*;
    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn fetches(source: &str) -> bool {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Csv);
        (net_with(&options, source).operators()).any(|op| op == Op::TableFor)
    }

    #[test]
    fn entries_are_fetched_if_every_row_looks_one_up_by_its_cells() {
        let table = |step| format!("t asa iseod k where t = table(nil) fby {step}; end");
        for source in [
            "counts(k)".into(),
            "count(distinct(k))".into(),
            table("put(t, k ^ ' ' ^ j, v)"),
        ] {
            assert!(fetches(&source), "{source}");
        }
        for step in [
            "put(t, tolower(k), v)",
            "if v > 9 then put(t, k, v) else t fi",
        ] {
            assert!(!fetches(&table(step)), "{step}");
        }
    }
}
