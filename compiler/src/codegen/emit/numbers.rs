//! The code for instructions on unboxed values, and for the changes between types.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::value::{LENGTH_SHIFT, START_SHIFT, tag};

use super::emitter::{Emitter, Held, Pair};
use crate::codegen::Processor;
use crate::ssa::ir::{Arithmetic, Relation, Type};
use crate::ssa::{Range, Tags};

pub fn literal(e: &mut Emitter, of: Type, bits: i64) -> Value {
    match of {
        Type::Real => e.b.ins().f64const(f64::from_bits(bits as u64)),
        Type::Bool => e.b.ins().iconst(types::I8, bits),
        _ => e.number(bits),
    }
}

/// 1 more than a word's number among the constants, or 0 if it is not one of them.
pub fn word_number(e: &mut Emitter, meta: Value) -> Value {
    let shifted = e.b.ins().ushr_imm_u(meta, i64::from(START_SHIFT));
    (e.b.ins()).band_imm_u(shifted, (1 << (LENGTH_SHIFT - START_SHIFT)) - 1)
}

pub fn convert(e: &mut Emitter, held: Held, to: Type) -> Held {
    let as_real = |e: &mut Emitter, word| e.b.ins().bitcast(types::F64, MemFlagsData::new(), word);
    let nearest = |e: &mut Emitter, n| e.b.ins().fcvt_from_sint(types::F64, n);
    let scalar = match (held, to) {
        (_, Type::Boxed) => return Held::Pair(e.pair(held)),
        (Held::Scalar(Type::Int, n), Type::Number) => {
            return Held::Number(e.pair(held), nearest(e, n));
        }
        (Held::Scalar(_, x), Type::Number) => return Held::Number(e.pair(held), x),
        (_, Type::Number) => {
            let pair = e.pair(held);
            let is_real = fits(e, pair.meta, Type::Real);
            let (own, near) = (as_real(e, pair.word), nearest(e, pair.word));
            return Held::Number(pair, e.b.ins().select(is_real, own, near));
        }
        (Held::Scalar(_, n), Type::Real) => nearest(e, n),
        (Held::Number(_, x), Type::Real) => x,
        (_, Type::Word) => {
            let meta = e.meta(held);
            let number = word_number(e, meta);
            e.b.ins().iadd_imm_s(number, -1)
        }
        _ => {
            let word = e.word(held);
            match to {
                Type::Real => as_real(e, word),
                Type::Bool => e.b.ins().ireduce(types::I8, word),
                _ => word,
            }
        }
    };
    Held::Scalar(to, scalar)
}

/// Whether a value with this first word can be unboxed to a type.
pub fn fits(e: &mut Emitter, meta: Value, of: Type) -> Value {
    let tag = match of {
        Type::Int => tag::INT,
        Type::Real => tag::REAL,
        Type::Bool => tag::BOOL,
        Type::Char => tag::CHAR,
        Type::Number | Type::Boxed => unreachable!("those have more than one tag"),
        Type::Word => {
            let (is_word, number) = (e.has_tag(meta, Tags::only(tag::WORD)), word_number(e, meta));
            let is_numbered = e.b.ins().icmp_imm_u(IntCC::NotEqual, number, 0);
            return e.b.ins().band(is_word, is_numbered);
        }
    };
    e.has_tag(meta, Tags::only(tag))
}

/// The value in this type. It goes to `escape` if it has another.
pub fn unbox(e: &mut Emitter, held: Held, of: Type, escape: ir::Block) -> Held {
    if of == Type::Number {
        return unbox_number(e, held, escape);
    }
    let meta = e.meta(held);
    let fits = fits(e, meta, of);
    e.require(fits, true, escape);
    convert(e, held, of)
}

/// The tag, the bits and the nearest real of an unboxed number.
pub fn parts(e: &mut Emitter, number: Held) -> [Value; 3] {
    let real = match number {
        Held::Scalar(Type::Int, n) => e.b.ins().fcvt_from_sint(types::F64, n),
        _ => number.scalar(),
    };
    let Pair { meta, word } = e.pair(number);
    [meta, word, real]
}

