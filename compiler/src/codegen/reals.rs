//! Finds the reals that a fast step need not check at once.
//!
//! A real that is not finite is `error`. Sums, differences and products of such a real are not
//! finite either, so only the end of a chain of them is checked. If the step is left in the middle
//! of a chain, a real that is not finite is boxed as the `error` that it stands for.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Site;

use super::shapes::{Shape, Shapes, is_unlikely};
use crate::arena::Arena;
use crate::plan::Plan;
use crate::plan::ir::{Action, Exit, Inst, Operand, Routine, Test, Var};

/// Whether a divisor may be known, where it is used, to be a power of two.
fn may_halve(divisor: Shape) -> bool {
    matches!(divisor, Shape::Int(range) if range.constant().is_none_or(|n| n.count_ones() == 1))
}

/// For each variable that may hold an unchecked real, a place where that is computed.
pub fn unchecked(plan: &Plan, routine: &Routine, shapes: &Shapes) -> Arena<Var, Option<Site>> {
    let may_be_real = |var: Var| matches!(shapes.of[var], Shape::Real | Shape::Number);
    let is_inline = |&operand: &Operand| {
        operand.var().is_some() || shapes.of_operand(plan, operand).is_numeric()
    };
    let (mut copies, mut sums) = (routine.vars.table(Vec::new()), Vec::new());
    let mut sources = copies.clone();
    let mut checked: Vec<Var> = routine
        .vars
        .ids()
        .filter(|&var| !may_be_real(var))
        .collect();
    for block in routine.blocks.values() {
        for inst in block.insts.iter().filter(|inst| !is_unlikely(plan, inst)) {
            match *inst {
                Inst::Set(to, Action::Copy(Operand::Var(from))) => {
                    copies[from].push(to);
                    sources[to].push(from);
                }
                Inst::Set(
                    var,
                    Action::Apply(Op::Add | Op::Subtract | Op::Multiply, ref pair, site),
                ) if pair.iter().all(is_inline) => sums.push((var, site)),
                // Halving has no check of its own. Any other division has, for its own message.
                Inst::Set(to, Action::Apply(Op::Divide, ref pair, _))
                    if pair.iter().all(is_inline) =>
                {
                    checked.extend(pair[1].var());
                    if let Some(from) = pair[0]
                        .var()
                        .filter(|_| may_halve(shapes.of_operand(plan, pair[1])))
                    {
                        copies[from].push(to);
                        sources[to].push(from);
                    }
                }
                _ => checked.extend(inst.reads()),
            }
        }
        if !matches!(
            block.exit,
            Exit::Branch {
                test: Test::Eod,
                ..
            }
        ) {
            checked.extend(block.exit.reads());
        }
    }
    let mut is_checked = routine.vars.table(false);
    while let Some(var) = checked.pop() {
        if !std::mem::replace(&mut is_checked[var], true) {
            checked.extend(&sources[var]);
        }
    }
    let mut sites = routine.vars.table(None);
    while let Some((var, site)) = sums.pop() {
        if !is_checked[var] && sites[var].replace(site).is_none() {
            sums.extend(copies[var].iter().map(|&copy| (copy, site)));
        }
    }
    sites
}
