//! The way to the readers and writers of Parquet and Arrow, which only some programs carry.

#[cfg(feature = "columnar")]
pub(crate) mod linking;

use super::files::Decode;
use crate::formats::write::Writer;
use crate::formats::{Columnar, Reader, Request};
use crate::image::Image;
use crate::linked::Linked;
use crate::settings::Settings;
use crate::value::Fault;

/// Gives what decodes each file, and what reads the outcome.
type NewReader = fn(Request, &Image, &Settings) -> (Decode, Box<dyn Reader>);
/// Is given the name of the file, unless that is standard output.
type NewWriter = fn(&Settings, Option<&[u8]>) -> Box<dyn Writer>;

static NEW_READER: [Linked<NewReader>; 2] = [const { Linked::new() }; _];
static NEW_WRITER: [Linked<NewWriter>; 2] = [const { Linked::new() }; _];

pub(super) fn reader(format: Columnar) -> &'static Linked<NewReader> {
    &NEW_READER[format as usize]
}

pub(super) fn writer(format: Columnar) -> &'static Linked<NewWriter> {
    &NEW_WRITER[format as usize]
}

/// Why a file whose name was computed cannot be read or written.
#[cold]
pub(super) fn not_carried(format: Columnar, file: &[u8], function: &str) -> Box<Fault> {
    let (file, format) = (String::from_utf8_lossy(file), format.name());
    let mut fault = Fault::new(format!(
        "this program was built without the format of {}; give '{format}' as a last argument of {function}",
        file.escape_debug()
    ));
    fault.is_fatal = true;
    fault
}
