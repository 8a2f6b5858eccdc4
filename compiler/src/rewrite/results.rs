//! Lets other threads write the results of a `by`, if they are the program's output.
//!
//! ```text
//! f(Load(last, RecordAt(last, index) + 1))
//! becomes
//! f(Load(last, RecordAt(last, n) + 1))      where n = if index eq 0 then 0 else index + WriteResults(last) fi
//! and the program of a writer  f(Column(row, 1))
//! ```
//!
//! `WriteResults` gives how many results it has written after the first. The output then goes on from
//! there, so it serves if that is none.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;

use super::editor::Editor;
use super::sharing::runs_anywhere;
use super::simplify::{self, simplify};
use crate::analysis::Analysis;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};

/// The cells of rows that the runtime makes may be of any kind, as those of JSON are.
pub const INPUT_OF_PARTS: InputMode = InputMode::Json;

/// The net as it is if no records have spilled.
fn unspilled(net: &Net) -> Net {
    net.seen_through(|node| match *net.kind(node) {
        Kind::If(test, _, usual) if net.applied::<1>(test, Op::HasPutOff).is_some() => usual,
        _ => node,
    })
}

/// The output as a function of a row that is one record, unless it needs anything else.
fn writer(net: &Net, [last, place]: [NodeId; 2], parts: &[NodeId]) -> Option<Net> {
    let mut editor = Editor::new(net.clone());
    let row = editor.net.add(Kind::Input("record".into()), editor.span);
    for &node in parts {
        let kind = match *net.kind(node) {
            Kind::Apply(Op::IsKnown, ref pair) if pair[..] == [last, place] => {
                Kind::Alias(editor.boolean(true))
            }
            Kind::Apply(Op::Load | Op::LoadCount, ref pair) if pair[0] == last => {
                let field = match net.applied(pair[1], Op::Add) {
                    Some([record, field]) if record == place => net.integer(field)?,
                    _ => (pair[1] == place).then_some(0)?,
                };
                Kind::Apply(Op::Column, vec![row, editor.integer(field)])
            }
            _ => continue,
        };
        editor.define(node, kind);
    }
    let needed = (editor.net).reached([net.output], |node| editor.net.dependencies(node));
    let is_fit = |&node: &NodeId| match editor.net.kind(node) {
        Kind::Constant(_) | Kind::Alias(_) => true,
        Kind::Apply(Op::Stow, _) => false,
        // A mark goes to the output of the thread that makes it.
        Kind::Apply(Op::TableMark, _) => true,
        kind => node == row || kind.is_pointwise() && runs_anywhere(kind),
    };
    (needed.contains(&row) && needed.iter().all(is_fit)).then_some(())?;
    editor.net.sharing = Default::default();
    Some(simplify(&editor.net, false))
}

fn with_writers(net: &Net, mode: Option<InputMode>) -> Option<Net> {
    let plain = unspilled(net);
    let parts = plain.reached([plain.output], |node| plain.kind(node).pointwise_operands());
    let ([last, index], place) = parts.iter().find_map(|&node| {
        let pair = plain.applied(node, Op::RecordAt)?;
        (*plain.kind(pair[1]) == Kind::Index).then_some((pair, node))
    })?;
    let (writer, analysis) = (
        writer(&plain, [last, place], &parts)?,
        Analysis::of(net, mode),
    );
    // The main thread waits for each writer to stop, and a writer may be past the last result that is wanted.
    let ends = |&node: &NodeId| {
        let is_leaf = !analysis.varies(node) || node == index;
        analysis.dimensions[node].space == 0 && (is_leaf || analysis.effects.work(node).is_some())
    };
    (!analysis.varies(last) && parts.iter().all(ends)).then_some(())?;
    let mut editor = Editor::new(net.clone());
    editor.span = net.nodes[place].span;
    let (is_first, written) = (
        editor.with_integer(Op::Equal, index, 0),
        editor.apply(Op::WriteResults, [last]),
    );
    let later = editor.apply(Op::Add, [index, written]);
    let number = editor.choose(is_first, index, later);
    editor.net.output = editor.substituted(net.output, &Map::from_iter([(index, number)]));
    editor.net.sharing.writer = Some(writer.into());
    Some(simplify::copy(&editor.net))
}

pub fn write_on_all_threads(net: Net, flags: &Settings) -> Net {
    let has_threads = flags.threads.is_none_or(|threads| threads.get() > 1);
    match has_threads && net.row_input(flags.input).is_some() {
        true => with_writers(&net, flags.input).unwrap_or(net),
        false => net,
    }
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::Style;

    use super::*;
    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn has_writers(source: &str) -> bool {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Csv);
        options.settings.output = Some(Style::Csv);
        net_with(&options, source).sharing.writer.is_some()
    }

    #[test]
    fn an_output_that_comes_of_each_record_alone_has_writers() {
        assert!(has_writers("[% k, fixed(total(v), 2) %] by [% k, j %]"));
        assert!(has_writers("{k, rows: count(v)} by k when v > 0"));
        for source in [
            "[% index, count(v) by k %]",
            "sorted(count(v) by k)",
            "[% first j, count(v) by k %]",
            "[% k, 2 ** count(v) %] by k",
        ] {
            assert!(!has_writers(source), "{source}");
        }
    }
}
