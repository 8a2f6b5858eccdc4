//! The code for each kind of node.

use pellucid_runtime::ops::{Cost, Op};
use pellucid_runtime::value::Value;

use super::{Lowerer, START, Sink, Time};
use crate::analysis::{Assume, Reads, Type};
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Exit, Inst, Operand, Test};

/// How many operators a conditional may compute needlessly, so as to need no branch.
const SPECULATED: u32 = 10;

impl Lowerer<'_, '_> {
    /// Computes the node here, whether or not that has been done elsewhere.
    pub(super) fn compute(&mut self, node: NodeId, time: Time) -> Operand {
        match *self.analysis.net.kind(node) {
            Kind::Apply(Op::Pack, ref operands) => {
                let values = operands
                    .iter()
                    .map(|&operand| self.value(operand, time))
                    .collect();
                self.apply(Op::Pack, values, node)
            }
            Kind::Apply(op, ref operands) => {
                let apply = |this: &mut Self, values, sink| {
                    let value = this.apply(op, values, node);
                    this.send(value, sink);
                };
                match self.all_at_once(operands, time) {
                    Some(values) => self.apply(op, values, node),
                    None => self.gathered(|this, sink| {
                        this.in_order(operands, Vec::new(), time, sink, &apply)
                    }),
                }
            }
            Kind::Connect(op, left, right) => self.connect(node, op, left, right, time),
            Kind::If(..) => self.gathered(|this, sink| this.choose(node, time, sink)),
            Kind::First(stream) => self.value(stream, START),
            Kind::Next(stream) => self.value(stream, time.plus(1)),
            Kind::Fby(first, rest) => self.delay(node, first, rest, time),
            Kind::At {
                stream,
                time: times,
            } => self.at(node, stream, times, time),
            Kind::Nest(scope, subject) => self.nest(node, scope, subject, time),
            Kind::Current(scope, frozen) => {
                let time = self.time_of_entry(scope);
                self.value(frozen, time)
            }
            Kind::Call { .. } => self.gathered(|this, sink| this.call(node, time, sink)),
            _ => self.read(node, time),
        }
    }

    /// Sends the node's value to `sink`, from within its branches where it has any.
    pub(super) fn deliver(&mut self, node: NodeId, time: Time, sink: Sink) {
        let time = if self.analysis.varies(node) {
            time
        } else {
            START
        };
        match self.analysis.net.kind(node) {
            Kind::If(..) if self.is_private(node, time) => self.choose(node, time, sink),
            Kind::Call { .. } if sink == Sink::Return && self.is_untouched(node, time) => {
                self.call(node, time, sink)
            }
            Kind::Apply(Op::Cons, _)
                if sink == Sink::Output
                    && let Some(items) = self.items(node, time) =>
            {
                self.in_order(&items, Vec::new(), time, sink, &|this, values, _| {
                    this.put(Inst::EmitList(values))
                });
            }
            _ => {
                let value = self.value(node, time);
                self.send(value, sink);
            }
        }
    }

    /// The items of a list expression that nothing else uses.
    fn items(&self, mut list: NodeId, time: Time) -> Option<Vec<NodeId>> {
        let mut items = Vec::new();
        while let Kind::Apply(Op::Cons, pair) = self.analysis.net.kind(list) {
            if self.analysis.uses[list] > 1
                || self.planner.is_stored(list)
                || items.is_empty() && !self.is_own(list, time)
            {
                return None;
            }
            items.push(pair[0]);
            list = pair[1];
        }
        let rest = self.analysis.net.constant(list)?;
        (rest.as_list()?.len() == 0 && items.len() <= 32).then_some(items)
    }

    /// Whether an `eod` from `operand` must keep `later` from being computed.
    fn stops(&self, operand: NodeId, later: &[NodeId], time: Time) -> bool {
        let ends = self.analysis.types[operand] & Type::EOD;
        // Once the only input has ended, nobody can tell whether it is read again.
        let may_read = self.analysis.demand.sole_input && ends.is_within(Type::END_OF_INPUT);
        ends != Type::NONE
            && !later
                .iter()
                .all(|&node| self.is_harmless(node, time, Cost::Heavy, may_read))
    }

