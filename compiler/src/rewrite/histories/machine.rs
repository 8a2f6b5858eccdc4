//! Moves a state machine from the clock of a sub-history to the clock around it.
//!
//! A sample becomes the stream itself, and each delay becomes a *register* that holds a value from
//! the sub-history's time before. `next` and `fby` cancel wherever they can.
//!
//! ```text
//! s = x fby s + next x        s = if started then r + x else x fi     where r keeps s
//! ```
//!
//! The result says which registers there are, and leaves a placeholder for each read of one. Where
//! they are kept is for the caller to decide.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::history::{Basis, History};
use super::loops::Loop;
use crate::analysis::{FURTHEST, Type, steps_back};
use crate::rewrite::editor::Editor;

use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId};

/// A value from further back than this is kept in a ring, not passed down a row of registers.
const LONGEST_ROW: i64 = 3;
const LARGEST_RING: i64 = 1 << 12;
/// How many passes over the input a summary of summaries may take.
const MOST_PASSES: u8 = 3;

/// Where in the sub-history an expression is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct View {
    /// Which set of registers is meant. Set 0 is read as it is stepped. Each other set is stepped
    /// to the end of the input, to serve the summaries that the set before it uses.
    pub pass: u8,
    /// Whether the time is the sub-history's first after the end, and not that of a row.
    pub at_end: bool,
}

impl View {
    pub const ROW: View = View {
        pass: 0,
        at_end: false,
    };
    pub const END: View = View {
        pass: 1,
        at_end: true,
    };

