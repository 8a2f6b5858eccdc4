//! Lets one check of the input buffer serve all the reads in a turn of a loop, and a pointer that
//! moves along the buffer serve the turns after it.
//!
//! ```text
//! top(t): Guard Holds t; Item t         top(t):  Guard Holds t; Jump body(t, Item t, End)
//!         ...; Jump top(t + 1)          body(t, p, end): p
//!                                                ...; Guard p + 1 < end; Jump body(t + 1, p + 1, end)
//! ```
//!
//! Looking into the buffer reads nothing, so a fast step may do it ahead of any demand. If a value
//! is not there yet, the general step takes over and reads only what is demanded.

use super::graph;
use super::ir::{BlockId, Edge, Escape, Global, Inst, Opcode, Relation, Step, Stream, Type, Value};
use crate::arena::{Arena, Map};

/// How far from the loop's clock a read may be. That many turns of each batch run slowly.
const REACH: i64 = 4;

#[derive(Clone, Copy, PartialEq)]
enum Cover {
    Unreached,
    /// On every way here, the buffer is as it was at the top of this loop.
    By(BlockId),
    None,
}

struct Window {
    input: Stream,
    /// Which of the header's parameters is the clock.
    clock: usize,
    /// The least and the greatest offset that is read.
    offsets: (i64, i64),
}

struct Coverage {
    windows: Map<BlockId, Window>,
    covers: Arena<BlockId, Cover>,
    /// How far each value is from the clock as it was at the top of the loop.
    offsets: Arena<Value, Option<i64>>,
}

pub fn slide_windows(step: &mut Step) {
    let coverage = Coverage::of(step);
    let mut headers: Vec<BlockId> = coverage.windows.keys().copied().collect();
    headers.sort();
    let marks: Map<BlockId, Inst> = (headers.iter())
        .map(|&header| (header, step.blocks[header].insts[0].clone()))
        .collect();
    let bodies: Map<BlockId, BlockId> = (headers.iter())
        .map(|&header| (header, step.new_block([])))
        .collect();
    for id in coverage.covers.ids() {
        let Some(header) = coverage.header(id) else {
            continue;
        };
        let window = &coverage.windows[&header];
        let pointers = [Type::Int; 2].map(|of| step.types.push(of));
        step.blocks[id].params.extend(pointers);
        if use_pointer(step, id, &coverage, window, pointers[0]) {
            pass_on(step, id, &coverage, pointers);
            if goes_on_by_one(step, id, header, &coverage) {
                advance(
                    step,
                    id,
                    (&marks[&header], bodies[&header]),
                    window,
                    pointers,
                );
            }
        }
    }
    for header in headers {
        probe(step, header, bodies[&header], &coverage);
    }
}

impl Coverage {
    fn of(step: &Step) -> Coverage {
        let mut coverage = Coverage {
            windows: Map::default(),
            covers: step.blocks.table(Cover::Unreached),
            offsets: step.types.table(None),
        };
        for &(_, block) in &step.entries {
            coverage.covers[block] = Cover::None;
            let top = &step.blocks[block].insts[0];
            if let (Opcode::LoopTop(Some((input, slot))), Some(state)) = (&top.opcode, &top.escape)
                && let Some(clock) = state.saves.iter().position(|save| save.slot == *slot)
            {
                let window = Window {
                    input: *input,
                    clock,
                    offsets: (REACH, -REACH),
                };
                coverage.windows.insert(block, window);
                coverage.covers[block] = Cover::By(block);
                coverage.offsets[step.blocks[block].params[clock]] = Some(0);
            }
        }
        if !coverage.windows.is_empty() {
            let is_entry = graph::entry_blocks(step);
            while coverage.sweep(step, &is_entry) {}
            coverage.find_reads(step);
        }
        coverage
    }

    /// Carries what is known along every edge. Says whether that changed an earlier block.
    fn sweep(&mut self, step: &Step, is_entry: &Arena<BlockId, bool>) -> bool {
        let mut is_unsettled = false;
        for (id, block) in step.blocks.iter() {
            let mut cover = self.covers[id];
            if cover == Cover::Unreached {
                continue;
            }
            for inst in &block.insts {
                match (&inst.opcode, inst.result) {
                    (Opcode::Convert, Some(to)) => self.offsets[to] = self.offsets[inst.args[0]],
                    (Opcode::Offset(by), Some(to)) => {
                        self.offsets[to] = self.offsets[inst.args[0]].map(|offset| offset + by);
                    }
                    (opcode, _) if opcode.demands() => cover = Cover::None,
                    _ => {}
                }
            }
            for edge in block.edges.iter().filter(|edge| !is_entry[edge.to]) {
                is_unsettled |= self.meet(step, edge, cover) && edge.to <= id;
            }
        }
        is_unsettled
    }

