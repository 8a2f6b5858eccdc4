//! Finds the values that may be `"null"` once that is a missing value, which operators pass on.
//!
//! ```text
//! kg * 2, kg > 3, hd [% kg %]                    may be missing
//! index + 1, total(kg), kg eq 3, hd [% index %]  cannot be
//! ```
//!
//! It takes the net as it was built, before the pass `missing`.

use std::ops::BitOr;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Op, Yields};
use pellucid_runtime::value::Value;

use super::{arguments, fixed_point};
use crate::arena::Arena;
use crate::net::{Keying, Kind, Net, NodeId};

#[derive(Clone, Copy, Default, PartialEq)]
struct Nulls {
    may_be: bool,
    /// Whether an item of a list, or a value of a table, may be one at any depth.
    may_hold: bool,
}

impl BitOr for Nulls {
    type Output = Nulls;

    fn bitor(self, other: Nulls) -> Nulls {
        Nulls {
            may_be: self.may_be || other.may_be,
            may_hold: self.may_hold || other.may_hold,
        }
    }
}

impl Nulls {
    fn both(truth: bool) -> Nulls {
        Nulls {
            may_be: truth,
            may_hold: truth,
        }
    }

    fn itself(may_be: bool) -> Nulls {
        Nulls {
            may_be,
            may_hold: false,
        }
    }

    fn within(may_hold: bool) -> Nulls {
        Nulls {
            may_be: false,
            may_hold,
        }
    }

    fn is_anywhere(self) -> bool {
        self.may_be || self.may_hold
    }

    fn of(value: &Value) -> Nulls {
        let may_hold = |item: &Value| item.is_null() || item.is_list() || item.is_table();
        let holds = value
            .as_list()
            .map_or(value.is_table(), |mut items| items.any(may_hold));
        Nulls::itself(value.is_null()) | Nulls::within(holds)
    }
}

/// What an operator gives. One that has no case here may give whatever its kind of result allows.
fn applied(op: Op, operands: &[Nulls]) -> Nulls {
    use Op::*;
    let own = match op {
        Present => return Nulls::within(operands[0].may_hold),
        Truth | IsNull => return Nulls::default(),
        NumberOr => operands[1],
        Format => Nulls::itself(operands[1].is_anywhere()),
        Head | Nth => Nulls::both(operands[0].may_hold),
        Get => Nulls::both(operands[0].may_hold) | operands[2],
        Put => Nulls::within(operands[0].may_hold || operands[2].is_anywhere()),
        Cons => Nulls::within(operands[0].is_anywhere() || operands[1].may_hold),
        Tail | Append | Reverse | Slice | Sort | Table | TableOf | Remove => {
            Nulls::within(operands.iter().any(|one| one.may_hold))
        }
        Fields | Split | Extract | Explode | Characters | Range => Nulls::default(),
        Orderable | Beside | ParseTime | ParseTimeIn | Percentile => Nulls::default(),
        _ => match op.describe().yields {
            Yields::Anything => Nulls::both(true),
            Yields::List | Yields::Cursor | Yields::Table => Nulls::within(true),
            yields => Nulls::itself(yields == Yields::Word),
        },
    };
    let is_passed = |at: usize| operands[at].may_be && op.passes_null(at);
    own | Nulls::itself((0..operands.len()).any(is_passed))
}

/// For the library's test for a missing value, the values that it asks about.
fn asked_about(net: &Net, test: NodeId) -> Option<&[NodeId]> {
    match net.kind(test) {
        Kind::Apply(Op::IsMissing | Op::MayBeMissing | Op::Lacks, operands) => Some(operands),
        _ => None,
    }
}

pub fn nullable(net: &Net, mode: Option<InputMode>) -> Arena<NodeId, bool> {
    let (given, mut components) = (arguments(net), net.scopes.table(0));
    for node in net.nodes.values() {
        if let Kind::Keyed { scope, .. } = node.kind {
            components[scope] += 1;
        }
    }
    let also = |node| match *net.kind(node) {
        Kind::If(test, ..) => asked_about(net, test).unwrap_or_default().to_vec(),
        _ => given.get(&node).cloned().unwrap_or_default(),
    };
    let rule = |node, all: &Arena<NodeId, Nulls>| {
        let any = |nodes: &[NodeId]| {
            nodes
                .iter()
                .fold(Nulls::default(), |any, &one| any | all[one])
        };
        match *net.kind(node) {
            Kind::Constant(id) => Nulls::of(&net.constants.all()[id]),
            Kind::Input(_) => {
                Nulls::both(!matches!(mode, Some(InputMode::Chars | InputMode::Lines)))
            }
            Kind::Apply(op, ref operands) => {
                applied(op, &Vec::from_iter(operands.iter().map(|&one| all[one])))
            }
            Kind::If(test, yes, no) => match asked_about(net, test) {
                Some(values) if !any(values).may_be => all[no],
                _ => all[yes] | all[no],
            },
            Kind::At { stream, .. } => all[stream],
            // An item or a component that is `eod` becomes `"null"`.
            Kind::Keyed {
                keying: Keying::By,
                scope,
                subject,
                ..
            } => all[subject] | Nulls::within(true) | Nulls::itself(components[scope] > 1),
            Kind::Keyed { subject, .. } => all[subject],
            Kind::Call {
                function,
                component,
                ..
            } => all[net.scopes[function].results[component]],
            Kind::Parameter(..) => any(&given[&node]),
            Kind::Filter { .. } => Nulls::both(true),
            ref kind => any(&kind.operands()),
        }
    };
    let all = fixed_point(net, Nulls::default(), also, rule);
    all.values().map(|nulls| nulls.may_be).collect()
}
