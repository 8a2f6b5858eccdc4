//! From the steps of a routine to Cranelift functions.
//!
//! The routine's own function holds the frame and the fast steps. The general step is a function
//! apart, so that it is compiled quickly and has no say in the fast steps' registers. An escape
//! calls it with the frame and the number of an entry. It returns the number of the entry that it
//! yields to, which is offered to each step in turn, and last to the general step again.
//!
//! A frameless step is a third function, which takes the routine's calls. Its escapes fill slots
//! in the program's memory, and make a tail call of the function that has the frame.
//!
//! An optimistic step is apart too. It has every register to itself there, and since its fast step can
//! do all that it does, it may use instructions that not every processor has. So is a fast step that
//! has been cut into pieces.

mod apart;
mod coalesce;
mod digits;
mod emitter;
mod escapes;
mod fields;
mod folds;
mod homes;
mod keys;
mod locations;
mod numbers;
mod order;
mod shortcuts;
mod step;
mod text;
mod usual;
mod values;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, TrapCode, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::{FuncId, Module};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::tag;

use super::symbols::{framed_signature, signature};
use super::target::Effort;
use super::{Failure, Sink};
use crate::arena::{Id, Set};
use crate::plan::ir::{self as plan, Passed, RoutineId};
use crate::ssa::ir::{Entry, Opcode, Step, Type};
use crate::ssa::{Routine, Tags};
use apart::Ending;
pub use emitter::Program;
use emitter::{Address, Emitter, Held, Pair, VALUE_SIZE, stack_slot};
use step::{Exits, Numbers, StepEmitter};

pub const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);

/// Builds a function. `frame` is given all its parameters, and `fill` those after the context.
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
    let frame = frame(&mut b, &params);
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

fn numbered(entries: impl IntoIterator<Item = Entry>) -> Numbers {
    entries.into_iter().zip(0..).collect()
}

/// What the functions of one routine are made from.
struct Source<'a> {
    id: RoutineId,
    routine: &'a Routine,
    /// The entries of the general step.
    numbers: Numbers,
    /// Where the routine's mode lies in the program's memory, if it has steps to choose between.
    mode: Option<usize>,
}

/// A step with a function of its own, as the routine's function sees it.
struct Apart<'a> {
    /// The number of the fast step that it is, or stands in for.
    of: usize,
    step: &'a Step,
    function: FuncId,
    /// For an optimistic step, where the runtime keeps how it has fared, in the program's memory.
    trial: Option<usize>,
}

impl Apart<'_> {
    /// Whether it is the fast step with this number.
    fn is(&self, fast: usize) -> bool {
        self.of == fast && self.trial.is_none()
    }

    /// Runs the step from an entry. The code that follows is reached if the step does not take that.
    fn offer(&self, e: &mut Emitter, exits: &Exits, to: Entry) {
        let Some(number) = self.step.entries.iter().position(|entry| entry.0 == to) else {
            return;
        };
        let run = |e: &mut Emitter| apart::run(e, exits, self.function, number);
        let Some(trial) = self.trial else {
            return run(e);
        };
        let trial = e.pointer(e.in_memory(trial));
        let is_admitted = e.call("pellucid_admits", &[trial], true);
        e.when(is_admitted.expect("it gives a word"), run);
    }
}

/// Hands `define` each function of a routine, as it is made.
pub fn functions(
    mut program: Program,
    id: RoutineId,
    routine: &Routine,
    define: Sink,
) -> Result<(), Failure> {
    let (layout, mut own) = (program.layout, program.layout.routines[id]);
    let source = Source {
        id,
        routine,
        numbers: numbered(routine.general.entries.iter().map(|entry| entry.0)),
        mode: (routine.fast.len() > 1).then_some(layout.modes + 8 * id.index()),
    };
    let name = program.symbols.name(own);
    if routine.frameless.is_some() {
        let signature = framed_signature(&program.plan.routines[id], &program.symbols.module);
        let framed = (program.symbols).declare(&format!("{name}.framed"), &signature)?;
        let function = frameless_step(program.lend(), &source, framed);
        define(
            std::mem::replace(&mut own, framed),
            function,
            Effort::Optimised,
        )?;
    }
    let (ending, mut apart) = (Ending::Fast(&source.numbers, source.mode), Vec::new());
    for (of, fast) in routine.fast.iter().enumerate() {
        let mut set_apart = |name: String, (step, pieces), effort, trial| {
            let signature = ending.signature(&program);
            let function = program.symbols.declare(&name, &signature)?;
            apart.push(Apart {
                of,
                step,
                function,
                trial,
            });
            let define = &mut |id, code| define(id, code, effort);
            apart::step(program.lend(), function, (step, pieces), ending, define)
        };
        for (numbers, step) in &fast.optimistic {
            let (name, trial) = (
                format!("{name}.optimistic.{numbers:?}"),
                layout.trial(id, *numbers),
            );
            set_apart(name, (step, &[][..]), Effort::Extended, Some(trial))?;
        }
        if !fast.pieces.is_empty() {
            let name = format!("{name}.fast.{of}");
            set_apart(name, (&fast.step, &fast.pieces), Effort::Optimised, None)?;
        }
    }
    let effort = match routine.fast.is_empty() {
        true => Effort::Quick,
        false => Effort::Optimised,
    };
    define(own, own_function(program.lend(), &source, &apart), effort)?;
    let general = (&routine.general, &routine.general_pieces[..]);
    let ending = Ending::General(&numbered(yields(routine)));
    let define = &mut |id, code| define(id, code, Effort::Quick);
    apart::step(program, layout.general_steps[id], general, ending, define)
}

