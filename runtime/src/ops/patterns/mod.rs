//! Regular expressions. The engine is reached only through [`install`], so the linker leaves it
//! out of a program that never calls that.

mod replacement;
mod walk;

use std::collections::HashMap;

use regex_automata::meta::{BuildError, Cache, Regex};
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use regex_automata::{Input, PatternID, Span};

use super::classes::ByteClass;
use super::strings::{built, bytes};
use super::{Op, Outcome, State};
use crate::linked::Linked;
use crate::value::{Fault, Value};
pub use replacement::Group;
use replacement::each_piece;
use walk::Walk;

/// The most memory that one compiled pattern may take.
const LARGEST: usize = 10 << 20;
/// Compiled patterns are dropped when they take more than this, with what they have learnt.
const KEPT_BYTES: usize = 32 << 20;
/// What a pattern takes beyond what the engine counts.
const OVERHEAD: usize = 8 << 10;
/// The patterns are weighed after this many searches, since their automata grow as they search.
const SEARCHES_BETWEEN_WEIGHINGS: usize = 1 << 16;
/// Up to this many patterns are found by comparing, without hashing.
const FEW: usize = 4;

/// The engine with its compiled patterns. It is a trait so that no code of it is linked unasked.
pub(super) trait Matcher {
    fn operate(&mut self, state: &State, op: Op, operands: [&Value; 3]) -> Outcome;
}

static NEW_MATCHER: Linked<fn() -> Box<dyn Matcher>> = Linked::new();

pub fn install() {
    NEW_MATCHER.install(|| Box::new(Patterns::default()));
}

pub(super) fn run(state: &State, op: Op, operands: [&Value; 3]) -> Outcome {
    let new = NEW_MATCHER.get();
    let mut matcher = state.matcher.borrow_mut();
    matcher.get_or_insert_with(new).operate(state, op, operands)
}

/// Why a pattern cannot be used.
pub struct Refusal {
    pub title: &'static str,
    pub cause: String,
}

impl From<BuildError> for Refusal {
    fn from(problem: BuildError) -> Refusal {
        let Some(mistake) = problem.syntax_error() else {
            return Refusal {
                title: "this pattern is too large",
                cause: "it takes more than 10 MiB once its counted repeats are written out".into(),
            };
        };
        let text = mistake.to_string();
        let cause = text
            .lines()
            .last()
            .unwrap_or_default()
            .trim_start_matches("error: ");
        let (title, cause) = match cause {
            _ if cause.starts_with("Unicode property") => (
                "this pattern has a Unicode property that is not available",
                "those available are the general categories, the scripts and the binary properties",
            ),
            _ if cause.contains("not supported") => {
                ("this kind of pattern is not supported", cause)
            }
            _ => ("this is not a regular expression", cause),
        };
        Refusal {
            title,
            cause: cause.into(),
        }
    }
}

/// The pattern with each character beyond ASCII read as Unicode, so that `(?i)` reaches it. There
/// is none unless the pattern has such a character and that flag.
pub fn folding_letters(source: &str) -> Option<String> {
    let widened = |c: char| match c.is_ascii() {
        true => c.to_string(),
        false => format!("(?u:{c})"),
    };
    let has_flag = source.split("(?").skip(1).any(|rest| {
        let mut flags = rest.bytes().take_while(u8::is_ascii_alphabetic);
        flags.any(|flag| flag == b'i')
    });
    (has_flag && !source.is_ascii()).then(|| source.chars().map(widened).collect())
}

pub struct Pattern {
    text: Vec<u8>,
    regex: Regex,
    cache: Cache,
    groups: Captures,
    /// The bytes that it matches, if every match is one byte, wherever that stands.
    class: Option<ByteClass>,
}

