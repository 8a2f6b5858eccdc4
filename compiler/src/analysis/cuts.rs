//! Says where a program's input may be cut, so that each piece can go to a process of its own.
//!
//! It takes the simplified net that still has its sub-histories.

use pellucid_runtime::image::{Column, InputMode};
use pellucid_runtime::ops::{Form, Op};
use pellucid_runtime::value::Value;

use super::rows::{Reach, Reaches, unreported};
use super::{Dimensions, Type, Types};

use crate::net::{Cut, Keying, Kind, Net, NodeId, Obstacle};

/// How deeply a key may nest and still be written out.
const DEEPEST_KEY: u32 = 6;

fn quoted(text: &[u8]) -> Option<String> {
    let is_plain = |c: char| !c.is_control() && !"'\\".contains(c);
    let text = str::from_utf8(text).ok()?;
    text.chars().all(is_plain).then(|| format!("'{text}'"))
}

fn column_as_source(column: &Column) -> Option<String> {
    Some(match column {
        Column::Text => "$0".into(),
        Column::Position(position @ 0..) => format!("${position}"),
        Column::Position(position) => format!("$({position})"),
        Column::Named(path) => {
            let whole = format!("column({})", quoted(&path[0])?);
            path[1..].iter().try_fold(whole, |table, name| {
                let name = str::from_utf8(name).ok()?;
                let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
                is_plain.then(|| format!("{table}.{name}"))
            })?
        }
        _ => return None,
    })
}

/// The text of an expression that has this node's value at each row.
fn as_source(net: &Net, node: NodeId, depth: u32) -> Option<String> {
    let part = |node| as_source(net, node, depth.checked_sub(1)?);
    let (op, operands) = match net.kind(node) {
        Kind::Input(name) => return Some(name.clone()),
        Kind::At { stream, .. } => return part(*stream),
        Kind::Constant(_) => {
            let value = net.constant(node)?;
            let is_nil = value.as_list().is_some_and(|items| items.len() == 0);
            return (value.as_int().filter(|&n| n >= 0).map(|n| n.to_string()))
                .or(is_nil.then(|| "nil".into()))
                .or_else(|| quoted(value.as_string()?));
        }
        Kind::Apply(Op::Column, operands) => {
            return column_as_source(&net.columns[net.integer(operands[1])? as usize]);
        }
        Kind::Apply(Op::Numeric, operands) => return part(operands[0]),
        Kind::Apply(op, operands) => (op, operands),
        _ => return None,
    };
    let parts: Vec<String> = operands.iter().copied().map(part).collect::<Option<_>>()?;
    let name = op.describe().name;
    match (op.describe().form, &parts[..]) {
        (Form::Function, _) | (Form::Syntax, [_, _, _]) => {
            Some(format!("{name}({})", parts.join(", ")))
        }
        (Form::Syntax, [only]) => Some(format!("({name} {only})")),
        (Form::Syntax, [left, right]) => Some(format!("({left} {name} {right})")),
        _ => None,
    }
}

/// Whether the subject of a `per` is plainly `eod` at some row of its key. A summary is not.
fn may_run_out(net: &Net, subject: NodeId) -> bool {
    let is_end = |node| net.constant(node).is_some_and(Value::is_eod);
    let parts = net.reached([subject], |node| net.kind(node).pointwise_operands());
    parts.into_iter().any(|node| match *net.kind(node) {
        Kind::Next(_) => true,
        Kind::At { time, .. } => !matches!(net.kind(time), Kind::Members(..)),
        Kind::Fby(_, later) => is_end(later),
        _ => is_end(node),
    })
}

/// Whether the output may end while the input goes on, or asks whether the input has ended.
fn depends_on_end(net: &Net, reaches: &Reaches, types: &Types) -> bool {
    let ends = |node: NodeId| types[node].may_be(Type::OWN_END);
    let on_rows = |&node: &NodeId| matches!(reaches[node], Reach::Rows { .. });
    (net.nodes.ids().filter(on_rows)).any(|node| match *net.kind(node) {
        Kind::Apply(Op::IsEod, _) => true,
        Kind::Keyed {
            keying, subject, ..
        } => keying == Keying::Per && may_run_out(net, subject),
        Kind::Nest(..) | Kind::Call { .. } => ends(node),
        ref kind => {
            (kind.operands().into_iter()).any(|part| reaches[part] == Reach::Free && ends(part))
        }
    })
}

