//! A file as a row of tokens, for the tools that work on its text and not on its meaning.

use std::ops::Range;

use super::operators::infix_level;
use super::recovery::{Parse, head_length};
use super::tokens::{self, Spanned, Token};
use super::tree::{Infix, Tree};
use super::{Dialect, Free};
use crate::diagnostic::Diagnostic;
use crate::source::{File, Sources};

/// How tightly an infix operator binds. The loosest is the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    /// `when`, `by`, `asa` and the others that are looser than `fby`.
    History(u8),
    /// `fby` and `cby`.
    Sequence,
    Pointwise(u8),
}

impl Strength {
    fn of(op: Infix) -> Strength {
        match infix_level(op) {
            level if level < infix_level(Infix::Fby) => Strength::History(level),
            level if level > infix_level(Infix::Fby) => Strength::Pointwise(level),
            _ => Strength::Sequence,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Name,
    Constant,
    Prefix,
    Infix(Strength),
    /// `+` or `-`, with its strength where it is infix.
    Sign(Strength),
    /// `for` or `over`, which a name and `in` follow.
    Loop(Strength),
    Member,
    Include,
    Mark,
}

pub struct Piece {
    pub role: Role,
    pub range: Range<usize>,
}

pub struct Outline {
    pub pieces: Vec<Piece>,
    /// If not, it is a file of definitions.
    pub is_program: bool,
}

fn dialect(ferds: bool) -> Dialect {
    Dialect {
        ferds,
        free: Free::Inputs,
        with_files: Vec::new(),
    }
}

fn piece(file: &File, &(start, token, end): &Spanned) -> Piece {
    let role = match token {
        Token::Name(_) => Role::Name,
        Token::Constant(_) | Token::Mistake => Role::Constant,
        Token::Prefix(_) | Token::Mark("...") => Role::Prefix,
        Token::Infix(op) => Role::Infix(Strength::of(op)),
        Token::Sign((op, _)) => Role::Sign(Strength::of(Infix::Op(op))),
        Token::Mark("for" | "over") => Role::Loop(Strength::of(Infix::When)),
        Token::Member(_) => Role::Member,
        Token::Include(_) => Role::Include,
        Token::Mark(_) => Role::Mark,
    };
    let range = start - file.start..end - file.start;
    Piece { role, range }
}

/// The tokens of a file, which need not parse.
pub fn pieces(file: &File, ferds: bool) -> Vec<Piece> {
    let tokens = tokens::scan(file, &dialect(ferds), &mut Tree::default());
    tokens.iter().map(|token| piece(file, token)).collect()
}

fn starts_with_expression(mut tokens: &[Spanned]) -> bool {
    while let [(_, Token::Include(_), _), _, rest @ ..] = tokens {
        tokens = rest;
    }
    !tokens.is_empty() && head_length(tokens).is_none()
}

/// Whether a file is a program, and not definitions to include, by how it starts.
pub fn is_program(file: &File) -> bool {
    starts_with_expression(&tokens::scan(file, &dialect(false), &mut Tree::default()))
}

fn parsed(sources: &Sources, ferds: bool) -> Result<Outline, Vec<Diagnostic>> {
    let (file, mut tree) = (&sources.files[0], Tree::default());
    let parse = Parse::scan(sources, 0, &dialect(ferds), &mut tree);
    let is_program = starts_with_expression(&parse.tokens);
    match is_program {
        true => drop(parse.program(&mut tree)),
        false => drop(parse.definitions(&mut tree)),
    }
    tree.diagnostics.retain(|one| one.is_error);
    if !tree.diagnostics.is_empty() {
        return Err(tree.diagnostics);
    }
    let pieces = parse
        .tokens
        .iter()
        .map(|token| piece(file, token))
        .collect();
    Ok(Outline { pieces, is_program })
}

/// Parses the first of `sources` alone. Whether it has ferds may be up to a command or to the file
/// that includes it, so they are tried if it does not parse without them.
pub fn outline(sources: &Sources, ferds: bool) -> Result<Outline, Vec<Diagnostic>> {
    parsed(sources, ferds).or_else(|mistakes| parsed(sources, true).map_err(|_| mistakes))
}
