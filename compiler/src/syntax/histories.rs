//! What the tree alone says of `every`, `along` and `idle`.

use super::tree::{Definition, ExprId, Infix, Kind, Tree};
use super::{Meaning, Names};
use crate::arena::{Map, Set};
use crate::diagnostic::Diagnostic;

/// The library's functions whose values are all results of one reading of their stream.
const RANKINGS: [&str; 4] = ["sorted", "sortedby", "top", "tail"];

/// An error for each `late`, `idle` or `on` that is not a part of its operator.
pub(super) fn stray_words(tree: &Tree) -> Vec<Diagnostic> {
    let mut placed = Set::default();
    for expr in tree.exprs.values() {
        match expr.kind {
            Kind::Infix(Infix::Along, _, order) if tree.joined_by(order, Infix::Late).is_some() => {
                placed.insert(order);
            }
            Kind::Infix(Infix::By | Infix::Per, _, key) if tree.session(key).is_some() => {
                placed.extend([key, tree.exprs[key].kind.operands()[0]]);
            }
            _ => {}
        }
    }
    let mut errors = Vec::new();
    // Backward, so that a misplaced `idle G on T` is reported once.
    for (id, expr) in tree.exprs.iter().rev() {
        let (title, hint) = match expr.kind {
            _ if placed.contains(&id) => continue,
            Kind::Infix(Infix::Late, ..) => (
                "`late` belongs to an `along`",
                "write `e along t late seconds`",
            ),
            Kind::Infix(Infix::Idle | Infix::On, left, _) => {
                placed.extend(tree.joined_by(left, Infix::Idle).map(|_| left));
                (
                    "`idle` and `on` go together, after the key of a `by` or `per`",
                    "write `e by key idle seconds on t`",
                )
            }
            _ => continue,
        };
        errors.push(Diagnostic::error(title, expr.span, "").hint(hint));
    }
    errors
}

/// Whether `every` gives all the values of this expression on each window, and not just the first.
pub fn is_list_of_results(tree: &Tree, names: &Names, mut expr: ExprId) -> bool {
    let mut arguments = Map::default();
    // A chain that is longer than this is a cycle.
    for _ in 0..2 * tree.exprs.len() {
        expr = match (&tree.exprs[expr].kind, names.meanings[expr]) {
            (Kind::Infix(Infix::By, ..), _) => return true,
            (&Kind::Infix(Infix::When | Infix::For(_) | Infix::Along, subject, _), _)
            | (&Kind::Where(subject, _), _) => subject,
            (kind, Meaning::Bound(binding)) => match names.definition(tree, binding) {
                Some(Definition::Function {
                    parameters, body, ..
                }) => {
                    let clause = names.definitions[binding].map(|(clause, _)| clause);
                    if clause.is_some_and(|clause| tree.libraries.contains(&clause)) {
                        return RANKINGS.contains(&tree.bindings[binding].name.as_str());
                    }
                    arguments.extend(parameters.iter().copied().zip(kind.operands()));
                    *body
                }
                Some(&Definition::Variables(_, value)) => value,
                None if let Some(&argument) = arguments.get(&binding) => argument,
                _ => return false,
            },
            _ => return false,
        };
    }
    false
}
