//! Lets one check of the input buffer serve all the reads in a step of a loop, and a pointer that
//! moves along the buffer serve the steps after it.
//!
//! Looking into the buffer reads nothing, so a fast step may do it ahead of any demand. If a value
//! is not there yet, the general step takes over and reads only what is demanded.

use pellucid_runtime::image::{CellId, ROOT};

use crate::arena::{Arena, Map, Set};
use crate::plan::Plan;
use crate::plan::ir::{Action, BlockId, ENTRY, Exit, Inst, Operand, Routine, Test, Var};

/// How far from the loop's clock a read may be. That many steps of each batch run slowly.
const REACH: i64 = 4;

#[derive(Clone, Copy)]
pub struct Probe {
    pub input: CellId,
    pub clock: Var,
    /// The least and the greatest offset that is read.
    pub offsets: (i64, i64),
}

#[derive(Default)]
pub struct Probes {
    at_headers: Map<BlockId, Probe>,
    /// The header and the offset of each read that a probe covers, by its variable.
    reads: Map<Var, (BlockId, i64)>,
    /// The ways back to a header on which the buffer stays as it was.
    quiet_edges: Set<(BlockId, BlockId)>,
}

/// Whether a fast step may come back from this with the buffer moved.
fn may_move_buffer(plan: &Plan, action: &Action) -> bool {
    match *action {
        Action::Read { cell, .. } => {
            let read = &plan.image.cells[cell as usize];
            !plan.image.inputs.contains(&cell) && (read.stream || read.scope != ROOT)
        }
        _ => action.demands(),
    }
}

impl Probes {
    pub fn of(plan: &Plan, routine: &Routine) -> Probes {
        let mut probes = Probes::default();
        // The header whose probe holds on every way into each block. Blocks follow the flow.
        let mut covers: Arena<BlockId, Option<Option<BlockId>>> = routine.blocks.table(None);
        for (id, block) in routine.blocks.iter() {
            if covers[id].is_none() && id != ENTRY && !block.is_header {
                continue;
            }
            let mut cover = covers[id].flatten().filter(|_| !block.is_header);
            if let Some((input, clock)) = block.reads_input {
                probes.at_headers.insert(
                    id,
                    Probe {
                        input,
                        clock,
                        offsets: (REACH, -REACH),
                    },
                );
                cover = Some(id);
            }
            let mut steps: Map<Var, (Operand, i64)> = Map::default();
            for (position, inst) in (1..).zip(&block.insts) {
                let (Some(header), Inst::Set(var, action)) = (cover, inst) else {
                    continue;
                };
                let clock = probes.at_headers[&header].clock;
                if (*var, action) == (clock, &Action::Step(Operand::Var(clock), 1))
                    && position == block.insts.len()
                    && block.exit == Exit::Jump(header)
                {
                    probes.quiet_edges.insert((id, header));
                }
                match *action {
                    _ if *var == clock || may_move_buffer(plan, action) => cover = None,
                    Action::Step(from, by) => _ = steps.insert(*var, (from, by)),
                    Action::Read { cell, time, .. } => {
                        let stepped = time.var().and_then(|time| steps.remove(&time));
                        probes.add(header, *var, cell, stepped.unwrap_or((time, 0)));
                    }
                    _ => {}
                }
            }
            let targets = match block.exit {
                Exit::Branch { test, no, .. } if test != Test::True => vec![no],
                ref exit => exit.targets(),
            };
            for target in targets {
                // Only a loop's header is known to cope with a way back.
                if target <= id && !routine.blocks[target].is_header {
                    return Probes::default();
                }
                covers[target] =
                    Some(cover.filter(|_| covers[target].is_none_or(|other| other == cover)));
            }
        }
        probes
            .at_headers
            .retain(|_, probe| probe.offsets.0 <= probe.offsets.1);
        probes
    }

    fn add(&mut self, header: BlockId, var: Var, cell: CellId, (from, offset): (Operand, i64)) {
        let fits = |probe: &&mut Probe| {
            (cell, from) == (probe.input, Operand::Var(probe.clock)) && offset.abs() <= REACH
        };
        if let Some(probe) = self.at_headers.get_mut(&header).filter(fits) {
            probe.offsets = (probe.offsets.0.min(offset), probe.offsets.1.max(offset));

            self.reads.insert(var, (header, offset));
        }
    }

    pub fn at(&self, header: BlockId) -> Option<Probe> {
        self.at_headers.get(&header).copied()
    }

    pub fn is_quiet(&self, from: BlockId, header: BlockId) -> bool {
        self.quiet_edges.contains(&(from, header))
    }

    /// How many items after the first that was probed this read's is, if a probe covers it.
    pub fn position(&self, read: Var) -> Option<i64> {
        let (header, offset) = *self.reads.get(&read)?;
        Some(offset - self.at(header)?.offsets.0)
    }
}
