//! The project's three commands in one executable, chosen by the name that it is run under.
//! Cargo builds only a package's own executables for its tests.

use std::process::ExitCode;

fn main() -> ExitCode {
    match std::env::args_os()
        .next()
        .unwrap_or_default()
        .as_encoded_bytes()
    {
        name if name.ends_with(b"lucomp") => pellucid::lucomp(),
        name if name.ends_with(b"luval") => pellucid::luval(),
        _ => pellucid::lucid(),
    }
}
