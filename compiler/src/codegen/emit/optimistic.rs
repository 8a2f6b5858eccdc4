//! The function that holds an optimistic step, and the call of it.
//!
//! Apart from the routine's own function, it has every register to itself. And since its twin can do
//! all that it does, it may use instructions that not every processor has.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use cranelift_frontend::FunctionBuilder;
use cranelift_module::FuncId;

use super::emitter::{Address, Emitter, Program, stack_slot};
use super::step::{Exits, StepEmitter};
use super::{dispatch, exits, function};
use crate::codegen::symbols::optimistic_signature;
use crate::plan::ir::RoutineId;
use crate::ssa::Routine;
use crate::ssa::ir::{Entry, Step};

/// What the function gives, unless it escapes and gives the number of an entry of the general step.
const REFUSED: i64 = -1;
const RETURNED: i64 = -2;

pub fn optimistic_step(
    program: Program,
    id: RoutineId,
    routine: &Routine,
    step: &Step,
) -> ir::Function {
    let name = (
        format!("{id:?}_optimistic"),
        optimistic_signature(&program.symbols.module),
    );
    let frame = |_: &mut FunctionBuilder, params: &[ir::Value]| Address::At(params[1], 0);
    function(program, name, frame, |e, params| {
        let (entry, root) = (Address::Stack(stack_slot(&mut e.b, 16), 0), e.cold_block());
        let exits = Exits {
            result: Some(entry.plus(8)),
            returned: Some(RETURNED),
            ..exits(e, id, routine, (entry, root))
        };
        e.store(entry.plus(8), params[2]);
        let (mut emitter, refused) = (StepEmitter::new(e, step, &exits), e.cold_block());
        let offers: Vec<ir::Block> = step.entries.iter().map(|_| e.block()).collect();
        dispatch(e, params[1], &offers);
        for (&(_, block), offer) in step.entries.iter().zip(offers) {
            e.b.switch_to_block(offer);
            emitter.offer(e, block, refused);
        }
        e.b.switch_to_block(refused);
        let outcome = e.number(REFUSED);
        e.b.ins().return_(&[outcome]);
        e.b.switch_to_block(root);
        let outcome = e.load(entry);
        e.b.ins().return_(&[outcome]);
        emitter.emit(e);
    })
}

/// An optimistic step as its routine's function sees it.
pub struct Twin<'a> {
    /// The number of the fast step that it stands in for.
    pub of: usize,
    pub step: &'a Step,
    pub function: FuncId,
    /// Where the runtime keeps how it has fared, in the program's memory.
    pub trial: usize,
}

impl Twin<'_> {
    /// Runs the step from an entry. The code that follows is reached if the step does not take that.
    pub fn offer(&self, e: &mut Emitter, exits: &Exits, to: Entry) {
        let number = self.step.entries.iter().position(|entry| entry.0 == to);
        let (Some(number), Some((entry, root)), Some(result)) =
            (number, exits.general, exits.result)
        else {
            return;
        };
        let trial = e.pointer(e.in_memory(self.trial));
        let is_admitted = e.call("pellucid_admits", &[trial], true);
        e.when(is_admitted.expect("it gives a word"), |e| {
            let function = e.program.symbols.function(self.function, e.b.func);
            let args = [e.pointer(e.frame), e.number(number as i64), e.load(result)];
            let call = e.call_function(function, &args);
            let outcome = e.b.inst_results(call)[0];
            e.store(entry, outcome);
            let has_escaped =
                e.b.ins()
                    .icmp_imm_s(IntCC::SignedGreaterThan, outcome, REFUSED);
            e.require(has_escaped, false, root);
            let (has_refused, returned) = (
                e.b.ins().icmp_imm_s(IntCC::Equal, outcome, REFUSED),
                e.block(),
            );
            let next = e.block();
            e.b.ins().brif(has_refused, next, &[], returned, &[]);
            e.enter(returned);
            e.b.ins().return_(&[]);
            e.enter(next);
        });
    }
}