    pub fn row(self) -> View {
        View {
            at_end: false,
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Keeps {
    /// The value at the time before. At time 0 it is this, if that matters.
    Previous(Option<NodeId>),
    /// The value at time 0.
    First,
    /// The last so many values, each at its time modulo that.
    Ring(i64),
}

pub struct Register {
    pub pass: u8,
    pub keeps: Keeps,
    /// What it is given at each row.
    pub value: NodeId,
    /// For a ring, the place that each row writes.
    pub turn: Option<NodeId>,
    pub counts_rows: bool,
    /// Whether its value is `if changes then new else old fi`, where `changes` is seldom true.
    pub changes_seldom: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reading {
    /// Whether the sub-history has had a row before.
    Started,
    /// The key, as it was at the first row.
    Key,
    /// A register, and for a ring the place in it.
    Register(usize, Option<NodeId>),
}

pub struct Read {
    pub placeholder: NodeId,
    pub view: View,
    pub reading: Reading,
}

#[derive(Default)]
pub struct Machine {
    pub registers: Vec<Register>,
    pub reads: Vec<Read>,
    /// Each node of the sub-history that has a value at the present row, and that value.
    pub moved: Vec<(NodeId, NodeId)>,
    /// Each operator, call and loop of the sub-history, with a copy of it.
    pub copies: Vec<(NodeId, NodeId)>,
    /// Whether it reads a sample at a later row or at the end, which takes a scan of the key.
    scans_ahead: bool,
    /// Each `asa`, and if it may be over before the end, the register that says so.
    pub searches: Vec<(NodeId, Option<usize>)>,
    /// The register that says whether all the searches of a key are over, if that is wanted.
    pub finished: Option<usize>,
}

impl Machine {
    /// The placeholder that reads a register at a row, if there is one.
    pub fn old_value(&self, register: usize) -> Option<NodeId> {
        let view = View {
            pass: self.registers[register].pass,
            at_end: false,
        };
        let own = (view, Reading::Register(register, None));
        let read = (self.reads.iter()).find(|read| (read.view, read.reading) == own);
        read.map(|read| read.placeholder)
    }
}

pub struct Mover<'a> {
    history: &'a History<'a>,
    editor: &'a mut Editor,
    /// Whether the result is wanted once for each key, and is sure to need the end.
    walks: bool,
    ahead: Map<NodeId, i64>,
    machine: Machine,
    /// The result for each node, offset and view. It has none while it is being worked out.
    results: Map<(NodeId, i64, View), Option<NodeId>>,
    /// The number of each register, by what it keeps of which node at which offset.
    numbers: Map<(Option<NodeId>, i64, Keeps, u8), usize>,
    placeholders: Map<(View, Reading), NodeId>,
    /// Registers whose values are still to be worked out.
    unfinished: Vec<(usize, NodeId, i64)>,
}

impl<'a> Mover<'a> {
    pub fn new(history: &'a History<'a>, editor: &'a mut Editor, walks: bool) -> Mover<'a> {
        let (ahead, machine, results, numbers, placeholders, unfinished) = Default::default();
        Mover {
            history,
            editor,
            walks,
            ahead,
            machine,
            results,
            numbers,
            placeholders,
            unfinished,
        }
    }

    /// Adds the register that says when all of a key's searches are over, unless one needs the end.
    pub fn note_when_finished(&mut self) -> Option<()> {
        let flags: Vec<usize> = self
            .machine
            .searches
            .iter()
            .map(|search| search.1)
            .collect::<Option<_>>()?;
        let (&first, others) = flags.split_first()?;
        self.machine.finished = Some(first);
        if !others.is_empty() {
            let no = self.editor.boolean(false);
            let overs = flags.iter().map(|&flag| self.machine.registers[flag].value);
            let all = overs.reduce(|all, over| self.editor.choose(over, all, no))?;
            let (finished, _) =
                self.register(Some(all), 0, Keeps::Previous(Some(no)), View::END.pass);
            self.machine.registers[finished].value = all;
            self.machine.finished = Some(finished);
        }
        Some(())
    }

    /// Works out what every register is given.
    pub fn finish(mut self) -> Option<Machine> {
        while let Some((number, node, offset)) = self.unfinished.pop() {
            let view = View {
                pass: self.machine.registers[number].pass,
                at_end: false,
            };
            self.machine.registers[number].value = self.value(node, offset, view)?;
        }
        let needs_end = self.machine.scans_ahead
            || self
                .machine
                .registers
                .iter()
                .any(|one| one.pass > View::END.pass);
        let ends_sooner = self.machine.finished.is_some() || self.history.closes();
        (!ends_sooner || !needs_end).then_some(self.machine)
    }

    fn ahead(&mut self, node: NodeId) -> i64 {
        if !self.ahead.contains_key(&node) {
            self.ahead.extend(self.history.lookahead(&[node]));
        }
        self.ahead[&node]
    }

    pub fn read(&mut self, view: View, reading: Reading) -> NodeId {
        *self.placeholders.entry((view, reading)).or_insert_with(|| {
            let placeholder = self.editor.placeholder();
            self.machine.reads.push(Read {
                placeholder,
                view,
                reading,
            });
            placeholder
        })
    }

    /// The register for a node at an offset, or for the count of rows, and whether it is new.
    fn register(
        &mut self,
        kept: Option<NodeId>,
        offset: i64,
        keeps: Keeps,
        pass: u8,
    ) -> (usize, bool) {
        let next = self.machine.registers.len();
        let number = *self
            .numbers
            .entry((kept, offset, keeps, pass))
            .or_insert(next);
        if number == next {
            let (value, turn) = (self.history.times, None);
            self.machine.registers.push(Register {
                pass,
                keeps,
                value,
                turn,
                counts_rows: kept.is_none(),
                changes_seldom: false,
            });
        }
        (number, number == next)
    }

    /// How many rows the sub-history has had.
    fn count(&mut self, view: View) -> NodeId {
        let zero = self.editor.integer(0);
        let (number, is_new) = self.register(None, 0, Keeps::Previous(Some(zero)), view.pass);
        if is_new {
            let before = self.read(view.row(), Reading::Register(number, None));
            self.machine.registers[number].value = self.editor.with_integer(Op::Add, before, 1);
        }
        self.read(view, Reading::Register(number, None))
    }

    /// What a register has kept of `node` at `offset`.
    fn kept(&mut self, node: NodeId, offset: i64, keeps: Keeps, view: View) -> NodeId {
        let (number, is_new) = self.register(Some(node), offset, keeps, view.pass);
        self.unfinished
            .extend(is_new.then_some((number, node, offset)));
        let mut turn = |view| match keeps {
            Keeps::Ring(size) => {
                let count = self.count(view);
                Some(self.editor.with_integer(Op::Mod, count, size))
            }
            _ => None,
        };
        let (written, read) = (turn(view.row()), turn(view));
        self.machine.registers[number].turn = written;
        self.read(view, Reading::Register(number, read))
    }

    /// The node's value at `offset` from the time of the view, if it can be moved. What it is for
    /// a time before 0 is of no account.
    pub fn value(&mut self, node: NodeId, offset: i64, view: View) -> Option<NodeId> {
        let history = self.history;
        let offset = if history.analysis.varies(node) {
            offset
        } else {
            0
        };
        if history.is_outer(node) {
            return Some(node);
        } else if let Some(&result) = self.results.get(&(node, offset, view)) {
            return result;
        } else if self.ahead(node) > FURTHEST || offset < -LARGEST_RING {
            return None;
        }
        self.results.insert((node, offset, view), None);
        let result = self.moved(node, offset, view)?;
        self.results.insert((node, offset, view), Some(result));
        self.machine
            .moved
            .extend((offset == 0 && !view.at_end).then_some((node, result)));
        Some(result)
    }

    fn moved(&mut self, node: NodeId, offset: i64, view: View) -> Option<NodeId> {
        let (history, net) = (self.history, self.history.analysis.net);
        // The latest offset at which the node needs no row after the present one.
        let latest = -self.ahead(node);
        Some(match *net.kind(node) {
            Kind::Index => {
                let count = self.count(view);
                match offset {
                    0 => count,
                    _ => self.editor.with_integer(Op::Add, count, offset),
                }
            }
            Kind::Next(operand) => self.value(operand, offset + 1, view)?,
            _ if latest - offset > LONGEST_ROW && history.key().is_some() && !history.closes() => {
                self.kept(node, latest, Keeps::Ring(latest - offset), view)
            }
            _ if latest - offset > FURTHEST => return None,
            _ if offset < latest => self.kept(node, offset + 1, Keeps::Previous(None), view),
            _ if let Some(stream) = history.sampled(node) => self.sample(stream, offset, view)?,
            Kind::Fby(first, rest) => self.delay(node, first, rest, offset, view)?,
            _ if let Some(nested) = history.nested_loop(node) => {
                let copy = self.nested(&nested, offset, view)?;
                self.machine.copies.push((node, copy));
                copy
            }
            _ if net.as_soon_as(node).is_some() => self.summary(node, view)?,
            Kind::First(operand) => self.first(operand, view)?,
            Kind::At { stream, time } => {
                let value = self.value(stream, offset - steps_back(net, time)?, view)?;
                let time = self.value(time, offset, view)?;
                self.editor.unless_fault(time, value)
            }
            // A key's rows are not reported by the clock around it, and its summaries are
            // reported once only where each key comes up once.
            Kind::Report { .. } if history.key().is_some() => return None,
            Kind::Report { value, .. } => {
                let value = self.value(value, offset, view)?;
                self.editor.report(value)
            }
            Kind::ReportAll(_) if !self.reports_once(view) => return None,
            _ => self.pointwise(node, |this, operand| this.value(operand, offset, view))?,
        })
    }

    fn pointwise(
        &mut self,
        node: NodeId,
        mut operand: impl FnMut(&mut Self, NodeId) -> Option<NodeId>,
    ) -> Option<NodeId> {
        let (original, node) = (node, &self.history.analysis.net.nodes[node]);
        let operands = node
            .kind
            .operands()
            .into_iter()
            .map(|one| operand(self, one));
        let mut operands = operands.collect::<Option<Vec<_>>>()?.into_iter();
        let kind = node
            .kind
            .clone()
            .map_operands(|old| operands.next().unwrap_or(old));
        let copy = self.editor.add_at(kind, node.span);
        self.machine.copies.push((original, copy));
        Some(copy)
    }

    /// An outer stream at the present row of the sub-history, or at a later one.
    fn sample(&mut self, stream: NodeId, offset: i64, view: View) -> Option<NodeId> {
        if offset == 0 && !view.at_end {
            return Some(match self.history.basis {
                Basis::Condition {
                    guard: Some(guard), ..
                } => self.editor.choose(guard, stream, stream),
                _ => stream,
            });
        }
        let (_, scanned) = self.history.key()?;
        if view.at_end {
            if self.history.closes()
                || offset == 0
                    && self
                        .history
                        .chooser
                        .has_ended(self.history.analysis, stream)
            {
                return Some(self.editor.constant(Value::EOD));
            }
            self.machine.scans_ahead = true;
            let later = (0..offset).fold(stream, |stream, _| self.editor.add(Kind::Next(stream)));
            return Some(self.editor.at_end(later, scanned));
        }
        self.machine.scans_ahead = true;
        let successor = self.editor.add(Kind::Successor(scanned));
        Some((0..offset).fold(stream, |stream, _| self.editor.at(stream, successor)))
    }

    fn delay(
        &mut self,
        node: NodeId,
        first: NodeId,
        rest: NodeId,
        offset: i64,
        view: View,
    ) -> Option<NodeId> {
        let net = self.history.analysis.net;
        if offset == 0 && self.can_start_with(first) && self.ahead(rest) == 0 {
            let kept = self.kept(rest, 0, Keeps::Previous(Some(first)), view);
            self.editor.net.nodes[kept].span = net.nodes[node].span;
            return Some(kept);
        }
        let later = self.value(rest, offset - 1, view)?;
        if offset > 0 || offset == 0 && view.at_end {
            return Some(later);
        }
        let first = match *net.kind(first) {
            Kind::First(operand) if self.is_machine_start(first) => {
                self.value(operand, offset, view)?
            }
            _ => self.value(first, 0, view)?,
        };
        let started = match offset {
            0 => self.read(view, Reading::Started),
            _ => {
                let count = self.count(view);
                self.editor.with_integer(Op::Greater, count, -offset)
            }
        };
        Some(self.editor.choose(started, later, first))
    }

    /// Whether a register can hold this value from the start. A record needs a literal, and a delay
    /// anything that is at hand before the first row.
    fn can_start_with(&self, first: NodeId) -> bool {
        let net = self.history.analysis.net;
        let is_literal = |&node: &NodeId| net.constant(node).is_some();
        match net.kind(first) {
            Kind::Apply(_, operands) => {
                self.history.key().is_none() && operands.iter().all(is_literal)
            }
            _ => is_literal(&first),
        }
    }

    fn is_machine_start(&self, first: NodeId) -> bool {
        let history = self.history;
        !history.is_outer(first)
            && history.analysis.net.as_soon_as(first).is_none()
            && history.nested_loop(first).is_none()
    }

    /// The value of a node at time 0 of the sub-history.
    pub fn first(&mut self, node: NodeId, view: View) -> Option<NodeId> {
        let (history, net) = (self.history, self.history.analysis.net);
        if !history.analysis.varies(node) {
            return self.value(node, 0, view);
        } else if *net.kind(node) == Kind::Index {
            return Some(self.editor.integer(0));
        } else if let Kind::Fby(first, _) = *net.kind(node) {
            return self.value(first, 0, view);
        } else if view.at_end && history.is_pointwise(node) && self.has_summary(node) {
            // A summary is not known at the first row, so only the parts beside it are kept.
            let mut known = Map::default();
            return self.first_beside_summaries(node, view, &mut known);
        } else if let Basis::Key { scope, .. } = history.basis
            && !history.has_samples(node)
            && let Some(nested) = Loop::find(history, scope, node)
        {
            return self.nested(&nested, 0, view);
        }
        let value = self.value(node, 0, view.row())?;
        let kept = if history.key().is_some_and(|(key, _)| key == value) {
            self.read(view, Reading::Key)
        } else if let Some(skipped) = self.place_in_key(value).filter(|_| view.at_end) {
            let key = self.read(view, Reading::Key);
            self.editor.with_integer(Op::KeyPart, key, skipped as i64)
        } else {
            self.kept(node, 0, Keeps::First, view)
        };
        if view.at_end {
            return Some(kept);
        }
        let started = self.read(view, Reading::Started);
        Some(self.editor.choose(started, kept, value))
    }

    /// How many parts of the key come before this value, if it is one that the key gives back.
    fn place_in_key(&self, value: NodeId) -> Option<usize> {
        let analysis = self.history.analysis;
        let (key, _) = self.history.key().filter(|_| !self.history.closes())?;
        let parts = analysis.net.joined_parts(key)?;
        let skipped = parts.iter().position(|&part| part == value)?;
        (analysis.types[value].is_within(Type::STRING | Type::WORD | Type::FAULT))
            .then_some(skipped)
    }

    fn first_beside_summaries(
        &mut self,
        node: NodeId,
        view: View,
        known: &mut Map<NodeId, Option<NodeId>>,
    ) -> Option<NodeId> {
        let history = self.history;
        if let Some(&result) = known.get(&node) {
            return result;
        } else if !(history.analysis.varies(node)
            && history.is_pointwise(node)
            && self.has_summary(node))
        {
            return self.first(node, view);
        }
        known.insert(node, None);
        let result = self.pointwise(node, |this, operand| {
            this.first_beside_summaries(operand, view, known)
        });
        known.insert(node, result);
        result
    }

    fn has_summary(&self, node: NodeId) -> bool {
        let history = self.history;
        let (mut waiting, mut seen) = (vec![node], Set::default());
        while let Some(part) = waiting.pop() {
            if !history.depends_on_key(part)
                || history.sampled(part).is_some()
                || !seen.insert(part)
            {
                continue;
            } else if history.analysis.net.as_soon_as(part).is_some() {
                return true;
            }
            waiting.extend(history.analysis.net.kind(part).operands());
        }
        false
    }

    fn nested(&mut self, nested: &Loop, offset: i64, view: View) -> Option<NodeId> {
        if nested.reports && self.history.key().is_some() && !self.reports_once(view) {
            return None;
        }
        let values = nested
            .frozen
            .iter()
            .map(|&(_, stream)| self.value(stream, offset, view));
        let values = values.collect::<Option<_>>()?;
        Some(nested.copy(self.history, self.editor, values))
    }

    /// Whether each key comes up just once in this view.
    fn reports_once(&self, view: View) -> bool {
        self.walks && view == View::END
    }

    /// `value asa test`, for a search that is over at the end of the sub-history.
    fn summary(&mut self, node: NodeId, view: View) -> Option<NodeId> {
        let [value, test] = self.history.analysis.net.as_soon_as(node)?;
        let pass = view.pass + u8::from(!view.at_end);
        let end = View { pass, at_end: true };
        if pass > MOST_PASSES || self.history.closes() && !self.walks {
            return None;
        } else if self.history.only_finds_end(test) {
            self.machine.searches.push((node, None));
            return self.value(value, 0, end);
        } else if !self.walks {
            return None;
        }
        // A test that looks a row ahead is made a row late, so that no row is kept for it.
        let (history, looks_ahead) = (self.history, self.ahead(test) == 1);
        let stops_by = [-1, 0, 1].into_iter().find(|&offset| {
            (offset == 0 || looks_ahead == (offset < 0))
                && history.chooser.stops(history.analysis, test, offset)
        })?;
        // A delay ends a time after its rows do, and so does a search for its end.
        let offset = stops_by.min(0);
        let afterwards = match stops_by {
            1 => Some([self.value(test, 1, end)?, self.value(value, 1, end)?]),
            _ => None,
        };
        let afterwards = afterwards.map(|[test, value]| self.editor.choose(test, value, value));
        // The search may be over sooner, and its result then waits in a register.
        let (no, yes) = (self.editor.boolean(false), self.editor.boolean(true));
        let (over, _) = self.register(Some(node), 0, Keeps::Previous(Some(no)), pass);
        let (result, _) = self.register(Some(node), 0, Keeps::Previous(None), pass);
        let mut step = |view: View| {
            let [over, result] =
                [over, result].map(|one| self.read(view, Reading::Register(one, None)));
            let (mut test, value) = (
                self.value(test, offset, view)?,
                self.value(value, offset, view)?,
            );
            if offset < 0 && !view.at_end {
                let started = self.read(view, Reading::Started);
                test = self.editor.choose(started, test, no);
            }
            let otherwise = afterwards.filter(|_| view.at_end).unwrap_or(value);
            Some([
                over,
                result,
                test,
                self.editor.choose(test, value, otherwise),
            ])
        };
        let ([was_over, kept, test, found], at_end) = (step(end.row())?, step(end)?);
        let (has_ended, is_false) = (
            self.editor.apply(Op::IsEod, [test]),
            self.editor.apply(Op::Not, [test]),
        );
        let goes_on = self.editor.apply(Op::Admits, [is_false]);
        let stops = self.editor.choose(goes_on, has_ended, yes);
        let is_first = self.editor.apply(Op::Not, [was_over]);
        let stops_here = self.editor.choose(stops, is_first, no);
        for (number, new, old) in [(over, yes, was_over), (result, found, kept)] {
            let register = &mut self.machine.registers[number];
            (register.value, register.changes_seldom) =
                (self.editor.choose(stops_here, new, old), true);
        }
        self.machine.searches.push((node, Some(over)));
        let [was_over, kept, _, found] = at_end;
        Some(self.editor.choose(was_over, kept, found))
    }
}
