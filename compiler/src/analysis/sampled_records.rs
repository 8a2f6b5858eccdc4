//! Warns of a `load` whose name varies, and of a file's stream that is sampled by the rows of
//! another input.
//!
//! ```text
//! count(r) when qty > 2 where r = records('customers.csv'); end
//! ```
//!
//! The latter pairs the n-th record of one file with the n-th of the other, which is seldom what is meant.

use pellucid_runtime::ops::Op;

use super::{Answers, Dimensions};
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, NodeId};

/// The inputs and files whose rows a stream follows.
fn sources(net: &Net, stream: NodeId) -> Vec<NodeId> {
    let mut found = net.reached([stream], |node| match net.kind(node) {
        Kind::First(_) | Kind::Filter { .. } => Vec::new(),
        kind => kind.operands(),
    });
    found.retain(|&node| matches!(net.kind(node), Kind::Input(_)) || net.reads_file(node));
    found
}

/// `load` takes the first value of its name. Under `by` that is each key's own.
fn varying_names(net: &Net) -> Vec<(NodeId, Diagnostic)> {
    let (answers, dimensions) = (Answers::of(net), Dimensions::of(net));
    let warning = |node| {
        let [request] = net.applied(node, Op::Open)?;
        let Kind::First(request) = *net.kind(request) else {
            return None;
        };
        let is_keyed = net.scopes[dimensions[request].home].keyed.is_some();
        let is_fixed = answers.contains(request) || !dimensions[request].time;
        (!is_keyed && !is_fixed).then(|| {
            let warning = Diagnostic::warning(
                "this loads only the file that is named first",
                net.nodes[node].span.reported(),
                "its name varies in time",
            );
            let hint = "for a file at each time, write `(load(f) where f is current name; end)`; \
                for the first alone, `load(first name)`";
            (node, warning.hint(hint))
        })
    };
    net.nodes.ids().filter_map(warning).collect()
}

/// Takes a net that still has its sub-histories.
pub fn sampled_records(net: &Net) -> Vec<Diagnostic> {
    if !net.reads_other_records() {
        return Vec::new();
    }
    let mut warnings = varying_names(net);
    for [stream, times] in net.nodes.ids().filter_map(|node| net.sampled(node)) {
        let chosen_by = sources(net, times);
        for file in sources(net, stream) {
            let is_foreign = !chosen_by.is_empty() && !chosen_by.contains(&file);
            if is_foreign && net.has_option(file, b'r') && warnings.iter().all(|one| one.0 != file)
            {
                let warning = Diagnostic::warning(
                    "these records are taken at the rows of another input",
                    net.nodes[file].span.reported(),
                    "the n-th record goes with the n-th row",
                );
                let warning = warning
                    .also(net.nodes[times].span.reported(), "the rows are chosen here")
                    .hint(
                        "`load` gives the list of all the records, which is the same at every row",
                    );
                warnings.push((file, warning));
            }
        }
    }
    warnings.into_iter().map(|(_, warning)| warning).collect()
}
