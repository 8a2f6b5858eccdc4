//! The ends of blocks: tests, jumps and returns, and the drops on the way.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, Value, types};
use pellucid_runtime::abi::context;
use pellucid_runtime::value::tag;

use super::places::{Held, Place};
use super::routine::{Generator, UNREACHABLE};
use super::shapes::Shape;
use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Test, Var};

/// How many instructions from the top of a loop may be repeated at its bottom.
const ROTATED: usize = 24;
/// How many instructions after a join may be repeated before it.
const THREADED: usize = 8;

impl Generator<'_> {
    /// The variables that must be dropped between two blocks.
    fn dropped(&self, from: BlockId, to: BlockId) -> Vec<Var> {
        let truth = match self.routine.blocks[from].exit {
            Exit::Branch {
                test: Test::True,
                value,
                ..
            } => value.var(),
            _ => None,
        };
        let dying = self.liveness.dying(self.routine, from, to).into_iter();
        dying
            .filter(|&var| self.shape(var) == Shape::Slot && Some(var) != truth)
            .collect()
    }

    fn go(&mut self, from: BlockId, to: BlockId, rotating: usize) {
        self.begin(to);
        self.dropped(from, to)
            .into_iter()
            .for_each(|var| self.release(self.slot(var)));
        let (target, mut body) = (&self.routine.blocks[to], None);
        if let (Some(probe), Some(tier)) = (self.probes.at(to), self.tier) {
            let header = self.destination(to);
            body = self.fast[tier]
                .bodies
                .get(&to)
                .copied()
                .filter(|_| self.probes.is_quiet(from, to));
            match body {
                Some(_) => self.advance_probe(probe, header),
                None => {
                    self.b.ins().jump(header, &[]);
                    return;
                }
            }
        }
        // Cranelift neither rotates loops nor threads jumps, so the test at the top of a loop is
        // repeated at its bottom, and a test just after a join is repeated before it.
        let budget = match (target.is_header, rotating) {
            (true, 0) if to <= from => ROTATED,
            (true, _) => 0,
            (false, 0) if self.soon_branches(to) => THREADED,
            (false, _) => rotating,
        };
        if self.tier.is_some() && target.insts.len() + 1 < budget {
            return self.fast_block(to, budget - target.insts.len() - 1);
        }
        let destination = body.unwrap_or_else(|| self.destination(to));
        self.b.ins().jump(destination, &[]);
    }

    /// Whether a block does next to nothing but test a boolean.
    fn soon_branches(&self, id: BlockId) -> bool {
        let block = &self.routine.blocks[id];
        let only_copies = block
            .insts
            .iter()
            .all(|inst| matches!(inst, Inst::Set(_, Action::Copy(_))));
        only_copies
            && matches!(
                block.exit,
                Exit::Branch {
                    test: Test::True | Test::NoBoolean,
                    ..
                }
            )
    }

    /// The truth of a value that is a constant.
    pub fn known_truth(&self, value: Value) -> Option<bool> {
        let graph = &self.b.func.dfg;
        match graph.insts[graph.value_def(value).inst()?] {
            ir::InstructionData::UnaryImm { imm, .. } => Some(imm.bits() != 0),
            _ => None,
        }
    }

    /// Ends the present block with `branch`, which is given a block for each target.
    fn fan_out(
        &mut self,
        from: BlockId,
        targets: &[BlockId],
        branch: impl FnOnce(&mut Self, &[ir::Block]),
    ) {
        let is_direct: Vec<bool> = targets
            .iter()
            .map(|&to| self.dropped(from, to).is_empty())
            .collect();
        let ways: Vec<ir::Block> = targets
            .iter()
            .zip(&is_direct)
            .map(|(&to, &direct)| {
                if direct {
                    self.destination(to)
                } else {
                    self.block()
                }
            })
            .collect();
        branch(self, &ways);
        for ((&to, way), _) in targets.iter().zip(ways).zip(is_direct).filter(|way| !way.1) {
            self.b.switch_to_block(way);
            self.go(from, to, 1);
        }
    }

    /// Whether a test holds, or nothing if it cannot.
    fn test(&mut self, test: Test, value: Operand) -> Option<Value> {
        let place = match (test, self.held(value)) {
            (Test::OutOfFuel, _) => {
                let place = Place::At(self.context(), context::FUEL as i32);
                let fuel = self.load(place, 0);
                let left = self.b.ins().iadd_imm_s(fuel, -1);
                self.store(place, 0, left);
                return Some(self.b.ins().icmp_imm_s(IntCC::SignedLessThan, left, 0));
            }
            (Test::True, Held::Bool(truth)) => return Some(truth),
            (Test::True, Held::Slot(place)) => return Some(self.load_pair(place).word),
            (_, Held::Slot(place)) => place,
            (Test::NoBoolean, Held::Bool(_))
            | (Test::NoSmallInteger, Held::Int(..))
            | (Test::Eod | Test::Fault | Test::Suspended, _) => return None,
            (Test::NoSmallInteger, Held::Number(pair, _)) => {
                return Some(self.lacks_tag(pair.meta, tag::INT));
            }
            _ => return Some(self.number(1)),
        };
        let meta = self.load_pair(place).meta;
        Some(match test {
            Test::NoBoolean | Test::True | Test::OutOfFuel => self.lacks_tag(meta, tag::BOOL),
            Test::NoSmallInteger => self.lacks_tag(meta, tag::INT),
            Test::NoList => {
                let is_list = self.is_among(meta, &[tag::NIL, tag::CONS]);
                self.not(is_list)
            }
            Test::Eod => self.has_tag(meta, tag::EOD),
            Test::Suspended => self.has_tag(meta, tag::SUSPENDED),
            Test::Fault => self.b.ins().band_imm_u(meta, i64::from(tag::FAULT)),
        })
    }

    pub fn exit(&mut self, id: BlockId, rotating: usize) {
        match self.routine.blocks[id].exit {
            Exit::Unreachable => _ = self.b.ins().trap(UNREACHABLE),
            Exit::Jump(to) => self.go(id, to, rotating),
            Exit::Branch {
                test,
                value,
                yes,
                no,
            } => match self.test(test, value) {
                Some(holds)
                    if test == Test::True
                        && let Some(truth) = self.known_truth(holds) =>
                {
                    self.go(id, if truth { yes } else { no }, 1);
                }
                Some(holds) if test == Test::True || self.tier.is_none() => {
                    self.fan_out(id, &[yes, no], |this, ways| {
                        _ = this.b.ins().brif(holds, ways[0], &[], ways[1], &[])
                    });
                }
                unlikely => {
                    if let Some(holds) = unlikely {
                        let fails = self.b.ins().icmp_imm_u(IntCC::Equal, holds, 0);
                        self.guard(fails);
                    }
                    self.go(id, no, rotating);
                }
            },
            Exit::Switch(place, ref targets) => {
                let place = self.word(place);
                self.fan_out(id, targets, |this, ways| {
                    // Each entry owns its list of arguments, so the default cannot share the first's.
                    let mut call = |&way| this.b.func.dfg.block_call(way, &[]);
                    let (default, calls): (_, Vec<_>) =
                        (call(&ways[0]), ways.iter().map(call).collect());
                    let table = this
                        .b
                        .create_jump_table(ir::JumpTableData::new(default, &calls));
                    let place = this.b.ins().ireduce(types::I32, place);
                    this.b.ins().br_table(place, table);
                });
            }
            Exit::Return(value) => self.give_back(value),
            Exit::TailCall(callee, ref arguments) => {
                let dying: Vec<Var> = arguments
                    .iter()
                    .filter_map(|argument| argument.var())
                    .collect();
                let (arguments, callee) = (
                    self.arguments(callee, arguments, &dying),
                    self.callee(callee),
                );
                let arguments = [vec![self.context()], arguments].concat();
                self.b.ins().return_call(callee, &arguments);
            }
        }
    }
}
