//! Cuts a file into tokens. Constants are read by the runtime's own reader, so that source and
//! input agree.

use logos::Logos;
use pellucid_runtime::image::Motion;
use pellucid_runtime::ops::{Form, Op};
use pellucid_runtime::pop::{self, Item, Reader};
use pellucid_runtime::value::Value;

use super::tree::{ExprId, Infix, Kind, Prefix, Tree};
use super::{Dialect, habits};
use crate::diagnostic::Diagnostic;
use crate::source::{File, Span, shebang};

/// Ferd operators may name the dimensions below this.
const DIMENSIONS: u32 = 32;
/// How many mistakes of one file are looked for.
pub(super) const MOST_MISTAKES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Name(&'a str),
    Constant(ExprId),
    Prefix(Prefix),
    Infix(Infix),
    /// `+` or `-`: the infix operator, and the prefix one.
    Sign((Op, Op)),
    /// `.name`, after a table.
    Member(&'a str),
    /// `include` and its file: the name, and whether it is the library's.
    Include((&'a str, bool)),
    /// Any other reserved word or punctuation.
    Mark(&'a str),
    /// Text that is no token, which has been reported. No rule of the grammar takes it.
    Mistake,
}

pub type Spanned<'a> = (usize, Token<'a>, usize);

#[derive(Clone, Copy, Logos)]
#[logos(utf8 = false)]
#[logos(skip br"[ \t\n\r\x0b\x0c]+")]
#[logos(skip(br"//[^\r\n]*", allow_greedy = true))]
enum Lexeme {
    #[regex(b"[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex(br"\.[A-Za-z_][A-Za-z0-9_]*")]
    Member,
    #[regex(br"\$[A-Za-z0-9_]*")]
    Dollar,
    #[regex(br"~*[0-9]+(\.[0-9]*)?([eE][-+~]?[0-9]+)?")]
    Number,
    #[regex(br"[`'\[]")]
    Opening,
    #[regex(br#""""|"[^"\n]*"?"#)]
    Quoted,
    #[regex(br"\*\*|::|<>|<=|>=|\[%|%\]|\.\.\.|[-+*/^<>=(),;:{}]")]
    Symbol,
    #[regex(br"==|!=|&&|\|\|")]
    Foreign,
}

const MARKS: [&str; 27] = [
    "if", "then", "elseif", "else", "fi", "case", "of", "cond", "default", "end", "where", "is",
    "current", "substr", "cons", "filter", "(", ")", "[%", "%]", "{", "}", ",", ";", ":", "=",
    "...",
];

/// The words that are operators only after a complete operand. No name can stand there, so they
/// are not reserved.
fn unreserved_operator(word: &str) -> Option<Token<'_>> {
    Some(Token::Infix(match word {
        "per" => Infix::Per,
        "by" => Infix::By,
        "when" => Infix::When,
        "every" => Infix::Every,
        "along" => Infix::Along,
        "late" => Infix::Late,
        "idle" => Infix::Idle,
        "on" => Infix::On,
        "for" | "over" | "in" => return Some(Token::Mark(word)),
        _ => return None,
    }))
}

/// The words of the grammar, whether or not they are reserved.
pub fn keywords<'a>() -> impl Iterator<Item = &'a str> {
    const OTHERS: &str = "first next fby wvr whenever asa upon attime per by when every along late \
        idle on for over in include index true false nil eod error";
    let operators = Op::ALL.iter().map(|op| op.describe());
    (operators
        .filter(|op| op.form == Form::Syntax)
        .map(|op| op.name))
    .chain(MARKS)
    .chain(OTHERS.split(' '))
    .filter(|word| word.starts_with(char::is_alphabetic))
}

fn operator(text: &str) -> Option<Token<'static>> {
    let name = match text {
        "+" => return Some(Token::Sign((Op::Add, Op::Plus))),
        "-" => return Some(Token::Sign((Op::Subtract, Op::Negate))),
        "first" => return Some(Token::Prefix(Prefix::First)),
        "next" => return Some(Token::Prefix(Prefix::Next)),
        "fby" => return Some(Token::Infix(Infix::Fby)),
        "whenever" | "wvr" => return Some(Token::Infix(Infix::Whenever)),
        "asa" => return Some(Token::Infix(Infix::Asa)),
        "upon" => return Some(Token::Infix(Infix::Upon)),
        "attime" => return Some(Token::Infix(Infix::Attime)),
        "lt" => "<",
        "le" => "<=",
        "gt" => ">",
        "ge" => ">=",
        "isnil" => "isnull",
        other => other,
    };
    let named = |op: &&Op| op.describe().form == Form::Syntax && op.describe().name == name;
    Op::ALL.iter().find(named).map(|&op| match op.arity() {
        1 => Token::Prefix(Prefix::Op(op)),
        _ => Token::Infix(Infix::Op(op)),
    })
}

/// What a programmer from another language may have meant by a symbol.
fn instead_of(text: &str) -> Option<&'static str> {
    Some(match text {
        "==" => "equality is written `eq`",
        "!=" => "inequality is written `ne`",
        "&&" | "&" => "write `and`",
        "||" => "write `or`",
        "|" => "write `or`; or for \"a divides b\", `b mod a eq 0`",
        "!" => "write `not`",
        "%" => "the remainder is written `mod`",
        "#" => "a comment starts with `//`",
        "." => {
            "a number needs a digit before its point, a path is `t.name`, and strings are joined by `^`"
        }
        "~" => {
            "`~` is the sign of a constant; negate anything else with `-`, and match with `matches(s, re)`"
        }
        "]" => "a list of expressions is written `[% a, b %]`",
        "\u{2018}" | "\u{2019}" | "\u{201c}" | "\u{201d}" => {
            "use plain quotes: 'a string' or \"word\""
        }
        _ => return None,
    })
}

