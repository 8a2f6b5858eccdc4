//! The races. A program's header comments name its input, and its awk and Unix peers.

use std::path::Path;
use std::process::Command;

use pellucid_tests::{Sandbox, repository};

use crate::{Options, inputs, timing};

const COLUMNS: [&str; 5] = ["lucid", "cat", "mawk", "frawk", "tool"];

pub struct Race {
    pub name: String,
    /// Each contestant's time over that of C.
    ratios: Vec<(&'static str, f64)>,
}

impl Race {
    pub fn ratio(&self, contestant: &str) -> Option<f64> {
        let found = self.ratios.iter().find(|ratio| ratio.0 == contestant);
        found.map(|ratio| ratio.1)
    }
}

pub fn source(name: &str) -> String {
    let path = repository().join(format!("tests/bench/{name}.lu"));
    std::fs::read_to_string(path).expect("the program can be read")
}

pub fn header<'a>(source: &'a str, key: &str) -> Option<&'a str> {
    let prefix = format!("// {key}: ");
    source.lines().find_map(|line| line.strip_prefix(&prefix))
}

pub fn compiled_c(sandbox: &Sandbox, source: &Path) -> Command {
    let mut gcc = sandbox.command("gcc");
    // A fused multiply-add would round differently from every other contestant.
    gcc.args(["-O2", "-static", "-ffp-contract=off", "-o", "c"])
        .arg(source);
    assert!(
        gcc.status().is_ok_and(|status| status.success()),
        "{gcc:?} failed"
    );
    sandbox.command(sandbox.path("c"))
}

/// Nothing, unless that awk is installed and the program has a version for it.
pub fn awk(sandbox: &Sandbox, name: &str, source: &str) -> Option<Command> {
    let mut command = sandbox.command(name);
    command.arg(header(source, "awk")?);
    (sandbox.shell(&format!("type {name}")).status == Some(0)).then_some(command)
}

fn contestants(sandbox: &Sandbox, name: &str, only_c: bool) -> Vec<(&'static str, Command)> {
    let (source, peer) = (source(name), format!("tests/bench/peers/{name}.c"));
    let mut all = vec![
        ("C", compiled_c(sandbox, &repository().join(peer))),
        (
            "lucid",
            sandbox.command(sandbox.build("ours", &["-j1"], &source)),
        ),
    ];
    if !only_c {
        for name in ["mawk", "frawk"] {
            all.extend(awk(sandbox, name, &source).map(|command| (name, command)));
        }
        if let Some(pipeline) = header(&source, "tool") {
            let mut shell = sandbox.command("sh");
            shell.args(["-c", pipeline]);
            all.push(("tool", shell));
        }
    }
    all
}

fn race(sandbox: &Sandbox, name: &str, options: &Options) -> Race {
    let source = source(name);
    let kind = header(&source, "input").expect("a program names its input");
    let input = inputs::file(sandbox, kind, options.megabytes);
    let mut field = contestants(sandbox, name, options.only_c);
    let right = timing::digest(&mut field[0].1, &input);
    for (contestant, command) in &mut field[1..] {
        let digest = timing::digest(command, &input);
        assert!(digest == right, "{contestant} and C differ on {name}");
    }
    if !kind.starts_with("text ") {
        field.push(("cat", sandbox.command("cat")));
    }
    let (names, mut commands): (Vec<_>, Vec<_>) = field.into_iter().unzip();
    let times = timing::best_times(&mut commands, &input);
    let race = Race {
        name: name.into(),
        ratios: names
            .into_iter()
            .zip(times.iter().map(|time| time / times[0]))
            .collect(),
    };
    let cell = |column| {
        race.ratio(column)
            .map(|ratio| format!("{ratio:.2}"))
            .unwrap_or_default()
    };
    println!(
        "| {name} | {:.0} | {} |",
        1000.0 * times[0],
        COLUMNS.map(cell).join(" | ")
    );
    race
}

/// The names of the programs in a folder of the repository, in order.
pub fn programs_in(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(repository().join(folder)).expect("it can be listed");
    let program = |file: String| Some(file.strip_suffix(".lu")?.to_string());
    let mut names: Vec<String> = entries
        .filter_map(|entry| program(entry.ok()?.file_name().into_string().ok()?))
        .collect();
    names.sort();
    names
}

/// Runs the races that are asked for, and prints them as a Markdown table.
pub fn run(sandbox: &Sandbox, options: &Options) -> Vec<Race> {
    let mut names = programs_in("tests/bench");
    names.retain(|name| options.wants("races") || options.wants(name));
    if names.is_empty() {
        return Vec::new();
    }
    println!("| program | C, ms | {} |", COLUMNS.join(" | "));
    println!("|---|{}", "--:|".repeat(COLUMNS.len() + 1));
    let races: Vec<Race> = names
        .iter()
        .map(|name| race(sandbox, name, options))
        .collect();
    let ours = || races.iter().filter_map(|race| race.ratio("lucid"));
    let mean = (ours().map(f64::ln).sum::<f64>() / races.len() as f64).exp();
    let worst = ours().fold(0.0, f64::max);
    println!(
        "\nlucid over C: geometric mean {mean:.2} (target 0.8), worst {worst:.2} (target 1.5)\n"
    );
    races
}
