//! Writing results, and saying why a file could not be used.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::signals::Deferred;

/// The kernel's own limit.
const MOST_LINKS: usize = 40;

/// Such as `cannot write x: Permission denied`.
pub fn failed(action: &str, path: &Path, problem: &io::Error) -> String {
    let text = problem.to_string();
    format!(
        "cannot {action} {}: {}",
        path.display(),
        text.split(" (os error").next().unwrap_or_default()
    )
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// The name to replace, at the end of any symbolic links. There is none for a device or a pipe, or
/// for an open descriptor such as `/dev/stdout`.
fn replaceable(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let folder = folder_of(&path).canonicalize()?;
        match fs::symlink_metadata(&path) {
            Ok(about) if about.is_symlink() && !folder.starts_with("/proc") => {
                path = folder.join(fs::read_link(&path)?);
            }
            Ok(about) if !about.is_file() => return Ok(None),
            _ => return Ok(Some(path)),
        }
    }
    Err(io::Error::from_raw_os_error(libc::ELOOP))
}

/// Writes a file whole or not at all. What cannot be replaced is written through.
pub fn write_whole(path: &Path, contents: &[u8], mode: u32) -> Result<(), String> {
    let write = || {
        let Some(path) = replaceable(path)? else {
            return OpenOptions::new()
                .append(true)
                .open(path)?
                .write_all(contents);
        };
        let _deferred = Deferred::new();
        let mut partial = tempfile::Builder::new()
            .prefix(".lucid")
            .permissions(fs::Permissions::from_mode(mode))
            .tempfile_in(folder_of(&path))?;
        partial.as_file_mut().write_all(contents)?;
        // The file is closed first, or it could not be run at once.
        partial.into_temp_path().persist(path)?;
        Ok(())
    };
    write().map_err(|problem| failed("write", path, &problem))
}