    /// The values of the operands, if no `eod` among them needs to cut the rest short.
    fn all_at_once(&mut self, operands: &[NodeId], time: Time) -> Option<Vec<Operand>> {
        let first = operands.first().map(|&first| self.value(first, time));
        let any_stops =
            (0..operands.len()).any(|at| self.stops(operands[at], &operands[at + 1..], time));
        (!any_stops).then(|| {
            first
                .into_iter()
                .chain(operands.iter().skip(1).map(|&node| self.value(node, time)))
                .collect()
        })
    }

    fn in_order(
        &mut self,
        operands: &[NodeId],
        mut values: Vec<Operand>,
        time: Time,
        sink: Sink,
        finish: &dyn Fn(&mut Self, Vec<Operand>, Sink),
    ) {
        let [operand, later @ ..] = operands else {
            return finish(self, values, sink);
        };
        let value = self.value(*operand, time);
        values.push(value);
        let rest = |this: &mut Self| this.in_order(later, values, time, sink, finish);
        if !self.stops(*operand, later, time) {
            return rest(self);
        }
        let end = Operand::Constant(self.planner.constant(Value::EOD));
        self.fork(Test::Eod, value, |this| this.send(end, sink), rest);
    }

    fn connect(
        &mut self,
        node: NodeId,
        op: Op,
        left: NodeId,
        right: NodeId,
        time: Time,
    ) -> Operand {
        let first = self.value(left, time);
        if self.is_speculable(&[right], time, SPECULATED) && !self.tests_kind(left) {
            let second = self.value(right, time);
            return self.apply(op, vec![first, second], node);
        }
        // Where the left operand is a boolean that does not decide, it is known which.
        let [deciding, undeciding] = [op == Op::Or, op == Op::And].map(|truth| self.boolean(truth));
        let (result, left, join) = (self.var(), self.var(), self.routine.block());
        let decided = |this: &mut Self| {
            this.copy(result, deciding);
            this.leave_by(Exit::Jump(join));
        };
        let undecided = |this: &mut Self| this.copy(left, undeciding);
        self.fork(
            Test::NoBoolean,
            first,
            |this| this.copy(left, first),
            |this| match op {
                Op::Or => this.fork(Test::True, first, decided, undecided),
                _ => this.fork(Test::True, first, undecided, decided),
            },
        );
        self.scoped(|this| {
            let second = this.value(right, time);
            let both = this.apply(op, vec![Operand::Var(left), second], node);
            this.copy(result, both);
        });
        self.go_to(join);
        Operand::Var(result)
    }

    /// Whether a condition asks what kind a value is, in which case what it guards may not suit
    /// every value.
    fn tests_kind(&self, test: NodeId) -> bool {
        match self.analysis.net.kind(test) {
            Kind::Apply(Op::Not, operand) => self.tests_kind(operand[0]),
            Kind::Apply(Op::IsNumber, operand) => {
                self.analysis.types[operand[0]].may_be(Type::SOUND & !Type::NUMBER)
            }
            kind => matches!(
                kind,
                Kind::Apply(Op::IsWord | Op::IsString | Op::IsList | Op::IsAtom, _)
            ),
        }
    }

    /// Runs `decided` if `test` gave a boolean, and otherwise `undecided` with the `eod` or `error`.
    pub(super) fn on_condition(
        &mut self,
        (node, test, time): (NodeId, NodeId, Time),
        decided: impl FnOnce(&mut Self, Operand),
        undecided: impl FnOnce(&mut Self, Operand),
    ) {
        let value = self.value(test, time);
        let fault = |this: &mut Self| {
            let fault = this.apply(Op::Condition, vec![value], node);
            undecided(this, fault);
        };
        self.fork(Test::NoBoolean, value, fault, |this| {
            this.note_reads(test, time, Assume::Sound);
            decided(this, value);
        });
    }

