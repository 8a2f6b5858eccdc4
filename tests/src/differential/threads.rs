//! Output, reports and status must be the same on any number of threads. Thresholds are shrunk, so
//! that a small input is cut into many blocks. One more build is not shrunk, so that its optimistic
//! steps take many rows at a time.

use std::time::Duration;

use fastrand::Rng;

use super::rows::{self, Format};
use super::term::Term;
use super::trial::difference;
use super::{Batch, Tally};
use crate::sandbox::{PATIENCE, is_out_of_time, limit};
use crate::{Outcome, Sandbox, run};

const FORMATS: [Format; 6] = [
    Format::Lines,
    Format::Csv,
    Format::Json,
    Format::Fields,
    Format::Csv,
    Format::Tsv,
];

/// A program that takes the fallback more processor time than this may never end, as with `when false`.
const FALLBACK_TIME: Duration = Duration::from_secs(2);

/// How the input reaches the program.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Pipe,
    File,
    /// The same file twice, the second time packed.
    TwoFiles,
}

/// One run of a program, but for its number of threads.
#[derive(Clone)]
struct Run {
    input: Vec<u8>,
    way: Way,
    flags: Vec<String>,
}

impl Run {
    fn new(rng: &mut Rng, format: Format, way: Way) -> Run {
        // Without a limit, a selection that is stuck at `error` would never end.
        let most_errors = format!("--max-errors={}", [3000, 3000, 3000, 20][rng.usize(..4)]);
        let count = (rng.u8(..4) == 0).then(|| format!("-n{}", rng.usize(1..400)));
        Run {
            input: rows::input(rng, format),
            way,
            flags: [most_errors].into_iter().chain(count).collect(),
        }
    }
}

struct Trial<'a> {
    batch: &'a Batch,
    sandbox: &'a Sandbox,
    flags: Vec<&'static str>,
}

