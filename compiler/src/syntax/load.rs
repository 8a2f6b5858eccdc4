//! Parses a program, the files that it includes, and the parts of the library that it may call.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::recovery::Parse;
use super::tree::{Body, BodyId, Definition, ExprId, Kind, Tree};
use super::{Dialect, library};
use crate::arena::{Id, Map, Set};
use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span};

const DEEPEST_INCLUDE: usize = 10;
/// The most source, counting a file each time it is included.
const MOST_BYTES: usize = 16 << 20;

/// Where included files come from.
pub trait Files {
    /// The file's bytes, and a path that is the same however the file was named.
    fn read(&self, path: &Path) -> std::io::Result<(Vec<u8>, PathBuf)>;
}

struct Loader<'a> {
    sources: &'a mut Sources,
    tree: Tree,
    files: &'a dyn Files,
    folders: &'a [PathBuf],
    dialect: &'a Dialect,
    libraries: Map<&'static str, BodyId>,
    /// The files being included, outermost first.
    chain: Vec<PathBuf>,
}

/// Parses the first of `sources`. The program is missing if any file has a mistake.
pub fn load(
    sources: &mut Sources,
    files: &dyn Files,
    folders: &[PathBuf],
    dialect: &Dialect,
) -> (Tree, Option<ExprId>) {
    let (tree, libraries, chain) = Default::default();
    let mut loader = Loader {
        sources,
        tree,
        files,
        folders,
        dialect,
        libraries,
        chain,
    };
    let program = loader.program();
    let sound = !loader
        .tree
        .diagnostics
        .iter()
        .any(|diagnostic| diagnostic.is_error);
    (loader.tree, program.filter(|_| sound))
}

