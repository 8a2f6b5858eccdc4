//! Type inference: the set of kinds of value that each node may have.
//!
//! The sets decide where a demand may be cut short by `eod` or `error`, and which operations
//! can only fail. They leave out one case: an integer that outgrows the limit of 2^27 bits.

use std::ops::{BitAnd, BitOr, Index, Not};

use pellucid_runtime::image::{Column, InputMode};
use pellucid_runtime::ops::{Op, Takes, Yields};
use pellucid_runtime::value::{Value, tag};

use super::{arguments, fixed_point, walk_of};
use crate::arena::Arena;
use crate::net::{Gaps, Kind, Net, NodeId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Type(u16);

impl BitOr for Type {
    type Output = Type;

    fn bitor(self, other: Type) -> Type {
        Type(self.0 | other.0)
    }
}

impl BitAnd for Type {
    type Output = Type;

    fn bitand(self, other: Type) -> Type {
        Type(self.0 & other.0)
    }
}

impl Not for Type {
    type Output = Type;

    fn not(self) -> Type {
        Type(!self.0)
    }
}

impl Type {
    pub const NONE: Type = Type(0);
    const NEGATIVE: Type = Type(1);
    const ZERO: Type = Type(1 << 1);
    const POSITIVE: Type = Type(1 << 2);
    const NATURAL: Type = Type(0b110);
    pub const INTEGER: Type = Type(0b111);
    pub const REAL: Type = Type(1 << 3);
    pub const NUMBER: Type = Type(0b1111);
    pub const BOOLEAN: Type = Type(1 << 4);
    pub const WORD: Type = Type(0b11 << 4);
    /// The words that are not booleans, of which `"null"` is one.
    const OTHER_WORD: Type = Type(1 << 5);
    pub const BYTE: Type = Type(1 << 6);
    pub const STRING: Type = Type(0b11 << 6);
    pub const LIST: Type = Type(1 << 8);
    pub const TABLE: Type = Type(1 << 9);
    /// Any value but `eod` and `error`.
    pub const SOUND: Type = Type((1 << 10) - 1);
    pub const ERROR: Type = Type(1 << 10);
    /// The `eod` that means that an input has ended.
    pub const END_OF_INPUT: Type = Type(1 << 11);
    /// Any other `eod`.
    pub const OWN_END: Type = Type(1 << 12);
    pub const EOD: Type = Type(0b11 << 11);
    pub const FAULT: Type = Type(0b111 << 10);

    pub fn may_be(self, other: Type) -> bool {
        self & other != Type::NONE
    }

    pub fn is_within(self, other: Type) -> bool {
        !self.may_be(!other)
    }

    fn when(self, condition: bool) -> Type {
        if condition { self } else { Type::NONE }
    }

    fn of(value: &Value) -> Type {
        match value.tag() {
            tag::INT | tag::BIG => [Type::NEGATIVE, Type::ZERO, Type::POSITIVE]
                [(value.compare(&Value::int(0)) as i8 + 1) as usize],
            tag::REAL => Type::REAL,
            tag::BOOL => Type::BOOLEAN,
            tag::WORD => Type::WORD & !Type::BOOLEAN,
            tag::CHAR => Type::BYTE,
            tag::SLICE | tag::STRING => Type::STRING & !Type::BYTE,
            tag::NIL | tag::CONS => Type::LIST,
            _ => Type::OWN_END,
        }
    }

    pub fn taken_as(takes: Takes) -> Type {
        match takes {
            Takes::Number => Type::NUMBER,
            Takes::Boolean => Type::BOOLEAN,
            Takes::String => Type::STRING,
            Takes::Word => Type::WORD,
            Takes::List => Type::LIST,
            Takes::Table => Type::TABLE,
            Takes::Anything => Type::SOUND,
        }
    }

    /// What a condition of this type adds to the result that it guards.
    fn as_condition(self) -> Type {
        self & Type::FAULT | Type::ERROR.when(self.may_be(Type::SOUND & !Type::BOOLEAN))
    }

    /// Such as `integer or real`, leaving out `eod` and `error` if there is anything else.
    pub fn describe(self) -> String {
        let mut rest = if self.may_be(Type::SOUND) {
            self & Type::SOUND
        } else {
            self
        };
        let mut names = Vec::new();
        let mut name = |kinds: Type, present: bool, name: &'static str| {
            if present && rest.may_be(kinds) {
                names.push(name);
                rest = rest & !kinds;
            }
        };
        name(Type::SOUND, Type::SOUND.is_within(self), "anything");
        name(
            Type::NUMBER,
            self.may_be(Type::INTEGER) && self.may_be(Type::REAL),
            "number",
        );
        name(Type::WORD, self.may_be(Type::WORD & !Type::BOOLEAN), "word");
        name(
            Type::STRING,
            self.may_be(Type::STRING & !Type::BYTE),
            "string",
        );
        let simple = [
            (Type::INTEGER, "integer"),
            (Type::REAL, "real"),
            (Type::BOOLEAN, "boolean"),
            (Type::BYTE, "byte"),
        ];
        let others = [
            (Type::LIST, "list"),
            (Type::TABLE, "table"),
            (Type::ERROR, "error"),
            (Type::EOD, "eod"),
        ];
        simple
            .into_iter()
            .chain(others)
            .for_each(|(kinds, text)| name(kinds, true, text));
        if names.is_empty() {
            "no value".into()
        } else {
            names.join(" or ")
        }
    }
}

