//! Reads a file's metadata, and makes fields of its schema.

use std::io::Result;
use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::schema::types::Type;

use super::MARK;
use super::runs::{varint, zigzag};
use crate::columnar::plan::{self, Shape};
use crate::columnar::scalar::Scalar;
use crate::columnar::storage::Storage;
use crate::columnar::store::Store;
use crate::columnar::{DEEPEST, damaged, ensure, refused, size, too_deep};

/// The most digits that a decimal may have after its point, and the most bytes in all.
const LONGEST_DECIMAL: i32 = 1000;

#[derive(Clone, Copy, Default)]
pub struct Levels {
    /// An entry of a leaf whose definition level is at least this has the field, and not a null.
    pub defined: u32,
    /// An entry with this repetition level begins another item of the field, if that is a list.
    pub repeated: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Bits,
    Fixed(Storage),
    /// Each value has a length of its own.
    Varying,
    /// Of a list, the only part is the item. Of a map, the parts are the key and the value.
    Group,
}

pub struct Place {
    pub levels: Levels,
    pub leaves: Range<usize>,
    pub layout: Layout,
}

pub type Field = plan::Field<Place>;

/// Thrift's compact encoding, as far as it takes to measure a schema.
struct Thrift<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Thrift<'_> {
    const LIST: u8 = 9;

    fn byte(&mut self) -> Result<u8> {
        self.at += 1;
        (self.bytes.get(self.at - 1).copied()).ok_or_else(|| damaged("its footer is cut short"))
    }

    /// The kind of the next member of a structure, whose number replaces that of the last.
    fn member(&mut self, number: &mut u64) -> Result<Option<u8>> {
        let header = self.byte()?;
        *number = match header {
            0 => return Ok(None),
            1..16 => zigzag(self.bytes, &mut self.at)?,
            _ => number.wrapping_add((header >> 4).into()),
        };
        Ok(Some(header & 15))
    }

    /// The count and the kind of a list's items.
    fn list(&mut self) -> Result<(u64, u8)> {
        match self.byte()? {
            header @ 0xf0.. => Ok((varint(self.bytes, &mut self.at)?, header & 15)),
            header => Ok(((header >> 4).into(), header & 15)),
        }
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Result<()> {
        ensure(depth < DEEPEST, "its footer nests too deeply")?;
        match kind {
            1 | 2 => {}
            3 => self.at += 1,
            4..=6 => _ = varint(self.bytes, &mut self.at)?,
            7 => self.at += 8,
            8 => self.at = size(varint(self.bytes, &mut self.at)?)? + self.at,
            9 | 10 => {
                let (count, kind) = self.list()?;
                for _ in 0..count.min(self.bytes.len() as u64) {
                    self.skip(kind.max(3), depth + 1)?;
                    ensure(self.at <= self.bytes.len(), "its footer is cut short")?;
                }
            }
            12 => {
                while let Some(kind) = self.member(&mut 0)? {
                    self.skip(kind, depth + 1)?;
                }
            }
            _ => return Err(damaged("its footer is not valid")),
        }
        Ok(())
    }

    /// The crate recurses as deep as a schema is, so that is measured first.
    fn check_depth(&mut self) -> Result<()> {
        const SCHEMA: u64 = 2;
        const CHILDREN: u64 = 5;
        let mut number = 0;
        loop {
            match self.member(&mut number)? {
                Some(Thrift::LIST) if number == SCHEMA => break,
                Some(kind) if number != SCHEMA => self.skip(kind, 0)?,
                _ => return Err(damaged("its footer has no schema")),
            }
        }
        // For each group that is open, how many children are still to come.
        let mut open: Vec<u64> = Vec::new();
        for _ in 0..self.list()?.0 {
            while open.pop_if(|left| *left == 0).is_some() {}
            open.last_mut().into_iter().for_each(|left| *left -= 1);
            let mut number = 0;
            while let Some(kind) = self.member(&mut number)? {
                match number {
                    CHILDREN => open.push(zigzag(self.bytes, &mut self.at)?),
                    _ => self.skip(kind, 0)?,
                }
            }
            if open.len() > DEEPEST {
                return Err(too_deep());
            }
        }
        Ok(())
    }
}

