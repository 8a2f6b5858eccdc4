//! Replaces each `per` and `by` whose subject is a state machine.
//!
//! The machine is moved to the outer clock, and its registers go in one record for each key if it
//! may be stepped eagerly. If not, each register is read from the key's previous row on demand.
//! Any other `by` becomes a nested loop, which follows the rows of each new key from its first.
//!
//! ```text
//! e per k               if iserror place then place else e' fi
//! e by k                e' wvr not started
//! summaries by k        summaries', on record number `index` of the last records
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::chooser::{Chooser, Point, collect_demands, inner, passes_end};
use super::eager::Pacing;
use super::editor::Editor;
use super::history::{Basis, History};
use super::machine::{Keeps, Machine, Mover, Reading, View};
use super::records::{Grouping, Tables};
use super::{Reports, eager, keep_names, parts};
use crate::analysis::{Analysis, Assume, Type};
use crate::arena::{Map, Set};
use crate::net::{Keying, Kind, Net, Node, NodeId, ScopeId};

/// A lazy machine follows a key's rows back one by one, and no further than this.
const LONGEST_LOOK_BACK: i64 = 64;

#[derive(Clone, Copy, PartialEq)]
enum Results {
    /// A value for each row.
    Rows,
    /// A value at the first row of each key.
    FirstRows,
    /// A value for each record, once the input has ended.
    Summaries,
}

/// A `per` or `by` whose machine has been moved.
pub struct Candidate<'a> {
    pub node: NodeId,
    pub history: History<'a>,
    pub machine: Machine,
    pub result: NodeId,
    pub key: NodeId,
    /// The input, if each value reads its row although the key does not.
    pub also_read: Option<Point>,
    /// What each earlier row is sure to have demanded, if no row is ever passed over.
    pub also_demanded: Vec<Point>,
    shape: Results,
    /// The key with the reports that are made as it is scanned.
    scanned: NodeId,
    /// Whether the bad rows are reported at the end instead.
    defers: bool,
}

impl Candidate<'_> {
    pub fn is_per(&self) -> bool {
        self.shape == Results::Rows
    }

    fn has_summaries(&self) -> bool {
        self.machine.reads.iter().any(|read| read.view.at_end)
    }
}

/// Rewrites those of `nodes` that it can.
pub fn rewrite(analysis: &Analysis, editor: &mut Editor, nodes: &[NodeId], reports: Reports) {
    let members = analysis
        .net
        .nodes
        .iter()
        .filter_map(|(id, node)| match node.kind {
            Kind::Members(scope, _) => Some((scope, id)),
            _ => None,
        });
    let members: Map<ScopeId, NodeId> = members.collect();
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
        as_nested_loop(analysis, editor, node, &members, &mut tables);
    }
    tables.finish(editor);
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
    if analysis.dimensions[node].space != 0 {
        return None;
    }
    editor.span = net.nodes[node].span;
    let key = unreported(net, keying, reported);
    let times = members.get(&scope).copied().unwrap_or(node);
    let chooser = Chooser::of(analysis, times, key);
    let basis = Basis::Key {
        scope,
        key,
        scanned: key,
    };
    let mut history = History {
        analysis,
        times,
        chooser,
        basis,
    };
    // With several inputs, the order of the reads must stay that of the keys.
    let shape = match keying {
        Keying::Per => Results::Rows,
        _ if net.inputs().len() <= 1 && demands_summary(&history, subject, &mut Set::default()) => {
            Results::Summaries
        }
        _ => Results::FirstRows,
    };
    let may_be_bad = analysis.types[key].may_be(Type::ERROR);
    let defers = may_be_bad && shape == Results::Summaries && reports.are_deferred(&history, node);
    let scanned = if may_be_bad && !defers { reported } else { key };
    history.basis = Basis::Key {
        scope,
        key,
        scanned,
    };
    let mut mover = Mover::new(&history, editor, shape == Results::Summaries);
    let result = match shape {
        Results::Summaries => mover.first(subject, View::END)?,
        _ => mover.value(subject, 0, View::ROW)?,
    };
    let machine = mover.finish()?;
    let also_read = match net.inputs()[..] {
        [(_, input)] if shape == Results::Rows && history.chooser.input(net).is_none() => {
            Some(history.chooser.outer(input))
                .filter(|input| passes_end(net, &inner(subject), input))
        }
        _ => None,
    };
    let mut also_demanded = Vec::new();
    if shape == Results::Rows && is_demanded_in_step(analysis, node) {
        collect_demands(
            &editor.net,
            history.chooser.outer(result),
            true,
            &mut also_demanded,
        );
    }
    Some(Candidate {
        node,
        history,
        machine,
        result,
        key,
        also_read,
        also_demanded,
        shape,
        scanned,
        defers,
    })
}

