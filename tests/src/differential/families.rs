//! Families of programs that must all give the same output: one job in several spellings, and
//! programs that stand at the edge of an analysis.
//!
//! A form has holes, and each hole has one filling throughout a program and its other spellings.
//!
//! | hole | is |
//! |---|---|
//! | `$v`, `$w` | a number from one row |
//! | `$p`, `$q` | a condition on one row |
//! | `$e` | a condition that may be `eod` before the input ends |
//! | `$k` | a key |
//! | `$s`, `$t` | a summary, as a function of a stream of numbers |
//! | `$f` | a ferd |
//! | `$n` | a limit of the compiler, less one, exactly, or plus one |
//! | `«text»` | that text, `$n` times |

use fastrand::Rng;

/// The rows have a key `k`, a number `n` and a text `x`.
#[rustfmt::skip]
const VALUES: &[&str] = &[
    "n", "n", "(n * 0.1)", "(n / 7)", "(length x)", "(n mod 3)", "(n * 1152921504606846976)",
    "(n * 1e300)", "(10.0 ** (n * 9))", "(if n > 5 then n else 0.25 fi)", "(120 div (n + 9))",
    "get({k3: 2.5}, k, n)", "get(table(gather(once([% 'k3', 2 %]))), k, 1)", "depth(length k)",
];

#[rustfmt::skip]
const CONDITIONS: &[&str] = &[
    "(n > 3)", "(n > 10)", "(k eq 'k3')", "(find(x, 'ab') > 0)", "(n > 0 and length x > 2)",
    "(n > 99)", "(n > 9 or k eq 'k1')", "matches(x, 'a.1')",
];

#[rustfmt::skip]
const ENDING: &[&str] = &[
    "(if index eq 150 then eod else $p fi)", "(if n eq 11 and k eq 'k2' then eod else $p fi)",
    "take(170, $p)", "(next $p)", "(if $q then $p else n fi)",
];

#[rustfmt::skip]
const KEYS: &[&str] = &[
    "k", "k", "(n > 4)", "x", "[% k, n > 4 %]", "{k, long: length x > 5}", "[% k, n, x, k %]", "upper(k)",
];

#[rustfmt::skip]
const SUMMARIES: &[&str] = &[
    "total(y)", "total(y)", "count(y)", "least(y)", "greatest(y)", "average(y)", "last(y)", "first y",
    "stddev(y)", "median(y)", "count(distinct(y))", "length counts(y)", "counts(y)", "count(y by y)",
    "(y asa y > 8)", "gather(take(2, y))", "ever(y > 9)", "last(sums(y))", "last(maximum(y))",
    "total(y wvr y > 2)", "(least(y) when y > 6)", "gather(top(2, y))", "total(distinct(y))",
    "(m asa iseod y where m = 0 fby m - y; end)", "(m asa iseod y where m = 0 fby max(m, y); end)",
    "(m asa iseod y where m = 0 fby if y > 5 then m + 1 else m fi; end)", "count(changes(y))",
    "gather([% y, count(y) %] by y)", "(index asa iseod y or y > 10)", "count(takewhile(y < 11, y))",
];

#[rustfmt::skip]
const FERDS: &[&str] = &[
    "all index", "all $v", "(r where r = 1 cby r + 1; end)", "(n cby all index)", "rest $f", "($f + $f)",
    "($f fby rest $f)", "(h where h = $f fby h + rest h; end)", "(if $f > 2 then $f else n fi)",
    "(h where h = $f fby rest ($f fby rest next h); end)", "index", "next $f", "($f eq $f)",
];

const LIMITS: [usize; 9] = [3, 4, 8, 8, 16, 16, 32, 48, 64];

/// These agree with each other wherever no row is bad.
#[rustfmt::skip]
const SPELLINGS: &[&[&str]] = &[
    &["$s($v) when $p by $k", "$s($v wvr $p) by $k"],
    &["once($s($v) when $p)", "once($s($v wvr $p))"],
    &["$s($v wvr $p and $q) by $k", "$s(($v wvr $p) wvr ($q wvr $p)) by $k", "$s($v) when $p when $q by $k"],
    &["total($v) when $p by $k", "total(if $p then $v else 0 fi) by $k"],
    &["[% $s($v), $t($w) %] by $k", "reverse([% $t($w), $s($v) %] by $k)"],
    &["$s($v) by [% k, n %]", "$s($v) by {k, n}", "$s($v) by k ^ ' ' ^ text(n)", "$s($v) by k :: reverse([% n %])"],
    &["count(distinct($v)) by $k", "length counts($v) by $k", "count($v by $v) by $k"],
    &["once(count(distinct($k)))", "once(length counts($k))", "once(count($k by $k))"],
    &["[% $k, count(n) %] by $k", "elements(entries(counts($k)))"],
    &["last(sums($v)) by $k", "(m asa iseod n where m = 0 fby m + $v; end) by $k", "-(m asa iseod n where m = 0 fby m - $v; end) + 0 by $k"],
    &["once(total($v))", "once(total(sorted($v)))", "once(total(elements(reverse(gather($v)))))"],
    &["once([% count(n), greatest($v) %])", "once([% index, m %] asa iseod n) where m = $v fby max(m, $v); end", "once([% count(n), last(maximum($v)) %])"],
    &["$s($v) by $k when $p", "$s(v) by key where v = $v wvr $p; key = $k wvr $p; end"],
    &["x when $p", "x wvr $p", "x wvr not not $p"],
    &["$k wvr index eq 0 per $k", "distinct($k)", "$k by $k"],
    &["sums($v) per $k", "(get(next t, $k, 0) where t = {} fby put(t, $k, get(t, $k, 0) + $v); end)"],
];

