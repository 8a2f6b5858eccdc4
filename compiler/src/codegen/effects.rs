//! The code for each instruction, in whichever step is being generated. A fast step passes all
//! its guards before it changes anything, unless it can go on after the instruction.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::{self, Passing, Service, operator_info, single_offset, stream_offset};
use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{Site, tag, thunk_meta};

use super::places::{Held, Pair, Place, VALUE_SIZE};
use super::routine::Generator;
use super::shapes::{Range, Shape};
use crate::plan::ir::{Action, Inst, Operand, Passed, RoutineId, Var};

/// Whether the operand at `position` is the last mention of a variable that dies.
fn is_moved(operands: &[Operand], position: usize, dying: &[Var]) -> bool {
    let operand = operands[position];
    operand.var().is_some_and(|var| dying.contains(&var))
        && !operands[position + 1..].contains(&operand)
}

impl Generator<'_> {
    /// Gives nothing if a fast step cannot do this at all.
    pub fn instruction(&mut self, inst: &Inst) -> Option<()> {
        match *inst {
            Inst::Set(var, ref action) => return self.set(var, action),
            Inst::Leave(frame) => {
                let frame = self.word(frame);
                self.call("pellucid_leave", &[frame], false);
            }
            Inst::Publish { cursor, time } => {
                let (time, place) = (
                    self.word(time),
                    self.memory(self.layout.cursors + 8 * cursor as usize),
                );
                self.store(place, 0, time);
            }
            Inst::Advance { cell, frame, time } => {
                let (time, place) = (self.word(time), self.stream(cell, frame));
                self.store(place, abi::PROGRESS_OFFSET, time);
            }
            Inst::Put {
                record,
                field,
                value,
            } => {
                self.own_slices(value.var().as_slice());
                let moved = is_moved(&[value], 0, self.deaths());
                let (pair, record) = (self.take(value, moved), self.word(record));
                self.store_pair(
                    Place::At(record, (VALUE_SIZE * field as usize) as i32),
                    pair,
                );
                self.drop_dying(value.var());
                return Some(());
            }
            Inst::Emit(value) => self.emit(None, value),
            Inst::EmitIf { test, value } => {
                let test = self.truth(test)?;
                self.emit(Some(test), value);
            }
            Inst::EmitList(ref items) => {
                let addresses: Vec<Value> = items
                    .iter()
                    .enumerate()
                    .map(|(spare, &item)| self.address_of(item, spare))
                    .collect();
                let arguments = self.table(&addresses, items.len());
                self.call("pellucid_emit_list", &arguments, false);
            }
        }
        self.drop_dying(None);
        Some(())
    }

    /// The address and length of a table of addresses, laid out from this spare slot on.
    fn table(&mut self, addresses: &[Value], spare: usize) -> [Value; 2] {
        for (position, &address) in addresses.iter().enumerate() {
            self.store(self.spare(spare), 8 * position, address);
        }
        [
            self.address(self.spare(spare)),
            self.number(addresses.len() as i64),
        ]
    }

    pub fn run_kernel(&mut self, kernel: usize, state: &[Var]) {
        let addresses: Vec<Value> = state
            .iter()
            .map(|&var| self.address(self.slot(var)))
            .collect();
        let (kernel, [table, count]) = (self.number(kernel as i64), self.table(&addresses, 0));
        self.call("pellucid_kernel", &[kernel, table, count], false);
    }

    /// Drops the variables that die here, but for one that has been moved.
    pub fn drop_dying(&mut self, moved: Option<Var>) {
        for &var in self.deaths() {
            if Some(var) != moved && self.shape(var) == Shape::Slot {
                self.release(self.slot(var));
            }
        }
    }

    fn emit(&mut self, test: Option<Value>, value: Operand) {
        let held = self.held(value);
        if let (Held::Char(byte), Some(_), Some([next_byte, limit])) =
            (held, self.tier, self.output)
        {
            let (at, limit) = (self.b.use_var(next_byte), self.b.use_var(limit));
            let has_room = self.b.ins().icmp(IntCC::UnsignedLessThan, at, limit);
            self.guard(has_room);
            // The byte is always stored, and kept only if the test holds.
            self.b.ins().istore8(MemFlagsData::trusted(), byte, at, 0);
            let step = match test {
                Some(test) => self.b.ins().uextend(types::I64, test),
                None => self.number(1),
            };
            let after = self.b.ins().iadd(at, step);
            return self.b.def_var(next_byte, after);
        }
        let write = |this: &mut Self| {
            let (name, argument) = match held {
                Held::Int(n, _) => ("pellucid_emit_integer", n),
                _ => ("pellucid_emit", this.address_of(value, 0)),
            };
            this.call(name, &[argument], false);
        };
        match test {
            Some(test) => self.when(test, write),
            None => write(self),
        }
    }

    pub fn stream(&mut self, cell: CellId, frame: Operand) -> Place {
        let cell = &self.plan.image.cells[cell as usize];
        Place::At(
            self.word(frame),
            stream_offset(&self.plan.image.scopes[cell.scope as usize], cell.slot) as i32,
        )
    }

    fn define_word(&mut self, var: Var, word: Value) {
        self.define(var, Held::Int(word, Range::ANY));
    }

    fn set(&mut self, var: Var, action: &Action) -> Option<()> {
        match *action {
            Action::Copy(from) => self.copy(var, from),
            Action::Nothing => {
                let shape = self.shape(var);
                let pair = self.placeholder(shape);
                let held = self.unboxed(pair, shape);
                self.define(var, held);
            }
            Action::Apply(op, ref operands, site) => {
                match self.tier.filter(|_| self.inlines(op, operands)) {
                    Some(_) => self.apply_inline(var, op, operands)?,
                    None => self.apply_by_call(var, op, operands, site),
                }
            }
            Action::Select {
                test,
                yes,
                no,
                site,
            } => self.select(var, [test, yes, no], site)?,
            Action::Step(time, by) => {
                let held = self.held(time);
                let time = self.pair(held).word;
                let moved = self.b.ins().iadd_imm_s(time, by);
                if matches!(held, Held::Int(_, Range(0.., _))) && by > 0 {
                    self.positive.insert(moved);
                }
                self.define_word(var, moved);
            }
            Action::Read { cell, frame, time } => self.read(var, cell, frame, time),
            Action::Thunk { cell, frame } => {
                let pair = Pair {
                    meta: self.number(thunk_meta(cell) as i64),
                    word: self.word(frame),
                };
                self.store_pair(self.slot(var), pair);
            }
            Action::Service(service, ref operands) => self.service(var, service, operands),
            Action::Take { record, field } => {
                let record = self.word(record);
                let pair = self.load_pair(Place::At(record, (VALUE_SIZE * field as usize) as i32));
                self.store_pair(self.slot(var), pair);
                self.drop_dying(Some(var));
                self.adopt(var);
            }
            Action::Argument {
                scope,
                index,
                frame,
            } => {
                let arguments = [self.word(frame), self.number(scope.0.into())];
                let frame = self.call("pellucid_find", &arguments, true)?;
                let pair = self.load_pair(Place::At(frame, single_offset(index as u32) as i32));
                self.retain(pair);
                self.store_pair(self.slot(var), pair);
            }
            Action::Progress { cell, frame } => {
                let stream = self.stream(cell, frame);
                let progress = self.load(stream, abi::PROGRESS_OFFSET);
                self.define_word(var, progress);
            }
            Action::Enter {
                scope,
                frame,
                time,
                ref arguments,
            } => {
                self.own_slices(
                    &arguments
                        .iter()
                        .filter_map(|argument| argument.var())
                        .collect::<Vec<_>>(),
                );
                let header = [
                    self.number(scope.0.into()),
                    self.word(frame),
                    self.word(time),
                ];
                let frame = self.call("pellucid_enter", &header, true)?;
                for (index, &argument) in (0..).zip(arguments) {
                    let pair = self.take(argument, false);
                    self.store_pair(Place::At(frame, single_offset(index) as i32), pair);
                }
                self.define_word(var, frame);
                self.drop_dying(Some(var));
            }
            Action::Call(callee, ref arguments) => self.call_function(var, callee, arguments),
        }
        Some(())
    }

    fn service(&mut self, var: Var, service: Service, operands: &[Operand]) {
        let signature = service.signature();
        if signature.demands {
            self.own_slices(&self.live.clone());
        }
        let mut arguments = Vec::new();
        if signature.gives == Some(Passing::Value) {
            arguments.push(self.address(self.slot(var)));
        }
        for (spare, (&operand, passing)) in operands.iter().zip(signature.takes).enumerate() {
            arguments.push(match passing {
                Passing::Word => self.word(operand),
                Passing::Value => self.address_of(operand, spare),
            });
        }
        let gives_word = signature.gives == Some(Passing::Word);
        let word = self.call(signature.symbol, &arguments, gives_word);
        self.drop_dying(Some(var));
        match (word, signature.gives) {
            (Some(word), _) => self.define_word(var, word),
            (None, Some(_)) => self.adopt(var),
            (None, None) => _ = self.set(var, &Action::Nothing),
        }
    }

    fn copy(&mut self, var: Var, from: Operand) {
        let held = self.held(from);
        if !matches!(held, Held::Slot(_)) {
            return self.define(var, held);
        }
        let pair = self.take(from, is_moved(&[from], 0, self.deaths()));
        self.store_pair(self.slot(var), pair);
        self.drop_dying(from.var());
    }

    /// Takes over a result that has been written in the variable's slot.
    pub fn adopt(&mut self, var: Var) {
        if self.deaths().contains(&var) {
            self.release(self.slot(var));
        } else if self.shape(var) != Shape::Slot {
            let pair = self.load_pair(self.slot(var));
            let held = self.expect(pair, self.shape(var), Some(var));
            self.define(var, held);
        }
    }

    /// Sets a variable to a value that stays where it is.
    pub fn borrow(&mut self, var: Var, pair: Pair) {
        if self.shape(var) != Shape::Slot {
            let held = self.expect(pair, self.shape(var), None);
            self.define(var, held);
        } else if !self.deaths().contains(&var) {
            self.retain(pair);
            self.store_pair(self.slot(var), pair);
        }
    }

    fn apply_by_call(&mut self, var: Var, op: Op, operands: &[Operand], site: Site) {
        let is_boxed = |position: usize| {
            operands[position]
                .var()
                .is_some_and(|var| self.shape(var) == Shape::Slot)
        };
        let moved = (0..operands.len())
            .filter(|&position| is_boxed(position) && is_moved(operands, position, self.deaths()));
        let info = operator_info(site, moved.fold(0, |mask, position| mask | 1 << position));
        self.call_operator(self.slot(var), op, operands, info);
        self.adopt(var);
    }

    pub fn call_operator(&mut self, result: Place, op: Op, operands: &[Operand], info: u64) {
        let mut arguments = vec![self.address(result), self.number(info as i64)];
        arguments.extend(
            operands
                .iter()
                .enumerate()
                .map(|(spare, &operand)| self.address_of(operand, spare))
                .collect::<Vec<_>>(),
        );
        self.call(op.describe().symbol, &arguments, false);
    }

    /// The boolean that an operand is, in a fast step by a guard.
    pub fn truth(&mut self, operand: Operand) -> Option<Value> {
        let place = match self.held(operand) {
            Held::Bool(truth) => return Some(truth),
            Held::Slot(place) => place,
            _ => return None,
        };
        let pair = self.load_pair(place);
        if self.tier.is_some() {
            self.expect(pair, Shape::Bool, None);
        }
        Some(self.b.ins().ireduce(types::I8, pair.word))
    }

    fn select(&mut self, var: Var, [test, yes, no]: [Operand; 3], site: Site) -> Option<()> {
        let shape = self.shape(var);
        let choose = |this: &mut Self, truth: Value| {
            let [yes, no] = [yes, no].map(|operand| {
                let held = this.held(operand);
                this.widened(held, shape)
            });
            let mut pick = |a, b| this.b.ins().select(truth, a, b);
            let held = match (shape, yes, no) {
                (Shape::Int(range), Held::Int(a, _), Held::Int(b, _)) => {
                    Held::Int(pick(a, b), range)
                }
                (Shape::Real, Held::Real(a), Held::Real(b)) => Held::Real(pick(a, b)),
                (Shape::Bool, Held::Bool(a), Held::Bool(b)) => Held::Bool(pick(a, b)),
                (Shape::Char, Held::Char(a), Held::Char(b)) => Held::Char(pick(a, b)),
                (Shape::Word(_), Held::Word(a), Held::Word(b)) => Held::Word(pick(a, b)),
                (Shape::Number, Held::Number(a, x), Held::Number(b, y)) => Held::Number(
                    Pair {
                        meta: pick(a.meta, b.meta),
                        word: pick(a.word, b.word),
                    },
                    pick(x, y),
                ),
                _ => {
                    let (a, b) = (this.pair(yes), this.pair(no));
                    let pair = Pair {
                        meta: this.b.ins().select(truth, a.meta, b.meta),
                        word: this.b.ins().select(truth, a.word, b.word),
                    };
                    if matches!(yes, Held::Slot(_)) || matches!(no, Held::Slot(_)) {
                        this.retain(pair);
                    }
                    Held::Tagged(pair)
                }
            };
            this.define(var, held);
            []
        };
        if self.tier.is_some() {
            let truth = self.truth(test)?;
            choose(self, truth);
        } else {
            let held = self.held(test);
            let Pair { meta, word } = self.pair(held);
            let (is_boolean, info) = (self.has_tag(meta, tag::BOOL), operator_info(site, 0));
            self.either(
                (is_boolean, true),
                |this| choose(this, word),
                |this| {
                    this.call_operator(this.slot(var), Op::Condition, &[test], info);
                    []
                },
            );
        }
        self.drop_dying(None);
        Some(())
    }

    /// The words that a function is passed. It takes over their references.
    pub fn arguments(
        &mut self,
        callee: RoutineId,
        operands: &[Operand],
        dying: &[Var],
    ) -> Vec<Value> {
        self.own_slices(&self.live.clone());
        let mut words = Vec::new();
        for (position, &(_, passed)) in self.plan.routines[callee].parameters.iter().enumerate() {
            let pair = self.take(
                operands[position],
                passed == Passed::Word || is_moved(operands, position, dying),
            );
            words.extend(
                (passed != Passed::Word)
                    .then_some(pair.meta)
                    .into_iter()
                    .chain([pair.word]),
            );
        }
        words
    }

    fn call_function(&mut self, var: Var, callee: RoutineId, operands: &[Operand]) {
        let (arguments, function) = (
            self.arguments(callee, operands, self.deaths()),
            self.callee(callee),
        );
        let call = self.call_out(function, &arguments);
        let pair = Pair {
            meta: self.b.inst_results(call)[0],
            word: self.b.inst_results(call)[1],
        };
        if self.shape(var) == Shape::Slot || self.deaths().contains(&var) {
            self.store_pair(self.slot(var), pair);
            return self.adopt(var);
        }
        // The result is stored only if it does not have the shape hoped for.
        let (unfit, next) = (self.cold_block(), self.block());
        let held = self.unbox(pair, self.shape(var), unfit);
        self.define(var, held);
        self.b.ins().jump(next, &[]);
        self.b.switch_to_block(unfit);
        self.store_pair(self.slot(var), pair);
        let escape = self.escape(Some(var));
        self.noting_reals(pair.meta, escape)(self);
        self.b.switch_to_block(next);
    }

    pub fn give_back(&mut self, value: Operand) {
        self.own_slices(value.var().as_slice());
        let pair = self.take(value, value.var().is_some());
        if self.routine.is_function {
            self.b.ins().return_(&[pair.meta, pair.word]);
        } else {
            let out = self.load(self.result_place(), 0);
            self.store_pair(Place::At(out, 0), pair);
            self.b.ins().return_(&[]);
        }
    }
}
