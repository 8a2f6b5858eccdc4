//! Finds a key in a table or among groups without a call, if it is a short string or an integer.
//!
//! The runtime's `value/key.rs` and `value/index.rs` define the digest, the hash and the search.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::{
    BYTES_OFFSET, DIRECTORY_OFFSETS, Digest, EMPTY_SLOT, LENGTH_SHIFT, NO_ENTRY, PROBE_OFFSET,
    Probe, USED_OFFSET, WIDTH_OFFSET, tag,
};

use super::emitter::{Address, Emitter, Held, VALUE_SIZE};
use super::numbers::word_number;
use super::text::{is_null, is_slice_up_to, length_of, load_text};
use crate::ssa::Tags;
use crate::ssa::ir::Type;

const DIGEST_SIZE: i64 = size_of::<Digest>() as i64;
const WORDS: [usize; 3] = [0, 8, 16];
/// Where a string's length stands in the last word of its digest.
const LAST_BYTE: i64 = 56;

/// Whether [`digest`] may succeed.
pub fn may_have_digest(key: Held) -> bool {
    !matches!(
        key,
        Held::Scalar(Type::Real | Type::Bool | Type::Word, _) | Held::Number(..)
    )
}

/// The address of a short string on the heap, if its buffer goes on for a digest's length.
fn start_on_heap(e: &mut Emitter, key: Held, otherwise: ir::Block) -> Value {
    let pair = e.pair(key);
    let is_string = e.has_tag(pair.meta, Tags::only(tag::STRING));
    e.require(is_string, true, otherwise);
    let length = e.b.ins().ushr_imm_u(pair.meta, i64::from(LENGTH_SHIFT));
    let is_short = (e.b.ins()).icmp_imm_u(IntCC::UnsignedLessThan, length, DIGEST_SIZE);
    e.require(is_short, true, otherwise);
    let start = word_number(e, pair.meta);
    let end = e.b.ins().iadd_imm_s(start, DIGEST_SIZE);
    let used = (e.b.ins()).uload32(MemFlagsData::trusted(), pair.word, USED_OFFSET as i32);
    let is_within = e.b.ins().icmp(IntCC::UnsignedLessThanOrEqual, end, used);
    e.require(is_within, true, otherwise);
    let first = e.b.ins().iadd(pair.word, start);
    e.b.ins().iadd_imm_s(first, BYTES_OFFSET as i64)
}

/// The words of a key's digest. It goes to `otherwise` if that would take a call.
fn digest(e: &mut Emitter, key: Held, otherwise: ir::Block) -> [Value; 3] {
    match key {
        Held::Scalar(Type::Int, n) => return [n, e.number(0), e.number(Digest::INTEGER as i64)],
        Held::Scalar(Type::Char, byte) => return [byte, e.number(0), e.number(1 << LAST_BYTE)],
        Held::Slice(..) => return digest_of_string(e, key, otherwise),
        _ => {}
    }
    let meta = e.meta(key);
    let is_integer = e.has_tag(meta, Tags::only(tag::INT));
    let of_integer = |e: &mut Emitter| {
        let n = e.word(key);
        digest(e, Held::Scalar(Type::Int, n), otherwise)
    };
    e.either((is_integer, false), of_integer, |e| {
        digest_of_text(e, key, otherwise)
    })
}

/// The same for a key that is not taken to be an integer.
fn digest_of_text(e: &mut Emitter, key: Held, otherwise: ir::Block) -> [Value; 3] {
    if !e.program.has_gaps() || matches!(key, Held::Slice(..)) {
        return digest_of_string(e, key, otherwise);
    }
    let of_null = |e: &mut Emitter| {
        let is_null = is_null(e, key);
        e.require(is_null, true, otherwise);
        [0, 0, Digest::NULL as i64].map(|word| e.number(word))
    };
    e.or_else(|e, other| digest_of_string(e, key, other), of_null)
}

