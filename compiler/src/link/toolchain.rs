//! Finds the tools for a target, and says how to install those that are missing.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::prelink::recipe::standard_library;
use crate::codegen::{Processor, Target};

/// Debian's compiler, which can build the standard library from its source.
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";

fn is_on_path(name: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(name).is_file())
}

/// What a tool prints, as a path.
fn printed(program: &str, arguments: &[&str]) -> Option<PathBuf> {
    let outcome = Command::new(program)
        .args(arguments)
        .stdin(Stdio::null())
        .output()
        .ok()?;
    outcome
        .status
        .success()
        .then(|| String::from_utf8_lossy(&outcome.stdout).trim().into())
}

/// That of the `gnu` target serves for `musl` too, unless there is one for just that.
pub fn c_compiler(target: Target) -> Result<OsString, String> {
    let [_, gnu, debian] = target.processor.names();
    let is_native =
        target.processor == Target::host().processor && (target.musl || !Target::host().musl);
    let (name, packages) = match is_native {
        true => ("cc".to_string(), "gcc libc6-dev".to_string()),
        false => (
            format!("{gnu}-linux-gnu-gcc"),
            format!(
                "gcc-{}-linux-gnu libc6-dev-{debian}-cross",
                gnu.replace('_', "-")
            ),
        ),
    };
    let own = format!("{gnu}-linux-musl-gcc");
    if target.musl && !is_native && is_on_path(&own) {
        return Ok(own.into());
    }
    if !is_on_path(&name) {
        return Err(format!(
            "linking the runtime for {target} needs a C compiler, and `{name}` was not found\n\
             hint: install it with `apt-get install {packages}`, or name another with --linker"
        ));
    }
    // A cross compiler can be installed without the C library that it links.
    let has_library =
        || printed(&name, &["-print-file-name=libc.a"]).is_some_and(|path| path.is_absolute());
    match is_native || has_library() {
        true => Ok(name.into()),
        false => Err(format!(
            "`{name}` has no C library\nhint: install it with `apt-get install {packages}`"
        )),
    }
}

/// A Cargo that can build for the target, and the arguments that it needs last.
pub fn cargo_for(target: Target) -> Result<(Command, &'static [&'static str]), String> {
    if standard_library(&target.to_string()).is_some() {
        return Ok((Command::new("cargo"), &[]));
    }
    let has_source = || {
        printed(DEBIAN_RUSTC, &["--print", "sysroot"])
            .is_some_and(|root| root.join("lib/rustlib/src/rust/library/std").is_dir())
    };
    if !target.musl && Path::new(DEBIAN_CARGO).exists() && has_source() {
        let mut cargo = Command::new(DEBIAN_CARGO);
        cargo.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
        return Ok((cargo, &["-Zbuild-std=std,panic_abort"]));
    }
    if target.musl && target.processor == Processor::S390 {
        return Err(format!(
            "Rust's standard library for {target} was not found, and rustup has none\n\
             hint: install it with your own build of Rust, or use s390x-unknown-linux-gnu"
        ));
    }
    let debian = if target.musl {
        ""
    } else {
        ", or on Debian with `apt-get install rustc-web cargo-web rust-web-src`"
    };
    Err(format!(
        "Rust's standard library for {target} was not found\n\
         hint: install it with `rustup target add {target}`{debian}"
    ))
}
