//! Makes an [`Aggregate`] of the program's pass over its input, if all its state is folds of rows.
//!
//! ```text
//! s / index asa iseod x where s = 0 fby s + x; end
//! becomes
//! Aggregate(s / n asa iseod x; Sum of x in s, Count of true in n)      where n = 0 fby n + 1
//! ```
//!
//! The program keeps its own step, which defines the answer. The folds say what a block of rows
//! comes to, so that a row which they do not cover only sends its block back to that step. Where
//! blocks are skipped, times no longer count rows, so nothing else may read the input.

mod algebra;
mod rows;
mod states;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::editor::Editor;
use super::simplify;
use crate::analysis::{Analysis, Reach, Reaches};
use crate::arena::Map;
use crate::net::{Aggregate, Kind, Net, NodeId, ROOT};
pub(super) use algebra::{Algebra, Found, Recurrence, is_empty};
pub(super) use rows::{Given, Rows};
pub(super) use states::{Change, change_of, summary};

/// Whether these nodes read the input at any time but the first, other than through `summary`.
fn read_input(net: &Net, reaches: &Reaches, nodes: Vec<NodeId>, summary: NodeId) -> bool {
    let reached = net.reached(nodes, |node| match *net.kind(node) {
        _ if node == summary => Vec::new(),
        Kind::First(stream) if reaches[stream] == Reach::ROW => Vec::new(),
        _ => net.dependencies(node),
    });
    reached
        .into_iter()
        .any(|node| matches!(net.kind(node), Kind::Input(_)))
}

/// The reach of a function of one row, where rows are the input's or else the steps of a `for`
/// with these remaining items.
fn one_row(reaches: &Reaches, items: Option<NodeId>) -> Reach {
    items.map_or(Reach::ROW, |items| reaches[items])
}

/// The remaining items of each `for` whose lists come from single rows of the input.
pub(super) fn loops_over_rows(net: &Net, reaches: &Reaches) -> Vec<NodeId> {
    let is_rowwise = |&node: &NodeId| {
        let list = net
            .applied(node, Op::Remaining)
            .and_then(|[one]| net.sampled(one));
        list.is_some_and(|[list, _]| reaches[list] == Reach::ROW)
    };
    net.nodes.ids().filter(is_rowwise).collect()
}

/// The function's nodes, if a node calls one that takes nothing but its arguments at their own time.
pub(super) fn closed_body(analysis: &Analysis, node: NodeId) -> Option<Vec<NodeId>> {
    let net = analysis.net;
    let Kind::Call { function, .. } = *net.kind(node) else {
        return None;
    };
    let results = net.scopes[function].results.iter().copied();
    let body = net.reached(results, |part| net.dependencies(part));
    let is_closed = |&part: &NodeId| match net.kind(part) {
        Kind::Constant(_) | Kind::Parameter(..) | Kind::Call { .. } => true,
        kind => kind.is_pointwise(),
    };
    body.iter().all(is_closed).then_some(body)
}

/// The delays of a search, if it is the only reader of the input and has no other state. It also says
/// whether a function is called on them.
fn delays_of(
    analysis: &Analysis,
    reaches: &Reaches,
    summary: NodeId,
    row: Reach,
) -> Option<(Vec<NodeId>, bool)> {
    let net = analysis.net;
    let (selection, roots) = (
        net.kind(summary).operands().pop()?,
        net.as_soon_as(summary)?,
    );
    (analysis.dimensions[summary].home == ROOT && analysis.uses[selection] == 1).then_some(())?;
    let is_plain = |node| !analysis.varies(node) || reaches[node] == row;
    let parts = net.reached(roots, |node| {
        if is_plain(node) {
            Vec::new()
        } else {
            net.kind(node).operands()
        }
    });
    let (mut delays, mut constants, mut has_calls) = (Vec::new(), vec![net.output], false);
    for &node in &parts {
        match net.kind(node) {
            _ if !analysis.varies(node) => constants.push(node),
            _ if is_plain(node) => {}
            Kind::Fby(..) => delays.push(node),
            Kind::Index => {}
            Kind::Call { .. } => has_calls = closed_body(analysis, node).map(|_| true)?,
            kind => kind.is_pointwise().then_some(())?,
        }
    }
    delays.sort();
    let reads_rows = parts.iter().any(|&node| reaches[node] == row);
    let is_alone = !parts.contains(&summary) && !read_input(net, reaches, constants, summary);
    (reads_rows && is_alone).then_some((delays, has_calls))
}

