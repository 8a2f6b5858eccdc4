//! Puts off a step of a `per` that may do harm until the row that wants its value.
//!
//! ```text
//! a fby f(s, x)    becomes    if false fby true then f(0 fby s, 0 fby x) else a fi
//! ```
//!
//! A key's last step is never demanded, so a record could not take it. It can keep the operands instead.
//! Their row is not kept, so an error of the step names no line.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::Analysis;
use crate::arena::{Map, Set};
use crate::net::{Keying, Kind, Net, NodeId};
use crate::rewrite::editor::Editor;
use crate::rewrite::simplify;

/// Whether a node's value follows from those of its operands at the same time, and from nothing else.
fn is_function_of_operands(analysis: &Analysis, node: NodeId) -> bool {
    let (net, dimensions) = (analysis.net, &analysis.dimensions);
    let Kind::Call {
        function,
        component,
        ..
    } = *net.kind(node)
    else {
        return net.kind(node).is_pointwise();
    };
    let is_inside = |part| {
        let home = dimensions[part].home;
        net.scopes[home].depth > net.scopes[dimensions[node].home].depth
            || net.scopes[home].name.is_some()
    };
    let body = net.reached([net.scopes[function].results[component]], |part| {
        Vec::from_iter(
            net.dependencies(part)
                .into_iter()
                .filter(|_| is_inside(part)),
        )
    });
    !dimensions.over_streams[function]
        && (body.into_iter()).all(|part| is_inside(part) || !analysis.varies(part))
}

/// The nodes of a step that are harmful or lead to those, if nothing else wants them.
fn harmful_top(analysis: &Analysis, step: NodeId) -> Set<NodeId> {
    let net = analysis.net;
    let is_own = |node| {
        analysis.varies(node) && analysis.uses[node] == 1 && is_function_of_operands(analysis, node)
    };
    let mut own = net.reached([step], |node| {
        Vec::from_iter(
            net.kind(node)
                .operands()
                .into_iter()
                .filter(|_| is_own(node)),
        )
    });
    // Each comes after its one user.
    own.retain(|&node| is_own(node));
    let mut top = Set::default();
    for &node in own.iter().rev() {
        let leads = (net.kind(node).operands().iter()).any(|operand| top.contains(operand));
        if leads || analysis.effects.work_anywhere(node).is_none() {
            top.insert(node);
        }
    }
    top
}

fn retime(analysis: &Analysis, editor: &mut Editor, delay: NodeId, [first, step]: [NodeId; 2]) {
    let (net, top) = (analysis.net, harmful_top(analysis, step));
    if top.is_empty() {
        return;
    }
    editor.span = net.nodes[delay].span;
    let mut earlier = Map::default();
    for &node in &top {
        earlier.insert(node, editor.net.add_placeholder(net.nodes[node].span));
    }
    let zero = editor.integer(0);
    for (&node, &copy) in &earlier {
        let kind = net
            .kind(node)
            .clone()
            .map_operands(|part| match earlier.get(&part) {
                Some(&copy) => copy,
                None if analysis.varies(part) => editor.add(Kind::Fby(zero, part)),
                None => part,
            });
        editor.define(copy, kind);
    }
    let [no, yes] = [false, true].map(|truth| editor.boolean(truth));
    let has_started = editor.add(Kind::Fby(no, yes));
    let (value, nil) = (earlier[&step], editor.constant(Value::NIL));
    let (has_failed, packed) = (
        editor.apply(Op::IsError, [value]),
        editor.apply(Op::Pack, [value, nil]),
    );
    let error = editor.apply(Op::Misplaced, [packed]);
    let value = editor.choose(has_failed, error, value);
    editor.define(delay, Kind::If(has_started, value, first));
}

pub fn put_off_harmful_steps(net: Net, mode: Option<InputMode>) -> Net {
    let scopes = Set::from_iter(net.nodes.values().filter_map(|node| match node.kind {
        Kind::Keyed {
            keying: Keying::Per,
            scope,
            ..
        } => Some(scope),
        _ => None,
    }));
    if scopes.is_empty() {
        return net;
    }
    let (analysis, mut editor) = (Analysis::of(&net, mode), Editor::new(net.clone()));
    for (delay, node) in net.nodes.iter() {
        let rank = analysis.dimensions[delay];
        if let Kind::Fby(first, step) = node.kind
            && scopes.contains(&rank.home)
            && rank.space == 0
        {
            retime(&analysis, &mut editor, delay, [first, step]);
        }
    }
    simplify(&editor.net, false)
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::{net_of, net_without};

    #[test]
    fn a_machine_whose_step_may_not_end_keeps_no_rows_if_each_row_wants_its_value() {
        for subject in ["s where s = 1 fby spin(s + x) mod 9; end", "0 fby spin(x)"] {
            let source = format!("({subject}) per x mod 7 where spin(n) = 1 + spin(n + 1); end");
            let nets = [net_of(&source), net_without("retiming", &source)];
            let scans = nets.map(|net| {
                net.nodes
                    .values()
                    .map(|node| &node.kind)
                    .any(Kind::scans_rows)
            });
            assert_eq!(scans, [false, true], "{subject}");
        }
    }
}
