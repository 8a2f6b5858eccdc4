//! Runs every case in `tests/cases`. `PELLUCID_TARGETS` names other targets to run them on too.

use std::path::Path;

use libtest_mimic::{Arguments, Trial};
use pellucid_tests::case::{self, Foreign};

const UNDER_TEST: &str = env!("CARGO_BIN_EXE_under-test");
const PROCESSORS: [&str; 3] = ["aarch64", "riscv64gc", "s390x"];

fn main() -> std::process::ExitCode {
    let asked = std::env::var("PELLUCID_TARGETS").unwrap_or_default();
    let mut trials = Vec::new();
    let mut add = |prefix: &str, foreign: Option<Foreign>| {
        for case in case::all() {
            let foreign = foreign.clone();
            trials.push(Trial::test(format!("{prefix}{}", case.name), move || {
                Ok(case.check(UNDER_TEST, foreign.as_ref())?)
            }));
        }
    };
    add("", None);
    let (chosen, skipped): (Vec<&str>, _) = PROCESSORS
        .iter()
        .partition(|name| asked == "all" || asked.split(',').any(|one| one == **name));
    assert!(
        asked.is_empty() || !chosen.is_empty(),
        "PELLUCID_TARGETS takes `all` or some of {PROCESSORS:?}"
    );
    for processor in chosen {
        let cache = Path::new(env!("CARGO_TARGET_TMPDIR")).join("runtimes");
        add(
            &format!("{processor}::"),
            Some(Foreign {
                triple: format!("{processor}-unknown-linux-gnu"),
                cache,
            }),
        );
    }
    let arguments = Arguments::from_args();
    if !skipped.is_empty() && !arguments.list {
        println!(
            "skipped: the cases on {}; PELLUCID_TARGETS=all runs them, given the cross tools",
            skipped.join(", ")
        );
    }
    libtest_mimic::run(&arguments, trials).exit_code()
}
