//! Lets a `by` whose records are wanted only at the end put its rows off, and take them later.
//!
//! ```text
//! records = empty fby Update(records, key, step(records, a, b))
//! Load(last, RecordAt(last, n) + 1)                            where last = records asa ended
//! becomes
//! records = empty fby if tight and PutsOff(records) then PutOff([% key, a, b %], records) else Update(...) fi
//! item    = the items of Backlog(last), which has those of each key together
//! again   = empty fby Update(Resume(item, again), item.key, step(..., item.a, item.b))
//! Load(if HasPutOff(last) then Page(Regrouped(again asa iseod item), n) else last fi, ...)
//! ```
//!
//! The second loop is a copy of the program's own step, and each key's rows come to it in their
//! order. So the records are the same to the last bit, whatever the machine is.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Records, by_memory, delays};
use crate::analysis::Analysis;
use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, Write, Writing};
use crate::rewrite::editor::Editor;
use crate::rewrite::flows::{Flows, certain, is_harmless_at_row};

/// A step, taken apart.
struct Step {
    /// The nodes that depend on the records, but for the `Update`.
    parts: Set<NodeId>,
    /// What those take from the row, with the key first.
    taken: Vec<NodeId>,
}

/// Nothing but the step may see the records before the end, and it must do no harm to compute at
/// once all that the step might take from a row.
fn step_of(analysis: &Analysis, flows: &Flows, records: &Records) -> Option<Step> {
    let net = flows.net;
    let readers = (records.flow.uses.iter()).filter(|pair| analysis.varies(pair[1]));
    (readers.clone().all(|pair| pair[1] == records.delay)).then_some(())?;
    let mut parts = net.reached(readers.map(|pair| pair[0]), |node| {
        Vec::from_iter((flows.users[node].iter().copied()).filter(|_| node != records.step))
    });
    parts.retain(|&node| node != records.step);
    let is_fit = |&node: &NodeId| {
        let is_pointwise = match *net.kind(node) {
            Kind::Call { function, .. } => !analysis.dimensions.over_streams[function],
            ref kind => kind.is_pointwise(),
        };
        is_pointwise
            && analysis.dimensions[node].home == analysis.dimensions[records.delay].home
            && ![net.output, records.update.key].contains(&node)
    };
    parts.iter().all(is_fit).then_some(())?;
    let operands =
        (parts.iter().chain([&records.step])).flat_map(|&node| net.kind(node).operands());
    let mut taken = Vec::from_iter(operands);
    let parts = Set::from_iter(parts);
    let reads_input = |node| {
        let needed = net.reached([node], |part| net.dependencies(part));
        (needed.iter()).any(|&part| matches!(net.kind(part), Kind::Input(_) | Kind::Filter { .. }))
    };
    taken.sort();
    taken.dedup();
    taken.retain(|&node| {
        ![records.delay, records.update.key].contains(&node)
            && !parts.contains(&node)
            && (analysis.varies(node) || reads_input(node))
    });
    let certain = certain(net, records.update);
    (taken
        .iter()
        .all(|&node| is_harmless_at_row(analysis, node, &certain)))
    .then_some(())?;
    taken.insert(0, records.update.key);
    Some(Step { parts, taken })
}

/// The records at the end, and each node that reads them with the `RecordAt` that it reads at.
fn walk_of(analysis: &Analysis, records: &Records) -> Option<(NodeId, Vec<[NodeId; 2]>)> {
    let net = analysis.net;
    let uses = (records.flow.uses.iter()).filter(|pair| !analysis.varies(pair[1]));
    let last = uses.clone().next()?[1];
    let with_record = |&[user, holder]: &[NodeId; 2]| {
        let mut place = match net.applied::<2>(user, Op::RecordAt) {
            Some(_) => user,
            None => net.kind(user).operands()[1],
        };
        while let Some([record, _]) = net.applied(place, Op::Add).filter(|sum| sum[0] < place) {
            place = record;
        }
        let [own, _] = net.applied(place, Op::RecordAt)?;
        let looks_up = net.applied::<2>(user, Op::Lookup).is_some();
        (holder == last && own == last && !looks_up).then_some([user, place])
    };
    Some((last, uses.map(with_record).collect::<Option<_>>()?))
}

fn copied(
    editor: &mut Editor,
    old: &Net,
    step: &Step,
    node: NodeId,
    copies: &mut Map<NodeId, NodeId>,
) -> NodeId {
    if let Some(&copy) = copies.get(&node) {
        return copy;
    } else if !step.parts.contains(&node) {
        return node;
    }
    // A cycle of pointwise nodes has no value, and must still be copied in finite time.
    let copy = editor.net.add_placeholder(old.nodes[node].span);
    copies.insert(node, copy);
    let kind =
        (old.kind(node).clone()).map_operands(|part| copied(editor, old, step, part, copies));
    editor.define(copy, kind);
    copy
}

