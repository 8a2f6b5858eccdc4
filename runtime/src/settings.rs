//! The flags of a compiled program. Those given to `lucid build` are its defaults.

pub mod interface;

use std::ffi::OsString;
use std::num::NonZeroU32;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

use lexopt::Arg::{Long, Short, Value};
use lexopt::{Error, Parser, ValueExt};
use serde::{Deserialize, Serialize};

use crate::formats::Columnar;
use crate::pop::Style;
use interface::Interface;

/// The most points that `--shape` may span.
const LARGEST_SHAPE: u64 = 1 << 24;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub input: Option<InputMode>,
    pub output: Option<Style>,
    pub no_prompts: bool,
    pub unbuffered: bool,
    pub quiet: bool,
    pub max_errors: Option<u64>,
    pub count: Option<u64>,
    /// Variables and their files, which are read in turn. No name means standard input's readers.
    pub files: Vec<(String, Vec<u8>)>,
    pub separator: Option<Vec<u8>>,
    pub no_header: bool,
    pub decimal_comma: bool,
    /// With `--missing`, the texts that read as `"null"` besides the empty one.
    pub missing: Option<Vec<Vec<u8>>>,
    /// What the lines to skip begin with.
    pub comment: Option<Vec<u8>>,
    /// Whether CSV or TSV has quotes, and backslash escapes, if a flag has said.
    pub quotes: Option<bool>,
    pub escapes: Option<bool>,
    pub encoding: Option<String>,
    /// The path of the array in JSON whose items are the rows.
    pub rows: Option<Vec<u8>>,
    /// The name or the pattern of a log's format.
    pub log: Option<Vec<u8>>,
    pub union: bool,
    pub tick: Option<Duration>,
    pub drain: bool,
    pub progress: bool,
    /// The most threads that may compute at once.
    pub threads: Option<NonZeroU32>,
    /// How many bytes may be used before sorts and keys spill.
    pub memory: Option<u64>,
    /// Whether the state of the summaries is written in place of the output, and read in place of the input.
    pub partial: bool,
    pub merge: bool,
    pub shape: Option<Vec<u32>>,
    /// For tests: makes every size threshold tiny, so that small programs take the rare paths.
    pub shrink_thresholds: bool,
    pub interface: Interface,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum InputMode {
    Pop,
    Chars,
    Lines,
    Fields,
    Csv,
    Tsv,
    Json,
    /// Only `--log` asks for this, since it needs a format.
    Log,
    Parquet,
    Arrow,
}

impl InputMode {
    pub const ALL: [InputMode; 9] = [
        InputMode::Pop,
        InputMode::Chars,
        InputMode::Lines,
        InputMode::Fields,
        InputMode::Csv,
        InputMode::Tsv,
        InputMode::Json,
        InputMode::Parquet,
        InputMode::Arrow,
    ];

    pub fn name(self) -> &'static str {
        [
            "pop", "chars", "lines", "fields", "csv", "tsv", "json", "log", "parquet", "arrow",
        ][self as usize]
    }

    pub fn is_records(self) -> bool {
        !matches!(self, InputMode::Pop | InputMode::Chars | InputMode::Lines)
    }

    pub fn columnar(self) -> Option<Columnar> {
        match self {
            InputMode::Parquet => Some(Columnar::Parquet),
            InputMode::Arrow => Some(Columnar::Arrow),
            _ => None,
        }
    }

    /// Whether each value is a line or a record.
    pub fn has_rows(self) -> bool {
        self.is_records() || self == InputMode::Lines
    }
}

impl Style {
    pub const ALL: [Style; 11] = [
        Style::Pop,
        Style::Raw,
        Style::Lines,
        Style::Csv,
        Style::Tsv,
        Style::Json,
        Style::Table,
        Style::Sheet,
        Style::Bars,
        Style::Parquet,
        Style::Arrow,
    ];

