//! Writes a block of a kernel's steps: the text that each byte of a lane stands for.

use super::function::{Coverage, Entry};
use super::passes::{self, Table};
use super::{BLOCK, Sink};
use crate::simd::{Vectors, WIDTH};
use crate::value::Value;

/// A text up to this long is copied with one store.
const SHORT: usize = 16;
/// A longer text is left to the plain loop, which bounds the memory for one block.
const LONGEST: usize = 4096;

/// The fastest way that suits the lengths of the texts.
enum Method {
    /// Each byte stands for itself.
    Same,
    /// For at most one byte. The second table gives 1 for each text that is not empty.
    Mapped(Table, Option<Table>),
    Pairs(Box<[[u8; 2]; 256]>),
    Short(Box<[([u8; SHORT], usize); 256]>),
    Long,
}

pub struct Writer {
    texts: Vec<Option<Vec<u8>>>,
    /// It is chosen when it is next needed.
    method: Option<Method>,
    pub coverage: Coverage,
    kept: Vec<u8>,
    written: Vec<u8>,
}

impl Writer {
    pub fn new(entries: Vec<Entry>) -> Writer {
        Writer {
            texts: vec![None; entries.len()],
            method: None,
            coverage: Coverage::new(entries),
            kept: Vec::new(),
            written: Vec::new(),
        }
    }

    /// Notes the value that a byte stands for.
    pub fn learn(&mut self, byte: u8, value: &Value, sink: &impl Sink) {
        let text = sink.text_of(value).filter(|text| text.len() <= LONGEST);
        let entry = text.as_ref().map_or(Entry::Uncovered, |_| Entry::Covered);
        (self.texts[usize::from(byte)], self.method) = (text, None);
        self.coverage.set(byte, entry);
    }

    /// Writes the first `length` steps of the lane, or those of them where `keep` is 1.
    #[inline(always)]
    pub fn write(
        &mut self,
        vectors: impl Vectors,
        (lane, keep): (&[u8], Option<&[u8]>),
        mut length: usize,
        scratch: &mut [u8; BLOCK],
        sink: &impl Sink,
    ) {
        let mut padded = lane;
        if let Some(keep) = keep {
            self.kept.clear();
            passes::compress(vectors, &lane[..length], &keep[..length], &mut self.kept);
            length = self.kept.len();
            self.kept.resize(length.next_multiple_of(WIDTH), 0);
            padded = &self.kept;
        }
        let (bytes, out) = (&padded[..length], &mut self.written);
        let text = match self.method.get_or_insert_with(|| choose(&self.texts)) {
            Method::Same => bytes,
            Method::Mapped(table, None) => {
                table.map(vectors, padded, scratch);
                &scratch[..length]
            }
            Method::Mapped(table, Some(lengths)) => {
                let mut is_written = [0; BLOCK];
                table.map(vectors, padded, scratch);
                lengths.map(vectors, padded, &mut is_written);
                out.clear();
                passes::compress(vectors, &scratch[..length], &is_written[..length], out);
                out
            }
            Method::Pairs(pairs) => {
                out.resize(2 * BLOCK, 0);
                let outs = out.as_chunks_mut().0.as_chunks_mut::<8>().0;
                for (out, bytes) in outs.iter_mut().zip(padded.as_chunks::<8>().0) {
                    for (out, &byte) in out.iter_mut().zip(bytes) {
                        *out = pairs[usize::from(byte)];
                    }
                }
                &out[..2 * length]
            }
            Method::Short(texts) => {
                out.resize(SHORT * (BLOCK + 1), 0);
                let mut end = 0;
                for &byte in bytes {
                    let (text, size) = &texts[usize::from(byte)];
                    out[end..end + SHORT].copy_from_slice(text);
                    end += size;
                }
                &out[..end]
            }
            Method::Long => {
                out.clear();
                for &byte in bytes {
                    out.extend(self.texts[usize::from(byte)].iter().flatten());
                }
                out
            }
        };
        sink.emit_texts(text, length);
    }
}

fn choose(texts: &[Option<Vec<u8>>]) -> Method {
    let lengths = || texts.iter().flatten().map(Vec::len);
    let text = |byte: usize| texts.get(byte).and_then(Option::as_deref);
    let table =
        |entry: &dyn Fn(usize) -> u8| Table::new(&Vec::from_iter((0..texts.len()).map(entry)));
    // A byte with no text does not occur, and is given whatever keeps the tables simple.
    let first = |byte: usize| {
        text(byte)
            .and_then(<[u8]>::first)
            .map_or(byte as u8, |&one| one)
    };
    let is_written = |byte: usize| u8::from(text(byte) != Some(&[]));
    match (lengths().min().unwrap_or(1), lengths().max().unwrap_or(1)) {
        (1, 1) if (0..texts.len()).all(|byte| usize::from(first(byte)) == byte) => Method::Same,
        (1, 1) => Method::Mapped(table(&first), None),
        (0, ..=1) => Method::Mapped(table(&first), Some(table(&is_written))),
        (2, 2) => Method::Pairs(Box::new(std::array::from_fn(|byte| {
            text(byte).map_or([0; 2], |text| [text[0], text[1]])
        }))),
        (_, ..=SHORT) => Method::Short(Box::new(std::array::from_fn(|byte| {
            let (text, mut padded) = (text(byte).unwrap_or_default(), [0; SHORT]);
            padded[..text.len()].copy_from_slice(text);
            (padded, text.len())
        }))),
        _ => Method::Long,
    }
}