fn unbox_number(e: &mut Emitter, held: Held, escape: ir::Block) -> Held {
    let pair = e.pair(held);
    let is_real = fits(e, pair.meta, Type::Real);
    let own = |e: &mut Emitter| {
        [e.b.ins()
            .bitcast(types::F64, MemFlagsData::new(), pair.word)]
    };
    let nearest = |e: &mut Emitter| {
        let is_integer = fits(e, pair.meta, Type::Int);
        e.require(is_integer, true, escape);
        [e.b.ins().fcvt_from_sint(types::F64, pair.word)]
    };
    Held::Number(pair, e.either((is_real, false), own, nearest)[0])
}

pub fn require_comparable(e: &mut Emitter, x: Value, y: Value, escape: ir::Block) {
    let differ = e.b.ins().fcmp(FloatCC::NotEqual, x, y);
    let check = |e: &mut Emitter| {
        let (magnitude, limit) = (e.b.ins().fabs(x), e.b.ins().f64const((1_u64 << 53) as f64));
        let is_small = e.b.ins().fcmp(FloatCC::LessThan, magnitude, limit);
        e.require(is_small, true, escape);
        []
    };
    e.either((differ, true), |_| [], check);
}

pub fn is_between(e: &mut Emitter, n: Value, Range(low, high): Range) -> Value {
    let above = e.b.ins().iadd_imm_s(n, low.wrapping_neg());
    (e.b.ins()).icmp_imm_u(
        IntCC::UnsignedLessThanOrEqual,
        above,
        high.wrapping_sub(low),
    )
}

pub fn compare(e: &mut Emitter, relation: Relation, of: Type, a: Value, b: Value) -> Value {
    let (of_integers, of_reals) = match relation {
        Relation::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
        Relation::AtMost => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        Relation::Greater => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        Relation::AtLeast => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        Relation::Equal => (IntCC::Equal, FloatCC::Equal),
        Relation::Unequal => (IntCC::NotEqual, FloatCC::NotEqual),
        Relation::Below => (IntCC::UnsignedLessThan, FloatCC::LessThan),
    };
    match of {
        Type::Real => e.b.ins().fcmp(of_reals, a, b),
        _ => e.b.ins().icmp(of_integers, a, b),
    }
}

/// An operation of one operand is given it twice.
pub fn arithmetic(e: &mut Emitter, how: Arithmetic, of: Type, a: Value, b: Value) -> Value {
    let ins = e.b.ins();
    match (how, of == Type::Real) {
        (Arithmetic::Add, false) => ins.iadd(a, b),
        (Arithmetic::Add, true) => ins.fadd(a, b),
        (Arithmetic::Subtract, false) => ins.isub(a, b),
        (Arithmetic::Subtract, true) => ins.fsub(a, b),
        (Arithmetic::Multiply, false) => ins.imul(a, b),
        (Arithmetic::Multiply, true) => ins.fmul(a, b),
        (Arithmetic::Divide, false) => ins.sdiv(a, b),
        (Arithmetic::Divide, true) => ins.fdiv(a, b),
        (Arithmetic::Magnitude, false) => ins.iabs(a),
        (Arithmetic::Magnitude, true) => ins.fabs(a),
        (Arithmetic::Remainder, _) => ins.srem(a, b),
        (Arithmetic::UnsignedDivide, _) => ins.udiv(a, b),
        (Arithmetic::UnsignedRemainder, _) => ins.urem(a, b),
        (Arithmetic::Negate, _) => ins.fneg(a),
        (Arithmetic::Sqrt, _) => ins.sqrt(a),
        (Arithmetic::And, _) => ins.band(a, b),
        (Arithmetic::Or, _) => ins.bor(a, b),
        (Arithmetic::Xor, _) => ins.bxor(a, b),
        (Arithmetic::ShiftLeft, _) => ins.ishl(a, b),
        (Arithmetic::ShiftRight, _) => ins.sshr(a, b),
        (Arithmetic::Not, _) => ins.icmp_imm_u(IntCC::Equal, a, 0),
    }
}

pub fn is_finite(e: &mut Emitter, x: Value) -> Value {
    let zero = e.b.ins().fsub(x, x);
    e.b.ins().fcmp(FloatCC::Ordered, zero, zero)
}

