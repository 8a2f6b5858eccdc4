//! Lets the records of a `by` be kept by other threads, each with the keys that hash to it.
//!
//! ```text
//! records = empty fby Update(records, key, step(records, a, b))
//! becomes
//! held    = empty fby if IsReceipt(records) then records else Update(records, ...) fi
//! records = if IsReceipt(held) then Deal([% key, a, b %], held) else held fi
//! with the dealer  [% index, key, a, b %] wvr filter
//! and the shard    HandBack(own asa iseod row)      where own = empty fby Update(own, row.key, step(own, row.a, row.b))
//! ```
//!
//! The records must be all the state of the only search of the input, so nothing sees them before
//! that ends. There `Deal` gives them back. The shard's step is a copy of the program's, so this
//! serves any machine, whether or not it is a fold. One that is has its blocks summarised, until
//! their keys prove many.

mod cells;

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::partial::Shape;
use pellucid_runtime::settings::Settings;
use pellucid_runtime::value::Value;

use super::aggregates::{self, Change, Given, Pass, Rows};
use super::editor::Editor;
use super::flows::Flows;
use super::merging::{absorbing, prelude, time_of_row};
use super::sharing::may_share;
use super::simplify::{self, simplify};
use super::spills::by_memory;
use super::stores::lower_records;
use crate::analysis::{Analysis, Reaches};
use crate::net::{Kind, Net, NodeId, Shards, Update, Workers};
use cells::{Cells, parts_of};

/// A keyed machine that is all the state of a pass over the input. Its tests are of one row.
struct Machine {
    records: NodeId,
    /// If the rows are the steps of a `for`, the items that remain of each step's list.
    items: Option<NodeId>,
    /// Whether the search ends or the rest does not hold, and whether the row has a record.
    is_unusual: NodeId,
    filter: NodeId,
    update: NodeId,
    cells: Cells,
}

fn machine<'a>(analysis: &Analysis<'a>, rows: &mut Rows<'a>, pass: &Pass) -> Option<Machine> {
    let ([_, test], &[records]) = (rows.net().as_soon_as(pass.search)?, &pass.delays[..]) else {
        return None;
    };
    let net = analysis.net;
    // Times no longer count rows.
    let parts = net.reached(net.as_soon_as(pass.search)?, |node| match node == records {
        true => vec![net.kind(node).operands()[1]],
        false => parts_of(net, node),
    });
    let is_native = analysis.placement.reasons[records].is_none();
    (is_native && parts.iter().all(|&node| *net.kind(node) != Kind::Index)).then_some(())?;
    let [initial] = net.applied(net.kind(records).operands()[0], Op::Groups)?;
    net.constant(initial)?;
    // The shard takes the program's own update, and not the copy that has been simplified for folds.
    let Change { filter, node } = aggregates::change_of(rows, records)?;
    let step = net.kind(records).operands()[1];
    let mut changes = net.reached([step], |choice| net.kind(choice).branches());
    changes.retain(|&choice| choice != records && net.kind(choice).branches().is_empty());
    let (&[node], Kind::Update(_)) = (&changes[..], rows.net().kind(node)) else {
        return None;
    };
    let cells = cells::of(analysis, rows, records, node)?;
    // A step that is skipped must have had nothing to report.
    let net = rows.net();
    let stepped = net.reached([filter, node], |part| parts_of(net, part));
    let reports = |&part: &NodeId| matches!(net.kind(part), Kind::Report { .. });
    (!stepped.iter().any(reports)).then_some(())?;
    let stops = rows.specialised(test, &Given::default(), true);
    rows.is_rowwise(stops).then(|| Machine {
        records,
        items: pass.items,
        is_unusual: rows.unusual(stops),
        filter,
        update: node,
        cells,
    })
}

