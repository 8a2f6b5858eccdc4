//! Programs over lines and records, of the kinds that threads can share, and untidy inputs for them.
//!
//! Every format has the same three columns: a key `k`, a number `n` and a text `x`.

use fastrand::Rng;

use super::Profile;
use super::forms::Sort::{Number, Text};
use super::programs::{Scope, Writer};
use super::term::Term;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Lines,
    Fields,
    Csv,
    Tsv,
    Json,
}

use Format::{Csv, Fields, Json, Lines, Tsv};

impl Format {
    /// The flag that reads it, and the definitions of the three columns.
    pub fn columns(self) -> (&'static str, &'static str) {
        match self {
            Lines => (
                "--in=lines",
                "k = field(line, 1); n = mknumber field(line, 2); x = line;",
            ),
            Fields => ("--in=fields", "k = $1; n = +$2; x = $0;"),
            Csv => ("--in=csv", "k = key; n = +amount; x = note;"),
            Tsv => ("--in=tsv", "k = key; n = +amount; x = note;"),
            Json => ("--in=json", "k = key; n = amount; x = more.note;"),
        }
    }
}

/// Each output depends on one row.
const STATELESS: &[&str] = &[
    "[% $s, $n %]",
    "{k, a: $s, b: $n}",
    "replace(x, '[ab]+', $s)",
    "[% k, $s %] wvr $t",
    "{k, n} when n > 3 and $t",
    "x wvr find(x, 'ab') > 0",
    "[% n, x %] wvr matches(x, 'a.1') or k eq 'k3'",
    "[% x, 120 div (n - 7) %]",
    "if n eq 11 and k eq 'k2' then eod else $s fi",
    "if n eq 5 then {k} else {k, n} fi",
    "[% $l, $t, n / 7 %]",
    "[% field(x, 1), depth(length k), field(x, 2), n %]",
    "[% k, depth(length x), n, field(x, 2, 'a') %]",
];

/// State that is fed by work on single rows.
const ORDERED: &[&str] = &[
    "[% index, replace(x, 'a+', 'A'), $n %]",
    "sums(length replace(x, '[ ,]', '') + n / 7)",
    "[% upper(x) fby upper(x), next format('%5d', [% n %]) %]",
    "changes(extract(x, '[ab]+'))",
    "[% k, index %] wvr matches(x, 'b.*2') and $t",
    "if index mod 9 eq 0 then replace($s, 'a', text(120 div (n - 7))) else k fi",
    "once([% total(n * 0.1), count(x), greatest(length fields(x)) %])",
    "top(3, [% $n, trim(x) %])",
    "sorted([% lower(x), n %])",
    "sortedby($n, [% k, $s, n, x %])",
    "sortedby(k, if $t then [% x %] else [% n, $l, k %] fi)",
    "first upper(x) ^ k",
    "([% has(t, k), get(t, field(x, 1), n) %] where t = table(nil) fby put(t, k, $n); end)",
    "(get(t, k, 0) where t = table(nil) fby if $t then put(t, k, n) else t fi; end)",
    "([% old, get(t, k, 0) %] where old = get(t, k, [% 0, n %]); t = table(nil) fby put(t, k, [% hd old + 1, n %]); end)",
    "(get(t, k, n) - get(next t, k, 0) where t = table(nil) fby put(t, k, get(t, k, n) * 0.5 + depth(length k)); end)",
];

