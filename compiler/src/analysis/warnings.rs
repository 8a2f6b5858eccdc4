//! Mistakes that show only in the net: bad patterns, operations that can only fail, and cycles
//! that can never give a value.

use pellucid_runtime::ops::{Op, Takes, patterns};

use super::{Analysis, Assume, Type};
use crate::arena::{Map, Set};
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, NodeId};
use crate::source::{Sources, Span};

pub fn check_patterns(net: &Net) -> Vec<Diagnostic> {
    let mut checked = Set::default();
    let check = |node: &crate::net::Node| {
        let Kind::Apply(op, operands) = &node.kind else {
            return None;
        };
        let pattern = *operands
            .get(1)
            .filter(|&&pattern| op.uses_patterns() && checked.insert(pattern))?;
        let cause = patterns::check(net.constant(pattern)?.as_string()?).err()?;
        Some(Diagnostic::error(
            "this is not a regular expression",
            net.nodes[pattern].span,
            cause,
        ))
    };
    net.nodes.values().filter_map(check).collect()
}

pub fn warnings(analysis: &Analysis, sources: &Sources) -> Vec<Diagnostic> {
    let net = analysis.net;
    // A place in an inlined function is to blame only if it fails in every instance.
    let mut verdicts: Map<Span, Option<Diagnostic>> = Map::default();
    for (id, node) in net
        .nodes
        .iter()
        .filter(|(_, node)| !sources.is_library(node.span))
    {
        if matches!(
            node.kind,
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Search(_)
        ) {
            let verdict = always_fails(analysis, id);
            let all = verdicts.entry(node.span).or_insert_with(|| verdict.clone());
            all.take_if(|_| verdict.is_none());
        }
    }
    let guarded = net.nodes.values().filter_map(|node| match &node.kind {
        Kind::Apply(Op::IsError, operand) => Some(net.nodes[operand[0]].span),
        _ => None,
    });
    guarded.for_each(|span| drop(verdicts.remove(&span)));
    verdicts
        .into_values()
        .flatten()
        .chain(empty_cycles(analysis))
        .collect()
}

fn always_fails(analysis: &Analysis, node: NodeId) -> Option<Diagnostic> {
    let net = analysis.net;
    let (subject, takes) = match net.kind(node) {
        Kind::Apply(op, _) | Kind::Connect(op, ..) => {
            (format!("`{}`", op.describe().name), op.describe().takes)
        }
        _ => ("this condition".into(), &[Takes::Boolean][..]),
    };
    let warning = |label| {
        Diagnostic::warning(
            format!("{subject} always gives `error`"),
            net.nodes[node].span,
            label,
        )
    };
    let operands = net.kind(node).operands();
    for (&operand, &takes) in operands.iter().zip(takes) {
        let (given, wanted) = (analysis.types[operand] & Type::SOUND, Type::taken_as(takes));
        if given != Type::NONE && !given.may_be(wanted) {
            let warning = warning(
                format!(
                    "it needs a {} and gets a {}",
                    wanted.describe(),
                    given.describe()
                )
                .replace("a int", "an int"),
            );
            let orders = matches!(
                net.kind(node),
                Kind::Apply(Op::Less | Op::AtMost | Op::Greater | Op::AtLeast, _)
            );
            return Some(match takes {
                Takes::Number if orders && given.is_within(Type::STRING) => warning.hint(
                    "order strings with `compare(a, b) < 0`, or read a number with `mknumber`",
                ),
                Takes::Number if given.is_within(Type::STRING) => {
                    warning.hint("`mknumber` reads a number from a string")
                }
                Takes::String if given.is_within(Type::WORD) => {
                    warning.hint("a string takes single quotes")
                }
                Takes::String => warning.hint("`text(v)` makes a string of any value"),
                _ => warning,
            });
        }
    }
    let Kind::Apply(Op::Divide | Op::Div | Op::Mod, _) = net.kind(node) else {
        return None;
    };
    (net.integer(operands[1]) == Some(0)).then(|| warning("the divisor is zero".into()))
}

/// A variable whose every value needs itself, or a later value of itself.
fn empty_cycles(analysis: &Analysis) -> Vec<Diagnostic> {
    let net = analysis.net;
    let needs_itself = |start: NodeId| {
        let (mut seen, mut waiting) = (Set::default(), vec![start]);
        while let Some(node) = waiting.pop() {
            let certain = match net.kind(node) {
                kind @ (Kind::Apply(..) | Kind::Next(_) | Kind::First(_) | Kind::Alias(_)) => {
                    kind.operands()
                }
                Kind::If(first, ..) | Kind::Connect(_, first, _) | Kind::Search(first) => {
                    vec![*first]
                }
                Kind::At { time, .. } => vec![*time],
                _ => Vec::new(),
            };
            if certain.contains(&start) {
                return true;
            }
            waiting.extend(
                certain
                    .into_iter()
                    .filter(|&operand| seen.len() < 200 && seen.insert(operand)),
            );
        }
        let Kind::Fby(_, rest) = *net.kind(start) else {
            return false;
        };
        analysis
            .must(rest, Assume::Sound)
            .nodes
            .iter()
            .any(|&(node, offset)| node == start && offset > 0)
    };
    let suspect = |node| {
        !analysis.types[node].may_be(Type::SOUND)
            || !matches!(
                analysis.offsets.group(node).cycles,
                super::Cycles::None | super::Cycles::Past
            )
    };
    let empty = net
        .variables
        .iter()
        .filter(|variable| suspect(variable.node) && needs_itself(variable.node));
    let warning = |variable: &crate::net::Variable| {
        let name = &variable.name;
        Diagnostic::warning(
            format!("`{name}` can never have a value"),
            variable.span,
            "each value of it needs itself, or a later one",
        )
        .hint(format!(
            "start it off with `fby`, as in `{name} = 0 fby {name} + 1`"
        ))
    };
    empty.map(warning).collect()
}
