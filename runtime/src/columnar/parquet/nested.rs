//! Puts the values of a field together as JSON, a row at a time, from the entries of its leaves.

use std::io::Result;

use super::footer::Field;
use super::leaf::Leaf;
use crate::columnar::codec::Unpacker;
use crate::columnar::plan::Shape;
use crate::columnar::scalar::make_key;
use crate::columnar::{damaged, ensure, too_long};
use crate::formats::LONGEST_RECORD;

/// A wide row has many leaves, whose batches should all stay in the cache.
const BATCH: usize = 256;
const MISFIT: &str = "the parts of a nested column do not fit together";

struct Cursor {
    leaf: Leaf,
    at: usize,
    count: usize,
}

impl Cursor {
    /// The repetition level and the definition level of the next entry, if there is one.
    #[inline(always)]
    fn peek(&mut self, unpacker: &mut Unpacker) -> Result<Option<[u32; 2]>> {
        let leaf = &mut self.leaf;
        if self.at == self.count {
            (self.at, self.count) = (0, leaf.available(unpacker)?.min(BATCH));
            match self.count {
                0 => return Ok(None),
                count => leaf.read(count)?,
            }
        }
        let level = |levels: &[u32], most| levels.get(self.at).copied().unwrap_or(most);
        Ok(Some([
            level(&leaf.repeated, leaf.most.repeated),
            level(&leaf.defined, leaf.most.defined),
        ]))
    }
}

pub struct Assembler {
    cursors: Vec<Cursor>,
    /// The number in the file of the first leaf.
    first: usize,
    /// The number in the group of the next row.
    row: usize,
}

/// What every step of the assembly needs.
type Work<'a> = (&'a mut Unpacker, &'a mut Vec<u8>);

impl Assembler {
    pub fn new(field: &Field, open: &dyn Fn(&Field) -> Result<Leaf>) -> Result<Assembler> {
        let (mut cursors, mut waiting) = (Vec::new(), vec![field]);
        while let Some(field) = waiting.pop() {
            if let Shape::Scalar(_) = field.shape {
                let leaf = open(field)?;
                cursors.push(Cursor {
                    leaf,
                    at: 0,
                    count: 0,
                });
            }
            waiting.extend(field.parts.iter().rev());
        }
        Ok(Assembler {
            cursors,
            first: field.place.leaves.start,
            row: 0,
        })
    }

    /// Appends one value of a field. Its first entry in each leaf must have this repetition level.
    fn write(&mut self, field: &Field, repeated: u32, (unpacker, out): Work) -> Result<()> {
        let (place, first) = (&field.place, field.place.leaves.start - self.first);
        if place.leaves.is_empty() {
            out.extend_from_slice(b"{}");
            return Ok(());
        }
        let cursor = &mut self.cursors[first];
        let levels = cursor
            .peek(unpacker)?
            .filter(|levels| levels[0] == repeated);
        let [_, defined] = levels.ok_or_else(|| damaged(MISFIT))?;
        let is_map = field.parts.len() == 2;
        let without_parts: &[u8] = match field.shape {
            _ if defined < place.levels.defined => b"null",
            Shape::Scalar(scalar) => {
                let vector = cursor.leaf.vector();
                scalar.write_json(vector.words[cursor.at], vector.text, out);
                cursor.at += 1;
                return Ok(());
            }
            Shape::Table => {
                out.push(b'{');
                for part in &field.parts {
                    out.extend_from_slice(&part.key);
                    self.write(part, repeated, (unpacker, out))?;
                    (out.len() < LONGEST_RECORD)
                        .then_some(())
                        .ok_or_else(too_long)?;
                }
                out.push(b'}');
                return Ok(());
            }
            Shape::Other if defined > place.levels.defined => {
                return self.write_items(field, repeated, (unpacker, out));
            }
            Shape::Other if is_map => b"{}",
            Shape::Other => b"[]",
        };
        out.extend_from_slice(without_parts);
        for cursor in &mut self.cursors[first..][..place.leaves.len()] {
            let own = cursor.peek(unpacker)?;
            ensure(own == Some([repeated, defined]), MISFIT)?;
            cursor.at += 1;
        }
        Ok(())
    }

    /// Appends a list or a map that is not empty.
    fn write_items(
        &mut self,
        field: &Field,
        mut repeated: u32,
        (unpacker, out): Work,
    ) -> Result<()> {
        let (first, own) = (
            field.place.leaves.start - self.first,
            field.place.levels.repeated,
        );
        let brackets = if field.parts.len() == 2 { b"{}" } else { b"[]" };
        out.push(brackets[0]);
        loop {
            let start = out.len();
            self.write(&field.parts[0], repeated, (unpacker, out))?;
            if let Some(value) = field.parts.get(1) {
                make_key(out, start);
                self.write(value, repeated, (unpacker, out))?;
            }
            (out.len() < LONGEST_RECORD)
                .then_some(())
                .ok_or_else(too_long)?;
            if (self.cursors[first].peek(unpacker)?).is_none_or(|levels| levels[0] != own) {
                out.push(brackets[1]);
                return Ok(());
            }
            out.push(b',');
            repeated = own;
        }
    }

    /// Appends the value of a row, and passes over those before it.
    pub fn write_row(&mut self, field: &Field, row: usize, (unpacker, out): Work) -> Result<()> {
        for _ in self.row..row {
            for cursor in &mut self.cursors {
                let is_first = cursor.peek(unpacker)?.is_some_and(|levels| levels[0] == 0);
                ensure(is_first, MISFIT)?;
                cursor.at += 1;
                while cursor.peek(unpacker)?.is_some_and(|levels| levels[0] > 0) {
                    cursor.at += 1;
                }
            }
        }
        self.row = row + 1;
        self.write(field, 0, (unpacker, out))
    }

    pub fn into_leaves(self) -> impl DoubleEndedIterator<Item = Leaf> {
        self.cursors.into_iter().map(|cursor| cursor.leaf)
    }

    /// Checks that nothing is left over, if each of a group's rows has been passed.
    pub fn finish(&mut self, rows: usize, unpacker: &mut Unpacker) -> Result<()> {
        for cursor in self.cursors.iter_mut().filter(|_| self.row == rows) {
            ensure(cursor.peek(unpacker)?.is_none(), MISFIT)?;
        }
        Ok(())
    }
}
