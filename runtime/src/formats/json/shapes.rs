//! The shapes of the records that have been read, by which later ones are read without parsing keys.
//!
//! A shape is a record's text with a hole for each value that is no object:
//!
//! ```text
//! {"id":7,"user":{"name":"ann"}}        {"id":▯,"user":{"name":▯}}
//! ```
//!
//! Text that is a shape with a valid value in each hole is valid JSON, and has its keys where the
//! first such record had. So the text between two holes takes one comparison. Shapes that begin
//! alike share their steps, as in a trie. A record that has none of them is left to the walk.

use std::num::NonZeroU16;

use super::cursor::{Cursor, Flaw};
use super::walk::{Key, Walk};
use crate::formats::Text;
use crate::simd::{Matcher, Scan, others, value_of, with_matcher};
use crate::value::Value;

/// The most bytes that one step compares.
const STRIDE: usize = 32;
const ZEROS: u64 = u64::from_ne_bytes([b'0'; 8]);
const MOST_STEPS: usize = 2048;
/// The most steps that are tried at one place.
const MOST_CHOICES: usize = 12;
/// An object that is nested deeper is a hole.
const DEEPEST: u32 = 8;
/// A miss wastes about what so many hits save.
const COST_OF_MISS: u32 = 2;
const MOST_CREDIT: u32 = 512;
/// How many records are only walked once the credit is spent.
const REST: u32 = 1 << 14;

/// What follows the text of a step.
#[derive(Clone, Copy, PartialEq)]
enum Then {
    Text,
    /// A value within so many others.
    Hole {
        depth: u32,
    },
    /// The end of the record, with the line ends outside its holes, and the walk's doubt.
    End {
        lines: u32,
        is_unsure: bool,
    },
}

/// The number of a step. The first is reached from no other.
type Link = Option<NonZeroU16>;

struct Step {
    text: [u8; STRIDE],
    length: usize,
    then: Then,
    /// The key whose value is in the hole, if that is wanted, and the cells that take it.
    wanted: Option<Box<Key>>,
    cells: Box<[usize]>,
    next: Link,
    /// What to try if the text is not there.
    otherwise: Link,
}

pub struct Shapes {
    steps: Vec<Step>,
    /// Whether objects that nothing is wanted from are holes too. They are once the shapes have
    /// proved too many, as they do where keys are data.
    are_coarse: bool,
    credit: u32,
    resting: u32,
}

impl Default for Shapes {
    fn default() -> Shapes {
        Shapes {
            steps: Vec::new(),
            are_coarse: false,
            credit: MOST_CREDIT,
            resting: 0,
        }
    }
}

struct Following<'a, 'b> {
    steps: &'a [Step],
    cursor: &'a mut Cursor<'b>,
    walk: Walk<'a, 'a>,
}

impl Scan for Following<'_, '_> {
    type Result = Option<bool>;

    #[inline(always)]
    fn run(mut self, matcher: impl Matcher) -> Option<bool> {
        let (padded, mut cursor) = (self.walk.text.padded(), self.cursor.clone());
        let mut step = self.steps.first()?;
        loop {
            let found = padded.get(cursor.at..)?.first_chunk()?;
            while matcher.common_length(found, &step.text) < step.length {
                step = self.steps.get(usize::from(step.otherwise?.get()))?;
            }
            cursor.at += step.length;
            match step.then {
                _ if cursor.at > cursor.bytes.len() => return None,
                Then::Hole { depth } => {
                    match (self.plain_value(matcher, step, cursor.at), &step.wanted) {
                        (Some(end), _) => cursor.at = end,
                        (None, wanted) => {
                            let mut copy = cursor.clone();
                            self.other_value(&mut copy, wanted.as_deref(), depth).ok()?;
                            (cursor.at, cursor.line) = (copy.at, copy.line);
                        }
                    }
                }
                Then::Text => {}
                Then::End { lines, is_unsure } => {
                    (self.cursor.at, self.cursor.line) =
                        (cursor.at, cursor.line + u64::from(lines));
                    return Some(is_unsure);
                }
            }
            step = self.steps.get(usize::from(step.next?.get()))?;
        }
    }
}

impl Following<'_, '_> {
    /// Takes a string with no escape or a short natural number, and gives where it ends.
    #[inline(always)]
    fn plain_value(&mut self, matcher: impl Matcher, step: &Step, start: usize) -> Option<usize> {
        let (text, padded) = (self.walk.text, self.walk.text.padded());
        let bytes: &[u8; 32] = padded.get(start..)?.first_chunk()?;
        if bytes[0] == b'"' {
            let mut end = start + 1;
            loop {
                let plain = matcher.plain_length(padded.get(end..)?.first_chunk()?);
                end += plain;
                if plain < 64 {
                    break;
                }
            }
            (*text.bytes().get(end)? == b'"').then_some(())?;
            self.set(step, || text.cell(start + 1..end));
            return Some(end + 1);
        }
        let length = short_digits_length(bytes.first_chunk()?);
        let is_whole = matches!(bytes[length], b',' | b'}' | b'\n' | b'\r' | b' ');
        (is_whole && (length == 1 || length > 1 && bytes[0] != b'0')).then_some(())?;
        self.set(step, || Value::int(short_natural(bytes, length)));
        Some(start + length)
    }

