//! Makes an answer print once, as record input asks. This is part of the meaning, so it takes the
//! net as it was built, before any folding.
//!
//! An answer that is a list or a table has its [gaps](super::gaps) filled.
//!
//! ```text
//! total(qty)    becomes    total(qty) fby eod
//! ```

use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::gaps;
use crate::analysis::Answers;
use crate::net::{Kind, Net};

pub fn print_answer_once(net: &mut Net) {
    if !Answers::of(net).contains(net.output) {
        return;
    }
    let mut editor = Editor::new(net.clone());
    let answer = gaps::filled(&mut editor, net.output).unwrap_or(net.output);
    editor.span = net.nodes[net.output].span;
    let (answer, end) = (editor.add(Kind::First(answer)), editor.constant(Value::EOD));
    editor.net.output = editor.add(Kind::Fby(answer, end));
    *net = editor.net;
}