/// The program of a shard. Its rows have the machine's cells, and then their positions.
fn shard(net: &Net, machine: &Machine) -> Net {
    let mut editor = Editor::new(net.clone());
    editor.span = net.nodes[machine.records].span;
    // The input may itself be a cell, so the shard's is another node.
    let input = net.kind(net.inputs()[0].1).clone();
    let (row, held) = (editor.net.add(input, editor.span), editor.placeholder());
    let (index, records) = (editor.add(Kind::Index), machine.records);
    let is_first = editor.with_integer(Op::Equal, index, 0);
    let (inherited, seldom) = (
        editor.apply(Op::Inherited, [is_first, held]),
        editor.apply(Op::Seldom, [is_first]),
    );
    editor.define(records, Kind::If(seldom, inherited, held));
    machine.cells.take_from(&mut editor, row);
    let Kind::Update(mut update) = net.kind(machine.update).clone() else {
        unreachable!("it has cells")
    };
    let (position, yes) = (
        editor.with_integer(Op::Column, row, machine.cells.sent.len() as i64),
        editor.boolean(true),
    );
    let noted = editor.apply(Op::NoteFirstRow, [update.is_known, position]);
    update.is_known = editor.choose(update.is_known, yes, noted);
    let (empty, step) = (
        net.kind(records).operands()[0],
        editor.add_at(Kind::Update(update), net.nodes[machine.update].span),
    );
    editor.define(held, Kind::Fby(empty, step));
    let last = editor.at_end(records, row);
    editor.net.output = editor.apply(Op::HandBack, [last]);
    editor.net.sharing = Default::default();
    // Only the main thread keeps tapes.
    for node in editor.net.nodes.values_mut() {
        if let Kind::Apply(op @ Op::Stow, _) = &mut node.kind {
            *op = Op::Push;
        }
    }
    lower_records(simplify(&editor.net, false))
}

fn dealer(net: &Net, machine: &Machine) -> Net {
    let mut editor = Editor::new(net.clone());
    editor.span = net.nodes[machine.records].span;
    editor.net.sharing = Default::default();
    let time = time_of_row(&mut editor, machine.items);
    let items = [&[time], &machine.cells.sent[..]].concat();
    prelude(editor, &items, machine.is_unusual, machine.filter)
}

/// Whether nothing looks a key up in the records that the search gives.
fn are_only_walked(net: &Net, records: NodeId) -> bool {
    let step = net.kind(records).operands()[1];
    let stepped = net.reached([step], |node| parts_of(net, node));
    let is_updated = |user, holder| {
        let is_own = |update: &Update| update.records == holder && stepped.contains(&user);
        matches!(net.kind(user), Kind::Update(update) if is_own(update))
    };
    let walks = |&[user, holder]: &[NodeId; 2]| {
        use Op::{Backlog, HasPutOff, IsKnown, Load, LoadCount, Page, RecordAt};
        holder == records && stepped.contains(&user)
            || matches!(
                net.kind(user),
                Kind::Apply(
                    Backlog | HasPutOff | IsKnown | Load | LoadCount | Page | RecordAt,
                    _
                )
            )
    };
    let flow = Flows::of(net).from(&[records], is_updated);
    flow.is_some_and(|flow| flow.uses.iter().all(walks))
}

/// The node with no reports in it. The search makes those.
fn unreported(editor: &mut Editor, node: NodeId) -> NodeId {
    let net = &editor.net;
    let parts = net.reached([node], |part| net.kind(part).pointwise_operands());
    let given = parts.into_iter().filter_map(|part| match *net.kind(part) {
        Kind::Report { value, .. } => Some((part, value)),
        _ => None,
    });
    editor.substituted(node, &given.collect())
}

fn is_receipt(editor: &mut Editor, records: NodeId) -> NodeId {
    let (asked, no) = (
        editor.apply(Op::IsReceipt, [records]),
        editor.boolean(false),
    );
    let test = by_memory(editor, records, asked, no);
    editor.add(test)
}

fn using_shards(net: Net, machine: &Machine, are_only_walked: bool) -> Net {
    let (mut editor, records) = (Editor::new(net), machine.records);
    editor.span = editor.net.nodes[records].span;
    let Kind::Fby(empty, next) = *editor.net.kind(records) else {
        unreachable!("the records are a delay")
    };
    let (nil, no) = (editor.constant(Value::NIL), editor.boolean(false));
    let cells = machine.cells.sent.iter();
    let row = cells.rfold(nil, |rest, &cell| editor.apply(Op::Pack, [cell, rest]));
    // A key that is `error` leaves the records as they are.
    let is_bad = editor.apply(Op::IsError, [machine.cells.sent[0]]);
    let row = editor.choose(is_bad, nil, row);
    let (row, is_unusual) = (
        editor.choose(machine.filter, row, nil),
        unreported(&mut editor, machine.is_unusual),
    );
    let row = editor.choose(is_unusual, no, row);
    let (row, held) = (editor.apply(Op::Pack, [row, nil]), editor.placeholder());
    let rows = machine.items.unwrap_or(editor.net.inputs()[0].1);
    let is_last_use = match are_only_walked {
        true => editor.apply(Op::IsEod, [rows]),
        false => no,
    };
    let (is_away, dealt) = (
        is_receipt(&mut editor, held),
        editor.apply(Op::Deal, [row, is_last_use, held]),
    );
    let (is_sent, step) = (
        is_receipt(&mut editor, records),
        editor.net.unless_offered(next).unwrap_or(next),
    );
    let step = editor.choose(is_sent, records, step);
    editor.define(held, Kind::Fby(empty, step));
    editor.define(records, Kind::If(is_away, dealt, held));
    absorbing(editor, &[held], machine.items, Shape::Groups)
}

