//! Replaces this process by an executable that exists only as bytes.

use std::ffi::{CString, OsString, c_char};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Cache, failed, write_whole};

unsafe extern "C" {
    static environ: *const *const c_char;
}

/// Runs before Rust's own start-up, which would make a closed input look like an empty one to the
/// program that we become.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = pellucid_runtime::io::reserve_standard_descriptors;

fn in_memory(executable: &[u8]) -> io::Result<File> {
    // Linux 6.3 and later want to be told that the file will be run. Earlier ones refuse the flag.
    let descriptor = [libc::MFD_EXEC, 0]
        .into_iter()
        // SAFETY: the name ends with a zero.
        .map(|flag| unsafe { libc::memfd_create(c"lucid".as_ptr(), libc::MFD_CLOEXEC | flag) })
        .find(|&descriptor| descriptor >= 0)
        .ok_or_else(io::Error::last_os_error)?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    let mut file = unsafe { File::from_raw_fd(descriptor) };
    file.write_all(executable)?;
    Ok(file)
}

/// For a system that forbids running from memory: a file that has lost its name already.
fn on_disk(executable: &[u8]) -> Option<File> {
    let path = Cache::open()
        .ok()?
        .path(&format!("running-{}", std::process::id()));
    write_whole(&path, executable, 0o700).ok()?;
    let file = File::open(&path);
    fs::remove_file(path).and(file).ok()
}

fn become_file(file: &File, words: &[CString]) -> io::Error {
    let pointers = words.iter().map(|word| word.as_ptr());
    let pointers: Vec<_> = pointers.chain([std::ptr::null()]).collect();
    // SAFETY: both lists hold strings that end with a zero, and end with a null pointer.
    unsafe {
        // Rust ignores this signal, and the program would inherit that.
        libc::signal(libc::SIGPIPE, libc::SIG_DFL);
        libc::fexecve(file.as_raw_fd(), pointers.as_ptr(), environ);
    }
    io::Error::last_os_error()
}

/// Comes back only if that fails, with the reason.
pub fn execute(executable: &[u8], name: &Path, arguments: &[OsString]) -> String {
    let words = [name.as_os_str()]
        .into_iter()
        .chain(arguments.iter().map(OsString::as_os_str));
    // The words came from a command line, so none holds a zero.
    let words: Vec<CString> = words
        .flat_map(|word| CString::new(word.as_bytes()))
        .collect();
    let mut problem = match in_memory(executable) {
        Ok(file) => become_file(&file, &words),
        Err(problem) => problem,
    };
    if problem.raw_os_error() != Some(libc::ENOEXEC)
        && let Some(file) = on_disk(executable)
    {
        problem = become_file(&file, &words);
    }
    failed("run", name, &problem)
}
