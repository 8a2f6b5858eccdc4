//! What has a target besides the races: start-up, build time, memory, and the fallback's speed.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use pellucid_tests::Sandbox;

use crate::{inputs, races, timing};

const SIEVE: &str = "sieve(index + 2) attime 1999
    where sieve(n) = n fby sieve(n wvr n mod first n ne 0); end";

/// Programs whose memory must not grow with their input, and their engines.
const FLAT: [(&str, &str, &str); 6] = [
    (
        "a running sum",
        "native",
        "s where s = x fby s + next x; end",
    ),
    (
        "the same on the fallback",
        "demand",
        "s where s = x fby s + next x; end",
    ),
    ("`x - first x`", "native", "x - first x"),
    ("a rare `wvr`", "native", "x wvr x eq 123456"),
    (
        "a sum demanded at the end",
        "native",
        "(s asa iseod x) fby eod where s = 0 fby s + x; end",
    ),
    (
        "a loop for each input",
        "native",
        "index asa index eq X mod 5 where X is current x; end",
    ),
];

/// Programs that carry different parts of the runtime, with their flags and targets.
const SIZED: [(&str, &[&str], &str, &str); 4] = [
    ("an executable", &[], "x", "2 MB"),
    (
        "one that summarises CSV",
        &["--csv"],
        "total(a) by b",
        "2 MB",
    ),
    (
        "one that also formats times",
        &["--csv"],
        "formattime(total(a), '%F') by b",
        "2 MB",
    ),
    (
        "one with a pattern",
        &["-l"],
        "replace(line, 'a+', 'b')",
        "",
    ),
];

fn report(what: &str, figure: String, target: &str) {
    println!("| {what} | {figure} | {target} |");
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.2} ms", 1000.0 * seconds)
}

/// A chain of definitions of the usual kinds, each of which the output needs.
fn program_of(lines: usize) -> String {
    let definition = |n: usize| {
        let before = format!("v{}", n - 1);
        let rule = match n % 4 {
            0 => format!("{before} fby (v{n} + next {before}) mod 1000"),
            1 => format!("if {before} mod 3 eq 0 then {before} div 3 else {before} + {n} fi"),
            2 => format!("{before} * 2 - x"),
            _ => format!("abs({before} - (0 fby {before}))"),
        };
        format!("  v{n} = {rule};\n")
    };
    let definitions: String = (1..lines - 2).map(definition).collect();
    format!("v{} where\n  v0 = x;\n{definitions}end\n", lines - 3)
}

/// A chain of conditionals on two columns, of which the second is read only on some paths.
fn conditionals(count: usize) -> String {
    let definition = |n: usize| {
        let before = format!("v{}", n - 1);
        format!("  v{n} = if {before} > {n} then {before} - b else {before} + 1 fi;\n")
    };
    let definitions: String = (1..count).map(definition).collect();
    format!("v{} where\n  v0 = +a;\n{definitions}end\n", count - 1)
}

fn lucid(sandbox: &Sandbox, arguments: &[&str]) -> Command {
    let mut command = sandbox.command(sandbox.path(".bin/lucid"));
    command.args(arguments);
    command
}

fn starting(sandbox: &Sandbox) {
    sandbox.write("empty.c", "int main(void) { return 0; }");
    let c = timing::median_time(&mut races::compiled_c(sandbox, "empty.c".as_ref()), 301);
    let ours = timing::median_time(&mut sandbox.command(sandbox.build("p", &[], "x")), 301);
    report(
        "start-up, beyond an empty static C program",
        milliseconds(ours - c),
        "1 ms",
    );
    for (what, flags, source, target) in SIZED {
        let program = fs::metadata(sandbox.build("p", flags, source));
        let size = program.expect("it was built").len() as f64 / 1e6;
        report(
            &format!("the size of {what}"),
            format!("{size:.2} MB"),
            target,
        );
    }
    let one_liner = [
        "-l",
        "-e",
        "field(line, 2) wvr mknumber field(line, 3) >= 400",
    ];
    let mut fresh = lucid(sandbox, &one_liner);
    fresh
        .env("PELLUCID_CACHE", "/dev/null")
        .env("HOME", "/dev/null");
    fresh
        .env("XDG_CACHE_HOME", "/dev/null")
        .env("TMPDIR", "/dev/null");
    let python = sandbox
        .shell("python3 -c 'import sys; print(sys.executable)'")
        .text();
    let target = match python.trim() {
        "" => "13 ms".into(),
        python => {
            let time = timing::median_time(sandbox.command(python).args(["-c", "pass"]), 101);
            format!("`python3 -c pass`: {}", milliseconds(time))
        }
    };
    let time = milliseconds(timing::median_time(&mut fresh, 101));
    report("a one-liner, compiled and run with no cache", time, &target);
}

