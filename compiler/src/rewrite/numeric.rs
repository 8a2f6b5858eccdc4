//! With record input, lets text serve as a number.
//!
//! ```text
//! qty * 2 + index    becomes    Numeric(qty) * 2 + index
//! qty eq 7           becomes    LooseEqual(qty, 7)
//! ```
//!
//! Only operands that may be strings change, so counters and clocks keep the shapes that later
//! passes know. This is part of the meaning, so it runs for both engines, before any folding.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Op, Takes};

use crate::analysis::{Type, Types};
use crate::arena::Map;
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

pub fn let_text_be_numbers(net: &mut Net, mode: Option<InputMode>) {
    if !mode.is_some_and(InputMode::is_records) && !net.reads_other_records() {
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
    drop_conversions(net, |operand| !types[operand].may_be(Type::STRING));
    convert(net, |operand| types[operand].may_be(Type::STRING));
}
