//! Parses one file, and if that fails, finds its other mistakes too.
//!
//! The file is cut into items: each definition, each switch, and the program's own expression. Each
//! is parsed alone, with the blocks in it emptied, and gives at most one report. So a mistake cannot
//! confuse the parser about the next item. Where the cutting itself is in doubt, less is said.

use super::Dialect;
use super::grammar::{DefinitionsParser, ProgramParser};
use super::mistakes::{self, Unexpected};
use super::tokens::{self, MOST_MISTAKES, Spanned, Token, ends_operand};
use super::tree::{Definition, ExprId, Kind, Tree};
use crate::diagnostic::Diagnostic;
use crate::source::{File, Sources, Span};

/// How far to look for the `=` of a definition or the `:` of a switch.
const LONGEST_HEAD: usize = 200;

/// If the tokens start a definition, how many there are up to its `=` or `is`.
pub(super) fn head_length(tokens: &[Spanned]) -> Option<usize> {
    let kinds = tokens.iter().take(LONGEST_HEAD).map(|token| token.1);
    let kinds = Vec::from_iter(kinds.take_while(|&kind| kind != Token::Mark(";")));
    let length = (kinds.iter()).position(|kind| matches!(kind, Token::Mark("=" | "is")))?;
    let are_names = |list: &[Token]| {
        (list.iter()).all(|kind| matches!(kind, Token::Name(_) | Token::Mark(",")))
    };
    let is_head = match kinds[..length] {
        // A reserved word here is a mistake, but one in a definition.
        [_] => true,
        [Token::Mark("("), ref list @ .., Token::Mark(")")] => are_names(list),
        [_, Token::Mark("("), ref list @ .., Token::Mark(")")] => {
            are_names(list) || list.len() == 1
        }
        _ => false,
    };
    is_head.then_some(length + 1)
}

/// A file's tokens, ready for the parser.
pub(super) struct Parse<'a> {
    pub tokens: Vec<Spanned<'a>>,
    file: &'a File,
    sources: &'a Sources,
    has_columns: bool,
}

/// The file, a `where` clause, a `case` or a `cond`, as far as it has been read.
struct Block<'a> {
    opener: Spanned<'a>,
    /// The item so far.
    item: Vec<Spanned<'a>>,
    /// Where the item before it ends.
    last_end: Option<usize>,
    has_mistakes: bool,
    /// How many `if`s of the item lack their `fi`.
    open_ifs: usize,
    /// The item before had a mistake, so this one may be no more than the rest of it.
    follows_mistake: bool,
    /// The block may not end where it was meant to.
    is_in_doubt: bool,
}

