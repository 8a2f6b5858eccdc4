//! The runtime for each target, as an archive or as an image. Those that `lucid` does not carry are
//! built from the source that it does carry, on first use, and kept in the cache.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use super::prelink::{self, recipe};
use super::{Cache, failed, signals, toolchain, write_whole};
use crate::codegen::Target;

type Files = &'static [(&'static str, &'static [u8])];

static HOST_ARCHIVE: &[u8] = include_bytes!(env!("PELLUCID_RUNTIME"));
/// By their triples. The host's is always among them.
static IMAGES: Files = include!(concat!(env!("OUT_DIR"), "/runtime_images.rs"));
static SOURCE: Files = include!(concat!(env!("OUT_DIR"), "/runtime_source.rs"));

const PROFILE: &str = env!("PELLUCID_RUNTIME_PROFILE");

/// One build of the runtime.
#[derive(Clone, Copy, PartialEq)]
pub struct Variant {
    pub target: Target,
    /// Whether it has the feature that looks for stale values and leaks.
    pub checking: bool,
}

impl Variant {
    pub fn plain(target: Target) -> Variant {
        Variant {
            target,
            checking: false,
        }
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let suffix = if self.checking { "-checking" } else { "" };
        write!(f, "{}{suffix}", self.target)
    }
}

fn carried_image(variant: Variant) -> Option<&'static [u8]> {
    let triple = variant.to_string();
    let found = IMAGES.iter().find(|image| image.0 == triple);
    found.map(|image| image.1)
}

fn cached_path(cache: &Cache, variant: Variant, ending: &str) -> PathBuf {
    cache.path(&format!(
        "runtime-{}-{}-{PROFILE}-{variant}.{ending}",
        env!("CARGO_PKG_VERSION"),
        env!("PELLUCID_RUNTIME_DIGEST")
    ))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|problem| failed("read", path, &problem))
}

/// A file of the cache. If it is missing, one process makes it in a folder while the others wait.
fn cached(
    variant: Variant,
    ending: &str,
    make: impl FnOnce(&Path) -> Result<Vec<u8>, String>,
) -> Result<PathBuf, String> {
    let (cache, target) = (Cache::open()?, variant.target);
    let path = cached_path(&cache, variant, ending);
    if !path.exists() {
        let lock_path = cache.path(&format!("{target}.{ending}.lock"));
        let lock = File::create(&lock_path).and_then(|lock| lock.lock().map(|()| lock));
        let _lock = lock.map_err(|problem| failed("lock", &lock_path, &problem))?;
        // Whoever held the lock may have made it.
        if !path.exists() {
            signals::allow_waiting();
            write_whole(
                &path,
                &make(&cache.path(&format!("build-{target}")))?,
                0o644,
            )?;
        }
    }
    Ok(path)
}

fn build_archive(
    variant: Variant,
    c_compiler: Option<&OsStr>,
    package: &Path,
) -> Result<Vec<u8>, String> {
    let c_compiler = match c_compiler {
        Some(named) => named.into(),
        None => toolchain::c_compiler(variant.target)?,
    };
    let (mut cargo, last_arguments) = toolchain::cargo_for(variant.target)?;
    eprintln!("lucid: building the runtime for {variant}; this takes a few minutes, once");
    // An earlier version may have left files that this one lacks. There is usually no such folder.
    let _ = fs::remove_dir_all(package.join("src"));
    for (name, contents) in SOURCE {
        let path = package.join(name);
        fs::create_dir_all(path.parent().unwrap_or(package))
            .map_err(|problem| failed("make the folder of", &path, &problem))?;
        write_whole(&path, contents, 0o644)?;
    }
    let triple = variant.target.to_string();
    let built = recipe::prepare(&mut cargo, package, (&triple, &c_compiler), PROFILE);
    cargo.args(variant.checking.then_some("--features=checking"));
    cargo.current_dir(package).args(last_arguments);
    let outcome = cargo.stdin(Stdio::null()).output();
    let outcome =
        outcome.map_err(|problem| failed("run", Path::new(cargo.get_program()), &problem))?;
    if !outcome.status.success() {
        return Err(format!(
            "the runtime for {variant} did not build:\n{}",
            String::from_utf8_lossy(&outcome.stderr).trim_end()
        ));
    }
    read(&built)
}

fn cached_archive(variant: Variant, c_compiler: Option<&OsStr>) -> Result<PathBuf, String> {
    cached(variant, "a", |package| {
        build_archive(variant, c_compiler, package)
    })
}

fn build_image(variant: Variant, package: &Path) -> Result<Vec<u8>, String> {
    let c_compiler = toolchain::c_compiler(variant.target)?;
    let (archive, triple) = (
        cached_archive(variant, Some(&c_compiler))?,
        variant.target.to_string(),
    );
    prelink::image(&archive, &triple, &c_compiler, &package.join("link"))
        .map_err(|problem| format!("the runtime for {variant} did not link: {problem}"))
}

/// Takes the C compiler that the user has named, if any.
pub fn archive(variant: Variant, c_compiler: Option<&OsStr>) -> Result<Cow<'static, [u8]>, String> {
    if variant == Variant::plain(Target::host()) {
        return Ok(HOST_ARCHIVE.into());
    }
    Ok(read(&cached_archive(variant, c_compiler)?)?.into())
}

pub fn image(variant: Variant) -> Result<Cow<'static, [u8]>, String> {
    if let Some(image) = carried_image(variant) {
        return Ok(image.into());
    }
    Ok(read(&cached(variant, "image", |package| {
        build_image(variant, package)
    })?)?
    .into())
}

/// Whether `lucid build` can build for the target now, in a few words, or what it lacks.
pub fn readiness(target: Target) -> Result<&'static str, String> {
    let variant = Variant::plain(target);
    let is_cached = |cache: Cache| cached_path(&cache, variant, "image").exists();
    if carried_image(variant).is_some() || Cache::existing().is_some_and(is_cached) {
        return Ok("ready");
    }
    signals::allow_waiting();
    match (toolchain::c_compiler(target), toolchain::cargo_for(target)) {
        (Err(first), Err(second)) => Err(format!("{first}\n{second}")),
        (Err(lack), _) | (_, Err(lack)) => Err(lack),
        _ => Ok("ready; its runtime is built on first use"),
    }
}
