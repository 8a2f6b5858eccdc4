//! A `when`, `wvr` or `by` that `over` has taken in for want of brackets.
//!
//! ```text
//! id when ever(i.p > 3) over i in items        groups as        (id when ever(i.p > 3)) over i in items
//! ```

use pellucid_runtime::ops::Op;

use crate::analysis::Answers;
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net};
use crate::source::{Sources, Span};

/// Takes the net as it was built, where the place of `Collect` is the whole subject of its `over`.
pub fn unbracketed_loops(net: &Net, sources: &Sources) -> Vec<Diagnostic> {
    let loops =
        (net.nodes.values()).filter(|node| matches!(node.kind, Kind::Apply(Op::Collect, _)));
    let subjects = Vec::from_iter(loops.map(|node| node.span));
    if subjects.is_empty() {
        return Vec::new();
    }
    let is_inside = |span: Span| {
        (subjects.iter()).any(|subject| subject.start <= span.start && span.end <= subject.end)
    };
    let (answers, mut errors) = (Answers::of(net), Vec::new());
    for node in net.nodes.values().filter(|node| is_inside(node.span)) {
        let operator = sources.text(node.span);
        let (chooser, what) = match (&node.kind, operator) {
            (&Kind::Admitted { condition, .. }, "when")
            | (&Kind::Search(condition), "wvr" | "whenever") => (condition, "condition"),
            (&Kind::Members(_, key), "by") => (key, "key"),
            _ => continue,
        };
        if answers.contains(chooser) {
            let title = format!("this `{operator}` is inside `over`, where its {what} cannot vary");
            let hint = format!(
                "`over` takes all that is to its left; add parentheses, as in `e {operator} (f over x in list)`"
            );
            let error = Diagnostic::error(title, node.span, "").hint(hint);
            errors.push((node.span, error));
        }
    }
    errors.sort_by_key(|error| error.0);
    errors.dedup_by_key(|error| error.0);
    errors.into_iter().map(|error| error.1).collect()
}
