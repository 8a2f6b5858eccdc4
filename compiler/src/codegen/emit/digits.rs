//! Reads a number of up to 16 bytes from a slice of the input, without a call. A step that can make
//! one leaves a real of more than 8 bytes to it, which keeps its code short.
//!
//! Eight bytes lie in one word, the last of them at the top, and each is worked on in its place. All
//! that a row does with a number waits for this, so short chains matter more than few instructions.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::tag;

use super::emitter::{Emitter, Held, Pair};
use super::numbers;
use super::text::{is_slice_up_to, length_of, load_text};
use crate::ssa::Tags;
use crate::ssa::ir::Type;

const fn in_each_byte(byte: u8) -> i64 {
    i64::from_ne_bytes([byte; 8])
}

/// Joins neighbouring digits in pairs, and then weighs the four pairs with two multiplications.
fn value_of(e: &mut Emitter, digits: Value) -> Value {
    const EVERY_OTHER_PAIR: i64 = 0xff_0000_00ff;
    let (tens, ones) = (
        e.b.ins().imul_imm_u(digits, 10),
        e.b.ins().ushr_imm_u(digits, 8),
    );
    let pairs = e.b.ins().iadd(tens, ones);
    let weighed = [(0, 1_000_000 << 32 | 100), (16, 10_000 << 32 | 1)].map(|(shift, weights)| {
        let shifted = e.b.ins().ushr_imm_u(pairs, shift);
        let two = e.b.ins().band_imm_u(shifted, EVERY_OTHER_PAIR);
        e.b.ins().imul_imm_u(two, weights)
    });
    let sum = e.b.ins().iadd(weighed[0], weighed[1]);
    e.b.ins().ushr_imm_u(sum, 32)
}

/// A number's text.
#[derive(Clone, Copy)]
struct Text {
    /// Each byte less `'0'`, with the sign as a zero.
    digits: Value,
    /// 1 or 0.
    is_negative: Value,
    /// How many bytes follow the sign.
    length: Value,
}

impl Text {
    fn load(e: &mut Emitter, slice: Held) -> Text {
        let start = e.word(slice);
        let bytes = load_text(e, start, 0);
        let first = e.b.ins().ireduce(types::I8, bytes);
        let is_negative = e.b.ins().icmp_imm_u(IntCC::Equal, first, i64::from(b'-'));
        let unsigned = e.b.ins().iadd_imm_s(bytes, i64::from(b'0' - b'-'));
        let bytes = e.b.ins().select(is_negative, unsigned, bytes);
        let is_negative = e.b.ins().uextend(types::I64, is_negative);
        let digits = e.b.ins().bxor_imm_s(bytes, in_each_byte(b'0'));
        let length = length_of(e, slice);
        // A shift takes its amount modulo 64.
        let unused = e.b.ins().imul_imm_s(length, -8);
        Text {
            digits: e.b.ins().ishl(digits, unused),
            is_negative,
            length: e.b.ins().isub(length, is_negative),
        }
    }

    /// The top bit of each byte that is no digit. One after such a byte may be set too.
    fn others(self, e: &mut Emitter) -> Value {
        let raised = e.b.ins().iadd_imm_s(self.digits, in_each_byte(0x80 - 10));
        let either = e.b.ins().bor(raised, self.digits);
        e.b.ins().band_imm_s(either, in_each_byte(0x80))
    }

    fn signed(self, e: &mut Emitter, magnitude: Value) -> Held {
        let negated = e.b.ins().ineg(magnitude);
        Held::Scalar(
            Type::Int,
            e.b.ins().select(self.is_negative, negated, magnitude),
        )
    }

    /// Every byte must be known to be a digit.
    fn integer(self, e: &mut Emitter, otherwise: ir::Block) -> Held {
        e.require(self.length, true, otherwise);
        let magnitude = value_of(e, self.digits);
        self.signed(e, magnitude)
    }

    fn real(self, e: &mut Emitter, others: Value, otherwise: ir::Block) -> Held {
        let has_digit = (e.b.ins()).icmp_imm_u(IntCC::UnsignedGreaterThan, self.length, 1);
        e.require(has_digit, true, otherwise);
        let (scaled, divisor) = self.fraction(e, others, otherwise);
        quotient(e, scaled, divisor)
    }

