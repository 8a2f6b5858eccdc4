//! Where each value of a step is, as its code is emitted.

use cranelift_codegen::ir::{self, BlockArg, types};

use super::emitter::{Address, Emitter, Held, Pair, VALUE_SIZE, stack_slot};
use super::homes::{Home, Homes};
use crate::arena::Arena;
use crate::ssa::ir::{Counts, Step, Type, Value};

pub struct Locations {
    homes: Homes,
    temporaries: Address,
    held: Arena<Value, Option<Held>>,
}

impl Locations {
    pub fn new(e: &mut Emitter, step: &Step, shares_slots: bool) -> Locations {
        let homes = Homes::of(step, shares_slots);
        let temporaries = stack_slot(&mut e.b, VALUE_SIZE * homes.temporaries);
        Locations {
            homes,
            temporaries: Address::Stack(temporaries, 0),
            held: step.types.table(None),
        }
    }

    /// The first value that this is the same as.
    pub fn same(&self, value: Value) -> Value {
        self.homes.same[value]
    }

    pub fn held(&self, value: Value) -> Held {
        self.held[self.same(value)].expect("a definition is emitted before its uses")
    }

    /// The value's home, if that is in memory.
    pub fn address(&self, e: &Emitter, value: Value) -> Option<Address> {
        match self.homes.of[value] {
            Home::Registers => None,
            Home::Temporary(number) => Some(self.temporaries.plus(VALUE_SIZE * number)),
            Home::Slot(slot) => Some(e.slot(slot)),
        }
    }

    /// Moves a new value to its home.
    pub fn define(&mut self, e: &mut Emitter, value: Value, held: Held) {
        self.held[value] = Some(match (self.address(e, value), held) {
            (Some(home), _) => {
                e.put(home, held);
                Held::Memory(home)
            }
            (None, Held::Memory(address)) => Held::Pair(e.load_pair(address)),
            (None, _) => held,
        });
    }

    /// Gives a block a parameter for each word of this one that is passed in a register.
    pub fn declare(&mut self, e: &mut Emitter, block: ir::Block, param: Value, of: Type) {
        if self.same(param) != param {
            return;
        } else if let Some(home) = self.address(e, param) {
            self.held[param] = Some(Held::Memory(home));
            return;
        }
        let mut add = |of| e.b.append_block_param(block, of);
        self.held[param] = Some(match of {
            Type::Real => Held::Scalar(of, add(types::F64)),
            Type::Bool => Held::Scalar(of, add(types::I8)),
            Type::Int | Type::Char | Type::Word => Held::Scalar(of, add(types::I64)),
            Type::Number | Type::Boxed => {
                let (meta, word) = (add(types::I64), add(types::I64));
                match of {
                    Type::Number => Held::Number(Pair { meta, word }, add(types::F64)),
                    _ => Held::Pair(Pair { meta, word }),
                }
            }
        });
    }

    /// The arguments of a jump that gives these parameters their values. Those that lie in memory
    /// are stored, once all have been loaded.
    pub fn pass(&self, e: &mut Emitter, params: &[Value], given: &[Held]) -> Vec<BlockArg> {
        let (mut words, mut stores) = (Vec::new(), Vec::new());
        for (&param, &held) in params.iter().zip(given) {
            match (self.address(e, param), held) {
                _ if self.same(param) != param => {}
                (Some(home), Held::Memory(own)) if own == home => {}
                (Some(home), _) => stores.push((home, e.pair(held))),
                (None, Held::Scalar(_, word)) => words.push(word),
                (None, Held::Number(pair, real)) => words.extend([pair.meta, pair.word, real]),
                (None, _) => {
                    let pair = e.pair(held);
                    words.extend([pair.meta, pair.word]);
                }
            }
        }
        (stores.into_iter()).for_each(|(home, pair)| e.store_pair(home, pair));
        words.into_iter().map(BlockArg::Value).collect()
    }

    pub fn change_counts(&self, e: &mut Emitter, counts: &Counts) {
        (counts.retains.iter()).for_each(|&value| e.retain(self.held(value)));
        (counts.releases.iter()).for_each(|&value| e.release(self.held(value)));
    }
}
