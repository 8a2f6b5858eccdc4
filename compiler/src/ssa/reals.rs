//! Puts off the checks that a real is finite.
//!
//! A real that is not finite is `error`. Sums, differences and products of such a real are not
//! finite either, so only the end of a chain of them is checked. An escape in the middle of a
//! chain boxes a real that is not finite as the `error` that it stands for. A check before boxing
//! goes if no check was put off on the way to it.
//!
//! That `error` may name another operator of the chain than the general step would. Which step takes
//! a row depends on where blocks of input end, and reports must not. So a step that reads input puts
//! off checks only in the loops that read none.
//!
//! ```text
//! a = x * y; Finite a                  a = x * y
//! b = a + z; Finite b else [s0=a]      b = a + z; Finite b else [s0=check a]
//! Emit b                               Emit b
//! ```

use pellucid_runtime::value::Site;

use super::graph::Links;
use super::ir::{Arithmetic, BlockId, Inst, Opcode, Place, Step, Type, Value};
use crate::arena::Arena;

fn may_be_real(of: Type) -> bool {
    matches!(of, Type::Real | Type::Number)
}

/// Whether the result is not finite whenever the operand at this position is not.
pub fn carries(step: &Step, inst: &Inst, position: usize) -> bool {
    use Arithmetic::*;
    inst.result.is_some_and(|own| may_be_real(step.types[own]))
        && match inst.opcode {
            Opcode::Arithmetic(Add | Subtract | Multiply) | Opcode::Checked(_) => true,
            Opcode::Arithmetic(Divide) => position == 0,
            Opcode::Convert => step.types[inst.args[0]] != Type::Boxed,
            _ => false,
        }
}

/// Whether `next` checks the result of `inst` before anything sees it, its own escape included.
pub fn checks_at_once(inst: &Inst, next: &Inst) -> bool {
    let mut saved = next.escape.iter().flat_map(|escape| escape.saved());
    matches!(next.opcode, Opcode::Finite(_))
        && inst.result == Some(next.args[0])
        && saved.all(|value| value != next.args[0])
}

/// The blocks whose checks may be put off.
fn may_defer(step: &Step) -> Arena<BlockId, bool> {
    let reads = |inst: &Inst| matches!(inst.opcode, Opcode::Load(Place::Input) | Opcode::LoadByte);
    let readers = (step.blocks.iter()).filter(|(_, block)| block.insts.iter().any(reads));
    let readers: Vec<BlockId> = readers.map(|(id, _)| id).collect();
    let mut is_allowed = step.blocks.table(readers.is_empty());
    for (id, block) in step.blocks.iter() {
        for top in block.edges.iter().map(|edge| edge.to) {
            if !readers.iter().any(|reader| (top..=id).contains(reader)) {
                (top.0..=id.0).for_each(|within| is_allowed[BlockId(within)] = true);
            }
        }
    }
    is_allowed
}

pub fn defer_checks(step: &mut Step) {
    let (mut backward, mut forward) = (Links::new(step), Links::new(step));
    let (mut observed, mut checks) = (Vec::new(), Vec::new());
    let may_defer = may_defer(step);
    for (id, block) in step.blocks.iter() {
        for (inst, next) in block.insts.iter().zip(1..) {
            if let Opcode::Finite(site) = inst.opcode {
                checks.extend(site.map(|site| (inst.args[0], Some(site))));
                observed.extend(
                    site.filter(|_| !may_defer[id])
                        .map(|_| (inst.args[0], true)),
                );
                continue;
            }
            let is_checked = (block.insts.get(next)).is_some_and(|next| checks_at_once(inst, next));
            for (position, &arg) in inst.args.iter().enumerate() {
                match inst.result.filter(|_| carries(step, inst, position)) {
                    _ if !may_be_real(step.types[arg]) => {}
                    None => observed.push((arg, true)),
                    Some(_) if is_checked => {}
                    Some(result) => {
                        backward.add(result, arg);
                        forward.add(arg, result);
                    }
                }
            }
        }
    }
    for (arg, param) in step.passings() {
        if may_be_real(step.types[arg]) {
            backward.add(param, arg);
            forward.add(arg, param);
        }
    }
    let is_observed = backward.spread(observed);
    checks.retain(|check| !is_observed[check.0]);
    let sites: Arena<Value, Option<Site>> = forward.spread(checks);
    for block in step.blocks.values_mut() {
        let mut computed = None;
        block.insts.retain(|inst| {
            let is_fresh = |value| computed == Some(value);
            let stays = match inst.opcode {
                Opcode::Finite(Some(_)) => is_observed[inst.args[0]],
                Opcode::Finite(None) => is_fresh(inst.args[0]) || sites[inst.args[0]].is_some(),
                _ => true,
            };
            computed = inst.result.filter(|_| {
                use Opcode::*;
                matches!(inst.opcode, Arithmetic(_) | Checked(_) | Convert)
            });
            stays
        });
        let escapes = block.insts.iter_mut().flat_map(|inst| &mut inst.escape);
        for save in escapes.flat_map(|escape| &mut escape.saves) {
            save.unchecked = sites[save.value];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn checks_only_the_end_of_a_chain() {
        check(
            defer_checks,
            "b0(v0: Real):
               v1: Real = Arithmetic(Multiply) v0, v0
               Finite(Some(0)) v1 else b0.0 [s0=v0]
               v2: Real = Arithmetic(Add) v1, v1
               Finite(Some(0)) v2 else b0.1 [s0=v1]
               v3: Boxed = Convert v2
               Return v3",
            "b0(v0: Real):
               v1: Real = Arithmetic(Multiply) v0, v0
               v2: Real = Arithmetic(Add) v1, v1
               Finite(Some(0)) v2 else b0.1 [s0=check v1]
               v3: Boxed = Convert v2
               Return v3",
        );
    }

    #[test]
    fn a_check_that_saves_its_operand_boxes_it_as_an_error() {
        check(
            defer_checks,
            "b0(v0: Real, v1: Boxed):
               v2: Real = Arithmetic(Add) v0, v0
               Finite(Some(0)) v2 else b0.0 [s0=v0]
               v3: Real = Arithmetic(Multiply) v2, v0
               Finite(None) v3 else b0.2 [s0=v3]
               Return v1",
            "b0(v0: Real, v1: Boxed):
               v2: Real = Arithmetic(Add) v0, v0
               v3: Real = Arithmetic(Multiply) v2, v0
               Finite(None) v3 else b0.2 [s0=check v3]
               Return v1",
        );
    }

    #[test]
    fn keeps_a_check_for_a_later_block() {
        check(
            defer_checks,
            "b0(v0: Real):
               v1: Real = Arithmetic(Add) v0, v0
               Finite(Some(0)) v1 else b0.0 [s0=v0]
               Jump
               -> b1(v1)
             b1(v2: Real):
               v3: Boxed = Convert v2
               Return v3",
            "b0(v0: Real):
               v1: Real = Arithmetic(Add) v0, v0
               Finite(Some(0)) v1 else b0.0 [s0=v0]
               Jump
               -> b1(v1)
             b1(v2: Real):
               v3: Boxed = Convert v2
               Return v3",
        );
    }
}
