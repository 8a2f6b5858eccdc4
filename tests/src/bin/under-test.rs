//! `lucid` again, since Cargo builds only a package's own executables for its tests.

#[global_allocator]
static ALLOCATOR: pellucid::Allocator = pellucid::Allocator;

fn main() -> std::process::ExitCode {
    pellucid::lucid()
}
