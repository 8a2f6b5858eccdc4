//! Times as text, and as seconds since 1970. A time is in UTC unless the program or the text names
//! a zone, so the machine's own zone never matters.
//!
//! The calendar is reached only through [`install`], so other programs do not carry it.

mod pattern;
mod read;
mod write;
pub mod zones;

use super::strings::bytes;
use super::{Op, Outcome, State};
use crate::linked::Linked;
use crate::value::Value;

pub use pattern::{check, may_name_zone};

type Operate = fn(&State, Op, [&Value; 3]) -> Outcome;

static CALENDAR: Linked<Operate> = Linked::new();

pub fn install() {
    CALENDAR.install(|state, op, [value, pattern, zone]| {
        let zone = (op.arity() == 3).then(|| zones::given(bytes(zone)?));
        let (pattern, zone) = (bytes(pattern)?, zone.transpose()?);
        match op {
            Op::ParseTime | Op::ParseTimeIn => read::parse(value, pattern, zone.as_ref()),
            _ => write::format(state, value, pattern, zone),
        }
    });
}

pub(super) fn run(state: &State, op: Op, operands: [&Value; 3]) -> Outcome {
    CALENDAR.get()(state, op, operands)
}