pub fn metadata(store: &Store) -> Result<ParquetMetaData> {
    match &store.bytes(0, store.length().min(4))?[..] {
        [] => return Err(refused("it is empty, which no Parquet file is")),
        b"PARE" => return Err(refused("it is encrypted")),
        start if !MARK.starts_with(start) => return Err(refused("it is not a Parquet file")),
        _ => {}
    }
    let bytes = &store.footer(MARK)?;
    Thrift { bytes, at: 0 }.check_depth()?;
    let metadata = ParquetMetaDataReader::decode_metadata(bytes).map_err(damaged)?;
    let mut rows = 0;
    for group in metadata.row_groups() {
        rows = size(rows + size(group.num_rows())?)?;
        let fits = |column: &parquet::file::metadata::ColumnChunkMetaData| {
            column.num_values() == group.num_rows()
                || column.num_values() > group.num_rows()
                    && column.column_descr().max_rep_level() > 0
        };
        let are_whole = group.columns().iter().all(fits);
        ensure(are_whole, "the columns of a row group differ in length")?;
    }
    // Some old writers leave the total out.
    let stated = metadata.file_metadata().num_rows();
    ensure(
        stated == rows as i64 || stated == 0,
        "its rows do not add up",
    )?;
    Ok(metadata)
}

fn places(unit: &TimeUnit) -> u32 {
    match unit {
        TimeUnit::MILLIS => 3,
        TimeUnit::MICROS => 6,
        TimeUnit::NANOS => 9,
    }
}

fn decimal(leaf: &Type, usual: Layout) -> Result<(Scalar, Layout)> {
    let (places, is_big_endian) = (leaf.get_scale(), true);
    let is_modest = places.abs().max(leaf.get_precision()) <= LONGEST_DECIMAL;
    ensure(is_modest, "a decimal has too many digits")?;
    Ok(match usual {
        Layout::Fixed(Storage::Bytes(width)) if leaf.get_precision() <= 18 => (
            Scalar::Decimal { places },
            Layout::Fixed(Storage::BigEndian(width)),
        ),
        Layout::Fixed(Storage::Signed(_)) => (Scalar::Decimal { places }, usual),
        _ => (
            Scalar::WideDecimal {
                places,
                is_big_endian,
            },
            usual,
        ),
    })
}

/// The crate has checked that a leaf's annotation suits its physical type.
fn scalar(leaf: &Type, width: usize) -> Result<(Scalar, Layout)> {
    use {ConvertedType as Old, Layout::Fixed};
    let (scalar, usual) = match leaf.get_physical_type() {
        Physical::BOOLEAN => (Scalar::Boolean, Layout::Bits),
        Physical::INT32 => (Scalar::Integer, Fixed(Storage::Signed(4))),
        Physical::INT64 => (Scalar::Integer, Fixed(Storage::Signed(8))),
        Physical::INT96 => (Scalar::JulianInstant, Fixed(Storage::Bytes(12))),
        Physical::FLOAT => (Scalar::Real, Fixed(Storage::Single)),
        Physical::DOUBLE => (Scalar::Real, Fixed(Storage::Signed(8))),
        Physical::BYTE_ARRAY => (Scalar::Text, Layout::Varying),
        Physical::FIXED_LEN_BYTE_ARRAY => (Scalar::Text, Fixed(Storage::Bytes(width))),
    };
    let about = leaf.get_basic_info();
    let instant = |places, is_utc| Scalar::Instant { places, is_utc };
    let scalar = match (about.logical_type_ref(), about.converted_type()) {
        (Some(LogicalType::Float16), _) => return Ok((Scalar::Real, Fixed(Storage::Half))),
        (Some(LogicalType::Uuid), _) => Scalar::Uuid,
        (Some(LogicalType::Time(time)), _) => Scalar::Time {
            places: places(&time.unit),
        },
        (Some(LogicalType::Timestamp(time)), _) => {
            instant(places(&time.unit), time.is_adjusted_to_u_t_c)
        }
        (_, Old::DECIMAL) => return decimal(leaf, usual),
        (_, Old::UINT_32) => return Ok((Scalar::Integer, Fixed(Storage::Unsigned(4)))),
        (_, Old::UINT_64) => Scalar::Unsigned,
        (_, Old::DATE) => Scalar::Date { per_day: 1 },
        (_, Old::TIME_MILLIS) => Scalar::Time { places: 3 },
        (_, Old::TIME_MICROS) => Scalar::Time { places: 6 },
        (_, Old::TIMESTAMP_MILLIS) => instant(3, true),
        (_, Old::TIMESTAMP_MICROS) => instant(6, true),
        (_, Old::INTERVAL) => Scalar::Interval {
            has: [true; 2],
            places: 3,
        },
        _ => scalar,
    };
    Ok((scalar, usual))
}

