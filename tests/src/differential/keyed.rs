//! `per`, `by` and `when` against their definitions.
//!
//! Each seed gives a program, and the same program written with `wvr` and `is current` in their
//! place. The fallback must agree with the second, and native code with the fallback.

use std::time::Duration;

use fastrand::Rng;

use super::term::Term;
use super::{Batch, Tally};
use crate::{Outcome, Sandbox, run};

/// A program that the fallback cannot finish in this time proves nothing, and is set aside.
const PATIENCE: Duration = Duration::from_secs(3);

/// In a form, `$n` is a number, `$e` one that ends with the input, and `$t` a truth.
#[rustfmt::skip]
const MACHINES: [&str; 26] = [
    "($n + $n)", "($n - $n)", "($n mod 5)", "(2 * $n)", "if $t then $n else $n fi", "($n fby $n)", "(0 fby $n)",
    "(first $n)", "sums($e)", "maximum($e)", "($n - (0 fby 1 fby $n))", "(index + $n)",
    "(s where s = 0 fby (s + $n) mod 101; end)", "(s where s = $n fby (s + next $n) mod 101; end)",
    "(s where s = $n fby if $t then s else r fi; r = 1 fby s + 1; end)",
    "(if index < 5 then 0 else $n attime index - 5 fi)", "($n attime index - 1)",
    "(length t where t = table(nil) fby put(t, $n, 1); end)", "(length text($n fby $n))",
    "(length l where l = nil fby $n :: l; end)", "(if iserror $n then 7 else $n fi)",
    "(j asa j > N where N is current $n mod 4; j = 0 fby j + 1; end)", "triangle($n mod 4)",
    "(if index < 0 then never else $n fi)", "(p fby $n where p = 3; end)", "($n + (never fby 1) * 0 attime 1)",
];
#[rustfmt::skip]
const OTHERS: [&str; 30] = [
    "count(drop(2, $e))", "count(changes($e))", "total(next $e)", "greatest(next $e - $e)", "($n asa next $e > 4)",
    "least(takewhile($e > 3, $e))", "count($e + least(next $e))",
    "total($e wvr $t)", "count(distinct($e))", "(length gather(take(2, $e)))", "least($e wvr $e > 6)", "count($e wvr $e > 3)",
    "(next $n)", "(next next $n)", "(if iseod next $e then 0 else $n fi)", "total($e)", "total($e)", "count($e)",
    "last($e)", "(total($e) - count($e))", "(length gather($e))", "atend($n, $e)", "($n asa $e > 4)",
    "(if ever($e > 6) then 1 else count($e) fi)", "(count($e) + if always($e < 9) then 1 else 0 fi)",
    "($n wvr $e mod 2 eq 0)", "($n upon $t)", "total(elements(reverse(gather($e))))",
    "(s asa iseod $e where s = 0 fby (s * 3 + $n) mod 1009; end)", "($n attime index div 2)",
];
#[rustfmt::skip]
const TRUTHS: [&str; 6] = ["($n > 3)", "($n mod 2 eq 0)", "($n < $n)", "($t and $t)", "($t or $t)", "(index < 2)"];
#[rustfmt::skip]
const KEYS: [&str; 10] = [
    "($x mod 3)", "($x mod 3)", "($x mod 2)", "$x", "($e mod 3)", "[% $x mod 2, $x > 4 %]",
    "(if index eq 7 then eod else $x mod 2 fi)", "text($x mod 4)", "[% $x mod 2, $n mod 2, index mod 2 %]", "[% $x > 5, 1 %]",
];
#[rustfmt::skip]
const CONDITIONS: [&str; 6] = [
    "($x > 2)", "($x > 2)", "($x mod 3 ne 1)", "($e > 1 and $x < 9)", "($x > 5 or $t)",
    "(if index eq 6 then eod elseif $x eq 4 then 4 else $x > 1 fi)",
];
/// `lag` and `deep` reach the input through their bodies, and `deep` is never inlined.
const DEFINITIONS: &str = "
  never = spin(0); spin(k) = 1 + spin(k + 1);
  triangle(k) = if k <= 0 then 0 else k + triangle(k - 1) fi;
  lag(a) = a - (0 fby x);
  deep(k) = if k <= 0 then 0 fby x else deep(k - 1) + 1 fi;
  deepof(k, v) = if k <= 0 then 0 fby v else deepof(k - 1, v) + 1 fi;
  include <streams>; include <statistics>; include <gather>;
