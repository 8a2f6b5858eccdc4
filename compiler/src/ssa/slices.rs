//! Copies each value that borrows the input buffer before the buffer can move, and before the
//! value is stored, returned or handed to the general step. Until then a line stays a slice.
//!
//! ```text
//! line = Load(Input) p             line = Load(Input) p
//! x = Invoke f                     kept = Own line
//! Emit line                        x = Invoke f
//!                                  Emit kept
//! ```

use pellucid_runtime::ops::Yields;

use super::graph::Links;
use super::ir::{Fusion, Inst, Opcode, Place, Step, Type, Usual, Value};
use crate::arena::{Arena, Map};

/// Whether the result may borrow what an operand borrows.
fn lends(step: &Step, inst: &Inst) -> bool {
    (inst.result).is_some_and(|result| step.types[result] == Type::Boxed)
        && match &inst.opcode {
            Opcode::Apply { op, .. } => {
                matches!(op.describe().yields, Yields::String | Yields::Anything)
            }
            Opcode::Call { demands, .. } => !demands,
            Opcode::Select | Opcode::Part(_) => true,
            Opcode::Fused(fusion) => matches!(fusion, Fusion::Get | Fusion::Field(..)),
            Opcode::Usual(usual) => {
                matches!(usual, Usual::Uncounted | Usual::Cell(_) | Usual::Field(..))
            }
            _ => false,
        }
}

/// Whether its operands must not borrow.
pub fn keeps(opcode: &Opcode) -> bool {
    opcode.demands() || matches!(opcode, Opcode::Put(_) | Opcode::Return)
}

/// The values that may borrow the input buffer.
pub fn borrowers(step: &Step) -> Arena<Value, bool> {
    let (mut links, mut items) = (Links::new(step), Vec::new());
    for inst in step.insts() {
        match inst.result {
            Some(item) if inst.opcode == Opcode::Load(Place::Input) => items.push((item, true)),
            Some(result) if lends(step, inst) => {
                inst.args.iter().for_each(|&arg| links.add(arg, result));
            }
            _ => {}
        }
    }
    for (arg, param) in step.passings() {
        links.add(arg, param);
    }
    links.spread(items)
}

pub fn own_slices(step: &mut Step) {
    let (may_borrow, mut last) = (borrowers(step), step.types.table(0));
    for id in step.blocks.ids() {
        step.blocks[id].find_last_uses(&mut last);
        let mut borrowing = step.blocks[id].params.clone();
        borrowing.retain(|&param| may_borrow[param]);
        let mut copies: Map<Value, Value> = Map::default();
        for (position, mut inst) in (1..).zip(std::mem::take(&mut step.blocks[id].insts)) {
            borrowing.retain(|&value| last[value] >= position);
            let must_own = |value: &mut Value| {
                inst.opcode.demands() || keeps(&inst.opcode) && inst.args.contains(value)
            };
            for value in borrowing.extract_if(.., must_own) {
                copies.insert(value, step.value(id, Opcode::Own, &[value], Type::Boxed));
            }
            inst.rename_uses(|value| *copies.get(&value).unwrap_or(&value));
            for save in inst.escape.iter_mut().flat_map(|escape| &mut escape.saves) {
                save.borrows = borrowing.contains(&save.value);
            }
            let borrows = inst.opcode == Opcode::Load(Place::Input)
                || lends(step, &inst) && inst.args.iter().any(|arg| borrowing.contains(arg));
            borrowing.extend(inst.result.filter(|_| borrows));
            step.blocks[id].insts.push(inst);
        }
        for edge in &mut step.blocks[id].edges {
            edge.rename_uses(|value| *copies.get(&value).unwrap_or(&value));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn copies_a_line_that_outlasts_a_call() {
        check(
            own_slices,
            "b0(v0: Int):
               v1: Boxed = Load(Input) v0
               v2: Boxed = Invoke(r0)
               Emit v1
               Return v2",
            "b0(v0: Int):
               v1: Boxed = Load(Input) v0
               v3: Boxed = Own v1
               v2: Boxed = Invoke(r0)
               Emit v3
               Return v2",
        );
    }

    #[test]
    fn a_part_of_a_line_borrows_and_a_list_does_not() {
        check(
            own_slices,
            "b0(v0: Int):
               v1: Boxed = Load(Input) v0
               v2: Boxed = Apply(Trim) v1
               v3: Boxed = Apply(Fields) v1
               Escape else b0.0 [s0=v2, s1=v3]",
            "b0(v0: Int):
               v1: Boxed = Load(Input) v0
               v2: Boxed = Apply(Trim) v1
               v3: Boxed = Apply(Fields) v1
               Escape else b0.0 [s0=own v2, s1=v3]",
        );
    }
}