/// The value with a delay that counts the rows in place of `index`, and that delay if it is wanted.
fn counting_rows(editor: &mut Editor, value: NodeId) -> (NodeId, Option<NodeId>) {
    let net = &editor.net;
    let mut parts = net.reached([value], |node| net.kind(node).pointwise_operands());
    parts.retain(|&node| *net.kind(node) == Kind::Index);
    if parts.is_empty() {
        return (value, None);
    }
    let (count, zero) = (editor.placeholder(), editor.integer(0));
    let more = editor.with_integer(Op::Add, count, 1);
    editor.define(count, Kind::Fby(zero, more));
    let given = Map::from_iter(parts.into_iter().map(|index| (index, count)));
    (editor.substituted(value, &given), Some(count))
}

fn aggregated(mut rows: Rows, pass: &Pass) -> Option<Net> {
    let (node, items, mut delays) = (pass.search, pass.items, pass.delays.clone());
    let [value, test] = rows.net().as_soon_as(node)?;
    let span = rows.net().nodes[node].span;
    rows.editor.span = span;
    let (value, count) = counting_rows(&mut rows.editor, value);
    delays.extend(count);
    let states::Summary {
        states,
        folding,
        filter,
        key,
        inputs,
    } = states::summary(&mut rows, &delays)?;
    let stops = algebra::Algebra::stops(&mut rows, test, &delays)?;
    let is_unusual = rows.unusual(stops);
    let time = rows
        .net()
        .kind(rows.net().kind(node).operands()[0])
        .operands()[0];
    let found = rows.editor.at(value, time);
    let summary = rows.editor.net.add(Kind::First(found), span);
    let aggregate = Aggregate {
        summary,
        states,
        items,
        folding,
        is_unusual,
        filter,
        key,
        inputs,
    };
    rows.editor.define(node, Kind::Aggregate(aggregate.into()));
    Some(simplify(rows.net(), false))
}

/// The only search of the input, whose state is all in its delays.
pub(super) struct Pass {
    pub search: NodeId,
    /// If its rows are the steps of a `for`, the items that remain of each step's list.
    pub items: Option<NodeId>,
    /// The reach of a function of one of its rows.
    pub row: Reach,
    pub delays: Vec<NodeId>,
    /// Whether a function is called on those, which the algebra cannot see into.
    has_calls: bool,
}

/// Whether the main thread could skip blocks of rows, as far as is quick to tell.
pub(super) fn may_skip_rows(net: &Net, mode: Option<InputMode>) -> bool {
    let has_summary = net.nodes.ids().any(|node| net.as_soon_as(node).is_some());
    // With needles the reader could skip every row that a block was to follow.
    net.row_input(mode).is_some() && has_summary && net.needles.is_empty()
}

pub(super) fn only_pass(analysis: &Analysis, reaches: &Reaches) -> Option<Pass> {
    let loops = loops_over_rows(analysis.net, reaches);
    analysis.net.nodes.ids().find_map(|search| {
        let mut clocks = [None].into_iter().chain(loops.iter().copied().map(Some));
        clocks.find_map(|items| {
            let row = one_row(reaches, items);
            let (delays, has_calls) = delays_of(analysis, reaches, search, row)?;
            Some(Pass {
                delays,
                has_calls,
                search,
                items,
                row,
            })
        })
    })
}

