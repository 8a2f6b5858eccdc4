//! Works out how many components each expression has, and checks that tuples fit where they stand.
//!
//! A tuple may be the value of a function, a clause, a conditional or a stream operator, and is
//! taken apart by a definition with several names. Everything else needs a single value.

use super::tree::{BindingId, Definition, ExprId, Infix, Kind, Prefix, Tree};
use super::{Meaning, Names};
use crate::arena::{Arena, Map};
use crate::diagnostic::Diagnostic;

/// The operands whose size is the expression's own.
fn alternatives(kind: &Kind) -> Vec<ExprId> {
    match kind {
        Kind::Where(operand, _) | Kind::Prefix(Prefix::First | Prefix::Next, operand) => {
            vec![*operand]
        }
        Kind::Infix(Infix::Fby, first, rest) => vec![*first, *rest],
        Kind::Infix(Infix::Whenever | Infix::Asa | Infix::Upon | Infix::Attime, stream, _) => {
            vec![*stream]
        }
        Kind::Infix(op, subject, _) if op.changes_history() => vec![*subject],
        Kind::Choice { arms, default, .. } => {
            arms.iter().map(|arm| arm.1).chain([*default]).collect()
        }
        _ => Vec::new(),
    }
}

fn described(size: usize) -> String {
    if size == 1 {
        "a single value".into()
    } else {
        format!("a tuple of {size}")
    }
}

/// The size of every expression.
pub fn check_tuples(
    tree: &Tree,
    names: &Names,
    program: ExprId,
) -> (Arena<ExprId, usize>, Vec<Diagnostic>) {
    let body_of = |function: BindingId| names.definition(tree, function).and_then(Definition::expr);
    let sources = |id: ExprId| match (&tree.exprs[id].kind, names.meanings[id]) {
        (Kind::Call(..), Meaning::Bound(function)) => body_of(function).into_iter().collect(),
        (kind, _) => alternatives(kind),
    };
    // Sizes flow outward from the tuples that are written down.
    let mut takers: Map<ExprId, Vec<ExprId>> = Map::default();
    let (mut sizes, mut waiting) = (tree.exprs.table(1), Vec::new());
    for (id, expr) in tree.exprs.iter() {
        sources(id)
            .into_iter()
            .for_each(|source| takers.entry(source).or_default().push(id));
        if let Kind::Tuple(parts) = &expr.kind {
            waiting.push((id, parts.len()));
        }
    }
    while let Some((id, size)) = waiting.pop() {
        if sizes[id] == 1 {
            sizes[id] = size;
            waiting.extend(
                takers
                    .get(&id)
                    .into_iter()
                    .flatten()
                    .map(|&taker| (taker, size)),
            );
        }
    }
    let mut diagnostics = Vec::new();
    let mut expect =
        |id: ExprId, size: usize| {
            // `eod` and `error` stand for a tuple of themselves.
            let fits_any = match &tree.exprs[id].kind {
                Kind::Constant(value) => value.is_eod(),
                kind => matches!(kind, Kind::Apply(_, operands) if operands.is_empty()),
            };
            if sizes[id] != size && !fits_any {
                let (title, label) = (
                    format!("expected {}", described(size)),
                    format!("this is {}", described(sizes[id])),
                );
                let error = Diagnostic::error(title, tree.exprs[id].extent, label);
                diagnostics.push(error.hint(
                    "take a tuple apart with `(a, b) = ...;`; a list is written `[% a, b %]`",
                ));
            }
        };
    expect(program, 1);
    for (id, expr) in tree.exprs.iter() {
        let mut alike = alternatives(&expr.kind);
        alike.sort();
        for operand in expr.kind.operands() {
            expect(
                operand,
                if alike.binary_search(&operand).is_ok() {
                    sizes[id]
                } else {
                    1
                },
            );
        }
    }
    for definition in tree.bodies.values().flat_map(|body| &body.definitions) {
        if let Definition::Variables(_, expr) | Definition::Current(_, expr) = definition {
            expect(*expr, definition.names().len());
        }
    }
    (sizes, diagnostics)
}
