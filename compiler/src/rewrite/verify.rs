//! Checks what every pass may take for granted of the nodes that the output can reach.
//!
//! | rule | says |
//! |---|---|
//! | operands | each is a node of the net, and an operator has as many as it takes |
//! | calls | a call has an argument for each parameter, and takes a result that the function has |
//! | delays | the left operand of `fby` does not vary in time |
//! | samples | the times of a key belong to a `per` or `by` |
//! | records | a field that is an exact sum is only added to |
//! | aggregates | their states are delays, and each fold has an input |
//! | scopes | the output depends on no activation, and a function only on its own and those around it |

use super::sums::exact_step;
use crate::analysis::Dimensions;
use crate::net::{Kind, Net, NodeId, ROOT, Write, Writing};

fn require(holds: bool, node: NodeId, rule: &str) -> Result<(), String> {
    match holds {
        true => Ok(()),
        false => Err(format!("{node:?} breaks the rule of {rule}")),
    }
}

/// The rules that the analyses themselves rely on.
fn check_shape(net: &Net, node: NodeId) -> Result<(), String> {
    let exists = |operand: &NodeId| (operand.0 as usize) < net.nodes.len();
    let kind = net.kind(node);
    require(kind.operands().iter().all(exists), node, "operands")?;
    match *kind {
        Kind::Apply(op, ref operands) => require(operands.len() == op.arity(), node, "operands"),
        Kind::Call {
            function,
            component,
            ref arguments,
        } => {
            let callee = &net.scopes[function];
            let fits = arguments.len() == callee.parameters && component < callee.results.len();
            require(fits, node, "calls")
        }
        Kind::Update(ref update) => {
            let is_sum = |write: &Write| {
                let is_old = |node| update.field_read_by(net, node) == Some(write.field);
                exact_step(net, write.value, is_old).is_some() || is_old(write.value)
            };
            let mut sums = update
                .writes
                .iter()
                .filter(|write| write.writing == Writing::Exact);
            require(sums.all(is_sum), node, "records")
        }
        Kind::Aggregate(ref aggregate) => {
            let are_delays = aggregate
                .states
                .iter()
                .all(|&state| matches!(net.kind(state), Kind::Fby(..)));
            require(
                are_delays && aggregate.inputs.len() == aggregate.folding.folds.len(),
                node,
                "aggregates",
            )
        }
        Kind::Members(scope, _) => require(net.scopes[scope].keyed.is_some(), node, "samples"),
        _ => Ok(()),
    }
}

fn check_context(net: &Net, dimensions: &Dimensions, node: NodeId) -> Result<(), String> {
    match *net.kind(node) {
        Kind::Fby(first, _) => require(!dimensions[first].time, node, "delays"),
        Kind::Call {
            function,
            component,
            ..
        } => {
            let home = dimensions[net.scopes[function].results[component]].home;
            require(
                net.enclosing(function, net.scopes[home].depth) == home,
                node,
                "scopes",
            )
        }
        _ => Ok(()),
    }
}

pub fn verify(net: &Net) -> Result<(), String> {
    net.nodes
        .ids()
        .try_for_each(|node| check_shape(net, node))?;
    let dimensions = Dimensions::of(net);
    require(dimensions[net.output].home == ROOT, net.output, "scopes")?;
    let mut reached = net
        .reached([net.output], |node| net.dependencies(node))
        .into_iter();
    reached.try_for_each(|node| check_context(net, &dimensions, node))
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::Op;

    use super::*;
    use crate::net::ScopeId;
    use crate::testing::net_of;

    /// The rule that is broken when the output of a program with a function becomes this.
    fn broken_by(output: impl Fn(&Net) -> Kind) -> String {
        let mut net = net_of("f(x) where f(n) = if n < 1 then 0 else f(n - 1) + 1 fi; end");
        assert_eq!(verify(&net), Ok(()));
        net.output = net.add(output(&net), Default::default());
        let message = verify(&net).unwrap_err();
        message.rsplit(' ').next().unwrap().into()
    }

    #[test]
    fn each_rule_can_be_broken() {
        let function = ScopeId(1);
        assert_eq!(broken_by(|_| Kind::Next(NodeId(999))), "operands");
        assert_eq!(
            broken_by(|net| Kind::Apply(Op::Add, vec![net.output])),
            "operands"
        );
        let call = |_: &Net| Kind::Call {
            function,
            component: 0,
            arguments: Vec::new(),
        };
        assert_eq!(broken_by(call), "calls");
        assert_eq!(broken_by(|net| Kind::Fby(net.output, net.output)), "delays");
        assert_eq!(
            broken_by(|net| Kind::Members(function, net.output)),
            "samples"
        );
        assert_eq!(broken_by(|_| Kind::Parameter(function, 0)), "scopes");
    }
}
