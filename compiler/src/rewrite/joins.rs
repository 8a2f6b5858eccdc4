//! Adds the parts of a text one by one to a string that is being built up, so that the text is
//! never made by itself.
//!
//! ```text
//! s = '' fby s ^ piece; piece = a ^ b        becomes        s = '' fby (s ^ a) ^ b
//! ```
//!
//! Code generation does as much for a text that has one use. This reaches those that have several.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::simplify;
use crate::analysis::{Analysis, Type};
use crate::net::{Kind, Net, NodeId};

const MOST_PARTS: usize = 8;

fn joined(net: &Net, node: NodeId) -> Option<[NodeId; 2]> {
    match net.kind(node) {
        Kind::Apply(Op::Concat, pair) => Some([pair[0], pair[1]]),
        _ => None,
    }
}

/// The parts of a text from first to last, unless they are many.
fn parts(net: &Net, text: NodeId) -> Option<Vec<NodeId>> {
    let (mut parts, mut waiting) = (Vec::new(), vec![text]);
    while let Some(node) = waiting.pop() {
        match joined(net, node) {
            _ if parts.len() + waiting.len() >= MOST_PARTS => return None,
            Some([left, right]) => waiting.extend([right, left]),
            None => parts.push(node),
        }
    }
    Some(parts)
}

pub fn flatten_joins(mut net: Net, mode: Option<InputMode>) -> Net {
    let candidate = |node| {
        let [state, text] = joined(&net, node)?;
        let is_built_up = matches!(net.kind(state), Kind::Fby(..)) && joined(&net, text).is_some();
        is_built_up.then(|| Some((node, state, text, parts(&net, text)?)))?
    };
    let mut found: Vec<_> = net.nodes.ids().filter_map(candidate).collect();
    if found.is_empty() {
        return net;
    }
    let analysis = Analysis::of(&net, mode);
    // With strings alone no join can fail, so the first fault among the parts is still the result.
    let is_text = |&part: &NodeId| analysis.types[part].is_within(Type::STRING | Type::FAULT);
    found.retain(|(node, state, text, parts)| {
        let is_new_each_time = analysis.dimensions[*text] == analysis.dimensions[*node];
        is_new_each_time && is_text(state) && parts.iter().all(is_text)
    });
    drop(analysis);
    for (node, state, _, parts) in found {
        let span = net.nodes[node].span;
        let join = |text, part| net.add(Kind::Apply(Op::Concat, vec![text, part]), span);
        let whole = parts.into_iter().fold(state, join);
        net.nodes[node].kind = net.kind(whole).clone();
    }
    simplify::copy(&net)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::net_of;

    fn adds_a_text(piece: &str) -> bool {
        let net = net_of(&format!(
            "s where s = '' fby s ^ piece; piece = {piece}; end"
        ));
        let is_text = |[_, added]: [NodeId; 2]| joined(&net, added).is_some();
        net.nodes
            .ids()
            .filter_map(|node| joined(&net, node))
            .any(is_text)
    }

    #[test]
    fn only_strings_are_added_one_by_one() {
        assert!(!adds_a_text("text(x) ^ ' '"));
        assert!(adds_a_text("x ^ ' '"));
    }
}
