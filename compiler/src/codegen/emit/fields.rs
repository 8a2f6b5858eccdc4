//! Finds fields without a call: among the first 64 bytes of a slice of the input, and next to a cursor.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::operator_info;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{
    BLANKS, BYTES_OFFSET, CURSOR_PADDING, LENGTH_SHIFT, START_SHIFT, USED_OFFSET, tag,
};

use super::emitter::{Emitter, Held, Pair};
use super::numbers::word_number;
use super::text::{is_slice_up_to, length_of};
use super::values;
use crate::ssa::ir::Type;

const VECTOR_SIZE: i32 = 16;

/// A bit for each of so many bytes that is one of those wanted.
fn positions(e: &mut Emitter, first: Value, count: i32, wanted: &[u8]) -> Value {
    let mut all = e.number(0);
    for offset in (0..count).step_by(VECTOR_SIZE as usize) {
        let bytes = (e.b.ins()).load(
            types::I8X16,
            MemFlagsData::new().with_notrap(),
            first,
            offset,
        );
        let mut found = None;
        for &byte in wanted {
            let lanes =
                e.b.func
                    .dfg
                    .constants
                    .insert([byte; VECTOR_SIZE as usize][..].into());
            let lanes = e.b.ins().vconst(types::I8X16, lanes);
            let equal = e.b.ins().icmp(IntCC::Equal, bytes, lanes);
            found = Some(found.map_or(equal, |earlier| e.b.ins().bor(earlier, equal)));
        }
        let bits =
            e.b.ins()
                .vhigh_bits(types::I64, found.expect("some byte is wanted"));
        let bits = e.b.ins().ishl_imm_u(bits, i64::from(offset));
        all = e.b.ins().bor(all, bits);
    }
    all
}

/// With a separator, a bit where each field ends. At blanks, a bit for each byte of a field. Any
/// string but a slice gives 0.
pub fn marks(e: &mut Emitter, string: Held, separator: Option<u8>) -> Value {
    if !e.program.target.has_vectors() {
        return e.number(0);
    }
    let is_slice = is_padded(e, string);
    let of_slice = |e: &mut Emitter| [marks_of_slice(e, string, separator)];
    e.either((is_slice, true), of_slice, |e| [e.number(0)])[0]
}

/// Whether 64 bytes can be read from the string's start.
pub fn is_padded(e: &mut Emitter, string: Held) -> Value {
    is_slice_up_to(e, string, i64::from(i32::MAX))
}

pub fn marks_of_slice(e: &mut Emitter, slice: Held, separator: Option<u8>) -> Value {
    let (first, length) = (e.word(slice), length_of(e, slice));
    let is_near = e.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, length, 64);
    let one = e.b.ins().uextend(types::I64, is_near);
    let end = e.b.ins().ishl(one, length);
    let within = e.b.ins().iadd_imm_s(end, -1);
    match separator {
        Some(byte) => {
            let found = positions(e, first, 64, &[byte]);
            let found = e.b.ins().band(found, within);
            e.b.ins().bor(found, end)
        }
        None => {
            let blanks = positions(e, first, 64, &BLANKS);
            let others = e.b.ins().bnot(blanks);
            e.b.ins().band(within, others)
        }
    }
}

fn without_lowest(e: &mut Emitter, bits: Value, count: u8) -> Value {
    (0..count).fold(bits, |bits, _| {
        let below = e.b.ins().iadd_imm_s(bits, -1);
        e.b.ins().band(bits, below)
    })
}

/// Where a field starts, and a word whose lowest bit is where it ends. That is 0 if it is not there.
fn bounds(e: &mut Emitter, marks: Value, number: u8, separator: Option<u8>) -> [Value; 2] {
    match separator {
        Some(_) if number == 1 => [e.number(0), marks],
        Some(_) => {
            let before = without_lowest(e, marks, number - 2);
            let last = e.b.ins().ctz(before);
            [e.b.ins().iadd_imm_s(last, 1), without_lowest(e, before, 1)]
        }
        None => {
            let (blanks, after) = (e.b.ins().bnot(marks), e.b.ins().ishl_imm_u(marks, 1));
            let after_blank = e.b.ins().bnot(after);
            let starts = e.b.ins().band(marks, after_blank);
            let starts = without_lowest(e, starts, number - 1);
            // Adding a field's first bit carries to its end.
            let carried = e.b.ins().iadd(marks, starts);
            [e.b.ins().ctz(starts), e.b.ins().band(carried, blanks)]
        }
    }
}

