//! Links an object file with the runtime into a static executable. This is the only part of the
//! compiler, besides the command line, that touches files or runs other programs.

mod cache;
mod recipe;
mod toolchain;

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::codegen::Target;
pub use cache::Cache;
pub use toolchain::readiness;

const HOST_RUNTIME: &[u8] = include_bytes!(env!("PELLUCID_RUNTIME"));

pub struct Linker {
    pub target: Target,
    /// The C compiler that drives the link, if the user has named one.
    pub command: Option<OsString>,
    pub keeps_symbols: bool,
}

/// Such as `cannot write x: Permission denied`.
pub fn failed(action: &str, path: &Path, problem: &std::io::Error) -> String {
    let text = problem.to_string();
    format!(
        "cannot {action} {}: {}",
        path.display(),
        text.split(" (os error").next().unwrap_or_default()
    )
}

/// Writes a file whole or not at all. Anything that is not a plain file, such as `/dev/null`, is
/// written through.
pub fn write_whole(path: &Path, contents: &[u8], mode: u32) -> Result<(), String> {
    let write = || {
        if fs::metadata(path).is_ok_and(|about| !about.is_file()) {
            return fs::write(path, contents);
        }
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        fs::metadata(folder)?;
        let mut partial = tempfile::Builder::new()
            .prefix(".lucid")
            .permissions(fs::Permissions::from_mode(mode))
            .tempfile_in(folder)?;
        std::io::Write::write_all(partial.as_file_mut(), contents)?;
        // The file is closed first, or it could not be run at once.
        Ok(partial.into_temp_path().persist(path)?)
    };
    write().map_err(|problem| failed("write", path, &problem))
}

pub fn scratch_folder() -> Result<tempfile::TempDir, String> {
    tempfile::Builder::new()
        .prefix("lucid")
        .tempdir()
        .map_err(|problem| failed("make a folder in", &std::env::temp_dir(), &problem))
}

/// The runtime's archive for a target.
pub fn runtime(target: Target) -> Result<std::borrow::Cow<'static, [u8]>, String> {
    if target == Target::host() {
        return Ok(HOST_RUNTIME.into());
    }
    let archive = toolchain::cross_runtime(target)?;
    Ok(fs::read(&archive)
        .map_err(|problem| failed("read", &archive, &problem))?
        .into())
}

impl Linker {
    /// The bytes of the executable. The linker sees only names of our own choosing.
    pub fn link(&self, object: &[u8]) -> Result<Vec<u8>, String> {
        let mut program = self
            .command
            .clone()
            .map_or_else(|| toolchain::linker(self.target), Ok)?;
        if program.as_encoded_bytes().contains(&b'/') {
            program = std::path::absolute(&program).map_or(program, Into::into);
        }
        let (runtime, folder) = (runtime(self.target)?, scratch_folder()?);
        for (name, contents) in [("program.o", object), ("runtime.a", &runtime)] {
            let path = folder.path().join(name);
            fs::write(&path, contents).map_err(|problem| failed("write", &path, &problem))?;
        }
        let mut command = Command::new(&program);
        command.current_dir(folder.path()).stdin(Stdio::null());
        command.args([
            "-static",
            "-no-pie",
            "-Wl,--gc-sections",
            "-Wl,-z,noexecstack",
            "-o",
            "program",
            "program.o",
            "runtime.a",
        ]);
        command
            .args(["-lm", "-lpthread"])
            .args((!self.keeps_symbols).then_some("-s"));
        if self.target.musl {
            command.args(toolchain::unwinder(self.target));
        }
        let outcome = command.output().map_err(|problem| match problem.kind() {
            ErrorKind::NotFound => format!("the linker `{}` was not found", program.display()),
            _ => failed("run", Path::new(&program), &problem),
        })?;
        if !outcome.status.success() {
            let said = String::from_utf8_lossy(&outcome.stderr);
            let hint = if said.contains("cannot find") {
                "\nhint: a static link needs the C library's archives (libc6-dev, or glibc-static)"
            } else {
                ""
            };
            return Err(format!(
                "the linker `{}` failed ({}):\n{}{hint}",
                program.display(),
                outcome.status,
                said.trim_end()
            ));
        }
        fs::read(folder.path().join("program"))
            .map_err(|problem| failed("read the output of", Path::new(&program), &problem))
    }
}