pub fn find_aggregates(net: Net, mode: Option<InputMode>) -> Net {
    if !may_skip_rows(&net, mode) {
        return net;
    }
    let analysis = Analysis::of(&net, mode);
    let reaches = Reaches::of(&net, &analysis.dimensions);
    let pass = only_pass(&analysis, &reaches).filter(|pass| !pass.has_calls);
    let aggregated = pass.and_then(|pass| {
        // A step that is a fold even where a value is `error` leaves fewer blocks to the main thread.
        let attempt =
            |are_sound| aggregated(Rows::new(&analysis, &reaches, pass.row, are_sound), &pass);
        attempt(false).or_else(|| attempt(true))
    });
    aggregated.unwrap_or(net)
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;
    use pellucid_runtime::ops::partial::Fold::{self, *};

    use crate::net::Kind;
    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn folds(subject: &str) -> Option<Vec<Fold>> {
        let mut options = Options {
            last_pass: Some("aggregates".into()),
            ..Options::default()
        };
        options.settings.input = Some(InputMode::Csv);
        let folds = |node: &crate::net::Node| match &node.kind {
            Kind::Aggregate(aggregate) => {
                Some(aggregate.folding.folds.iter().map(|one| one.fold).collect())
            }
            _ => None,
        };
        let mut folds: Vec<Fold> = net_with(&options, subject).nodes.values().find_map(folds)?;
        folds.sort_by_key(|fold| format!("{fold:?}"));
        folds
            .iter_mut()
            .filter(|fold| matches!(fold, Novel(_)))
            .for_each(|fold| *fold = Novel(0));
        Some(folds)
    }

    #[test]
    fn summaries_are_folds_with_or_without_a_key() {
        for (subject, expected) in [
            ("count(v)", vec![Count]),
            ("[% least(v), greatest(v) %]", vec![Greatest, Least]),
            ("average(v)", vec![Count, Total]),
            ("last(v)", vec![Last]),
            ("total(v wvr v > 2)", vec![Total]),
            ("(s asa iseod v where s = 0 fby s - v; end)", vec![Sum]),
            (
                "(m asa iseod v where m = 0 fby max(m, +v); end)",
                vec![Greatest],
            ),
            ("count(distinct(v))", vec![Novel(0), Set]),
        ] {
            for key in ["", " by k", " by k when v > 0", " by [% k, j %]"] {
                assert_eq!(
                    folds(&format!("{subject}{key}")),
                    Some(expected.clone()),
                    "{subject}{key}"
                );
            }
        }
    }

    #[test]
    fn a_record_may_mix_filters_first_values_and_inner_keys() {
        for (subject, expected) in [
            ("[% total(v), v, k %]", vec![First, Total]),
            ("least(v) when v > 2", vec![Last, Least]),
            ("last(sums(v))", vec![Sum]),
            ("length counts(v)", vec![Tally]),
            ("count(v by v)", vec![Keys, Novel(0)]),
        ] {
            assert_eq!(
                folds(&format!("{subject} by k")),
                Some(expected),
                "{subject}"
            );
        }
        assert_eq!(folds("stddev(v) by k"), None);
    }

    #[test]
    fn a_table_that_is_written_by_hand_has_folds_too() {
        for (default, entry, expected) in [
            ("0", "1 + old", Some(vec![Count, First])),
            ("0.5", "old + 1", Some(vec![First, Sum])),
            ("v", "old", Some(vec![First, First])),
            ("+v", "max(+v, old)", Some(vec![First, LastGreatest])),
            (
                "[% +v, 0 %]",
                "[% min(hd old, +v), nth(old, 2) + v %]",
                Some(vec![First, First, Least, Sum]),
            ),
            ("[0 0]", "[% hd tl old + v, hd old %]", None),
            ("[0 0]", "[% hd old + v %]", None),
            ("[0]", "[% nth(old, 2) + v %]", None),
            ("nil", "v :: old", None),
            ("0", "2 * old + v", None),
        ] {
            let table =
                format!("old = get(t, k, {default}); t = table(nil) fby put(t, k, {entry});");
            assert_eq!(
                folds(&format!("entries(t asa iseod k) where {table} end")),
                expected,
                "{entry}"
            );
        }
    }

    #[test]
    fn nothing_else_may_read_or_count_the_rows() {
        let table = "t = table(nil) fby put(t, k, 1);";
        for subject in [
            "(total(v) by k) / count(v)",
            "(total(v) by k) + first next v",
            "total(v) by index mod 2",
            "total(v * index)",
            "total(v - average(v))",
            &format!("[% index asa has(t, 'a'), length (t asa iseod k) %] where {table} end"),
        ] {
            assert_eq!(folds(subject), None, "{subject}");
        }
    }
}