#[rustfmt::skip]
const CORNERS: &[&str] = &[
    "[% k, $s($v), $t($w) %] by $k", "{a: $s($v), b: $t($w) when $p} by $k when $q", "$s($v) by $k",
    "[% $s($v), $t($w) %] when $p", "[% $s($v), $t($w) %]", "$s($v)", "sorted([% $s($v), k %] by k)",
    "$s($t($v) by $k)", "$s($t($v) by n) by k", "$s($v per $k)", "[% x, $s($v) per k %]",
    // Conditions and keys that end by themselves.
    "x when $e", "$s($v) when $e", "$s($v wvr $e) by $k", "$s($v) by if $e then k else x fi",
    "[% k, $s($v) when $e %] by k", "sums($v) per if $e then k else 1 fi",
    // State that is read at two paces.
    "[% m, m upon $p %] where m = sums($v) per $k; end",
    "[% index asa has(t, 'k7'), length (t asa iseod n) %] where t = {} fby put(t, k, 1); end",
    "[% $s(m), m asa index eq 90 %] where m = 0 fby m + $v; end",
    "$s((m upon $p) wvr $q) + count(n) where m = depth(length x); end",
    // Cycles through a sub-history.
    "take(9, a) where a = n fby (b when a >= index or $p); b = (n + a) fby b; end",
    "take(9, a) where a = 1 fby (a + $v when true or a > 0); end",
    "a where a = (0 fby a + next $v) per $k; end",
    // Tuples.
    "[% a, b %] where (a, b) = ($s($v), $t($w)) by $k; end",
    "[% a, b %] where (a, b) = (sums($v), index) per $k when $p; end",
    "b where (a, b) = two(length x mod 4); two(d) = if d eq 0 then ($v, $w) else (j, i + j) fi where (i, j) = two(d - 1); end; end",
    // Ferds.
    "take(6, initial ($f) + n)", "take(6, $f + n)", "once(initial ($f attime 7))", "take(6, initial rest rest $f * n)",
    // Limits.
    "[% count(«next »n), count(next «next »n), count(n) %]", "$s(«next »$v) by $k", "«next »$v per $k",
    "(«0 fby »$v) + n per $k", "$s(«0 fby »$v) when $p", "(if index < $n then 0 else $v attime index - $n fi) + n per $k",
    "count(«distinct(»$v«)») by $k", "total(«(»$v« wvr true)»)", "$s($v) by [% «k, »n %]", "[% «total(n), »$s($v) %] by $k",
    "total(«(1 + »$v«)») by $k", "x when «$q and »$p", "count(«$v - total(»n«)» + n) by k",
];

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

/// A ferd with its own holes filled, each differently.
fn ferd(rng: &mut Rng, depth: u32) -> String {
    let mut pieces = pick(rng, &FERDS[..if depth == 0 { 4 } else { FERDS.len() }]).split("$f");
    let start = pieces.next().unwrap_or_default().to_string();
    pieces.fold(start, |text, piece| {
        format!("{text}({}){piece}", ferd(rng, depth - 1))
    })
}

/// The spellings of one program.
pub fn spellings(rng: &mut Rng) -> Vec<String> {
    let forms = match rng.u8(..3) {
        0 => SPELLINGS[rng.usize(..SPELLINGS.len())].to_vec(),
        _ => vec![pick(rng, CORNERS)],
    };
    let count = LIMITS[rng.usize(..LIMITS.len())] + rng.usize(..3) - 1;
    // A filling may have the holes that follow it.
    let mut fillings = vec![
        ("$f", ferd(rng, 2)),
        ("$n", count.to_string()),
        ("$s", "one".into()),
        ("$t", "other".into()),
    ];
    let kinds = [
        ("$e", ENDING),
        ("$k", KEYS),
        ("$v", VALUES),
        ("$w", VALUES),
        ("$p", CONDITIONS),
        ("$q", CONDITIONS),
    ];
    fillings.extend(kinds.map(|(hole, choices)| (hole, pick(rng, choices).into())));
    let [one, other] = [(); 2].map(|()| pick(rng, SUMMARIES));
    let program = |form: &str| {
        let pieces = form.split(['«', '»']).enumerate();
        let form: String = pieces
            .map(|(at, piece)| piece.repeat(if at % 2 == 1 { count } else { 1 }))
            .collect();
        let subject = fillings
            .iter()
            .fold(form, |form, (hole, filling)| form.replace(hole, filling));
        format!(
            "({subject})\nwhere\n  one(y) = {one};\n  other(y) = {other};\n  depth(d) = if d < 1 then 0 else 1 + depth(d - 1) fi;\n"
        )
    };
    forms.into_iter().map(program).collect()
}