/// The integers that an operator may give, as far as signs tell.
fn integers(op: Op, operands: &[Type]) -> Type {
    let natural = operands
        .iter()
        .all(|operand| !operand.may_be(Type::NEGATIVE));
    let positive = |operand: &Type| !operand.may_be(Type::NEGATIVE | Type::ZERO);
    match op {
        Op::Add if natural && operands.iter().any(positive) => Type::POSITIVE,
        Op::Multiply | Op::Power if operands.iter().all(positive) => Type::POSITIVE,
        Op::Add | Op::Multiply | Op::Mod | Op::Plus if natural => Type::NATURAL,
        Op::Div if natural && !operands.iter().any(|operand| operand.may_be(Type::REAL)) => {
            Type::NATURAL
        }
        Op::Abs | Op::Length | Op::Ord | Op::Find | Op::Instant => Type::NATURAL,
        Op::CountFields | Op::CountSplit | Op::ReplacedLength | Op::LoadCount => Type::NATURAL,
        _ => Type::INTEGER,
    }
}

fn applied(op: Op, operands: &[Type]) -> Type {
    let description = op.describe();
    let any = operands
        .iter()
        .fold(Type::NONE, |any, &operand| any | operand);
    match op {
        Op::IsSplit | Op::Owns | Op::Stepped => return Type::BOOLEAN,
        Op::IsEod | Op::IsTight | Op::IsReceipt => return Type::BOOLEAN.when(any != Type::NONE),
        Op::IsError => return Type::BOOLEAN.when(any.may_be(!Type::EOD)) | any & Type::EOD,
        Op::Pack => return Type::LIST,
        Op::Reverse if any.is_within(Type::LIST | Type::FAULT) => return any,
        Op::InTime | Op::Duration => {
            return operands[0] & Type::NUMBER | any & Type::FAULT | Type::ERROR;
        }
        Op::Items => {
            let fails = any.may_be(Type::SOUND & !(Type::LIST | Type::TABLE));
            return Type::LIST | any & Type::FAULT | Type::ERROR.when(fails);
        }
        _ if op.unpacks() => return Type::SOUND | Type::FAULT,
        Op::Defer => return Type::LIST | operands[1] & Type::FAULT,
        Op::Filled => return Type::LIST | Type::ERROR | Type::OWN_END,
        Op::Lost => return applied(Op::Add, operands) | Type::LIST,
        Op::Absorb => return operands[1] | operands[0] & Type::FAULT,
        Op::Accumulate if any.is_within(Type::INTEGER | Type::FAULT) => {
            return applied(Op::Add, operands);
        }
        Op::Orderable | Op::Beside => {
            let are_strings = operands.iter().all(|one| one.may_be(Type::STRING));
            return applied(Op::Numeric, operands) | Type::STRING.when(are_strings);
        }
        Op::Gap => return applied(Op::MkNumber, operands) & Type::FAULT | Type::OTHER_WORD,
        Op::Rounded if any.is_within(Type::INTEGER | Type::FAULT) => return any,
        Op::Accumulate | Op::Settled => {
            let is_mistaken = operands[1].may_be(Type::SOUND & !Type::NUMBER);
            return Type::NUMBER | Type::LIST | any & Type::FAULT | Type::ERROR.when(is_mistaken);
        }
        Op::Admits => return Type::BOOLEAN.when(any != Type::NONE),
        // Groups may give back any `eod` that was stored in them.
        Op::Store => {
            return Type::TABLE | any & Type::EOD | (operands[1] | operands[2]) & Type::ERROR;
        }
        Op::And | Op::Or => return any & Type::BOOLEAN | any.as_condition(),
        _ => {}
    }
    let wanted = || {
        operands
            .iter()
            .zip(description.takes)
            .map(|(&operand, &takes)| (operand, Type::taken_as(takes)))
    };
    let mismatched = wanted().any(|(operand, wanted)| operand.may_be(Type::SOUND & !wanted));
    let succeeds = wanted().all(|(operand, wanted)| operand.may_be(wanted));
    let converts = matches!(op, Op::MkNumber | Op::Numeric | Op::Rounded);
    let real =
        any.may_be(Type::REAL) || converts || op == Op::Power && operands[1].may_be(Type::NEGATIVE);
    let whole = converts || operands.iter().all(|operand| operand.may_be(Type::INTEGER));
    let result = match description.yields {
        Yields::Number => integers(op, operands).when(whole) | Type::REAL.when(real),
        Yields::Integer => integers(op, operands),
        Yields::Real => Type::REAL,
        Yields::Boolean => Type::BOOLEAN,
        Yields::String if op == Op::Chr => Type::BYTE,
        Yields::String => Type::STRING,
        Yields::Word => Type::WORD,
        Yields::List | Yields::Cursor => Type::LIST,
        Yields::Table => Type::TABLE,
        Yields::Anything => Type::SOUND,
        Yields::Nothing => Type::NONE,
    };
    let partial = match op {
        Op::Div | Op::Mod => any.may_be(Type::REAL) || operands[1].may_be(Type::ZERO),
        Op::Ord => operands[0].may_be(Type::STRING & !Type::BYTE),
        Op::Length => any.may_be(Type::NUMBER),
        // A real result may be infinite.
        _ => {
            description.partial
                || result.may_be(Type::REAL) && description.yields != Yields::Anything
        }
    };
    any & Type::FAULT | result.when(succeeds) | Type::ERROR.when(mismatched || succeeds && partial)
}