/// Takes a net whose other threads have been planned, and which may spill.
pub fn keep_keys_apart(net: Net, flags: &Settings) -> Net {
    let has_keys = net.operators().any(|op| op == Op::Groups);
    if !(has_keys && may_share(&net, flags) && aggregates::may_skip_rows(&net, flags.input)) {
        return net;
    }
    let plain = net.seen_through(|node| net.ordinary(node));
    let analysis = Analysis::of(&plain, flags.input);
    let reaches = Reaches::of(&plain, &analysis.dimensions);
    let Some(pass) = aggregates::only_pass(&analysis, &reaches) else {
        return net;
    };
    let is_fold = matches!(net.sharing.workers, Workers::Summarise(..));
    // Standing ready to deal makes each step of a `for` dearer, and its blocks have many steps to fold.
    if is_fold && pass.items.is_some() {
        return net;
    }
    let mut rows = Rows::new(&analysis, &reaches, pass.row, false);
    let Some(machine) = machine(&analysis, &mut rows, &pass) else {
        return net;
    };
    let mut changed = with_nodes_of(&net, rows.net());
    if !is_fold {
        changed.sharing.workers = Workers::Deal;
    }
    // A program that is built for one thread must still name the same lines in its reports.
    if flags.threads.is_none_or(|threads| threads.get() > 1) {
        changed.sharing.shards = Some(Shards {
            dealer: dealer(rows.net(), &machine).into(),
            step: shard(rows.net(), &machine).into(),
            operator: net.nodes[machine.records].span,
        });
        changed = using_shards(changed, &machine, are_only_walked(&plain, machine.records));
    }
    simplify::copy(&changed)
}

/// The net with the nodes that have been added to its plain form. It has no prepared values, since
/// the main thread will see few rows, and its aggregate has served.
fn with_nodes_of(net: &Net, plain: &Net) -> Net {
    let (mut whole, unprepared) = (
        plain.clone(),
        net.seen_through(|node| match net.kind(node) {
            Kind::Aggregate(aggregate) => aggregate.summary,
            _ => net.prepared(node).unwrap_or(node),
        }),
    );
    (unprepared.nodes.iter()).for_each(|(id, node)| whole.nodes[id] = node.clone());
    whole
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;

    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn has_shards(source: &str) -> bool {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Csv);
        net_with(&options, source).sharing.shards.is_some()
    }

    #[test]
    fn any_machine_whose_records_are_wanted_only_at_the_end_has_shards() {
        for source in [
            "total(v) by k",
            "sorted([% k, median(v), stddev(v) %] by [% k, j %] when v > 0)",
            "(last(s) where s = 1 fby f(s + v, 9); end) by k
             where f(n, left) = if left < 1 then n else f(n * 3 mod 99, left - 1) fi; end",
            "gather(top(2, [% +v, j %])) by k",
            "(last(s) where s = 1 fby (3 * s + v) mod 11; end) by k",
            "median(v * get({a: 2}, j, 1)) by k",
            "median(matching(load('prices.csv'), 'id', j)[1].price) by k",
            "[% w, median(length k) %] by w for w in fields(v)",
        ] {
            assert!(has_shards(source), "{source}");
        }
    }

    #[test]
    fn one_that_is_seen_sooner_or_needs_the_main_thread_has_none() {
        for source in [
            "sums(v) per k",
            "stddev(v * n) by k where n = index; end",
            "stddev(v) by k idle 5 on t",
            "(stddev(v) by k) / count(v)",
            "[% first matching(load('a.csv'), 'id', j)[1].name, median(v) %] by k",
            "(last(s) where s = nil fby if v > 5 then split('a', '') else v :: s fi; end) by k",
            "stddev(s) by k where s = sums(v); end",
        ] {
            assert!(!has_shards(source), "{source}");
        }
    }
}
