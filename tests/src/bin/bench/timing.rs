//! Running contestants: for their output, and against the clock.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

const ROUNDS: usize = 9;
/// A contestant that has taken this many seconds sits out the remaining rounds.
const ENOUGH: f64 = 2.0;

pub fn opened(input: &Path) -> File {
    File::open(input).expect("the input has been written")
}

/// A digest of what the command prints.
pub fn digest(command: &mut Command, input: &Path) -> u64 {
    let started = command.stdin(opened(input)).stdout(Stdio::piped()).spawn();
    let mut child = started.expect("the contestant starts");
    let mut output = child.stdout.take().expect("its output is piped");
    let (mut hasher, mut block) = (DefaultHasher::new(), vec![0; 1 << 16]);
    while let Ok(length @ 1..) = output.read(&mut block) {
        hasher.write(&block[..length]);
    }
    assert!(
        child.wait().is_ok_and(|status| status.success()),
        "{command:?} failed"
    );
    hasher.finish()
}

/// The wall-clock time of one run, with the output discarded.
pub fn seconds(command: &mut Command, input: &Path) -> f64 {
    command.stdin(opened(input)).stdout(Stdio::null());
    let start = Instant::now();
    assert!(
        command.status().is_ok_and(|status| status.success()),
        "{command:?} failed"
    );
    start.elapsed().as_secs_f64()
}

pub fn best_times(commands: &mut [Command], input: &Path) -> Vec<f64> {
    best_of(commands, |command| seconds(command, input))
}

/// The best time of each. They take turns, so that a noisy moment does not fall on one alone.
pub fn best_of(commands: &mut [Command], time: impl Fn(&mut Command) -> f64) -> Vec<f64> {
    let mut runs = vec![Vec::new(); commands.len()];
    for _ in 0..ROUNDS {
        for (command, runs) in commands.iter_mut().zip(&mut runs) {
            if runs.iter().sum::<f64>() < ENOUGH {
                runs.push(time(command));
            }
        }
    }
    let best = |runs: Vec<f64>| runs.into_iter().fold(f64::INFINITY, f64::min);
    runs.into_iter().map(best).collect()
}

/// The median time of a command that is over too soon for one run to mean much.
pub fn median_time(command: &mut Command, runs: usize) -> f64 {
    let mut times: Vec<f64> = (0..runs)
        .map(|_| seconds(command, "/dev/null".as_ref()))
        .collect();
    times.sort_by(f64::total_cmp);
    times[runs / 2]
}
