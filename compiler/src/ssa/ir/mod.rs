//! The typed form: steps made of closed blocks.
//!
//! A block uses only its own parameters and results, so whatever is live on entry is a parameter.
//! Liveness, ownership and renaming are then local to a block, a block can be copied freely, and
//! each way into it can know something different about a value.

mod opcode;

use pellucid_runtime::value::Site;

use crate::arena::{Arena, id};
use crate::plan::ir as plan;
pub use opcode::{Arithmetic, Extent, Fusion, Global, Opcode, Place, Relation, Stream, Usual};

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
    /// Another piece of the same step has left off here, with its values in the transit slots.
    Onward(u32),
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