    fn meet(&mut self, step: &Step, edge: &Edge, cover: Cover) -> bool {
        let old = self.covers[edge.to];
        let is_first = old == Cover::Unreached;
        self.covers[edge.to] = if is_first || old == cover {
            cover
        } else {
            Cover::None
        };
        let mut changed = self.covers[edge.to] != old;
        let given: Vec<_> = edge.args.iter().map(|&arg| self.offsets[arg]).collect();
        for (offset, &param) in given.into_iter().zip(&step.blocks[edge.to].params) {
            let met = offset.filter(|_| is_first || offset == self.offsets[param]);
            changed |= std::mem::replace(&mut self.offsets[param], met) != met;
        }
        changed
    }

    fn find_reads(&mut self, step: &Step) {
        for (id, block) in step.blocks.iter() {
            let Some(header) = self.header(id) else {
                continue;
            };
            for inst in block.insts.iter().take_while(|inst| !inst.opcode.demands()) {
                if let Some(offset) = self.read(inst, &self.windows[&header])
                    && let Some(Window { offsets, .. }) = self.windows.get_mut(&header)
                {
                    *offsets = (offsets.0.min(offset), offsets.1.max(offset));
                }
            }
        }
        (self.windows).retain(|_, window| window.offsets.0 <= window.offsets.1);
    }

    /// The loop whose window holds at the start of a block.
    fn header(&self, block: BlockId) -> Option<BlockId> {
        match self.covers[block] {
            Cover::By(header) if self.windows.contains_key(&header) => Some(header),
            _ => None,
        }
    }

    /// The offset at which an instruction looks at the window's input, if that is near enough.
    fn read(&self, inst: &Inst, window: &Window) -> Option<i64> {
        match inst.opcode {
            Opcode::Holds(stream) | Opcode::Item(stream) if stream == window.input => {
                self.offsets[inst.args[0]].filter(|offset| offset.abs() <= REACH)
            }
            _ => None,
        }
    }
}

/// Turns a block's reads into uses of the pointer. Says whether that still holds at its end.
fn use_pointer(
    step: &mut Step,
    id: BlockId,
    coverage: &Coverage,
    window: &Window,
    pointer: Value,
) -> bool {
    for inst in &mut step.blocks[id].insts {
        if inst.opcode.demands() {
            return false;
        } else if let Some(offset) = coverage.read(inst, window) {
            let distance = (offset - window.offsets.0) * window.input.item_size;
            *inst = match inst.opcode {
                Opcode::Holds(_) => Inst::new(Opcode::Literal(1), &[], inst.result),
                _ => Inst::new(Opcode::Offset(distance), &[pointer], inst.result),
            };
        }
    }
    true
}

fn pass_on(step: &mut Step, id: BlockId, coverage: &Coverage, pointers: [Value; 2]) {
    for edge in &mut step.blocks[id].edges {
        if (coverage.header(edge.to)).is_some_and(|header| header != edge.to) {
            edge.args.extend(pointers);
        }
    }
}

fn goes_on_by_one(step: &Step, id: BlockId, header: BlockId, coverage: &Coverage) -> bool {
    let clock = || step.blocks[id].edges[0].args[coverage.windows[&header].clock];
    graph::jump_target(step, id) == Some(header) && coverage.offsets[clock()] == Some(1)
}

/// The mark at the top of a loop, for these values of its variables.
fn loop_top(mark: &Inst, values: &[Value]) -> Inst {
    let mut state: Escape = mark.escape.as_deref().cloned().unwrap_or_default();
    for (save, &value) in state.saves.iter_mut().zip(values) {
        save.value = value;
    }
    Inst::new(Opcode::LoopTop(None), &[], None).with_escape(state)
}

fn guard_below(step: &mut Step, id: BlockId, pointers: [Value; 2]) {
    let is_there = step.value(id, Opcode::Compare(Relation::Below), &pointers, Type::Bool);
    step.effect(id, Opcode::Guard(true), &[is_there]);
}

/// Makes the way back to the top of a loop move the pointer, and go straight to the body.
fn advance(
    step: &mut Step,
    id: BlockId,
    (mark, body): (&Inst, BlockId),
    window: &Window,
    [pointer, end]: [Value; 2],
) {
    let mut args = step.blocks[id].edges.remove(0).args;
    step.blocks[id].insts.pop();
    step.blocks[id].insts.push(loop_top(mark, &args));
    let size = Opcode::Offset(window.input.item_size);
    let next = step.value(id, size, &[pointer], Type::Int);
    guard_below(step, id, [next, end]);
    args.extend([next, end]);
    step.end(id, Opcode::Jump, &[], vec![Edge::new(body, args)]);
}

