//! Shapes of program that tempt a compiler to share, hoist, compute early or change in place, and
//! that chance alone would hardly ever put together. Their holes are filled like any others.

use super::Profile;
use super::forms::Sort::{self, List, Number, Table};
use super::programs::{Scope, Writer};
use super::term::Term;
use super::unbuilt::unbuilt_value;

/// Writes definitions, one of which defines the given name, and says what sort that has.
type Hazard = fn(&mut Writer, &Scope, &str) -> (Term, Sort);

const HAZARDS: &[Hazard] = &[
    shared_value,
    shared_value,
    growing_value,
    table_state,
    late_state,
    searches_for_the_end,
    sub_histories,
    unbuilt_value,
    unbuilt_value,
];

/// Adds a hazard or two to the definitions, and gives a subject that shows them.
pub fn add(writer: &mut Writer, scope: &mut Scope, definitions: &mut Vec<Term>) -> Term {
    let mut shown = Vec::new();
    for _ in 0..writer.pick(&[1, 1, 1, 2]) {
        let name = writer.name("h");
        let (term, sort) = writer.pick(HAZARDS)(writer, scope, &name);
        definitions.push(term);
        scope.names.push((name.clone(), sort));
        shown.push(Term::leaf(name));
    }
    if writer.rng.u8(..4) == 0 {
        let sort = writer.sort();
        shown.push(writer.term(sort, scope, 2));
    }
    let values = match shown.len() {
        1 => "{}".into(),
        count => format!("[% {} %]", vec!["{}"; count].join(", ")),
    };
    let template = match writer.rng.bool() {
        true => format!("if iseod {} then eod else {values} fi", input(writer)),
        false => values,
    };
    Term::new(template, shown)
}

pub fn input(writer: &Writer) -> &'static str {
    match writer.profile {
        Profile::Bytes => "c",
        _ => "x",
    }
}

/// Fills a form in which `IN` is the input, `NUM` is a number that comes from it, `RARE` is seldom
/// true, and `@` starts a name that is private to `owner`.
pub fn fill(writer: &mut Writer, scope: &Scope, owner: &str, form: &str) -> Term {
    let number = match writer.profile {
        Profile::Bytes => "(ord c mod 11)",
        Profile::Lines => "(length x mod 11)",
        _ => "x",
    };
    let mut form = form.to_string();
    while form.contains("RARE") {
        let (k, m) = (writer.rng.u8(..7), writer.pick(&[3, 7, 50, 1000]));
        let rare = writer.pick(&[
            format!("NUM eq {k}"),
            format!("NUM eq {k}"),
            format!("index mod {m} eq {}", m - 1),
            format!("index eq {k}"),
            "NUM > 9".into(),
            "(NUM < 2 and $t)".into(),
        ]);
        form = form.replacen("RARE", &rare, 1);
    }
    let form = (form.replace("NUM", number).replace("IN", input(writer)))
        .replace('@', &format!("{owner}_"));
    writer.fill(&form, Number, scope, 1)
}

/// Definitions that shrinking can take out one at a time.
pub fn definitions(writer: &mut Writer, scope: &Scope, name: &str, forms: &[&str]) -> Term {
    let mut one = |form| fill(writer, scope, name, &format!("  {form}\n"));
    Term::new(
        "{}".repeat(forms.len()),
        forms.iter().map(&mut one).collect(),
    )
}

/// Defines the name as a few of these forms, with `joint` between them and `around` them.
fn combination(
    writer: &mut Writer,
    scope: &Scope,
    name: &str,
    forms: &[&str],
    [before, joint, after]: [&str; 3],
) -> Term {
    let parts: Vec<Term> = (0..writer.rng.usize(2..6))
        .map(|_| {
            let form = writer.pick(forms);
            fill(writer, scope, name, &format!("({form})"))
        })
        .collect();
    let holes = vec!["{}"; parts.len()].join(joint);
    Term::new(format!("  {name} = {before}{holes}{after};\n"), parts)
}

