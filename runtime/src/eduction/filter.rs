//! The evaluator of a `filter` cell: starts its subprocess on first demand and feeds it.
//!
//! It is reached only through [`install`], so other programs do not carry it. The same goes for
//! the files of records that filters and operators read and write.

use std::any::Any;

use super::{At, Engine, stream::Stream};
use crate::image::{Cell, CellId, Evaluator};
use crate::io::child::{self, Child};
use crate::io::{Io, into, load};
use crate::linked::Linked;
use crate::ops::{Op, State, data, first_fault};
use crate::value::{Fault, Value};

/// Stands for the subprocess once its output has ended.
const ENDED: u32 = u32::MAX;

static ASK: Linked<fn(&Engine, &Cell, At) -> Value> = Linked::new();

pub fn install() {
    ASK.install(Engine::next_of_subprocess);
}

/// The input and output of the run that an operator is part of.
pub(super) fn io_of(state: &State) -> &'static Io {
    let engine =
        (state.locator.get()).and_then(|engine| (engine as &dyn Any).downcast_ref::<Engine>());
    &engine.expect("the compiler folds no operator on files").io
}

pub fn install_loading() {
    data::joins::install(|state, relation, may_share| {
        load::read(io_of(state), relation, may_share)
    });
    child::RECORDS.install(load::stream);
}

pub fn install_into() {
    data::WRITE.install(|state, op, [count, a, b]| {
        Ok(match op {
            Op::Close => into::close(io_of(state), count, a),
            _ => into::step(io_of(state), count, a, b).unwrap_or(Value::EOD),
        })
    });
    child::INTO.install(|_, call| Ok(into::stream(call)));
}

fn blamed(mut fault: Box<Fault>, cell: &Cell) -> Value {
    if fault.is_fatal {
        crate::stop::fatal(crate::pop::describe(&fault));
    }
    (fault.site, fault.operator) = (Some(cell.site), Some("filter"));
    fault.into()
}

impl Engine {
    /// Starts the subprocess, or gives the value that stands in for its output.
    fn start_subprocess(&self, cell: &Cell, operands: [CellId; 2], at: At) -> Result<u32, Value> {
        let operand = |id| match self.operand(id, At { time: 0, ..at }) {
            value if value.is_eod() || !value.is_present() => Err(value),
            value => Ok(value),
        };
        let (command, options) = (operand(operands[0])?, operand(operands[1])?);
        if command.is_error() || options.is_error() {
            return Err(first_fault(&[&command, &options]));
        }
        let child =
            Child::start(&self.io, &command, &options).map_err(|fault| blamed(fault, cell))?;
        let mut children = self.children.borrow_mut();
        children.push(Some(Box::new(child)));
        Ok(children.len() as u32)
    }

    /// The next value of a filter. An error in starting it is given once, and then `eod`.
    pub(super) fn ask_subprocess(&self, cell: &Cell, at: At) -> Value {
        ASK.get()(self, cell, at)
    }

    fn next_of_subprocess(&self, cell: &Cell, at: At) -> Value {
        let Evaluator::Filter {
            command,
            feed,
            options,
        } = cell.evaluator
        else {
            unreachable!("inputs are read without a claim");
        };
        let stream = self.stream(cell, &at);
        if stream.subprocess.get() == 0 {
            match self.start_subprocess(cell, [command, options], at) {
                Ok(number) => stream.subprocess.set(number),
                Err(value) => {
                    stream
                        .subprocess
                        .set(if value.is_present() { ENDED } else { 0 });
                    return value;
                }
            }
        }
        // The child is lent out, because feeding it may start or end others.
        let index = stream.subprocess.get() as usize - 1;
        let lent = self
            .children
            .borrow_mut()
            .get_mut(index)
            .and_then(Option::take);
        let Some(mut child) = lent else {
            return Value::EOD;
        };
        let next = child.next(&self.io, || {
            let value = self.operand(
                feed,
                At {
                    time: stream.progress.get(),
                    ..at
                },
            );
            stream
                .progress
                .update(|time| time + i64::from(value.is_present()));
            value
        });
        self.children.borrow_mut()[index] = Some(child);
        let value = next.unwrap_or_else(|fault| blamed(fault, cell));
        if value.is_eod() {
            self.close_subprocess(stream);
            // Nothing more will be sent, so the feed's values may all retire.
            stream.progress.set(i64::MAX);
        }
        value
    }

    pub(super) fn close_subprocess(&self, stream: &Stream) {
        let index = (stream.subprocess.replace(ENDED) as usize).wrapping_sub(1);
        let child = self
            .children
            .borrow_mut()
            .get_mut(index)
            .and_then(Option::take);
        drop(child);
    }
}
