//! Writes Arrow, as a stream or as a file, little-endian on every processor.
//!
//! Readers take a stream that stops between two messages for whole. So each message is followed at
//! once by the start of the next, and only the true end of the stream completes that.

use std::ops::Range;

use arrow_ipc::{self as ipc, MessageHeader, MetadataVersion, Type};
use flatbuffers::{FlatBufferBuilder, UnionWIPOffset, WIPOffset};

use super::{CONTINUATION, MARK};
use crate::columnar::table::{Batched, Column, Format, Kind};
use crate::formats::write::Writer;

type Builder = FlatBufferBuilder<'static>;
type Fields = flatbuffers::Vector<'static, flatbuffers::ForwardsUOffset<ipc::Field<'static>>>;

fn fields(builder: &mut Builder, column: &Column) -> WIPOffset<Fields> {
    let fields = Vec::from_iter(column.parts.iter().map(|part| field(builder, part)));
    builder.create_vector(&fields)
}

fn field(builder: &mut Builder, column: &Column) -> WIPOffset<ipc::Field<'static>> {
    let (name, children) = (builder.create_string(&column.name), fields(builder, column));
    let details = match column.kind {
        Kind::Integer => {
            let details = ipc::IntArgs {
                bitWidth: 64,
                is_signed: true,
            };
            ipc::Int::create(builder, &details).as_union_value()
        }
        Kind::Real => {
            let precision = ipc::Precision::DOUBLE;
            ipc::FloatingPoint::create(builder, &ipc::FloatingPointArgs { precision })
                .as_union_value()
        }
        // The other types are all empty tables.
        _ => ipc::Utf8::create(builder, &ipc::Utf8Args {}).as_union_value(),
    };
    let about = ipc::FieldArgs {
        name: Some(name),
        nullable: true,
        type_type: match column.kind {
            Kind::Boolean => Type::Bool,
            Kind::Integer => Type::Int,
            Kind::Real => Type::FloatingPoint,
            Kind::Text | Kind::Unknown => Type::Utf8,
            Kind::Bytes => Type::Binary,
            Kind::List => Type::List,
            Kind::Table => Type::Struct_,
        },
        type_: Some(details),
        children: Some(children),
        ..Default::default()
    };
    ipc::Field::create(builder, &about)
}

fn schema(builder: &mut Builder, root: &Column) -> WIPOffset<ipc::Schema<'static>> {
    let fields = Some(fields(builder, root));
    ipc::Schema::create(
        builder,
        &ipc::SchemaArgs {
            fields,
            ..Default::default()
        },
    )
}

/// The arrays of a batch, and their buffers.
#[derive(Default)]
struct Body {
    nodes: Vec<ipc::FieldNode>,
    buffers: Vec<ipc::Buffer>,
    bytes: Vec<u8>,
}

fn pack(out: &mut Vec<u8>, bits: &[bool]) {
    let byte = |eight: &[bool]| {
        eight
            .iter()
            .rfold(0, |byte, &bit| byte << 1 | u8::from(bit))
    };
    out.extend(bits.chunks(8).map(byte));
}

impl Body {
    fn buffer(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        let end = self.bytes.len();
        (self.buffers).push(ipc::Buffer::new(start as i64, (end - start) as i64));
        self.bytes.resize(end.next_multiple_of(8), 0);
    }

    fn add(&mut self, column: &Column, rows: Range<usize>) {
        let (presence, words) = (
            &column.is_present[rows.clone()],
            &column.words[rows.clone()],
        );
        let nulls = presence.iter().filter(|&&is_present| !is_present).count();
        (self.nodes).push(ipc::FieldNode::new(rows.len() as i64, nulls as i64));
        self.buffer(|out| pack(out, if nulls > 0 { presence } else { &[] }));
        match column.kind {
            Kind::Table => (column.parts.iter()).for_each(|part| self.add(part, rows.clone())),
            Kind::Boolean => {
                self.buffer(|out| pack(out, &Vec::from_iter(words.iter().map(|&word| word != 0))))
            }
            Kind::Integer | Kind::Real => {
                self.buffer(|out| out.extend(words.iter().flat_map(|word| word.to_le_bytes())))
            }
            _ => {
                let extent = column.extent(rows);
                let offset = |end: u64| ((end - extent.start as u64) as u32).to_le_bytes();
                self.buffer(|out| {
                    out.extend([0; 4]);
                    out.extend(words.iter().copied().flat_map(offset))
                });
                match column.kind {
                    Kind::List => self.add(&column.parts[0], extent),
                    _ => self.buffer(|out| out.extend_from_slice(&column.text[extent])),
                }
            }
        }
    }
}

