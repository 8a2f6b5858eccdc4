//! The machines that code can be generated for.

use std::fmt;
use std::str::FromStr;

use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processor {
    X86,
    Arm,
    RiscV,
    S390,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    pub processor: Processor,
    pub musl: bool,
}

/// How a function is compiled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    Quick,
    Optimised,
    /// Optimised, with the optional instructions that the runtime's `simd::has_extensions` asks for.
    Extended,
}

impl Processor {
    /// Its name in a Rust triple, in GNU tools' names, and in Debian's.
    pub fn names(self) -> [&'static str; 3] {
        match self {
            Processor::X86 => ["x86_64", "x86_64", "amd64"],
            Processor::Arm => ["aarch64", "aarch64", "arm64"],
            Processor::RiscV => ["riscv64gc", "riscv64", "riscv64"],
            Processor::S390 => ["s390x", "s390x", "s390x"],
        }
    }
}

impl Target {
    pub fn all() -> impl Iterator<Item = Target> {
        let processors = [
            Processor::X86,
            Processor::Arm,
            Processor::RiscV,
            Processor::S390,
        ];
        [false, true]
            .into_iter()
            .flat_map(move |musl| processors.map(|processor| Target { processor, musl }))
    }

    /// The target that the compiler itself, and so its embedded runtime, was built for.
    pub fn host() -> Target {
        env!("PELLUCID_HOST")
            .parse()
            .expect("the build script refuses other hosts")
    }

    /// Whether generated code may use vectors. RISC-V may lack them, and the order of s390x's lanes
    /// depends on the calling convention.
    pub fn has_vectors(self) -> bool {
        matches!(self.processor, Processor::X86 | Processor::Arm)
    }

    /// Unless it is extended, the code runs on any processor of the target. For s390x, Cranelift's
    /// least is a z14.
    pub(super) fn isa(self, effort: Effort) -> Result<OwnedTargetIsa, String> {
        let optimise = effort != Effort::Quick;
        let mut flags = settings::builder();
        let choices = [
            ("opt_level", if optimise { "speed" } else { "none" }),
            (
                "enable_verifier",
                if cfg!(debug_assertions) {
                    "true"
                } else {
                    "false"
                },
            ),
            (
                "regalloc_algorithm",
                if optimise {
                    "backtracking"
                } else {
                    "single_pass"
                },
            ),
            // Tail calls need it.
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
            ("log2_min_function_alignment", "5"),
        ];
        choices
            .into_iter()
            .try_for_each(|(name, value)| flags.set(name, value))
            .map_err(|e| e.to_string())?;
        let mut builder = isa::lookup_by_name(&self.to_string()).map_err(|e| e.to_string())?;
        let features: &[&str] = match (self.processor, effort) {
            // A compressed jump is too short to pass over the veneers of a long function. Its own
            // veneer then overwrites a register that Cranelift is using to move the stack pointer.
            (Processor::RiscV, _) => &[],
            (Processor::X86, Effort::Extended) => &[
                "sse42",
                "has_popcnt",
                "has_avx",
                "has_avx2",
                "has_bmi1",
                "has_bmi2",
            ],
            _ => &[],
        };
        for feature in features {
            builder.enable(feature).map_err(|e| e.to_string())?;
        }
        builder
            .finish(settings::Flags::new(flags))
            .map_err(|e| e.to_string())
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&format!(
            "{}-unknown-linux-{}",
            self.processor.names()[0],
            if self.musl { "musl" } else { "gnu" }
        ))
    }
}

impl FromStr for Target {
    type Err = String;

    /// A triple, or just the processor's name for the GNU target.
    fn from_str(text: &str) -> Result<Target, String> {
        let is_named = |target: &Target| {
            target.to_string() == text || target.processor.names().contains(&text)
        };
        Target::all()
            .find(is_named)
            .ok_or_else(|| "there is no such target; `lucid targets` lists them".into())
    }
}
