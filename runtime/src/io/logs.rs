//! Makes the reader for `--log`. It is reached only through the pointers here, so other programs
//! carry neither it nor the engine for patterns.

use crate::formats::logs::{self, Format, Log, Pattern};
use crate::formats::{Reader, Request};
use crate::linked::Linked;
use crate::ops::patterns;
use crate::stop::fatal;

type NewReader = fn(&[u8], Request) -> Box<dyn Reader>;

static NEW_READER: Linked<NewReader> = Linked::new();

pub fn is_named(format: &[u8]) -> bool {
    logs::NAMES.iter().any(|name| name.as_bytes() == format)
}

/// The format that a pattern with named groups describes, or why it does not.
pub fn of_pattern(text: &[u8]) -> Result<Box<dyn Format>, String> {
    let pattern = patterns::Pattern::new(text)
        .map_err(|refusal| format!("{}: {}", refusal.title, refusal.cause))?;
    let format = Pattern::new(pattern.into_regex());
    match format.names().is_empty() {
        true => Err(format!(
            "a log's format is {}, or a pattern with named groups, as in '(?<level>\\w+): (?<text>.*)'",
            logs::NAMES.join(", ")
        )),
        false => Ok(Box::new(format)),
    }
}

pub fn install_named() {
    NEW_READER.install(|name, request| {
        let format = logs::named(name).unwrap_or_else(|| fatal("this is no format of logs"));
        Box::new(Log::new(format, request))
    });
}

pub fn install_patterns() {
    NEW_READER.install(|text, request| {
        let format = of_pattern(text).unwrap_or_else(|problem| fatal(problem));
        Box::new(Log::new(format, request))
    });
}

pub(super) fn reader(format: &[u8], request: Request) -> Box<dyn Reader> {
    NEW_READER.get()(format, request)
}
