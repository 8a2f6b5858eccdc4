//! Finds text that a line must hold to matter, so that the reader can search its buffer for that
//! and skip the other lines.
//!
//! ```text
//! line wvr find(line, 'GET') > 0 and matches(line, '50[0-9] ')      needs  GET
//! count(line when line eq 'a' or startswith(line, 'bc'))            needs  a  or  bc
//! line wvr next line eq 'a'                                         needs nothing
//! ```
//!
//! This holds when the input is used only through selections whose test and value are pointwise
//! in it, and each test is false for a line that lacks the text. Each selection is then the same
//! stream with or without such lines.

use pellucid_runtime::image::Column;
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::patterns::folding_letters;
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Hir, HirKind};

use crate::arena::Arena;
use crate::net::{Kind, Net, NodeId};

/// Each needle costs a search of the input.
const MOST_NEEDLES: usize = 4;
/// How deep into a test this looks. Shared operands could otherwise take exponential time.
const DEEPEST: u32 = 10;

/// A line must hold at least one of these.
type Needles = Vec<Vec<u8>>;

fn one(text: &[u8]) -> Option<Needles> {
    (!text.is_empty()).then(|| vec![text.into()])
}

/// What all of several conditions need: the needles of one of them, the longer the rarer.
fn best(choices: impl Iterator<Item = Option<Needles>>) -> Option<Needles> {
    let shortest = |needles: &Needles| needles.iter().map(Vec::len).min();
    choices.flatten().max_by_key(shortest)
}

/// What any of several conditions needs.
fn union(choices: impl Iterator<Item = Option<Needles>>) -> Option<Needles> {
    let mut all = choices.collect::<Option<Vec<_>>>()?.concat();
    all.sort();
    all.dedup();
    (all.len() <= MOST_NEEDLES).then_some(all)
}

fn of_hir(hir: &Hir) -> Option<Needles> {
    match hir.kind() {
        HirKind::Literal(literal) => one(&literal.0),
        HirKind::Capture(capture) => of_hir(&capture.sub),
        HirKind::Repetition(repeated) if repeated.min > 0 => of_hir(&repeated.sub),
        HirKind::Concat(parts) => best(parts.iter().map(of_hir)),
        HirKind::Alternation(parts) => union(parts.iter().map(of_hir)),
        _ => None,
    }
}

/// The runtime reads a pattern as bytes if it can, and otherwise as Unicode.
fn of_pattern(pattern: &[u8]) -> Option<Needles> {
    let pattern = str::from_utf8(pattern).ok()?;
    folding_letters(pattern).is_none().then_some(())?;
    let parse = |unicode| {
        ParserBuilder::new()
            .unicode(unicode)
            .utf8(false)
            .build()
            .parse(pattern)
            .ok()
    };
    of_hir(&parse(false).or_else(|| parse(true))?)
}

/// Whether a node is always a string that is part of the line.
fn is_part_of_line(net: &Net, node: NodeId, depth: u32) -> bool {
    let text = |node| net.constant(node).and_then(|value| value.as_string());
    let (whole, cannot_fail) = match net.kind(node) {
        Kind::Input(_) => return true,
        Kind::Apply(Op::Column, all) => {
            let column = net
                .integer(all[1])
                .map(|number| &net.columns[number as usize]);
            let is_cell = matches!(column, Some(Column::Text | Column::Position(_)));
            return is_cell && matches!(net.kind(all[0]), Kind::Input(_));
        }
        Kind::Apply(Op::Trim, all) => (all[0], true),
        Kind::Apply(Op::Field, all) => (all[0], net.integer(all[1]) > Some(0)),
        Kind::Apply(Op::FieldBy, all) => (
            all[0],
            net.integer(all[1]) > Some(0) && text(all[2]) > Some(b""),
        ),
        _ => return false,
    };
    cannot_fail && depth < DEEPEST && is_part_of_line(net, whole, depth + 1)
}

