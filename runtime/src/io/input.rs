//! The input variables: the values that each has read and may still be asked for.
//!
//! A variable that has its source to itself takes whatever has arrived, in one batch: nobody can
//! tell. Variables that share standard input take one value at a time, in the order of demand.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::FromRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Io, source::Source};
use crate::image::{Evaluator, Image, InputMode};
use crate::settings::Settings;
use crate::stop::{cause, fatal, tell};
use crate::value::Value;

/// Few enough values to stay in the first-level cache.
const BATCH: usize = 1024;

/// The values of a stream from time `base` on, as generated code sees them.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Window {
    pub base: i64,
    pub length: usize,
    /// Values, or bytes for character input.
    pub items: *mut u8,
}

struct Variable {
    name: &'static str,
    source: usize,
    alone: bool,
    base: i64,
    values: Vec<Value>,
    /// Character input. Alone, the bytes lie in the source's buffer and only their count is here.
    bytes: Vec<u8>,
    borrowed: usize,
    /// The values before time `kept` that have left the window.
    first: Vec<Value>,
    kept: i64,
    ended: bool,
}

pub struct Inputs {
    pub mode: InputMode,
    prompts: bool,
    /// Standard input, then the files.
    sources: Vec<Source>,
    variables: Vec<Variable>,
}

pub(super) fn open_file(path: &[u8], mode: InputMode) -> Source {
    let path = Path::new(OsStr::from_bytes(path));
    match File::open(path) {
        Ok(file) => Source::new(file, path.display().to_string(), mode),
        Err(problem) => fatal(format_args!(
            "cannot open {}: {}",
            path.display(),
            cause(&problem)
        )),
    }
}

impl Inputs {
    pub fn open(
        image: &'static Image,
        settings: &Settings,
        mode: InputMode,
        prompts: bool,
    ) -> Inputs {
        let cells = || image.inputs.iter().map(|&cell| &image.cells[cell as usize]);
        let known = |name: &str| cells().any(|cell| cell.name == name);
        if let Some((name, _)) = settings.files.iter().find(|(name, _)| !known(name)) {
            fatal(format_args!(
                "--input names `{name}`, which is not an input of this program"
            ));
        }
        // SAFETY: descriptor 0 is ours, and the inputs live until the process ends.
        let standard = unsafe { File::from_raw_fd(0) };
        let mut sources = vec![Source::new(standard, "standard input".into(), mode)];
        let mut variables = Vec::new();
        for cell in cells() {
            let file = settings.files.iter().rfind(|(name, _)| *name == cell.name);
            let file = file.filter(|(_, path)| path != b"-");
            sources.extend(file.map(|(_, path)| open_file(path, mode)));
            variables.push(Variable {
                name: &cell.name,
                source: if file.is_some() { sources.len() - 1 } else { 0 },
                alone: file.is_some(),
                base: 0,
                values: Vec::new(),
                bytes: Vec::new(),
                borrowed: 0,
                first: Vec::new(),
                kept: match cell.evaluator {
                    Evaluator::Input { kept, .. } => kept.into(),
                    _ => 0,
                },
                ended: false,
            });
        }
        let sharing = variables.iter().filter(|v| !v.alone).count();
        for variable in &mut variables {
            variable.alone |= sharing == 1 && !prompts;
        }
        Inputs {
            mode,
            prompts,
            sources,
            variables,
        }
    }

    #[inline]
    pub fn window(&self, index: usize) -> Window {
        let variable = &self.variables[index];
        let (items, length) = match self.mode {
            InputMode::Chars if variable.alone => {
                let end = self.sources[variable.source].unused();
                (end.wrapping_sub(variable.borrowed), variable.borrowed)
            }
            InputMode::Chars => (variable.bytes.as_ptr(), variable.bytes.len()),
            _ => (variable.values.as_ptr().cast(), variable.values.len()),
        };
        Window {
            base: variable.base,
            length,
            items: items.cast_mut(),
        }
    }

    /// The value at `time`, unless it is yet to be read.
    #[inline]
    pub fn get(&self, index: usize, time: i64) -> Option<Value> {
        let (variable, window) = (&self.variables[index], self.window(index));
        let Ok(at) = usize::try_from(time - window.base) else {
            return Some(variable.first[time as usize].clone());
        };
        if at >= window.length {
            return variable.ended.then_some(Value::EOD);
        }
        Some(match self.mode {
            // SAFETY: the window holds `length` bytes.
            InputMode::Chars => Value::char(unsafe { *window.items.add(at) }),
            _ => variable.values[at].owned(),
        })
    }

    /// Whether it is time to look for values to retire before reading on.
    #[inline]
    pub fn is_crowded(&self, index: usize) -> bool {
        self.variables[index].alone || self.window(index).length % 256 == 255
    }

    /// Forgets the values before time `wanted`, if that is worth moving the rest.
    pub fn retire(&mut self, index: usize, wanted: i64) {
        let Window { base, length, .. } = self.window(index);
        let count = (wanted.saturating_sub(base)).clamp(0, length as i64) as usize;
        if count < length - count {
            return;
        }
        for time in base..self.variables[index].kept.min(base + count as i64) {
            let value = self.get(index, time);
            self.variables[index].first.extend(value);
        }
        let variable = &mut self.variables[index];
        variable.base += count as i64;
        match self.mode {
            InputMode::Chars if variable.alone => variable.borrowed -= count,
            InputMode::Chars => drop(variable.bytes.drain(..count)),
            _ => drop(variable.values.drain(..count)),
        }
    }

    /// Reads at least one more value, or the end. Gives nothing if the demand must be suspended.
    #[inline]
    pub fn advance(&mut self, io: &Io, index: usize) -> Option<()> {
        let window = self.window(index);
        let variable = &mut self.variables[index];
        let source = &mut self.sources[variable.source];
        if variable.alone {
            return variable.take_batch(io, source);
        }
        if self.prompts {
            io.output.flush();
            tell(format_args!(
                "{}({}): ",
                variable.name,
                window.base + window.length as i64
            ));
        }
        let value = loop {
            match source.next() {
                Some(value) => break value,
                None => source.fill(io, source.unused())?,
            };
        };
        if value.is_eod() {
            variable.ended = true;
            if self.prompts && source.has_ended() {
                tell("\n");
                source.reopen();
            }
        } else if self.mode == InputMode::Chars {
            variable.bytes.extend(value.as_string().unwrap_or_default());
        } else {
            variable.values.push(value);
        }
        Some(())
    }
}

impl Variable {
    #[inline(never)]
    fn take_batch(&mut self, io: &Io, source: &mut Source) -> Option<()> {
        if source.mode == InputMode::Chars {
            source.fill(io, source.unused().wrapping_sub(self.borrowed))?;
            self.borrowed += source.take_bytes();
            self.ended = source.has_ended();
            return Some(());
        }
        let before = self.values.len();
        loop {
            source.take_values(&mut self.values, if io.shrunk { 2 } else { BATCH });
            if self.values.len() > before {
                self.ended = self.values.pop_if(|last| last.is_eod()).is_some();
                return Some(());
            }
            let lines = if source.mode == InputMode::Lines {
                &mut self.values[..]
            } else {
                &mut []
            };
            let oldest = lines.first().and_then(Value::as_string).map(<[u8]>::as_ptr);
            let distance = source.fill(io, oldest.unwrap_or(source.unused()))?;
            if distance != 0 {
                lines.iter_mut().for_each(|line| line.relocate(distance));
            }
        }
    }
}
