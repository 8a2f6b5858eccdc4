//! The typed form: steps made of closed blocks.
//!
//! A block uses only its own parameters and results, so whatever is live on entry is a parameter.
//! Liveness, ownership and renaming are then local to a block, a block can be copied freely, and
//! each way into it can know something different about a value.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::fused::Form;
use pellucid_runtime::value::Site;

use super::range::Range;
use super::tags::Tags;
use crate::arena::{Arena, id};
use crate::net::ConstantId;
use crate::plan::ir::{self as plan, RoutineId};

id!(Value, "v");
id!(BlockId, "b");
id!(
    /// A place for one boxed value in the frame that the steps of a routine share.
    Slot,
    "s"
);

/// How a value is represented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// A small integer, a time or an address.
    Int,
    Real,
    /// A small integer or a real, together with the real that is nearest to it.
    Number,
    Bool,
    /// A string of one byte.
    Char,
    /// One of the program's own words, as its number among the constants.
    Word,
    /// Any tagged value, or none.
    Boxed,
}

/// A block of the plan, and the position in it of the instruction that comes next.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Point(pub plan::BlockId, pub usize);

/// A way into a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    /// The routine is called. The block's parameters are the routine's.
    Call,
    /// Another step has stopped here, with every live variable in the frame.
    Resume(Point),
    /// The general step has put the routine's result in the frame.
    Return,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    UnsignedDivide,
    UnsignedRemainder,
    Magnitude,
    Negate,
    Sqrt,
    And,
    Or,
    Xor,
    Not,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    /// Less, for addresses.
    Below,
}

/// Which part of a string is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Whole,
    Start,
    End,
}

/// Several operators at once, none of which can fail. A list is given as items and then its rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fusion {
    List,
    /// Takes an entry or 0, a table, a key and the list that is the default.
    Get,
    /// The same, with the list that is the value. It takes over the table.
    Put,
    /// Parts written in these forms, end to end.
    Text(Vec<Form>),
    EmitText(Vec<Form>),
    /// A value's text and then a few unboxed bytes. It takes over the value.
    Append,
    /// The field of a string with this number and separator, given the string's marks for that.
    Field(u8, Option<u8>),
}

/// The usual case of an operator, in an optimistic step. Any other case escapes, with nothing changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usual {
    /// The operand, which has no count.
    Uncounted,
    /// The cell with this number, which has no count, of a row that borrows its cells.
    Cell(u16),
    /// As [`Opcode::FieldMarks`], for a slice.
    Marks(Option<u8>),
    /// As [`Fusion::Field`], for a field that the marks show.
    Field(u8, Option<u8>),
    /// The number that the operand is or spells, in the result's type.
    Number,
    /// The place of a key's record in groups that have the key.
    Place,
    /// The address of a key's value in a table that has the key.
    Entry,
    /// As [`Fusion::Put`], with unboxed values that are written over old ones.
    Put,
    /// Takes a place, groups that it takes over, and an unboxed value; then more places and values.
    Store,
}

/// Where a boxed value lies. But for a slot, the first operand is the address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Slot(Slot),
    Field(i32),
    /// An item of input, which may borrow the input buffer.
    Input,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Global {
    RootFrame,
    Cursor(u32),
    /// A word of the runtime's context.
    Context(usize),
}

