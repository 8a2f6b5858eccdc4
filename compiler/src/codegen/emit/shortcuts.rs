//! Operators whose usual case is a few loads and stores. Any other case is still a call.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::{context, operator_info};
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::fused::Form;
use pellucid_runtime::value::{
    BYTES_OFFSET, CAPACITY_OFFSET, COUNT_SHIFT, FIELDS_OFFSET, HEAD_OFFSET, LENGTH_SHIFT, Site,
    TAIL_OFFSET, USED_OFFSET, tag,
};

use super::emitter::{Address, Emitter, Held, Pair, VALUE_SIZE};
use super::{digits, fields, keys, order, values};
use crate::ssa::Tags;
use crate::ssa::ir::{Fusion, Type};

/// Whether the operator's result comes in registers.
pub fn exists(op: Op) -> bool {
    use Op::*;
    matches!(
        op,
        Column | Has | Lookup | MkNumber | Numeric | Orderable | Prepared | Store
    ) || matches!(
        op,
        FirstField | LaterFields | LaterParts | AgainstText | Compare
    ) || op.on_numbers().is_some()
}

pub fn apply(e: &mut Emitter, (op, site, dying): (Op, Site, u8), args: &[Held]) -> Pair {
    let call = |e: &mut Emitter| {
        let result = e.spare(args.len());
        values::apply(e, op, operator_info(site, dying), result, args);
        e.load_pair(result)
    };
    let dies = |position: usize| dying >> position & 1 != 0;
    let release_dying = |e: &mut Emitter| {
        let dying = (0..args.len()).filter(|&position| dies(position));
        dying.for_each(|position| e.release(args[position]));
    };
    match (op, args) {
        (Op::Column, &[row, Held::Scalar(Type::Int, index)]) => {
            e.call_unless(call, |e, otherwise| {
                let cells = require_tag(e, row, tag::ROW, otherwise);
                let cell = element(e, cells, index);
                copy(e, cell)
            })
        }
        (
            Op::Prepared,
            &[
                input,
                Held::Scalar(Type::Int, time),
                Held::Scalar(Type::Int, index),
            ],
        ) => {
            e.call_unless(call, |e, otherwise| {
                let meta = e.meta(input);
                let borrows = e.has_tag(meta, Tags::BORROWING);
                e.require(borrows, true, otherwise);
                // The empty string has the tag of a slice even where it is not taken to borrow.
                let is_empty =
                    e.b.ins()
                        .icmp_imm_u(IntCC::Equal, meta, i64::from(tag::SLICE));
                e.require(is_empty, false, otherwise);
                prepared(e, time, index)
            })
        }
        (Op::Store, &[value, Held::Scalar(Type::Int, index), groups]) if dies(2) => {
            e.call_unless(call, |e, otherwise| {
                require_tag(e, groups, tag::GROUPS, otherwise);
                let fields = own_fields(e, groups, otherwise);
                let field = element(e, fields, index);
                replace(e, field, (value, dies(0)), otherwise);
                e.pair(groups)
            })
        }
        _ if e.is_compact => call(e),
        (_, &[a, b]) if let Some(op) = op.on_numbers() => e.call_unless(call, |e, otherwise| {
            order::of_numbers(e, op, [a, b], otherwise)
        }),
        (
            Op::AgainstText | Op::Compare,
            &[
                own @ (Held::Pair(_) | Held::Memory(_) | Held::Slice(..)),
                Held::Constant(id),
            ],
        ) if let Some(text) = e.constant(id).as_string()
            && text.len() <= order::LONGEST =>
        {
            e.call_unless(call, |e, otherwise| {
                order::require_slice(e, own, otherwise);
                if op == Op::AgainstText {
                    order::require_text(e, own, otherwise);
                }
                let sign = order::against(e, own, text);
                release_dying(e);
                e.pair(Held::Scalar(Type::Int, sign))
            })
        }
        (Op::Orderable, &[own @ (Held::Pair(_) | Held::Memory(_))]) => {
            let as_text = |e: &mut Emitter| {
                e.call_unless(call, |e, otherwise| {
                    order::require_slice(e, own, otherwise);
                    order::require_text(e, own, otherwise);
                    e.pair(own)
                })
            };
            e.call_unless(as_text, |e, otherwise| digits::boxed(e, own, otherwise))
        }
        (Op::MkNumber | Op::Numeric, &[text @ (Held::Pair(_) | Held::Memory(_))]) => {
            e.call_unless(call, |e, otherwise| digits::boxed(e, text, otherwise))
        }
        (Op::FirstField, &[cursor]) => e.call_unless(call, |e, otherwise| {
            require_tag(e, cursor, tag::STRING, otherwise);
            if !dies(0) {
                e.retain(cursor);
            }
            e.pair(cursor)
        }),
        (Op::LaterFields | Op::LaterParts, &[cursor]) if e.program.target.has_vectors() => e
            .call_unless(call, |e, otherwise| {
                require_tag(e, cursor, tag::STRING, otherwise);
                let cursor = e.pair(cursor);
                let next = match op {
                    Op::LaterFields => fields::next_field,
                    _ => fields::next_part,
                };
                fields::later(e, (cursor, dies(0)), next, otherwise)
            }),
        (Op::Has, &[table, key])
            if keys::may_have_digest(key) && !matches!(key, Held::Constant(_)) =>
        {
            e.call_unless(call, |e, otherwise| {
                require_tag(e, table, tag::TABLE, otherwise);
                let has = keys::has(e, table, key, otherwise);
                release_dying(e);
                e.pair(Held::Scalar(Type::Bool, has))
            })
        }
        (Op::Lookup, &[groups, key]) if keys::may_have_digest(key) => {
            e.call_unless(call, |e, otherwise| {
                let object = require_tag(e, groups, tag::GROUPS, otherwise);
                let fields = fields(e, groups);
                e.require(fields, true, otherwise);
                let place = keys::place(e, object, key, otherwise);
                release_dying(e);
                e.pair(Held::Scalar(Type::Int, place))
            })
        }
        _ => call(e),
    }
}

