//! Finds the tools for a target, says how to install those that are missing, and builds the
//! runtime for a target other than the host.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Cache, failed, recipe, write_whole};
use crate::codegen::Target;

const SOURCE: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/runtime_source.rs"));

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

pub fn linker(target: Target) -> Result<OsString, String> {
    let [_, gnu, debian] = target.processor.names();
    let is_native = target.processor == Target::host().processor;
    let (names, packages) = match target.musl {
        _ if target == Target::host() => (vec!["cc".to_string()], "gcc libc6-dev".to_string()),
        true if is_native => (
            vec![format!("{gnu}-linux-musl-gcc"), "musl-gcc".into()],
            "musl-tools".into(),
        ),
        true => (
            vec![format!("{gnu}-linux-musl-gcc")],
            format!("musl-dev:{debian}"),
        ),
        false => (
            vec![format!("{gnu}-linux-gnu-gcc")],
            format!(
                "gcc-{}-linux-gnu libc6-dev-{debian}-cross",
                gnu.replace('_', "-")
            ),
        ),
    };
    let Some(name) = names.iter().find(|name| is_on_path(name)) else {
        return Err(format!(
            "linking needs a C compiler, and `{}` was not found\n\
             hint: install it with `apt-get install {packages}`, or name another with --linker",
            names[names.len() - 1]
        ));
    };
    // A cross compiler can be installed without the C library that it links.
    let has_library =
        || printed(name, &["-print-file-name=libc.a"]).is_some_and(|path| path.is_absolute());
    match target == Target::host() || target.musl || has_library() {
        true => Ok(name.into()),
        false => Err(format!(
            "`{name}` has no C library\nhint: install it with `apt-get install {packages}`"
        )),
    }
}

/// The folder of the target's standard library, if the Rust on the path has one.
fn standard_library(target: Target) -> Option<PathBuf> {
    printed(
        "rustc",
        &["--print", "target-libdir", "--target", &target.to_string()],
    )
    .filter(|folder| folder.is_dir())
}

/// Rust's standard library for musl expects the unwinder that comes with it.
pub fn unwinder(target: Target) -> Option<PathBuf> {
    standard_library(target)
        .map(|folder| folder.join("self-contained/libunwind.a"))
        .filter(|path| path.exists())
}

/// A Cargo that can build for the target, and the arguments that it needs last.
fn cargo_for(target: Target) -> Result<(Command, &'static [&'static str]), String> {
    if standard_library(target).is_some() {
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

fn archive_path(cache: &Cache, target: Target) -> PathBuf {
    cache.path(&format!(
        "runtime-{}-{}-{target}.a",
        env!("CARGO_PKG_VERSION"),
        env!("PELLUCID_RUNTIME_DIGEST")
    ))
}

/// Whether `lucid build` can build for the target now, in a few words, or what it lacks.
pub fn readiness(target: Target) -> Result<&'static str, String> {
    let is_built = target == Target::host()
        || Cache::open().is_ok_and(|cache| archive_path(&cache, target).exists());
    let runtime = if is_built {
        Ok("ready")
    } else {
        cargo_for(target).map(|_| "ready; its runtime is built on first use")
    };
    match (linker(target), runtime) {
        (Err(first), Err(second)) => Err(format!("{first}\n{second}")),
        (linker, runtime) => linker.and(runtime),
    }
}

/// The archive for a target, built now if this is its first use.
pub fn cross_runtime(target: Target) -> Result<PathBuf, String> {
    let cache = Cache::open()?;
    let archive = archive_path(&cache, target);
    if archive.exists() {
        return Ok(archive);
    }
    let (mut cargo, last_arguments) = cargo_for(target)?;
    let lock_path = cache.path(&format!("{target}.lock"));
    let lock = File::create(&lock_path).and_then(|lock| lock.lock().map(|()| lock));
    let _lock = lock.map_err(|problem| failed("lock", &lock_path, &problem))?;
    // Whoever held the lock may have built it.
    if archive.exists() {
        return Ok(archive);
    }
    eprintln!("lucid: building the runtime for {target}; this takes a few minutes, once");
    let package = cache.path(&format!("build-{target}"));
    for (name, contents) in SOURCE {
        let path = package.join(name);
        fs::create_dir_all(path.parent().unwrap_or(&package))
            .map_err(|problem| failed("make the folder of", &path, &problem))?;
        write_whole(&path, contents, 0o644)?;
    }
    let built = recipe::prepare(&mut cargo, &package, &target.to_string(), "release");
    let outcome = cargo.args(last_arguments).stdin(Stdio::null()).output();
    let outcome =
        outcome.map_err(|problem| failed("run", Path::new(cargo.get_program()), &problem))?;
    if !outcome.status.success() {
        return Err(format!(
            "the runtime for {target} did not build:\n{}",
            String::from_utf8_lossy(&outcome.stderr).trim_end()
        ));
    }
    write_whole(
        &archive,
        &fs::read(&built).map_err(|problem| failed("read", &built, &problem))?,
        0o644,
    )?;
    Ok(archive)
}
