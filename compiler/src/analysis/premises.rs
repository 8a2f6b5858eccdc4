//! Strictness that rests on a premise.
//!
//! Ackermann's function need not demand `n`, since its test of `m` may give `error`. It does
//! demand `n` if `m` is an integer. A call can check that as it runs, and so avoid a thunk.

use pellucid_runtime::ops::Op;

use super::{Analysis, Assume, Type};
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId, ScopeId};

/// A bit for each parameter. A function with more than fit has no premises.
type Parameters = u64;

/// What a value is sure to be. Sums of small integers cannot reach the limit on size in any
/// run that ends, so they count as integers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Integer,
    List,
    Boolean,
}

/// Once these arguments have been found to be of these sorts, those are sure to be demanded.
#[derive(Clone, Debug)]
pub struct Stage {
    pub premises: Vec<(usize, Sort)>,
    pub demanded: Vec<usize>,
}

struct Prover<'a, 'n> {
    analysis: &'a Analysis<'n>,
    function: ScopeId,
    premises: Vec<(usize, Sort)>,
    /// What the function's calls of itself are supposed to demand, if they keep the premises.
    supposed: Parameters,
    known: Map<(NodeId, Parameters), Parameters>,
}

impl Prover<'_, '_> {
    fn parameter(&self, node: NodeId) -> Option<usize> {
        match *self.analysis.net.kind(node) {
            Kind::Parameter(function, index) if function == self.function => Some(index),
            _ => None,
        }
    }

    fn bit(&self, node: NodeId) -> Parameters {
        self.parameter(node).map_or(0, |index| 1 << index)
    }

    /// The node's sort, where the lists in `full` are known to have an item.
    fn sort(&self, node: NodeId, full: Parameters, depth: u32) -> Option<Sort> {
        let (net, depth) = (self.analysis.net, depth.checked_sub(1)?);
        let is = |operand, sort| self.sort(operand, full, depth) == Some(sort);
        let integers = |all: &[NodeId]| all.iter().all(|&operand| is(operand, Sort::Integer));
        let (holds, sort) = match net.kind(node) {
            Kind::Constant(_) if net.integer(node).is_some() => (true, Sort::Integer),
            Kind::Constant(_) => (net.constant(node)?.is_list(), Sort::List),
            Kind::Parameter(..) => {
                let index = self.parameter(node)?;
                (
                    true,
                    self.premises.iter().find(|premise| premise.0 == index)?.1,
                )
            }
            &Kind::Connect(_, a, b) => {
                (is(a, Sort::Boolean) && is(b, Sort::Boolean), Sort::Boolean)
            }
            Kind::Apply(op, all) => match op {
                Op::Add | Op::Subtract | Op::Negate | Op::Abs => (integers(all), Sort::Integer),
                Op::Div | Op::Mod => (integers(all) && net.integer(all[1])? != 0, Sort::Integer),
                Op::Less | Op::AtMost | Op::Greater | Op::AtLeast => (integers(all), Sort::Boolean),
                Op::Equal | Op::Unequal => {
                    let is_sound = |&operand: &NodeId| self.sort(operand, full, depth).is_some();
                    (all.iter().all(is_sound), Sort::Boolean)
                }
                Op::Not => (is(all[0], Sort::Boolean), Sort::Boolean),
                Op::IsNull => (is(all[0], Sort::List), Sort::Boolean),
                Op::Tail => (
                    is(all[0], Sort::List) && full & self.bit(all[0]) != 0,
                    Sort::List,
                ),
                _ => return None,
            },
            _ => return None,
        };
        holds.then_some(sort)
    }

    /// The parameter that has an item if this test is false.
    fn emptiness(&self, test: NodeId) -> Parameters {
        let net = self.analysis.net;
        let is_nil = |node| {
            net.constant(node)
                .and_then(|v| v.as_list())
                .is_some_and(|l| l.len() == 0)
        };
        match net.kind(test) {
            Kind::Apply(Op::IsNull, list) => self.bit(list[0]),
            Kind::Apply(Op::Equal, pair) if is_nil(pair[1]) => self.bit(pair[0]),
            _ => 0,
        }
    }