const KEYED: &[&str] = &[
    "[% k, count(n), total(n), least(n), greatest(n) %] by k",
    "[% k, total(n / 7), average(n) %] by k",
    "[% k, total(n * 1152921504606846976) %] by k when $t",
    "{k, most: greatest($n), rows: count(x)} by k when n > 2",
    "[% upper(k), last(x), total(120 div (n - 7)) %] by upper(k)",
    "[% n mod 4, count(k) %] by n mod 4",
    "[% x, count(x) %] by x",
    "{x, k, share: 120 div (total(n) - 7), latest: last($s)} by [% x, k %]",
    "[% k, first x, last(n), least(n / 3), total(n) when n > 4 %] by k",
    "top(3, [% total(n * 0.1), k %] by k)",
    "[% k, least(x), greatest(if n eq 3 then x else n fi) %] by k",
    "[% k, sums(n) per k %]",
    "[% k, $s %] wvr index eq 0 per [% k, n %]",
    "sorted([% total(n), k %] by k)",
    "elements(entries(counts(k)))",
];

/// Machines for each key that are no folds.
const MACHINES: &[&str] = &[
    "{k, s: (s where s = 0 fby (3 * s + length x + depth(length k)) mod 1009; end) per k}",
    "[% index, (s where s = n fby if $t then s * 0.5 + n else n fi; end) per k %]",
    "[% k, (s where s = 1 fby depth(s mod 5 + length $s) + 2 ** (s mod 3); end) per k %]",
    "([% k, last(s) %] where s = 1 fby mixed(s + length x, 5); end) by k",
    "[% k, (x fby x) per k, $s %] when $t",
    "if $t then (n - (0 fby n)) per k else $s fi",
    "[% k, next (sums(length x) per k) %] wvr (length x > (0 fby length x)) per k",
    "(if s > 9000 then eod else [% s, $s %] fi where s = sums(length x); end) per n mod 5",
    "([% k, last(s), count(s) %] where s = 1 fby (s * 31 + length $s) mod 101; end) by k",
    "[% k, stddev(length x), last(x) when $t %] by k when n > 1",
    "[% k, n mod 2, last(tail(3, x)), median(length x) %] by [% k, n mod 2 %]",
    "[% upper(k), last(windows(3, length x)) %] by upper(k)",
    "[% k, (s asa s > 40 where s = sums(length x); end) %] by k",
    "[% x, (count(distinct(x)) - average(length x)) per k, sums(length x) per k %]",
    "[% k, windows(2, x) per k, (first x) per k %]",
    "([% k, s %] asa s > 300 where s = sums(length x) per k; end)",
];

/// Summaries in a table: the default for a key, and its next entry.
const ENTRIES: &[(&str, &str)] = &[
    ("0", "old + 1"),
    ("0.5", "1 + old"),
    ("n", "n / 7 + old"),
    ("x", "old"),
    ("0", "x"),
    ("$n", "max(old, n)"),
    ("3", "min(if length x > 5 then n * 1.0 else n fi, old)"),
    (
        "[% n, n, 0, 0 %]",
        "[% min(hd old, n), max(n, second(old)), third(old) + n * 0.1, nth(old, 4) + 1 %]",
    ),
    (
        "[% x, 0, 0 %]",
        "[% hd old, if $t then second(old) + 1 else second(old) fi, n %]",
    ),
    (
        "[% 120 div (n - 7), n %]",
        "[% hd old + $n, if n >= second(old) then n else second(old) fi %]",
    ),
];

/// A program that keeps summaries by key in a table of its own.
fn tabled(writer: &mut Writer) -> String {
    let (default, entry) = writer.pick(ENTRIES);
    let key = writer.pick(&["k", "k", "k", "n", "upper(k)", "x", "field(x, 2, 'a')"]);
    let start = writer.pick(&["nil", "nil", "nil", "[[`k3' 2.5] [`k4' [1 2]] [5 5]]"]);
    let put = format!("put(t, {key}, {entry})");
    let step = writer.pick(&[
        put.clone(),
        put.clone(),
        format!("if $t then t else {put} fi"),
    ]);
    let end = writer.pick(&["iseod x", "iseod x", "iseod x or x eq 'ab1'"]);
    format!(
        "(elements(entries(t asa {end})) where old = get(t, {key}, {default}); t = table({start}) fby {step}; end)"
    )
}

