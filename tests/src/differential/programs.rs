//! Seeded, well-formed programs that end.
//!
//! A search is given a condition that is true now and then whatever the input; recursion counts
//! down or walks a list; feedback looks only at the past; and no value can square itself. What is
//! never demanded may hang or fail, to catch code that runs ahead of its demand.

use fastrand::Rng;

use super::Profile;
use super::term::Term;

#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Number,
    Truth,
    Byte,
    Text,
    List,
    Word,
    Table,
}

use Sort::{Byte, List, Number, Table, Text, Truth, Word};

/// Templates name the sorts of their parts by these letters, after a `$`.
const LETTERS: [(char, Sort); 7] = [
    ('n', Number),
    ('t', Truth),
    ('b', Byte),
    ('s', Text),
    ('l', List),
    ('w', Word),
    ('m', Table),
];

#[rustfmt::skip]
fn constants(sort: Sort) -> &'static [&'static str] {
    match sort {
        Number => &["0", "1", "1", "2", "3", "5", "~1", "~4", "10", "index", "index", "0.5", "255", "4611686018427387904", "9223372036854775807"],
        Truth => &["true", "false", "(index mod 2 eq 0)", "(index > 2)"],
        Byte => &["'a'", "' '", "'\\n'", "'<'", "'0'", "'\\377'"],
        Text => &["''", "'ab'", "'a b'", "'12'", "'x'"],
        List => &["nil", "[1 2]", "[3]"],
        Word => &["\"on\"", "\"off\"", "\"neither\""],
        Table => &["table(nil)", "table([[1 1] [2 2] [3 3] [4 4] [5 5] [6 6] [7 7] [8 8] [9 9] [a 0]])"],
    }
}

/// Pointwise forms. A part marked `!` may not use the values being fed back.
#[rustfmt::skip]
fn pointwise(sort: Sort) -> &'static [&'static str] {
    match sort {
        Number => &[
            "($n + $n)", "($n + $n)", "($n - $n)", "($n * !n)", "($n + 1)", "(3 * $n)", "($n div 2)", "($n mod 4)", "($n mod 7)",
            "($n div $n)", "($n mod $n)", "($n / 4)", "($n / $n)", "(-$n)", "(abs $n)", "(sqrt $n)", "floor($n)", "(!n ** 2)",
            "(length $s)", "(length $l)", "(hd $l)", "(ord $b)", "(mknumber $s)", "get($m, $n, 0)", "get($m, $s, $n)",
            "(length $m)", "compare($s, $s)", "find($s, $b)",
            "(length fields($s))", "(length split($s, $b))",
            "(($n * 1e300 - $n) / 2)", "($n * 0.5 + 1e308 * $n)",
        ],
        Truth => &[
            "($n < $n)", "($n >= $n)", "($n > 2)", "($n eq $n)", "($n ne 0)", "($n mod 2 eq 0)", "($t and $t)", "($t or $t)",
            "(not $t)", "(iseod $n)", "(iserror $n)", "(isnumber $n)", "(isnull $l)", "($b eq $b)", "($w eq $w)", "($s eq $s)",
            "($l eq $l)", "has($m, $n)", "($t eq $t)", "(isatom $s)", "($w ne \"on\")", "($n eq $w)",
        ],
        Byte => &["(chr(ord $b + 1))", "(chr(97 + abs $n mod 26))", "toupper($b)", "substr($s, 1, 1)"],
        Text => &[
            "($s ^ !s)", "($s ^ $b)", "text(!n)", "field($s, 2)", "field($s, 1, ',')", "field($s, 3, 'ab')", "trim($s)", "$b",
            "substr($s, 2, length !s)", "mkstring($w)", "join(!l, '-')", "reverse($s)",
            "nth(fields($s), $n)", "(hd fields($s))", "nth(split($s, ','), 2)",
        ],
        List => &["($n :: $l)", "(tl $l)", "[% $n, $n %]", "[% $n, !s, $t %]", "($l <> !l)", "reverse($l)", "fields($s)", "entries(!m)"],
        Word => &["case $w of \"on\" : $w; \"off\" : \"neither\"; default : $w; end", "(mkword $b)"],
        Table => &["put($m, $n, $n)", "put($m, index, $n)", "put($m, $s, 1)", "remove($m, $n)"],
    }
}