fn is_repeated(node: &Type) -> bool {
    let about = node.get_basic_info();
    about.has_repetition() && about.repetition() == Repetition::REPEATED
}

/// Numbers the leaves of a schema as it walks them.
struct Walk {
    leaves: usize,
}

impl Walk {
    fn group(&self, name: &str, shape: Shape, levels: Levels, parts: Vec<Field>) -> Field {
        let first = parts
            .first()
            .map_or(self.leaves, |part| part.place.leaves.start);
        let place = Place {
            levels,
            leaves: first..self.leaves,
            layout: Layout::Group,
        };
        Field::new(name, shape, parts, place)
    }

    fn fields(&mut self, group: &Type, levels: Levels) -> Result<Vec<Field>> {
        let parts = group.get_fields().iter();
        parts.map(|part| self.field(part, levels)).collect()
    }

    /// A list or a map, whose parts are made at the levels within it.
    fn repetition(
        &mut self,
        name: &str,
        Levels { defined, repeated }: Levels,
        parts: &dyn Fn(&mut Walk, Levels) -> Result<Vec<Field>>,
    ) -> Result<Field> {
        let repeated = repeated + 1;
        let parts = parts(
            self,
            Levels {
                defined: defined + 1,
                repeated,
            },
        )?;
        Ok(self.group(name, Shape::Other, Levels { defined, repeated }, parts))
    }

    fn field(&mut self, node: &Type, mut levels: Levels) -> Result<Field> {
        if is_repeated(node) {
            let item = |walk: &mut Walk, levels| Ok(vec![walk.value(node, levels)?]);
            return self.repetition(node.name(), levels, &item);
        }
        levels.defined += u32::from(node.is_optional());
        self.value(node, levels)
    }

    /// A node, apart from whether it may be null or repeated.
    fn value(&mut self, node: &Type, levels: Levels) -> Result<Field> {
        let name = node.name();
        if let Type::PrimitiveType { type_length, .. } = *node {
            let (scalar, layout) = scalar(node, type_length.max(0) as usize)?;
            self.leaves += 1;
            let leaves = self.leaves - 1..self.leaves;
            let place = Place {
                levels,
                leaves,
                layout,
            };
            return Ok(Field::new(name, Shape::Scalar(scalar), Vec::new(), place));
        }
        let annotation = node.get_basic_info().converted_type();
        let is_map = matches!(
            annotation,
            ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE
        );
        let entry = match node.get_fields() {
            [entry] if is_repeated(entry) && (is_map || annotation == ConvertedType::LIST) => entry,
            _ => {
                let parts = self.fields(node, levels)?;
                return Ok(self.group(name, Shape::Table, levels, parts));
            }
        };
        // Old writers leave out the group around an item. These are the format's rules for them.
        let is_wrapper = entry.is_group()
            && match entry.get_fields() {
                [_] | [_, _] if is_map => true,
                [item] => {
                    !is_repeated(item)
                        && !["array", &format!("{name}_tuple")].contains(&entry.name())
                }
                _ => false,
            };
        self.repetition(name, levels, &|walk, levels| match is_wrapper {
            true => walk.fields(entry, levels),
            false => Ok(vec![walk.value(entry, levels)?]),
        })
    }
}

/// The table whose parts are the file's columns.
pub fn root(metadata: &ParquetMetaData) -> Result<Field> {
    let (mut walk, levels) = (Walk { leaves: 0 }, Levels::default());
    let parts = walk.fields(metadata.file_metadata().schema(), levels)?;
    Ok(walk.group("", Shape::Table, levels, parts))
}
