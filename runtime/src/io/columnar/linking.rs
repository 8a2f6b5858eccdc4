//! Joins the decoders of Parquet and Arrow to a file, and says what has gone wrong with one.

use std::cell::Cell;
use std::io::{self, Error, ErrorKind, Read};
use std::rc::Rc;
use std::sync::{Arc, Once};

use super::{NEW_READER, NEW_WRITER};
use crate::columnar::{Decoder, Input, Wanted, arrow, parquet};
use crate::formats::frames::Frames;
use crate::formats::{Columnar, Reader, Request};
use crate::image::Image;
use crate::io::files::{Blocking, Decode};
use crate::io::{memory_limit, unpack};
use crate::ops::Cores;
use crate::settings::Settings;
use crate::stop::fatal;

/// More would only wait for the program.
const MOST_THREADS: usize = 32;
/// Under a limit on memory, there is a thread for each this much.
const MEMORY_FOR_EACH: usize = 256 << 20;

type Open = fn(Input, &Arc<Wanted>, &mut Vec<u8>) -> io::Result<Box<dyn Decoder>>;

thread_local! {
    /// The name of the file that this thread is decoding.
    static DECODING: Cell<Option<*const str>> = const { Cell::new(None) };
}

/// A decoder that panics has met something that no sound file holds.
fn blame_panics_on_files() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match DECODING.take() {
        Some(name) => {
            // SAFETY: the name outlasts the call that is decoding its file.
            let name = unsafe { &*name };
            let how = panic.payload_as_str().unwrap_or_default().escape_debug();
            fatal(format_args!("cannot read {name}: it is damaged ({how})"))
        }
        None => usual(panic),
    }));
}

/// The frames of one file.
struct Decoded {
    name: Rc<str>,
    file: Blocking,
    format: (&'static str, Open),
    wanted: Arc<Wanted>,
    decoder: Option<Box<dyn Decoder>>,
    frames: io::Cursor<Vec<u8>>,
    /// Whether there may be more after these frames.
    outcome: io::Result<bool>,
    /// For a file that is read at offsets, how many of its bytes have been counted as read.
    counted: Option<u64>,
}

impl Decoded {
    /// The file's bytes, unpacked if it has been compressed as a whole.
    fn input(&mut self) -> io::Result<Input> {
        let (mut file, mut start) = (self.file.whole_file(), Vec::new());
        self.file.by_ref().take(4).read_to_end(&mut start)?;
        let packing = unpack::packing(&start);
        let mut stream: unpack::Stream = Box::new(io::Cursor::new(start).chain(self.file.clone()));
        if let Some(packing) = packing {
            (stream, file) = (packing.unpacker(stream), None);
        }
        self.counted = file.as_ref().map(|_| 4);
        Ok(Input { stream, file })
    }

    fn decode(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let Some(decoder) = &mut self.decoder else {
            self.decoder = Some(self.format.1(self.input()?, &self.wanted, out)?);
            return Ok(true);
        };
        if let Some(position) = decoder.position() {
            let before = self
                .counted
                .as_mut()
                .map(|n| std::mem::replace(n, position.max(*n)));
            self.file
                .pass(before.map_or(0, |before| position.saturating_sub(before)))?;
        }
        decoder.decode(out)
    }

    fn explained(&self, problem: Error) -> Error {
        let format = self.format.0;
        match (problem.kind(), problem.raw_os_error()) {
            (ErrorKind::UnexpectedEof, _) => {
                Error::other(format!("its {format} data is cut short"))
            }
            (ErrorKind::InvalidData | ErrorKind::InvalidInput, None) => {
                Error::other(format!("its {format} data is damaged ({problem})"))
            }
            _ => problem,
        }
    }
}

impl Read for Decoded {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.frames.read(room)?;
            if length > 0 || room.is_empty() || !std::mem::replace(&mut self.outcome, Ok(false))? {
                return Ok(length);
            }
            let mut frames = std::mem::take(&mut self.frames).into_inner();
            frames.clear();
            DECODING.set(Some(Rc::as_ptr(&self.name)));
            self.outcome = self
                .decode(&mut frames)
                .map_err(|problem| self.explained(problem));
            DECODING.set(None);
            self.frames = io::Cursor::new(frames);
        }
    }
}

fn reader(
    format: (&'static str, Open),
    request: Request,
    image: &Image,
    settings: &Settings,
) -> (Decode, Box<dyn Reader>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(blame_panics_on_files);
    let threads = Cores::count(settings.threads).min(memory_limit() / MEMORY_FOR_EACH);
    let wanted = Arc::new(Wanted {
        columns: request.columns.clone(),
        condition: postcard::from_bytes(&image.condition).ok(),
        is_text_special: settings.decimal_comma || settings.missing.iter().flatten().count() > 0,
        threads: threads.min(MOST_THREADS),
        shrunk: settings.shrink_thresholds,
    });
    let decode = move |name, file| -> Box<dyn Read> {
        Box::new(Decoded {
            name,
            file,
            format,
            wanted: wanted.clone(),
            decoder: None,
            frames: io::Cursor::default(),
            outcome: Ok(true),
            counted: None,
        })
    };
    (Rc::new(decode), Box::new(Frames::new(request)))
}

fn refuse_terminal(file: Option<&[u8]>) {
    if file.is_none() && io::IsTerminal::is_terminal(&io::stdout()) {
        fatal("the output is not text; send it to a file or a pipe");
    }
}

pub fn install_parquet_reader() {
    NEW_READER[Columnar::Parquet as usize].install(|request, image, settings| {
        reader(("Parquet", parquet::open), request, image, settings)
    });
}

pub fn install_arrow_reader() {
    NEW_READER[Columnar::Arrow as usize].install(|request, image, settings| {
        reader(("Arrow", arrow::open), request, image, settings)
    });
}

pub fn install_parquet_writer() {
    NEW_WRITER[Columnar::Parquet as usize].install(|settings, file| {
        refuse_terminal(file);
        parquet::writer(settings.union, settings.shrink_thresholds)
    });
}

pub fn install_arrow_writer() {
    NEW_WRITER[Columnar::Arrow as usize].install(|settings, file| {
        refuse_terminal(file);
        let is_stream =
            |name: &[u8]| memchr::memmem::find(&name.to_ascii_lowercase(), b".arrows").is_some();
        let is_file = file.is_some_and(|name| {
            !is_stream(name.rsplit(|&byte| byte == b'/').next().unwrap_or(name))
        });
        let is_prompt = settings.unbuffered && file.is_none();
        arrow::writer(
            is_file,
            [settings.union, is_prompt, settings.shrink_thresholds],
        )
    });
}
