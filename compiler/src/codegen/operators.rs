//! The operators that a fast step does in line. Each must give what the runtime's own would, or
//! fail a guard; the rest are calls.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value, types};
use pellucid_runtime::ops::{Cost, LAST_TIME, Op};
use pellucid_runtime::value::{HEAD_OFFSET, LENGTH_SHIFT, TAIL_OFFSET, tag};

use super::places::{Held, Pair, Place};
use super::routine::Generator;
use super::shapes::{Range, Shape};
use crate::plan::ir::{Operand, Var};

impl Generator<'_> {
    pub fn shape_of(&self, operand: Operand) -> Shape {
        self.tier.map_or(Shape::Slot, |tier| {
            self.fast[tier].shapes.of_operand(self.plan, operand)
        })
    }

    pub fn inlines(&self, op: Op, operands: &[Operand]) -> bool {
        let guess = self.tier.map(|tier| self.fast[tier].shapes.guess);
        let may_be_real = |&operand: &Operand| match self.shape_of(operand) {
            Shape::Slot => guess == Some(Shape::Number),
            shape => matches!(shape, Shape::Real | Shape::Number),
        };
        // A constant that is boxed is no small number, so a guess about it would always fail.
        let is_large = |&operand: &Operand| {
            matches!(operand, Operand::Constant(_)) && self.shape_of(operand) == Shape::Slot
        };
        match op {
            Op::Equal | Op::Unequal | Op::Head | Op::Tail => true,
            Op::Length => matches!(self.shape_of(operands[0]), Shape::Char | Shape::Slot),
            Op::Div | Op::Mod if operands.iter().any(may_be_real) => false,
            _ => op.describe().cost == Cost::Scalar && !operands.iter().any(is_large),
        }
    }

    pub fn apply_inline(&mut self, var: Var, op: Op, operands: &[Operand]) -> Option<()> {
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        let held = match op {
            Op::Head | Op::Tail => {
                let list = self.boxed(first)?;
                let tag = self.tag_of(list.meta);
                let has_item = self.has_tag(tag, tag::CONS);
                self.guard(has_item);
                let part = self.load_pair(Place::At(
                    list.word,
                    if op == Op::Head {
                        HEAD_OFFSET
                    } else {
                        TAIL_OFFSET
                    } as i32,
                ));
                self.borrow(var, part);
                self.drop_dying(Some(var));
                return Some(());
            }
            Op::Equal => Held::Bool(self.equal(first, last)),
            Op::Unequal => {
                let equal = self.equal(first, last);
                Held::Bool(self.not(equal))
            }
            Op::Not => {
                let truth = self.truth(first)?;
                Held::Bool(self.not(truth))
            }
            Op::And | Op::Or => {
                let (a, b) = (self.truth(first)?, self.truth(last)?);
                Held::Bool(if op == Op::And {
                    self.b.ins().band(a, b)
                } else {
                    self.b.ins().bor(a, b)
                })
            }
            Op::IsEod
            | Op::IsError
            | Op::IsNumber
            | Op::IsWord
            | Op::IsString
            | Op::IsList
            | Op::IsAtom
            | Op::IsNull => Held::Bool(self.classify(op, first)?),
            Op::Length => self.length(var, first),
            Op::Ord => {
                let held = self.held(first);
                let pair =
                    matches!(held, Held::Char(_) | Held::Slot(_)).then(|| self.pair(held))?;
                if let Held::Slot(_) = held {
                    self.expect(pair, Shape::Char, None);
                }
                Held::Int(pair.word, Range(0, 255))
            }
            Op::Chr => Held::Char(self.integer_within(first, Range(0, 255))?),
            Op::Instant => Held::Int(
                self.integer_within(first, Range(0, LAST_TIME))?,
                Range(0, LAST_TIME),
            ),
            _ => self.arithmetic(op, first, last)?,
        };
        self.define(var, held);
        self.drop_dying(Some(var));
        Some(())
    }

    /// A comparison is turned round, so that it can still be fused with a branch.
    pub fn not(&mut self, truth: Value) -> Value {
        if let Some(known) = self.known_truth(truth) {
            return self.boolean(!known);
        }
        self.b.ins().icmp_imm_u(IntCC::Equal, truth, 0)
    }

    fn boolean(&mut self, truth: bool) -> Value {
        self.b.ins().iconst(types::I8, i64::from(truth))
    }

    fn boxed(&mut self, operand: Operand) -> Option<Pair> {
        let Held::Slot(place) = self.held(operand) else {
            return None;
        };
        Some(self.load_pair(place))
    }

    /// A string carries its length. For any other boxed value the runtime is asked.
    fn length(&mut self, var: Var, operand: Operand) -> Held {
        let Some(Pair { meta, .. }) = self.boxed(operand) else {
            return Held::Int(self.number(1), Range(1, 1));
        };
        let is_string = self.is_among(meta, &[tag::SLICE, tag::STRING]);
        let ask = |this: &mut Self| {
            let has_length = this.is_among(
                meta,
                &[
                    tag::CHAR,
                    tag::BOOL,
                    tag::WORD,
                    tag::NIL,
                    tag::CONS,
                    tag::TABLE,
                ],
            );
            this.guard(has_length);
            this.call_operator(this.slot(var), Op::Length, &[operand], 0);
            [this.load_pair(this.slot(var)).word]
        };
        let carried = |this: &mut Self| [this.b.ins().ushr_imm_u(meta, i64::from(LENGTH_SHIFT))];
        Held::Int(
            self.either((is_string, false), carried, ask)[0],
            Range(0, LAST_TIME),
        )
    }

    fn guard_sound(&mut self, meta: Value) {
        let fault = self.b.ins().band_imm_u(meta, i64::from(tag::FAULT));
        let is_sound = self.b.ins().icmp_imm_u(IntCC::Equal, fault, 0);
        self.guard(is_sound);
    }

    pub fn is_among(&mut self, meta: Value, tags: &[u8]) -> Value {
        let set = self.number(tags.iter().fold(0, |set, tag| set | 1 << tag));
        // A shift takes only the low six bits of its amount, which hold the whole tag.
        let shifted = self.b.ins().ushr(set, meta);
        let bit = self.b.ins().band_imm_u(shifted, 1);
        self.b.ins().icmp_imm_u(IntCC::NotEqual, bit, 0)
    }

    fn classify(&mut self, op: Op, operand: Operand) -> Option<Value> {
        const NUMBERS: [u8; 3] = [tag::INT, tag::REAL, tag::BIG];
        const WORDS: [u8; 2] = [tag::BOOL, tag::WORD];
        const STRINGS: [u8; 3] = [tag::CHAR, tag::SLICE, tag::STRING];
        const LISTS: [u8; 2] = [tag::NIL, tag::CONS];
        let tags = match op {
            Op::IsNumber => NUMBERS.to_vec(),
            Op::IsWord => WORDS.to_vec(),
            Op::IsString => STRINGS.to_vec(),
            Op::IsList => LISTS.to_vec(),
            Op::IsAtom => [&NUMBERS[..], &WORDS, &STRINGS].concat(),
            Op::IsEod => vec![tag::EOD],
            Op::IsError => vec![tag::ERROR],
            _ => vec![tag::NIL],
        };
        let Some(Pair { meta, .. }) = self.boxed(operand) else {
            let tag = match self.shape_of(operand) {
                Shape::Bool | Shape::Word(_) => tag::WORD,
                Shape::Char => tag::CHAR,
                _ => tag::INT,
            };
            return (op != Op::IsNull).then(|| self.boolean(tags.contains(&tag)));
        };
        match op {
            Op::IsEod => {}
            Op::IsError => {
                let goes_on = self.lacks_tag(meta, tag::EOD);
                self.guard(goes_on);
            }
            Op::IsNull => {
                let is_list = self.is_among(meta, &LISTS);
                self.guard(is_list);
            }
            _ => self.guard_sound(meta),
        }
        Some(match tags[..] {
            [only] => self.has_tag(meta, only),
            _ => self.is_among(meta, &tags),
        })
    }

    fn equal(&mut self, first: Operand, last: Operand) -> Value {
        let (a, b) = (self.held(first), self.held(last));
        match (a, b) {
            (Held::Int(time, _), Held::Int(_, Range(0, 0))) if self.positive.contains(&time) => {
                self.boolean(false)
            }
            (
                Held::Int(..) | Held::Real(_) | Held::Number(..),
                Held::Int(..) | Held::Real(_) | Held::Number(..),
            ) => self.compare(Op::Equal, a, b),
            (Held::Bool(a), Held::Bool(b))
            | (Held::Char(a), Held::Char(b))
            | (Held::Word(a), Held::Word(b)) => self.b.ins().icmp(IntCC::Equal, a, b),
            (Held::Slot(_), _) if first.var().is_some() => self.equal_to_boxed(first, last),
            (_, Held::Slot(_)) => self.equal_to_boxed(last, first),
            (Held::Slot(_), _) => self.equal_to_boxed(first, last),
            _ => self.boolean(false),
        }
    }

    /// Most comparisons are settled by the tags and lengths, without a call.
    fn equal_to_boxed(&mut self, boxed: Operand, other: Operand) -> Value {
        let (own, theirs) = (self.held(boxed), self.held(other));
        let (a, b) = (self.pair(own), self.pair(theirs));
        self.guard_sound(a.meta);
        let constant = match other {
            Operand::Constant(id) => Some(&self.plan.constants.all()[id]),
            _ => None,
        };
        let same_meta = self.b.ins().icmp(IntCC::Equal, a.meta, b.meta);
        let (is_settled, answer) = match (theirs, constant.and_then(|value| value.as_string())) {
            _ if constant.is_some_and(|value| value.tag() == tag::NIL) => {
                return self.has_tag(a.meta, tag::NIL);
            }
            (Held::Int(..) | Held::Bool(_) | Held::Char(_), _) => {
                (same_meta, self.b.ins().icmp(IntCC::Equal, a.word, b.word))
            }
            (Held::Word(_), _) => {
                let (tag, number) = (self.tag_of(a.meta), self.word_number(a.meta));
                let is_other = self.lacks_tag(tag, tag::WORD);
                let is_numbered = self.b.ins().icmp_imm_u(IntCC::NotEqual, number, 0);
                (self.b.ins().bor(is_other, is_numbered), same_meta)
            }
            (_, Some(text)) => {
                let length = self.b.ins().ushr_imm_u(a.meta, i64::from(LENGTH_SHIFT));
                (
                    self.b
                        .ins()
                        .icmp_imm_u(IntCC::NotEqual, length, text.len() as i64),
                    self.boolean(false),
                )
            }
            _ => {
                self.guard_sound(b.meta);
                (self.boolean(false), self.boolean(false))
            }
        };
        let ask = |this: &mut Self| {
            let addresses = [this.address_of(boxed, 0), this.address_of(other, 1)];
            let equal = this
                .call("pellucid_equal", &addresses, true)
                .unwrap_or(answer);
            [this.b.ins().ireduce(types::I8, equal)]
        };
        self.either((is_settled, false), |_| [answer], ask)[0]
    }
}