fn digest_of_string(e: &mut Emitter, key: Held, otherwise: ir::Block) -> [Value; 3] {
    let is_slice = is_slice_up_to(e, key, DIGEST_SIZE - 1);
    let first = match key {
        Held::Slice(first, _) => {
            e.require(is_slice, true, otherwise);
            first
        }
        _ => {
            let on_heap = |e: &mut Emitter| [start_on_heap(e, key, otherwise)];
            e.either((is_slice, false), |e| [e.word(key)], on_heap)[0]
        }
    };
    let length = length_of(e, key);
    let masks = e.b.ins().isub(e.context, length);
    let [low, middle, high] = WORDS.map(|offset| {
        let mask = load_text(e, masks, context::KEY_MASKS + DIGEST_SIZE as usize + offset);
        let text = load_text(e, first, offset);
        e.b.ins().band(text, mask)
    });
    let length = e.b.ins().ishl_imm_u(length, LAST_BYTE);
    [low, middle, e.b.ins().bor(high, length)]
}

fn hash(e: &mut Emitter, probe: Address, [low, middle, high]: [Value; 3]) -> Value {
    let fold = |e: &mut Emitter, a, b| {
        let [a, b] = [a, b].map(|half| e.b.ins().uextend(types::I128, half));
        let product = e.b.ins().imul(a, b);
        let (low, high) = e.b.ins().isplit(product);
        e.b.ins().bxor(low, high)
    };
    let seeds = WORDS.map(|offset| e.load(probe.plus(Probe::SEEDS + offset)));
    let (a, b) = (
        e.b.ins().bxor(low, seeds[0]),
        e.b.ins().bxor(middle, seeds[1]),
    );
    let folded = fold(e, a, b);
    let all = e.b.ins().bxor(folded, high);
    let folded = fold(e, all, seeds[2]);
    let narrow = e.b.ins().ireduce(types::I32, folded);
    e.b.ins().uextend(types::I64, narrow)
}

/// The number that has this digest. It goes to `absent` if none has.
fn search(e: &mut Emitter, probe: Address, digest: [Value; 3], absent: ir::Block) -> Value {
    let (hash, mask) = (hash(e, probe, digest), e.load(probe.plus(Probe::MASK)));
    let home = e.b.ins().band(hash, mask);
    let upper = e.b.ins().bxor(hash, home);
    let (top, other) = (e.block(), e.cold_block());
    let at = e.b.append_block_param(top, types::I64);
    e.b.ins().jump(top, &[home.into()]);

    e.b.switch_to_block(top);
    let load_slot = |e: &mut Emitter| {
        let (slots, offset) = (
            e.load(probe.plus(Probe::SLOTS)),
            e.b.ins().ishl_imm_u(at, 2),
        );
        let address = e.b.ins().iadd(slots, offset);
        e.b.ins().uload32(MemFlagsData::trusted(), address, 0)
    };
    let slot = load_slot(e);
    let (number, count) = (
        e.b.ins().bxor(slot, upper),
        e.load(probe.plus(Probe::COUNT)),
    );
    let is_candidate = e.b.ins().icmp(IntCC::UnsignedLessThan, number, count);
    e.require(is_candidate, true, other);
    let digests = e.load(probe.plus(Probe::DIGESTS));
    let offset = e.b.ins().imul_imm_u(number, DIGEST_SIZE);
    let known = Address::At(e.b.ins().iadd(digests, offset), 0);
    for (word, offset) in digest.into_iter().zip(WORDS) {
        let theirs = e.load(known.plus(offset));
        let is_same = e.b.ins().icmp(IntCC::Equal, word, theirs);
        e.require(is_same, true, other);
    }
    let found = e.block();
    e.jump(found);

    e.enter(other);
    let is_empty = (e.b.ins()).icmp_imm_u(IntCC::Equal, slot, i64::from(EMPTY_SLOT));
    e.require(is_empty, false, absent);
    let next = e.b.ins().iadd_imm_s(at, 1);
    let next = e.b.ins().band(next, mask);
    e.b.ins().jump(top, &[next.into()]);
    e.b.seal_block(top);
    e.enter(found);
    number
}

/// The number of a key that is present. It goes to `otherwise` for any other.
pub fn number(e: &mut Emitter, probe: Address, key: Held, otherwise: ir::Block) -> Value {
    let digest = digest(e, key, otherwise);
    search(e, probe, digest, otherwise)
}