struct Scanner<'a, 't> {
    file: &'a File,
    lexer: logos::Lexer<'a, Lexeme>,
    /// Where the lexer's text begins in the file.
    skipped: usize,
    dialect: &'t Dialect,
    tree: &'t mut Tree,
    /// Where the last token ends, if it completes an operand.
    operand_end: Option<usize>,
    /// How many brackets of `l[n]` are open.
    open_brackets: usize,
    last: Option<Token<'a>>,
}

impl<'a> Scanner<'a, '_> {
    fn range(&self) -> std::ops::Range<usize> {
        self.skipped + self.lexer.span().start..self.skipped + self.lexer.span().end
    }

    fn span(&self) -> Span {
        Span::new(
            self.file.start + self.range().start,
            self.file.start + self.range().end,
        )
    }

    fn text(&self) -> &'a str {
        self.file.text.get(self.range()).unwrap_or_default()
    }

    fn constant(&mut self, kind: Kind) -> Token<'a> {
        Token::Constant(self.tree.add(kind, self.span(), self.span()))
    }

    /// Whether this word is the name in a path such as `log.level`, even if it is reserved.
    fn starts_path(&self) -> bool {
        let has_member = matches!(
            self.lexer.remainder(),
            [b'.', b'A'..=b'Z' | b'a'..=b'z' | b'_', ..]
        );
        let may_close = matches!(self.last, Some(Token::Mark(";" | "where")));
        let is_free = match self.text() {
            "end" => !may_close,
            "error" | "eod" | "nil" | "true" | "false" => self.dialect.has_columns(),
            _ => true,
        };
        has_member && is_free && self.operand_end.is_none()
    }

    fn token(&mut self, shape: Result<Lexeme, ()>) -> Result<Token<'a>, Diagnostic> {
        let text = self.text();
        let value = match (shape, text) {
            (Ok(Lexeme::Word), _) if self.starts_path() => return Ok(Token::Name(text)),
            (Ok(Lexeme::Word), "include") => return self.include(),
            (Ok(Lexeme::Word), "error") => {
                return Ok(self.constant(Kind::Apply(Op::Fail, Vec::new())));
            }
            (Ok(Lexeme::Word), "true" | "false") => Value::word(text.as_bytes()),
            (Ok(Lexeme::Word), "nil") => Value::NIL,
            (Ok(Lexeme::Word), "eod") => Value::EOD,
            (Ok(Lexeme::Word | Lexeme::Symbol), _) if MARKS.contains(&text) => {
                return Ok(Token::Mark(text));
            }
            (Ok(Lexeme::Word), _)
                if self.operand_end.is_some()
                    && let Some(operator) = unreserved_operator(text) =>
            {
                return Ok(operator);
            }
            (Ok(Lexeme::Opening), "[") if self.operand_end == Some(self.range().start) => {
                self.open_brackets += 1;
                return Ok(Token::Mark(text));
            }
            (Err(()), "]") if self.open_brackets > 0 => {
                self.open_brackets -= 1;
                return Ok(Token::Mark(text));
            }
            (Ok(Lexeme::Word | Lexeme::Symbol), _) => {
                return operator(text).map_or_else(|| self.name(), Ok);
            }
            (Ok(Lexeme::Number), _) => self.number(text)?,
            (Ok(Lexeme::Member), _) => return Ok(Token::Member(&text[1..])),
            (Ok(Lexeme::Dollar), _) => return self.column(),
            (Ok(Lexeme::Opening), _) => return self.string_or_list(),
            (Ok(Lexeme::Quoted), _) => self.word()?,
            (Ok(Lexeme::Foreign) | Err(()), _) => return Err(self.stray()),
        };
        Ok(self.constant(Kind::Constant(value)))
    }

    /// Each `~` changes the sign.
    fn number(&self, text: &str) -> Result<Value, Diagnostic> {
        let signs = text.len() - text.trim_start_matches('~').len();
        pop::loose_number(&text.as_bytes()[signs - signs % 2..])
            .ok_or_else(|| Diagnostic::error("this number is too large", self.span(), ""))
    }

    /// `$file` and its kin are variables and `$` a function, which no program can define. `$3` is `$(3)`.
    fn column(&mut self) -> Result<Token<'a>, Diagnostic> {
        let (text, span) = (self.text(), self.span());
        let is_called = self.lexer.remainder().trim_ascii_start().starts_with(b"(");
        let error = Diagnostic::error(format!("`{text}` is not pLucid"), span, "");
        match &text[1..] {
            "" if is_called => Ok(Token::Name(text)),
            "file" | "now" | "tick" => Ok(self.constant(Kind::Name(text.into()))),
            digits if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                let position = Kind::Constant(self.number(digits)?);
                let position = self.tree.add(position, span, span);
                Ok(self.constant(Kind::Call("$".into(), vec![position])))
            }
            name => Err(error.hint(habits::dollar(name))),
        }
    }

    fn stray(&mut self) -> Diagnostic {
        let end = self.range().end;
        self.lexer
            .bump(self.file.text.ceil_char_boundary(end) - end);
        let title = match self.text() {
            "?" if self.lexer.slice() != b"?" => {
                format!("the byte {:#04x} is not pLucid", self.lexer.slice()[0])
            }
            text => format!("`{text}` is not pLucid"),
        };
        let error = Diagnostic::error(title, self.span(), "");
        instead_of(self.text())
            .into_iter()
            .fold(error, Diagnostic::hint)
    }

    fn name(&self) -> Result<Token<'a>, Diagnostic> {
        let text = self.text();
        let stem = text.trim_end_matches(|c: char| c.is_ascii_digit());
        let motion = match stem {
            "initial" if self.dialect.ferds => Some(Motion::Initial),
            "rest" if self.dialect.ferds => Some(Motion::Rest),
            "all" if self.dialect.ferds => Some(Motion::All),
            "elt" if self.dialect.ferds => Some(Motion::Element),
            "cby" if self.dialect.ferds => None,
            _ => return Ok(Token::Name(text)),
        };
        match format!("0{}", &text[stem.len()..]).parse() {
            Ok(dimension @ ..DIMENSIONS) => Ok(match motion {
                Some(motion) => Token::Prefix(Prefix::Space(motion, dimension)),
                None => Token::Infix(Infix::Cby(dimension)),
            }),
            _ => {
                let label = format!("the limit is {}", DIMENSIONS - 1);
                Err(Diagnostic::error(
                    "this dimension is too high",
                    self.span(),
                    label,
                ))
            }
        }
    }

    fn include(&mut self) -> Result<Token<'a>, Diagnostic> {
        let rest = &self.file.text[self.range().end..];
        let quoted = rest.trim_start();
        let closing = match quoted.chars().next() {
            Some('"') => '"',
            Some('<') => '>',
            Some('`' | '\'') => '\'',
            _ => '\n',
        };
        match quoted
            .get(1..)
            .and_then(|text| text.lines().next()?.split_once(closing))
        {
            Some((name, _)) => {
                self.lexer.bump(rest.len() - quoted.len() + name.len() + 2);
                Ok(Token::Include((name, closing == '>')))
            }
            None => Err(
                Diagnostic::error("`include` needs the name of a file", self.span(), "")
                    .hint("write `include \"file\";`, or `include <streams>;` for the library"),
            ),
        }
    }

    fn word(&self) -> Result<Value, Diagnostic> {
        match self.lexer.slice() {
            [b'"', inner @ .., b'"'] if pop::is_word(inner) => Ok(Value::word(inner)),
            [b'"', _, ..] | [b'"'] if !self.text()[1..].ends_with('"') => Err(Diagnostic::error(
                "this word is never closed",
                self.span(),
                "a closing `\"` is missing",
            )),
            _ => {
                let inner = self.text().trim_matches('"').replace('\'', "\\'");
                let error = Diagnostic::error(
                    "this is not a word",
                    self.span(),
                    "double quotes hold one word",
                );
                Err(error.hint(format!("a string takes single quotes: '{inner}'")))
            }
        }
    }

    fn string_or_list(&mut self) -> Result<Token<'a>, Diagnostic> {
        let (opening, is_list) = (self.span(), self.text() == "[");
        let (mut reader, mut at) = (Reader::default(), self.range().start);
        let mut spoilt = None;
        let item = loop {
            match reader.read(&self.file.bytes, &mut at, true) {
                Item::Bad {
                    cause,
                    at,
                    more: true,
                } => spoilt = spoilt.or(Some((cause, self.file.start + at))),
                item => break item,
            }
        };
        let closed = !matches!(item, Item::Bad { at, .. } if at == self.file.bytes.len());
        self.lexer.bump(at - self.range().end);
        match (item, spoilt) {
            (Item::Value(value), _) => Ok(self.constant(Kind::Constant(value))),
            (Item::Bad { .. }, Some((cause, at))) if closed => {
                let warning = Diagnostic::warning(
                    "this list is always `error`",
                    Span::new(at, at + 1),
                    cause,
                );
                self.tree
                    .diagnostics
                    .push(warning.hint("a list of expressions is written `[% a, b %]`"));
                Ok(self.constant(Kind::Apply(Op::Fail, Vec::new())))
            }
            (Item::TooDeep, _) => {
                self.lexer.bump(self.lexer.remainder().len());
                let label = format!("the limit is {} levels", pop::DEEPEST_LIST);
                Err(Diagnostic::error(
                    "this list is nested too deeply",
                    opening,
                    label,
                ))
            }
            _ if is_list => Err(Diagnostic::error(
                "this list is never closed",
                opening,
                "a `]` is missing",
            )),
            _ => Err(Diagnostic::error(
                "this string is never closed",
                opening,
                "a closing `'` is missing",
            )),
        }
    }
}

