//! Guesses where the last whole record of some CSV ends, without reading it from the start.

use memchr::{memrchr, memrchr_iter};

/// How far back from a line end the quotes are looked at.
const REACH: usize = 1 << 12;
const MOST_TRIES: usize = 64;

/// The opening quote that the end of `text` seems to be within. Most quotes show by their
/// neighbours whether they open or close, and the others are counted.
fn open_quote(text: &[u8], separator: u8) -> Option<usize> {
    let floor = text.len().saturating_sub(REACH);
    let is_delimiter = |byte: u8| [separator, b'\n', b'\r'].contains(&byte);
    for (passed, at) in memrchr_iter(b'"', &text[floor..])
        .map(|at| floor + at)
        .enumerate()
    {
        let before = at.checked_sub(1).map_or(b'\n', |before| text[before]);
        let after = text.get(at + 1).map_or(b'\n', |&after| after);
        let opens = is_delimiter(before);
        if before != b'"' && after != b'"' && !(opens && is_delimiter(after)) {
            return (opens == (passed % 2 == 0)).then_some(if opens { at } else { text.len() });
        }
    }
    None
}

pub fn last_record_end(text: &[u8], separator: u8) -> Option<usize> {
    let mut end = text.len();
    for _ in 0..MOST_TRIES {
        let newline = memrchr(b'\n', &text[..end])?;
        match open_quote(&text[..newline], separator) {
            Some(quote) => end = quote,
            None => return Some(newline + 1),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_end_within_quotes_is_passed_over() {
        for (whole, rest) in [
            ("1,a\n2,\"b\nc\"\n", "3"),
            ("1,a\n", "2,\"b\nc\nd"),
            ("1,5\" disk\n", "2,\"x\",\"say \"\"hi\"\"\n"),
            ("1,\"\"\n", "2,\"p\nq\",\"r\ns"),
        ] {
            let text = format!("{whole}{rest}");
            assert_eq!(
                last_record_end(text.as_bytes(), b','),
                Some(whole.len()),
                "{text}"
            );
        }
    }
}
