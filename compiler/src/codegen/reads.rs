//! Reading the warehouse. A fast step looks in the root frame itself, and asks the runtime only
//! for what is not there.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::{self, single_offset};
use pellucid_runtime::image::{CellId, Origin, ROOT, Reader};
use pellucid_runtime::value::tag;

use super::places::{Held, Place, VALUE_SIZE};
use super::routine::Generator;
use super::shapes::Shape;
use super::window::Probe;
use crate::plan::ir::{Operand, Var};

impl Generator<'_> {
    fn demand(&mut self, var: Var, cell: CellId, frame: Operand, time: Operand) {
        self.own_slices(&self.live.clone());
        let arguments = [
            self.address(self.slot(var)),
            self.number(cell.into()),
            self.word(frame),
            self.word(time),
        ];
        self.call("pellucid_demand", &arguments, false);
        self.adopt(var);
    }

    fn item_size(&self, cell: CellId) -> i64 {
        if self.plan.reads_bytes(cell) {
            1
        } else {
            VALUE_SIZE as i64
        }
    }

    /// The addresses of a stream's item and of its end, or a jump to `missing` if it is not there.
    fn item(&mut self, cell: CellId, time: Value, missing: ir::Block) -> [Value; 2] {
        let stream = self.stream(cell, Operand::Root);
        let [base, length] =
            [abi::BASE_OFFSET, abi::LENGTH_OFFSET].map(|field| self.load(stream, field));
        let index = self.b.ins().isub(time, base);
        let is_there = self.b.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.require(is_there, missing);
        let (size, items) = (self.item_size(cell), self.load(stream, abi::ITEMS_OFFSET));
        [index, length].map(|count| {
            let offset = self.b.ins().imul_imm_u(count, size);
            self.b.ins().iadd(items, offset)
        })
    }

    /// Finds all that a step may read in the input buffer, or leaves the step.
    pub fn probe(
        &mut self,
        Probe {
            input,
            clock,
            offsets: (least, greatest),
        }: Probe,
    ) {
        let (now, missing) = (self.word(Operand::Var(clock)), self.escape(None));
        let first = self.b.ins().iadd_imm_s(now, least);
        let [item, end] = self.item(input, first, missing);
        let size = self.item_size(input);
        let end = self.b.ins().iadd_imm_s(end, (least - greatest) * size);
        self.b.def_var(self.probed[1], end);
        self.move_probe(item, missing);
    }

    /// The same for the next step, with the buffer as it was.
    pub fn advance_probe(&mut self, probe: Probe, missing: ir::Block) {
        let (item, size) = (self.b.use_var(self.probed[0]), self.item_size(probe.input));
        let item = self.b.ins().iadd_imm_s(item, size);
        self.move_probe(item, missing);
    }

    fn move_probe(&mut self, item: Value, missing: ir::Block) {
        let end = self.b.use_var(self.probed[1]);
        let is_there = self.b.ins().icmp(IntCC::UnsignedLessThan, item, end);
        self.b.def_var(self.probed[0], item);
        self.require(is_there, missing);
    }

    /// A batch of input, a constant, and a stream that is read over and over are seldom missing.
    /// The general step fetches those, since a call would cost the loop registers.
    fn is_seldom_missing(&self, cell: CellId) -> bool {
        let image = &self.plan.image;
        let rereads = |reader: &Reader| reader.cell == cell && reader.origin == Origin::Anytime;
        match image.inputs.contains(&cell) {
            true => image.inputs.len() == 1,
            false => {
                !image.cells[cell as usize].stream
                    || image.scopes[ROOT as usize].readers.iter().any(rereads)
            }
        }
    }

    pub fn read(&mut self, var: Var, id: CellId, frame: Operand, time: Operand) {
        let cell = &self.plan.image.cells[id as usize];
        if self.tier.is_none() || cell.scope != ROOT || cell.stream && !cell.timed {
            return self.demand(var, id, frame, time);
        }
        let is_seldom_missing = self.is_seldom_missing(id);
        let missing = if is_seldom_missing {
            self.escape(None)
        } else {
            self.block()
        };
        let place = match self.probes.position(var) {
            Some(position) => Place::At(
                self.b.use_var(self.probed[0]),
                (position * self.item_size(id)) as i32,
            ),
            None if cell.stream => {
                let time = self.word(time);
                Place::At(self.item(id, time, missing)[0], 0)
            }
            None => self.memory(self.layout.root + single_offset(cell.slot)),
        };
        if self.plan.reads_bytes(id) {
            let address = self.address(place);
            let byte = self
                .b
                .ins()
                .uload8(types::I64, MemFlagsData::trusted(), address, 0);
            self.define(var, Held::Char(byte));
        } else {
            let pair = self.load_pair(place);
            // Any other shape's own guard fails for a value that is not there.
            let is_guarded = is_seldom_missing && self.shape(var) != Shape::Slot;
            if !self.plan.image.inputs.contains(&id) && !is_guarded {
                let is_present = self.b.ins().icmp_imm_u(
                    IntCC::UnsignedGreaterThanOrEqual,
                    pair.meta,
                    i64::from(tag::INT),
                );
                self.require(is_present, missing);
            }
            self.borrow(var, pair);
        }
        if !is_seldom_missing {
            let join = self.block();
            self.b.ins().jump(join, &[]);
            self.b.switch_to_block(missing);
            self.demand(var, id, frame, time);
            self.b.ins().jump(join, &[]);
            self.b.switch_to_block(join);
        }
    }
}
