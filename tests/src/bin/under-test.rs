//! `lucid` again, since Cargo builds only a package's own executables for its tests.

fn main() -> std::process::ExitCode {
    pellucid::lucid()
}
