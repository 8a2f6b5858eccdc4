//! Emits the blocks of one step, an instruction at a time.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, types};
use cranelift_module::FuncId;
use pellucid_runtime::abi::operator_info;
use pellucid_runtime::value::{tag, thunk_meta};

use super::emitter::{Address, Emitter, Held, Pair};
use super::escapes::Escapes;
use super::locations::Locations;
use super::{fields, folds, keys, numbers, shortcuts, text, usual, values};
use crate::arena::{Arena, Map};
use crate::ssa::ir::{BlockId, Edge, Entry, Global, Inst, Opcode, Place, Step, Type};

/// The numbers by which one function names entries to another.
pub type Numbers = Map<Entry, usize>;

/// The ways out of a step, which are its function's to make.
pub struct Exits<'a> {
    /// The numbers of the general step's entries, or in that step, of what it may yield to.
    pub numbers: &'a Numbers,
    /// Where an escape leaves the number of its entry, and the block that calls the general step.
    pub general: Option<(Address, ir::Block)>,
    /// Where the address for the result is kept, unless the routine is a function.
    pub result: Option<Address>,
    /// What the function gives when the routine returns, if it is not the routine's own.
    pub returned: Option<i64>,
    /// Holds the tag of what the routine last met where it hoped for an integer.
    pub mode: Option<Address>,
    /// For each entry of a piece of this step, the piece's function and its number there.
    pub pieces: Option<&'a Map<Entry, (FuncId, usize)>>,
}

impl<'a> Exits<'a> {
    pub fn to(numbers: &'a Numbers) -> Exits<'a> {
        Exits {
            numbers,
            general: None,
            result: None,
            returned: None,
            mode: None,
            pieces: None,
        }
    }
}

pub struct StepEmitter<'s> {
    step: &'s Step,
    exits: &'s Exits<'s>,
    locations: Locations,
    blocks: Arena<BlockId, ir::Block>,
    escapes: Escapes,
    /// Where each entry block goes if it refuses.
    refusals: Map<BlockId, ir::Block>,
}