/// A `when` whose condition may be `eod` before the input is. It admits every later row, so it has
/// to remember that.
fn condition_that_ends(net: &Net, reaches: &Reaches, types: &Types) -> Option<NodeId> {
    net.nodes.ids().find(|&node| match *net.kind(node) {
        Kind::Admitted { condition, .. } => {
            reaches[condition] != Reach::Free && types[condition].may_be(Type::OWN_END)
        }
        _ => false,
    })
}

fn obstacle(net: &Net, node: NodeId) -> Obstacle {
    let span = net.nodes[node].span.reported();
    match net.kind(node) {
        Kind::Filter { .. } | Kind::Trace(..) => Obstacle::Effect(span),
        _ => Obstacle::State(span),
    }
}

/// Also gives whether each value of the output comes from one row. That is enough for threads,
/// since only the main one ever meets the end.
pub fn cut(net: &Net, mode: Option<InputMode>) -> (Cut, bool) {
    match net.inputs().len() {
        0 => return (Cut::Nowhere(Obstacle::NoInput), false),
        1 => {}
        _ => return (Cut::Nowhere(Obstacle::SeveralInputs), false),
    }
    let reaches = Reaches::of(net, &Dimensions::of(net));
    let key = match reaches[net.output] {
        Reach::Free => return (Cut::Nowhere(Obstacle::NoInput), false),
        Reach::State(node) => return (Cut::Nowhere(obstacle(net, node)), false),
        Reach::Rows { key, .. } => key,
    };
    let types = Types::of(net, mode);
    if let Some(condition) = condition_that_ends(net, &reaches, &types) {
        return (Cut::Nowhere(obstacle(net, condition)), false);
    }
    let cut = match key {
        _ if depends_on_end(net, &reaches, &types) => Cut::Nowhere(Obstacle::End),
        _ if net.columns.contains(&Column::File) => Cut::Nowhere(Obstacle::FileName),
        None => Cut::Anywhere,
        Some(key) => {
            let mut nodes = net.nodes.values();
            let operator =
                nodes.find(|node| matches!(node.kind, Kind::Keyed { key: own, .. } if unreported(net, own) == key));
            Cut::BetweenKeys {
                key: as_source(net, key, DEEPEST_KEY),
                operator: operator.unwrap_or(&net.nodes[key]).span.reported(),
            }
        }
    };
    (cut, key.is_none())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::net_of;

    fn cut_of(source: &str) -> Cut {
        net_of(source).sharing.cut
    }

    #[test]
    fn maps_and_filters_may_be_cut_anywhere() {
        for source in [
            "toupper(s) ^ arg 1",
            "length y wvr y ne 'a' where y = s when length s > 3; end",
            "(s wvr s eq 'a') ^ (s wvr s eq 'a')",
            "(index asa index * index > N) where N is current x; end",
            "f(x) where f(n) = if n < 2 then 1 else n * f(n - 1) fi; end",
        ] {
            assert_eq!(cut_of(source), Cut::Anywhere, "{source}");
        }
    }

    #[test]
    fn keyed_state_may_be_cut_between_keys() {
        for (source, expected) in [
            ("s wvr index eq 0 per s", "s"),
            (
                "[% s, count(s) %] by field(s, 2) when s ne ''",
                "field(s, 2)",
            ),
            ("t where t = x fby t + next x per x mod 3; end", "(x mod 3)"),
        ] {
            let is_right = |key: &str| key == expected;
            let cut = cut_of(source);
            assert!(
                matches!(&cut, Cut::BetweenKeys { key: Some(key), .. } if is_right(key)),
                "{source}: {cut:?}"
            );
        }
    }

    #[test]
    fn other_state_forbids_a_cut() {
        for source in [
            "x + index",
            "x - first x",
            "next x wvr x > 0",
            "x + (x wvr x > 0)",
            "x wvr index mod 2 eq 0",
            "(x fby x per x mod 2) + (x fby x per x mod 3)",
            "(y per x mod 2) where y = x fby x; end",
            "x when if x > 9 then eod else x > 3 fi",
            "top(3, count(x) by x)",
            "N + index where N is current x; end",
            "(N asa x > N) where N is current x; end",
        ] {
            let cut = cut_of(source);
            assert!(matches!(cut, Cut::Nowhere(Obstacle::State(_))), "{source}");
        }
    }

    #[test]
    fn an_end_of_its_own_forbids_a_cut() {
        for source in [
            "if x > 0 then x else eod fi",
            "if iseod x then 0 else x fi",
            "(x fby eod) per x",
            "next x per x mod 2",
        ] {
            assert_eq!(cut_of(source), Cut::Nowhere(Obstacle::End), "{source}");
        }
    }
}
