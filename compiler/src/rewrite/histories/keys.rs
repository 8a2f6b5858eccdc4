//! Replaces each `per` and `by` whose subject is a state machine.
//!
//! The machine is moved to the outer clock, and its registers go in one record for each key if it
//! may be stepped eagerly. If not, each register is read from the key's previous row on demand.
//! Any other `by` becomes a nested loop, which follows the rows of each new key from its first.
//!
//! ```text
//! e per k               if iserror place then place else e' fi
//! e by k                e' wvr not is_known
//! summaries by k        summaries', on record number `index` of the last records
//! ```

use pellucid_runtime::ops::Op;

use super::eager::{self, Candidate, Pacing, Results};
use super::history::{Basis, History};
use super::machine::{Keeps, Machine, Mover, Reading, View};
use super::records::{Grouping, Tables, Visit};
use super::searches::certain_searches;
use super::{Reports, keep_names, replays, results, sessions, windows};
use crate::analysis::{Analysis, Sample, Type};
use crate::arena::{Map, Set};
use crate::net::{Gaps, Keying, Kind, Net, Node, NodeId, ScopeId};
use crate::rewrite::editor::Editor;

/// A lazy machine follows a key's rows back one by one, and no further than this.
const LONGEST_LOOK_BACK: i64 = 64;

/// Rewrites those of `nodes` that it can.
pub fn rewrite(analysis: &Analysis, editor: &mut Editor, nodes: &[NodeId], reports: Reports) {
    let members = super::members(analysis.net);
    let candidate = |&node: &NodeId| candidate(analysis, editor, node, &members, reports);
    let mut candidates: Vec<Candidate> = nodes.iter().filter_map(candidate).collect();
    // A summary that needed its own result would have to be finished before it was begun.
    candidates.retain(|one| {
        !one.has_summaries() || !keyed_under(analysis.net, one.node).contains(&one.node)
    });
    let pacings = eager::pacings(analysis, &editor.net, &candidates);
    let (mut tables, mut moved) = (Tables::default(), Set::default());
    for (candidate, pacing) in candidates.iter().zip(pacings) {
        editor.span = analysis.net.nodes[candidate.node].span;
        let value = match pacing {
            Pacing::OnDemand if candidate.history.closes() => None,
            Pacing::Eager if let Some(value) = windows::within_key(editor, candidate) => {
                Some(value)
            }
            _ if candidate.history.closes() => Some(sessions::with_machine(
                editor,
                candidate.node,
                &candidate.machine,
                candidate.result,
                candidate.gaps,
            )),
            Pacing::OnDemand => with_predecessors(editor, candidate),
            _ => Some(with_records(
                analysis,
                editor,
                candidate,
                pacing,
                &mut tables,
            )),
        };
        if let Some(value) = value {
            editor.define(candidate.node, Kind::Alias(value));
            keep_names(&mut editor.net, &candidate.machine);
            moved.insert(candidate.node);
        }
    }
    for &node in nodes.iter().filter(|node| !moved.contains(node)) {
        match *analysis.net.kind(node) {
            Kind::Keyed { scope, .. } if analysis.net.scopes[scope].closing.is_some() => {
                replays::lower(analysis, editor, node, &members);
            }
            _ => as_nested_loop(analysis, editor, node, &members, &mut tables),
        }
    }
    tables.finish(editor);
}

/// The machine and its result, if the subject can be moved so as to give such results.
fn moved(
    history: &History,
    editor: &mut Editor,
    subject: NodeId,
    results: Results,
) -> Option<(Machine, NodeId)> {
    let walks = matches!(results, Results::Summaries | Results::Finished);
    let mut mover = Mover::new(history, editor, walks);
    let result = match walks {
        true => mover.first(subject, View::END)?,
        false => mover.value(subject, 0, View::ROW)?,
    };
    if results == Results::Finished {
        mover.note_when_finished()?;
    }
    Some((mover.finish()?, result))
}

/// The ways in which a `by` might give its values, the best first. It is sure to make these searches.
fn ways(history: &History, searches: &[[NodeId; 2]]) -> &'static [Results] {
    let net = history.analysis.net;
    // With several inputs, the order of the reads must stay that of the keys.
    if history.closes() {
        &[Results::Summaries]
    } else if net.inputs().len() > 1 || searches.is_empty() {
        &[Results::FirstRows]
    } else if searches
        .iter()
        .any(|&[_, test]| history.ending(test).is_some())
    {
        &[Results::Summaries]
    } else {
        &[Results::Finished, Results::FirstRows]
    }
}

