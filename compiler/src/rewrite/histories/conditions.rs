//! Turns the times of a `when` into a search, and moves the machines on its sub-history into that
//! search's own loop, so that one search serves all their samples.
//!
//! ```text
//! x + (0 fby y) when p        (x + r) wvr admitted      where r = 0 fby if admitted then y else r fi
//! total(x) when p             sum asa admitted and iseod x
//! (e for x in l) when p       e for x in if admitted then l else nil fi
//! ```
//!
//! The registers are ordinary delays, and so are exactly as lazy as the ones that they replace.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::chooser::Chooser;
use super::history::{Basis, History};
use super::items::{asks_for_item, has_state};
use super::machine::{Keeps, Machine, Mover, Reading, View};
use super::{Reports, keep_names};
use crate::analysis::{Analysis, Type, steps_back};
use crate::arena::{Arena, Map};
use crate::net::{Kind, NodeId, Rule};
use crate::rewrite::editor::Editor;

/// Which rows a condition admits.
struct Gate {
    /// The condition as a boolean, `eod` or `error`.
    checked: NodeId,
    /// The same, with its errors reported.
    reported: NodeId,
    /// Whether a row is admitted, without the reports and with them.
    open: NodeId,
    test: NodeId,
}

impl Gate {
    fn new(editor: &mut Editor, condition: NodeId, stays_ended: bool, may_be_bad: bool) -> Gate {
        let (yes, no) = (editor.boolean(true), editor.boolean(false));
        let stays_ended = stays_ended || asks_for_item(&editor.net, condition);
        let checked = if may_be_bad {
            editor.choose(condition, yes, no)
        } else {
            condition
        };
        let reported = if may_be_bad {
            editor.report(checked)
        } else {
            checked
        };
        let mut admits = [checked, reported].map(|row| editor.apply(Op::Admits, [row]));
        if !stays_ended {
            let (ended, ends) = (editor.placeholder(), editor.apply(Op::IsEod, [condition]));
            let step = editor.choose(ended, yes, ends);
            editor.define(ended, Kind::Fby(no, step));
            admits = admits.map(|admits| editor.choose(ended, yes, admits));
        }
        let [open, test] = admits;
        Gate {
            checked,
            reported,
            open,
            test,
        }
    }
}

/// Makes a delay of each register, which keeps its value over the rows where `open` is false.
pub fn hold_registers(editor: &mut Editor, machine: &Machine, open: NodeId) {
    let (yes, no, zero) = (
        editor.boolean(true),
        editor.boolean(false),
        editor.integer(0),
    );
    let started = editor.placeholder();
    let hold = |editor: &mut Editor, delay, initial, value| {
        let step = editor.choose(open, value, delay);
        editor.define(delay, Kind::Fby(initial, step));
    };
    hold(editor, started, no, yes);
    for read in &machine.reads {
        let Reading::Register(number, _) = read.reading else {
            editor.define(read.placeholder, Kind::Alias(started));
            continue;
        };
        let (delay, register) = (read.placeholder, &machine.registers[number]);
        match register.keeps {
            Keeps::Previous(initial) => {
                hold(editor, delay, initial.unwrap_or(zero), register.value)
            }
            _ => {
                let first = editor.choose(started, delay, register.value);
                hold(editor, delay, zero, first);
            }
        }
    }
}

/// Makes a search of `times` and changes nothing else, which is all that the fallback needs.
pub fn expand(editor: &mut Editor, times: NodeId) {
    if let Some((Rule::Condition, condition)) = editor.net.rule(times) {
        editor.span = editor.net.nodes[times].span;
        let gate = Gate::new(editor, condition, false, true);
        editor.define(times, Kind::Search(gate.test));
    }
}

