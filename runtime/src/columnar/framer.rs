//! Makes frames of the rows that may matter, from batches of columns.

use std::io::Result;
use std::sync::Arc;

use super::plan::{Pick, Plan};
use super::scalar::Scalar;
use super::storage::length_of;
use super::too_long;
use crate::formats::LONGEST_RECORD;
use crate::formats::frames::{self, Class};

/// The most rows of a batch. Their words stay in the second-level cache.
pub const BATCH: usize = 2048;
/// A frame has about this many cells, which stay in the first-level cache.
const CELLS: usize = 768;
/// It ends early once one column has this much text.
const TEXT: usize = 1 << 13;
/// Frames are handed on when there are this many bytes, or after this many batches.
pub const CHUNK: usize = 48 << 10;
const BATCHES: usize = 64;

/// A column of scalars, with a word for each row of a batch. That of a null is 0.
pub struct Vector<'a> {
    pub words: &'a [u64],
    /// What the spans are of.
    pub text: &'a [u8],
    /// This is empty if no row is null.
    pub nulls: &'a [bool],
}

/// The columns of a stretch of rows. They are numbered as the picks of a plan are.
pub trait Batches {
    /// Goes on to the next batch, and gives how many rows it has. With none, the stretch is over.
    fn advance(&mut self, most: usize) -> Result<usize>;

    fn vector(&self, cell: usize) -> Vector<'_>;

    /// Appends the value of a pick that is not flat. Each is asked for its rows in order.
    fn write_json(&mut self, cell: usize, row: usize, out: &mut Vec<u8>) -> Result<()>;
}

/// The texts of one column of a frame.
#[derive(Clone, Default)]
struct Texts {
    ends: Vec<u8>,
    bytes: Vec<u8>,
}

impl Texts {
    #[inline(always)]
    fn end_one(&mut self) -> Result<()> {
        (self.ends).extend_from_slice(&(self.bytes.len() as u32).to_ne_bytes());
        match self.bytes.len() < LONGEST_RECORD {
            true => Ok(()),
            false => Err(too_long()),
        }
    }

    fn move_to(&mut self, out: &mut Vec<u8>) {
        out.append(&mut self.ends);
        out.append(&mut self.bytes);
    }
}

pub struct Framer {
    plan: Arc<Plan>,
    /// The rows of the batch that are not ruled out, and how many of those are in frames.
    kept: Vec<u16>,
    framed: usize,
    /// From the start of the stretch: the first row of the batch, of the next batch, and after the
    /// last frame.
    first: u64,
    end: u64,
    passed: u64,
    texts: Vec<Texts>,
}

/// Appends the frame that stands for so many rows that are skipped.
pub fn skip(count: u64, out: &mut Vec<u8>) {
    let start = begin_rows(count, 0, out);
    frames::end(out, start);
}

fn begin_rows(skipped: u64, count: usize, out: &mut Vec<u8>) -> usize {
    let start = frames::begin(out, frames::ROWS);
    out.extend_from_slice(&skipped.to_ne_bytes());
    out.extend_from_slice(&(count as u16).to_ne_bytes());
    start
}

fn write_flat(
    (vector, scalar): (Vector, Scalar),
    rows: &[u16],
    texts: &mut Texts,
    out: &mut Vec<u8>,
) -> Result<()> {
    let rows = rows.iter().map(|&row| usize::from(row));
    out.extend([scalar.class() as u8, u8::from(!vector.nulls.is_empty())]);
    if !vector.nulls.is_empty() {
        out.extend(rows.clone().map(|row| u8::from(vector.nulls[row])));
    }
    if scalar.class() != Class::Text {
        let start = out.len();
        out.resize(start + 8 * rows.len(), 0);
        for (place, row) in out[start..].as_chunks_mut().0.iter_mut().zip(rows) {
            *place = vector.words[row].to_ne_bytes();
        }
        return Ok(());
    }
    for row in rows {
        match scalar {
            _ if vector.nulls.get(row) == Some(&true) => {}
            Scalar::Text => {
                super::storage::append(vector.text, vector.words[row], &mut texts.bytes)
            }
            _ => scalar.write_text(vector.words[row], vector.text, &mut texts.bytes),
        }
        texts.end_one()?;
    }
    texts.move_to(out);
    Ok(())
}

impl Framer {
    pub fn new(plan: Arc<Plan>) -> Framer {
        Framer {
            texts: vec![Texts::default(); plan.picks.len()],
            plan,
            kept: Vec::new(),
            framed: 0,
            first: 0,
            end: 0,
            passed: 0,
        }
    }

