//! Writes Parquet: a row group for each batch, of plain pages under zstd, with statistics.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use parquet::basic::{CompressionCodec, Encoding, LogicalType, Repetition, Type as Physical};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::errors::Result;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::file::statistics::{Statistics, ValueStatistics};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::{ColumnDescPtr, SchemaDescPtr, SchemaDescriptor, Type, TypePtr};

use super::MARK;
use crate::columnar::table::{Batched, Column, Format, Kind};
use crate::formats::write::Writer;
use crate::stop::fatal;

/// A page ends with the row that brings it to so many entries, or to so much text.
const PAGE: [usize; 2] = [1 << 15, 1 << 20];
/// Longer strings are not worth their room in the footer.
const LONGEST_BOUND: usize = 256;
const LEVEL: i32 = 1;

fn group(
    name: &str,
    repetition: Repetition,
    kind: Option<LogicalType>,
    parts: Vec<TypePtr>,
) -> Result<TypePtr> {
    let group = Type::group_type_builder(name).with_repetition(repetition);
    Ok(group
        .with_logical_type(kind)
        .with_fields(parts)
        .build()?
        .into())
}

fn types(column: &Column) -> Result<Vec<TypePtr>> {
    column.parts.iter().map(type_of).collect()
}

fn type_of(column: &Column) -> Result<TypePtr> {
    let (name, optional) = (&column.name, Repetition::OPTIONAL);
    let (physical, kind) = match column.kind {
        Kind::Table => return group(name, optional, None, types(column)?),
        Kind::List => {
            let items = group("list", Repetition::REPEATED, None, types(column)?)?;
            return group(name, optional, Some(LogicalType::List), vec![items]);
        }
        Kind::Boolean => (Physical::BOOLEAN, None),
        Kind::Integer => (Physical::INT64, None),
        Kind::Real => (Physical::DOUBLE, None),
        Kind::Bytes => (Physical::BYTE_ARRAY, None),
        Kind::Text | Kind::Unknown => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
    };
    let leaf = Type::primitive_type_builder(name, physical).with_repetition(optional);
    Ok(leaf.with_logical_type(kind).build()?.into())
}

/// A place in the rows, as far as it has been followed down the columns.
#[derive(Clone, Copy)]
struct Entry {
    repeated: u8,
    defined: u8,
    /// Its row of the present column, unless it has ended in a null or an empty list.
    row: Option<usize>,
}

fn write_varint(out: &mut Vec<u8>, mut number: usize) {
    while number >= 128 {
        out.push(number as u8 | 128);
        number >>= 7;
    }
    out.push(number as u8);
}

fn pack(out: &mut Vec<u8>, numbers: &[u8], width: usize) {
    for eight in numbers.chunks(8) {
        let word = (eight.iter()).rfold(0, |word, &number| word << width | u64::from(number));
        out.extend_from_slice(&word.to_le_bytes()[..width]);
    }
}

fn write_levels(out: &mut Vec<u8>, levels: &[u8], most: i16) {
    if most == 0 {
        return;
    }
    let start = out.len();
    out.extend([0; 4]);
    if levels.iter().all(|&level| level == levels[0]) {
        write_varint(out, levels.len() << 1);
        out.push(levels[0]);
    } else {
        write_varint(out, levels.len().div_ceil(8) << 1 | 1);
        pack(out, levels, (i16::BITS - most.leading_zeros()) as usize);
    }
    let length = (out.len() - start - 4) as u32;
    out[start..][..4].copy_from_slice(&length.to_le_bytes());
}

fn text_of(column: &Column, row: usize) -> &[u8] {
    &column.text[column.extent(row..row + 1)]
}

fn page_of(column: &Column, entries: &[Entry], leaf: &ColumnDescPtr) -> Vec<u8> {
    let (mut page, rows) = (Vec::new(), entries.iter().filter_map(|entry| entry.row));
    let levels = |level: fn(&Entry) -> u8| Vec::from_iter(entries.iter().map(level));
    write_levels(
        &mut page,
        &levels(|entry| entry.repeated),
        leaf.max_rep_level(),
    );
    write_levels(
        &mut page,
        &levels(|entry| entry.defined),
        leaf.max_def_level(),
    );
    match column.kind {
        Kind::Boolean => pack(
            &mut page,
            &Vec::from_iter(rows.map(|row| column.words[row] as u8)),
            1,
        ),
        Kind::Integer | Kind::Real => {
            rows.for_each(|row| page.extend_from_slice(&column.words[row].to_le_bytes()))
        }
        _ => rows.map(|row| text_of(column, row)).for_each(|text| {
            page.extend_from_slice(&(text.len() as u32).to_le_bytes());
            page.extend_from_slice(text);
        }),
    }
    page
}

