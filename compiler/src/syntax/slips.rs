//! Warnings about what is legal but seldom meant, as far as the tree shows it: operators that
//! group in a surprising way, and the slips that keyed streams invite.

mod lists;

use pellucid_runtime::ops::Op;

use super::tree::{BindingId, Definition, ExprId, Infix, Kind, Prefix, Tree};
use super::{Free, Meaning, Names};
use crate::arena::Set;
use crate::diagnostic::Diagnostic;
use crate::source::Sources;

/// How many expressions one question may look at, so that a huge program is checked quickly.
const MOST_VISITED: usize = 500;

/// The library's functions that read a whole stream and give one value.
const SUMMARIES: [&str; 14] = [
    "atend",
    "total",
    "count",
    "last",
    "ever",
    "always",
    "counts",
    "gather",
    "least",
    "greatest",
    "average",
    "stddev",
    "percentile",
    "median",
];

/// What to write under `by` in place of a library function that gives a whole stream.
fn summary_for(function: &str) -> Option<String> {
    let summary = match function {
        "mean" => "average",
        "minimum" => "least",
        "maximum" => "greatest",
        "sums" => "total",
        "deviation" | "variance" | "samplevariance" | "movingaverage" | "smoothed" | "within" => {
            return Some(format!("its final value is `last({function}(...))`"));
        }
        "top" | "tail" | "sorted" | "sortedby" | "distinct" | "take" | "changes" | "runs" => {
            return Some(format!(
                "all its values, as a list, are `gather({function}(...))`"
            ));
        }
        _ => return None,
    };
    Some(format!("the summary of the whole key is `{summary}`"))
}

struct Finder<'a> {
    tree: &'a Tree,
    names: &'a Names,
    sources: &'a Sources,
}

pub fn find_slips(tree: &Tree, names: &Names, sources: &Sources, free: Free) -> Vec<Diagnostic> {
    let finder = Finder {
        tree,
        names,
        sources,
    };
    let is_ours = |&id: &ExprId| !sources.is_library(tree.exprs[id].span);
    let definitions = tree.bodies.values().flat_map(|body| &body.definitions);
    (tree.exprs.ids().filter(is_ours))
        .filter_map(|id| finder.slip(id).or_else(|| finder.slip_with_list(id, free)))
        .chain(super::histories::stray_words(tree))
        .chain(definitions.filter_map(|definition| finder.selects_from_itself(definition)))
        .collect()
}

