//! Writes the code for the runtime's stack machine. It follows the definitions literally, and uses
//! no analysis but dimensions, so that it can serve as the judge of native code.

use pellucid_runtime::image::{Argument, Call, CellId, Instruction, Motion, Origin};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Planner;
use super::warehouse::{ANYTIME, Base, When};
use crate::analysis::Analysis;
use crate::arena::Arena;
use crate::net::{Kind, NodeId, ScopeId};

/// A value is kept if it may be asked for twice: by two users, or by one in more contexts.
pub fn memoized(analysis: &Analysis) -> Arena<NodeId, bool> {
    let (net, dimensions) = (analysis.net, &analysis.dimensions);
    let mut kept: Arena<NodeId, bool> = analysis.uses.values().map(|&uses| uses > 1).collect();
    kept[net.output] |= !analysis.varies(net.output);
    for (id, node) in net.nodes.iter() {
        for operand in net.dependencies(id) {
            let (user, own) = (dimensions[id], dimensions[operand]);
            let lacks =
                user.time && !own.time || user.scopes & !own.scopes != 0 || user.space != own.space;
            kept[operand] |= lacks && !matches!(node.kind, Kind::Current(..));
        }
        match node.kind {
            Kind::Search(_) | Kind::Filter { .. } | Kind::Trace(..) => kept[id] = true,
            ref kind if kind.scans_rows() => kept[id] = true,
            Kind::At { stream, time } => {
                kept[stream] |= !matches!(net.kind(time), Kind::Search(_));
                kept[time] |= analysis.never_falls(time);
            }
            Kind::Space(_, _, operand) => kept[operand] = true,
            _ => {}
        }
    }
    for (id, scope) in net.scopes.iter() {
        let lasts = |result: NodeId| dimensions.over_streams[id] || dimensions[result].home != id;
        scope
            .results
            .iter()
            .for_each(|&result| kept[result] |= lasts(result));
    }
    kept
}