impl<'s> StepEmitter<'s> {
    pub fn new(e: &mut Emitter, step: &'s Step, exits: &'s Exits) -> StepEmitter<'s> {
        let mut locations = Locations::new(e, step, exits.general.is_none());
        let mut blocks = Arena::default();
        for block in step.blocks.values() {
            let own = match block.exit().opcode {
                Opcode::Escape => e.cold_block(),
                _ => e.b.create_block(),
            };
            (block.params.iter()).for_each(|&v| locations.declare(e, own, v, step.types[v]));
            blocks.push(own);
        }
        for &(entry, block) in &step.entries {
            if !matches!(entry, Entry::Call | Entry::Onward(_)) && exits.general.is_some() {
                e.b.set_cold_block(blocks[block]);
            }
        }
        StepEmitter {
            step,
            exits,
            locations,
            blocks,
            escapes: Escapes::default(),
            refusals: Map::default(),
        }
    }

    pub fn block(&self, id: BlockId) -> ir::Block {
        self.blocks[id]
    }

    pub fn jump(&self, e: &mut Emitter, to: BlockId, given: &[Held]) {
        let args = self.locations.pass(e, &self.step.blocks[to].params, given);
        e.b.ins().jump(self.blocks[to], &args);
    }

    /// Jumps to an entry block, which goes to `otherwise` if it refuses.
    pub fn offer(&mut self, e: &mut Emitter, block: BlockId, otherwise: ir::Block) {
        self.refusals.insert(block, otherwise);
        self.jump(e, block, &[]);
    }

    pub fn emit(mut self, e: &mut Emitter) {
        let writes_bytes = self
            .step
            .insts()
            .any(|inst| inst.opcode == Opcode::EmitByte);
        e.output = writes_bytes.then(|| [types::I64; 2].map(|of| e.b.declare_var(of)));
        for (id, block) in self.step.blocks.iter() {
            e.b.switch_to_block(self.blocks[id]);
            if writes_bytes && self.step.entries.iter().any(|entry| entry.1 == id) {
                e.load_output();
            }
            for inst in &block.insts {
                let args: Vec<Held> = inst
                    .args
                    .iter()
                    .map(|&arg| self.locations.held(arg))
                    .collect();
                let held = match self.way_out(e, id, inst) {
                    Some(escape) => self.guard(e, inst, &args, escape),
                    None if inst.opcode.ends_block() => self.exit(e, inst, &args, &block.edges),
                    None => self.instruction(e, inst, &args),
                };
                if let Some((result, held)) = inst.result.zip(held) {
                    self.locations.define(e, result, held);
                }
            }
        }
        if let Some((entry, root)) = self.exits.general {
            self.escapes.emit(e, &self.locations, entry, root);
        }
        e.output = None;
    }

    fn way_out(&mut self, e: &mut Emitter, block: BlockId, inst: &Inst) -> Option<ir::Block> {
        let escape = inst.escape.as_ref()?;
        Some(match escape.point {
            Some(point) => {
                let entry = self.exits.numbers[&Entry::Resume(point)];
                self.escapes.add(e, &self.locations, escape, entry)
            }
            None => self.refusals[&block],
        })
    }

    fn guard(
        &self,
        e: &mut Emitter,
        inst: &Inst,
        args: &[Held],
        escape: ir::Block,
    ) -> Option<Held> {
        match inst.opcode {
            Opcode::Guard(truth) => e.require(args[0].scalar(), truth, escape),
            Opcode::Checked(how) => {
                return Some(numbers::checked(e, how, [args[0], args[1]], escape));
            }
            Opcode::Unbox { notes_real } => {
                let of = self.step.types[inst.result?];
                let Some(mode) = self.exits.mode.filter(|_| notes_real) else {
                    return Some(numbers::unbox(e, args[0], of, escape));
                };
                let meta = e.meta(args[0]);
                let fits = numbers::fits(e, meta, of);
                require_or_note(e, fits, (meta, mode), escape);
                return Some(numbers::convert(e, args[0], of));
            }
            Opcode::Usual(case) => {
                return Some(usual::apply(
                    e,
                    case,
                    args,
                    self.step.types[inst.result?],
                    escape,
                ));
            }
            Opcode::Comparable => {
                numbers::require_comparable(e, args[0].scalar(), args[1].scalar(), escape)
            }
            Opcode::Finite(_) => {
                let is_finite = numbers::is_finite(e, args[0].scalar());
                e.require(is_finite, true, escape);
            }
            Opcode::EmitByte => {
                values::emit_byte(
                    e,
                    args[0].scalar(),
                    args.get(1).copied().map(Held::scalar),
                    escape,
                );
            }
            _ => e.jump(escape),
        }
        None
    }

    fn exit(&self, e: &mut Emitter, inst: &Inst, args: &[Held], edges: &[Edge]) -> Option<Held> {
        match inst.opcode {
            Opcode::Jump => self.follow(e, &edges[0]),
            Opcode::Branch | Opcode::Switch => self.fan_out(e, inst, args[0].scalar(), edges),
            Opcode::Return => {
                e.store_output();
                let pair = e.pair(args[0]);
                let Some(result) = self.exits.result else {
                    e.b.ins().return_(&[pair.meta, pair.word]);
                    return None;
                };
                let result = e.load(result);
                e.store_pair(Address::At(result, 0), pair);
                let outcome = self.exits.returned.map(|outcome| e.number(outcome));
                e.b.ins().return_(outcome.as_slice());
            }
            Opcode::TailCall(callee) => {
                let (words, callee) = (values::passed(e, args), e.routine(callee));
                let words = [&[e.context], &words[..]].concat();
                e.b.ins().return_call(callee, &words);
            }
            Opcode::Yield(entry @ Entry::Onward(_)) => {
                e.store_output();
                let (piece, number) = self.exits.pieces?[&entry];
                let piece = e.program.symbols.function(piece, e.b.func);
                let mut words = vec![e.context, e.pointer(e.frame), e.number(number as i64)];
                words.extend(self.exits.result.map(|result| e.load(result)));
                e.b.ins().return_call(piece, &words);
            }
            Opcode::Yield(entry) => {
                let number = e.number(self.exits.numbers[&entry] as i64);
                e.b.ins().return_(&[number]);
            }
            _ => unreachable!("an escape has a way out"),
        }
        None
    }

    fn follow(&self, e: &mut Emitter, edge: &Edge) {
        self.locations.change_counts(e, &edge.counts);
        let given: Vec<Held> = edge
            .args
            .iter()
            .map(|&arg| self.locations.held(arg))
            .collect();
        self.jump(e, edge.to, &given);
    }

    fn fan_out(&self, e: &mut Emitter, inst: &Inst, test: ir::Value, edges: &[Edge]) {
        let way = |edge: &Edge| {
            let (mut params, target) = (
                self.step.blocks[edge.to].params.iter(),
                self.blocks[edge.to],
            );
            if edge.counts.is_empty() && params.all(|&param| self.locations.same(param) != param) {
                target
            } else if e.b.func.layout.is_cold(target) {
                e.cold_block()
            } else {
                e.block()
            }
        };
        let ways: Vec<ir::Block> = edges.iter().map(way).collect();
        match inst.opcode {
            Opcode::Branch => _ = e.b.ins().brif(test, ways[0], &[], ways[1], &[]),
            _ => e.switch(test, &ways),
        }
        for (edge, way) in edges.iter().zip(ways) {
            if way != self.blocks[edge.to] {
                e.enter(way);
                self.follow(e, edge);
            }
        }
    }

    fn instruction(&self, e: &mut Emitter, inst: &Inst, args: &[Held]) -> Option<Held> {
        let of = inst.result.map(|result| self.step.types[result]);
        let home = inst
            .result
            .and_then(|result| self.locations.address(e, result));
        let arg = |position: usize| args[position].scalar();
        let place = |e: &Emitter, place: Place| match place {
            Place::Slot(slot) => e.slot(slot),
            Place::Field(offset) => Address::At(arg(0), offset),
            Place::Input => Address::At(arg(0), 0),
        };
        let word = match inst.opcode {
            Opcode::Constant(id) => return Some(Held::Constant(id)),
            Opcode::Unset => {
                let (meta, word) = (e.number(tag::EMPTY.into()), e.number(0));
                return Some(Held::Pair(Pair { meta, word }));
            }
            Opcode::Thunk(cell) => {
                let (meta, word) = (e.number(thunk_meta(cell) as i64), arg(0));
                return Some(Held::Pair(Pair { meta, word }));
            }
            Opcode::Convert => return Some(numbers::convert(e, args[0], of?)),
            Opcode::Select => return Some(numbers::select(e, arg(0), args[1], args[2])),
            Opcode::Load(from) | Opcode::Take(from) => return Some(Held::Memory(place(e, from))),
            Opcode::Part(offset) => {
                return Some(Held::Memory(Address::At(e.word(args[0]), offset)));
            }
            Opcode::Apply { op, site, dying } if shortcuts::exists(op) => {
                return Some(Held::Pair(shortcuts::apply(e, (op, site, dying), args)));
            }
            Opcode::Fused(ref fusion) => {
                return Some(Held::Pair(shortcuts::fused(e, fusion, args)));
            }
            Opcode::FindEntry => keys::find_entry(e, args[0], args[1]),
            Opcode::FieldMarks(separator) => fields::marks(e, args[0], separator),
            Opcode::Field => {
                let fields = shortcuts::fields(e, args[0]);
                return Some(Held::Memory(shortcuts::element(e, fields, arg(1))));
            }
            Opcode::EntryValue => return Some(Held::Memory(Address::At(arg(1), 0))),
            Opcode::HasFields => {
                let fields = shortcuts::fields(e, args[0]);
                e.b.ins().icmp_imm_u(IntCC::NotEqual, fields, 0)
            }
            Opcode::IsPrepared => shortcuts::prepared_row(e, arg(0)).1,
            Opcode::IsTight => shortcuts::is_tight(e),
            Opcode::ByteAt => text::byte_at(e, args[0], arg(1)),
            Opcode::Truncate => e.b.ins().fcvt_to_sint_sat(types::I64, arg(0)),
            Opcode::HasText(extent, ref text) => text::has_text(e, args[0], text, extent),
            Opcode::IsNull => text::is_null(e, args[0]),
            Opcode::Literal(bits) => numbers::literal(e, of?, bits),
            Opcode::Address(global) => {
                let layout = e.program.layout;
                e.pointer(match global {
                    Global::RootFrame => e.in_memory(layout.root),
                    Global::Cursor(index) => e.in_memory(layout.cursors + 8 * index as usize),
                    Global::Context(offset) => e.in_context(offset),
                })
            }
            Opcode::Offset(by) => e.b.ins().iadd_imm_s(arg(0), by),
            Opcode::Arithmetic(how) => {
                numbers::arithmetic(e, how, of?, arg(0), arg(args.len() - 1))
            }
            Opcode::Compare(relation) => {
                numbers::compare(e, relation, self.step.types[inst.args[0]], arg(0), arg(1))
            }
            Opcode::Between(range) => numbers::is_between(e, arg(0), range),
            Opcode::HasTag(tags) => {
                let meta = e.meta(args[0]);
                e.has_tag(meta, tags)
            }
            Opcode::LoadWord(offset) => e.load(Address::At(arg(0), offset)),
            Opcode::LoadByte => (e.b.ins()).uload8(types::I64, MemFlagsData::trusted(), arg(0), 0),
            Opcode::Holds(stream) => values::holds(e, stream, arg(0)),
            Opcode::Item(stream) => values::item(e, stream, Some(arg(0))),
            Opcode::End(stream) => values::item(e, stream, None),
            Opcode::Equals => values::equals(e, args[0], args[1]),
            Opcode::Length => values::length(e, args[0]),
            Opcode::Call { symbol, .. } if of == Some(Type::Int) => {
                let words = values::lent(e, args);
                e.call(symbol, &words, true)?
            }
            Opcode::Invoke(callee) => {
                let (words, callee) = (values::passed(e, args), e.routine(callee));
                let call = e.call_function(callee, &words);
                let (meta, word) = (e.b.inst_results(call)[0], e.b.inst_results(call)[1]);
                return Some(Held::Pair(Pair { meta, word }));
            }
            Opcode::Put(to) => {
                e.put(place(e, to), args[args.len() - 1]);
                return None;
            }
            _ => {
                effect(e, &inst.opcode, args, home);
                return home.map(Held::Memory);
            }
        };
        Some(Held::Scalar(of?, word))
    }
}