fn least_and_greatest<T: Copy + PartialOrd>(mut values: impl Iterator<Item = T>) -> Option<[T; 2]> {
    let first = values.next()?;
    Some(values.fold([first; 2], |[low, high], value| {
        [
            if value < low { value } else { low },
            if value > high { value } else { high },
        ]
    }))
}

/// The crate writes a bound as it lies in memory, so each is given as little-endian.
fn statistics(column: &Column, entries: &[Entry]) -> Statistics {
    fn of<T>(bounds: Option<[T; 2]>, nulls: usize) -> ValueStatistics<T> {
        let (low, high) = bounds.map(<(T, T)>::from).unzip();
        ValueStatistics::new(low, high, None, Some(nulls as u64), false)
    }
    let rows = || entries.iter().filter_map(|entry| entry.row);
    let (nulls, words) = (
        entries.len() - rows().count(),
        rows().map(|row| column.words[row]),
    );
    match column.kind {
        Kind::Boolean => {
            Statistics::Boolean(of(least_and_greatest(words.map(|word| word != 0)), nulls))
        }
        Kind::Integer => {
            let bounds = least_and_greatest(words.map(|word| word as i64));
            Statistics::Int64(of(bounds.map(|bounds| bounds.map(i64::to_le)), nulls))
        }
        Kind::Real => {
            // A bound of zero must take in both zeros.
            let widened = |[low, high]: [f64; 2]| {
                let bounds = [if low == 0.0 { -0.0 } else { low }, high + 0.0];
                bounds.map(|bound| f64::from_bits(bound.to_bits().to_le()))
            };
            let bounds = least_and_greatest(words.map(f64::from_bits)).map(widened);
            Statistics::Double(of(bounds, nulls).with_nan_count(Some(0)))
        }
        _ => {
            let bounds = least_and_greatest(rows().map(|row| text_of(column, row)));
            let bounds =
                bounds.filter(|bounds| bounds.iter().all(|text| text.len() <= LONGEST_BOUND));
            Statistics::ByteArray(of(
                bounds.map(|bounds| bounds.map(|text| text.to_vec().into())),
                nulls,
            ))
        }
    }
}

struct Parquet {
    schema: Option<SchemaDescPtr>,
    groups: Vec<RowGroupMetaData>,
    chunks: Vec<ColumnChunkMetaData>,
    /// How many bytes have been written.
    length: usize,
    packer: zstd::bulk::Compressor<'static>,
}

impl Parquet {
    fn write_leaf(
        &mut self,
        column: &Column,
        entries: &[Entry],
        schema: &SchemaDescriptor,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (leaf, mut sink) = (schema.column(self.chunks.len()), TrackedWrite::new(out));
        let (mut rest, mut unpacked_size) = (entries, 0);
        while !rest.is_empty() {
            let (mut text, has_text) = (0, matches!(column.kind, Kind::Text | Kind::Bytes));
            let end = rest.iter().enumerate().position(|(count, entry)| {
                let is_full = entry.repeated == 0 && (count >= PAGE[0] || text >= PAGE[1]);
                text +=
                    (entry.row.filter(|_| has_text)).map_or(0, |row| text_of(column, row).len());
                is_full
            });
            let (now, later) = rest.split_at(end.unwrap_or(rest.len()));
            let bytes = page_of(column, now, &leaf);
            let page = Page::DataPage {
                buf: self.packer.compress(&bytes)?.into(),
                num_values: now.len() as u32,
                encoding: Encoding::PLAIN,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            };
            let page = CompressedPage::new(page, bytes.len());
            unpacked_size += SerializedPageWriter::new(&mut sink)
                .write_page(page)?
                .uncompressed_size;
            rest = later;
        }
        sink.flush()?;
        let chunk = ColumnChunkMetaData::builder(leaf)
            .set_compression_codec(CompressionCodec::ZSTD)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
            .set_num_values(entries.len() as i64)
            .set_data_page_offset(self.length as i64)
            .set_total_compressed_size(sink.bytes_written() as i64)
            .set_total_uncompressed_size(unpacked_size as i64)
            .set_statistics(statistics(column, entries));
        self.length += sink.bytes_written();
        self.chunks.push(chunk.build()?);
        Ok(())
    }

