//! The flags that every command which takes a program shares.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::ValueHint;
use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use pellucid_runtime::image::{InputMode, Style};
use pellucid_runtime::io::{encodings, logs};
use pellucid_runtime::settings::{
    Settings, heed_level, parse_binding, parse_comment, parse_memory, parse_missing,
    parse_separator, parse_shape, parse_tick,
};

use crate::pipeline::Engine;
use crate::rewrite::{self, Pass};

fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    all: [T; N],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.map(name)).map(move |given| {
        all.into_iter()
            .find(|&mode| name(mode) == given)
            .unwrap_or(all[0])
    })
}

pub fn pass_name(wanted: fn(&Pass) -> bool) -> PossibleValuesParser {
    let passes = rewrite::passes().filter(|pass| wanted(pass));
    PossibleValuesParser::new(passes.map(|pass| pass.name))
}

fn parse_encoding(name: &str) -> Result<String, String> {
    encodings::encoding(name).map(|_| name.into())
}

fn parse_log(format: OsString) -> Result<Vec<u8>, String> {
    let format = format.into_vec();
    if !logs::is_named(&format) {
        logs::of_pattern(&format)?;
    }
    Ok(format)
}

/// Aliases, so that clap takes each of these as one value.
type Extents = Vec<u32>;
type Bytes = Vec<u8>;
type Texts = Vec<Vec<u8>>;

#[derive(Args, Default)]
pub struct Flags {
    /// The program itself
    #[arg(short = 'e', value_name = "SOURCE", allow_hyphen_values = true)]
    pub source: Option<OsString>,
    /// Read bytes (--in chars)
    #[arg(short, overrides_with = "input_mode")]
    pub chars: bool,
    /// Write strings bare, with nothing between values (--out raw)
    #[arg(short = 's', overrides_with = "output_mode")]
    pub raw: bool,
    /// Read and write lines (--in lines --out lines)
    #[arg(short)]
    pub lines: bool,
    /// Read and write CSV; a free variable is the column of that name
    #[arg(long, overrides_with_all = ["lines", "tsv", "json", "parquet"])]
    pub csv: bool,
    /// Read and write TSV
    #[arg(long, overrides_with_all = ["lines", "json", "parquet"])]
    pub tsv: bool,
    /// Read and write JSON
    #[arg(long, overrides_with_all = ["lines", "parquet"])]
    pub json: bool,
    /// Read Parquet and write CSV
    #[arg(long, overrides_with = "lines")]
    pub parquet: bool,
    /// Read a log: combined, logfmt, syslog, or a pattern with named groups
    #[arg(long, value_name = "FORMAT", allow_hyphen_values = true, value_parser = OsStringValueParser::new().try_map(parse_log))]
    pub log: Option<Bytes>,
    /// What separates the columns. Without --csv or --tsv, read fields as awk does
    #[arg(short = 'F', value_name = "SEP", allow_hyphen_values = true, value_parser = OsStringValueParser::new().try_map(parse_separator))]
    pub separator: Option<Bytes>,
    /// The first row of CSV or TSV is data
    #[arg(long)]
    pub no_header: bool,
    /// Read 1,5 as one and a half
    #[arg(long)]
    pub decimal_comma: bool,
    /// Read empty cells, and any of these texts, as "null", and treat that as SQL does
    #[arg(short = 'm', long, value_name = "TEXT,...", num_args = 0..=1, require_equals = true, default_missing_value = "", value_parser = OsStringValueParser::new().map(parse_missing))]
    pub missing: Option<Texts>,
    /// Skip the lines that start with this text
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, value_parser = OsStringValueParser::new().try_map(parse_comment))]
    pub comment: Option<Bytes>,
    /// Quotes enclose the cells that are read, in TSV too
    #[arg(long, overrides_with = "no_quotes")]
    pub quotes: bool,
    /// Quotes in the CSV or TSV that is read are data
    #[arg(long)]
    pub no_quotes: bool,
    /// A backslash starts an escape in the cells that are read, in CSV too
    #[arg(long, overrides_with = "no_escapes")]
    pub escapes: bool,
    /// Backslashes in the CSV or TSV that is read are data
    #[arg(long)]
    pub no_escapes: bool,
    /// The encoding of the input, such as windows-1252 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<String>,
    /// The rows are the items of the array at this path in JSON, such as result.data
    #[arg(long, value_name = "PATH", value_parser = OsStringValueParser::new().map(OsString::into_vec))]
    pub rows: Option<Bytes>,
    /// Hold the rows back, and head them with every key that any has
    #[arg(long)]
    pub union: bool,
    /// When no row has come for S seconds, give one whose columns are missing
    #[arg(long, value_name = "S", value_parser = parse_tick)]
    pub tick: Option<Duration>,
    /// End the input at the first SIGINT or SIGTERM, so that summaries are written
    #[arg(long)]
    pub drain: bool,
    /// Show how much of the input has been read, on standard error
    #[arg(long)]
    pub progress: bool,
    /// Use at most N threads [default: the cores that the process may use]
    #[arg(short = 'j', long, value_name = "N")]
    pub threads: Option<std::num::NonZeroU32>,
    /// Past this size, sorts and keys spill to TMPDIR [default: 3/4 of what the system allows]
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    pub memory: Option<u64>,
    /// Write the state of the summaries, in place of the result
    #[arg(long)]
    pub partial: bool,
    /// Read states that --partial has written, in place of the input
    #[arg(long)]
    pub merge: bool,
    /// How input is read [default: pop]
    #[arg(long = "in", value_name = "MODE", value_parser = one_of(InputMode::ALL, InputMode::name))]
    pub input_mode: Option<InputMode>,
    /// How output is written [default: pop]
    #[arg(long = "out", value_name = "MODE", value_parser = one_of(Style::ALL, Style::name))]
    pub output_mode: Option<Style>,
    /// Stop after N outputs
    #[arg(short = 'n', value_name = "N")]
    pub count: Option<u64>,
    /// Do not prompt on a terminal
    #[arg(short = 'p')]
    pub no_prompts: bool,
    /// Flush after every value
    #[arg(short)]
    pub unbuffered: bool,
    /// Do not report errors in the output
    #[arg(long)]
    pub quiet: bool,
    /// -t9 is --quiet, as in 1984
    #[arg(short = 't', value_name = "LEVEL")]
    pub level: Option<u32>,
    /// Stop after N error outputs; 0 means never [default: 20]
    #[arg(long, value_name = "N")]
    pub max_errors: Option<u64>,
    /// Read this file, or read this variable from it; several are read in turn
    #[arg(long = "input", value_name = "[NAME=]FILE", value_parser = OsStringValueParser::new().try_map(parse_binding))]
    pub files: Vec<(String, Vec<u8>)>,
    /// What runs the program [default: auto]
    #[arg(long)]
    pub engine: Option<Engine>,
    /// Look for included files in this folder too
    #[arg(short = 'I', value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folders: Vec<PathBuf>,
    /// Print each value of this variable, with its time, to standard error
    #[arg(long = "trace", value_name = "NAME")]
    pub traced: Vec<String>,
    /// Reserve initial, rest, all, elt and cby, as a .flu file does
    #[arg(long)]
    pub ferds: bool,
    /// Print this window of a ferd at each time
    #[arg(long, value_name = "N,N...", value_parser = parse_shape)]
    pub shape: Option<Extents>,
    /// Make every size threshold tiny, for tests
    #[arg(long, hide = true)]
    pub shrink_thresholds: bool,
    /// Leave out this optimisation, to find the one that is at fault
    #[arg(long = "skip-pass", hide = true, value_name = "PASS", value_parser = pass_name(Pass::is_optional))]
    pub skipped: Vec<String>,
}

