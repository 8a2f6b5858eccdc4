//! Orders numbers and short text without a call. The runtime's `ops/loose.rs` defines the order.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, Value, types};
use pellucid_runtime::abi::context;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{Digest, LONGEST_TEXT, tag};

use super::emitter::{Emitter, Held, Pair};
use super::numbers;
use super::text::{is_slice_up_to, length_of, load_text};
use crate::ssa::Tags;
use crate::ssa::ir::{Relation, Type};

/// The longest constant that is ordered in line.
pub const LONGEST: usize = 16;

/// `<` or one of its kin, if the operands are both small integers or both reals.
pub fn of_numbers(e: &mut Emitter, op: Op, operands: [Held; 2], otherwise: ir::Block) -> Pair {
    let relation = match op {
        Op::Less => Relation::Less,
        Op::AtMost => Relation::AtMost,
        Op::Greater => Relation::Greater,
        _ => Relation::AtLeast,
    };
    let pair = operands.map(|held| e.pair(held));
    let meta = pair[0].meta;
    let are_alike = e.b.ins().icmp(IntCC::Equal, meta, pair[1].meta);
    e.require(are_alike, true, otherwise);
    let compare_as = |e: &mut Emitter, of| {
        let [a, b] = pair.map(|one| numbers::convert(e, Held::Pair(one), of).scalar());
        [numbers::compare(e, relation, of, a, b)]
    };
    let integers = |e: &mut Emitter| {
        let is_integer = e.has_tag(meta, Tags::only(tag::INT));
        e.require(is_integer, true, otherwise);
        compare_as(e, Type::Int)
    };
    let is_real = e.has_tag(meta, Tags::only(tag::REAL));
    let [holds] = e.either((is_real, false), |e| compare_as(e, Type::Real), integers);
    e.pair(Held::Scalar(Type::Bool, holds))
}

/// Goes on if the value is a slice of the input that is not empty, and so is padded.
pub fn require_slice(e: &mut Emitter, held: Held, otherwise: ir::Block) {
    let is_slice = is_slice_up_to(e, held, LONGEST_TEXT as i64);
    e.require(is_slice, true, otherwise);
}

/// Goes on if a slice is plainly no number or amount: it starts with a letter, or as an ISO date does.
pub fn require_text(e: &mut Emitter, slice: Held, otherwise: ir::Block) {
    // A digit's upper half is 3. The few other bytes that have that half are in no amount.
    const DATE: [u8; 8] = *b"\0\0\0\x30-\x30\0\0";
    const MASK: [u8; 8] = *b"\0\0\0\xf0\xff\xf0\0\0";
    let (start, length) = (e.word(slice), length_of(e, slice));
    let bytes = load_text(e, start, 0);
    let shape = e.b.ins().band_imm_u(bytes, i64::from_le_bytes(MASK));
    let has_shape = (e.b.ins()).icmp_imm_u(IntCC::Equal, shape, i64::from_le_bytes(DATE));
    let is_long = e.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, length, 5);
    let is_date = e.b.ins().band(has_shape, is_long);
    let capital = e.b.ins().band_imm_u(bytes, 0xdf);
    let place = e.b.ins().iadd_imm_s(capital, -i64::from(b'A'));
    let is_letter = e.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, place, 26);
    let is_text = e.b.ins().bor(is_date, is_letter);
    e.require(is_text, true, otherwise);
}

/// -1, 0 or 1, for a slice that is not empty and a constant of at most [`LONGEST`] bytes.
///
/// Both are filled up with zeros and compared eight bytes at a time, and last by their lengths.
pub fn against(e: &mut Emitter, slice: Held, text: &[u8]) -> Value {
    let (start, length) = (e.word(slice), length_of(e, slice));
    let most = e.number(LONGEST as i64);
    let compared = e.b.ins().umin(length, most);
    let masks = e.b.ins().isub(e.context, compared);
    let mut padded = [0; LONGEST];
    padded[..text.len()].copy_from_slice(text);
    let (mut ours, mut theirs) = (length, e.number(text.len() as i64));
    for (at, &bytes) in padded.as_chunks::<8>().0.iter().enumerate().rev() {
        let mask = load_text(e, masks, context::KEY_MASKS + size_of::<Digest>() + 8 * at);
        let word = load_text(e, start, 8 * at);
        let word = e.b.ins().band(word, mask);
        let (word, known) = (e.b.ins().bswap(word), e.number(i64::from_be_bytes(bytes)));
        let decides = e.b.ins().icmp(IntCC::NotEqual, word, known);
        ours = e.b.ins().select(decides, word, ours);
        theirs = e.b.ins().select(decides, known, theirs);
    }
    let [above, below] = [IntCC::UnsignedGreaterThan, IntCC::UnsignedLessThan].map(|how| {
        let holds = e.b.ins().icmp(how, ours, theirs);
        e.b.ins().uextend(types::I64, holds)
    });
    e.b.ins().isub(above, below)
}
