//! The operators that a fast step does in line. Each must give what the runtime's own would, or
//! fail a guard. The rest stay calls.

use pellucid_runtime::ops::fused::WIDEST_FORM;
use pellucid_runtime::ops::{LAST_TIME, Op, Takes, Yields};
use pellucid_runtime::value::{HEAD_OFFSET, LONGEST_TEXT, Site, TAIL_OFFSET, tag};

use super::facts::Fact;
use super::writer::Writer;
use super::{bits, numbers, sums, usual};
use crate::ssa::ir::{Extent, Fusion, Opcode, Relation, Type, Value};
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

/// The longest constant string that is compared in line.
const SHORT_TEXT: usize = 32;
/// How far along a packed list an item is taken in line.
const NEAR_ITEMS: i64 = 8;
/// The last field of a string that is cut in line.
const NEAR_FIELDS: i64 = 16;
const LENGTHS: Range = Range(0, LAST_TIME);

pub enum Outcome {
    Done(Value),
    /// The result of a call, and what it is when all goes well, if that can be unboxed.
    Called(Value, Option<Fact>),
}

pub fn apply(w: &mut Writer, op: Op, args: &[Value], site: Site) -> Option<Outcome> {
    if args.iter().any(|&arg| w.facts[arg] == Fact::Unset) && !op.keeps_faults() {
        return None;
    }
    let (Some(&first), Some(&last)) = (args.first(), args.last()) else {
        return Some(call(w, op, args, site));
    };
    // A constant that is boxed is no small number, so a guess about it would always fail.
    let are_small = args.iter().all(|&arg| w.as_constant(arg).is_none());
    Some(Outcome::Done(match op {
        _ if w.is_optimistic && usual::covers(w, op, args) => usual::apply(w, op, args)?,
        Op::Head => part(w, first, HEAD_OFFSET, Tags::PRESENT)?,
        Op::Tail => part(w, first, TAIL_OFFSET, Tags::LISTS)?,
        Op::Equal | Op::Unequal | Op::LooseEqual | Op::LooseUnequal
            if matches!(op, Op::Equal | Op::Unequal) || is_strict(w, first, last) =>
        {
            let equal = equal(w, first, last)?;
            match op {
                Op::Equal | Op::LooseEqual => equal,
                _ => w.not(equal),
            }
        }
        Op::StartsWith | Op::EndsWith if let Some(text) = short_text(w, last) => {
            w.guard_tags(first, Tags::STRINGS)?;
            let extent = if op == Op::StartsWith {
                Extent::Start
            } else {
                Extent::End
            };
            let string = w.boxed(first);
            w.value(Opcode::HasText(extent, text), &[string], Fact::Bool(None))
        }
        // What was packed is long enough, unless it is `eod` or `error`.
        Op::Nth | Op::Unpack
            if is_list_of(w, first, w.as_integer(last))
                || op == Op::Unpack && w.as_integer(last).is_some_and(|n| n <= NEAR_ITEMS) =>
        {
            let skipped = w.as_integer(last)? - 1;
            let list =
                (0..skipped).try_fold(first, |list, _| part(w, list, TAIL_OFFSET, Tags::LISTS))?;
            part(w, list, HEAD_OFFSET, Tags::PRESENT)?
        }
        Op::Not => {
            let truth = w.truth(first)?;
            w.not(truth)
        }
        Op::And | Op::Or => {
            let (a, b) = (w.truth(first)?, w.truth(last)?);
            w.connect(a, b, op == Op::Or)
        }
        _ if let Some(tags) = classified(op) => classify(w, op, first, tags)?,
        Op::Length => length(w, first)?,
        Op::Substr
            if args[1] == last
                || w.as_integer(last)
                    .is_some_and(|n| w.as_integer(args[1]) == Some(n)) =>
        {
            byte_at(w, first, last)?
        }
        Op::Field | Op::FieldBy if let Some((number, separator)) = near_field(w, &args[1..]) => {
            w.guard_tags(first, Tags::STRINGS)?;
            let string = w.boxed(first);
            let marks = w.shared_value(
                Opcode::FieldMarks(separator),
                &[string],
                Fact::Int(Range::ANY),
            );
            let field = Opcode::Fused(Fusion::Field(number, separator));
            w.value(field, &[string, marks], Fact::Boxed(Tags::STRINGS))
        }
        Op::Ord => ord(w, first)?,
        Op::Chr => {
            let code = numbers::integer_within(w, first, Range(0, 255))?;
            w.value(Opcode::Convert, &[code], Fact::Char)
        }
        Op::Instant => numbers::integer_within(w, first, Range(0, LAST_TIME))?,
        Op::Load => load(w, first, last)?,
        Op::LoadCount => load_count(w, first, last)?,
        Op::IsKnown => is_known(w, first, last)?,
        Op::Seldom => {
            let truth = w.truth(first)?;
            w.guard(truth, false)?;
            w.boolean(false)
        }
        Op::AreIntegers => sums::are_integers(w, first, last)?,
        Op::Fits => sums::fits(w, first, last)?,
        Op::Lost => sums::lost(w, first, last)?,
        Op::Accumulate if are_small && args.iter().all(|&arg| is_integer(w, arg)) => {
            numbers::arithmetic(w, Op::Add, [first, last], site)?
        }
        Op::IsPrepared => {
            let time = numbers::integer(w, last)?;
            w.value(Opcode::IsPrepared, &[time], Fact::Bool(None))
        }
        Op::IsTight => {
            let keys = w.boxed(first);
            w.value(Opcode::IsTight, &[keys], Fact::Bool(None))
        }
        Op::Admits if w.types[first] == Type::Bool => first,
        Op::Lacks => lacks(w, args)?,
        _ if let Some(op) = op.on_numbers()
            && are_small
            && (w.expects_numbers() || args.iter().any(|&arg| w.facts[arg].is_numeric())) =>
        {
            numbers::arithmetic(w, op, [first, last], site)?
        }
        Op::MkNumber | Op::Numeric | Op::Orderable if w.facts[first].is_numeric() => first,
        Op::Text
            if w.facts[first]
                .tags()
                .is_within(Tags::STRINGS | Tags::FAULTS) =>
        {
            first
        }
        Op::Floor if are_small => bits::floor(w, first)?,
        Op::BitAnd | Op::BitOr | Op::BitXor if are_small => bits::combine(w, op, first, last)?,
        Op::ShiftLeft | Op::ShiftRight if are_small => bits::shift(w, op, first, last)?,
        Op::Div | Op::Mod if are_small && args.iter().all(|&arg| is_integer(w, arg)) => {
            numbers::arithmetic(w, op, [first, last], site)?
        }
        _ if are_small && is_arithmetic(op) => numbers::arithmetic(w, op, [first, last], site)?,
        _ => {
            let sure = guard_operands(w, op, args)?;
            let mut outcome = call(w, op, args, site);
            if let (Some(tags), Outcome::Called(result, _)) = (sure, &mut outcome) {
                w.mark_last();
                w.facts[*result] = Fact::Boxed(tags);
            }
            return Some(outcome);
        }
    }))
}

