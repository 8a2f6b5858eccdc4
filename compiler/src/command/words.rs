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

/// A program that was named so before there was such a command still runs.
fn is_program_file(word: &OsString) -> bool {
    let mut start = [0; 4];
    ["describe", "fmt", "lsp"].iter().any(|name| word == name)
        && std::fs::metadata(word).is_ok_and(|about| about.is_file())
        && std::fs::File::open(word)
            .and_then(|mut file| file.read(&mut start))
            .is_ok_and(|_| start != *b"\x7fELF")
}

fn names_a_command(word: &OsString) -> bool {
    ["help", "-h", "--help", "-V", "--version"]
        .iter()
        .any(|known| word == known)
        || Lucid::command().find_subcommand(word).is_some() && !is_program_file(word)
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
    match words.get(1).is_some_and(|word| word == "run") {
        true => super::run_words::parse(words).map(Command::Run),
        false => Ok(Lucid::try_parse_from(&words)?.command),
    }
}
