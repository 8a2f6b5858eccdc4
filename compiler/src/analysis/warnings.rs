//! Mistakes that show only in the net: bad patterns, operations that can only fail, cycles that
//! can never give a value, and the usual slips.

use pellucid_runtime::ops::patterns::{Group, Pattern};
use pellucid_runtime::ops::{Op, Takes, printf, times};

use super::{Analysis, Assume, Type};
use crate::arena::{Map, Set};
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, Node, NodeId};
use crate::source::{Sources, Span};

/// The patterns that are constant: those of regular expressions, of `format` and of times.
pub fn check_patterns(net: &Net) -> Vec<Diagnostic> {
    let mut compiled = Map::default();
    let check = |node: &Node| {
        let Kind::Apply(op, operands) = &node.kind else {
            return None;
        };
        let string = |at: usize| net.constant(*operands.get(at)?)?.as_string();
        let span = |at: usize| net.nodes[operands[at]].span;
        match op {
            Op::Format => check_format(net, string(0)?, span(0), operands[1]),
            _ if op.uses_times() => {
                let reads = matches!(op, Op::ParseTime | Op::ParseTimeIn);
                let cause = times::check(string(1)?, reads).err()?;
                Some(Diagnostic::error(
                    "this is not a pattern for times",
                    span(1),
                    cause,
                ))
            }
            _ if op.uses_patterns() => {
                let text = string(1)?;
                match compiled.entry(text).or_insert_with(|| Pattern::new(text)) {
                    Ok(pattern) => check_replacement(pattern, string(2)?, node.span),
                    Err(refusal) => Some(Diagnostic::error(refusal.title, span(1), &refusal.cause)),
                }
            }
            _ => None,
        }
    };
    net.nodes.values().filter_map(check).collect()
}

fn check_format(net: &Net, pattern: &[u8], span: Span, mut values: NodeId) -> Option<Diagnostic> {
    let wanted = match printf::check(pattern) {
        Ok(wanted) => wanted,
        Err(cause) => {
            return Some(Diagnostic::error(
                "this is not a pattern for `format`",
                span,
                cause,
            ));
        }
    };
    let mut given = 0;
    while let Kind::Apply(Op::Cons, pair) = net.kind(values)
        && given <= net.nodes.len()
    {
        (given, values) = (given + 1, pair[1]);
    }
    given += net.constant(values)?.as_list()?.len();
    let title = format!("this pattern takes a list of {wanted}");
    (given != wanted)
        .then(|| Diagnostic::error(title, span, format!("but is given a list of {given}")))
}

fn check_replacement(pattern: &Pattern, with: &[u8], span: Span) -> Option<Diagnostic> {
    if let Some(group) = pattern.lacks(with) {
        let name = match group {
            Group::Numbered(number) => number.to_string(),
            Group::Named(name) => name.into(),
        };
        let title = format!("the pattern has no group `{name}`");
        let warning = Diagnostic::warning(title, span, "so it is replaced by nothing");
        return Some(warning.hint("a group is a part in brackets; a dollar sign itself is `$$`"));
    }
    // A string reads `\1` as the byte 1.
    let as_in_sed = with.iter().any(|byte| (1..=7).contains(byte))
        || with
            .windows(2)
            .any(|pair| matches!(pair, [b'\\', b'1'..=b'9']));
    let warning = Diagnostic::warning("a backslash does not name a group here", span, "");
    (as_in_sed && pattern.has_groups()).then(|| warning.hint("sed's `\\1` is `$1`"))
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
            let verdict = always_fails(analysis, id).or_else(|| never_equal(analysis, id));
            let all = verdicts.entry(node.span).or_insert_with(|| verdict.clone());
            all.take_if(|_| verdict.is_none());
        }
    }
    let words = words_for_text(net, sources).into_iter();
    verdicts.extend(words.map(|(span, warning)| (span, Some(warning))));
    let guarded = net.nodes.values().filter_map(|node| match &node.kind {
        Kind::Apply(Op::IsError, operand) => Some(net.nodes[operand[0]].span),
        _ => None,
    });
    guarded.for_each(|span| drop(verdicts.remove(&span)));
    verdicts
        .into_values()
        .flatten()
        .chain(empty_cycles(analysis))
        .chain(failing_calls(analysis, sources))
        .chain(
            net.nodes
                .ids()
                .filter(|&node| !sources.is_library(net.nodes[node].span))
                .filter_map(|node| slip(net, node, sources)),
        )
        .collect()
}

