//! `lucid describe`, which runs a program that is written in Lucid.

use std::ffi::OsString;
use std::path::Path;

use pellucid_runtime::image::{InputMode, Style};

use super::arguments::Describe;
use super::{Failure, Request, run};

const PROGRAM: &str = include_str!("describe.lu");

/// The format that a file's name stands for, under any ending for compression.
fn format_of(file: &OsString) -> Option<InputMode> {
    let name = Path::new(file)
        .file_name()?
        .to_string_lossy()
        .to_lowercase();
    let name = name.trim_end_matches(".gz").trim_end_matches(".zst");
    match name.rsplit_once('.')?.1 {
        "tsv" | "tab" => Some(InputMode::Tsv),
        "json" | "jsonl" | "ndjson" => Some(InputMode::Json),
        "parquet" => Some(InputMode::Parquet),
        "arrow" | "arrows" => Some(InputMode::Arrow),
        _ => None,
    }
}

pub fn describe(Describe { mut flags, paths }: Describe) -> Result<(), Failure> {
    if flags.source.replace(PROGRAM.into()).is_some() {
        return Err(String::from("describe takes no program, so -e has no use").into());
    }
    // As for a program, `--csv` and its kin say how to write too.
    if flags.both_ways().is_none() {
        flags.output_mode.get_or_insert(Style::Table);
        let named = paths.first().and_then(format_of);
        let usual = flags
            .rows
            .as_ref()
            .map_or(InputMode::Csv, |_| InputMode::Json);
        let mode = flags.log.is_none().then_some(named.unwrap_or(usual));
        flags.input_mode = flags.input_mode.or(mode);
    }
    let request = Request::new(None, flags)?;
    let mode = request.options.settings.input;
    if !mode.is_some_and(InputMode::is_records) {
        return Err(
            String::from("describe reads records: try --in csv, tsv, json or fields").into(),
        );
    }
    let is_typed = mode.is_some_and(|mode| mode == InputMode::Json || mode.columnar().is_some());
    let own = Vec::from_iter(is_typed.then(|| "--typed".into()));
    run::become_program(request, own, paths)
}
