//! The syntax of records: paths, table literals and columns, each put in terms of an operator.
//!
//! ```text
//! t.name        Member(t, 'name')
//! {a: e, x}     TableOf(['a' 'x'], [% e, x %])
//! {...t, a: e}  Overlay(t, TableOf(['a'], [% e %]))
//! qty, $2       ColumnAt(row, 0, 'qty'), ColumnAt(row, 0, +2)
//! ```
//!
//! `row` is the one input of a program that reads records. A rewrite of the net then numbers the
//! columns whose names or positions are constant.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::tree::{ExprId, Kind, Prefix, Tree};
use super::{Free, Meaning, Names};
use crate::arena::Map;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// The name of the input whose values are rows.
const ROW: &str = "record";
/// The word that selects the name of the record's file.
pub const FILE: &[u8] = b"file";

pub(super) fn member(tree: &mut Tree, table: ExprId, key: &str, span: Span) -> ExprId {
    let key = tree.add(Kind::Constant(Value::string(key.as_bytes())), span, span);
    let extent = tree.exprs[table].extent.to(span);
    tree.add(Kind::Apply(Op::Member, vec![table, key]), span, extent)
}

fn spelling(tree: &Tree, key: ExprId) -> Option<Vec<u8>> {
    match &tree.exprs[key].kind {
        Kind::Name(name) => Some(name.trim_start_matches('$').into()),
        Kind::Constant(value) => value.as_string().or(value.as_word()).map(Vec::from),
        _ => None,
    }
}

/// The key of an entry that has none written: its name, or the last name of its path.
fn own_key(tree: &Tree, value: ExprId) -> Option<Vec<u8>> {
    let constant = |key: ExprId| match &tree.exprs[key].kind {
        Kind::Constant(value) => value.as_string().map(Vec::from),
        _ => None,
    };
    match &tree.exprs[value].kind {
        Kind::Name(_) => spelling(tree, value),
        Kind::Apply(Op::Member, operands) => constant(operands[1]),
        Kind::Call(name, arguments) if name == "column" => constant(arguments[0]),
        &Kind::Prefix(_, mut last) | &Kind::Infix(_, _, mut last) => {
            while let Kind::Prefix(_, operand) | Kind::Infix(_, _, operand) = tree.exprs[last].kind
            {
                last = operand;
            }
            let is_path = matches!(tree.exprs[last].kind, Kind::Apply(Op::Member, _));
            own_key(tree, last).filter(|_| is_path)
        }
        _ => None,
    }
}

pub(super) enum Entry {
    /// A value, and its key if one is written.
    Pair(Option<ExprId>, ExprId),
    /// `...t`, with the place of the dots.
    Spread(Span, ExprId),
}

pub(super) fn table(tree: &mut Tree, entries: Vec<Entry>, span: Span, extent: Span) -> ExprId {
    let (mut layers, mut pairs, mut seen) = (Vec::new(), Vec::new(), Map::default());
    let mut dots = None;
    for entry in entries {
        match entry {
            Entry::Pair(key, value) => pairs.push((key, value)),
            Entry::Spread(at, table) => {
                if !pairs.is_empty() {
                    let pairs = std::mem::take(&mut pairs);
                    layers.push((at, of_pairs(tree, pairs, &mut seen, span, extent)));
                }
                layers.push((at, table));
                dots = Some(at);
            }
        }
    }
    // A lone `...t` is laid under an empty table, so that `t` must still be a table.
    if !pairs.is_empty() || layers.len() < 2 {
        let last = of_pairs(tree, pairs, &mut seen, span, extent);
        layers.push((dots.unwrap_or(span), last));
    }
    let overlay = |below, &(at, above): &(Span, ExprId)| {
        tree.add(Kind::Apply(Op::Overlay, vec![below, above]), at, extent)
    };
    layers[1..].iter().fold(layers[0].1, overlay)
}

