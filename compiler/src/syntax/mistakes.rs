//! Turns the parser's "unexpected token" into what the programmer most likely did wrong.

use std::convert::Infallible;

use lalrpop_util::ParseError;

use super::habits;
use super::tokens::{Spanned, Token};
use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span};

pub type Unexpected<'a> = ParseError<usize, Token<'a>, Infallible>;

fn span_of(token: &Spanned) -> Span {
    Span::new(token.0, token.2)
}

/// A construct that has begun, and where its present definition or switch began.
struct Open<'a> {
    opener: &'a str,
    span: Span,
    item: Option<Span>,
}

fn innermost_open<'a>(tokens: &[Spanned<'a>]) -> Option<Open<'a>> {
    let mut open: Vec<Open> = Vec::new();
    for token in tokens {
        if let Some(innermost) = open.last_mut() {
            innermost.item.get_or_insert(span_of(token));
            innermost
                .item
                .take_if(|_| matches!(token.1, Token::Mark(";" | "of")));
        }
        match token.1 {
            Token::Mark(opener @ ("if" | "case" | "cond" | "where" | "(" | "[" | "[%" | "{")) => {
                open.push(Open {
                    opener,
                    span: span_of(token),
                    item: None,
                });
            }
            Token::Mark("fi" | "end" | ")" | "]" | "%]" | "}") => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}

fn reserved(word: &str, span: Span) -> Diagnostic {
    Diagnostic::error(
        format!("`{word}` is a reserved word"),
        span,
        "it cannot be used as a name",
    )
    .hint(format!("choose another name, such as `{word}_`"))
}

struct Scene<'a> {
    sources: &'a Sources,
    before: &'a [Spanned<'a>],
    /// The unexpected token and those after it.
    rest: &'a [Spanned<'a>],
    expected: Vec<String>,
    here: Span,
    has_columns: bool,
}

