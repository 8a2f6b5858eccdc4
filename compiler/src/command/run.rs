//! `lucid run`: finds or builds the executable in the cache, and becomes it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::settings::Settings;

use super::arguments::Run;
use super::{Disk, Failure, Request, build};
use crate::codegen::Target;
use crate::link::{Cache, Linker, failed, write_whole};

/// Takes out of the settings those that make no difference to the code, as flags for the
/// executable, so that one executable serves whatever they are.
fn flags_for_later(settings: &mut Settings) -> Vec<OsString> {
    let input = Some(settings.input.unwrap_or(InputMode::Pop));
    let later = std::mem::replace(
        settings,
        Settings {
            input,
            shrink_thresholds: settings.shrink_thresholds,
            ..Settings::default()
        },
    );
    let switches = [
        ("-p", later.no_prompts),
        ("-u", later.unbuffered),
        ("--quiet", later.quiet),
    ];
    let sizes = later.shape.map(|sizes| {
        sizes
            .iter()
            .map(u32::to_string)
            .collect::<Vec<_>>()
            .join(",")
    });
    let valued = [
        later.output.map(|style| format!("--out={}", style.name())),
        later
            .max_errors
            .map(|count| format!("--max-errors={count}")),
        later.count.map(|count| format!("-n{count}")),
        sizes.map(|sizes| format!("--shape={sizes}")),
    ];
    let files = later.files.into_iter().map(|(name, path)| {
        OsString::from_vec([format!("--input={name}=").into_bytes(), path].concat())
    });
    let switches = switches
        .into_iter()
        .filter(|switch| switch.1)
        .map(|switch| switch.0.into());
    switches
        .chain(valued.into_iter().flatten().map(OsString::from))
        .chain(files)
        .collect()
}

/// A digest of all that the executable depends on: this compiler, the flags, and every file.
fn digest(request: &Request) -> Result<blake3::Hash, Failure> {
    let compiler = std::env::current_exe()
        .and_then(std::fs::metadata)
        .map_err(|problem| failed("find", "the compiler".as_ref(), &problem))?;
    let mut digest = blake3::Hasher::new();
    let mut add = |name: &str, bytes: &[u8]| {
        _ = digest
            .update(format!("{name:?} {}", bytes.len()).as_bytes())
            .update(bytes)
    };
    let identity = (
        compiler.ino(),
        compiler.len(),
        compiler.mtime(),
        compiler.mtime_nsec(),
        env!("PELLUCID_RUNTIME_DIGEST"),
    );
    add(
        &format!("{identity:?} {:?} {}", request.options, request.name()),
        &request.text,
    );
    // Which files a program includes is known only by parsing it, which is quick.
    request.quietly(|compilation| {
        compilation.tree(&Disk);
        compilation
            .sources
            .files
            .iter()
            .for_each(|file| add(&file.name, &file.bytes));
    })?;
    Ok(digest.finalize())
}

/// Replaces this process. Comes back only if that fails.
pub fn execute(
    executable: &Path,
    name: &Path,
    arguments: impl IntoIterator<Item = OsString>,
) -> Failure {
    failed(
        "run",
        executable,
        &Command::new(executable).arg0(name).args(arguments).exec(),
    )
    .into()
}

pub fn run(Run { flags, mut words }: Run) -> Result<(), Failure> {
    let path = flags
        .source
        .is_none()
        .then(|| PathBuf::from(words.remove(0)));
    let mut request = Request::new(path, flags)?;
    let later = flags_for_later(&mut request.options.settings);
    let cache = Cache::open()?;
    let executable = cache.program(digest(&request)?);
    if !executable.exists() {
        let linker = Linker {
            target: Target::host(),
            command: None,
            keeps_symbols: false,
        };
        let linked = linker.link(&build::object(&request, linker.target)?)?;
        cache.prune();
        write_whole(&executable, &linked, 0o700)?;
    }
    let name = request.path.unwrap_or_else(|| "lucid".into());
    Err(execute(
        &executable,
        &name,
        later.into_iter().chain(["--".into()]).chain(words),
    ))
}
