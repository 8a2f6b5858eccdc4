//! Values in generated code: boxed in memory, as a pair of words, or unboxed; and their counts.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::Variable;
use pellucid_runtime::abi::context;
use pellucid_runtime::value::{self, META_OFFSET, START_SHIFT, WORD_OFFSET, tag};

use super::routine::Generator;
use super::shapes::{COUNTER, Range, Shape};
use crate::arena::Id;
use crate::net::ConstantId;
use crate::plan::ir::{Operand, Var};

pub const VALUE_SIZE: usize = size_of::<value::Value>();

#[derive(Clone, Copy)]
pub enum Place {
    Stack(i32),
    At(Value, i32),
}

/// The two words of a tagged value.
#[derive(Clone, Copy)]
pub struct Pair {
    pub meta: Value,
    pub word: Value,
}

/// A value, in one of the [`Shape`]s.
#[derive(Clone, Copy)]
pub enum Held {
    Int(Value, Range),
    Real(Value),
    /// A real is there twice, so that a chain of real operations stays in floating-point registers.
    Number(Pair, Value),
    /// The words of any value, on their way to a variable.
    Tagged(Pair),
    Bool(Value),
    Char(Value),
    Word(Value),
    Slot(Place),
}

impl Generator<'_> {
    pub fn number(&mut self, n: i64) -> Value {
        self.b.ins().iconst(types::I64, n)
    }

    /// Whether a value is of a kind whose first word is its tag alone.
    pub fn has_tag(&mut self, meta: Value, tag: u8) -> Value {
        self.b.ins().icmp_imm_u(IntCC::Equal, meta, i64::from(tag))
    }

    pub fn lacks_tag(&mut self, meta: Value, tag: u8) -> Value {
        self.b
            .ins()
            .icmp_imm_u(IntCC::NotEqual, meta, i64::from(tag))
    }

    pub fn tag_of(&mut self, meta: Value) -> Value {
        self.b.ins().band_imm_u(meta, 0xff)
    }

    pub fn slot(&self, var: Var) -> Place {
        Place::Stack((self.slots[var] * VALUE_SIZE) as i32)
    }

    pub fn spare(&self, index: usize) -> Place {
        Place::Stack(((self.scratch + index) * VALUE_SIZE) as i32)
    }

    pub fn address(&mut self, place: Place) -> Value {
        match place {
            Place::Stack(offset) => self.b.ins().stack_addr(types::I64, self.frame, offset),
            Place::At(base, offset) => self.b.ins().iadd_imm_s(base, i64::from(offset)),
        }
    }

    pub fn load(&mut self, place: Place, field: usize) -> Value {
        match place {
            Place::Stack(offset) => {
                self.b
                    .ins()
                    .stack_load(types::I64, types::I64, self.frame, offset + field as i32)
            }
            Place::At(base, offset) => self.b.ins().load(
                types::I64,
                MemFlagsData::trusted(),
                base,
                offset + field as i32,
            ),
        }
    }

    pub fn store(&mut self, place: Place, field: usize, word: Value) {
        match place {
            Place::Stack(offset) => {
                self.b
                    .ins()
                    .stack_store(types::I64, word, self.frame, offset + field as i32)
            }
            Place::At(base, offset) => {
                self.b
                    .ins()
                    .store(MemFlagsData::trusted(), word, base, offset + field as i32)
            }
        };
    }

    pub fn load_pair(&mut self, place: Place) -> Pair {
        Pair {
            meta: self.load(place, META_OFFSET),
            word: self.load(place, WORD_OFFSET),
        }
    }

    pub fn store_pair(&mut self, place: Place, pair: Pair) {
        self.store(place, META_OFFSET, pair.meta);
        self.store(place, WORD_OFFSET, pair.word);
    }

    fn count(&mut self, pair: Pair, change: i64) -> Value {
        let count = self.load(Place::At(pair.word, 0), 0);
        let count = self.b.ins().iadd_imm_s(count, change);
        self.store(Place::At(pair.word, 0), 0, count);
        count
    }

    pub fn retain(&mut self, pair: Pair) {
        let is_counted = self.b.ins().band_imm_u(pair.meta, i64::from(tag::HEAP));
        self.when(is_counted, |this| _ = this.count(pair, 1));
    }

    pub fn release(&mut self, place: Place) {
        let call = |this: &mut Self, name| {
            let address = this.address(place);
            this.call(name, &[address], false);
            []
        };
        if self.tier.is_none() {
            call(self, "pellucid_drop");
            return;
        }
        let pair = self.load_pair(place);
        let is_counted = self.b.ins().band_imm_u(pair.meta, i64::from(tag::HEAP));
        self.when(is_counted, |this| {
            let count = this.count(pair, -1);
            this.either((count, false), |_| [], |this| call(this, "pellucid_free"));
        });
    }

    /// Copies the slices among these variables, before the input buffer can move.
    pub fn own_slices(&mut self, vars: &[Var]) {
        for &var in vars {
            if self.tier.is_some() && self.survey.borrowing[var] && self.shape(var) == Shape::Slot {
                let address = self.address(self.slot(var));
                self.call("pellucid_own", &[address], false);
            }
        }
    }

    pub fn shape(&self, var: Var) -> Shape {
        self.tier
            .map_or(Shape::Slot, |tier| self.fast[tier].shapes.of[var])
    }

    fn constant_place(&mut self, id: ConstantId) -> Place {
        self.memory(self.layout.constants + VALUE_SIZE * id.index())
    }

    pub fn held(&mut self, operand: Operand) -> Held {
        let var = match operand {
            Operand::Root => {
                let root = self.memory(self.layout.root);
                return Held::Int(self.address(root), Range::ANY);
            }
            Operand::Constant(id) => return self.constant(id),
            Operand::Var(var) => var,
        };
        let [Some(first), word, real] = self.variables(var).map(|one| Some(self.b.use_var(one?)))
        else {
            return Held::Slot(self.slot(var));
        };
        match (
            self.survey
                .bounds
                .narrow(self.at.0, operand, self.shape(var)),
            word.zip(real),
        ) {
            (_, Some((word, real))) => Held::Number(Pair { meta: first, word }, real),
            (Shape::Int(range), _) => Held::Int(first, range),
            (Shape::Real, _) => Held::Real(first),
            (Shape::Bool, _) => Held::Bool(first),
            (Shape::Char, _) => Held::Char(first),
            _ => Held::Word(first),
        }
    }

    pub fn variables(&self, var: Var) -> [Option<Variable>; 3] {
        self.tier
            .map_or([None; 3], |tier| self.fast[tier].variables[var])
    }

    fn constant(&mut self, id: ConstantId) -> Held {
        let word = self.plan.constants.all()[id]
            .immediate()
            .map_or(0, |words| words.1);
        match Shape::of_constant(self.plan, id) {
            Shape::Int(range) => Held::Int(self.number(word as i64), range),
            Shape::Real => Held::Real(self.b.ins().f64const(f64::from_bits(word))),
            Shape::Bool => Held::Bool(self.b.ins().iconst(types::I8, word as i64)),
            Shape::Char => Held::Char(self.number(word as i64)),
            Shape::Word(_) => Held::Word(self.number(id.index() as i64)),
            _ => Held::Slot(self.constant_place(id)),
        }
    }

    /// The integer that an operand is known to be: a time, a frame or a place to go back to.
    pub fn word(&mut self, operand: Operand) -> Value {
        let held = self.held(operand);
        self.pair(held).word
    }

    /// The words of a value, which are borrowed if it lies in memory.
    pub fn pair(&mut self, held: Held) -> Pair {
        let (tag, word) = match held {
            Held::Int(word, _) => (tag::INT, word),
            Held::Real(real) => (
                tag::REAL,
                self.b.ins().bitcast(types::I64, MemFlagsData::new(), real),
            ),
            Held::Bool(truth) => (tag::BOOL, self.b.ins().uextend(types::I64, truth)),
            Held::Char(byte) => (tag::CHAR, byte),
            Held::Number(pair, _) | Held::Tagged(pair) => return pair,
            Held::Word(_) | Held::Slot(_) => {
                let place = self.place(held, 0);
                return self.load_pair(place);
            }
        };
        Pair {
            meta: self.number(tag.into()),
            word,
        }
    }

    /// Where a value lies, once it is boxed in a spare slot if need be.
    pub fn place(&mut self, held: Held, spare: usize) -> Place {
        match held {
            Held::Slot(place) => place,
            Held::Word(index) => {
                let (memory, offset) = (
                    self.context(),
                    self.b.ins().imul_imm_u(index, VALUE_SIZE as i64),
                );
                Place::At(
                    self.b.ins().iadd(memory, offset),
                    (context::MEMORY + self.layout.constants) as i32,
                )
            }
            _ => {
                let pair = self.pair(held);
                self.store_pair(self.spare(spare), pair);
                self.spare(spare)
            }
        }
    }

    pub fn address_of(&mut self, operand: Operand, spare: usize) -> Value {
        let place = match operand {
            Operand::Constant(id) => self.constant_place(id),
            _ => {
                let held = self.held(operand);
                self.place(held, spare)
            }
        };
        self.address(place)
    }

    /// The words of a value, with a reference of their own: the operand's, if it is `moved`.
    pub fn take(&mut self, operand: Operand, moved: bool) -> Pair {
        let held = self.held(operand);
        let pair = self.pair(held);
        if matches!(held, Held::Slot(_)) && !moved {
            self.retain(pair);
        }
        pair
    }

    /// A value in a shape that covers its own.
    pub fn widened(&mut self, held: Held, shape: Shape) -> Held {
        match held {
            Held::Number(..) => held,
            _ if shape != Shape::Number => held,
            Held::Real(real) => Held::Number(self.pair(held), real),
            Held::Int(..) => Held::Number(self.pair(held), self.b.ins().f64const(0.0)),
            _ => {
                let pair = self.pair(held);
                self.unboxed(pair, shape)
            }
        }
    }

    /// Sets a variable to a value that is not in memory.
    pub fn define(&mut self, var: Var, held: Held) {
        match (self.variables(var), self.widened(held, self.shape(var))) {
            ([Some(meta), Some(word), Some(copy)], Held::Number(pair, real)) => {
                self.b.def_var(meta, pair.meta);
                self.b.def_var(word, pair.word);
                self.b.def_var(copy, real);
            }
            (
                [Some(only), ..],
                Held::Int(value, _)
                | Held::Real(value)
                | Held::Bool(value)
                | Held::Char(value)
                | Held::Word(value),
            ) => {
                self.b.def_var(only, value);
            }
            _ => {
                let pair = self.pair(held);
                self.store_pair(self.slot(var), pair);
            }
        }
    }

    pub fn box_variable(&mut self, var: Var) {
        if self.shape(var) != Shape::Slot {
            let pair = self.take(Operand::Var(var), true);
            self.store_pair(self.slot(var), pair);
        }
    }

    /// Some value of the shape, for a variable that holds none.
    pub fn placeholder(&mut self, shape: Shape) -> Pair {
        let tag = match shape {
            Shape::Never | Shape::Slot => tag::EMPTY,
            Shape::Int(_) | Shape::Number => tag::INT,
            Shape::Real => tag::REAL,
            Shape::Bool => tag::BOOL,
            Shape::Char => tag::CHAR,
            Shape::Word(id) => {
                let place = self.constant_place(id);
                return self.load_pair(place);
            }
        };
        Pair {
            meta: self.number(tag.into()),
            word: self.number(0),
        }
    }

    pub fn unbox_variable(&mut self, var: Var, mut pair: Pair, unfit: ir::Block) -> Held {
        if self.survey.clearable[var] {
            let placeholder = self.placeholder(self.shape(var));
            pair.meta = self.b.ins().select(pair.meta, pair.meta, placeholder.meta);
        }
        self.unbox(pair, self.shape(var), unfit)
    }

    /// The value in this shape, or a jump to `unfit`.
    pub fn unbox(&mut self, pair: Pair, shape: Shape, unfit: ir::Block) -> Held {
        let Pair { meta, word } = pair;
        let fits = match shape {
            Shape::Int(_) => self.has_tag(meta, tag::INT),
            Shape::Real => self.has_tag(meta, tag::REAL),
            Shape::Bool => self.has_tag(meta, tag::BOOL),
            Shape::Char => self.has_tag(meta, tag::CHAR),
            Shape::Number => self.is_between(meta, Range(tag::INT.into(), tag::REAL.into())),
            _ => {
                let tag = self.tag_of(meta);
                self.has_tag(tag, tag::WORD)
            }
        };
        self.require(fits, unfit);
        match shape {
            Shape::Int(range) if range != Range::ANY => {
                let headroom = |bound: i64| {
                    if bound.unsigned_abs() == COUNTER as u64 {
                        bound / 2
                    } else {
                        bound
                    }
                };
                let fits = self.is_between(word, Range(headroom(range.0), headroom(range.1)));
                self.require(fits, unfit);
            }
            Shape::Word(_) => {
                let number = self.word_number(meta);
                self.require(number, unfit);
            }
            _ => {}
        }
        self.unboxed(pair, shape)
    }

    /// 1 more than a word's number among the constants, or 0 if it is not one of them.
    pub fn word_number(&mut self, meta: Value) -> Value {
        let shifted = self.b.ins().ushr_imm_u(meta, i64::from(START_SHIFT));
        self.b
            .ins()
            .band_imm_u(shifted, (1 << (value::LENGTH_SHIFT - START_SHIFT)) - 1)
    }

    /// A value that is known to have this shape.
    pub fn unboxed(&mut self, pair: Pair, shape: Shape) -> Held {
        match shape {
            Shape::Int(range) => Held::Int(pair.word, range),
            Shape::Real => Held::Real(self.as_real(pair.word)),
            Shape::Number => Held::Number(pair, self.as_real(pair.word)),
            Shape::Bool => Held::Bool(self.b.ins().ireduce(types::I8, pair.word)),
            Shape::Char => Held::Char(pair.word),
            Shape::Word(_) => {
                let number = self.word_number(pair.meta);
                Held::Word(self.b.ins().iadd_imm_s(number, -1))
            }
            Shape::Never | Shape::Slot => Held::Tagged(pair),
        }
    }

    fn as_real(&mut self, word: Value) -> Value {
        self.b.ins().bitcast(types::F64, MemFlagsData::new(), word)
    }

    pub fn is_between(&mut self, n: Value, range: Range) -> Value {
        let above = self.b.ins().iadd_imm_s(n, range.0.wrapping_neg());
        self.b.ins().icmp_imm_u(
            IntCC::UnsignedLessThanOrEqual,
            above,
            range.1.wrapping_sub(range.0),
        )
    }

    /// The value in this shape, or a way to the general step: after this instruction if it is
    /// `done`, and otherwise before.
    pub fn expect(&mut self, pair: Pair, shape: Shape, done: Option<Var>) -> Held {
        let escape = self.escape(done);
        if !matches!(shape, Shape::Int(_)) || self.tier == Some(self.fast.len() - 1) {
            return self.unbox(pair, shape, escape);
        }
        let (unfit, next, note) = (
            self.cold_block(),
            self.block(),
            self.noting_reals(pair.meta, escape),
        );
        let held = self.unbox(pair, shape, unfit);
        self.b.ins().jump(next, &[]);
        self.b.switch_to_block(unfit);
        self.b.seal_block(unfit);
        note(self);
        self.b.seal_block(next);
        self.b.switch_to_block(next);
        held
    }
}
