//! What pLucid has in place of the names that users of awk, SQL, Miller and jq reach for.

pub fn variable(name: &str) -> Option<&'static str> {
    Some(match name {
        "NR" | "FNR" => "`index + 1`",
        "NF" => "`length fields($0)`, and `$NF` is `$(-1)`",
        "FS" => "the flag `-F`",
        "OFS" => "the second argument of `join`",
        "FILENAME" => "`$file`",
        _ => return None,
    })
}

pub fn function(name: &str) -> Option<&'static str> {
    Some(match name {
        "int" => "`x div 1`, or `floor(x)`",
        "ceil" | "ceiling" => "`-floor(-x)`",
        "index" => "`find(s, t)`",
        "contains" => "`find(s, t) > 0`, or `member(v, l)` for a list",
        "match" | "test" => "`matches(s, re)`, or `extract(s, re)`",
        "sub" | "gsub" => "`replace(s, re, with)`",
        "sprintf" | "printf" | "fmtnum" => "`format(pattern, [% a, b %])`",
        "print" => "the expression itself: a program prints its own value",
        "system" => "`filter(command, x, options)`",
        "len" | "strlen" => "`length s` for bytes or items, or `width(s)` for characters",
        "avg" => "`average(x)`",
        "stdev" | "std" => "`stddev(x)`",
        "head" | "limit" => "`take(n, x)`, or the flag `-n`",
        "uniq" | "unique" => "`distinct(x)`, or `changes(x)` for repeats in a row",
        "select" => "`x when condition`",
        "keys" => "`members(t)`",
        "str" | "string" | "tostring" => "`text(v)`",
        "float" | "tonumber" => "`mknumber s`, or `number(s, default)`",
        "strptime" => "`parsetime(s, pattern)`",
        "strftime" => "`formattime(seconds, pattern)`",
        _ if is_ferd_word(name) => {
            "`--ferds`, or a file whose name ends in `.flu`, if this is the operator on ferds"
        }
        _ => return None,
    })
}

/// Whether the name would be an operator if ferds were turned on.
pub fn is_ferd_word(name: &str) -> bool {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    ["initial", "rest", "all", "elt", "cby"].contains(&stem)
}

/// What a call of a library function with the wrong number of arguments was meant to be.
pub fn call(name: &str, given: usize) -> Option<&'static str> {
    Some(match (name, given) {
        ("min", 1) => "the least value of a whole stream is `least(x)`",
        ("max", 1) => "the greatest value of a whole stream is `greatest(x)`",
        ("least", 2) => "the lesser of two numbers is `min(a, b)`",
        ("greatest", 2) => "the greater of two numbers is `max(a, b)`",
        ("round", 2) => "`fixed(x, digits)` gives a number of decimal places",
        ("sorted", 2) => "`sortedby(key, x)` sorts by a key",
        _ => return None,
    })
}

/// What was meant by `$` and a name.
pub fn dollar(name: &str) -> String {
    match name {
        "" => "a column is `$1`, `$(n)`, or `$(-1)` for the last".into(),
        "NF" => "the last column is `$(-1)`".into(),
        _ => {
            format!("the column of that name is plain `{name}`; a computed position is `$({name})`")
        }
    }
}
