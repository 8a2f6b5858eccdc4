//! Takes a pattern for times apart, and says what is wrong with one.

use jiff::Timestamp;
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

/// One directive with its flags, such as `%-d`, or one other byte.
#[derive(Clone, Copy)]
pub struct Piece<'a>(pub &'a [u8]);

impl Piece<'_> {
    /// The letter of a directive.
    pub fn letter(self) -> Option<u8> {
        self.0.strip_prefix(b"%")?.last().copied()
    }

    /// What a directive stands for. One that has no such words cannot be read.
    pub fn meaning(self) -> Option<&'static str> {
        Some(match self.letter()? {
            b'%' => "a `%`",
            b'a' | b'A' => "the name of a day",
            b'b' | b'B' | b'h' => "the name of a month",
            b'C' => "a century",
            b'c' => "a date and a time",
            b'd' | b'e' => "a day from 1 to 31",
            b'D' | b'F' | b'x' => "a date",
            b'f' | b'N' => "a fraction of a second",
            b'G' | b'g' | b'Y' | b'y' => "a year",
            b'H' | b'k' => "an hour from 0 to 23",
            b'I' | b'l' => "an hour from 1 to 12",
            b'j' => "a day from 1 to 366",
            b'M' => "a minute from 0 to 59",
            b'm' => "a month from 1 to 12",
            b'n' | b't' => "a blank",
            b'P' | b'p' => "AM or PM",
            b'Q' => "a zone such as Europe/Berlin",
            b'R' | b'r' | b'T' | b'X' => "a time of day",
            b'S' => "a second from 0 to 60",
            b's' => "seconds since 1970",
            b'U' | b'V' | b'W' => "the number of a week",
            b'u' | b'w' => "the number of a day of the week",
            b'Z' => "a zone such as UTC or EST",
            b'z' => "an offset such as +0200",
            _ => return None,
        })
    }

    /// The directives that this one is short for, as they are in the C locale.
    pub fn expansion(self) -> Option<&'static [u8]> {
        Some(match self.letter()? {
            b'c' => b"%a %b %e %H:%M:%S %Y",
            b'D' | b'x' => b"%m/%d/%y",
            b'F' => b"%Y-%m-%d",
            b'R' => b"%H:%M",
            b'r' => b"%I:%M:%S %p",
            b'T' | b'X' => b"%H:%M:%S",
            _ => return None,
        })
    }

    /// The piece without the `E` or `O` by which C asks for a locale's own digits and eras.
    pub fn plain(self) -> Vec<u8> {
        match self.0 {
            [start @ .., b'E' | b'O', letter] => [start, &[*letter]].concat(),
            all => all.into(),
        }
    }
}

pub fn pieces(mut pattern: &[u8]) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let is_flag = |byte: &&u8| byte.is_ascii_digit() || b"_-^#:.EO".contains(byte);
        let length = match pattern.split_first()? {
            (b'%', rest) => 2 + rest.iter().take_while(is_flag).count(),
            _ => 1,
        };
        pattern.split_off(..length.min(pattern.len())).map(Piece)
    })
}

/// Whether text that is read by this pattern may name a zone.
pub fn may_name_zone(pattern: &[u8]) -> bool {
    pattern.is_empty() || pieces(pattern).any(|piece| piece.letter() == Some(b'Q'))
}

/// Says what is wrong with a pattern for reading or for writing, if anything is.
pub fn check(pattern: &[u8], reads: bool) -> Result<(), String> {
    let sample = Timestamp::UNIX_EPOCH.to_zoned(TimeZone::UTC);
    for piece in pieces(pattern).filter(|piece| piece.0[0] == b'%') {
        let shown = piece.0.escape_ascii();
        if piece.0 == b"%" {
            return Err("it ends in a `%`; write `%%` for the sign itself".into());
        } else if strtime::format(piece.plain(), &sample).is_err() {
            return Err(format!("`{shown}` stands for no part of a time"));
        } else if reads && piece.meaning().is_none() {
            return Err(format!("`{shown}` can be written, but not read"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_is_judged_by_its_use() {
        for reads in [false, true] {
            assert_eq!(check(b"%-d %:z %.3f %Ey %c %Z 100%%", reads), Ok(()));
            for bad in ["%", "%!", "%-", "%.x", "%::::z", "%E"] {
                assert!(check(bad.as_bytes(), reads).is_err(), "{bad}");
            }
        }
        assert!(check(b"%q", false).is_ok() && check(b"%q", true).is_err());
    }
}