impl<'a> Block<'a> {
    fn new(opener: Spanned<'a>) -> Block<'a> {
        Block {
            opener,
            item: Vec::new(),
            last_end: None,
            has_mistakes: false,
            open_ifs: 0,
            follows_mistake: false,
            is_in_doubt: false,
        }
    }

    fn has_switches(&self) -> bool {
        matches!(self.opener.1, Token::Mark("case" | "cond"))
    }

    /// Tokens that bring the parser to where the item starts. A sound item stands for any before it.
    fn lead_in(&self, operand: Token<'a>) -> Vec<Spanned<'a>> {
        let (start, opener, _) = self.opener;
        let [of, colon, equals, semicolon] = ["of", ":", "=", ";"].map(Token::Mark);
        let (subject, earlier) = match opener {
            Token::Mark("case") => (None, vec![operand, of, operand, colon, operand, semicolon]),
            Token::Mark("cond") => (None, vec![operand, colon, operand, semicolon]),
            _ => (
                Some(operand),
                vec![Token::Name("_"), equals, operand, semicolon],
            ),
        };
        let mut tokens = Vec::from_iter(subject.map(|subject| (start, subject, start)));
        tokens.push(self.opener);
        if let Some(end) = self.last_end {
            tokens.extend(earlier.into_iter().map(|token| (end - 1, token, end)));
        }
        tokens
    }

    fn is_after_operand(&self) -> bool {
        self.item
            .last()
            .is_some_and(|last| ends_operand(last.1) || last.1 == Token::Mistake)
    }
}

struct Cutter<'a, 't> {
    parse: &'t Parse<'a>,
    is_program: bool,
    tree: &'t mut Tree,
    /// Any operand, to stand for what is left out.
    operand: Token<'a>,
    innermost: Block<'a>,
    outer: Vec<Block<'a>>,
    found: Vec<Diagnostic>,
}

impl<'a> Cutter<'a, '_> {
    fn is_in_subject(&self) -> bool {
        self.outer.is_empty() && self.is_program
    }

    /// Parses the item, with the tokens that follow it if it lacks its `;`.
    fn finish_item(&mut self, following: &[Spanned<'a>]) {
        let is_subject = self.is_in_subject();
        let block = &mut self.innermost;
        let item = std::mem::take(&mut block.item);
        let Some(&(.., end)) = item.last() else {
            return;
        };
        let is_remnant = block.follows_mistake
            && match block.has_switches() {
                true => item.iter().all(|token| token.1 != Token::Mark(":")),
                false => head_length(&item).is_none(),
            };
        let mut tokens = match is_subject {
            true => Vec::new(),
            false => block.lead_in(self.operand),
        };
        let is_whole = item.last().is_some_and(|last| last.1 == Token::Mark(";"));
        tokens.extend(item.iter().chain(following));
        tokens.extend((is_whole && !is_subject).then_some((end, Token::Mark("end"), end)));
        let known = self.tree.diagnostics.len();
        let outcome = ProgramParser::new().parse(self.tree, tokens.iter().copied().map(Ok));
        self.tree.diagnostics.truncate(known);
        block.follows_mistake = outcome.is_err();
        block.has_mistakes |= outcome.is_err();
        block.last_end = Some(end);
        block.is_in_doubt |= outcome.is_err() && !is_whole && block.open_ifs > 0;
        block.open_ifs = 0;
        match outcome {
            Err(Unexpected::UnrecognizedToken {
                token: (_, Token::Mistake, _),
                ..
            })
            | Ok(_) => {}
            Err(_) if is_remnant => {}
            Err(error) => self.found.push(self.parse.explain(error, &tokens)),
        }
    }

    fn open(&mut self, opener: Spanned<'a>) {
        let outer = std::mem::replace(&mut self.innermost, Block::new(opener));
        self.outer.push(outer);
    }

    /// Leaves an empty block in the item around this one.
    fn close(&mut self, (start, _, end): Spanned<'a>) {
        let Some(outer) = self.outer.pop() else {
            return;
        };
        let closed = std::mem::replace(&mut self.innermost, outer);
        let item = &mut self.innermost.item;
        match closed.has_switches() {
            true => item.push((closed.opener.0, self.operand, end)),
            false => item.extend([closed.opener, (start, Token::Mark("end"), end)]),
        }
        // What follows the program's own clause is more likely the rest of it than a new mistake.
        let is_suspect = closed.has_mistakes && self.outer.is_empty() && self.is_program;
        item.extend((closed.is_in_doubt || is_suspect).then_some((end, Token::Mistake, end)));
        self.innermost.is_in_doubt |= closed.is_in_doubt;
        self.innermost.has_mistakes |= closed.has_mistakes;
    }

    /// Closes a block that lacks its `end`, after this token.
    fn abandon(&mut self, (.., end): Spanned<'a>) {
        let (start, opener, opener_end) = self.innermost.opener;
        if let Token::Mark(word) = opener
            && !self.innermost.is_in_doubt
        {
            let label = format!("this `{word}` is not finished");
            let error = Diagnostic::error("missing `end`", Span::new(start, opener_end), label);
            let last = Span::new(end - 1, end);
            self.found
                .push(error.also(last, "expected `end` after this"));
        }
        self.close((end, Token::Mistake, end));
        self.innermost.item.push((end, Token::Mistake, end));
    }

    fn starts_line(&self, at: usize) -> bool {
        let Parse { tokens, file, .. } = self.parse;
        let line = |offset: usize| file.line_at(offset - file.start);
        at > 0 && line(tokens[at - 1].2) < line(tokens[at].0)
    }

    /// Ends what cannot go on if a definition starts at this token.
    fn heed_definition(&mut self, at: usize) {
        let rest = &self.parse.tokens[at..];
        let is_between = self.innermost.item.is_empty();
        let may_start = is_between || self.innermost.is_after_operand() && self.starts_line(at);
        let Some(length) = may_start.then(|| head_length(rest)).flatten() else {
            return;
        };
        let mut later = rest
            .iter()
            .take(LONGEST_HEAD)
            .filter_map(|token| match token.1 {
                Token::Mark(mark @ (":" | ";" | "{" | "case" | "cond")) => Some(mark),
                _ => None,
            });
        // `x = 1 : y;` is a switch, with `=` for `eq`.
        if self.innermost.has_switches() && later.next() == Some(":") {
            return;
        }
        while self.innermost.has_switches() {
            let is_unfinished = !self.innermost.item.is_empty();
            self.finish_item(&rest[..length]);
            self.innermost.is_in_doubt |= is_unfinished;
            self.abandon(self.parse.tokens[at - 1]);
        }
        if !self.is_in_subject() {
            self.finish_item(&rest[..length]);
        }
    }

    fn read(&mut self, at: usize) {
        self.heed_definition(at);
        let (token, next) = (self.parse.tokens[at], self.parse.tokens.get(at + 1));
        let is_used_as_name = match next.map(|next| next.1) {
            Some(Token::Mark("=" | "is")) => true,
            Some(Token::Infix(_) | Token::Mark(";" | "," | ")" | "%]" | "}")) => {
                token.1 != Token::Mark("end")
            }
            _ => false,
        };
        let (is_inside, block) = (!self.outer.is_empty(), &mut self.innermost);
        let may_close = is_inside && (block.item.is_empty() || block.is_after_operand());
        match token.1 {
            Token::Mark("case" | "cond") if !is_used_as_name => return self.open(token),
            Token::Mark("where") if block.is_after_operand() => return self.open(token),
            Token::Mark("end") if may_close && !is_used_as_name && block.open_ifs == 0 => {
                self.finish_item(&[token]);
                return self.close(token);
            }
            Token::Mark("fi") if is_inside && block.item.is_empty() && !block.follows_mistake => {
                block.item.push(token);
                self.finish_item(&[]);
                self.innermost.is_in_doubt = true;
                return self.close(token);
            }
            Token::Mark("if") => block.open_ifs += 1,
            Token::Mark("fi") => block.open_ifs = block.open_ifs.saturating_sub(1),
            Token::Mark("end") if !is_used_as_name => {
                block.open_ifs = block.open_ifs.saturating_sub(1);
                block.is_in_doubt = true;
            }
            _ => {}
        }
        block.item.push(token);
        if token.1 == Token::Mark(";") && !self.is_in_subject() {
            self.finish_item(&[]);
        }
    }
}

impl<'a> Parse<'a> {
    pub fn scan(sources: &'a Sources, index: usize, dialect: &Dialect, tree: &mut Tree) -> Self {
        let file = &sources.files[index];
        Parse {
            tokens: tokens::scan(file, dialect, tree),
            file,
            sources,
            has_columns: dialect.has_columns(),
        }
    }

    pub fn program(&self, tree: &mut Tree) -> Option<ExprId> {
        let outcome = ProgramParser::new().parse(tree, self.tokens.iter().copied().map(Ok));
        outcome.map_err(|first| self.report(first, true, tree)).ok()
    }

    pub fn definitions(&self, tree: &mut Tree) -> Option<Vec<Definition>> {
        let outcome = DefinitionsParser::new().parse(tree, self.tokens.iter().copied().map(Ok));
        outcome
            .map_err(|first| self.report(first, false, tree))
            .ok()
    }

    fn explain(&self, error: Unexpected, tokens: &[Spanned]) -> Diagnostic {
        mistakes::explain(
            error,
            tokens,
            self.file.start,
            self.sources,
            self.has_columns,
        )
    }

    fn mistakes_of_items(&self, is_program: bool, tree: &mut Tree) -> Vec<Diagnostic> {
        let start = self.file.start;
        let nowhere = Span::new(start, start);
        let operand = Token::Constant(tree.add(Kind::List(Vec::new()), nowhere, nowhere));
        let mut cutter = Cutter {
            parse: self,
            is_program,
            tree,
            operand,
            innermost: Block::new((start, Token::Mark("where"), start)),
            outer: Vec::new(),
            found: Vec::new(),
        };
        for at in 0..self.tokens.len() {
            cutter.read(at);
            if cutter.found.len() >= MOST_MISTAKES {
                return cutter.found;
            }
        }
        cutter.finish_item(&[]);
        while let Some(&last) = self.tokens.last().filter(|_| !cutter.outer.is_empty()) {
            cutter.abandon(last);
            cutter.finish_item(&[]);
        }
        cutter.found
    }

    /// Adds the mistake that has stopped the parser, and the others, to the tree's diagnostics.
    fn report(&self, first: Unexpected, is_program: bool, tree: &mut Tree) {
        let is_scanned = self.tokens.iter().all(|token| token.1 != Token::Mistake);
        let mut found = self.mistakes_of_items(is_program, tree);
        if found.is_empty() && is_scanned {
            found.push(self.explain(first, &self.tokens));
        }
        tree.diagnostics.extend(found);
    }
}
