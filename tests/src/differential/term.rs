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

    /// Replaces each part by a constant or by a part of itself, as long as the program still fails.
    pub fn shrink(&mut self, mut attempts: usize, mut fails: impl FnMut(&Term) -> bool) {
        let mut position = 1;
        while position < self.size() && attempts > 0 {
            let part = self.at(position).clone();
            let is_definition = part.to_string().ends_with(";\n");
            let simplest = Term::leaf(if is_definition { "" } else { "1" });
            let candidates = [simplest]
                .into_iter()
                .filter(|one| one.template != part.template && !part.template.is_empty())
                .chain(part.parts.iter().filter(|_| !is_definition).cloned());
            let smaller = candidates.into_iter().find_map(|candidate| {
                let mut smaller = self.clone();
                *smaller.at(position) = candidate;
                attempts = attempts.saturating_sub(1);
                fails(&smaller).then_some(smaller)
            });
            match smaller {
                Some(smaller) => *self = smaller,
                None => position += 1,
            }
        }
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
