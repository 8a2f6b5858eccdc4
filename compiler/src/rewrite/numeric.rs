//! With record input, lets text serve as a number, and orders other text by its bytes.
//!
//! ```text
//! qty * 2 + index    becomes    Numeric(qty) * 2 + index
//! qty eq 7           becomes    LooseEqual(qty, 7)
//! due < paid         becomes    LooseLess(Orderable(due), Orderable(paid))
//! due < '2024-05'    becomes    AgainstText(due, '2024-05') < 0
//! ```
//!
//! Only operands that may be strings change, so counters and clocks keep the shapes that later
//! passes know. This is part of the meaning, so it runs for both engines, before any folding.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Op, Takes, is_text};
use pellucid_runtime::value::Value;

use super::paths::constant;
use crate::analysis::{Type, Types};
use crate::arena::{Id, Map};
use crate::net::{Kind, Net, NodeId};

/// Gives each operand that must be a number, and that is `wanted`, a conversion of its own.
fn convert(net: &mut Net, wanted: impl Fn(NodeId) -> bool) {
    let mut conversions = Map::default();
    for node in net.nodes.ids().collect::<Vec<_>>() {
        let Kind::Apply(op, mut operands) = net.kind(node).clone() else {
            continue;
        };
        for (operand, &takes) in operands.iter_mut().zip(op.describe().takes) {
            if takes == Takes::Number && wanted(*operand) {
                let (kind, span) = (
                    Kind::Apply(Op::Numeric, vec![*operand]),
                    net.nodes[*operand].span,
                );
                *operand = *conversions
                    .entry(*operand)
                    .or_insert_with(|| net.add(kind, span));
            }
        }
        net.nodes[node].kind = Kind::Apply(op, operands);
    }
}

/// Takes out the library's own conversions, where the operand `is_no_text`.
fn drop_conversions(net: &mut Net, is_no_text: impl Fn(NodeId) -> bool) {
    for node in net.nodes.ids() {
        if let Some([operand]) = net.applied(node, Op::Numeric)
            && is_no_text(operand)
        {
            net.nodes[node].kind = Kind::Alias(operand);
        }
    }
}

/// Whether a node may be a string that spells a number.
fn may_spell_number(net: &Net, types: &Types, node: NodeId) -> bool {
    match net.constant(node).and_then(|value| value.as_string()) {
        Some(text) => text.iter().any(u8::is_ascii_digit),
        None => types[node].may_be(Type::STRING),
    }
}

/// Says whether a node may be text that has an order.
type MayBeText<'a> = &'a dyn Fn(&Net, NodeId) -> bool;

/// The node as a number or as text that has an order. What only holds such values stays as it is.
fn ordered(net: &mut Net, node: NodeId, may_be_text: MayBeText) -> NodeId {
    let held = |node| match net.kind(node) {
        kind @ (Kind::Alias(_) | Kind::First(_) | Kind::Next(_) | Kind::Fby(..)) => kind.operands(),
        kind => kind.branches(),
    };
    let is_checked = |node| match net.kind(node) {
        Kind::Apply(Op::Orderable | Op::Beside | Op::Numeric, _) => true,
        Kind::Constant(_) => may_be_text(net, node) || net.integer(node).is_some(),
        _ => !held(node).is_empty(),
    };
    match net.reached([node], held).into_iter().all(is_checked) {
        true => node,
        false => net.add(Kind::Apply(Op::Orderable, vec![node]), net.nodes[node].span),
    }
}

/// Lets `<` and its kin order text where both sides may be that, and does the same for the library's
/// `_orderable(x)`, which is otherwise `+x`, and `_beside(x, other)`, which is `_numeric(x)`.
fn order_text(net: &mut Net, may_be_text: MayBeText) {
    for node in net.nodes.ids() {
        let Kind::Apply(op, operands) = net.kind(node).clone() else {
            continue;
        };
        let (span, are_text) = (
            net.nodes[node].span,
            operands.iter().all(|&one| may_be_text(net, one)),
        );
        net.nodes[node].kind = match (op, op.on_text(), &operands[..]) {
            (Op::Orderable, ..) if !are_text => Kind::Apply(Op::Plus, operands),
            (Op::Beside, _, &[own, _]) if are_text => Kind::Alias(ordered(net, own, may_be_text)),
            (Op::Beside, _, &[own, _]) => Kind::Apply(Op::Numeric, vec![own]),
            (_, Some(loose), &[a, b]) if are_text => {
                let zero = net.add_constant(Value::int(0), span);
                let against = |net: &mut Net, value: NodeId, text| {
                    net.add(Kind::Apply(Op::AgainstText, vec![value, text]), span)
                };
                match [a, b].map(|side| constant(net, side).is_some()) {
                    [_, true] => Kind::Apply(op, vec![against(net, a, b), zero]),
                    [true, _] => Kind::Apply(op, vec![zero, against(net, b, a)]),
                    _ => Kind::Apply(
                        loose,
                        [a, b].map(|side| ordered(net, side, may_be_text)).into(),
                    ),
                }
            }
            _ => continue,
        };
    }
}

pub fn let_text_be_numbers(net: &mut Net, mode: Option<InputMode>) {
    if !mode.is_some_and(InputMode::is_records) && !net.reads_other_records() {
        order_text(net, &|_, _| false);
        return drop_conversions(net, |_| true);
    }
    // Unconverted, a sum of strings would seem to have no value. So the types are those of a net
    // in which every operand is converted.
    let mut converted = net.clone();
    convert(&mut converted, |_| true);
    let types = Types::of(&converted, mode);
    for node in net.nodes.ids().collect::<Vec<_>>() {
        if let Kind::Apply(op @ (Op::Equal | Op::Unequal), pair) = net.kind(node) {
            let meets = |text: NodeId, number: NodeId| {
                may_spell_number(net, &types, text) && types[number].may_be(Type::NUMBER)
            };
            if meets(pair[0], pair[1]) || meets(pair[1], pair[0]) {
                let loose = if *op == Op::Equal {
                    Op::LooseEqual
                } else {
                    Op::LooseUnequal
                };
                net.nodes[node].kind = Kind::Apply(loose, pair.clone());
            }
        }
    }
    let known = net.nodes.len();
    let may_be_string = |node: NodeId| node.index() < known && types[node].may_be(Type::STRING);
    order_text(net, &|net, node| {
        let string = constant(net, node).and_then(Value::as_string);
        may_be_string(node) && string.is_none_or(is_text)
    });
    drop_conversions(net, |operand| !may_be_string(operand));
    convert(net, may_be_string);
}