/// `users` has the nodes that each node is an operand of.
pub fn rewrite(
    analysis: &Analysis,
    editor: &mut Editor,
    times: NodeId,
    users: &Arena<NodeId, Vec<NodeId>>,
    reports: Reports,
) {
    let net = analysis.net;
    let Kind::Admitted { condition, .. } = *net.kind(times) else {
        return;
    };
    editor.span = net.nodes[times].span;
    let chooser = Chooser::of(analysis, times, condition);
    let may_be_bad = !analysis.types[condition].is_within(Type::BOOLEAN | Type::EOD);
    let gate = Gate::new(editor, condition, chooser.input(net).is_some(), may_be_bad);
    editor.define(times, Kind::Search(gate.test));
    let within = on_sub_history(analysis, times, users);
    let basis = Basis::Condition {
        inside: within.iter().copied().collect(),
        guard: None,
    };
    let history = History {
        analysis,
        times,
        chooser,
        basis,
    };
    let defers = may_be_bad && reports.are_deferred(&history, times);
    Rewriter {
        history: &history,
        condition,
        gate,
        users,
        defers,
    }
    .run(editor, &within);
}

/// The samples at these times, and what is computed from them with no other change of clock.
pub fn on_sub_history(
    analysis: &Analysis,
    times: NodeId,
    users: &Arena<NodeId, Vec<NodeId>>,
) -> Vec<NodeId> {
    let net = analysis.net;
    let keeps_clock = |&user: &NodeId| match *net.kind(user) {
        Kind::At { time, .. } => steps_back(net, time).is_some(),
        Kind::Call { .. }
        | Kind::First(_)
        | Kind::Next(_)
        | Kind::Fby(..)
        | Kind::Report { .. } => true,
        ref kind => kind.is_pointwise(),
    };
    let mut found = net.reached(users[times].clone(), |node| {
        users[node].iter().copied().filter(keeps_clock)
    });
    found.sort();
    found
}

struct Rewriter<'a> {
    history: &'a History<'a>,
    condition: NodeId,
    gate: Gate,
    users: &'a Arena<NodeId, Vec<NodeId>>,
    defers: bool,
}

/// What a node of the sub-history becomes, once its parts are on the outer clock.
enum Replacement {
    /// The value at each row that is admitted.
    Rows(NodeId),
    /// The value at each of those where this test holds too.
    Search(NodeId, NodeId),
    /// The value at the end.
    Summary(NodeId),
}

