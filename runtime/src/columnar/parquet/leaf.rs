//! Decodes the pages of one column of one row group, a batch of entries at a time.
//!
//! An entry is a value, a null or an empty list. Its two levels say which, and where it belongs.

use std::io::{BufReader, Read, Result};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{CompressionCodec, Encoding};
use parquet::column::page::{Page, PageReader};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length, SerializedPageReader};

use super::footer::{Field, Layout, Levels};
use super::runs::{Deltas, Runs};
use crate::columnar::codec::{Codec, Unpacker};
use crate::columnar::framer::Vector;
use crate::columnar::storage::{Storage, span};
use crate::columnar::store::Store;
use crate::columnar::{damaged, ensure, refused, size, too_long};

const TOO_FEW: &str = "a column has too few values";
/// A page may unpack to this much, even if its column is said to have less.
const LEEWAY: usize = 16 << 20;
/// The most text that a batch of strings with shared prefixes may make.
const MOST_BUILT: usize = 1 << 30;

/// A store as the crate reads it, from an offset on.
pub struct Source(Arc<Store>, usize);

impl Read for Source {
    fn read(&mut self, room: &mut [u8]) -> Result<usize> {
        let length = room.len().min(self.0.length().saturating_sub(self.1));
        room[..length].copy_from_slice(&self.0.bytes(self.1, length)?);
        self.1 += length;
        Ok(length)
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        self.0.length() as u64
    }
}

impl ChunkReader for Source {
    type T = BufReader<Source>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        let source = Source(self.0.clone(), start as usize);
        Ok(BufReader::with_capacity(256, source))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        Ok(self.0.bytes(start as usize, length)?.into())
    }
}

/// How the values of a page lie, and how far they have been read.
enum Values {
    Plain(usize),
    Bits(Runs),
    /// Positions in the dictionary.
    Positions(Runs),
    Deltas(Deltas),
    /// The lengths of strings, and where the next begins.
    Lengths(Deltas, usize),
    /// The same for suffixes, after how much each string shares with the last.
    Suffixes(Deltas, Deltas, usize),
}

pub struct Leaf {
    pages: SerializedPageReader<Source>,
    codec: Codec,
    unpacked_size: usize,
    layout: Layout,
    pub most: Levels,
    /// How many entries are in the later pages, and how many of this one are unread.
    in_later_pages: usize,
    in_page: usize,
    /// The page's values end at `end`. Its levels may lie before them or after.
    page: Vec<u8>,
    end: usize,
    repetitions: Runs,
    definitions: Runs,
    values: Values,
    dictionary: (Vec<u64>, Vec<u8>),
    /// The strings that have been made of prefixes and suffixes, and the last of them.
    built: (Vec<u8>, Range<usize>),
    /// The batch. Its levels are empty if every entry has the highest.
    words: Vec<u64>,
    nulls: Vec<bool>,
    pub repeated: Vec<u32>,
    pub defined: Vec<u32>,
    numbers: Vec<u32>,
}

fn width_of(level: u32) -> usize {
    (u32::BITS - level.leading_zeros()) as usize
}

/// The bytes at `at` that begin with their own length, which are passed.
#[inline(always)]
fn prefixed(page: &[u8], at: &mut usize) -> Result<Range<usize>> {
    let length = page.get(*at..).and_then(<[u8]>::first_chunk);
    let length = length.map_or(page.len(), |length| u32::from_le_bytes(*length) as usize);
    *at += 4;
    following(page, at, length)
}

#[inline(always)]
fn following(page: &[u8], at: &mut usize, length: usize) -> Result<Range<usize>> {
    *at += length;
    ensure(*at <= page.len(), TOO_FEW).map(|()| *at - length..*at)
}

fn read_plain(layout: Layout, page: &[u8], at: &mut usize, words: &mut [u64]) -> Result<()> {
    if let Layout::Fixed(storage) = layout {
        storage.read(page, *at, words)?;
        *at += storage.width() * words.len();
        return Ok(());
    }
    for word in words {
        let text = prefixed(page, at)?;
        *word = span(text.start, text.len())?;
    }
    Ok(())
}