/// A value too large to copy into each of the branches that want it, some likely and some not.
fn shared_value(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    const USES: &[&str] = &[
        "if RARE then @big else 0 fi",
        "if RARE then @big else 0 fi",
        "if RARE then 1 else @big fi",
        "if not (RARE) then 0 elseif iseod next (NUM fby eod) then @big + 1 else @big fi",
        "if not (RARE) then 0 elseif iserror (12 div NUM) then @big - 1 else @big fi",
        "if not (RARE) then 2 elseif isnumber NUM then @big else -@big fi",
        "if RARE and @big > 20 then 1 else 0 fi",
        "case NUM of 1 : @big; 4 : @big mod 5; default : 0; end",
        "0 fby if RARE then @big else 3 fi",
        "if RARE then next @big else $n fi",
    ];
    let step = writer.pick(&[
        "@f(a) = (a * 3 + 1) * 2 - a * 5 + 7;",
        "@f(a) = (a * 7 + 3) mod 1001 + a div 2 - 4;",
        "@f(a) = if a mod 2 eq 0 then a div 2 + 9 else 3 * a - 1 fi;",
        "@f(a) = a / 2 + abs a * 0.25 - 1;",
        "@f(a) = length (text(a) ^ 'ab') + a - 3;",
    ]);
    let (depth, start) = (writer.rng.usize(2..10), writer.pick(&["NUM", "NUM", "$n"]));
    let big = format!(
        "@big = {}{start}{};",
        "@f(".repeat(depth),
        ")".repeat(depth)
    );
    let parts = vec![
        definitions(writer, scope, name, &[step, &big]),
        combination(writer, scope, name, USES, ["", " + ", ""]),
    ];
    (Term::new("{}{}", parts), Number)
}

/// A value that would fill the memory within a hundred steps, but is wanted only at the start.
fn growing_value(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    let growth = writer.pick(&[
        "@size = length @g; @g = 'a' fby @g ^ @g ^ @g ^ @g;",
        "@size = length @g; @g = [1] fby @g <> @g <> [% NUM %];",
        "@size = @g mod 1000; @g = 3 fby @g * @g + 1;",
        "@size = @g mod 1000; @g = 3 fby @k + 1; @k = 2 fby @g * @k;",
        "@size = length @g; @g = 'ab' fby join([% @g, @g, @g %], @g);",
        "@size = length @g; @g = 'ab' fby text([% @g, @g, @g %]);",
        "@size = length @g; @g = 'aa' fby if index > 1 or RARE then replace(@g, 'a', 'aaaa') else @g fi;",
        "@size = length get(@g, 1, ''); @g = table([[1 `a']]) fby put(@g, 1, get(@g, 1, '') ^ get(@g, 1, ''));",
        "@size = length @twice(index, 'a'); @twice(n, s) = if n eq 0 then s else @twice(n - 1, s ^ s) fi;",
        "@size = @unused(60, 'a'); @unused(n, s) = if n eq 0 then 0 else @unused(n - 1, s ^ ' ' ^ s) fi;",
        "@size = (length g asa index eq N) where N is current 3 * index; g = 'a' fby g ^ g; end;",
    ]);
    let wanted = writer.pick(&[
        "if index < 3 then @size else NUM fi",
        "if index < 0 then @size else $n fi",
        "(@size asa index eq 2) + NUM",
        "@size fby @size fby NUM",
        "(@size upon index < 2) + NUM",
        "if index < 4 and @size > 2 then 1 else NUM fi",
        "if index < 4 and RARE then @size else 0 fi",
    ]);
    let forms = [growth, &format!("{name} = {wanted};")];
    (definitions(writer, scope, name, &forms), Number)
}