pub(super) fn ends_operand(token: Token) -> bool {
    matches!(
        token,
        Token::Name(_)
            | Token::Constant(_)
            | Token::Member(_)
            | Token::Mark(")" | "]" | "%]" | "}" | "fi" | "end")
    )
}

/// Makes a name again of an unreserved operator that is being defined. The mistake to report is
/// then the missing `;` before it.
fn find_defined_operators<'a>(tokens: &mut [Spanned<'a>], file: &'a File) {
    for at in 1..tokens.len() {
        let (start, _, end) = tokens[at - 1];
        if let Token::Mark("=" | "is") = tokens[at].1
            && let Some(word) = file.text.get(start - file.start..end - file.start)
            && unreserved_operator(word).is_some()
        {
            tokens[at - 1].1 = Token::Name(word);
        }
    }
}

/// Lets a reserved word be a key of a table, as in `{first: a, end: b}`.
fn find_reserved_keys<'a>(tokens: &mut [Spanned<'a>], file: &'a File) {
    for at in 2..tokens.len() {
        let (start, _, end) = tokens[at - 1];
        if let (Token::Mark("{" | ","), Token::Mark(":")) = (tokens[at - 2].1, tokens[at].1)
            && let Some(word) = file.text.get(start - file.start..end - file.start)
            && word.starts_with(|c: char| c.is_ascii_alphabetic())
        {
            tokens[at - 1].1 = Token::Name(word);
        }
    }
}

