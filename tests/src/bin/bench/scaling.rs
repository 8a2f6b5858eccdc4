//! Each job on one thread and on two, and what that predicts for more.
//!
//! The serial share is Karp and Flatt's: that which gives the measured speed-up in Amdahl's law.

use pellucid_tests::Sandbox;

use crate::{inputs, jobs, races, timing};

pub fn measure(sandbox: &Sandbox, megabytes: usize) {
    println!("| job | -j 1, ms | speed-up with -j 2 | serial share | predicted for 8 | for 32 |");
    println!("|---|--:|--:|--:|--:|--:|");
    for job in races::programs_in(jobs::FOLDER) {
        let source = races::source(&format!("jobs/{job}"));
        let kind = races::header(&source, "input").expect("a job names its input");
        let (input, program) = (
            inputs::file(sandbox, kind, megabytes),
            sandbox.build("ours", &[], &source),
        );
        let mut pair = ["-j1", "-j2"].map(|threads| {
            let mut command = sandbox.command(&program);
            command.arg(threads);
            command
        });
        let [one, two] = (pair.each_mut()).map(|command| timing::digest(command, &input));
        assert!(one == two, "one thread and two differ on {job}");
        let times = timing::best_times(&mut pair, &input);
        let speed_up = times[0] / times[1];
        let serial = (2.0 / speed_up - 1.0).clamp(0.0, 1.0);
        let [eight, many] = [8.0, 32.0].map(|cores| 1.0 / (serial + (1.0 - serial) / cores));
        println!(
            "| {job} | {:.0} | {speed_up:.2} | {serial:.2} | {eight:.1} | {many:.1} |",
            1000.0 * times[0]
        );
    }
    println!();
}
