//! `for`, `over`, `every`, `along` and `idle`, nested with each other and with `per`, `by` and
//! `when`. Every build must print what a model on plain lists gives.

mod lists;
mod model;
mod writer;

use std::fmt::Write;
use std::time::Duration;

use fastrand::Rng;

use super::term::Term;
use super::{Batch, Tally};
use crate::sandbox::{PATIENCE, limit};
use crate::{Sandbox, run};
use model::Row;
use writer::{Scope, Writer};

const TIME: Duration = Duration::from_secs(10);
const MEMORY: u64 = 1 << 30;

/// Rows whose times mostly rise.
fn rows(rng: &mut Rng, count: usize) -> Vec<Row> {
    let (mut now, jitter) = (5, rng.i64(0..5));
    let row = |_| {
        now += [0, 0, 1, 1, 2, 7][rng.usize(..6)];
        let lateness = if rng.u8(..5) == 0 { jitter } else { 0 };
        vec![now - lateness, rng.i64(0..10), rng.i64(0..100)]
    };
    (0..count).map(row).collect()
}

fn lines<T: AsRef<[i64]>>(rows: impl IntoIterator<Item = T>) -> String {
    let mut text = String::new();
    for row in rows {
        let words = Vec::from_iter(row.as_ref().iter().map(i64::to_string));
        writeln!(text, "{}", words.join(" ")).unwrap();
    }
    text
}

fn try_seed(batch: &Batch, seed: u64, sandbox: &Sandbox, tally: &mut Tally) {
    let mut writer = Writer(Rng::with_seed(seed));
    let stream = writer.stream(&Scope::of_input(), 1 + (seed % 3) as u32);
    let (mut rng, source) = (writer.0, &stream.text);
    sandbox.write("program.lu", source);
    tally.note_explanation(&sandbox.lucid(&["explain", "program.lu"]).text());
    let inputs = [0, 1, 30, 250].map(|count| rows(&mut rng, count));
    let checking = batch.checking.then_some("--checking");
    let strained = ["--shrink-thresholds", "-j2"].into_iter().chain(checking);
    let strained = strained.chain((seed % 2 == 1).then_some(super::trial::SPILL_ALL));
    let mut builds = vec![vec![], Vec::from_iter(strained)];
    builds.push(match rng.bool() {
        true => vec!["--engine=demand"],
        false => vec!["--skip-pass", batch.some_pass(&mut rng)],
    });
    for flags in builds {
        let mut command = sandbox.command("lucid");
        command.args([
            "build",
            "-o",
            "p",
            "program.lu",
            "--quiet",
            "--max-errors=0",
        ]);
        command.args(&flags).env("PELLUCID_CACHE", &batch.cache);
        let built = run(&mut command, &[], 10 * PATIENCE);
        if built.status != Some(0) {
            return tally.fail(format!(
                "seed {seed}: {flags:?}\n{source}\n{}",
                built.errors
            ));
        }
        for rows in &inputs {
            let input = lines(rows);
            let wanted = lines((stream.meaning)(rows).into_iter().map(|value| [value]));
            let mut command = sandbox.command(sandbox.path("p"));
            let got = run(
                limit(&mut command, TIME, MEMORY),
                &[input.as_bytes()],
                PATIENCE,
            );
            tally.compared += 1;
            tally.fruitful += usize::from(!wanted.is_empty());
            // Only a row that is late, or whose list fails, is bad.
            let is_late = !rows.is_sorted_by_key(|row| row[0]);
            let worst = i32::from(is_late || source.contains(lists::FAILURE));
            if got.output != wanted.as_bytes() || got.status.is_none_or(|status| status > worst) {
                let kept = batch.keep(seed, &Term::leaf(source), input.as_bytes());
                let shown = |text: &str| {
                    text.replace('\n', " ")
                        .chars()
                        .take(200)
                        .collect::<String>()
                };
                return tally.fail(format!(
                    "seed {seed}: {flags:?}\n{source}\nwanted: {}\ngot:    {}\nstatus {:?} {}\n{kept}\n",
                    shown(&wanted),
                    shown(&got.text()),
                    got.status,
                    got.errors,
                ));
            }
        }
    }
}

pub fn compare_with_model(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| try_seed(batch, seed, sandbox, tally))
}