/// The place of a key's record, given the address of groups that have their fields.
pub fn place(e: &mut Emitter, groups: Value, key: Held, otherwise: ir::Block) -> Value {
    let probe = Address::At(groups, PROBE_OFFSET as i32);
    let spare = |e: &mut Emitter| [e.load(probe.plus(Probe::COUNT))];
    let digest = digest(e, key, otherwise);
    let [number] = e.or_else(|e, absent| [search(e, probe, digest, absent)], spare);
    place_of(e, groups, number)
}

/// The same for a key that is present. It goes to `otherwise` for any other.
pub fn known_place(e: &mut Emitter, groups: Value, key: Held, otherwise: ir::Block) -> Value {
    let number = number(e, Address::At(groups, PROBE_OFFSET as i32), key, otherwise);
    place_of(e, groups, number)
}

fn place_of(e: &mut Emitter, groups: Value, number: Value) -> Value {
    let width = e.load(Address::At(groups, WIDTH_OFFSET as i32));
    let before = e.b.ins().imul(number, width);
    e.b.ins().iadd_imm_s(before, 1)
}

/// The address of a key's value in a table, as the runtime's `table_entry` gives it.
pub fn find_entry(e: &mut Emitter, table: Held, key: Held) -> Value {
    let call = |e: &mut Emitter| {
        let pointers = [e.lend(table, 0), e.lend(key, 1)];
        [e.call("pellucid_entry", &pointers, true)
            .expect("it gives a word")]
    };
    if !may_have_digest(key) {
        return call(e)[0];
    }
    let usual = |e: &mut Emitter, otherwise| {
        let present = |e: &mut Emitter, absent| [entry(e, table, key, [absent, otherwise])];
        e.or_else(present, |e| [e.number(NO_ENTRY as i64)])
    };
    e.or_else(usual, call)[0]
}

/// The same for a key that is present. It goes to `otherwise` for any other.
pub fn known_entry(e: &mut Emitter, table: Held, key: Held, otherwise: ir::Block) -> Value {
    entry(e, table, key, [otherwise; 2])
}

/// Whether [`find_entry`] has given an address.
pub fn is_found(e: &mut Emitter, entry: Value) -> Value {
    (e.b.ins()).icmp_imm_u(IntCC::UnsignedGreaterThan, entry, NO_ENTRY as i64)
}

/// Whether a table has a key. It goes to `otherwise` if a call must decide.
pub fn has(e: &mut Emitter, table: Held, key: Held, otherwise: ir::Block) -> Value {
    let present = |e: &mut Emitter, absent| {
        entry(e, table, key, [absent, otherwise]);
        [e.b.ins().iconst(types::I8, 1)]
    };
    e.or_else(present, |e| [e.b.ins().iconst(types::I8, 0)])[0]
}

/// It goes to `absent` if the table lacks the key, and to `otherwise` if a call must decide.
fn entry(e: &mut Emitter, table: Held, key: Held, [absent, otherwise]: [ir::Block; 2]) -> Value {
    let object = e.word(table);
    let [length, positions, values, probe] =
        DIRECTORY_OFFSETS.map(|offset| Address::At(object, offset as i32));
    let hashed = |e: &mut Emitter| {
        let probe = e.load(probe);
        e.require(probe, true, otherwise);
        let digest = match key {
            Held::Scalar(..) => digest(e, key, otherwise),
            // A boxed integer may be one that is listed, and not hashed.
            _ => digest_of_text(e, key, otherwise),
        };
        [search(e, Address::At(probe, 0), digest, absent)]
    };
    let [position] = match key {
        Held::Scalar(Type::Int, number) => {
            let length = e.load(length);
            let is_listed = e.b.ins().icmp(IntCC::UnsignedLessThan, number, length);
            let listed = |e: &mut Emitter| {
                let (first, offset) = (e.load(positions), e.b.ins().imul_imm_u(number, 4));
                let place = e.b.ins().iadd(first, offset);
                // An absent key has the position -1.
                let position = e.b.ins().sload32(MemFlagsData::trusted(), place, 0);
                let is_absent = e.b.ins().icmp_imm_s(IntCC::SignedLessThan, position, 0);
                e.require(is_absent, false, absent);
                [position]
            };
            e.either((is_listed, false), listed, hashed)
        }
        _ => hashed(e),
    };
    let offset = e.b.ins().imul_imm_u(position, 2 * VALUE_SIZE as i64);
    let values = e.load(values);
    e.b.ins().iadd(values, offset)
}
