//! Lets a vector that is only to be sorted keep its items as bytes, which can spill.
//!
//! ```text
//! SortVector(v asa p) where v = empty fby Push(v, x)    becomes    ... Stow(v, x)
//! ```
//!
//! `Stow` gives the same vector as `Push`, so only speed and memory depend on the choice.

use pellucid_runtime::ops::Op;

use crate::arena::Set;
use crate::net::{Kind, Net, NodeId};

/// The nodes whose vector a node may have, or have added to. A field is taken for that of any records.
fn sources(net: &Net, node: NodeId) -> Vec<NodeId> {
    match *net.kind(node) {
        Kind::If(_, a, b) | Kind::Fby(a, b) => vec![a, b],
        Kind::First(a) | Kind::At { stream: a, .. } | Kind::Current(_, a) => vec![a],
        Kind::Apply(Op::Push | Op::PushPacked, ref pair) => vec![pair[0]],
        Kind::Apply(Op::Load, ref pair) => {
            let field = (net.applied(pair[1], Op::Add)).and_then(|[_, field]| net.integer(field));
            let writes = net.nodes.values().flat_map(|other| match &other.kind {
                Kind::Update(update) => &update.writes[..],
                _ => &[],
            });
            let own = writes.filter(|write| Some(write.field) == field);
            own.map(|write| write.value).collect()
        }
        _ => Vec::new(),
    }
}

pub fn stow_what_is_sorted(net: &mut Net) {
    let users = net.users();
    let sorted = |node: NodeId| match net.kind(node) {
        Kind::Apply(op @ (Op::SortVector | Op::SortBy), all) => {
            all[..1 + usize::from(*op == Op::SortBy)].to_vec()
        }
        _ => Vec::new(),
    };
    let roots = Vec::from_iter(net.nodes.ids().flat_map(sorted));
    let all = Set::from_iter(net.reached(roots.clone(), |node| sources(net, node)));
    for root in roots {
        let mut holders = net.reached([root], |node| sources(net, node));
        holders.retain(|&node| !sources(net, node).is_empty());
        let is_fit = |user: &NodeId| match net.kind(*user) {
            Kind::Apply(Op::SortVector | Op::SortBy | Op::Size | Op::IsEod | Op::IsError, _) => {
                true
            }
            kind => all.contains(user) || matches!(kind, Kind::Update(_)),
        };
        if !(holders.iter().flat_map(|&holder| &users[holder])).all(is_fit) {
            continue;
        }
        for holder in holders {
            match &mut net.nodes[holder].kind {
                Kind::Apply(op @ Op::Push, _) => *op = Op::Stow,
                Kind::Fby(..) => net.sharing.spilled.push(net.nodes[holder].span),
                _ => {}
            }
        }
    }
}

/// Lets the output take a sorted item from where it is packed, so that it is never made.
pub fn promise_what_is_written(net: &mut Net) {
    if net.operators().any(|op| op == Op::Stow) {
        let uses = net.uses();
        let written = net.reached([net.output], |node| match uses[node] {
            1 => net.kind(node).branches(),
            _ => Vec::new(),
        });
        for node in written.into_iter().filter(|&node| uses[node] == 1) {
            if let Kind::Apply(op @ Op::Item, _) = &mut net.nodes[node].kind {
                *op = Op::Promise;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    #[test]
    fn each_spelling_of_a_sort_stows_its_rows() {
        for source in [
            "sorted(x)",
            "sortedby(-x, [% x, 1 %])",
            "elements(sort(gather(x)))",
            "x along -x",
            "first sorted(x) by x mod 3",
        ] {
            assert!(applies(source, &[Op::Stow]), "{source}");
        }
    }

    #[test]
    fn a_vector_that_is_read_in_other_ways_stays_plain() {
        for source in [
            "sort(windows(3, x))",
            "sort(l) <> l where l = gather(x); end",
        ] {
            assert!(!applies(source, &[Op::Stow]), "{source}");
        }
    }
}
