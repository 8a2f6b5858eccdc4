//! The whole compiler, from top to bottom, with no input or output of its own:
//!
//! source → tree → net → rewrites → analysis → plan → object

use std::path::{Path, PathBuf};

use pellucid_runtime::abi::Part;
use pellucid_runtime::image::{Folding, InputMode, Nearby, Sharing};
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;

use crate::analysis::{self, Analysis};
use crate::codegen::{self, Target};
use crate::diagnostic::Diagnostic;
use crate::explain;
use crate::net::{self, Kind, Net, Node, Workers};
use crate::plan::{self, Plan};
use crate::rewrite::{self, Pass};
use crate::source::{Sources, Span};
use crate::syntax::{self, Dialect, Files, Free};

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Engine {
    /// Native code wherever it can be used, and the fallback for the rest
    #[default]
    Auto,
    /// Native code only: fail if any part needs the fallback
    Native,
    /// The demand-driven fallback only
    Demand,
}

#[derive(Debug, Default)]
pub struct Options {
    pub engine: Engine,
    pub ferds: bool,
    pub folders: Vec<PathBuf>,
    pub traced: Vec<String>,
    /// The passes to leave out, and the one after which to stop.
    pub skipped: Vec<String>,
    pub last_pass: Option<String>,
    /// Whether the net is for `lucid explain`, which describes an ordinary run.
    pub explains: bool,
    /// The executable's defaults.
    pub settings: Settings,
}

impl Options {
    fn runs(&self, pass: &Pass) -> bool {
        let is_unwanted = self.engine == Engine::Demand || self.skipped.contains(&pass.name.into());
        let mut before = rewrite::passes().take_while(|other| other.name != pass.name);
        let has_stopped = before.any(|other| Some(other.name) == self.last_pass.as_deref());
        !(has_stopped || is_unwanted && pass.is_optional())
    }

    fn runs_all(&self, passes: &[Pass]) -> bool {
        passes.iter().all(|pass| self.runs(pass))
    }

    pub fn dialect(&self) -> Dialect {
        let with_files = self.settings.files.iter().map(|file| file.0.clone());
        Dialect {
            ferds: self.ferds,
            free: match self.settings.input {
                Some(InputMode::Fields) => Free::Nothing,
                Some(mode) if mode.is_records() && self.settings.no_header => Free::Nothing,
                Some(mode) if mode.is_records() => Free::Columns,
                _ => Free::Inputs,
            },
            with_files: with_files.collect(),
        }
    }
}

/// A program on its way through the compiler. A stage that gives nothing has added an error.
pub struct Compilation<'a> {
    pub sources: Sources,
    pub options: &'a Options,
    pub diagnostics: Vec<Diagnostic>,
}