    pub fn name(self) -> &'static str {
        [
            "pop", "raw", "lines", "csv", "tsv", "json", "table", "sheet", "bars", "parquet",
            "arrow",
        ][self as usize]
    }

    pub fn is_records(self) -> bool {
        !matches!(self, Style::Pop | Style::Raw | Style::Lines)
    }

    pub fn columnar(self) -> Option<Columnar> {
        match self {
            Style::Parquet => Some(Columnar::Parquet),
            Style::Arrow => Some(Columnar::Arrow),
            _ => None,
        }
    }
}

/// `NAME=FILE`, or a file alone, which has an empty name. `./a=b` is a file.
pub fn parse_binding(binding: OsString) -> Result<(String, Vec<u8>), String> {
    let bytes = binding.into_vec();
    let equals = bytes.iter().position(|&byte| byte == b'=');
    let (name, path) =
        match equals.filter(|&at| !bytes[..at].iter().any(|byte| b"./".contains(byte))) {
            Some(at) => (&bytes[..at], &bytes[at + 1..]),
            None => (&[][..], &bytes[..]),
        };
    match path.is_empty() || equals == Some(0) {
        true => Err("--input needs FILE or NAME=FILE".into()),
        false => Ok((String::from_utf8_lossy(name).into_owned(), path.to_vec())),
    }
}

/// The separator is taken as it is, but that `\t` is a tab and `\0` a NUL.
pub fn parse_separator(given: OsString) -> Result<Vec<u8>, String> {
    let given = given.into_vec();
    match &given[..] {
        b"\\t" => Ok(vec![b'\t']),
        b"\\0" => Ok(vec![0]),
        [] => Err("-F needs a separator that is not empty".into()),
        _ if given.iter().any(|byte| b"\r\n".contains(byte)) => {
            Err("-F cannot hold a line end".into())
        }
        [b'[', _, .., b']']
        | [b'[', _, .., b']', b'+' | b'*']
        | [b'\\', b's' | b't', b'+' | b'*'] => Err(
            "-F takes the separator itself, not a pattern; without -F, runs of blanks separate"
                .into(),
        ),
        _ => Ok(given),
    }
}

/// The texts between commas.
pub fn parse_missing(given: OsString) -> Vec<Vec<u8>> {
    let given = given.into_vec();
    let texts = given.split(|&byte| byte == b',');
    texts
        .filter(|text| !text.is_empty())
        .map(Vec::from)
        .collect()
}

pub fn parse_comment(given: OsString) -> Result<Vec<u8>, String> {
    let given = given.into_vec();
    match given.is_empty() || given.iter().any(|byte| b"\r\n".contains(byte)) {
        true => Err("--comment needs the text that a comment starts with, such as '#'".into()),
        false => Ok(given),
    }
}

pub fn parse_tick(text: &str) -> Result<Duration, String> {
    let seconds = crate::pop::loose_number(text.as_bytes());
    let seconds = seconds.and_then(|n| n.as_real().or(n.as_int().map(|n| n as f64)));
    let seconds = seconds.filter(|seconds| (1e-6..=1e9).contains(seconds));
    (seconds.map(|seconds| Duration::from_micros((seconds * 1e6).round() as u64)))
        .ok_or_else(|| "--tick needs a number of seconds above 0, such as 5 or 0.25".into())
}

/// A number of bytes, or of their multiples by powers of 1024.
pub fn parse_memory(text: &str) -> Result<u64, String> {
    let text = text.to_ascii_uppercase();
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit = &text[number.len()..];
    let unit = (unit.strip_suffix("IB").or(unit.strip_suffix('B'))).unwrap_or(unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|own| *own == unit);
    let bytes = (power.zip(fast_float2::parse::<f64, _>(number).ok()))
        .map(|(power, number)| (number * (1u64 << (10 * power)) as f64) as u64);
    (bytes.filter(|&bytes| bytes >= 1 << 20))
        .ok_or_else(|| "--memory needs a size of 1M or more, such as 500M or 4G".into())
}

