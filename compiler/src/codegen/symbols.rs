//! The names that generated code refers to: the runtime's, the routines', and a program's memory.

use cranelift_codegen::ir::{self, AbiParam, FuncRef, GlobalValue, GlobalValueData, types::I64};
use cranelift_codegen::isa::CallConv;
use cranelift_module::{DataId, FuncId, Linkage, Module};
use cranelift_object::ObjectModule;
use pellucid_runtime::abi::{TRIAL_SIZE, frame_size};
use pellucid_runtime::value::Value;

use super::Failure;
use crate::arena::{Arena, Id};
use crate::plan::Plan;
use crate::plan::ir::{Passed, Routine, RoutineId};
use crate::ssa::FRAMELESS_SLOTS;
use crate::ssa::ir::Type;

const WORD: usize = 8;
/// The types that an optimistic step may take numbers to have.
const HOPES: [Type; 3] = [Type::Int, Type::Real, Type::Number];

/// One program's routines, and where things lie in its block of zeroed memory.
pub struct Layout {
    pub routines: Arena<RoutineId, FuncId>,
    pub general_steps: Arena<RoutineId, FuncId>,
    pub constants: usize,
    pub root: usize,
    pub cursors: usize,
    /// A word for each routine: the tag of what it last met where it hoped for an integer.
    pub modes: usize,
    /// For each routine, how its optimistic steps have fared.
    trials: usize,
    /// Where an escape from a frameless step leaves the number of its entry, and then its slots.
    pub escaped: usize,
    pub size: usize,
}

/// Every routine takes the context first. A function takes and gives values as pairs of words.
/// Any other routine is called by the runtime, with a place for its result.
pub fn signature(routine: &Routine, module: &ObjectModule) -> ir::Signature {
    let mut signature = module.make_signature();
    let words: usize = routine
        .parameters
        .iter()
        .map(|parameter| if parameter.1 == Passed::Word { 1 } else { 2 })
        .sum();
    signature.params = vec![AbiParam::new(I64); 1 + words + usize::from(!routine.is_function)];
    if routine.is_function {
        (signature.call_conv, signature.returns) = (CallConv::Tail, vec![AbiParam::new(I64); 2]);
    }
    signature
}

/// What is left of a function without its frameless step also takes a word that says whether that
/// step has escaped.
pub fn framed_signature(routine: &Routine, module: &ObjectModule) -> ir::Signature {
    let mut signature = signature(routine, module);
    signature.params.push(AbiParam::new(I64));
    signature
}

/// A general step takes the context, the frame and the number of an entry, and gives another.
pub fn general_signature(module: &ObjectModule) -> ir::Signature {
    let mut signature = module.make_signature();
    signature.params = vec![AbiParam::new(I64); 3];
    signature.returns = vec![AbiParam::new(I64)];
    signature
}

/// Any other step with a function of its own also takes the address for the routine's result, and
/// says how it ended.
pub fn fast_signature(module: &ObjectModule) -> ir::Signature {
    let mut signature = general_signature(module);
    signature.params.push(AbiParam::new(I64));
    signature
}

impl Layout {
    pub fn declare(
        plan: &Plan,
        header: DataId,
        module: &mut ObjectModule,
    ) -> Result<Layout, Failure> {
        let (mut routines, mut general_steps) = (Arena::default(), Arena::default());
        for (id, routine) in plan.routines.iter() {
            let title = routine.name.trim_end().replace(' ', "_");
            let name = format!("lucid.{}.{id:?}.{title}", header.as_u32());
            let (own, general) = (signature(routine, module), general_signature(module));
            routines.push(module.declare_function(&name, Linkage::Local, &own)?);
            let name = format!("{name}.general");
            general_steps.push(module.declare_function(&name, Linkage::Local, &general)?);
        }
        let cursors = frame_size(&plan.image.scopes[0]);
        let modes = cursors + WORD * plan.cursors as usize;
        let trials = modes + WORD * plan.routines.len();
        let escaped = trials + HOPES.len() * TRIAL_SIZE * plan.routines.len();
        let constants = escaped + WORD + size_of::<Value>() * FRAMELESS_SLOTS;
        let size = constants + size_of::<Value>() * plan.image.constants.len();
        Ok(Layout {
            routines,
            general_steps,
            root: 0,
            cursors,
            modes,
            trials,
            escaped,
            constants,
            size,
        })
    }

    pub fn trial(&self, routine: RoutineId, numbers: Type) -> usize {
        let step = HOPES.iter().take_while(|&&hope| hope != numbers).count();
        self.trials + TRIAL_SIZE * (HOPES.len() * routine.index() + step)
    }
}

pub struct Symbols {
    pub module: ObjectModule,
}

impl Symbols {
    pub fn new(module: ObjectModule) -> Symbols {
        Symbols { module }
    }

    pub fn declare(&mut self, name: &str, signature: &ir::Signature) -> Result<FuncId, Failure> {
        Ok(self
            .module
            .declare_function(name, Linkage::Local, signature)?)
    }

    pub fn name(&self, id: FuncId) -> String {
        let declaration = self.module.declarations().get_function_decl(id);
        declaration.linkage_name(id).into_owned()
    }

    /// The link is static, so everything is near enough to be reached directly.
    pub fn function(&mut self, id: FuncId, within: &mut ir::Function) -> FuncRef {
        let function = self.module.declare_func_in_func(id, within);
        within.dfg.ext_funcs[function].colocated = true;
        function
    }

    pub fn data(&mut self, id: DataId, within: &mut ir::Function) -> GlobalValue {
        let data = self.module.declare_data_in_func(id, within);
        if let GlobalValueData::Symbol { colocated, .. } = &mut within.global_values[data] {
            *colocated = true;
        }
        data
    }

    pub fn runtime_function(
        &mut self,
        name: &str,
        words: usize,
        gives_word: bool,
        within: &mut ir::Function,
    ) -> FuncRef {
        let mut signature = self.module.make_signature();
        signature.params = vec![AbiParam::new(I64); words];
        signature
            .returns
            .extend(gives_word.then_some(AbiParam::new(I64)));
        let id = self
            .module
            .declare_function(name, Linkage::Import, &signature);
        self.function(id.expect("a runtime function has one signature"), within)
    }
}
