//! The parts of the runtime that an executable carries only if its program needs them.

use crate::formats::Columnar;
use crate::image::{Cell, Evaluator, Image, InputMode, Literal, Style};
use crate::ops::seldom::{self, Family};
use crate::ops::{Op, patterns};
use crate::value::Value;

/// A large part of the runtime, which is reached only through a pointer that its entry point
/// stores. The generated `main` calls that entry, so other programs do not carry the part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Patterns,
    Times,
    Zones,
    Unicode,
    /// The operators that parse or write a record format.
    Formats,
    Readers,
    NamedLogs,
    LogPatterns,
    /// `--encoding`.
    Decoders,
    Writers,
    /// `--out table`, which needs the widths of characters.
    Aligned,
    Filters,
    /// `load` and `records`.
    Loading,
    Into,
    Reads(Columnar),
    Writes(Columnar),
    Operators(Family),
}

impl Part {
    pub const fn symbol(self) -> &'static str {
        match self {
            Part::Patterns => "pellucid_use_patterns",
            Part::Times => "pellucid_use_times",
            Part::Zones => "pellucid_use_zones",
            Part::Unicode => "pellucid_use_unicode",
            Part::Formats => "pellucid_use_formats",
            Part::Readers => "pellucid_use_readers",
            Part::NamedLogs => "pellucid_use_named_logs",
            Part::LogPatterns => "pellucid_use_log_patterns",
            Part::Decoders => "pellucid_use_decoders",
            Part::Writers => "pellucid_use_writers",
            Part::Aligned => "pellucid_use_aligned",
            Part::Filters => "pellucid_use_filters",
            Part::Loading => "pellucid_use_loading",
            Part::Into => "pellucid_use_into",
            Part::Reads(Columnar::Parquet) => "pellucid_use_parquet_reader",
            Part::Reads(Columnar::Arrow) => "pellucid_use_arrow_reader",
            Part::Writes(Columnar::Parquet) => "pellucid_use_parquet_writer",
            Part::Writes(Columnar::Arrow) => "pellucid_use_arrow_writer",
            Part::Operators(Family::Joins) => "pellucid_use_joins",
            Part::Operators(Family::Edits) => "pellucid_use_edits",
            Part::Operators(Family::Spilling) => "pellucid_use_spilling",
            Part::Operators(Family::States) => "pellucid_use_states",
            Part::Operators(Family::Lanes) => "pellucid_use_lanes",
            Part::Operators(Family::Shards) => "pellucid_use_shards",
            Part::Operators(Family::Results) => "pellucid_use_results",
            Part::Operators(Family::Ferds) => "pellucid_use_ferds",
            Part::Operators(Family::Sorting) => "pellucid_use_sorting",
            Part::Operators(Family::Printf) => "pellucid_use_printf",
            Part::Operators(Family::Records) => "pellucid_use_records",
            Part::Operators(Family::Encodings) => "pellucid_use_encodings",
            Part::Operators(Family::Others) => "pellucid_use_others",
        }
    }

    /// The parts that a program with this image and these operators needs.
    pub fn needed(image: &Image, operators: impl Iterator<Item = Op>) -> Vec<Part> {
        let parts_of = |op: Op| {
            [
                op.uses_patterns().then_some(Part::Patterns),
                op.uses_times().then_some(Part::Times),
                op.uses_zones().then_some(Part::Zones),
                op.uses_unicode().then_some(Part::Unicode),
                op.uses_formats().then_some(Part::Formats),
                (op == Op::Open).then_some(Part::Loading),
                (op == Op::Close).then_some(Part::Into),
                (op == Op::Stow).then_some(Part::Operators(Family::Sorting)),
                seldom::family(op).map(Part::Operators),
            ]
        };
        let mut parts: Vec<Part> = operators.flat_map(parts_of).flatten().collect();
        let is_filter = |cell: &Cell| matches!(cell.evaluator, Evaluator::Filter { .. });
        parts.extend(image.cells.iter().any(is_filter).then_some(Part::Filters));
        // The options of a filter are among the constants.
        for (options, part) in [(&b"fr"[..], Part::Loading), (b"I", Part::Into)] {
            let is_there = |literal| image.constants.contains(&literal);
            if parts.contains(&Part::Filters)
                && Literal::of(&Value::string(options)).is_some_and(is_there)
            {
                parts.push(part);
            }
        }
        let (input, output) = (image.defaults.input, image.defaults.output);
        let reader = |mode: InputMode| mode.columnar().map_or(Part::Readers, Part::Reads);
        parts.extend(
            input
                .filter(|&mode| mode.is_records() && mode != InputMode::Log)
                .map(reader),
        );
        parts.extend(output.and_then(Style::columnar).map(Part::Writes));
        let of_log = |format| match crate::io::logs::is_named(format) {
            true => Part::NamedLogs,
            false => Part::LogPatterns,
        };
        parts.extend(image.defaults.log.as_deref().map(of_log));
        parts.extend(image.defaults.encoding.is_some().then_some(Part::Decoders));
        parts.extend(
            output
                .is_some_and(Style::is_records)
                .then_some(Part::Writers),
        );
        // Any record format may be asked for when the program runs.
        parts.extend(
            output
                .is_some_and(Style::is_records)
                .then_some(Part::Aligned),
        );
        parts.sort();
        parts.dedup();
        parts
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_patterns() {
    patterns::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_times() {
    crate::ops::times::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_zones() {
    crate::ops::times::zones::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_unicode() {
    crate::ops::unicode::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_formats() {
    crate::ops::rows::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_readers() {
    crate::io::records::install();
}

#[cfg(feature = "columnar")]
#[unsafe(no_mangle)]
extern "C" fn pellucid_use_parquet_reader() {
    crate::io::columnar::linking::install_parquet_reader();
}

#[cfg(feature = "columnar")]
#[unsafe(no_mangle)]
extern "C" fn pellucid_use_arrow_reader() {
    crate::io::columnar::linking::install_arrow_reader();
}

#[cfg(feature = "columnar")]
#[unsafe(no_mangle)]
extern "C" fn pellucid_use_parquet_writer() {
    crate::io::columnar::linking::install_parquet_writer();
}

#[cfg(feature = "columnar")]
#[unsafe(no_mangle)]
extern "C" fn pellucid_use_arrow_writer() {
    crate::io::columnar::linking::install_arrow_writer();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_named_logs() {
    crate::io::logs::install_named();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_log_patterns() {
    crate::io::logs::install_patterns();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_decoders() {
    crate::io::encodings::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_writers() {
    crate::io::writers::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_aligned() {
    crate::io::writers::install_aligned();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_filters() {
    crate::eduction::filter::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_records() {
    seldom::install::<{ Family::Records as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_encodings() {
    seldom::install::<{ Family::Encodings as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_loading() {
    crate::io::records::install();
    crate::eduction::filter::install_loading();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_into() {
    crate::io::writers::install();
    crate::eduction::filter::install_into();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_joins() {
    seldom::install::<{ Family::Joins as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_edits() {
    seldom::install::<{ Family::Edits as usize }>();
    crate::io::edits::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_ferds() {
    seldom::install::<{ Family::Ferds as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_sorting() {
    seldom::install::<{ Family::Sorting as usize }>();
    crate::ops::spill::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_spilling() {
    seldom::install::<{ Family::Spilling as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_lanes() {
    seldom::install::<{ Family::Lanes as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_shards() {
    seldom::install::<{ Family::Shards as usize }>();
    crate::ops::shards::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_results() {
    seldom::install::<{ Family::Results as usize }>();
    crate::eduction::results::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_states() {
    seldom::install::<{ Family::States as usize }>();
    crate::ops::states::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_printf() {
    seldom::install::<{ Family::Printf as usize }>();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_others() {
    seldom::install::<{ Family::Others as usize }>();
}
