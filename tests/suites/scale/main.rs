//! Beyond memory and beyond one run: `--memory`, `--partial` and `--merge`.

mod merging;
mod spilling;

use pellucid_tests::Sandbox;

fn sandbox_with(flags: &[&str], source: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.build("p", flags, source);
    sandbox
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, script: &str, message: &str) {
    let outcome = sandbox.shell(script);
    assert_eq!(
        (outcome.status, &*outcome.text()),
        (Some(2), ""),
        "{script}"
    );
    assert!(outcome.errors.contains(message), "{}", outcome.errors);
}
