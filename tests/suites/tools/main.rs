//! The tools around the language: the formatter, the language server, the syntax files, `describe`,
//! and a program's own command line.

mod bars;
mod describe;
mod editors;
mod format;
mod links;
mod options;
mod recovery;
mod server;
mod slips;

use std::path::{Path, PathBuf};

use pellucid_tests::Sandbox;

fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_under-test"))
}

#[track_caller]
fn fails(sandbox: &Sandbox, script: &str, message: &str) {
    let outcome = sandbox.shell(script);
    assert!(
        outcome.status == Some(2) && outcome.errors.contains(message),
        "{script}: {outcome:?}"
    );
}

/// The files under a folder whose names have one of these endings.
fn files_under(folder: &Path, endings: &[&str]) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), entry.file_name().into_string().unwrap());
        if entry.file_type().unwrap().is_dir() && name != "target" && !name.starts_with('.') {
            found.extend(files_under(&path, endings));
        } else if endings.iter().any(|ending| name.ends_with(ending)) {
            found.push(path);
        }
    }
    found.sort();
    found
}
