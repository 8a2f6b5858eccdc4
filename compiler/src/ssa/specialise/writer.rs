//! Writes the instructions of one specialised block, and keeps what is known of their values.
//!
//! A method that gives an `Option` gives nothing when a guard could never be passed. The block
//! then ends with an escape.

use pellucid_runtime::value::{self, tag};

use super::Outlook;
use super::facts::Fact;
use crate::arena::{Arena, Map};
use crate::net::{ConstantId, Constants};
use crate::ssa::ir::{Arithmetic, Escape, Inst, Opcode, Relation, Type, Value};
use crate::ssa::range::Range;
use crate::ssa::slices;
use crate::ssa::tags::Tags;

pub struct Writer<'a> {
    pub constants: &'a Constants,
    /// What a number of unknown kind is taken to be.
    guess: Fact,
    pub has_guessed: bool,
    pub is_optimistic: bool,
    pub types: Arena<Value, Type>,
    pub facts: Arena<Value, Fact>,
    /// Where in `insts` each result of the present block is defined.
    positions: Arena<Value, Option<usize>>,
    /// The unboxed forms of values, which later instructions use instead.
    unboxed: Map<Value, Value>,
    pub insts: Vec<Inst>,
    /// The way out for the guards that come next.
    pub state: Escape,
}

impl<'a> Writer<'a> {
    pub fn new(constants: &'a Constants, outlook: Outlook) -> Writer<'a> {
        Writer {
            constants,
            guess: Fact::of_type(outlook.numbers),
            is_optimistic: outlook.is_optimistic,
            has_guessed: false,
            types: Arena::default(),
            facts: Arena::default(),
            positions: Arena::default(),
            unboxed: Map::default(),
            insts: Vec::new(),
            state: Escape::default(),
        }
    }

    /// Gives the instructions so far, and starts another block.
    pub fn finish(&mut self) -> Vec<Inst> {
        self.unboxed.clear();
        self.state = Escape::default();
        std::mem::take(&mut self.insts)
    }

    pub fn param(&mut self, fact: Fact) -> Value {
        self.facts.push(fact);
        self.positions.push(None);
        self.types.push(fact.representation())
    }

    /// The best form in which a value is at hand.
    pub fn best(&self, mut value: Value) -> Value {
        while let Some(&unboxed) = self.unboxed.get(&value) {
            value = unboxed;
        }
        value
    }

    fn push(&mut self, opcode: Opcode, args: &[Value], result: Option<Value>) {
        let mut inst = Inst::new(opcode, args, result);
        if inst.opcode.is_guard() || inst.opcode.is_mark() {
            let mut escape = self.state.clone();
            for save in &mut escape.saves {
                save.value = self.best(save.value);
            }
            inst = inst.with_escape(escape);
        }
        self.insts.push(inst);
    }

    pub fn value(&mut self, opcode: Opcode, args: &[Value], fact: Fact) -> Value {
        let result = self.param(fact);
        self.positions[result] = Some(self.insts.len());
        self.push(opcode, args, Some(result));
        result
    }

    /// The same, unless the block has lately computed this from the same operands. It looks back no
    /// further than where a slice may have been replaced by a copy, which lies in another form.
    pub fn shared_value(&mut self, opcode: Opcode, args: &[Value], fact: Fact) -> Value {
        const LATELY: usize = 256;
        let lately = self.insts.iter().rev().take(LATELY);
        let mut earlier = lately.take_while(|inst| !slices::keeps(&inst.opcode));
        let same = earlier.find(|inst| inst.opcode == opcode && inst.args == args);
        (same.and_then(|inst| inst.result)).unwrap_or_else(|| self.value(opcode, args, fact))
    }

    pub fn effect(&mut self, opcode: Opcode, args: &[Value]) {
        self.push(opcode, args, None);
    }

    /// Says, before the last instruction, how the general step could do it instead.
    pub fn mark_last(&mut self) {
        let last = self.insts.pop();
        self.effect(Opcode::Mark, &[]);
        if let Some(result) = last.as_ref().and_then(|inst| inst.result) {
            self.positions[result] = Some(self.insts.len());
        }
        self.insts.extend(last);
    }

    pub fn definition(&self, value: Value) -> Option<&Inst> {
        let inst = self.insts.get(self.positions[value]?)?;
        (inst.result == Some(value)).then_some(inst)
    }

    pub fn integer(&mut self, n: i64) -> Value {
        self.value(Opcode::Literal(n), &[], Fact::Int(Range::of(n)))
    }

    pub fn real(&mut self, x: f64) -> Value {
        self.value(Opcode::Literal(x.to_bits() as i64), &[], Fact::Real)
    }

    pub fn boolean(&mut self, truth: bool) -> Value {
        self.value(Opcode::Literal(truth.into()), &[], Fact::Bool(Some(truth)))
    }

    pub fn constant(&mut self, id: ConstantId) -> Value {
        let constant = &self.constants.all()[id];
        let bits = constant.immediate().map_or(0, |words| words.1 as i64);
        match constant.tag() {
            tag::INT => self.integer(bits),
            tag::BOOL => self.boolean(bits != 0),
            tag::REAL => self.value(Opcode::Literal(bits), &[], Fact::Real),
            tag::CHAR => self.value(Opcode::Literal(bits), &[], Fact::Char),
            tag::WORD => self.value(Opcode::Literal(id.0.into()), &[], Fact::Word(id)),
            tag => self.value(Opcode::Constant(id), &[], Fact::Boxed(Tags::only(tag))),
        }
    }

    /// The constant that a boxed value is.
    pub fn as_constant(&self, value: Value) -> Option<&'a value::Value> {
        match self.definition(value)?.opcode {
            Opcode::Constant(id) => Some(&self.constants.all()[id]),
            _ => None,
        }
    }

