//! The command line, as clap sees it.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};

use super::flags::{Flags, pass_name};
use crate::codegen::Target;

/// Compiles pLucid programs to small static executables
#[derive(Parser)]
#[command(
    name = "lucid",
    version,
    args_override_self = true,
    after_help = "`lucid PROGRAM` means `lucid run PROGRAM`."
)]
pub struct Lucid {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compile a program to an executable
    Build(Build),
    /// Compile a program in memory and run it
    Run(Run),
    /// Report a program's mistakes and list its inputs
    Check(Program),
    /// Say which parts of a program are native loops, and why any are not
    Explain(Explain),
    /// Give each column's kind, how many cells are missing or distinct, and its range
    Describe(Describe),
    /// Lay out programs in the one style
    Fmt(Format),
    /// Be a language server for an editor, on standard input and output
    Lsp {
        /// Has no effect, but some editors pass it
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// List the targets, and what each still needs
    Targets,
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, in roff
    Man,
}

#[derive(Args)]
pub struct Program {
    /// The program's file
    #[arg(value_name = "PROGRAM", required_unless_present = "source", conflicts_with = "source", value_hint = ValueHint::FilePath)]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub flags: Flags,
}

#[derive(Args)]
pub struct Build {
    #[command(flatten)]
    pub program: Program,
    /// Where to write the result [default: the program's name without its extension, or a.out]
    #[arg(short, long = "output", value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// The machine to build for; see `lucid targets`
    #[arg(long, value_name = "TRIPLE")]
    pub target: Option<Target>,
    /// The first line of the executable's --version
    #[arg(long, value_name = "TEXT")]
    pub stamp: Option<String>,
    /// Link with this C compiler, and not within lucid
    #[arg(long, value_name = "CC", value_hint = ValueHint::CommandName)]
    pub linker: Option<OsString>,
    /// What to produce. The forms of the program go to standard output unless -o is given
    #[arg(long, value_name = "FORM", default_value = "exe")]
    pub emit: Form,
    /// Print the net as it is after this pass
    #[arg(long, value_name = "PASS", conflicts_with = "emit", value_parser = pass_name(|_| true))]
    pub after: Option<String>,
    /// Keep the executable's symbols, for a profiler
    #[arg(short = 'g', long)]
    pub symbols: bool,
    /// Use the runtime that looks for stale values and leaks, for tests. It is built on first use
    #[arg(long, hide = true)]
    pub checking: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Form {
    /// A static executable
    Exe,
    /// An object file, to link with the runtime
    Obj,
    /// The archive of the runtime for the target
    Runtime,
    /// The syntax tree
    Tree,
    /// The net of equations
    Net,
    /// What each node varies in
    Dimensions,
    /// What each node reads and when, and the cycle sum test
    Offsets,
    /// The kinds of value that each node may have
    Types,
    /// The routines, the warehouse and the code for eduction
    Plan,
    /// The typed steps of each routine, with their guards and reference counts
    Ssa,
    /// Cranelift's form of each routine
    Clif,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub flags: Flags,
    /// The program's file, unless -e is given, and then its arguments
    #[arg(value_name = "PROGRAM | ARG", required_unless_present = "source", value_hint = ValueHint::FilePath)]
    pub words: Vec<OsString>,
    /// The words for the program's own options.
    #[arg(skip)]
    pub own: Vec<OsString>,
}

#[derive(Args)]
pub struct Describe {
    #[command(flatten)]
    pub flags: Flags,
    /// The files, whose names give their format [default: standard input, as CSV]
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub paths: Vec<OsString>,
}

#[derive(Args)]
pub struct Format {
    /// The files to rewrite, or folders of them [default: standard input, to standard output]
    #[arg(value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub paths: Vec<PathBuf>,
    /// Change nothing; list the files that would change, and exit with 1 if there are any
    #[arg(long)]
    pub check: bool,
}

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    pub program: Program,
    /// Draw the net for Graphviz, with the machines as clusters
    #[arg(long)]
    pub dot: bool,
}

/// The flags on a program's `#!` line.
#[derive(Parser)]
#[command(
    no_binary_name = true,
    args_override_self = true,
    disable_help_flag = true
)]
pub struct FirstLine {
    #[command(flatten)]
    pub flags: Flags,
}
