//! Lays out the source of one file in the one style of `lucid fmt`.
//!
//! It works from tokens, so that only blanks and line ends change. Of the old layout it keeps
//! which comments have a line of their own, and where definitions have a blank line between them.

mod page;
mod shapes;
mod words;

use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span, shebang};
use crate::syntax;

/// The first of `sources`, laid out. It may be a program or a file of definitions.
pub fn formatted(sources: &Sources, ferds: bool) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let file = &sources.files[0];
    let outline = syntax::outline(sources, ferds)?;
    let words = words::of(file, &outline.pieces);
    let shape = shapes::of_file(&words, outline.is_program).map_err(|error| vec![error])?;
    let mut text = shebang(&file.bytes).trim_ascii_end().to_vec();
    text.extend((!text.is_empty()).then_some(b'\n'));
    page::print(&shape, &mut text);

    // A file is about to be replaced, so nothing is taken on trust.
    let mut again = Sources::default();
    again.add(file.name.clone(), None, false, &text);
    let is_same = syntax::outline(&again, ferds).is_ok_and(|outline| {
        words::spellings(&words::of(&again.files[0], &outline.pieces)).eq(words::spellings(&words))
    });
    let title = "this file cannot be laid out without changing its meaning";
    match is_same {
        true => Ok(text),
        false => Err(vec![Diagnostic::error(title, Span::default(), "")]),
    }
}
