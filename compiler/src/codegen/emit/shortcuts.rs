//! Operators whose usual case is a few loads and stores. Any other case is still a call.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, Value};
use pellucid_runtime::abi::operator_info;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{FIELDS_OFFSET, Site, tag};

use super::emitter::{Address, Emitter, Held, Pair, VALUE_SIZE};
use super::values;
use crate::ssa::Tags;
use crate::ssa::ir::Type;

/// Whether the operator's result comes in registers.
pub fn exists(op: Op) -> bool {
    matches!(op, Op::Column | Op::Load | Op::Store)
}

pub fn apply(e: &mut Emitter, (op, site, dying): (Op, Site, u8), args: &[Held]) -> Pair {
    let call = |e: &mut Emitter| {
        let result = e.spare(args.len());
        values::apply(e, op, operator_info(site, dying), result, args);
        e.load_pair(result)
    };
    let dies = |position: usize| dying >> position & 1 != 0;
    match (op, args) {
        (Op::Column, &[row, Held::Scalar(Type::Int, index)]) => or_else(e, call, |e, otherwise| {
            let cells = require_tag(e, row, tag::ROW, otherwise);
            let cell = element(e, cells, index);
            copy(e, cell)
        }),
        (Op::Load, &[groups, Held::Scalar(Type::Int, index)]) => {
            or_else(e, call, |e, otherwise| {
                let object = require_tag(e, groups, tag::GROUPS, otherwise);
                let field = field(e, object, index, otherwise);
                let pair = copy(e, field);
                if dies(0) {
                    e.release(groups);
                }
                pair
            })
        }
        (Op::Store, &[value, Held::Scalar(Type::Int, index), groups]) if dies(2) => {
            or_else(e, call, |e, otherwise| {
                let object = require_tag(e, groups, tag::GROUPS, otherwise);
                let count = e.load(Address::At(object, 0));
                let is_unique = e.b.ins().icmp_imm_u(IntCC::Equal, count, 1);
                e.require(is_unique, true, otherwise);
                let field = field(e, object, index, otherwise);
                replace(e, field, (value, dies(0)), otherwise);
                e.pair(groups)
            })
        }
        _ => call(e),
    }
}

/// What `usual` gives, unless it jumps to the block that it is given before it changes anything.
fn or_else(
    e: &mut Emitter,
    call: impl FnOnce(&mut Emitter) -> Pair,
    usual: impl FnOnce(&mut Emitter, ir::Block) -> Pair,
) -> Pair {
    let (join, otherwise) = (e.block(), e.cold_block());
    let [meta, word] = [ir::types::I64; 2].map(|of| e.b.append_block_param(join, of));
    let pair = usual(e, otherwise);
    e.b.ins().jump(join, &[pair.meta.into(), pair.word.into()]);
    e.enter(otherwise);
    let pair = call(e);
    e.b.ins().jump(join, &[pair.meta.into(), pair.word.into()]);
    e.enter(join);
    Pair { meta, word }
}

/// Gives the value's second word.
fn require_tag(e: &mut Emitter, held: Held, tag: u8, otherwise: ir::Block) -> Value {
    let meta = e.meta(held);
    let has_tag = e.has_tag(meta, Tags::only(tag));
    e.require(has_tag, true, otherwise);
    e.word(held)
}

fn element(e: &mut Emitter, first: Value, index: Value) -> Address {
    let offset = e.b.ins().imul_imm_u(index, VALUE_SIZE as i64);
    Address::At(e.b.ins().iadd(first, offset), 0)
}

/// An old version of the groups has no fields of its own.
fn field(e: &mut Emitter, groups: Value, index: Value, otherwise: ir::Block) -> Address {
    let fields = e.load(Address::At(groups, FIELDS_OFFSET as i32));
    e.require(fields, true, otherwise);
    element(e, fields, index)
}

fn copy(e: &mut Emitter, from: Address) -> Pair {
    let pair = e.load_pair(from);
    e.retain(Held::Pair(pair));
    pair
}

/// Writes over a value that has no count, with one that borrows nothing.
fn replace(e: &mut Emitter, place: Address, (value, dies): (Held, bool), otherwise: ir::Block) {
    let old = e.meta(Held::Memory(place));
    let is_counted = e.b.ins().band_imm_u(old, i64::from(tag::HEAP));
    e.require(is_counted, false, otherwise);
    if !matches!(value, Held::Scalar(..) | Held::Number(..)) {
        let meta = e.meta(value);
        let borrows = e.has_tag(meta, Tags::BORROWING);
        e.require(borrows, false, otherwise);
        if !dies {
            e.retain(value);
        }
    }
    e.put(place, value);
}