impl Compilation<'_> {
    fn add(&mut self, diagnostics: impl IntoIterator<Item = Diagnostic>) -> Option<()> {
        self.diagnostics.extend(diagnostics);
        (!self
            .diagnostics
            .iter()
            .any(|diagnostic| diagnostic.is_error))
        .then_some(())
    }

    pub fn tree(
        &mut self,
        files: &dyn Files,
    ) -> Option<(syntax::tree::Tree, syntax::tree::ExprId)> {
        let (mut tree, program) = syntax::load(
            &mut self.sources,
            files,
            &self.options.folders,
            &self.options.dialect(),
        );
        self.add(std::mem::take(&mut tree.diagnostics))?;
        Some((tree, program?))
    }

    /// The net as the source has it.
    fn built(&mut self, files: &dyn Files) -> Option<Net> {
        let (mut tree, program) = self.tree(files)?;
        let dialect = self.options.dialect();
        let (mut names, diagnostics) = syntax::resolve(&tree, program, &self.sources, &dialect);
        self.add(diagnostics)?;
        self.add(syntax::find_slips(
            &tree,
            &names,
            &self.sources,
            dialect.free,
        ))?;
        if self.options.settings.tick.is_some() {
            let (sizes, _) = syntax::check_tuples(&tree, &names, program);
            syntax::heed_ticks(&mut tree, &mut names, &sizes);
        }
        self.add(syntax::bind_columns(&mut tree, &mut names, dialect.free))?;
        let (sizes, diagnostics) = syntax::check_tuples(&tree, &names, program);
        self.add(diagnostics)?;
        let (traced, shrunk) = (
            &self.options.traced,
            self.options.settings.shrink_thresholds,
        );
        let built = net::build(&tree, &names, &sizes, program, traced, shrunk);
        let mut net = built.map_err(|error| self.add([error])).ok()?;
        net.usage.handles_errors = tree.exprs.values().any(|expr| {
            use syntax::tree::{Kind, Prefix};
            matches!(expr.kind, Kind::Prefix(Prefix::Op(Op::IsError), _))
                && !self.sources.is_library(expr.span)
        });
        Some(net)
    }

    /// Runs those of the passes that the options ask for.
    fn rewritten(&self, net: Net, passes: &[Pass]) -> Net {
        let chosen = passes.iter().filter(|pass| self.options.runs(pass));
        let apply = match self.options.explains {
            true => Pass::apply_to_explain,
            false => Pass::apply,
        };
        chosen.fold(net, |net, pass| apply(pass, net, &self.options.settings))
    }

    pub fn net(&mut self, files: &dyn Files) -> Option<Net> {
        let net = self.built(files)?;
        let is_counted = self.options.settings.count.is_some();
        self.add(analysis::unbracketed_loops(&net, &self.sources))?;
        self.add(analysis::idle_conditions(&net, &self.sources, is_counted))?;
        let net = self.rewritten(net, rewrite::READING);
        if self.options.runs_all(rewrite::READING) {
            self.add(analysis::end_slips(&net, &self.sources, is_counted))?;
            self.add(analysis::check_patterns(&net))?;
            self.add(analysis::sampled_records(&net))?;
            self.add(rewrite::unknown_zones(&net))?;
        }
        let net = self.rewritten(net, rewrite::REWRITING);
        self.add(self.unknown_names(&net))?;
        Some(net)
    }

    /// Flags that name a variable which the program does not have.
    fn unknown_names(&self, net: &Net) -> Vec<Diagnostic> {
        let has =
            |wanted: &dyn Fn(&Kind) -> bool| net.nodes.values().any(|node| wanted(&node.kind));
        let untraced =
            self.options.traced.iter().filter(|name| {
                !has(&|kind| matches!(kind, Kind::Trace(other, _) if other == *name))
            });
        let files = self.options.settings.files.iter().map(|file| &file.0);
        let files = files.filter(|name| !name.is_empty());
        let unread =
            files.filter(|name| !has(&|kind| matches!(kind, Kind::Input(other) if other == *name)));
        let untraced = untraced.map(|name| {
            format!("--trace names `{name}`, which is not a variable that the output needs")
        });
        let unread = unread
            .map(|name| format!("--input names `{name}`, which is not an input of this program"));
        untraced
            .chain(unread)
            .map(|title| Diagnostic::error(title, Span::default(), ""))
            .collect()
    }

    pub fn analysis<'n>(&mut self, net: &'n Net) -> Option<Analysis<'n>> {
        let analysis = Analysis::of(net, self.options.settings.input);
        self.add(analysis::warnings(&analysis, &self.sources))?;
        if self.options.engine == Engine::Native {
            self.add(analysis.placement.refusals(net))?;
        }
        Some(analysis)
    }

    fn plan(&self, analysis: &Analysis) -> Result<Plan, String> {
        let (net, settings) = (analysis.net, &self.options.settings);
        let interprets = self.options.engine == Engine::Demand;
        let mut plan = plan::plan(
            analysis,
            &self.sources,
            interprets,
            settings.shrink_thresholds,
        );
        let is_argument = |node: &Node| matches!(node.kind, Kind::Apply(Op::Arg, _));
        plan.image.defaults = settings.clone();
        plan.image.columns = net.columns.clone();
        plan.image.usage = net.usage.clone();
        plan.image.needles = net.needles.clone();
        plan.image.condition = (net.condition.as_ref()).map_or(Vec::new(), |own| own.encode());
        plan.image.takes_arguments = net.nodes.values().any(is_argument);
        plan.image.nearby = nearby(analysis);
        plan.image.sharing = match &net.sharing.workers {
            Workers::Nothing => Sharing::None,
            Workers::Whole => Sharing::Whole,
            Workers::Read => Sharing::Rows { prepared: 0 },
            &Workers::Prepare(ref prelude, prepared) => {
                plan.prelude = Some(self.prelude(prelude, Folding::default())?);
                Sharing::Rows { prepared }
            }
            Workers::Summarise(prelude, folds) => {
                plan.prelude = Some(self.prelude(prelude, folds.clone())?);
                Sharing::Summaries
            }
            Workers::Deal => Sharing::Parcels,
        };
        if let Some(lane) = &net.sharing.lane {
            plan.lane = Some(self.prelude(&lane.net, Folding::default())?);
        }
        if let Some(shards) = &net.sharing.shards {
            plan.dealer = Some(self.prelude(&shards.dealer, Folding::default())?);
            plan.shard = Some(self.shard(&shards.step, &mut plan)?);
        }
        if let Some(writer) = &net.sharing.writer {
            plan.result = Some(self.part(writer)?);
        }
        plan::verify(&plan)
            .map_err(|broken| format!("internal error: the plan is not sound: {broken}"))?;
        Ok(plan)
    }

    fn prelude(&self, net: &Net, folding: Folding) -> Result<Box<Plan>, String> {
        let mut plan = self.plan(&Analysis::of(net, self.options.settings.input))?;
        plan.image.folding = folding;
        plan.image.nearby = Nearby::None;
        Ok(plan.into())
    }

    /// The plan for a part of the program whose rows the runtime makes.
    fn part(&self, net: &Net) -> Result<Box<Plan>, String> {
        let mut plan = self.plan(&Analysis::of(net, Some(rewrite::INPUT_OF_PARTS)))?;
        plan.image.nearby = Nearby::None;
        Ok(plan.into())
    }

    /// A shard's values end up in the program. A word among them may hold the number of its constant,
    /// and an `error` that of its place, so the two must agree on those.
    fn shard(&self, step: &Net, program: &mut Plan) -> Result<Box<Plan>, String> {
        let step = step.clone().with_constants_after(&program.constants);
        let mut plan = self.part(&step)?;
        program.constants = plan.constants.clone();
        program.image.constants = plan.image.constants.clone();
        program.image.adopt_places(&mut plan.image);
        Ok(plan)
    }

    /// A plan for the input mode. If that is left open, a second one serves character input.
    pub fn plans(&self, analysis: &Analysis) -> Result<Vec<Plan>, String> {
        let mut plans = vec![self.plan(analysis)?];
        explain::annotate(analysis, &mut plans[0], &self.sources);
        let is_open = analysis.mode.is_none() && !analysis.net.inputs().is_empty();
        if is_open && self.options.engine != Engine::Demand {
            let analysis = Analysis::of(analysis.net, Some(InputMode::Chars));
            let mut plan = self.plan(&analysis)?;
            explain::annotate(&analysis, &mut plan, &self.sources);
            plan.image.sharing = Sharing::None;
            plans.push(plan);
        }
        Ok(plans)
    }

    pub fn object(&self, analysis: &Analysis, target: Target) -> Result<Vec<u8>, String> {
        let plans = self.plans(analysis)?;
        let mut parts = Part::needed(&plans[0].image, analysis.net.operators());
        parts.extend(analysis.net.parts_for_files());
        codegen::object(&plans, &parts, target)
            .map_err(|problem| format!("internal error: {problem}"))
    }
}

