fn main() -> std::process::ExitCode {
    pellucid::luval()
}
