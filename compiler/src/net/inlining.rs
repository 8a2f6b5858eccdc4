//! Chooses the functions that stay functions: enough of them to cut every cycle of calls, and
//! any that would make the net explode.

use crate::arena::{Map, Set};
use crate::syntax::tree::{BindingId, Definition, ExprId, Kind, Tree};
use crate::syntax::{Meaning, Names};

/// Inlining may add this many nodes before large functions are left as calls.
const ALLOWANCE: u64 = 30_000;
/// What counts as large, once it has come to that.
const LARGE: u64 = 120;

struct Survey<'a> {
    tree: &'a Tree,
    names: &'a Names,
    /// Functions called from more than one place that are larger than this are kept.
    largest: u64,
    calls: Map<BindingId, usize>,
    /// The size of each function with its calls inlined. It has none while it is being measured.
    sizes: Map<BindingId, Option<u64>>,
    kept: Set<BindingId>,
}

impl Survey<'_> {
    fn size(&mut self, expr: ExprId) -> u64 {
        let kind = &self.tree.exprs[expr].kind;
        let mut parts = kind.operands();
        if let Kind::Where(_, body) = kind {
            let definitions = self.tree.bodies[*body].definitions.iter();
            parts.extend(
                definitions
                    .filter(|one| !matches!(one, Definition::Function { .. }))
                    .filter_map(Definition::expr),
            );
        }
        let own = match (kind, self.names.meanings[expr]) {
            (Kind::Call(..), Meaning::Bound(function)) => self.call(function),
            _ => 1,
        };
        parts
            .into_iter()
            .fold(own, |size, part| size.saturating_add(self.size(part)))
    }

    fn call(&mut self, function: BindingId) -> u64 {
        if !self.sizes.contains_key(&function) {
            self.sizes.insert(function, None);
            let body = self
                .names
                .definition(self.tree, function)
                .and_then(Definition::expr);
            let size = body.map_or(1, |body| self.size(body));
            self.sizes.insert(function, Some(size));
        }
        match self.sizes[&function] {
            Some(size)
                if !self.kept.contains(&function)
                    && (size <= self.largest || self.calls[&function] == 1) =>
            {
                size
            }
            _ => {
                self.kept.insert(function);
                1
            }
        }
    }
}

pub fn functions_to_keep(tree: &Tree, names: &Names, program: ExprId) -> Set<BindingId> {
    let mut calls: Map<BindingId, usize> = Map::default();
    for meaning in names.meanings.values() {
        if let Meaning::Bound(binding) = meaning {
            *calls.entry(*binding).or_default() += 1;
        }
    }
    let mut survey = Survey {
        tree,
        names,
        largest: u64::MAX,
        calls,
        sizes: Map::default(),
        kept: Set::default(),
    };
    let mut total = survey.size(program);
    // Code in a recursive function is generated several times over, so it gets less room.
    for function in &survey.kept {
        total = total.saturating_add(survey.sizes[function].unwrap_or(0).saturating_mul(8));
    }
    if total > ALLOWANCE + 4 * tree.exprs.len() as u64 || survey.kept.len() > 8 {
        survey = Survey {
            largest: LARGE,
            sizes: Map::default(),
            kept: Set::default(),
            ..survey
        };
        survey.size(program);
    }
    survey.kept
}
