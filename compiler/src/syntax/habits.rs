//! What pLucid has in place of the names that awk's users reach for.

pub fn variable(name: &str) -> Option<&'static str> {
    Some(match name {
        "NR" | "FNR" => "`index + 1`",
        "NF" => "`length fields(line)`",
        "FS" => "the third argument of `field`",
        "OFS" => "the second argument of `join`",
        _ => return None,
    })
}

pub fn function(name: &str) -> Option<&'static str> {
    Some(match name {
        "int" => "`x div 1`, or `floor(x)`",
        "index" => "`find(s, t)`",
        "match" => "`matches(s, re)`, or `extract(s, re)`",
        "sub" | "gsub" => "`replace(s, re, with)`",
        "sprintf" | "printf" => "`text(v)`, `fixed(x, digits)` and `^` to build the string",
        "print" => "the expression itself: a program prints its own value",
        "system" => "`filter(command, x, options)`",
        _ => return None,
    })
}
