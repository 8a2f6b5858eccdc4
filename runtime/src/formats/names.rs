//! Finds the column that a name in a program means.

use crate::value::Value;

/// A name with its case, the blanks around it and the kind of its punctuation taken away.
fn folded(name: &[u8]) -> Vec<u8> {
    let mut folded = String::new();
    let mut bytes = Vec::new();
    for chunk in name.utf8_chunks() {
        folded.clear();
        folded.extend(chunk.valid().chars().flat_map(char::to_lowercase));
        let text = match (bytes.is_empty(), chunk.invalid()) {
            (true, []) => folded.trim(),
            (true, _) => folded.trim_start(),
            (false, []) => folded.trim_end(),
            (false, _) => &folded,
        };
        let is_gap = |c: char| c.is_whitespace() || c.is_ascii_punctuation() || "–—’·".contains(c);
        bytes.extend(text.replace(is_gap, "_").bytes());
        bytes.extend(chunk.invalid());
    }
    bytes
}

/// Whether two names are the same but for case, punctuation and the blanks around them.
#[inline]
pub fn are_alike(a: &[u8], b: &[u8]) -> bool {
    let differ = |(a, b): (&u8, &u8)| {
        a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric() && !a.eq_ignore_ascii_case(b)
    };
    let is_plain = |name: &[u8]| name.iter().all(u8::is_ascii_graphic);
    // Most names are told apart without folding them.
    !a.first().zip(b.first()).is_some_and(differ)
        && (a.len() == b.len() || !is_plain(a) || !is_plain(b))
        && folded(a) == folded(b)
}

/// The positions of the names that are exactly `wanted`, or else of those that are nearly so.
pub fn matching<'a>(names: impl Iterator<Item = &'a [u8]> + Clone, wanted: &[u8]) -> Vec<usize> {
    let those = |test: &dyn Fn(&[u8]) -> bool| {
        let found = names.clone().enumerate().filter(|(_, name)| test(name));
        found.map(|(position, _)| position).collect::<Vec<_>>()
    };
    let exact = those(&|name| name == wanted);
    if !exact.is_empty() {
        return exact;
    }
    those(&|name| are_alike(name, wanted))
}

/// The positions in a header that a name means. Failing a column of that name, it may be the first
/// one without a `#` before it, or what `record` calls a later one of two.
pub fn in_header(header: &[Vec<u8>], wanted: &[u8]) -> Vec<usize> {
    let mut found = matching(header.iter().map(Vec::as_slice), wanted);
    if found.is_empty() {
        let first = header.first().and_then(|first| first.strip_prefix(b"#"));
        found = matching(first.into_iter(), wanted);
    }
    if found.is_empty() {
        found = matching(distinct(header).iter().map(Vec::as_slice), wanted);
    }
    found
}

/// The names as the keys of one table: a second `y` is `y_2`. Spreadsheets save columns with no
/// name, and all but the first of those go by their positions.
pub fn distinct(names: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let add = |table: Value, name: &Vec<u8>| table.table_with(&Value::string(name), Value::int(0));
    // For each name that is taken, the last number that it was given.
    let mut taken = names.iter().fold(Value::empty_table(), add);
    let mut keys = Vec::with_capacity(names.len());
    for (position, name) in names.iter().enumerate() {
        let original = Value::string(name);
        let last = taken.table_get(&original).and_then(|last| last.as_int());
        let (mut number, mut key) = (last.unwrap_or(0) + 1, name.clone());
        let stem = match name[..] {
            [] => (position + 1).to_string().into_bytes(),
            _ => name.clone(),
        };
        if number > 1 {
            key.clone_from(&stem);
            while taken.table_get(&Value::string(&key)).is_some() {
                key = [&stem, format!("_{number}").as_bytes()].concat();
                number += 1;
            }
            number = (number - 1).max(1);
            taken = taken.table_with(&Value::string(&key), Value::int(1));
        }
        taken = taken.table_with(&original, Value::int(number));
        keys.push(key);
    }
    keys
}

/// How many bytes must be added, removed, changed or swapped to make one text the other.
pub fn distance(a: &[u8], b: &[u8]) -> usize {
    let mut rows = vec![(0..=b.len()).collect::<Vec<_>>()];
    for i in 0..a.len() {
        let mut row = vec![i + 1];
        for j in 0..b.len() {
            let changed = rows[i][j] + usize::from(a[i] != b[j]);
            let mut best = changed.min(rows[i][j + 1] + 1).min(row[j] + 1);
            if i > 0 && j > 0 && (a[i], a[i - 1]) == (b[j - 1], b[j]) {
                best = best.min(rows[i - 1][j - 1] + 1);
            }
            row.push(best);
        }
        rows.push(row);
    }
    rows[a.len()][b.len()]
}

/// A name as a message shows it: quoted, cut short, and with no control characters.
pub fn shown(name: &[u8]) -> String {
    const LONGEST: usize = 60;
    let mut shown = String::from("`");
    for c in String::from_utf8_lossy(&name[..name.len().min(LONGEST)]).chars() {
        match c.is_control() {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown + if name.len() > LONGEST { "...`" } else { "`" }
}

/// The end of a message about a name that is missing: the nearest one, and those that there are.
pub fn alternatives(names: &[Vec<u8>], wanted: &[u8]) -> String {
    const MOST_SHOWN: usize = 40;
    let short = |name: &[u8]| folded(&name[..name.len().min(100)]);
    let wanted = short(wanted);
    let nearest = names
        .iter()
        .min_by_key(|name| distance(&short(name), &wanted));
    let Some(nearest) = nearest else {
        return String::new();
    };
    let mut all: Vec<String> = names
        .iter()
        .take(MOST_SHOWN)
        .map(|name| shown(name))
        .collect();
    if names.len() > MOST_SHOWN {
        all.push(format!("and {} more", names.len() - MOST_SHOWN));
    }
    let mut text = format!(
        "; the nearest is {}, among {}",
        shown(nearest),
        all.join(", ")
    );
    if names.iter().any(|name| str::from_utf8(name).is_err()) {
        text += "; these are not UTF-8, so name the file's encoding, as in --encoding windows-1252";
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(names: &[&str], wanted: &str) -> Vec<usize> {
        matching(names.iter().map(|name| name.as_bytes()), wanted.as_bytes())
    }

    #[test]
    fn an_exact_name_wins_over_near_ones() {
        assert_eq!(found(&["Qty", "qty", "QTY"], "qty"), [1]);
        assert_eq!(found(&["Qty", "n", "QTY"], "qty"), [0, 2]);
    }

    #[test]
    fn case_blanks_and_punctuation_may_differ() {
        assert_eq!(found(&["a", " Unit Price\u{a0}"], "unit_price"), [1]);
        assert_eq!(found(&["ÉTÉ-2", "été2"], "été_2"), [0]);
        assert_eq!(found(&["unitprice"], "unit_price"), [0usize; 0]);
    }

    #[test]
    fn repeated_names_get_numbers_that_are_free() {
        let names = ["y", "", "y", "y_2", "", "y", "5"].map(Vec::from);
        assert_eq!(
            distinct(&names),
            ["y", "", "y_3", "y_2", "5_2", "y_4", "5"].map(Vec::from)
        );
    }

    #[test]
    fn a_swap_is_one_slip() {
        let names = [b"qt1x".to_vec(), b"qty".to_vec()];
        assert_eq!(
            alternatives(&names, b"qyt"),
            "; the nearest is `qty`, among `qt1x`, `qty`"
        );
    }
}
