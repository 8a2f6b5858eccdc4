//! What the warehouse keeps and why, and whether the program's memory is bounded.

use std::fmt::Write;

use pellucid_runtime::image::{CellId, Evaluator, ROOT};

use super::parallel::operator;
use super::{Explainer, keys};
use crate::analysis::Reason;
use crate::arena::Set;
use crate::net::{Kind, NodeId};
use crate::plan::{Cause, Retention, Store, retention};

#[derive(Default)]
struct Verdict {
    /// What may make memory grow with the input.
    growth: Vec<String>,
    /// The same, for what can spill.
    spilled: Vec<String>,
    /// The names of what is run ahead of its demand.
    run_ahead: Vec<String>,
}

fn without_repeats(mut lines: Vec<String>) -> Vec<String> {
    let mut said = Set::default();
    lines.retain(|line| said.insert(line.clone()));
    lines
}

fn why_stored(store: Store) -> &'static str {
    match store {
        Store::Cell(Cause::Feedback) => " (it is fed back through a change of clock)",
        Store::Cell(Cause::Rates) => " (it is read at several rates)",
        Store::Cell(Cause::Concurrent) => " (another loop reads its input)",
        Store::Late => " (it may be demanded late, and is run ahead on a budget)",
        _ => "",
    }
}

/// Lists the streams that the warehouse keeps.
fn buffers(explainer: &Explainer, verdict: &mut Verdict, out: &mut String) {
    let (plan, mut lines) = (explainer.plan, String::new());
    let name_of = |cell: CellId| explainer.name(plan.cells[cell as usize]);
    for (id, cell) in (0..).zip(&plan.image.cells) {
        if !cell.stream || cell.scope != ROOT {
            continue;
        }
        let (node, name) = (plan.cells[id as usize], name_of(id));
        let is_named =
            explainer.names[node].is_some() || matches!(cell.evaluator, Evaluator::Input { .. });
        let keeps = match retention(&plan.image, id) {
            Retention::Everything => {
                verdict
                    .growth
                    .push(format!("every value of {name} is kept"));
                "every value, since any may be demanded again"
            }
            Retention::BetweenReaders => {
                let cause = format!("{name} is kept from its slowest reader to its fastest");
                verdict.growth.push(cause);
                "the values between its slowest reader and its fastest"
            }
            Retention::Behind(late) => {
                let late = name_of(late);
                let cause = format!("a late demand for {late} keeps all that comes before it");
                verdict.growth.push(cause);
                "what a late demand would need"
            }
            Retention::WhileRunAhead(cells) => {
                verdict.run_ahead.extend(cells.into_iter().map(name_of));
                "only what its readers can still ask for"
            }
            Retention::Window => "only what its readers can still ask for",
        };
        if is_named || !keeps.starts_with("only") {
            let why = why_stored(plan.storage.store(node));
            let _ = writeln!(lines, "  {name}{why}: {keeps}");
        }
    }
    if !lines.is_empty() {
        let _ = write!(out, "\nBuffers\n{lines}");
    }
}

/// What grows besides the warehouse's streams.
fn growing_values(explainer: &Explainer, verdict: &mut Verdict) {
    let (analysis, net) = (explainer.analysis, explainer.analysis.net);
    let accumulates = |&node: &NodeId| {
        matches!(net.kind(node), Kind::Fby(..))
            && analysis.dimensions[node].home.0 == ROOT
            && analysis.effects.growth.accumulates(node)
            && keys::held_while_open(explainer, node).is_none()
    };
    let builds = |node| {
        // The library's own names for its state would mean nothing to a user.
        let span = net.nodes[node].span;
        let name = match span.reported() {
            call if call != span => operator(explainer, call),
            _ => explainer.name(node),
        };
        match keys::bytes_for_each_key(net, node) {
            Some(bytes) => format!(
                "{name} keeps {bytes} bytes for each key, and the strings, lists and tables in them"
            ),
            None => format!("{name} may build up a list, string, table or long integer"),
        }
    };
    let keeps = |reason: &Reason| match reason {
        Reason::Future => Some("a look into the future keeps all that it passes"),
        Reason::StreamFunction(_) => Some("each call of a function over streams keeps its values"),
        Reason::Keyed(_) => Some("the fallback keeps a frame for each key"),
        Reason::Space | Reason::Size => None,
    };
    let remembers = |node| {
        let scans = matches!(net.kind(node), Kind::Successor(_) | Kind::Predecessor(_));
        scans.then(|| {
            format!(
                "{} keeps the time of each key's latest row",
                explainer.name(node)
            )
        })
    };
    let fallback = analysis.placement.reasons.values().flatten();
    let spills = |&node: &NodeId| net.sharing.spilled.contains(&net.nodes[node].span);
    let (spilled, others): (Vec<_>, Vec<_>) = net.nodes.ids().filter(accumulates).partition(spills);
    verdict.spilled.extend(spilled.into_iter().map(builds));
    let values = others.into_iter().map(builds);
    let values = values.chain(net.nodes.ids().filter_map(remembers));
    (verdict.growth).extend(values.chain(fallback.filter_map(keeps).map(String::from)));
}

/// What may grow and cannot spill, as the last lines of the message that memory is out.
pub fn unspilled(explainer: &Explainer) -> String {
    const MOST_NAMED: usize = 5;
    let mut verdict = Verdict::default();
    growing_values(explainer, &mut verdict);
    buffers(explainer, &mut verdict, &mut String::new());
    let named = without_repeats(verdict.growth).into_iter().take(MOST_NAMED);
    named
        .map(|one| format!("\nthis cannot spill: {one}"))
        .collect()
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    let mut verdict = Verdict::default();
    buffers(explainer, &mut verdict, out);
    growing_values(explainer, &mut verdict);
    let spilled = (verdict.spilled.iter()).map(|one| format!("{one}; past --memory it spills"));
    let others = (verdict.growth.iter()).map(|one| format!("{one}; it cannot spill"));
    let growth = without_repeats(spilled.chain(others).collect()).join("\n  ");
    let run_ahead = without_repeats(verdict.run_ahead).join(", ");
    let mut nodes = explainer.analysis.net.nodes.ids();
    let has_open = nodes.any(|node| keys::held_while_open(explainer, node).is_some());
    let _ = match (growth.is_empty(), run_ahead.is_empty()) {
        (true, true) if has_open => writeln!(
            out,
            "\nMemory is for what is open, with its strings, lists and tables, however long the input."
        ),
        (false, _) => writeln!(out, "\nMemory may grow:\n  {growth}"),
        (true, true) => writeln!(out, "\nMemory is bounded, however long the input."),
        (true, false) => writeln!(
            out,
            "\nMemory stays small while these can be run ahead of their demand: {run_ahead}.\n\
             That needs steps that end, with no more than about 1,000 calls or turns on average."
        ),
    };
}
