//! A Cranelift function under construction, with the small pieces of code that many instructions
//! share: branches, loads and stores, boxing, counting and calls.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    self, BlockArg, FuncRef, InstBuilder, MemFlagsData, StackSlot, Value, types,
};
use cranelift_frontend::{FunctionBuilder, Variable};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::{self, LENGTH_SHIFT, META_OFFSET, WORD_OFFSET, tag};

use crate::arena::{Id, Map};
use crate::codegen::Target;
use crate::codegen::symbols::{Layout, Symbols};
use crate::net::ConstantId;
use crate::plan::Plan;
use crate::plan::ir::RoutineId;
use crate::ssa::Tags;
use crate::ssa::ir::{Slot, Type};

pub const VALUE_SIZE: usize = size_of::<value::Value>();

#[derive(Clone, Copy, PartialEq)]
pub enum Address {
    Stack(StackSlot, i32),
    At(Value, i32),
}

/// The two words of a tagged value.
#[derive(Clone, Copy)]
pub struct Pair {
    pub meta: Value,
    pub word: Value,
}

/// Where a value of the typed form is.
#[derive(Clone, Copy)]
pub enum Held {
    Scalar(Type, Value),
    Number(Pair, Value),
    Pair(Pair),
    /// A slice of the input: its address and its length.
    Slice(Value, Value),
    Memory(Address),
    Constant(ConstantId),
}

/// What the functions of one program share.
pub struct Program<'a> {
    pub plan: &'a Plan,
    pub layout: &'a Layout,
    pub target: Target,
    pub symbols: &'a mut Symbols,
}

pub struct Emitter<'a> {
    pub b: FunctionBuilder<'a>,
    pub program: Program<'a>,
    pub context: Value,
    /// The frame that the steps share.
    pub frame: Address,
    /// Room for the operands of one call, which grows as it is used.
    spare: StackSlot,
    /// Where the next byte of output goes and the end of its room, in a step that writes bytes.
    /// They are in registers except across a call.
    pub output: Option<[Variable; 2]>,
    /// Whether short code matters more than quick code.
    pub is_compact: bool,
    /// The address of the stack slot that a block has used last.
    last_base: Option<((Option<ir::Block>, StackSlot), Value)>,
    entries: Map<&'static str, FuncRef>,
    routines: Map<RoutineId, FuncRef>,
}

impl Program<'_> {
    /// Whether `"null"` is a missing value, and so is as usual as any other.
    pub fn has_gaps(&self) -> bool {
        self.plan.image.defaults.missing.is_some()
    }

    pub fn lend(&mut self) -> Program<'_> {
        Program {
            symbols: self.symbols,
            ..*self
        }
    }
}

impl Held {
    /// The register of an unboxed value. For a number, that is the nearest real.
    pub fn scalar(self) -> Value {
        match self {
            Held::Scalar(_, value) | Held::Number(_, value) => value,
            _ => unreachable!("the step's types have been verified"),
        }
    }
}

impl Address {
    pub fn plus(self, bytes: usize) -> Address {
        match self {
            Address::Stack(slot, offset) => Address::Stack(slot, offset + bytes as i32),
            Address::At(base, offset) => Address::At(base, offset + bytes as i32),
        }
    }
}

pub fn stack_slot(b: &mut FunctionBuilder, bytes: usize) -> StackSlot {
    let kind = ir::StackSlotKind::ExplicitSlot;
    b.create_sized_stack_slot(ir::StackSlotData::new(kind, bytes as u32, 3))
}

