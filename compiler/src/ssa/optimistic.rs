//! Makes the optimistic steps of a loop over lines or rows.
//!
//! A fast step is ready to make a call wherever an operator may meet an unusual case, such as a long
//! key or a new one. It pays for that on every row: values wait on the stack, and nothing is known of
//! a result. An optimistic step escapes there instead. It is specialised from the same generic step,
//! with the cases of `specialise/usual.rs`, and the runtime stops offering it rows if it often escapes.

use super::build::Blueprint;
use super::ir::{Entry, Inst, Opcode, Place, Step, Type, Usual};
use super::simplify::simplify;
use super::specialise::{Generic, Outlook, specialise};

/// A generic step of more instructions has none, since they would double its time to build.
const LARGEST: usize = 1500;

/// The steps that stand in for the fast step with such numbers, each with the type of its own.
pub fn steps(source: &Blueprint, generic: &Generic, numbers: Type) -> Vec<(Type, Step)> {
    let reads = |inst: &Inst| inst.opcode == Opcode::Load(Place::Input);
    if source.routine.is_function
        || !generic.step.insts().any(reads)
        || generic.step.insts().count() > LARGEST
    {
        return Vec::new();
    }
    let hopes: &[Type] = match numbers {
        Type::Int => &[Type::Int],
        _ => &[Type::Real, Type::Number],
    };
    let step = |&numbers: &Type| {
        let outlook = Outlook {
            numbers,
            is_optimistic: true,
        };
        let mut step = specialise(generic, outlook).step;
        // The general step fetches the first batch of input, and then offers the top of the loop.
        step.entries.retain(|entry| entry.0 != Entry::Call);
        simplify(&mut step);
        let is_worth_it = step.insts().any(|inst| gains(inst, numbers));
        is_worth_it.then_some((numbers, step))
    };
    hopes.iter().filter_map(step).collect()
}

/// Only numbers that come from the input are likely to be all reals.
fn gains(inst: &Inst, numbers: Type) -> bool {
    match inst.opcode {
        Opcode::Usual(usual) if numbers == Type::Real => usual == Usual::Number,
        Opcode::Usual(usual) => usual != Usual::Uncounted,
        _ => false,
    }
}
