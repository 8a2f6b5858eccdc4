//! Tells the text that may be ordered by its bytes from numbers and amounts. By their bytes
//! `$9.50` would come after `$10`, and `1,200` before `900`.

use super::strings::trimmed;

/// Whether a string is neither blank, nor a number, nor an amount. It does not depend on
/// `--decimal-comma`, since what only that makes a number is otherwise an amount.
#[inline(always)]
pub fn is_text(string: &[u8]) -> bool {
    match string {
        [b'A'..=b'Z' | b'a'..=b'z', ..] => true,
        // Most dates and times.
        [
            b'0'..=b'9',
            b'0'..=b'9',
            b'-' | b'/' | b':',
            b'0'..=b'9',
            ..,
        ]
        | [_, _, _, b'0'..=b'9', b'-' | b'/', b'0'..=b'9', ..] => true,
        // The start of a date, and not an amount with its sign behind it.
        [b'1' | b'2', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'-'] => true,
        _ => is_other_text(string),
    }
}

fn is_unit(c: char) -> bool {
    matches!(c, '$' | '%' | '¢'..='¥' | '\u{20a0}'..='\u{20cf}')
}

fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}')
}

fn is_separator(c: char) -> bool {
    matches!(c, '.' | ',' | '\'' | '’' | '_') || is_space(c)
}

#[inline(never)]
fn is_other_text(string: &[u8]) -> bool {
    let Ok(whole) = str::from_utf8(trimmed(string)) else {
        return true;
    };
    let is_sign = |c| matches!(c, '+' | '-' | '~' | '−' | '(' | ')');
    let body = whole.trim_matches(|c| is_sign(c) || is_unit(c) || is_space(c));
    let body = match body.split_once(['e', 'E']) {
        Some((before, power)) if are_digits(power.trim_start_matches(is_sign)) => before,
        _ => body,
    };
    let is_amount = body.contains(|c: char| c.is_ascii_digit())
        && body.chars().all(|c| c.is_ascii_digit() || is_separator(c))
        && (whole.contains(is_unit) || is_grouped(body));
    !whole.is_empty() && !is_amount
}

fn are_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether digits and separators are laid out as in a number, and not as in a version, a date or
/// an address.
fn is_grouped(body: &str) -> bool {
    let is_point = |&at: &usize| !body[..at].contains(&body[at..=at]);
    let whole = (body.rfind(['.', ',']).filter(is_point))
        .filter(|&at| body[at + 1..].bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(body, |at| &body[..at]);
    let Some(separator) = whole.chars().find(|&c| is_separator(c)) else {
        return true;
    };
    let groups = || whole.split(separator);
    // In India all the groups but the last have two digits.
    let fits = |group: &str| group.len() == 3 || group.len() == 2 && separator == ',';
    groups().all(|group| are_digits(group) && group.len() <= 3)
        && groups().skip(1).all(fits)
        && groups().next_back().is_some_and(|last| last.len() == 3)
        && !(separator == '.' && groups().count() == 4 && whole == body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_amounts_and_blanks_are_no_text() {
        let all = "| |7|-7|~7|+.5|5.| 12 |1e5|1.5E-3|1,5e3|1e999|$9.50|-$5|(1,200)|€ 5|5 €|£1,234.5\
                   |12%|1,200|1,5|1.200,50|1 200|1'200.5|12,34,567|1.234.567|1_000|250-";
        for string in all.split('|') {
            assert!(!is_text(string.as_bytes()), "{string}");
        }
    }

    #[test]
    fn dates_names_and_codes_are_text() {
        let all = "a|n/a|-|$|.|é|e5|2024-01-05|2024-01|2024-|12:30|9:05|01.02.2024|1/2/24|2024 01 05|1.2.3\
                   |192.168.100.200|10.0.0.1|5 Main St|3e|0x1f|2024_01|(555) 123-4567| a";
        for string in all.split('|') {
            assert!(is_text(string.as_bytes()), "{string}");
        }
    }
}
