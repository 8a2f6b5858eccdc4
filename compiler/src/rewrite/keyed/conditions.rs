//! Turns the times of a `when` into a search, and moves the machines on its sub-history into that
//! search's own loop, so that one search serves all their samples.
//!
//! ```text
//! x + (0 fby y) when p        (x + r) wvr admitted      where r = 0 fby if admitted then y else r fi
//! total(x) when p             sum asa admitted and iseod x
//! ```
//!
//! The registers are ordinary delays, and so are exactly as lazy as the ones that they replace.

use pellucid_runtime::ops::Op;

use super::chooser::{Chooser, FURTHEST, steps_back};
use super::editor::Editor;
use super::history::{Basis, History};
use super::machine::{Keeps, Machine, Mover, Reading, View};
use super::{Reports, keep_names};
use crate::analysis::{Analysis, Type};
use crate::arena::{Arena, Map, Set};
use crate::net::{Kind, NodeId};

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

    /// Makes a delay of each register, which keeps its value over the rows that are not admitted.
    fn keep(&self, editor: &mut Editor, machine: &Machine) {
        let (yes, no, zero) = (
            editor.boolean(true),
            editor.boolean(false),
            editor.integer(0),
        );
        let started = editor.placeholder();
        let hold = |editor: &mut Editor, delay, initial, value| {
            let step = editor.choose(self.open, value, delay);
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
}

/// Makes a search of `times` and changes nothing else, which is all that the fallback needs.
pub fn expand(editor: &mut Editor, times: NodeId) {
    if let Kind::Admitted { condition, .. } = *editor.net.kind(times) {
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
    let basis = Basis::Condition(within.iter().copied().collect());
    let history = History {
        analysis,
        times,
        chooser,
        basis,
    };
    let defers = may_be_bad && reports.are_deferred(&history, times);
    let mut rewriter = Rewriter {
        history: &history,
        gate,
        users,
        defers,
        anchored: Map::default(),
    };
    rewriter.run(editor, &within);
}

/// The samples at these times, and what is computed from them with no other change of clock.
fn on_sub_history(
    analysis: &Analysis,
    times: NodeId,
    users: &Arena<NodeId, Vec<NodeId>>,
) -> Vec<NodeId> {
    let net = analysis.net;
    let (mut found, mut waiting) = (Set::default(), users[times].clone());
    while let Some(node) = waiting.pop() {
        let keeps_clock = |&&user: &&NodeId| match *net.kind(user) {
            Kind::At { time, .. } => steps_back(net, time).is_some(),
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Call { .. } => true,
            Kind::First(_) | Kind::Next(_) | Kind::Fby(..) | Kind::Report { .. } => true,
            _ => false,
        };
        if found.insert(node) {
            waiting.extend(users[node].iter().filter(keeps_clock));
        }
    }
    let mut found: Vec<NodeId> = found.into_iter().collect();
    found.sort();
    found
}

struct Rewriter<'a> {
    history: &'a History<'a>,
    gate: Gate,
    users: &'a Arena<NodeId, Vec<NodeId>>,
    defers: bool,
    anchored: Map<(NodeId, i64), bool>,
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
    fn run(&mut self, editor: &mut Editor, within: &[NodeId]) -> Option<()> {
        let (history, analysis) = (self.history, self.history.analysis);
        let net = analysis.net;
        let ahead = history.lookahead(within);
        let mut machines = within.to_vec();
        machines.retain(|&node| {
            analysis.varies(node) && ahead[&node] == 0 && self.is_anchored(node, 0)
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
                if self.is_for_end(node) {
                    replacements.extend(firsts.map(|&first| (first, Replacement::Summary(value))));
                }
            }
        }
        let machine = mover.finish()?;
        self.gate.keep(editor, &machine);
        keep_names(&mut editor.net, &machine);
        for (node, replacement) in replacements {
            let value = self.replaced(editor, replacement);
            if value != node {
                editor.define(node, Kind::Alias(value));
            }
        }
        Some(())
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

    /// Whether a test does nothing but find the end of the condition.
    fn is_for_end(&self, test: NodeId) -> bool {
        let (history, net) = (self.history, self.history.analysis.net);
        let reports = |&part: &NodeId| matches!(net.kind(part), Kind::Report { .. });
        history.ending(test).is_some() && !history.lookahead(&[test]).keys().any(reports)
    }

    /// Whether a demand for the node is sure to search for the present row, so that searching
    /// first makes no difference.
    fn is_anchored(&mut self, node: NodeId, offset: i64) -> bool {
        if let Some(&known) = self.anchored.get(&(node, offset)) {
            return known;
        }
        self.anchored.insert((node, offset), false);
        let (history, analysis) = (self.history, self.history.analysis);
        let answer = match *analysis.net.kind(node) {
            _ if history.sampled(node).is_some() => offset == 0,
            _ if !analysis.varies(node) || offset.abs() > FURTHEST => false,
            Kind::Apply(_, ref operands) => {
                // An operand that reads another input must keep its turn.
                let is_passed = |&&operand: &&NodeId| {
                    history.chooser.lasts(analysis, operand)
                        && (analysis.demand.sole_input || !analysis.demand.reads_directly[operand])
                };
                let reached = operands.iter().take_while(is_passed).count() + 1;
                operands
                    .iter()
                    .take(reached)
                    .any(|&operand| self.is_anchored(operand, offset))
            }
            Kind::If(first, ..)
            | Kind::Connect(_, first, _)
            | Kind::Report { value: first, .. } => self.is_anchored(first, offset),
            Kind::Next(operand) => self.is_anchored(operand, offset + 1),
            Kind::Fby(_, rest) if offset > 0 => self.is_anchored(rest, offset - 1),
            Kind::Fby(first, rest) if offset == 0 => {
                matches!(*analysis.net.kind(first), Kind::First(start) if self.is_anchored(start, 0))
                    && self.is_anchored(rest, -1)
            }
            _ => false,
        };
        self.anchored.insert((node, offset), answer);
        answer
    }
}
