//! A `when` that has no effect, since nothing under it reads a row.

use std::collections::BTreeMap;

use crate::analysis::Answers;
use crate::arena::Set;
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, NodeId, Rule};
use crate::source::{Sources, Span};

/// Whether any input can reach the output.
fn reads_input(net: &Net, answers: &Answers) -> bool {
    let (mut seen, mut waiting) = (Set::default(), vec![net.output]);
    while let Some(node) = waiting.pop() {
        if matches!(net.kind(node), Kind::Input(_) | Kind::Filter { .. }) {
            return true;
        } else if seen.insert(node) {
            match net.sampled(node) {
                Some([stream, _]) if answers.contains(stream) => waiting.push(stream),
                _ => waiting.extend(net.dependencies(node)),
            }
        }
    }
    false
}

/// Takes the net as it was built, since simplifying drops such a `when`. `is_counted` says that
/// `-n` ends the output.
pub fn idle_conditions(net: &Net, sources: &Sources, is_counted: bool) -> Vec<Diagnostic> {
    // A `for` has a condition of its own, which leaves out the rows that have no items.
    let is_of_loop = |node| sources.text(net.nodes[node].span) != "when";
    let is_condition =
        |&node: &NodeId| matches!(net.rule(node), Some((Rule::Condition, _))) && !is_of_loop(node);
    let conditions: Vec<NodeId> = net.nodes.ids().filter(is_condition).collect();
    if conditions.is_empty() {
        return Vec::new();
    }
    let answers = Answers::of(net);
    let samples = net.nodes.ids().filter_map(|node| net.sampled(node));
    let of_rows = samples.filter(|&[stream, _]| !answers.contains(stream));
    let used: Set<NodeId> = of_rows.map(|[_, times]| times).collect();
    // A `when` in an inlined function is to blame only if it is idle in every instance.
    let mut is_idle: BTreeMap<Span, bool> = BTreeMap::new();
    for condition in conditions {
        *is_idle.entry(net.nodes[condition].span).or_insert(true) &= !used.contains(&condition);
    }
    let label = match is_counted || answers.contains(net.output) || reads_input(net, &answers) {
        true => "so its condition makes no difference",
        false => "so its condition makes no difference, and the output never ends",
    };
    let warning = |(span, _)| {
        Diagnostic::warning("nothing under this `when` reads a row", span, label)
            .hint("`e wvr p` gives `e` for each row at which `p` is true")
    };
    let idle = is_idle.into_iter().filter(|&(_, is_idle)| is_idle);
    idle.map(warning).collect()
}
