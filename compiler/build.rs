//! Generates the parser, builds the runtime's archive and image to embed, and packs the runtime's
//! source and lock file, from which the compiler builds it for other targets.
//!
//! A release sets two variables. `PELLUCID_IMAGES` lists other targets whose images to embed, and
//! `PELLUCID_RUNTIME_FOLDER` is where to build them, so that several compilers share the work.

use std::ffi::OsString;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

#[path = "src/link/prelink/mod.rs"]
mod prelink;

type Outcome<T = ()> = Result<T, prelink::Failure>;

/// Dependencies whose size matters more than their speed.
const SMALL_CRATES: [&str; 8] = [
    "dashu-int",
    "jiff",
    "jiff-core",
    "lexopt",
    "postcard",
    "regex-syntax",
    "serde_core",
    "unicode-width",
];

/// Dependencies of which a program runs little or nothing, so that optimising them would only make
/// the build longer.
const IDLE_CRATES: [&str; 16] = [
    "arrow-array",
    "arrow-buffer",
    "arrow-cmp",
    "arrow-data",
    "arrow-ipc",
    "arrow-schema",
    "arrow-select",
    "chrono",
    "half",
    "libm",
    "num-bigint",
    "num-complex",
    "num-integer",
    "num-traits",
    "parquet",
    "zerocopy",
];

fn files_under(folder: &Path, found: &mut Vec<PathBuf>) -> Outcome {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files_under(&path, found)?
        } else {
            found.push(path)
        }
    }
    Ok(())
}

/// The runtime as a package that stands alone, whether it comes from the workspace or a registry.
fn manifest(source: &Path) -> Outcome<String> {
    let original: toml::Table = fs::read_to_string(source.join("Cargo.toml"))?.parse()?;
    let small = SMALL_CRATES.map(|name| format!("package.{name}.opt-level = 'z'"));
    let idle = IDLE_CRATES.map(|name| format!("package.{name}.opt-level = 0"));
    let overrides = [&small[..], &idle].concat().join("\n");
    let mut manifest: toml::Table = format!(
        r#"
        package = {{ name = "pellucid-runtime", version = "{}", edition = "2024" }}
        lib = {{ crate-type = ["staticlib"] }}
        workspace = {{}}
        [profile.release]
        panic = "abort"
        opt-level = 2
        lto = true
        codegen-units = 1
        {overrides}
        [profile.quick]
        inherits = "release"
        lto = "off"
        codegen-units = 16
        incremental = true
        "#,
        env::var("CARGO_PKG_VERSION")?
    )
    .parse()?;
    manifest.extend(
        original
            .into_iter()
            .filter(|(key, _)| ["dependencies", "features", "target"].contains(&key.as_str())),
    );
    Ok(manifest.to_string())
}

/// Leaves a file alone if it is right already, so that Cargo does not build it again.
fn update(path: &Path, contents: &[u8]) -> Outcome {
    if fs::read(path).ok().as_deref() != Some(contents) {
        fs::create_dir_all(path.parent().ok_or("a file has a folder")?)?;
        fs::write(path, contents)?;
    }
    Ok(())
}

/// Copies the runtime into `package`, and gives the names of its files.
fn stage(source: &Path, package: &Path) -> Outcome<Vec<String>> {
    let mut files = Vec::new();
    files_under(&source.join("src"), &mut files)?;
    files.sort();
    let mut names = vec!["Cargo.toml".to_string(), "Cargo.lock".to_string()];
    update(&package.join("Cargo.toml"), manifest(source)?.as_bytes())?;
    // The compiler's own lock file pins the runtime's dependencies, and Cargo drops the rest of it.
    if let Some(lock) = ["Cargo.lock", "../Cargo.lock"]
        .into_iter()
        .find(|lock| Path::new(lock).exists())
    {
        println!("cargo::rerun-if-changed={lock}");
        fs::copy(lock, package.join("Cargo.lock"))?;
    }
    for file in files {
        let name = file.strip_prefix(source)?;
        update(&package.join(name), &fs::read(&file)?)?;
        names.push(name.display().to_string());
    }
    // A file that has left the source could clash with one that has replaced it.
    let mut staged = Vec::new();
    files_under(&package.join("src"), &mut staged)?;
    for file in staged {
        if !source.join(file.strip_prefix(package)?).exists() {
            fs::remove_file(file)?;
        }
    }
    Ok(names)
}

fn setting(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok()
}

fn check_target(triple: &str) -> Outcome {
    let processors = ["x86_64", "aarch64", "riscv64gc", "s390x"];
    match triple.split_once("-unknown-linux-") {
        Some((processor, "gnu" | "musl")) if processors.contains(&processor) => Ok(()),
        _ => {
            let known = processors.join(", ");
            Err(format!("Pellucid runs on Linux on {known}, not on {triple}").into())
        }
    }
}

/// The C compiler that Cargo was told to link this target with, or else the usual one.
fn c_compiler(triple: &str) -> Outcome<OsString> {
    let configured =
        env::var_os("RUSTC_LINKER").filter(|_| env::var("TARGET").as_deref() == Ok(triple));
    let (host, processor) = (
        env::var("HOST")?,
        triple.split('-').next().unwrap_or(triple),
    );
    let usual = match host.starts_with(processor) {
        true => "cc".into(),
        false => format!("{}-linux-gnu-gcc", processor.trim_end_matches("gc")),
    };
    Ok(configured.unwrap_or(usual.into()))
}

