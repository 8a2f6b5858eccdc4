//! From plans to an object file, by way of the typed form and Cranelift.

mod emit;
mod symbols;
mod target;

use std::mem::offset_of;
use std::sync::Mutex;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{self, AbiParam, InstBuilder, types};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::{DataDescription, DataId, FuncId, Linkage, Module, ModuleReloc};
use cranelift_object::{ObjectBuilder, ObjectModule};
use pellucid_runtime::abi::{Part, Program};

use crate::plan::Plan;
use crate::plan::ir::RoutineId;
use crate::ssa;
use symbols::{Layout, Symbols, framed_signature, optimistic_signature};
use target::Effort;
pub use target::{Processor, Target};

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// The programs of one executable: the first serves every input mode that the last does not.
struct Unit {
    symbols: Symbols,
    functions: Vec<(FuncId, ir::Function, Effort)>,
}

impl Unit {
    fn new(plans: &[Plan], parts: &[Part], target: Target) -> Result<Unit, Failure> {
        let builder = ObjectBuilder::new(
            target.isa(Effort::Optimised)?,
            "program",
            cranelift_module::default_libcall_names(),
        )?;
        let mut unit = Unit {
            symbols: Symbols::new(ObjectModule::new(builder)),
            functions: Vec::new(),
        };
        let mut headers = Vec::new();
        for _ in plans {
            headers.push(unit.symbols.module.declare_anonymous_data(true, false)?);
        }
        for (plan, &header) in plans.iter().zip(&headers) {
            unit.add_program(plan, header, headers[headers.len() - 1], target)?;
        }
        unit.add_main(headers[0], parts)?;
        Ok(unit)
    }

    fn add_program(
        &mut self,
        plan: &Plan,
        header: DataId,
        for_chars: DataId,
        target: Target,
    ) -> Result<(), Failure> {
        let layout = Layout::declare(plan, header, &mut self.symbols.module)?;
        for id in plan.routines.ids() {
            self.add_routine(plan, id, &layout, target)?;
        }
        let mut others = vec![(offset_of!(Program, for_chars), for_chars)];
        if let Some(prelude) = &plan.prelude {
            let header = self.symbols.module.declare_anonymous_data(true, false)?;
            self.add_program(prelude, header, header, target)?;
            others.push((offset_of!(Program, prelude), header));
        }
        self.define_header(header, others, plan, &layout)
    }

    fn add_routine(
        &mut self,
        plan: &Plan,
        id: RoutineId,
        layout: &Layout,
        target: Target,
    ) -> Result<(), Failure> {
        let routine = ssa::translate(plan, &plan.routines[id])?;
        let (mut own, symbols) = (layout.routines[id], &mut self.symbols);
        let mut program = emit::Program {
            plan,
            layout,
            target,
            symbols,
        };
        let name = program
            .symbols
            .module
            .declarations()
            .get_function_decl(own)
            .linkage_name(own)
            .into_owned();
        if routine.frameless.is_some() {
            let module = &mut program.symbols.module;
            let signature = framed_signature(&plan.routines[id], module);
            let framed =
                module.declare_function(&format!("{name}.framed"), Linkage::Local, &signature)?;
            let function = emit::frameless_step(program.lend(), id, &routine, framed);
            self.functions.push((
                std::mem::replace(&mut own, framed),
                function,
                Effort::Optimised,
            ));
        }
        let mut twins = Vec::new();
        for (index, fast) in routine.fast.iter().enumerate() {
            for (numbers, step) in &fast.optimistic {
                let module = &mut program.symbols.module;
                let (name, signature) = (
                    format!("{name}.optimistic.{numbers:?}"),
                    optimistic_signature(module),
                );
                let function = module.declare_function(&name, Linkage::Local, &signature)?;
                twins.push(emit::Twin {
                    of: index,
                    step,
                    function,
                    trial: layout.trial(id, *numbers),
                });
                let code = emit::optimistic_step(program.lend(), id, &routine, step);
                self.functions.push((function, code, Effort::Extended));
            }
        }
        let effort = if routine.fast.is_empty() {
            Effort::Quick
        } else {
            Effort::Optimised
        };
        self.functions.extend([
            (
                own,
                emit::routine(program.lend(), id, &routine, &twins),
                effort,
            ),
            (
                layout.general_steps[id],
                emit::general_step(program, id, &routine),
                Effort::Quick,
            ),
        ]);
        Ok(())
    }

    fn define(&mut self, id: DataId, mut data: DataDescription) -> Result<DataId, Failure> {
        data.set_align(64);
        self.symbols.module.define_data(id, &data)?;
        Ok(id)
    }

