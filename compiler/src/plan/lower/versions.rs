//! The versions of a pointwise function, which differ in the arguments that may arrive unevaluated.

use crate::analysis::Analysis;
use crate::net::ScopeId;
use crate::plan::ir::{Operand, Passed};

/// A function, and which of its arguments may arrive unevaluated.
#[derive(Clone, Copy, PartialEq)]
pub struct Version {
    pub function: ScopeId,
    /// A bit for each parameter. The top one stands for all the later ones.
    lazy: u64,
}

/// What a function takes besides its arguments.
pub struct Context {
    /// The frame of the scope around it.
    pub needs_frame: bool,
    pub needs_time: bool,
}

impl Version {
    pub fn eager(function: ScopeId) -> Version {
        Version { function, lazy: 0 }
    }

    /// The version that takes any argument lazily.
    pub fn laziest(function: ScopeId) -> Version {
        Version {
            function,
            lazy: u64::MAX,
        }
    }

    pub fn taking(function: ScopeId, arguments: &[(Operand, Passed)]) -> Version {
        let lazy = (0..arguments.len()).filter(|&index| arguments[index].1 == Passed::Lazy);
        let lazy = lazy.fold(0, |mask, index| mask | 1 << index.min(63));
        Version { function, lazy }
    }

    pub fn is_lazy(self) -> bool {
        self.lazy != 0
    }

    pub fn passed(self, index: usize) -> Passed {
        match self.lazy >> index.min(63) & 1 {
            0 => Passed::Value,
            _ => Passed::Lazy,
        }
    }

    pub fn context(self, analysis: &Analysis) -> Context {
        let scope = &analysis.net.scopes[self.function];
        let rank = analysis.dimensions[scope.results[0]];
        Context {
            needs_frame: rank.scopes & ((1 << scope.depth) - 1) != 0,
            needs_time: rank.time || self.is_lazy(),
        }
    }
}
