//! The benchmark. It races each program in `tests/bench` against its peers, and then measures
//! what else has a target. No time counts unless the output is right.

mod chart;
mod costs;
mod inputs;
mod races;
mod timing;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use pellucid_tests::Sandbox;

/// Races compiled programs against C, awk and the Unix tools
#[derive(Parser)]
struct Options {
    /// The programs to race, or `costs` for the other measurements [default: everything]
    names: Vec<String>,
    /// The size of each input
    #[arg(long, default_value_t = 100)]
    megabytes: usize,
    /// Leave out awk and the Unix tools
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
    if options.wants("costs") {
        costs::measure(&sandbox, options.megabytes);
    } else if races.is_empty() {
        eprintln!("tests/bench has no such program");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
