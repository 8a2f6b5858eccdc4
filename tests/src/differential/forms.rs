//! The forms that generated programs are made of, as templates with holes.
//!
//! A hole is `$` or `!` and the letter of a sort, or `_` for the sort of the whole form.

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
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
pub const LETTERS: [(char, Sort); 7] = [
    ('n', Number),
    ('t', Truth),
    ('b', Byte),
    ('s', Text),
    ('l', List),
    ('w', Word),
    ('m', Table),
];

#[rustfmt::skip]
pub fn constants(sort: Sort) -> &'static [&'static str] {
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
pub fn pointwise(sort: Sort) -> &'static [&'static str] {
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
        Table => &["put($m, $n, $n)", "put($m, index, $n)", "put($m, $s, 1)", "remove($m, $n)", "put($m, [% !n, !s %], $n)"],
    }
}

/// The library's pointwise functions. None is given a count that the input can make large.
#[rustfmt::skip]
pub fn library(sort: Sort) -> &'static [&'static str] {
    match sort {
        Number => &[
            "min($n, $n)", "max($n, $n)", "round($n)", "sum($l)", "position($n, $l)", "final($l)", "second($l)", "width($s)",
            "lookup($n, zip($l, $l), 0)", "skipping($s, 1, 'ab ')", "sum(range(1, floor(abs $n) mod 9))",
            "number($s, $n)", "bitand($n, 12)", "bitxor($n, $n)", "shiftright($n, 2)", "displaywidth($s)",
        ],
        Truth => &[
            "member($n, $l)", "startswith($s, $b)", "endswith($s, $s)", "oneof($b, $s)", "isdigit($b)", "isspace($b)",
            "subset(set($l), $m)", "occursat($s, 2, $b)", "matches($s, '[0-9]+ ')",
        ],
        Byte => &["hex(floor(abs $n) mod 16, 1)", "byteat($s ^ 'z', 1)"],
        Text => &[
            "padleft(!n, 6)", "padright($s, 4)", "hex(floor(abs !n), 2)", "after($s, 1)", "repeat($b, index mod 3)",
            "csvline([% !s, !n %], ',')", "replace($s, 'a+', '<')", "fixed(!n, 2)",
            "slice($s, 2, ~1)", "translate($s, 'a ', 'b_')", "upper($s)", "format('%5d %s', [% !n, !s %])",
        ],
        List => &[
            "front(2, $l)", "behind(1, $l)", "range(1, index mod 4)", "zip(!l, !l)", "flatten([% $l, !n %])", "sort($l)",
            "members(!m)", "characters(!s)", "explode(field(!s, 1))", "csvfields(!s, ',')", "split(!s, ',')", "slice($l, ~2, 9)",
        ],
        Word => &["(mkword byteat($s ^ 'z', 1))"],
        Table => &["set($l)", "insert($m, $n)", "union($m, !m)", "difference($m, !m)", "intersection($m, !m)"],
    }
}

/// The library's functions on streams that need no end, and that never search in vain.
#[rustfmt::skip]
pub fn library_streams(sort: Sort) -> &'static [&'static str] {
    match sort {
        Number => &[
            "sums($n)", "mean($n)", "variance($n)", "minimum($n)", "maximum($n)", "movingaverage(3, $n)", "smoothed(0.5, $n)",
            "scatter([% $n, $n %])", "merge($n, index)", "changes(index div 2)", "distinct(index div 3)",
        ],
        List => &[
            "windows(3, $n)", "chunks(2, $n)", "groups($s, index mod 3 eq 2 or $t)", "runs(index div 3)", "gather(take(3, $n))",
            "within(3, index div 2, $n)",
        ],
        _ => &["drop(2, $_)", "append(take(2, $_), $_)", "takewhile(index < 9 or $t, $_)", "dropwhile(index < 3 and $t, $_)"],
    }
}

/// The forms that a vector kernel can cover.
#[rustfmt::skip]
pub fn of_bytes(sort: Sort) -> &'static [&'static str] {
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
pub const CAUSAL: [&str; 7] = [
    "if $t then $_ else $_ fi",
    "if $t then $_ else $_ fi",
    "cond $t : $_; $t : $_; default : $_; end",
    "(!_ fby $_)",
    "($_ upon $t)",
    "($_ attime index div 2)",
    "(first $_)",
];
pub const AHEAD: [&str; 7] = [
    "(next $_)",
    "(next $_)",
    "($_ wvr $t or index mod 3 eq 2)",
    "($_ wvr index mod 2 eq 1 or $t)",
    "($_ asa $t or index > 3)",
    "($_ attime 2 * index + 1)",
    "($_ attime 3)",
];
/// These keep all of their input, or take time in the square of it.
pub const COSTLY: [&str; 3] = [
    "($_ attime floor(abs $n) mod 9)",
    "($_ attime 40 - index)",
    "(ahead where ahead = if $t or index mod 4 eq 3 then $_ else next ahead fi; end)",
];
pub const GUARDED: [&str; 6] = [
    "if index < 0 then never else $_ fi",
    "if index >= 0 or never then $_ else never fi",
    "if index mod 5 eq 4 then eod else $_ fi",
    "if iserror $n then $_ else error fi",
    "($_ fby $_ fby eod)",
    "case $n of 1 : $_; 2 : $_; default : $_; end",
];
