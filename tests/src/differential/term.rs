//! A generated program as a tree of templates, which is all that shrinking needs.

use std::fmt;

/// Text in which each `{}` stands for the next part.
#[derive(Clone)]
pub struct Term {
    pub template: String,
    pub parts: Vec<Term>,
}

impl Term {
    pub fn leaf(text: impl ToString) -> Term {
        Term::new(text, Vec::new())
    }

    pub fn new(template: impl ToString, parts: Vec<Term>) -> Term {
        Term {
            template: template.to_string(),
            parts,
        }
    }

    pub fn size(&self) -> usize {
        1 + self.parts.iter().map(Term::size).sum::<usize>()
    }

    /// The term at this position, counting in prefix order.
    pub fn at(&mut self, mut position: usize) -> &mut Term {
        if position == 0 {
            return self;
        }
        position -= 1;
        for part in &mut self.parts {
            match position.checked_sub(part.size()) {
                Some(rest) => position = rest,
                None => return part.at(position),
            }
        }
        unreachable!("the position is within the term")
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (position, piece) in self.template.split("{}").enumerate() {
            f.write_str(piece)?;
            self.parts
                .get(position)
                .map_or(Ok(()), |part| part.fmt(f))?;
        }
        Ok(())
    }
}