impl Pattern {
    /// A pattern works on single bytes, unless it makes sense only for Unicode (`[é]`, `\pL`).
    pub fn new(text: &[u8]) -> Result<Pattern, Refusal> {
        let mut source = String::new();
        for chunk in text.utf8_chunks() {
            source += chunk.valid();
            source.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
        }
        let build = |source: &str, unicode| {
            let limits = Regex::config()
                .nfa_size_limit(Some(LARGEST))
                .utf8_empty(false);
            let syntax = syntax::Config::new().unicode(unicode).utf8(false);
            let regex = Regex::builder()
                .configure(limits)
                .syntax(syntax)
                .build(source)?;
            let is_class = syntax::parse_with(source, &syntax).is_ok_and(|tree| {
                let facts = tree.properties();
                facts.look_set().is_empty()
                    && [facts.minimum_len(), facts.maximum_len()] == [Some(1); 2]
            });
            let class = is_class.then(|| ByteClass::new(|byte| regex.is_match(&[byte][..])));
            Ok::<_, Refusal>((regex, class))
        };
        let (regex, class) = (folding_letters(&source).and_then(|wide| build(&wide, false).ok()))
            .map_or_else(|| build(&source, false), Ok)
            .or_else(|_| build(&source, true))?;
        Ok(Pattern {
            text: text.into(),
            cache: regex.create_cache(),
            groups: regex.create_captures(),
            regex,
            class,
        })
    }

    pub fn into_regex(self) -> Regex {
        self.regex
    }

    /// The first group that a replacement refers to and this pattern lacks.
    pub fn lacks<'a>(&self, with: &'a [u8]) -> Option<Group<'a>> {
        let mut lacking = None;
        each_piece(with, |piece| {
            lacking = lacking.or(piece.err().filter(|group| match *group {
                Group::Numbered(number) => number >= self.regex.captures_len(),
                Group::Named(name) => self
                    .regex
                    .group_info()
                    .all_names()
                    .all(|one| one.2 != Some(name)),
            }));
        });
        lacking
    }

    pub fn has_groups(&self) -> bool {
        self.regex.captures_len() > 1
    }

    fn size(&self) -> usize {
        OVERHEAD + 2 * self.text.len() + self.regex.memory_usage() + self.cache.memory_usage()
    }

    #[inline]
    fn matches(&mut self, text: &[u8]) -> bool {
        let input = Input::new(text).earliest(true);
        self.regex
            .search_half_with(&mut self.cache, &input)
            .is_some()
    }

    fn extract(&mut self, text: &[u8]) -> Value {
        self.regex
            .search_captures_with(&mut self.cache, &Input::new(text), &mut self.groups);
        let string = |span: Option<Span>| Value::string(span.map_or(b"", |span| &text[span]));
        let found: Vec<Value> = self.groups.iter().map(string).collect();
        Value::list(found)
    }

    fn capture(&mut self, text: &[u8]) -> Value {
        self.regex
            .search_captures_with(&mut self.cache, &Input::new(text), &mut self.groups);
        if !self.groups.is_match() {
            return Value::null();
        }
        let names = self.regex.group_info().pattern_names(PatternID::ZERO);
        let entry = |(name, span): (Option<&str>, Option<Span>)| {
            let key = Value::string(name?.as_bytes());
            Some((
                key,
                span.map_or_else(Value::null, |span| Value::string(&text[span])),
            ))
        };
        let entries = names.zip(self.groups.iter()).filter_map(entry);
        Value::table_of_distinct(self.regex.captures_len() - 1, entries)
    }

    fn extract_all(&mut self, text: &[u8]) -> Value {
        let (mut walk, mut all) = (Walk::new(text), Vec::new());
        while let Some(found) = walk.next(|input| self.regex.search_with(&mut self.cache, input)) {
            all.push(Value::string(&text[found.range()]));
        }
        Value::list(all)
    }

    fn replace(&mut self, out: &mut Vec<u8>, text: &[u8], with: &[u8]) {
        let refers = with.contains(&b'$');
        if let Some(class) = self.class.as_ref().filter(|_| !refers) {
            return class.replace(out, text, with);
        }
        let (mut walk, mut copied) = (Walk::new(text), 0);
        while let Some(found) = walk.next(|input| match refers {
            true => {
                self.regex
                    .search_captures_with(&mut self.cache, input, &mut self.groups);
                self.groups.get_match()
            }
            false => self.regex.search_with(&mut self.cache, input),
        }) {
            out.extend_from_slice(&text[copied..found.start()]);
            copied = found.end();
            each_piece(with, |piece| {
                let span = match piece {
                    Ok(byte) => return out.push(byte),
                    Err(Group::Numbered(number)) => self.groups.get_group(number),
                    Err(Group::Named(name)) => self.groups.get_group_by_name(name),
                };
                out.extend_from_slice(span.map_or(b"", |span| &text[span]));
            });
        }
        out.extend_from_slice(&text[copied..]);
    }
}