impl Trial<'_> {
    /// Each build is called `program`, in a folder of its own, since reports begin with the name.
    fn build(&self, folder: &str, flags: &[&str]) -> Result<(), String> {
        let mut command = self.sandbox.command("lucid");
        self.sandbox.write(&format!("{folder}/program"), "");
        command.args(["build", "program.lu", "-o", &format!("{folder}/program")]);
        command
            .args(&self.flags)
            .args(flags)
            .env("PELLUCID_CACHE", &self.batch.cache);
        if let Some(foreign) = &self.batch.foreign {
            command.args(["--target", &foreign.triple]);
        }
        // The first build for a target has to compile its runtime.
        match run(&mut command, &[], 10 * PATIENCE) {
            built if built.status == Some(0) => Ok(()),
            built => Err(format!("it does not build: {}", built.errors)),
        }
    }

    /// What a build does, and how much of that each kind of thread did.
    fn run(&self, folder: &str, threads: u8, how: &Run) -> (Outcome, [usize; 4]) {
        let program = self.sandbox.path(&format!("{folder}/program"));
        let mut command = match &self.batch.foreign {
            Some(foreign) => self.sandbox.command(foreign.emulator()),
            None => self.sandbox.command(&program),
        };
        command.args(self.batch.foreign.is_some().then_some(&program));
        command
            .arg(format!("-j{threads}"))
            .args(&how.flags)
            .env("PELLUCID_COUNT_BLOCKS", "1");
        let (files, piped): (&[&str], &[u8]) = match how.way {
            Way::Pipe => (&[], &how.input),
            Way::File => (&["input"], &[]),
            Way::TwoFiles => (&["input", "input.gz"], &[]),
        };
        if folder == "fallback" {
            limit(&mut command, FALLBACK_TIME, libc::RLIM_INFINITY);
        }
        let mut outcome = run(command.args(files), &[piped], Duration::from_secs(60));
        let blocks = outcome.take_block_counts();
        (outcome, blocks)
    }

    fn compare(&self, how: &Run, tally: &mut Tally) -> Result<(), String> {
        self.sandbox.write("input", &how.input);
        if how.way == Way::TwoFiles {
            self.sandbox.shell("gzip -1 < input > input.gz").success();
        }
        let wanted = self.run("fallback", 1, how).0;
        if is_out_of_time(&wanted) {
            tally.set_aside += 1;
            return Ok(());
        }
        let alone = self.run("native", 1, how).0;
        let named =
            |threads, text| format!("-j{threads} {} {:?}, {text}", how.flags.join(" "), how.way);
        difference(&wanted, &alone).map_or(Ok(()), |text| Err(named(1, text)))?;
        let unshrunk = self.run("unshrunk", 1, how).0;
        difference(&wanted, &unshrunk)
            .map_or(Ok(()), |text| Err(named(1, format!("not shrunk, {text}"))))?;
        tally.compared += 1;
        tally.fruitful += usize::from(wanted.output.iter().any(|byte| !b"?\n".contains(byte)));
        for threads in [2, 7] {
            let (got, [blocks, split, dealt, pages]) = self.run("native", threads, how);
            tally.shared += usize::from(blocks > 0 && threads == 2);
            tally.split += usize::from(split > 0 && threads == 2);
            tally.dealt += usize::from(dealt > 0 && threads == 7);
            tally.paged += usize::from(pages > 0 && threads == 2);
            difference(&alone, &got).map_or(Ok(()), |text| Err(named(threads, text)))?;
            let mut reports = alone
                .errors
                .lines()
                .chain([""])
                .zip(got.errors.lines().chain([""]));
            if let Some((wanted, got)) = reports.find(|(wanted, got)| wanted != got) {
                return Err(named(
                    threads,
                    format!("reports differ\nwanted: {wanted}\ngot:    {got}"),
                ));
            }
        }
        Ok(())
    }

    fn has_optimistic_step(&self) -> bool {
        let args = [&["build", "program.lu", "--emit=ssa"], &self.flags[..]].concat();
        self.sandbox.lucid(&args).text().contains("optimistic step")
    }

    /// The first run that goes wrong, and how.
    fn judge(&self, program: &Term, runs: &[Run], tally: &mut Tally) -> Option<(Run, String)> {
        self.sandbox.write("program.lu", program.to_string());
        let checking =
            (self.batch.checking && self.batch.foreign.is_none()).then_some("--checking");
        let native: Vec<&str> = ["--shrink-thresholds"]
            .into_iter()
            .chain(checking)
            .collect();
        let built = (self.build("fallback", &["--engine=demand"]))
            .and_then(|()| self.build("native", &native))
            .and_then(|()| self.build("unshrunk", &native[1..]));
        tally.optimistic += usize::from(self.has_optimistic_step());
        runs.iter().find_map(|how| {
            let fault = built
                .clone()
                .and_then(|()| self.compare(how, tally))
                .err()?;
            Some((how.clone(), fault))
        })
    }
}

pub fn compare_threads(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        let (rng, format) = (
            &mut Rng::with_seed(seed),
            FORMATS[seed as usize % FORMATS.len()],
        );
        let (mut program, flags) = rows::program(rng, format);
        let runs = [Way::Pipe, Way::File, Way::TwoFiles].map(|way| Run::new(rng, format, way));
        let trial = Trial {
            batch,
            sandbox,
            flags,
        };
        let Some((how, mut fault)) = trial.judge(&program, &runs, tally) else {
            return;
        };
        program.shrink(20, |smaller| {
            let found = trial.judge(smaller, std::slice::from_ref(&how), &mut Tally::default());
            found.is_some_and(|(_, found)| {
                let is_same_kind = found.starts_with("-j") == fault.starts_with("-j");
                is_same_kind.then(|| fault = found).is_some()
            })
        });
        let fault: String = fault.chars().take(1500).collect();
        let kept = batch.keep(seed, &program, &how.input);
        tally.fail(format!(
            "seed {seed}: --shrink-thresholds {}\n{program}{fault}\n{kept}\n",
            trial.flags.join(" ")
        ));
    })
}
