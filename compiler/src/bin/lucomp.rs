mod alias;

fn main() -> std::process::ExitCode {
    alias::run_lucid_as("lucomp")
}
