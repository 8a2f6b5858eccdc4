//! The commands: thin layers that read files, call the pipeline and write the results.

mod arguments;
mod build;
mod describe;
mod flags;
mod format;
mod help;
mod interface;
mod legacy;
mod lsp;
mod memory;
mod request;
mod run;
mod run_words;
mod words;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::CommandFactory;
use pellucid_runtime::image::Column;

use crate::arena::Set;
use crate::codegen::Target;
use crate::{explain, link};
use arguments::{Command, Explain, Lucid, Program};
pub use legacy::{lucomp, luval};
pub use memory::Allocator;
use request::{Disk, Request};

enum Failure {
    /// Diagnostics have said why.
    Reported,
    Message(String),
}

impl From<String> for Failure {
    fn from(message: String) -> Failure {
        Failure::Message(message)
    }
}

/// Writes to standard error. There is nowhere to report a failure to do so.
fn tell(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn print(text: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(problem) if problem.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(link::failed("write", "the output".as_ref(), &problem).into())
        }
        _ => Ok(()),
    }
}

fn conclude(name: &str, outcome: Result<(), Failure>) -> ExitCode {
    if let Err(Failure::Message(message)) = &outcome {
        tell(&format!("{name}: {message}\n"));
    }
    ExitCode::from(if outcome.is_ok() { 0 } else { 2 })
}

/// One executable serves as all three commands, by the name that it is run under.
pub fn lucid() -> ExitCode {
    let words: Vec<_> = std::env::args_os().collect();
    let name = words.first().and_then(|word| Path::new(word).file_name());
    match name.and_then(|name| name.to_str()) {
        Some("lucomp") => return lucomp(),
        Some("luval") => return luval(),
        _ => {}
    }
    let outcome = match words::parse(words).unwrap_or_else(|error| error.exit()) {
        Command::Build(arguments) => build::build(arguments),
        Command::Run(arguments) => run::run(arguments),
        Command::Check(program) => check(program),
        Command::Explain(arguments) => explain(arguments),
        Command::Describe(arguments) => describe::describe(arguments),
        Command::Fmt(arguments) => match format::format(arguments) {
            Ok(false) => return ExitCode::FAILURE,
            outcome => outcome.map(drop),
        },
        Command::Lsp { .. } => lsp::serve(),
        Command::Targets => targets(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Lucid::command(), "lucid", &mut script);
            print(script)
        }
        Command::Man => manual()
            .map_err(|problem| problem.to_string().into())
            .and_then(print),
    };
    conclude("lucid", outcome)
}

fn spelling(column: &Column) -> String {
    match column {
        Column::Named(path) => String::from_utf8_lossy(&path.join(&b'.')).into_owned(),
        Column::Position(position @ 0..) => format!("${position}"),
        Column::Position(position) => format!("$({position})"),
        Column::Text => "$0".into(),
        Column::Whole => "record".into(),
        Column::File => "$file".into(),
        Column::Now => "$now".into(),
        Column::Tick => "$tick".into(),
    }
}

fn check(program: Program) -> Result<(), Failure> {
    let mut request = Request::new(program.file, program.flags)?;
    interface::add_interface(&mut request, None)?;
    print(request.compile(|compilation| {
        let net = compilation.net(&Disk)?;
        compilation.analysis(&net)?;
        let names: Vec<&str> = net.inputs().into_iter().map(|input| input.0).collect();
        Some(Ok(if !net.columns.is_empty() {
            let mut columns: Vec<String> = net.columns.iter().map(spelling).collect();
            let mut seen = Set::default();
            columns.retain(|column| seen.insert(column.clone()));
            format!("columns: {}\n", columns.join(", "))
        } else if names.is_empty() {
            "no inputs\n".into()
        } else {
            format!("inputs: {}\n", names.join(", "))
        }))
    })?)
}

fn explain(Explain { program, dot }: Explain) -> Result<(), Failure> {
    let mut request = Request::new(program.file, program.flags)?;
    request.options.explains = true;
    print(request.compile(|compilation| {
        let net = compilation.net(&Disk)?;
        let analysis = compilation.analysis(&net)?;
        let describe = if dot {
            explain::drawing
        } else {
            explain::report
        };
        Some(
            compilation
                .plans(&analysis)
                .map(|plans| describe(&analysis, &plans[0], &compilation.sources)),
        )
    })?)
}

fn targets() -> Result<(), Failure> {
    let line = |target: Target| match link::readiness(target) {
        Ok(state) => format!(
            "{target:<29} {state}{}\n",
            if target == Target::host() {
                " (this machine)"
            } else {
                ""
            }
        ),
        Err(lacks) => {
            let hints = lacks
                .lines()
                .filter_map(|line| line.strip_prefix("hint: install it with "));
            format!(
                "{target:<29} not ready\n{}",
                hints
                    .map(|hint| format!("    needs {hint}\n"))
                    .collect::<String>()
            )
        }
    };
    print(Target::all().map(line).collect::<String>())
}

/// One page, with a section for the options of each command.
fn manual() -> std::io::Result<Vec<u8>> {
    let (mut page, mut definition) = (Vec::new(), Lucid::command().disable_help_subcommand(true));
    definition.build();
    let top = clap_mangen::Man::new(definition.clone());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    for command in definition.get_subcommands() {
        let (about, mut options) = (command.get_about().unwrap_or_default(), Vec::new());
        clap_mangen::Man::new(command.clone()).render_options_section(&mut options)?;
        let heading = format!(
            ".SH \"LUCID {}\"\n{about}.",
            command.get_name().to_uppercase()
        );
        page.extend(
            String::from_utf8_lossy(&options)
                .replace(".SH OPTIONS", &heading)
                .bytes(),
        );
    }
    page.extend(
        b".SH \"EXIT STATUS\"\n\
          0 if the output ended, 1 if some output was error, and 2 for any other failure.\n",
    );
    Ok(page)
}
