//! One generated program, built in several ways and run on a few inputs.

use std::time::Duration;

use fastrand::Rng;

use super::Profile::{self, Bytes, Lines, Long, Short};
use super::term::Term;
use super::{Batch, Tally, inputs, is_whole, program_of};
use crate::sandbox::{PATIENCE, is_out_of_time, limit};
use crate::{Outcome, Sandbox, run};

const INPUTS: usize = 3;
/// A program that the fallback cannot finish with so much processor time proves nothing.
const FALLBACK_TIME: Duration = Duration::from_millis(400);
const NATIVE_TIME: Duration = Duration::from_secs(4);
/// A value that grows unasked soon reaches this.
const MEMORY: u64 = 600 << 20;

/// With `--shrink-thresholds`, this makes whatever can spill do so at once.
pub const SPILL_ALL: &str = "--memory=1M";

/// The flags of the build that is taken to be right.
const REFERENCE: &[&str] = &["--engine=demand"];

/// The builds that must agree with the reference.
fn rivals(batch: &Batch, seed: u64) -> Vec<Vec<&'static str>> {
    let strained = |engine| {
        let threads = ["-j1", "-j2", "-j2", "-j7", "-j7"][(seed / 6 % 5) as usize];
        let flags = [engine, "--shrink-thresholds", threads].into_iter();
        flags
            .chain((seed % 2 == 1).then_some(SPILL_ALL))
            .chain(batch.checking.then_some("--checking"))
            .collect()
    };
    let mut rivals = vec![vec!["--engine=auto"], strained("--engine=auto")];
    rivals.extend(
        (seed % 5 == 1).then(|| vec!["--skip-pass", batch.some_pass(&mut Rng::with_seed(seed))]),
    );
    rivals.extend(seed.is_multiple_of(5).then(|| strained("--engine=demand")));
    rivals
}

struct Fault {
    description: String,
    rival: usize,
    input: usize,
}

struct Trial<'a> {
    batch: &'a Batch,
    sandbox: &'a Sandbox,
    profile: Profile,
    rivals: Vec<Vec<&'static str>>,
    inputs: Vec<Vec<Vec<u8>>>,
}

/// How two runs differ, if they do, or if both have gone wrong.
pub fn difference(wanted: &Outcome, got: &Outcome) -> Option<String> {
    let is_sound = |run: &Outcome| run.status < Some(3) && !run.errors.contains("internal");
    if (wanted.status, &wanted.output) == (got.status, &got.output)
        && is_sound(wanted)
        && is_sound(got)
    {
        return None;
    }
    let pairs = wanted.output.iter().zip(&got.output);
    let same = pairs.take_while(|(a, b)| a == b).count();
    let shown = |outcome: &Outcome| {
        let rest = &outcome.output[same.saturating_sub(20)..];
        let text = rest[..rest.len().min(80)].escape_ascii();
        match is_out_of_time(outcome) {
            true => format!("out of time, \"{text}\""),
            false => format!("status {:?}, \"{text}\" {}", outcome.status, outcome.errors),
        }
    };
    Some(format!(
        "at byte {same}\nwanted: {}\ngot:    {}",
        shown(wanted),
        shown(got)
    ))
}

impl Trial<'_> {
    fn lucid(&self, words: &[&str]) -> Outcome {
        let mut command = self.sandbox.command("lucid");
        command.args(words).args(self.profile.modes());
        command.args([
            "program.lu",
            "--quiet",
            "--max-errors=0",
            self.profile.count(),
        ]);
        command.env("PELLUCID_CACHE", &self.batch.cache);
        // The first build with the checking runtime has to compile that.
        run(&mut command, &[], 10 * PATIENCE)
    }

    fn build(&self, name: &str, flags: &[&str]) -> Result<(), String> {
        let built = self.lucid(&[&["build", "-o", name], flags].concat());
        match built.status {
            Some(0) => Ok(()),
            status => Err(format!("it does not build ({status:?}): {}", built.errors)),
        }
    }

    fn run(&self, name: &str, input: &[Vec<u8>], time: Duration) -> Outcome {
        let pieces: Vec<&[u8]> = input.iter().map(Vec::as_slice).collect();
        let mut command = self.sandbox.command(self.sandbox.path(name));
        run(limit(&mut command, time, MEMORY), &pieces, PATIENCE)
    }

    fn judge(&self, program: &Term, tally: &mut Tally) -> Result<(), Fault> {
        let fault = |rival, input| {
            move |description| Fault {
                description,
                rival,
                input,
            }
        };
        self.sandbox.write("program.lu", program.to_string());
        self.build("reference", REFERENCE).map_err(fault(0, 0))?;
        for (rival, flags) in self.rivals.iter().enumerate() {
            self.build(&format!("rival{rival}"), flags)
                .map_err(fault(rival, 0))?;
        }
        for (number, input) in self.inputs.iter().enumerate() {
            let wanted = self.run("reference", input, FALLBACK_TIME);
            if is_out_of_time(&wanted) || wanted.errors.contains("limit") {
                // It would most likely do the same on the other inputs.
                tally.set_aside += 1;
                break;
            }
            tally.compared += 1;
            tally.fruitful += usize::from(wanted.output.iter().any(|byte| !b"?\n".contains(byte)));
            for rival in 0..self.rivals.len() {
                let got = self.run(&format!("rival{rival}"), input, NATIVE_TIME);
                // What cannot spill may stop at `--memory`, once all that it has made is written.
                if got.errors.contains("this cannot spill")
                    && wanted.output.starts_with(&got.output)
                {
                    tally.set_aside += 1;
                    continue;
                }
                difference(&wanted, &got)
                    .map(fault(rival, number))
                    .map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }

    /// Shrinks a program that fails, and says all that is needed to repeat the failure.
    fn report(&mut self, seed: u64, mut program: Term, mut fault: Fault) -> String {
        self.inputs = vec![self.inputs.swap_remove(fault.input)];
        self.rivals = vec![self.rivals.swap_remove(fault.rival)];
        let is_slow = fault.description.contains("out of time");
        program.shrink(if is_slow { 30 } else { 200 }, |smaller| {
            is_whole(self.sandbox, smaller)
                && (self.judge(smaller, &mut Tally::default()))
                    .map_err(|found| fault = found)
                    .is_err()
        });
        let input = self.inputs[0].concat();
        let kept = self.batch.keep(seed, &program, &input);
        format!(
            "seed {seed}: {} {} {}\n{program}input: {}\n{}\n{kept}\n",
            self.rivals[0].join(" "),
            self.profile.modes().join(" "),
            self.profile.count(),
            input[..input.len().min(100)].escape_ascii(),
            fault.description,
        )
    }
}

pub fn compare_engines(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        let (program, profile, mut rng) =
            program_of(seed, &[Short, Long, Short, Bytes, Short, Lines]);
        let mut trial = Trial {
            batch,
            sandbox,
            profile,
            rivals: rivals(batch, seed),
            inputs: (0..INPUTS)
                .map(|_| inputs::input(&mut rng, profile))
                .collect(),
        };
        let outcome = trial.judge(&program, tally);
        // A sample is enough for the tally. Seven has no factor in common with the profiles.
        if seed < 200 || seed.is_multiple_of(7) {
            tally.note_explanation(&trial.lucid(&["explain"]).text());
        }
        if let Err(fault) = outcome {
            tally.fail(trial.report(seed, program, fault));
        }
    })
}