impl Flags {
    /// The mode that `-l`, `--csv`, `--tsv`, `--json` or `--parquet` gives to both sides.
    pub fn both_ways(&self) -> Option<InputMode> {
        let flags = [
            (self.lines, InputMode::Lines),
            (self.csv, InputMode::Csv),
            (self.tsv, InputMode::Tsv),
            (self.json, InputMode::Json),
            (self.parquet, InputMode::Parquet),
        ];
        flags
            .into_iter()
            .find_map(|(given, mode)| given.then_some(mode))
    }

    /// The flags that the executable knows, but for those above, which yield to the others.
    pub fn settings(&self) -> Settings {
        Settings {
            input: self.input_mode.or(self.chars.then_some(InputMode::Chars)),
            output: self.output_mode.or(self.raw.then_some(Style::Raw)),
            no_prompts: self.no_prompts,
            unbuffered: self.unbuffered,
            quiet: self.level.is_some_and(heed_level) || self.quiet,
            max_errors: self.max_errors,
            count: self.count,
            files: self.files.clone(),
            separator: self.separator.clone(),
            no_header: self.no_header,
            decimal_comma: self.decimal_comma,
            missing: self.missing.clone(),
            comment: self.comment.clone(),
            quotes: (self.quotes || self.no_quotes).then_some(self.quotes),
            escapes: (self.escapes || self.no_escapes).then_some(self.escapes),
            encoding: self.encoding.clone(),
            rows: self.rows.clone(),
            log: self.log.clone(),
            union: self.union,
            tick: self.tick,
            drain: self.drain,
            progress: self.progress,
            threads: self.threads,
            memory: self.memory,
            partial: self.partial,
            merge: self.merge,
            shape: self.shape.clone(),
            shrink_thresholds: self.shrink_thresholds,
            interface: Default::default(),
        }
    }
}