fn candidate<'a>(
    analysis: &'a Analysis,
    editor: &mut Editor,
    node: NodeId,
    members: &Map<ScopeId, NodeId>,
    reports: Reports,
) -> Option<Candidate<'a>> {
    let net = analysis.net;
    let Kind::Keyed {
        keying,
        scope,
        key: reported,
        subject,
    } = *net.kind(node)
    else {
        return None;
    };
    let mut history = History::of_key(analysis, node, members)?;
    let (key, _) = history
        .key()
        .filter(|_| analysis.dimensions[node].space == 0)?;
    editor.span = net.nodes[node].span;
    let certain = certain_searches(&history, subject);
    let is_certain = |machine: &Machine| {
        let is_made = |search: &(NodeId, _)| certain.iter().any(|one| one[0] == search.0);
        keying == Keying::By && !certain.is_empty() && machine.searches.iter().all(is_made)
    };
    let ways = match keying {
        Keying::Per => &[Results::Rows],
        Keying::By => ways(&history, &certain),
    };
    let may_be_bad = analysis.types[key].may_be(Type::ERROR);
    let defers = may_be_bad && ways == [Results::Summaries] && reports.are_deferred(&history, node);
    let scanned = if may_be_bad && !defers { reported } else { key };
    history.basis = Basis::Key {
        scope,
        key,
        scanned,
    };
    let attempt = |&results: &Results| {
        let moved = moved(&history, editor, subject, results)?;
        // A key must not wait for a search that its value would not have made.
        (results != Results::Finished || is_certain(&moved.0)).then_some((results, moved))
    };
    let (results, (machine, result)) = ways.iter().find_map(attempt)?;
    let also_read = match net.inputs()[..] {
        [(_, input)] if results == Results::Rows && history.chooser.input(net).is_none() => {
            let passes_end =
                |input: &Sample| analysis.endings().passes_end(&Sample::of(subject), input);
            Some(history.chooser.outer(input)).filter(passes_end)
        }
        _ => None,
    };
    let also_demanded = match results == Results::Rows && is_demanded_in_step(analysis, node) {
        true => history.chooser.outer(result).demands(&editor.net),
        // If it were no machine, its rows would be kept with all that it takes from outside.
        false if keying == Keying::By && history.closes() => (net.samples_at(history.times))
            .into_iter()
            .map(|(_, stream)| history.chooser.outer(stream))
            .collect(),
        false => Vec::new(),
    };
    let gaps = gaps(&history, subject, scope);
    Some(Candidate {
        is_certain: is_certain(&machine),
        node,
        history,
        machine,
        result,
        key,
        also_read,
        also_demanded,
        results,
        scanned,
        defers,
        gaps,
    })
}

/// What to do about a key whose value is `eod`: nothing, if there can be none.
fn gaps(history: &History, subject: NodeId, scope: ScopeId) -> Gaps {
    let net = history.analysis.net;
    let list = net
        .applied(subject, Op::TableOf)
        .map_or(subject, |[_, values]| values);
    let needed = match net.applied(list, Op::Filled) {
        Some([packed]) => net.chained(packed, Op::Pack).0,
        None => vec![subject],
    };
    match needed
        .iter()
        .any(|&item| history.chooser.lasts(history.analysis, item))
    {
        true => Gaps::End,
        false => net.scopes[scope].gaps,
    }
}

/// Whether each step of the program's own loop demands a node at its present time, and nothing
/// else demands it.
fn is_demanded_in_step(analysis: &Analysis, wanted: NodeId) -> bool {
    let net = analysis.net;
    let mut waiting = vec![net.output];
    if let Kind::At { time, .. } = *net.kind(net.output)
        && let Kind::Search(test) = *net.kind(time)
        && analysis.uses[net.output] + analysis.uses[time] == 2
    {
        waiting = vec![test];
    }
    while let Some(node) = waiting.pop() {
        match *net.kind(node) {
            _ if analysis.uses[node] > 1 => {}
            _ if node == wanted => return true,
            Kind::Apply(op, ref operands) if op.propagates_faults() => waiting.extend(operands),
            Kind::If(test, ..) => waiting.push(test),
            _ => {}
        }
    }
    false
}

/// Every `per` and `by` that a node depends on.
pub fn keyed_under(net: &Net, node: NodeId) -> Vec<NodeId> {
    let mut under = net.reached(net.dependencies(node), |part| net.dependencies(part));
    under.retain(|&node| matches!(net.kind(node), Kind::Keyed { .. }));
    under
}

