fn main() -> std::process::ExitCode {
    pellucid::lucid()
}
