//! The slips that lists within rows invite.

use super::Finder;
use crate::diagnostic::Diagnostic;
use crate::syntax::tree::{ExprId, Infix, Kind};
use crate::syntax::{Free, Meaning};

impl Finder<'_> {
    pub(super) fn slip_with_list(&self, id: ExprId, free: Free) -> Option<Diagnostic> {
        match *self.kind(id) {
            Kind::Infix(Infix::Over(_), subject, _) => self.outruns_items(id, subject),
            Kind::List(_) | Kind::Infix(Infix::Op(_) | Infix::Whenever, ..)
                if free != Free::Inputs =>
            {
                self.scatters_beside_column(id)
            }
            _ => None,
        }
    }

    fn calls_one_of(&self, id: ExprId, functions: &[&str]) -> bool {
        (self.library_function(id)).is_some_and(|name| functions.contains(&name))
    }

    /// The ingredients of an expression, with those of the variables that it names.
    fn parts_by_name(&self, start: ExprId) -> Vec<ExprId> {
        let parts = |id: ExprId| match self.kind(id) {
            Kind::Name(_) => Vec::from_iter(self.definition(id)),
            _ => self.ingredients(id),
        };
        self.reach(start, parts).unwrap_or_default()
    }

    /// `{id, tag: scatter(tags)}`, which pairs the n-th tag with the n-th row.
    fn scatters_beside_column(&self, id: ExprId) -> Option<Diagnostic> {
        let operands = self.kind(id).operands().into_iter();
        let parts = Vec::from_iter(operands.map(|operand| self.parts_by_name(operand)));
        let is_column = |&part: &ExprId| self.names.meanings[part] == Meaning::Input;
        let (with_column, others): (Vec<_>, Vec<_>) =
            parts.iter().partition(|parts| parts.iter().any(is_column));
        let mut others = others.into_iter().flatten().copied();
        let call = others.find(|&part| self.calls_one_of(part, &["scatter", "elements"]))?;
        let column = with_column.first()?.iter().copied().find(is_column)?;
        let name = self.library_function(call)?;
        let title = format!("`{name}` beside a column pairs the n-th item with the n-th row");
        let warning = self.warning(title, call, "this has a value for each item");
        Some(
            warning
                .also(self.tree.exprs[column].span, "this has one for each row")
                .hint("`for` keeps each item with its own row: `[% id, x %] for x in list`"),
        )
    }

    /// `scatter(x) over x in l`, whose list is cut off at the length of `l`.
    fn outruns_items(&self, id: ExprId, mut subject: ExprId) -> Option<Diagnostic> {
        while let Kind::Infix(Infix::When | Infix::Along, inner, _) | Kind::Where(inner, _) =
            *self.kind(subject)
        {
            subject = inner;
        }
        let is_longer = match *self.kind(subject) {
            Kind::Infix(Infix::For(_), inner, _) => {
                !(self.ingredients(inner).into_iter()).any(|part| self.is_summary(part))
            }
            Kind::Infix(Infix::Fby, _, rest) => {
                !matches!(self.kind(rest), Kind::Constant(value) if value.is_eod())
            }
            _ => (self.ingredients(subject).into_iter())
                .any(|part| self.calls_one_of(part, &["scatter", "elements", "append", "merge"])),
        };
        let title = "this may have more values than there are items";
        is_longer.then(|| {
            self.warning(title, subject, "")
                .also(self.tree.exprs[id].span, "this keeps one for each item")
                .hint("`gather(...) over x in list` keeps them all")
        })
    }
}
