//! Reads the row groups of a file, but for those that their statistics rule out.

use std::io::Result;
use std::sync::{Arc, Mutex};

use parquet::basic::ColumnOrder;
use parquet::data_type::AsBytes;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::statistics::{Statistics, ValueStatistics};

use super::footer::{self, Field, Layout};
use super::leaf::Leaf;
use super::nested::Assembler;
use crate::columnar::codec::Unpacker;
use crate::columnar::crew::{Crew, Fill};
use crate::columnar::filter::{Bounds, Extent};
use crate::columnar::framer::{self, Batches, Framer, Vector};
use crate::columnar::plan::{Pick, Plan, Shape};
use crate::columnar::scalar::Scalar;
use crate::columnar::storage::{Storage, signed};
use crate::columnar::store::Store;
use crate::columnar::{Decoder, Input, Wanted};

/// Fewer rows than this do not repay the start of a thread.
const LEAST_SHARED: i64 = 50_000;

struct File {
    store: Arc<Store>,
    metadata: ParquetMetaData,
    root: Field,
    plan: Arc<Plan>,
    /// Those of the groups that are done. There is room for one of each thread, so that nothing
    /// allocates under the lock.
    unpackers: Mutex<Vec<Unpacker>>,
}

fn ends<'a, T, U>(
    statistics: &'a ValueStatistics<T>,
    convert: impl Fn(&'a T) -> U,
) -> Option<[U; 2]> {
    Some([statistics.min_opt()?, statistics.max_opt()?].map(convert))
}

impl File {
    /// What a group's statistics say of a flat column, as far as that can be relied on.
    fn bounds<'a>(&self, group: &'a RowGroupMetaData, cell: usize) -> Option<Bounds<'a>> {
        let field = self.root.at(self.plan.picks[cell].route()?);
        let (leaf, layout) = (field.place.leaves.start, field.place.layout);
        let statistics = group.column(leaf).statistics()?;
        let nulls =
            (statistics.null_count_opt()).or((field.place.levels.defined == 0).then_some(0));
        if nulls == Some(group.num_rows() as u64) {
            let (has_nulls, extent) = (true, Extent::Empty);
            return Some(Bounds { has_nulls, extent });
        }
        // Old writers ordered everything as signed.
        let order = self.metadata.file_metadata().column_order(leaf);
        let is_modern = !statistics.is_min_max_deprecated() && order != ColumnOrder::UNDEFINED;
        let is_real = field.shape == Shape::Scalar(Scalar::Real);
        let words = match (statistics, layout) {
            _ if order == ColumnOrder::UNKNOWN => return None,
            (Statistics::Boolean(own), _) => ends(own, |&truth| truth.into()),
            (Statistics::Int32(own), Layout::Fixed(Storage::Signed(_))) => ends(own, |&n| n as u64),
            (Statistics::Float(own), _) => ends(own, |&real| f64::from(real).to_bits()),
            (Statistics::Double(own), _) => ends(own, |real| real.to_bits()),
            _ if !is_modern && field.shape == Shape::Scalar(Scalar::Unsigned) => return None,
            (Statistics::Int64(own), _) => ends(own, |&n| n as u64),
            _ if !is_modern => return None,
            (Statistics::Int32(own), _) => ends(own, |&n| (n as u32).into()),
            (Statistics::FixedLenByteArray(own), Layout::Fixed(Storage::BigEndian(width))) => {
                let [low, high] = ends(own, AsBytes::as_bytes)?;
                (low.len() == width && high.len() == width)
                    .then(|| [low, high].map(|n| signed(n.iter())))
            }
            _ => None,
        };
        let extent = match (words, field.shape) {
            (Some(words), _) => Extent::Words(words),
            (_, Shape::Scalar(Scalar::Text)) => {
                Extent::Texts([statistics.min_bytes_opt()?, statistics.max_bytes_opt()?])
            }
            _ => return None,
        };
        // NaN is read as null, and the bounds leave it out.
        let has_nulls = nulls != Some(0) || is_real && statistics.nan_count_opt() != Some(0);
        Some(Bounds { has_nulls, extent })
    }

    fn is_ruled_out(&self, group: &RowGroupMetaData) -> bool {
        let filter = self.plan.filter.as_ref();
        group.num_rows() == 0
            || filter.is_some_and(|filter| filter.rules_out(&|cell| self.bounds(group, cell)))
    }

    fn open_group(self: &Arc<File>, number: usize) -> Result<Fill> {
        let group = self.metadata.row_group(number);
        let rows = group.num_rows() as usize;
        if self.is_ruled_out(group) {
            return Ok(Box::new(move |out| {
                framer::skip(rows as u64, out);
                Ok(false)
            }));
        }
        let open =
            |field: &Field| Leaf::new(&self.store, group.column(field.place.leaves.start), field);
        let column = |pick: &Pick| match (pick, pick.route().map(|route| self.root.at(route))) {
            (Pick::Flat(..), Some(field)) => Ok(Column::Flat(open(field)?.into())),
            (_, Some(field)) => Assembler::new(field, &open).map(Column::Nested),
            (_, None) => Ok(Column::None),
        };
        let mut group = Group {
            columns: self.plan.picks.iter().map(column).collect::<Result<_>>()?,
            file: self.clone(),
            unpacker: (self.unpackers.lock().ok().and_then(|mut all| all.pop()))
                .unwrap_or_default(),
            rows,
            batch: 0..0,
        };
        let mut framer = Framer::new(self.plan.clone());
        Ok(Box::new(move |out| framer.fill(&mut group, out)))
    }
}

