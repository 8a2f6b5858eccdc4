//! What an executable knows of its own command line: its options, its help and its version.

use serde::{Deserialize, Serialize};

use crate::pop;
use crate::value::Value;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interface {
    /// What `--help` prints after the executable's name.
    pub help: String,
    /// What `--version` prints.
    pub version: String,
    pub options: Vec<OwnOption>,
    /// The long flags that the help lists besides, without their dashes.
    pub flags: Vec<String>,
    /// The built-in names that the program uses, where it may have meant a column.
    pub built_in_names: Vec<String>,
}

/// A flag that the program declares with `option`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OwnOption {
    pub name: String,
    pub kind: OptionKind,
    pub is_required: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum OptionKind {
    Switch,
    Integer,
    Real,
    Text,
}

impl OptionKind {
    /// The value that a word of the command line stands for, or else what was wanted.
    pub fn parse(self, word: &[u8]) -> Result<Value, &'static str> {
        match (self, word) {
            (OptionKind::Text, _) => Ok(Value::string(word)),
            (OptionKind::Switch, b"true" | b"false") => Ok(Value::boolean(word == b"true")),
            (OptionKind::Switch, _) => Err("true or false"),
            (OptionKind::Integer, _) => pop::loose_number(word).and_then(whole).ok_or("an integer"),
            (OptionKind::Real, _) => {
                let real = fast_float2::parse(word)
                    .ok()
                    .filter(|x: &f64| x.is_finite());
                real.map(Value::real).ok_or("a number")
            }
        }
    }
}

/// `1e6` is a real, but a fair way to write an integer.
fn whole(number: Value) -> Option<Value> {
    const EXACT: f64 = (1u64 << 53) as f64;
    match number.as_real() {
        Some(x) => (x.fract() == 0.0 && x.abs() <= EXACT).then(|| Value::int(x as i64)),
        None => Some(number),
    }
}