/// A table that is fed back, while older states of it, or its entries, are still wanted.
fn table_state(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    const READS: &[&str] = &[
        "get(@t, @key, 0)",
        "get(next @t, @key, 0)",
        "get(table(nil) fby @t, @key, 0)",
        "get(@t upon RARE, 1, 0)",
        "get(first next @t, @key, 0)",
        "length put(@t, 'spare', 1)",
        "length remove(@t, @key)",
        "length @t",
        "has(@t, next @key)",
        "@t eq next @t",
        "if RARE then entries(@t) else nil fi",
        "length put(@t, 1, [% 0, @t %])",
    ];
    let key = writer.pick(match writer.profile {
        Profile::Lines => &[
            "field(x, 1, 'a')",
            "substr(x ^ 'zz', 1, 2)",
            "[% NUM, field(x, 2, 'b') eq '' %]",
        ],
        _ => &[
            "NUM",
            "index mod 13",
            "[% NUM, index mod 2 %]",
            "text(NUM)",
            "NUM / 2",
        ][..],
    });
    let step = writer.pick(&[
        "put(@t, @key, get(@t, @key, 0) + 1)",
        "put(@t, @key, get(@t, @key, 0) + $n)",
        "if has(@t, @key) then remove(@t, @key) else put(@t, @key, IN) fi",
        "if RARE then table(nil) else put(@t, @key, [% index, IN %]) fi",
        "put(put(@t, 1, index), @key, get(@t, 1, 0))",
        "put(@t, @key, if RARE then nil else [% IN, length get(@t, @key, nil) %] fi)",
        "put(@t, @key, if length get(@t, @key, '') > 20 then '' else get(@t, @key, '') ^ text(NUM) fi)",
        "@mark(@t, index mod 4); @mark(t, n) = if n eq 0 then t else @mark(put(t, n, get(t, n + 1, 0) + 1), n - 1) fi",
    ]);
    let state = [
        format!("@key = {key};"),
        format!("@t = table(nil) fby {step};"),
    ];
    let state = definitions(writer, scope, name, &[&state[0], &state[1]]);
    if writer.rng.u8(..5) == 0 {
        let whole = definitions(
            writer,
            scope,
            name,
            &[&format!("{name} = @t asa iseod IN;")],
        );
        return (Term::new("{}{}", vec![state, whole]), Table);
    }
    let reads = combination(writer, scope, name, READS, ["[% ", ", ", " %]"]);
    (Term::new("{}{}", vec![state, reads]), List)
}

/// State that is wanted late, seldom or only at first, and whose step holds a loop or a recursion.
fn late_state(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    let work = writer.pick(&[
        "@w = @gcd(@n, 36); @gcd(a, b) = if b eq 0 then a else @gcd(b, a mod b) fi;",
        "@w = @fib(@n mod 7); @fib(k) = if k < 2 then k else @fib(k - 1) + @fib(k - 2) fi;",
        "@w = @ack(@n mod 3, 2); @ack(m, n) = if m eq 0 then n + 1 elseif n eq 0 then @ack(m - 1, 1) else @ack(m - 1, @ack(m, n - 1)) fi;",
        "@w = (index asa k eq 1) where N is current @n + 1; k = N fby if k mod 2 eq 0 then k div 2 else 3 * k + 1 fi; end;",
        "@w = (t asa index eq N) where N is current @n; S is current @s; t = S mod 7 fby t + index; end;",
        // One step is far longer than the others.
        "@w = (index asa index >= N) where N is current if index eq 5 then 70000 else @n fi; end;",
        "@w = @down(if index eq 3 then 70000 else @n fi); @down(k) = if k <= 0 then 0 else 1 + @down(k - 1) fi;",
    ]);
    let (step, wanted) = match writer.rng.u8(..4) {
        // The later steps never end, but nothing asks for them.
        0 => (
            writer.pick(&[
                "@s + if index < 6 then @w else never fi",
                "@s + @w + ((index asa index eq N) where N is current 6 - index; end)",
                "@s + @w + @to(index); @to(k) = if k eq 6 then 0 else @to(k + 1) fi",
            ]),
            writer.pick(&[
                "if index eq 5 then @s else NUM fi",
                "(@s asa index eq 4) + NUM",
                "if index < 6 and RARE then @s else 0 fi",
            ]),
        ),
        _ => (
            writer.pick(&[
                "@s + @w",
                "if @w eq 1 then @s + 1 else @s fi",
                "(@s * 3 + @w) mod 1009",
                "if RARE then @s + @w else @s + $n fi",
            ]),
            writer.pick(&[
                "@s asa iseod IN",
                "if RARE then @s else 0 fi",
                "@s wvr index mod 9 eq 8",
                "if iseod next IN then @s else NUM fi",
                "@s upon RARE",
            ]),
        ),
    };
    let forms = [
        "@n = floor(abs NUM) mod 30;",
        work,
        &format!("@s = 0 fby {step};"),
        &format!("{name} = {wanted};"),
    ];
    (definitions(writer, scope, name, &forms), Number)
}