impl<'a> Emitter<'a> {
    pub fn new(
        mut b: FunctionBuilder<'a>,
        program: Program<'a>,
        context: Value,
        frame: Address,
    ) -> Emitter<'a> {
        Emitter {
            spare: stack_slot(&mut b, 0),
            b,
            program,
            context,
            frame,
            output: None,
            is_compact: false,
            last_base: None,
            entries: Map::default(),
            routines: Map::default(),
        }
    }

    pub fn cold_block(&mut self) -> ir::Block {
        let block = self.b.create_block();
        self.b.set_cold_block(block);
        block
    }

    /// A block that is as likely to run as the present one.
    pub fn block(&mut self) -> ir::Block {
        match self.b.current_block() {
            Some(block) if self.b.func.layout.is_cold(block) => self.cold_block(),
            _ => self.b.create_block(),
        }
    }

    /// Goes on in a block that has no ways in but those made so far.
    pub fn enter(&mut self, block: ir::Block) {
        self.b.seal_block(block);
        self.b.switch_to_block(block);
    }

    pub fn jump(&mut self, block: ir::Block) {
        self.b.ins().jump(block, &[]);
    }

    /// Goes on if `test` has this truth, and otherwise goes to `otherwise`.
    pub fn require(&mut self, test: Value, truth: bool, otherwise: ir::Block) {
        let next = self.block();
        let [yes, no] = if truth {
            [next, otherwise]
        } else {
            [otherwise, next]
        };
        self.b.ins().brif(test, yes, &[], no, &[]);
        self.enter(next);
    }

    /// The values that one branch or the other gives.
    pub fn either<const N: usize>(
        &mut self,
        (test, second_is_cold): (Value, bool),
        first: impl FnOnce(&mut Self) -> [Value; N],
        second: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let other = if second_is_cold {
            self.cold_block()
        } else {
            self.block()
        };
        self.require(test, true, other);
        self.join(first, (other, second))
    }

    /// The values that `first` gives from here on, or that `second` gives from its block on.
    fn join<const N: usize>(
        &mut self,
        first: impl FnOnce(&mut Self) -> [Value; N],
        (other, second): (ir::Block, impl FnOnce(&mut Self) -> [Value; N]),
    ) -> [Value; N] {
        let join = self.block();
        let values = first(self);
        self.b.ins().jump(join, &values.map(BlockArg::Value));
        self.enter(other);
        let others = second(self);
        self.b.ins().jump(join, &others.map(BlockArg::Value));
        self.enter(join);
        values.map(|value| {
            let like = self.b.func.dfg.value_type(value);
            self.b.append_block_param(join, like)
        })
    }

    /// What `usual` gives, unless it jumps to the block that it is given before it changes anything.
    pub fn or_else<const N: usize>(
        &mut self,
        usual: impl FnOnce(&mut Self, ir::Block) -> [Value; N],
        seldom: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let otherwise = self.cold_block();
        self.join(|e| usual(e, otherwise), (otherwise, seldom))
    }

    /// The same for a boxed value that a call gives otherwise.
    pub fn call_unless(
        &mut self,
        call: impl FnOnce(&mut Self) -> Pair,
        usual: impl FnOnce(&mut Self, ir::Block) -> Pair,
    ) -> Pair {
        let words = |pair: Pair| [pair.meta, pair.word];
        let [meta, word] = self.or_else(
            |e, otherwise| words(usual(e, otherwise)),
            |e| words(call(e)),
        );
        Pair { meta, word }
    }

    pub fn when(&mut self, test: Value, then: impl FnOnce(&mut Self)) {
        let join = self.block();
        self.require(test, true, join);
        then(self);
        self.jump(join);
        self.enter(join);
    }

    /// Jumps to the target that `index` numbers.
    pub fn switch(&mut self, index: Value, targets: &[ir::Block]) {
        // Each entry owns its list of arguments, so the default cannot share the first's.
        let mut call = |&target| self.b.func.dfg.block_call(target, &[]);
        let (default, calls): (_, Vec<_>) = (call(&targets[0]), targets.iter().map(call).collect());
        let table = (self.b).create_jump_table(ir::JumpTableData::new(default, &calls));
        let index = self.b.ins().ireduce(types::I32, index);
        self.b.ins().br_table(index, table);
    }

    pub fn number(&mut self, n: i64) -> Value {
        self.b.ins().iconst(types::I64, n)
    }

    pub fn in_context(&self, offset: usize) -> Address {
        Address::At(self.context, offset as i32)
    }

    /// A place in the program's own memory.
    pub fn in_memory(&self, offset: usize) -> Address {
        self.in_context(context::MEMORY + offset)
    }

    pub fn slot(&self, slot: Slot) -> Address {
        self.frame.plus(VALUE_SIZE * slot.index())
    }

    pub fn spare(&mut self, index: usize) -> Address {
        let size = &mut self.b.func.sized_stack_slots[self.spare].size;
        *size = (*size).max((VALUE_SIZE * (index + 1)) as u32);
        Address::Stack(self.spare, (VALUE_SIZE * index) as i32)
    }

    pub fn pointer(&mut self, address: Address) -> Value {
        match address {
            Address::Stack(slot, offset) => self.b.ins().stack_addr(types::I64, slot, offset),
            Address::At(base, offset) => self.b.ins().iadd_imm_s(base, i64::from(offset)),
        }
    }

    fn base(&mut self, address: Address) -> (Value, i32) {
        match address {
            Address::Stack(slot, offset) => {
                let here = (self.b.current_block(), slot);
                let known = self.last_base.filter(|known| known.0 == here);
                let base =
                    known.map_or_else(|| self.pointer(Address::Stack(slot, 0)), |known| known.1);
                self.last_base = Some((here, base));
                (base, offset)
            }
            Address::At(base, offset) => (base, offset),
        }
    }

    pub fn load(&mut self, address: Address) -> Value {
        let (base, offset) = self.base(address);
        (self.b.ins()).load(types::I64, MemFlagsData::trusted(), base, offset)
    }

    pub fn store(&mut self, address: Address, word: Value) {
        let (base, offset) = self.base(address);
        (self.b.ins()).store(MemFlagsData::trusted(), word, base, offset);
    }

    pub fn load_pair(&mut self, address: Address) -> Pair {
        Pair {
            meta: self.load(address.plus(META_OFFSET)),
            word: self.load(address.plus(WORD_OFFSET)),
        }
    }

    pub fn store_pair(&mut self, address: Address, pair: Pair) {
        self.store(address.plus(META_OFFSET), pair.meta);
        self.store(address.plus(WORD_OFFSET), pair.word);
    }

    pub fn constant(&self, id: ConstantId) -> &'a value::Value {
        &self.program.plan.constants.all()[id]
    }

    /// Where a value lies, if it lies in memory.
    fn address(&mut self, held: Held) -> Option<Address> {
        let constants = self.in_memory(self.program.layout.constants);
        match (held, constants) {
            (Held::Memory(address), _) => Some(address),
            (Held::Constant(id), _) => Some(constants.plus(VALUE_SIZE * id.index())),
            (Held::Scalar(Type::Word, index), Address::At(base, first)) => {
                let offset = self.b.ins().imul_imm_u(index, VALUE_SIZE as i64);
                Some(Address::At(self.b.ins().iadd(base, offset), first))
            }
            _ => None,
        }
    }

    /// The words of a value of any type, boxed.
    pub fn pair(&mut self, held: Held) -> Pair {
        let (meta, word) = match held {
            Held::Number(pair, _) | Held::Pair(pair) => return pair,
            Held::Slice(word, length) => {
                let length = self.b.ins().ishl_imm_u(length, i64::from(LENGTH_SHIFT));
                let meta = self.b.ins().bor_imm_u(length, i64::from(tag::SLICE));
                return Pair { meta, word };
            }
            Held::Scalar(Type::Int, n) => (tag::INT.into(), n),
            Held::Scalar(Type::Char, byte) => (tag::CHAR.into(), byte),
            Held::Scalar(Type::Real, x) => {
                let bits = self.b.ins().bitcast(types::I64, MemFlagsData::new(), x);
                (tag::REAL.into(), bits)
            }
            Held::Scalar(Type::Bool, truth) => {
                (tag::BOOL.into(), self.b.ins().uextend(types::I64, truth))
            }
            Held::Constant(id) if let Some((meta, word)) = self.constant(id).immediate() => {
                (meta, self.number(word as i64))
            }
            _ => {
                let address = self.address(held).expect("the rest lie in memory");
                return self.load_pair(address);
            }
        };
        let meta = self.number(meta as i64);
        Pair { meta, word }
    }

    /// One of those words, at its offset in a value.
    fn half(&mut self, held: Held, offset: usize) -> Value {
        match held {
            Held::Memory(address) => self.load(address.plus(offset)),
            Held::Constant(id) if self.constant(id).immediate().is_none() => {
                let address = self.address(held).expect("a constant lies in memory");
                self.load(address.plus(offset))
            }
            _ if offset == META_OFFSET => self.pair(held).meta,
            _ => self.pair(held).word,
        }
    }

    pub fn meta(&mut self, held: Held) -> Value {
        self.half(held, META_OFFSET)
    }

    pub fn word(&mut self, held: Held) -> Value {
        self.half(held, WORD_OFFSET)
    }

    /// Boxes a value at an address, unless it is there.
    pub fn put(&mut self, address: Address, held: Held) {
        if !matches!(held, Held::Memory(own) if own == address) {
            let pair = self.pair(held);
            self.store_pair(address, pair);
        }
    }

    /// A pointer to a value, which is boxed in this spare place if need be.
    pub fn lend(&mut self, held: Held, spare: usize) -> Value {
        let address = self.address(held).unwrap_or_else(|| {
            let spare = self.spare(spare);
            self.put(spare, held);
            spare
        });
        self.pointer(address)
    }

    pub fn has_tag(&mut self, meta: Value, tags: Tags) -> Value {
        // The first word of these kinds is the tag alone.
        let bare = Tags::of(&[tag::EMPTY, tag::SUSPENDED, tag::INT, tag::REAL, tag::BOOL])
            | Tags::of(&[tag::CHAR, tag::NIL, tag::EOD]);
        if let Some(tag) = tags.single().filter(|_| tags.is_within(bare)) {
            return self.b.ins().icmp_imm_u(IntCC::Equal, meta, i64::from(tag));
        }
        let low = self.b.ins().ireduce(types::I8, meta);
        let (how, tag) = match tags.single() {
            Some(tag) => (IntCC::Equal, tag),
            None if tags == Tags::PRESENT => (IntCC::UnsignedGreaterThanOrEqual, tag::INT),
            None if tags == Tags::FAULTS => (IntCC::UnsignedGreaterThanOrEqual, tag::FAULT),
            None => {
                // A shift takes only the low six bits of its amount, which hold the whole tag.
                let set = self.number(tags.0 as i64);
                let shifted = self.b.ins().ushr(set, meta);
                let bit = self.b.ins().band_imm_u(shifted, 1);
                return self.b.ins().icmp_imm_u(IntCC::NotEqual, bit, 0);
            }
        };
        self.b.ins().icmp_imm_u(how, low, i64::from(tag))
    }

    /// Runs `then` with the new count, if the value has one to change.
    fn count(&mut self, held: Held, change: i64, then: impl FnOnce(&mut Self, Value)) {
        if matches!(held, Held::Constant(id) if self.constant(id).immediate().is_some()) {
            return;
        }
        let meta = self.meta(held);
        let is_counted = self.b.ins().band_imm_u(meta, i64::from(tag::HEAP));
        self.when(is_counted, |this| {
            let object = Address::At(this.word(held), 0);
            let count = this.load(object);
            let count = this.b.ins().iadd_imm_s(count, change);
            this.store(object, count);
            then(this, count);
        });
    }

    pub fn retain(&mut self, held: Held) {
        self.count(held, 1, |_, _| {});
    }

    pub fn release(&mut self, held: Held) {
        let call = |this: &mut Self, name| {
            let value = this.lend(held, 0);
            this.call(name, &[value], false);
        };
        if self.is_compact {
            return call(self, "pellucid_drop");
        }
        self.count(held, -1, |this, count| {
            let is_last = this.b.ins().icmp_imm_u(IntCC::Equal, count, 0);
            this.when(is_last, |this| call(this, "pellucid_free"));
        });
    }

    /// Calls an entry of the runtime.
    pub fn call(&mut self, name: &'static str, args: &[Value], gives_word: bool) -> Option<Value> {
        let symbols = &mut *self.program.symbols;
        let declare = || symbols.runtime_function(name, 1 + args.len(), gives_word, self.b.func);
        let function = *self.entries.entry(name).or_insert_with(declare);
        let call = self.call_function(function, args);
        self.b.inst_results(call).first().copied()
    }

    pub fn call_function(&mut self, function: FuncRef, args: &[Value]) -> ir::Inst {
        self.store_output();
        let args = [&[self.context], args].concat();
        let call = self.b.ins().call(function, &args);
        self.load_output();
        call
    }

    pub fn routine(&mut self, id: RoutineId) -> FuncRef {
        let Program {
            layout, symbols, ..
        } = &mut self.program;
        let declare = || symbols.function(layout.routines[id], self.b.func);
        *self.routines.entry(id).or_insert_with(declare)
    }

    pub fn load_output(&mut self) {
        let fields = [context::OUTPUT_AT, context::OUTPUT_LIMIT];
        for (variable, field) in self.output.into_iter().flatten().zip(fields) {
            let pointer = self.load(self.in_context(field));
            self.b.def_var(variable, pointer);
        }
    }

    pub fn store_output(&mut self) {
        if let Some([next_byte, _]) = self.output {
            let at = self.b.use_var(next_byte);
            self.store(self.in_context(context::OUTPUT_AT), at);
        }
    }
}