    /// The value of the digits without their one point, and the signed real that it is divided by.
    fn fraction(self, e: &mut Emitter, others: Value, otherwise: ir::Block) -> (Value, Value) {
        let flags = MemFlagsData::trusted();
        let has_comma =
            (e.b.ins()).uload8(types::I64, flags, e.context, context::DECIMAL_COMMA as i32);
        let point = e.b.ins().ushr_imm_u(others, 7);
        let expected = e.b.ins().imul_imm_u(point, i64::from(b'.' ^ b'0'));
        let unexpected = e.b.ins().bxor(self.digits, expected);
        let (place, before) = (
            e.b.ins().imul_imm_u(point, 0xff),
            e.b.ins().iadd_imm_s(point, -1),
        );
        let (not_point, several) = (
            e.b.ins().band(unexpected, place),
            e.b.ins().band(point, before),
        );
        let is_odd = e.b.ins().bor(not_point, several);
        let is_odd = e.b.ins().bor(is_odd, has_comma);
        e.require(is_odd, false, otherwise);

        // The digits before the point move up into its place.
        let (whole, next) = (
            e.b.ins().band(self.digits, before),
            e.b.ins().ishl_imm_u(others, 1),
        );
        let (whole, after) = (e.b.ins().ishl_imm_u(whole, 8), e.b.ins().ineg(next));
        let fraction = e.b.ins().band(self.digits, after);
        let digits = e.b.ins().bor(whole, fraction);
        let scaled = value_of(e, digits);
        let bit = e.b.ins().ctz(point);
        let (row, sign) = (
            e.b.ins().ishl_imm_u(bit, 1),
            e.b.ins().ishl_imm_u(self.is_negative, 3),
        );
        let offset = e.b.ins().iadd(row, sign);
        let address = e.b.ins().iadd(e.context, offset);
        let divisor = (e.b.ins()).load(types::F64, flags, address, context::DIVISORS as i32);
        (scaled, divisor)
    }
}

/// The digits and their divisor are exact as reals, so the quotient is correctly rounded.
fn quotient(e: &mut Emitter, scaled: Value, divisor: Value) -> Held {
    let scaled = e.b.ins().fcvt_from_sint(types::F64, scaled);
    Held::Scalar(Type::Real, e.b.ins().fdiv(scaled, divisor))
}

/// A number's text of from 9 to 16 bytes, such as a time in seconds: its last eight bytes, and
/// those before them.
#[derive(Clone, Copy)]
struct LongText {
    parts: [Text; 2],
    others: [Value; 2],
}

impl LongText {
    fn load(e: &mut Emitter, slice: Held) -> LongText {
        let (start, length) = (e.word(slice), length_of(e, slice));
        let more = e.b.ins().iadd_imm_s(length, -8);
        let first = Text::load(e, Held::Slice(start, more));
        let rest = e.b.ins().iadd(start, more);
        let bytes = load_text(e, rest, 0);
        let last = Text {
            digits: e.b.ins().bxor_imm_s(bytes, in_each_byte(b'0')),
            ..first
        };
        LongText {
            parts: [first, last],
            others: [first, last].map(|text| text.others(e)),
        }
    }

    /// Every byte must be known to be a digit.
    fn integer(self, e: &mut Emitter) -> Held {
        let [high, low] = self.parts.map(|text| value_of(e, text.digits));
        let high = e.b.ins().imul_imm_u(high, 100_000_000);
        let magnitude = e.b.ins().iadd(high, low);
        self.parts[0].signed(e, magnitude)
    }

