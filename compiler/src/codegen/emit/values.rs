//! The code for instructions on boxed values, streams and the output.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::{self, operator_info};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{COUNT_SHIFT, LENGTH_SHIFT, tag};

use super::emitter::{Address, Emitter, Held, VALUE_SIZE};
use super::numbers::word_number;
use crate::ssa::Tags;
use crate::ssa::ir::{Stream, Type};

fn field(e: &mut Emitter, stream: Stream, offset: usize) -> Value {
    e.load(e.in_memory(e.program.layout.root + stream.offset as usize + offset))
}

fn index(e: &mut Emitter, stream: Stream, time: Value) -> Value {
    let base = field(e, stream, abi::BASE_OFFSET);
    e.b.ins().isub(time, base)
}

pub fn holds(e: &mut Emitter, stream: Stream, time: Value) -> Value {
    let (index, length) = (index(e, stream, time), field(e, stream, abi::LENGTH_OFFSET));
    e.b.ins().icmp(IntCC::UnsignedLessThan, index, length)
}

/// The address of the item at a time, or with none, of the end.
pub fn item(e: &mut Emitter, stream: Stream, time: Option<Value>) -> Value {
    let count = match time {
        Some(time) => index(e, stream, time),
        None => field(e, stream, abi::LENGTH_OFFSET),
    };
    let items = field(e, stream, abi::ITEMS_OFFSET);
    let offset = e.b.ins().imul_imm_u(count, stream.item_size);
    e.b.ins().iadd(items, offset)
}

/// The words that the runtime is passed: an integer itself, and the address of anything else.
pub fn lent(e: &mut Emitter, args: &[Held]) -> Vec<Value> {
    let word = |(spare, &held): (usize, &Held)| match held {
        Held::Scalar(Type::Int, n) => n,
        _ => e.lend(held, spare),
    };
    args.iter().enumerate().map(word).collect()
}

/// The words that a function is passed.
pub fn passed(e: &mut Emitter, args: &[Held]) -> Vec<Value> {
    let mut words = Vec::new();
    for &held in args {
        match held {
            Held::Scalar(_, word) => words.push(word),
            _ => {
                let pair = e.pair(held);
                words.extend([pair.meta, pair.word]);
            }
        }
    }
    words
}

pub fn apply(e: &mut Emitter, op: Op, info: u64, result: Address, args: &[Held]) {
    let mut words = vec![e.pointer(result), e.number(info as i64)];
    words.extend((0..).zip(args).map(|(spare, &held)| e.lend(held, spare)));
    e.call(op.describe().symbol, &words, false);
}

/// The address and length of a table of pointers, laid out from this spare place on.
pub fn table(e: &mut Emitter, pointers: &[Value], spare: usize) -> [Value; 2] {
    for (position, &pointer) in pointers.iter().enumerate() {
        let entry = e.spare(spare + position / 2).plus(8 * (position % 2));
        e.store(entry, pointer);
    }
    let first = e.spare(spare);
    [e.pointer(first), e.number(pointers.len() as i64)]
}

pub fn own(e: &mut Emitter, held: Held, result: Address) {
    let pair = e.pair(held);
    e.store_pair(result, pair);
    let borrows = e.has_tag(pair.meta, Tags::BORROWING);
    e.when(borrows, |e| {
        let pointer = e.pointer(result);
        e.call("pellucid_own", &[pointer], false);
    });
}

/// Releases a row of values, of which there is at least one.
pub fn clear(e: &mut Emitter, first: Address, count: usize) {
    let [first, end] = [first, first.plus(VALUE_SIZE * count)].map(|place| e.pointer(place));
    let (top, after) = (e.block(), e.block());
    let value = e.b.append_block_param(top, types::I64);
    e.b.ins().jump(top, &[first.into()]);
    e.b.switch_to_block(top);
    e.release(Held::Memory(Address::At(value, 0)));
    let next = e.b.ins().iadd_imm_s(value, VALUE_SIZE as i64);
    let goes_on = e.b.ins().icmp(IntCC::NotEqual, next, end);
    e.b.ins().brif(goes_on, top, &[next.into()], after, &[]);
    e.enter(after);
}

