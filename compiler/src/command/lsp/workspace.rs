//! The open documents, which stand in for their files, and the programs that each is part of.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::positions::{path_of, uri_of};
use crate::command::flags::Flags;
use crate::command::{Disk, Failure, Request};
use crate::source::{Sources, decoded};
use crate::syntax::{self, Files};

/// How many files of a folder are looked at to find the programs that include one of them.
const MOST_NEIGHBOURS: usize = 200;

pub struct Document {
    pub uri: String,
    /// A document that has never been saved has none.
    pub path: Option<PathBuf>,
    /// As the editor has it.
    pub text: String,
}

#[derive(Default)]
pub struct Workspace(Vec<Document>);

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

impl Files for Workspace {
    fn read(&self, path: &Path) -> std::io::Result<(Vec<u8>, PathBuf)> {
        let identity = identity(path);
        match self.at(Some(&identity)) {
            Some(document) => Ok((document.text.clone().into(), identity)),
            // Reading a pipe or a terminal could wait for ever, or take the editor's messages.
            None if !std::fs::metadata(path)?.is_file() => {
                Err(std::io::Error::other("it is not a plain file"))
            }
            None => Disk.read(path),
        }
    }
}

/// The request to compile this text, with the flags of its `#!` line.
pub fn request(path: Option<&Path>, text: &[u8]) -> Result<Request, Failure> {
    let flags = Flags {
        source: Some(OsString::from_vec(text.into())),
        ferds: path.and_then(Path::extension) == Some("flu".as_ref()),
        folders: Vec::from_iter(path.and_then(Path::parent).map(Path::to_owned)),
        ..Flags::default()
    };
    let request = Request::new(None, flags)?;
    let path = path.map(Path::to_owned);
    Ok(Request { path, ..request })
}

pub fn is_program(text: &[u8]) -> bool {
    let mut sources = Sources::default();
    sources.add(String::new(), None, false, text);
    syntax::is_program(&sources.files[0])
}

impl Workspace {
    pub fn open(&mut self, uri: &str, text: &str) {
        self.close(uri);
        self.0.push(Document {
            uri: uri.into(),
            path: path_of(uri).as_deref().map(identity),
            text: text.into(),
        });
    }

    pub fn close(&mut self, uri: &str) {
        self.0.retain(|document| document.uri != uri);
    }

    /// The one that was changed last comes first.
    pub fn documents(&self) -> impl Iterator<Item = &Document> {
        self.0.iter().rev()
    }

    pub fn document(&self, uri: &str) -> Option<&Document> {
        self.documents().find(|document| document.uri == uri)
    }

    fn at(&self, path: Option<&Path>) -> Option<&Document> {
        (self.documents()).find(|document| document.path.as_deref() == path)
    }

    /// The URI and the decoded text of a file that `from` has led to.
    pub fn locate(&self, path: Option<&Path>, from: &Document) -> (String, Vec<u8>) {
        let open = Some(from).filter(|from| from.path.as_deref() == path);
        match (open.or_else(|| self.at(path)), path) {
            (None, Some(path)) => {
                let (bytes, _) = self.read(path).unwrap_or_default();
                (uri_of(path), decoded(&bytes))
            }
            (open, _) => {
                let Document { uri, text, .. } = open.unwrap_or(from);
                (uri.clone(), decoded(text.as_bytes()))
            }
        }
    }

    /// The programs that include a file, among those that are open and those beside it.
    pub fn includers(&self, path: &Path) -> impl Iterator<Item = Request> {
        let entries = path.parent().and_then(|folder| folder.read_dir().ok());
        let mut candidates: Vec<PathBuf> = (entries.into_iter().flatten().flatten())
            .map(|entry| entry.path())
            .filter(|path| (path.extension()).is_some_and(|end| end == "lu" || end == "flu"))
            .take(MOST_NEIGHBOURS)
            .map(|path| identity(&path))
            .chain(self.documents().filter_map(|open| open.path.clone()))
            .collect();
        candidates.sort();
        candidates.dedup();
        candidates.into_iter().filter_map(move |candidate| {
            let (text, _) = self.read(&candidate).ok()?;
            let may_include = text.windows(7).any(|word| word == b"include");
            (candidate != path && may_include && is_program(&text)).then_some(())?;
            let request = request(Some(&candidate), &text).ok()?;
            let includes = request.quietly(|compilation| {
                compilation.tree(self);
                let mut files = compilation.sources.files.iter();
                files.any(|file| file.path.as_deref().map(identity).as_deref() == Some(path))
            });
            includes.ok()?.then_some(request)
        })
    }

    /// The program that a document is, or is part of, and whether that is a real one. A file of
    /// definitions that nothing is known to include gets one that does only that.
    pub fn program_of(&self, document: &Document) -> Result<(Request, bool), Failure> {
        let text = document.text.as_bytes();
        let Some(path) = document.path.as_deref().filter(|_| !is_program(text)) else {
            return Ok((request(document.path.as_deref(), text)?, true));
        };
        if let Some(request) = self.includers(path).next() {
            return Ok((request, true));
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let text = format!("include \"{name}\"; nil");
        let path = path.with_added_extension("main");
        Ok((request(Some(&path), text.as_bytes())?, false))
    }
}