/// A stream of the root frame: where it lies in that, and the size of an item.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stream {
    pub offset: i32,
    pub item_size: i64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Opcode {
    /// Gives its escape to the guards that follow. Guesses last until specialising, and marks
    /// until fusing.
    Mark,
    /// A mark at the top of a loop, with the input that each turn reads and the clock's slot.
    LoopTop(Option<(Stream, Slot)>),
    /// The operand came from outside, and may be unboxed here if its uses suggest a type.
    /// A warehouse's value that is missing must fail a guard.
    Guess {
        may_be_missing: bool,
    },

    /// No value. It may be passed on, stored and dropped.
    Unset,
    Constant(ConstantId),
    /// The bits of an unboxed value.
    Literal(i64),
    Address(Global),
    /// An argument that is read from this cell of the operand's frame if it is demanded.
    Thunk(u32),
    /// The same value in another type, which must be able to hold it.
    Convert,
    /// Moves a time or an address.
    Offset(i64),
    /// It wraps round on integers, and may give a real that is not finite.
    Arithmetic(Arithmetic),
    /// The integer part of a real, or the nearest small integer to that.
    Truncate,
    Compare(Relation),
    Between(Range),
    HasTag(Tags),
    /// Whether the operand is a string with this text in it.
    HasText(Extent, Vec<u8>),
    Select,

    /// Goes on if the operand has this truth.
    Guard(bool),
    /// Goes on if the operand has the result's type. With `notes_real`, meeting a real makes the
    /// routine prefer its step for mixed numbers from then on.
    Unbox {
        notes_real: bool,
    },
    /// Goes on unless integers overflow or are divided by zero.
    Checked(Arithmetic),
    /// Goes on if the operand is finite. One with a site may be put off.
    Finite(Option<Site>),
    /// Goes on unless two reals are equal, and so large that they may stand for different integers.
    Comparable,
    Usual(Usual),

    LoadWord(i32),
    LoadByte,
    StoreWord(i32),
    /// Stores a time at an address, unless a later one is there.
    RaiseWord,
    /// Borrows the value that lies there.
    Load(Place),
    /// Moves the value out.
    Take(Place),
    /// Moves the last operand in, over nothing.
    Put(Place),
    /// Boxes a copy, which has no count of its own, for the escapes that follow.
    Stash(Slot),
    /// Borrows the value at this offset in the object that the operand points to.
    Part(i32),
    /// Whether these groups are the version that has the fields.
    HasFields,
    /// Borrows the field of such groups at a place.
    Field,
    /// Borrows the value of a table that lies at an address.
    EntryValue,
    /// Whether the stream has room for this time now.
    Holds(Stream),
    /// The address of the stream's item at a time that it holds.
    Item(Stream),
    /// The address after the stream's last item.
    End(Stream),

    /// The runtime's operator, on operands of any type. It drops the operands that have a bit in `dying`.
    Apply {
        op: Op,
        site: Site,
        dying: u8,
    },
    Fused(Fusion),
    /// The address of a key's value in a table. It is 1 if there is none, and 0 if that is not at hand.
    FindEntry,
    /// An entry of the runtime. Integers go in registers and boxed values by address.
    Call {
        symbol: &'static str,
        demands: bool,
    },
    /// A native function, which takes over its operands.
    Invoke(RoutineId),
    /// Whether a boxed value equals another of any type. Neither is `eod` or `error`.
    Equals,
    /// The length of a value that has one.
    Length,
    /// The byte of a string at a position from 1 to its length.
    ByteAt,
    /// A word that shows where a string's first fields lie, by this separator or else by blanks.
    FieldMarks(Option<u8>),
    /// Whether another thread may have left something for this time.
    IsPrepared,
    /// Writes the first operand, if there is no second or that is true.
    Emit,
    /// The same for a byte, unless the output has no room.
    EmitByte,
    EmitList,
    Kernel(usize, Vec<Slot>),

    /// The operand, copied if it borrows the input buffer.
    Own,
    Retain,
    Release,

    Jump,
    /// Takes the first edge if the operand is true.
    Branch,
    Switch,
    Return,
    TailCall(RoutineId),
    Escape,
    /// Ends the general step, so that another may go on.
    Yield(Entry),
}

/// Changes to reference counts on the way out of a block. The retains come first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Counts {
    pub retains: Vec<Value>,
    pub releases: Vec<Value>,
}

/// A variable that an escape boxes in the frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Save {
    pub slot: Slot,
    pub value: Value,
    /// It may borrow the input buffer, so it is copied.
    pub borrows: bool,
    /// It may be a real that is not finite, which stands for an `error` from this site.
    pub unchecked: Option<Site>,
    /// The slot holds it already.
    pub is_stashed: bool,
}

/// The way out of a fast step.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Escape {
    /// Where the general step goes on. With none, the step refuses the entry that it was offered.
    pub point: Option<Point>,
    pub saves: Vec<Save>,
    pub counts: Counts,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Inst {
    pub opcode: Opcode,
    pub args: Vec<Value>,
    pub result: Option<Value>,
    pub escape: Option<Box<Escape>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub to: BlockId,
    pub args: Vec<Value>,
    pub counts: Counts,
}

