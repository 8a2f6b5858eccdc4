//! From the steps of a routine to two Cranelift functions.
//!
//! The routine's own function holds the frame and the fast steps. The general step is a function
//! apart, so that it is compiled quickly and has no say in the fast steps' registers. An escape
//! calls it with the frame and the number of an entry. It returns the number of the entry that it
//! yields to, which is offered to each step in turn, and last to the general step again.

mod emitter;
mod escapes;
mod homes;
mod locations;
mod numbers;
mod shortcuts;
mod step;
mod text;
mod values;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, TrapCode, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::Module;
use pellucid_runtime::abi::context;

use super::symbols::{general_signature, signature};
use crate::arena::{Id, Map, Set};
use crate::plan::ir::{Passed, RoutineId};
use crate::ssa::Routine;
use crate::ssa::ir::{Entry, Opcode, Type};
pub use emitter::Program;
use emitter::{Address, Emitter, Held, Pair, VALUE_SIZE, stack_slot};
use step::{Exits, StepEmitter};

pub const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);

/// Builds a function. `fill` is given its parameters after the context.
fn function(
    program: Program,
    (name, signature): (String, ir::Signature),
    frame: impl FnOnce(&mut FunctionBuilder, &[ir::Value]) -> Address,
    fill: impl FnOnce(&mut Emitter, &[ir::Value]),
) -> ir::Function {
    let mut function =
        ir::Function::with_name_signature(ir::UserFuncName::testcase(name), signature);
    let mut scratch = FunctionBuilderContext::new();
    let mut b = FunctionBuilder::new(&mut function, &mut scratch);
    let start = b.create_block();
    b.append_block_params_for_function_params(start);
    b.switch_to_block(start);
    b.seal_block(start);
    let params = b.block_params(start).to_vec();
    let frame = frame(&mut b, &params[1..]);
    let mut e = Emitter::new(b, program, params[0], frame);
    fill(&mut e, &params[1..]);
    e.b.seal_all_blocks();
    e.b.finalize(e.program.symbols.module.target_config());
    function
}

/// The entries that the general step may yield to, in the order of their numbers.
fn yields(routine: &Routine) -> Vec<Entry> {
    let mut seen = Set::default();
    let entries = routine
        .general
        .insts()
        .filter_map(|inst| match inst.opcode {
            Opcode::Yield(entry) => seen.insert(entry).then_some(entry),
            _ => None,
        });
    entries.collect()
}

fn numbered(entries: impl IntoIterator<Item = Entry>) -> Map<Entry, usize> {
    entries.into_iter().zip(0..).collect()
}

pub fn general_step(program: Program, id: RoutineId, routine: &Routine) -> ir::Function {
    let signature = general_signature(&program.symbols.module);
    let frame = |_: &mut FunctionBuilder, params: &[ir::Value]| Address::At(params[0], 0);
    function(
        program,
        (format!("{id:?}_general"), signature),
        frame,
        |e, params| {
            e.is_compact = true;
            let exits = Exits {
                numbers: numbered(yields(routine)),
                ..Exits::default()
            };
            let step = StepEmitter::new(e, &routine.general, &exits);
            let entries = routine.general.entries.iter();
            let blocks: Vec<ir::Block> = entries.map(|entry| step.block(entry.1)).collect();
            dispatch(e, params[1], &blocks);
            step.emit(e);
        },
    )
}

fn dispatch(e: &mut Emitter, number: ir::Value, blocks: &[ir::Block]) {
    match *blocks {
        [] => _ = e.b.ins().trap(UNREACHABLE),
        [only] => e.jump(only),
        _ => e.switch(number, blocks),
    }
}

