//! A program that `explain` calls bounded must need no more memory for a long input than for a
//! short one. It is measured twice as it reads one pipe.

use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

use super::Profile::{self, Bytes, Lines, Long};
use super::term::Term;
use super::{Batch, Tally, inputs, is_whole, program_of};
use crate::Sandbox;
use crate::sandbox::limit;

/// The first size fills every buffer.
const SIZES: [usize; 2] = [150_000, 600_000];
/// Less than five bytes for each item between the two sizes, and more than rare paths page in.
const SLACK_KIB: u64 = 2048;
/// A slower program, or one that does not read its input, is set aside.
const TIME: Duration = Duration::from_secs(2);
const MEMORY: u64 = 3 << 30;

fn peak_kib(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    line.trim().trim_end_matches(" kB").parse().ok()
}

struct Trial<'a> {
    sandbox: &'a Sandbox,
    profile: Profile,
    /// As long as the first size. The second repeats it.
    input: &'a [u8],
}

impl Trial<'_> {
    /// The peak at each size, unless the program stops before the second.
    fn peaks(&self) -> Option<[u64; 2]> {
        let mut command = self.sandbox.command(self.sandbox.path("program"));
        // Threads would start between the two sizes, and their buffers look like growth.
        command.args(["--quiet", "--max-errors=0", "-j1"]);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut child = limit(&mut command, TIME, MEMORY).spawn().unwrap();
        let (mut pipe, process) = (child.stdin.take().unwrap(), child.id());
        let mut peak_after = |repeats| {
            (0..repeats)
                .try_for_each(|_| pipe.write_all(self.input))
                .ok()?;
            peak_kib(process)
        };
        let peaks =
            peak_after(1).and_then(|first| Some([first, peak_after(SIZES[1] / SIZES[0] - 1)?]));
        child.kill().unwrap();
        child.wait().unwrap();
        peaks
    }

    /// The two peaks, if the program breaks a promise of `explain`.
    fn growth(&self, program: &Term, tally: &mut Tally) -> Option<[u64; 2]> {
        self.sandbox.write("program.lu", program.to_string());
        let lucid = |words: &[&str]| self.sandbox.lucid(&[words, &self.profile.modes()].concat());
        if !tally.note_explanation(&lucid(&["explain", "program.lu"]).text()) {
            return None;
        }
        lucid(&["build", "program.lu"]).success();
        let peaks = self.peaks();
        tally.compared += usize::from(peaks.is_some());
        tally.set_aside += usize::from(peaks.is_none());
        peaks.filter(|[short, long]| *long > short + SLACK_KIB)
    }
}

pub fn check_bounds(batch: &Batch) -> Tally {
    let profiles = [Long, Lines, Long, Bytes];
    let rng = &mut fastrand::Rng::with_seed(0);
    let texts = profiles.map(|profile| inputs::plain(rng, profile, SIZES[0]));
    batch.for_each_seed(|seed, sandbox, tally| {
        let (mut program, profile, _) = program_of(seed, &profiles);
        // Whatever else it does, the program keeps pace with its input.
        let name = if profile == Bytes { "c" } else { "x" };
        let paced = format!("if iseod {name} then eod else ({{}}) fi");
        program.template = program.template.replacen("{}", &paced, 1);
        let trial = Trial {
            sandbox,
            profile,
            input: &texts[seed as usize % texts.len()],
        };
        let Some(mut peaks) = trial.growth(&program, tally) else {
            return;
        };
        program.shrink(60, |smaller| {
            is_whole(sandbox, smaller)
                && (trial.growth(smaller, &mut Tally::default()))
                    .map(|found| peaks = found)
                    .is_some()
        });
        tally.fail(format!(
            "seed {seed}: {}\n{program}is called bounded, but takes {peaks:?} KiB at {SIZES:?} items\n{}\n",
            profile.modes().join(" "),
            batch.keep(seed, &program, trial.input),
        ));
    })
}