impl Finder<'_> {
    fn kind(&self, id: ExprId) -> &Kind {
        &self.tree.exprs[id].kind
    }

    fn warning(
        &self,
        title: impl Into<String>,
        id: ExprId,
        label: impl Into<String>,
    ) -> Diagnostic {
        Diagnostic::warning(title, self.tree.exprs[id].span, label)
    }

    /// The expressions that `next` leads to from `start`, unless there are too many.
    fn reach(&self, start: ExprId, next: impl Fn(ExprId) -> Vec<ExprId>) -> Option<Vec<ExprId>> {
        let (mut found, mut seen) = (vec![start], Set::from_iter([start]));
        for at in 0..MOST_VISITED {
            let Some(&id) = found.get(at) else {
                return Some(found);
            };
            found.extend(next(id).into_iter().filter(|&other| seen.insert(other)));
        }
        None
    }

    fn binding(&self, id: ExprId) -> Option<BindingId> {
        match self.names.meanings[id] {
            Meaning::Bound(binding) => Some(binding),
            _ => None,
        }
    }

    /// The right side of the variable or function that an expression names.
    fn definition(&self, id: ExprId) -> Option<ExprId> {
        self.names.definition(self.tree, self.binding(id)?)?.expr()
    }

    fn library_function(&self, id: ExprId) -> Option<&str> {
        let binding = &self.tree.bindings[self.binding(id)?];
        self.sources
            .is_library(binding.span)
            .then_some(binding.name.as_str())
    }

    fn is_summary(&self, id: ExprId) -> bool {
        self.library_function(id)
            .is_some_and(|name| SUMMARIES.contains(&name))
    }

    /// All that is written within an expression, and in the functions that it calls.
    fn written_in(&self, start: ExprId) -> Option<Vec<ExprId>> {
        self.reach(start, |id| {
            let mut parts = self.tree.children(self.kind(id));
            parts.extend(
                self.definition(id)
                    .filter(|_| matches!(self.kind(id), Kind::Call(..))),
            );
            parts
        })
    }

    /// The same, with the definitions of the variables that it uses.
    fn used_by(&self, start: ExprId) -> Option<Vec<ExprId>> {
        self.reach(start, |id| {
            let mut parts = self.kind(id).operands();
            parts.extend(self.definition(id));
            parts
        })
    }

    fn moves_time(&self, id: ExprId) -> bool {
        match self.kind(id) {
            Kind::Call(..) => self.names.meanings[id] == Meaning::Builtin(Op::Scatter),
            Kind::Prefix(op, _) => !matches!(op, Prefix::Op(_)),
            Kind::Infix(op, ..) => !matches!(op, Infix::Op(_)),
            Kind::Filter(_) => true,
            _ => self.names.meanings[id] == Meaning::Index,
        }
    }

    fn is_pointwise(&self, id: ExprId) -> bool {
        (self.written_in(id)).is_some_and(|all| all.into_iter().all(|id| !self.moves_time(id)))
    }

    /// The expressions whose present values make up this one's.
    fn ingredients(&self, start: ExprId) -> Vec<ExprId> {
        let parts = |id: ExprId| match self.definition(id) {
            Some(body) if !self.is_pointwise(body) => Vec::new(),
            _ if self.moves_time(id) => Vec::new(),
            _ => self.kind(id).operands(),
        };
        self.reach(start, parts).unwrap_or_default()
    }

    /// The operands of a `fby` that has no brackets around it.
    fn bare_fby(&self, id: ExprId) -> Option<(ExprId, ExprId)> {
        let Kind::Infix(Infix::Fby, first, rest) = *self.kind(id) else {
            return None;
        };
        let extent = |id: ExprId| self.tree.exprs[id].extent;
        (extent(id).start == extent(first).start).then_some((first, rest))
    }

    fn slip(&self, id: ExprId) -> Option<Diagnostic> {
        match *self.kind(id) {
            Kind::Infix(Infix::By, subject, _) => {
                (self.runs_under_by(subject)).or_else(|| self.computed_outside(id, subject))
            }
            Kind::Infix(Infix::Per, subject, _) => self.computed_outside(id, subject),
            Kind::Infix(op @ (Infix::Asa | Infix::Whenever | Infix::When), stream, test) => (self
                .ends_the_condition(id, test))
            .or_else(|| self.chooses_keys(id, op, stream, test)),
            Kind::Constant(_) => self.call_in_constant(id),
            _ => None,
        }
    }

    /// `x asa p fby eod`.
    fn ends_the_condition(&self, id: ExprId, test: ExprId) -> Option<Diagnostic> {
        let (_, rest) = self.bare_fby(test)?;
        let operator = self.sources.text(self.tree.exprs[id].span);
        let title = "this `fby eod` ends the condition, not the result";
        let warning = self.warning(
            title,
            test,
            format!("`fby` binds tighter than `{operator}`"),
        );
        matches!(self.kind(rest), Kind::Constant(value) if value.is_eod()).then(|| {
            warning.hint(format!(
                "write `(x {operator} p) fby eod`, or `once(x {operator} p)`"
            ))
        })
    }

    /// `x = 0 fby x attime t`.
    fn selects_from_itself(&self, definition: &Definition) -> Option<Diagnostic> {
        let &Definition::Variables(ref names, id) = definition else {
            return None;
        };
        let Kind::Infix(Infix::Attime | Infix::Asa | Infix::Whenever, stream, _) = *self.kind(id)
        else {
            return None;
        };
        let (_, rest) = self.bare_fby(stream)?;
        let mut used = self
            .written_in(rest)?
            .into_iter()
            .filter_map(|id| self.binding(id));
        let name = &self.tree.bindings[used.find(|binding| names.contains(binding))?].name;
        let operator = self.sources.text(self.tree.exprs[id].span);
        let label = format!("this applies to the whole `fby`, so `{name}` may need itself");
        let warning = self.warning(format!("`fby` binds tighter than `{operator}`"), id, label);
        Some(warning.hint(format!(
            "write `a fby (b {operator} c)`, or `(a fby b) {operator} c` if that is meant"
        )))
    }

    /// `[ field(line, 1) ]` and `[$1]`.
    fn call_in_constant(&self, id: ExprId) -> Option<Diagnostic> {
        let Kind::Constant(value) = self.kind(id) else {
            return None;
        };
        let items: Vec<_> = value.as_list()?.collect();
        let text = self.sources.text(self.tree.exprs[id].span);
        let computes = |pair: &[&pellucid_runtime::value::Value]| match pair[0].as_word() {
            Some(b"$") => pair[1].is_number(),
            Some(word @ [b'a'..=b'z', _, ..]) if pair[1].as_word() == Some(b"(") => {
                text.contains(&format!("{}(", String::from_utf8_lossy(word)))
            }
            _ => false,
        };
        let warning = self.warning("this list is a constant", id, "nothing in it is computed");
        (items.windows(2).any(computes))
            .then(|| warning.hint("a list of expressions is written `[% a, b %]`"))
    }

    /// `mean(x) by k`, which is the mean of each key's first value alone.
    fn runs_under_by(&self, subject: ExprId) -> Option<Diagnostic> {
        self.ingredients(subject).into_iter().find_map(|id| {
            let (name, hint) = match self.names.meanings[id] {
                Meaning::Index => ("index", "the number of a key's rows is `count(x)`".into()),
                _ => (
                    self.library_function(id)?,
                    summary_for(self.library_function(id)?)?,
                ),
            };
            let title = format!("`by` takes only the first value of `{name}`");
            Some(
                self.warning(title, id, "this has a value for each time")
                    .hint(hint),
            )
        })
    }

    /// `s per k where s = sums(x); end`, which only samples the sum over all keys.
    fn computed_outside(&self, id: ExprId, subject: ExprId) -> Option<Diagnostic> {
        if !self.is_pointwise(subject) {
            return None;
        }
        let operator = self.sources.text(self.tree.exprs[id].span);
        let has_state = |&name: &ExprId| {
            let own = self
                .definition(name)
                .filter(|_| matches!(self.kind(name), Kind::Name(_)));
            let all = own.and_then(|own| self.used_by(own)).unwrap_or_default();
            let is_keyed =
                |&id: &ExprId| matches!(self.kind(id), Kind::Infix(op, ..) if op.changes_history());
            let is_stateful = |&id: &ExprId| matches!(self.kind(id), Kind::Infix(Infix::Fby, ..));
            all.iter().any(is_stateful) && !all.iter().any(is_keyed)
        };
        // Under `by`, only a summary is suspect: other state may be a column that is derived.
        let is_per = matches!(self.kind(id), Kind::Infix(Infix::Per, ..));
        let is_summary = |name: &ExprId| {
            let own = self.definition(*name).map(|own| self.ingredients(own));
            own.unwrap_or_default()
                .into_iter()
                .any(|id| self.is_summary(id))
        };
        let mut outside = self.ingredients(subject).into_iter().filter(has_state);
        let name = outside.find(|name| is_per || is_summary(name))?;
        let text = self.sources.text(self.tree.exprs[name].span);
        let label = format!("this is defined outside the `{operator}`, which only samples it");
        let warning = self.warning(format!("`{text}` runs over all keys at once"), name, label);
        Some(warning.hint(format!(
            "move it inside, as in `({text} where {text} = ...; end) {operator} key`"
        )))
    }

    /// `E by k when total(x) > 9` and `E by k wvr x > 9`, neither of which looks at a key's result.
    fn chooses_keys(
        &self,
        id: ExprId,
        op: Infix,
        stream: ExprId,
        test: ExprId,
    ) -> Option<Diagnostic> {
        let is_by = |&id: &ExprId| matches!(self.kind(id), Kind::Infix(Infix::By, ..));
        if !is_by(&stream) || op == Infix::Asa || self.used_by(test)?.iter().any(is_by) {
            return None;
        }
        let parts = self.ingredients(test);
        let reads_rows = parts
            .iter()
            .any(|&id| self.names.meanings[id] == Meaning::Input);
        let is_local =
            |&id: &ExprId| matches!(self.kind(id), Kind::Name(_)) && self.binding(id).is_some();
        if reads_rows && op == Infix::Whenever {
            let title = "`wvr` pairs the n-th key with the n-th row";
            Some(
                self.warning(title, id, "its left side has a value for each key")
                    .hint("`when` chooses the rows that go into the `by`"),
            )
        } else if !reads_rows && !parts.iter().any(is_local) {
            let summary = parts.into_iter().find(|&id| self.is_summary(id))?;
            let warning = self.warning(
                "this summary is over all keys at once",
                summary,
                "it is outside the `by`",
            );
            Some(warning.hint("to choose keys by their results, write `r when r.n > 9 where r = {k, n: count(x)} by k; end`"))
        } else {
            None
        }
    }
}