/// What an operator wants of an operand that can never suit it, and what it gets.
fn mismatch(analysis: &Analysis, node: NodeId) -> Option<(Takes, Type)> {
    let kind = analysis.net.kind(node);
    let takes = match kind {
        Kind::Apply(op, _) | Kind::Connect(op, ..) => op.describe().takes,
        Kind::If(..) | Kind::Search(_) => &[Takes::Boolean],
        _ => return None,
    };
    let given = kind
        .operands()
        .into_iter()
        .map(|operand| analysis.types[operand] & Type::SOUND);
    (takes.iter().copied().zip(given))
        .find(|&(takes, given)| given != Type::NONE && !given.may_be(Type::taken_as(takes)))
}

fn needs(takes: Takes, given: Type) -> String {
    let (wanted, given) = (Type::taken_as(takes).describe(), given.describe());
    format!("it needs a {wanted} and gets a {given}").replace("a int", "an int")
}

fn cure(op: Option<Op>, takes: Takes, given: Type) -> Option<&'static str> {
    let orders = matches!(op, Some(Op::Less | Op::AtMost | Op::Greater | Op::AtLeast));
    Some(match takes {
        Takes::Number if orders && given.is_within(Type::STRING) => {
            "order strings with `compare(a, b) < 0`, or read a number with `mknumber`"
        }
        Takes::Number if given.is_within(Type::STRING) => "`mknumber` reads a number from a string",
        Takes::String if given.is_within(Type::WORD) => "a string takes single quotes",
        Takes::String if given.is_within(Type::NUMBER) && op == Some(Op::Concat) => {
            "`**` raises to a power, and `text(v)` makes a string of a number"
        }
        Takes::Table if given.is_within(Type::LIST) => "`table(nil)` is the empty table",
        Takes::List if op == Some(Op::Sort) => "`sort` sorts a list, and `sorted` a stream",
        Takes::String => "`text(v)` makes a string of any value",
        _ => return None,
    })
}

fn always_fails(analysis: &Analysis, node: NodeId) -> Option<Diagnostic> {
    let net = analysis.net;
    let op = match *net.kind(node) {
        Kind::Apply(op, _) | Kind::Connect(op, ..) => Some(op),
        _ => None,
    };
    let subject = match op.map(|op| op.describe().name) {
        Some(name) if name.starts_with('_') => "this".into(),
        Some(name) => format!("`{name}`"),
        None => "this condition".into(),
    };
    let warning = |label| {
        Diagnostic::warning(
            format!("{subject} always gives `error`"),
            net.nodes[node].span,
            label,
        )
    };
    if let Some((takes, given)) = mismatch(analysis, node) {
        let hint = cure(op, takes, given);
        return Some(
            hint.into_iter()
                .fold(warning(needs(takes, given)), Diagnostic::hint),
        );
    }
    let operands = net.kind(node).operands();
    let Kind::Apply(Op::Divide | Op::Div | Op::Mod, _) = net.kind(node) else {
        return None;
    };
    (net.integer(operands[1]) == Some(0)).then(|| warning("the divisor is zero".into()))
}

/// Calls of the library that can give nothing but `error`, such as `sum` of a stream of numbers.
fn failing_calls(analysis: &Analysis, sources: &Sources) -> Vec<Diagnostic> {
    let net = analysis.net;
    let is_ours = |node: &Node| !sources.is_library(node.span);
    // A call's result is what is used from outside that call.
    let used_by = |user: &Node| {
        let mut operands = user.kind.operands();
        operands.retain(|&operand| net.nodes[operand].span.reported() != user.span.reported());
        operands
    };
    let results = net.nodes.values().flat_map(used_by).chain([net.output]);
    let can_only_fail = |&node: &NodeId| {
        let kinds = analysis.types[node];
        kinds.may_be(Type::ERROR) && !kinds.may_be(Type::SOUND)
    };
    let warning = |result: NodeId| {
        let call = net.nodes[result].span.reported();
        let within = |&node: &NodeId| net.nodes[node].span.reported() == call;
        let (wanted, given) =
            (net.nodes.ids().filter(within)).find_map(|node| mismatch(analysis, node))?;
        let name = sources.text(call);
        let warning = Diagnostic::warning(
            format!("`{name}` always gives `error`"),
            call,
            needs(wanted, given),
        );
        Some(match wanted {
            Takes::List if name == "sum" => {
                warning.hint("`sum` adds up a list, and `total` a stream")
            }
            Takes::List => warning.hint("`gather(x)` is the list of all the values of a stream"),
            Takes::Number if given.is_within(Type::STRING) => {
                warning.hint("`mknumber` reads a number from a string")
            }
            _ => warning,
        })
    };
    let from_library = |&node: &NodeId| {
        !is_ours(&net.nodes[node]) && !sources.is_library(net.nodes[node].span.reported())
    };
    results
        .filter(from_library)
        .filter(can_only_fail)
        .take(20)
        .filter_map(warning)
        .collect()
}

