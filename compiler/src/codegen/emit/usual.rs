//! The code for the usual cases of an optimistic step. It is that of the other steps, with an
//! escape in place of each call.

use cranelift_codegen::ir::{self, InstBuilder};
use pellucid_runtime::value::tag;

use super::emitter::{Address, Emitter, Held, VALUE_SIZE};
use super::{digits, fields, keys, shortcuts, text};
use crate::ssa::ir::{Type, Usual};

pub fn apply(e: &mut Emitter, usual: Usual, args: &[Held], of: Type, escape: ir::Block) -> Held {
    let word = match usual {
        Usual::Uncounted => return uncounted(e, args[0], escape),
        Usual::Cell(index) => {
            let cells = shortcuts::require_tag(e, args[0], tag::ROW, escape);
            let cell = Address::At(cells, 0).plus(VALUE_SIZE * usize::from(index));
            return match e.program.has_gaps() {
                true => uncounted_or_null(e, Held::Memory(cell), escape),
                false => uncounted(e, Held::Memory(cell), escape),
            };
        }
        // It always escapes, so the step soon gives way.
        Usual::Marks(_) if !e.program.target.has_vectors() => {
            let none = e.number(0);
            e.require(none, true, escape);
            none
        }
        Usual::Marks(separator) => {
            let is_slice = fields::is_padded(e, args[0]);
            e.require(is_slice, true, escape);
            fields::marks_of_slice(e, args[0], separator)
        }
        Usual::Field(number, separator) => {
            return fields::near_field(e, [args[0], args[1]], (number, separator), escape);
        }
        Usual::Number => return digits::unboxed(e, args[0], of, escape),
        Usual::Place => {
            let fields = shortcuts::fields(e, args[0]);
            e.require(fields, true, escape);
            let groups = e.word(args[0]);
            keys::known_place(e, groups, args[1], escape)
        }
        Usual::Entry => keys::known_entry(e, args[0], args[1], escape),
        Usual::Put => {
            let (entry, table) = (Address::At(e.word(args[0]), 0), args[1]);
            shortcuts::put_in_place(e, table, entry, &args[3..], escape);
            return table;
        }
        Usual::Store => {
            store(e, args[0], &args[1..], escape);
            return args[0];
        }
    };
    Held::Scalar(Type::Int, word)
}

fn uncounted(e: &mut Emitter, held: Held, escape: ir::Block) -> Held {
    let pair = e.pair(held);
    shortcuts::require_uncounted(e, pair.meta, escape);
    Held::Pair(pair)
}

/// `"null"` is never freed, so its count does not matter.
fn uncounted_or_null(e: &mut Emitter, held: Held, escape: ir::Block) -> Held {
    let pair = e.pair(held);
    let usual = |e: &mut Emitter, otherwise| {
        shortcuts::require_uncounted(e, pair.meta, otherwise);
        []
    };
    e.or_else(usual, |e| {
        let is_null = text::is_null(e, Held::Pair(pair));
        e.require(is_null, true, escape);
        []
    });
    Held::Pair(pair)
}

/// `changes` are places and values by turns. It stores all of them or none.
fn store(e: &mut Emitter, groups: Held, changes: &[Held], escape: ir::Block) {
    let (fields, mut tags) = (shortcuts::own_fields(e, groups, escape), e.number(0));
    let mut stores = Vec::new();
    for &[place, value] in changes.as_chunks().0 {
        let field = shortcuts::element(e, fields, place.scalar());
        let meta = e.meta(Held::Memory(field));
        tags = e.b.ins().bor(tags, meta);
        stores.push((field, value));
    }
    shortcuts::require_uncounted(e, tags, escape);
    (stores.into_iter()).for_each(|(field, value)| e.put(field, value));
}