    fn begin_batch(&mut self, batches: &dyn Batches, count: usize) {
        (self.first, self.end) = (self.end, self.end + count as u64);
        self.framed = 0;
        self.kept.clear();
        self.kept.extend(0..count as u16);
        if let Some(filter) = &self.plan.filter {
            filter.narrow(&|cell| batches.vector(cell), &mut self.kept);
        }
    }

    /// How many of the rows that are left go in the next frame. Writes their JSON to the texts.
    fn gather(&mut self, batches: &mut dyn Batches) -> Result<usize> {
        let (picks, rows) = (&self.plan.picks, &self.kept[self.framed..]);
        let most = if self.plan.shrunk {
            2
        } else {
            CELLS / picks.len().max(1)
        };
        let mut count = rows.len().min(most.max(2));
        for (cell, pick) in picks.iter().enumerate() {
            if let Pick::Flat(_, Scalar::Text) = pick {
                let (words, mut length) = (batches.vector(cell).words, 0);
                let has_room = |&&row: &&u16| {
                    length += length_of(words[usize::from(row)]);
                    length <= TEXT
                };
                count = rows[..count].iter().take_while(has_room).count().max(1);
            }
        }
        let is_json = |&cell: &usize| matches!(picks[cell], Pick::Within(..) | Pick::Text);
        let cells = Vec::from_iter((0..picks.len()).filter(is_json));
        for (index, &row) in rows[..count]
            .iter()
            .enumerate()
            .take_while(|_| !cells.is_empty())
        {
            let mut length = 0;
            for &cell in &cells {
                batches.write_json(cell, row.into(), &mut self.texts[cell].bytes)?;
                self.texts[cell].end_one()?;
                length += self.texts[cell].bytes.len();
            }
            if length > TEXT {
                return Ok(index + 1);
            }
        }
        Ok(count)
    }

    fn write_frame(&mut self, batches: &mut dyn Batches, out: &mut Vec<u8>) -> Result<()> {
        let count = self.gather(batches)?;
        let rows = &self.kept[self.framed..][..count];
        let (first, last) = (rows[0], rows[count - 1]);
        let start = begin_rows(self.first + u64::from(first) - self.passed, count, out);
        let has_gaps = usize::from(last - first) >= count;
        out.push(has_gaps.into());
        if has_gaps {
            out.extend(rows.iter().flat_map(|row| (row - first).to_ne_bytes()));
        }
        for (cell, (pick, texts)) in self.plan.picks.iter().zip(&mut self.texts).enumerate() {
            match *pick {
                Pick::Fixed => {}
                Pick::Flat(_, scalar) => {
                    write_flat((batches.vector(cell), scalar), rows, texts, out)?
                }
                Pick::Within(_, rest) => {
                    out.extend([Class::Json as u8, 0]);
                    texts.move_to(out);
                    out.extend_from_slice(&(rest as u32).to_ne_bytes());
                }
                Pick::Text | Pick::Empty => {
                    out.extend([Class::Text as u8, 0]);
                    texts.ends.resize(4 * count, 0);
                    texts.move_to(out);
                }
            }
            if out.len() - start > LONGEST_RECORD {
                return Err(too_long());
            }
        }
        frames::end(out, start);
        (self.framed, self.passed) = (self.framed + count, self.first + u64::from(last) + 1);
        Ok(())
    }

    /// Appends some frames, and says whether the stretch may have more. Where a call ends depends
    /// on nothing but the file.
    pub fn fill(&mut self, batches: &mut dyn Batches, out: &mut Vec<u8>) -> Result<bool> {
        let (chunk, most) = if self.plan.shrunk {
            (1, 5)
        } else {
            (CHUNK, BATCH)
        };
        let (start, mut batches_left) = (out.len(), BATCHES);
        while out.len() - start < chunk && batches_left > 0 {
            if self.framed < self.kept.len() {
                let before = out.len();
                (self.write_frame(batches, out)).inspect_err(|_| out.truncate(before))?;
            } else if let count @ 1.. = batches.advance(most)? {
                self.begin_batch(batches, count);
                batches_left -= 1;
            } else {
                if self.end > self.passed {
                    skip(self.end - self.passed, out);
                    self.passed = self.end;
                }
                return Ok(false);
            }
        }
        Ok(true)
    }
}
