//! Chooses the functions that stay functions: enough of them to cut every cycle of calls, and
//! any that would make the net explode.

use pellucid_runtime::ops::Op;

use crate::arena::{Map, Set};
use crate::syntax::tree::{BindingId, Definition, ExprId, Infix, Kind, Prefix, Tree};
use crate::syntax::{Meaning, Names};

/// Inlining may add this many nodes before large functions are left as calls.
const ALLOWANCE: u64 = 30_000;
/// What counts as large, once it has come to that.
const LARGE: u64 = 120;
/// Under shrunk thresholds, a function above this size is kept however small the program is.
const SHRUNK_LARGE: u64 = 12;

struct Survey<'a> {
    tree: &'a Tree,
    names: &'a Names,
    /// Functions called from more than one place that are larger than this are kept.
    largest: u64,
    /// Whether a function over streams is inlined whatever its size, since a call of one is left
    /// to the fallback.
    spares_streams: bool,
    /// How many operators on time have been met, and the functions that have any.
    time_operators: usize,
    over_streams: Set<BindingId>,
    calls: &'a Map<BindingId, usize>,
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
        self.time_operators += usize::from(match kind {
            Kind::Call(..) => self.names.meanings[expr] == Meaning::Builtin(Op::Scatter),
            Kind::Prefix(op, _) => !matches!(op, Prefix::Op(_)),
            Kind::Infix(op, ..) => !matches!(op, Infix::Op(_)),
            kind => matches!(kind, Kind::Filter(_)),
        });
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
            let before = self.time_operators;
            let size = body.map_or(1, |body| self.size(body));
            self.over_streams
                .extend((self.time_operators > before).then_some(function));
            self.sizes.insert(function, Some(size));
        }
        let over_streams = self.over_streams.contains(&function);
        self.time_operators += usize::from(over_streams);
        let is_spared = self.calls[&function] == 1 || over_streams && self.spares_streams;
        match self.sizes[&function] {
            Some(size) if !self.kept.contains(&function) && (size <= self.largest || is_spared) => {
                size
            }
            _ => {
                self.kept.insert(function);
                1
            }
        }
    }
}

pub fn functions_to_keep(
    tree: &Tree,
    names: &Names,
    program: ExprId,
    shrunk: bool,
) -> Set<BindingId> {
    let mut calls: Map<BindingId, usize> = Map::default();
    for meaning in names.meanings.values() {
        if let Meaning::Bound(binding) = meaning {
            *calls.entry(*binding).or_default() += 1;
        }
    }
    let mut kept = Set::default();
    let at_first = if shrunk { SHRUNK_LARGE } else { u64::MAX };
    for (largest, spares_streams) in [(at_first, true), (LARGE, true), (LARGE, false)] {
        let (sizes, over_streams) = Default::default();
        let mut survey = Survey {
            tree,
            names,
            largest,
            spares_streams,
            time_operators: 0,
            over_streams,
            calls: &calls,
            sizes,
            kept: Set::default(),
        };
        let inlined = survey.size(program);
        // Code in a function is generated several times over, so it gets less room.
        let weight = if largest == LARGE { 1 } else { 8 };
        let in_functions = survey
            .kept
            .iter()
            .map(|function| survey.sizes[function].unwrap_or(0).saturating_mul(weight));
        let fits = in_functions.fold(inlined, u64::saturating_add)
            <= ALLOWANCE + 4 * tree.exprs.len() as u64;
        kept = survey.kept;
        if fits && (kept.len() <= 8 || largest == LARGE) {
            break;
        }
    }
    kept
}
