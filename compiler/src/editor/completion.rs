//! The words that may be written at the cursor. The editor narrows them down to what has been typed.

use super::{Place, Program, reference};
use crate::arena::Set;
use crate::syntax::tree::{BindingId, Definition, Kind};
use crate::syntax::{self, Meaning};

#[derive(Clone, Copy)]
pub enum Sort {
    Variable,
    Function,
    Keyword,
}

pub struct Completion {
    pub word: String,
    pub sort: Sort,
    /// How a function is called.
    pub head: Option<String>,
    pub documentation: Option<String>,
}

fn plain(word: &str, sort: Sort) -> Completion {
    Completion {
        word: word.into(),
        sort,
        head: None,
        documentation: None,
    }
}

/// The program's own names that are in scope, and the free ones that it uses elsewhere.
fn in_scope(program: &Program, cursor: &Place) -> Vec<Completion> {
    let (tree, mut visible) = (&program.tree, Vec::<BindingId>::new());
    let is_included = program.sources.files[0].path != cursor.path;
    for expr in tree.exprs.values() {
        let Kind::Where(_, body) = expr.kind else {
            continue;
        };
        let definitions = &tree.bodies[body].definitions;
        let is_beside = |&name: &BindingId| {
            let place = program.place(tree.bindings[name].span);
            let is_outside = program.place(expr.span).map(|clause| clause.path);
            place.is_some_and(|place| place.path == cursor.path && Some(place.path) != is_outside)
        };
        let names = || definitions.iter().flat_map(Definition::names);
        // The text of a clause does not hold that of the files which it includes.
        if program.touches(expr.extent, cursor) || is_included && names().any(is_beside) {
            visible.extend(names());
        }
        for definition in definitions {
            if let Definition::Function {
                parameters, body, ..
            } = definition
                && program.touches(tree.exprs[*body].extent, cursor)
            {
                visible.extend(parameters);
            }
        }
    }
    let bound = visible.into_iter().map(|binding| {
        let name = &tree.bindings[binding].name;
        match program.parameters(binding) {
            Some(_) => Completion {
                head: Some(program.head(binding)),
                ..plain(name, Sort::Function)
            },
            None => plain(name, Sort::Variable),
        }
    });
    let free = (program.mentions())
        .filter(|&(span, meaning)| meaning == Meaning::Input && !program.touches(span, cursor))
        .map(|(span, _)| plain(program.sources.text(span), Sort::Variable));
    bound.chain(free).collect()
}

/// While the text does not parse, any word of it but the one that is being typed may be meant.
fn words_of(text: &str, cursor: usize) -> Vec<Completion> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let (before, after) = text.split_at(text.floor_char_boundary(cursor));
    let others = [
        before.trim_end_matches(is_part),
        after.trim_start_matches(is_part),
    ];
    let code = (others.into_iter().flat_map(str::lines)).filter_map(|line| line.split("//").next());
    code.flat_map(|line| line.split(|c| !is_part(c)))
        .filter(|word| word.starts_with(|c: char| !c.is_ascii_digit()))
        .map(|word| plain(word, Sort::Variable))
        .collect()
}

/// `text` is that of the cursor's file.
pub fn completions(program: Option<&Program>, text: &str, cursor: &Place) -> Vec<Completion> {
    let functions = syntax::public_functions().map(|name| Completion {
        head: reference::head(name).map(String::from),
        documentation: reference::of_function(name),
        ..plain(name, Sort::Function)
    });
    let keywords = syntax::keywords().map(|word| plain(word, Sort::Keyword));
    let ours = functions.chain(keywords).collect();
    let both = match program {
        Some(program) => [in_scope(program, cursor), ours],
        None => [ours, words_of(text, cursor.range.start)],
    };
    let mut seen = Set::default();
    (both.into_iter().flatten())
        .filter(|one| seen.insert(one.word.clone()))
        .collect()
}
