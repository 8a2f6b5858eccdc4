//! Leaves unbuilt a list that is made from a vector only to be walked, an item at each time.
//!
//! ```text
//! left = ToList(v) fby if isnull left then left else tl left fi
//! isnull left        becomes    Size(v) <= index
//! hd left            becomes    Item(v, index + 1)
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::arena::{Arena, Map, Set};
use crate::net::{Kind, Net, NodeId};

/// The list that a stream starts as, if it then loses an item at each time, and its test for the end.
fn walked(net: &Net, left: NodeId) -> Option<[NodeId; 2]> {
    let Kind::Fby(list, step) = *net.kind(left) else {
        return None;
    };
    let Kind::If(is_done, same, rest) = *net.kind(step) else {
        return None;
    };
    let walks = same == left
        && net.applied(is_done, Op::IsNull) == Some([left])
        && net.applied(rest, Op::Tail) == Some([left]);
    walks.then_some([list, is_done])
}

/// The vector that a node is the list of, through any selections that nothing else uses.
fn vector_of(net: &mut Net, uses: &Arena<NodeId, u32>, list: NodeId) -> Option<NodeId> {
    let kind = match *net.kind(list) {
        Kind::Apply(Op::ToList, ref vector) => return Some(vector[0]),
        _ if uses[list] > 1 => return None,
        Kind::First(stream) => Kind::First(vector_of(net, uses, stream)?),
        Kind::At { stream, time } => Kind::At {
            stream: vector_of(net, uses, stream)?,
            time,
        },
        _ => return None,
    };
    Some(net.add(kind, net.nodes[list].span))
}

pub fn index_walks(mut net: Net) -> Net {
    let uses = net.uses();
    let mut heads: Map<NodeId, NodeId> = Map::default();
    // The test and the second arm of each conditional.
    let mut guarded = Set::default();
    for (id, node) in net.nodes.iter() {
        match node.kind {
            Kind::Apply(Op::Head, ref list) => _ = heads.insert(list[0], id),
            Kind::If(test, _, no) => _ = guarded.insert([test, no]),
            _ => {}
        }
    }
    let mut has_changed = false;
    for left in net.nodes.ids() {
        let (Some([list, is_done]), Some(&head)) = (walked(&net, left), heads.get(&left)) else {
            continue;
        };
        // The step uses the stream three times, and any use but those and `hd` needs the list. So
        // does a `hd` that may be taken of the empty list, for the sake of its report.
        let is_private = uses[left] == 4 && uses[head] == 1 && guarded.contains(&[is_done, head]);
        let Some(vector) = is_private
            .then(|| vector_of(&mut net, &uses, list))
            .flatten()
        else {
            continue;
        };
        let span = net.nodes[left].span;
        let (index, one) = (
            net.add(Kind::Index, span),
            net.add_constant(Value::int(1), span),
        );
        let size = net.add(Kind::Apply(Op::Size, vec![vector]), span);
        let position = net.add(Kind::Apply(Op::Add, vec![index, one]), span);
        net.nodes[is_done].kind = Kind::Apply(Op::AtMost, vec![size, index]);
        net.nodes[head].kind = Kind::Apply(Op::Item, vec![vector, position]);
        has_changed = true;
    }
    if has_changed {
        simplify(&net, false)
    } else {
        net
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    fn builds_list(source: &str) -> bool {
        applies(source, &[Op::ToList])
    }

    #[test]
    fn a_gathered_list_that_is_only_walked_is_never_built() {
        assert!(!builds_list("elements(sort(gather(x)))"));
        assert!(builds_list("elements(l) :: l where l = gather(x); end"));
    }
}
