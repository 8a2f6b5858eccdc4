//! Each everyday job on one thread and on two.

use pellucid_tests::Sandbox;

use crate::jobs::{self, Job};
use crate::timing;

pub fn measure(sandbox: &Sandbox, megabytes: usize) {
    println!("| job | -j 1, ms | speed-up with -j 2 |\n|---|--:|--:|");
    for name in jobs::names_in("jobs") {
        let job = Job::new(sandbox, "jobs", &name, megabytes);
        let mut pair = ["-j1", "-j2"].map(|threads| job.ours(sandbox, &[threads]));
        let [one, two] = (pair.each_mut()).map(|command| timing::digest(command, &job.input));
        assert!(one == two, "one thread and two differ on {name}");
        let times = timing::best_times(&mut pair, &job.input);
        println!(
            "| {name} | {:.0} | {:.2} |",
            1000.0 * times[0],
            times[0] / times[1]
        );
    }
    println!();
}