";

/// A piece of a program, and the same piece without the three operators.
#[derive(Clone, Default)]
struct Pair {
    keyed: String,
    plain: String,
}

impl Pair {
    fn new(keyed: impl ToString, plain: impl ToString) -> Pair {
        Pair {
            keyed: keyed.to_string(),
            plain: plain.to_string(),
        }
    }
}

#[derive(Clone, Default)]
struct Scope {
    /// Each variable, and how many sub-histories lie around its definition.
    variables: Vec<(String, usize)>,
    /// For each sub-history, the variable that is true at its times.
    members: Vec<String>,
}

impl Scope {
    fn sample(&self, (name, depth): &(String, usize)) -> Pair {
        let sampled = |stream, member| format!("({stream} wvr {member})");
        Pair::new(
            name,
            self.members[*depth..].iter().fold(name.clone(), sampled),
        )
    }

    fn input(&self) -> Pair {
        self.sample(&self.variables[0])
    }

    fn with(&self, name: &str) -> Scope {
        let mut scope = self.clone();
        scope.variables.push((name.into(), self.members.len()));
        scope
    }
}

struct Writer {
    rng: Rng,
    names: usize,
}

impl Writer {
    fn pick(&mut self, forms: &[&'static str]) -> &'static str {
        forms[self.rng.usize(..forms.len())]
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn fill(&mut self, form: &str, scope: &Scope, depth: u32) -> Pair {
        let mut pieces = form.split('$');
        let start = pieces.next().unwrap_or_default();
        let mut whole = Pair::new(start, start);
        for piece in pieces {
            let part = match &piece[..1] {
                "n" => self.number(scope, depth),
                "x" => scope.input(),
                "e" if depth == 0 || self.rng.bool() => scope.input(),
                "e" => self.fill("($x + $n)", scope, depth - 1),
                _ if depth == 0 => self.fill("($n > 3)", scope, 0),
                _ => {
                    let form = self.pick(&TRUTHS);
                    self.fill(form, scope, depth - 1)
                }
            };
            whole.keyed += &(part.keyed + &piece[1..]);
            whole.plain += &(part.plain + &piece[1..]);
        }
        whole
    }

    fn number(&mut self, scope: &Scope, depth: u32) -> Pair {
        let form = match (depth, self.rng.u8(..20)) {
            (0, ..3) => self.pick(&["1", "index", "index"]),
            (0, _) | (_, 0) => {
                return scope.sample(&scope.variables[self.rng.usize(..scope.variables.len())]);
            }
            (_, 1..4) if scope.members.len() < 3 => {
                return self.sub_history(scope, depth - 1, "$n");
            }
            (_, 4) => return self.clause(scope, depth - 1),
            (_, 5) => return self.call(scope, depth - 1),
            (_, 6..10) => self.pick(&OTHERS),
            _ => self.pick(&MACHINES),
        };
        self.fill(form, scope, depth.saturating_sub(1))
    }

    /// A variable, which now and then is fed back through a sub-history.
    fn clause(&mut self, scope: &Scope, depth: u32) -> Pair {
        let name = self.name();
        let value = if self.rng.u8(..3) == 0 && scope.members.len() < 3 {
            let key = self.fill("($x mod 3)", scope, 0);
            self.keyed("per", key, &scope.with(&name), |this, inner| {
                let own = inner.sample(&inner.variables[inner.variables.len() - 1]);
                let outside = Scope {
                    variables: scope.variables.clone(),
                    ..inner.clone()
                };
                let step = this.fill("next $n", &outside, depth.min(1));
                let form = |own, step| format!("(0 fby ({own} + {step}) mod 97)");
                Pair::new(form(own.keyed, step.keyed), form(own.plain, step.plain))
            })
        } else {
            self.number(scope, depth)
        };
        let subject = self.number(&scope.with(&name).with(&name), depth);
        let form = |subject, value| format!("({subject} where {name} = {value}; end)");
        Pair::new(
            form(subject.keyed, value.keyed),
            form(subject.plain, value.plain),
        )
    }

    fn call(&mut self, scope: &Scope, depth: u32) -> Pair {
        let (Pair { keyed, plain }, x) = (self.number(scope, depth), scope.input().plain);
        let (function, parameter) = (self.name(), self.name());
        match self.rng.u8(..4) {
            0 => Pair::new(format!("lag({keyed})"), format!("({plain} - (0 fby {x}))")),
            1 => Pair::new("deep(2)", format!("deepof(2, {x})")),
            choice => {
                let outside = Scope {
                    variables: scope.variables[..1].into(),
                    ..scope.clone()
                };
                let body = match (choice, scope.members.len()) {
                    (2, ..3) => self.sub_history(&outside.with(&parameter), depth, "$n"),
                    _ => self.number(&outside.with(&parameter), depth),
                };
                let form = |argument, body| {
                    format!("({function}({argument}) where {function}({parameter}) = {body}; end)")
                };
                Pair::new(form(keyed, body.keyed), form(plain, body.plain))
            }
        }
    }

    fn sub_history(&mut self, scope: &Scope, depth: u32, form: &str) -> Pair {
        let operator = self.pick(&["per", "per", "by", "by", "when"]);
        let chooser = match (operator, self.rng.u8(..8)) {
            ("when", _) => self.pick(&CONDITIONS),
            ("per", 0) => "(index mod 3)",
            _ => self.pick(&KEYS),
        };
        let form = match (operator, self.rng.u8(..4)) {
            ("by", 0 | 1) => self.pick(&["(total($e) + $n)", "($n + count($e))", "atend($n, $x)"]),
            _ => form,
        };
        let chooser = self.fill(chooser, scope, depth.min(1));
        self.keyed(operator, chooser, scope, |this, inner| {
            this.fill(form, inner, depth.max(1))
        })
    }

    fn keyed(
        &mut self,
        operator: &str,
        chooser: Pair,
        scope: &Scope,
        subject: impl FnOnce(&mut Self, &Scope) -> Pair,
    ) -> Pair {
        let [k, ended, member, own] = [(); 4].map(|()| self.name());
        let mut inner = scope.clone();
        inner.members.push(member.clone());
        let Pair { keyed, plain: e } = subject(self, &inner);
        let of_key = format!(
            "{own} is current {k}; {member} = {ended} or not iserror {k} and {k} eq {own};"
        );
        let plain = match operator {
            "when" => {
                format!("{e} where {member} = {ended} or not iserror ({k} and true) and {k}; end")
            }
            "per" => format!(
                "if {ended} then eod elseif iserror {k} then {k} else ({e} attime ({own}n asa index eq {own}t) \
                 where {of_key} {own}t is current index; {own}n = 0 fby if {member} then {own}n + 1 else {own}n fi; end) fi"
            ),
            _ => format!(
                "{own}v wvr if {ended} then eod else not iserror {k} and not has({own}s, {k}) and not iseod {own}v fi \
                 where {own}v = first {e} where {of_key} end; {own}s = table(nil) fby if iserror {k} then {own}s else put({own}s, {k}, 1) fi; end"
            ),
        };
        Pair::new(
            format!("({keyed} {operator} {})", chooser.keyed),
            format!(
                "(({plain}) where {k} = {}; {ended} = (false fby {ended}) or iseod {k}; end)",
                chooser.plain
            ),
        )
    }
}

/// The program of a seed, and whether it has a second input.
fn program(rng: &mut Rng) -> (Pair, bool) {
    let mut writer = Writer {
        rng: rng.fork(),
        names: 0,
    };
    let mut scope = Scope::default().with("x");
    let has_two_inputs = rng.u8(..8) == 0;
    if has_two_inputs {
        scope = scope.with("y");
    }
    let (depth, mut parts) = (rng.u32(1..4), Vec::new());
    for _ in 0..[1, 1, 1, 2][rng.usize(..4)] {
        parts.push(writer.sub_history(&scope, depth, "$n"));
    }
    let form = writer.pick(&[
        "@",
        "@",
        "@",
        "@",
        "x wvr (@) mod 2 eq 0",
        "next (@)",
        "count(@)",
        "0 fby (@)",
    ]);
    let whole = |text: fn(&Pair) -> &str| {
        let parts: Vec<&str> = parts.iter().map(text).collect();
        let subject = form.replace('@', &parts.join(" + "));
        format!("({subject})\nwhere{DEFINITIONS}end\n")
    };
    (
        Pair::new(whole(|part| &part.keyed), whole(|part| &part.plain)),
        has_two_inputs,
    )
}

fn input(rng: &mut Rng, rows: usize) -> String {
    let oddity = [10, 1000][rng.usize(..2)] * rows.div_ceil(30).max(1);
    let row = |_| match rng.usize(..oddity) {
        0 => ["word\n", "?\n", "2.0\n", "9223372036854775807\n"][rng.usize(..4)].into(),
        _ => format!("{}\n", rng.u8(..11)),
    };
    (0..rows).map(row).collect()
}

pub fn compare_definitions(batch: &Batch) -> Tally {
    batch.for_each_seed(|seed, sandbox, tally| {
        if let Err(failure) = check(batch, seed, sandbox, tally) {
            tally.fail(failure);
        }
    })
}

fn check(batch: &Batch, seed: u64, sandbox: &Sandbox, tally: &mut Tally) -> Result<(), String> {
    let mut rng = Rng::with_seed(seed);
    let (Pair { keyed, plain }, has_two_inputs) = program(&mut rng);
    let failure = |what: String, input: &str| {
        let saved = batch.keep(seed, &Term::leaf(&keyed), input.as_bytes());
        format!("seed {seed}, {saved}\n{keyed}{what}\n")
    };
    let flags = ["--in=pop", "--quiet", "--max-errors=0"];
    for (name, engine, source) in [
        ("plain", "demand", &plain),
        ("demand", "demand", &keyed),
        ("auto", "auto", &keyed),
    ] {
        sandbox.write("program.lu", source);
        let built = sandbox.lucid(
            &[
                &["build", "program.lu", "--engine", engine, "-o", name],
                &flags[..],
            ]
            .concat(),
        );
        if built.status != Some(0) {
            return Err(failure(
                format!("[{name}] it does not build: {}", built.errors),
                "",
            ));
        }
    }
    tally.note_explanation(&sandbox.lucid(&["explain", "program.lu"]).text());
    for rows in [rng.usize(..3), 12, 25, 700] {
        let rows_given = input(&mut rng, rows);
        let outcome = |name, patience| {
            let count = format!("-n{}", rows + 3);
            run(
                sandbox.command(sandbox.path(name)).arg(count),
                &[rows_given.as_bytes()],
                patience,
            )
        };
        let is_set_aside =
            |outcome: &Outcome| outcome.status.is_none() || outcome.errors.contains("limit");
        let wanted = outcome("demand", PATIENCE);
        if is_set_aside(&wanted) {
            tally.set_aside += 1;
            break;
        }
        let differs = |name: &str, got: &Outcome| {
            let shown = |outcome: &Outcome| {
                let text: String = outcome
                    .text()
                    .replace('\n', " ")
                    .chars()
                    .take(200)
                    .collect();
                format!("status {:?}: {text} {}", outcome.status, outcome.errors)
            };
            failure(
                format!("fallback: {}\n{name}: {}", shown(&wanted), shown(got)),
                &rows_given,
            )
        };
        let native = outcome("auto", 10 * PATIENCE);
        if (native.status, &native.output) != (wanted.status, &wanted.output)
            || wanted.status > Some(2)
        {
            return Err(differs("native", &native));
        }
        // The definition takes quadratic time, reports no bad rows, and reads in another order.
        if rows < 100 && !has_two_inputs {
            let defined = outcome("plain", PATIENCE);
            if is_set_aside(&defined) {
                tally.set_aside += 1;
            } else if defined.output != wanted.output {
                return Err(differs("defined", &defined));
            }
        }
        tally.compared += 1;
        tally.fruitful += usize::from(wanted.output.iter().any(u8::is_ascii_digit));
    }
    Ok(())
}
