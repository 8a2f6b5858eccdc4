//! The net as a Graphviz graph, with a cluster for each native loop and one for the fallback.

use std::fmt::Write;

use pellucid_runtime::ops::Op;

use super::{Explainer, keys};
use crate::analysis::Analysis;
use crate::net::{Kind, NodeId};
use crate::plan::Plan;
use crate::source::Sources;

/// Text as a quoted label, in which nothing has a meaning of its own but a line break.
fn label(text: &str) -> String {
    let escaped = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        '&' => "&amp;".into(),
        '\n' => "\\n".into(),
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

impl Explainer<'_> {
    /// The node that stands for this one: an operator of the source is drawn once, however many
    /// nodes it became.
    fn shown(&self, node: NodeId) -> NodeId {
        let net = self.analysis.net;
        match *net.kind(node) {
            Kind::Search(inner) => self.shown(inner),
            Kind::First(inner)
                if self.names[node].is_none()
                    && self.sources.text(net.nodes[node].span) == "fby" =>
            {
                self.shown(inner)
            }
            Kind::First(inner)
                if matches!(net.kind(inner), Kind::At { .. })
                    && net.nodes[inner].span == net.nodes[node].span =>
            {
                inner
            }
            Kind::Apply(Op::Instant | Op::Admits, ref inner) => self.shown(inner[0]),
            _ => node,
        }
    }

    fn is_drawn(&self, node: NodeId) -> bool {
        self.shown(node) == node && self.analysis.net.constant(node).is_none()
    }

    /// The operator, with its constant operands written in.
    fn caption(&self, node: NodeId) -> String {
        let net = self.analysis.net;
        let operator = match net.kind(node) {
            Kind::Input(name) => return name.clone(),
            Kind::Parameter(_, index) => return format!("argument {}", index + 1),
            _ if let Some(caption) = keys::caption(net, node) => caption,
            Kind::Index => "index",
            Kind::If(..) => "if",
            Kind::Nest(..) => "nested loop",
            Kind::Current(..) => "is current",
            Kind::Apply(op, _) | Kind::Connect(op, ..) => op.describe().name,
            Kind::At { time, .. }
                if matches!(net.kind(*time), Kind::Search(_))
                    && !["wvr", "whenever", "when", "by"]
                        .contains(&self.sources.text(net.nodes[node].span)) =>
            {
                "asa"
            }
            _ => self.sources.text(net.nodes[node].span),
        };
        let operands = net.kind(node).operands();
        let operand = |&operand: &NodeId| {
            net.constant(operand).map_or("_".into(), |value| {
                if value.is_eod() {
                    "eod".into()
                } else {
                    format!("{value:?}")
                }
            })
        };
        let parts: Vec<String> = operands.iter().map(operand).collect();
        let caption = match (&parts[..], net.kind(node)) {
            _ if parts.iter().all(|part| part == "_") => operator.into(),
            ([a, b], Kind::Fby(..) | Kind::Connect(..) | Kind::Cby(..)) => {
                format!("{a} {operator} {b}")
            }
            ([a, b], Kind::Apply(op, _))
                if op.describe().form == pellucid_runtime::ops::Form::Syntax =>
            {
                format!("{a} {operator} {b}")
            }
            ([a, b, c], Kind::If(..)) => format!("if {a} then {b} else {c}"),
            _ => format!("{operator}({})", parts.join(", ")),
        };
        let named = self
            .analysis
            .net
            .variables
            .iter()
            .find(|variable| self.shown(variable.node) == node);
        named.map_or(caption.clone(), |variable| {
            format!("{} =\n{caption}", variable.name)
        })
    }

    fn draw(
        &self,
        nodes: impl IntoIterator<Item = NodeId>,
        drawn: &mut crate::arena::Arena<NodeId, bool>,
        out: &mut String,
    ) {
        for node in nodes
            .into_iter()
            .filter(|&node| self.is_drawn(node) && !std::mem::replace(&mut drawn[node], true))
        {
            let style = match self.analysis.net.kind(node) {
                Kind::Input(_) => ", shape=ellipse, fillcolor=\"#e3f2e1\"",
                Kind::Fby(..) => ", fillcolor=\"#ffe9b3\"",
                _ => "",
            };
            let _ = writeln!(
                out,
                "    {node:?} [label={}{style}];",
                label(&self.caption(node))
            );
        }
    }
}

pub fn drawing(analysis: &Analysis, plan: &Plan, sources: &Sources) -> String {
    let (explainer, net) = (Explainer::new(analysis, plan, sources), analysis.net);
    let mut out = String::from(
        "digraph program {\n  graph [fontname=\"sans-serif\", fontsize=11, labeljust=l, ranksep=0.3];\n  \
         node [fontname=\"sans-serif\", fontsize=11, shape=box, style=\"rounded,filled\", fillcolor=white, height=0.3];\n  \
         edge [color=\"#555555\", arrowsize=0.7];\n",
    );
    let mut drawn = net.nodes.table(false);
    let mut cluster = |name: String,
                       title: String,
                       colour: &str,
                       nodes: Vec<NodeId>,
                       out: &mut String| {
        let _ = writeln!(
            out,
            "  subgraph cluster_{name} {{\n    label={}; style=\"rounded,filled\"; color=\"{colour}\";",
            label(&title)
        );
        explainer.draw(nodes, &mut drawn, out);
        *out += "  }\n";
    };
    let interpreted: Vec<NodeId> = net
        .nodes
        .ids()
        .filter(|&node| analysis.placement.reasons[node].is_some())
        .collect();
    if !interpreted.is_empty() {
        cluster(
            "fallback".into(),
            "fallback".into(),
            "#fde0dc",
            interpreted,
            &mut out,
        );
    }
    for node in net.nodes.ids() {
        if let Some(bytes) = keys::bytes_for_each_key(net, node) {
            let (title, step) = (
                format!("for each key: {bytes} bytes"),
                analysis.offsets.group(node),
            );
            cluster(
                format!("keys{}", node.0),
                title,
                "#efe6f7",
                step.members.clone(),
                &mut out,
            );
        }
    }
    // An inner loop claims its nodes first.
    for (position, machine) in explainer.machines().into_iter().enumerate().rev() {
        let registers = machine.registers.iter().map(|register| register.0);
        let own = machine
            .members
            .iter()
            .copied()
            .chain(registers)
            .chain([machine.node]);
        let title = format!(
            "loop {}{}",
            position + 1,
            if machine.vectorised { " (vectors)" } else { "" }
        );
        cluster(
            position.to_string(),
            title,
            "#dde9f7",
            own.filter(|&node| !net.kind(node).is_leaf()).collect(),
            &mut out,
        );
    }
    explainer.draw(net.nodes.ids(), &mut drawn, &mut out);
    out += "  output [shape=ellipse, fillcolor=\"#e3f2e1\"];\n";
    let users = net.nodes.ids().filter(|&node| explainer.is_drawn(node));
    let edges = users.flat_map(|node| {
        net.kind(node)
            .operands()
            .into_iter()
            .map(move |operand| (operand, Some(node)))
    });
    for (operand, user) in edges
        .chain([(net.output, None)])
        .filter(|edge| explainer.is_drawn(explainer.shown(edge.0)))
    {
        let is_delayed = user
            .is_some_and(|user| matches!(*net.kind(user), Kind::Fby(_, rest) if rest == operand));
        let user = user.map_or("output".into(), |user| format!("{user:?}"));
        let _ = writeln!(
            out,
            "  {:?} -> {user}{};",
            explainer.shown(operand),
            if is_delayed { " [style=dashed]" } else { "" }
        );
    }
    out + "}\n"
}
