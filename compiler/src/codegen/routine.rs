//! The control flow of one routine: its steps, the ways from a fast one to the general one, and
//! the ways back.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, FuncRef, InstBuilder, StackSlot, TrapCode, Value, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::Module;
use pellucid_runtime::abi::context;
use pellucid_runtime::value::{Site, tag};

use super::places::{Held, Pair, Place};
use super::shapes::{Range, Shape, Shapes, Survey, is_unlikely};
use super::symbols::{Layout, Symbols, signature};
use super::window::Probes;
use super::{Target, reals, slots};
use crate::arena::{Arena, Id, Map, Set};
use crate::plan::ir::{BlockId, ENTRY, Inst, Passed, Routine, RoutineId, Var};
use crate::plan::{Liveness, Plan, Selection};

pub const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);
/// In a routine larger than this, a variable that lives long stays in the frame. Each failed
/// guard boxes what is in registers, and that must not grow with the routine.
const LARGE: usize = 600;
const LONG: usize = 60;
/// A routine larger than this has one fast step, not two.
const HUGE: usize = 1_000;
/// The most operands that an instruction boxes at once.
const SCRATCH: usize = 3;

pub struct Fast {
    pub shapes: Shapes,
    pub variables: Arena<Var, [Option<Variable>; 3]>,
    pub unchecked: Arena<Var, Option<Site>>,
    /// The variables that need attention when the step is left.
    watched: Selection,
    blocks: Map<BlockId, ir::Block>,
    /// Where each header goes on once it has probed the input.
    pub bodies: Map<BlockId, ir::Block>,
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
    pub symbols: &'a mut Symbols,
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
    pub functions: Map<&'static str, FuncRef>,
    pub routines: Map<RoutineId, FuncRef>,
    /// Where the next byte of output goes and the end of its room, in a routine that writes
    /// bytes. A fast step keeps them in registers except across a call.
    pub output: Option<[Variable; 2]>,
    pub probes: Probes,
    /// The first item of input that the present step may read, and a bound on that.
    pub probed: [Variable; 2],
    /// Times that have just moved on, so that a rotated loop need not ask if it is starting.
    pub positive: Set<Value>,
    /// Remainders by a power of two: the dividend, and the mask that tests for zero.
    pub remainders: Map<Value, (Value, i64)>,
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
    steps.retain(|_| routine.has_fast_step());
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
    let writes_bytes = |shapes: &Shapes| {
        routine.insts().any(|inst| match *inst {
            Inst::Emit(value) | Inst::EmitIf { value, .. } => {
                shapes.of_operand(plan, value) == Shape::Char
            }
            _ => false,
        })
    };
    let output = steps
        .iter()
        .any(writes_bytes)
        .then(|| [types::I64; 2].map(|of| b.declare_var(of)));
    let (probes, probed) = (
        Probes::of(plan, routine),
        [types::I64; 2].map(|of| b.declare_var(of)),
    );
    let fast = steps
        .into_iter()
        .map(|shapes| Fast::new(shapes, &mut b, &liveness, &survey, &slots))
        .collect();
    let (live, tasks, resumptions, headers, functions, routines, remainders) = Default::default();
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
        output,
        probes,
        probed,
        positive: Set::default(),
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
            let types: &[ir::Type] = match shape {
                Shape::Never | Shape::Slot => &[],
                Shape::Number => &[types::I64, types::I64, types::F64],
                Shape::Real => &[types::F64],
                Shape::Bool => &[types::I8],
                _ => &[types::I64],
            };
            std::array::from_fn(|part| {
                let of = *types.get(part)?;
                Some(
                    *shared
                        .entry((slots[var], part, of))
                        .or_insert_with(|| b.declare_var(of)),
                )
            })
        };
        let variables = shapes.of.iter().map(declare).collect();
        let watched = liveness.select(|var| shapes.of[var] != Shape::Slot || survey.borrowing[var]);
        Fast {
            unchecked: reals::unchecked(survey.plan, survey.routine, &shapes),
            shapes,
            variables,
            watched,
            blocks: Map::default(),
            bodies: Map::default(),
            escapes: Map::default(),
        }
    }
}