/// Summaries that all wait for the end of one input, by their own searches or the library's.
fn searches_for_the_end(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    const SEARCHES: &[&str] = &[
        "total(@v)",
        "count(IN)",
        "count(@some)",
        "total(@some)",
        "last(maximum(@v))",
        "last(minimum(NUM))",
        "last(IN)",
        "last(next @v)",
        "total(@v) / count(IN)",
        "total(if iseod IN then eod else @v - first @v fi)",
        "least(@v)",
        "greatest(NUM)",
        "average(@some)",
        "stddev(@v)",
        "median(@v)",
        "gather(top(3, @v))",
        "gather(tail(2, IN))",
        "next sorted(@v)",
        "ever(@v > 10)",
        "always(@v ne 3)",
        "length counts(@v)",
        "length gather(@some)",
        "index asa iseod IN",
        "index asa iseod next IN",
        "index asa iseod IN or @v eq 7",
        "(s asa iseod @v) where s = 0 fby if RARE then 0 else s + @v fi; end",
    ];
    let value = writer.pick(&[
        "NUM",
        "NUM",
        "NUM * 2 + index mod 3",
        "if iseod IN then eod else $n fi",
    ]);
    let streams = [
        &format!("@v = {value};"),
        "@some = @v wvr iseod @v or not iserror (@v mod 3) and @v mod 3 ne 1;",
    ];
    let around = writer.pick(&[
        ["once([% ", ", ", " %])"],
        ["once([% ", ", ", " %])"],
        ["[% index, ", ", ", " %]"],
    ]);
    let parts = vec![
        definitions(writer, scope, name, &streams),
        combination(writer, scope, name, SEARCHES, around),
    ];
    (Term::new("{}{}", parts), List)
}

/// Machines on sub-histories, which share records, are read at several paces, or nest.
fn sub_histories(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    const USES: &[&str] = &[
        "$n per @key",
        "$n per @key",
        "@s",
        "next @s",
        "if RARE then @s else 0 fi",
        "@s upon RARE",
        "NUM - (NUM fby NUM) + $n per @key",
        "next NUM per @key",
        "movingaverage(3, NUM) per @key",
        "length windows(2, NUM) per @key",
        "(index per NUM mod 2) per @key",
        "($n + NUM) when NUM > 2 or index mod 3 eq 0",
        "(@s per NUM mod 2) when NUM ne 3 or index mod 3 eq 0",
        "(total(NUM) + $n by @key) fby NUM",
        "total(count(IN) + (greatest(NUM) when NUM > 0) by @key)",
        "count(length gather(top(2, NUM)) by @key when NUM > 1)",
    ];
    let key = writer.pick(&[
        "NUM mod 3",
        "NUM mod 3",
        "[% NUM mod 2, NUM > 4 %]",
        "text(NUM mod 5)",
    ]);
    let key = format!("@key = {key};");
    let parts = vec![
        definitions(
            writer,
            scope,
            name,
            &[&key, "@s = NUM fby (@s + next NUM) mod 1009 per @key;"],
        ),
        combination(writer, scope, name, USES, ["[% ", ", ", " %]"]),
    ];
    (Term::new("{}{}", parts), List)
}
