//! What the tests on the way to a block say about the integers in it: after `n < 2` has failed,
//! `n - 2` cannot overflow. Only variables that are assigned once are looked at.

use pellucid_runtime::ops::Op;
use petgraph::algo::dominators;
use petgraph::graph::{DiGraph, NodeIndex};

use super::shapes::{Range, Shape};
use crate::arena::{Arena, Id};
use crate::plan::Plan;
use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Routine, Test, Var};

/// How many enclosing tests are remembered.
const MOST_TESTS: usize = 6;

pub struct Bounds(Arena<BlockId, Vec<(Var, Range)>>);

/// The integers for which `n op bound` has this truth.
fn satisfying(op: Op, bound: i64, truth: bool) -> Option<Range> {
    Some(match (op, truth) {
        (Op::Less, true) | (Op::AtLeast, false) => Range(i64::MIN, bound - 1),
        (Op::AtMost, true) | (Op::Greater, false) => Range(i64::MIN, bound),
        (Op::Greater, true) | (Op::AtMost, false) => Range(bound + 1, i64::MAX),
        (Op::AtLeast, true) | (Op::Less, false) => Range(bound, i64::MAX),
        _ => return None,
    })
}

impl Bounds {
    pub fn of(plan: &Plan, routine: &Routine) -> Bounds {
        let mut actions = routine.vars.table(Vec::new());
        routine
            .parameters
            .iter()
            .for_each(|parameter| actions[parameter.0].push(&Action::Nothing));
        for inst in routine.insts() {
            if let Inst::Set(var, action) = inst {
                actions[*var].push(action);
            }
        }
        let mut graph = DiGraph::<(), ()>::new();
        routine.blocks.ids().for_each(|_| _ = graph.add_node(()));
        graph.extend_with_edges(
            routine.blocks.iter().flat_map(|(id, block)| {
                block.exit.targets().into_iter().map(move |to| (id.0, to.0))
            }),
        );
        let dominators = dominators::simple_fast(&graph, NodeIndex::new(0));
        let mut bounds = routine.blocks.table(Vec::new());
        for id in routine.blocks.ids() {
            let node = NodeIndex::new(id.index());
            let Some(above) = dominators
                .immediate_dominator(node)
                .map(|above| BlockId::new(above.index()))
            else {
                continue;
            };
            let tested = || {
                let Exit::Branch {
                    test: Test::True,
                    value,
                    yes,
                    no,
                } = routine.blocks[above].exit
                else {
                    return None;
                };
                let [Action::Apply(op, operands, _)] = actions[value.var()?][..] else {
                    return None;
                };
                let [Operand::Var(var), Operand::Constant(bound)] = operands[..] else {
                    return None;
                };
                let Shape::Int(bound) = Shape::of_constant(plan, bound) else {
                    return None;
                };
                let is_only_way = graph.neighbors_directed(node, petgraph::Incoming).count() == 1
                    && [yes, no].contains(&id);
                let range = satisfying(
                    *op,
                    bound.constant().filter(|bound| bound.abs() < 1 << 59)?,
                    id == yes,
                )?;
                (is_only_way && actions[var].len() == 1).then_some((var, range))
            };
            bounds[id] = tested()
                .into_iter()
                .chain(bounds[above].iter().copied())
                .take(MOST_TESTS)
                .collect();
        }
        Bounds(bounds)
    }

    /// The shape that an operand has in a block.
    pub fn narrow(&self, block: BlockId, operand: Operand, shape: Shape) -> Shape {
        let Shape::Int(range) = shape else {
            return shape;
        };
        let tests = self.0[block]
            .iter()
            .filter(|test| Operand::Var(test.0) == operand);
        let narrowed = tests.fold(range, |range, (_, test)| {
            Range(range.0.max(test.0), range.1.min(test.1))
        });
        Shape::Int(if narrowed.0 <= narrowed.1 {
            narrowed
        } else {
            range
        })
    }
}
