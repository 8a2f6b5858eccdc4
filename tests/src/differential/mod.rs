//! Tests on generated programs: every way to build one must give the fallback's output and status,
//! on any number of threads, and one that `explain` calls bounded must not grow.

mod families;
mod forms;
mod hazards;
mod histories;
mod inputs;
mod keyed;
mod memory;
mod missing;
mod pieces;
mod programs;
mod rows;
pub mod samples;
mod spellings;
mod term;
mod threads;
mod trial;
mod unbuilt;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use fastrand::Rng;

use crate::Sandbox;
use crate::case::Foreign;
pub use histories::compare_with_model;
pub use keyed::compare_definitions;
pub use memory::check_bounds;
pub use missing::compare_with_gaps;
pub use pieces::compare_pieces;
pub use spellings::compare_spellings;
use term::Term;
pub use threads::compare_threads;
pub use trial::compare_engines;

/// A run stops once this many programs have failed.
const MOST_FAILURES: usize = 5;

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
    fn modes(self) -> [&'static str; 2] {
        match self {
            Profile::Short | Profile::Long => ["--in=pop", "--out=pop"],
            Profile::Bytes => ["--in=chars", "--out=raw"],
            Profile::Lines => ["--in=lines", "--out=lines"],
        }
    }

    fn count(self) -> &'static str {
        match self {
            Profile::Short => "-n14",
            Profile::Long => "-n4000",
            Profile::Bytes => "-n60001",
            Profile::Lines => "-n3000",
        }
    }
}

/// What to try.
pub struct Batch {
    pub under_test: &'static str,
    pub seeds: Range<u64>,
    /// Whether some builds use the checking runtime.
    pub checking: bool,
    /// The processor on which to compare threads, if not this one.
    pub foreign: Option<Foreign>,
    /// Where the runtimes for those two are kept.
    pub cache: PathBuf,
    /// Where programs that fail are saved, with their inputs.
    pub failures: PathBuf,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub programs: usize,
    /// The programs that `explain` was asked about, and how many of them it gave each answer for.
    pub explained: usize,
    pub wholly_native: usize,
    pub vectorised: usize,
    pub bounded: usize,
    /// Runs that were judged, those of them with a value that is not `error`, and runs set aside.
    pub compared: usize,
    pub fruitful: usize,
    pub set_aside: usize,
    /// Runs in which a second thread did some of the work.
    pub shared: usize,
    /// Runs in which the keys of a machine were split among threads.
    pub split: usize,
    /// Runs in which shards kept the records of a `by`.
    pub dealt: usize,
    /// Runs in which other threads wrote its results.
    pub paged: usize,
    /// Programs that have an optimistic step.
    pub optimistic: usize,
    pub failures: Vec<String>,
}

impl Tally {
    fn add(&mut self, other: Tally) {
        self.programs += other.programs;
        self.explained += other.explained;
        self.wholly_native += other.wholly_native;
        self.vectorised += other.vectorised;
        self.bounded += other.bounded;
        self.compared += other.compared;
        self.fruitful += other.fruitful;
        self.set_aside += other.set_aside;
        self.shared += other.shared;
        self.split += other.split;
        self.dealt += other.dealt;
        self.paged += other.paged;
        self.optimistic += other.optimistic;
        self.failures.extend(other.failures);
    }

    /// Notes what `explain` said, and gives whether it promised bounded memory.
    fn note_explanation(&mut self, text: &str) -> bool {
        let is_bounded = text.contains("Memory is bounded");
        self.explained += 1;
        self.wholly_native += usize::from(text.contains("is wholly native"));
        self.vectorised += usize::from(text.contains("vector kernel"));
        self.bounded += usize::from(is_bounded);
        is_bounded
    }

    fn fail(&mut self, failure: String) {
        eprintln!("{failure}");
        self.failures.push(failure);
    }
}

/// The program of a seed, and the state from which its inputs come.
fn program_of(seed: u64, profiles: &[Profile]) -> (Term, Profile, Rng) {
    let (mut rng, profile) = (
        Rng::with_seed(seed),
        profiles[seed as usize % profiles.len()],
    );
    (programs::Writer::program(&mut rng, profile), profile, rng)
}

/// Whether a shrunk program has kept the definitions that it needs. A name that has lost its
/// definition would be an input.
fn is_whole(sandbox: &Sandbox, program: &Term) -> bool {
    sandbox.write("program.lu", program.to_string());
    let checked = sandbox.lucid(&["check", "program.lu"]);
    let is_mistaken = checked.status == Some(2) && !checked.errors.contains("internal");
    !is_mistaken && !checked.output.iter().any(u8::is_ascii_digit)
}

impl Batch {
    /// One of the passes that may be skipped, which the compiler lists when it is given no such pass.
    fn some_pass(&self, rng: &mut Rng) -> &'static str {
        static PASSES: OnceLock<Vec<String>> = OnceLock::new();
        let passes = PASSES.get_or_init(|| {
            let refusal = Sandbox::new(self.under_test)
                .lucid(&["build", "--skip-pass=?"])
                .errors;
            let (_, listed) = refusal.split_once("[possible values: ").unwrap();
            listed
                .split_once(']')
                .unwrap()
                .0
                .split(',')
                .map(|name| name.trim().into())
                .collect()
        });
        &passes[rng.usize(..passes.len())]
    }

    /// Saves a program that fails, and says where.
    fn keep(&self, seed: u64, program: &Term, input: &[u8]) -> String {
        let path = self.failures.join(seed.to_string());
        std::fs::create_dir_all(&self.failures).unwrap();
        std::fs::write(path.with_extension("lu"), program.to_string()).unwrap();
        std::fs::write(path.with_extension("in"), input).unwrap();
        format!("saved as {}.lu and .in", path.display())
    }

    /// Tries each seed, on as many threads as there are processors.
    fn for_each_seed(&self, try_seed: impl Fn(u64, &Sandbox, &mut Tally) + Sync) -> Tally {
        let (seeds, total) = (Mutex::new(self.seeds.clone()), Mutex::new(Tally::default()));
        let work = || {
            let sandbox = Sandbox::new(self.under_test);
            let next_seed = || seeds.lock().unwrap().next();
            while let Some(seed) = next_seed() {
                let mut tally = Tally {
                    programs: 1,
                    ..Tally::default()
                };
                try_seed(seed, &sandbox, &mut tally);
                let mut total = total.lock().unwrap();
                total.add(tally);
                if total.programs % 1000 == 0 {
                    eprintln!(
                        "{} programs, {} failed",
                        total.programs,
                        total.failures.len()
                    );
                }
                if total.failures.len() >= MOST_FAILURES {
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
}