pub fn parse_shape(text: &str) -> Result<Vec<u32>, String> {
    let size = |part: &str| part.trim().parse::<u32>().ok().filter(|&size| size > 0);
    let sizes: Option<Vec<u32>> = text.split(',').map(size).collect();
    let sizes = sizes.ok_or("--shape needs sizes above 0, such as 3,4")?;
    let points = sizes
        .iter()
        .fold(1u64, |n, &size| n.saturating_mul(size.into()));
    match points <= LARGEST_SHAPE && sizes.len() < 64 {
        true => Ok(sizes),
        false => Err("--shape may span at most 2^24 points in 63 dimensions".into()),
    }
}

/// Whether the 1984 flag `-tN` turns reports off. A lower level asked for a trace, and is told how
/// to get one.
pub fn heed_level(level: u32) -> bool {
    if (1..9).contains(&level) {
        crate::stop::complain(format_args!(
            "-t{level} traces nothing; to see each value of a variable, use `lucid run --trace NAME`"
        ));
    }
    level >= 9
}

fn choose<T: Copy, const N: usize>(
    parser: &mut Parser,
    all: [T; N],
    name: fn(T) -> &'static str,
) -> Result<T, Error> {
    let given = parser.value()?;
    let wrong = || format!("{given:?} is not one of {}", all.map(name).join(", ")).into();
    all.into_iter()
        .find(|&mode| given == name(mode))
        .ok_or_else(wrong)
}

fn needs_building(flag: &str, mode: &str) -> String {
    format!(
        "a record mode is fixed when a program is built; build this one again with `--{flag} {mode}`"
    )
}

impl Settings {
    /// The flags and the program's own arguments, or nothing if help was asked for.
    pub(crate) fn parse(words: Vec<OsString>) -> Result<Option<(Settings, Vec<OsString>)>, Error> {
        let mut parser = Parser::from_args(words);
        let (mut settings, mut arguments, mut shorthand) = (Settings::default(), Vec::new(), None);
        while let Some(word) = parser.next()? {
            match word {
                Short('c') => settings.input = Some(InputMode::Chars),
                Short('s') => settings.output = Some(Style::Raw),
                Short('l') => shorthand = Some(InputMode::Lines),
                Long("in") => {
                    settings.input = Some(choose(&mut parser, InputMode::ALL, InputMode::name)?);
                }
                Long("out") => {
                    settings.output = Some(choose(&mut parser, Style::ALL, Style::name)?)
                }
                Long("csv") => shorthand = Some(InputMode::Csv),
                Long("tsv") => shorthand = Some(InputMode::Tsv),
                Long("json") => shorthand = Some(InputMode::Json),
                Long("parquet") => shorthand = Some(InputMode::Parquet),
                Short('F') => settings.separator = Some(parse_separator(parser.value()?)?),
                Long("no-header") => settings.no_header = true,
                Long("decimal-comma") => settings.decimal_comma = true,
                Short('m') => settings.missing = Some(Vec::new()),
                Long("missing") => {
                    settings.missing =
                        Some(parse_missing(parser.optional_value().unwrap_or_default()))
                }
                Long("comment") => settings.comment = Some(parse_comment(parser.value()?)?),
                Long(flag @ ("quotes" | "no-quotes")) => settings.quotes = Some(flag == "quotes"),
                Long(flag @ ("escapes" | "no-escapes")) => {
                    settings.escapes = Some(flag == "escapes")
                }
                Long("encoding") => settings.encoding = Some(parser.value()?.string()?),
                Long("rows") => settings.rows = Some(parser.value()?.into_vec()),
                Long("log") => settings.log = Some(parser.value()?.into_vec()),
                Long("union") => settings.union = true,
                Long("tick") => settings.tick = Some(parse_tick(&parser.value()?.string()?)?),
                Long("drain") => settings.drain = true,
                Long("progress") => settings.progress = true,
                Short('j') | Long("threads") => settings.threads = Some(parser.value()?.parse()?),
                Long("memory") => settings.memory = Some(parse_memory(&parser.value()?.string()?)?),
                Long("partial") => settings.partial = true,
                Long("merge") => settings.merge = true,
                Short('p') => settings.no_prompts = true,
                Short('u') => settings.unbuffered = true,
                Short('t') => settings.quiet |= heed_level(parser.value()?.parse()?),
                Long("quiet") => settings.quiet = true,
                Long("max-errors") => settings.max_errors = Some(parser.value()?.parse()?),
                Short('n') => settings.count = Some(parser.value()?.parse()?),
                Long("input") => settings.files.push(parse_binding(parser.value()?)?),
                Long("shape") => settings.shape = Some(parse_shape(&parser.value()?.string()?)?),
                Long("shrink-thresholds") => settings.shrink_thresholds = true,
                Short('h') | Long("help") => return Ok(None),
                Value(first) => {
                    arguments.push(first);
                    arguments.extend(parser.raw_args()?);
                }
                _ => return Err(word.unexpected()),
            }
        }
        if let Some(mode) = shorthand {
            settings.use_both_ways(mode);
        }
        Ok(Some((settings, arguments)))
    }

