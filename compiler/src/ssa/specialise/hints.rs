//! What the uses of a value suggest that it holds, and which values may hold nothing.

use pellucid_runtime::ops::{Op, Takes};

use crate::arena::{Arena, Set};
use crate::net::Constants;
use crate::ssa::graph::Links;
use crate::ssa::ir::{Entry, Opcode, Step, Type, Value};

/// Where uses disagree, the greatest hint counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hint {
    #[default]
    None,
    Boolean,
    /// A number, or else text that has an order.
    Ordered,
    /// A number that only has whole constants added to it or taken from it.
    Count,
    Number,
    /// It is also used as something else, or the program asks what kind it is.
    Mixed,
    Time,
}

/// For a boolean that says whether a value is `eod`, that value.
fn end_tests(step: &Step) -> Arena<Value, Option<Value>> {
    let mut tested = step.types.table(None);
    for inst in step.insts() {
        let Some(result) = inst.result else { continue };
        tested[result] = match inst.opcode {
            Opcode::Apply { op: Op::IsEod, .. } => Some(inst.args[0]),
            Opcode::Unbox { .. } | Opcode::Convert => tested[inst.args[0]],
            _ => None,
        };
    }
    tested
}

/// Each value that is passed on, with the one that it becomes. What is passed on only when it is
/// `eod`, as in `if iseod x then x else 1 fi`, says nothing of its type and is left out.
///
/// The top of a rotated loop stands for the header, since the general step may hand its values
/// back there.
fn flows(step: &Step) -> Vec<(Value, Value)> {
    let (tested, mut flows) = (end_tests(step), Vec::new());
    for block in step.blocks.values() {
        let ended = block.exit().args.first().and_then(|&test| tested[test]);
        for (index, edge) in block.edges.iter().enumerate() {
            let passed = edge
                .args
                .iter()
                .copied()
                .zip(step.blocks[edge.to].params.iter().copied());
            flows.extend(passed.filter(|flow| index > 0 || Some(flow.0) != ended));
        }
    }
    for inst in step.insts() {
        match (&inst.opcode, &inst.escape, inst.result) {
            (Opcode::Select, _, Some(result)) => {
                let has_ended = tested[inst.args[0]] == Some(inst.args[1]);
                let arms = &inst.args[1 + usize::from(has_ended)..];
                flows.extend(arms.iter().map(|&arm| (arm, result)));
            }
            (Opcode::LoopTop(_), Some(state), _) => {
                let header = state.point.and_then(|at| step.entry(Entry::Resume(at)));
                let params = header
                    .iter()
                    .flat_map(|&header| &step.blocks[header].params);
                flows.extend(state.saved().zip(params.copied()));
            }
            _ => {}
        }
    }
    flows
}

pub struct Hints {
    pub of: Arena<Value, Hint>,
    pub may_be_unset: Arena<Value, bool>,
}

impl Hints {
    pub fn of(step: &Step, constants: &Constants) -> Hints {
        let (mut backward, mut forward) = (Links::new(step), Links::new(step));
        for (from, to) in flows(step) {
            backward.add(to, from);
            forward.add(from, to);
        }
        let (mut wanted, mut unset) = (Vec::new(), Vec::new());
        let mut integers = Set::default();
        for inst in step.insts() {
            match (&inst.opcode, inst.result.map(|result| step.types[result])) {
                (Opcode::Unset, _) => unset.extend(inst.result.map(|result| (result, true))),
                (&Opcode::Constant(id), _) if constants.all()[id].as_int().is_some() => {
                    integers.extend(inst.result);
                }
                (
                    Opcode::Apply {
                        op: Op::Add | Op::Subtract,
                        ..
                    },
                    _,
                ) if integers.contains(&inst.args[1]) => {
                    wanted.push((inst.args[0], Hint::Count));
                }
                (Opcode::Apply { op, .. }, _) => {
                    let hints = op.describe().takes.iter().map(|takes| match (op, takes) {
                        (Op::IsWord | Op::IsString | Op::IsList | Op::IsAtom | Op::IsError, _) => {
                            Hint::Mixed
                        }
                        (Op::Lacks, _) => Hint::Mixed,
                        _ if op.on_numbers().is_some() => Hint::Ordered,
                        (_, Takes::Number) => Hint::Number,
                        (_, Takes::Boolean) => Hint::Boolean,
                        (_, Takes::Anything) => Hint::None,
                        _ => Hint::Mixed,
                    });
                    wanted.extend(inst.args.iter().copied().zip(hints));
                }
                (Opcode::Unbox { .. } | Opcode::Convert, Some(Type::Bool)) => {
                    wanted.push((inst.args[0], Hint::Boolean));
                }
                (Opcode::Unbox { .. }, Some(Type::Int)) => {
                    wanted.push((inst.args[0], Hint::Number))
                }
                (Opcode::Convert, Some(Type::Int)) => wanted.push((inst.args[0], Hint::Time)),
                _ => {}
            }
        }
        Hints {
            of: backward.spread(wanted),
            may_be_unset: forward.spread(unset),
        }
    }
}