struct Arrow {
    /// For a file, where its batches lie.
    blocks: Option<Vec<ipc::Block>>,
    /// Where the message begins that has been started.
    offset: usize,
}

impl Arrow {
    fn write_message(
        &mut self,
        mut builder: Builder,
        (kind, header): (MessageHeader, WIPOffset<UnionWIPOffset>),
        body: &[u8],
        out: &mut Vec<u8>,
    ) -> ipc::Block {
        let about = ipc::MessageArgs {
            version: MetadataVersion::V5,
            header_type: kind,
            header: Some(header),
            bodyLength: body.len() as i64,
            custom_metadata: None,
        };
        let message = ipc::Message::create(&mut builder, &about);
        builder.finish(message, None);
        let metadata = builder.finished_data();
        let length = metadata.len().next_multiple_of(8);
        let padding = &[0; 8][..length - metadata.len()];
        for part in [
            &(length as u32).to_le_bytes(),
            metadata,
            padding,
            body,
            &CONTINUATION,
        ] {
            out.extend_from_slice(part);
        }
        let block = ipc::Block::new(self.offset as i64, 8 + length as i32, body.len() as i64);
        self.offset += 8 + length + body.len();
        block
    }
}

impl Format for Arrow {
    fn begin(&mut self, root: &Column, out: &mut Vec<u8>) {
        if self.blocks.is_some() {
            out.extend([MARK, &[0; 2]].concat());
            self.offset = 8;
        }
        out.extend(CONTINUATION);
        let mut builder = Builder::new();
        let header = (
            MessageHeader::Schema,
            schema(&mut builder, root).as_union_value(),
        );
        self.write_message(builder, header, &[], out);
    }

    fn batch(&mut self, root: &Column, rows: Range<usize>, out: &mut Vec<u8>) {
        let (mut builder, mut body) = (Builder::new(), Body::default());
        (root.parts.iter()).for_each(|column| body.add(column, rows.clone()));
        let about = ipc::RecordBatchArgs {
            length: rows.len() as i64,
            nodes: Some(builder.create_vector(&body.nodes)),
            buffers: Some(builder.create_vector(&body.buffers)),
            ..Default::default()
        };
        let header = ipc::RecordBatch::create(&mut builder, &about).as_union_value();
        let block = self.write_message(
            builder,
            (MessageHeader::RecordBatch, header),
            &body.bytes,
            out,
        );
        self.blocks.iter_mut().for_each(|blocks| blocks.push(block));
    }

    fn end(&mut self, root: &Column, out: &mut Vec<u8>) {
        out.extend([0; 4]);
        let Some(blocks) = &self.blocks else { return };
        let mut builder = Builder::new();
        let about = ipc::FooterArgs {
            version: MetadataVersion::V5,
            schema: Some(schema(&mut builder, root)),
            dictionaries: Some(builder.create_vector::<ipc::Block>(&[])),
            recordBatches: Some(builder.create_vector(blocks)),
            custom_metadata: None,
        };
        let footer = ipc::Footer::create(&mut builder, &about);
        builder.finish(footer, None);
        let footer = builder.finished_data();
        out.extend([footer, &(footer.len() as u32).to_le_bytes(), MARK].concat());
    }
}

/// `manner` is as for [`Batched::new`].
pub fn writer(is_file: bool, manner: [bool; 3]) -> Box<dyn Writer> {
    let format = Arrow {
        blocks: is_file.then(Vec::new),
        offset: 0,
    };
    Box::new(Batched::new(Box::new(format), manner))
}
