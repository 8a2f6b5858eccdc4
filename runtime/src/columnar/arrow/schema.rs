//! Makes fields of an Arrow schema.

use std::io::Result;

use arrow_ipc::{self as ipc, DateUnit, IntervalUnit, Precision, TimeUnit, Type, UnionMode};

use crate::columnar::plan::{self, Shape};
use crate::columnar::scalar::Scalar;
use crate::columnar::storage::Storage;
use crate::columnar::{damaged, ensure, refused, size};

/// The buffers of an array, after the one that says which values are null.
#[derive(Clone, PartialEq)]
pub enum Layout {
    Null,
    Bits,
    Fixed(Storage),
    /// Offsets of this width, and then the bytes.
    Text(usize),
    /// Sixteen bytes for each string, and then any number of buffers of long ones.
    Views,
    Table,
    List(usize),
    Map,
    /// Offsets and lengths of this width.
    ListViews(usize),
    FixedList(usize),
    /// The code of each part, and whether there are offsets.
    Union(Vec<i32>, bool),
    /// The parts are the ends of runs, and their values.
    Runs,
    /// Positions in the dictionary with this number. The only part describes its values.
    Dictionary(i64, Storage),
}

pub type Field = plan::Field<Layout>;

fn known<T>(part: Option<T>) -> Result<T> {
    part.ok_or_else(|| damaged("a column's type is not valid"))
}

fn integer(about: ipc::Int) -> Result<Storage> {
    let bits = known(Some(about.bitWidth()).filter(|bits| matches!(bits, 8 | 16 | 32 | 64)))?;
    Ok(match about.is_signed() {
        true => Storage::Signed(bits as usize / 8),
        false => Storage::Unsigned(bits as usize / 8),
    })
}

fn places(unit: TimeUnit) -> Result<u32> {
    known(u32::try_from(unit.0).ok().filter(|&unit| unit <= 3)).map(|unit| 3 * unit)
}

fn decimal(about: ipc::Decimal) -> Result<(Scalar, Storage)> {
    let (places, width, is_big_endian) = (about.scale(), about.bitWidth(), false);
    let is_valid = matches!(width, 32 | 64 | 128 | 256) && (-1000..=1000).contains(&places);
    let width = known(is_valid.then_some(width as usize / 8))?;
    Ok(match about.precision() {
        ..=18 => (Scalar::Decimal { places }, Storage::Signed(width)),
        _ => (
            Scalar::WideDecimal {
                places,
                is_big_endian,
            },
            Storage::Bytes(width),
        ),
    })
}

fn is_uuid(field: &ipc::Field) -> bool {
    let mut notes = field.custom_metadata().into_iter().flatten();
    notes.any(|note| {
        (note.key(), note.value()) == (Some("ARROW:extension:name"), Some("arrow.uuid"))
    })
}

/// A type whose values all have one width.
fn fixed(field: &ipc::Field) -> Result<(Scalar, Storage)> {
    let (short, long) = (Storage::Signed(4), Storage::Signed(8));
    let interval = |has, places, width| (Scalar::Interval { has, places }, Storage::Bytes(width));
    Ok(match field.type_type() {
        // The format has no such integers, but Polars writes them.
        Type::Int
            if (field.type_as_int()).is_some_and(|n| n.bitWidth() == 128 && n.is_signed()) =>
        {
            let (places, is_big_endian) = (0, false);
            (
                Scalar::WideDecimal {
                    places,
                    is_big_endian,
                },
                Storage::Bytes(16),
            )
        }
        Type::Int => match integer(known(field.type_as_int())?)? {
            storage @ Storage::Unsigned(8) => (Scalar::Unsigned, storage),
            storage => (Scalar::Integer, storage),
        },
        Type::FloatingPoint => match known(field.type_as_floating_point())?.precision() {
            Precision::HALF => (Scalar::Real, Storage::Half),
            Precision::SINGLE => (Scalar::Real, Storage::Single),
            other => known((other == Precision::DOUBLE).then_some((Scalar::Real, long)))?,
        },
        Type::Decimal => decimal(known(field.type_as_decimal())?)?,
        Type::Date => match known(field.type_as_date())?.unit() {
            DateUnit::DAY => (Scalar::Date { per_day: 1 }, short),
            _ => (
                Scalar::Date {
                    per_day: 86_400_000,
                },
                long,
            ),
        },
        Type::Time => {
            let places = places(known(field.type_as_time())?.unit())?;
            (
                Scalar::Time { places },
                if places <= 3 { short } else { long },
            )
        }
        Type::Timestamp => {
            let about = known(field.type_as_timestamp())?;
            let is_utc = about.timezone().is_some_and(|zone| !zone.is_empty());
            (
                Scalar::Instant {
                    places: places(about.unit())?,
                    is_utc,
                },
                long,
            )
        }
        Type::Duration => {
            let places = places(known(field.type_as_duration())?.unit())? as i32;
            (Scalar::Decimal { places }, long)
        }
        Type::Interval => match known(field.type_as_interval())?.unit() {
            IntervalUnit::YEAR_MONTH => interval([true, false], 0, 4),
            IntervalUnit::DAY_TIME => interval([false, true], 3, 8),
            _ => interval([true, true], 9, 16),
        },
        Type::FixedSizeBinary => match size(known(field.type_as_fixed_size_binary())?.byteWidth())?
        {
            16 if is_uuid(field) => (Scalar::Uuid, Storage::Bytes(16)),
            width => (Scalar::Text, Storage::Bytes(width)),
        },
        Type(other) => {
            return Err(refused(format!("a column has the unknown type {other}")));
        }
    })
}

