//! The flags of a compiled program. Those given to `lucid build` are its defaults.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use lexopt::Arg::{Long, Short, Value};
use lexopt::{Error, Parser, ValueExt};
use serde::{Deserialize, Serialize};

use crate::pop::Style;

pub(crate) const USAGE: &str = "\
[FLAGS] [--] [ARG...]

A filter compiled from a pLucid program.

  -c                     read bytes (--in chars)
  -s                     write strings bare, with nothing between values (--out raw)
  -l                     read and write lines (--in lines --out lines)
      --in MODE          pop, chars or lines
      --out MODE         pop, raw or lines
  -n N                   stop after N outputs
  -p                     do not prompt on a terminal
  -u                     flush after every value
  -t9, --quiet           do not report errors
      --max-errors N     stop after N error outputs (default 20; 0 means never)
      --input NAME=FILE  read this variable from this file
      --shape N,N...     print this window of a ferd at each time
  -h, --help             print this help
";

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
    /// Variables bound to files. A later binding of a name replaces an earlier one.
    pub files: Vec<(String, Vec<u8>)>,
    pub shape: Option<Vec<u32>>,
    /// For tests: makes every size threshold tiny, so that small programs take the rare paths.
    pub shrink_thresholds: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum InputMode {
    Pop,
    Chars,
    Lines,
}

impl InputMode {
    pub const ALL: [InputMode; 3] = [InputMode::Pop, InputMode::Chars, InputMode::Lines];

    pub fn name(self) -> &'static str {
        ["pop", "chars", "lines"][self as usize]
    }
}

impl Style {
    pub const ALL: [Style; 3] = [Style::Pop, Style::Raw, Style::Lines];

    pub fn name(self) -> &'static str {
        ["pop", "raw", "lines"][self as usize]
    }
}

pub fn parse_binding(binding: OsString) -> Result<(String, Vec<u8>), String> {
    let bytes = binding.into_vec();
    match bytes.iter().position(|&byte| byte == b'=') {
        Some(at) if at > 0 && at + 1 < bytes.len() => {
            let name = String::from_utf8_lossy(&bytes[..at]).into_owned();
            Ok((name, bytes[at + 1..].to_vec()))
        }
        _ => Err("--input needs NAME=FILE".into()),
    }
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

/// Whether the 1984 flag `-tN` turns reports off.
pub fn is_quiet_level(level: u32) -> bool {
    level >= 9
}

fn choose<T: Copy>(
    parser: &mut Parser,
    all: [T; 3],
    name: fn(T) -> &'static str,
) -> Result<T, Error> {
    let given = parser.value()?;
    let wrong = || format!("{given:?} is not one of {}", all.map(name).join(", ")).into();
    all.into_iter()
        .find(|&mode| given == name(mode))
        .ok_or_else(wrong)
}

impl Settings {
    /// The flags and the program's own arguments, or nothing if help was asked for.
    pub(crate) fn parse(words: Vec<OsString>) -> Result<Option<(Settings, Vec<OsString>)>, Error> {
        let mut parser = Parser::from_args(words);
        let (mut settings, mut arguments, mut lines) = (Settings::default(), Vec::new(), false);
        while let Some(word) = parser.next()? {
            match word {
                Short('c') => settings.input = Some(InputMode::Chars),
                Short('s') => settings.output = Some(Style::Raw),
                Short('l') => lines = true,
                Long("in") => {
                    settings.input = Some(choose(&mut parser, InputMode::ALL, InputMode::name)?);
                }
                Long("out") => {
                    settings.output = Some(choose(&mut parser, Style::ALL, Style::name)?)
                }
                Short('p') => settings.no_prompts = true,
                Short('u') => settings.unbuffered = true,
                Short('t') => settings.quiet |= is_quiet_level(parser.value()?.parse()?),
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
        if lines {
            settings.use_lines();
        }
        Ok(Some((settings, arguments)))
    }

    /// Applies `-l`, which yields to a mode given for either side.
    pub fn use_lines(&mut self) {
        self.input.get_or_insert(InputMode::Lines);
        self.output.get_or_insert(Style::Lines);
    }

    /// These settings, with `defaults` wherever they are silent.
    pub fn over(self, defaults: &Settings) -> Settings {
        Settings {
            input: self.input.or(defaults.input),
            output: self.output.or(defaults.output),
            no_prompts: self.no_prompts || defaults.no_prompts,
            unbuffered: self.unbuffered || defaults.unbuffered,
            quiet: self.quiet || defaults.quiet,
            max_errors: self.max_errors.or(defaults.max_errors),
            count: self.count.or(defaults.count),
            files: defaults.files.iter().cloned().chain(self.files).collect(),
            shape: self.shape.or_else(|| defaults.shape.clone()),
            shrink_thresholds: self.shrink_thresholds || defaults.shrink_thresholds,
        }
    }
}
