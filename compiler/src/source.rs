//! The text of a program's files. A span is a range in one numbering of all their bytes.

use std::ops::Range;
use std::path::PathBuf;

use pellucid_runtime::io::Decoder;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
    /// For a place in the library, where the user's own call that led to it starts and ends.
    caller: Option<(u32, u32)>,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Span {
        Span {
            start: start as u32,
            end: end as u32,
            caller: None,
        }
    }

    pub fn to(self, last: Span) -> Span {
        Span {
            end: last.end,
            ..self
        }
    }

    /// This place, as it is reached from a call in the user's own text.
    pub fn called_from(self, call: Option<Span>) -> Span {
        Span {
            caller: call.map(|call| (call.start, call.end)),
            ..self
        }
    }

    /// The place to show the user: their own call, if this is in the library.
    pub fn reported(self) -> Span {
        let call = |(start, end): (u32, u32)| Span::new(start as usize, end as usize);
        self.caller.map_or(self, call)
    }
}

pub struct File {
    pub name: String,
    /// Where it was read from, unless it is built in or came from the command line.
    pub path: Option<PathBuf>,
    pub library: bool,
    /// Decoded, with LF for CRLF.
    pub bytes: Vec<u8>,
    /// The same at the same offsets, with `?` for whatever is not printable UTF-8.
    pub text: String,
    pub start: usize,
    line_starts: Vec<usize>,
}

impl File {
    /// The line that holds a byte of this file, counted from 0.
    pub fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset) - 1
    }

    pub fn line(&self, line: usize) -> Range<usize> {
        let start = |line: usize| {
            self.line_starts
                .get(line)
                .map_or(self.text.len(), |&start| start)
        };
        start(line)..start(line + 1)
    }
}

#[derive(Default)]
pub struct Sources {
    pub files: Vec<File>,
}

/// Source as editors save it: any byte-order mark is honoured, and CRLF becomes LF.
pub fn decoded(raw: &[u8]) -> Vec<u8> {
    let all = Decoder::default().decode(raw, true);
    let kept = |&(at, &byte): &(usize, &u8)| byte != b'\r' || all.get(at + 1) != Some(&b'\n');
    all.iter()
        .enumerate()
        .filter(kept)
        .map(|(_, &byte)| byte)
        .collect()
}

/// The `#!` line that decoded source starts with, less its end. It is empty if there is none.
pub fn shebang(source: &[u8]) -> &[u8] {
    let first = source.split(|byte| b"\r\n".contains(byte)).next();
    first
        .filter(|line| line.starts_with(b"#!"))
        .unwrap_or_default()
}

impl Sources {
    pub fn add(&mut self, name: String, path: Option<PathBuf>, library: bool, raw: &[u8]) -> usize {
        let bytes = decoded(raw);
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            let hidden = |c: char| c.is_ascii_control() && c != '\n' && c != '\t';
            text += &chunk.valid().replace(hidden, "?");
            text += &"?".repeat(chunk.invalid().len());
        }
        let line_starts = [0]
            .into_iter()
            .chain(text.match_indices('\n').map(|(at, _)| at + 1))
            .collect();
        let start = self
            .files
            .last()
            .map_or(0, |last| last.start + last.bytes.len() + 1);
        self.files.push(File {
            name,
            path,
            library,
            bytes,
            text,
            start,
            line_starts,
        });
        self.files.len() - 1
    }

    /// The file of a span, and the span within it, widened to whole characters.
    pub fn locate(&self, span: Span) -> (usize, Range<usize>) {
        let index = self
            .files
            .partition_point(|file| file.start <= span.start as usize)
            - 1;
        let File { text, start, .. } = &self.files[index];
        let (first, end) = (span.start as usize - start, span.end as usize - start);
        (
            index,
            text.floor_char_boundary(first)..text.ceil_char_boundary(end),
        )
    }

    pub fn text(&self, span: Span) -> &str {
        let (file, range) = self.locate(span);
        &self.files[file].text[range]
    }

    pub fn is_library(&self, span: Span) -> bool {
        self.files[self.locate(span).0].library
    }

    /// Such as `line 3`, or `stats.lu:3` outside the main file.
    pub fn place(&self, span: Span) -> String {
        let (index, range) = self.locate(span);
        let line = self.files[index].line_at(range.start) + 1;
        match index {
            0 => format!("line {line}"),
            _ => format!("{}:{line}", self.files[index].name),
        }
    }
}
