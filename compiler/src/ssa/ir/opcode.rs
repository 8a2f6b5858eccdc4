//! The instructions of the typed form, and what passes may assume about each.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::fused::Form;
use pellucid_runtime::value::Site;

use super::{Entry, Slot};
use crate::net::ConstantId;
use crate::plan::ir::RoutineId;
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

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
    /// The text of such a list as a row of the output, or else the list.
    Render,
    /// Takes an entry or 0, a table, a key and the list that is the default.
    Get,
    /// The same, with the list that is the value. It takes over the table.
    Put,
    /// The same, with one unboxed value or a whole list of them, which may be written over the old.
    Overwrite,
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
    /// The cell with this number, which has no count or is `"null"`, of a row that borrows its cells.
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
    /// As [`Fusion::Overwrite`], where the old values can be written over.
    Put,
    /// Takes over some groups. Places and unboxed values follow, by turns.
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
    /// Whether the operand is the word `"null"`.
    IsNull,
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
    /// Releases what lies in so many slots, from this one on.
    Clear(Slot, usize),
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
    /// Whether memory may be tight, now that the operand has been computed.
    IsTight,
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
    /// Ends the general step or a piece of any step, so that another may go on.
    Yield(Entry),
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
                | Clear(..)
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
                Opcode::Fused(Fusion::Put | Fusion::Overwrite)
                    | Opcode::Usual(Usual::Put | Usual::Store)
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
                | Clear(..)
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
                | Clear(..)
                | Own
                | Release
        )
    }

    /// Whether it takes over a reference to the boxed operand at this position.
    pub fn consumes(&self, position: usize) -> bool {
        use Opcode::*;
        match *self {
            Apply { dying, .. } => dying >> position & 1 != 0,
            Fused(Fusion::Put | Fusion::Overwrite) | Usual(self::Usual::Put) => position == 1,
            Fused(Fusion::Append) | Usual(self::Usual::Store) => position == 0,
            Put(_) | Invoke(_) | Own | Release | Return | TailCall(_) => true,
            _ => false,
        }
    }
}