/// Moves a header's code to `body`, and has the header find the pointer. It also takes over the
/// report of the time, since nothing can retire until the buffer moves.
fn probe(step: &mut Step, header: BlockId, body: BlockId, coverage: &Coverage) {
    let Window {
        input,
        clock,
        offsets: (least, greatest),
    } = coverage.windows[&header];
    let mut old = std::mem::take(&mut step.blocks[header]);
    let variables = &old.params[..old.params.len() - 2];
    let mut args: Vec<Value> = (variables.iter())
        .map(|&param| step.types.push(step.types[param]))
        .collect();
    step.blocks[header].params = args.clone();
    (step.blocks[header].insts).push(loop_top(&old.insts[0], &args));
    old.insts[0].opcode = Opcode::Mark;
    let now = step.value(header, Opcode::Convert, &[args[clock]], Type::Int);
    let first = step.value(header, Opcode::Offset(least), &[now], Type::Int);
    let holds = step.value(header, Opcode::Holds(input), &[first], Type::Bool);
    step.effect(header, Opcode::Guard(true), &[holds]);
    let pointer = step.value(header, Opcode::Item(input), &[first], Type::Int);
    let end = step.value(header, Opcode::End(input), &[], Type::Int);
    let short = Opcode::Offset((least - greatest) * input.item_size);
    let end = step.value(header, short, &[end], Type::Int);
    guard_below(step, header, [pointer, end]);
    if let Some((position, cursor)) = report(&old.insts, coverage) {
        old.insts.remove(position);
        let cursor = step.value(header, cursor, &[], Type::Int);
        step.effect(header, Opcode::StoreWord(0), &[cursor, now]);
    }
    args.extend([pointer, end]);
    step.end(header, Opcode::Jump, &[], vec![Edge::new(body, args)]);
    step.blocks[body] = old;
}

/// Where a header begins by storing its clock in a cursor, and the address of that.
fn report(insts: &[Inst], coverage: &Coverage) -> Option<(usize, Opcode)> {
    let position = insts.iter().position(|inst| inst.opcode.has_effect())?;
    let (Opcode::StoreWord(0), &[address, time]) =
        (&insts[position].opcode, &insts[position].args[..])
    else {
        return None;
    };
    let cursor = &insts
        .iter()
        .find(|inst| inst.result == Some(address))?
        .opcode;
    let is_report =
        matches!(cursor, Opcode::Address(Global::Cursor(_))) && coverage.offsets[time] == Some(0);
    is_report.then(|| (position, cursor.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    fn slide(step: &mut Step) {
        slide_windows(step);
        crate::ssa::simplify(step);
    }

    #[test]
    fn a_pointer_follows_the_clock() {
        check(
            slide,
            "Resume(b0.0) -> b0
             b0(v0: Boxed):
               LoopTop(@0[s0]) else b0.0 [s0=v0]
               v1: Int = Convert v0
               v2: Int = Item(@0) v1
               Emit v2
               v3: Int = Offset(1) v1
               v4: Boxed = Convert v3
               Jump
               -> b0(v4)",
            "b0(v0: Boxed):
               LoopTop else b0.0 [s0=v0]
               v1: Int = Convert v0
               v2: Int = Offset(0) v1
               v3: Bool = Holds(@0) v2
               Guard(true) v3
               v4: Int = Item(@0) v2
               v5: Int = End(@0)
               v6: Int = Offset(0) v5
               v7: Bool = Compare(Below) v4, v6
               Guard(true) v7
               Jump
               -> b1(v0, v4, v6)
             b1(v8: Boxed, v9: Int, v10: Int):
               Mark else b0.0 [s0=v8]
               v11: Int = Convert v8
               v12: Int = Offset(0) v9
               Emit v12
               v13: Int = Offset(1) v11
               v14: Boxed = Convert v13
               LoopTop else b0.0 [s0=v14]
               v15: Int = Offset(1) v9
               v16: Bool = Compare(Below) v15, v10
               Guard(true) v16
               Jump
               -> b1(v14, v15, v10)",
        );
    }

    #[test]
    fn a_read_after_a_call_looks_afresh() {
        check(
            slide_windows,
            "Resume(b0.0) -> b0
             b0(v0: Boxed):
               LoopTop(@0[s0]) else b0.0 [s0=v0]
               v1: Int = Convert v0
               v5: Boxed = Invoke(r0)
               v2: Int = Item(@0) v1
               Emit v2
               v3: Int = Offset(1) v1
               v4: Boxed = Convert v3
               Jump
               -> b0(v4)",
            "Resume(b0.0) -> b0
             b0(v0: Boxed):
               LoopTop(@0[s0]) else b0.0 [s0=v0]
               v1: Int = Convert v0
               v5: Boxed = Invoke(r0)
               v2: Int = Item(@0) v1
               Emit v2
               v3: Int = Offset(1) v1
               v4: Boxed = Convert v3
               Jump
               -> b0(v4)",
        );
    }
}
