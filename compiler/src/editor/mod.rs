//! What an editor asks about a program: what a name means, where it is defined and used, and which
//! names may be written at a place.

mod completion;
mod hover;
mod reference;
mod rename;

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::pipeline::Options;
use crate::source::{Sources, Span};
use crate::syntax::tree::{BindingId, Definition, Kind, Tree};
use crate::syntax::{self, Files, Meaning, Names};

pub use completion::{Completion, Sort, completions};
pub use hover::hover;
pub use rename::rename;

/// A stretch of a file's decoded text. It is the same in every program that includes the file.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub path: Option<PathBuf>,
    pub range: Range<usize>,
}

/// A program that parses, with its names resolved as far as they can be.
pub struct Program<'a> {
    pub sources: Sources,
    tree: Tree,
    names: Names,
    /// How many mistakes there are in the names.
    errors: usize,
    options: &'a Options,
    files: &'a dyn Files,
}

impl<'a> Program<'a> {
    pub fn load(
        path: Option<&Path>,
        text: &[u8],
        options: &'a Options,
        files: &'a dyn Files,
    ) -> Option<Program<'a>> {
        let mut sources = Sources::default();
        sources.add(String::new(), path.map(Path::to_owned), false, text);
        let dialect = options.dialect();
        let (tree, whole) = syntax::load(&mut sources, files, &options.folders, &dialect);
        let (names, found) = syntax::resolve(&tree, whole?, &sources, &dialect);
        let errors = found.iter().filter(|one| one.is_error).count();
        // An included file has one path, however it was named.
        for file in sources.files.iter_mut().skip(1) {
            let identity = file.path.as_ref().and_then(|path| files.read(path).ok());
            file.path = identity.map(|read| read.1);
        }
        Some(Program {
            sources,
            tree,
            names,
            errors,
            options,
            files,
        })
    }

    /// There is none in the library.
    fn place(&self, span: Span) -> Option<Place> {
        let (index, range) = self.sources.locate(span);
        let file = &self.sources.files[index];
        let path = file.path.clone();
        (!file.library).then_some(Place { path, range })
    }

    /// Whether the cursor is in the span or at its end.
    fn touches(&self, span: Span, cursor: &Place) -> bool {
        let holds = |range: Range<usize>| (range.start..=range.end).contains(&cursor.range.start);
        (self.place(span)).is_some_and(|place| place.path == cursor.path && holds(place.range))
    }

    /// Every name that is written, where it is introduced and where it is used.
    fn mentions(&self) -> impl Iterator<Item = (Span, Meaning)> {
        let introduced =
            (self.tree.bindings.iter()).map(|(id, one)| (one.span, Meaning::Bound(id)));
        let used = self.tree.exprs.iter().filter_map(|(id, expr)| {
            let (Kind::Name(name) | Kind::Call(name, _)) = &expr.kind else {
                return None;
            };
            Some((expr.span, name, self.names.meanings[id]))
        });
        // Sugar makes names that nobody wrote.
        let is_written = |(span, name, meaning): &(Span, &String, Meaning)| {
            *meaning != Meaning::None && self.sources.text(*span) == *name
        };
        introduced.chain(used.filter(is_written).map(|used| (used.0, used.2)))
    }

    fn mention_at(&self, cursor: &Place) -> Option<(Span, Meaning)> {
        (self.mentions()).find(|mention| self.touches(mention.0, cursor))
    }

    fn parameters(&self, binding: BindingId) -> Option<&[BindingId]> {
        match self.names.definition(&self.tree, binding)? {
            Definition::Function { parameters, .. } => Some(parameters),
            _ => None,
        }
    }

    /// The name, and its parameters if it is a function.
    fn head(&self, binding: BindingId) -> String {
        let name = |&binding: &BindingId| self.tree.bindings[binding].name.as_str();
        match self.parameters(binding) {
            Some(all) => {
                let all: Vec<&str> = all.iter().map(name).collect();
                format!("{}({})", name(&binding), all.join(", "))
            }
            None => name(&binding).into(),
        }
    }

    /// Where the name at the cursor is introduced, if that is in the user's own files.
    pub fn definition(&self, cursor: &Place) -> Option<Place> {
        match self.mention_at(cursor)?.1 {
            Meaning::Bound(binding) => self.place(self.tree.bindings[binding].span),
            _ => None,
        }
    }

    /// The name that is introduced at this place, and all its uses.
    pub fn references(&self, definition: &Place) -> Vec<Place> {
        let is_it = |&(_, meaning): &(Span, Meaning)| match meaning {
            Meaning::Bound(binding) => {
                self.place(self.tree.bindings[binding].span).as_ref() == Some(definition)
            }
            _ => false,
        };
        let mentions = self.mentions().filter(is_it);
        let mut places: Vec<Place> = mentions.filter_map(|one| self.place(one.0)).collect();
        places.sort_by_key(|place| (place.path.clone(), place.range.start));
        places.dedup();
        places
    }
}
