//! Unix plumbing: buffered input, buffered output, and subprocesses.
//! Nothing here knows about frames or how values are computed.

pub(crate) mod block;
mod buffer;
pub(crate) mod child;
mod claims;
mod clock;
pub(crate) mod columnar;
mod constants;
mod decode;
mod descendants;
mod destinations;
pub(crate) mod edits;
pub mod encodings;
mod files;
mod gap;
mod inherited;
pub(crate) mod input;
pub(crate) mod into;
mod lines;
pub(crate) mod load;
pub mod logs;
mod origins;
pub(crate) mod output;
mod progress;
pub(crate) mod records;
mod relay;
mod signals;
mod source;
mod staggered;
pub(crate) mod threads;
mod unpack;
mod unread;
mod wait;
mod writefile;
pub(crate) mod writers;

pub use decode::Decoder;
pub use inherited::{memory_limit, reserve_standard_descriptors};

use destinations::FileWriters;
use output::Output;
use wait::Waits;

use crate::image::Image;
use crate::settings::Settings;

/// What every reader shares: before one waits, the output so far is written.
#[repr(C)]
pub(crate) struct Io {
    pub output: Output,
    pub waits: Waits,
    pub file_writers: FileWriters,
    /// Whether buffers and batches are tiny, for tests.
    pub shrunk: bool,
    /// The flags, by which other files are read and written too.
    pub settings: Box<Settings>,
}

impl Io {
    pub fn new(image: &'static Image, settings: &Settings, prompts: bool) -> Io {
        Io {
            output: Output::new(image, settings, prompts),
            waits: Waits::default(),
            file_writers: FileWriters::default(),
            shrunk: settings.shrink_thresholds,
            settings: Box::new(settings.clone()),
        }
    }

    /// That of a worker, which writes nothing.
    pub fn captured(image: &'static Image, settings: &Settings, capture: threads::Capture) -> Io {
        Io {
            output: Output::captured(image, settings, capture),
            waits: Waits::default(),
            file_writers: FileWriters::default(),
            shrunk: settings.shrink_thresholds,
            settings: Box::new(settings.clone()),
        }
    }

    /// Writes all that has been produced, since the program is about to wait.
    fn flush(&self) {
        self.output.flush();
        self.file_writers.flush_waiting();
    }

    /// Waits for one of `events`, or for one that suspended a demand. Where blocking is forbidden
    /// it gives false, and the caller must suspend.
    fn until_any(&self, events: &[wait::Event]) -> bool {
        if self.waits.may_block() {
            self.flush();
        }
        self.waits.until_any(events)
    }
}
