fn main() -> std::process::ExitCode {
    pellucid::lucomp()
}