fn dispatch(e: &mut Emitter, number: ir::Value, blocks: &[ir::Block]) {
    match *blocks {
        [] => _ = e.b.ins().trap(UNREACHABLE),
        [only] => e.jump(only),
        _ => e.switch(number, blocks),
    }
}

fn exits<'a>(e: &Emitter, source: &'a Source, general: (Address, ir::Block)) -> Exits<'a> {
    Exits {
        general: Some(general),
        mode: source.mode.map(|mode| e.in_memory(mode)),
        ..Exits::to(&source.numbers)
    }
}

fn frameless_step(program: Program, source: &Source, framed: FuncId) -> ir::Function {
    let Source { id, routine, .. } = *source;
    let planned = &program.plan.routines[id];
    let name = (
        format!("{id:?}_frameless"),
        signature(planned, &program.symbols.module),
    );
    let escaped = (context::MEMORY + program.layout.escaped) as i32;
    let frame = |_: &mut FunctionBuilder, params: &[ir::Value]| Address::At(params[0], escaped + 8);
    function(program, name, frame, |e, params| {
        let (step, root) = (
            routine.frameless.as_ref().expect("it has one"),
            e.cold_block(),
        );
        let exits = exits(e, source, (Address::At(e.context, escaped), root));
        let framed = e.program.symbols.function(framed, e.b.func);
        let hand_over = |e: &mut Emitter, words: &[ir::Value], has_escaped: bool| {
            let words = [&[e.context], words, &[e.number(has_escaped.into())]].concat();
            e.b.ins().return_call(framed, &words);
        };
        check_stack(e);
        let (emitter, mixed) = (
            StepEmitter::new(e, step, &exits),
            unless_mixed(e, &exits, 0),
        );
        emitter.jump(e, step.entries[0].1, &arguments(planned, params));
        if let Some(mixed) = mixed {
            e.b.set_cold_block(mixed);
            e.enter(mixed);
            hand_over(e, params, false);
        }
        e.b.switch_to_block(root);
        let nothing = vec![e.number(0); params.len()];
        hand_over(e, &nothing, true);
        emitter.emit(e);
    })
}

fn own_function(program: Program, source: &Source, apart: &[Apart]) -> ir::Function {
    let Source { id, routine, .. } = *source;
    let planned = &program.plan.routines[id];
    let signature = match routine.frameless {
        Some(_) => framed_signature(planned, &program.symbols.module),
        None => signature(planned, &program.symbols.module),
    };
    let frame = |b: &mut FunctionBuilder, _: &[ir::Value]| {
        Address::Stack(stack_slot(b, VALUE_SIZE * routine.slots), 0)
    };
    function(
        program,
        (format!("{id:?}"), signature),
        frame,
        |e, params| {
            let (entry, root) = (Address::Stack(stack_slot(&mut e.b, 16), 0), e.cold_block());
            let mut exits = exits(e, source, (entry, root));
            match planned.is_function {
                true => check_stack(e),
                false => e.store(*exits.result.insert(entry.plus(8)), params[0]),
            }
            if routine.frameless.is_some() {
                take_over_escape(e, params[params.len() - 1], routine.slots, (entry, root));
            }
            let emitter = |(index, step)| {
                let is_apart = apart.iter().any(|one| one.is(index));
                (!is_apart).then(|| StepEmitter::new(e, step, &exits))
            };
            let mut steps: Vec<_> = routine.steps().enumerate().map(emitter).collect();
            let given = arguments(planned, &params[usize::from(!planned.is_function)..]);
            take_call(e, routine, (&steps, apart), &exits, &given);
            e.b.switch_to_block(root);
            let general = e.program.layout.general_steps[id];
            let general = e.program.symbols.function(general, e.b.func);
            let args = [e.pointer(e.frame), e.load(entry)];
            let call = e.call_function(general, &args);
            let offers: Vec<_> =
                (yields(routine).into_iter().map(|to| (to, e.cold_block()))).collect();
            let blocks: Vec<ir::Block> = offers.iter().map(|offer| offer.1).collect();
            dispatch(e, e.b.inst_results(call)[0], &blocks);
            for (to, block) in offers {
                e.b.switch_to_block(block);
                offer(e, routine, (&mut steps, apart), &exits, to);
            }
            steps.into_iter().flatten().for_each(|step| step.emit(e));
        },
    )
}

