//! Random summaries of untidy rows. A run in which everything spills must give the fallback's bytes,
//! and the merged states of random pieces must give its values.

use fastrand::Rng;

use super::term::Term;
use super::trial::{SPILL_ALL, difference};
use super::{Batch, Tally};
use crate::{Outcome, Sandbox};

/// `X` is a number, `T` any value, and `P` a condition.
#[rustfmt::skip]
const SUMMARIES: &[&str] = &[
    "count(T)", "total(X)", "average(X)", "least(X)", "greatest(X)", "last(T)", "first T", "median(X)",
    "stddev(X)", "covariance(X, X)", "count(distinct(T))", "length counts(T)", "gather(top(2, X))",
    "gather(tail(3, T))", "gather(sorted(T))", "ever(P)", "total(X wvr P)", "(count(T) when P)",
    "(least(X) when P)", "(last(T) when P)", "(stddev(X) when P)", "count(distinct(T wvr P))",
    "(s asa iseod $1 where s = 5 fby if P then s + X else s fi; end)",
    "(s asa iseod $1 where s = 3 fby if P then X else s fi; end)",
    "(s asa iseod $1 where s = 4 fby max(s, X); end)",
    "(s asa iseod $1 where s = nil fby if P then T :: s else s fi; end)",
    "(s asa iseod $1 where s = 1 fby (3 * s + length $0) mod 101; end)",
    "(s asa iseod $1 where s = 0 fby if iserror X then 0 else s + 1 fi; end)",
    "(entries(t asa iseod $1) where t = table(nil) fby put(t, $1, get(t, $1, 2) + X); end)",
];
#[rustfmt::skip]
const SUBJECTS: &[&str] = &[
    "S", "S", "S when P", "S by K", "S by K", "S by K when P", "sorted(S by K)", "S by w for w in fields($0)",
    "top(2, S by K)",
];
const NUMBERS: &[&str] = &["(+$2)", "(+$2)", "(+$3)", "(length $0)", "($2 / 4)"];
const VALUES: &[&str] = &["$1", "$2", "$3", "(+$3)", "(length $0)", "[% $1, $3 %]"];
const CONDITIONS: &[&str] = &["($1 eq 'a')", "($2 > 4)", "(length $0 > 6)", "($3 > 2)"];
const KEYS: &[&str] = &["$1", "$2", "[% $1, length $0 %]", "(+$3)"];

fn filled(form: &str, rng: &mut Rng) -> String {
    let part = |letter: char| {
        let forms = match letter {
            'S' => {
                let all = (0..rng.usize(1..4)).map(|_| filled("U", rng));
                return format!("[% {} %]", Vec::from_iter(all).join(", "));
            }
            'U' => SUMMARIES,
            'X' => NUMBERS,
            'T' => VALUES,
            'P' => CONDITIONS,
            'K' => KEYS,
            _ => return letter.into(),
        };
        filled(forms[rng.usize(..forms.len())], rng)
    };
    form.chars().map(part).collect()
}

/// The third field may be missing, or no number.
fn rows(rng: &mut Rng) -> Vec<String> {
    let oddity = [3, 40, usize::MAX][rng.usize(..3)];
    let row = |rng: &mut Rng| {
        let third = match rng.usize(..oddity) {
            0 => ["", "x"][rng.usize(..2)].into(),
            _ => rng.u8(..6).to_string(),
        };
        let second = [rng.i32(-3..12).to_string(), format!("{}.5", rng.u8(..9))];
        format!(
            "{} {} {third}\n",
            rng.char('a'..='h'),
            second[rng.usize(..2)]
        )
    };
    (0..rng.usize(..90)).map(|_| row(rng)).collect()
}

/// The outcome with its reals rounded, since some summaries may differ in their last digits.
fn rounded(mut outcome: Outcome) -> Outcome {
    let text = outcome.text();
    let piece = |piece: &str| {
        let word = piece.trim_end_matches([' ', '\n', '[', ']']);
        match word.replace('~', "-").parse::<f64>() {
            // No value here lies midway between two results.
            Ok(real) => format!("{:.5}{}", real + 1.234e-7, &piece[word.len()..]),
            Err(_) => piece.into(),
        }
    };
    let pieces = text.split_inclusive([' ', '\n', '[', ']']);
    outcome.output = String::from_iter(pieces.map(piece)).into();
    outcome
}

fn judge(sandbox: &Sandbox, flags: &str, source: &str, tally: &mut Tally) -> Option<String> {
    let build = format!("lucid build {flags} --quiet --max-errors=0 -n 300 program.lu");
    let built = sandbox.shell(&format!(
        "{build} --engine=demand -o fallback && {build} -o p"
    ));
    if built.status != Some(0) {
        tally.set_aside += 1;
        return built.errors.contains("internal").then_some(built.errors);
    }
    let wanted = sandbox.shell("cat piece? | ./fallback");
    let spilled = sandbox.shell(&format!("cat piece? | ./p --shrink-thresholds {SPILL_ALL}"));
    tally.compared += 1;
    tally.fruitful += usize::from(wanted.output.iter().any(u8::is_ascii_digit));
    let mut merged = sandbox.shell(
        "for n in 0 1 2 3; do ./p --partial piece$n > state$n; [ $? -lt 2 ] || exit 2; done
         ./p --merge --partial state1 state2 > both; ./p --merge state0 both state3",
    );
    // One run may stop before a bad row, which its piece still reports.
    if wanted.status == Some(0)
        && merged.status == Some(1)
        && (source.contains("ever(") || source.contains("first"))
    {
        merged.status = wanted.status;
    }
    let is_refused = merged.errors.contains("cannot be used")
        || wanted.status == Some(1) && merged.errors.contains("ended before its rows did");
    tally.shared += usize::from(!is_refused);
    // The order of a sort may depend on the last digits.
    let is_comparable = !is_refused
        && !(source.starts_with(['s', 't'])
            && (source.contains("stddev") || source.contains("covar")));
    (difference(&wanted, &spilled).map(|fault| format!("spilled: {fault}"))).or_else(|| {
        let fault = difference(&rounded(wanted), &rounded(merged)).filter(|_| is_comparable)?;
        Some(format!("merged: {fault}"))
    })
}

/// The tally counts as shared the programs that could be merged.
pub fn compare_pieces(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        let rng = &mut Rng::with_seed(seed);
        let source = filled(SUBJECTS[rng.usize(..SUBJECTS.len())], rng);
        let (rows, flags) = (rows(rng), ["", "", "-m"][rng.usize(..3)]);
        let mut cuts = [0, 0, 0, 0, rows.len()];
        cuts[1..4].fill_with(|| rng.usize(..=rows.len()) * usize::from(rng.u8(..6) > 0));
        cuts.sort();
        for (number, ends) in cuts.windows(2).enumerate() {
            sandbox.write(&format!("piece{number}"), rows[ends[0]..ends[1]].concat());
        }
        sandbox.write("program.lu", &source);
        if let Some(fault) = judge(sandbox, flags, &source, tally) {
            let kept = batch.keep(seed, &Term::leaf(source.clone()), rows.concat().as_bytes());
            tally.fail(format!(
                "seed {seed}: {flags} cut at {cuts:?}\n{source}\n{fault}\n{kept}\n"
            ));
        }
    })
}
