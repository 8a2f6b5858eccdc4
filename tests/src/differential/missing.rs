//! Programs over a file with gaps, built with `--missing`. Every build must agree with the
//! fallback, and a summary must be what it is without the flag on the rows that have a value.

use std::time::Duration;

use fastrand::Rng;

use super::trial::difference;
use super::{Batch, Tally};
use crate::sandbox::{PATIENCE, limit};
use crate::{Outcome, Sandbox, run};

/// In a form, `$n` is a number, `$s` a string, `$t` a test and `$v` a number or text with an order.
const NUMBERS: &[&str] = &[
    "($n + $n)",
    "($n * $n)",
    "($n - 2.5)",
    "($n / 4)",
    "(-$n)",
    "(length $s)",
    "round($n)",
    "min($n, $n)",
    "max(3, $n)",
    "number($n, 0)",
    "find($s, 'a')",
    "(if $t then $n else $n fi)",
];
const STRINGS: &[&str] = &[
    "($s ^ $s)",
    "upper($s)",
    "fixed($n, 1)",
    "after($s, 1)",
    "format('%s:%5.1f', [% $s, $n %])",
    "(hd split($s, '-'))",
];
const TESTS: &[&str] = &[
    "($n > $n)",
    "($n <= 4)",
    "(day >= '2024-05')",
    "(day < due)",
    "($s eq 'k1')",
    "($n ne \"null\")",
    "startswith($s, 'k')",
    "(not $t)",
    "($t and $t)",
    "($t or $t)",
];
const SUMMARIES: &[&str] = &[
    "count($v)",
    "total($n)",
    "average($n)",
    "least($v)",
    "greatest($v)",
    "last($v)",
    "stddev($n)",
    "median($n)",
    "length counts($v)",
    "length gather($v)",
    "last(sums($n))",
    "last(mean($n))",
    "last(samplevariance($n))",
    "last(minimum($v))",
    "last(maximum($v))",
    "last(smoothed(0.5, $n))",
    "last(movingaverage(3, $n))",
    "last(windows(2, $v))",
];
/// `$S` is a summary.
const PROGRAMS: &[&str] = &[
    "[% $n, $s, $t %]",
    "[% id, $n %] when $t",
    "[% id, $t %] wvr $t",
    "[% $S, $S, $S %]",
    "[% $S, $S %] when $t",
    "[% k, $S, $S %] by k",
    "[% k, $S, $S when $t %] by k when $t",
    "[% k, day, $S %] by [% k, day %]",
    "[% id, sums($n) per k, maximum($v) per k, variance($n) %]",
    "[% $n - next $n, id upon $t %]",
    "[% ever($t), always($t), id asa $t %]",
    "length within(5, if $t then id else a * 0 + id fi, $n)",
    "takewhile($t or id < 200, $v)",
    "sortedby($v, id)",
    "sorted([% $v, $s %])",
    "top(250, [% $v, id %])",
];

fn filled(rng: &mut Rng, form: &str, depth: u32) -> String {
    let mut parts = form.split('$');
    let mut text = parts.next().unwrap_or_default().to_string();
    for part in parts {
        let is_leaf = depth == 0 || rng.u8(..3) == 0;
        let forms: &[&str] = match &part[..1] {
            "S" => SUMMARIES,
            "v" => &["a", "b", "day", "max(day, due)", "$n"],
            "n" if is_leaf => &["a", "b"],
            "n" => NUMBERS,
            "s" if is_leaf => &["k", "day"],
            "s" => STRINGS,
            _ if is_leaf => &TESTS[..4],
            _ => TESTS,
        };
        let form = forms[rng.usize(..forms.len())];
        text += &(filled(rng, form, depth.saturating_sub(1)) + &part[1..]);
    }
    text
}

/// Its rows are a key, an integer, a real and two dates. With `junk`, a few numbers are words.
fn table(rng: &mut Rng, junk: bool) -> String {
    let mut text = String::from("id,k,a,b,day,due\n");
    let rarity = [2, 5, 40][rng.usize(..3)];
    for id in 0..400 {
        let cells = [
            format!("k{}", rng.u8(..5)),
            rng.i8(-3..12).to_string(),
            format!("{:.2}", 10.0 * rng.f64()),
            format!("2024-0{}-11", rng.u8(1..10)),
            format!("2024-0{}-09", rng.u8(1..10)),
        ];
        let cells = cells.map(|cell| match rng.u32(..rarity) {
            0 => String::new(),
            _ if junk && rng.u8(..) == 0 => "junk".into(),
            _ => cell,
        });
        text += &format!("{id},{}\n", cells.join(","));
    }
    text
}

/// What a build does with the input, on two threads, and how many blocks its workers did.
fn outcome(batch: &Batch, sandbox: &Sandbox, program: &str, flags: &[&str]) -> (Outcome, usize) {
    let mut build = sandbox.command("lucid");
    build.args([
        "build",
        "--in=csv",
        "--out=json",
        "-o",
        "program",
        "-e",
        program,
    ]);
    build
        .args(flags)
        .args(batch.checking.then_some("--checking"));
    // The first build with the checking runtime has to compile that.
    let built = run(
        build.env("PELLUCID_CACHE", &batch.cache),
        &[],
        10 * PATIENCE,
    );
    if built.status != Some(0) {
        return (built, 0);
    }
    let mut command = sandbox.command(sandbox.path("program"));
    command.args(["-j2", "--max-errors=500", "--quiet", "input"]);
    limit(&mut command, Duration::from_secs(60), libc::RLIM_INFINITY);
    let mut outcome = run(command.env("PELLUCID_COUNT_BLOCKS", "1"), &[], PATIENCE);
    let [blocks, ..] = outcome.take_block_counts();
    (outcome, blocks)
}

pub fn compare_with_gaps(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        let (rng, turn) = (&mut Rng::with_seed(seed), seed as usize / 3);
        let mut rivals = Vec::new();
        let program = if seed % 3 == 0 {
            let column = ["a", "b"][rng.usize(..2)];
            let summary = SUMMARIES[turn % SUMMARIES.len()];
            let summary = summary.replace("$n", column).replace("$v", column);
            let keyed = ["", " by id mod 3"][rng.usize(..2)];
            rivals.push((format!("({summary} when {column} ne ''){keyed}"), vec![]));
            summary + keyed
        } else {
            filled(
                rng,
                PROGRAMS[(2 * turn + seed as usize % 3) % PROGRAMS.len()],
                3,
            )
        };
        rivals.push((program.clone(), vec!["-m"]));
        rivals.push((program.clone(), vec!["-m", "--shrink-thresholds"]));
        let input = table(rng, seed % 6 == 1);
        sandbox.write("input", &input);
        let wanted = outcome(batch, sandbox, &program, &["-m", "--engine=demand"]).0;
        tally.compared += 1;
        tally.fruitful += usize::from(wanted.status == Some(0) && !wanted.output.is_empty());
        for (source, flags) in rivals {
            let (got, blocks) = outcome(batch, sandbox, &source, &flags);
            tally.shared += usize::from(blocks > 0 && flags.len() > 1);
            let refusal = (got.status == Some(2)).then(|| got.errors.clone());
            if let Some(fault) = refusal.or_else(|| difference(&wanted, &got)) {
                tally.fail(format!(
                    "seed {seed}: {}\n{source}\n{fault}\n",
                    flags.join(" ")
                ));
            }
        }
    })
}
