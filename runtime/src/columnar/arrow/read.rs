//! Reads the messages of a stream as they come, or those of a file by its index.
//!
//! Only the buffers of the columns that are used are unpacked, and of a file only those are read.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Result};
use std::ops::Range;
use std::sync::Arc;

use arrow_ipc::{self as ipc, CompressionType, MetadataVersion};

use super::array::{Array, Dictionaries, View};
use super::schema::{self, Field, Layout};
use super::{CONTINUATION, MARK};
use crate::columnar::codec::{Codec, Unpacker};
use crate::columnar::framer::{Batches, Framer, Vector};
use crate::columnar::plan::{Pick, Plan, Shape};
use crate::columnar::store::Store;
use crate::columnar::{DEEPEST, Decoder, Input, Wanted, damaged, ensure, refused, size, too_deep};

const NOT_ARROW: &str = "it is not an Arrow stream or file";
const LONGEST_METADATA: usize = 256 << 20;

fn limits(metadata: &[u8]) -> flatbuffers::VerifierOptions {
    flatbuffers::VerifierOptions {
        max_depth: DEEPEST,
        // Parts may be shared, so a few bytes could otherwise stand for a great many fields.
        max_tables: metadata.len(),
        max_apparent_size: 64 * metadata.len(),
        ..Default::default()
    }
}

fn invalid(problem: flatbuffers::InvalidFlatbuffer) -> io::Error {
    match problem {
        flatbuffers::InvalidFlatbuffer::DepthLimitReached => too_deep(),
        _ => damaged("its metadata is not valid"),
    }
}

/// Appends so many bytes. The room grows only as they come.
fn read_exactly(stream: &mut dyn Read, length: usize, out: &mut Vec<u8>) -> Result<()> {
    match stream.take(length as u64).read_to_end(out)? == length {
        true => Ok(()),
        false => Err(ErrorKind::UnexpectedEof.into()),
    }
}

/// The metadata of the next message, which is empty at the mark that ends a stream.
fn read_metadata(stream: &mut dyn Read) -> Result<Option<Vec<u8>>> {
    let (mut length, mut metadata) = ([0; 4], Vec::new());
    if stream.read(&mut length[..1])? == 0 {
        return Ok(None);
    }
    stream.read_exact(&mut length[1..])?;
    // Streams from before 2019 lack this.
    if length == CONTINUATION {
        stream.read_exact(&mut length)?;
    }
    let length = u32::from_le_bytes(length) as usize;
    ensure(length <= LONGEST_METADATA, "a message has a wrong length")?;
    read_exactly(stream, length, &mut metadata).map(|()| Some(metadata))
}

enum Source {
    Stream(Box<dyn Read>),
    /// With where each later message and its body begin, and where the body in hand lies.
    File(Store, VecDeque<[usize; 2]>, Range<usize>),
}

impl Source {
    fn next_metadata(&mut self) -> Result<Option<Vec<u8>>> {
        let (store, blocks, body) = match self {
            Source::Stream(stream) => return read_metadata(stream),
            Source::File(store, blocks, body) => (store, blocks, body),
        };
        let Some([start, end]) = blocks.pop_front() else {
            return Ok(None);
        };
        *body = end..end;
        let metadata = read_metadata(&mut &store.bytes(start, end - start)?[..])?;
        ensure(
            metadata.as_ref().is_some_and(|own| !own.is_empty()),
            "a batch is missing",
        )?;
        Ok(metadata)
    }

    /// Gives where the body lies: among the bytes, to which it is added, or else in the store.
    fn take_body(
        &mut self,
        length: usize,
        bytes: &mut Vec<u8>,
    ) -> Result<(Range<usize>, Option<&Store>)> {
        match self {
            Source::Stream(stream) => {
                read_exactly(stream, length, bytes)?;
                Ok((bytes.len() - length..bytes.len(), None))
            }
            Source::File(store, _, body) => {
                body.end += length;
                Ok((body.clone(), Some(store)))
            }
        }
    }
}

