//! Finds the column that a name in a program means.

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
    let wanted = folded(wanted);
    those(&|name| folded(name) == wanted)
}

/// How many bytes must be added, removed, changed or swapped to make one text the other.
fn distance(a: &[u8], b: &[u8]) -> usize {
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
        text += "; these are not UTF-8, so convert the file with `iconv`";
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
    fn a_swap_is_one_slip() {
        let names = [b"qt1x".to_vec(), b"qty".to_vec()];
        assert_eq!(
            alternatives(&names, b"qyt"),
            "; the nearest is `qty`, among `qt1x`, `qty`"
        );
    }
}
