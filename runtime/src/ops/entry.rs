//! How an operator is called. The fallback uses the same entries as generated code.

use super::{Op, Outcome, State, usual};
use crate::value::{Site, Value};

/// Takes the state, a place for the result, an [`operator_info`] and the operands.
pub(super) type Entry =
    unsafe extern "C" fn(&State, *mut Value, u64, *mut Value, *mut Value, *mut Value);

/// What one operator does. Each is a type of its own: a `match` over them all, inlined in every
/// entry, would make the time to build the runtime grow with the square of their number.
pub(super) trait Body {
    const OP: Op;

    fn compute(state: &State, operands: [&Value; 3]) -> Outcome;
}

/// The operator with this number.
pub(super) struct Of<const NUMBER: usize>;

/// The third argument of an operator's entry: its place, and which operands it must drop.
pub const fn operator_info(site: Site, dying: u8) -> u64 {
    (site as u64) << 3 | dying as u64
}

/// Does the operator's usual case, if it has one, and says so. No operand that dies then has a count,
/// but for a string that a part is taken of.
///
/// # Safety
/// As for [`operate`].
#[inline(always)]
pub(super) unsafe fn operate_usually(
    op: Op,
    state: &State,
    out: *mut Value,
    info: u64,
    operands: [*mut Value; 3],
) -> bool {
    // SAFETY: the caller vouches for the operands and the place.
    unsafe {
        let operand = |position: usize| &*operands[position.min(op.arity() - 1)];
        let result = usual::case(
            op,
            state,
            [operand(0), operand(1), operand(2)],
            info & 1 << 2 != 0,
        );
        let Some(result) = result else {
            return false;
        };
        discard_if(usual::shares(op) && info & 1 != 0, operands[0]);
        out.write(result);
        true
    }
}

/// # Safety
/// The first `op.arity()` operands must be values, and no two that are dying may be the same.
/// `out` must be a place for a value.
#[inline(always)]
pub(super) unsafe fn operate<B: Body>(
    state: &State,
    out: *mut Value,
    info: u64,
    operands: [*mut Value; 3],
) {
    let (site, arity) = ((info >> 3) as Site, const { B::OP.arity() });
    let updates = const { B::OP.updates() };
    let dies = |position: usize| position < arity && info >> position & 1 != 0;
    // SAFETY: the caller vouches for the operands. A dying one is ours to move or drop.
    unsafe {
        let nothing = Value::NIL;
        let operand = |position: usize| match arity {
            0 => &nothing,
            _ => &*operands[position.min(arity - 1)],
        };
        let result = match const { B::OP.updates().is_some() } {
            true => {
                let at = updates.unwrap_or(0);
                let updated = if dies(at) {
                    operands[at].read()
                } else {
                    operand(at).clone()
                };
                let (first, last) = if at == 0 { (1, 2) } else { (0, at - 1) };
                B::OP.update(state, updated, operand(first), operand(last), site)
            }
            false => Op::on::<B>(state, [operand(0), operand(1), operand(2)], site),
        };
        let is_left = |position: usize| dies(position) && updates != Some(position);
        let [a, b, c] = operands;
        discard_if(is_left(0), a);
        discard_if(is_left(1), b);
        discard_if(is_left(2), c);
        out.write(result);
    }
}

/// # Safety
/// If it dies, the operand must be a value that is not used again.
#[inline(always)]
unsafe fn discard_if(dies: bool, operand: *mut Value) {
    if dies {
        // SAFETY: the caller vouches for the operand.
        unsafe { operand.read() }.discard();
    }
}
