//! Whole jobs, each against the fastest tool that a user could pick for it.
//!
//! | a line of a job's header | gives |
//! |---|---|
//! | `// input:`, `// side:` | the input, and a second file that is the program's argument |
//! | `// vs NAME:` | a peer's command, in which `$IN` and `$SIDE` are those files. `duckdb` takes SQL, and `polars` and `polars_memory` a Python expression |
//! | `// file:` | that the input is the program's argument, and not its standard input |
//! | `// output:` | `csv` or `json`, if that is what the peers must write |
//! | `// order:` | that the lines may come in any order |
//! | `// decimals:` | how many places reals have. A peer that rounds its sums may be out by one in the last |
//!
//! A C file of the job's name is a peer too.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use pellucid_tests::{Sandbox, repository};

use crate::{Options, answers, inputs, races, timing};

/// The folders in `tests/bench`: the questions of public suites, and everyday jobs.
const FOLDERS: [&str; 2] = ["suites", "jobs"];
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

pub struct Job {
    pub name: String,
    source: String,
    pub input: PathBuf,
    side: Option<PathBuf>,
}

impl Job {
    /// It writes the job's inputs, unless they are there.
    pub fn new(sandbox: &Sandbox, folder: &str, name: &str, megabytes: usize) -> Job {
        let source = races::source(&format!("{folder}/{name}"));
        let file =
            |line| races::header(&source, line).map(|kind| inputs::file(sandbox, kind, megabytes));
        let (input, side) = (file("input").expect("a job names its input"), file("side"));
        Job {
            name: name.into(),
            source,
            input,
            side,
        }
    }

    fn header(&self, line: &str) -> Option<&str> {
        races::header(&self.source, line)
    }

    pub fn ours(&self, sandbox: &Sandbox, flags: &[&str]) -> Command {
        let mut command = sandbox.command(sandbox.build("ours", &[], &self.source));
        command
            .args(flags)
            .args(&self.side)
            .args(self.header("file").map(|_| &self.input));
        command
    }

    /// Nothing, unless the peer is installed.
    fn peer(&self, sandbox: &Sandbox, name: &str, text: &str, cores: usize) -> Option<Command> {
        let library = ["duckdb", "polars"]
            .into_iter()
            .find(|library| name.starts_with(library));
        let mut command = sandbox.command(library.map_or("bash", |_| "python3"));
        let probe = if let Some(library) = library {
            command.arg(repository().join("tests/bench/peers/frames.py"));
            command.args([name, text, &cores.to_string(), OWN_TIME]);
            format!("python3 -c 'import {library}'")
        } else {
            command.args(["-c", text]);
            format!("type {name}")
        };
        command
            .env("IN", &self.input)
            .envs(self.side.iter().map(|side| ("SIDE", side)));
        for line in ["output", "order", "decimals"] {
            command.envs(self.header(line).map(|text| (line.to_uppercase(), text)));
        }
        (sandbox.shell(&probe).status == Some(0)).then_some(command)
    }

    fn peers(&self, sandbox: &Sandbox, cores: usize) -> Vec<(String, Command)> {
        let c_file = repository().join(format!("tests/bench/peers/{}.c", self.name));
        let c = (c_file.exists()).then(|| ("C".into(), races::compiled_c(sandbox, &c_file)));
        let named = self.source.lines().filter_map(|line| {
            let (name, text) = line.strip_prefix("// vs ")?.split_once(": ")?;
            Some((name.into(), self.peer(sandbox, name, text, cores)?))
        });
        c.into_iter().chain(named).collect()
    }

    /// The output goes to a real file, since some tools skip their work when it goes to `/dev/null`.
    fn seconds(&self, sandbox: &Sandbox, command: &mut Command) -> f64 {
        sandbox.write(OWN_TIME, "");
        let output = File::create(sandbox.path("output")).expect("there is room for the output");
        command.stdin(timing::opened(&self.input)).stdout(output);
        let start = Instant::now();
        assert!(
            command.status().is_ok_and(|status| status.success()),
            "{command:?} failed"
        );
        let measured = start.elapsed().as_secs_f64();
        let own = fs::read_to_string(sandbox.path(OWN_TIME)).ok();
        own.and_then(|text| text.parse().ok()).unwrap_or(measured)
    }

    fn answer(&self, sandbox: &Sandbox, command: &mut Command) -> Vec<u8> {
        self.seconds(sandbox, command);
        let output = fs::read(sandbox.path("output")).expect("the output has been written");
        match self.header("order") {
            Some(_) => answers::sorted(&output),
            None => output,
        }
    }

    /// Prints its row, and gives our time over that of the fastest peer, if any is installed.
    fn contest(&self, sandbox: &Sandbox, cores: usize) -> Option<f64> {
        let (job, mut field) = (&self.name, self.peers(sandbox, cores));
        if field.is_empty() {
            println!("| {job} | | | none is installed |");
            return None;
        }
        field.insert(0, ("lucid".into(), self.ours(sandbox, &[])));
        let (names, mut commands): (Vec<_>, Vec<_>) = field.into_iter().unzip();
        commands
            .iter_mut()
            .for_each(|command| confine(command, cores));
        let ours = self.answer(sandbox, &mut commands[0]);
        for (name, command) in names.iter().zip(&mut commands).skip(1) {
            let theirs = self.answer(sandbox, command);
            let agrees = ours == theirs
                || self.header("decimals").is_some() && answers::are_close(&ours, &theirs);
            assert!(agrees, "lucid and {name} differ on {job}");
        }
        let times = timing::best_of(&mut commands, |command| self.seconds(sandbox, command));
        let mut others = Vec::from_iter(names.iter().zip(times.iter().copied()).skip(1));
        others.sort_by(|a, b| a.1.total_cmp(&b.1));
        let cell = |(name, time): &(&String, f64)| format!("{name} {:.0}", 1000.0 * time);
        let (ratio, cells) = (
            times[0] / others[0].1,
            Vec::from_iter(others.iter().map(cell)),
        );
        println!(
            "| {job} | {:.0} | {ratio:.2} | {} |",
            1000.0 * times[0],
            cells.join(", ")
        );
        Some(ratio)
    }
}

pub fn names_in(folder: &str) -> Vec<String> {
    races::programs_in(&format!("tests/bench/{folder}"))
}

/// Runs the jobs that are asked for, prints a Markdown table for each folder, and gives how many
/// there were.
pub fn run(sandbox: &Sandbox, options: &Options) -> usize {
    let run_folder = |folder: &str| {
        let is_wanted = |job: &String| {
            let family = job.split('-').next().unwrap_or(job);
            [folder, job, family].iter().any(|name| options.wants(name))
        };
        let jobs = Vec::from_iter(names_in(folder).into_iter().filter(is_wanted));
        if !jobs.is_empty() {
            println!("| job | lucid, ms | over the fastest peer | peers, ms |\n|---|--:|--:|---|");
            let contest = |name: &String| {
                Job::new(sandbox, folder, name, options.megabytes).contest(sandbox, options.cores)
            };
            let ratios = Vec::from_iter(jobs.iter().filter_map(contest));
            let mean =
                (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
            let worst = ratios.into_iter().fold(0.0, f64::max);
            println!("\nlucid over the fastest peer: geometric mean {mean:.2}, worst {worst:.2}\n");
        }
        jobs.len()
    };
    FOLDERS.into_iter().map(run_folder).sum()
}