pub fn field(
    e: &mut Emitter,
    [string, marks]: [Held; 2],
    number: u8,
    separator: Option<u8>,
) -> Pair {
    let call = |e: &mut Emitter| {
        let mut args = vec![string, Held::Scalar(Type::Int, e.number(number.into()))];
        args.extend(separator.map(|byte| Held::Scalar(Type::Char, e.number(byte.into()))));
        let (op, result) = (separator.map_or(Op::Field, |_| Op::FieldBy), e.spare(3));
        values::apply(e, op, operator_info(0, 0), result, &args);
        e.load_pair(result)
    };
    if !e.program.target.has_vectors() {
        return call(e);
    }
    e.call_unless(call, |e, otherwise| {
        let field = near_field(e, [string, marks], (number, separator), otherwise);
        e.pair(field)
    })
}

/// A field that the marks show. It goes to `otherwise` for any other.
pub fn near_field(
    e: &mut Emitter,
    [string, marks]: [Held; 2],
    (number, separator): (u8, Option<u8>),
    otherwise: ir::Block,
) -> Held {
    let marks = e.word(marks);
    let [start, ends] = bounds(e, marks, number, separator);
    e.require(ends, true, otherwise);
    let (first, end) = (e.word(string), e.b.ins().ctz(ends));
    Held::Slice(e.b.ins().iadd(first, start), e.b.ins().isub(end, start))
}

/// Given the address at which a cursor's item ends and that of its padding, how far on the next item
/// starts and how long it is. It goes to the block if that is not near.
type Next = fn(&mut Emitter, [Value; 2], ir::Block) -> [Value; 2];

pub fn next_field(e: &mut Emitter, [after, _]: [Value; 2], otherwise: ir::Block) -> [Value; 2] {
    let blanks = positions(e, after, VECTOR_SIZE, &BLANKS);
    // A field is followed by a blank, so adding 1 carries to the start of the next one.
    let from_start = e.b.ins().iadd_imm_s(blanks, 1);
    let ends = e.b.ins().band(from_start, blanks);
    e.require(ends, true, otherwise);
    let (gap, end) = (e.b.ins().ctz(from_start), e.b.ins().ctz(ends));
    [gap, e.b.ins().isub(end, gap)]
}

pub fn next_part(
    e: &mut Emitter,
    [after, padding]: [Value; 2],
    otherwise: ir::Block,
) -> [Value; 2] {
    let flags = MemFlagsData::new().with_notrap();
    let bytes = e.b.ins().load(types::I8X16, flags, after, 1);
    let separators = e.b.ins().load(types::I8X16, flags, padding, 0);
    let equal = e.b.ins().icmp(IntCC::Equal, bytes, separators);
    let ends = e.b.ins().vhigh_bits(types::I64, equal);
    e.require(ends, true, otherwise);
    [e.number(1), e.b.ins().ctz(ends)]
}

/// What follows the first item of a cursor, if that is near. A cursor that `dies` hands on its count.
pub fn later(
    e: &mut Emitter,
    (cursor, dies): (Pair, bool),
    next: Next,
    otherwise: ir::Block,
) -> Pair {
    let (start, length) = (
        word_number(e, cursor.meta),
        e.b.ins().ushr_imm_u(cursor.meta, i64::from(LENGTH_SHIFT)),
    );
    let end = e.b.ins().iadd(start, length);
    let used = (e.b.ins()).uload32(MemFlagsData::trusted(), cursor.word, USED_OFFSET as i32);
    let all = e.b.ins().iadd_imm_s(used, -(CURSOR_PADDING as i64));
    let goes_on = e.b.ins().icmp(IntCC::UnsignedLessThan, end, all);
    let next = |e: &mut Emitter| {
        let bytes = e.b.ins().iadd_imm_s(cursor.word, BYTES_OFFSET as i64);
        let places = [end, all].map(|offset| e.b.ins().iadd(bytes, offset));
        let [gap, length] = next(e, places, otherwise);
        let start = e.b.ins().iadd(end, gap);
        let start = e.b.ins().ishl_imm_u(start, i64::from(START_SHIFT));
        let length = e.b.ins().ishl_imm_u(length, i64::from(LENGTH_SHIFT));
        let place = e.b.ins().bor(start, length);
        if !dies {
            e.retain(Held::Pair(cursor));
        }
        [
            e.b.ins().bor_imm_u(place, i64::from(tag::STRING)),
            cursor.word,
        ]
    };
    let nothing = |e: &mut Emitter| {
        if dies {
            e.release(Held::Pair(cursor));
        }
        [e.number(tag::NIL.into()), e.number(0)]
    };
    let [meta, word] = e.either((goes_on, false), next, nothing);
    Pair { meta, word }
}
