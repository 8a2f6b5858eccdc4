//! Reads an executable's command line: the program's own options, and then our flags.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use crate::formats::names;
use crate::image::Image;
use crate::ops::options;
use crate::settings::Settings;
use crate::settings::interface::{Interface, OptionKind, OwnOption};
use crate::stop::{self, fatal, finish};
use crate::value::Literal;

fn refuse(problem: impl std::fmt::Display) -> ! {
    fatal(format_args!("{problem}; try `{} --help`", stop::name()))
}

fn answer(text: &str) -> ! {
    match stop::write_all(1, text.as_bytes()) {
        Ok(()) => finish(0),
        Err(problem) => stop::cannot_write(&problem),
    }
}

/// The name of a long flag, and the value that follows its `=`.
fn long_flag(word: &OsString) -> Option<(&[u8], Option<&[u8]>)> {
    let mut parts = (word.as_bytes().strip_prefix(b"--")?).splitn(2, |&byte| byte == b'=');
    Some((parts.next()?, parts.next()))
}

/// The option or flag that a slip of the fingers would turn into this name.
fn near<'a>(name: &[u8], interface: &'a Interface) -> Option<&'a String> {
    let own = interface.options.iter().map(|option| &option.name);
    let distance = |other: &String| match other.as_bytes().starts_with(name) {
        true => 1,
        false => names::distance(&name[..name.len().min(100)], other.as_bytes()),
    };
    let nearest = own.chain(&interface.flags).min_by_key(|one| distance(one));
    nearest.filter(|one| distance(one) <= 1 + name.len() / 4)
}

fn unknown(name: &[u8], interface: &Interface) -> ! {
    let flag = format!("'--{}'", String::from_utf8_lossy(name).escape_debug());
    match near(name, interface) {
        Some(near) => fatal(format_args!(
            "invalid option {flag}; did you mean '--{near}'?"
        )),
        None => refuse(format_args!("invalid option {flag}")),
    }
}

fn parsed(option: &OwnOption, word: &[u8]) -> Option<Literal> {
    let value = option.kind.parse(word).unwrap_or_else(|wanted| {
        let (name, shown) = (&option.name, names::shown(word));
        refuse(format_args!(
            "--{name} needs {wanted}, and is given {shown}"
        ))
    });
    Literal::of(&value)
}

/// Takes the program's options out of the words. They may stand anywhere before `--`.
fn take_options(words: &mut Vec<OsString>, interface: &Interface) -> Vec<(String, Literal)> {
    let named = |name: &[u8]| (interface.options.iter()).find(|one| one.name.as_bytes() == name);
    let (mut rest, mut given) = (std::mem::take(words).into_iter(), Vec::new());
    while let Some(word) = rest.next() {
        let (name, attached) = long_flag(&word).unwrap_or_default();
        let denied = name.strip_prefix(b"no-").and_then(named);
        let is_switch = |option: &OwnOption| option.kind == OptionKind::Switch;
        let (option, value) = match (named(name), denied, attached) {
            (Some(option), _, Some(value)) => (option, parsed(option, value)),
            (Some(option), _, None) if is_switch(option) => (option, parsed(option, b"true")),
            (Some(option), _, None) => match rest.next().filter(|value| value != "--") {
                Some(value) => (option, parsed(option, value.as_bytes())),
                None => refuse(format_args!("--{} needs a value", option.name)),
            },
            (None, Some(option), None) if is_switch(option) => (option, parsed(option, b"false")),
            _ => {
                let is_last = word == "--";
                words.push(word);
                if is_last {
                    break;
                }
                continue;
            }
        };
        given.extend(value.map(|value| (option.name.clone(), value)));
    }
    words.extend(rest);
    given
}

/// The settings and the arguments. It ends the process after a mistake, `--help` or `--version`.
pub fn parse(mut words: Vec<OsString>, image: &Image) -> (Settings, Vec<OsString>) {
    let interface = &image.defaults.interface;
    let given = take_options(&mut words, interface);
    let has_dashes = words.iter().any(|word| word == "--");
    let (settings, arguments) = match Settings::parse(words) {
        Ok(Some(parsed)) => parsed,
        Ok(None) => answer(&format!("Usage: {} {}", stop::name(), interface.help)),
        Err(lexopt::Error::UnexpectedOption(flag)) => match flag.strip_prefix("--") {
            Some("version") => answer(&interface.version),
            Some(name) => unknown(name.as_bytes(), interface),
            None => refuse(format_args!("invalid option '{}'", flag.escape_debug())),
        },
        Err(problem) => refuse(problem),
    };
    // Options may follow the files, so such a word is a slip, and is refused before any output.
    if !interface.options.is_empty() && !image.takes_arguments && !has_dashes {
        match arguments.iter().find_map(long_flag) {
            Some((name, _)) if interface.flags.iter().any(|flag| flag.as_bytes() == name) => {
                let flag = String::from_utf8_lossy(name);
                refuse(format_args!("--{flag} must come before the files"))
            }
            Some((name, _)) => unknown(name, interface),
            None => {}
        }
    }
    let is_given = |option: &OwnOption| given.iter().any(|given| given.0 == option.name);
    let mut own = interface.options.iter();
    if let Some(option) = own.find(|option| option.is_required && !is_given(option)) {
        refuse(format_args!("--{} must be given", option.name));
    }
    options::give(given);
    (settings, arguments)
}
