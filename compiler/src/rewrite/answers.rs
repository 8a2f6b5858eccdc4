//! Makes an answer print once, as record input asks. This is part of the meaning, so it takes the
//! net as it was built, before any folding.
//!
//! ```text
//! total(qty)    becomes    total(qty) fby eod
//! ```

use pellucid_runtime::value::Value;

use crate::analysis::Answers;
use crate::net::{Kind, Net};

pub fn print_answer_once(net: &mut Net) {
    if Answers::of(net).contains(net.output) {
        let span = net.nodes[net.output].span;
        let answer = net.add(Kind::First(net.output), span);
        let end = net.add_constant(Value::EOD, span);
        net.output = net.add(Kind::Fby(answer, end), span);
    }
}
