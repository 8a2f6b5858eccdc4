//! The point at which a step is being built, and the value that each variable has there.

use super::Blueprint;
use crate::arena::Map;
use crate::plan::Selection;
use crate::plan::ir::{self as plan, ENTRY, Operand, Var};
use crate::ssa::ir::{
    BlockId, Edge, Entry, Escape, Global, Inst, Opcode, Place, Point, Save, Step, Type, Value,
};
use crate::ssa::tags::Tags;

pub struct Cursor<'a> {
    pub source: &'a Blueprint<'a>,
    pub is_general: bool,
    pub step: Step,
    pub at: Point,
    block: BlockId,
    /// The live variables that are not in the frame.
    values: Vec<(Var, Value)>,
    in_registers: Selection,
    /// The point of the last mark, unless something has changed since.
    marked: Option<Point>,
    blocks: Map<plan::BlockId, BlockId>,
    waiting: Vec<plan::BlockId>,
}

/// A block that is yet to be filled, and the variables that its parameters stand for.
pub struct Label(BlockId, Vec<Var>);

impl<'a> Cursor<'a> {
    pub fn new(source: &'a Blueprint, is_general: bool) -> Cursor<'a> {
        let in_registers = |var| !is_general && !source.frame.is_resident[var];
        Cursor {
            source,
            is_general,
            step: Step::default(),
            at: Point(ENTRY, 0),
            block: BlockId(0),
            values: Vec::new(),
            in_registers: source.liveness.select(in_registers),
            marked: None,
            blocks: Map::default(),
            waiting: Vec::new(),
        }
    }

    pub fn value(&mut self, opcode: Opcode, args: &[Value], of: Type) -> Value {
        self.marked.take_if(|_| opcode.has_effect());
        self.step.value(self.block, opcode, args, of)
    }

    pub fn boxed(&mut self, opcode: Opcode, args: &[Value]) -> Value {
        self.value(opcode, args, Type::Boxed)
    }

    pub fn int(&mut self, opcode: Opcode, args: &[Value]) -> Value {
        self.value(opcode, args, Type::Int)
    }

    pub fn has_tag(&mut self, value: Value, tags: Tags) -> Value {
        self.value(Opcode::HasTag(tags), &[value], Type::Bool)
    }

    pub fn effect(&mut self, opcode: Opcode, args: &[Value]) {
        self.marked.take_if(|_| opcode.has_effect());
        self.step.effect(self.block, opcode, args);
    }

    pub fn end(&mut self, opcode: Opcode, args: &[Value], edges: Vec<Edge>) {
        self.step.end(self.block, opcode, args, edges);
    }

    pub fn is_resident(&self, var: Var) -> bool {
        self.is_general || self.source.frame.is_resident[var]
    }

    pub fn held(&self, var: Var) -> Option<Value> {
        let held = self.values.iter().find(|held| held.0 == var);
        held.map(|held| held.1)
    }

    fn place(&self, var: Var) -> Place {
        Place::Slot(self.source.frame.slots[var])
    }

    pub fn operand(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Var(var) => {
                (self.held(var)).unwrap_or_else(|| self.boxed(Opcode::Load(self.place(var)), &[]))
            }
            Operand::Constant(id) => self.boxed(Opcode::Constant(id), &[]),
            Operand::Root => {
                let root = self.word(operand);
                self.boxed(Opcode::Convert, &[root])
            }
        }
    }

    /// The integer that an operand is known to be: a time, a frame or a place to go back to.
    pub fn word(&mut self, operand: Operand) -> Value {
        if operand == Operand::Root {
            return self.int(Opcode::Address(Global::RootFrame), &[]);
        }
        let value = self.operand(operand);
        self.int(Opcode::Convert, &[value])
    }

    pub fn unbox(&mut self, operand: Operand, of: Type) -> Value {
        let value = self.operand(operand);
        self.value(Opcode::Unbox { notes_real: false }, &[value], of)
    }

    /// Moves those of these variables that are in the frame out of it, for their last use.
    pub fn take_from_frame(&mut self, vars: impl Iterator<Item = Var>) {
        for var in vars {
            if self.held(var).is_none() {
                let value = self.boxed(Opcode::Take(self.place(var)), &[]);
                self.values.push((var, value));
            }
        }
    }

    pub fn forget(&mut self, vars: &[Var]) {
        self.values.retain(|held| !vars.contains(&held.0));
    }

