use std::fs;
use std::process::Command;
use std::time::Duration;

use pellucid_tests::{Outcome, Sandbox, limit, run};

use super::{samples, sandbox};

const TIME: Duration = Duration::from_secs(20);
/// Enough for three threads.
const MEMORY: u64 = 1 << 30;

fn read(sandbox: &Sandbox, program: &str, flags: &[&str]) -> Outcome {
    let mut command = Command::new(sandbox.path(program));
    command
        .current_dir(sandbox.path(""))
        .args(flags)
        .arg("hurt");
    run(limit(&mut command, TIME, MEMORY), &[], 9 * TIME)
}

fn mutated(bytes: &[u8], chance: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..chance.usize(1..=3) {
        let at = chance.usize(..bytes.len() - 10);
        match chance.u8(..8) {
            0..3 => bytes[at] ^= 1 << chance.u8(..8),
            3 => bytes[at] = chance.u8(..),
            4 => bytes[at] = [0, 0x7f, 0x80, 0xff][chance.usize(..4)],
            // The largest sizes, as Arrow and as Parquet spell them.
            5 => bytes[at & !3..][..4].copy_from_slice(&i32::MAX.to_le_bytes()),
            6 => _ = bytes.splice(at..=at, [0xfe, 0xff, 0xff, 0xff, 0x0f]),
            _ => bytes.copy_within(at..at + 8, chance.usize(..=at)),
        }
    }
    bytes
}

/// `MUTATIONS` is how many are made of each file.
#[test]
fn a_mutated_file_is_read_or_refused_by_name_whatever_the_threads() {
    let (sandbox, mut refused) = (sandbox(), 0);
    let count = std::env::var("MUTATIONS").map_or(30, |count| count.parse().unwrap());
    // Positions take the way of named columns.
    let positions = Vec::from_iter((1..=18).map(|n| format!("${n}"))).join(", ");
    for format in ["parquet", "arrow"] {
        let flags = ["--in", format, "--out", "json"];
        sandbox.build(&format!("{format}-0"), &flags, "record");
        sandbox.build(
            &format!("{format}-1"),
            &flags,
            &format!("[% {positions} %] when $1 ne 5"),
        );
    }
    let samples = samples();
    for (file, format, _) in &samples {
        let bytes = fs::read(sandbox.path(file)).unwrap();
        for seed in 0..count {
            sandbox.write("hurt", mutated(&bytes, &mut fastrand::Rng::with_seed(seed)));
            let program = format!("{format}-{}", seed % 2);
            let outcome = read(&sandbox, &program, &["--shrink-thresholds", "-j1"]);
            let is_named = outcome.errors.contains(": cannot read hurt: ");
            // Only a panic is reported without the format's name.
            let is_sound = outcome.status == Some(if is_named { 2 } else { 0 })
                && !outcome.errors.contains("it is damaged");
            assert!(
                is_sound,
                "{file}, seed {seed}: {:?} {}",
                outcome.status, outcome.errors
            );
            let shared = read(&sandbox, &program, &["--shrink-thresholds", "-j3"]);
            assert_eq!(shared, outcome, "{file}, seed {seed}");
            refused += u64::from(is_named);
        }
    }
    assert!(5 * refused > count * samples.len() as u64);
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    let sandbox = sandbox();
    for (format, file) in [
        ("parquet", "f/nested-plain.parquet"),
        ("arrow", "f/nested-plain.arrow"),
        ("arrow", "f/flat-plain.arrows"),
    ] {
        sandbox.build("p", &["--in", format], "count(id)");
        let bytes = fs::read(sandbox.path(file)).unwrap();
        // Messages are multiples of 8 bytes, and a stream may end after any.
        for length in (1..bytes.len()).step_by(200).chain([bytes.len() - 1]) {
            sandbox.write("hurt", &bytes[..length]);
            let outcome = read(&sandbox, "p", &[]);
            let is_refused = outcome.status == Some(2) && outcome.errors.contains("hurt");
            assert!(
                is_refused && outcome.output.is_empty(),
                "{file}, {length}: {outcome:?}"
            );
        }
    }
}

#[test]
fn a_schema_of_endless_depth_is_refused() {
    let sandbox = sandbox();
    sandbox.build("p", &["--parquet"], "record");
    // A version, and a list of 2^21 groups that each are optional, have a name and have one child.
    let mut footer = b"\x15\x02\x19\xfc\x80\x80\x80\x01".to_vec();
    footer.extend(b"\x35\x02\x18\x01a\x15\x02\0".repeat(1 << 21));
    let length = (footer.len() as u32).to_le_bytes();
    sandbox.write("hurt", [b"PAR1", &footer[..], &length, b"PAR1"].concat());
    let outcome = read(&sandbox, "p", &[]);
    assert_eq!(
        outcome.errors,
        "p: cannot read hurt: its columns nest deeper than the limit of 100\n"
    );
}