/// Walks the lists of a batch's arrays and buffers, and puts the wanted buffers among `bytes`.
struct Loader<'a> {
    nodes: std::vec::IntoIter<ipc::FieldNode>,
    buffers: std::vec::IntoIter<ipc::Buffer>,
    /// For each array of views, how many buffers its long strings have.
    counts: std::vec::IntoIter<i64>,
    codec: Codec,
    is_old: bool,
    body: (Range<usize>, Option<&'a Store>),
    bytes: &'a mut Vec<u8>,
    /// How many more bytes of the body may be used. Buffers do not overlap.
    allowance: usize,
    unpacker: &'a mut (Unpacker, Vec<u8>),
}

fn listed<T>(next: Option<T>) -> Result<T> {
    next.ok_or_else(|| damaged("a batch does not fit its schema"))
}

impl<'a> Loader<'a> {
    fn new(
        (message, batch): (&ipc::Message, &ipc::RecordBatch),
        source: &'a mut Source,
        bytes: &'a mut Vec<u8>,
        unpacker: &'a mut (Unpacker, Vec<u8>),
    ) -> Result<Loader<'a>> {
        let codec = match batch.compression().map(|compression| compression.codec()) {
            None => Codec::None,
            Some(CompressionType::LZ4_FRAME) => Codec::Lz4Frame,
            Some(CompressionType::ZSTD) => Codec::Zstd,
            Some(_) => return Err(refused("its compression is neither LZ4 nor zstd")),
        };
        let length = size(message.bodyLength())?;
        Ok(Loader {
            nodes: Vec::from_iter(batch.nodes().into_iter().flatten().copied()).into_iter(),
            buffers: Vec::from_iter(batch.buffers().into_iter().flatten().copied()).into_iter(),
            counts: Vec::from_iter(batch.variadicBufferCounts().into_iter().flatten()).into_iter(),
            codec,
            is_old: message.version() < MetadataVersion::V5,
            body: source.take_body(length, bytes)?,
            bytes,
            allowance: length,
            unpacker,
        })
    }

    fn buffer(&mut self, is_wanted: bool) -> Result<Range<usize>> {
        let buffer = listed(self.buffers.next())?;
        if !is_wanted || buffer.length() == 0 {
            return Ok(0..0);
        }
        let (mut start, length) = (
            self.body.0.start + size(buffer.offset())?,
            size(buffer.length())?,
        );
        ensure(
            start + length <= self.body.0.end,
            "a buffer lies outside its batch",
        )?;
        let end = self.bytes.len();
        if self.body.1.is_some() || self.codec != Codec::None {
            ensure(length <= self.allowance, "the buffers of a batch overlap")?;
            self.allowance -= length;
        }
        if let Some(store) = self.body.1 {
            store.append(start, length, self.bytes)?;
            start = end;
        }
        if self.codec == Codec::None {
            return Ok(start..start + length);
        }
        let (stated, packed) = listed(self.bytes[start..][..length].split_first_chunk())?;
        let stated = match i64::from_le_bytes(*stated) {
            // This says that the buffer was not worth compressing.
            -1 => return Ok(start + 8..start + length),
            stated => size(stated)?,
        };
        let (unpacker, room) = self.unpacker;
        let length = unpacker.unpack(self.codec, packed, [stated; 2], room)?;
        ensure(length == stated, "a buffer has the wrong size")?;
        self.bytes.truncate(end);
        self.bytes.extend_from_slice(&room[..length]);
        Ok(end..end + length)
    }

    /// The next array. Each route leads from it to a part that is wanted.
    fn array(&mut self, field: &Field, routes: &[&[usize]]) -> Result<Array> {
        let (node, is_wanted) = (listed(self.nodes.next())?, !routes.is_empty());
        let length = size(node.length())?;
        let (has_presence, count) = match field.place {
            Layout::Null | Layout::Runs => (false, 0),
            Layout::Union(_, is_dense) => (self.is_old, 1 + usize::from(is_dense)),
            Layout::Table | Layout::FixedList(_) => (true, 0),
            Layout::Text(_) | Layout::ListViews(_) => (true, 2),
            Layout::Views => (true, 1 + size(listed(self.counts.next())?)?),
            _ => (true, 1),
        };
        let has_nulls = has_presence && is_wanted && node.null_count() != 0;
        let presence = has_presence.then(|| self.buffer(has_nulls)).transpose()?;
        let presence = presence.filter(|_| has_nulls);
        let is_covered = presence.iter().all(|bits| length <= 8 * bits.len());
        ensure(is_covered, "a column does not say which values are null")?;
        let buffers = (0..count)
            .map(|_| self.buffer(is_wanted))
            .collect::<Result<_>>()?;
        let parts = match field.place {
            Layout::Dictionary(..) => Vec::new(),
            _ => self.parts(field, routes)?,
        };
        Ok(Array {
            length,
            presence,
            buffers,
            parts,
        })
    }

    fn parts(&mut self, field: &Field, routes: &[&[usize]]) -> Result<Vec<Array>> {
        let part = |(index, part): (usize, &Field)| {
            let within = routes.iter().filter_map(|&route| match route {
                [] => Some(route),
                [first, rest @ ..] => (*first == index).then_some(rest),
            });
            self.array(part, &Vec::from_iter(within))
        };
        field.parts.iter().enumerate().map(part).collect()
    }
}

