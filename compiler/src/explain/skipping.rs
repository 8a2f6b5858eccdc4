//! Which rows of Parquet or Arrow the reader may skip.

use std::fmt::Write;

use pellucid_runtime::formats::condition::Condition;
use pellucid_runtime::image::{Column, InputMode};
use pellucid_runtime::pop::{self, Style};

use super::Explainer;

fn spelled(condition: &Condition, columns: &[Column]) -> String {
    let part = |part: &Condition| match part {
        Condition::Compare(_) => spelled(part, columns),
        _ => format!("({})", spelled(part, columns)),
    };
    let comparison = match condition {
        Condition::All(parts) => return Vec::from_iter(parts.iter().map(part)).join(" and "),
        Condition::Any(parts) => return Vec::from_iter(parts.iter().map(part)).join(" or "),
        Condition::Compare(comparison) => comparison,
    };
    let name = match &columns[comparison.cell] {
        Column::Named(path) => String::from_utf8_lossy(&path.join(&b'.'))
            .escape_debug()
            .to_string(),
        Column::Position(position) => format!("$({position})"),
        Column::Text | Column::Whole => "$0".into(),
        other => format!("${other:?}").to_lowercase(),
    };
    let operator = match comparison.holds {
        [true, false, false] => "<",
        [true, true, false] => "<=",
        [false, false, true] => ">",
        [false, true, true] => ">=",
        [false, true, false] => "eq",
        _ => "ne",
    };
    let (constant, mut text) = (comparison.constant.value(), Vec::new());
    pop::write(
        &mut text,
        &constant,
        if constant.is_number() {
            Style::Lines
        } else {
            Style::Pop
        },
    );
    format!("{name} {operator} {}", String::from_utf8_lossy(&text))
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    let (net, mode) = (explainer.analysis.net, explainer.analysis.mode);
    let _ = match &net.condition {
        _ if mode.and_then(InputMode::columnar).is_none() || net.inputs().is_empty() => Ok(()),
        Some(condition) => {
            let condition = spelled(condition, &net.columns);
            writeln!(
                out,
                "The reader skips the rows where this is false: {condition}."
            )
        }
        None => writeln!(out, "The reader skips no rows."),
    };
}
