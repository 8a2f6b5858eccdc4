//! Sorts the words after `lucid run` into our flags, the program's own options, and its arguments.
//!
//! Which is which may depend on the program, so it is looked at where the words leave a doubt.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{CommandFactory, Parser};
use pellucid_runtime::settings::interface::OptionKind;

use super::arguments::{Command, Lucid, Run};
use super::interface::{Survey, our_flags, survey};
use super::{Disk, Request};

/// These have always been flags wherever they stand. A later one is an argument if it follows one,
/// in a program that uses `arg`, so that it breaks no command that worked.
const FIRST_FLAGS: [&str; 18] = [
    "csv",
    "tsv",
    "json",
    "no-header",
    "decimal-comma",
    "progress",
    "threads",
    "in",
    "out",
    "quiet",
    "max-errors",
    "input",
    "engine",
    "trace",
    "ferds",
    "shape",
    "shrink-thresholds",
    "skip-pass",
];

fn as_run(words: &[OsString]) -> Result<Run, clap::Error> {
    match Lucid::try_parse_from(words)?.command {
        Command::Run(run) => Ok(run),
        _ => unreachable!("the second word is `run`"),
    }
}

/// The shortest start of the words that has the program and this many arguments: where it ends,
/// and what it says.
fn reaching(words: &[OsString], arguments: usize) -> Option<(usize, Run)> {
    let mut starts =
        (2..words.len()).filter_map(|last| Some((last, as_run(&words[..=last]).ok()?)));
    starts.find(|(_, run)| run.words.len() >= arguments + usize::from(run.flags.source.is_none()))
}

fn has_later_flag_after_argument(words: &[OsString]) -> Option<bool> {
    let definition = Lucid::command();
    let matches = definition.clone().try_get_matches_from(words).ok()?;
    let given = matches.subcommand_matches("run")?;
    let first = (given.indices_of("words")?).nth(usize::from(!given.contains_id("source")))?;
    let flags = definition.find_subcommand("run")?.get_arguments();
    let later = flags.filter(|flag| {
        flag.get_long()
            .is_some_and(|long| !FIRST_FLAGS.contains(&long))
    });
    Some(later.map(|flag| flag.get_id().as_str()).any(|id| {
        given.value_source(id) == Some(ValueSource::CommandLine)
            && given
                .indices_of(id)
                .into_iter()
                .flatten()
                .any(|at| at > first)
    }))
}

/// Where the program is named, and what it takes.
fn look_at_program(words: &[OsString]) -> Option<(usize, Survey)> {
    let (at, run) = reaching(words, 0)?;
    let path = run.words.first().map(PathBuf::from);
    // What is read from a pipe could not be read again.
    path.iter().all(|path| path.is_file()).then_some(())?;
    let request = Request::new(path, run.flags).ok()?;
    let found = request.quietly(|compilation| survey(compilation, &Disk));
    Some((at, found.ok()??))
}

/// Takes out the words from `at` on that are for the executable itself.
fn take_own(words: &mut Vec<OsString>, mut at: usize, survey: &Survey) -> Vec<OsString> {
    let (options, ours, mut own) = (&survey.interface.options, our_flags(), Vec::new());
    while let Some(word) = words.get(at).filter(|word| *word != "--") {
        let text = String::from_utf8_lossy(word.as_bytes()).into_owned();
        let (flag, value) =
            (text.split_once('=')).map_or((&*text, None), |two| (two.0, Some(two.1)));
        let name = flag.strip_prefix("--").unwrap_or_default();
        let named = |name: &str| options.iter().find(|option| option.name == name);
        // What comes before may end in a flag whose value this word is.
        let before = flag
            .starts_with('-')
            .then(|| as_run(&words[..at]).ok())
            .flatten();
        let is_argument = |run: &Run| {
            survey.takes_arguments && run.words.len() > usize::from(run.flags.source.is_none())
        };
        let count = match named(name) {
            Some(option) => 1 + usize::from(option.kind != OptionKind::Switch && value.is_none()),
            None if name.strip_prefix("no-").and_then(named).is_some() => 1,
            None if before.as_ref().is_none_or(is_argument) => 0,
            None if ["-h", "--help", "--version"].contains(&&*text) => 1,
            // The executable will say which option is the nearest.
            None => usize::from(
                !(options.is_empty() || name.is_empty() || ours.iter().any(|flag| flag == name)),
            ),
        };
        own.extend(words.drain(at..words.len().min(at + count)));
        at += usize::from(count == 0);
    }
    own
}

pub fn parse(mut words: Vec<OsString>) -> Result<Run, clap::Error> {
    let (plain, has_later_flag) = (as_run(&words), has_later_flag_after_argument(&words));
    if plain.is_ok() && has_later_flag != Some(true) {
        return plain;
    }
    let program = look_at_program(&words);
    let own = (program.as_ref()).map(|(at, survey)| take_own(&mut words, at + 1, survey));
    let takes_arguments = program.is_none_or(|(_, survey)| survey.takes_arguments);
    let mut run = as_run(&words);
    // An executable takes whatever follows its first argument, such as `-5`, as more of them.
    let has_more = match &run {
        Ok(_) => takes_arguments && has_later_flag_after_argument(&words) == Some(true),
        Err(error) => error.use_stderr(),
    };
    if let Some((first, _)) = has_more.then(|| reaching(&words, 1)).flatten() {
        words.insert(first, "--".into());
        run = as_run(&words);
    }
    let own = own.unwrap_or_default();
    run.map(|run| Run { own, ..run })
}