/// The fields of the values of the dictionary with this number, that lie within a field.
fn users<'a>(field: &'a Field, number: i64, found: &mut Vec<&'a Field>) {
    if matches!(field.place, Layout::Dictionary(own, _) if own == number) {
        found.push(&field.parts[0]);
    }
    field
        .parts
        .iter()
        .for_each(|part| users(part, number, found));
}

fn are_alike(a: &Field, b: &Field) -> bool {
    (a.shape, &a.place, a.parts.len()) == (b.shape, &b.place, b.parts.len())
        && a.parts.iter().zip(&b.parts).all(|(a, b)| are_alike(a, b))
}

/// What has been read under one schema.
struct Table {
    root: Field,
    plan: Arc<Plan>,
    dictionaries: Dictionaries,
    bytes: Vec<u8>,
    batch: Array,
    /// The rows of the batch that are in hand, and for each flat pick their words and nulls.
    rows: Range<usize>,
    vectors: Vec<(Vec<u64>, Vec<bool>)>,
}

impl Table {
    /// What a route leads to. Each table on the way is shown to `passing`.
    fn view(&self, cell: usize, mut passing: impl FnMut(View) -> Result<()>) -> Result<View<'_>> {
        let root = View {
            field: &self.root,
            array: &self.batch,
            bytes: &self.bytes,
            dictionaries: &self.dictionaries,
        };
        let mut route = self.plan.picks[cell].route().unwrap_or_default().iter();
        route.try_fold(root, |view, &part| passing(view).map(|()| view.part(part)))
    }

    fn add_dictionary(
        &mut self,
        (message, piece): (&ipc::Message, &ipc::DictionaryBatch),
        source: &mut Source,
        unpacker: &mut (Unpacker, Vec<u8>),
    ) -> Result<()> {
        let mut fields = Vec::new();
        for route in self.plan.picks.iter().filter_map(Pick::route) {
            users(self.root.at(route), piece.id(), &mut fields);
        }
        let Some(&field) = fields.first() else {
            return source
                .take_body(size(message.bodyLength())?, &mut Vec::new())
                .map(drop);
        };
        ensure(
            fields.iter().all(|other| are_alike(field, other)),
            "a dictionary has two types",
        )?;
        let old = self.dictionaries.remove(&piece.id());
        let mut own = old.filter(|_| piece.isDelta()).unwrap_or_default();
        let batch = (message, &listed(piece.data())?);
        let array = Loader::new(batch, source, &mut own.bytes, unpacker)?.array(field, &[&[]])?;
        if let Shape::Scalar(_) = field.shape {
            ensure(
                array.length <= 8 * own.bytes.len() + 1,
                "a dictionary has too few values",
            )?;
            let (mut words, mut nulls) = (vec![0; array.length], vec![false; array.length]);
            let (array, bytes, dictionaries) = (&array, &own.bytes[..], &self.dictionaries);
            if array.length > 0 {
                View {
                    field,
                    array,
                    bytes,
                    dictionaries,
                }
                .read_words(0, &mut words, &mut nulls)?;
            }
            own.entries.extend(words.into_iter().zip(nulls));
        }
        let first = (own.pieces.last()).map_or(0, |(first, last)| first + last.length);
        own.pieces.push((size(first)?, array));
        self.dictionaries.insert(piece.id(), own);
        Ok(())
    }

    fn begin_batch(
        &mut self,
        batch: (&ipc::Message, &ipc::RecordBatch),
        source: &mut Source,
        unpacker: &mut (Unpacker, Vec<u8>),
    ) -> Result<()> {
        self.bytes.clear();
        let routes = Vec::from_iter(self.plan.picks.iter().filter_map(Pick::route));
        let parts =
            Loader::new(batch, source, &mut self.bytes, unpacker)?.parts(&self.root, &routes)?;
        let length = size(batch.1.length())?;
        let are_whole = parts.iter().all(|part| part.length == length);
        (self.batch, self.rows) = (
            Array {
                length,
                parts,
                ..Array::default()
            },
            0..0,
        );
        ensure(are_whole, "the columns of a batch differ in length")
    }
}

