//! Looks into strings in line: comparisons with a constant, and single bytes.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::value::{BYTES_OFFSET, LENGTH_SHIFT, tag};

use super::emitter::{Emitter, Held, Pair};
use super::numbers::word_number;
use crate::ssa::Tags;
use crate::ssa::ir::Extent;

/// The address of the bytes of a slice or of a string on the heap.
fn first_byte(e: &mut Emitter, pair: Pair) -> Value {
    // A slice's start is 0, and only a string on the heap has a header before its bytes.
    const { assert!(BYTES_OFFSET == tag::HEAP as usize) };
    let header = e.b.ins().band_imm_u(pair.meta, i64::from(tag::HEAP));
    let start = word_number(e, pair.meta);
    let offset = e.b.ins().iadd(start, header);
    e.b.ins().iadd(pair.word, offset)
}

/// The length of a slice or of a string on the heap.
pub fn length_of(e: &mut Emitter, string: Held) -> Value {
    if let Held::Slice(_, length) = string {
        return length;
    }
    let meta = e.meta(string);
    e.b.ins().ushr_imm_u(meta, i64::from(LENGTH_SHIFT))
}

/// Whether this is a slice with from 1 to `most` bytes. Such a slice is padded.
pub fn is_slice_up_to(e: &mut Emitter, held: Held, most: i64) -> Value {
    let length = match held {
        Held::Slice(_, length) => length,
        _ => {
            // Any other tag leaves bits that the rotation puts above the length.
            let meta = e.meta(held);
            let untagged = e.b.ins().iadd_imm_s(meta, -i64::from(tag::SLICE));
            e.b.ins().rotr_imm_u(untagged, i64::from(LENGTH_SHIFT))
        }
    };
    let fewer = e.b.ins().iadd_imm_s(length, -1);
    e.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, fewer, most)
}

fn text_flags() -> MemFlagsData {
    (MemFlagsData::new().with_notrap()).with_endianness(Endianness::Little)
}

/// Eight bytes, with the first as the lowest on every target.
pub fn load_text(e: &mut Emitter, base: Value, offset: usize) -> Value {
    e.b.ins()
        .load(types::I64, text_flags(), base, offset as i32)
}

pub fn byte_at(e: &mut Emitter, held: Held, position: Value) -> Value {
    let load = |e: &mut Emitter, base, offset: i32| {
        let after = e.b.ins().iadd(base, position);
        [(e.b.ins()).uload8(types::I64, MemFlagsData::trusted(), after, offset - 1)]
    };
    // A constant is the whole of its buffer.
    if matches!(held, Held::Constant(id) if e.constant(id).tag() == tag::STRING) {
        let buffer = e.word(held);
        return load(e, buffer, BYTES_OFFSET as i32)[0];
    }
    let pair = e.pair(held);
    let of_view = |e: &mut Emitter| {
        let first = first_byte(e, pair);
        load(e, first, 0)
    };
    let is_byte = e.has_tag(pair.meta, Tags::only(tag::CHAR));
    e.either((is_byte, false), |_| [pair.word], of_view)[0]
}

/// Whether the value is a string that has this text as its whole, its start or its end.
pub fn has_text(e: &mut Emitter, held: Held, text: &[u8], extent: Extent) -> Value {
    let (pair, wanted) = (e.pair(held), text.len() as i64);
    let length = e.b.ins().ushr_imm_u(pair.meta, i64::from(LENGTH_SHIFT));
    let how = match extent {
        Extent::Whole => IntCC::Equal,
        Extent::Start | Extent::End => IntCC::UnsignedGreaterThanOrEqual,
    };
    let is_view = e.has_tag(pair.meta, Tags::of(&[tag::SLICE, tag::STRING]));
    let is_long_enough = e.b.ins().icmp_imm_u(how, length, wanted);
    let may_match = e.b.ins().band(is_view, is_long_enough);
    let compare = |e: &mut Emitter| {
        let mut first = first_byte(e, pair);
        if extent == Extent::End {
            let skipped = e.b.ins().iadd_imm_s(length, -wanted);
            first = e.b.ins().iadd(first, skipped);
        }
        [are_bytes(e, first, text)]
    };
    let as_byte = |e: &mut Emitter| {
        let is_byte = e.has_tag(pair.meta, Tags::only(tag::CHAR));
        [match *text {
            [] if extent != Extent::Whole => is_byte,
            [byte] => {
                let is_same =
                    e.b.ins()
                        .icmp_imm_u(IntCC::Equal, pair.word, i64::from(byte));
                e.b.ins().band(is_byte, is_same)
            }
            _ => e.b.ins().iconst(types::I8, 0),
        }]
    };
    e.either((may_match, false), compare, as_byte)[0]
}

/// Whether the value is the word `"null"`.
pub fn is_null(e: &mut Emitter, held: Held) -> Value {
    let meta = e.meta(held);
    let (is_word, no) = (
        e.has_tag(meta, Tags::only(tag::WORD)),
        e.b.ins().iconst(types::I8, 0),
    );
    let spells_it = |e: &mut Emitter| {
        let (buffer, length) = (e.word(held), length_of(e, held));
        // A buffer's room is a multiple of 8 bytes, so a shorter word can be read too.
        let first = e.b.ins().iadd_imm_s(buffer, BYTES_OFFSET as i64);
        let starts_so = are_bytes(e, first, b"null");
        let is_as_long = e.b.ins().icmp_imm_u(IntCC::Equal, length, 4);
        [e.b.ins().band(starts_so, is_as_long)]
    };
    let is_other = e.b.ins().icmp_imm_u(IntCC::Equal, is_word, 0);
    e.either((is_other, true), |_| [no], spells_it)[0]
}

/// It reads no byte beyond the text's length: the last load overlaps the one before.
fn are_bytes(e: &mut Emitter, first: Value, text: &[u8]) -> Value {
    let flags = text_flags();
    let width = 1 << text.len().clamp(1, 8).ilog2();
    let mut differences = e.number(0);
    for start in (0..text.len()).step_by(width) {
        let start = start.min(text.len() - width);
        let (ins, offset) = (e.b.ins(), start as i32);
        let found = match width {
            1 => ins.uload8(types::I64, flags, first, offset),
            2 => ins.uload16(types::I64, flags, first, offset),
            4 => ins.uload32(flags, first, offset),
            _ => ins.load(types::I64, flags, first, offset),
        };
        let mut bytes = [0; 8];
        bytes[..width].copy_from_slice(&text[start..start + width]);
        let wanted = e.number(i64::from_le_bytes(bytes));
        let difference = e.b.ins().bxor(found, wanted);
        differences = e.b.ins().bor(differences, difference);
    }
    e.b.ins().icmp_imm_u(IntCC::Equal, differences, 0)
}