    pub fn range(&self, value: Value) -> Option<Range> {
        match self.facts[value] {
            Fact::Int(range) => Some(range),
            _ => None,
        }
    }

    pub fn as_integer(&self, value: Value) -> Option<i64> {
        self.range(value)?.constant()
    }

    pub fn as_truth(&self, value: Value) -> Option<bool> {
        match self.facts[value] {
            Fact::Bool(truth) => truth,
            _ => None,
        }
    }

    /// A literal in place of an integer that is known.
    pub fn folded(&mut self, value: Value) -> Value {
        self.as_integer(value).map_or(value, |n| self.integer(n))
    }

    /// Some value of which the fact holds, to stand where there is none.
    pub fn placeholder(&mut self, fact: Fact) -> Value {
        match fact {
            Fact::Unset | Fact::Boxed(_) => self.value(Opcode::Unset, &[], Fact::Unset),
            Fact::Int(range) => self.integer(0.clamp(range.0, range.1)),
            Fact::Bool(truth) => self.boolean(truth.unwrap_or(false)),
            Fact::Word(id) => self.constant(id),
            Fact::Real | Fact::Char => self.value(Opcode::Literal(0), &[], fact),
            Fact::Number => {
                let zero = self.integer(0);
                self.value(Opcode::Convert, &[zero], fact)
            }
        }
    }

    /// The value, represented as a fact that covers its own requires.
    pub fn widened(&mut self, value: Value, fact: Fact) -> Value {
        match self.facts[value] {
            own if own.representation() == fact.representation() => value,
            Fact::Unset => self.placeholder(fact),
            own if fact.representation() == Type::Boxed => {
                self.value(Opcode::Convert, &[value], Fact::Boxed(own.tags()))
            }
            _ => self.value(Opcode::Convert, &[value], fact),
        }
    }

    pub fn boxed(&mut self, value: Value) -> Value {
        self.widened(value, Fact::UNKNOWN)
    }

    /// The value in a type that it is promised to have, so with no guard.
    pub fn trusted(&mut self, value: Value, fact: Fact) -> Value {
        if self.types[value] == fact.representation() {
            return value;
        }
        let boxed = self.boxed(value);
        let unboxed = self.value(Opcode::Convert, &[boxed], fact);
        self.unboxed.insert(value, unboxed);
        unboxed
    }

    /// The value in this type, by a guard.
    pub fn unbox(&mut self, value: Value, fact: Fact) -> Option<Value> {
        let own = self.facts[value];
        if own.representation() == fact.representation() {
            return Some(value);
        } else if !own.tags().meets(fact.tags()) {
            return None;
        } else if !own.is_boxed() && fact == Fact::Number {
            return Some(self.widened(value, fact));
        }
        let notes_real = matches!((fact, self.guess), (Fact::Int(_), Fact::Int(_)))
            && own.tags().meets(Fact::Real.tags())
            && self.state.point.is_some();
        let unboxed = self.value(Opcode::Unbox { notes_real }, &[value], fact);
        self.unboxed.insert(value, unboxed);
        Some(unboxed)
    }

    pub fn guess(&mut self) -> Fact {
        self.has_guessed = true;
        self.guess
    }

    /// Whether what may be a number or text is taken to be a number. The fast step for mixed
    /// numbers is the one that is ready for both.
    pub fn expects_numbers(&mut self) -> bool {
        self.guess() != Fact::Number || self.is_optimistic
    }

    pub fn truth(&mut self, value: Value) -> Option<Value> {
        self.unbox(self.best(value), Fact::Bool(None))
    }

    /// Makes sure that a real is no `error` in disguise, before its kind alone settles something.
    pub fn observe(&mut self, value: Value) {
        if matches!(self.facts[value], Fact::Real | Fact::Number) {
            self.effect(Opcode::Finite(None), &[value]);
        }
    }