/// An instruction that gives nothing, or writes its result to `home`.
fn effect(e: &mut Emitter, opcode: &Opcode, args: &[Held], home: Option<Address>) {
    match (opcode, home) {
        (&Opcode::Apply { op, site, dying }, Some(home)) => {
            values::apply(e, op, operator_info(site, dying), home, args);
        }
        (Opcode::Own, Some(home)) => values::own(e, args[0], home),
        (Opcode::Call { symbol, .. }, _) => {
            let mut words = Vec::from_iter(home.map(|home| e.pointer(home)));
            words.extend(values::lent(e, args));
            e.call(symbol, &words, false);
        }
        (&Opcode::StoreWord(offset), _) => {
            e.store(Address::At(args[0].scalar(), offset), args[1].scalar());
        }
        (Opcode::RaiseWord, _) => {
            let address = Address::At(args[0].scalar(), 0);
            let old = e.load(address);
            let later = e.b.ins().smax(old, args[1].scalar());
            e.store(address, later);
        }
        (Opcode::Emit, _) => values::emit(e, args[0], args.get(1).copied().map(Held::scalar)),
        (Opcode::EmitList, _) => match &e.program.plan.image.folding {
            folding if !folding.folds.is_empty() && !e.is_compact => {
                folds::add_row(e, folding, args)
            }
            _ => values::emit_list(e, args),
        },
        (Opcode::Kernel(kernel, slots), _) => {
            let pointers: Vec<_> = slots.iter().map(|&slot| e.pointer(e.slot(slot))).collect();
            let ([table, count], kernel) =
                (values::table(e, &pointers, 0), e.number(*kernel as i64));
            e.call("pellucid_kernel", &[kernel, table, count], false);
        }
        (&Opcode::Stash(slot), _) => e.put(e.slot(slot), args[0]),
        (&Opcode::Clear(first, count), _) => values::clear(e, e.slot(first), count),
        (Opcode::Retain, _) => e.retain(args[0]),
        (Opcode::Release, _) => e.release(args[0]),
        _ => unreachable!("{opcode:?} does not outlast specialising"),
    }
}

/// Escapes unless `fits` holds, having left the value's tag in `mode`.
fn require_or_note(
    e: &mut Emitter,
    fits: ir::Value,
    (meta, mode): (ir::Value, Address),
    escape: ir::Block,
) {
    let (next, unfit) = (e.block(), e.cold_block());
    e.b.ins().brif(fits, next, &[], unfit, &[]);
    e.enter(unfit);
    e.store(mode, meta);
    e.jump(escape);
    e.enter(next);
}