impl Planner<'_> {
    fn here(&self) -> u32 {
        self.plan.image.code.len() as u32
    }

    fn put(&mut self, instruction: Instruction) {
        self.plan.image.code.push(instruction);
    }

    /// Puts an instruction that jumps past what `skipped` puts.
    fn skipping(&mut self, jump: impl FnOnce(u32) -> Instruction, skipped: impl FnOnce(&mut Self)) {
        let at = self.here() as usize;
        self.put(Instruction::Return);
        skipped(self);
        self.plan.image.code[at] = jump(self.here());
    }

    /// Puts `first`, or `second` where the instruction jumps.
    fn either(
        &mut self,
        jump: impl FnOnce(u32, u32) -> Instruction,
        first: impl FnOnce(&mut Self),
        second: impl FnOnce(&mut Self),
    ) {
        let (at, mut otherwise) = (self.here() as usize, 0);
        self.put(Instruction::Return);
        first(self);
        self.skipping(Instruction::Jump, |this| {
            otherwise = this.here();
            second(this);
        });
        self.plan.image.code[at] = jump(otherwise, self.here());
    }

    fn finished(&mut self, body: impl FnOnce(&mut Self)) -> u32 {
        let address = self.here();
        body(self);
        self.put(Instruction::Return);
        address
    }

    pub(super) fn main_code(&mut self) -> u32 {
        let clock = Base::Origin(Origin::Cursor {
            index: 0,
            owner: None,
        });
        self.finished(|this| this.operand(this.analysis.net.output, (clock, 0), None))
    }

    pub(super) fn cell_code(&mut self, cell: CellId, node: NodeId) -> u32 {
        let when = (self.warehouse.base_within(cell), 0);
        self.finished(|this| this.definition(node, when, Some(cell)))
    }

    pub(super) fn code_of_function(&mut self, call: usize, function: ScopeId, component: usize) {
        if !self.function_code.contains_key(&(function, component)) {
            let base = if self.analysis.dimensions.over_streams[function] {
                ANYTIME
            } else {
                Base::Scope(function)
            };
            let result = self.analysis.net.scopes[function].results[component];
            self.function_code
                .insert((function, component), self.here());
            self.finished(|this| this.operand(result, (base, 0), None));
        }
        self.plan.image.calls[call].address = self.function_code[&(function, component)];
    }

    fn operand(&mut self, node: NodeId, when: When, within: Option<CellId>) {
        let kind = self.analysis.net.kind(node);
        if matches!(kind, Kind::Input(_))
            || !kind.is_leaf() && (self.memoized[node] || !self.is_interpreted(node))
        {
            let cell = self.cell(node);
            self.warehouse.read(when, cell);
            self.put(Instruction::Cell(cell));
        } else {
            self.definition(node, when, within);
        }
    }

    /// Computes `node` at the time on top of the stack.
    fn at_popped_time(&mut self, node: NodeId, base: Base, within: Option<CellId>) {
        self.put(Instruction::SwapTime);
        self.operand(node, (base, 0), within);
        self.put(Instruction::RestoreTime);
    }

    fn shifted(&mut self, node: NodeId, by: i64, when: When, within: Option<CellId>) {
        self.put(Instruction::Shift(by));
        self.operand(node, (when.0, when.1 + by), within);
        self.put(Instruction::Shift(-by));
    }

    fn moved(
        &mut self,
        node: NodeId,
        motion: Motion,
        dimension: u32,
        when: When,
        within: Option<CellId>,
    ) {
        let takes_time = motion == Motion::All;
        self.plan
            .image
            .code
            .extend(takes_time.then_some(Instruction::Time));
        self.put(Instruction::Move(motion, dimension));
        self.operand(node, if takes_time { (ANYTIME, 0) } else { when }, within);
        self.put(Instruction::RestorePoint);
        self.plan
            .image
            .code
            .extend(takes_time.then_some(Instruction::RestoreTime));
    }

    fn operation(
        &mut self,
        op: Op,
        operands: &[NodeId],
        done: usize,
        node: NodeId,
        when: When,
        within: Option<CellId>,
    ) {
        let Some(&operand) = operands.get(done) else {
            let site = self.warehouse.site(node);
            return self.put(Instruction::Apply(op, site));
        };
        self.operand(operand, when, within);
        let rest = |this: &mut Self| this.operation(op, operands, done + 1, node, when, within);
        let is_constant = |&operand: &NodeId| self.analysis.net.constant(operand).is_some();
        let is_sound = self
            .analysis
            .net
            .constant(operand)
            .is_some_and(|value| !value.is_eod());
        match is_sound || op.keeps_faults() || operands[done + 1..].iter().all(is_constant) {
            true => rest(self),
            false => self.skipping(
                |to| Instruction::SkipIfEod {
                    under: done as u32,
                    to,
                },
                rest,
            ),
        }
    }

    fn definition(&mut self, node: NodeId, when: When, within: Option<CellId>) {
        let analysis = self.analysis;
        let operand = |operand| move |this: &mut Self| this.operand(operand, when, within);
        match *analysis.net.kind(node) {
            Kind::Constant(constant) => self.put(Instruction::Constant(constant.0)),
            Kind::Index => self.put(Instruction::Time),
            Kind::Parameter(scope, index) => {
                let frozen = !analysis.dimensions.over_streams[scope];
                self.put(Instruction::Parameter {
                    scope: scope.0,
                    index: index as u32,
                    frozen,
                });
            }
            Kind::Apply(op, ref operands) => self.operation(op, operands, 0, node, when, within),
            Kind::Connect(op, left, right) => {
                self.operand(left, when, within);
                self.skipping(
                    |to| Instruction::SkipIf {
                        truth: op == Op::Or,
                        to,
                    },
                    |this| this.operation(op, &[right], 0, node, when, within),
                );
            }
            Kind::If(test, yes, no) => {
                self.operand(test, when, within);
                let site = self.warehouse.site(node);
                self.either(
                    |otherwise, end| Instruction::Test {
                        otherwise,
                        end,
                        site,
                    },
                    operand(yes),
                    operand(no),
                );
            }
            Kind::First(stream) => {
                let zero = self.integer(0);
                self.put(Instruction::Constant(zero.0));
                self.at_popped_time(
                    stream,
                    Base::Start(within.filter(|&cell| !self.warehouse.cells[cell as usize].stream)),
                    within,
                );
            }
            Kind::Next(stream) => self.shifted(stream, 1, when, within),
            Kind::Fby(first, rest) => {
                self.either(
                    |to, _| Instruction::JumpIfStarted(to),
                    operand(first),
                    |this| this.shifted(rest, -1, when, within),
                );
            }
            Kind::Search(test) => self.search(node, test, when),
            Kind::At { stream, time } => {
                self.operand(time, when, within);
                let base = self.base_of_times(time, self.memoized[time]);
                self.skipping(Instruction::SkipIfFault, |this| {
                    this.at_popped_time(stream, base, within)
                });
            }
            Kind::Nest(scope, subject) => {
                self.warehouse.enter(when, scope);
                let inside =
                    |this: &mut Self| this.operand(subject, (Base::Scope(scope), 0), within);
                self.skipping(
                    |end| Instruction::Enter {
                        scope: scope.0,
                        end,
                    },
                    |this| _ = this.finished(inside),
                );
            }
            Kind::Current(scope, frozen) => {
                self.put(Instruction::FrameTime(scope.0));
                self.at_popped_time(frozen, Base::Scope(scope), within);
            }
            Kind::Call {
                function,
                component,
                ref arguments,
            } => self.call(node, function, component, arguments, when),
            Kind::Space(motion, dimension, ferd) => {
                self.moved(ferd, motion, dimension, when, within)
            }
            Kind::Cby(dimension, edge, rest) => self.either(
                |to, _| Instruction::JumpIfOffEdge { dimension, to },
                |this| this.moved(edge, Motion::Remove, dimension, when, within),
                |this| this.moved(rest, Motion::Back, dimension, when, within),
            ),
            Kind::Report { value, .. } => {
                let mark = self.warehouse.mark(node);
                self.operand(value, when, within);
                self.put(Instruction::Report(mark));
            }
            Kind::ReportAll(errors) => {
                let (mark, done) = (
                    self.warehouse.mark(node),
                    self.constant(Value::boolean(true)),
                );
                self.operand(errors, when, within);
                let rest = [
                    Instruction::ReportAll(mark),
                    Instruction::Pop,
                    Instruction::Constant(done.0),
                ];
                self.plan.image.code.extend(rest);
            }
            Kind::Trace(_, same) | Kind::Alias(same) => self.operand(same, when, within),
            _ => {
                unreachable!("these have evaluators of their own")
            }
        }
    }

    /// What the times that `time` gives are counted from, if it is read from the warehouse.
    pub(super) fn base_of_times(&mut self, time: NodeId, is_kept: bool) -> Base {
        let is_stream =
            self.warehouse.is_timed_stream(time) && !self.analysis.net.kind(time).is_leaf();
        let looks_ahead = matches!(self.analysis.net.kind(time), Kind::Successor(_));
        match is_stream && (looks_ahead || is_kept && self.analysis.never_falls(time)) {
            true => Base::Origin(Origin::Position(self.cell(time))),
            false => ANYTIME,
        }
    }

    /// The search goes on from where the last one ended, unless that ended in `eod` or `error`.
    fn search(&mut self, node: NodeId, test: NodeId, when: When) {
        let (cell, site, zero) = (self.cell(node), self.warehouse.site(node), self.integer(0));
        let start = |this: &mut Self| this.put(Instruction::Constant(zero.0));
        self.either(
            |to, _| Instruction::JumpIfStarted(to),
            start,
            |this| this.shifted(node, -1, when, Some(cell)),
        );
        self.skipping(Instruction::SkipIfFault, |this| {
            this.plan.image.code.extend([
                Instruction::Pop,
                Instruction::Progress(cell),
                Instruction::SwapTime,
            ]);
            let again = this.here();
            this.operand(test, (Base::Origin(Origin::Progress(cell)), 0), Some(cell));
            let go_on = [
                Instruction::Advance(cell),
                Instruction::Shift(1),
                Instruction::Jump(again),
            ];
            this.either(
                |otherwise, end| Instruction::Test {
                    otherwise,
                    end,
                    site,
                },
                |this| {
                    this.plan
                        .image
                        .code
                        .extend([Instruction::Advance(cell), Instruction::Time])
                },
                |this| this.plan.image.code.extend(go_on),
            );
            this.put(Instruction::RestoreTime);
        });
    }

    fn call(
        &mut self,
        node: NodeId,
        function: ScopeId,
        component: usize,
        given: &[NodeId],
        when: When,
    ) {
        let analysis = self.analysis;
        let over_streams = analysis.dimensions.over_streams[function];
        let when = if over_streams { (ANYTIME, 0) } else { when };
        self.warehouse.enter(when, function);
        let argument = |&argument: &NodeId| match *analysis.net.kind(argument) {
            Kind::Constant(constant) => Argument::Constant(constant.0),
            // A frozen parameter is passed on only to a call that has the same time.
            Kind::Parameter(scope, index)
                if analysis.dimensions.over_streams[scope]
                    || !over_streams && when == (Base::Scope(scope), 0) =>
            {
                Argument::Parameter {
                    scope: scope.0,
                    index: index as u32,
                }
            }
            _ => {
                let cell = self.cell(argument);
                self.warehouse.read(when, cell);
                Argument::Cell(cell)
            }
        };
        let arguments = given.iter().map(argument).collect();
        let home = analysis.dimensions[node].home;
        // The components of a tuple share a frame, so that each is computed once.
        let kept = over_streams.then(|| {
            let slot = self
                .callee_slots
                .entry((function, given.to_vec()))
                .or_insert_with(|| {
                    let scope = &mut self.warehouse.scopes[home];
                    scope.callees.push(scope.singles);
                    scope.singles += 1;
                    scope.singles - 1
                });
            (home.0, *slot)
        });
        let index = self.plan.image.calls.len();
        self.plan.image.calls.push(Call {
            function: function.0,
            address: 0,
            arguments,
            kept,
        });
        self.jobs.push(super::Job::Code(index, function, component));
        self.put(Instruction::Call(index as u32));
    }
}
