//! Works out a program's own command line from its source: its options, its help and its version.

use clap::Args;
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::interface::{Interface, OptionKind};

use super::arguments::Run;
use super::help::{Needs, help};
use super::{Disk, Failure, Request};
use crate::diagnostic::Diagnostic;
use crate::pipeline::Compilation;
use crate::syntax::tree::{Kind, Prefix};
use crate::syntax::{self, Declaration, Files, Meaning};

/// The long flags that `lucid run` or an executable takes, without their dashes.
pub fn our_flags() -> Vec<String> {
    let run = Run::augment_args(clap::Command::new("run"));
    let flags = run.get_arguments().filter_map(clap::Arg::get_long);
    flags.chain(["help", "version"]).map(String::from).collect()
}

fn clash(declared: &Declaration, ours: &[String]) -> Option<Diagnostic> {
    let (name, is_switch) = (
        &declared.option.name,
        declared.option.kind == OptionKind::Switch,
    );
    let is_taken =
        |flag: &&String| *flag == name || is_switch && flag.strip_prefix("no-") == Some(name);
    let flag = ours.iter().find(is_taken)?;
    let title = format!("the option `{name}` clashes with our flag `--{flag}`");
    Some(Diagnostic::error(title, declared.span, "").hint("choose another name"))
}

pub struct Survey {
    pub interface: Interface,
    pub takes_arguments: bool,
    pub clashes: Vec<Diagnostic>,
}

/// There is none if the program does not parse, which compiling it will say.
pub fn survey(compilation: &mut Compilation, files: &dyn Files) -> Option<Survey> {
    let (tree, program) = compilation.tree(files)?;
    let (sources, options) = (&compilation.sources, compilation.options);
    let (names, _) = syntax::resolve(&tree, program, sources, &options.dialect());
    let is_argument = |kind: &Kind| matches!(kind, Kind::Prefix(Prefix::Op(Op::Arg), _));
    let needs = Needs {
        settings: &options.settings,
        has_ferds: options.ferds,
        has_inputs: names.meanings.values().any(|&one| one == Meaning::Input),
        takes_arguments: tree.exprs.values().any(|expr| is_argument(&expr.kind)),
    };
    let (help, flags) = help(&sources.files[0], &names.options, &needs);
    let built_in = syntax::built_in_names(&tree, &names, sources).into_iter();
    let has_records = options.settings.input.is_some_and(|mode| mode.is_records());
    let ours = our_flags();
    Some(Survey {
        interface: Interface {
            help,
            version: format!("lucid {}\n", env!("CARGO_PKG_VERSION")),
            options: Vec::from_iter(names.options.iter().map(|one| one.option.clone())),
            flags,
            built_in_names: Vec::from_iter(
                built_in.filter(|_| has_records).map(|one| one.0.into()),
            ),
        },
        takes_arguments: needs.takes_arguments,
        clashes: Vec::from_iter(names.options.iter().filter_map(|one| clash(one, &ours))),
    })
}

/// Puts the interface among the executable's settings. `stamp` is the first line of its version.
pub fn add_interface(request: &mut Request, stamp: Option<&str>) -> Result<(), Failure> {
    let mut interface = request.compile(|compilation| {
        let survey = survey(compilation, &Disk);
        compilation.diagnostics.clear();
        let Some(survey) = survey else {
            return Some(Ok(Interface::default()));
        };
        compilation.diagnostics = survey.clashes;
        (compilation.diagnostics.is_empty()).then_some(Ok(survey.interface))
    })?;
    if let Some(stamp) = stamp {
        interface.version = format!("{}\n{}", stamp.trim_end(), interface.version);
    }
    request.options.settings.interface = interface;
    Ok(())
}
