//! Specialises one block, given what is known of its parameters.

use super::facts::Fact;
use super::hints::{Hint, Hints};
use super::operators::{self, Outcome};
use super::writer::Writer;
use crate::arena::{Arena, Map};
use crate::ssa::ir::{
    Block, Edge, Global, Inst, Opcode, Place, Point, Slot, Step, Type, Usual, Value,
};
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

/// For how many instructions a value stands in for its slot. With no limit, all that `frame` left in
/// slots so that few are live at once would be live again.
const LONGEST_HELD: usize = 400;

/// A specialised block. Its edges do not yet convert their arguments.
#[derive(Default)]
pub struct Draft {
    pub block: Block,
    /// What is known of the arguments on each edge.
    pub passed: Vec<Vec<Fact>>,
    /// The same at each top of a loop.
    pub loop_tops: Vec<(Point, Vec<Fact>)>,
}

pub struct Translator<'a> {
    pub w: Writer<'a>,
    generic: &'a Step,
    pub hints: &'a Hints,
    /// What each value of the generic block has become.
    names: Arena<Value, Value>,
    /// What the result of a call is when all goes well.
    expected: Map<Value, Option<Fact>>,
    /// What the block has last put in each slot, or loaded from it, and how long the block was then.
    slots: Map<Slot, (Value, usize)>,
}