/// Whether a value is a cell of the input, or a part of one.
fn is_read(net: &Net, mut node: NodeId) -> bool {
    for _ in 0..100 {
        node = match net.kind(node) {
            Kind::Apply(Op::Column | Op::ColumnAt | Op::Record, _) => return true,
            Kind::Apply(Op::Member | Op::Index, operands) => operands[0],
            Kind::Alias(stream) | Kind::First(stream) | Kind::Next(stream) => *stream,
            Kind::At { stream, .. } => *stream,
            _ => break,
        };
    }
    false
}

/// `level eq "warn"`, `member(level, [warn info])` and `record["level"]`. The only words in records
/// are those of JSON, and the one for missing values.
fn words_for_text(net: &Net, sources: &Sources) -> Vec<(Span, Diagnostic)> {
    let warning = |node: &Node| {
        let span = node.span.reported();
        let (cell, other, has_items) = match node.kind {
            Kind::Apply(Op::Equal | Op::Unequal | Op::LooseEqual | Op::LooseUnequal, ref pair) => {
                let cell = usize::from(!is_read(net, pair[0]));
                (pair[cell], pair[1 - cell], false)
            }
            Kind::Apply(Op::Index | Op::Get | Op::Has, ref all) => (all[0], all[1], false),
            Kind::Apply(Op::Position, ref all) => (all[0], all[1], true),
            _ => return None,
        };
        let constant = net.constant(other).filter(|_| is_read(net, cell))?;
        let values = match has_items {
            true => constant.as_list()?.collect(),
            false => vec![constant],
        };
        let words = values.into_iter().filter_map(|value| value.as_word());
        let word = (words.map(String::from_utf8_lossy))
            .find(|word| !["true", "false", "null"].contains(&&**word))?;
        let title = format!("the word \"{word}\" never equals the text of the input");
        let hint = format!("a string takes single quotes: '{word}'");
        let warning = Diagnostic::warning(title, span, "that is a string").hint(hint);
        (!sources.is_library(span)).then_some((span, warning))
    };
    net.nodes.values().filter_map(warning).collect()
}

/// A string is never equal to a word or a number.
fn never_equal(analysis: &Analysis, node: NodeId) -> Option<Diagnostic> {
    let Kind::Apply(op @ (Op::Equal | Op::Unequal), pair) = analysis.net.kind(node) else {
        return None;
    };
    let is = |operand: NodeId, kind| {
        let given = analysis.types[operand] & Type::SOUND;
        given != Type::NONE && given.is_within(kind)
    };
    let other = [(0, 1), (1, 0)]
        .into_iter()
        .find(|sides| is(pair[sides.0], Type::STRING))?
        .1;
    let (kind, hint) = match pair[other] {
        other if is(other, Type::WORD) => ("word", "a string takes single quotes"),
        other if is(other, Type::NUMBER) => ("number", "`mknumber` reads a number from a string"),
        _ => return None,
    };
    let title = format!("this comparison is always `{}`", *op == Op::Unequal);
    let label = format!("a string never equals a {kind}");
    Some(Diagnostic::warning(title, analysis.net.nodes[node].span, label).hint(hint))
}

/// What is legal, but seldom what was meant.
fn slip(net: &Net, node: NodeId, sources: &Sources) -> Option<Diagnostic> {
    let span = net.nodes[node].span;
    let (title, label, hint) = match net.kind(node) {
        &Kind::Search(test) if sources.text(span) != "asa" => {
            let Kind::Apply(Op::Less | Op::AtMost | Op::Equal, pair) = net.kind(test) else {
                return None;
            };
            net.integer(pair[1])
                .filter(|_| *net.kind(pair[0]) == Kind::Index)?;
            (
                "this search never ends",
                "after its last value, the condition is false for ever",
                "end the stream with `if index < n then x else eod fi`, or with `-n`",
            )
        }
        Kind::Apply(op, operands) if op.uses_patterns() => {
            net.constant(operands[1])?
                .as_string()
                .filter(|pattern| pattern.contains(&8))?;
            (
                "this pattern has a backspace in it",
                "in a string, `\\b` is a backspace",
                "a word boundary is `\\\\b`",
            )
        }
        _ => {
            let items = net
                .constant(node)?
                .as_list()
                .filter(|items| items.len() % 2 == 1 && items.len() > 1)?;
            items
                .enumerate()
                .all(|(position, item)| (item.as_word() == Some(b",")) == (position % 2 == 1))
                .then_some(())?;
            (
                "this list holds its commas as words",
                "nothing in it is computed",
                "a list of expressions is written `[% a, b %]`",
            )
        }
    };
    Some(Diagnostic::warning(title, span, label).hint(hint))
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
