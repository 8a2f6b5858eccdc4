//! The style: the shape of each construct. The words are known to parse.

use super::page::{
    Shape, aligned, blank_line, blanks, comment, filled, gap, group, indented, line_end, row, text,
};
use super::words::Word;
use crate::diagnostic::Diagnostic;
use crate::syntax::tree::DEEPEST;
use crate::syntax::{Role, Strength};

/// A test that is wider than this does not push the other colons of its `case` to the right.
const WIDEST_ALIGNED_TEST: usize = 36;

/// Operands, and the operators between them.
struct Chain<'a> {
    first: Shape<'a>,
    rest: Vec<(Strength, Shape<'a>, Shape<'a>)>,
    /// Whether it is nothing but brackets whose items go on lines of their own.
    is_block: bool,
}

/// An expression, with the `where` clause that ends it kept apart.
struct Expression<'a> {
    subject: Chain<'a>,
    clause: Option<Shape<'a>>,
}

impl<'a> Chain<'a> {
    /// The stretches between its loosest operators, with those operators.
    fn split(self) -> (Shape<'a>, Vec<(Shape<'a>, Shape<'a>)>) {
        let loosest = self.rest.iter().map(|link| link.0).min();
        let alone = |first| Chain {
            first,
            rest: Vec::new(),
            is_block: false,
        };
        let (mut first, mut others) = (alone(self.first), Vec::new());
        for (strength, operator, operand) in self.rest {
            if Some(strength) == loosest {
                others.push((operator, alone(operand)));
            } else {
                let last = others.last_mut().map_or(&mut first, |last| &mut last.1);
                last.rest.push((strength, operator, operand));
            }
        }
        let others = others.into_iter().map(|(op, chain)| (op, chain.shape()));
        (first.shape(), others.collect())
    }

    fn shape(self) -> Shape<'a> {
        let Some(loosest) = self.rest.iter().map(|link| link.0).min() else {
            return self.first;
        };
        let (first, others) = self.split();
        let links = others.into_iter().map(|(operator, operand)| match loosest {
            Strength::History(_) => row([gap(1), operator, blanks(1), operand]),
            Strength::Sequence => row([blanks(1), operator, gap(1), operand]),
            Strength::Pointwise(_) => row([operator, blanks(1), operand]),
        });
        let parts = Vec::from_iter([first].into_iter().chain(links));
        match loosest {
            Strength::Pointwise(_) => aligned([filled(parts)]),
            _ => aligned(parts),
        }
    }

    /// The chain after a `=` or a `:`, or below it if it does not fit there.
    fn hanging(self) -> Shape<'a> {
        let below = |shape| group([indented([gap(1), shape])]);
        let strengths = || self.rest.iter().map(|link| link.0);
        let is_recurrence = strengths().min() == Some(Strength::Sequence)
            && strengths().filter(|&one| one == Strength::Sequence).count() == 1;
        if self.is_block {
            row([blanks(1), self.first])
        } else if is_recurrence {
            let (start, others) = self.split();
            let steps = (others.into_iter()).flat_map(|(fby, step)| [blanks(1), fby, below(step)]);
            row([below(start), row(Vec::from_iter(steps))])
        } else {
            below(self.shape())
        }
    }
}

impl<'a> Expression<'a> {
    fn shape(self) -> Shape<'a> {
        match self.clause {
            Some(clause) => aligned([self.subject.shape(), clause]),
            None => self.subject.shape(),
        }
    }
}

struct Reader<'a> {
    words: &'a [Word<'a>],
    at: usize,
    /// The word whose comments above have been taken already.
    introduced: Option<usize>,
    depth: u32,
    too_deep: Option<Diagnostic>,
}

impl<'a> Reader<'a> {
    fn next(&self) -> &'a Word<'a> {
        &self.words[self.at]
    }

    fn sees(&self, marks: &[&str]) -> bool {
        let word = self.next();
        word.role == Role::Mark && marks.iter().any(|mark| mark.as_bytes() == &*word.text)
    }

    fn is_at_end(&self) -> bool {
        self.at + 1 == self.words.len()
    }