fn lacks(w: &mut Writer, args: &[Value]) -> Option<Value> {
    let mut any = w.boolean(false);
    for (at, &arg) in args.iter().enumerate() {
        w.guard_sound(arg)?;
        if w.facts[arg].tags().meets(Tags::only(tag::WORD)) && !args[..at].contains(&arg) {
            let word = w.boxed(arg);
            let is_null = w.shared_value(Opcode::IsNull, &[word], Fact::Bool(None));
            any = w.connect(any, is_null, true);
        }
    }
    Some(any)
}

fn load(w: &mut Writer, groups: Value, place: Value) -> Option<Value> {
    w.guard_tags(groups, Tags::only(tag::GROUPS))?;
    let place = numbers::integer(w, place)?;
    let has_fields = w.value(Opcode::HasFields, &[groups], Fact::Bool(None));
    w.guard(has_fields, true)?;
    let args = [groups, w.folded(place)];
    Some(w.value(Opcode::Field, &args, Fact::UNKNOWN))
}

fn load_count(w: &mut Writer, groups: Value, place: Value) -> Option<Value> {
    let field = load(w, groups, place)?;
    Some(w.trusted(field, Fact::Int(LENGTHS)))
}

/// The first field of groups holds the place for a new key, which is after all the others.
pub fn is_known(w: &mut Writer, groups: Value, place: Value) -> Option<Value> {
    let first = w.integer(0);
    let (spare, place) = (load_count(w, groups, first)?, numbers::integer(w, place)?);
    Some(w.compare(Relation::Less, place, spare))
}

