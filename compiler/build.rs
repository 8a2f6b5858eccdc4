//! Generates the parser, builds the runtime as an archive to embed, and packs the runtime's source
//! and lock file, from which the compiler builds it for other targets.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

#[path = "src/link/recipe.rs"]
mod recipe;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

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
    let mut manifest: toml::Table = format!(
        r#"
        package = {{ name = "pellucid-runtime", version = "{}", edition = "2024" }}
        lib = {{ crate-type = ["staticlib"] }}
        workspace = {{}}
        [profile.release]
        panic = "abort"
        lto = true
        codegen-units = 1
        package.regex-syntax.opt-level = "s"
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
            .filter(|(key, _)| key == "dependencies" || key == "features"),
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
    Ok(names)
}

fn main() -> Outcome {
    lalrpop::Configuration::new()
        .emit_rerun_directives(true)
        .set_in_dir("src")
        .process()?;
    let (out, host) = (PathBuf::from(env::var("OUT_DIR")?), env::var("TARGET")?);
    let processors = ["x86_64", "aarch64", "riscv64gc", "s390x"];
    if !host
        .split_once("-unknown-linux-")
        .is_some_and(|(processor, libc)| {
            processors.contains(&processor) && ["gnu", "musl"].contains(&libc)
        })
    {
        return Err(format!(
            "Pellucid runs on Linux on {}, not on {host}",
            processors.join(", ")
        )
        .into());
    }
    let (source, package) = (
        PathBuf::from(env::var("DEP_PELLUCID_RUNTIME_SOURCE")?),
        out.join("runtime"),
    );
    for watched in ["src", "Cargo.toml"] {
        println!("cargo::rerun-if-changed={}", source.join(watched).display());
    }
    let names = stage(&source, &package)?;
    let mut cargo = Command::new(env::var("CARGO")?);
    // A debug build is for working on the project, where the wait matters more than the size.
    let profile = match env::var("PROFILE")?.as_str() {
        "debug" => "quick",
        _ => "release",
    };
    let archive = recipe::prepare(&mut cargo, &package, &host, profile);
    if cfg!(clippy) {
        // Linting links nothing, and the archive takes minutes.
        update(&archive, &[])?;
    } else if !cargo.status()?.success() {
        return Err("the runtime did not build".into());
    }
    let (mut table, mut digest) = (String::new(), blake3::Hasher::new());
    for name in names {
        digest.update(&fs::read(package.join(&name))?);
        writeln!(
            table,
            "({name:?}, include_bytes!({:?})),",
            package.join(&name)
        )?;
    }
    fs::write(out.join("runtime_source.rs"), format!("&[{table}]"))?;
    println!("cargo::rustc-env=PELLUCID_HOST={host}");
    println!("cargo::rustc-env=PELLUCID_RUNTIME={}", archive.display());
    println!(
        "cargo::rustc-env=PELLUCID_RUNTIME_DIGEST={}",
        &digest.finalize().to_hex()[..16]
    );
    Ok(())
}