    /// The comments above the next word. `keeps_blanks` is for what starts a line of a block.
    fn above(&mut self, keeps_blanks: bool, is_first: bool) -> Shape<'a> {
        let (word, mut parts) = (self.next(), Vec::new());
        if self.introduced.replace(self.at) == Some(self.at) {
            return row([]);
        }
        for one in &word.above {
            let is_kept = keeps_blanks && !(is_first && parts.is_empty());
            parts.extend((one.follows_blank && is_kept).then(blank_line));
            parts.push(comment(one.text, true));
        }
        let is_kept = keeps_blanks && !(is_first && parts.is_empty()) && !self.sees(&["end", ""]);
        parts.extend((word.follows_blank && is_kept).then(blank_line));
        row(parts)
    }

    /// The next word, with its comments.
    fn take(&mut self) -> Shape<'a> {
        let (word, above) = (self.next(), self.above(false, false));
        self.at += usize::from(!self.is_at_end());
        let after = word.after.map(|after| comment(after, false));
        row(Vec::from_iter(
            [above, text(&word.text)].into_iter().chain(after),
        ))
    }

    fn expression(&mut self) -> Expression<'a> {
        self.depth += 1;
        if self.depth > DEEPEST {
            let label = format!("the limit is {DEEPEST} levels");
            let title = "this expression is nested too deeply";
            (self.too_deep).get_or_insert(Diagnostic::error(title, self.next().span, label));
            self.at = self.words.len() - 1;
        }
        let (first, is_block) = self.operand();
        let mut whole = Expression {
            subject: Chain {
                first,
                rest: Vec::new(),
                is_block,
            },
            clause: None,
        };
        loop {
            let strength = match self.next().role {
                Role::Infix(strength) | Role::Sign(strength) | Role::Loop(strength) => {
                    Some(strength)
                }
                _ if self.sees(&["where"]) => None,
                _ => break,
            };
            if whole.clause.is_some() {
                let subject = Chain {
                    first: whole.shape(),
                    rest: Vec::new(),
                    is_block: false,
                };
                let clause = None;
                whole = Expression { subject, clause };
            }
            match strength {
                Some(strength) => {
                    let link = (strength, self.operator(), self.operand().0);
                    whole.subject.rest.push(link);
                    whole.subject.is_block = false;
                }
                None => whole.clause = Some(self.clause()),
            }
        }
        self.depth -= 1;
        whole
    }

    fn operator(&mut self) -> Shape<'a> {
        match self.next().role {
            Role::Loop(_) => row([self.take(), blanks(1), self.take(), blanks(1), self.take()]),
            _ => self.take(),
        }
    }

    /// An operand with its prefix operators, and whether it is a block.
    fn operand(&mut self) -> (Shape<'a>, bool) {
        let mut parts = Vec::new();
        while let role @ (Role::Prefix | Role::Sign(_)) = self.next().role {
            let is_word = self.next().text[0].is_ascii_alphabetic();
            parts.push(self.take());
            parts.extend((is_word || self.next().role == role).then(|| blanks(1)));
        }
        let mut is_block = false;
        parts.push(if self.sees(&["if"]) {
            self.conditional()
        } else if self.sees(&["case", "cond"]) {
            self.switches()
        } else if self.sees(&["(", "[%", "{"]) {
            let shape;
            (shape, is_block) = self.brackets();
            shape
        } else {
            self.take()
        });
        loop {
            if self.next().role == Role::Member {
                // The point would join a number, and `error.code` is not `error .code`.
                let before = &self.words[self.at - 1];
                let is_apart = before.span.end < self.next().span.start;
                parts.extend((is_apart && before.role == Role::Constant).then(|| blanks(1)));
                parts.push(self.take());
            } else if self.sees(&["(", "["]) {
                parts.push(self.brackets().0);
            } else {
                let is_block = is_block && parts.len() == 1;
                return (row(parts), is_block);
            }
        }
    }

    /// Brackets and their items. A table, and a list that ends in a comma, is a block: unless it
    /// fits on one line and has no such comma, each item has a line of its own.
    fn brackets(&mut self) -> (Shape<'a>, bool) {
        let (is_table, padding) = (self.sees(&["{"]), usize::from(self.sees(&["[%"])));
        let (opener, mut items, mut ends_in_comma) = (self.take(), Vec::new(), false);
        while !self.sees(&[")", "%]", "}", "]", ""]) {
            let mut item = vec![self.above(false, false), self.expression().shape()];
            if self.sees(&[":"]) {
                let (colon, value) = (self.take(), self.expression().shape());
                item.extend([colon, group([indented([gap(1), value])])]);
            }
            ends_in_comma = self.sees(&[","]);
            item.extend(ends_in_comma.then(|| self.take()));
            items.push(row(item));
        }
        if items.is_empty() {
            return (row([opener, blanks(padding), self.take()]), false);
        } else if !is_table && !ends_in_comma {
            let items = aligned([filled(items)]);
            let parts = [opener, blanks(padding), items, blanks(padding), self.take()];
            return (row(parts), false);
        }
        let mut inside = Vec::new();
        for item in items {
            inside.extend([gap(if inside.is_empty() { padding } else { 1 }), item]);
        }
        inside.push(self.above(false, false));
        let last = if ends_in_comma { line_end() } else { gap(0) };
        (group([opener, indented(inside), last, self.take()]), true)
    }

    fn conditional(&mut self) -> Shape<'a> {
        let mut parts = Vec::new();
        while self.sees(&["if", "elseif", "else"]) {
            parts.push(self.above(false, false));
            if !self.sees(&["else"]) {
                let (keyword, test) = (self.take(), self.expression().shape());
                parts.extend([keyword, blanks(1), test, blanks(1)]);
            }
            let (keyword, value) = (self.take(), self.expression().shape());
            parts.extend([keyword, group([indented([gap(1), value])]), gap(1)]);
        }
        parts.push(self.take());
        aligned(parts)
    }

    fn switches(&mut self) -> Shape<'a> {
        let has_selector = self.sees(&["case"]);
        let mut parts = vec![self.take()];
        if has_selector {
            parts.extend([blanks(1), self.expression().shape(), blanks(1), self.take()]);
        }
        let mut switches = Vec::new();
        while !self.sees(&["end", ""]) {
            let above = self.above(true, switches.is_empty());
            let (test, colon) = (self.expression().shape(), self.take());
            switches.push((above, test, row([colon, self.value()])));
        }
        let widths = switches.iter().map(|switch| switch.1.width);
        let widest = widths.filter(|&width| width <= WIDEST_ALIGNED_TEST).max();
        let mut inside = Vec::new();
        for (above, test, value) in switches {
            let padding = blanks(widest.unwrap_or(0).saturating_sub(test.width) + 1);
            inside.extend([line_end(), above, test, padding, value]);
        }
        inside.push(self.above(true, false));
        parts.extend([indented(inside), line_end(), self.take()]);
        aligned(parts)
    }

    /// What follows the `=` of a definition or the `:` of a switch, with its `;`.
    fn value(&mut self) -> Shape<'a> {
        let Expression { subject, clause } = self.expression();
        let clause = row(Vec::from_iter(clause));
        group([subject.hanging(), clause, self.take()])
    }

    fn definition(&mut self) -> Shape<'a> {
        if self.next().role == Role::Include {
            return row([self.take(), self.take()]);
        }
        let mut parts = vec![self.operand().0];
        while self.sees(&["=", "is", "current"]) {
            parts.extend([blanks(1), self.take()]);
        }
        // As a group of its own, the head is not broken for the sake of the value.
        row([group(parts), self.value()])
    }

    /// The definitions up to `end`, each after its comments.
    fn definitions(&mut self) -> Vec<Shape<'a>> {
        let mut all = Vec::new();
        while !self.sees(&["end", ""]) {
            all.push(row([self.above(true, all.is_empty()), self.definition()]));
        }
        all
    }

    /// A clause stays on the line of its subject only if it has at most one definition.
    fn clause(&mut self) -> Shape<'a> {
        let (opener, definitions) = (self.take(), self.definitions());
        let count = definitions.len();
        let between = || if count > 1 { line_end() } else { gap(1) };
        let lines = definitions.into_iter().flat_map(|one| [between(), one]);
        let inside = Vec::from_iter(lines.chain([self.above(true, count == 0)]));
        row([gap(1), opener, indented(inside), gap(1), self.take()])
    }

    fn program(&mut self) -> Vec<Shape<'a>> {
        let mut lines = Vec::new();
        while self.next().role == Role::Include {
            lines.push(row([self.above(true, false), self.definition()]));
        }
        let mut last = vec![self.above(true, false), self.expression().shape()];
        last.extend(self.sees(&[";"]).then(|| self.take()));
        lines.push(row(last));
        lines
    }
}

pub fn of_file<'a>(words: &'a [Word<'a>], is_program: bool) -> Result<Shape<'a>, Diagnostic> {
    let mut reader = Reader {
        words,
        at: 0,
        introduced: None,
        depth: 0,
        too_deep: None,
    };
    let lines = match is_program {
        true => reader.program(),
        false => reader.definitions(),
    };
    let lines = lines.into_iter().flat_map(|line| [line, line_end()]);
    let shape = row(Vec::from_iter(lines.chain([reader.above(true, false)])));
    reader.too_deep.map_or(Ok(shape), Err)
}