impl Scene<'_> {
    fn expects(&self, token: &str) -> bool {
        self.expected
            .iter()
            .any(|name| name.trim_matches('"') == token)
    }

    /// The token's text, if it is a reserved word.
    fn reserved_word(&self, token: Option<&Spanned>) -> Option<&str> {
        let token = token.filter(|token| !matches!(token.1, Token::Name(_)))?;
        Some(self.sources.text(span_of(token))).filter(|text| text.starts_with(char::is_alphabetic))
    }

    /// `end = 3;` and `f(cond)`, where the parser takes the word and balks at what follows.
    fn mark_as_name(&self) -> Option<Diagnostic> {
        let (last, next) = (self.before.last()?, self.rest.first()?.1);
        match (last.1, next) {
            (Token::Mark(word @ "end"), Token::Mark("=" | "is"))
            | (Token::Mark(word @ "cond"), Token::Infix(_) | Token::Mark(")" | "," | "%]" | "}")) => {
                Some(reserved(word, span_of(last)))
            }
            _ => None,
        }
    }

    fn misused_word(&self) -> Option<Diagnostic> {
        let word = self
            .reserved_word(self.rest.first())
            .filter(|_| self.expects("name"))?;
        let defined = matches!(self.rest.get(1), Some((_, Token::Mark("=" | "is"), _)));
        let only_names_fit = !self.expects("constant") && !matches!(self.rest[0].1, Token::Mark(_));
        (defined || only_names_fit || self.expected.len() == 1).then(|| reserved(word, self.here))
    }

    fn missing_operand(&self) -> Option<Diagnostic> {
        if !self.expects("constant") || self.expects("end") {
            return None;
        }
        let error = Diagnostic::error("an expression is missing", self.here, "expected one here");
        let prefix = self
            .before
            .last()
            .filter(|token| matches!(token.1, Token::Prefix(_)));
        Some(
            match self
                .reserved_word(prefix)
                .or(self.reserved_word(self.rest.first()))
            {
                Some(word) if self.has_columns => error.hint(format!(
                    "`{word}` is a reserved word; a column of that name is `column('{word}')`"
                )),
                Some(word) => error.hint(format!(
                    "`{word}` is a reserved word, and cannot be used as a name"
                )),
                None if matches!(self.rest.first(), Some((_, Token::Member(_), _))) => {
                    error.hint("a key of a record is its plain name, with no dot before it")
                }
                None => error,
            },
        )
    }

    /// Without ferds, their operators are names, which stand next to another operand.
    fn ferd_operator(&self) -> Option<Diagnostic> {
        let starts_operand = matches!(
            self.rest.first()?.1,
            Token::Name(_) | Token::Constant(_) | Token::Prefix(_) | Token::Mark("[%" | "if")
        );
        let is_defined = matches!(self.rest.get(1), Some((_, Token::Mark("=" | "is"), _)));
        let mut beside = self.rest.first().into_iter().chain(self.before.last());
        let (word, span) = beside.find_map(|token| match token.1 {
            Token::Name(word) if habits::is_ferd_word(word) => Some((word, span_of(token))),
            _ => None,
        })?;
        let error = Diagnostic::error(
            format!("`{word}` is an operator on ferds"),
            span,
            "here it is only a name",
        );
        (starts_operand && !is_defined && self.expects("infix"))
            .then(|| error.hint("add `--ferds`, or end the file's name in `.flu`"))
    }

    fn awk_action(&self) -> Option<Diagnostic> {
        let is_brace = matches!(self.rest.first(), Some((_, Token::Mark("{"), _)));
        let prints = matches!(
            self.before,
            [
                ..,
                (_, Token::Mark("{"), _),
                (_, Token::Name("print" | "printf"), _)
            ]
        );
        let hint =
            "`{...}` is a table, not an action: awk's `p { print a, b }` is `[% a, b %] when p`";
        (is_brace || prints).then(|| self.unexpected().hint(hint))
    }

    /// `x in l`, `e for x l` and `l [1]`.
    fn misplaced_list(&self) -> Option<Diagnostic> {
        let is_list = |token: &Spanned| self.sources.text(span_of(token)).starts_with('[');
        let hint = match (self.before, self.rest.first()) {
            ([.., (_, Token::Mark(word @ ("for" | "over")), _)], _)
            | ([.., (_, Token::Mark(word @ ("for" | "over")), _), _], _) => {
                let title = format!("`{word}` needs a name for each item, and `in`");
                let error = Diagnostic::error(title, self.here, "");
                return Some(error.hint(format!("write `e {word} x in list`")));
            }
            (_, Some((_, Token::Mark("in"), _))) => "to look for a value, write `member(x, list)`",
            (_, Some(token @ (_, Token::Constant(_), _)))
                if is_list(token) && self.expects("infix") =>
            {
                "an item is picked by `l[n]`, with no blank before the bracket"
            }
            _ => return None,
        };
        Some(self.unexpected().hint(hint))
    }

    fn equals_sign(&self) -> Option<Diagnostic> {
        let compares =
            matches!(self.rest.first(), Some((_, Token::Mark("="), _))) && self.expects("infix");
        let error = Diagnostic::error("`=` defines, and does not compare", self.here, "");
        compares.then(|| error.hint("equality is written `eq`; definitions go in `where ... end`"))
    }

    /// The grammar itself counts the arguments of these.
    fn wrong_count(&self) -> Option<Diagnostic> {
        let open = innermost_open(self.before)?;
        let called = self.before.iter().rfind(|token| span_of(token) < open.span);
        let (name, count) = match called?.1 {
            Token::Mark(name @ ("substr" | "filter")) => (name, 3),
            Token::Mark(name @ "cons") => (name, 2),
            _ => return None,
        };
        let label = match self.rest.first()?.1 {
            Token::Mark(")") if self.expects(",") => "another is wanted here",
            Token::Mark(",") if self.expects(")") => "this begins one too many",
            _ => return None,
        };
        Some(Diagnostic::error(
            format!("`{name}` takes {count} arguments"),
            self.here,
            label,
        ))
    }

    fn unfinished(&self) -> Option<Diagnostic> {
        let open = innermost_open(self.before)?;
        let wanted = [
            ";", "fi", "end", ")", "]", "%]", "}", "else", "then", "of", ":",
        ];
        let closes = match self.rest.first() {
            Some((_, Token::Mark(mark), _)) => *mark != ";",
            other => other.is_none(),
        };
        let missing = wanted
            .into_iter()
            .find(|&mark| self.expects(mark) && (closes || mark != "end"))?;
        let end = self
            .before
            .last()
            .map_or(self.here, |last| Span::new(last.2 - 1, last.2));
        let error = |span, label: String| {
            Diagnostic::error(format!("missing `{missing}`"), span, label)
                .also(end, format!("expected `{missing}` after this"))
        };
        Some(match (missing, open.item) {
            (";" | ":", Some(item)) if open.opener == "where" => {
                error(item, "this definition is not ended".into())
            }
            (";" | ":", Some(item)) => error(item, "this switch is not complete".into()),
            _ => error(open.span, format!("this `{}` is not finished", open.opener)),
        })
    }

    fn unexpected(&self) -> Diagnostic {
        let wanted = if self.expects("infix") {
            "an operator, or the end of the expression"
        } else if self.expects("=") {
            "`=`"
        } else if self.expects("name") {
            "a definition"
        } else {
            &self.expected.join(" or ").replace('"', "`")
        };
        let title = match self.rest.first() {
            Some(_) => format!(
                "unexpected `{}`",
                self.sources
                    .text(self.here)
                    .lines()
                    .next()
                    .unwrap_or_default()
            ),
            None => "the program ends too soon".into(),
        };
        let label = if wanted.is_empty() {
            "the program has ended".into()
        } else {
            format!("expected {wanted}")
        };
        Diagnostic::error(title, self.here, label)
    }
}

pub fn explain(
    error: Unexpected,
    tokens: &[Spanned],
    start: usize,
    sources: &Sources,
    has_columns: bool,
) -> Diagnostic {
    let (at, expected) = match error {
        ParseError::UnrecognizedToken { token, expected } => (token.0, expected),
        ParseError::ExtraToken { token } => (token.0, Vec::new()),
        ParseError::UnrecognizedEof { expected, .. } => (usize::MAX, expected),
        ParseError::InvalidToken { location } => (location, Vec::new()),
    };
    let (before, rest) = tokens.split_at(tokens.partition_point(|token| token.0 < at));
    let end = before.last().map_or(start, |last| last.2);
    let here = rest.first().map_or(Span::new(end, end), span_of);
    let scene = Scene {
        sources,
        before,
        rest,
        expected,
        here,
        has_columns,
    };
    (scene.misused_word())
        .or_else(|| scene.mark_as_name())
        .or_else(|| scene.misplaced_list())
        .or_else(|| scene.ferd_operator())
        .or_else(|| scene.awk_action())
        .or_else(|| scene.equals_sign())
        .or_else(|| scene.missing_operand())
        .or_else(|| scene.wrong_count())
        .or_else(|| scene.unfinished())
        .unwrap_or_else(|| scene.unexpected())
}
