//! The commands of 1984. `lucomp prog` writes `prog.i`, and `luval prog.i` runs it.
//!
//! A `.i` file is an ordinary executable that takes any input mode, so it needs no later version
//! of these commands to run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use super::arguments::Flags;
use super::{Failure, Request, build, conclude, run};
use crate::codegen::Target;
use crate::link::{Linker, failed, scratch_folder, write_whole};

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
    /// -t9 and above: do not report errors in the output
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
        let (request, target) = (
            Request::new(Some(program.clone()), Flags::default())?,
            Target::host(),
        );
        let executable = Linker {
            target,
            command: None,
            keeps_symbols: false,
        }
        .link(&build::object(&request, target)?)?;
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
        .chain(level.map(|level| format!("-t{level}")));
    let arguments: Vec<OsString> = flags
        .chain(["--".into()])
        .map(OsString::from)
        .chain(words)
        .collect();
    run::execute(
        &std::path::Path::new(".").join(&name),
        &name,
        arguments.clone(),
    );
    // A copy may have lost its permission to run, which a `.i` file never needed.
    let folder = scratch_folder()?;
    let copy = folder.path().join("program");
    write_whole(&copy, &bytes, 0o700)?;
    let open = std::fs::File::open(&copy).map_err(|problem| failed("read", &copy, &problem))?;
    drop(folder);
    Err(run::execute(
        format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&open)).as_ref(),
        &name,
        arguments,
    ))
}

pub fn luval() -> ExitCode {
    conclude("luval", evaluate(Luval::parse()))
}
