//! Reading the warehouse. A fast step looks in the root frame itself, and asks the runtime only
//! for what is not there.

use pellucid_runtime::abi::{context, single_offset, stream_offset};
use pellucid_runtime::image::{CellId, InputMode, Nearby, Origin, ROOT, Reader};
use pellucid_runtime::value;

use super::cursor::Cursor;
use super::instructions::{call, perform};
use crate::plan::Plan;
use crate::plan::ir::{Inst, Operand};
use crate::ssa::ir::{Global, Opcode, Place, Stream, Type, Value};
use crate::ssa::tags::Tags;

pub fn stream(plan: &Plan, id: CellId) -> Stream {
    let slot = plan.image.cells[id as usize].slot;
    Stream {
        offset: stream_offset(&plan.image.scopes[ROOT as usize], slot) as i32,
        item_size: match plan.reads_bytes(id) {
            true => 1,
            false => size_of::<value::Value>() as i64,
        },
    }
}

/// A batch of input, a constant, and a stream that is read over and over are seldom missing.
/// The general step fetches those, since a call would cost the loop registers.
fn is_seldom_missing(plan: &Plan, cell: CellId) -> bool {
    let image = &plan.image;
    let rereads = |reader: &Reader| reader.cell == cell && reader.origin == Origin::Anytime;
    match image.inputs.contains(&cell) {
        true => image.inputs.len() == 1,
        false => {
            !image.cells[cell as usize].stream
                || image.scopes[ROOT as usize].readers.iter().any(rereads)
        }
    }
}

pub fn demand(cursor: &mut Cursor, cell: CellId, [frame, time]: [Operand; 2]) -> Value {
    let number = cursor.int(Opcode::Literal(cell.into()), &[]);
    let args = [number, cursor.word(frame), cursor.word(time)];
    cursor.boxed(call("pellucid_demand", true), &args)
}

pub fn read(cursor: &mut Cursor, inst: &Inst, id: CellId, at: [Operand; 2]) {
    let plan = cursor.source.plan;
    let (cell, is_input) = (
        &plan.image.cells[id as usize],
        plan.image.inputs.contains(&id),
    );
    if cursor.is_general || cell.scope != ROOT || cell.stream && !cell.timed {
        return demand_and_guess(cursor, inst, id, at);
    }
    if is_seldom_missing(plan, id) {
        return perform(cursor, inst, |cursor| {
            cursor.mark();
            if cell.stream {
                let holds = holds(cursor, id, at[1]);
                cursor.effect(Opcode::Guard(true), &[holds]);
            }
            Some(present(cursor, id, at[1], !is_input))
        });
    }
    let missing = cursor.label();
    let holds = holds(cursor, id, at[1]);
    cursor.require(holds, &missing);
    if !is_input {
        let value = look(cursor, id, at[1]);
        let is_present = cursor.has_tag(value, Tags::PRESENT);
        cursor.require(is_present, &missing);
    }
    perform(cursor, inst, |cursor| {
        cursor.mark();
        Some(present(cursor, id, at[1], false))
    });
    let (join, point) = (cursor.label(), cursor.at);
    cursor.jump(&join);
    cursor.begin(missing);
    demand_and_guess(cursor, inst, id, at);
    cursor.jump(&join);
    cursor.begin(join);
    cursor.at = point;
}

fn demand_and_guess(cursor: &mut Cursor, inst: &Inst, id: CellId, at: [Operand; 2]) {
    perform(cursor, inst, |cursor| Some(demand(cursor, id, at)));
    cursor.at.1 += 1;
    match inst.writes().filter(|&var| cursor.held(var).is_some()) {
        Some(var) if cursor.source.plan.reads_bytes(id) => {
            cursor.mark();
            cursor.unbox(Operand::Var(var), Type::Char);
        }
        Some(var) => cursor.guess(var),
        None => {}
    }
}

fn holds(cursor: &mut Cursor, id: CellId, time: Operand) -> Value {
    let (stream, time) = (stream(cursor.source.plan, id), cursor.word(time));
    cursor.value(Opcode::Holds(stream), &[time], Type::Bool)
}

/// What lies in the cell's place for a time that it holds.
fn look(cursor: &mut Cursor, id: CellId, time: Operand) -> Value {
    let plan = cursor.source.plan;
    let cell = &plan.image.cells[id as usize];
    if !cell.stream {
        let (root, place) = (cursor.word(Operand::Root), single_offset(cell.slot) as i32);
        return cursor.boxed(Opcode::Load(Place::Field(place)), &[root]);
    }
    let time = cursor.word(time);
    let item = cursor.int(Opcode::Item(stream(plan, id)), &[time]);
    if plan.reads_bytes(id) {
        let byte = cursor.value(Opcode::LoadByte, &[item], Type::Char);
        return cursor.boxed(Opcode::Convert, &[byte]);
    }
    let borrows = plan.image.inputs.contains(&id) && plan.mode != Some(InputMode::Pop);
    let place = if borrows {
        Place::Input
    } else {
        Place::Field(0)
    };
    cursor.boxed(Opcode::Load(place), &[item])
}

/// The cell's value, with a note of how far an input has been read, for reports of errors.
fn present(cursor: &mut Cursor, id: CellId, time: Operand, may_be_missing: bool) -> Value {
    let value = look(cursor, id, time);
    cursor.effect(Opcode::Guess { may_be_missing }, &[value]);
    let inputs = &cursor.source.plan.image.inputs;
    if let Some(index) = inputs.iter().position(|&input| input == id) {
        let time = cursor.word(time);
        note(cursor, context::LAST_READ, time);
        if cursor.source.plan.image.nearby == Nearby::Read {
            let furthest = cursor.int(
                Opcode::Address(Global::Context(context::FURTHEST_READ)),
                &[],
            );
            cursor.effect(Opcode::RaiseWord, &[furthest, time]);
        }
        if inputs.len() > 1 {
            let index = cursor.int(Opcode::Literal(index as i64), &[]);
            note(cursor, context::LAST_INPUT, index);
        }
    } else if cursor.source.plan.image.cells[id as usize].follows_rows {
        let time = cursor.word(time);
        note(cursor, context::LAST_READ, time);
    }
    value
}

fn note(cursor: &mut Cursor, offset: usize, word: Value) {
    let address = cursor.int(Opcode::Address(Global::Context(offset)), &[]);
    cursor.effect(Opcode::StoreWord(0), &[address, word]);
}
