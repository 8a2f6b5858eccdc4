//! Finds the values that may be `"null"` once that is a missing value, which operators pass on.
//!
//! ```text
//! kg * 2, hd l, kg > 3           may be missing
//! index + 1, total(kg), kg eq 3  cannot be
//! ```
//!
//! It takes the net as it was built, before the pass `missing`.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Op, Yields};

use super::{arguments, fixed_point};
use crate::arena::Arena;
use crate::net::{Keying, Kind, Net, NodeId};

/// Whether the operator may give `"null"` for operands that are not.
fn makes_null(op: Op) -> bool {
    use Op::*;
    matches!(op.describe().yields, Yields::Anything | Yields::Word)
        && !matches!(
            op,
            Orderable | Beside | Reverse | Slice | ParseTime | ParseTimeIn | Percentile
        )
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
        // A list may hold what `format` needs.
        Kind::Apply(Op::Format, ref operands) => net.written_out(operands[1]).0,
        _ => given.get(&node).cloned().unwrap_or_default(),
    };
    let rule = |node, all: &Arena<NodeId, bool>| {
        let any = |nodes: &[NodeId]| nodes.iter().any(|&one| all[one]);
        match *net.kind(node) {
            Kind::Constant(id) => net.constants.all()[id].is_null(),
            Kind::Input(_) => !matches!(mode, Some(InputMode::Chars | InputMode::Lines)),
            Kind::Apply(Op::Present | Op::Truth | Op::IsNull, _) => false,
            Kind::Apply(Op::NumberOr, ref operands) => all[operands[1]],
            Kind::Apply(Op::Format, ref operands) => {
                let (items, rest) = net.written_out(operands[1]);
                let constants = net.constant(rest).and_then(|rest| rest.as_list());
                let is_whole = constants.is_some_and(|mut rest| !rest.any(|item| item.is_null()));
                all[operands[0]] || any(&items) || !is_whole
            }
            Kind::Apply(op, ref operands) => {
                let is_passed = |at: usize| all[operands[at]] && op.passes_null(at);
                makes_null(op) || (0..operands.len()).any(is_passed)
            }
            Kind::If(test, yes, no) => {
                all[no] || all[yes] && asked_about(net, test).is_none_or(any)
            }
            Kind::At { stream, .. } => all[stream],
            // A component that is `eod` becomes `"null"`.
            Kind::Keyed {
                keying,
                scope,
                subject,
                ..
            } => all[subject] || keying == Keying::By && components[scope] > 1,
            Kind::Call {
                function,
                component,
                ..
            } => all[net.scopes[function].results[component]],
            Kind::Parameter(..) => any(&given[&node]),
            Kind::Filter { .. } => true,
            ref kind => any(&kind.operands()),
        }
    };
    fixed_point(net, false, also, rule)
}
