//! The control flow of one routine: its steps, the ways from a fast one to the general one, and
//! the ways back.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    self, BlockArg, FuncRef, GlobalValue, InstBuilder, StackSlot, TrapCode, Value, types,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::Module;
use pellucid_runtime::value::tag;

use super::places::{Held, Pair, Place};
use super::shapes::{Range, Shape, Shapes, Survey, is_unlikely};
use super::symbols::{Layout, Symbols, signature};
use super::{Target, slots};
use crate::arena::{Arena, Id, Map};
use crate::plan::ir::{BlockId, ENTRY, Inst, Passed, Routine, RoutineId, Var};
use crate::plan::{Liveness, Plan, Selection};

pub const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);
/// In a routine larger than this, a variable that lives long stays in the frame. Each failed
/// guard boxes what is in registers, and that must not grow with the routine.
const LARGE: usize = 600;
const LONG: usize = 60;
/// A routine larger than this has one fast step, not two.
const HUGE: usize = 1_000;
/// A routine larger than this has no fast step, so that the time to build it stays in proportion.
const VAST: usize = 4_000;
/// The most operands that an instruction boxes at once.
const SCRATCH: usize = 3;

pub struct Fast {
    pub shapes: Shapes,
    pub variables: Arena<Var, [Option<Variable>; 2]>,
    /// The variables that need attention when the step is left.
    watched: Selection,
    blocks: Map<BlockId, ir::Block>,
    /// The way to each point of the general step, with the variable that is already boxed.
    escapes: Map<(BlockId, usize, Option<Var>), ir::Block>,
}

enum Task {
    Fast(usize, BlockId),
    Escape {
        tier: usize,
        block: ir::Block,
        live: Vec<Var>,
        to: (BlockId, usize),
    },
}

pub struct Generator<'a> {
    pub b: FunctionBuilder<'a>,
    pub plan: &'a Plan,
    pub routine: &'a Routine,
    pub layout: &'a Layout,
    pub target: Target,
    symbols: &'a mut Symbols,
    pub liveness: &'a Liveness,
    pub survey: &'a Survey<'a>,
    id: RoutineId,
    pub frame: StackSlot,
    pub slots: Arena<Var, usize>,
    /// The first slot that belongs to no variable.
    pub scratch: usize,
    pub fast: Vec<Fast>,
    /// The fast step being generated, or none for the general one.
    pub tier: Option<usize>,
    /// The instruction being generated, and the watched variables that are live before it.
    pub at: (BlockId, usize),
    pub live: Vec<Var>,
    tasks: Vec<Task>,
    resumptions: Map<(BlockId, usize), ir::Block>,
    headers: Map<BlockId, ir::Block>,
    functions: Map<&'static str, FuncRef>,
    routines: Map<RoutineId, FuncRef>,
    data: Map<&'static str, GlobalValue>,
    /// Remainders by a power of two: the dividend, and the mask that tests for zero.
    pub remainders: Map<Value, (Value, i64)>,
}

pub fn has_fast_step(routine: &Routine) -> bool {
    routine.size() <= VAST
}