/// Makes sure that an operator which could be fused with others will not fail, and gives the tags
/// that its result then has.
fn guard_operands(w: &mut Writer, op: Op, args: &[Value]) -> Option<Option<Tags>> {
    const SOUND: Tags = Tags(!Tags::FAULTS.0);
    const TABLE: Tags = Tags::only(tag::TABLE);
    let is_small =
        |w: &Writer| (w.range(args[1])).is_some_and(|n| n.is_within(Range(0, WIDEST_FORM)));
    let (takes, gives): (&[Tags], _) = match op {
        Op::Cons => (&[SOUND, Tags::LISTS], Tags::only(tag::CONS)),
        Op::Pack => (&[Tags::ALL, Tags::LISTS], Tags::only(tag::CONS)),
        Op::Render => (&[Tags::LISTS], Tags::STRINGS | Tags::LISTS),
        Op::Get => (&[TABLE, SOUND, SOUND], Tags::PRESENT),
        Op::Put => (&[TABLE, SOUND, SOUND], TABLE),
        Op::Concat => (&[Tags::STRINGS; 2], Tags::STRINGS),
        Op::Text => (&[SOUND], Tags::STRINGS),
        Op::PadLeft | Op::PadRight if is_small(w) => (&[SOUND], Tags::STRINGS),
        Op::Fixed if is_small(w) => (&[Tags::NUMBERS], Tags::STRINGS),
        _ => return Some(None),
    };
    for (&arg, &tags) in args.iter().zip(takes) {
        match tags {
            Tags::ALL => {}
            SOUND => w.guard_sound(arg)?,
            _ => w.guard_tags(arg, tags)?,
        }
    }
    Some(Some(gives))
}

fn is_arithmetic(op: Op) -> bool {
    use Op::*;
    matches!(
        op,
        Add | Subtract | Multiply | Divide | Negate | Plus | Abs | Sqrt
    ) || matches!(op, Less | AtMost | Greater | AtLeast)
}

/// What a value is, or is guessed to be, where a number is wanted.
fn as_number(w: &mut Writer, value: Value) -> Fact {
    match w.facts[value] {
        fact if fact.is_numeric() => fact,
        _ => w.guess(),
    }
}

fn is_integer(w: &mut Writer, value: Value) -> bool {
    matches!(as_number(w, value), Fact::Int(_))
}

fn call(w: &mut Writer, op: Op, args: &[Value], site: Site) -> Outcome {
    let description = op.describe();
    let expected = match (op, description.yields) {
        (Op::Compare | Op::AgainstText, _) => Some(Fact::Int(Range(-1, 1))),
        (Op::Find, _) => Some(Fact::Int(Range(0, LONGEST_TEXT as i64 + 1))),
        (
            Op::CountFields
            | Op::CountSplit
            | Op::Lookup
            | Op::RecordAt
            | Op::Unfinished
            | Op::Width
            | Op::ReplacedLength,
            _,
        ) => Some(Fact::Int(LENGTHS)),
        (_, Yields::Integer) => Some(Fact::Int(Range::ANY)),
        (_, Yields::Real) => Some(Fact::Real),
        (_, Yields::Boolean) => Some(Fact::Bool(None)),
        (_, Yields::Number) => Some(kind_of_result(w, op, args)),
        _ => None,
    };
    let args: Vec<Value> = args.iter().map(|&arg| w.folded(arg)).collect();
    let result = Fact::Boxed(Tags::yielded(description.yields));
    Outcome::Called(
        w.value(Opcode::Apply { op, site, dying: 0 }, &args, result),
        expected,
    )
}