/// The last instruction, and no other, ends the block.
#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Vec<Value>,
    pub insts: Vec<Inst>,
    pub edges: Vec<Edge>,
}

/// One version of a routine's code.
#[derive(Clone, Default)]
pub struct Step {
    pub types: Arena<Value, Type>,
    pub blocks: Arena<BlockId, Block>,
    pub entries: Vec<(Entry, BlockId)>,
}

impl Opcode {
    pub fn ends_block(&self) -> bool {
        use Opcode::*;
        matches!(
            self,
            Jump | Branch | Switch | Return | TailCall(_) | Escape | Yield(_)
        )
    }

    pub fn is_mark(&self) -> bool {
        matches!(self, Opcode::Mark | Opcode::LoopTop(_))
    }

    /// Whether it may leave the step by an escape.
    pub fn is_guard(&self) -> bool {
        use Opcode::*;
        matches!(
            self,
            Guess { .. }
                | Guard(_)
                | Unbox { .. }
                | Checked(_)
                | Finite(_)
                | Comparable
                | Usual(_)
                | EmitByte
                | Escape
        )
    }

    /// Whether it changes something, so that doing it twice would be wrong.
    pub fn has_effect(&self) -> bool {
        use Opcode::*;
        matches!(
            self,
            StoreWord(_)
                | RaiseWord
                | Take(_)
                | Put(_)
                | Call { .. }
                | Invoke(_)
                | Fused(Fusion::EmitText(_))
                | Emit
                | EmitByte
                | EmitList
                | Kernel(..)
                | Retain
                | Release
        )
    }

    /// Whether it changes a table or groups, in place if nothing else holds them.
    pub fn updates(&self) -> bool {
        match self {
            Opcode::Apply { op, .. } => op.updates().is_some(),
            _ => matches!(
                self,
                Opcode::Fused(Fusion::Put) | Opcode::Usual(Usual::Put | Usual::Store)
            ),
        }
    }

    /// Whether it may read input, and so move the input buffer and the warehouse's streams.
    pub fn demands(&self) -> bool {
        matches!(
            self,
            Opcode::Call { demands: true, .. } | Opcode::Invoke(_) | Opcode::TailCall(_)
        )
    }

    pub fn uses_frame(&self) -> bool {
        use Opcode::*;
        matches!(
            self,
            Load(Place::Slot(_))
                | Take(Place::Slot(_))
                | Put(Place::Slot(_))
                | Stash(_)
                | Kernel(..)
        )
    }

    /// Whether it may call a function.
    pub fn calls(&self) -> bool {
        use Opcode::*;
        matches!(
            self,
            Apply { .. }
                | Call { .. }
                | Invoke(_)
                | Fused(_)
                | FindEntry
                | Equals
                | Length
                | Emit
                | EmitList
                | Kernel(..)
                | Own
                | Release
        )
    }

    /// Whether it takes over a reference to the boxed operand at this position.
    pub fn consumes(&self, position: usize) -> bool {
        use Opcode::*;
        match *self {
            Apply { dying, .. } => dying >> position & 1 != 0,
            Fused(Fusion::Put) | Usual(self::Usual::Put | self::Usual::Store) => position == 1,
            Fused(Fusion::Append) => position == 0,
            Put(_) | Invoke(_) | Own | Release | Return | TailCall(_) => true,
            _ => false,
        }
    }
}

impl Save {
    pub fn new(slot: Slot, value: Value) -> Save {
        Save {
            slot,
            value,
            borrows: false,
            unchecked: None,
            is_stashed: false,
        }
    }
}

impl Counts {
    fn values(&self) -> impl Iterator<Item = Value> {
        self.retains.iter().chain(&self.releases).copied()
    }

    fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.retains.iter_mut().chain(&mut self.releases)
    }

    pub fn is_empty(&self) -> bool {
        self.retains.is_empty() && self.releases.is_empty()
    }
}

impl Escape {
    pub fn saved(&self) -> impl Iterator<Item = Value> {
        self.saves.iter().map(|save| save.value)
    }
}

