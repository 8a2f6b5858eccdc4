//! A program to compile, with its flags: those on its `#!` line, then those of the command.

use std::ffi::OsString;
use std::io::{IsTerminal, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use clap::Parser;
use pellucid_runtime::image::InputMode;

use super::Failure;
use super::arguments::FirstLine;
use super::flags::Flags;
use super::memory::on_deep_stack;
use crate::diagnostic::render;
use crate::link::failed;
use crate::pipeline::{Compilation, Options};
use crate::source::{Sources, decoded, shebang};
use crate::syntax::{Files, uses_positions};

/// More than the compiler accepts, so that it can say so, and little enough for `/dev/zero`.
const MOST_READ: u64 = 40 << 20;

pub struct Disk;

impl Files for Disk {
    fn read(&self, path: &Path) -> std::io::Result<(Vec<u8>, PathBuf)> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)?
            .take(MOST_READ)
            .read_to_end(&mut bytes)?;
        Ok((bytes, path.canonicalize().unwrap_or_else(|_| path.into())))
    }
}

pub struct Request {
    pub path: Option<PathBuf>,
    pub text: Vec<u8>,
    pub options: Options,
}

/// The flags after `lucid` or `lucid run` on a `#!` line. A line for another command has none.
fn first_line(text: &[u8], name: &str) -> Result<Flags, String> {
    let start = decoded(&text[..text.len().min(4096)]);
    let line = String::from_utf8_lossy(shebang(&start));
    let words = line
        .strip_prefix("#!")
        .unwrap_or_default()
        .split_whitespace();
    let mut words = words
        .skip_while(|word| {
            Path::new(word)
                .file_name()
                .is_none_or(|name| name != "lucid")
        })
        .skip(1)
        .peekable();
    words.next_if_eq(&"run");
    let mistake = |error: clap::Error| {
        let text = error.to_string();
        format!(
            "{name}:1: on the #! line: {}",
            text.lines()
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ")
        )
    };
    Ok(FirstLine::try_parse_from(words).map_err(mistake)?.flags)
}

impl Request {
    pub fn new(path: Option<PathBuf>, flags: Flags) -> Result<Request, Failure> {
        let text = match &path {
            Some(path) => {
                Disk.read(path)
                    .map_err(|problem| failed("read", path, &problem))?
                    .0
            }
            None => flags
                .source
                .clone()
                .map(OsString::into_vec)
                .unwrap_or_default(),
        };
        let mut request = Request {
            path,
            text,
            options: Options::default(),
        };
        let first = first_line(&request.text, &request.name())?;
        let mut settings = flags.settings().over(&first.settings());
        // With a log, `--csv` and the like name only the output.
        if settings.log.is_some() {
            settings.input.get_or_insert(InputMode::Log);
        }
        if let Some(mode) = flags.both_ways().or(first.both_ways()) {
            settings.use_both_ways(mode);
        }
        settings.use_records();
        let is_ferd_file = request
            .path
            .as_ref()
            .is_some_and(|path| path.extension().is_some_and(|ending| ending == "flu"));
        request.options = Options {
            engine: flags.engine.or(first.engine).unwrap_or_default(),
            ferds: first.ferds || flags.ferds || is_ferd_file,
            folders: [first.folders, flags.folders].concat(),
            traced: [first.traced, flags.traced].concat(),
            skipped: [first.skipped, flags.skipped].concat(),
            last_pass: None,
            explains: false,
            settings,
        };
        if request.asks_for_fields()? {
            request.options.settings.input = Some(InputMode::Fields);
            request.options.settings.use_records();
        }
        request.options.settings.check()?;
        Ok(request)
    }

    /// Whether the program uses `$`, and no flag says how lines are cut into columns.
    fn asks_for_fields(&self) -> Result<bool, Failure> {
        let is_open = matches!(self.options.settings.input, None | Some(InputMode::Lines));
        let text = decoded(&self.text);
        let may_use = text.contains(&b'$') || text.windows(7).any(|word| word == b"include");
        // A mistake in the program must not be taken for a flag that lacks its input mode.
        let uses = |compilation: &mut Compilation| {
            (compilation.tree(&Disk))
                .map_or(text.contains(&b'$'), |(tree, _)| uses_positions(&tree))
        };
        Ok(is_open && may_use && self.quietly(uses)?)
    }

    pub fn name(&self) -> String {
        self.path
            .as_ref()
            .map_or("<command line>".into(), |path| path.display().to_string())
    }

    /// Runs some stages of the compiler, on a stack deep enough for the largest program.
    pub fn quietly<T: Send>(
        &self,
        stages: impl FnOnce(&mut Compilation) -> T + Send,
    ) -> Result<T, Failure> {
        on_deep_stack(|| {
            let mut compilation = Compilation {
                sources: Sources::default(),
                options: &self.options,
                diagnostics: Vec::new(),
            };
            compilation
                .sources
                .add(self.name(), self.path.clone(), false, &self.text);
            Ok(stages(&mut compilation))
        })
    }

    /// The same, and prints their diagnostics.
    pub fn compile<T: Send>(
        &self,
        stages: impl FnOnce(&mut Compilation) -> Option<Result<T, String>> + Send,
    ) -> Result<T, Failure> {
        let result = self.quietly(|compilation| {
            let result = stages(compilation);
            let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            super::tell(&render(
                &compilation.diagnostics,
                &compilation.sources,
                colour,
            ));
            result
        })?;
        Ok(result.ok_or(Failure::Reported)??)
    }
}