#[derive(Default)]
struct Patterns {
    compiled: Vec<Pattern>,
    places: HashMap<Vec<u8>, usize, foldhash::fast::RandomState>,
    /// What the patterns took when they were last weighed, with those compiled since.
    bytes: usize,
    searches: usize,
}

impl Patterns {
    #[cold]
    fn weigh(&mut self) {
        self.searches = 0;
        self.bytes = self.compiled.iter().map(Pattern::size).sum();
        if self.bytes > KEPT_BYTES {
            *self = Patterns::default();
        }
    }

    #[inline(never)]
    fn place(&mut self, text: &[u8]) -> Result<usize, Box<Fault>> {
        if let Some(&known) = self.places.get(text) {
            // With many patterns in use, their automata can grow much between two weighings.
            self.searches += 255;
            return Ok(known);
        }
        let refused = |why: Refusal| Fault::new(format!("has a bad pattern: {}", why.cause));
        let pattern = Pattern::new(text).map_err(refused)?;
        self.bytes += self.compiled.last().map_or(0, Pattern::size);
        if self.bytes > KEPT_BYTES {
            *self = Patterns::default();
        }
        self.places.insert(text.into(), self.compiled.len());
        self.compiled.push(pattern);
        Ok(self.compiled.len() - 1)
    }
}

impl Matcher for Patterns {
    fn operate(&mut self, state: &State, op: Op, [string, pattern, with]: [&Value; 3]) -> Outcome {
        let (text, pattern) = (bytes(string)?, bytes(pattern)?);
        self.searches += 1;
        if self.searches > SEARCHES_BETWEEN_WEIGHINGS.max(256 * self.compiled.len()) {
            self.weigh();
        }
        let place = match self
            .compiled
            .iter()
            .take(FEW)
            .position(|one| one.text == pattern)
        {
            Some(place) => place,
            None => self.place(pattern)?,
        };
        let pattern = &mut self.compiled[place];
        match op {
            Op::Matches => Ok(Value::boolean(pattern.matches(text))),
            Op::Extract => Ok(pattern.extract(text)),
            Op::Capture => Ok(pattern.capture(text)),
            Op::ExtractAll => Ok(pattern.extract_all(text)),
            Op::ReplacedLength => {
                let with = bytes(with)?;
                let length = match &pattern.class {
                    Some(class) if !with.contains(&b'$') => {
                        let count = class.count(text, string.padded());
                        text.len() - count + count * with.len()
                    }
                    _ => bytes(&built(state, |out| pattern.replace(out, text, with))?)?.len(),
                };
                Ok(Value::int(length as i64))
            }
            _ => {
                let with = bytes(with)?;
                built(state, |out| pattern.replace(out, text, with))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replaced(text: &[u8], pattern: &str, with: &str) -> Vec<u8> {
        let (mut out, mut pattern) = (Vec::new(), Pattern::new(pattern.as_bytes()).ok().unwrap());
        pattern.replace(&mut out, text, with.as_bytes());
        out
    }

    #[test]
    fn a_numbered_group_ends_with_its_digits() {
        assert_eq!(
            replaced(b"a b", r"(\w) (?<z>\w)", "$2_$1x ${1}0 $z $$1 $"),
            b"b_ax a0 b $1 $"
        );
    }

    #[test]
    fn an_empty_match_never_splits_a_character() {
        assert_eq!(replaced("né€".as_bytes(), "x*", "-"), "-n-é-€-".as_bytes());
        assert_eq!(replaced(b"\xa9\xa9", "", "-"), b"-\xa9-\xa9-");
        assert_eq!(replaced(b"baac", "a*", "-"), b"-b-c-");
    }

    #[test]
    fn patterns_are_dropped_by_size() {
        let mut patterns = Patterns::default();
        for n in 0..12 {
            assert!(patterns.place(format!(r"\pL{{100}}{n}").as_bytes()).is_ok());
        }
        assert!(patterns.compiled.len() < 12);
    }
}