fn unsupported(encoding: Encoding) -> std::io::Error {
    refused(format!(
        "a column has the encoding {encoding}, which is not supported"
    ))
}

impl Leaf {
    pub fn new(store: &Arc<Store>, chunk: &ColumnChunkMetaData, field: &Field) -> Result<Leaf> {
        let codec = match chunk.compression_codec() {
            CompressionCodec::UNCOMPRESSED => Codec::None,
            CompressionCodec::SNAPPY => Codec::Snappy,
            CompressionCodec::GZIP => Codec::Gzip,
            CompressionCodec::ZSTD => Codec::Zstd,
            CompressionCodec::LZ4_RAW => Codec::Lz4Block,
            CompressionCodec::LZ4 => Codec::Lz4Any,
            other => {
                return Err(refused(format!(
                    "it is compressed with {other}; Snappy, zstd, gzip and LZ4 can be read"
                )));
            }
        };
        if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            return Err(refused("it only lists the row groups of other files"));
        }
        // Some writers give 0 for a dictionary that is not there.
        let start = (chunk.dictionary_page_offset().filter(|&start| start > 0))
            .map_or(chunk.data_page_offset(), |start| start);
        let end = size(start)? + size(chunk.compressed_size())?;
        ensure(end <= store.length(), "a column lies past its end")?;
        // The crate is told of no compression, so it hands over each page as it lies.
        let as_it_lies = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
            .set_data_page_offset(start)
            .set_total_compressed_size(chunk.compressed_size())
            .build();
        let source = Arc::new(Source(store.clone(), 0));
        let pages = as_it_lies.and_then(|chunk| SerializedPageReader::new(source, &chunk, 0, None));
        Ok(Leaf {
            pages: pages.map_err(damaged)?,
            codec,
            unpacked_size: size(chunk.uncompressed_size())?.min(i32::MAX as usize),
            layout: field.place.layout,
            most: field.place.levels,
            in_later_pages: size(chunk.num_values())?,
            in_page: 0,
            page: Vec::new(),
            end: 0,
            repetitions: Runs::new(0..0, 0),
            definitions: Runs::new(0..0, 0),
            values: Values::Plain(0),
            dictionary: Default::default(),
            built: Default::default(),
            words: Vec::new(),
            nulls: Vec::new(),
            repeated: Vec::new(),
            defined: Vec::new(),
            numbers: Vec::new(),
        })
    }

    fn unpack(&mut self, unpacker: &mut Unpacker, codec: Codec, packed: &[u8]) -> Result<()> {
        let sizes = [self.unpacked_size, self.unpacked_size.max(LEEWAY)];
        self.end = unpacker.unpack(codec, packed, sizes, &mut self.page)?;
        Ok(())
    }

    fn read_dictionary(&mut self, count: usize) -> Result<()> {
        let (page, (words, text)) = (&self.page[..self.end], &mut self.dictionary);
        ensure(
            count <= page.len().max(1),
            "a dictionary has too few values",
        )?;
        ensure(self.layout != Layout::Bits, "booleans have a dictionary")?;
        words.resize(count, 0);
        read_plain(self.layout, page, &mut 0, words)?;
        if let Layout::Varying | Layout::Fixed(Storage::Bytes(_)) = self.layout {
            *text = page.into();
        }
        Ok(())
    }

    /// Puts the bytes of each value together again.
    fn join_streams(&mut self, start: usize, width: usize) -> Result<()> {
        let streams = self.page[start..self.end].to_vec();
        let count = streams.len() / width.max(1);
        ensure(count * width == streams.len(), TOO_FEW)?;
        for (offset, stream) in streams.chunks(count.max(1)).enumerate() {
            let places = self.page[start + offset..].iter_mut().step_by(width);
            places.zip(stream).for_each(|(place, &byte)| *place = byte);
        }
        Ok(())
    }

    fn begin_values(&mut self, encoding: Encoding, mut at: usize) -> Result<Values> {
        let (page, most) = (&self.page[..self.end], self.in_page);
        let lengths = |at| {
            let lengths = Deltas::new(page, at, most)?;
            lengths.clone().end(page).map(|end| (lengths, end))
        };
        Ok(match (encoding, self.layout) {
            // A page of nulls may have nothing more.
            (_, Layout::Bits) if at == page.len() => Values::Bits(Runs::new(0..0, 1)),
            _ if at == page.len() => Values::Plain(at),
            (Encoding::PLAIN, Layout::Bits) => Values::Bits(Runs::packed(at..page.len(), 1)),
            (Encoding::RLE, Layout::Bits) => Values::Bits(Runs::new(prefixed(page, &mut at)?, 1)),
            (Encoding::PLAIN, _) => Values::Plain(at),
            (Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY, _) => {
                ensure(page[at] <= 32, "a position in a dictionary is too wide")?;
                Values::Positions(Runs::new(at + 1..page.len(), page[at].into()))
            }
            (
                Encoding::DELTA_BINARY_PACKED,
                Layout::Fixed(Storage::Signed(_) | Storage::Unsigned(_)),
            ) => Values::Deltas(Deltas::new(page, at, most)?),
            (Encoding::DELTA_LENGTH_BYTE_ARRAY, Layout::Varying) => {
                lengths(at).map(|(lengths, start)| Values::Lengths(lengths, start))?
            }
            (Encoding::DELTA_BYTE_ARRAY, Layout::Varying | Layout::Fixed(_)) => {
                let (prefixes, at) = lengths(at)?;
                self.built.1 = 0..0;
                lengths(at).map(|(suffixes, start)| Values::Suffixes(prefixes, suffixes, start))?
            }
            (Encoding::BYTE_STREAM_SPLIT, Layout::Fixed(storage)) => {
                (self.join_streams(at, storage.width())).map(|()| Values::Plain(at))?
            }
            _ => return Err(unsupported(encoding)),
        })
    }

    fn turn_page(&mut self, unpacker: &mut Unpacker) -> Result<()> {
        let page = self.pages.get_next_page().map_err(damaged)?;
        let page = page.ok_or_else(|| damaged(TOO_FEW))?;
        let (count, mut at) = (page.num_values() as usize, 0);
        let [repetitions, definitions] = match page {
            Page::DictionaryPage { ref buf, .. } => {
                self.unpack(unpacker, self.codec, buf)?;
                return self.read_dictionary(count);
            }
            Page::DataPage {
                ref buf,
                rep_level_encoding,
                def_level_encoding,
                ..
            } => {
                self.unpack(unpacker, self.codec, buf)?;
                let mut levels = |most, encoding| match (most, encoding) {
                    (0, _) => Ok(0..0),
                    (_, Encoding::RLE) => prefixed(&self.page[..self.end], &mut at),
                    _ => Err(unsupported(encoding)),
                };
                [
                    levels(self.most.repeated, rep_level_encoding)?,
                    levels(self.most.defined, def_level_encoding)?,
                ]
            }
            Page::DataPageV2 {
                ref buf,
                rep_levels_byte_len: first,
                def_levels_byte_len: second,
                is_compressed,
                ..
            } => {
                let parts = buf.split_at_checked(first as usize + second as usize);
                let (levels, values) = parts.ok_or_else(|| damaged(TOO_FEW))?;
                self.unpack(
                    unpacker,
                    if is_compressed {
                        self.codec
                    } else {
                        Codec::None
                    },
                    values,
                )?;
                let (middle, end) = (self.end + first as usize, self.end + levels.len());
                self.page.resize(self.page.len().max(end), 0);
                self.page[self.end..end].copy_from_slice(levels);
                [self.end..middle, middle..end]
            }
        };
        ensure(count <= self.in_later_pages, "a column has too many values")?;
        (self.in_later_pages, self.in_page) = (self.in_later_pages - count, count);
        self.repetitions = Runs::new(repetitions, width_of(self.most.repeated));
        self.definitions = Runs::new(definitions, width_of(self.most.defined));
        self.values = self.begin_values(page.encoding(), at)?;
        Ok(())
    }

    /// How many entries can be read at once, which is none only at the end. The batch is lost.
    pub fn available(&mut self, unpacker: &mut Unpacker) -> Result<usize> {
        while self.in_page == 0 && self.in_later_pages > 0 {
            self.turn_page(unpacker)?;
        }
        Ok(self.in_page)
    }

    /// Reads the first `count` words.
    fn read_values(&mut self, count: usize) -> Result<()> {
        let (page, words) = (&self.page[..self.end], &mut self.words[..count]);
        self.numbers.resize(count, 0);
        match &mut self.values {
            Values::Plain(at) => read_plain(self.layout, page, at, words)?,
            Values::Bits(runs) => {
                runs.read(page, &mut self.numbers)?;
                (words.iter_mut().zip(&self.numbers))
                    .for_each(|(word, &bit)| *word = (bit & 1).into());
            }
            Values::Positions(runs) => {
                runs.read(page, &mut self.numbers)?;
                let dictionary = &self.dictionary.0[..];
                for (word, &position) in words.iter_mut().zip(&self.numbers) {
                    let found = dictionary.get(position as usize);
                    *word = *found.ok_or_else(|| damaged("a value is not in its dictionary"))?;
                }
            }
            Values::Deltas(deltas) => {
                deltas.read(page, words)?;
                let narrow = |word: &mut u64| match self.layout {
                    Layout::Fixed(Storage::Signed(4)) => *word = *word as i32 as u64,
                    Layout::Fixed(Storage::Unsigned(4)) => *word = (*word as u32).into(),
                    _ => {}
                };
                words.iter_mut().for_each(narrow);
            }
            Values::Lengths(lengths, at) => {
                lengths.read(page, words)?;
                for word in words {
                    let text = following(page, at, *word as u32 as usize)?;
                    *word = span(text.start, text.len())?;
                }
            }
            Values::Suffixes(prefixes, suffixes, at) => {
                let ((built, last), mut shared) = (&mut self.built, vec![0; count]);
                prefixes.read(page, &mut shared)?;
                suffixes.read(page, words)?;
                built.drain(..last.start);
                built.truncate(last.len());
                *last = 0..built.len();
                for (word, shared) in words.iter_mut().zip(shared) {
                    let (start, shared) = (built.len(), shared as u32 as usize);
                    ensure(shared <= last.len(), "a prefix is longer than its string")?;
                    (start < MOST_BUILT).then_some(()).ok_or_else(too_long)?;
                    built.extend_from_within(last.start..last.start + shared);
                    built.extend_from_slice(&page[following(page, at, *word as u32 as usize)?]);
                    *last = start..built.len();
                    match self.layout {
                        Layout::Fixed(storage) => {
                            storage.read(built, start, std::slice::from_mut(word))?
                        }
                        _ => *word = span(start, last.len())?,
                    }
                }
            }
        }
        Ok(())
    }

    /// Reads a batch of so many entries, which must be available.
    pub fn read(&mut self, count: usize) -> Result<()> {
        let (page, most) = (&self.page, self.most);
        self.in_page -= count;
        self.words.resize(count, 0);
        self.nulls.clear();
        for (runs, levels, most) in [
            (&mut self.repetitions, &mut self.repeated, most.repeated),
            (&mut self.definitions, &mut self.defined, most.defined),
        ] {
            levels.clear();
            if most > 0 && !runs.pass_all(page, most, count)? {
                levels.resize(count, 0);
                runs.read(page, levels)?;
                let highest = levels.iter().fold(0, |highest, &level| level.max(highest));
                ensure(highest <= most, "a level is too high")?;
            }
        }
        let absent = self
            .defined
            .iter()
            .filter(|&&level| level < most.defined)
            .count();
        let mut present = count - absent;
        if present > 0 {
            self.read_values(present)?;
        }
        if absent > 0 {
            (self.nulls).extend(self.defined.iter().map(|&level| level < most.defined));
            for (index, &is_null) in self.nulls.iter().enumerate().rev() {
                present -= usize::from(!is_null);
                self.words[index] = if is_null { 0 } else { self.words[present] };
            }
        }
        Ok(())
    }

    pub fn into_room(self) -> Vec<u8> {
        self.page
    }

    #[inline]
    pub fn vector(&self) -> Vector<'_> {
        Vector {
            words: &self.words,
            text: match self.values {
                Values::Positions(_) => &self.dictionary.1,
                Values::Suffixes(..) => &self.built.0,
                _ => &self.page,
            },
            nulls: &self.nulls,
        }
    }
}
