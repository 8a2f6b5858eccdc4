//! Makes each row into its text at once, if all the output's rows are lists that nothing looks into.
//! A sort then keeps one string for each, and a record with no header is its own text.
//!
//! ```text
//! sortedby(k, [% a, b %])    becomes    sortedby(k, Render([% a, b %]))
//! ```

use pellucid_runtime::image::{InputMode, Style};
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;

use super::flows::Flows;
use crate::net::{Kind, Net, NodeId};

/// The nodes whose values a node hands on, by themselves or in a vector.
fn sources(net: &Net, node: NodeId) -> Option<Vec<NodeId>> {
    Some(match *net.kind(node) {
        Kind::If(_, a, b) | Kind::Fby(a, b) => vec![a, b],
        Kind::First(a) | Kind::Next(a) | Kind::At { stream: a, .. } => vec![a],
        Kind::Aggregate(ref aggregate) => vec![aggregate.summary],
        Kind::Apply(Op::Item, ref pair) => vec![pair[0]],
        Kind::Apply(Op::SortBy, ref all) => vec![all[1]],
        Kind::Apply(Op::Stow, ref pair) => pair.clone(),
        Kind::Apply(Op::PushPacked, ref pair) => {
            vec![pair[0], net.applied::<2>(pair[1], Op::Pack)?[0]]
        }
        Kind::Apply(Op::ToVector, ref list) => {
            net.constant(list[0])?
                .as_list()
                .filter(|items| items.len() == 0)?;
            Vec::new()
        }
        Kind::Constant(_) => net.constant(node)?.is_eod().then(Vec::new)?,
        _ => return None,
    })
}

pub fn render_rows(net: &mut Net, flags: &Settings) {
    let are_lists = flags.no_header && matches!(flags.input, Some(InputMode::Csv | InputMode::Tsv));
    let is_fit = flags
        .output
        .is_some_and(|style| style.is_records() || style == Style::Lines);
    if !is_fit
        || !net
            .operators()
            .any(|op| op == Op::Stow || op == Op::Record && are_lists)
    {
        return;
    }
    let mut rows = net.reached([net.output], |node| {
        (net.unless_exchanging(node).map(|ordinary| vec![ordinary]))
            .or_else(|| sources(net, node))
            .unwrap_or_default()
    });
    rows.retain(|&node| sources(net, node).is_none());
    let flows = Flows::of(net);
    let is_only_written = |&row: &NodeId| {
        let Some(flow) = flows.to_output(row) else {
            return false;
        };
        let is_stowed = |&holder: &NodeId| net.applied::<2>(holder, Op::Stow).is_some();
        match net.kind(row) {
            // The output writes a list that comes straight to it without making it.
            Kind::Apply(Op::Cons, _) => flow.holders.iter().any(is_stowed),
            kind => are_lists && matches!(kind, Kind::Apply(Op::Record, _)),
        }
    };
    if rows.is_empty() || !rows.iter().all(is_only_written) {
        return;
    }
    net.usage.renders = true;
    for row in rows {
        net.nodes[row].kind = match net.kind(row).clone() {
            Kind::Apply(Op::Record, operands) => Kind::Apply(Op::RenderRecord, operands),
            list => Kind::Apply(Op::Render, vec![net.add(list, net.nodes[row].span)]),
        };
    }
    *net = super::simplify::copy(net);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn renders(source: &str, no_header: bool) -> bool {
        let mut options = Options::default();
        (options.settings.input, options.settings.output) =
            (Some(InputMode::Csv), Some(Style::Csv));
        options.settings.no_header = no_header;
        net_with(&options, source).usage.renders
    }

    #[test]
    fn only_lists_that_nothing_else_sees_are_rendered() {
        assert!(renders("sortedby(+k, [% a, b %])", false));
        assert!(
            renders("sortedby(+next $2, next record)", true) && renders("record when $1 > 2", true)
        );
        for source in [
            "sortedby(+k, record)",
            "sorted([% a, b %])",
            "hd sortedby(+k, [% a, b %])",
            "'first' fby sortedby(+k, [% a, b %])",
            "sortedby(length row, row) where row = [% a, b %]; end",
            "sortedby(+k, if k > 1 then [% a, b %] else a fi)",
        ] {
            assert!(!renders(source, false), "{source}");
        }
    }
}
