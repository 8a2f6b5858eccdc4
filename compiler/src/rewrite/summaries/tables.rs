//! Recognises `put(t, key, entry)`, where the entry, or each of its items, is a fold of the same
//! part of `get(t, key, default)`.
//!
//! The folds of the entry's parts are followed by one [`Fold::First`] for each part of the default,
//! which is where a key that the table lacks starts from.

use pellucid_runtime::image::Fold;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Matcher, Update, folds};
use crate::net::{Kind, Net, NodeId};

/// The items of a list that is written out, as nodes of the prelude.
fn items(matcher: &mut Matcher, list: NodeId) -> Option<Vec<NodeId>> {
    let net = matcher.analysis.net;
    let (mut items, rest) = net.written_out(list);
    for item in net.constant(rest)?.as_list()? {
        items.push(matcher.constant(item.clone()));
    }
    Some(items)
}

/// The list that a node is an item of, and how many items come before it.
fn item_of(net: &Net, node: NodeId) -> Option<(NodeId, i64)> {
    let (mut list, mut skipped) = match net.applied(node, Op::Nth) {
        Some([list, position]) => (
            list,
            net.integer(position).filter(|n| (1..1 << 32).contains(n))? - 1,
        ),
        None => (net.applied::<1>(node, Op::Head)?[0], 0),
    };
    while let Some([whole]) = net.applied(list, Op::Tail) {
        (list, skipped) = (whole, skipped + 1);
    }
    Some((list, skipped))
}

/// Each `get` of the key in the table, and its default.
fn gets(matcher: &Matcher, key: NodeId) -> Vec<[NodeId; 2]> {
    let net = matcher.analysis.net;
    let get = |node| {
        let [table, own, default] = net.applied(node, Op::Get)?;
        ([table, own] == [matcher.state, key]).then_some([node, default])
    };
    net.nodes.ids().filter_map(get).collect()
}

fn is_portable(matcher: &Matcher, node: NodeId) -> bool {
    match matcher.prelude.constant(node) {
        Some(constant) => !constant.is_list() && !constant.is_fault(),
        None => matcher.is_portable(node),
    }
}

fn fold(
    matcher: &mut Matcher,
    is_old: folds::IsOld,
    value: NodeId,
    default: NodeId,
) -> Option<(Fold, NodeId)> {
    if is_portable(matcher, value) {
        return Some((Fold::Last, value));
    } else if matches!(matcher.prelude.kind(value), Kind::Constant(_)) {
        return None;
    } else if is_old(value) {
        return Some((Fold::First, default));
    } else if let Some((fold, new, old)) = folds::extreme(matcher, value) {
        return is_old(old).then_some((fold, new));
    }
    // Ones may be added together first only where the sum is an integer.
    let may_count = matcher.prelude.integer(default).is_some();
    let mut added = |fold| Some((fold, folds::addend(matcher, is_old, value, fold)?));
    (may_count.then(|| added(Fold::Count)).flatten()).or_else(|| added(Fold::Sum))
}

pub fn update(matcher: &mut Matcher, step: NodeId) -> Option<Update> {
    let net = matcher.analysis.net;
    let [table, key, entry] = net.applied(step, Op::Put)?;
    let gets = gets(matcher, key);
    if table != matcher.state || gets.len() > 1 {
        return None;
    }
    let get = gets.first().copied();
    let listed = items(matcher, entry);
    let is_list = listed.is_some();
    let values = listed.unwrap_or_else(|| vec![entry]);
    let defaults = match get {
        Some([_, default]) if is_list => items(matcher, default)?,
        Some([_, default]) => vec![default],
        None => vec![matcher.constant(Value::int(0)); values.len()],
    };
    let fits = defaults.len() == values.len()
        && defaults
            .iter()
            .all(|&default| is_portable(matcher, default));
    fits.then_some(())?;
    let mut fields = Vec::new();
    for (position, (&value, &default)) in (0..).zip(values.iter().zip(&defaults)) {
        let is_old = |node| {
            get.is_some_and(|[old, _]| match is_list {
                true => item_of(net, node) == Some((old, position)),
                false => node == old,
            })
        };
        fields.push(fold(matcher, &is_old, value, default)?);
    }
    fields.extend(defaults.into_iter().map(|default| (Fold::First, default)));
    (!fields.is_empty()).then_some(Update {
        key,
        fields,
        is_list,
    })
}
