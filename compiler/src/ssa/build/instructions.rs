//! The translation of each instruction of the plan.

use pellucid_runtime::abi::{self, Passing, Service, single_offset, stream_offset};
use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{Site, tag};

use super::cursor::Cursor;
use super::reads;
use crate::plan::ir::{Action, Inst, Operand, Passed, RoutineId};
use crate::ssa::ir::{Global, Opcode, Place, Type, Value};
use crate::ssa::tags::Tags;

pub fn translate(cursor: &mut Cursor, inst: &Inst) {
    match *inst {
        Inst::Set(_, Action::Read { cell, frame, time }) => {
            reads::read(cursor, inst, cell, [frame, time]);
        }
        Inst::Set(_, Action::Select { test, site, .. }) if cursor.is_general => {
            select_or_fail(cursor, inst, test, site);
        }
        Inst::Set(_, ref action) => perform(cursor, inst, |cursor| Some(compute(cursor, action))),
        _ => perform(cursor, inst, |cursor| {
            effect(cursor, inst);
            None
        }),
    }
    // A record's field may well hold nothing, so its tag is checked only where it is used.
    if let Inst::Set(var, Action::Apply(..) | Action::Call(..) | Action::Service(..)) = *inst {
        cursor.at.1 += 1;
        cursor.guess(var);
    }
}

/// Does `work` as the whole of an instruction: it gets the variables that die there out of the
/// frame first, and sets the result afterwards.
pub fn perform(cursor: &mut Cursor, inst: &Inst, work: impl FnOnce(&mut Cursor) -> Option<Value>) {
    let deaths = cursor.source.liveness.deaths(cursor.at.0, cursor.at.1);
    let written = inst.writes();
    cursor.take_from_frame(
        (inst.reads()).filter(|&var| deaths.contains(&var) || Some(var) == written),
    );
    let result = work(cursor);
    cursor.forget(deaths);
    if let Some((var, value)) = written.filter(|var| !deaths.contains(var)).zip(result) {
        cursor.assign(var, value);
    }
}

pub fn call(symbol: &'static str, demands: bool) -> Opcode {
    Opcode::Call { symbol, demands }
}

fn progress_offset(cursor: &Cursor, cell: CellId) -> i32 {
    let image = &cursor.source.plan.image;
    let cell = &image.cells[cell as usize];
    (stream_offset(&image.scopes[cell.scope as usize], cell.slot) + abi::PROGRESS_OFFSET) as i32
}

fn operands(cursor: &mut Cursor, operands: &[Operand]) -> Vec<Value> {
    operands.iter().map(|&one| cursor.operand(one)).collect()
}

pub fn arguments(cursor: &mut Cursor, callee: RoutineId, operands: &[Operand]) -> Vec<Value> {
    let parameters = &cursor.source.plan.routines[callee].parameters;
    let pass = |(&operand, parameter): (&Operand, &(_, Passed))| match parameter.1 {
        Passed::Word => cursor.word(operand),
        _ => cursor.operand(operand),
    };
    operands.iter().zip(parameters).map(pass).collect()
}

/// The boolean that an operand is: in a fast step by a guard, and otherwise by the plan's promise.
fn truth(cursor: &mut Cursor, operand: Operand) -> Value {
    if cursor.is_general {
        let value = cursor.operand(operand);
        return cursor.value(Opcode::Convert, &[value], Type::Bool);
    }
    cursor.mark();
    cursor.unbox(operand, Type::Bool)
}

fn apply(cursor: &mut Cursor, op: Op, given: &[Operand], site: Site) -> Value {
    cursor.mark();
    let args = operands(cursor, given);
    cursor.boxed(Opcode::Apply { op, site, dying: 0 }, &args)
}

fn select_or_fail(cursor: &mut Cursor, inst: &Inst, test: Operand, site: Site) {
    let (value, failure, join) = (cursor.operand(test), cursor.label(), cursor.label());
    let is_boolean = cursor.has_tag(value, Tags::only(tag::BOOL));
    cursor.require(is_boolean, &failure);
    if let Inst::Set(_, action) = inst {
        perform(cursor, inst, |cursor| Some(compute(cursor, action)));
    }
    cursor.jump(&join);
    cursor.begin(failure);
    perform(cursor, inst, |cursor| {
        Some(apply(cursor, Op::Condition, &[test], site))
    });
    cursor.jump(&join);
    cursor.begin(join);
}

