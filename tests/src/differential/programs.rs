//! Seeded, well-formed programs that end.
//!
//! A search is given a condition that is true now and then whatever the input; recursion counts
//! down or walks a list; feedback looks only at the past; and no value can square itself. What is
//! never demanded may hang or fail, to catch code that runs ahead of its demand.

use fastrand::Rng;

use super::forms::Sort::{self, Byte, List, Number, Table, Text, Truth, Word};
use super::forms::*;
use super::term::Term;
use super::{Profile, hazards};

#[derive(Clone, Default)]
pub struct Scope {
    pub names: Vec<(String, Sort)>,
    /// Variables whose definitions are being written, which may be read only up to the present.
    fed_back: Vec<(String, Sort)>,
    /// Forms, such as `f1($n, $t)`, and their sorts.
    functions: Vec<(String, Sort)>,
    /// Within a pointwise function, no operator may move time.
    timeless: bool,
}

impl Scope {
    /// A scope in which no operator moves time.
    pub fn pointwise(names: Vec<(String, Sort)>) -> Scope {
        Scope {
            names,
            timeless: true,
            ..Scope::default()
        }
    }
}

pub struct Writer<'a> {
    pub rng: &'a mut Rng,
    pub profile: Profile,
    /// Whether forms from the library are chosen too.
    uses_library: bool,
    names: usize,
}

impl<'a> Writer<'a> {
    pub fn new(rng: &'a mut Rng, profile: Profile) -> Writer<'a> {
        Writer {
            uses_library: profile != Profile::Bytes && rng.u8(..3) == 0,
            rng,
            profile,
            names: 0,
        }
    }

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
        let mut writer = Writer::new(rng, profile);
        let (scope, mut parts) = (
            &mut Scope {
                names,
                ..Scope::default()
            },
            Vec::new(),
        );
        let has_hazard = writer
            .rng
            .u8(..if profile == Profile::Bytes { 6 } else { 2 })
            == 0;
        let most = if has_hazard { 2 } else { 4 };
        parts.extend((0..writer.rng.usize(..=most)).map(|_| writer.definition(scope, 3)));
        let subject = match (profile, writer.rng.u8(..5)) {
            _ if has_hazard => hazards::add(&mut writer, scope, &mut parts),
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

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    pub fn sort(&mut self) -> Sort {
        match self.profile {
            Profile::Bytes => self.pick(&[Truth, Truth, Byte, Word, Number]),
            Profile::Lines => self.pick(&[Number, Truth, Text, Text, Text, List, Table]),
            _ => self.pick(&[
                Number, Number, Number, Number, Number, Number, Truth, Text, List, Word, Table,
            ]),
        }
    }

    pub fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// Writes a term for each hole of a form.
    pub fn fill(&mut self, form: &str, own: Sort, scope: &Scope, depth: u32) -> Term {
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

    pub fn term(&mut self, mut sort: Sort, scope: &Scope, depth: u32) -> Term {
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
            15 | 16 if self.uses_library => (self.pick(library(sort)).into(), scope),
            17 if self.uses_library && !scope.timeless => {
                (self.pick(library_streams(sort)).into(), &plain)
            }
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