/// `seen` has the place of each key that the same braces have given already.
fn of_pairs(
    tree: &mut Tree,
    entries: Vec<(Option<ExprId>, ExprId)>,
    seen: &mut Map<Vec<u8>, Span>,
    span: Span,
    extent: Span,
) -> ExprId {
    let mut keys = Vec::new();
    for &(written, value) in &entries {
        let place = tree.exprs[written.unwrap_or(value)].extent;
        let key = written.map_or_else(|| own_key(tree, value), |key| spelling(tree, key));
        let mistake = match (&key, written) {
            (Some(key), _) => seen.insert(key.clone(), place).map(|first| {
                let title = format!("the key `{}` is given twice", String::from_utf8_lossy(key));
                Diagnostic::error(title, place, "given again here").also(first, "first given here")
            }),
            (None, Some(_)) => Some(
                Diagnostic::error("this cannot be a key", place, "a key is a name or a string")
                    .hint("`put(t, key, value)` takes any key"),
            ),
            (None, None) => Some(
                Diagnostic::error(
                    "this entry needs a key",
                    place,
                    "only a name or a path is its own key",
                )
                .hint("write `name: value`; a row with no keys is `[% a, b %]`"),
            ),
        };
        tree.diagnostics.extend(mistake);
        keys.push(Value::string(&key.unwrap_or_default()));
    }
    let keys = tree.add(Kind::Constant(Value::list(keys)), span, span);
    let values = entries.into_iter().map(|entry| entry.1).collect();
    let values = tree.add(Kind::List(values), span, extent);
    tree.add(Kind::Apply(Op::TableOf, vec![keys, values]), span, extent)
}

/// Whether there is a `$` anywhere, which asks for record input.
pub fn uses_positions(tree: &Tree) -> bool {
    let is_dollar = |kind: &Kind| matches!(kind, Kind::Name(name) | Kind::Call(name, _) if name.starts_with('$'));
    tree.exprs.values().any(|expr| is_dollar(&expr.kind))
}

/// What cannot be read from this kind of input.
fn refusal(kind: &Kind, span: Span, free: Free) -> Option<Diagnostic> {
    let (label, hint) = match (kind, free) {
        (Kind::Call(name, _), Free::Inputs | Free::Nothing) if name == "column" => (
            "but the columns have no names",
            "add `--csv`, `--tsv` or `--json`, or write a position such as `$1`",
        ),
        (Kind::Call(name, _) | Kind::Name(name), Free::Inputs) if name.starts_with('$') => (
            "but the input is not read as records",
            "leave out the flag that names the input mode",
        ),
        _ => return None,
    };
    Some(Diagnostic::error("this is a column", span, label).hint(hint))
}

/// With record input, makes every free variable and every call of `$` or `column` read the row.
pub fn bind_columns(tree: &mut Tree, names: &mut Names, free: Free) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    for id in tree.exprs.ids() {
        let (kind, span) = (&tree.exprs[id].kind, tree.exprs[id].span);
        if names.meanings[id] != Meaning::Input {
            continue;
        }
        diagnostics.extend(refusal(kind, span, free));
        if free == Free::Inputs {
            continue;
        }
        let selector = match kind {
            // A position may be given as text, as in `$($1)`, and is then no name.
            Kind::Call(name, arguments) if name == "$" => {
                Some(Err(Kind::Prefix(Prefix::Op(Op::Plus), arguments[0])))
            }
            Kind::Call(_, arguments) => Some(Ok(arguments[0])),
            // `$file`, `$now` and `$tick` are selected by a word, which no column's name is.
            Kind::Name(name) if let Some(word) = name.strip_prefix('$') => {
                Some(Err(Kind::Constant(Value::word(word.as_bytes()))))
            }
            Kind::Name(name) if name != ROW => {
                Some(Err(Kind::Constant(Value::string(name.as_bytes()))))
            }
            _ => None,
        };
        let mut add = |kind, meaning| {
            names.meanings.push(meaning);
            tree.add(kind, span, span)
        };
        let mut operands = vec![
            add(Kind::Name(ROW.into()), Meaning::Input),
            add(Kind::Constant(Value::int(0)), Meaning::None),
        ];
        let op = if selector.is_some() {
            Op::ColumnAt
        } else {
            Op::Record
        };
        operands.extend(
            selector.map(|selector| selector.unwrap_or_else(|kind| add(kind, Meaning::None))),
        );
        tree.exprs[id].kind = Kind::Apply(op, operands);
        names.meanings[id] = Meaning::None;
    }
    diagnostics
}
