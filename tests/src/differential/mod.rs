//! Native code against the fallback, on generated programs: output and status must agree.

mod inputs;
mod programs;
mod term;

use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use fastrand::Rng;

use crate::{Outcome, Sandbox, run};
use term::Term;

/// A program that the fallback cannot finish in this time proves nothing, and is set aside.
const PATIENCE: Duration = Duration::from_secs(2);
const INPUTS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    /// Every construct, for a few outputs.
    Short,
    /// Thousands of outputs, so that values retire.
    Long,
    Bytes,
    Lines,
}

impl Profile {
    fn flags(self) -> [&'static str; 3] {
        match self {
            Profile::Short => ["--in=pop", "--out=pop", "-n14"],
            Profile::Long => ["--in=pop", "--out=pop", "-n4000"],
            Profile::Bytes => ["--in=chars", "--out=raw", "-n60001"],
            Profile::Lines => ["--in=lines", "--out=lines", "-n3000"],
        }
    }
}

#[derive(Debug, Default)]
pub struct Tally {
    pub programs: usize,
    pub wholly_native: usize,
    pub vectorised: usize,
    /// Runs that were compared, those of them with a value that is not `error`, and runs set aside.
    pub compared: usize,
    pub fruitful: usize,
    pub set_aside: usize,
    pub failures: Vec<String>,
}

struct Trial<'a> {
    sandbox: &'a Sandbox,
    profile: Profile,
    inputs: Vec<Vec<Vec<u8>>>,
}

impl Trial<'_> {
    fn lucid(&self, command: &[&str]) -> Outcome {
        self.sandbox.lucid(
            &[
                command,
                &["program.lu", "--quiet", "--max-errors=0"],
                &self.profile.flags(),
            ]
            .concat(),
        )
    }

    /// What went wrong, and on which input.
    fn fault(&self, program: &Term, tally: &mut Tally) -> Option<(String, usize)> {
        self.sandbox.write("program.lu", program.to_string());
        for engine in ["demand", "auto"] {
            let built = self.lucid(&["build", "--engine", engine, "-o", engine]);
            if built.status != Some(0) {
                return Some((format!("[{engine}] it does not build: {}", built.errors), 0));
            }
        }
        self.inputs.iter().enumerate().find_map(|(number, input)| {
            let pieces: Vec<&[u8]> = input.iter().map(Vec::as_slice).collect();
            let outcome = |engine, patience| {
                run(
                    &mut self.sandbox.command(self.sandbox.path(engine)),
                    &pieces,
                    patience,
                )
            };
            let wanted = outcome("demand", PATIENCE);
            if wanted.status.is_none() || wanted.errors.contains("limit") {
                tally.set_aside += 1;
                return None;
            }
            let got = outcome("auto", 5 * PATIENCE);
            tally.compared += 1;
            tally.fruitful += usize::from(wanted.output.iter().any(|byte| !b"?\n".contains(byte)));
            let agree = (wanted.status, &wanted.output) == (got.status, &got.output);
            let same = wanted
                .output
                .iter()
                .zip(&got.output)
                .take_while(|(a, b)| a == b)
                .count();
            let shown = |outcome: &Outcome| {
                let text: Vec<u8> = outcome
                    .output
                    .iter()
                    .skip(same.saturating_sub(20))
                    .take(80)
                    .copied()
                    .collect();
                format!(
                    "status {:?}, \"{}\" {}",
                    outcome.status,
                    text.escape_ascii(),
                    outcome.errors
                )
            };
            let is_sound = wanted.status < Some(3) && !wanted.errors.contains("internal");
            (!agree || !is_sound).then(|| {
                (
                    format!(
                        "at byte {same}\nfallback: {}\nnative:   {}",
                        shown(&wanted),
                        shown(&got)
                    ),
                    number,
                )
            })
        })
    }

    /// Replaces each part by a part of itself or by a constant, while the program still fails.
    fn shrink(&self, mut program: Term, mut fault: String) -> (Term, String) {
        let (mut position, mut attempts) = (1, 0);
        while position < program.size() && attempts < 200 {
            let part = program.at(position).clone();
            let simplest = Term::leaf(if part.template.ends_with(";\n") {
                ""
            } else {
                "1"
            });
            let candidates = [simplest]
                .into_iter()
                .filter(|one| one.template != part.template)
                .chain(part.parts.clone());
            let smaller = candidates.into_iter().find_map(|candidate| {
                let mut smaller = program.clone();
                *smaller.at(position) = candidate;
                attempts += 1;
                let (fault, _) = self.fault(&smaller, &mut Tally::default())?;
                (!fault.contains("does not build") || fault.contains("internal"))
                    .then_some((smaller, fault))
            });
            match smaller {
                Some(smaller) => (program, fault) = smaller,
                None => position += 1,
            }
        }
        (program, fault)
    }
}

fn try_seed(seed: u64, sandbox: &Sandbox, tally: &mut Tally) {
    let mut rng = Rng::with_seed(seed);
    let profile = [
        Profile::Short,
        Profile::Long,
        Profile::Short,
        Profile::Bytes,
        Profile::Short,
        Profile::Lines,
    ][seed as usize % 6];
    let program = programs::Writer::program(&mut rng, profile);
    let mut trial = Trial {
        sandbox,
        profile,
        inputs: (0..INPUTS)
            .map(|_| inputs::input(&mut rng, profile))
            .collect(),
    };
    let fault = trial.fault(&program, tally);
    let explanation = trial.lucid(&["explain"]).text();
    tally.programs += 1;
    tally.wholly_native += usize::from(explanation.contains("is wholly native"));
    tally.vectorised += usize::from(explanation.contains("vector kernel"));
    if let Some((fault, number)) = fault {
        trial.inputs = vec![trial.inputs.swap_remove(number)];
        let (program, fault) = trial.shrink(program, fault);
        let input: Vec<u8> = trial.inputs[0].concat().into_iter().take(100).collect();
        let failure = format!(
            "seed {seed}, {}\n{program}input: {}\n{fault}\n",
            profile.flags().join(" "),
            input.escape_ascii()
        );
        eprintln!("{failure}");
        tally.failures.push(failure);
    }
}

/// Tries the program of each seed, on as many threads as there are processors.
pub fn compare_engines(under_test: &str, seeds: Range<u64>) -> Tally {
    let (seeds, total) = (Mutex::new(seeds), Mutex::new(Tally::default()));
    let work = || {
        let sandbox = Sandbox::new(under_test);
        let next_seed = || seeds.lock().unwrap().next();
        while let Some(seed) = next_seed() {
            let mut tally = Tally::default();
            try_seed(seed, &sandbox, &mut tally);
            let mut total = total.lock().unwrap();
            total.programs += tally.programs;
            total.wholly_native += tally.wholly_native;
            total.vectorised += tally.vectorised;
            total.compared += tally.compared;
            total.fruitful += tally.fruitful;
            total.set_aside += tally.set_aside;
            total.failures.extend(tally.failures);
            if total.failures.len() >= 5 {
                break;
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from))
            .for_each(|_| drop(scope.spawn(work)))
    });
    total.into_inner().unwrap()
}
