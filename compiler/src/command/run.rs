//! `lucid run`: builds the executable in memory, and becomes it.

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use pellucid_runtime::image::InputMode;

use super::arguments::Run;
use super::interface::add_interface;
use super::{Disk, Failure, Request};
use crate::codegen::Target;
use crate::link::{self, Cache, Linker};
use crate::pipeline::Compilation;

/// Code that takes longer than this to generate is kept for the next run.
const WORTH_KEEPING: Duration = Duration::from_millis(30);

/// A digest of all that the code depends on: this compiler, the flags, and every file.
fn digest(compilation: &Compilation) -> Option<blake3::Hash> {
    let compiler = std::env::current_exe().and_then(std::fs::metadata).ok()?;
    let identity = (
        compiler.ino(),
        compiler.len(),
        compiler.mtime(),
        compiler.mtime_nsec(),
        env!("PELLUCID_RUNTIME_DIGEST"),
    );
    let mut digest = blake3::Hasher::new();
    digest.update(format!("{identity:?} {:?}", compilation.options).as_bytes());
    for file in &compilation.sources.files {
        digest.update(format!("{:?} {}", file.name, file.bytes.len()).as_bytes());
        digest.update(&file.bytes);
    }
    Some(digest.finalize())
}

/// The stages that find mistakes run every time, so that a warning is not shown only once.
fn object(compilation: &mut Compilation) -> Option<Result<Vec<u8>, String>> {
    let net = compilation.net(&Disk)?;
    let analysis = compilation.analysis(&net)?;
    let digest = digest(compilation);
    if let Some(kept) = digest.and_then(|digest| Cache::existing()?.program(digest)) {
        return Some(Ok(kept));
    }
    let started = Instant::now();
    let object = compilation.object(&analysis, Target::host());
    if (started.elapsed() > WORTH_KEEPING || compilation.options.settings.shrink_thresholds)
        && let (Ok(object), Some(digest), Ok(cache)) = (&object, digest, Cache::open())
    {
        cache.keep_program(digest, object);
    }
    Some(object)
}

/// Returns only if that fails. `own` is the words for the program's options.
pub fn become_program(
    mut request: Request,
    own: Vec<OsString>,
    arguments: Vec<OsString>,
) -> Result<(), Failure> {
    add_interface(&mut request, None)?;
    // Without a mode, code would be generated for each of them.
    request.options.settings.input.get_or_insert(InputMode::Pop);
    let executable = Linker::for_host().link(&request.compile(object)?)?;
    let name = request.path.unwrap_or_else(|| "lucid".into());
    let words = [own, vec!["--".into()], arguments].concat();
    Err(link::execute(&executable, &name, &words).into())
}

pub fn run(
    Run {
        flags,
        mut words,
        own,
    }: Run,
) -> Result<(), Failure> {
    let path = flags
        .source
        .is_none()
        .then(|| PathBuf::from(words.remove(0)));
    become_program(Request::new(path, flags)?, own, words)
}