pub fn generate(
    plan: &Plan,
    id: RoutineId,
    layout: &Layout,
    symbols: &mut Symbols,
    target: Target,
) -> ir::Function {
    let routine = &plan.routines[id];
    let (liveness, survey, size) = (
        Liveness::of(routine),
        Survey::of(plan, routine),
        routine.size(),
    );
    let spans = liveness.spans(routine);
    let stays =
        |var: Var| size > LARGE && spans[var].is_some_and(|(first, last)| last - first > LONG);
    let mut steps = vec![survey.infer(Shape::Int(Range::ANY), stays)];
    if steps[0].guessed {
        steps.truncate(usize::from(size <= HUGE));
        steps.push(survey.infer(Shape::Number, stays));
    }
    steps.retain(|_| has_fast_step(routine));
    let name = ir::UserFuncName::testcase(format!("{id:?}"));
    let (mut function, mut context) = (
        ir::Function::with_name_signature(name, signature(routine, &symbols.module)),
        FunctionBuilderContext::new(),
    );
    let mut b = FunctionBuilder::new(&mut function, &mut context);
    let (slots, scratch) = slots::assign(&spans);
    let longest_list = routine
        .insts()
        .filter(|inst| matches!(inst, Inst::EmitList(_)))
        .map(|inst| inst.operands().len());
    let kernels = routine
        .blocks
        .values()
        .filter_map(|block| Some(block.kernel.as_ref()?.1.len()));
    let spare = longest_list
        .chain(kernels)
        .map(|count| 2 * count)
        .fold(SCRATCH, usize::max)
        + usize::from(!routine.is_function);
    let frame = b.create_sized_stack_slot(ir::StackSlotData::new(
        ir::StackSlotKind::ExplicitSlot,
        16 * (scratch + spare) as u32,
        4,
    ));
    let fast = steps
        .into_iter()
        .map(|shapes| Fast::new(shapes, &mut b, &liveness, &survey, &slots))
        .collect();
    let (live, tasks, resumptions, headers, functions, routines, data, remainders) =
        Default::default();
    let (liveness, survey, tier, at) = (&liveness, &survey, None, (ENTRY, 0));
    let mut generator = Generator {
        b,
        plan,
        routine,
        layout,
        target,
        symbols,
        liveness,
        survey,
        id,
        frame,
        slots,
        scratch,
        fast,
        tier,
        at,
        live,
        tasks,
        resumptions,
        headers,
        functions,
        routines,
        data,
        remainders,
    };
    generator.prologue();
    generator.fast_steps();
    generator.general_step();
    generator.b.seal_all_blocks();
    generator
        .b
        .finalize(generator.symbols.module.target_config());
    function
}

impl Fast {
    fn new(
        shapes: Shapes,
        b: &mut FunctionBuilder,
        liveness: &Liveness,
        survey: &Survey,
        slots: &Arena<Var, usize>,
    ) -> Fast {
        // Cranelift keeps a table of blocks for each of its variables, so they are shared as
        // slots are.
        let mut shared = Map::default();
        let declare = |(var, shape): (Var, &Shape)| {
            let types = match shape {
                Shape::Never | Shape::Slot => [None, None],
                Shape::Number => [Some((types::I64, 0)), Some((types::I64, 1))],
                Shape::Real => [Some((types::F64, 0)), None],
                Shape::Bool => [Some((types::I8, 0)), None],
                _ => [Some((types::I64, 0)), None],
            };
            types.map(|one| {
                one.map(|one| {
                    *shared
                        .entry((slots[var], one))
                        .or_insert_with(|| b.declare_var(one.0))
                })
            })
        };
        let variables = shapes.of.iter().map(declare).collect();
        let watched = liveness.select(|var| shapes.of[var] != Shape::Slot || survey.borrowing[var]);
        Fast {
            shapes,
            variables,
            watched,
            blocks: Map::default(),
            escapes: Map::default(),
        }
    }
}

impl<'a> Generator<'a> {
    pub fn call(
        &mut self,
        name: &'static str,
        arguments: &[Value],
        gives_word: bool,
    ) -> Option<Value> {
        let declare = || {
            self.symbols
                .runtime_function(name, arguments.len(), gives_word, self.b.func)
        };
        let function = *self.functions.entry(name).or_insert_with(declare);
        let call = self.b.ins().call(function, arguments);
        self.b.inst_results(call).first().copied()
    }

    pub fn callee(&mut self, id: RoutineId) -> FuncRef {
        *self
            .routines
            .entry(id)
            .or_insert_with(|| self.symbols.function(self.layout.routines[id], self.b.func))
    }

