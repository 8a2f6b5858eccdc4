//! Parquet and Arrow. The files in `tests/fixtures/columnar` are from pyarrow, DuckDB and Polars.

mod damage;
mod reading;
mod skipping;
mod writing;

use std::path::PathBuf;

use pellucid_tests::{Sandbox, repository};

fn fixtures() -> PathBuf {
    repository().join("tests/fixtures/columnar")
}

/// A sandbox in which `f` is the folder of the fixtures.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    std::os::unix::fs::symlink(fixtures(), sandbox.path("f")).unwrap();
    sandbox
}

/// Each fixture that has a file of the rows that it holds: its name, its format and that file.
fn samples() -> Vec<(String, &'static str, String)> {
    let names = std::fs::read_dir(fixtures()).unwrap();
    let sample = |name: String| {
        let format = if name.ends_with("parquet") {
            "parquet"
        } else {
            "arrow"
        };
        Some((
            format!("f/{name}"),
            format,
            format!("f/{}.jsonl", name.split_once('-')?.0),
        ))
    };
    let names = names.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut samples = Vec::from_iter(names.filter_map(sample));
    samples.sort();
    assert!(samples.len() >= 20);
    samples
}

/// What a script says, in which `L` is `lucid run` with these flags. Reports count, but for the
/// lines that show the program.
fn said(flags: &str, script: &str) -> String {
    let script = format!("exec 2>&1; L() {{ lucid run {flags} \"$@\"; }}\n{script}");
    let shows_program = |line: &&str| {
        let rest = line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit());
        rest.starts_with("| ") || rest.starts_with("--> ")
    };
    let text = sandbox().shell(&script).text();
    Vec::from_iter(text.lines().filter(|line| !shows_program(line))).join("\n")
}

/// Checks a script natively, on the fallback, and on threads with every size tiny.
#[track_caller]
fn prints(script: &str, wanted: &str) {
    for flags in ["", "--engine demand", "--shrink-thresholds -j 3"] {
        assert_eq!(said(flags, script), wanted, "{flags}: {script}");
    }
}
