//! Gives a variable or a function another name, unless the program would then mean something else.

use std::path::{Path, PathBuf};

use pellucid_runtime::value::Literal;

use super::{Place, Program};
use crate::arena::Map;
use crate::syntax::tree::Kind;
use crate::syntax::{self, Files, Meaning, Role};

/// A place, and the text that replaces it.
pub type Edit = (Place, String);

/// The program's files, as they would be after the edits.
struct Edited<'a> {
    program: &'a Program<'a>,
    edits: &'a [Edit],
}

impl Edited<'_> {
    fn apply(&self, path: Option<&Path>) -> Option<Vec<u8>> {
        let mut files = self.program.sources.files.iter();
        let file = files.find(|file| !file.library && file.path.as_deref() == path)?;
        let mut bytes = file.bytes.clone();
        let own = self.edits.iter().filter(|edit| edit.0.path == file.path);
        for (place, text) in own.rev() {
            bytes.splice(place.range.clone(), text.bytes());
        }
        Some(bytes)
    }
}

impl Files for Edited<'_> {
    fn read(&self, path: &Path) -> std::io::Result<(Vec<u8>, PathBuf)> {
        let (bytes, identity) = self.program.files.read(path)?;
        Ok((self.apply(Some(&identity)).unwrap_or(bytes), identity))
    }
}

#[derive(PartialEq)]
enum Sense {
    Constant(Option<Literal>),
    /// The n-th of the names that the user's files introduce.
    Own(usize),
    Other(String),
}

/// What each of the user's names refers to, and the constants, which hold the keys of tables.
fn senses(program: &Program) -> Vec<Sense> {
    let (tree, is_own) = (&program.tree, |span| !program.sources.is_library(span));
    let own = tree.bindings.iter().filter(|(_, one)| is_own(one.span));
    let numbers: Map<_, _> = own.map(|(id, _)| id).zip(0..).collect();
    let exprs = tree.exprs.iter().filter(|(_, expr)| is_own(expr.span));
    let senses = exprs.filter_map(
        |(id, expr)| match (&expr.kind, program.names.meanings[id]) {
            (Kind::Constant(value), _) => Some(Sense::Constant(Literal::of(value))),
            (_, Meaning::None) => None,
            (_, Meaning::Bound(binding)) if numbers.contains_key(&binding) => {
                Some(Sense::Own(numbers[&binding]))
            }
            (Kind::Name(name) | Kind::Call(name, _), _) => Some(Sense::Other(name.clone())),
            _ => None,
        },
    );
    senses.collect()
}

/// The names that are their own keys, as `x` is in `{x, y: 1}`.
fn own_keys(program: &Program) -> Vec<Place> {
    let mut found = Vec::new();
    for file in program.sources.files.iter().filter(|file| !file.library) {
        let pieces = syntax::pieces(file, program.options.ferds);
        let mark = |at: usize| match pieces.get(at) {
            Some(piece) if piece.role == Role::Mark => &file.text[piece.range.clone()],
            _ => "",
        };
        let mut open = Vec::new();
        for (at, piece) in pieces.iter().enumerate() {
            match mark(at) {
                opener @ ("{" | "(" | "[%" | "[") => open.push(opener),
                "}" | ")" | "%]" | "]" => drop(open.pop()),
                _ if open.last() == Some(&"{")
                    && matches!((mark(at - 1), mark(at + 1)), ("{" | ",", "," | "}")) =>
                {
                    found.push(Place {
                        path: file.path.clone(),
                        range: piece.range.clone(),
                    });
                }
                _ => {}
            }
        }
    }
    found
}

/// The edits for the name that is introduced at `definition`, or why there are none.
pub fn rename(program: &Program, definition: &Place, new: &str) -> Result<Vec<Edit>, String> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || c == '_';
    if !new.chars().all(is_part) || !new.starts_with(|c: char| !c.is_ascii_digit()) {
        return Err("a name is letters, digits and `_`, and does not start with a digit".into());
    }
    let mut files = program.sources.files.iter();
    let file = files.find(|file| !file.library && file.path == definition.path);
    let old = file.map_or("", |file| &file.text[definition.range.clone()]);
    let keys = own_keys(program);
    let edit = |place: Place| match keys.contains(&place) {
        true => (place, format!("{old}: {new}")),
        false => (place, new.to_owned()),
    };
    let edits = Vec::from_iter(program.references(definition).into_iter().map(edit));
    let edited = Edited {
        program,
        edits: &edits,
    };
    let path = program.sources.files[0].path.as_deref();
    let text = edited.apply(path).unwrap_or_default();
    match Program::load(path, &text, program.options, &edited) {
        None => return Err(format!("`{new}` is a reserved word")),
        Some(after) if senses(&after) != senses(program) || after.errors > program.errors => {
            return Err(format!(
                "`{new}` is in use, so this would change what the program means"
            ));
        }
        Some(_) => {}
    }
    Ok(edits)
}
