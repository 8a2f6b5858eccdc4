//! What is known of the word under the cursor, in Markdown.

use super::{Place, Program, reference};
use crate::analysis::Analysis;
use crate::net::NodeId;
use crate::source::Span;
use crate::syntax::Meaning;
use crate::syntax::tree::{BindingId, Kind};

/// The comment on the lines just above a definition that starts its line.
fn comment_above(program: &Program, span: Span) -> String {
    let (index, range) = program.sources.locate(span);
    let text = &program.sources.files[index].text[..range.start];
    let above = text.trim_end_matches([' ', '\t', '(']).strip_suffix('\n');
    let lines = above.unwrap_or_default().rsplit('\n');
    let comments = lines.map_while(|line| line.trim().strip_prefix("//"));
    let mut comments: Vec<&str> = comments.map(str::trim).collect();
    comments.reverse();
    comments.join("\n")
}

/// The types and dimensions of a variable, which has a node for each use of its clause.
fn facts(analysis: &Analysis, nodes: impl Iterator<Item = NodeId>) -> Vec<String> {
    let describe = |node| {
        let kinds = analysis.types.describe(node);
        match &*analysis.dimensions.describe(analysis.net, node) {
            "constant" => format!("{kinds}; constant"),
            dimensions => format!("{kinds}; varies in {dimensions}"),
        }
    };
    let mut all: Vec<String> = nodes.map(describe).collect();
    all.sort();
    all.dedup();
    all
}

fn of_binding(program: &Program, analysis: Option<&Analysis>, binding: BindingId) -> String {
    let span = program.tree.bindings[binding].span;
    let mut parts = vec![format!("```lucid\n{}\n```", program.head(binding))];
    match program.names.definitions[binding] {
        Some(_) => parts.push(comment_above(program, span)),
        None => parts.push("a parameter".into()),
    }
    if let Some(analysis) = analysis {
        let instances = analysis.net.variables.iter().filter(|one| one.span == span);
        parts.extend(facts(analysis, instances.map(|variable| variable.node)));
    }
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}

fn of_input(program: &Program, analysis: Option<&Analysis>, name: &str) -> String {
    let mode = program.options.settings.input;
    let meaning = match mode.is_some_and(|mode| mode.is_records()) {
        true if name == "record" => "all the columns of the row",
        true => "a column of the input",
        false => "an input, since nothing defines it",
    };
    let mut parts = vec![format!("```lucid\n{name}\n```"), meaning.into()];
    if let Some(analysis) = analysis {
        let inputs = analysis.net.inputs().into_iter();
        let nodes = inputs.filter(|input| input.0 == name).map(|input| input.1);
        parts.extend(facts(analysis, nodes));
    }
    parts.join("\n\n")
}

/// The text, and the word that it is about. The analysis must be of the same sources.
pub fn hover(
    program: &Program,
    analysis: Option<&Analysis>,
    cursor: &Place,
) -> Option<(String, Place)> {
    let Some((span, meaning)) = program.mention_at(cursor) else {
        let operators = (program.tree.exprs.values())
            .filter(|expr| !matches!(expr.kind, Kind::Constant(_) | Kind::Name(_)));
        let mut spans = operators.map(|expr| expr.span);
        let span = spans.find(|&span| program.touches(span, cursor))?;
        return reference::of_word(program.sources.text(span)).zip(program.place(span));
    };
    let name = program.sources.text(span);
    let text = match meaning {
        Meaning::Bound(binding) => {
            let is_ours = program
                .sources
                .is_library(program.tree.bindings[binding].span);
            let documented = reference::of_function(name).filter(|_| is_ours);
            documented.unwrap_or_else(|| of_binding(program, analysis, binding))
        }
        Meaning::Input if name != "column" && !name.starts_with('$') => {
            of_input(program, analysis, name)
        }
        _ => reference::of_function(name).or_else(|| reference::of_word(name))?,
    };
    Some((text, program.place(span)?))
}