impl Batches for Table {
    fn advance(&mut self, most: usize) -> Result<usize> {
        self.rows = self.rows.end..self.batch.length.min(self.rows.end + most);
        let (start, count) = (self.rows.start, self.rows.len());
        for cell in (0..self.vectors.len()).filter(|_| count > 0) {
            let Pick::Flat(..) = self.plan.picks[cell] else {
                continue;
            };
            let ((mut words, mut nulls), mut has_nulls) =
                (std::mem::take(&mut self.vectors[cell]), false);
            words.resize(count, 0);
            nulls.clear();
            nulls.resize(count, false);
            let view = self.view(cell, |table| {
                table
                    .mark_nulls(start, &mut nulls)
                    .map(|may| has_nulls |= may)
            })?;
            if !view.read_words(start, &mut words, &mut nulls)? && !has_nulls {
                nulls.clear();
            }
            (words.iter_mut().zip(&nulls)).for_each(|(word, &null)| *word *= u64::from(!null));
            self.vectors[cell] = (words, nulls);
        }
        Ok(count)
    }

    fn vector(&self, cell: usize) -> Vector<'_> {
        let (words, nulls) = &self.vectors[cell];
        let text = self.view(cell, |_| Ok(())).map_or(&[][..], View::text);
        Vector { words, text, nulls }
    }

    fn write_json(&mut self, cell: usize, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let (row, mut is_null) = (self.rows.start + row, [false]);
        let view = self.view(cell, |table| table.mark_nulls(row, &mut is_null).map(drop))?;
        match is_null {
            [true] => out.extend_from_slice(b"null"),
            [false] => view.write_json(row, out)?,
        }
        Ok(())
    }
}

struct Arrow {
    wanted: Arc<Wanted>,
    source: Source,
    unpacker: (Unpacker, Vec<u8>),
    table: Option<(Table, Framer)>,
    is_in_batch: bool,
}

impl Arrow {
    fn begin_table(&mut self, schema: ipc::Schema, out: &mut Vec<u8>) -> Result<()> {
        let root = schema::root(schema)?;
        let plan = Arc::new(Plan::new(&root, &self.wanted, out)?);
        let table = Table {
            root,
            vectors: vec![Default::default(); plan.picks.len()],
            plan: plan.clone(),
            dictionaries: Dictionaries::new(),
            bytes: Vec::new(),
            batch: Array::default(),
            rows: 0..0,
        };
        self.table = Some((table, Framer::new(plan)));
        Ok(())
    }

