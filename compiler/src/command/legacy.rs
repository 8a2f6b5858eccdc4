//! The commands of 1984. `lucomp prog` writes `prog.i`, and `luval prog.i` runs it.
//!
//! A `.i` file is an ordinary executable that takes any input mode, so it needs no later version
//! of these commands to run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use pellucid_runtime::settings::heed_level;

use super::flags::Flags;
use super::interface::add_interface;
use super::{Failure, Request, build, conclude};
use crate::codegen::Target;
use crate::link::{self, Linker, failed};

/// Compiles PROGRAM to PROGRAM.i, for luval
#[derive(Parser)]
#[command(name = "lucomp", version)]
struct Lucomp {
    program: PathBuf,
}

/// Runs a program that lucomp has compiled
#[derive(Parser)]
#[command(name = "luval", version, args_override_self = true)]
struct Luval {
    /// Read bytes
    #[arg(short)]
    chars: bool,
    /// Write strings bare, with nothing between values
    #[arg(short)]
    strings: bool,
    /// Do not prompt on a terminal
    #[arg(short = 'p')]
    no_prompts: bool,
    /// -t9 and above: do not report errors in the output. Lower levels trace nothing
    #[arg(short = 't')]
    level: Option<u32>,
    /// The compiled program, and then its arguments
    #[arg(
        value_name = "PROGRAM.i [ARG]",
        required = true,
        trailing_var_arg = true
    )]
    words: Vec<OsString>,
}

pub fn lucomp() -> ExitCode {
    let compile = |program: PathBuf| {
        let mut request = Request::new(Some(program.clone()), Flags::default())?;
        add_interface(&mut request, None)?;
        let executable = Linker::for_host().link(&build::object(&request, Target::host())?)?;
        build::save(
            &request,
            &program.with_added_extension("i"),
            &executable,
            0o777,
        )
    };
    conclude("lucomp", compile(Lucomp::parse().program))
}

fn evaluate(
    Luval {
        chars,
        strings,
        no_prompts,
        level,
        mut words,
    }: Luval,
) -> Result<(), Failure> {
    let name = PathBuf::from(words.remove(0));
    let bytes = std::fs::read(&name).map_err(|problem| failed("read", &name, &problem))?;
    if !bytes.starts_with(b"\x7fELF") {
        return Err(format!(
            "{} was not written by this lucomp; run `lucomp` on its source",
            name.display()
        )
        .into());
    }
    let switches = [("-c", chars), ("-s", strings), ("-p", no_prompts)]
        .into_iter()
        .filter(|switch| switch.1);
    let flags = switches
        .map(|switch| switch.0.to_string())
        .chain(level.is_some_and(heed_level).then(|| "-t9".into()));
    let arguments: Vec<OsString> = flags
        .chain(["--".into()])
        .map(OsString::from)
        .chain(words)
        .collect();
    Err(link::execute(&bytes, &name, &arguments).into())
}

pub fn luval() -> ExitCode {
    conclude("luval", evaluate(Luval::parse()))
}
