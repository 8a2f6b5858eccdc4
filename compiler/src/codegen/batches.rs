//! Has Cranelift turn functions into machine code, on all the cores.
//!
//! Its form of a function is many times the size of the code, so only a batch is kept waiting.

use std::sync::Mutex;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_module::{FuncId, Module, ModuleReloc};
use cranelift_object::ObjectModule;

use super::Failure;
use super::target::{Effort, Target};

/// How many instructions for each thread make a batch.
const BATCH: usize = 100_000;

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

pub struct Batches {
    /// The back end for each effort.
    isas: [OwnedTargetIsa; 3],
    threads: usize,
    waiting: Vec<(FuncId, ir::Function, Effort)>,
    /// How many instructions are waiting.
    size: usize,
    done: Vec<Compiled>,
}

impl Batches {
    pub fn new(target: Target) -> Result<Batches, Failure> {
        Ok(Batches {
            isas: [
                target.isa(Effort::Quick)?,
                target.isa(Effort::Optimised)?,
                target.isa(Effort::Extended)?,
            ],
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            waiting: Vec::new(),
            size: 0,
            done: Vec::new(),
        })
    }

    pub fn add(
        &mut self,
        id: FuncId,
        function: ir::Function,
        effort: Effort,
    ) -> Result<(), Failure> {
        self.size += function.dfg.num_insts();
        self.waiting.push((id, function, effort));
        // With too few functions, some threads would have nothing to do.
        if self.size >= BATCH * self.threads && self.waiting.len() >= 2 * self.threads {
            self.compile_waiting()?;
        }
        Ok(())
    }

    fn compile_waiting(&mut self) -> Result<(), Failure> {
        let mut functions = std::mem::take(&mut self.waiting);
        // The largest is taken first, so that the threads finish together.
        functions.sort_by_key(|(_, function, _)| function.dfg.num_insts());
        let threads = self.threads.min(functions.len());
        let (waiting, done) = (Mutex::new(functions), Mutex::new(Vec::new()));
        let next = || waiting.lock().ok()?.pop();
        let work = || {
            while let Some((id, function, effort)) = next() {
                let compiled = compile(id, function, &*self.isas[effort as usize]);
                if let Ok(mut done) = done.lock() {
                    done.push(compiled);
                }
            }
        };
        std::thread::scope(|scope| {
            // A thread that cannot be started leaves its share to this one.
            for _ in 1..threads {
                let builder = std::thread::Builder::new().stack_size(64 << 20);
                drop(builder.spawn_scoped(scope, work));
            }
            work();
        });
        for compiled in done.into_inner().map_err(|_| "a thread failed")? {
            self.done.push(compiled?);
        }
        self.size = 0;
        Ok(())
    }

    /// Defines every function, in an order that does not depend on the threads.
    pub fn define_in(mut self, module: &mut ObjectModule) -> Result<(), Failure> {
        self.compile_waiting()?;
        self.done.sort_by_key(|function| function.id);
        for one in self.done {
            module.define_function_bytes(one.id, one.alignment, &one.code, &one.relocations)?;
        }
        Ok(())
    }
}