/// Builds the runtime for a target, and gives the paths of its archive and its image.
fn build_runtime(package: &Path, triple: &str, profile: &str) -> Outcome<[PathBuf; 2]> {
    // Cargo runs in this crate's folder, so it finds the same configuration as the outer one.
    let mut cargo = Command::new(env::var("CARGO")?);
    let c_compiler = c_compiler(triple)?;
    let archive = prelink::recipe::prepare(&mut cargo, package, (triple, &c_compiler), profile);
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let image = out.join(format!("{triple}.image"));
    if cfg!(clippy) {
        // Linting links nothing, and the archive takes minutes.
        update(&image, &[])?;
        return Ok([image.clone(), image]);
    }
    // A script is not told of `--offline`, but the outer Cargo has nearly always fetched all we need.
    let mut fetch = Command::new(env::var("CARGO")?);
    fetch.args(["fetch", "--offline", "--target", triple, "--manifest-path"]);
    let is_fetched = fetch
        .arg(package.join("Cargo.toml"))
        .output()?
        .status
        .success();
    if !cargo
        .args(is_fetched.then_some("--offline"))
        .status()?
        .success()
    {
        return Err(format!("the runtime for {triple} did not build").into());
    }
    let linked = prelink::image(&archive, triple, &c_compiler, &out.join("link"))?;
    update(&image, &linked)?;
    Ok([archive, image])
}

/// The archive that `--emit runtime` gives is mostly the standard library's debugging information
/// and bitcode. If the toolchain can take those out, gives a copy without them.
fn slimmed(archive: PathBuf, triple: &str, out: &Path) -> Outcome<PathBuf> {
    let asked = Command::new(c_compiler(triple)?)
        .arg("-print-prog-name=objcopy")
        .output()?;
    let copy = out.join("runtime.a");
    let outcome = Command::new(String::from_utf8(asked.stdout)?.trim())
        .args(["--enable-deterministic-archives", "--strip-debug"])
        .args(["--remove-section=.llvmbc", "--remove-section=.llvmcmd"])
        .args([&archive, &copy])
        .output();
    Ok(if outcome.is_ok_and(|outcome| outcome.status.success()) {
        copy
    } else {
        archive
    })
}

/// Writes the table of the runtime's files, and gives their digest.
fn pack_source(package: &Path, names: &[String], out: &Path) -> Outcome<String> {
    let (mut table, mut digest) = (String::new(), blake3::Hasher::new());
    for name in names {
        let path = package.join(name);
        digest.update(&fs::read(&path)?);
        writeln!(table, "({name:?}, include_bytes!({path:?})),")?;
    }
    // An image depends also on how it is linked.
    let mut linker_files = Vec::new();
    files_under("src/link/prelink".as_ref(), &mut linker_files)?;
    linker_files.sort();
    for path in linker_files {
        digest.update(&fs::read(path)?);
    }
    fs::write(out.join("runtime_source.rs"), format!("&[{table}]"))?;
    Ok(digest.finalize().to_hex()[..16].into())
}

fn build() -> Outcome {
    lalrpop::Configuration::new()
        .emit_rerun_directives(true)
        .set_in_dir("src")
        .process()
        .map_err(|problem| problem.to_string())?;
    let (out, host) = (PathBuf::from(env::var("OUT_DIR")?), env::var("TARGET")?);
    let source = PathBuf::from(env::var("DEP_PELLUCID_RUNTIME_SOURCE")?);
    for watched in ["src", "Cargo.toml"] {
        println!("cargo::rerun-if-changed={}", source.join(watched).display());
    }
    let package = setting("PELLUCID_RUNTIME_FOLDER").map_or(out.join("runtime"), PathBuf::from);
    let names = stage(&source, &package)?;
    // A debug build is for working on the project, where the wait matters more than the size.
    let profile = match env::var("PROFILE")?.as_str() {
        "debug" => "quick",
        _ => "release",
    };
    let others = setting("PELLUCID_IMAGES").unwrap_or_default();
    let others = others.split_whitespace().filter(|&triple| triple != host);
    let mut images = String::new();
    for triple in [host.as_str()].into_iter().chain(others) {
        check_target(triple)?;
        let [archive, image] = build_runtime(&package, triple, profile)?;
        writeln!(images, "({triple:?}, include_bytes!({image:?})),")?;
        if triple == host {
            let archive = if cfg!(clippy) {
                archive
            } else {
                slimmed(archive, triple, &out)?
            };
            println!("cargo::rustc-env=PELLUCID_RUNTIME={}", archive.display());
        }
    }
    fs::write(out.join("runtime_images.rs"), format!("&[{images}]"))?;
    let digest = pack_source(&package, &names, &out)?;
    for (variable, link) in [("PELLUCID_LIBRARY", "lib"), ("PELLUCID_MANUAL", "docs")] {
        // Some checkouts turn a symbolic link into a small file.
        let above = if Path::new(link).is_dir() { "." } else { ".." };
        let folder = std::path::absolute(Path::new(above).join(link))?;
        println!("cargo::rustc-env={variable}={}", folder.display());
    }
    println!("cargo::rustc-env=PELLUCID_HOST={host}");
    println!("cargo::rustc-env=PELLUCID_RUNTIME_PROFILE={profile}");
    println!("cargo::rustc-env=PELLUCID_RUNTIME_DIGEST={digest}");
    Ok(())
}

fn main() {
    if let Err(problem) = build() {
        eprintln!("error: {problem}");
        std::process::exit(1);
    }
}