/// An operator on numbers gives a real if it is given one.
fn kind_of_result(w: &mut Writer, op: Op, args: &[Value]) -> Fact {
    let operands = args.iter().zip(op.describe().takes);
    let numbers = operands.filter(|operand| *operand.1 == Takes::Number);
    let kinds: Vec<Fact> = numbers.map(|operand| as_number(w, *operand.0)).collect();
    let known = [Fact::Real, Fact::Number]
        .into_iter()
        .find(|kind| kinds.contains(kind));
    known.unwrap_or_else(|| w.guess())
}

fn part(w: &mut Writer, list: Value, offset: usize, tags: Tags) -> Option<Value> {
    w.guard_tags(list, Tags::only(tag::CONS))?;
    if let Some(inst) = w.definition(list)
        && let Opcode::Apply {
            op: Op::Cons | Op::Pack,
            ..
        } = inst.opcode
    {
        return Some(w.best(inst.args[usize::from(offset == TAIL_OFFSET)]));
    }
    Some(w.value(Opcode::Part(offset as i32), &[list], Fact::Boxed(tags)))
}

/// Whether this block has put at least so many items before a list.
fn is_list_of(w: &Writer, list: Value, count: Option<i64>) -> bool {
    let tail = |&list: &Value| {
        w.definition(list).and_then(|inst| match inst.opcode {
            Opcode::Apply {
                op: Op::Cons | Op::Pack,
                ..
            } => Some(inst.args[1]),
            _ => None,
        })
    };
    let known = std::iter::successors(Some(list), tail).count() as i64 - 1;
    count.is_some_and(|count| (1..=known).contains(&count))
}

fn classified(op: Op) -> Option<Tags> {
    Some(match op {
        Op::IsNumber => Tags::NUMBERS,
        Op::IsWord => Tags::WORDS,
        Op::IsString => Tags::STRINGS,
        Op::IsList => Tags::LISTS,
        Op::IsAtom => Tags::NUMBERS | Tags::WORDS | Tags::STRINGS,
        Op::IsEod => Tags::only(tag::EOD),
        Op::IsError => Tags::only(tag::ERROR),
        Op::IsNull => Tags::only(tag::NIL),
        _ => return None,
    })
}

fn classify(w: &mut Writer, op: Op, value: Value, tags: Tags) -> Option<Value> {
    match op {
        Op::IsEod => {}
        Op::IsNull => w.guard_tags(value, Tags::LISTS)?,
        _ => w.guard_sound(value)?,
    }
    Some(w.has_tag(value, tags))
}

fn length(w: &mut Writer, value: Value) -> Option<Value> {
    if w.facts[value] == Fact::Char {
        return Some(w.integer(1));
    } else if let Some(text) = w.as_constant(value).and_then(|known| known.as_string()) {
        return Some(w.integer(text.len() as i64));
    }
    w.guard_tags(
        value,
        Tags::STRINGS | Tags::WORDS | Tags::LISTS | Tags::only(tag::TABLE),
    )?;
    let value = w.boxed(value);
    Some(w.value(Opcode::Length, &[value], Fact::Int(LENGTHS)))
}