    /// `others` are the headers that this one points to, each with the place of its pointer.
    fn define_header(
        &mut self,
        id: DataId,
        others: Vec<(usize, DataId)>,
        plan: &Plan,
        layout: &Layout,
    ) -> Result<(), Failure> {
        let [mut image, mut table, mut header] = [(); 3].map(|()| DataDescription::new());
        let bytes = plan.image.encode();
        let counts = [
            (offset_of!(Program, image_length), bytes.len()),
            (offset_of!(Program, routine_count), plan.routines.len()),
            (offset_of!(Program, memory_size), layout.size),
            (offset_of!(Program, constants), layout.constants),
            (offset_of!(Program, cursors), layout.cursors),
            (offset_of!(Program, cursor_count), plan.cursors as usize),
        ];
        image.define(bytes.into());
        let module = &mut self.symbols.module;
        table.define(vec![0; 8 * plan.routines.len().max(1)].into());
        for (position, &routine) in (0..).zip(layout.routines.values()) {
            let routine = module.declare_func_in_data(routine, &mut table);
            table.write_function_addr(8 * position, routine);
        }
        let (image_id, table_id) = (
            module.declare_anonymous_data(false, false)?,
            module.declare_anonymous_data(true, false)?,
        );
        let mut contents = vec![0; size_of::<Program>()];
        let big_endian = module.isa().endianness() == ir::Endianness::Big;
        for (at, count) in counts {
            contents[at..at + 8].copy_from_slice(&if big_endian {
                u64::to_be_bytes
            } else {
                u64::to_le_bytes
            }(count as u64));
        }
        header.define(contents.into());
        let own = [
            (offset_of!(Program, image), image_id),
            (offset_of!(Program, routines), table_id),
        ];
        for (at, data) in own.into_iter().chain(others) {
            let data = module.declare_data_in_data(data, &mut header);
            header.write_data_addr(at as u32, data, 0);
        }
        for (id, data) in [(image_id, image), (table_id, table), (id, header)] {
            self.define(id, data)?;
        }
        Ok(())
    }

    fn add_main(&mut self, header: DataId, parts: &[Part]) -> Result<(), Failure> {
        let mut signature = self.symbols.module.make_signature();
        signature.params = vec![AbiParam::new(types::I32), AbiParam::new(types::I64)];
        let id = self
            .symbols
            .module
            .declare_function("main", Linkage::Export, &signature)?;
        let (mut function, mut context) = (
            ir::Function::with_name_signature(ir::UserFuncName::testcase("main"), signature),
            FunctionBuilderContext::new(),
        );
        let mut builder = FunctionBuilder::new(&mut function, &mut context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        for part in parts {
            let install = self
                .symbols
                .runtime_function(part.symbol(), 0, false, builder.func);
            builder.ins().call(install, &[]);
        }
        let (count, words) = (
            builder.block_params(entry)[0],
            builder.block_params(entry)[1],
        );
        let header = self.symbols.data(header, builder.func);
        let arguments = [
            builder.ins().uextend(types::I64, count),
            words,
            builder.ins().symbol_value(types::I64, header),
        ];
        let start = self
            .symbols
            .runtime_function("pellucid_main", 3, false, builder.func);
        builder.ins().call(start, &arguments);
        builder.ins().trap(emit::UNREACHABLE);
        builder.seal_all_blocks();
        builder.finalize(self.symbols.module.target_config());
        self.functions.push((id, function, Effort::Quick));
        Ok(())
    }
}

struct Compiled {
    id: FuncId,
    alignment: u64,
    code: Vec<u8>,
    relocations: Vec<ModuleReloc>,
}

fn compile(id: FuncId, function: ir::Function, isa: &dyn TargetIsa) -> Result<Compiled, Failure> {
    let mut context = Context::for_function(function);
    context
        .compile(isa, &mut ControlPlane::default())
        .map_err(|error| format!("{:?}", error.inner))?;
    let buffer = &context
        .compiled_code()
        .ok_or("a function has no code")?
        .buffer;
    let relocations = buffer
        .relocs()
        .iter()
        .map(|one| ModuleReloc::from_mach_reloc(one, &context.func, id))
        .collect();
    Ok(Compiled {
        id,
        alignment: buffer.alignment.into(),
        code: buffer.data().to_vec(),
        relocations,
    })
}

/// Cranelift's form of every function, before it is optimised.
pub fn show(plans: &[Plan], target: Target) -> Result<String, Failure> {
    Ok(Unit::new(plans, &[], target)?
        .functions
        .iter()
        .map(|(_, function, _)| format!("{function}\n"))
        .collect())
}

pub fn object(plans: &[Plan], parts: &[Part], target: Target) -> Result<Vec<u8>, Failure> {
    let Unit {
        symbols: Symbols { mut module, .. },
        mut functions,
    } = Unit::new(plans, parts, target)?;
    // The largest is taken first, so that the threads finish together.
    functions.sort_by_key(|(_, function, _)| function.dfg.num_insts());
    let threads = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(functions.len());
    let (waiting, done, isa) = (
        Mutex::new(functions),
        Mutex::new(Vec::new()),
        [
            target.isa(Effort::Quick)?,
            target.isa(Effort::Optimised)?,
            target.isa(Effort::Extended)?,
        ],
    );
    let work = || {
        while let Some((id, function, effort)) =
            waiting.lock().ok().and_then(|mut waiting| waiting.pop())
        {
            let compiled = compile(id, function, &*isa[effort as usize]);
            if let Ok(mut done) = done.lock() {
                done.push(compiled);
            }
        }
    };
    std::thread::scope(|scope| {
        // A helper that cannot be started leaves its share to this thread.
        (1..threads).for_each(|_| {
            drop(
                std::thread::Builder::new()
                    .stack_size(64 << 20)
                    .spawn_scoped(scope, work),
            )
        });
        work();
    });
    let mut compiled = done
        .into_inner()
        .map_err(|_| "a thread failed")?
        .into_iter()
        .collect::<Result<Vec<_>, _>>()?;
    compiled.sort_by_key(|function| function.id);
    for Compiled {
        id,
        alignment,
        code,
        relocations,
    } in compiled
    {
        module.define_function_bytes(id, alignment, &code, &relocations)?;
    }
    Ok(module.finish().emit()?)
}