    pub fn has_tag(&mut self, value: Value, tags: Tags) -> Value {
        if tags.meets(Tags::of(&[tag::REAL, tag::ERROR])) {
            self.observe(value);
        }
        let own = self.facts[value].tags();
        if own.is_within(tags) || !own.meets(tags) {
            return self.boolean(own.meets(tags));
        }
        let boxed = self.boxed(value);
        self.value(Opcode::HasTag(tags), &[boxed], Fact::Bool(None))
    }

    pub fn guard_tags(&mut self, value: Value, tags: Tags) -> Option<()> {
        let has = self.has_tag(value, tags);
        self.guard(has, true)
    }

    pub fn guard_sound(&mut self, value: Value) -> Option<()> {
        let is_fault = self.has_tag(value, Tags::FAULTS);
        self.guard(is_fault, false)
    }

    pub fn guard(&mut self, test: Value, truth: bool) -> Option<()> {
        if let Some(known) = self.as_truth(test) {
            return (known == truth).then_some(());
        }
        self.effect(Opcode::Guard(truth), &[test]);
        for (value, fact) in self.implied(test, truth) {
            self.facts[value] = fact;
        }
        Some(())
    }

    /// What follows about other values once a boolean is known.
    pub fn implied(&self, test: Value, truth: bool) -> Vec<(Value, Fact)> {
        const MOST: usize = 8;
        let (mut waiting, mut facts) = (vec![(test, truth)], Vec::new());
        while let Some((test, truth)) = waiting.pop().filter(|_| facts.len() < MOST) {
            facts.push((test, Fact::Bool(Some(truth))));
            let Some(inst) = self.definition(test) else {
                continue;
            };
            match (&inst.opcode, &inst.args[..], truth) {
                (Opcode::Arithmetic(Arithmetic::Not), &[only], _) => waiting.push((only, !truth)),
                (Opcode::Arithmetic(Arithmetic::And), &[a, b], true)
                | (Opcode::Arithmetic(Arithmetic::Or), &[a, b], false) => {
                    waiting.extend([(a, truth), (b, truth)]);
                }
                (&Opcode::HasTag(tags), &[value], _) if self.facts[value].is_boxed() => {
                    let tags = if truth { tags } else { !tags };
                    facts.push((value, Fact::Boxed(self.facts[value].tags() & tags)));
                }
                (&Opcode::Compare(relation), &[a, b], _) => {
                    let relation = if truth {
                        Some(relation)
                    } else {
                        relation.negated()
                    };
                    facts.extend(self.satisfying(a, relation, b));
                    facts.extend(self.satisfying(b, relation.and_then(Relation::swapped), a));
                }
                _ => {}
            }
        }
        facts
    }

    fn satisfying(&self, a: Value, relation: Option<Relation>, b: Value) -> Option<(Value, Fact)> {
        let range = self.range(a)?.satisfying(relation?, self.range(b)?);
        Some((a, Fact::Int(range)))
    }

    /// Compares two values of one type.
    pub fn compare(&mut self, relation: Relation, a: Value, b: Value) -> Value {
        let ranges = self.range(a).zip(self.range(b));
        if let Some(truth) = ranges.and_then(|(a, b)| a.decides(relation, b)) {
            return self.boolean(truth);
        }
        let args = [self.folded(a), self.folded(b)];
        self.value(Opcode::Compare(relation), &args, Fact::Bool(None))
    }

    /// A comparison is turned round, so that it can still be fused with a branch.
    pub fn not(&mut self, test: Value) -> Value {
        if let Some(truth) = self.as_truth(test) {
            return self.boolean(!truth);
        }
        if let Some(inst) = self.definition(test)
            && let (&Opcode::Compare(relation), &[a, b]) = (&inst.opcode, &inst.args[..])
            && let Some(negated) = relation.negated()
        {
            return self.compare(negated, a, b);
        }
        self.value(
            Opcode::Arithmetic(Arithmetic::Not),
            &[test],
            Fact::Bool(None),
        )
    }

    /// `and`, or `or` if `decisive` is true.
    pub fn connect(&mut self, a: Value, b: Value, decisive: bool) -> Value {
        let how = if decisive {
            Arithmetic::Or
        } else {
            Arithmetic::And
        };
        match (self.as_truth(a), self.as_truth(b)) {
            (x, y) if x == Some(decisive) || y == Some(decisive) => self.boolean(decisive),
            (Some(_), _) => b,
            (_, Some(_)) => a,
            _ => self.value(Opcode::Arithmetic(how), &[a, b], Fact::Bool(None)),
        }
    }

    pub fn select(&mut self, test: Value, yes: Value, no: Value) -> Value {
        if let Some(truth) = self.as_truth(test) {
            return if truth { yes } else { no };
        }
        let arm = |value: Value, truth: bool| {
            let implied = self.implied(test, truth).into_iter();
            (implied.rev().find(|fact| fact.0 == value)).map_or(self.facts[value], |fact| fact.1)
        };
        let fact = arm(yes, true).join(arm(no, false));
        let args = [test, self.widened(yes, fact), self.widened(no, fact)];
        self.value(Opcode::Select, &args, fact)
    }
}
