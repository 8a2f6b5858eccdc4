//! Reads a constant pattern of `format` at build time, so that code generation can write its parts
//! straight to where they go.
//!
//! ```text
//! format('%4d: %s', [% index, s %])        becomes        padleft(index, 4) ^ ': ' ^ text(s)
//! ```
//!
//! The values' types must show that no conversion can fail, so that no report changes.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::printf::{Piece, Plain, plain_pieces};
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::analysis::{Analysis, Type};
use crate::net::{Kind, Net, NodeId};

/// The values that are given to a pattern, if they are one that is no list or a list that is written out.
fn values(analysis: &Analysis, list: NodeId) -> Option<Vec<NodeId>> {
    if !analysis.types[list].may_be(Type::LIST) {
        return Some(vec![list]);
    }
    let (items, rest) = analysis.net.written_out(list);
    analysis
        .net
        .constant(rest)?
        .equals(&Value::NIL)
        .then_some(items)
}

/// The pieces of a call of `format` and its values, if it can be done by other operators.
fn plain_call(analysis: &Analysis, node: NodeId) -> Option<(Vec<Piece>, Vec<NodeId>)> {
    let Kind::Apply(Op::Format, operands) = analysis.net.kind(node) else {
        return None;
    };
    let pieces = plain_pieces(analysis.net.constant(operands[0])?.as_string()?)?;
    let values = values(analysis, operands[1])?;
    let wanted = pieces.iter().filter_map(|piece| match piece {
        Piece::Bytes(_) => None,
        Piece::Value(Plain::Text, _) => Some(Type::SOUND),
        Piece::Value(Plain::Integer, _) => Some(Type::INTEGER),
        Piece::Value(Plain::Fixed(_), _) => Some(Type::NUMBER),
    });
    let fits =
        |(wanted, &value): (Type, &NodeId)| analysis.types[value].is_within(wanted | Type::FAULT);
    let is_plain = !values.is_empty()
        && wanted.clone().count() == values.len()
        && wanted.zip(&values).all(fits);
    is_plain.then_some((pieces, values))
}

fn expand(net: &mut Net, call: NodeId, pieces: Vec<Piece>, values: Vec<NodeId>) -> Option<()> {
    let (span, mut values) = (net.nodes[call].span, values.into_iter());
    let with_count = |net: &mut Net, op, value, count: i64| {
        let count = net.add_constant(Value::int(count), span);
        net.add(Kind::Apply(op, vec![value, count]), span)
    };
    let mut whole = None;
    for piece in pieces {
        let text = match piece {
            Piece::Bytes(bytes) => net.add_constant(Value::string(&bytes), span),
            Piece::Value(plain, width) => {
                let value = match plain {
                    Plain::Fixed(places) => {
                        with_count(net, Op::Fixed, values.next()?, places as i64)
                    }
                    Plain::Text | Plain::Integer => values.next()?,
                };
                match width {
                    0 => net.add(Kind::Apply(Op::Text, vec![value]), span),
                    1.. => with_count(net, Op::PadLeft, value, width),
                    _ => with_count(net, Op::PadRight, value, -width),
                }
            }
        };
        whole = Some(whole.map_or(text, |start| {
            net.add(Kind::Apply(Op::Concat, vec![start, text]), span)
        }));
    }
    net.nodes[call].kind = Kind::Alias(whole?);
    Some(())
}

pub fn expand_formats(mut net: Net, mode: Option<InputMode>) -> Net {
    if !(net.nodes.values()).any(|node| matches!(node.kind, Kind::Apply(Op::Format, _))) {
        return net;
    }
    let analysis = Analysis::of(&net, mode);
    let plain = |node| Some((node, plain_call(&analysis, node)?));
    let calls: Vec<_> = net.nodes.ids().filter_map(plain).collect();
    for (call, (pieces, values)) in calls {
        expand(&mut net, call, pieces, values).expect("the pattern has a place for each value");
    }
    simplify(&net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    fn is_expanded(source: &str) -> bool {
        !applies(source, &[Op::Format])
    }

    #[test]
    fn only_conversions_that_cannot_fail_are_expanded() {
        assert!(is_expanded("format('%4d%% %-3s %.2f', [% index, x, +x %])"));
        assert!(is_expanded("format('<%s>', +x)"));
        for kept in [
            "'%d', +x",
            "'%f', [% x %]",
            "'%s', x",
            "'%04d', index",
            "'%.1s', [% x %]",
        ] {
            assert!(!is_expanded(&format!("format({kept})")), "{kept}");
        }
    }
}
