//! The values of one field in one batch. Every offset is checked when it is used.

use std::collections::BTreeMap;
use std::io::Result;
use std::ops::Range;

use super::schema::{Field, Layout};
use crate::columnar::plan::Shape;
use crate::columnar::scalar::make_key;
use crate::columnar::storage::{Storage, span};
use crate::columnar::{damaged, ensure, size, too_long};
use crate::formats::LONGEST_RECORD;

const OUTSIDE: &str = "a value lies outside its column";

/// Its buffers are ranges of the bytes of its batch or its dictionary.
#[derive(Default)]
pub struct Array {
    pub length: usize,
    /// A bit for each value that is not null, unless none is.
    pub presence: Option<Range<usize>>,
    pub buffers: Vec<Range<usize>>,
    pub parts: Vec<Array>,
}

#[derive(Default)]
pub struct Dictionary {
    pub bytes: Vec<u8>,
    /// A stream may add to a dictionary. Each piece has the position of its first value.
    pub pieces: Vec<(usize, Array)>,
    /// For scalars, the word of each, and whether it is null.
    pub entries: Vec<(u64, bool)>,
}

pub type Dictionaries = BTreeMap<i64, Dictionary>;

/// An array with what it takes to read it.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub field: &'a Field,
    pub array: &'a Array,
    pub bytes: &'a [u8],
    pub dictionaries: &'a Dictionaries,
}

#[inline(always)]
fn bit(bytes: &[u8], index: usize) -> bool {
    bytes[index / 8] >> (index % 8) & 1 == 1
}