/// The key of a `per` or `by`, as the program wrote it.
fn unreported(net: &Net, keying: Keying, key: NodeId) -> NodeId {
    match (keying, net.kind(key)) {
        (Keying::By, &Kind::Report { value, .. }) => value,
        _ => key,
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

/// Whether the first value of a node is sure to need the end of the sub-history.
fn demands_summary(history: &History, node: NodeId, seen: &mut Set<NodeId>) -> bool {
    let analysis = history.analysis;
    if history.is_outer(node) || !seen.insert(node) {
        return false;
    } else if let Some((_, test)) = history.search(node) {
        return history.ending(test).is_some() || demands_summary(history, test, seen);
    }
    match *analysis.net.kind(node) {
        Kind::Apply(_, ref operands) => {
            for &operand in operands {
                if demands_summary(history, operand, seen) {
                    return true;
                } else if !history.chooser.lasts(analysis, operand) {
                    break;
                }
            }
            false
        }
        Kind::If(first, ..) | Kind::Connect(_, first, _) | Kind::Fby(first, _) => {
            demands_summary(history, first, seen)
        }
        Kind::First(only) | Kind::ReportAll(only) => demands_summary(history, only, seen),
        Kind::Call {
            function,
            ref arguments,
            ..
        } => (0..arguments.len()).any(|index| {
            analysis.demand.is_strict(function, index, Assume::Nothing)
                && demands_summary(history, arguments[index], seen)
        }),
        _ => false,
    }
}

/// Every `per` and `by` that a node depends on.
fn keyed_under(net: &Net, node: NodeId) -> Set<NodeId> {
    let (mut waiting, mut seen) = (net.dependencies(node), Set::default());
    while let Some(node) = waiting.pop() {
        if seen.insert(node) {
            waiting.extend(net.dependencies(node));
        }
    }
    seen.retain(|&node| matches!(net.kind(node), Kind::Keyed { .. }));
    seen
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
        ..
    } = *candidate;
    let stands_alone = candidate.has_summaries() && !keyed_under(analysis.net, node).is_empty();
    let rank = analysis.dimensions[node];
    let (scopes, home) = (rank.scopes, rank.home);
    let mut rows = Grouping {
        key,
        scanned: key,
        pass: 0,
        scopes,
        home,
        also_read: None,
        owner: None,
    };
    let (mut faults, mut scanned) = (key, scanned);
    if let Some(parts) = parts::of_key(analysis.net, key) {
        rows.key = parts::numbered(editor, tables, &parts, rows);
        faults = parts::faults(editor, &parts, key);
        // A scan for a key's next row needs the list, and must share its reports with this one.
        if !candidate.machine.scans_ahead {
            scanned = parts::faults(editor, &parts, scanned);
        }
    }
    let source = |pass| Grouping {
        scanned: if pass > 0 { scanned } else { key },
        pass,
        also_read: candidate
            .also_read
            .as_ref()
            .map(|input| input.node)
            .filter(|_| pass == 0),
        owner: (pass > 0 && stands_alone || pacing == Pacing::InStep).then_some(node),
        ..rows
    };
    tables.add(
        editor,
        &candidate.machine,
        &source,
        candidate.shape == Results::Summaries,
    );
    let has_state = candidate
        .machine
        .reads
        .iter()
        .any(|read| read.view == View::ROW);
    match candidate.shape {
        // Only the records remember that a key which may come back has ended.
        Results::Rows if !has_state && candidate.history.chooser.input(analysis.net).is_some() => {
            editor.unless_fault(faults, result)
        }
        Results::Rows => {
            let place = tables.rows(editor, source(0)).place;
            editor.unless_fault(place, result)
        }
        Results::FirstRows => {
            let started = tables.rows(editor, source(0)).started;
            first_rows(editor, scanned, started, result)
        }
        Results::Summaries => {
            let (exists, end) = (
                tables.walk(editor, source(1)).started,
                editor.constant(Value::EOD),
            );
            let value = editor.choose(exists, result, end);
            match candidate.defers {
                true => editor.after_reports(faults, value),
                false => value,
            }
        }
    }
}

fn first_rows(editor: &mut Editor, rows: NodeId, started: NodeId, value: NodeId) -> NodeId {
    let (is_bad, no) = (editor.apply(Op::IsError, [rows]), editor.boolean(false));
    let is_new = editor.apply(Op::Not, [started]);
    let test = editor.choose(is_bad, no, is_new);
    editor.whenever(value, test)
}

/// Reads each register from the row before, which demands no more than the fallback does.
fn with_predecessors(editor: &mut Editor, candidate: &Candidate) -> Option<NodeId> {
    let registers = &candidate.machine.registers;
    let is_far = |keeps| matches!(keeps, Keeps::Ring(rows) if rows > LONGEST_LOOK_BACK);
    if candidate.has_summaries()
        || candidate.shape == Results::Summaries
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
    Some(match candidate.shape {
        Results::Rows => editor.unless_fault(before, candidate.result),
        _ => first_rows(editor, before, started, candidate.result),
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
    let key = unreported(net, Keying::By, scanned);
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
    let started = tables.rows(editor, source).started;
    let selected = first_rows(editor, scanned, started, value);
    editor.define(node, Kind::Alias(selected));
}