enum Column {
    Flat(Box<Leaf>),
    Nested(Assembler),
    None,
}

struct Group {
    file: Arc<File>,
    columns: Vec<Column>,
    unpacker: Unpacker,
    rows: usize,
    batch: std::ops::Range<usize>,
}

impl Drop for Group {
    /// The next group takes the room in the same order, so each column gets its own again.
    fn drop(&mut self) {
        let mut unpacker = std::mem::take(&mut self.unpacker);
        unpacker.spare.clear();
        for column in self.columns.drain(..).rev() {
            match column {
                Column::Flat(leaf) => unpacker.spare.push(leaf.into_room()),
                Column::Nested(parts) => {
                    (unpacker.spare).extend(parts.into_leaves().rev().map(Leaf::into_room))
                }
                Column::None => {}
            }
        }
        if let Ok(mut all) = self.file.unpackers.lock() {
            all.push(unpacker);
        }
    }
}

impl Batches for Group {
    /// A batch ends where a page of any flat column does, so that strings can stay in their pages.
    fn advance(&mut self, most: usize) -> Result<usize> {
        let mut count = most.min(self.rows - self.batch.end);
        let is_over = count == 0;
        for column in &mut self.columns {
            match column {
                Column::Flat(leaf) => count = count.min(leaf.available(&mut self.unpacker)?),
                Column::Nested(parts) if is_over => parts.finish(self.rows, &mut self.unpacker)?,
                _ => {}
            }
        }
        for column in self.columns.iter_mut().filter(|_| !is_over) {
            if let Column::Flat(leaf) = column {
                leaf.read(count)?;
            }
        }
        self.batch = self.batch.end..self.batch.end + count;
        Ok(count)
    }

    fn vector(&self, cell: usize) -> Vector<'_> {
        match &self.columns[cell] {
            Column::Flat(leaf) => leaf.vector(),
            _ => unreachable!("only a flat pick has a vector"),
        }
    }

    fn write_json(&mut self, cell: usize, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let route = self.file.plan.picks[cell].route().unwrap_or_default();
        let (field, row) = (self.file.root.at(route), self.batch.start + row);
        match &mut self.columns[cell] {
            Column::Nested(parts) => parts.write_row(field, row, (&mut self.unpacker, out)),
            _ => unreachable!("a flat pick is not asked for JSON"),
        }
    }
}

struct Parquet {
    crew: Crew,
    groups: usize,
    length: usize,
}

impl Decoder for Parquet {
    fn decode(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        self.crew.fill(out)
    }

    fn position(&self) -> Option<u64> {
        let done = (self.crew.group + 1) as f64 / (self.groups + 1) as f64;
        Some((self.length as f64 * done) as u64)
    }
}

/// Also appends the first frame.
pub fn open(input: Input, wanted: &Arc<Wanted>, out: &mut Vec<u8>) -> Result<Box<dyn Decoder>> {
    let store = Arc::new(Store::new(input, wanted.shrunk)?);
    let metadata = footer::metadata(&store)?;
    let root = footer::root(&metadata)?;
    let plan = Arc::new(Plan::new(&root, wanted, out)?);
    let (groups, length) = (metadata.num_row_groups(), store.length());
    let file = Arc::new(File {
        store,
        metadata,
        root,
        plan,
        unpackers: Vec::with_capacity(wanted.threads + 1).into(),
    });
    let later = file.metadata.row_groups().iter().skip(1);
    let shared = later.filter(|group| !file.is_ruled_out(group));
    let is_large =
        wanted.shrunk || shared.map(RowGroupMetaData::num_rows).sum::<i64>() >= LEAST_SHARED;
    let threads = Some(wanted.threads).filter(|&threads| is_large && threads > 1);
    let open = Arc::new(move |number| file.open_group(number));
    let crew = Crew::new(open, groups, threads.unwrap_or(0));
    Ok(Box::new(Parquet {
        crew,
        groups,
        length,
    }))
}