/// If the frameless step has escaped, fetches what it left and goes on to the general step.
fn take_over_escape(
    e: &mut Emitter,
    has_escaped: ir::Value,
    slots: usize,
    (entry, root): (Address, ir::Block),
) {
    let (escaped, called) = (e.cold_block(), e.block());
    e.b.ins().brif(has_escaped, escaped, &[], called, &[]);
    e.enter(escaped);
    let left = e.in_memory(e.program.layout.escaped);
    let number = e.load(left);
    e.store(entry, number);
    for offset in (0..slots).map(|slot| VALUE_SIZE * slot) {
        e.put(e.frame.plus(offset), Held::Memory(left.plus(8 + offset)));
    }
    e.jump(root);
    e.enter(called);
}

fn take_call(
    e: &mut Emitter,
    routine: &Routine,
    (steps, apart): (&[Option<StepEmitter>], &[Apart]),
    exits: &Exits,
    given: &[Held],
) {
    for (index, step) in routine.steps().enumerate() {
        if let Some(block) = step.entry(Entry::Call) {
            let otherwise = unless_mixed(e, exits, index);
            if let Some(emitter) = &steps[index] {
                emitter.jump(e, block, given);
            } else {
                for (position, &held) in given.iter().enumerate() {
                    e.put(e.slot(routine.transit).plus(VALUE_SIZE * position), held);
                }
                let step = apart.iter().filter(|one| one.is(index));
                step.for_each(|step| step.offer(e, exits, Entry::Call));
                // No step refuses a call.
                e.b.ins().trap(UNREACHABLE);
            }
            let Some(otherwise) = otherwise else { return };
            e.enter(otherwise);
        }
    }
    // The frameless step takes every call.
    e.b.ins().trap(UNREACHABLE);
}

fn arguments(planned: &plan::Routine, words: &[ir::Value]) -> Vec<Held> {
    let mut words = words.iter().copied();
    let argument = |passed| match passed {
        Passed::Word => Some(Held::Scalar(Type::Int, words.next()?)),
        _ => Some(Held::Pair(Pair {
            meta: words.next()?,
            word: words.next()?,
        })),
    };
    (planned.parameters.iter().map(|given| given.1))
        .filter_map(argument)
        .collect()
}

/// Keeps a routine that has met reals or text from its step for integers. Gives the block that it goes to.
fn unless_mixed(e: &mut Emitter, exits: &Exits, step: usize) -> Option<ir::Block> {
    let mode = exits.mode.filter(|_| step == 0)?;
    let (mode, otherwise) = (e.load(mode), e.block());
    // Text is met where it is ordered.
    let is_mixed = e.has_tag(mode, Tags::only(tag::REAL) | Tags::STRINGS);
    e.require(is_mixed, false, otherwise);
    Some(otherwise)
}

/// Goes to the first step that takes an entry.
fn offer(
    e: &mut Emitter,
    routine: &Routine,
    (steps, apart): (&mut [Option<StepEmitter>], &[Apart]),
    exits: &Exits,
    to: Entry,
) {
    for (index, step) in routine.steps().enumerate() {
        if let Some(block) = step.entry(to) {
            let otherwise = unless_mixed(e, exits, index).unwrap_or_else(|| e.cold_block());
            for step in apart.iter().filter(|step| step.of == index) {
                step.offer(e, exits, to);
            }
            match &mut steps[index] {
                Some(emitter) => emitter.offer(e, block, otherwise),
                None => e.jump(otherwise),
            }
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