fn with_records(
    analysis: &Analysis,
    editor: &mut Editor,
    candidate: &Candidate,
    pacing: Pacing,
    tables: &mut Tables,
) -> NodeId {
    let Candidate {
        node,
        key,
        result,
        scanned,
        gaps,
        ..
    } = *candidate;
    let (net, rank) = (analysis.net, analysis.dimensions[node]);
    let stands_alone = candidate.results == Results::Finished
        || candidate.has_summaries() && !keyed_under(net, node).is_empty();
    let source = |pass| Grouping {
        key,
        scanned: if pass > 0 { scanned } else { key },
        pass,
        scopes: rank.scopes,
        home: rank.home,
        also_read: candidate
            .also_read
            .as_ref()
            .map(|input| input.node)
            .filter(|_| pass == 0),
        owner: (pass > 0 && stands_alone || pacing == Pacing::InStep).then_some(node),
    };
    let visit = match candidate.results {
        Results::Summaries => Visit::AtEnd,
        Results::Finished => Visit::WhenFinished,
        Results::Rows | Results::FirstRows => Visit::Rows,
    };
    let record = tables.add(editor, &candidate.machine, &source, visit);
    let has_state = candidate
        .machine
        .reads
        .iter()
        .any(|read| read.view == View::ROW);
    let stays_ended = candidate.history.chooser.input(net).is_some();
    match (candidate.results, net.scopes[rank.home].keyed) {
        // Only the records remember that a key which may come back has ended.
        (Results::Rows, _) if !has_state && stays_ended => editor.unless_fault(key, result),
        (Results::Rows, _) => editor.unless_fault(record.place, result),
        (Results::FirstRows, Some(outer)) if stays_ended => {
            results::first_rows_within(editor, outer + 1, record, result, gaps)
        }
        (Results::FirstRows, _) => {
            results::first_rows(editor, [scanned, record.is_known], result, gaps)
        }
        (Results::Summaries | Results::Finished, _) => {
            let values = results::while_keys_last(editor, record.is_known, result, gaps);
            match candidate.defers {
                true => editor.after_reports(key, values),
                false => values,
            }
        }
    }
}

/// Reads each register from the row before, which demands no more than the fallback does.
fn with_predecessors(editor: &mut Editor, candidate: &Candidate) -> Option<NodeId> {
    let registers = &candidate.machine.registers;
    let is_far = |keeps| matches!(keeps, Keeps::Ring(rows) if rows > LONGEST_LOOK_BACK);
    if candidate.has_summaries()
        || matches!(candidate.results, Results::Summaries | Results::Finished)
        || registers.iter().any(|register| is_far(register.keeps))
    {
        return None;
    }
    let (before, now) = (
        editor.add(Kind::Predecessor(candidate.scanned)),
        editor.add(Kind::Index),
    );
    let started = editor.apply(Op::Less, [before, now]);
    for read in &candidate.machine.reads {
        let (keeps, value) = match read.reading {
            Reading::Started => {
                editor.define(read.placeholder, Kind::Alias(started));
                continue;
            }
            Reading::Key => (Keeps::First, candidate.key),
            Reading::Register(number, _) => (registers[number].keeps, registers[number].value),
        };
        let kept = match keeps {
            Keeps::Previous(None) => editor.at(value, before),
            Keeps::Previous(Some(initial)) => {
                let previous = editor.at(value, before);
                editor.choose(started, previous, initial)
            }
            Keeps::First => {
                let first = editor.choose(started, read.placeholder, value);
                editor.at(first, before)
            }
            Keeps::Ring(rows) => (0..rows).fold(value, |value, _| editor.at(value, before)),
        };
        editor.define(read.placeholder, Kind::Alias(kept));
    }
    Some(match candidate.results {
        Results::Rows => editor.unless_fault(before, candidate.result),
        _ => results::first_rows(editor, [before, started], candidate.result, candidate.gaps),
    })
}

/// Runs the subject of a `by`, whatever it is, in a loop of its own for each key.
fn as_nested_loop(
    analysis: &Analysis,
    editor: &mut Editor,
    node: NodeId,
    members: &Map<ScopeId, NodeId>,
    tables: &mut Tables,
) {
    let (net, rank) = (analysis.net, analysis.dimensions[node]);
    let Kind::Keyed {
        keying: Keying::By,
        scope,
        key: scanned,
        subject,
    } = *net.kind(node)
    else {
        return;
    };
    // The components of a tuple have one scope, which must be of one kind.
    let is_spatial = |(other, node): (NodeId, &Node)| {
        matches!(node.kind, Kind::Keyed { scope: same, .. } if same == scope)
            && analysis.dimensions[other].space != 0
    };
    if net.nodes.iter().any(is_spatial) {
        return;
    }
    editor.span = net.nodes[node].span;
    editor.net.scopes[scope].keyed = None;
    if let Some(&times) = members.get(&scope) {
        let (index, successor) = (
            editor.add(Kind::Index),
            editor.add(Kind::Successor(scanned)),
        );
        let (first, later) = (
            editor.add(Kind::Current(scope, index)),
            editor.at(successor, times),
        );
        editor.define(times, Kind::Fby(first, later));
    }
    let first = editor.add(Kind::First(subject));
    let value = editor.add(Kind::Nest(scope, first));
    let key = net.kind(scanned).operands()[0];
    let (scopes, home) = (rank.scopes, rank.home);
    let source = Grouping {
        key,
        scanned: key,
        pass: 0,
        scopes,
        home,
        also_read: None,
        owner: None,
    };
    let is_known = tables.rows(editor, source).is_known;
    let selected = results::first_rows(editor, [scanned, is_known], value, net.scopes[scope].gaps);
    editor.define(node, Kind::Alias(selected));
}