    /// The address of the runtime's data of this name, or with no name, of the program's memory.
    pub fn global(&mut self, name: &'static str) -> Value {
        let data = *self.data.entry(name).or_insert_with(|| match name {
            "" => self.symbols.data(self.layout.memory, self.b.func),
            name => self.symbols.runtime_data(name, self.b.func),
        });
        self.b.ins().symbol_value(types::I64, data)
    }

    pub fn memory(&mut self, offset: usize) -> Place {
        Place::At(self.global(""), offset as i32)
    }

    pub fn cold_block(&mut self) -> ir::Block {
        let block = self.b.create_block();
        self.b.set_cold_block(block);
        block
    }

    /// A block that is as likely to run as the present one.
    pub fn block(&mut self) -> ir::Block {
        let is_cold = self
            .b
            .current_block()
            .is_some_and(|block| self.b.func.layout.is_cold(block));
        if is_cold {
            self.cold_block()
        } else {
            self.b.create_block()
        }
    }

    /// Goes on if `holds`, and otherwise goes to `otherwise`.
    pub fn require(&mut self, holds: Value, otherwise: ir::Block) {
        let next = self.block();
        self.b.ins().brif(holds, next, &[], otherwise, &[]);
        self.b.seal_block(next);
        self.b.switch_to_block(next);
    }

    /// The values that one branch or the other gives.
    pub fn either<const N: usize>(
        &mut self,
        (condition, second_is_cold): (Value, bool),
        first: impl FnOnce(&mut Self) -> [Value; N],
        second: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let (join, other) = (
            self.block(),
            if second_is_cold {
                self.cold_block()
            } else {
                self.block()
            },
        );
        self.require(condition, other);
        self.b.seal_block(other);
        let values = first(self);
        self.b.ins().jump(join, &values.map(BlockArg::Value));
        self.b.switch_to_block(other);
        let others = second(self);
        self.b.ins().jump(join, &others.map(BlockArg::Value));
        self.b.seal_block(join);
        self.b.switch_to_block(join);
        values.map(|value| {
            let like = self.b.func.dfg.value_type(value);
            self.b.append_block_param(join, like)
        })
    }

    pub fn when(&mut self, condition: Value, then: impl FnOnce(&mut Self)) {
        self.either((condition, false), |this| (then(this), []).1, |_| []);
    }

    /// The way to the general step at the present instruction. With `done`, it goes on after the
    /// instruction, whose result is that variable and lies in the frame.
    pub fn escape(&mut self, done: Option<Var>) -> ir::Block {
        let tier = self.tier.expect("only a fast step has guards");
        let to = (self.at.0, self.at.1 + usize::from(done.is_some()));
        if let Some(&known) = self.fast[tier].escapes.get(&(to.0, to.1, done)) {
            return known;
        }
        let (block, mut live) = (self.cold_block(), self.live.clone());
        if let Some(done) = done {
            live.retain(|var| *var != done && !self.deaths().contains(var));
        }
        self.fast[tier].escapes.insert((to.0, to.1, done), block);
        self.tasks.push(Task::Escape {
            tier,
            block,
            live,
            to,
        });
        block
    }

    pub fn guard(&mut self, holds: Value) {
        let escape = self.escape(None);
        self.require(holds, escape);
    }