fn nearby(analysis: &Analysis) -> Nearby {
    let (net, mode) = (analysis.net, analysis.mode);
    match &net.sharing.workers {
        workers if !workers.hand_rows_over() => Nearby::None,
        _ if !net.needles.is_empty() || net.condition.is_some() => Nearby::None,
        _ if net.row_input(mode).is_some() => Nearby::Read,
        _ => Nearby::Held,
    }
}

/// A file system with nothing in it.
pub struct NoFiles;

impl Files for NoFiles {
    fn read(&self, _: &Path) -> std::io::Result<(Vec<u8>, PathBuf)> {
        Err(std::io::ErrorKind::NotFound.into())
    }
}

/// Takes any bytes as far through the compiler as they will go, for the fuzzer. Only a fault of
/// the compiler's own is an error.
pub fn exercise(source: &[u8]) -> Result<(), String> {
    let options = Options {
        ferds: source.len() % 2 == 1,
        ..Options::default()
    };
    let mut compilation = Compilation {
        sources: Sources::default(),
        options: &options,
        diagnostics: Vec::new(),
    };
    compilation.sources.add("fuzz".into(), None, false, source);
    let net = compilation.net(&NoFiles);
    let analysis = net.as_ref().and_then(|net| compilation.analysis(net));
    crate::diagnostic::render(&compilation.diagnostics, &compilation.sources, false);
    analysis.map_or(Ok(()), |analysis| {
        compilation.object(&analysis, Target::host()).map(drop)
    })
}