/// The file's tokens. Its mistakes are added to the tree's diagnostics. After one that leaves it
/// unclear what is code, the whole file is a single [`Token::Mistake`].
pub fn scan<'a>(file: &'a File, dialect: &Dialect, tree: &mut Tree) -> Vec<Spanned<'a>> {
    let skipped = shebang(&file.bytes).len();
    let lexer = Lexeme::lexer(&file.bytes[skipped..]);
    let mut scanner = Scanner {
        file,
        lexer,
        skipped,
        dialect,
        tree,
        operand_end: None,
        open_brackets: 0,
        last: None,
    };
    let (mut tokens, mut mistakes, mut is_lost) = (Vec::new(), 0, false);
    while let Some(shape) = scanner.lexer.next().filter(|_| mistakes < MOST_MISTAKES) {
        let token = scanner.token(shape).unwrap_or_else(|mistake| {
            scanner.tree.diagnostics.push(mistake);
            mistakes += 1;
            is_lost |= matches!(shape, Ok(Lexeme::Opening)) || mistakes == MOST_MISTAKES;
            Token::Mistake
        });
        scanner.operand_end = ends_operand(token).then(|| scanner.range().end);
        scanner.last = Some(token);
        let span = scanner.span();
        tokens.push((span.start as usize, token, span.end as usize));
    }
    if is_lost {
        return vec![(file.start, Token::Mistake, file.start)];
    }
    find_reserved_keys(&mut tokens, file);
    find_defined_operators(&mut tokens, file);
    tokens
}
