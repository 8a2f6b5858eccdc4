//! Errors and warnings: a title, labelled places, and a hint at what to do next.

use std::ops::Range;

use codespan_reporting::diagnostic::{self, Label, Severity};
use codespan_reporting::files::{Error, Files};
use codespan_reporting::term::{self, termcolor::Buffer};

use crate::source::{Sources, Span};

/// More than this many would bury the first.
const MOST_SHOWN: usize = 20;
/// A line longer than this is named but not shown.
const LONGEST_LINE: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub is_error: bool,
    pub title: String,
    /// The first is the main place.
    pub labels: Vec<(Span, String)>,
    pub hint: Option<String>,
}

impl Diagnostic {
    pub fn error(title: impl Into<String>, span: Span, label: impl Into<String>) -> Diagnostic {
        Diagnostic {
            is_error: true,
            title: title.into(),
            labels: vec![(span, label.into())],
            hint: None,
        }
    }

    pub fn warning(title: impl Into<String>, span: Span, label: impl Into<String>) -> Diagnostic {
        Diagnostic {
            is_error: false,
            ..Diagnostic::error(title, span, label)
        }
    }

    pub fn also(mut self, span: Span, label: impl Into<String>) -> Diagnostic {
        self.labels.push((span, label.into()));
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Diagnostic {
        self.hint = Some(hint.into());
        self
    }

    fn write(&self, sources: &Sources, out: &mut Buffer) -> Result<(), Error> {
        let mut config = term::Config {
            chars: term::Chars::ascii(),
            ..term::Config::default()
        };
        let mut labels = Vec::new();
        for (span, message) in &self.labels {
            let (index, range) = sources.locate(*span);
            let file = &sources.files[index];
            if [range.start, range.end]
                .iter()
                .any(|&at| file.line(file.line_at(at)).len() > LONGEST_LINE)
            {
                config.display_style = term::DisplayStyle::Medium;
            }
            let label = if labels.is_empty() {
                Label::primary
            } else {
                Label::secondary
            };
            labels.push(label(index, range).with_message(message));
        }
        let severity = if self.is_error {
            Severity::Error
        } else {
            Severity::Warning
        };
        let diagnostic = diagnostic::Diagnostic::new(severity)
            .with_message(&self.title)
            .with_labels(labels)
            .with_notes(
                self.hint
                    .iter()
                    .map(|hint| format!("hint: {hint}"))
                    .collect(),
            );
        term::emit_to_write_style(out, &config, sources, &diagnostic)
    }
}

/// Errors first, each kind in the order of the source, and none twice.
pub fn in_order(diagnostics: &[Diagnostic]) -> Vec<&Diagnostic> {
    let mut sorted: Vec<&Diagnostic> = diagnostics.iter().collect();
    sorted.sort_by_key(|diagnostic| (!diagnostic.is_error, diagnostic.labels[0].0));
    sorted.dedup();
    sorted
}

pub fn render(diagnostics: &[Diagnostic], sources: &Sources, colour: bool) -> String {
    let sorted = in_order(diagnostics);
    let mut out = if colour {
        Buffer::ansi()
    } else {
        Buffer::no_color()
    };
    let mut rest = String::new();
    for diagnostic in sorted.iter().take(MOST_SHOWN) {
        if diagnostic.write(sources, &mut out).is_err() {
            rest += &format!("{}\n", diagnostic.title);
        }
    }
    if sorted.len() > MOST_SHOWN {
        rest += &format!("... and {} more\n", sorted.len() - MOST_SHOWN);
    }
    String::from_utf8_lossy(out.as_slice()).into_owned() + &rest
}

impl<'a> Files<'a> for Sources {
    type FileId = usize;
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, file: usize) -> Result<&'a str, Error> {
        Ok(&self.files[file].name)
    }

    fn source(&'a self, file: usize) -> Result<&'a str, Error> {
        Ok(&self.files[file].text)
    }

    fn line_index(&'a self, file: usize, offset: usize) -> Result<usize, Error> {
        Ok(self.files[file].line_at(offset))
    }

    fn line_range(&'a self, file: usize, line: usize) -> Result<Range<usize>, Error> {
        Ok(self.files[file].line(line))
    }
}