    /// Applies `-l`, which yields to a mode given for either side.
    pub fn use_lines(&mut self) {
        self.use_both_ways(InputMode::Lines);
    }

    /// Applies `-l`, `--csv`, `--tsv`, `--json` or `--parquet`, which yield to a mode given for either side.
    pub fn use_both_ways(&mut self, mode: InputMode) {
        self.input.get_or_insert(mode);
        self.output.get_or_insert(match mode {
            InputMode::Csv | InputMode::Parquet => Style::Csv,
            InputMode::Tsv => Style::Tsv,
            InputMode::Json => Style::Json,
            _ => Style::Lines,
        });
    }

    /// Fills in what the flags for records imply: `-F` alone reads fields, and any record input
    /// writes lines. A tick's columns are missing.
    pub fn use_records(&mut self) {
        if self.tick.is_some() {
            self.missing.get_or_insert_default();
        }
        if self.separator.is_some() {
            self.input.get_or_insert(InputMode::Fields);
        }
        if self.input.is_some_and(InputMode::is_records) {
            self.output.get_or_insert(Style::Lines);
        }
    }

    /// Refuses flags that the input mode would ignore or misread.
    pub fn check(&self) -> Result<(), String> {
        use InputMode::{Csv, Fields, Json, Log, Tsv};
        let (mode, separator) = (
            self.input.unwrap_or(InputMode::Pop),
            self.separator.as_deref(),
        );
        let is_delimited = matches!(mode, Csv | Tsv);
        let is_for_text = self.comment.is_some() || self.encoding.is_some() || self.tick.is_some();
        Err(
            if is_delimited && matches!(separator, Some([_, _, ..] | b"\"")) {
                "with CSV or TSV, -F needs one byte that is no quote"
            } else if separator.is_some() && !is_delimited && mode != Fields {
                "-F needs --in fields, csv or tsv"
            } else if self.no_header && !is_delimited && mode != Fields {
                "--no-header needs --csv or --tsv"
            } else if self.quotes.or(self.escapes).is_some() && !is_delimited {
                "--quotes and --escapes need --csv or --tsv"
            } else if self.escapes == Some(true) && matches!(separator, Some(b"\\")) {
                "with --escapes, -F cannot be a backslash"
            } else if self.rows.is_some() && mode != Json {
                "--rows needs --json"
            } else if self.log.is_some() && mode != Log {
                "--log is an input mode of its own; choose the output with --out"
            } else if mode.columnar().is_some() && is_for_text {
                "--comment, --encoding and --tick need input that is text"
            } else if self.comment.is_some() && !mode.is_records() {
                "--comment needs record input, such as --csv or a program that uses `$0`"
            } else if self.tick.is_some() && !mode.is_records() {
                "--tick needs record input, such as --json or a program that uses `$0`"
            } else {
                return Ok(());
            }
            .into(),
        )
    }

