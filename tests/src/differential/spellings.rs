//! The programs of a [family](super::families) must agree: with each other on tidy input, and on
//! any input each with itself, however it is built and run.

use std::time::Duration;

use fastrand::Rng;

use super::rows::{self, Format};
use super::term::Term;
use super::trial::{SPILL_ALL, difference};
use super::{Batch, Tally, families};
use crate::sandbox::{PATIENCE, is_out_of_time, limit};
use crate::{Outcome, Sandbox, run};

/// A program that the fallback cannot finish with so much processor time proves nothing.
const FALLBACK_TIME: Duration = Duration::from_millis(500);
const NATIVE_TIME: Duration = Duration::from_secs(6);
const MEMORY: u64 = 1 << 30;

struct Trial<'a> {
    sandbox: &'a Sandbox,
    /// The flags of every build, and those of every run.
    built_with: Vec<&'static str>,
    run_with: Vec<&'static str>,
    /// The first is tidy.
    inputs: [Vec<u8>; 2],
}

/// The reports without their lines of the input. These programs keep rows for later, and an error
/// that is computed long after its row may not name it. Nor does a real that is checked late name its operator.
fn without_lines(reports: &str) -> String {
    let operators = ["`+`", "`-`", "`*`", "`/`"].map(|name| format!("{name} has no finite"));
    let reports = (operators.iter()).fold(reports.to_string(), |text, named| {
        text.replace(named, "this has no finite")
    });
    let mut pieces = reports.split("standard input, line ");
    let start = pieces.next().unwrap_or_default().to_string();
    pieces.fold(start, |text, piece| {
        text + piece.split_once(": ").map_or(piece, |parts| parts.1)
    })
}

impl Trial<'_> {
    fn build(&self, name: &str, flags: &[&str]) -> Result<(), String> {
        let built = self.sandbox.lucid(
            &[
                &["build", "program.lu", "-o", name],
                &self.built_with[..],
                flags,
            ]
            .concat(),
        );
        match built.status {
            Some(0) => Ok(()),
            _ => Err(format!("{flags:?}: it does not build: {}", built.errors)),
        }
    }

    fn run(&self, name: &str, threads: &str, input: &[u8], time: Duration) -> (Outcome, usize) {
        let mut command = self.sandbox.command(self.sandbox.path(name));
        command
            .arg(threads)
            .args(&self.run_with)
            .env("PELLUCID_COUNT_BLOCKS", "1");
        let mut outcome = run(limit(&mut command, time, MEMORY), &[input], PATIENCE);
        let [blocks, ..] = outcome.take_block_counts();
        (outcome, blocks)
    }

    /// Gives what the fallback makes of the tidy input, unless that takes too long. A fault comes
    /// with the number of its input.
    fn judge(&self, skipped: &str, tally: &mut Tally) -> Result<Option<Outcome>, (usize, String)> {
        let builds: [(&str, &[&str], &[&str]); 3] = [
            ("fallback", &["--engine=demand"], &[]),
            (
                "shrunk",
                &["--shrink-thresholds"],
                &["-j1", "-j2", "-j7", SPILL_ALL],
            ),
            ("skipping", &["--skip-pass", skipped], &["-j1"]),
        ];
        for (name, flags, _) in builds {
            self.build(name, flags).map_err(|fault| (0, fault))?;
        }
        let mut outcomes = Vec::new();
        for (number, input) in self.inputs.iter().enumerate() {
            let (wanted, _) = self.run("fallback", "-j1", input, FALLBACK_TIME);
            if is_out_of_time(&wanted) || wanted.errors.contains("limit") {
                tally.set_aside += 1;
                break;
            }
            tally.compared += 1;
            tally.fruitful += usize::from(wanted.output.iter().any(u8::is_ascii_digit));
            for (name, flags, all_threads) in builds {
                let mut alone = None;
                for threads in all_threads {
                    let (got, blocks) = self.run(name, threads, input, NATIVE_TIME);
                    tally.shared += usize::from(blocks > 0 && *threads == "-j2");
                    let own = without_lines(&got.errors);
                    let reports = alone.get_or_insert_with(|| own.clone());
                    let other_reports =
                        || (*reports != own).then(|| format!("reports\n{reports}\n{own}"));
                    if let Some(fault) = difference(&wanted, &got).or_else(other_reports) {
                        return Err((number, format!("{flags:?} {threads}: {fault}")));
                    }
                }
            }
            outcomes.push(wanted);
        }
        Ok(outcomes.into_iter().next())
    }
}

pub fn compare_spellings(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        let rng = &mut Rng::with_seed(seed);
        let format = [Format::Csv, Format::Fields, Format::Json, Format::Lines][rng.usize(..4)];
        let (mode, columns) = format.columns();
        let output = ["--out=lines", "--out=json", "--out=pop"][rng.usize(..3)];
        let flag = [
            "-n900",
            "-n900",
            "-n900",
            "-n2",
            "--shape=3",
            "--decimal-comma",
        ][rng.usize(..6)];
        let spellings = families::spellings(rng);
        let is_allowed = match flag {
            "--shape=3" => spellings[0].contains("all ") || spellings[0].contains(" cby "),
            "--decimal-comma" => format != Format::Lines,
            _ => true,
        };
        let trial = Trial {
            sandbox,
            built_with: vec![mode, output, "--ferds", "-n900", "--max-errors=0"],
            run_with: Vec::from_iter(is_allowed.then_some(flag)),
            inputs: [
                rows::input_with(rng, format, usize::MAX),
                rows::input_with(rng, format, 60),
            ],
        };
        let mut first: Option<(String, Outcome)> = None;
        for spelling in spellings {
            let program = format!("{spelling}  {columns}\nend\n");
            sandbox.write("program.lu", &program);
            let fault = match trial.judge(batch.some_pass(rng), tally) {
                Ok(Some(outcome)) if outcome.status == Some(0) => {
                    let (other, wanted) =
                        first.get_or_insert_with(|| (program.clone(), outcome.clone()));
                    difference(wanted, &outcome)
                        .map(|fault| (0, format!("against\n{other}{fault}")))
                }
                outcome => outcome.err(),
            };
            if let Some((input, fault)) = fault {
                let kept = batch.keep(
                    seed,
                    &Term::leaf(program.replace("{}", "{ }")),
                    &trial.inputs[input],
                );
                let (flags, fault) = (
                    [&trial.built_with[..], &trial.run_with].concat().join(" "),
                    &fault[..fault.floor_char_boundary(900)],
                );
                return tally.fail(format!("seed {seed}: {flags}\n{program}{fault}\n{kept}\n"));
            }
        }
    })
}
