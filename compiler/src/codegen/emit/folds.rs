//! Folds a row of a prelude into its key's record, as the runtime's `Folder::add` does. That is
//! still called for a new key, and for each value that is not of the usual kind.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value};
use pellucid_runtime::abi::context;
use pellucid_runtime::ops::partial::{Addend, Fold, Folder, Folding, Shape};
use pellucid_runtime::value::{WORD_OFFSET, tag};

use super::emitter::{Address, Emitter, Held, Pair};
use super::{keys, numbers, shortcuts, values};
use crate::ssa::Tags;
use crate::ssa::ir::{Relation, Type};

/// One field of the record.
#[derive(Clone, Copy)]
struct Field {
    folder: Address,
    /// Its position among the fields of all the records.
    position: Value,
    address: Address,
}

fn require_tags(e: &mut Emitter, meta: Value, tags: Tags, otherwise: ir::Block) {
    let has = e.has_tag(meta, tags);
    e.require(has, true, otherwise);
}

fn add(e: &mut Emitter, field: Field, value: Pair, otherwise: ir::Block) {
    require_tags(e, value.meta, Tags::of(&[tag::INT, tag::REAL]), otherwise);
    let cursor = field.folder.plus(Folder::NEXT_ADDEND);
    let (next, last) = (
        e.load(cursor),
        e.load(field.folder.plus(Folder::LAST_ADDEND)),
    );
    let has_room = e.b.ins().icmp(IntCC::UnsignedLessThan, next, last);
    e.require(has_room, true, otherwise);
    for (word, offset) in [(field.position, Addend::SUM), (value.meta, Addend::TAG)] {
        e.b.ins()
            .istore32(MemFlagsData::trusted(), word, next, offset as i32);
    }
    e.store(Address::At(next, Addend::BITS as i32), value.word);
    let after = e.b.ins().iadd_imm_s(next, size_of::<Addend>() as i64);
    e.store(cursor, after);
}

/// Keeps the value if it stands in this relation to the field, and both are reals or both integers.
fn keep_if(e: &mut Emitter, relation: Relation, field: Field, value: Pair, otherwise: ir::Block) {
    let old = e.load_pair(field.address);
    let are_alike = e.b.ins().icmp(IntCC::Equal, old.meta, value.meta);
    e.require(are_alike, true, otherwise);
    let keep = |e: &mut Emitter, of| {
        let [a, b] = [value, old].map(|pair| numbers::convert(e, Held::Pair(pair), of).scalar());
        let wins = numbers::compare(e, relation, of, a, b);
        let word = e.b.ins().select(wins, value.word, old.word);
        e.store(field.address.plus(WORD_OFFSET), word);
        []
    };
    let integers = |e: &mut Emitter| {
        require_tags(e, value.meta, Tags::only(tag::INT), otherwise);
        keep(e, Type::Int)
    };
    let is_real = e.has_tag(value.meta, Tags::only(tag::REAL));
    e.either((is_real, false), |e| keep(e, Type::Real), integers);
}

fn fold(e: &mut Emitter, how: Fold, field: Field, value: Pair, otherwise: ir::Block) {
    let require_clear = |e: &mut Emitter, bits: u8, meta| {
        let found = e.b.ins().band_imm_u(meta, i64::from(bits));
        e.require(found, false, otherwise);
    };
    match how {
        Fold::Count => {
            require_tags(e, value.meta, Tags::only(tag::BOOL), otherwise);
            let count = e.load(field.address.plus(WORD_OFFSET));
            let count = e.b.ins().iadd(count, value.word);
            e.store(field.address.plus(WORD_OFFSET), count);
        }
        Fold::Sum | Fold::Total => add(e, field, value, otherwise),
        Fold::Least => keep_if(e, Relation::Less, field, value, otherwise),
        Fold::Greatest => keep_if(e, Relation::Greater, field, value, otherwise),
        Fold::LastLeast => keep_if(e, Relation::AtMost, field, value, otherwise),
        Fold::LastGreatest => keep_if(e, Relation::AtLeast, field, value, otherwise),
        Fold::First => {
            require_clear(e, tag::FAULT, value.meta);
            let old = e.meta(Held::Memory(field.address));
            require_tags(e, old, Tags(!Tags::only(tag::NIL).0), otherwise);
        }
        Fold::Set | Fold::Tally | Fold::Keys | Fold::Novel(_) => {
            let never = e.number(0);
            e.require(never, true, otherwise);
        }
        Fold::Last => {
            let old = e.meta(Held::Memory(field.address));
            let either = e.b.ins().bor(old, value.meta);
            require_clear(e, tag::FAULT | tag::HEAP, either);
            e.store_pair(field.address, value);
        }
    }
}

/// `row` is a key, and a value for each fold.
pub fn add_row(e: &mut Emitter, folding: &Folding, row: &[Held]) {
    let usual = |e: &mut Emitter, otherwise| {
        let folder = Address::At(e.load(e.in_context(context::FOLDER)), 0);
        let number = match folding.shape {
            Shape::Delays => {
                let is_there = e.load(folder.plus(Folder::RECORDS));
                e.require(is_there, true, otherwise);
                e.number(0)
            }
            _ => keys::number(e, folder.plus(Folder::PROBE), row[0], otherwise),
        };
        let first = e.b.ins().imul_imm_u(number, row.len() as i64);
        let records = e.load(folder.plus(Folder::RECORDS));
        let record = shortcuts::element(e, records, first);
        for (at, folded) in (1..).zip(&folding.folds) {
            let field = Field {
                folder,
                position: e.b.ins().iadd_imm_s(first, at as i64),
                address: record.plus(at * super::VALUE_SIZE),
            };
            let usual = |e: &mut Emitter, otherwise| {
                let value = e.pair(row[at]);
                let is_nothing = e.has_tag(value.meta, Tags::only(tag::NIL));
                let take = |e: &mut Emitter| {
                    fold(e, folded.fold, field, value, otherwise);
                    []
                };
                e.either((is_nothing, false), |_| [], take)
            };
            e.or_else(usual, |e| {
                let value = e.lend(row[at], 0);
                e.call("pellucid_fold", &[field.position, value], false);
                []
            });
        }
        []
    };
    e.or_else(usual, |e| {
        values::emit_list(e, row);
        []
    });
}
