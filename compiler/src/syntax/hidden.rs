//! The built-in names that a program with record input may have meant for columns.

use pellucid_runtime::ops::Op;

use super::tree::{Expr, ExprId, Kind, Prefix, Tree};
use super::{Meaning, Names};
use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span};

/// Each such name where it is first used, unless the program has `column('name')` too.
pub fn built_in_names<'a>(
    tree: &Tree,
    names: &Names,
    sources: &'a Sources,
) -> Vec<(&'a str, Span)> {
    let could_be_column = |&(id, expr): &(ExprId, &Expr)| match expr.kind {
        Kind::Name(ref name) if name == "record" => names.meanings[id] == Meaning::Input,
        Kind::Name(_) => names.meanings[id] == Meaning::Index,
        Kind::Apply(Op::Fail, _) => sources.text(expr.span) == "error",
        // `length - 1` is the length of -1.
        Kind::Prefix(_, operand) => {
            let Expr {
                kind, span, extent, ..
            } = &tree.exprs[operand];
            matches!(kind, Kind::Prefix(Prefix::Op(Op::Negate | Op::Plus), _))
                && span.start == extent.start
                && sources.text(expr.span).starts_with(char::is_alphabetic)
        }
        _ => false,
    };
    let named_column = |expr: &Expr| match &expr.kind {
        Kind::Call(name, arguments) if name == "column" => {
            match &tree.exprs[*arguments.first()?].kind {
                Kind::Constant(value) => value.as_string().map(Vec::from),
                _ => None,
            }
        }
        _ => None,
    };
    let mut settled: Vec<Vec<u8>> = tree.exprs.values().filter_map(named_column).collect();
    let own = (tree.exprs.iter()).filter(|(_, expr)| !sources.is_library(expr.span));
    let mut found = Vec::new();
    for (_, expr) in own.filter(could_be_column) {
        let name = sources.text(expr.span);
        if !settled.iter().any(|other| other == name.as_bytes()) {
            settled.push(name.into());
            found.push((name, expr.span));
        }
    }
    found
}

/// A program that uses no column never reads the header, which would otherwise tell.
pub(super) fn without_columns(tree: &Tree, names: &Names, sources: &Sources) -> Vec<Diagnostic> {
    if names.meanings.values().any(|&one| one == Meaning::Input) {
        return Vec::new();
    }
    let warning = |(name, span)| {
        let label = "this is no column, so the program reads no input";
        Diagnostic::warning(format!("`{name}` is built in"), span, label)
            .hint(format!("a column of that name is `column('{name}')`"))
    };
    let found = built_in_names(tree, names, sources);
    found.into_iter().map(warning).collect()
}