    /// Follows the entries into a column that lies within so many lists, and writes its leaves.
    fn write_column(
        &mut self,
        column: &Column,
        (mut entries, lists): (Vec<Entry>, u8),
        schema: &SchemaDescriptor,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        for entry in &mut entries {
            entry.row = entry.row.filter(|&row| column.is_present[row]);
            entry.defined += u8::from(entry.row.is_some());
        }
        match column.kind {
            Kind::Table => (column.parts.iter()).try_for_each(|part| {
                self.write_column(part, (entries.clone(), lists), schema, out)
            }),
            Kind::List => {
                let mut items = Vec::new();
                for entry in entries {
                    let rows = entry.row.map_or(0..0, |row| column.extent(row..row + 1));
                    items.extend(rows.is_empty().then_some(Entry { row: None, ..entry }));
                    items.extend(rows.clone().map(|row| Entry {
                        repeated: if row == rows.start {
                            entry.repeated
                        } else {
                            lists + 1
                        },
                        defined: entry.defined + 1,
                        row: Some(row),
                    }));
                }
                self.write_column(&column.parts[0], (items, lists + 1), schema, out)
            }
            _ => self.write_leaf(column, &entries, schema, out),
        }
    }

    fn schema(&mut self, root: &Column) -> Result<SchemaDescPtr> {
        if let Some(schema) = &self.schema {
            return Ok(schema.clone());
        }
        let all = Type::group_type_builder("schema").with_fields(types(root)?);
        let schema = Arc::new(SchemaDescriptor::new(all.build()?.into()));
        Ok(self.schema.insert(schema).clone())
    }

    fn write_group(&mut self, root: &Column, rows: Range<usize>, out: &mut Vec<u8>) -> Result<()> {
        let (schema, start) = (self.schema(root)?, self.length);
        let entry = |row| Entry {
            repeated: 0,
            defined: 0,
            row: Some(row),
        };
        for column in &root.parts {
            self.write_column(column, (rows.clone().map(entry).collect(), 0), &schema, out)?;
        }
        let chunks = std::mem::take(&mut self.chunks);
        let group = RowGroupMetaData::builder(schema)
            .set_num_rows(rows.len() as i64)
            .set_file_offset(start as i64)
            .set_total_byte_size(
                chunks
                    .iter()
                    .map(ColumnChunkMetaData::uncompressed_size)
                    .sum(),
            )
            .set_column_metadata(chunks);
        self.groups.push(group.build()?);
        Ok(())
    }

    fn write_footer(&mut self, root: &Column, out: &mut Vec<u8>) -> Result<()> {
        let rows = self.groups.iter().map(RowGroupMetaData::num_rows).sum();
        let author = concat!("pellucid version ", env!("CARGO_PKG_VERSION")).into();
        let about = FileMetaData::new(1, rows, Some(author), None, self.schema(root)?, None);
        let metadata = ParquetMetaData::new(about, std::mem::take(&mut self.groups));
        ParquetMetaDataWriter::new(out, &metadata).finish()
    }
}

fn cannot_write(problem: impl std::fmt::Display) -> ! {
    fatal(format_args!("cannot write Parquet: {problem}"))
}

impl Format for Parquet {
    fn begin(&mut self, _: &Column, out: &mut Vec<u8>) {
        out.extend_from_slice(MARK);
        self.length = MARK.len();
    }

    fn batch(&mut self, root: &Column, rows: Range<usize>, out: &mut Vec<u8>) {
        (self.write_group(root, rows, out)).unwrap_or_else(|problem| cannot_write(problem))
    }

    fn end(&mut self, root: &Column, out: &mut Vec<u8>) {
        (self.write_footer(root, out)).unwrap_or_else(|problem| cannot_write(problem))
    }
}

pub fn writer(union: bool, shrunk: bool) -> Box<dyn Writer> {
    let packer = zstd::bulk::Compressor::new(LEVEL).and_then(|mut packer| {
        // This is how a reader learns that a page has been damaged.
        packer.include_checksum(true).map(|()| packer)
    });
    let format = Parquet {
        schema: None,
        groups: Vec::new(),
        chunks: Vec::new(),
        length: 0,
        packer: packer.unwrap_or_else(|problem| cannot_write(problem)),
    };
    Box::new(Batched::new(Box::new(format), [union, false, shrunk]))
}