    /// Whether the writer keeps rows until it has seen later ones.
    pub fn holds_rows_back(&self) -> bool {
        match self.output {
            Some(Style::Csv | Style::Tsv | Style::Sheet) => self.union,
            Some(Style::Json) | None => false,
            Some(style) => style.is_records(),
        }
    }

    /// The settings of a run that was given these flags, unless the program was built for others.
    pub(crate) fn for_program(self, built: &Settings) -> Result<Settings, String> {
        match (built.input, self.input) {
            (Some(built), Some(asked)) if built != asked => {
                let (built, asked) = (built.name(), asked.name());
                return Err(format!(
                    "this program was built for the input mode `{built}` and cannot read `{asked}`; \
                     build it again with `--in {asked}`, or with no input mode"
                ));
            }
            (None, Some(asked)) if asked.is_records() => {
                return Err(needs_building("in", asked.name()));
            }
            _ => {}
        }
        let has_writers = built.output.is_some_and(Style::is_records);
        let is_lacking = |&asked: &Style| match asked.columnar() {
            Some(_) => built.output != Some(asked),
            None => asked.is_records() && !has_writers,
        };
        if let Some(asked) = self.output.filter(is_lacking) {
            return Err(needs_building("out", asked.name()));
        }
        // These change what operators mean, or need a part that other programs do not carry.
        let fixed = [
            ("missing", self.missing.is_some() && built.missing.is_none()),
            (
                "encoding",
                self.encoding.is_some() && built.encoding.is_none(),
            ),
            ("tick", self.tick.is_some() && built.tick.is_none()),
            ("log", self.log.is_some() && self.log != built.log),
        ];
        if let Some((flag, _)) = fixed.iter().find(|flag| flag.1) {
            return Err(format!(
                "--{flag} must be given when a program is built; build this one again with it"
            ));
        }
        let settings = self.over(built);
        settings.check().map(|()| settings)
    }

    /// These settings, with `defaults` wherever they are silent.
    pub fn over(self, defaults: &Settings) -> Settings {
        let mut kept = defaults.files.clone();
        kept.retain(|(name, _)| self.files.iter().all(|file| file.0 != *name));
        Settings {
            input: self.input.or(defaults.input),
            output: self.output.or(defaults.output),
            no_prompts: self.no_prompts || defaults.no_prompts,
            unbuffered: self.unbuffered || defaults.unbuffered,
            quiet: self.quiet || defaults.quiet,
            max_errors: self.max_errors.or(defaults.max_errors),
            count: self.count.or(defaults.count),
            files: kept.into_iter().chain(self.files).collect(),
            separator: self.separator.or_else(|| defaults.separator.clone()),
            no_header: self.no_header || defaults.no_header,
            decimal_comma: self.decimal_comma || defaults.decimal_comma,
            missing: self.missing.or_else(|| defaults.missing.clone()),
            comment: self.comment.or_else(|| defaults.comment.clone()),
            quotes: self.quotes.or(defaults.quotes),
            escapes: self.escapes.or(defaults.escapes),
            encoding: self.encoding.or_else(|| defaults.encoding.clone()),
            rows: self.rows.or_else(|| defaults.rows.clone()),
            log: self.log.or_else(|| defaults.log.clone()),
            union: self.union || defaults.union,
            tick: self.tick.or(defaults.tick),
            drain: self.drain || defaults.drain,
            progress: self.progress || defaults.progress,
            threads: self.threads.or(defaults.threads),
            memory: self.memory.or(defaults.memory),
            partial: self.partial || defaults.partial,
            merge: self.merge || defaults.merge,
            shape: self.shape.or_else(|| defaults.shape.clone()),
            shrink_thresholds: self.shrink_thresholds || defaults.shrink_thresholds,
            interface: defaults.interface.clone(),
        }
    }
}
