//! Reads a number of up to eight bytes from a slice of the input, without a call.
//!
//! The bytes lie in one word, the last of them at the top, and each is worked on in its place.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::{LENGTH_SHIFT, tag};

use super::emitter::{Emitter, Held, Pair};
use super::text::{is_slice_up_to, load_text};
use crate::ssa::Tags;
use crate::ssa::ir::Type;

const fn in_each_byte(byte: u8) -> i64 {
    i64::from_ne_bytes([byte; 8])
}

/// Joins neighbouring digits in pairs, then in fours, then all eight.
fn value_of(e: &mut Emitter, digits: Value) -> Value {
    let steps = [
        (10, 8, 0x00ff_00ff_00ff_00ff),
        (100, 16, 0xffff_0000_ffff),
        (10_000, 32, -1),
    ];
    steps
        .into_iter()
        .fold(digits, |parts, (base, width, kept)| {
            let product = e.b.ins().imul_imm_s(parts, base << width | 1);
            let joined = e.b.ins().ushr_imm_u(product, width);
            e.b.ins().band_imm_s(joined, kept)
        })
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
    fn load(e: &mut Emitter, slice: Pair) -> Text {
        let bytes = load_text(e, slice.word, 0);
        let first = e.b.ins().ireduce(types::I8, bytes);
        let is_negative = e.b.ins().icmp_imm_u(IntCC::Equal, first, i64::from(b'-'));
        let is_negative = e.b.ins().uextend(types::I64, is_negative);
        let to_zero = e.b.ins().imul_imm_u(is_negative, i64::from(b'0' - b'-'));
        let bytes = e.b.ins().iadd(bytes, to_zero);
        let digits = e.b.ins().bxor_imm_s(bytes, in_each_byte(b'0'));
        let length = e.b.ins().ushr_imm_u(slice.meta, i64::from(LENGTH_SHIFT));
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

    fn integer(self, e: &mut Emitter, otherwise: ir::Block) -> Held {
        e.require(self.length, true, otherwise);
        let (magnitude, sign) = (value_of(e, self.digits), e.b.ins().ineg(self.is_negative));
        let flipped = e.b.ins().bxor(magnitude, sign);
        Held::Scalar(Type::Int, e.b.ins().isub(flipped, sign))
    }

    /// The digits and their divisor are exact as reals, so the quotient is correctly rounded.
    fn real(self, e: &mut Emitter, others: Value, otherwise: ir::Block) -> Held {
        let flags = MemFlagsData::trusted();
        let has_comma =
            (e.b.ins()).uload8(types::I64, flags, e.context, context::DECIMAL_COMMA as i32);
        let point = e.b.ins().ushr_imm_u(others, 7);
        let expected = e.b.ins().imul_imm_u(point, i64::from(b'.' ^ b'0'));
        let digits = e.b.ins().bxor(self.digits, expected);
        let (place, before) = (
            e.b.ins().imul_imm_u(point, 0xff),
            e.b.ins().iadd_imm_s(point, -1),
        );
        let (not_point, several) = (e.b.ins().band(digits, place), e.b.ins().band(point, before));
        let is_odd = e.b.ins().bor(not_point, several);
        let is_odd = e.b.ins().bor(is_odd, has_comma);
        e.require(is_odd, false, otherwise);
        let has_digit = (e.b.ins()).icmp_imm_u(IntCC::UnsignedGreaterThan, self.length, 1);
        e.require(has_digit, true, otherwise);

        // The digits before the point move up into its place.
        let whole = e.b.ins().band(digits, before);
        let moved = e.b.ins().imul_imm_u(whole, 0xff);
        let digits = e.b.ins().iadd(digits, moved);
        let scaled = value_of(e, digits);
        let scaled = e.b.ins().fcvt_from_sint(types::F64, scaled);
        let bit = e.b.ins().ctz(point);
        let (row, sign) = (
            e.b.ins().ishl_imm_u(bit, 1),
            e.b.ins().ishl_imm_u(self.is_negative, 3),
        );
        let offset = e.b.ins().iadd(row, sign);
        let address = e.b.ins().iadd(e.context, offset);
        let divisor = (e.b.ins()).load(types::F64, flags, address, context::DIVISORS as i32);
        Held::Scalar(Type::Real, e.b.ins().fdiv(scaled, divisor))
    }
}

/// The small number that a value is or spells. It goes to `otherwise` for any other value.
pub fn number(e: &mut Emitter, held: Held, otherwise: ir::Block) -> Pair {
    let words = |e: &mut Emitter, held| {
        let Pair { meta, word } = e.pair(held);
        [meta, word]
    };
    let pair = e.pair(held);
    let spelled = |e: &mut Emitter| {
        let text = Text::load(e, pair);
        let others = text.others(e);
        let real = |e: &mut Emitter| {
            let real = text.real(e, others, otherwise);
            words(e, real)
        };
        let integer = |e: &mut Emitter| {
            let integer = text.integer(e, otherwise);
            words(e, integer)
        };
        e.either((others, false), real, integer)
    };
    let itself = |e: &mut Emitter| {
        let is_number = e.has_tag(pair.meta, Tags::of(&[tag::INT, tag::REAL]));
        e.require(is_number, true, otherwise);
        [pair.meta, pair.word]
    };
    let is_short = is_slice_up_to(e, pair.meta, 8);
    let [meta, word] = e.either((is_short, false), spelled, itself);
    Pair { meta, word }
}
