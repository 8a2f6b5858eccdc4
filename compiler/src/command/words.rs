//! From the words that `lucid` was started with to a command, also when the kernel starts it for a
//! script.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;

use clap::{CommandFactory, Parser};

use super::arguments::{Command, Lucid};

/// The kernel passes all that follows the command on a `#!` line as one word, then the script.
fn is_rest_of_first_line(word: &OsString, script: &OsString) -> bool {
    let (word, mut start) = (word.as_bytes(), Vec::new());
    word.iter().any(u8::is_ascii_whitespace)
        // Reading from a pipe would take its bytes.
        && std::fs::metadata(script).is_ok_and(|about| about.is_file())
        && std::fs::File::open(script)
            .and_then(|file| file.take(4096).read_to_end(&mut start))
            .is_ok()
        && start.split(|&byte| byte == b'\n').next().is_some_and(|line| {
            line.starts_with(b"#!") && line.trim_ascii_end().ends_with(word.trim_ascii_end())
        })
}

fn names_a_command(word: &OsString) -> bool {
    ["help", "-h", "--help", "-V", "--version"]
        .iter()
        .any(|known| word == known)
        || Lucid::command().find_subcommand(word).is_some()
}

/// The position of the first word that is an argument of the program being run.
fn first_argument(words: &[OsString]) -> Option<usize> {
    (2..words.len()).find(|&last| {
        matches!(
            Lucid::try_parse_from(&words[..=last]).map(|parsed| parsed.command),
            Ok(Command::Run(run)) if run.words.len() > usize::from(run.flags.source.is_none())
        )
    })
}

pub fn parse(mut words: Vec<OsString>) -> Result<Command, clap::Error> {
    if let [_, word, script, ..] = &words[..]
        && is_rest_of_first_line(word, script)
    {
        // Its flags are read from the script itself.
        words[1] = "run".into();
    }
    if words.get(1).is_some_and(|word| !names_a_command(word)) {
        words.insert(1, "run".into());
    }
    let parsed = Lucid::try_parse_from(&words).or_else(|error| {
        // An executable takes whatever follows its first argument, such as `-5`, as more of them.
        let Some(first) = error.use_stderr().then(|| first_argument(&words)).flatten() else {
            return Err(error);
        };
        words.insert(first, "--".into());
        Lucid::try_parse_from(&words)
    });
    Ok(parsed?.command)
}