/// The number and the separator of a field, if they are constants that allow it to be cut in line.
pub fn near_field(w: &Writer, args: &[Value]) -> Option<(u8, Option<u8>)> {
    let number = w
        .as_integer(args[0])
        .filter(|n| (1..=NEAR_FIELDS).contains(n))? as u8;
    let Some(&separator) = args.get(1) else {
        return Some((number, None));
    };
    match short_text(w, separator)?[..] {
        [byte] => Some((number, Some(byte))),
        _ => None,
    }
}

fn byte_at(w: &mut Writer, string: Value, position: Value) -> Option<Value> {
    w.guard_tags(string, Tags::STRINGS)?;
    let position = numbers::integer_within(w, position, Range(1, LONGEST_TEXT as i64))?;
    let length = length(w, string)?;
    let is_within = w.compare(Relation::AtMost, position, length);
    w.guard(is_within, true)?;
    let args = [w.boxed(string), w.folded(position)];
    Some(w.value(Opcode::ByteAt, &args, Fact::Char))
}

fn ord(w: &mut Writer, value: Value) -> Option<Value> {
    let byte = match w.facts[value] {
        Fact::Char => value,
        // A slice or a field may be one byte long too.
        _ => {
            w.guard_tags(value, Tags::STRINGS)?;
            let (length, one) = (length(w, value)?, w.integer(1));
            let is_byte = w.compare(Relation::Equal, length, one);
            w.guard(is_byte, true)?;
            w.value(Opcode::ByteAt, &[value, one], Fact::Char)
        }
    };
    Some(match w.definition(byte).map(|inst| &inst.opcode) {
        Some(&Opcode::Literal(code)) => w.integer(code),
        _ => w.value(Opcode::Convert, &[byte], Fact::Int(Range(0, 255))),
    })
}

fn equal(w: &mut Writer, a: Value, b: Value) -> Option<Value> {
    let (first, second) = (w.facts[a], w.facts[b]);
    if first.is_numeric() && second.is_numeric() {
        return numbers::compare(w, Relation::Equal, a, b);
    } else if !first.is_boxed() && first.representation() == second.representation() {
        return Some(w.compare(Relation::Equal, a, b));
    } else if second.is_boxed() && (!first.is_boxed() || is_only_constant(w, a, b)) {
        return equal(w, b, a);
    }
    w.guard_sound(a)?;
    w.guard_sound(b)?;
    Some(match w.facts[b] {
        _ if !first.is_boxed() => w.boolean(false),
        _ if let Some(text) = short_text(w, b) => {
            w.value(Opcode::HasText(Extent::Whole, text), &[a], Fact::Bool(None))
        }
        Fact::Boxed(nil) if nil == Tags::only(tag::NIL) => w.has_tag(a, nil),
        Fact::Real | Fact::Number => {
            let args = [a, w.boxed(b)];
            w.value(Opcode::Equals, &args, Fact::Bool(None))
        }
        _ => w.value(Opcode::Equals, &[a, b], Fact::Bool(None)),
    })
}

fn short_text(w: &Writer, value: Value) -> Option<Vec<u8>> {
    match (w.facts[value], &w.definition(value)?.opcode) {
        (Fact::Char, &Opcode::Literal(byte)) => Some(vec![byte as u8]),
        _ => (w.as_constant(value)?.as_string())
            .filter(|text| text.len() <= SHORT_TEXT)
            .map(<[u8]>::to_vec),
    }
}

/// Whether no string that spells a number can meet a number here.
fn is_strict(w: &Writer, a: Value, b: Value) -> bool {
    let may_spell_number = |value: Value| match short_text(w, value) {
        Some(text) => text.iter().any(u8::is_ascii_digit),
        None => w.facts[value].tags().meets(Tags::STRINGS),
    };
    let meet = |text: Value, number: Value| {
        may_spell_number(text) && w.facts[number].tags().meets(Tags::NUMBERS)
    };
    !meet(a, b) && !meet(b, a)
}

fn is_only_constant(w: &Writer, a: Value, b: Value) -> bool {
    w.as_constant(a).is_some() && w.as_constant(b).is_none()
}
