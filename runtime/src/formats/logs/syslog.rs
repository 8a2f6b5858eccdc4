//! syslog, as in RFC 3164, with either kind of time, and as in RFC 5424.
//!
//! ```text
//! Mar  3 10:15:32 web1 sshd[42]: Failed password
//! 2025-03-03T10:15:32+01:00 web1 sshd[42]: Failed password
//! <34>1 2025-03-03T10:15:32Z web1 sshd 42 - [origin ip="10.0.0.1"] Failed password
//! ```

use super::combined::MONTHS;
use super::text::{next_of, quoted, unless_dash};
use super::{Format, Part};
use crate::formats::Text;

const NO_TIME: &str = "this line is not syslog: it should begin with a time, such as `Mar  3 10:15:32` or `2025-03-03T10:15:32Z`";
const TOO_SHORT: &str = "this line is not syslog: it ends before its message";

pub struct Syslog;

/// Whether the text starts like the model, in which `9` is any digit.
#[inline(always)]
fn is_like<const N: usize>(text: &[u8], model: &[u8; N]) -> bool {
    let fits = |all, (&byte, &wanted): (&u8, &u8)| {
        all & (byte == wanted || wanted == b'9' && byte.is_ascii_digit())
    };
    (text.first_chunk::<N>()).is_some_and(|text| text.iter().zip(model).fold(true, fits))
}

/// Where the time ends that begins at this place.
#[inline(always)]
fn end_of_time(line: Text, at: usize) -> Option<usize> {
    let text = &line.bytes()[at..];
    let clock = match *text {
        [b'0'..=b'9', ..] => is_like(text, b"9999-99-99T99:99:99").then_some(11)?,
        _ if !MONTHS.contains(text.first_chunk()?) => return None,
        [_, _, _, b' ', b' ' | b'0'..=b'3', b'0'..=b'9', b' ', ..] => 7,
        [_, _, _, b' ', b'0'..=b'9', b' ', ..] => 6,
        _ => return None,
    };
    is_like(&text[clock..], b"99:99:99").then(|| next_of(line, at + clock + 8, *b" "))
}

/// What follows the version.
fn newer(line: Text, mut at: usize) -> Result<[Part; 5], &'static str> {
    let bytes = line.bytes();
    if !bytes[at..].starts_with(b"- ") {
        end_of_time(line, at).ok_or(NO_TIME)?;
    }
    let mut word = || {
        let range = at..next_of(line, at, *b" ");
        at = range.end + 1;
        (at < bytes.len()).then(|| unless_dash(bytes, Part::Text(range)))
    };
    let [Some(time), Some(host), Some(program), Some(pid), Some(_)] = [(); 5].map(|()| word())
    else {
        return Err(TOO_SHORT);
    };
    let data = at;
    at += usize::from(bytes[at] == b'-');
    while bytes[data] == b'[' && bytes.get(at) == Some(&b'[') {
        loop {
            at = next_of(line, at, *b"]\"");
            match bytes.get(at).ok_or(TOO_SHORT)? {
                b']' => break at += 1,
                _ => at = quoted(line, at).ok_or(TOO_SHORT)?.1,
            }
        }
    }
    let message = match bytes[at..] {
        [] => Part::Absent,
        [b' ', 0xef, 0xbb, 0xbf, ..] => Part::Text(at + 4..bytes.len()),
        [b' ', ..] if at > data => Part::Text(at + 1..bytes.len()),
        _ => return Err("this line is not syslog: `-` or `[...]` should come before its message"),
    };
    Ok([time, host, program, pid, message])
}

#[inline(always)]
fn older(line: Text, start: usize) -> Result<[Part; 5], &'static str> {
    let bytes = line.bytes();
    let time = start..end_of_time(line, start).ok_or(NO_TIME)?;
    let host = time.end + 1..next_of(line, time.end + 1, *b" ");
    if host.is_empty() {
        return Err(TOO_SHORT);
    }
    let tag = bytes.len().min(host.end + 1);
    let name = tag..next_of(line, tag, *b"[ ");
    let (program, pid, end) = match bytes[name.clone()] {
        [_, ..] if bytes.get(name.end) == Some(&b'[') => {
            let pid = name.end + 1..next_of(line, name.end, *b"] ");
            match bytes[pid.end..] {
                [b']', b':', ..] => (Part::Text(name), Part::Text(pid.clone()), pid.end + 2),
                [b']', ..] => (Part::Text(name), Part::Text(pid.clone()), pid.end + 1),
                _ => (Part::Absent, Part::Absent, tag),
            }
        }
        [_, .., b':'] => (Part::Text(tag..name.end - 1), Part::Absent, name.end),
        _ => (Part::Absent, Part::Absent, tag),
    };
    let message = Part::Text(end + usize::from(bytes.get(end) == Some(&b' '))..bytes.len());
    Ok([Part::Text(time), Part::Text(host), program, pid, message])
}

impl Format for Syslog {
    fn names(&self) -> Vec<Vec<u8>> {
        (["time", "host", "program", "pid", "message"].map(Vec::from)).into()
    }

    fn parse(&mut self, line: Text, parts: &mut Vec<Part>) -> Result<(), &'static str> {
        let bytes = line.bytes();
        let digits = || bytes[1..].iter().take_while(|b| b.is_ascii_digit()).count();
        let start = match bytes.first() {
            Some(b'<')
                if (1..=3).contains(&digits()) && bytes[1 + digits()..].starts_with(b">") =>
            {
                digits() + 2
            }
            _ => 0,
        };
        parts.extend(match bytes[start..].starts_with(b"1 ") {
            true => newer(line, start + 2)?,
            false => older(line, start)?,
        });
        Ok(())
    }

    fn fork(&self) -> Box<dyn Format> {
        Box::new(Syslog)
    }
}
