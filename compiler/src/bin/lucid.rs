#[global_allocator]
static ALLOCATOR: pellucid::Allocator = pellucid::Allocator;

fn main() -> std::process::ExitCode {
    pellucid::lucid()
}
