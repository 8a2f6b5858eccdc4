//! Regular expressions. The engine is reached only through [`install`], so the linker leaves it
//! out of a program that never calls that.

use std::collections::HashMap;
use std::sync::OnceLock;

use regex::bytes::{Regex, RegexBuilder};

use super::{Op, Outcome, State, strings::bytes};
use crate::value::{Fault, Value};

/// How many compiled patterns are kept, for programs that compute new ones without end.
const KEPT: usize = 1024;

/// The engine with its compiled patterns. It is a trait so that no code of it is linked unasked.
pub(super) trait Matcher {
    fn operate(&mut self, op: Op, operands: [&Value; 3]) -> Outcome;
}

static NEW_MATCHER: OnceLock<fn() -> Box<dyn Matcher>> = OnceLock::new();

pub fn install() {
    NEW_MATCHER.get_or_init(|| || Box::new(Compiled::default()));
}

pub(super) fn run(state: &State, op: Op, operands: [&Value; 3]) -> Outcome {
    let missing = || Fault::new("is not linked into this program");
    let new = NEW_MATCHER.get().ok_or_else(missing)?;
    let mut matcher = state.matcher.borrow_mut();
    matcher.get_or_insert_with(new).operate(op, operands)
}

/// Says what is wrong with a pattern, if anything is.
pub fn check(pattern: &[u8]) -> Result<(), String> {
    compile(pattern).map(drop)
}

/// A pattern works on single bytes, unless it makes sense only for Unicode (`[é]`, `\pL`).
fn compile(pattern: &[u8]) -> Result<Regex, String> {
    let mut source = String::new();
    for chunk in pattern.utf8_chunks() {
        source += chunk.valid();
        source.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    let build = |unicode| RegexBuilder::new(&source).unicode(unicode).build();
    build(false).or_else(|_| build(true)).map_err(|problem| {
        let text = problem.to_string();
        let cause = text.lines().last().unwrap_or_default();
        cause.trim_start_matches("error: ").to_owned()
    })
}

#[derive(Default)]
struct Compiled(HashMap<Vec<u8>, Regex, foldhash::fast::RandomState>);

impl Matcher for Compiled {
    fn operate(&mut self, op: Op, [string, pattern, with]: [&Value; 3]) -> Outcome {
        let (text, pattern, with) = (bytes(string)?, bytes(pattern)?, bytes(with)?);
        let apply = |regex: &Regex| match op {
            Op::Matches => Value::boolean(regex.is_match(text)),
            Op::Extract => regex.captures(text).map_or(Value::NIL, |groups| {
                let group = |i| Value::string(groups.get(i).map_or(b"", |found| found.as_bytes()));
                Value::list((0..groups.len()).map(group))
            }),
            _ => Value::string(&regex.replace_all(text, with)),
        };
        let compiled = &mut self.0;
        if let Some(regex) = compiled.get(pattern) {
            return Ok(apply(regex));
        }
        let regex =
            compile(pattern).map_err(|why| Fault::new(format!("has a bad pattern: {why}")))?;
        if compiled.len() == KEPT {
            compiled.clear();
        }
        Ok(apply(compiled.entry(pattern.to_vec()).or_insert(regex)))
    }
}