pub fn fused(e: &mut Emitter, fusion: &Fusion, args: &[Held]) -> Pair {
    let call = |e: &mut Emitter, name, operands: &[Held], word: Value| {
        for (index, &held) in (1..).zip(operands) {
            let spare = e.spare(index);
            e.put(spare, held);
        }
        let [result, first] = [e.spare(0), e.spare(1)];
        let words = [
            e.pointer(result),
            e.pointer(first),
            e.number(operands.len() as i64),
            word,
        ];
        e.call(name, &words, false);
        e.load_pair(result)
    };
    let word = match fusion {
        Fusion::Get | Fusion::Put | Fusion::Overwrite => e.word(args[0]),
        Fusion::Text(forms) | Fusion::EmitText(forms) => e.number(Form::pack(forms) as i64),
        Fusion::List | Fusion::Render | Fusion::Append | Fusion::Field(..) => e.number(0),
    };
    let get = |e: &mut Emitter| call(e, "pellucid_get", &args[1..], word);
    let put = |e: &mut Emitter| call(e, "pellucid_put", &args[1..], word);
    match (fusion, args) {
        (Fusion::List, _) => call(e, "pellucid_list", args, word),
        (Fusion::Render, _) => call(e, "pellucid_render", args, word),
        (&Fusion::Field(number, separator), _) => {
            fields::field(e, [args[0], args[1]], number, separator)
        }
        (Fusion::Append, _) => {
            let (string, bytes) = (args[0], &args[1..]);
            let text = |e: &mut Emitter| {
                let packed = bytes.iter().rfold(e.number(0), |later, &byte| {
                    let (shifted, byte) = (e.b.ins().ishl_imm_u(later, 8), e.word(byte));
                    e.b.ins().bor(shifted, byte)
                });
                let count = Held::Scalar(Type::Int, e.number(bytes.len() as i64));
                let longer = call(e, "pellucid_append", &[string, count], packed);
                e.release(string);
                longer
            };
            e.call_unless(text, |e, otherwise| append(e, string, bytes, otherwise))
        }
        (Fusion::Text(_), _) => call(e, "pellucid_text", args, word),
        (Fusion::EmitText(_), _) => call(e, "pellucid_emit_text", args, word),
        (Fusion::Get, &[_, _, _, ref default @ ..]) => e.call_unless(get, |e, otherwise| {
            let found = |e: &mut Emitter| {
                let Pair { meta, word } = copy(e, Address::At(word, 0));
                [meta, word]
            };
            let is_found = keys::is_found(e, word);
            let [meta, word] = match *default {
                [only] => e.either((is_found, false), found, |e| {
                    e.require(word, true, otherwise);
                    let Pair { meta, word } = e.pair(only);
                    if !is_unboxed(&only) {
                        e.retain(only);
                    }
                    [meta, word]
                }),
                _ => {
                    e.require(is_found, true, otherwise);
                    found(e)
                }
            };
            Pair { meta, word }
        }),
        (Fusion::Get, _) => unreachable!("it has a table and a key"),
        (Fusion::Overwrite, &[_, table, _, ref value @ ..]) => {
            e.call_unless(put, |e, otherwise| {
                let is_found = keys::is_found(e, word);
                e.require(is_found, true, otherwise);
                put_in_place(e, table, Address::At(word, 0), value, otherwise);
                e.pair(table)
            })
        }
        (Fusion::Put | Fusion::Overwrite, _) => put(e),
    }
}