    /// A way to `escape` that notes a real, so that the step for mixed numbers is used from now on.
    pub fn noting_reals(
        &mut self,
        meta: Value,
        escape: ir::Block,
    ) -> impl FnOnce(&mut Self) + use<'a> {
        move |this: &mut Self| {
            let place = this.memory(this.layout.modes + 8 * this.id.index());
            let (is_real, mode) = (this.has_tag(meta, tag::REAL), this.load(place, 0));
            let is_real = this.b.ins().uextend(types::I64, is_real);
            let mode = this.b.ins().bor(mode, is_real);
            this.store(place, 0, mode);
            this.b.ins().jump(escape, &[]);
        }
    }

    /// The variables that die at the present instruction.
    pub fn deaths(&self) -> &'a [Var] {
        self.liveness.deaths(self.at.0, self.at.1)
    }

    fn prologue(&mut self) {
        let entry = self.b.create_block();
        self.b.append_block_params_for_function_params(entry);
        self.b.switch_to_block(entry);
        self.b.seal_block(entry);
        let mut words = self
            .b
            .block_params(entry)
            .to_vec()
            .into_iter()
            .skip(usize::from(!self.routine.is_function));
        let mut given: Map<Var, Pair> = Map::default();
        for &(var, passed) in &self.routine.parameters {
            let meta = if passed == Passed::Word {
                Some(self.number(tag::INT.into()))
            } else {
                words.next()
            };
            given.extend(
                meta.zip(words.next())
                    .map(|(meta, word)| (var, Pair { meta, word })),
            );
        }
        if self.routine.is_function {
            self.check_stack();
        } else {
            let (out, place) = (self.b.block_params(entry)[0], self.result_place());
            self.store(place, 0, out);
        }
        let is_unused = |var: Var| !self.liveness.is_live_at_start(ENTRY, var);
        let unused: Vec<Var> = self
            .routine
            .parameters
            .iter()
            .filter(|one| one.1 != Passed::Word && is_unused(one.0))
            .map(|one| one.0)
            .collect();
        for var in unused {
            self.store_pair(self.slot(var), given[&var]);
            self.release(self.slot(var));
        }
        self.try_fast_steps(ENTRY, &given);
        for var in self.liveness.at_start(ENTRY) {
            self.store_pair(self.slot(var), given[&var]);
        }
        let general = self.resumption((ENTRY, 0));
        self.b.ins().jump(general, &[]);
    }

    /// Where the address for the result is kept: the last word of the frame, which nothing else uses.
    pub fn result_place(&self) -> Place {
        Place::Stack(self.b.func.sized_stack_slots[self.frame].size as i32 - 8)
    }

    fn check_stack(&mut self) {
        let limit = Place::At(self.global("pellucid_stack_limit"), 0);
        let (limit, pointer, overflow) = (
            self.load(limit, 0),
            self.b.ins().get_stack_pointer(types::I64),
            self.cold_block(),
        );
        let has_room = self
            .b
            .ins()
            .icmp(IntCC::UnsignedGreaterThan, pointer, limit);
        self.require(has_room, overflow);
        self.aside(overflow, |this| {
            this.call("pellucid_out_of_stack", &[], false);
            this.b.ins().trap(UNREACHABLE);
        });
    }

    /// Fills another block, and comes back to the present one, which must still be empty.
    pub fn aside(&mut self, block: ir::Block, fill: impl FnOnce(&mut Self)) {
        let present = self.b.current_block().expect("there is always a block");
        self.b.switch_to_block(block);
        fill(self);
        self.b.switch_to_block(present);
    }

    /// Goes to the first fast step whose shapes the live variables have, or else falls through.
    /// The variables are `given`, or lie in the frame.
    fn try_fast_steps(&mut self, block: BlockId, given: &Map<Var, Pair>) {
        for tier in 0..self.fast.len() {
            let unfit = self.cold_block();
            if tier + 1 < self.fast.len() {
                let place = self.memory(self.layout.modes + 8 * self.id.index());
                let mode = self.load(place, 0);
                let has_met_no_real = self.b.ins().icmp_imm_s(IntCC::Equal, mode, 0);
                self.require(has_met_no_real, unfit);
            }
            self.tier = Some(tier);
            let live = self
                .liveness
                .selected_at_start(block, &self.fast[tier].watched);
            for var in live
                .into_iter()
                .filter(|&var| self.shape(var) != Shape::Slot)
                .collect::<Vec<_>>()
            {
                let pair = given
                    .get(&var)
                    .copied()
                    .unwrap_or_else(|| self.load_pair(self.slot(var)));
                let is_word = self.routine.parameters.contains(&(var, Passed::Word));
                let held = match self.shape(var) {
                    Shape::Int(range) if is_word => Held::Int(pair.word, range),
                    _ => self.unbox_variable(var, pair, unfit),
                };
                self.define(var, held);
            }
            for var in self.liveness.at_start(block).filter(|_| !given.is_empty()) {
                if self.shape(var) == Shape::Slot {
                    self.store_pair(self.slot(var), given[&var]);
                }
            }
            let fast = self.destination(block);
            self.b.ins().jump(fast, &[]);
            self.b.switch_to_block(unfit);
        }
        self.tier = None;
    }

    fn resumption(&mut self, at: (BlockId, usize)) -> ir::Block {
        if !self.resumptions.contains_key(&at) {
            let block = self.cold_block();
            self.resumptions.insert(at, block);
        }
        self.resumptions[&at]
    }

    /// Where a block of the plan begins in the present step.
    pub fn destination(&mut self, block: BlockId) -> ir::Block {
        match self.tier {
            Some(tier) => *self.fast[tier].blocks.entry(block).or_insert_with(|| {
                self.tasks.push(Task::Fast(tier, block));
                self.b.create_block()
            }),
            None if self.routine.blocks[block].is_header => self.headers[&block],
            None => self.resumption((block, 0)),
        }
    }

    fn fast_steps(&mut self) {
        for (id, header) in self
            .routine
            .blocks
            .iter()
            .filter(|(_, block)| block.is_header)
        {
            let block = self.cold_block();
            self.headers.insert(id, block);
            self.b.switch_to_block(block);
            if let Some((kernel, state)) = &header.kernel {
                self.run_kernel(*kernel, state);
            }
            self.try_fast_steps(id, &Map::default());
            let general = self.resumption((id, 0));
            self.b.ins().jump(general, &[]);
        }
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Fast(tier, block) => {
                    self.tier = Some(tier);
                    self.b.switch_to_block(self.fast[tier].blocks[&block]);
                    self.fast_block(block, 0);
                }
                Task::Escape {
                    tier,
                    block,
                    live,
                    to,
                } => {
                    self.tier = Some(tier);
                    self.b.switch_to_block(block);
                    live.iter().for_each(|&var| self.box_variable(var));
                    self.own_slices(&live);
                    let general = self.resumption(to);
                    self.b.ins().jump(general, &[]);
                }
            }
        }
        self.tier = None;
    }

    /// Generates a block. While `rotating` lasts, the blocks that it jumps to follow in place.
    pub fn fast_block(&mut self, id: BlockId, rotating: usize) {
        let (block, tier) = (&self.routine.blocks[id], self.tier.unwrap_or_default());
        self.live = self
            .liveness
            .selected_at_start(id, &self.fast[tier].watched);
        for (position, inst) in block.insts.iter().enumerate() {
            self.at = (id, position);
            if is_unlikely(self.plan, inst) || self.instruction(inst).is_none() {
                let escape = self.escape(None);
                self.b.ins().jump(escape, &[]);
                return;
            }
            let is_watched = |&var: &Var| {
                (self.shape(var) != Shape::Slot || self.survey.borrowing[var])
                    && !self.live.contains(&var)
            };
            self.live.extend(inst.writes().filter(is_watched));
            let deaths = self.deaths();
            self.live.retain(|var| !deaths.contains(var));
        }
        self.at = (id, block.insts.len());
        self.exit(id, rotating);
    }

    fn general_step(&mut self) {
        for (id, block) in self.routine.blocks.iter() {
            for position in 0..=block.insts.len() {
                self.at = (id, position);
                if position == 0 || self.resumptions.contains_key(&self.at) {
                    let resumption = self.resumption(self.at);
                    if position > 0 {
                        self.b.ins().jump(resumption, &[]);
                    }
                    self.b.switch_to_block(resumption);
                }
                match block.insts.get(position) {
                    Some(inst) => self
                        .instruction(inst)
                        .expect("the general step covers everything"),
                    None => self.exit(id, 0),
                }
            }
        }
    }
}