impl<'a> Generator<'a> {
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
            .skip(1 + usize::from(!self.routine.is_function));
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
            let (out, place) = (self.b.block_params(entry)[1], self.result_place());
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
        self.try_fast_steps(ENTRY, 0..self.fast.len().min(1), &given);
        for var in self.liveness.at_start(ENTRY) {
            self.store_pair(self.slot(var), given[&var]);
        }
        // A value that two steps shared would be spilled in the first for the sake of the second.
        // This store keeps Cranelift from seeing through the frame.
        let nothing = self.number(0);
        self.store(self.spare(0), 0, nothing);
        self.try_fast_steps(ENTRY, 1..self.fast.len(), &Map::default());
        let general = self.resumption((ENTRY, 0));
        self.b.ins().jump(general, &[]);
    }

    /// Where the address for the result is kept: the last word of the frame, which nothing else uses.
    pub fn result_place(&self) -> Place {
        Place::Stack(self.b.func.sized_stack_slots[self.frame].size as i32 - 8)
    }

    fn check_stack(&mut self) {
        let limit = Place::At(self.context(), context::STACK_LIMIT as i32);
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

    /// Goes to the first fast step whose shapes the live variables have, or else falls through.
    /// The variables are `given`, or lie in the frame.
    fn try_fast_steps(
        &mut self,
        block: BlockId,
        tiers: std::ops::Range<usize>,
        given: &Map<Var, Pair>,
    ) {
        for tier in tiers {
            let unfit = self.cold_block();
            if tier + 1 < self.fast.len() {
                let place = self.memory(self.layout.modes + 8 * self.id.index());
                let mode = self.load(place, 0);
                let has_met_no_real = self.b.ins().icmp_imm_s(IntCC::Equal, mode, 0);
                self.require(has_met_no_real, unfit);
            }
            self.tier = Some(tier);
            self.load_output();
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
            self.try_fast_steps(id, 0..self.fast.len(), &Map::default());
            let general = self.resumption((id, 0));
            self.b.ins().jump(general, &[]);
        }
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Fast(tier, block) => {
                    self.tier = Some(tier);
                    self.b.switch_to_block(self.fast[tier].blocks[&block]);
                    self.begin_probing(block);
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
                    self.live.clear();
                    live.iter().for_each(|&var| self.box_variable(var));
                    for (var, site) in live
                        .iter()
                        .filter_map(|&var| Some((var, self.fast[tier].unchecked[var]?)))
                        .collect::<Vec<_>>()
                    {
                        let arguments = [self.address(self.slot(var)), self.number(site.into())];
                        self.call("pellucid_check_real", &arguments, false);
                    }
                    self.own_slices(&live);
                    self.store_output();
                    let general = self.resumption(to);
                    self.b.ins().jump(general, &[]);
                }
            }
        }
        self.tier = None;
    }

    /// Moves to the start of a block.
    pub fn begin(&mut self, id: BlockId) {
        if let Some(tier) = self.tier {
            self.at = (id, 0);
            self.live = self
                .liveness
                .selected_at_start(id, &self.fast[tier].watched);
        }
    }

    /// A header that probes the input does so, and reports its time, only when it is entered anew.
    fn begin_probing(&mut self, header: BlockId) {
        let (Some(probe), Some(tier)) = (self.probes.at(header), self.tier) else {
            return;
        };
        self.begin(header);
        self.probe(probe);
        if let Some(report @ Inst::Publish { .. }) = self.routine.blocks[header].insts.first() {
            self.instruction(report);
        }
        let body = self.b.create_block();
        self.fast[tier].bodies.insert(header, body);
        self.b.ins().jump(body, &[]);
        self.b.switch_to_block(body);
    }

    /// Generates a block. While `rotating` lasts, the blocks that it jumps to follow in place.
    pub fn fast_block(&mut self, id: BlockId, rotating: usize) {
        let block = &self.routine.blocks[id];
        self.begin(id);

        for (position, inst) in block.insts.iter().enumerate() {
            self.at = (id, position);
            if self.probes.at(id).is_some() && matches!(inst, Inst::Publish { .. }) && position == 0
            {
                continue;
            }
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