pub struct Types(Arena<NodeId, Type>);

impl Index<NodeId> for Types {
    type Output = Type;

    fn index(&self, node: NodeId) -> &Type {
        &self.0[node]
    }
}

impl Types {
    pub fn of(net: &Net, mode: Option<InputMode>) -> Types {
        let given = arguments(net);
        let given_to = |node| {
            given
                .get(&node)
                .cloned()
                .or(net.unpacked(node).map(Vec::from))
                .unwrap_or_default()
        };
        Types(fixed_point(
            net,
            Type::NONE,
            given_to,
            |node, all: &Arena<NodeId, Type>| {
                let union = |nodes: Vec<NodeId>| {
                    nodes
                        .into_iter()
                        .fold(Type::NONE, |any, node| any | all[node])
                };
                let now = match net.kind(node) {
                    Kind::Constant(id) => Type::of(&net.constants.all()[*id]),
                    Kind::Input(_) => {
                        Type::END_OF_INPUT
                            | match mode {
                                Some(InputMode::Chars) => Type::BYTE,
                                Some(InputMode::Lines) => Type::STRING,
                                _ => Type::SOUND | Type::ERROR,
                            }
                    }
                    Kind::Index => Type::NATURAL,
                    _ if let Some([search, stream]) = net.unpacked(node) => {
                        all[search] & Type::FAULT | all[stream]
                    }
                    // Only JSON, logs and the clock have cells that are not text.
                    Kind::Apply(op @ (Op::Column | Op::ColumnAt), operands)
                        if matches!(
                            mode,
                            Some(InputMode::Fields | InputMode::Csv | InputMode::Tsv)
                        ) && !(net.columns.iter())
                            .any(|one| matches!(one, Column::Now | Column::Tick)) =>
                    {
                        let operands: Vec<Type> = operands.iter().map(|&one| all[one]).collect();
                        let null = Type::OTHER_WORD.when(net.missing);
                        applied(*op, &operands) & (Type::STRING | null | Type::FAULT)
                    }
                    kind @ (Kind::Apply(op, _) | Kind::Connect(op, ..)) => applied(
                        *op,
                        &kind
                            .operands()
                            .into_iter()
                            .map(|operand| all[operand])
                            .collect::<Vec<_>>(),
                    ),
                    _ if let Some(own) = net.prepared(node).or(net.unless_offered(node)) => {
                        all[own]
                    }
                    // Records may give back any `eod` that was stored in them.
                    kind @ Kind::Update(update) => {
                        Type::TABLE
                            | union(kind.operands()) & Type::EOD
                            | all[update.records] & Type::ERROR
                    }
                    // Its `tl` is never taken of `nil`.
                    _ if let Some([_, list]) = walk_of(net, node)
                        && all[list].is_within(Type::LIST) =>
                    {
                        all[list]
                    }
                    &Kind::If(test, instead, value)
                        if let Some([failed]) = net.applied(test, Op::Admits)
                            && net.applied(failed, Op::IsError) == Some([value]) =>
                    {
                        all[instead].when(all[value].may_be(Type::FAULT)) | all[value] & Type::SOUND
                    }
                    Kind::If(test, yes, no) => {
                        all[*test].as_condition()
                            | (all[*yes] | all[*no]).when(all[*test].may_be(Type::BOOLEAN))
                    }
                    Kind::Search(test) => {
                        all[*test].as_condition()
                            | Type::NATURAL.when(all[*test].may_be(Type::BOOLEAN))
                    }
                    Kind::Members(..) if net.closes(node) => Type::NATURAL | Type::OWN_END,
                    Kind::Members(..) | Kind::Admitted { .. } | Kind::Successor(_) => Type::NATURAL,
                    Kind::Predecessor(key) => Type::NATURAL | all[*key] & Type::FAULT,
                    Kind::Keyed {
                        scope,
                        key,
                        subject,
                        ..
                    } => {
                        let skipped = Type::EOD.when(net.scopes[*scope].gaps != Gaps::End);
                        all[*subject] & !skipped | all[*key] & Type::FAULT
                    }
                    Kind::ReportAll(_) => Type::BOOLEAN,
                    Kind::At { stream, time } => {
                        all[*time] & Type::FAULT | all[*stream].when(all[*time].may_be(Type::SOUND))
                    }
                    Kind::Call {
                        function,
                        component,
                        ..
                    } => all[net.scopes[*function].results[*component]],
                    Kind::Parameter(..) => union(given_to(node)),
                    Kind::Filter { .. } => Type::SOUND | Type::FAULT,
                    kind => union(kind.operands()),
                };
                now | all[node]
            },
        ))
    }

    /// Types that rule nothing out.
    pub fn unknown() -> Types {
        Types(Arena::default())
    }

    /// The type of a node that may have been added since the types were found.
    pub fn of_any(&self, node: NodeId) -> Type {
        self.0
            .get(node)
            .copied()
            .unwrap_or(Type::SOUND | Type::FAULT)
    }

    pub fn describe(&self, node: NodeId) -> String {
        let faults = [(Type::EOD, ", eod"), (Type::ERROR, ", error")].into_iter();
        let faults =
            faults.filter(|&(fault, _)| self[node].may_be(fault) && self[node].may_be(Type::SOUND));
        self[node].describe() + &faults.map(|(_, name)| name).collect::<String>()
    }
}