    #[inline(always)]
    fn set(&mut self, step: &Step, value: impl Fn() -> Value) {
        for &cell in &step.cells {
            std::mem::replace(&mut self.walk.cells[cell], value()).discard();
        }
    }

    #[inline(never)]
    fn other_value(
        &mut self,
        cursor: &mut Cursor,
        wanted: Option<&Key>,
        depth: u32,
    ) -> Result<(), Flaw> {
        match wanted {
            Some(key) => self.walk.member(cursor, key, depth),
            None => cursor.skip(depth),
        }
    }
}

/// How many digits these bytes begin with.
#[inline(always)]
fn short_digits_length(bytes: &[u8; 16]) -> usize {
    let word = |at: usize| others(u64::from_le_bytes(bytes.as_chunks().0[at]) ^ ZEROS);
    (u128::from(word(1)) << 64 | u128::from(word(0))).trailing_zeros() as usize / 8
}

/// The value of the first 1 to 16 bytes, which are digits.
#[inline(always)]
fn short_natural(bytes: &[u8; 32], length: usize) -> i64 {
    let word =
        |at: usize| u64::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 8])) ^ ZEROS;
    let leading = |count: usize| value_of(word(0) << (64 - 8 * count));
    (match length {
        ..=8 => leading(length),
        _ => leading(length - 8) * 100_000_000 + value_of(word(length - 8)),
    }) as i64
}

/// Cuts a record that has been checked into steps.
struct Tracing {
    steps: Vec<Step>,
    /// Where the text begins that no step has yet.
    from: usize,
    lines_in_holes: u64,
    is_coarse: bool,
}

impl Tracing {
    fn add(&mut self, cursor: &Cursor, then: Then, wanted: Option<&Key>) {
        for piece in cursor.bytes[self.from..cursor.at].chunks(STRIDE) {
            let mut text = [0; STRIDE];
            text[..piece.len()].copy_from_slice(piece);
            self.steps.push(Step {
                text,
                length: piece.len(),
                then: Then::Text,
                wanted: None,
                cells: Box::default(),
                next: None,
                otherwise: None,
            });
        }
        if let Some(last) = self.steps.last_mut() {
            (last.then, last.wanted) = (then, wanted.cloned().map(Box::new));
            last.cells = wanted.into_iter().flat_map(Key::takers).collect();
        }
    }

    /// Passes the object that opens next. It fails wherever the walk does more than fill cells.
    fn object(&mut self, cursor: &mut Cursor, wanted: &[Key], depth: u32) -> Result<(), Flaw> {
        let mut entered = vec![false; wanted.len()];
        cursor.members(depth, |cursor, (name, has_escape)| {
            let position = (wanted.iter()).position(|key| key.name == cursor.bytes[name.clone()]);
            let is_repeated = position.is_some_and(|at| std::mem::replace(&mut entered[at], true));
            if has_escape || is_repeated || self.steps.len() > MOST_STEPS / 2 {
                return Err(Flaw::Key);
            }
            match (position.map(|at| &wanted[at]), cursor.peek()?) {
                (Some(key), first) if !key.within.is_empty() => match first {
                    b'{' if key.takers().count() == 0 => {
                        self.object(cursor, &key.within, depth + 1)
                    }
                    b'n' if key.takers().count() == 0 => cursor.skip(depth + 1),
                    _ => Err(Flaw::Value),
                },
                (None, b'{') if !self.is_coarse && depth < DEEPEST => {
                    self.object(cursor, &[], depth + 1)
                }
                (key, _) => {
                    self.add(cursor, Then::Hole { depth: depth + 1 }, key);
                    let line = cursor.line;
                    cursor.skip(depth + 1)?;
                    (self.from, self.lines_in_holes) =
                        (cursor.at, self.lines_in_holes + cursor.line - line);
                    Ok(())
                }
            }
        })
    }
}

impl Shapes {
    /// Passes the record at the cursor and fills its cells, if it has a known shape. It then says
    /// whether a cell that stays empty might be found by looking in the whole record. Otherwise the
    /// cursor stays, and the cells mean nothing.
    #[inline(always)]
    pub fn follow(&mut self, text: Text, cursor: &mut Cursor, cells: &mut [Value]) -> Option<bool> {
        (self.resting == 0).then_some(())?;
        let is_unsure = with_matcher(Following {
            steps: &self.steps,
            cursor,
            walk: Walk {
                text,
                cells,
                is_unsure: false,
            },
        })?;
        self.credit = MOST_CREDIT.min(self.credit + 1);
        Some(is_unsure)
    }