/// The forms that a vector kernel can cover.
#[rustfmt::skip]
fn of_bytes(sort: Sort) -> &'static [&'static str] {
    match sort {
        Truth => &[
            "($b eq ' ')", "($b ne '<')", "($b eq $b)", "(ord $b > 96)", "($t and $t)", "($t or $t)", "(not $t)", "($w eq \"on\")",
            "($t ne $t)",
        ],
        Byte => &["toupper($b)", "(chr((ord $b + 13) mod 256))", "(chr(ord $b + 1))"],
        Number => &["($n + 1)", "(if $t then 1 else 0 fi)", "(($n + 1) mod 5)", "(ord $b)"],
        _ => &[
            "case $b of '<' : $w; 'a' : \"on\"; default : $w; end",
            "case ord $b mod 11 of 0 : $w; 1 : \"off\"; 9 : $w; 10 : \"neither\"; 5 : $w; default : $w; end",
        ],
    }
}

/// Forms of any sort, which is `$_`. Those that look only at the present and the past come first.
const CAUSAL: [&str; 7] = [
    "if $t then $_ else $_ fi",
    "if $t then $_ else $_ fi",
    "cond $t : $_; $t : $_; default : $_; end",
    "(!_ fby $_)",
    "($_ upon $t)",
    "($_ attime index div 2)",
    "(first $_)",
];
const AHEAD: [&str; 7] = [
    "(next $_)",
    "(next $_)",
    "($_ wvr $t or index mod 3 eq 2)",
    "($_ wvr index mod 2 eq 1 or $t)",
    "($_ asa $t or index > 3)",
    "($_ attime 2 * index + 1)",
    "($_ attime 3)",
];
/// These keep all of their input, or take time in the square of it.
const COSTLY: [&str; 3] = [
    "($_ attime floor(abs $n) mod 9)",
    "($_ attime 40 - index)",
    "(ahead where ahead = if $t or index mod 4 eq 3 then $_ else next ahead fi; end)",
];
const GUARDED: [&str; 6] = [
    "if index < 0 then never else $_ fi",
    "if index >= 0 or never then $_ else never fi",
    "if index mod 5 eq 4 then eod else $_ fi",
    "if iserror $n then $_ else error fi",
    "($_ fby $_ fby eod)",
    "case $n of 1 : $_; 2 : $_; default : $_; end",
];

#[derive(Clone, Default)]
struct Scope {
    names: Vec<(String, Sort)>,
    /// Variables whose definitions are being written, which may be read only up to the present.
    fed_back: Vec<(String, Sort)>,
    /// Forms, such as `f1($n, $t)`, and their sorts.
    functions: Vec<(String, Sort)>,
    /// Within a pointwise function, no operator may move time.
    timeless: bool,
}

pub struct Writer<'a> {
    rng: &'a mut Rng,
    profile: Profile,
    names: usize,
}