    /// The parameters that a demand for the node is sure to demand.
    fn demands(&mut self, node: NodeId, full: Parameters) -> Parameters {
        if let Some(&known) = self.known.get(&(node, full)) {
            return known;
        }
        let analysis = self.analysis;
        let certain = analysis.must(node, Assume::Nothing);
        let mut demanded = certain
            .nodes
            .iter()
            .fold(0, |all, fact| all | self.bit(fact.0));
        self.known.insert((node, full), demanded);
        let sort = |this: &Self, node| this.sort(node, full, 6);
        match analysis.net.kind(node) {
            _ if self.known.len() > 2000 => {}
            Kind::Apply(_, operands) => {
                for &operand in operands {
                    demanded |= self.demands(operand, full);
                    if analysis.types[operand].may_be(Type::EOD) && sort(self, operand).is_none() {
                        break;
                    }
                }
            }
            &Kind::Connect(_, left, _) => demanded |= self.demands(left, full),
            &Kind::If(test, yes, no) => {
                demanded |= self.demands(test, full);
                if sort(self, test) == Some(Sort::Boolean)
                    || analysis.types[test].is_within(Type::BOOLEAN)
                {
                    demanded |=
                        self.demands(yes, full) & self.demands(no, full | self.emptiness(test));
                }
            }
            Kind::Call {
                function,
                arguments,
                ..
            } => {
                let keeps =
                    |&(index, wanted): &(usize, Sort)| sort(self, arguments[index]) == Some(wanted);
                let is_alike = *function == self.function && self.premises.iter().all(keeps);
                for (index, &argument) in arguments.iter().enumerate() {
                    if is_alike && self.supposed >> index & 1 != 0
                        || analysis.demand.is_strict(*function, index, Assume::Nothing)
                    {
                        demanded |= self.demands(argument, full);
                    }
                }
            }
            _ => {}
        }
        self.known.insert((node, full), demanded);
        demanded
    }

    /// Starts from "all are demanded" and withdraws what the body does not bear out.
    fn prove(&mut self) -> Parameters {
        let result = self.analysis.net.scopes[self.function].results[0];
        self.supposed = Parameters::MAX;
        loop {
            self.known.clear();
            let demanded = self.demands(result, 0) & self.supposed;
            if std::mem::replace(&mut self.supposed, demanded) == demanded {
                return demanded;
            }
        }
    }

    /// The sort that the function's tests suggest for each parameter that they look at.
    fn tested(&self) -> Vec<(usize, Sort)> {
        let net = self.analysis.net;
        let (mut found, mut seen) = (Vec::<(usize, Sort)>::new(), Set::default());
        let mut waiting = vec![(net.scopes[self.function].results[0], false)];
        while let Some((node, is_test)) = waiting.pop() {
            let list = Some(self.emptiness(node)).filter(|&bit| bit != 0);
            let suggested = match net.kind(node) {
                _ if !seen.insert((node, is_test)) => None,
                &Kind::If(test, yes, no) => {
                    waiting.extend([(no, is_test), (yes, is_test), (test, true)]);
                    None
                }
                _ if !is_test => None,
                _ if list.is_some() => list.map(|bit| (bit.ilog2() as usize, Sort::List)),
                kind @ (Kind::Apply(..) | Kind::Connect(..)) => {
                    let is_numeric =
                        |&part: &NodeId| self.analysis.types[part].may_be(Type::INTEGER);
                    let parts = kind.operands();
                    let compares_others = matches!(kind, Kind::Apply(Op::Equal | Op::Unequal, _))
                        && !parts.iter().all(is_numeric);
                    waiting.extend(
                        parts
                            .iter()
                            .filter(|_| !compares_others)
                            .map(|&part| (part, true)),
                    );
                    None
                }
                _ => self.parameter(node).map(|index| (index, Sort::Integer)),
            };
            found.extend(suggested.filter(|new| found.iter().all(|old| old.0 != new.0)));
        }
        found
    }
}

/// The stages by which a call of a pointwise function can find more of its arguments demanded.
pub fn stages(analysis: &Analysis, function: ScopeId) -> Vec<Stage> {
    let count = analysis.net.scopes[function].parameters;
    let mut stages = Vec::new();
    if count > Parameters::BITS as usize {
        return stages;
    }
    let (premises, known) = Default::default();
    let mut prover = Prover {
        analysis,
        function,
        premises,
        supposed: 0,
        known,
    };
    let mut unchecked = prover.tested();
    let is_strict = |&index: &usize| analysis.demand.is_strict(function, index, Assume::Nothing);
    let mut certain = (0..count)
        .filter(is_strict)
        .fold(0, |all, index| all | 1 << index);
    loop {
        let at_hand = |premise: &mut (usize, Sort)| certain >> premise.0 & 1 != 0;
        let mut premises: Vec<_> = unchecked.extract_if(.., at_hand).collect();
        let mut gain = |premises: &[(usize, Sort)]| {
            let before = prover.premises.len();
            prover.premises.extend(premises);
            let demanded = prover.prove() & !certain;
            prover.premises.truncate(before);
            demanded
        };
        let new: Parameters = gain(&premises);
        if new == 0 {
            return stages;
        }
        // A premise that proves nothing could only fail.
        for position in (0..premises.len()).rev() {
            let idle = premises.remove(position);
            match gain(&premises) == new {
                true => unchecked.push(idle),
                false => premises.insert(position, idle),
            }
        }
        prover.premises.extend(&premises);
        certain |= new;
        let demanded = (0..count).filter(|index| new >> index & 1 != 0).collect();
        stages.push(Stage { premises, demanded });
    }
}
