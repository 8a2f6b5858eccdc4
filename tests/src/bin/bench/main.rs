//! The benchmark. It races each program in `tests/bench` and each job in `tests/bench/jobs` against
//! its peers, and then measures what else has a target. No time counts unless the output is right.

mod answers;
mod chart;
mod costs;
mod delay;
mod inputs;
mod jobs;
mod races;
mod scaling;
mod spilling;
mod timing;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use pellucid_tests::Sandbox;

/// Races compiled programs against C, awk and the Unix tools
#[derive(Parser)]
struct Options {
    /// Programs, families of jobs such as `keyed`, or `races`, `suites`, `jobs`, `scaling`, `spilling` or `costs` [default: everything]
    names: Vec<String>,
    /// The size of each input
    #[arg(long, default_value_t = 100)]
    megabytes: usize,
    /// How many processors each contestant of a job may use
    #[arg(long, default_value_t = 1)]
    cores: usize,
    /// Leave awk and the Unix tools out of the races
    #[arg(long)]
    only_c: bool,
    /// Draw the races in this SVG file
    #[arg(long)]
    chart: Option<PathBuf>,
}

impl Options {
    fn wants(&self, name: &str) -> bool {
        self.names.is_empty() || self.names.iter().any(|wanted| wanted == name)
    }
}

fn main() -> ExitCode {
    // The sandbox's `lucid` is a link to this executable.
    let name = std::env::args_os().next().unwrap_or_default();
    if name.as_encoded_bytes().ends_with(b"lucid") {
        return pellucid::lucid();
    }
    let options = Options::parse();
    let sandbox = Sandbox::new(std::env::current_exe().expect("the benchmark has a path"));
    let races = races::run(&sandbox, &options);
    if let Some(path) = &options.chart {
        std::fs::write(path, chart::draw(&races)).expect("the chart can be written");
    }
    let jobs = jobs::run(&sandbox, &options);
    let [scaling, spilling, costs] =
        ["scaling", "spilling", "costs"].map(|name| options.wants(name));
    if scaling {
        scaling::measure(&sandbox, options.megabytes);
    }
    if spilling {
        spilling::measure(&sandbox, &options);
    }
    if costs {
        costs::measure(&sandbox, options.megabytes);
    }
    if races.is_empty() && jobs == 0 && !scaling && !spilling && !costs {
        eprintln!("tests/bench has no such program");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
