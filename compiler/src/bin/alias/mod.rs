//! `lucomp` and `luval` are `lucid` under other names. Cargo cannot install a link, so each is a
//! small program that becomes `lucid`.

use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

/// Runs the `lucid` that lies beside this executable, or else the one on the path.
pub fn run_lucid_as(name: &str) -> ExitCode {
    let beside = std::env::current_exe().map(|own| own.with_file_name("lucid"));
    let lucid = beside.ok().filter(|path| path.is_file());
    let problem = Command::new(lucid.unwrap_or_else(|| "lucid".into()))
        .arg0(name)
        .args(std::env::args_os().skip(1))
        .exec();
    eprintln!("{name}: cannot run `lucid`, which must be beside it or on the path: {problem}");
    ExitCode::from(2)
}