    /// Reads one message, and says whether there was one. Streams may follow one another.
    fn read_message(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let metadata = match self.source.next_metadata()? {
            Some(metadata) if !metadata.is_empty() => metadata,
            end => return Ok(end.is_some()),
        };
        let message =
            ipc::root_as_message_with_opts(&limits(&metadata), &metadata).map_err(invalid)?;
        if message.version() < MetadataVersion::V4 {
            return Err(refused("it is from before Arrow 0.8"));
        } else if let (Some(schema), Source::Stream(_)) = (message.header_as_schema(), &self.source)
        {
            return self.begin_table(schema, out).map(|()| true);
        }
        let (table, _) = self
            .table
            .as_mut()
            .ok_or_else(|| damaged("it has no schema"))?;
        let (source, unpacker) = (&mut self.source, &mut self.unpacker);
        if let Some(piece) = message.header_as_dictionary_batch() {
            table.add_dictionary((&message, &piece), source, unpacker)?;
        } else {
            let batch = message.header_as_record_batch();
            let batch = batch.ok_or_else(|| damaged("a message is not a batch of rows"))?;
            table.begin_batch((&message, &batch), source, unpacker)?;
            self.is_in_batch = true;
        }
        Ok(true)
    }
}

impl Decoder for Arrow {
    fn decode(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        if !self.is_in_batch && !self.read_message(out)? {
            return Ok(false);
        } else if let (true, Some((table, framer))) = (self.is_in_batch, &mut self.table) {
            self.is_in_batch = framer.fill(table, out)?;
        }
        Ok(true)
    }

    fn position(&self) -> Option<u64> {
        match &self.source {
            Source::Stream(_) => None,
            Source::File(store, blocks, _) => {
                Some(blocks.front().map_or(store.length(), |next| next[0]) as u64)
            }
        }
    }
}

/// Also appends the first frame.
pub fn open(mut input: Input, wanted: &Arc<Wanted>, out: &mut Vec<u8>) -> Result<Box<dyn Decoder>> {
    let mut start = Vec::new();
    input.stream.by_ref().take(8).read_to_end(&mut start)?;
    let (is_file, is_modern) = (start.starts_with(MARK), start.starts_with(&CONTINUATION));
    if start.is_empty() {
        return Err(refused("it is empty, which no Arrow stream is"));
    }
    input.stream = Box::new(io::Cursor::new(start).chain(input.stream));
    let decoder = |source| Arrow {
        wanted: wanted.clone(),
        source,
        unpacker: Default::default(),
        table: None,
        is_in_batch: false,
    };
    if !is_file {
        let mut arrow = decoder(Source::Stream(input.stream));
        return match arrow.read_message(out) {
            Ok(_) if arrow.table.is_some() => Ok(Box::new(arrow)),
            Err(problem) if is_modern || problem.kind() == ErrorKind::Unsupported => Err(problem),
            _ => Err(refused(NOT_ARROW)),
        };
    }
    let store = Store::new(input, wanted.shrunk)?;
    let index = store.footer(MARK)?;
    let index = ipc::root_as_footer_with_opts(&limits(&index), &index).map_err(invalid)?;
    let blocks = [index.dictionaries(), index.recordBatches()]
        .into_iter()
        .flatten()
        .flatten();
    let place = |block: &ipc::Block| {
        let start = size(block.offset())?;
        Ok([start, start + size(block.metaDataLength())?])
    };
    let mut arrow = decoder(Source::File(
        store,
        blocks.map(place).collect::<Result<_>>()?,
        0..0,
    ));
    arrow.begin_table(
        index.schema().ok_or_else(|| damaged("it has no schema"))?,
        out,
    )?;
    Ok(Box::new(arrow))
}