impl Rewriter<'_> {
    fn run(&self, editor: &mut Editor, within: &[NodeId]) -> Option<()> {
        let (history, analysis) = (self.history, self.history.analysis);
        let net = analysis.net;
        let ahead = history.lookahead(within);
        let (mut machines, mut anchored) = (within.to_vec(), Map::default());
        machines.retain(|&node| {
            analysis.varies(node)
                && ahead[&node] == 0
                && history.is_anchored(node, 0, &mut anchored)
        });
        let mut mover = Mover::new(history, editor, false);
        let mut replacements = Vec::new();
        for &node in &machines {
            let moved = mover.value(node, 0, View::ROW)?;
            replacements.push((node, Replacement::Rows(moved)));
            let searches = self.users[node]
                .iter()
                .filter(|&&user| matches!(net.kind(user), Kind::Search(_)));
            for &found in searches.flat_map(|&search| &self.users[search]) {
                let Kind::At { stream, time } = *net.kind(found) else {
                    continue;
                };
                if *net.kind(time) != Kind::Search(node)
                    || history.lookahead(&[stream])[&stream] > 0
                {
                    continue;
                }
                let value = mover.value(stream, 0, View::ROW)?;
                replacements.push((found, Replacement::Search(value, moved)));
                let firsts = self.users[found]
                    .iter()
                    .filter(|&&user| matches!(net.kind(user), Kind::First(_)));
                if history.only_finds_end(node) {
                    replacements.extend(firsts.map(|&first| (first, Replacement::Summary(value))));
                }
            }
        }
        let mut loops = Vec::new();
        for steps in self.loops_on(within) {
            let mut samples = net.samples_at(steps);
            for (_, stream) in &mut samples {
                *stream = mover.value(*stream, 0, View::ROW)?;
            }
            let list = mover.value(net.rule(steps)?.1, 0, View::ROW)?;
            loops.push((steps, list, samples));
        }
        let machine = mover.finish()?;
        hold_registers(editor, &machine, self.gate.open);
        let records = match loops.is_empty() {
            true => Vec::new(),
            false => self.records_after_any_row(editor, &machine),
        };
        for (steps, list, samples) in loops {
            self.move_loop(editor, steps, list, &samples, &records);
        }
        keep_names(&mut editor.net, &machine);
        for (node, replacement) in replacements {
            let value = self.replaced(editor, replacement);
            if value != node {
                editor.define(node, Kind::Alias(value));
            }
        }
        Some(())
    }

    /// The times of each `for` that takes nothing from the sub-history but values of machines.
    fn loops_on(&self, within: &[NodeId]) -> Vec<NodeId> {
        let net = self.history.analysis.net;
        let steps = |&user: &NodeId| match *net.kind(user) {
            Kind::At { time, .. } if matches!(net.rule(time), Some((Rule::Items, _))) => Some(time),
            _ => None,
        };
        let users = within.iter().flat_map(|&node| &self.users[node]);
        let mut loops = Vec::from_iter(users.filter_map(steps));
        loops.sort();
        loops.dedup();
        // A `for` that is fed its own items cannot walk the rows that it makes itself.
        let sources = net.reached([self.condition], |node| net.dependencies(node));
        loops.retain(|steps| !sources.contains(steps));
        loops.retain(|&steps| {
            let streams = Vec::from_iter(net.samples_at(steps).into_iter().map(|one| one.1));
            let ahead = self.history.lookahead(&streams);
            // State needs a loop that steps, which the `for` has only for its list.
            let is_steady = !has_state(net, &[&streams[..], &[self.condition]].concat());
            streams.iter().all(|stream| ahead[stream] == 0) && (streams.len() == 1 || is_steady)
        });
        loops
    }

    /// Makes the next value of each register of records hold at the rows that are left out too, and
    /// gives those values. Their steps are harmless. If they are then computed at every row, before
    /// the list that is read from them, nothing holds the old records and they change in place.
    fn records_after_any_row(&self, editor: &mut Editor, machine: &Machine) -> Vec<NodeId> {
        let mut all = Vec::new();
        for (number, register) in machine.registers.iter().enumerate() {
            let (value, node) = (register.value, editor.net.nodes[register.value].clone());
            if let (Keeps::Previous(Some(empty)), Some(delay)) =
                (register.keeps, machine.old_value(number))
                && editor.net.applied::<1>(empty, Op::Groups).is_some()
                && value != delay
            {
                let step = editor.net.add(node.kind, node.span);
                editor.define(value, Kind::If(self.gate.open, step, delay));
                editor.define(delay, Kind::Fby(empty, value));
                all.push(value);
            }
        }
        all
    }

    /// Makes a `for` walk the rows of the outer clock, where one that is left out has no items.
    fn move_loop(
        &self,
        editor: &mut Editor,
        steps: NodeId,
        list: NodeId,
        samples: &[(NodeId, NodeId)],
        records: &[NodeId],
    ) {
        let nil = editor.constant(Value::NIL);
        let admitted = editor.choose(self.gate.test, list, nil);
        let admitted = (records.iter()).fold(admitted, |list, &first| editor.after(first, list));
        if let Kind::Admitted { condition, .. } = &mut editor.net.nodes[steps].kind {
            *condition = admitted;
        }
        for &(sample, stream) in samples {
            let stream = if stream == list { admitted } else { stream };
            editor.define(
                sample,
                Kind::At {
                    stream,
                    time: steps,
                },
            );
        }
    }

    fn replaced(&self, editor: &mut Editor, replacement: Replacement) -> NodeId {
        let gate = &self.gate;
        match replacement {
            Replacement::Rows(value) => editor.at(value, self.history.times),
            Replacement::Search(value, test) => {
                let no = editor.boolean(false);
                let both = editor.choose(gate.test, test, no);
                editor.whenever(value, both)
            }
            Replacement::Summary(value) if self.defers => {
                let last = editor.at_end(value, gate.checked);
                editor.after_reports(gate.checked, last)
            }
            Replacement::Summary(value) => editor.at_end(value, gate.reported),
        }
    }
}