fn compute(cursor: &mut Cursor, action: &Action) -> Value {
    let word = match *action {
        Action::Copy(from) => return cursor.operand(from),
        Action::Nothing => return cursor.boxed(Opcode::Unset, &[]),
        Action::Apply(op, ref given, site) => return apply(cursor, op, given, site),
        Action::Select { test, yes, no, .. } => {
            let args = [truth(cursor, test), cursor.operand(yes), cursor.operand(no)];
            return cursor.boxed(Opcode::Select, &args);
        }
        Action::Read { cell, frame, time } => return reads::demand(cursor, cell, [frame, time]),
        Action::Thunk { cell, frame } => {
            let frame = cursor.word(frame);
            return cursor.boxed(Opcode::Thunk(cell), &[frame]);
        }
        Action::Service(service, ref given) => return serve(cursor, service, given),
        Action::Argument {
            scope,
            index,
            frame,
        } => {
            let args = [
                cursor.word(frame),
                cursor.int(Opcode::Literal(scope.0.into()), &[]),
            ];
            let frame = cursor.int(call("pellucid_find", false), &args);
            let place = Place::Field(single_offset(index as u32) as i32);
            return cursor.boxed(Opcode::Load(place), &[frame]);
        }
        Action::Call(callee, ref given) => {
            let args = arguments(cursor, callee, given);
            return cursor.boxed(Opcode::Invoke(callee), &args);
        }
        Action::Step(time, by) => {
            let time = cursor.word(time);
            cursor.int(Opcode::Offset(by), &[time])
        }
        Action::Progress { cell, frame } => {
            let frame = cursor.word(frame);
            cursor.int(Opcode::LoadWord(progress_offset(cursor, cell)), &[frame])
        }
        Action::Enter {
            scope,
            frame,
            time,
            ref arguments,
        } => {
            let scope = cursor.int(Opcode::Literal(scope.0.into()), &[]);
            let args = [scope, cursor.word(frame), cursor.word(time)];
            let frame = cursor.int(call("pellucid_enter", false), &args);
            for (index, &argument) in (0..).zip(arguments) {
                let (place, value) = (single_offset(index) as i32, cursor.operand(argument));
                cursor.effect(Opcode::Put(Place::Field(place)), &[frame, value]);
            }
            frame
        }
    };
    cursor.boxed(Opcode::Convert, &[word])
}

fn serve(cursor: &mut Cursor, service: Service, given: &[Operand]) -> Value {
    let signature = service.signature();
    let pass = |(&operand, passing): (&Operand, &Passing)| match passing {
        Passing::Word => cursor.word(operand),
        Passing::Value => cursor.operand(operand),
    };
    let args: Vec<Value> = given.iter().zip(signature.takes).map(pass).collect();
    let call = call(signature.symbol, signature.demands);
    match signature.gives {
        Some(Passing::Value) => cursor.boxed(call, &args),
        Some(Passing::Word) => {
            let word = cursor.int(call, &args);
            cursor.boxed(Opcode::Convert, &[word])
        }
        None => {
            cursor.effect(call, &args);
            cursor.boxed(Opcode::Unset, &[])
        }
    }
}

fn effect(cursor: &mut Cursor, inst: &Inst) {
    let (opcode, args) = match *inst {
        Inst::Set(..) => unreachable!("an assignment is computed"),
        Inst::Leave(frame) => (call("pellucid_leave", false), vec![cursor.word(frame)]),
        Inst::Publish { cursor: at, time } => {
            let address = cursor.int(Opcode::Address(Global::Cursor(at)), &[]);
            (Opcode::StoreWord(0), vec![address, cursor.word(time)])
        }
        Inst::Advance { cell, frame, time } => {
            let store = Opcode::StoreWord(progress_offset(cursor, cell));
            (store, vec![cursor.word(frame), cursor.word(time)])
        }
        Inst::Emit(value) => {
            cursor.mark();
            (Opcode::Emit, vec![cursor.operand(value)])
        }
        Inst::EmitIf { test, value } => {
            let test = truth(cursor, test);
            (Opcode::Emit, vec![cursor.operand(value), test])
        }
        Inst::EmitList(ref items) => (Opcode::EmitList, operands(cursor, items)),
    };
    cursor.effect(opcode, &args);
}