    pub fn assign(&mut self, var: Var, value: Value) {
        self.forget(&[var]);
        match self.is_resident(var) {
            true => self.effect(Opcode::Put(self.place(var)), &[value]),
            false => self.values.push((var, value)),
        }
    }

    fn state(&self) -> Escape {
        let save = |&(var, value): &(Var, Value)| Save::new(self.source.frame.slots[var], value);
        Escape {
            point: Some(self.at),
            saves: self.values.iter().map(save).collect(),
            ..Escape::default()
        }
    }

    pub fn mark_as(&mut self, opcode: Opcode) {
        if !self.is_general && self.marked.replace(self.at) != Some(self.at) {
            let mark = Inst::new(opcode, &[], None).with_escape(self.state());
            self.step.blocks[self.block].insts.push(mark);
        }
    }

    /// Says how the general step could take over here.
    pub fn mark(&mut self) {
        self.mark_as(Opcode::Mark);
    }

    pub fn escape(&mut self) {
        let escape = Inst::new(Opcode::Escape, &[], None).with_escape(self.state());
        self.step.blocks[self.block].insts.push(escape);
    }

    /// Offers a variable that has just been set from outside for unboxing.
    pub fn guess(&mut self, var: Var) {
        if let Some(value) = self.held(var) {
            self.mark();
            let may_be_missing = false;
            self.effect(Opcode::Guess { may_be_missing }, &[value]);
        }
    }

    /// A new block for the variables that are live now.
    pub fn label(&mut self) -> Label {
        let vars: Vec<Var> = self.values.iter().map(|held| held.0).collect();
        Label(self.step.new_block(vars.iter().map(|_| Type::Boxed)), vars)
    }

    pub fn edge(&self, Label(block, vars): &Label) -> Edge {
        let value = |&var: &Var| self.held(var).expect("a live variable has a value");
        Edge::new(*block, vars.iter().map(value).collect())
    }

    pub fn begin(&mut self, Label(block, vars): Label) {
        let params = self.step.blocks[block].params.iter().copied();
        (self.block, self.marked) = (block, None);
        self.values = vars.into_iter().zip(params).collect();
    }

    pub fn jump(&mut self, label: &Label) {
        self.end(Opcode::Jump, &[], vec![self.edge(label)]);
    }

    /// Goes on in a new block if `truth` holds, and otherwise at the label.
    pub fn require(&mut self, truth: Value, otherwise: &Label) {
        let next = self.label();
        let edges = vec![self.edge(&next), self.edge(otherwise)];
        self.end(Opcode::Branch, &[truth], edges);
        self.begin(next);
    }

    /// An edge to a new block, which `fill` must end.
    pub fn detour(&mut self, fill: impl FnOnce(&mut Self)) -> Edge {
        let label = self.label();
        let (edge, block, values) = (self.edge(&label), self.block, self.values.clone());
        self.begin(label);
        fill(self);
        (self.block, self.values, self.marked) = (block, values, None);
        edge
    }

    /// Begins a block that is entered from outside, and gives its parameters.
    pub fn begin_entry(&mut self, entry: Entry, of: impl IntoIterator<Item = Type>) -> Vec<Value> {
        let block = self.step.new_block(of);
        self.step.entries.push((entry, block));
        self.begin(Label(block, Vec::new()));
        self.step.blocks[block].params.clone()
    }

    /// Lets the general step be entered at the present point.
    pub fn resume_here(&mut self) {
        let label = self.label();
        self.step.entries.push((Entry::Resume(self.at), label.0));
        self.jump(&label);
        self.begin(label);
    }

    fn live_at_start(&self, id: plan::BlockId) -> Vec<Var> {
        match self.is_general {
            true => Vec::new(),
            false => (self.source.liveness).selected_at_start(id, &self.in_registers),
        }
    }

    /// The block at which a block of the plan begins. It is filled later.
    pub fn block_for(&mut self, id: plan::BlockId) -> BlockId {
        if let Some(&known) = self.blocks.get(&id) {
            return known;
        }
        let live = self.live_at_start(id);
        let block = self.step.new_block(live.iter().map(|_| Type::Boxed));
        self.blocks.insert(id, block);
        self.waiting.push(id);
        block
    }

    pub fn edge_to(&mut self, id: plan::BlockId) -> Edge {
        let block = self.block_for(id);
        self.edge(&Label(block, self.live_at_start(id)))
    }

    pub fn begin_next_block(&mut self) -> Option<plan::BlockId> {
        let id = self.waiting.pop()?;
        self.begin(Label(self.blocks[&id], self.live_at_start(id)));
        Some(id)
    }
}
