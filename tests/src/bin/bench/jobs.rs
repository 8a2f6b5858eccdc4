//! Everyday jobs, each against the fastest tool that a user could pick for it.
//!
//! A job's header names its input, and has a line `// vs NAME: COMMAND` for each peer, in which
//! `$IN` is the input's file. `duckdb` takes SQL and `polars` a Python expression. A C file of the
//! job's name is a peer too.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use pellucid_tests::{Sandbox, repository};

use crate::{Options, inputs, races, timing};

pub const FOLDER: &str = "tests/bench/jobs";
/// The file to which a peer writes its own time, if it has one.
const OWN_TIME: &str = "seconds";

/// Keeps a command to the first few of the processors that this process may use.
fn confine(command: &mut Command, cores: usize) {
    const SIZE: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: zeros are an empty set, each call is given a set of that size, and the closure makes
    // only a system call, which is allowed between `fork` and `exec`.
    unsafe {
        let (mut allowed, mut chosen) = std::mem::zeroed();
        libc::sched_getaffinity(0, SIZE, &mut allowed);
        let processors = (0..8 * SIZE).filter(|&processor| libc::CPU_ISSET(processor, &allowed));
        processors
            .take(cores)
            .for_each(|processor| libc::CPU_SET(processor, &mut chosen));
        command.pre_exec(move || {
            libc::sched_setaffinity(0, SIZE, &chosen);
            Ok(())
        });
    }
}

/// Nothing, unless the peer is installed.
fn peer(sandbox: &Sandbox, name: &str, text: &str, input: &Path, cores: usize) -> Option<Command> {
    let is_python = ["duckdb", "polars"].contains(&name);
    let mut command = sandbox.command(if is_python { "python3" } else { "bash" });
    let probe = if is_python {
        command.arg(repository().join("tests/bench/peers/frames.py"));
        command
            .args([name, text])
            .arg(input)
            .args([&cores.to_string(), OWN_TIME]);
        format!("python3 -c 'import {name}'")
    } else {
        command.args(["-c", text]).env("IN", input);
        format!("type {name}")
    };
    (sandbox.shell(&probe).status == Some(0)).then_some(command)
}

fn peers(
    sandbox: &Sandbox,
    job: &str,
    source: &str,
    input: &Path,
    cores: usize,
) -> Vec<(String, Command)> {
    let c_file = repository().join(format!("tests/bench/peers/{job}.c"));
    let c = c_file
        .exists()
        .then(|| ("C".into(), races::compiled_c(sandbox, &c_file)));
    let named = source.lines().filter_map(|line| {
        let (name, text) = line.strip_prefix("// vs ")?.split_once(": ")?;
        Some((name.into(), peer(sandbox, name, text, input, cores)?))
    });
    c.into_iter().chain(named).collect()
}

/// The output goes to a real file, since some tools skip their work when it goes to `/dev/null`.
fn seconds(sandbox: &Sandbox, command: &mut Command, input: &Path) -> f64 {
    sandbox.write(OWN_TIME, "");
    let output = File::create(sandbox.path("output")).expect("there is room for the output");
    command.stdin(timing::opened(input)).stdout(output);
    let start = Instant::now();
    assert!(
        command.status().is_ok_and(|status| status.success()),
        "{command:?} failed"
    );
    let measured = start.elapsed().as_secs_f64();
    let own = fs::read_to_string(sandbox.path(OWN_TIME)).ok();
    own.and_then(|text| text.parse().ok()).unwrap_or(measured)
}

/// Prints a job's row, and gives our time over that of the fastest peer, if any is installed.
fn contest(sandbox: &Sandbox, job: &str, options: &Options) -> Option<f64> {
    let source = races::source(&format!("jobs/{job}"));
    let kind = races::header(&source, "input").expect("a job names its input");
    let input = inputs::file(sandbox, kind, options.megabytes);
    let mut field = peers(sandbox, job, &source, &input, options.cores);
    if field.is_empty() {
        println!("| {job} | | | none is installed |");
        return None;
    }
    field.insert(
        0,
        (
            "lucid".into(),
            sandbox.command(sandbox.build("ours", &[], &source)),
        ),
    );
    let (names, mut commands): (Vec<_>, Vec<_>) = field.into_iter().unzip();
    commands
        .iter_mut()
        .for_each(|command| confine(command, options.cores));
    let ours = timing::digest(&mut commands[0], &input);
    for (name, command) in names.iter().zip(&mut commands).skip(1) {
        assert!(
            timing::digest(command, &input) == ours,
            "lucid and {name} differ on {job}"
        );
    }
    let times = timing::best_of(&mut commands, |command| seconds(sandbox, command, &input));
    let mut others: Vec<(&String, f64)> = names.iter().zip(times.iter().copied()).skip(1).collect();
    others.sort_by(|a, b| a.1.total_cmp(&b.1));
    let cells: Vec<String> = (others.iter())
        .map(|(name, time)| format!("{name} {:.0}", 1000.0 * time))
        .collect();
    let ratio = times[0] / others[0].1;
    println!(
        "| {job} | {:.0} | {ratio:.2} | {} |",
        1000.0 * times[0],
        cells.join(", ")
    );
    Some(ratio)
}

/// Runs the jobs that are asked for, prints them as a Markdown table, and gives how many there were.
pub fn run(sandbox: &Sandbox, options: &Options) -> usize {
    let mut jobs = races::programs_in(FOLDER);
    let family = |job: &str| {
        job.split('-')
            .next()
            .is_some_and(|first| options.wants(first))
    };
    jobs.retain(|job| options.wants("jobs") || options.wants(job) || family(job));
    if !jobs.is_empty() {
        println!("| job | lucid, ms | over the fastest peer | peers, ms |\n|---|--:|--:|---|");
        let ratios: Vec<f64> = jobs
            .iter()
            .filter_map(|job| contest(sandbox, job, options))
            .collect();
        let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
        let worst = ratios.into_iter().fold(0.0, f64::max);
        println!("\nlucid over the fastest peer: geometric mean {mean:.2}, worst {worst:.2}\n");
    }
    jobs.len()
}