/// What a `by` may give for each key at the end.
const SUMMARIES: &[&str] = &[
    "k",
    "$s",
    "count(x)",
    "total($n)",
    "median(n)",
    "percentile(30, length $s)",
    "stddev($n)",
    "stddev(n) when $t",
    "last($s)",
    "least(120 div (n - 7))",
    "gather(top(2, [% n, x %]))",
    "gather(top(3, $n))",
    "gather(sorted(length x))",
    "count(distinct($s))",
    "counts(n mod 3)",
    "gather(count(x) by length x)",
    "gather(count(x) by if n eq 11 then eod else n mod 3 fi)",
    "last(sums(n) per 12 div (n - 7))",
    "last(windows(2, n))",
    "last(s) where s = 1 fby mixed(s + length $s, 4); end",
    "last(s) where s = 1 fby 100 div (s mod 9 - n) + 3; end",
    "last(s) where s = \"low\" fby if n > 9 then \"high\" elseif s eq \"high\" then \"was\" else s fi; end",
    "last(s) where s = '' fby slice(s ^ k, -5, -1); end",
    "total(if n > 10 and $t then fail('high') else 1 fi)",
    "total(length w for w in fields(x))",
];

/// A program whose records may be kept by shards.
fn summarised(writer: &mut Writer) -> String {
    let summaries = (0..writer.pick(&[1, 2, 3])).map(|_| format!("({})", writer.pick(SUMMARIES)));
    let summaries = Vec::from_iter(summaries).join(", ");
    let keys = writer.pick(&[
        "k",
        "k",
        "x",
        "$s",
        "n",
        "[% k, length x mod 3 %]",
        "{k, x}",
        "k when $t",
        "120 div (n - 7)",
        "w for w in fields(x)",
        "[% k, w %] for w in range(1, length x mod 3)",
    ]);
    let form = writer.pick(&[
        "@",
        "@",
        "sorted(@)",
        "top(4, @)",
        "count(hd r) by hd r where r = @; end",
    ]);
    format!(
        "({})",
        form.replace('@', &format!("[% {summaries} %] by {keys}"))
    )
}

/// The generator's constants include `index`, which would give every program a state.
fn without_index(term: Term) -> Term {
    let parts = term.parts.into_iter().map(without_index).collect();
    Term::new(term.template.replace("index", "(length x)"), parts)
}

/// A program, and the flags that it is built with.
pub fn program(rng: &mut Rng, format: Format) -> (Term, Vec<&'static str>) {
    let mut writer = Writer::new(rng, Profile::Lines);
    let columns = [("k", Text), ("x", Text), ("x", Text), ("n", Number)];
    let scope = Scope::pointwise(columns.map(|(name, sort)| (name.into(), sort)).into());
    let (table, summary) = (tabled(&mut writer), summarised(&mut writer));
    let (table, summary) = ([table.as_str()], [summary.as_str()]);
    let forms = writer.pick(&[
        STATELESS, STATELESS, ORDERED, KEYED, MACHINES, MACHINES, &table, &summary, &summary,
    ]);
    let (form, depth) = (writer.pick(forms), writer.pick(&[0, 1, 2]));
    let mut subject = writer.fill(form, Text, &scope, depth);
    subject.parts = subject.parts.into_iter().map(without_index).collect();
    let (input, columns) = format.columns();
    let output = writer.pick(&[
        "--out=lines",
        "--out=lines",
        "--out=csv",
        "--out=json",
        "--out=tsv",
        "--out=table",
    ]);
    let depth = "depth(d) = if d < 1 then 0 else 1 + depth(d - 1) fi;
  mixed(m, left) = if left eq 0 then m else mixed((m * m + left) mod 1009, left - 1) fi;";
    let template = format!("{{}}\nwhere\n  never = never + 1;\n  {depth}\n  {columns}\nend\n");
    (Term::new(template, vec![subject]), vec![input, output])
}

