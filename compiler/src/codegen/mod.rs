//! From plans to an object file, by way of the typed form and Cranelift.

mod batches;
mod emit;
mod symbols;
mod target;

use std::fmt::Write;
use std::mem::offset_of;

use cranelift_codegen::ir::{self, AbiParam, InstBuilder, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::{DataDescription, DataId, FuncId, Linkage, Module};
use cranelift_object::{ObjectBuilder, ObjectModule};
use pellucid_runtime::abi::{Part, Program};

use crate::plan::Plan;
use crate::ssa;
use batches::Batches;
use symbols::{Layout, Symbols};
use target::Effort;
pub use target::{Processor, Target};

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// What takes each function, as it is made.
type Sink<'a> = &'a mut dyn FnMut(FuncId, ir::Function, Effort) -> Result<(), Failure>;

/// The programs of one executable: the first serves every input mode that the last does not.
struct Unit<'a> {
    symbols: Symbols,
    sink: Sink<'a>,
}

impl Unit<'_> {
    /// Declares everything, defines the data, and hands each function to `sink`.
    fn make(
        plans: &[Plan],
        parts: &[Part],
        target: Target,
        sink: Sink,
    ) -> Result<ObjectModule, Failure> {
        let builder = ObjectBuilder::new(
            target.isa(Effort::Optimised)?,
            "program",
            cranelift_module::default_libcall_names(),
        )?;
        let mut unit = Unit {
            symbols: Symbols::new(ObjectModule::new(builder)),
            sink,
        };
        let mut headers = Vec::new();
        for _ in plans {
            headers.push(unit.symbols.module.declare_anonymous_data(true, false)?);
        }
        for (plan, &header) in plans.iter().zip(&headers) {
            unit.add_program(plan, header, headers[headers.len() - 1], target)?;
        }
        unit.add_main(headers[0], parts)?;
        Ok(unit.symbols.module)
    }

    fn add_program(
        &mut self,
        plan: &Plan,
        header: DataId,
        for_chars: DataId,
        target: Target,
    ) -> Result<(), Failure> {
        let layout = Layout::declare(plan, header, &mut self.symbols.module)?;
        for (id, routine) in plan.routines.iter() {
            let program = emit::Program {
                plan,
                layout: &layout,
                target,
                symbols: &mut self.symbols,
            };
            emit::functions(program, id, &ssa::translate(plan, routine)?, self.sink)?;
        }
        let mut others = vec![(offset_of!(Program, for_chars), for_chars)];
        for (place, other) in [
            (offset_of!(Program, prelude), &plan.prelude),
            (offset_of!(Program, lane), &plan.lane),
            (offset_of!(Program, dealer), &plan.dealer),
            (offset_of!(Program, shard), &plan.shard),
            (offset_of!(Program, result), &plan.result),
        ] {
            let Some(other) = other else { continue };
            let header = self.symbols.module.declare_anonymous_data(true, false)?;
            self.add_program(other, header, header, target)?;
            others.push((place, header));
        }
        self.define_header(header, others, plan, &layout)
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
        (self.sink)(id, function, Effort::Quick)
    }
}

/// Cranelift's form of every function, before it is optimised.
pub fn show(plans: &[Plan], target: Target) -> Result<String, Failure> {
    let mut out = String::new();
    Unit::make(plans, &[], target, &mut |_, function, _| {
        Ok(writeln!(out, "{function}")?)
    })?;
    Ok(out)
}

pub fn object(plans: &[Plan], parts: &[Part], target: Target) -> Result<Vec<u8>, Failure> {
    let mut batches = Batches::new(target)?;
    let sink = &mut |id, function, effort| batches.add(id, function, effort);
    let mut module = Unit::make(plans, parts, target, sink)?;
    batches.define_in(&mut module)?;
    Ok(module.finish().emit()?)
}