/// The vector of the finished records, from the rows that have been put off.
fn replayed(
    editor: &mut Editor,
    old: &Net,
    records: &Records,
    step: &Step,
    last: NodeId,
) -> Option<NodeId> {
    let [initial] = old.applied(old.kind(records.delay).operands()[0], Op::Groups)?;
    let mut initial = Vec::from_iter(old.constant(initial)?.as_list()?.cloned());
    initial.push(Value::int(0));
    let (backlog, index) = (editor.apply(Op::Backlog, [last]), editor.add(Kind::Index));
    let (count, number) = (
        editor.apply(Op::Size, [backlog]),
        editor.with_integer(Op::Add, index, 1),
    );
    let (has_ended, item) = (
        editor.apply(Op::AtLeast, [index, count]),
        editor.apply(Op::Item, [backlog, number]),
    );
    let (again, position) = (editor.placeholder(), editor.apply(Op::Head, [item]));
    let before = editor.apply(Op::Resume, [item, again]);
    let mut copies = Map::from_iter([(records.delay, before)]);
    for (at, &node) in (2..).zip(&step.taken) {
        copies.insert(node, editor.with_integer(Op::Component, item, at));
    }
    let mut kind = (old.kind(records.step).clone())
        .map_operands(|part| copied(editor, old, step, part, &mut copies));
    if let Kind::Update(update) = &mut kind {
        update.writes.push(Write {
            field: initial.len() as i64,
            turn: None,
            writing: Writing::Once,
            value: position,
        });
    }
    let (stepped, is_record) = (editor.add(kind), editor.with_integer(Op::Less, position, 0));
    let (initial, after) = (
        editor.constant(Value::list(initial)),
        editor.choose(is_record, before, stepped),
    );
    let empty = editor.apply(Op::Groups, [initial]);
    editor.define(again, Kind::Fby(empty, after));
    let ended = editor.whenever(again, has_ended);
    let ended = editor.add(Kind::First(ended));
    Some(editor.apply(Op::Regrouped, [ended]))
}

fn put_off(editor: &mut Editor, old: &Net, records: &Records, step: &Step) {
    let grows = |node: &NodeId| match old.kind(*node) {
        Kind::Apply(op, _) => matches!(
            op,
            Op::Push | Op::Stow | Op::Put | Op::Cons | Op::Append | Op::Concat
        ),
        kind => matches!(kind, Kind::Update(_)),
    };
    let grows = editor.boolean(step.parts.iter().any(grows));
    let (nil, no) = (editor.constant(Value::NIL), editor.boolean(false));
    let row = (step.taken.iter()).rfold(nil, |rest, &item| editor.apply(Op::Pack, [item, rest]));
    let (is_bad, later) = (
        editor.apply(Op::IsError, [records.update.key]),
        editor.apply(Op::PutOff, [row, records.delay]),
    );
    let (later, puts_off) = (
        editor.choose(is_bad, records.delay, later),
        editor.apply(Op::PutsOff, [records.delay, grows]),
    );
    let puts_off = by_memory(editor, records.delay, puts_off, no);
    let now = editor.net.add(old.kind(records.step).clone(), editor.span);
    let choice = Kind::If(editor.add(puts_off), later, now);
    editor.define(records.step, choice);
}

fn rewrite_one(
    analysis: &Analysis,
    flows: &Flows,
    editor: &mut Editor,
    delay: NodeId,
) -> Option<()> {
    let (old, records) = (flows.net, Records::of(flows, delay)?);
    let (step, (last, walk)) = (
        step_of(analysis, flows, &records)?,
        walk_of(analysis, &records)?,
    );
    editor.span = old.nodes[delay].span;
    let finished = replayed(editor, old, &records, &step, last)?;
    put_off(editor, old, &records, &step);
    let (has_put_off, zero) = (editor.apply(Op::HasPutOff, [last]), editor.integer(0));
    for [user, place] in walk {
        let number = old.kind(place).operands()[1];
        let page = editor.apply(Op::Page, [finished, number, last]);
        let (at, replaced) = match user == place {
            true => (1, editor.choose(has_put_off, zero, number)),
            false => (0, editor.choose(has_put_off, page, last)),
        };
        if let Kind::Apply(_, operands) = &mut editor.net.nodes[user].kind {
            operands[at] = replaced;
        }
    }
    editor.net.sharing.spilled.push(editor.span);
    Some(())
}

pub fn rewrite(analysis: &Analysis, flows: &Flows, editor: &mut Editor) {
    for delay in delays(analysis) {
        rewrite_one(analysis, flows, editor, delay);
    }
}
