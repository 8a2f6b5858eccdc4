//! The access logs of web servers: Common Log Format, with or without the referer and the agent.
//!
//! ```text
//! 10.0.0.1 - ann [03/Mar/2025:10:15:32 +0100] "GET /a HTTP/1.1" 200 512 "-" "curl/8"
//! ```

use super::text::{next_of, quoted, unless_dash};
use super::{Format, Part};
use crate::formats::Text;

const NAMES: [&str; 11] = [
    "client", "ident", "user", "time", "method", "path", "protocol", "status", "bytes", "referer",
    "agent",
];

pub(super) const MONTHS: [[u8; 3]; 12] = [
    *b"Jan", *b"Feb", *b"Mar", *b"Apr", *b"May", *b"Jun", *b"Jul", *b"Aug", *b"Sep", *b"Oct",
    *b"Nov", *b"Dec",
];

/// Remembers the last day, which most lines share.
#[derive(Default)]
pub struct Combined {
    day: Option<([u8; 12], i64)>,
}

#[inline(always)]
fn two_digits(text: &[u8], at: usize, most: u8) -> Option<i64> {
    let [tens, units] = [text[at], text[at + 1]].map(|byte| byte.wrapping_sub(b'0'));
    (tens < 10 && units < 10 && 10 * tens + units <= most).then(|| i64::from(10 * tens + units))
}

/// The seconds from 1970 to `03/Mar/2025:`.
#[cold]
fn start_of_day(text: &[u8; 12]) -> Option<i64> {
    ([text[2], text[6], text[11]] == *b"//:").then_some(())?;
    let month = MONTHS.iter().position(|name| *name == text[3..6])? + 1;
    let year = 100 * two_digits(text, 7, 99)? + two_digits(text, 9, 99)?;
    let date = jiff::civil::Date::new(year as i16, month as i8, two_digits(text, 0, 31)? as i8);
    Some((date.ok()?.duration_since(jiff::civil::date(1970, 1, 1))).as_secs())
}

impl Combined {
    /// The seconds that `03/Mar/2025:10:15:32 +0100] "` stands for.
    #[inline(always)]
    fn seconds(&mut self, text: &[u8; 29]) -> Option<i64> {
        let date = text.first_chunk()?;
        let day = match self.day {
            Some((known, seconds)) if known == *date => seconds,
            _ => self.day.insert((*date, start_of_day(date)?)).1,
        };
        ([text[14], text[17], text[20]] == *b":: " && text[26..] == *b"] \"").then_some(())?;
        let minutes = 60 * two_digits(text, 12, 23)? + two_digits(text, 15, 59)?;
        let offset = 60 * two_digits(text, 22, 23)? + two_digits(text, 24, 59)?;
        let minutes = match text[21] {
            b'+' => minutes - offset,
            b'-' => minutes + offset,
            _ => return None,
        };
        Some(day + 60 * minutes + two_digits(text, 18, 60)?)
    }
}

/// The method, the path and the protocol. A request that is not HTTP is all path.
#[inline(always)]
fn request(line: &[u8], whole: Part) -> [Part; 3] {
    let (range, part): (_, fn(_) -> _) = match whole {
        Part::Text(range) if !range.is_empty() => (range, Part::Text),
        Part::Escaped(range) => (range, Part::Escaped),
        _ => return [Part::Absent, Part::Absent, Part::Absent],
    };
    let text = &line[range.clone()];
    let is_name = |byte: &&u8| byte.is_ascii_uppercase() || **byte == b'-';
    let method = text.iter().take_while(is_name).count();
    if method == 0 || text.get(method) != Some(&b' ') {
        return [Part::Absent, part(range), Part::Absent];
    }
    let rest = &text[method + 1..];
    let protocol = match rest {
        [.., b' ', b'H', b'T', b'T', b'P', b'/', _, b'.', _] => 8,
        [.., b' ', b'H', b'T', b'T', b'P', b'/', _] => 6,
        _ => 0,
    };
    let path = range.start + method + 1..range.end - protocol - usize::from(protocol > 0);
    [
        Part::Text(range.start..range.start + method),
        part(path),
        match protocol {
            0 => Part::Absent,
            _ => Part::Text(range.end - protocol..range.end),
        },
    ]
}

impl Format for Combined {
    fn names(&self) -> Vec<Vec<u8>> {
        NAMES.map(Vec::from).into()
    }

    fn parse(&mut self, line: Text, parts: &mut Vec<Part>) -> Result<(), &'static str> {
        const NO_TIME: &str = "this line does not fit the combined log format: it should begin like `10.0.0.1 - - [03/Mar/2025:10:15:32 +0100] \"`";
        const NO_STATUS: &str = "this line does not fit the combined log format: a status and a size should follow the request";
        const UNCLOSED: &str =
            "this line does not fit the combined log format: a quote is never closed";
        let bytes = line.bytes();
        let word = |range| unless_dash(bytes, Part::Text(range));
        let client = next_of(line, 0, *b" ");
        let (ident, bracket) = match bytes[client..].starts_with(b" - - [") {
            true => (client + 2, client + 5),
            false => {
                let ident = next_of(line, client + 1, *b" ");
                // A user's name may hold blanks.
                let rest = bytes.get(ident + 1..).ok_or(NO_TIME)?;
                let user = rest.windows(2).position(|pair| pair == b" [");
                (ident, ident + 2 + user.ok_or(NO_TIME)?)
            }
        };
        let stamp = bytes[bracket + 1..].first_chunk().filter(|_| client > 0);
        let time = stamp.and_then(|text| self.seconds(text)).ok_or(NO_TIME)?;
        let (whole, at) = quoted(line, bracket + 29).ok_or(UNCLOSED)?;
        let [method, path, protocol] = request(bytes, unless_dash(bytes, whole));
        let number = |at: usize| {
            let rest = bytes[at..].strip_prefix(b" ")?;
            let length = match rest.first()? {
                b'-' => 1,
                _ => rest.iter().take_while(|byte| byte.is_ascii_digit()).count(),
            };
            (length > 0 && rest.get(length).is_none_or(|&next| next == b' '))
                .then_some(at + 1..at + 1 + length)
        };
        let status = number(at).ok_or(NO_STATUS)?;
        let size = number(status.end).ok_or(NO_STATUS)?;
        // Servers are often told to add more columns, which are passed over.
        let mut at = size.end;
        let mut string = || match bytes[at..].starts_with(b" \"") {
            true => quoted(line, at + 1).ok_or(UNCLOSED).map(|(part, end)| {
                at = end;
                unless_dash(bytes, part)
            }),
            false => Ok(Part::Absent),
        };
        let (referer, agent) = (string()?, string()?);
        parts.extend([
            word(0..client),
            word(client + 1..ident),
            word(ident + 1..bracket - 1),
            Part::Integer(time),
            method,
            path,
            protocol,
            word(status),
            match word(size) {
                Part::Absent => Part::Zero,
                size => size,
            },
            referer,
            agent,
        ]);
        Ok(())
    }

    fn fork(&self) -> Box<dyn Format> {
        Box::<Combined>::default()
    }
}