impl<'a> Translator<'a> {
    pub fn new(w: Writer<'a>, generic: &'a Step, hints: &'a Hints) -> Translator<'a> {
        Translator {
            hints,
            w,
            generic,
            names: generic.types.table(Value(0)),
            expected: Map::default(),
            slots: Map::default(),
        }
    }

    /// What a value from outside is taken to be.
    pub fn suggested(&mut self, generic: Value) -> Fact {
        match self.hints.of[generic] {
            Hint::None | Hint::Mixed => Fact::UNKNOWN,
            Hint::Boolean => Fact::Bool(None),
            Hint::Count if self.w.is_optimistic => Fact::Int(Range::ANY),
            Hint::Ordered if !self.w.expects_numbers() => Fact::UNKNOWN,
            Hint::Count | Hint::Number | Hint::Ordered => self.w.guess(),
            Hint::Time => Fact::Int(Range::TIME),
        }
    }

    fn name(&self, generic: Value) -> Value {
        self.w.best(self.names[generic])
    }

    pub fn translate(&mut self, block: &Block, facts: &[Fact]) -> Draft {
        let mut draft = Draft::default();
        for (&param, &fact) in block.params.iter().zip(facts) {
            self.names[param] = self.w.param(fact);
            draft.block.params.push(self.names[param]);
        }
        // What is known to hold no value need not be passed in, or released.
        for (&param, _) in (block.params.iter().zip(facts)).filter(|pair| *pair.1 == Fact::Unset) {
            self.names[param] = self.w.placeholder(Fact::Unset);
        }
        for inst in &block.insts {
            let args: Vec<Value> = inst.args.iter().map(|&arg| self.name(arg)).collect();
            if let Some(state) = &inst.escape {
                self.w.state.clone_from(state);
                for index in 0..state.saves.len() {
                    self.w.state.saves[index].value = self.name(state.saves[index].value);
                }
            }
            let went_on = match (&inst.opcode, self.w.state.point) {
                (Opcode::LoopTop(_), Some(point)) => {
                    let facts = self.w.state.saved().map(|value| self.w.facts[value]);
                    draft.loop_tops.push((point, facts.collect()));
                    Some(())
                }
                (Opcode::Jump | Opcode::Branch | Opcode::Switch, _) => {
                    self.branch(inst, args.first().copied(), &block.edges, &mut draft);
                    Some(())
                }
                _ => self.instruction(inst, &args),
            };
            if went_on.is_none() {
                self.w.effect(Opcode::Escape, &[]);
                break;
            }
        }
        self.expected.clear();
        self.slots.clear();
        draft.block.insts = self.w.finish();
        draft
    }

    fn branch(&mut self, inst: &Inst, test: Option<Value>, edges: &[Edge], draft: &mut Draft) {
        let known = test.and_then(|test| match self.w.as_truth(test) {
            Some(truth) => Some(usize::from(!truth)),
            None => usize::try_from(self.w.as_integer(test)?).ok(),
        });
        let (edges, test) = match known.and_then(|index| edges.get(index..=index)) {
            Some(only) => (only, None),
            None => (edges, test),
        };
        let opcode = test.map_or(Opcode::Jump, |_| inst.opcode.clone());
        for (index, edge) in edges.iter().enumerate() {
            let implied = match test.filter(|_| opcode == Opcode::Branch) {
                Some(test) => self.w.implied(test, index == 0),
                None => Vec::new(),
            };
            let args: Vec<Value> = edge.args.iter().map(|&arg| self.name(arg)).collect();
            let fact = |&arg: &Value| {
                let implied = implied.iter().find(|fact| fact.0 == arg);
                implied.map_or(self.w.facts[arg], |fact| fact.1)
            };
            draft.passed.push(args.iter().map(fact).collect());
            draft.block.edges.push(Edge::new(edge.to, args));
        }
        self.w.effect(opcode, test.as_slice());
    }

    fn instruction(&mut self, inst: &Inst, args: &[Value]) -> Option<()> {
        let (w, of) = (&mut self.w, inst.result.map(|own| self.generic.types[own]));
        let result = match (&inst.opcode, of) {
            (Opcode::Mark, _) => return Some(()),
            (&Opcode::Guess { may_be_missing }, _) => {
                return self.guess(inst.args[0], args[0], may_be_missing);
            }
            (&Opcode::Guard(truth), _) => return w.guard(args[0], truth),
            (Opcode::Emit, _) => return emit(w, args),
            (Opcode::StoreWord(_) | Opcode::RaiseWord, _) if is_noted(w, &inst.opcode, args) => {
                return Some(());
            }
            (Opcode::Unset, _) => w.placeholder(Fact::Unset),
            (&Opcode::Constant(id), _) => w.constant(id),
            (&Opcode::Literal(bits), Some(Type::Bool)) => w.boolean(bits != 0),
            (&Opcode::Literal(n), _) => w.integer(n),
            (Opcode::Convert, Some(Type::Boxed)) => args[0],
            (Opcode::Convert, Some(Type::Int)) => w.trusted(args[0], Fact::Int(Range::TIME)),
            (Opcode::Convert, Some(of)) => w.trusted(args[0], Fact::of_type(of)),
            (Opcode::Unbox { .. }, Some(of)) => w.unbox(args[0], Fact::of_type(of))?,
            (&Opcode::Offset(by), _) => {
                let range = w.range(args[0])?.offset(by);
                w.value(Opcode::Offset(by), args, Fact::Int(range))
            }
            (Opcode::Load(Place::Input), _) if w.is_optimistic => {
                let item = w.value(inst.opcode.clone(), args, Fact::UNKNOWN);
                w.value(Opcode::Usual(Usual::Uncounted), &[item], Fact::UNKNOWN)
            }
            (&Opcode::HasTag(tags), _) => w.has_tag(args[0], tags),
            (Opcode::Select, _) => w.select(args[0], args[1], args[2]),
            (&Opcode::Apply { op, site, .. }, _) => match operators::apply(w, op, args, site)? {
                Outcome::Done(value) => value,
                Outcome::Called(value, expected) => {
                    let is_open = w.facts[value].tags() == Tags::PRESENT;
                    (self.expected).extend((!is_open).then_some((value, expected)));
                    value
                }
            },
            (&(Opcode::Load(Place::Slot(slot)) | Opcode::Take(Place::Slot(slot))), _)
                if let Some(&(known, since)) = self.slots.get(&slot)
                    && w.insts.len() - since <= LONGEST_HELD
                    && w.types[w.best(known)] != Type::Boxed =>
            {
                w.best(known)
            }
            _ => return self.keep(inst, args),
        };
        inst.result
            .into_iter()
            .for_each(|own| self.names[own] = result);
        Some(())
    }

    /// Copies an instruction, with its operands boxed where they were.
    fn keep(&mut self, inst: &Inst, args: &[Value]) -> Option<()> {
        let restored = |(&arg, &generic): (&Value, &Value)| match self.generic.types[generic] {
            Type::Boxed => self.w.boxed(arg),
            _ => arg,
        };
        let boxed: Vec<Value> = args.iter().zip(&inst.args).map(restored).collect();
        let Some(result) = inst.result else {
            if let Opcode::Put(Place::Slot(slot)) = inst.opcode {
                self.slots.insert(slot, (args[0], self.w.insts.len()));
            }
            self.w.effect(inst.opcode.clone(), &boxed);
            return Some(());
        };
        let fact = match (&inst.opcode, self.generic.types[result]) {
            (Opcode::LoadWord(_), _) => Fact::Int(Range::ANY),
            (_, Type::Int) => Fact::Int(Range::NATURAL),
            (_, of) => Fact::of_type(of),
        };
        self.names[result] = self.w.value(inst.opcode.clone(), &boxed, fact);
        if let Opcode::Load(Place::Slot(slot)) = inst.opcode {
            self.slots
                .insert(slot, (self.names[result], self.w.insts.len()));
        }
        Some(())
    }

    fn guess(&mut self, generic: Value, value: Value, may_be_missing: bool) -> Option<()> {
        let fact = match self.expected.get(&value) {
            _ if !self.w.facts[value].is_boxed() => return Some(()),
            Some(&expected) => expected.unwrap_or(Fact::UNKNOWN),
            None if self.hints.of[generic] == Hint::Time => Fact::Int(Range::ANY),
            // A boxed boolean costs little, and a wrong guess would cost the whole fast step.
            None if self.hints.of[generic] == Hint::Boolean => Fact::UNKNOWN,
            None => self.suggested(generic),
        };
        match fact {
            Fact::Boxed(_) if may_be_missing => self.w.guard_tags(value, Tags::PRESENT),
            _ if !self.w.facts[value].tags().meets(fact.tags()) => Some(()),
            _ => self.w.unbox(value, fact).map(drop),
        }
    }
}

/// Whether this note in the context only repeats a recent one, with nothing between that could change it.
fn is_noted(w: &Writer, opcode: &Opcode, args: &[Value]) -> bool {
    const RECENT: usize = 64;
    let place = |address| match w.definition(address)?.opcode {
        Opcode::Address(Global::Context(offset)) => Some(offset),
        _ => None,
    };
    let may_change = |inst: &Inst| {
        matches!(
            inst.opcode,
            Opcode::Call { .. } | Opcode::Invoke(_) | Opcode::Kernel(..)
        )
    };
    let mut recent = w
        .insts
        .iter()
        .rev()
        .take(RECENT)
        .take_while(|inst| !may_change(inst));
    let earlier =
        recent.find(|inst| inst.opcode == *opcode && place(inst.args[0]) == place(args[0]));
    place(args[0]).is_some() && earlier.is_some_and(|inst| inst.args[1] == args[1])
}

fn emit(w: &mut Writer, args: &[Value]) -> Option<()> {
    let (opcode, value) = match w.facts[args[0]] {
        Fact::Char => (Opcode::EmitByte, args[0]),
        Fact::Int(_) => (Opcode::Emit, args[0]),
        Fact::Unset => return None,
        _ => (Opcode::Emit, w.boxed(args[0])),
    };
    match args.get(1).map(|&test| (test, w.as_truth(test))) {
        Some((_, Some(false))) => {}
        Some((test, None)) => w.effect(opcode, &[value, test]),
        _ => w.effect(opcode, &[value]),
    }
    Some(())
}
