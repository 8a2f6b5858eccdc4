//! How Cargo builds the runtime's archive, and how a C compiler links it.

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// Every program carries the runtime, so little of it is inlined or unrolled. What is hot says so
/// with `#[inline]`.
const SMALL_CODE: [&str; 3] = [
    "-Cllvm-args=-inline-threshold=75",
    "-Cllvm-args=-inlinehint-threshold=225",
    "-Cllvm-args=-unroll-runtime=false",
];

/// Adds the arguments that build the package for `triple`, and gives where the archive will be.
pub fn prepare(
    cargo: &mut Command,
    package: &Path,
    (triple, c_compiler): (&str, &OsStr),
    profile: &str,
) -> PathBuf {
    let built = package.join("target");
    cargo.args(["build", "--manifest-path"]);
    cargo.arg(package.join("Cargo.toml")).args([
        "--profile",
        profile,
        "--features",
        "executable",
        "--target",
        triple,
    ]);
    cargo
        .env("CARGO_TARGET_DIR", &built)
        .env("CARGO_BUILD_BUILD_DIR", &built);
    // Flags meant for an outer build could tie the runtime to this machine's processor.
    cargo
        .env("CARGO_ENCODED_RUSTFLAGS", SMALL_CODE.join("\x1f"))
        .env_remove("RUSTFLAGS")
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    // zstd is in C. It calls so little of the C library that glibc's headers serve for musl too,
    // unless they are fortified.
    cargo.env(format!("CC_{triple}"), c_compiler);
    cargo.env(format!("CFLAGS_{triple}"), "-U_FORTIFY_SOURCE");
    for (name, _) in std::env::vars_os()
        .filter(|(name, _)| name.as_encoded_bytes().starts_with(b"CARGO_PROFILE_"))
    {
        cargo.env_remove(name);
    }
    built
        .join(triple)
        .join(profile)
        .join("libpellucid_runtime.a")
}

/// The command that links a static executable in `folder`. The caller adds the files.
pub fn static_link(c_compiler: &OsStr, folder: &Path) -> Command {
    let mut command = Command::new(c_compiler);
    command.current_dir(folder).stdin(Stdio::null());
    command.args([
        "-static",
        "-no-pie",
        "-Wl,--gc-sections",
        "-Wl,-z,noexecstack",
    ]);
    command
}

/// The folder of a target's standard library, if this Rust has one.
pub fn standard_library(triple: &str) -> Option<PathBuf> {
    let outcome = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["--print", "target-libdir", "--target", triple])
        .stdin(Stdio::null())
        .output()
        .ok()?;
    let folder = PathBuf::from(String::from_utf8_lossy(&outcome.stdout).trim());
    (outcome.status.success() && folder.is_dir()).then_some(folder)
}

/// The folder in which Rust keeps its own copy of musl, and the unwinder that goes with that.
pub fn musl_folder(triple: &str) -> Option<PathBuf> {
    let folder = (triple.ends_with("musl").then(|| standard_library(triple)))??;
    Some(folder.join("self-contained")).filter(|folder| folder.join("libc.a").exists())
}

/// What follows the runtime's archive in a link with the C compiler's own C library.
pub fn libraries(triple: &str) -> Vec<OsString> {
    let unwinder = musl_folder(triple).map(|folder| folder.join("libunwind.a").into());
    ["-lm".into(), "-lpthread".into()]
        .into_iter()
        .chain(unwinder)
        .collect()
}

/// What goes before and after the runtime in its image. Rust's musl takes the place of the C
/// compiler's library, so that one compiler serves both targets of a processor.
pub fn surroundings(triple: &str) -> [Vec<OsString>; 2] {
    let Some(folder) = musl_folder(triple) else {
        return [Vec::new(), libraries(triple)];
    };
    let word = |word: &str| match word.starts_with('-') {
        true => word.into(),
        false => folder.join(word).into(),
    };
    [
        "-nostdlib crt1.o crti.o crtbegin.o",
        "-Wl,--start-group libunwind.a libc.a -lgcc -Wl,--end-group crtend.o crtn.o",
    ]
    .map(|words| words.split(' ').map(word).collect())
}

/// If a link has failed, says what the linker said.
pub fn check_link(c_compiler: &OsStr, outcome: std::io::Result<Output>) -> Result<(), String> {
    let name = c_compiler.display();
    let outcome = outcome.map_err(|problem| match problem.kind() {
        ErrorKind::NotFound => format!("the linker `{name}` was not found"),
        _ => format!("cannot run {name}: {problem}"),
    })?;
    if outcome.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&outcome.stderr);
    let hint = if said.contains("cannot find") {
        "\nhint: a static link needs the C library's archives (libc6-dev, or glibc-static)"
    } else {
        ""
    };
    Err(format!(
        "the linker `{name}` failed ({}):\n{}{hint}",
        outcome.status,
        said.trim_end()
    ))
}