/// Writes rows, of which one in `oddity` has each kind of untidiness.
struct Rows<'a> {
    rng: &'a mut Rng,
    format: Format,
    oddity: usize,
    /// What may follow the digits of an amount. Each kind of number has steps of its own.
    endings: &'static [&'static str],
}

impl Rows<'_> {
    fn odd(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        (self.rng.usize(..self.oddity) == 0).then(|| choices[self.rng.usize(..choices.len())])
    }

    fn note(&mut self) -> String {
        let alphabet: &[&str] = match self.format {
            // Quoted line ends are common, and what follows one looks like a row.
            Csv => &["a", "a", "b", "1", "2", " ", ",", "\"\"", "\nk1,2,", "é"],
            Json => &["a", "a", "b", "1", "2", " ", ",", "\\\"", "\\n", "é", "}"],
            _ => &["a", "a", "b", "1", "2", " ", ",", "é"],
        };
        let length = if self.odd(&[""]).is_some() {
            400
        } else {
            self.rng.usize(..12)
        };
        (0..length)
            .map(|_| alphabet[self.rng.usize(..alphabet.len())])
            .collect()
    }

    fn row(&mut self) -> String {
        let (key, note) = (format!("k{}", self.rng.u8(..12)), self.note());
        let unusual = self.odd(&[
            "2.5",
            "1e300",
            "99999999999999999999",
            "9223372036854775807",
            "null",
            "-0.0",
        ]);
        let ending = self.endings[self.rng.usize(..self.endings.len())];
        let amount =
            unusual.map_or_else(|| format!("{}{ending}", self.rng.i32(-3..12)), String::from);
        let broken = self.odd(match self.format {
            Lines | Fields => &["", " ", "k1", "\u{feff}k1 2"],
            Csv => &[
                "",
                ",,",
                "k1",
                "k1,2,a,b",
                "k1,2,5\" disk",
                "k1,2,\"open",
                "key,amount,note",
            ],
            Tsv => &["", "k1", "k1\t2\ta\tb", "k1\t2\ta\\nb"],
            Json => &[
                "",
                "{\"key\":",
                "{\"key\":\"k1\"}",
                "[1]",
                "{\"key\":\"k1\",\n \"amount\":2,\"more\":\n{\"note\":\"a\"}\n}",
                "}",
            ],
        });
        let row = match self.format {
            Lines | Fields => format!("{key} {amount} {note}"),
            Csv if note.contains([',', '"']) => format!("{key},{amount},\"{note}\""),
            Csv => format!("{key},{amount},{note}"),
            Tsv => format!("{key}\t{amount}\t{note}"),
            Json => format!(r#"{{"key":"{key}","amount":{amount},"more":{{"note":"{note}"}}}}"#),
        };
        broken.map_or(row, String::from) + self.odd(&["\r\n"]).unwrap_or("\n")
    }
}

pub fn input(rng: &mut Rng, format: Format) -> Vec<u8> {
    let oddity = [40, 400, usize::MAX][rng.usize(..3)];
    input_with(rng, format, oddity)
}

/// One row in `oddity` has each kind of untidiness.
pub fn input_with(rng: &mut Rng, format: Format, oddity: usize) -> Vec<u8> {
    let count = rng.usize(200..1200);
    let ends_well = rng.u8(..4) > 0;
    let mut text = String::from(match format {
        Csv => "key,amount,note\n",
        Tsv => "key\tamount\tnote\n",
        _ => "",
    });
    let endings: [&[&str]; 6] = [
        &[""],
        &[""],
        &[""],
        &[".0", ".25", ".7"],
        &["", ".5"],
        &["", "", "000000017"],
    ];
    let mut rows = Rows {
        endings: endings[rng.usize(..endings.len())],
        rng,
        format,
        oddity,
    };
    text.extend((0..count).map(|_| rows.row()));
    if !ends_well {
        text.pop();
    }
    text.into_bytes()
}
