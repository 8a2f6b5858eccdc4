//! Recognises how one field follows from its old value and a row.

use pellucid_runtime::image::Fold;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Matcher;
use crate::analysis::Type;
use crate::net::{Kind, NodeId};

/// Says whether a node is the field's old value.
pub type IsOld<'a> = &'a dyn Fn(NodeId) -> bool;

/// For a choice by comparing a row's value with another: the fold, the row's value and the other.
pub fn extreme(matcher: &Matcher, value: NodeId) -> Option<(Fold, NodeId, NodeId)> {
    let net = matcher.analysis.net;
    let Kind::If(test, yes, no) = *net.kind(value) else {
        return None;
    };
    let Kind::Apply(op, ref compared) = *net.kind(test) else {
        return None;
    };
    let (asks_less, is_strict) = match op {
        Op::Less => (true, true),
        Op::AtMost => (true, false),
        Op::Greater => (false, true),
        Op::AtLeast => (false, false),
        _ => return None,
    };
    (compared[..] == [yes, no] || compared[..] == [no, yes]).then_some(())?;
    let (new, old) = if matcher.is_rowwise[yes] {
        (yes, no)
    } else {
        (no, yes)
    };
    let (keeps_less, keeps_earlier) = (asks_less == (compared[0] == yes), is_strict == (old == no));
    let fold = match (keeps_less, keeps_earlier) {
        (true, true) => Fold::Least,
        (true, false) => Fold::LastLeast,
        (false, true) => Fold::Greatest,
        (false, false) => Fold::LastGreatest,
    };
    matcher.is_rowwise[new].then_some((fold, new, old))
}

/// What a row adds to a field: `false` for nothing, and `true` for 1 in a count.
pub fn addend(matcher: &mut Matcher, is_old: IsOld, value: NodeId, fold: Fold) -> Option<NodeId> {
    let net = matcher.analysis.net;
    if is_old(value) {
        return Some(matcher.constant(Value::boolean(false)));
    } else if let Kind::If(test, yes, no) = *net.kind(value) {
        // The list of a condition's bad rows grows only in blocks that are given up.
        let yes = match net.applied::<2>(yes, Op::Defer) {
            Some(_) => matcher.constant(Value::NIL),
            None => addend(matcher, is_old, yes, fold)?,
        };
        let no = addend(matcher, is_old, no, fold)?;
        return matcher.is_rowwise[test].then(|| matcher.choose(test, yes, no));
    }
    let added = match net.applied(value, Op::Add)? {
        [old, added] | [added, old] if is_old(old) && matcher.is_rowwise[added] => added,
        _ => return None,
    };
    match fold {
        Fold::Count => {
            (net.integer(added) == Some(1)).then(|| matcher.constant(Value::boolean(true)))
        }
        _ if matcher.analysis.types[added].may_be(Type::BOOLEAN) => {
            Some(matcher.apply(Op::Plus, &[added]))
        }
        _ => Some(added),
    }
}
