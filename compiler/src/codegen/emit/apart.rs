//! The functions that hold a step apart from its routine's own, and the calls of them.
//!
//! Each takes the frame and the number of an entry. The general step gives the number of what it
//! yields to. Any other also takes the address for the routine's result, and says how it ended.
//!
//! The function of a step that has been cut only calls the piece with the entry. Pieces take and give
//! the same as it does, and reach each other by tail calls.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;
use cranelift_module::FuncId;

use super::emitter::{Address, Emitter, Program, stack_slot};
use super::step::{Exits, Numbers, StepEmitter};
use super::{dispatch, function};
use crate::arena::Map;
use crate::codegen::Failure;
use crate::codegen::symbols::{fast_signature, general_signature};
use crate::ssa::ir::{Entry, Step};

/// What a fast step gives, unless it escapes and gives the number of an entry of the general step.
const REFUSED: i64 = -1;
const RETURNED: i64 = -2;

/// How a step is left.
#[derive(Clone, Copy)]
pub enum Ending<'a> {
    /// By yielding to one of these entries.
    General(&'a Numbers),
    /// By escaping to one of these entries, by refusing or by returning. The routine's mode, if it
    /// has one, lies at this offset in the program's memory.
    Fast(&'a Numbers, Option<usize>),
}

impl Ending<'_> {
    pub fn signature(self, program: &Program) -> ir::Signature {
        match self {
            Ending::General(_) => general_signature(&program.symbols.module),
            Ending::Fast(..) => fast_signature(&program.symbols.module),
        }
    }
}

fn given_frame(_: &mut FunctionBuilder, params: &[ir::Value]) -> Address {
    Address::At(params[1], 0)
}

/// Hands `define` the step's function, which is `own`, and one for each of its pieces.
pub fn step(
    mut program: Program,
    own: FuncId,
    (step, pieces): (&Step, &[Step]),
    ending: Ending,
    define: &mut dyn FnMut(FuncId, ir::Function) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let (name, mut signature) = (program.symbols.name(own), ending.signature(&program));
    let (title, mut places) = ((name.clone(), signature.clone()), Map::default());
    if pieces.is_empty() {
        return define(own, whole(program, title, step, ending, &places));
    }
    signature.call_conv = CallConv::Tail;
    let mut functions = Vec::new();
    for (number, piece) in (1..).zip(pieces) {
        let name = format!("{name}.{number}");
        let id = program.symbols.declare(&name, &signature)?;
        let entries = piece.entries.iter().enumerate();
        places.extend(entries.map(|(number, entry)| (entry.0, (id, number))));
        functions.push((id, (name, signature.clone())));
    }
    for ((id, title), piece) in functions.into_iter().zip(pieces) {
        define(id, whole(program.lend(), title, piece, ending, &places))?;
    }
    define(own, front(program, title, step, &places))
}

fn whole(
    program: Program,
    title: (String, ir::Signature),
    step: &Step,
    ending: Ending,
    pieces: &Map<Entry, (FuncId, usize)>,
) -> ir::Function {
    function(program, title, given_frame, |e, params| match ending {
        Ending::General(numbers) => {
            e.is_compact = true;
            let exits = Exits {
                pieces: Some(pieces),
                ..Exits::to(numbers)
            };
            let emitter = StepEmitter::new(e, step, &exits);
            let blocks = Vec::from_iter(step.entries.iter().map(|entry| emitter.block(entry.1)));
            dispatch(e, params[1], &blocks);
            emitter.emit(e);
        }
        Ending::Fast(numbers, mode) => {
            let (entry, root) = (Address::Stack(stack_slot(&mut e.b, 16), 0), e.cold_block());
            let exits = Exits {
                numbers,
                general: Some((entry, root)),
                result: Some(entry.plus(8)),
                returned: Some(RETURNED),
                mode: mode.map(|mode| e.in_memory(mode)),
                pieces: Some(pieces),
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
        }
    })
}

/// The function that calls the right piece of a step.
fn front(
    program: Program,
    title: (String, ir::Signature),
    step: &Step,
    places: &Map<Entry, (FuncId, usize)>,
) -> ir::Function {
    function(program, title, given_frame, |e, params| {
        // Entries that are as far from their numbers in one piece share a call.
        let (mut calls, mut blocks) = (Map::default(), Vec::new());
        for (outer, entry) in (0..).zip(&step.entries) {
            let (piece, inner) = places[&entry.0];
            let call = (piece, inner as i64 - outer);
            blocks.push((*calls.entry(call).or_insert_with(|| e.block()), call));
        }
        dispatch(
            e,
            params[1],
            &Vec::from_iter(blocks.iter().map(|way| way.0)),
        );
        blocks.sort_unstable();
        blocks.dedup();
        for (block, (piece, shift)) in blocks {
            e.b.switch_to_block(block);
            let (piece, mut args) = (e.program.symbols.function(piece, e.b.func), params.to_vec());
            args[1] = e.b.ins().iadd_imm_s(params[1], shift);
            let call = e.call_function(piece, &args);
            let outcome = e.b.inst_results(call)[0];
            e.b.ins().return_(&[outcome]);
        }
    })
}

/// Runs a fast step's function from the entry with this number. What follows is reached if it refuses.
pub fn run(e: &mut Emitter, exits: &Exits, function: FuncId, number: usize) {
    let (Some((entry, root)), Some(result)) = (exits.general, exits.result) else {
        unreachable!("a function's fast steps are never apart from it")
    };
    let function = e.program.symbols.function(function, e.b.func);
    let args = [e.pointer(e.frame), e.number(number as i64), e.load(result)];
    let call = e.call_function(function, &args);
    let outcome = e.b.inst_results(call)[0];
    e.store(entry, outcome);
    let has_escaped = (e.b.ins()).icmp_imm_s(IntCC::SignedGreaterThan, outcome, REFUSED);
    e.require(has_escaped, false, root);
    let has_refused = e.b.ins().icmp_imm_s(IntCC::Equal, outcome, REFUSED);
    let (returned, next) = (e.block(), e.block());
    e.b.ins().brif(has_refused, next, &[], returned, &[]);
    e.enter(returned);
    e.b.ins().return_(&[]);
    e.enter(next);
}
