//! The stack machine that evaluates the embedded graph. Its stacks are on the heap, so the depth
//! of a chain of demands is limited only by a count.

use super::{At, Engine, Frame};
use crate::image::{Argument, Call, CellId, Evaluator, Instruction, Motion};
use crate::ops::{Op, State};
use crate::stop::fatal;
use crate::value::{Site, Value};

/// How many demands and calls may be under way at once.
const DEEPEST: usize = 40_000_000;

/// What to do with the value of the code being run, before going back.
#[derive(Clone, Copy)]
enum Purpose {
    Store(CellId),
    /// The frame ends with the value.
    Leave,
    Nothing,
}

struct Caller {
    purpose: Purpose,
    address: u32,
    point: u32,
    frame: Frame,
    time: i64,
}

#[derive(Default)]
pub struct Stacks {
    values: Vec<Value>,
    callers: Vec<Caller>,
}

impl Stacks {
    #[inline(always)]
    fn top(&mut self) -> &mut Value {
        self.values
            .last_mut()
            .expect("the code keeps its stack balanced")
    }

    #[inline(always)]
    fn pop(&mut self) -> Value {
        self.values
            .pop()
            .expect("the code keeps its stack balanced")
    }

    /// Removes the number under the top.
    #[inline(always)]
    fn unstash(&mut self) -> i64 {
        self.values
            .swap_remove(self.values.len() - 2)
            .as_int()
            .unwrap_or_default()
    }

    #[inline(always)]
    fn save(&mut self, purpose: Purpose, address: usize, at: At) {
        if self.callers.len() == DEEPEST {
            fatal(format_args!(
                "recursion is too deep: the limit is {DEEPEST} demands at once"
            ));
        }
        let (address, At { frame, time, point }) = (address as u32, at);
        self.callers.push(Caller {
            purpose,
            address,
            point,
            frame,
            time,
        });
    }

    #[inline(always)]
    fn apply(&mut self, state: &State, op: Op, site: Site) {
        let first = self.values.len() - op.arity();
        let result = op.apply_in(state, &mut self.values[first..], site);
        self.values.truncate(first);
        self.values.push(result);
    }
}

impl Engine {
    /// The value of the code at `address`.
    pub(super) fn execute(&self, address: u32, at: At) -> Value {
        let mut stacks = self.spare_stacks.borrow_mut().pop().unwrap_or_default();
        let value = self.interpret(&mut stacks, address as usize, at);
        self.spare_stacks.borrow_mut().push(stacks);
        value
    }

    #[inline(never)]
    fn interpret(&self, stacks: &mut Stacks, mut next: usize, mut at: At) -> Value {
        let code = &self.image.code[..];
        loop {
            let instruction = code[next];
            next += 1;
            let (id, wanted) = match instruction {
                Instruction::Cell(id) => (id, at),
                Instruction::Parameter { scope, index, .. } => {
                    let argument = at.frame.find(scope).single(index).get();
                    let Some((id, _)) = argument.as_thunk() else {
                        stacks.values.push(argument);
                        continue;
                    };
                    (id, self.target(instruction, at))
                }
                Instruction::Return => {
                    let Some(caller) = stacks.callers.pop() else {
                        return stacks.pop();
                    };
                    match caller.purpose {
                        Purpose::Store(id) => self.settle(self.cell(id), at, stacks.top()),
                        // SAFETY: the frame was entered for this code, which is over.
                        Purpose::Leave => unsafe { self.leave(at.frame) },
                        Purpose::Nothing => {}
                    }
                    at = At {
                        frame: caller.frame,
                        time: caller.time,
                        point: caller.point,
                    };
                    next = caller.address as usize;
                    continue;
                }
                _ => {
                    self.step(instruction, stacks, &mut next, &mut at);
                    continue;
                }
            };
            let cell = self.cell(id);
            let wanted = self.narrow(cell, wanted);
            let value = match cell.evaluator {
                Evaluator::Code(address) => match self.claim(id, cell, wanted) {
                    Some(value) => value,
                    None => {
                        stacks.save(Purpose::Store(id), next, at);
                        (next, at) = (address as usize, wanted);
                        continue;
                    }
                },
                _ => self.fetch(id, cell, wanted),
            };
            if !value.is_present() {
                return self.unwind(stacks, at);
            }
            stacks.values.push(value);
        }
    }