impl Loader<'_> {
    fn fail<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.tree.diagnostics.push(error);
        None
    }

    fn within_limit(&mut self, file: usize, span: Span) -> Option<()> {
        let file = &self.sources.files[file];
        match file.start + file.bytes.len() > MOST_BYTES {
            true => self.fail(Diagnostic::error(
                "the program is too long",
                span,
                "the limit is 16 MiB of source",
            )),
            false => Some(()),
        }
    }

    fn program(&mut self) -> Option<ExprId> {
        self.within_limit(0, Span::default())?;
        let parse = Parse::scan(self.sources, 0, self.dialect, &mut self.tree);
        let program = parse.program(&mut self.tree)?;
        for body in self.tree.bodies.ids() {
            self.expand(body, 0);
        }
        self.load_called_parts();
        Some(program)
    }

    /// Parses only the parts of the library that define a name which is called somewhere.
    fn load_called_parts(&mut self) {
        let mut seen = Set::default();
        let mut next = 0;
        // A part that is loaded adds its own calls to the tree.
        while next < self.tree.exprs.len() {
            let expr = &self.tree.exprs[ExprId::new(next)];
            if let Kind::Call(name, _) = &expr.kind
                && seen.insert(name.clone())
                && let Some(part) = library::part_defining(name)
            {
                self.library(part, expr.span);
            }
            next += 1;
        }
    }

    /// The definitions of a file, with the includes in its clauses done.
    fn definitions(&mut self, index: usize) -> Option<Vec<Definition>> {
        let (file, first) = (&self.sources.files[index], self.tree.bodies.len());
        let ferds = !file.library && (self.dialect.ferds || file.name.ends_with(".flu"));
        let dialect = Dialect {
            ferds,
            ..self.dialect.clone()
        };
        let parse = Parse::scan(self.sources, index, &dialect, &mut self.tree);
        let definitions = parse.definitions(&mut self.tree)?;
        for body in first..self.tree.bodies.len() {
            self.expand(BodyId::new(body), index);
        }
        Some(definitions)
    }

    fn expand(&mut self, id: BodyId, file: usize) {
        let written = std::mem::take(&mut self.tree.bodies[id].definitions);
        let mut body = Body::default();
        self.splice(written, file, &mut body, &mut Set::default());
        self.tree.bodies[id] = body;
    }

    /// A file that one clause includes twice, by whatever route, is taken once.
    fn splice(
        &mut self,
        written: Vec<Definition>,
        file: usize,
        body: &mut Body,
        taken: &mut Set<PathBuf>,
    ) {
        for definition in written {
            match definition {
                Definition::Include {
                    name,
                    library: true,
                    span,
                } => body.libraries.extend(self.library(&name, span)),
                Definition::Include { name, span, .. } => {
                    self.include(&name, span, file, body, taken);
                }
                definition => body.definitions.push(definition),
            }
        }
    }

    fn library(&mut self, name: &str, span: Span) -> Option<BodyId> {
        let Some(&(name, text)) = library::PARTS
            .iter()
            .find(|file| file.0 == name.trim_end_matches(".lu"))
        else {
            let all: Vec<_> = library::public_parts()
                .map(|part| format!("<{part}>"))
                .collect();
            let all = all.join(", ");
            let error = Diagnostic::error(format!("the library has no <{name}>"), span, "");
            return self.fail(error.hint(format!("it has {all}")));
        };
        if let Some(&known) = self.libraries.get(name) {
            return Some(known);
        }
        let file = self
            .sources
            .add(format!("<{name}>"), None, true, text.as_bytes());
        let definitions = self.definitions(file)?;
        let body = self.tree.bodies.push(Body {
            definitions,
            libraries: Vec::new(),
        });
        self.libraries.insert(name, body);
        self.tree.libraries.push(body);
        self.expand(body, file);
        Some(body)
    }

    fn find(&mut self, name: &str, span: Span, from: usize) -> Option<(PathBuf, Vec<u8>, PathBuf)> {
        let beside = self.sources.files[from]
            .path
            .as_deref()
            .and_then(Path::parent);
        let folders = [beside.unwrap_or(Path::new(""))]
            .into_iter()
            .chain(self.folders.iter().map(PathBuf::as_path));
        let paths: Vec<PathBuf> = folders.map(|folder| folder.join(name)).collect();
        for path in &paths {
            match self.files.read(path) {
                Ok((bytes, identity)) => return Some((path.clone(), bytes, identity)),
                Err(problem) if problem.kind() == ErrorKind::NotFound => {}
                Err(problem) => {
                    let title = format!("cannot read {}", path.display());
                    return self.fail(Diagnostic::error(title, span, problem.to_string()));
                }
            }
        }
        let tried: Vec<String> = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        let error = Diagnostic::error(
            format!("cannot find \"{name}\""),
            span,
            format!("tried {}", tried.join(", ")),
        );
        self.fail(error.hint("add its folder with `-I`"))
    }

    fn include(
        &mut self,
        name: &str,
        span: Span,
        from: usize,
        body: &mut Body,
        taken: &mut Set<PathBuf>,
    ) -> Option<()> {
        if self
            .tree
            .diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error)
            .count()
            > 20
        {
            return None;
        }
        let (path, bytes, identity) = self.find(name, span, from)?;
        let is_main = || {
            self.sources.files[0]
                .path
                .as_ref()
                .and_then(|main| self.files.read(main).ok())
        };
        if self.chain.contains(&identity) || is_main().is_some_and(|main| main.1 == identity) {
            return self.fail(Diagnostic::error(
                format!("\"{name}\" includes itself"),
                span,
                "the cycle closes here",
            ));
        } else if self.chain.len() == DEEPEST_INCLUDE {
            let label = format!("the limit is {DEEPEST_INCLUDE} levels");
            return self.fail(Diagnostic::error(
                "includes are nested too deeply",
                span,
                label,
            ));
        } else if !taken.insert(identity.clone()) {
            return None;
        }
        let file = self
            .sources
            .add(path.display().to_string(), Some(path), false, &bytes);
        self.within_limit(file, span)?;
        self.chain.push(identity);
        if let Some(written) = self.definitions(file) {
            self.splice(written, file, body, taken);
        }
        self.chain.pop();
        Some(())
    }
}