pub fn checked(e: &mut Emitter, how: Arithmetic, [a, b]: [Held; 2], escape: ir::Block) -> Held {
    let (Held::Number(first, x), Held::Number(second, y)) = (a, b) else {
        let (a, b) = (e.word(a), e.word(b));
        let result = match how {
            Arithmetic::Divide | Arithmetic::Remainder => divide(e, how, a, b, escape),
            _ => without_overflow(e, how, a, b, escape),
        };
        return Held::Scalar(Type::Int, result);
    };
    // The tag of a real has the bit of an integer's too.
    let tags = e.b.ins().bor(first.meta, second.meta);
    let some_real = e.has_tag(tags, Tags::only(tag::INT | tag::REAL));
    let reals = |e: &mut Emitter| {
        let real = arithmetic(e, how, Type::Real, x, y);
        parts(e, Held::Scalar(Type::Real, real))
    };
    let integers = |e: &mut Emitter| {
        let n = without_overflow(e, how, first.word, second.word, escape);
        parts(e, Held::Scalar(Type::Int, n))
    };
    let [meta, word, real] = e.either((some_real, false), reals, integers);
    Held::Number(Pair { meta, word }, real)
}

fn without_overflow(
    e: &mut Emitter,
    how: Arithmetic,
    a: Value,
    b: Value,
    escape: ir::Block,
) -> Value {
    // Not every back end can lower the instructions that report overflow.
    let reports = matches!(e.program.target.processor, Processor::X86 | Processor::Arm);
    let (result, overflows) = match (how, reports) {
        (Arithmetic::Add, true) => e.b.ins().sadd_overflow(a, b),
        (Arithmetic::Subtract, true) => e.b.ins().ssub_overflow(a, b),
        (_, true) => e.b.ins().smul_overflow(a, b),
        (Arithmetic::Multiply, false) => {
            let (low, high) = (e.b.ins().imul(a, b), e.b.ins().smulhi(a, b));
            let sign = e.b.ins().sshr_imm_u(low, 63);
            (low, e.b.ins().icmp(IntCC::NotEqual, high, sign))
        }
        (_, false) => {
            let result = arithmetic(e, how, Type::Int, a, b);
            let lowers = match how {
                Arithmetic::Add => IntCC::SignedLessThan,
                _ => IntCC::SignedGreaterThan,
            };
            let should_fall = e.b.ins().icmp_imm_s(lowers, b, 0);
            let fell = e.b.ins().icmp(IntCC::SignedLessThan, result, a);
            (result, e.b.ins().bxor(should_fall, fell))
        }
    };
    e.require(overflows, false, escape);
    result
}

/// Dividing 32 bits is quicker, on some processors several times.
fn divide(e: &mut Emitter, how: Arithmetic, a: Value, b: Value, escape: ir::Block) -> Value {
    let below = e.b.ins().iadd_imm_s(b, -1);
    let both = e.b.ins().bor(a, below);
    let are_small =
        (e.b.ins()).icmp_imm_u(IntCC::UnsignedLessThanOrEqual, both, i64::from(i32::MAX));
    let narrow = |e: &mut Emitter| {
        let [a, b] = [a, b].map(|n| e.b.ins().ireduce(types::I32, n));
        let unsigned = match how {
            Arithmetic::Divide => Arithmetic::UnsignedDivide,
            _ => Arithmetic::UnsignedRemainder,
        };
        let result = arithmetic(e, unsigned, Type::Int, a, b);
        [e.b.ins().uextend(types::I64, result)]
    };
    let wide = |e: &mut Emitter| {
        // A divisor of 0 is an error, and one of -1 may overflow.
        let is_unsafe = is_between(e, b, Range(-1, 0));
        e.require(is_unsafe, false, escape);
        [arithmetic(e, how, Type::Int, a, b)]
    };
    e.either((are_small, true), narrow, wide)[0]
}

pub fn select(e: &mut Emitter, test: Value, yes: Held, no: Held) -> Held {
    if let (Held::Scalar(of, a), Held::Scalar(_, b)) = (yes, no) {
        return Held::Scalar(of, e.b.ins().select(test, a, b));
    }
    let (a, b) = (e.pair(yes), e.pair(no));
    let pair = Pair {
        meta: e.b.ins().select(test, a.meta, b.meta),
        word: e.b.ins().select(test, a.word, b.word),
    };
    match (yes, no) {
        (Held::Number(_, x), Held::Number(_, y)) => {
            Held::Number(pair, e.b.ins().select(test, x, y))
        }
        _ => Held::Pair(pair),
    }
}