/// A time's number among those that another thread has prepared, and whether it is one of them.
pub fn prepared_row(e: &mut Emitter, time: Value) -> (Value, Value) {
    let [first, count] =
        [context::PREPARED_FIRST, context::PREPARED_COUNT].map(|at| e.load(e.in_context(at)));
    let row = e.b.ins().isub(time, first);
    (row, e.b.ins().icmp(IntCC::UnsignedLessThan, row, count))
}

pub fn is_tight(e: &mut Emitter) -> Value {
    let (flags, offset) = (MemFlagsData::trusted(), context::WARNING as i32);
    e.b.ins().load(types::I8, flags, e.context, offset)
}

/// What another thread has left for a time, or else `nil`. Neither has a count.
fn prepared(e: &mut Emitter, time: Value, index: Value) -> Pair {
    let read = |e: &mut Emitter, offset| e.load(e.in_context(offset));
    let (row, is_ready) = prepared_row(e, time);
    let ready = |e: &mut Emitter| {
        let (width, values) = (
            read(e, context::PREPARED_WIDTH),
            read(e, context::PREPARED_VALUES),
        );
        let before = e.b.ins().imul(row, width);
        let position = e.b.ins().iadd(before, index);
        let value = element(e, values, position);
        let Pair { meta, word } = e.load_pair(value);
        [meta, word]
    };
    let missing = |e: &mut Emitter| [e.number(tag::NIL.into()), e.number(0)];
    let [meta, word] = e.either((is_ready, false), ready, missing);
    Pair { meta, word }
}

/// Grows a string in place, if it is all the used bytes of its buffer and there is room.
fn append(e: &mut Emitter, string: Held, bytes: &[Held], otherwise: ir::Block) -> Pair {
    let (buffer, meta) = (
        require_tag(e, string, tag::STRING, otherwise),
        e.meta(string),
    );
    let (flags, count) = (ir::MemFlagsData::trusted(), bytes.len() as i64);
    let [end, capacity] =
        [USED_OFFSET, CAPACITY_OFFSET].map(|at| e.b.ins().uload32(flags, buffer, at as i32));
    let length = e.b.ins().ishl_imm_u(end, i64::from(LENGTH_SHIFT));
    let whole = e.b.ins().iadd_imm_s(length, i64::from(tag::STRING));
    let is_whole = e.b.ins().icmp(IntCC::Equal, meta, whole);
    e.require(is_whole, true, otherwise);
    let grown = e.b.ins().iadd_imm_s(end, count);
    let has_room =
        e.b.ins()
            .icmp(IntCC::UnsignedLessThanOrEqual, grown, capacity);
    e.require(has_room, true, otherwise);
    let free = e.b.ins().iadd(buffer, end);
    for (offset, &byte) in (BYTES_OFFSET as i32..).zip(bytes) {
        let byte = e.word(byte);
        e.b.ins().istore8(flags, byte, free, offset);
    }
    e.b.ins().istore32(flags, grown, buffer, USED_OFFSET as i32);
    let meta = e.b.ins().iadd_imm_s(meta, count << LENGTH_SHIFT);
    Pair { meta, word: buffer }
}

/// Whether a value is in registers and has no count.
fn is_unboxed(held: &Held) -> bool {
    matches!(held, Held::Scalar(..) | Held::Number(..))
}

