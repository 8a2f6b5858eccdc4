//! Operators that are large and seldom used.
//!
//! They are reached only through [`install`], so other programs do not carry them.

use super::{Op, State};
use crate::linked::Linked;
use crate::value::Value;

type Operate = unsafe fn(Op, &State, *mut Value, u64, [*mut Value; 3]);

static OPERATE: Linked<Operate> = Linked::new();

pub const fn includes(op: Op) -> bool {
    use Op::*;
    let is_for_ferds = matches!(op, Each | Initial | Rest | Prepend | Spread | Limit);
    // A fast step does these in line, unless an integer is large.
    let is_for_bits = matches!(op, BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight);
    is_for_ferds || is_for_bits || matches!(op, Percentile | SortBy | Advance)
}

pub fn install() {
    OPERATE.install(super::operate_seldom);
}

pub(super) fn operate() -> Operate {
    *OPERATE.get()
}
