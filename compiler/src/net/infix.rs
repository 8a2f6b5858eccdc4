//! The nodes that an infix operator becomes, given those of its operands' components.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Kind, Net, NodeId};
use crate::source::Span;
use crate::syntax::tree::Infix;

pub fn build(
    net: &mut Net,
    op: Infix,
    left: Vec<NodeId>,
    right: Vec<NodeId>,
    span: Span,
) -> Vec<NodeId> {
    let time = match op {
        Infix::Whenever | Infix::Asa => net.add(Kind::Search(right[0]), span),
        Infix::Upon => count(net, right[0], span),
        Infix::Attime => net.add(Kind::Apply(Op::Instant, vec![right[0]]), span),
        _ => right[0],
    };
    let component = |(left, right)| {
        let kind = match op {
            Infix::Op(op @ (Op::And | Op::Or)) => Kind::Connect(op, left, right),
            Infix::Op(op) => Kind::Apply(op, vec![left, right]),
            Infix::Fby => Kind::Fby(net.add(Kind::First(left), span), right),
            Infix::Cby(dimension) => Kind::Cby(dimension, left, right),
            Infix::Asa => Kind::First(net.add(Kind::At { stream: left, time }, span)),
            _ => Kind::At { stream: left, time },
        };
        net.add(kind, span)
    };
    left.into_iter().zip(right).map(component).collect()
}

/// How often `condition` has been true. Once that is no number it stays so and demands nothing:
/// `n = 0 fby if isnumber n then (if condition then n + 1 else n fi) else n fi`.
fn count(net: &mut Net, condition: NodeId, span: Span) -> NodeId {
    let count = net.add_placeholder(span);
    let [zero, one] = [0, 1].map(|n| net.add_constant(Value::int(n), span));
    let more = net.add(Kind::Apply(Op::Add, vec![count, one]), span);
    let step = net.add(Kind::If(condition, more, count), span);
    let sound = net.add(Kind::Apply(Op::IsNumber, vec![count]), span);
    let next = net.add(Kind::If(sound, step, count), span);
    net.nodes[count].kind = Kind::Fby(zero, next);
    count
}