    /// Some byte must be known to be no digit. The point may lie in either part.
    fn real(self, e: &mut Emitter, otherwise: ir::Block) -> Held {
        let ([first, last], [early, late]) = (self.parts, self.others);
        let point_is_late = |e: &mut Emitter| {
            e.require(early, false, otherwise);
            let (low, divisor) = last.fraction(e, late, otherwise);
            let high = value_of(e, first.digits);
            let high = e.b.ins().imul_imm_u(high, 10_000_000);
            [e.b.ins().iadd(high, low), divisor]
        };
        let point_is_early = |e: &mut Emitter| {
            let (high, divisor) = first.fraction(e, early, otherwise);
            let (high, low) = (
                e.b.ins().imul_imm_u(high, 100_000_000),
                value_of(e, last.digits),
            );
            let more = e.b.ins().f64const(1e8);
            [e.b.ins().iadd(high, low), e.b.ins().fmul(divisor, more)]
        };
        let [scaled, divisor] = e.either((late, false), point_is_late, point_is_early);
        quotient(e, scaled, divisor)
    }
}

/// The `words` of a real if the text has `others` than digits, and otherwise of an integer. It goes
/// to `otherwise` for a kind that `of` cannot hold.
fn by_kind<const N: usize>(
    e: &mut Emitter,
    (others, of): (Value, Type),
    otherwise: ir::Block,
    [real, integer]: [&dyn Fn(&mut Emitter) -> Held; 2],
    words: &impl Fn(&mut Emitter, Held) -> [Value; N],
) -> [Value; N] {
    let read = |e: &mut Emitter, kind: &dyn Fn(&mut Emitter) -> Held| {
        let number = kind(e);
        words(e, number)
    };
    if of == Type::Number {
        return e.either((others, false), |e| read(e, real), |e| read(e, integer));
    }
    e.require(others, of == Type::Real, otherwise);
    read(e, if of == Type::Real { real } else { integer })
}

/// The number that a value is or spells, as the `words` that are made of it. It goes to `otherwise`
/// for any other value, and for a number that `of` cannot hold, or if it is long, `of_long`.
fn read<const N: usize>(
    e: &mut Emitter,
    held: Held,
    [of, of_long]: [Type; 2],
    otherwise: ir::Block,
    words: impl Fn(&mut Emitter, Held) -> [Value; N],
) -> [Value; N] {
    let short = |e: &mut Emitter| {
        let text = Text::load(e, held);
        let others = text.others(e);
        let real = |e: &mut Emitter| text.real(e, others, otherwise);
        let integer = |e: &mut Emitter| text.integer(e, otherwise);
        by_kind(e, (others, of), otherwise, [&real, &integer], &words)
    };
    let long = |e: &mut Emitter| {
        let is_near = is_slice_up_to(e, held, 16);
        e.require(is_near, true, otherwise);
        let text = LongText::load(e, held);
        let others = e.b.ins().bor(text.others[0], text.others[1]);
        let real = |e: &mut Emitter| text.real(e, otherwise);
        let integer = |e: &mut Emitter| text.integer(e);
        by_kind(e, (others, of_long), otherwise, [&real, &integer], &words)
    };
    let itself = |e: &mut Emitter| {
        let number = numbers::unbox(e, held, of, otherwise);
        words(e, number)
    };
    let is_short = is_slice_up_to(e, held, 8);
    match held {
        Held::Slice(..) => e.either((is_short, false), short, long),
        _ => e.either((is_short, false), short, |e| {
            let meta = e.meta(held);
            let is_slice = e.has_tag(meta, Tags::only(tag::SLICE));
            e.either((is_slice, false), long, itself)
        }),
    }
}

/// The small number that a value is or spells. It goes to `otherwise` for any other value.
pub fn boxed(e: &mut Emitter, held: Held, otherwise: ir::Block) -> Pair {
    let [meta, word] = read(
        e,
        held,
        [Type::Number, Type::Int],
        otherwise,
        |e, number| {
            let Pair { meta, word } = e.pair(number);
            [meta, word]
        },
    );
    Pair { meta, word }
}

/// The same as an `Int`, a `Real` or a `Number`.
pub fn unboxed(e: &mut Emitter, held: Held, of: Type, otherwise: ir::Block) -> Held {
    if of != Type::Number {
        return Held::Scalar(
            of,
            read(e, held, [of; 2], otherwise, |_, n| [n.scalar()])[0],
        );
    }
    let [meta, word, real] = read(e, held, [of; 2], otherwise, numbers::parts);
    Held::Number(Pair { meta, word }, real)
}
