//! Runs every case in `tests/cases`. `PELLUCID_TARGETS` names other targets to run them on too.

use libtest_mimic::{Arguments, Trial};
use pellucid_tests::case::{self, Foreign};

const UNDER_TEST: &str = env!("CARGO_BIN_EXE_under-test");

fn main() -> std::process::ExitCode {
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
    let mut skipped = Foreign::PROCESSORS.to_vec();
    for foreign in Foreign::asked_for(env!("CARGO_TARGET_TMPDIR")) {
        skipped.retain(|&processor| processor != foreign.processor());
        add(&format!("{}::", foreign.triple), Some(foreign));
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