    #[inline(always)]
    fn step(&self, instruction: Instruction, stacks: &mut Stacks, next: &mut usize, at: &mut At) {
        let mut jump_if = |taken: bool, to: u32| {
            if taken {
                *next = to as usize;
            }
        };
        match instruction {
            Instruction::Constant(index) => {
                stacks.values.push(self.constants[index as usize].clone())
            }
            Instruction::Time => stacks.values.push(Value::int(at.time)),
            Instruction::Apply(op, site) => stacks.apply(&self.ops, op, site),
            Instruction::SkipIfEod { under, to } => {
                if stacks.top().is_eod() {
                    stacks.values.truncate(stacks.values.len() - under as usize);
                    *stacks.top() = Value::EOD;
                    jump_if(true, to);
                }
            }
            Instruction::SkipIf { truth, to } => jump_if(stacks.top().as_bool() == Some(truth), to),
            Instruction::SkipIfFault(to) => jump_if(stacks.top().is_fault(), to),
            Instruction::Test {
                otherwise,
                end,
                site,
            } => match stacks.top().as_bool() {
                Some(truth) => {
                    stacks.pop();
                    jump_if(!truth, otherwise);
                }
                None => {
                    *stacks.top() =
                        Op::Condition.apply_in(&self.ops, &mut [stacks.top().take()], site);
                    jump_if(true, end);
                }
            },
            Instruction::Jump(to) => jump_if(true, to),
            Instruction::Pop => drop(stacks.pop()),
            Instruction::JumpIfStarted(to) => jump_if(at.time != 0, to),
            Instruction::Shift(by) => at.time += by,
            Instruction::SwapTime => {
                let time = std::mem::replace(stacks.top(), Value::int(at.time));
                at.time = time.as_int().unwrap_or_default();
            }
            Instruction::RestoreTime => at.time = stacks.unstash(),
            Instruction::FrameTime(scope) => {
                stacks.values.push(Value::int(at.frame.find(scope).time()))
            }
            Instruction::Progress(id) => {
                stacks
                    .values
                    .push(Value::int(self.stream(self.cell(id), at).progress.get()));
            }
            Instruction::Advance(id) => self.stream(self.cell(id), at).progress.set(at.time + 1),
            Instruction::Enter { scope, end } => {
                stacks.save(Purpose::Leave, end as usize, *at);
                at.frame = self.enter(scope, at.frame, at.time);
            }
            Instruction::Call(index) => {
                let call = &self.image.calls[index as usize];
                let purpose = if call.kept.is_some() {
                    Purpose::Nothing
                } else {
                    Purpose::Leave
                };
                stacks.save(purpose, *next, *at);
                (*next, at.frame) = (call.address as usize, self.callee(call, *at));
            }
            Instruction::Report(_) if !stacks.top().is_error() => {}
            Instruction::Report(mark) | Instruction::ReportAll(mark) => {
                super::report(self, stacks.top(), mark, at.frame, at.time);
            }
            Instruction::Move(motion, dimension) => self.shift_point(motion, dimension, stacks, at),
            Instruction::RestorePoint => at.point = stacks.unstash() as u32,
            Instruction::JumpIfOffEdge { dimension, to } => {
                jump_if(self.space.borrow().coordinate(at.point, dimension) != 0, to);
            }
            Instruction::Cell(_) | Instruction::Parameter { .. } | Instruction::Return => {}
        }
    }

    fn shift_point(&self, motion: Motion, dimension: u32, stacks: &mut Stacks, at: &mut At) {
        stacks.values.push(Value::int(at.point.into()));
        (at.point, at.time) = self
            .space
            .borrow_mut()
            .moved(at.point, at.time, motion, dimension);
    }

    /// The frame for a call. A function over streams has one for all times.
    #[inline]
    fn callee(&self, call: &Call, at: At) -> Frame {
        let home = call
            .kept
            .map_or(at.frame, |(scope, _)| at.frame.find(scope));
        if let Some(address) = call
            .kept
            .and_then(|(_, slot)| home.single(slot).get().as_int())
        {
            // SAFETY: the frame is freed only with the one that holds its address.
            return unsafe { Frame::at(address as usize) };
        }
        let frame = self.enter(call.function, home, at.time);
        for (slot, argument) in (0..).zip(&call.arguments) {
            frame.single(slot).set(match *argument {
                Argument::Constant(index) => self.constants[index as usize].clone(),
                Argument::Cell(id) => Value::thunk(id, home.find(self.cell(id).scope).address()),
                Argument::Parameter { scope, index } => home.find(scope).single(index).get(),
            });
        }
        if let Some((_, slot)) = call.kept {
            home.single(slot).set(Value::int(frame.address() as i64));
        }
        frame
    }

    /// Gives up every demand under way, so that each can be made again later.
    #[cold]
    fn unwind(&self, stacks: &mut Stacks, mut at: At) -> Value {
        while let Some(caller) = stacks.callers.pop() {
            let from = At {
                frame: caller.frame,
                time: caller.time,
                point: caller.point,
            };
            match caller.purpose {
                Purpose::Store(id) => {
                    let demand = self.image.code[caller.address as usize - 1];
                    let claimed = self.narrow(self.cell(id), self.target(demand, from));
                    self.settle(self.cell(id), claimed, &Value::SUSPENDED);
                }
                // SAFETY: the frame was entered for this code, which is over.
                Purpose::Leave => unsafe { self.leave(at.frame) },
                Purpose::Nothing => {}
            }
            at = from;
        }
        stacks.values.clear();
        Value::SUSPENDED
    }

    /// Where an instruction that is run at `at` demands its cell.
    #[inline(always)]
    fn target(&self, demand: Instruction, at: At) -> At {
        let Instruction::Parameter {
            scope,
            index,
            frozen,
        } = demand
        else {
            return at;
        };
        let frame = at.frame.find(scope);
        let Some((_, caller)) = frame.single(index).get().as_thunk() else {
            return at;
        };
        let time = if frozen { frame.time() } else { at.time };
        At {
            // SAFETY: a caller's frame outlives the call.
            frame: unsafe { Frame::at(caller) },
            time,
            ..at
        }
    }
}