    fn choose(&mut self, node: NodeId, time: Time, sink: Sink) {
        let Kind::If(test, yes, no) = *self.analysis.net.kind(node) else {
            unreachable!("only conditionals choose")
        };
        let value = self.value(test, time);
        let select = |this: &mut Self| {
            // A byte is written in line, which it would not be once it was mixed with other strings.
            let mixes_bytes = sink == Sink::Output
                && this.analysis.types[node].may_be(Type::STRING & !Type::BYTE);
            let can_select = this.is_speculable(&[yes, no], time, SPECULATED)
                && !this.tests_kind(test)
                && !mixes_bytes;
            if can_select {
                let (yes, no, site) = (
                    this.value(yes, time),
                    this.value(no, time),
                    this.planner.warehouse.site(node),
                );
                let chosen = this.assign(Action::Select {
                    test: value,
                    yes,
                    no,
                    site,
                });
                this.send(chosen, sink);
            }
            can_select
        };
        let branch = |branch| move |this: &mut Self| this.deliver(branch, time, sink);
        let decide = |this: &mut Self, value| {
            if !(this.compute_common(node, [yes, no], time) && select(this)) {
                this.fork(Test::True, value, branch(yes), branch(no));
            }
        };
        if !select(self) {
            self.on_condition((node, test, time), decide, |this, fault| {
                this.send(fault, sink)
            });
        }
    }

    /// Computes once, before the branches, what both are sure to demand. Says if there was any.
    fn compute_common(&mut self, node: NodeId, branches: [NodeId; 2], time: Time) -> bool {
        let analysis = self.analysis;
        let [first, second] = branches.map(|branch| analysis.must(branch, Assume::Nothing));
        let is_common = |&&(shared, offset): &&(NodeId, i64)| {
            let in_any_order = analysis.demand.reads[node] != Reads::Several
                || analysis.demand.reads[shared] == Reads::Nothing;
            // A call in tail position must stay there, and a constant may belong to an inner loop.
            let stays = matches!(analysis.net.kind(shared), Kind::Call { .. })
                && branches.contains(&shared)
                || !analysis.varies(shared) && analysis.varies(node);
            let is_shared =
                analysis.uses[shared] > 1 && !matches!(analysis.net.kind(shared), Kind::Search(_));
            offset == 0
                && is_shared
                && in_any_order
                && !stays
                && second.has(shared, 0)
                && self.available(shared, time).is_none()
        };
        let common: Vec<NodeId> = first
            .nodes
            .iter()
            .filter(is_common)
            .map(|fact| fact.0)
            .collect();
        for &shared in &common {
            // Computing the outermost may have dealt with those within it.
            if shared == common[0] || self.is_untouched(shared, time) {
                self.value(shared, time);
            }
        }
        !common.is_empty()
    }

    /// `first fby rest`, straight from its definition.
    pub(super) fn unfold(
        &mut self,
        node: NodeId,
        first: NodeId,
        rest: NodeId,
        time: Time,
    ) -> Operand {
        self.by_start(node, first, time, |this| this.value(rest, time.plus(-1)))
    }

    /// `first` at time 0, and what `later` gives at any other.
    pub(super) fn by_start(
        &mut self,
        node: NodeId,
        first: NodeId,
        time: Time,
        later: impl FnOnce(&mut Self) -> Operand,
    ) -> Operand {
        if time.offset > 0 {
            return later(self);
        } else if time.clock.is_none() {
            return self.value(first, START);
        }
        let (now, start) = (
            self.instant(Time { offset: 0, ..time }),
            self.integer(-time.offset),
        );
        let started = self.apply(Op::Unequal, vec![now, start], node);
        self.gathered(|this, sink| {
            let later = |this: &mut Self| {
                let value = later(this);
                this.send(value, sink);
            };
            this.fork(Test::True, started, later, |this| {
                this.deliver(first, START, sink)
            });
        })
    }

    /// Reads the node from the warehouse.
    pub(super) fn read(&mut self, node: NodeId, time: Time) -> Operand {
        let (cell, frame) = (
            self.cell_at(node, time),
            self.frame_of(self.analysis.dimensions[node].home),
        );
        let time = self.instant(time);
        self.assign(Action::Read { cell, frame, time })
    }

    /// The node's cell, noted as one that may be read at this time.
    pub(super) fn cell_at(&mut self, node: NodeId, time: Time) -> u32 {
        let cell = self.planner.cell(node);
        self.share_with_cell(node);
        if self.planner.warehouse.cells[cell as usize].stream {
            let when = self.when_is(time);
            self.planner.warehouse.read(when, cell);
        }
        cell
    }
}