impl Inst {
    pub fn new(opcode: Opcode, args: &[Value], result: Option<Value>) -> Inst {
        Inst {
            opcode,
            args: args.to_vec(),
            result,
            escape: None,
        }
    }

    pub fn with_escape(self, escape: Escape) -> Inst {
        Inst {
            escape: Some(Box::new(escape)),
            ..self
        }
    }

    /// Calls `visit` with its operands, and with the values that its escape needs.
    pub fn each_use(&self, mut visit: impl FnMut(Value)) {
        self.args.iter().for_each(|&arg| visit(arg));
        if let Some(escape) = &self.escape {
            escape.saves.iter().for_each(|save| visit(save.value));
            escape.counts.values().for_each(visit);
        }
    }

    pub fn rename_uses(&mut self, mut rename: impl FnMut(Value) -> Value) {
        self.args.iter_mut().for_each(|arg| *arg = rename(*arg));
        if let Some(escape) = &mut self.escape {
            for save in &mut escape.saves {
                save.value = rename(save.value);
            }
            (escape.counts.values_mut()).for_each(|value| *value = rename(*value));
        }
    }
}

impl Edge {
    pub fn new(to: BlockId, args: Vec<Value>) -> Edge {
        Edge {
            to,
            args,
            counts: Counts::default(),
        }
    }

    pub fn uses(&self) -> impl Iterator<Item = Value> {
        self.args.iter().copied().chain(self.counts.values())
    }

    pub fn rename_uses(&mut self, mut rename: impl FnMut(Value) -> Value) {
        (self.args.iter_mut().chain(self.counts.values_mut()))
            .for_each(|value| *value = rename(*value));
    }
}

impl Block {
    pub fn exit(&self) -> &Inst {
        self.insts.last().expect("a block has an end")
    }

    /// Its parameters and its results.
    pub fn definitions(&self) -> impl Iterator<Item = Value> {
        let results = self.insts.iter().filter_map(|inst| inst.result);
        self.params.iter().copied().chain(results)
    }

    /// Notes where each value is last used: 1 stands for the first instruction, and edges come
    /// after the last. A value that is never used keeps the position of its definition.
    pub fn find_last_uses(&self, last: &mut Arena<Value, usize>) {
        self.params.iter().for_each(|&param| last[param] = 0);
        for (position, inst) in (1..).zip(&self.insts) {
            inst.each_use(|value| last[value] = position);
            if let Some(result) = inst.result {
                last[result] = position;
            }
        }
        for value in self.edges.iter().flat_map(Edge::uses) {
            last[value] = self.insts.len() + 1;
        }
    }
}

impl Step {
    pub fn new_block(&mut self, types: impl IntoIterator<Item = Type>) -> BlockId {
        let params = types.into_iter().map(|of| self.types.push(of)).collect();
        self.blocks.push(Block {
            params,
            ..Block::default()
        })
    }

    /// Appends an instruction that gives a value.
    pub fn value(&mut self, block: BlockId, opcode: Opcode, args: &[Value], of: Type) -> Value {
        let result = self.types.push(of);
        (self.blocks[block].insts).push(Inst::new(opcode, args, Some(result)));
        result
    }

    /// Appends an instruction that gives none.
    pub fn effect(&mut self, block: BlockId, opcode: Opcode, args: &[Value]) {
        self.blocks[block].insts.push(Inst::new(opcode, args, None));
    }

    pub fn end(&mut self, block: BlockId, opcode: Opcode, args: &[Value], edges: Vec<Edge>) {
        self.effect(block, opcode, args);
        self.blocks[block].edges = edges;
    }

    pub fn entry(&self, entry: Entry) -> Option<BlockId> {
        let found = self.entries.iter().find(|other| other.0 == entry);
        found.map(|found| found.1)
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.values().flat_map(|block| &block.insts)
    }

    /// Each value that an edge passes, with the parameter that receives it.
    pub fn passings(&self) -> impl Iterator<Item = (Value, Value)> {
        let edges = self.blocks.values().flat_map(|block| &block.edges);
        edges.flat_map(|edge| {
            let params = self.blocks[edge.to].params.iter().copied();
            edge.args.iter().copied().zip(params)
        })
    }
}