/// A field, apart from any dictionary.
fn plain(field: &ipc::Field) -> Result<Field> {
    let children = field.children().into_iter().flatten();
    let parts = children
        .map(|child| with_dictionary(&child))
        .collect::<Result<Vec<_>>>()?;
    let (text, other) = (Shape::Scalar(Scalar::Text), Shape::Other);
    let (shape, layout, count) = match field.type_type() {
        Type::Null => (Shape::Scalar(Scalar::Integer), Layout::Null, 0),
        Type::Bool => (Shape::Scalar(Scalar::Boolean), Layout::Bits, 0),
        Type::Utf8 | Type::Binary => (text, Layout::Text(4), 0),
        Type::LargeUtf8 | Type::LargeBinary => (text, Layout::Text(8), 0),
        Type::Utf8View | Type::BinaryView => (text, Layout::Views, 0),
        Type::Struct_ => (Shape::Table, Layout::Table, parts.len()),
        Type::List => (other, Layout::List(4), 1),
        Type::LargeList => (other, Layout::List(8), 1),
        Type::ListView => (other, Layout::ListViews(4), 1),
        Type::LargeListView => (other, Layout::ListViews(8), 1),
        Type::FixedSizeList => {
            let length = size(known(field.type_as_fixed_size_list())?.listSize())?;
            (other, Layout::FixedList(length), 1)
        }
        Type::Map => {
            known(
                parts
                    .first()
                    .filter(|pair| pair.place == Layout::Table && pair.parts.len() == 2),
            )?;
            (other, Layout::Map, 1)
        }
        Type::RunEndEncoded => {
            known(
                parts
                    .first()
                    .filter(|ends| matches!(ends.place, Layout::Fixed(Storage::Signed(_)))),
            )?;
            (other, Layout::Runs, 2)
        }
        Type::Union => {
            let about = known(field.type_as_union())?;
            let codes = about.typeIds().map(Vec::from_iter);
            let codes = codes.unwrap_or_else(|| (0..parts.len() as i32).collect());
            let count = codes.len();
            (
                other,
                Layout::Union(codes, about.mode() == UnionMode::Dense),
                count,
            )
        }
        _ => fixed(field)
            .map(|(scalar, storage)| (Shape::Scalar(scalar), Layout::Fixed(storage), 0))?,
    };
    ensure(
        parts.len() == count,
        "a column has the wrong number of parts",
    )?;
    Ok(Field::new(
        field.name().unwrap_or_default(),
        shape,
        parts,
        layout,
    ))
}

fn with_dictionary(field: &ipc::Field) -> Result<Field> {
    let values = plain(field)?;
    let Some(dictionary) = field.dictionary() else {
        return Ok(values);
    };
    let storage = dictionary
        .indexType()
        .map_or(Ok(Storage::Signed(4)), integer)?;
    let shape = match values.shape {
        Shape::Table => Shape::Other,
        shape => shape,
    };
    let (name, layout) = (
        field.name().unwrap_or_default(),
        Layout::Dictionary(dictionary.id(), storage),
    );
    Ok(Field::new(name, shape, vec![values], layout))
}

/// The table whose parts are the columns.
pub fn root(schema: ipc::Schema) -> Result<Field> {
    if schema.endianness() != ipc::Endianness::Little {
        return Err(refused("it is big-endian, which is not supported"));
    }
    let fields = schema.fields().into_iter().flatten();
    let parts = fields
        .map(|field| with_dictionary(&field))
        .collect::<Result<_>>()?;
    Ok(Field::new("", Shape::Table, parts, Layout::Table))
}
