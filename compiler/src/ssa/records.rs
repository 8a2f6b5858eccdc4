//! Checks a key's record once, where an optimistic step would check it for each field.
//!
//! ```text
//! p = Usual(Place) g, k            p = Usual(Place) g, k
//! Guard HasFields g                h = Usual(Store) g, p, x, q, y
//! f = Usual(Store) g, p, x
//! h = Usual(Store) f, q, y
//! ```

use super::ir::{Block, Inst, Opcode, Step, Usual, Value};
use crate::arena::Arena;

const STORE: Opcode = Opcode::Usual(Usual::Store);

pub fn check_records_once(step: &mut Step) {
    let mut last = step.types.table(0);
    for block in step.blocks.values_mut() {
        drop_repeated_guards(block);
        block.find_last_uses(&mut last);
        join_stores(block, &last);
    }
}

/// A test for fields is used only by the guard that follows it, so past the test it has held.
fn drop_repeated_guards(block: &mut Block) {
    let (mut checked, mut dropped_test) = (None, None);
    block.insts.retain(|inst| {
        match inst.opcode {
            Opcode::HasFields if checked == Some(inst.args[0]) => {
                dropped_test = inst.result;
                return false;
            }
            Opcode::HasFields | Opcode::Usual(Usual::Place) => checked = Some(inst.args[0]),
            Opcode::Guard(true) if dropped_test == Some(inst.args[0]) => return false,
            // Even reading another version of the groups takes the fields from this one.
            _ if inst.opcode.calls() || inst.opcode.demands() || inst.opcode.updates() => {
                checked = None;
            }
            _ => {}
        }
        true
    });
}

/// A store takes in the one just before it, and that one's escape, if nothing else sees the groups
/// between them.
fn join_stores(block: &mut Block, last: &Arena<Value, usize>) {
    let mut insts: Vec<Inst> = Vec::with_capacity(block.insts.len());
    for (position, mut inst) in (1..).zip(std::mem::take(&mut block.insts)) {
        let leads_here = |earlier: &mut Inst| {
            inst.opcode == STORE
                && earlier.opcode == STORE
                && earlier.result == Some(inst.args[0])
                && last[inst.args[0]] == position
        };
        if let Some(mut earlier) = insts.pop_if(leads_here) {
            earlier.args.extend(&inst.args[1..]);
            (inst.args, inst.escape) = (earlier.args, earlier.escape);
        }
        insts.push(inst);
    }
    block.insts = insts;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn a_record_is_checked_once_until_a_call() {
        let with = |between: &str| {
            format!(
                "b0(v0: Boxed, v1: Int):
               v2: Int = Usual(Place) v0, v1 else b0.0 []
               {between}
               Emit v2
               v4: Bool = HasFields v0
               Guard(true) v4 else b0.2 []
               Return v0"
            )
        };
        let repeated = "v3: Bool = HasFields v0\nGuard(true) v3 else b0.1 []";
        check(check_records_once, &with(repeated), &with(""));
    }

    #[test]
    fn stores_are_joined_unless_the_groups_between_them_are_seen() {
        let stores = "b0(v0: Boxed, v1: Int, v2: Int):
            v3: Boxed = Usual(Store) v0, v1, v2 else b0.0 [s0=v0]
            v4: Boxed = Usual(Store) v3, v2, v1 else b0.1 [s0=v3]";
        check(
            check_records_once,
            &format!("{stores}\nReturn v4"),
            "b0(v0: Boxed, v1: Int, v2: Int):
               v4: Boxed = Usual(Store) v0, v1, v2, v2, v1 else b0.0 [s0=v0]
               Return v4",
        );
        let seen = format!("{stores}\nEmit v3\nReturn v4");
        check(check_records_once, &seen, &seen);
    }
}
