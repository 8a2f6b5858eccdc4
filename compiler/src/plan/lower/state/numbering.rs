//! The calls that a routine has made of itself, each known by its arguments as terms.

use std::collections::BTreeSet;

use pellucid_runtime::ops::Op;

use crate::arena::Map;
use crate::net::ConstantId;
use crate::plan::ir::Var;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Term {
    /// A parameter of the routine, with a constant added.
    Parameter(usize, i64),
    Constant(ConstantId),
    Apply(Op, Vec<Term>),
}

#[derive(Default)]
pub struct Numbering {
    /// The flag and the result of each call that may be wanted again.
    pub calls: Map<Vec<Term>, (Var, Var)>,
    /// The parameters that a term adds to. Sums can be regrouped only if these are integers.
    pub added_to: BTreeSet<usize>,
}
