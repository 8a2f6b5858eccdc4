//! The activations of `is current` clauses and of functions around the point that is being lowered.

use super::numbering::Term;
use super::regions::{RegionId, Time};
use crate::arena::Map;
use crate::net::{NodeId, ScopeId};
use crate::plan::ir::{Operand, Passed};

pub struct Activation {
    pub scope: ScopeId,
    pub region: RegionId,
    /// The time that it froze.
    pub time: Time,
    pub frame: Operand,
    pub arguments: Vec<(Operand, Passed)>,
    /// The arguments in terms of the routine's own, where that is known.
    pub terms: Option<Vec<Term>>,
    /// Values computed on entry.
    pub ready: Map<NodeId, Operand>,
}

/// Outermost first.
#[derive(Default)]
pub struct Activations(Vec<Activation>);

impl Activations {
    pub fn all(&self) -> &[Activation] {
        &self.0
    }

    pub fn of(&self, scope: ScopeId) -> Option<&Activation> {
        self.0.iter().rfind(|activation| activation.scope == scope)
    }

    pub fn push(&mut self, activation: Activation) {
        self.0.push(activation);
    }

    pub fn pop(&mut self) -> Option<Activation> {
        self.0.pop()
    }

    pub fn innermost(&mut self) -> &mut Activation {
        self.0.last_mut().expect("a scope has been entered")
    }
}