/// A string and a list carry their lengths. For a word or a table the runtime is asked.
pub fn length(e: &mut Emitter, held: Held) -> Value {
    let meta = e.meta(held);
    let is_string = e.has_tag(meta, Tags::STRINGS);
    let of_string = |e: &mut Emitter| {
        let (is_byte, one) = (e.has_tag(meta, Tags::only(tag::CHAR)), e.number(1));
        let length = e.b.ins().ushr_imm_u(meta, i64::from(LENGTH_SHIFT));
        [e.b.ins().select(is_byte, one, length)]
    };
    let ask = |e: &mut Emitter| {
        let result = e.spare(1);
        apply(e, Op::Length, operator_info(0, 0), result, &[held]);
        [e.word(Held::Memory(result))]
    };
    let of_other = |e: &mut Emitter| {
        let is_list = e.has_tag(meta, Tags::LISTS);
        let of_list = |e: &mut Emitter| [e.b.ins().ushr_imm_u(meta, i64::from(COUNT_SHIFT))];
        e.either((is_list, false), of_list, ask)
    };
    e.either((is_string, false), of_string, of_other)[0]
}

/// Most comparisons are settled by the tags and lengths, without a call.
pub fn equals(e: &mut Emitter, boxed: Held, other: Held) -> Value {
    let ask = |e: &mut Emitter| {
        let pointers = [e.lend(boxed, 0), e.lend(other, 1)];
        let equal = e.call("pellucid_equal", &pointers, true);
        [e.b.ins()
            .ireduce(types::I8, equal.expect("it gives a word"))]
    };
    let (is_settled, answer) = match other {
        Held::Scalar(Type::Word, index) => {
            let meta = e.meta(boxed);
            let (is_word, number) = (e.has_tag(meta, Tags::only(tag::WORD)), word_number(e, meta));
            let is_other = e.b.ins().icmp_imm_u(IntCC::Equal, is_word, 0);
            let is_numbered = e.b.ins().icmp_imm_u(IntCC::NotEqual, number, 0);
            let wanted = e.b.ins().iadd_imm_s(index, 1);
            let is_same = e.b.ins().icmp(IntCC::Equal, number, wanted);
            (
                e.b.ins().bor(is_other, is_numbered),
                e.b.ins().band(is_word, is_same),
            )
        }
        Held::Scalar(..) => {
            let (a, b) = (e.pair(boxed), e.pair(other));
            let same_meta = e.b.ins().icmp(IntCC::Equal, a.meta, b.meta);
            (same_meta, e.b.ins().icmp(IntCC::Equal, a.word, b.word))
        }
        _ => return ask(e)[0],
    };
    e.either((is_settled, false), |_| [answer], ask)[0]
}

pub fn emit(e: &mut Emitter, held: Held, test: Option<Value>) {
    let write = |e: &mut Emitter| {
        let name = match held {
            Held::Scalar(..) => "pellucid_emit_integer",
            _ => "pellucid_emit",
        };
        let words = lent(e, &[held]);
        e.call(name, &words, false);
    };
    match test {
        Some(test) => e.when(test, write),
        None => write(e),
    }
}

pub fn emit_list(e: &mut Emitter, items: &[Held]) {
    let pointers = lent(e, items);
    let table = table(e, &pointers, items.len());
    e.call("pellucid_emit_list", &table, false);
}

pub fn emit_byte(e: &mut Emitter, byte: Value, test: Option<Value>, escape: ir::Block) {
    let [next_byte, limit] = e.output.expect("the step holds the output's pointers");
    let (at, limit) = (e.b.use_var(next_byte), e.b.use_var(limit));
    let has_room = e.b.ins().icmp(IntCC::UnsignedLessThan, at, limit);
    e.require(has_room, true, escape);
    // The byte is always stored, and kept only if the test holds.
    e.b.ins().istore8(MemFlagsData::trusted(), byte, at, 0);
    let step = match test {
        Some(test) => e.b.ins().uextend(types::I64, test),
        None => e.number(1),
    };
    let after = e.b.ins().iadd(at, step);
    e.b.def_var(next_byte, after);
}
