//! Decides which nodes are left to the fallback, and why. Everything else is native.

use super::{Cycles, Dimensions, Offsets};
use crate::arena::Arena;
use crate::diagnostic::Diagnostic;
use crate::net::{Kind, Net, NodeId, ScopeId};

/// Native code for a larger net would take too long to generate.
const LARGEST_NATIVE: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Future,
    StreamFunction(ScopeId),
    /// A `per` or `by` that the rewrites have left, with what is inside it.
    Keyed(ScopeId),
    Space,
    Size,
}

pub struct Placement {
    pub reasons: Arena<NodeId, Option<Reason>>,
}

impl Placement {
    pub fn of(net: &Net, dimensions: &Dimensions, offsets: &Offsets) -> Placement {
        let reason = |node: NodeId| {
            let home = dimensions[node].home;
            let spatial = |node: NodeId| dimensions[node].space != 0;
            match *net.kind(node) {
                Kind::Constant(_) | Kind::Input(_) | Kind::Index => None,
                _ if net.nodes.len() > LARGEST_NATIVE => Some(Reason::Size),
                Kind::Space(..) | Kind::Cby(..) => Some(Reason::Space),
                _ if spatial(node) => Some(Reason::Space),
                Kind::Keyed { scope, .. } => Some(Reason::Keyed(scope)),
                _ if offsets.group(node).cycles == Cycles::Future => Some(Reason::Future),
                Kind::Call { function, .. } if dimensions.over_streams[function] => {
                    Some(Reason::StreamFunction(function))
                }
                // Loops and pointwise calls within a function over streams are worth making native.
                Kind::Call { .. } | Kind::Nest(..) | Kind::Parameter(..) => None,
                _ if net.scopes[home].keyed.is_some() => Some(Reason::Keyed(home)),
                _ => dimensions.over_streams[home].then_some(Reason::StreamFunction(home)),
            }
        };
        Placement {
            reasons: net.nodes.ids().map(reason).collect(),
        }
    }

    /// One error for each cause, at the place that shows it best.
    pub fn refusals(&self, net: &Net) -> Vec<Diagnostic> {
        let names = net.names();
        let mut causes: Vec<_> = self
            .reasons
            .iter()
            .filter_map(|(node, reason)| Some(((*reason)?, node)))
            .collect();
        causes.sort_by_key(|&(reason, node)| (reason, names[node].is_none(), net.nodes[node].span));
        causes.dedup_by_key(|cause| cause.0);
        let refusal = |(reason, node): (Reason, NodeId)| {
            let (subject, span) = match (reason, names[node]) {
                (Reason::StreamFunction(function), _) => (
                    format!(
                        "`{}`",
                        net.scopes[function].name.as_deref().unwrap_or_default()
                    ),
                    net.scopes[function].span,
                ),
                (Reason::Keyed(scope), _) => ("this".into(), net.scopes[scope].span),
                (_, Some(variable)) => (format!("`{}`", variable.name), variable.span),
                _ => ("this".into(), net.nodes[node].span),
            };
            Diagnostic::error(
                format!("{subject} needs the fallback"),
                span,
                reason.cause(net),
            )
            .hint(reason.remedy(net))
        };
        causes.into_iter().map(refusal).collect()
    }
}

impl Reason {
    fn gives_tuple(self, net: &Net) -> bool {
        matches!(self, Reason::StreamFunction(function) if net.scopes[function].results.len() > 1)
    }

    pub fn cause(self, net: &Net) -> &'static str {
        match self {
            Reason::Future => "it depends on its own future",
            Reason::StreamFunction(_) if self.gives_tuple(net) => {
                "it is a recursive function whose tuple may be demanded only in part"
            }
            Reason::StreamFunction(_) => {
                "it is a function over streams that is recursive, or too large to inline"
            }
            Reason::Keyed(_) => {
                "for each key it searches, or sums up a step that may not end or reads other input"
            }
            Reason::Space => "it varies in space, and its ferds cannot be dense arrays",
            Reason::Size => "the program has more than 100,000 operators",
        }
    }

    pub fn remedy(self, net: &Net) -> &'static str {
        match self {
            Reason::Future => "accumulate with `fby`, and take the result with `asa`",
            Reason::StreamFunction(_) if self.gives_tuple(net) => {
                "give a list, or carry the parts as arguments"
            }
            Reason::StreamFunction(_) => {
                "iterate with `fby`, or freeze the arguments with `is current`"
            }
            Reason::Keyed(_) => {
                "keep each key's state with `fby` and operators, and close it with `asa iseod`"
            }
            Reason::Space => {
                "use only operators, `fby`, `cby`, `rest`, `initial` and `all` on ferds, outside functions"
            }
            Reason::Size => "split the program into a pipeline",
        }
    }
}