impl<'a> View<'a> {
    pub fn part(self, index: usize) -> View<'a> {
        View {
            field: &self.field.parts[index],
            array: &self.array.parts[index],
            ..self
        }
    }

    /// Reads items of a buffer, from the one at `index` on.
    fn read(self, buffer: usize, storage: Storage, index: usize, words: &mut [u64]) -> Result<()> {
        let Range { start, end } = self.array.buffers[buffer];
        let start = start.saturating_add(index.saturating_mul(storage.width()));
        storage.read(&self.bytes[..end], start, words)
    }

    fn number(self, buffer: usize, width: usize, index: usize) -> Result<usize> {
        let mut word = [0];
        self.read(buffer, Storage::Signed(width), index, &mut word)?;
        size(word[0])
    }

    fn dictionary(self, number: i64) -> Result<&'a Dictionary> {
        (self.dictionaries.get(&number)).ok_or_else(|| damaged("a dictionary is missing"))
    }

    /// What the spans among this array's words are of.
    pub fn text(self) -> &'a [u8] {
        match self.field.place {
            Layout::Dictionary(number, _) => {
                (self.dictionaries.get(&number)).map_or(&[], |dictionary| &dictionary.bytes)
            }
            _ => self.bytes,
        }
    }

    /// Marks those of some rows that are null, and says whether any may be.
    pub fn mark_nulls(self, start: usize, nulls: &mut [bool]) -> Result<bool> {
        ensure(start + nulls.len() <= self.array.length, OUTSIDE)?;
        if self.field.place == Layout::Null {
            nulls.fill(true);
        } else if let Some(presence) = self.array.presence.clone() {
            let presence = &self.bytes[presence];
            (nulls.iter_mut().zip(start..)).for_each(|(null, row)| *null |= !bit(presence, row));
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn span_of_view(self, row: usize) -> Result<u64> {
        let (views, length) = (&self.array.buffers[0], self.number(0, 4, 4 * row)?);
        let (buffer, offset) = match length {
            ..=12 => (Some(views), 16 * row + 4),
            _ => (
                self.array.buffers.get(1 + self.number(0, 4, 4 * row + 2)?),
                self.number(0, 4, 4 * row + 3)?,
            ),
        };
        let buffer = buffer.filter(|buffer| offset + length <= buffer.len());
        span(
            buffer.ok_or_else(|| damaged(OUTSIDE))?.start + offset,
            length,
        )
    }

    /// Reads scalars from a row on, of which those that are null may have been marked already. Marks
    /// the others, and says whether there may be any.
    pub fn read_words(self, start: usize, words: &mut [u64], nulls: &mut [bool]) -> Result<bool> {
        let mut has_nulls = self.mark_nulls(start, nulls)?;
        match self.field.place {
            Layout::Fixed(storage) => self.read(0, storage, start, words)?,
            Layout::Bits => {
                let bits = &self.bytes[self.array.buffers[0].clone()];
                ensure(start + words.len() <= 8 * bits.len(), OUTSIDE)?;
                (words.iter_mut().zip(start..))
                    .for_each(|(word, row)| *word = bit(bits, row).into());
            }
            Layout::Text(width) => {
                let (text, mut last) = (&self.array.buffers[1], self.number(0, width, start)?);
                self.read(0, Storage::Signed(width), start + 1, words)?;
                for word in words {
                    let (first, end) = (last, *word as usize);
                    ensure(first <= end && end <= text.len(), OUTSIDE)?;
                    (*word, last) = (span(text.start + first, end - first)?, end);
                }
            }
            Layout::Views => {
                for ((word, &mut is_null), row) in words.iter_mut().zip(nulls).zip(start..) {
                    *word = if is_null { 0 } else { self.span_of_view(row)? };
                }
            }
            Layout::Dictionary(number, storage) if nulls.contains(&false) => {
                let entries = &self.dictionary(number)?.entries;
                self.read(0, storage, start, words)?;
                for (word, null) in words.iter_mut().zip(nulls).filter(|pair| !*pair.1) {
                    (*word, *null) = *entries
                        .get(*word as usize)
                        .ok_or_else(|| damaged(OUTSIDE))?;
                    has_nulls |= *null;
                }
            }
            _ => {}
        }
        Ok(has_nulls)
    }

    fn write_items(self, rows: Range<usize>, out: &mut Vec<u8>) -> Result<()> {
        let (items, is_map) = (self.part(0), self.field.place == Layout::Map);
        ensure(
            rows.start <= rows.end && rows.end <= items.array.length,
            OUTSIDE,
        )?;
        out.push(if is_map { b'{' } else { b'[' });
        for row in rows.clone() {
            out.extend((row > rows.start).then_some(b','));
            let start = out.len();
            if is_map {
                items.part(0).write_json(row, out)?;
                make_key(out, start);
            }
            if is_map { items.part(1) } else { items }.write_json(row, out)?;
        }
        out.push(if is_map { b'}' } else { b']' });
        Ok(())
    }

    /// The value that a row of a union, of runs or of a dictionary stands for.
    fn referred(self, row: usize) -> Result<(View<'a>, usize)> {
        match self.field.place {
            Layout::Union(ref codes, is_dense) => {
                let code = self.number(0, 1, row)?;
                let part = codes.iter().position(|&own| own as usize == code);
                let part = self.part(part.ok_or_else(|| damaged(OUTSIDE))?);
                Ok((
                    part,
                    if is_dense {
                        self.number(1, 4, row)?
                    } else {
                        row
                    },
                ))
            }
            Layout::Dictionary(number, storage) => {
                let (dictionary, mut word) = (self.dictionary(number)?, [0]);
                self.read(0, storage, row, &mut word)?;
                let (position, pieces) = (size(word[0])?, &dictionary.pieces);
                let (first, array) =
                    &pieces[pieces.partition_point(|piece| piece.0 <= position) - 1];
                let (field, bytes) = (&self.field.parts[0], &dictionary.bytes[..]);
                Ok((
                    View {
                        field,
                        array,
                        bytes,
                        ..self
                    },
                    position - first,
                ))
            }
            _ => {
                let (ends, mut end) = (self.part(0), [0]);
                let (mut low, mut high) = (0, ends.array.length);
                while low < high {
                    let middle = low.midpoint(high);
                    ends.read_words(middle, &mut end, &mut [false])?;
                    (low, high) = if end[0] > row as u64 {
                        (low, middle)
                    } else {
                        (middle + 1, high)
                    };
                }
                Ok((self.part(1), low))
            }
        }
    }

    pub fn write_json(self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let (mut word, mut is_null) = ([0], [false]);
        (out.len() < LONGEST_RECORD)
            .then_some(())
            .ok_or_else(too_long)?;
        match self.field.shape {
            Shape::Scalar(_) => self.read_words(row, &mut word, &mut is_null)?,
            _ => self.mark_nulls(row, &mut is_null)?,
        };
        let between = |width| {
            Ok::<_, std::io::Error>(self.number(0, width, row)?..self.number(0, width, row + 1)?)
        };
        match (self.field.shape, &self.field.place) {
            _ if is_null[0] => out.extend_from_slice(b"null"),
            (Shape::Scalar(scalar), _) => scalar.write_json(word[0], self.text(), out),
            (Shape::Table, _) => {
                out.push(b'{');
                for (index, part) in self.field.parts.iter().enumerate() {
                    out.extend_from_slice(&part.key);
                    self.part(index).write_json(row, out)?;
                }
                out.push(b'}');
            }
            (_, &Layout::List(width)) => self.write_items(between(width)?, out)?,
            (_, Layout::Map) => self.write_items(between(4)?, out)?,
            (_, &Layout::ListViews(width)) => {
                let start = self.number(0, width, row)?;
                self.write_items(start..start + self.number(1, width, row)?, out)?
            }
            (_, &Layout::FixedList(length)) => self.write_items(
                row.saturating_mul(length)..(row + 1).saturating_mul(length),
                out,
            )?,
            _ => self
                .referred(row)
                .and_then(|(view, row)| view.write_json(row, out))?,
        }
        Ok(())
    }
}