    /// Notes the shape of the record at `start`, which has been walked, unless that does not pay.
    pub fn learn(&mut self, start: &Cursor, root: &Key, is_unsure: bool) {
        if self.resting > 0 {
            self.resting -= 1;
            return;
        } else if self.credit < COST_OF_MISS {
            *self = Shapes {
                are_coarse: true,
                resting: if self.are_coarse { REST } else { 0 },
                ..Shapes::default()
            };
        }
        self.credit -= COST_OF_MISS;
        let (mut cursor, mut tracing) = (
            start.clone(),
            Tracing {
                steps: Vec::new(),
                from: start.at,
                lines_in_holes: 0,
                is_coarse: self.are_coarse,
            },
        );
        if cursor.peek() == Ok(b'{') && tracing.object(&mut cursor, &root.within, 0).is_ok() {
            let lines = (cursor.line - start.line - tracing.lines_in_holes) as u32;
            tracing.add(&cursor, Then::End { lines, is_unsure }, None);
            self.insert(tracing.steps);
        }
    }

    /// Adds the steps of a shape from where it parts from those that are known.
    fn insert(&mut self, steps: Vec<Step>) -> Option<()> {
        (self.steps.len() + steps.len() <= MOST_STEPS).then_some(())?;
        let link = |number: usize| NonZeroU16::new(number as u16);
        let (mut new, mut at, mut tried) = (steps.into_iter().peekable(), 0, 1);
        let free = self.steps.len();
        while let Some(known) = self.steps.get_mut(at) {
            let own = new.peek()?;
            if (known.text, known.then) == (own.text, own.then) {
                new.next();
                (at, tried) = (known.next?.get().into(), 1);
            } else if let Some(other) = known.otherwise {
                (at, tried) = (other.get().into(), tried + 1);
            } else {
                (tried < MOST_CHOICES).then_some(())?;
                known.otherwise = link(free);
                break;
            }
        }
        while let Some(mut step) = new.next() {
            step.next = new.peek().and(link(self.steps.len() + 1));
            self.steps.push(step);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::PADDING;
    use crate::formats::json::cursor::Manner;

    /// The cells `a` and `b.c` of a record and the lines that it takes, if it has the first one's shape.
    fn followed(first: &str, record: &str) -> Option<String> {
        let (mut root, mut shapes) = (Key::default(), Shapes::default());
        root.add(&[b"a".into()], 0, false);
        root.add(&[b"b".into(), b"c".into()], 1, false);
        shapes.learn(
            &Cursor::in_manner(first.as_bytes(), Manner::default()),
            &root,
            false,
        );
        // What lies past the end of the text must not complete a record.
        let padded = [record.as_bytes(), &b"\"}".repeat(PADDING / 2)].concat();
        // SAFETY: the cells are dropped before the bytes.
        let text = unsafe { Text::new(&padded) };
        let mut cursor = Cursor::in_manner(text.bytes(), Manner::default());
        let mut cells = [Value::NIL, Value::NIL];
        shapes.follow(text, &mut cursor, &mut cells)?;
        assert_eq!(cursor.at, record.len());
        Some(format!("{cells:?} {}", cursor.line))
    }

    #[test]
    fn a_hole_takes_any_valid_value() {
        let first = r#"{"a":1,"x":{"y":2},"b":{"c":"z"}}"#;
        let next = "{\"a\":\"p\\tq\",\"x\":{\"y\":[{},\n1]},\"b\":{\"c\": [1.5]}}";
        assert_eq!(followed(first, next).unwrap(), r"[`p\tq', [1.5]] 2");
        assert_eq!(
            followed("{\r\n\"a\":[\n]\n}", "{\r\n\"a\":7\n}").unwrap(),
            "[7, []] 3"
        );
    }

    #[test]
    fn a_number_of_any_length_has_its_value() {
        let digits = "98765432109876543210";
        for number in (1..=20)
            .map(|length| &digits[..length])
            .chain(["0", "0.5", "1.25"])
        {
            let record = format!(r#"{{"a":{number}}}"#);
            assert_eq!(
                followed(r#"{"a":1}"#, &record).unwrap(),
                format!("[{number}, []] 1")
            );
        }
    }

    #[test]
    fn anything_else_is_left_to_the_walk() {
        for record in [
            r#"{"a":01}"#,
            r#"{"a":1"#,
            r#"{"a":"x"#,
            r#"{"a":"x""#,
            "{\"a\":\"\t\"}",
            r#"{"A":1}"#,
            r#"{"a":}"#,
        ] {
            assert_eq!(followed(r#"{"a":1}"#, record), None, "{record}");
        }
        assert_eq!(followed(r#"{"b":null}"#, r#"{"b":{"c":1}}"#), None);
        for odd in [
            r#"{"b":{"c":1},"b":{}}"#,
            r#"{"\u0061":1}"#,
            r#"{"b":1}"#,
            "[1]",
        ] {
            assert_eq!(followed(odd, odd), None, "{odd}");
        }
    }
}
