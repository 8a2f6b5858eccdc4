//! Arithmetic and comparison on unboxed numbers. Ranges say which checks can be left out.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, Value, types};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::tag;

use super::Processor;
use super::places::{Held, Pair};
use super::routine::Generator;
use super::shapes::{Range, Shape};
use crate::plan::ir::Operand;

/// Every integer up to this is a real exactly.
const EXACT: i64 = (1 << 53) - 1;

type Int = (Value, Range);

impl Generator<'_> {
    /// The operand as a number, by a guess if it is boxed.
    fn numeric(&mut self, operand: Operand) -> Option<Held> {
        match self.held(operand) {
            Held::Slot(place) => {
                let pair = self.load_pair(place);
                Some(self.expect(pair, self.fast[self.tier?].shapes.guess, None))
            }
            number @ (Held::Int(..) | Held::Real(_) | Held::Number(..)) => Some(number),
            _ => None,
        }
    }

    fn guard_between(&mut self, (n, range): Int, wanted: Range) {
        let fits = match (range.0 >= wanted.0, range.1 <= wanted.1) {
            (true, true) => return,
            (true, false) => self
                .b
                .ins()
                .icmp_imm_s(IntCC::SignedLessThanOrEqual, n, wanted.1),
            (false, true) => self
                .b
                .ins()
                .icmp_imm_s(IntCC::SignedGreaterThanOrEqual, n, wanted.0),
            (false, false) => self.is_between(n, wanted),
        };
        self.guard(fits);
    }

    pub fn integer_within(&mut self, operand: Operand, wanted: Range) -> Option<Value> {
        let held = match self.numeric(operand)? {
            Held::Number(pair, _) => self.expect(pair, Shape::Int(Range::ANY), None),
            held => held,
        };
        let Held::Int(n, range) = held else {
            return None;
        };
        self.guard_between((n, range), wanted);
        Some(n)
    }

    /// The nearest real. With `exact`, an integer that has none equal to it fails a guard.
    fn real(&mut self, held: Held, exact: bool) -> Value {
        let convert = |this: &mut Self, integer: Int| {
            if exact {
                this.guard_between(integer, Range(-EXACT, EXACT));
            }
            [this.b.ins().fcvt_from_sint(types::F64, integer.0)]
        };
        match held {
            Held::Real(real) => real,
            Held::Int(n, range) => match range.constant().filter(|n| n.abs() <= EXACT) {
                Some(n) => self.b.ins().f64const(n as f64),
                None => convert(self, (n, range))[0],
            },
            Held::Number(Pair { meta, word }, real) => {
                let is_real = self.has_tag(meta, tag::REAL);
                self.either(
                    (is_real, false),
                    |_| [real],
                    |this| convert(this, (word, Range::ANY)),
                )[0]
            }
            _ => unreachable!("the operand is numeric"),
        }
    }

    /// What `integers` gives if both numbers are integers, and otherwise what `reals` gives.
    fn by_kind<const N: usize>(
        &mut self,
        [a, b]: [Held; 2],
        integers: impl Fn(&mut Self, Int, Int) -> [Value; N],
        reals: impl Fn(&mut Self, Held, Held) -> [Value; N],
    ) -> [Value; N] {
        let integer = |this: &mut Self, held| match held {
            Held::Int(n, range) => (n, range),
            _ => (this.pair(held).word, Range::ANY),
        };
        match (a, b) {
            (Held::Real(_), _) | (_, Held::Real(_)) => reals(self, a, b),
            (Held::Int(a, first), Held::Int(b, second)) => integers(self, (a, first), (b, second)),
            _ => {
                let (first, second) = (self.pair(a).meta, self.pair(b).meta);
                let (x, y) = (integer(self, a), integer(self, b));
                let mixed = |this: &mut Self| {
                    let tags = this.b.ins().bor(first, second);
                    let some_real = this.has_tag(tags, tag::INT | tag::REAL);
                    this.either(
                        (some_real, false),
                        |this| reals(this, a, b),
                        |this| integers(this, x, y),
                    )
                };
                // Where every number of unknown kind is a real, one test is enough.
                let (tags, [p, q]) = match (a, b) {
                    (Held::Number(_, p), Held::Number(_, q)) => (
                        self.b.ins().band(first, second),
                        [Held::Real(p), Held::Real(q)],
                    ),
                    (Held::Number(_, p), _) => (first, [Held::Real(p), b]),
                    (_, Held::Number(_, q)) => (second, [a, Held::Real(q)]),
                    _ => return mixed(self),
                };
                let are_reals = self.has_tag(tags, tag::INT | tag::REAL);
                let rest = |this: &mut Self| match (a, b) {
                    (Held::Number(..), Held::Number(..)) => mixed(this),
                    _ => integers(this, x, y),
                };
                self.either((are_reals, false), |this| reals(this, p, q), rest)
            }
        }
    }

    pub fn compare(&mut self, op: Op, a: Held, b: Held) -> Value {
        let (of_integers, of_reals) = match op {
            Op::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
            Op::AtMost => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
            Op::Greater => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            Op::AtLeast => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
            _ => (IntCC::Equal, FloatCC::Equal),
        };
        let integers = |this: &mut Self, (mut x, _): Int, (y, range): Int| {
            // Whether a remainder is zero does not depend on its sign.
            if let Some(&(dividend, mask)) = this
                .remainders
                .get(&x)
                .filter(|_| op == Op::Equal && range == Range(0, 0))
            {
                x = this.b.ins().band_imm_u(dividend, mask);
            }
            [this.b.ins().icmp(of_integers, x, y)]
        };
        let reals = |this: &mut Self, a, b| {
            let (x, y) = (this.real(a, true), this.real(b, true));
            [this.b.ins().fcmp(of_reals, x, y)]
        };
        self.by_kind([a, b], integers, reals)[0]
    }

    /// Checks the result of the present instruction, unless that can wait.
    fn finite(&mut self, real: Value) -> Value {
        let result = self.routine.blocks[self.at.0].insts[self.at.1].writes();
        if result
            .zip(self.tier)
            .is_none_or(|(var, tier)| self.fast[tier].unchecked[var].is_none())
        {
            let zero = self.b.ins().fsub(real, real);
            let is_finite = self.b.ins().fcmp(FloatCC::Ordered, zero, zero);
            self.guard(is_finite);
        }
        real
    }

    /// An operator of one operand is given it twice.
    pub fn arithmetic(&mut self, op: Op, first: Operand, last: Operand) -> Option<Held> {
        let (a, b) = (self.numeric(first)?, self.numeric(last)?);
        let zero = Held::Int(self.number(0), Range(0, 0));
        let (op, a) = match op {
            Op::Less | Op::AtMost | Op::Greater | Op::AtLeast => {
                return Some(Held::Bool(self.compare(op, a, b)));
            }
            Op::Divide | Op::Sqrt => return Some(Held::Real(self.of_reals(op, a, b))),
            Op::Negate => (Op::Subtract, zero),
            Op::Plus => (Op::Add, zero),
            _ => (op, a),
        };
        Some(match (a, b) {
            (Held::Real(_), _) | (_, Held::Real(_)) => Held::Real(self.of_reals(op, a, b)),
            (Held::Int(x, first), Held::Int(y, second)) => Held::Int(
                self.of_integers(op, (x, first), (y, second)),
                Range::after(op, first, second).0,
            ),
            _ => {
                let integers = |this: &mut Self, x, y| {
                    [
                        this.number(tag::INT.into()),
                        this.of_integers(op, x, y),
                        this.b.ins().f64const(0.0),
                    ]
                };
                let reals = |this: &mut Self, a, b| {
                    let real = this.of_reals(op, a, b);
                    let Pair { meta, word } = this.pair(Held::Real(real));
                    [meta, word, real]
                };
                let [meta, word, real] = self.by_kind([a, b], integers, reals);
                Held::Number(Pair { meta, word }, real)
            }
        })
    }

    fn of_reals(&mut self, op: Op, a: Held, b: Held) -> Value {
        let exact = op == Op::Divide && !matches!(a, Held::Real(_)) && !matches!(b, Held::Real(_));
        let x = self.real(a, exact);
        let y = if op.arity() == 1 {
            x
        } else {
            self.real(b, exact)
        };
        let divisor = if let (Op::Divide, Held::Int(_, range)) = (op, b) {
            range.constant().filter(|&n| n > 0)
        } else {
            None
        };
        let result = match (op, divisor) {
            (Op::Add, _) => self.b.ins().fadd(x, y),
            (Op::Subtract, _) => self.b.ins().fsub(x, y),
            (Op::Multiply, _) => self.b.ins().fmul(x, y),
            (Op::Sqrt, _) => self.b.ins().sqrt(x),
            // The runtime leaves the sign of a zero alone.
            (Op::Abs, _) => {
                let (zero, negated) = (self.b.ins().f64const(0.0), self.b.ins().fneg(x));
                let is_negative = self.b.ins().fcmp(FloatCC::LessThan, x, zero);
                return self.b.ins().select(is_negative, negated, x);
            }
            (_, Some(divisor)) if divisor.count_ones() == 1 => {
                let reciprocal = self.b.ins().f64const(1.0 / divisor as f64);
                return self.b.ins().fmul(x, reciprocal);
            }
            _ => self.b.ins().fdiv(x, y),
        };
        self.finite(result)
    }

    fn of_integers(&mut self, op: Op, a: Int, b: Int) -> Value {
        let overflows = Range::after(op, a.1, b.1).1;
        match (op, a.1.constant(), b.1.constant()) {
            (Op::Div | Op::Mod, ..) => return self.divide(op, a, b),
            (Op::Abs, ..) => {
                self.guard_between(a, Range(-i64::MAX, i64::MAX));
                return self.b.ins().iabs(a.0);
            }
            (Op::Add | Op::Multiply, Some(_), None) => return self.of_integers(op, b, a),
            _ if !overflows => {}
            // Against a constant, the other operand is checked, which keeps the check off the
            // path from one result to the next.
            (Op::Add | Op::Subtract, _, Some(k)) => {
                let k = if op == Op::Add { k } else { -k };
                self.guard_between(
                    a,
                    Range(i64::MIN.saturating_sub(k), i64::MAX.saturating_sub(k)),
                );
            }
            (Op::Multiply, _, Some(k)) => {
                self.guard_between(a, Range(-i64::MAX / k.abs(), i64::MAX / k.abs()))
            }
            _ => return self.checked(op, a.0, b.0),
        }
        match (op, a.1.constant(), b.1.constant()) {
            // One addition of a shifted copy is quicker than a multiplication.
            (Op::Multiply, _, Some(k @ (3 | 5 | 9))) => {
                let shifted = self.b.ins().ishl_imm_u(a.0, i64::from(k.ilog2()));
                self.b.ins().iadd(a.0, shifted)
            }
            _ => self.wrapping(op, a.0, b.0),
        }
    }

    fn wrapping(&mut self, op: Op, a: Value, b: Value) -> Value {
        match op {
            Op::Add => self.b.ins().iadd(a, b),
            Op::Subtract => self.b.ins().isub(a, b),
            _ => self.b.ins().imul(a, b),
        }
    }

    fn checked(&mut self, op: Op, a: Value, b: Value) -> Value {
        // Not every back end can lower the instructions that report overflow.
        let (result, overflow) = match (
            op,
            matches!(self.target.processor, Processor::X86 | Processor::Arm),
        ) {
            (Op::Add, true) => self.b.ins().sadd_overflow(a, b),
            (Op::Subtract, true) => self.b.ins().ssub_overflow(a, b),
            (_, true) => self.b.ins().smul_overflow(a, b),
            (Op::Multiply, false) => {
                let (low, high) = (self.wrapping(op, a, b), self.b.ins().smulhi(a, b));
                let sign = self.b.ins().sshr_imm_u(low, 63);
                (low, self.b.ins().icmp(IntCC::NotEqual, high, sign))
            }
            (_, false) => {
                let result = self.wrapping(op, a, b);
                let should_fall = if op == Op::Add {
                    IntCC::SignedLessThan
                } else {
                    IntCC::SignedGreaterThan
                };
                let (should, fell) = (
                    self.b.ins().icmp_imm_s(should_fall, b, 0),
                    self.b.ins().icmp(IntCC::SignedLessThan, result, a),
                );
                (result, self.b.ins().bxor(should, fell))
            }
        };
        let (escape, next) = (self.escape(None), self.block());
        self.b.ins().brif(overflow, escape, &[], next, &[]);
        self.b.seal_block(next);
        self.b.switch_to_block(next);
        result
    }

    fn divide(&mut self, op: Op, (a, of_a): Int, (b, of_b): Int) -> Value {
        let unsigned = |this: &mut Self, a, b| {
            if op == Op::Div {
                this.b.ins().udiv(a, b)
            } else {
                this.b.ins().urem(a, b)
            }
        };
        let signed = |this: &mut Self| {
            if op == Op::Div {
                this.b.ins().sdiv(a, b)
            } else {
                this.b.ins().srem(a, b)
            }
        };
        if let Some(divisor) = of_b.constant().filter(|&divisor| divisor > 0) {
            let result = if of_a.0 >= 0 {
                unsigned(self, a, b)
            } else {
                signed(self)
            };
            self.remainders.extend(
                (op == Op::Mod && divisor.count_ones() == 1).then_some((result, (a, divisor - 1))),
            );
            return result;
        }
        // Dividing 32 bits is quicker, on some processors several times.
        let below = self.b.ins().iadd_imm_s(b, -1);
        let both = self.b.ins().bor(a, below);
        let are_small =
            self.b
                .ins()
                .icmp_imm_u(IntCC::UnsignedLessThanOrEqual, both, i64::from(i32::MAX));
        let wide = |this: &mut Self| {
            // A divisor of 0 is an error, and one of -1 may overflow.
            let shifted = this.b.ins().iadd_imm_s(b, 1);
            let is_safe = this
                .b
                .ins()
                .icmp_imm_u(IntCC::UnsignedGreaterThan, shifted, 1);
            this.guard(is_safe);
            [signed(this)]
        };
        let narrow = |this: &mut Self| {
            let [a, b] = [a, b].map(|n| this.b.ins().ireduce(types::I32, n));
            let result = unsigned(this, a, b);
            [this.b.ins().uextend(types::I64, result)]
        };
        self.either((are_small, true), narrow, wide)[0]
    }
}
