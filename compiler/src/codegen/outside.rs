//! Reaching outside a routine: calls, and the data of the runtime and of the program.

use cranelift_codegen::ir::{self, FuncRef, InstBuilder, MemFlagsData, Value, types};
use pellucid_runtime::abi::context;

use super::places::Place;
use super::routine::Generator;
use super::shapes::Shape;
use crate::plan::ir::RoutineId;

impl Generator<'_> {
    pub fn call(
        &mut self,
        name: &'static str,
        arguments: &[Value],
        gives_word: bool,
    ) -> Option<Value> {
        let declare = || {
            self.symbols
                .runtime_function(name, 1 + arguments.len(), gives_word, self.b.func)
        };
        let function = *self.functions.entry(name).or_insert_with(declare);
        let call = self.call_out(function, arguments);
        self.b.inst_results(call).first().copied()
    }

    /// No floating-point register survives a call. Left to Cranelift, a real would be spilled on
    /// the paths that make none too.
    pub fn call_out(&mut self, function: FuncRef, arguments: &[Value]) -> ir::Inst {
        let real = |&var| match (self.shape(var), self.variables(var)) {
            (Shape::Real, [real, ..]) | (Shape::Number, [.., real]) => {
                Some((real?, self.slot(var)))
            }
            _ => None,
        };
        let reals: Vec<_> = self.live.iter().filter_map(real).collect();
        for &(variable, place) in &reals {
            let real = self.b.use_var(variable);
            self.store(place, 0, real);
        }
        self.store_output();
        let arguments = [&[self.context()], arguments].concat();
        let call = self.b.ins().call(function, &arguments);
        self.load_output();
        for (variable, place) in reals {
            let address = self.address(place);
            let real = self
                .b
                .ins()
                .load(types::F64, MemFlagsData::trusted(), address, 0);
            self.b.def_var(variable, real);
        }
        call
    }

    pub fn callee(&mut self, id: RoutineId) -> FuncRef {
        *self
            .routines
            .entry(id)
            .or_insert_with(|| self.symbols.function(self.layout.routines[id], self.b.func))
    }

    /// The address of the context, which is every routine's first argument.
    pub fn context(&self) -> Value {
        self.b.block_params(ir::Block::from_u32(0))[0]
    }

    pub fn memory(&mut self, offset: usize) -> Place {
        Place::At(self.context(), (context::MEMORY + offset) as i32)
    }

    pub fn load_output(&mut self) {
        if let (Some(variables), Some(_)) = (self.output, self.tier) {
            let output = Place::At(self.context(), 0);
            for (variable, field) in variables
                .into_iter()
                .zip([context::OUTPUT_AT, context::OUTPUT_LIMIT])
            {
                let pointer = self.load(output, field);
                self.b.def_var(variable, pointer);
            }
        }
    }

    pub fn store_output(&mut self) {
        if let (Some([next_byte, _]), Some(_)) = (self.output, self.tier) {
            let (output, at) = (Place::At(self.context(), 0), self.b.use_var(next_byte));
            self.store(output, context::OUTPUT_AT, at);
        }
    }
}
