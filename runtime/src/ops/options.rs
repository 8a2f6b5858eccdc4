//! The values that the command line has given to a program's options.

use std::sync::OnceLock;

use super::{Op, Outcome};
use crate::value::{Literal, Value};

/// Plain data, since every thread makes its own values of it.
static GIVEN: OnceLock<Vec<(String, Literal)>> = OnceLock::new();

/// Is called once, before the first demand. Of two values for one name the later counts.
pub(crate) fn give(values: Vec<(String, Literal)>) {
    GIVEN.get_or_init(|| values);
}

/// The list of the `[name value]` of each option that was given, in the order of the names.
pub(super) fn given() -> Value {
    let pairs = GIVEN.get().into_iter().flatten();
    let put = |table: Value, (name, value): &(String, Literal)| {
        table.table_with(&Value::string(name.as_bytes()), value.value())
    };
    pairs.fold(Value::empty_table(), put).sorted_entries()
}

pub(super) fn value(name: &Value, default: &Value) -> Outcome {
    let mut given = GIVEN.get().into_iter().flatten();
    let found = given.rfind(|given| Some(given.0.as_bytes()) == name.as_string());
    Ok(found.map_or_else(|| default.clone(), |given| given.1.value()))
}

impl Op {
    /// Whether this is a form of `option`. There is one for each kind, so that the type is known.
    pub const fn is_option(self) -> bool {
        use Op::{OptionInteger, OptionReal, OptionRequired, OptionSwitch, OptionText};
        matches!(
            self,
            OptionSwitch | OptionInteger | OptionReal | OptionText | OptionRequired
        )
    }
}