/// Needles without which the test is false, and neither `error` nor `eod`.
fn of_test(net: &Net, test: NodeId, depth: u32) -> Option<Needles> {
    let sought = |within: NodeId, text: NodeId| {
        net.constant(text)?
            .as_string()
            .filter(|_| is_part_of_line(net, within, 0))
    };
    let found = |position: NodeId| match net.kind(position) {
        Kind::Apply(Op::Find, pair) => one(sought(pair[0], pair[1])?),
        _ => None,
    };
    let both = |a, b| [a, b].into_iter().map(|side| of_test(net, side, depth + 1));
    match *net.kind(test) {
        _ if depth == DEEPEST => None,
        Kind::Connect(Op::And, a, b) => best(both(a, b)),
        Kind::Connect(Op::Or, a, b) => union(both(a, b)),
        Kind::Apply(op, ref pair) if let [a, b] = pair[..] => {
            match (op, net.integer(a), net.integer(b)) {
                (Op::Greater, _, Some(0..))
                | (Op::AtLeast | Op::Equal, _, Some(1..))
                | (Op::Unequal, _, Some(0)) => found(a),
                (Op::Less, Some(0..), _) => found(b),
                (Op::Equal, ..) => one(sought(a, b).or_else(|| sought(b, a))?),
                (Op::StartsWith | Op::EndsWith, ..) => one(sought(a, b)?),
                (Op::Matches, ..) => of_pattern(sought(a, b)?),
                _ => None,
            }
        }
        _ => None,
    }
}

/// For each node, whether it is a function of the present line alone that ends only with the input.
fn pointwise(net: &Net) -> Arena<NodeId, bool> {
    let mut all = net.nodes.table(false);
    // Operands come before their users, but for those in a cycle.
    for (id, node) in net.nodes.iter() {
        all[id] = match &node.kind {
            Kind::Input(_) => true,
            Kind::Constant(_) => net.constant(id).is_some_and(|value| !value.is_eod()),
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) => {
                node.kind.operands().into_iter().all(|operand| all[operand])
            }
            _ => false,
        };
    }
    all
}

/// What `of_test` finds in the test of each selection, if the one input is used only through
/// selections that are pointwise in it, and it finds something in each.
pub fn of_selections<T>(net: &Net, of_test: impl Fn(NodeId) -> Option<T>) -> Option<Vec<T>> {
    let (pointwise, mut seen) = (pointwise(net), net.nodes.table(false));
    let selected = |node: NodeId| {
        let Kind::At { stream, time } = *net.kind(node) else {
            return None;
        };
        let (Kind::Search(test)
        | Kind::Admitted {
            rule: crate::net::Rule::Condition,
            condition: test,
            ..
        }) = *net.kind(time)
        else {
            return None;
        };
        (pointwise[stream] && pointwise[test]).then(|| of_test(test))?
    };
    let (mut waiting, mut found) = (vec![net.output], Vec::new());
    while let Some(node) = waiting.pop() {
        if std::mem::replace(&mut seen[node], true) {
            continue;
        }
        match (selected(node), net.kind(node)) {
            (Some(own), _) => found.push(own),
            (None, Kind::Input(_)) => return None,
            (None, _) => waiting.extend(net.dependencies(node)),
        }
    }
    (net.inputs().len() == 1).then_some(found)
}

/// The needles of a program whose input is lines or fields, or none if every line may matter. The net has
/// been simplified, and still has its sub-histories.
pub fn needles(net: &Net) -> Needles {
    of_selections(net, |test| of_test(net, test, 0))
        .and_then(|each| union(each.into_iter().map(Some)))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::net_of;

    fn of(source: &str) -> String {
        String::from_utf8(needles(&net_of(source)).join(&b'|')).unwrap()
    }

    #[test]
    fn tests_that_need_text_give_it() {
        assert_eq!(
            of("s wvr find(s, 'GET') > 0 and matches(s, '5[0-9]')"),
            "GET"
        );
        assert_eq!(of("length s wvr s eq 'a' or startswith(s, 'bc')"), "a|bc");
        assert_eq!(
            of("index + (1 wvr field(s, 2) eq 'x' and mknumber s > 1)"),
            "x"
        );
        assert_eq!(of("s wvr matches(s, '^(?:cat|dog)s? x*')"), "cat|dog");
    }

    #[test]
    fn other_lines_may_matter() {
        for source in [
            "index wvr s eq 'a'",
            "s wvr next s eq 'a'",
            "next s wvr s eq 'a'",
            "s ^ (s wvr s eq 'a')",
            "t wvr s eq 'a'",
            "s wvr s eq 'a' or length s > 3",
            "s wvr find(s, 'a') eq 0",
            "s wvr field(s, 0) eq 'a'",
            "s wvr matches(s, '(?i)a|(b)?')",
        ] {
            assert_eq!(of(source), "", "{source}");
        }
    }
}
