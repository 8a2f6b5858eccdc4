//! The flags that every command which takes a program shares.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use clap::ValueHint;
use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use pellucid_runtime::image::{InputMode, Style};
use pellucid_runtime::settings::{
    Settings, heed_level, parse_binding, parse_missing, parse_separator, parse_shape,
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
    #[arg(long, overrides_with_all = ["lines", "tsv", "json"])]
    pub csv: bool,
    /// Read and write TSV
    #[arg(long, overrides_with_all = ["lines", "json"])]
    pub tsv: bool,
    /// Read and write JSON
    #[arg(long, overrides_with = "lines")]
    pub json: bool,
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
    /// Show how much of the input has been read, on standard error
    #[arg(long)]
    pub progress: bool,
    /// Use at most N threads [default: the cores that the process may use]
    #[arg(short = 'j', long, value_name = "N")]
    pub threads: Option<std::num::NonZeroU32>,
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
    /// The mode that `-l`, `--csv`, `--tsv` or `--json` gives to both sides.
    pub fn both_ways(&self) -> Option<InputMode> {
        let flags = [
            (self.lines, InputMode::Lines),
            (self.csv, InputMode::Csv),
            (self.tsv, InputMode::Tsv),
            (self.json, InputMode::Json),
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
            progress: self.progress,
            threads: self.threads,
            shape: self.shape.clone(),
            shrink_thresholds: self.shrink_thresholds,
        }
    }
}