fn building(sandbox: &Sandbox) {
    let time = |path: &str| {
        let seconds = timing::median_time(&mut lucid(sandbox, &["build", path, "-o", "p"]), 3);
        format!("{seconds:.2} s")
    };
    for (lines, target) in [(50, "0.1 s"), (500, "linear"), (5000, "linear")] {
        sandbox.write("long.lu", program_of(lines));
        report(&format!("building {lines} lines"), time("long.lu"), target);
    }
    let seconds = |arguments: &[&str], runs| {
        let mut command = lucid(sandbox, &["build", "-o", "p"]);
        timing::median_time(command.args(arguments), runs)
    };
    let chain = |count| {
        sandbox.write("long.lu", conditionals(count));
        seconds(&["--csv", "long.lu"], 3)
    };
    let short = chain(100);
    for (count, target) in [(1000, "13"), (5000, "65")] {
        let what = format!("building {count} conditionals on CSV, over 100");
        report(&what, format!("{:.1}", chain(count) / short), target);
    }
    let [words, sums] = ["counts(scatter(fields($0)))", "[% $1, total($2) %] by $1"]
        .map(|source| seconds(&["-e", source], 21));
    let ratio = format!("{:.1}", words / sums);
    report("building a word count, over a sum by key", ratio, "3");
    for name in ["poplar", "slpl", "reduce"] {
        report(
            &format!("building `{name}`"),
            time(&format!("examples/{name}/main.lu")),
            "5 s",
        );
    }
}

/// The peak in megabytes, read when the program has been given all its input but the end.
fn peak_memory(command: &mut Command, input: &Path) -> f64 {
    let started = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn();
    let mut child = started.expect("the program starts");
    let mut pipe = child.stdin.take().expect("its input is piped");
    let fed = File::open(input).and_then(|mut file| std::io::copy(&mut file, &mut pipe));
    fed.expect("the program reads all its input");
    let status = fs::read_to_string(format!("/proc/{}/status", child.id()));
    drop(pipe);
    assert!(child.wait().is_ok_and(|status| status.success()));
    let status = status.expect("the program was still running");
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kilobytes = line.and_then(|line| line.split_whitespace().next()?.parse::<f64>().ok());
    kilobytes.expect("Linux reports the peak") / 1000.0
}

fn memory(sandbox: &Sandbox) {
    let five_million = inputs::file(sandbox, "integers", 24);
    for (what, engine, source) in FLAT {
        let mut command = sandbox.command(sandbox.build("p", &["--engine", engine], source));
        let peak = peak_memory(&mut command, &five_million);
        report(
            &format!("peak memory: {what}"),
            format!("{peak:.1} MB"),
            "20 MB",
        );
    }
    let mut command = [sandbox.command(sandbox.build("p", &["-j1"], &races::source("select")))];
    let [small, large] = [40, 400].map(|megabytes| {
        let input = inputs::file(sandbox, "log", megabytes);
        (
            timing::best_times(&mut command, &input)[0],
            peak_memory(&mut command[0], &input),
        )
    });
    let figure = format!(
        "{:.1} and {:.2} times",
        large.0 / small.0,
        large.1 / small.1
    );
    report(
        "time and memory of `select` on ten times the input",
        figure,
        "10 and 1",
    );
}

fn fallback(sandbox: &Sandbox, megabytes: usize) {
    let (source, input) = (
        races::source("spikes"),
        inputs::file(sandbox, "reals", megabytes),
    );
    if let Some(mawk) = races::awk(sandbox, "mawk", &source) {
        let ours = sandbox.build("p", &["--engine", "demand"], &source);
        let mut pair = [sandbox.command(ours), mawk];
        let [ours, theirs] = pair
            .each_mut()
            .map(|command| timing::digest(command, &input));
        assert!(ours == theirs, "the fallback and mawk differ on spikes");
        let times = timing::best_times(&mut pair, &input);
        let ratio = format!("{:.2}", times[0] / times[1]);
        report("`spikes` on the fallback, over mawk", ratio, "1");
    }
    let mut sieve = sandbox.command(sandbox.build("p", &["-n1"], SIEVE));
    assert_eq!(sandbox.shell("./p").success(), "17389\n");
    let seconds = format!("{:.2} s", timing::median_time(&mut sieve, 3));
    report("2,000 primes by the recursive sieve", seconds, "about 1 s");
}

fn gaps(sandbox: &Sandbox, megabytes: usize) {
    let job = races::source("jobs/records-missing");
    let mut command = [sandbox.command(sandbox.build("p", &[], &job))];
    let [whole, gappy] = ["orders", "gappy orders"]
        .map(|kind| timing::best_times(&mut command, &inputs::file(sandbox, kind, megabytes))[0]);
    let ratio = format!("{:.2}", gappy / whole);
    report(
        "`records-missing`, over the same with no gaps",
        ratio,
        "1.2",
    );
}

pub fn measure(sandbox: &Sandbox, megabytes: usize) {
    println!("| what | measured | target |\n|---|--:|--:|");
    starting(sandbox);
    building(sandbox);
    memory(sandbox);
    crate::delay::measure(sandbox);
    gaps(sandbox, megabytes);
    fallback(sandbox, megabytes);
}