/// Writes one unboxed value, or a whole list of them, over an entry, if nothing else holds the table.
pub fn put_in_place(
    e: &mut Emitter,
    table: Held,
    entry: Address,
    value: &[Held],
    otherwise: ir::Block,
) {
    let object = e.word(table);
    require_unique(e, object, otherwise);
    match *value {
        [only] => replace(e, entry, (only, false), otherwise),
        _ => overwrite(e, entry, &value[..value.len() - 1], otherwise),
    }
}

/// Writes over the items of a list, if it is as long, none has a count and nothing else holds a cell.
fn overwrite(e: &mut Emitter, mut list: Address, items: &[Held], otherwise: ir::Block) {
    let (meta, wanted) = (
        e.meta(Held::Memory(list)),
        (items.len() as i64) << COUNT_SHIFT,
    );
    let is_as_long =
        e.b.ins()
            .icmp_imm_u(IntCC::Equal, meta, wanted | i64::from(tag::CONS));
    e.require(is_as_long, true, otherwise);
    let (mut heads, mut counts, mut tags) = (Vec::new(), e.number(0), e.number(0));
    for _ in items {
        let cell = e.word(Held::Memory(list));
        let head = Address::At(cell, HEAD_OFFSET as i32);
        let (count, meta) = (e.load(Address::At(cell, 0)), e.meta(Held::Memory(head)));
        (counts, tags) = (e.b.ins().bor(counts, count), e.b.ins().bor(tags, meta));
        heads.push(head);
        list = Address::At(cell, TAIL_OFFSET as i32);
    }
    let is_counted = e.b.ins().band_imm_u(tags, i64::from(tag::HEAP));
    let all = e.b.ins().bor(counts, is_counted);
    let is_free = e.b.ins().icmp_imm_u(IntCC::Equal, all, 1);
    e.require(is_free, true, otherwise);
    (heads.into_iter().zip(items)).for_each(|(head, &item)| e.put(head, item));
}

pub fn require_uncounted(e: &mut Emitter, meta: Value, otherwise: ir::Block) {
    let is_counted = e.b.ins().band_imm_u(meta, i64::from(tag::HEAP));
    e.require(is_counted, false, otherwise);
}

fn require_unique(e: &mut Emitter, object: Value, otherwise: ir::Block) {
    let count = e.load(Address::At(object, 0));
    let is_unique = e.b.ins().icmp_imm_u(IntCC::Equal, count, 1);
    e.require(is_unique, true, otherwise);
}

/// Gives the value's second word.
pub fn require_tag(e: &mut Emitter, held: Held, tag: u8, otherwise: ir::Block) -> Value {
    let meta = e.meta(held);
    let has_tag = e.has_tag(meta, Tags::only(tag));
    e.require(has_tag, true, otherwise);
    e.word(held)
}

pub fn element(e: &mut Emitter, first: Value, index: Value) -> Address {
    let offset = e.b.ins().imul_imm_u(index, VALUE_SIZE as i64);
    Address::At(e.b.ins().iadd(first, offset), 0)
}

/// The address of the fields of groups, which is null in an old version.
pub fn fields(e: &mut Emitter, groups: Held) -> Value {
    let object = e.word(groups);
    e.load(Address::At(object, FIELDS_OFFSET as i32))
}

/// The address of the fields of groups that nothing else holds.
pub fn own_fields(e: &mut Emitter, groups: Held, otherwise: ir::Block) -> Value {
    let (object, fields) = (e.word(groups), fields(e, groups));
    require_unique(e, object, otherwise);
    e.require(fields, true, otherwise);
    fields
}

fn copy(e: &mut Emitter, from: Address) -> Pair {
    let pair = e.load_pair(from);
    e.retain(Held::Pair(pair));
    pair
}

/// Writes over a value that has no count, with one that borrows nothing.
fn replace(e: &mut Emitter, place: Address, (value, dies): (Held, bool), otherwise: ir::Block) {
    let old = e.meta(Held::Memory(place));
    require_uncounted(e, old, otherwise);
    if !is_unboxed(&value) {
        let meta = e.meta(value);
        let borrows = e.has_tag(meta, Tags::BORROWING);
        e.require(borrows, false, otherwise);
        if !dies {
            e.retain(value);
        }
    }
    e.put(place, value);
}