pub fn routine(program: Program, id: RoutineId, routine: &Routine) -> ir::Function {
    let planned = &program.plan.routines[id];
    let signature = signature(planned, &program.symbols.module);
    let frame = |b: &mut FunctionBuilder, _: &[ir::Value]| {
        Address::Stack(stack_slot(b, VALUE_SIZE * routine.slots), 0)
    };
    function(
        program,
        (format!("{id:?}"), signature),
        frame,
        |e, mut params| {
            let words = Address::Stack(stack_slot(&mut e.b, 16), 0);
            let (entry, root) = (words, e.cold_block());
            let mode = e.in_memory(e.program.layout.modes + 8 * id.index());
            let exits = Exits {
                numbers: numbered(routine.general.entries.iter().map(|entry| entry.0)),
                general: Some((entry, root)),
                result: (!planned.is_function).then_some(words.plus(8)),
                mode: (routine.fast.len() > 1).then_some(mode),
            };
            match exits.result {
                Some(result) => {
                    e.store(result, *params.split_off_first().expect("it is the first"))
                }
                None => check_stack(e),
            }
            let mut steps: Vec<_> = routine
                .steps()
                .map(|step| StepEmitter::new(e, step, &exits))
                .collect();
            let given = arguments(planned.parameters.iter().map(|given| given.1), params);
            for (index, step) in routine.steps().enumerate() {
                if let Some(block) = step.entry(Entry::Call) {
                    let otherwise = unless_mixed(e, &exits, index);
                    steps[index].jump(e, block, &given);
                    otherwise.into_iter().for_each(|block| e.enter(block));
                }
            }
            e.b.switch_to_block(root);
            let general = e.program.layout.general_steps[id];
            let general = e.program.symbols.function(general, e.b.func);
            let args = [e.pointer(e.frame), e.load(entry)];
            let call = e.call_function(general, &args);
            let offers: Vec<_> = yields(routine)
                .into_iter()
                .map(|to| (to, e.cold_block()))
                .collect();
            let blocks: Vec<ir::Block> = offers.iter().map(|offer| offer.1).collect();
            dispatch(e, e.b.inst_results(call)[0], &blocks);
            for (to, block) in offers {
                e.b.switch_to_block(block);
                offer(e, routine, &mut steps, &exits, to);
            }
            steps.into_iter().for_each(|step| step.emit(e));
        },
    )
}

fn arguments(parameters: impl Iterator<Item = Passed>, words: &[ir::Value]) -> Vec<Held> {
    let mut words = words.iter().copied();
    let argument = |passed| match passed {
        Passed::Word => Some(Held::Scalar(Type::Int, words.next()?)),
        _ => Some(Held::Pair(Pair {
            meta: words.next()?,
            word: words.next()?,
        })),
    };
    parameters.filter_map(argument).collect()
}

/// Keeps a routine that has met reals from its step for integers. Gives the block that it goes to.
fn unless_mixed(e: &mut Emitter, exits: &Exits, step: usize) -> Option<ir::Block> {
    let mode = exits.mode.filter(|_| step == 0)?;
    let (mode, otherwise) = (e.load(mode), e.block());
    let has_met_no_real = e.b.ins().icmp_imm_u(IntCC::Equal, mode, 0);
    e.require(has_met_no_real, true, otherwise);
    Some(otherwise)
}

/// Goes to the first step that takes an entry.
fn offer(e: &mut Emitter, routine: &Routine, steps: &mut [StepEmitter], exits: &Exits, to: Entry) {
    for (index, step) in routine.steps().enumerate() {
        if let Some(block) = step.entry(to) {
            let otherwise = unless_mixed(e, exits, index).unwrap_or_else(|| e.cold_block());
            steps[index].offer(e, block, otherwise);
            e.b.switch_to_block(otherwise);
        }
    }
    match exits.general.zip(exits.numbers.get(&to)) {
        Some(((entry, root), &number)) => {
            let number = e.number(number as i64);
            e.store(entry, number);
            e.jump(root);
        }
        None => _ = e.b.ins().trap(UNREACHABLE),
    }
}

fn check_stack(e: &mut Emitter) {
    let limit = e.load(e.in_context(context::STACK_LIMIT));
    let pointer = e.b.ins().get_stack_pointer(types::I64);
    let has_room = e.b.ins().icmp(IntCC::UnsignedGreaterThan, pointer, limit);
    let (next, overflow) = (e.block(), e.cold_block());
    e.b.ins().brif(has_room, next, &[], overflow, &[]);
    e.enter(overflow);
    e.call("pellucid_out_of_stack", &[], false);
    e.b.ins().trap(UNREACHABLE);
    e.enter(next);
}
