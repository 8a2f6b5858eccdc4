//! What runs on other threads, what keeps the rest from it, and where the input may be cut.

use std::fmt::Write;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::partial::Shape;

use super::Explainer;
use crate::net::{Cut, Kind, NodeId, Obstacle, Workers};
use crate::source::Span;

pub fn operator(explainer: &Explainer, span: Span) -> String {
    let (text, place) = (explainer.sources.text(span), explainer.sources.place(span));
    let name = text.split(['(', '\n']).next().unwrap_or(text);
    format!("the `{name}` at {place}")
}

fn reason(explainer: &Explainer, obstacle: Obstacle) -> String {
    match obstacle {
        Obstacle::NoInput => "the output does not come from an input".into(),
        Obstacle::SeveralInputs => "the program has several inputs".into(),
        Obstacle::State(span) => {
            let operator = operator(explainer, span);
            format!("{operator} depends on other rows, or on their number")
        }
        Obstacle::Effect(span) => format!("{} has an effect", operator(explainer, span)),
        Obstacle::FileName => "a piece would not have the name that `$file` gives".into(),
        Obstacle::End => "the output may end before the input, or asks where that ends".into(),
    }
}

/// The names of the values that a prelude computes.
fn prepared(explainer: &Explainer) -> String {
    let net = explainer.analysis.net;
    let is_prepared = |&node: &NodeId| net.prepared(node).is_some();
    let name = |node| match explainer.names[node] {
        Some(variable) if !explainer.sources.is_library(variable.span) => variable.name.clone(),
        _ => operator(explainer, net.nodes[node].span.reported()),
    };
    let mut names: Vec<String> = net.nodes.ids().filter(is_prepared).map(name).collect();
    names.dedup();
    names.join(", ")
}

/// Why some or all of the program runs on one thread.
fn hindrance(explainer: &Explainer) -> String {
    let (net, mode) = (explainer.analysis.net, explainer.analysis.mode);
    let subprocess = (net.nodes.values()).find(|node| matches!(node.kind, Kind::Filter { .. }));
    match (&net.sharing.cut, subprocess) {
        (&Cut::Nowhere(obstacle @ (Obstacle::NoInput | Obstacle::SeveralInputs)), _) => {
            reason(explainer, obstacle)
        }
        (_, Some(node)) => reason(explainer, Obstacle::Effect(node.span.reported())),
        _ if !mode.is_some_and(InputMode::has_rows) => {
            "the input is not read as lines or records".into()
        }
        (Cut::Anywhere, _) => "the fallback runs the program".into(),
        (Cut::Nowhere(Obstacle::FileName), _) if !net.sharing.is_rowwise => {
            "the program keeps state for each key".into()
        }
        (&Cut::BetweenKeys { operator: span, .. }, _) => {
            format!("{} keeps state for each key", operator(explainer, span))
        }
        (&Cut::Nowhere(obstacle), _) => reason(explainer, obstacle),
    }
}

fn threads(explainer: &Explainer) -> String {
    let on_blocks = "Threads share a large input, a block at a time:";
    let sharing = &explainer.analysis.net.sharing;
    let apart = match sharing.workers {
        Workers::Nothing => return format!("One thread reads, since {}.", hindrance(explainer)),
        Workers::Whole if explainer.analysis.mode.is_none() => {
            return format!("{on_blocks} they run the whole program, if it reads lines.");
        }
        Workers::Whole => return format!("{on_blocks} they run the whole program."),
        Workers::Summarise(_, ref folding) => {
            let what = if folding.shape == Shape::Delays {
                "it"
            } else {
                "by key"
            };
            let merged = match sharing.shards {
                Some(_) => "in order. If keys prove many, each thread keeps some instead",
                None => "in order",
            };
            return format!(
                "{on_blocks} they read, and summarise {what}.\nThe summaries are merged {merged}."
            );
        }
        Workers::Deal => {
            let Some(shards) = &sharing.shards else {
                return "One thread reads, as the program is built for.".into();
            };
            return format!(
                "{on_blocks} they read, and deal the rows out by key.\n\
                 Each keeps the keys of {} that hash to it, until the input ends.",
                operator(explainer, shards.operator.reported())
            );
        }
        Workers::Read if explainer.analysis.mode == Some(InputMode::Lines) => {
            "they read the lines".into()
        }
        Workers::Read => "they read the records".into(),
        Workers::Prepare(..) => format!("they read, and compute {}", prepared(explainer)),
    };
    if let Some(lane) = &sharing.lane {
        let operator = operator(explainer, lane.operator.reported());
        return format!(
            "{on_blocks} {apart}.\nThe keys of {operator} are split among the threads by hash, \
             while that is faster."
        );
    }
    let hindrance = hindrance(explainer);
    format!("{on_blocks} {apart}.\nThe rest runs in order, since {hindrance}.")
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    let sharing = &explainer.analysis.net.sharing;
    if explainer.analysis.net.inputs().is_empty() {
        return;
    }
    let _ = write!(out, "\n{}", threads(explainer));
    let _ = match &sharing.cut {
        Cut::Anywhere => writeln!(out, "\nThe input may be cut anywhere."),
        Cut::BetweenKeys {
            key,
            operator: span,
        } => {
            let unwritten = || format!("those of {}", operator(explainer, *span));
            let key = key.clone().unwrap_or_else(unwritten);
            writeln!(out, "\nThe input may be cut only between keys: {key}.")
        }
        &Cut::Nowhere(obstacle) => {
            let reason = reason(explainer, obstacle);
            writeln!(out, "\nThe input may not be cut: {reason}.")
        }
    };
}