impl Writer<'_> {
    pub fn program(rng: &mut Rng, profile: Profile) -> Term {
        let inputs: &[(&str, Sort)] = match (profile, rng.u8(..6)) {
            (Profile::Bytes, _) => &[("c", Byte)],
            (Profile::Lines, 0) => &[("x", Text), ("y", Text)],
            (Profile::Lines, _) => &[("x", Text)],
            (_, 0) => &[("x", Number), ("y", Number), ("z", Number)],
            (_, 1) => &[("x", Number), ("y", Number)],
            _ => &[("x", Number)],
        };
        let names = inputs
            .iter()
            .flat_map(|&(name, sort)| vec![(name.to_string(), sort); 2])
            .collect();
        let mut writer = Writer {
            rng,
            profile,
            names: 0,
        };
        let (scope, mut parts) = (
            &mut Scope {
                names,
                ..Scope::default()
            },
            Vec::new(),
        );
        parts.extend((0..writer.rng.usize(..5)).map(|_| writer.definition(scope, 3)));
        let subject = match (profile, writer.rng.u8(..5)) {
            (Profile::Bytes, 0) => writer.fill(
                "([% $n, $t, $w, index %] asa iseod c) fby eod",
                Byte,
                scope,
                1,
            ),
            (Profile::Bytes, 1 | 2) => {
                writer.fill("$b wvr $t and not iseod c or iseod c and c", Byte, scope, 2)
            }
            (Profile::Bytes, 3) => writer.fill("$b wvr $t ne (c eq 'q')", Byte, scope, 2),
            (Profile::Bytes, _) if writer.rng.bool() => {
                writer.fill("if $t then '' else $b fi", Byte, scope, 2)
            }
            (Profile::Bytes, _) => writer.term(Byte, scope, 3),
            (Profile::Long | Profile::Lines, 0) => {
                writer.fill("([% $n, $n %] asa iseod x) fby eod", Number, scope, 2)
            }
            (_, 1) => writer.fill("[% if iseod $n then 0 else $n fi, $s %]", Number, scope, 3),
            _ => {
                let sort = writer.sort();
                writer.term(sort, scope, 4)
            }
        };
        let never = writer.pick(&[
            "never + 1",
            "0 asa false",
            "spin(0) where spin(k) = 1 + spin(k + 1); end",
        ]);
        let template = format!(
            "{{}}\nwhere\n  never = {never};\n{}end\n",
            "{}".repeat(parts.len())
        );
        Term::new(template, [subject].into_iter().chain(parts).collect())
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn sort(&mut self) -> Sort {
        match self.profile {
            Profile::Bytes => self.pick(&[Truth, Truth, Byte, Word, Number]),
            Profile::Lines => self.pick(&[Number, Truth, Text, Text, Text, List, Table]),
            _ => self.pick(&[
                Number, Number, Number, Number, Number, Number, Truth, Text, List, Word, Table,
            ]),
        }
    }

    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// Writes a term for each hole of a form.
    fn fill(&mut self, form: &str, own: Sort, scope: &Scope, depth: u32) -> Term {
        let (mut term, mut rest) = (Term::leaf(""), form.chars());
        while let Some(c) = rest.next() {
            if c != '$' && c != '!' {
                term.template.push(c);
                continue;
            }
            let letter = rest.next();
            let sort = LETTERS
                .iter()
                .find(|pair| Some(pair.0) == letter)
                .map_or(own, |pair| pair.1);
            let plain = Scope {
                fed_back: Vec::new(),
                ..scope.clone()
            };
            term.template += "{}";
            term.parts
                .push(self.term(sort, if c == '!' { &plain } else { scope }, depth));
        }
        term
    }

    fn leaf(&mut self, sort: Sort, scope: &Scope) -> Term {
        let of_sort = |all: &[(String, Sort)]| {
            all.iter()
                .filter(|one| one.1 == sort)
                .map(|one| one.0.clone())
                .collect::<Vec<_>>()
        };
        let (names, fed_back) = (of_sort(&scope.names), of_sort(&scope.fed_back));
        let is_plain = |constant: &&&str| {
            self.profile != Profile::Bytes || !constant.contains("index") && constant.len() <= 10
        };
        let constants: Vec<&str> = constants(sort).iter().filter(is_plain).copied().collect();
        match self.rng.u8(..10) {
            ..6 if !fed_back.is_empty() => Term::leaf(self.pick(&fed_back)),
            ..8 if !names.is_empty() => Term::leaf(self.pick(&names)),
            _ => Term::leaf(self.pick(&constants)),
        }
    }

    fn term(&mut self, mut sort: Sort, scope: &Scope, depth: u32) -> Term {
        let (is_short, of_bytes_only) = (
            self.profile == Profile::Short,
            self.profile == Profile::Bytes && self.rng.u8(..25) > 0,
        );
        if is_short && scope.fed_back.is_empty() && self.rng.u8(..60) == 0 {
            sort = self.sort();
        }
        let plain = Scope {
            fed_back: Vec::new(),
            ..scope.clone()
        };
        let functions: Vec<String> = scope
            .functions
            .iter()
            .filter(|one| one.1 == sort)
            .map(|one| one.0.clone())
            .collect();
        let (form, scope): (String, _) = match self.rng.u8(..20) {
            _ if depth == 0 => return self.leaf(sort, scope),
            0 | 1 => return self.leaf(sort, scope),
            2..5 if of_bytes_only => (self.pick(&CAUSAL[..4]).into(), scope),
            5 if of_bytes_only => (AHEAD[0].into(), &plain),
            _ if of_bytes_only => (self.pick(of_bytes(sort)).into(), scope),
            2..5 if scope.timeless => (self.pick(&CAUSAL[..3]).into(), scope),
            2..5 => (self.pick(&CAUSAL).into(), scope),
            5..8 if !scope.timeless => (self.pick(&AHEAD).into(), &plain),
            8 if !scope.timeless && is_short && self.rng.bool() => {
                (self.pick(&COSTLY).into(), &plain)
            }
            9 if is_short => (self.pick(&GUARDED).into(), &plain),
            8 | 9 => (self.pick(&GUARDED[..2]).into(), scope),
            10 | 11 => return self.clause(sort, scope, depth - 1),
            12..15 if !functions.is_empty() => (self.pick(&functions), &plain),
            _ => (self.pick(pointwise(sort)).into(), scope),
        };
        self.fill(&form, sort, scope, depth - 1)
    }

    /// A nested loop, which may restart what is outside it and read the past of what is fed back.
    fn clause(&mut self, sort: Sort, outer: &Scope, depth: u32) -> Term {
        let (frozen, bound, frozen_sort) = (self.name("X"), self.name("N"), self.sort());
        let restarts = !outer.timeless && self.rng.bool();
        let mut inner = if restarts {
            Scope {
                fed_back: Vec::new(),
                ..outer.clone()
            }
        } else {
            Scope::default()
        };
        inner.names.extend(vec![(frozen.clone(), frozen_sort); 3]);
        let limit = self.fill(
            if self.rng.clone().bool() {
                "floor(abs !n) mod 6"
            } else {
                "index mod 4"
            },
            Number,
            outer,
            0,
        );
        let mut parts = vec![
            self.term(
                frozen_sort,
                &Scope {
                    fed_back: Vec::new(),
                    ..outer.clone()
                },
                depth,
            ),
            limit,
        ];
        parts.extend((0..self.rng.usize(..3)).map(|_| self.definition(&mut inner, depth.min(2))));
        let own = outer
            .fed_back
            .iter()
            .find(|one| one.1 == sort && !outer.timeless);
        let (subject, declared) = match (own, self.rng.u8(..4)) {
            (Some((own, _)), 0 | 1) => (
                Term::leaf(format!("{own} asa index >= {bound} or index eq T{bound}")),
                format!("T{bound} is current index; "),
            ),
            (_, 2) if self.profile == Profile::Short && !outer.timeless => {
                (self.term(sort, &inner, depth), String::new())
            }
            _ => (
                self.fill(
                    &format!(
                        "$_ asa index >= {bound} or index > 6{}",
                        if self.rng.clone().bool() {
                            " or $t"
                        } else {
                            ""
                        }
                    ),
                    sort,
                    &inner,
                    depth,
                ),
                String::new(),
            ),
        };
        let definitions = "{}".repeat(parts.len() - 2);
        let template = format!(
            "({{}} where {frozen} is current {{}}; {bound} is current {{}}; {declared}\n{definitions}end)"
        );
        Term::new(template, [subject].into_iter().chain(parts).collect())
    }

    /// Adds one or two names to the scope.
    fn definition(&mut self, scope: &mut Scope, depth: u32) -> Term {
        let (sort, other) = (self.sort(), self.sort());
        let (a, b) = (self.name("v"), self.name("v"));
        let mut inner = scope.clone();
        let (form, defined) = match self.rng.u8(..12) {
            0..3 if self.profile == Profile::Bytes => return self.counter(scope),
            0 => return self.function(scope, depth),
            1 | 2 => return self.recursion(scope, depth),
            3 if self.profile == Profile::Lines => (
                format!("{b} = field(x, 2); {a} = $t or {b} eq next {b} or {b} eq ('a' fby {b});"),
                vec![(a, Truth), (b, Text)],
            ),
            3 | 4 => (format!("{a} = $_;"), vec![(a, sort)]),
            5 if self.rng.bool() => (
                format!("({a}, {b}) = if $t then ($_, $_) else ($_, $_) fi;"),
                vec![(a, sort), (b, sort)],
            ),
            5..8 if sort == Number => (
                format!("{a} = 0 fby if $t then {a} + !n else {a} fi;"),
                vec![(a, sort)],
            ),
            choice => {
                // Over a long run, only what cannot grow may be fed back freely.
                let grows =
                    |sort| self.profile != Profile::Short && matches!(sort, Number | Text | List);
                let step = |sort, hole: &str| match sort {
                    _ if !grows(sort) => hole.to_string(),
                    Number => format!(
                        "{hole} mod {}",
                        if self.profile == Profile::Bytes {
                            7
                        } else {
                            1000003
                        }
                    ),
                    Text => format!("field({hole}, 1, 'a')"),
                    _ => format!("[% length {hole} %]"),
                };
                let letter = LETTERS
                    .iter()
                    .find(|pair| pair.1 == other)
                    .map_or('_', |pair| pair.0);
                let first = format!("{a} = !_ fby {};", step(sort, "$_"));
                let both = format!(
                    "{first} {b} = !{letter} fby {};",
                    step(other, &format!("${letter}"))
                );
                inner.fed_back = if choice == 11 {
                    vec![(a, sort), (b, other)]
                } else {
                    vec![(a, sort)]
                };
                (
                    if choice == 11 { both } else { first },
                    inner.fed_back.clone(),
                )
            }
        };
        let term = self.fill(&format!("  {form}\n"), sort, &inner, depth);
        scope.names.extend(defined.iter().chain(&defined).cloned());
        term
    }

    /// A count that is reset now and then, which the scope knows only through comparisons.
    fn counter(&mut self, scope: &mut Scope) -> Term {
        let [n, a] = ["n", "v"].map(|stem| self.name(stem));
        let reset = self.pick(&["c eq 'Z'", "c eq 'Z' and next c eq 'q'", "$t"]);
        let step = self.pick(&["1", "1", "40", "if $t then 3 else 0 fi", "ord c"]);
        let rule = self.pick(&[
            format!("0 fby if {reset} then 0 else {n} + {step} fi"),
            format!("~2 fby {step} + if {reset} then 2 else {n} fi"),
            format!("if {reset} then 0 else (300 fby {n}) + {step} fi"),
            format!("1 fby if {reset} then 1 else if $t then {n} else {n} + {step} fi fi"),
        ]);
        let test = format!(
            "{}{n} {} {}",
            self.pick(&["", "", "next "]),
            self.pick(&["<", ">=", "eq", "ne", ">"]),
            self.pick(&[0, 2, 7, 40, 254, 255]),
        );
        let term = self.fill(&format!("  {n} = {rule}; {a} = {test};\n"), Truth, scope, 1);
        scope.names.extend(vec![(a, Truth); 4]);
        term
    }

    /// A function over streams, which now and then is recursive.
    fn function(&mut self, scope: &mut Scope, depth: u32) -> Term {
        let (name, a, b, sort) = (self.name("f"), self.name("a"), self.name("b"), self.sort());
        let mut inner = scope.clone();
        inner
            .names
            .extend([(a.clone(), Number), (a.clone(), Number), (b.clone(), Truth)]);
        let form = match self.rng.u8(..4) {
            0 if self.profile == Profile::Short => {
                format!("  {name}({a}, {b}) = $_ fby {name}(next {a}, $t);\n")
            }
            _ => format!("  {name}({a}, {b}) = $_;\n"),
        };
        scope.functions.push((format!("{name}($n, $t)"), sort));
        self.fill(&form, sort, &inner, depth)
    }

    /// Pointwise recursion: linear, with an accumulator, double, mutual, nested, or down a list.
    fn recursion(&mut self, scope: &mut Scope, depth: u32) -> Term {
        let [f, g, k, a, l] = ["r", "r", "k", "a", "l"].map(|stem| self.name(stem));
        let mut inner = Scope {
            timeless: true,
            fed_back: vec![(a.clone(), Number)],
            ..scope.clone()
        };
        inner
            .names
            .extend([(k.clone(), Number), (k.clone(), Number)]);
        let body = self.pick(&[
            format!("$n + {f}({k} - 1, $n, {l})"),
            format!("{f}({k} - 1, $n, $l)"),
            format!("{f}({k} - 1, $n, {l}) + {f}({k} - 2, {a}, {l})"),
            format!("if $t then {g}({k} - 1, $n) else {f}({k} - 1, {a}, never) fi"),
            format!("{f}({k} - 1, {f}({k} - 2, $n, {l}), {l})"),
            format!("{f}({k} - 1, {a} + 1, {l}) - {f}({k} - 1, {a}, {l})"),
            format!("if {a} < 2 then $n else {f}({k} - 1, {f}({k} - 2, {a} - 1, {l}), never) fi"),
            format!("if isnull {l} then {a} else {f}({k}, {a} + {f}({k} - 1, $n, nil), tl {l}) fi"),
            format!("if isnull {l} then $n else {f}({k}, {a} + hd {l}, tl {l}) fi"),
        ]);
        let base = self.pick(&["$n", &a]);
        scope.functions.extend([
            (format!("{f}(abs $n mod 5, $n, $l)"), Number),
            (format!("{g}(index mod 4, $n)"), Number),
        ]);
        let form = format!(
            "  {f}({k}, {a}, {l}) = if {k} <= 0 then {base} else {body} fi;\n  {g}({k}, {a}) = if {k} < 1 then {a} else {f}({k} - 1, $n, [1 2]) fi;\n"
        );
        self.fill(&form, Number, &inner, depth.min(2))
    }
}
