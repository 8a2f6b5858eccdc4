//! The bytes of an input: its files one after another, each unpacked if it is compressed.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::mem::ManuallyDrop;
use std::num::NonZeroU32;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::claims::Claim;
use super::gap::{self, Gap};
use super::unpack::{self, Packing, Stream};
use super::{relay, signals, wait};
use crate::formats::whole::STANDARD_INPUT;
use crate::ops::Cores;
use crate::stop::{cause, fatal};

/// After so many reads an archive is worth a thread of its own.
const READS_BEFORE_RELAY: u32 = 8;

/// An open file, which an unpacker shares.
struct Descriptor {
    file: ManuallyDrop<File>,
    /// Standard input is never closed, so that no other file can take its number.
    is_standard: bool,
    bytes_read: AtomicU64,
    /// The length that a plain file had when it was opened.
    length: Option<u64>,
    ending: Mutex<Ending>,
}

/// How `--drain` bears on a file.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Natural,
    OnSignal,
    /// A signal has come, and so many of the bytes that were in the pipe then are left.
    After(usize),
    CutOff,
}

impl Descriptor {
    fn ending(&self) -> Ending {
        *self.ending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set_ending(&self, ending: Ending) {
        *self.ending.lock().unwrap_or_else(PoisonError::into_inner) = ending;
    }

    /// Waits until a read would not have to, or a signal has come. Gives the most that may be read.
    #[cold]
    fn heed_signals(&self, signal: wait::Event) -> io::Result<usize> {
        let readable = wait::readable(self.file.as_raw_fd());
        wait::poll(&mut [readable, signal], true);
        signals::obey();
        if self.ending() == Ending::OnSignal && signals::has_come() {
            let mut left: libc::c_int = 0;
            if self.length.is_none() {
                // SAFETY: the call writes one integer.
                unsafe { libc::ioctl(readable.fd, libc::FIONREAD, &raw mut left) };
            }
            self.set_ending(Ending::After(left as usize));
        }
        match self.ending() {
            Ending::After(0) | Ending::CutOff => {
                self.set_ending(Ending::CutOff);
                Err(ErrorKind::ConnectionAborted.into())
            }
            Ending::After(left) => Ok(left),
            _ => Ok(usize::MAX),
        }
    }

    /// Whether a plain file has lost bytes since it was opened.
    fn has_shrunk(&self) -> bool {
        let now = || self.file.metadata().map_or(u64::MAX, |about| about.len());
        self.length.is_some_and(|length| now() < length)
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if !self.is_standard {
            // SAFETY: the file is not used again.
            unsafe { ManuallyDrop::drop(&mut self.file) }
        }
    }
}

/// Reads a descriptor, and waits even if that has been set not to block.
#[derive(Clone)]
pub struct Blocking(Arc<Descriptor>);

#[cfg(feature = "columnar")]
impl Blocking {
    /// Another descriptor for a plain file of which nothing has been read.
    pub fn whole_file(&self) -> Option<File> {
        let mut file: &File = &self.0.file;
        (self.0.length? > 0 && file.stream_position().ok()? == 0).then(|| file.try_clone().ok())?
    }

    /// Counts bytes that have been read through that, and heeds signals as a read would.
    pub fn pass(&self, count: u64) -> io::Result<()> {
        self.0.bytes_read.fetch_add(count, Relaxed);
        signals::obey();
        if signals::has_come() && self.0.ending() != Ending::Natural {
            self.0.set_ending(Ending::CutOff);
            return Err(ErrorKind::ConnectionAborted.into());
        }
        Ok(())
    }
}

/// Gives the bytes that stand for a file of this name, in a format that is not text.
pub type Decode = Rc<dyn Fn(Rc<str>, Blocking) -> Box<dyn Read>>;

impl Read for Blocking {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let mut file: &File = &self.0.file;
        let most = signals::event().map_or(Ok(usize::MAX), |event| self.0.heed_signals(event))?;
        let length = room.len().min(most);
        loop {
            match file.read(&mut room[..length]) {
                Ok(0) if self.0.has_shrunk() => return Err(gap::shrunk()),
                Ok(length) => {
                    if let Ending::After(left) = self.0.ending() {
                        self.0.set_ending(Ending::After(left - length));
                    }
                    self.0.bytes_read.fetch_add(length as u64, Relaxed);
                    return Ok(length);
                }
                Err(problem) => match problem.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::WouldBlock => {
                        _ = wait::poll(&mut [wait::readable(file.as_raw_fd())], true)
                    }
                    _ => return Err(problem),
                },
            }
        }
    }
}

enum Stage {
    /// The bytes so far could be the start of an archive.
    Unknown(Vec<u8>),
    Plain,
    Packed(Packing, Stream),
    Decoded(Box<dyn Read>),
}

pub struct Files {
    pub name: Rc<str>,
    file: Blocking,
    /// The same file for other threads, once a gap has been left in it.
    shared: Option<Arc<File>>,
    /// Whether a read may have to wait for a writer.
    pub may_block: bool,
    stage: Stage,
    unpacks: bool,
    decode: Option<Decode>,
    reads_of_archive: u32,
    /// What another thread has unpacked.
    unpacked: relay::Backlog,
    /// A failure that was met in reading ahead, and waits for its turn.
    failure: Option<io::Error>,
    waiting: VecDeque<Vec<u8>>,
    /// Of the main input, the files that have not been read to their end.
    claims: VecDeque<Claim>,
}

fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

fn cannot_open(path: &Path, problem: &io::Error) -> ! {
    fatal(format_args!(
        "cannot open {}: {}",
        path.display(),
        cause(problem)
    ))
}

impl Files {
    /// One file that is open already.
    pub fn of(file: File, name: &str, unpacks: bool) -> Files {
        Files::sharing(file, false, name, unpacks)
    }

    fn sharing(file: File, is_standard: bool, name: &str, unpacks: bool) -> Files {
        let about = file.metadata().ok().filter(|about| about.is_file());
        Files {
            name: name.into(),
            may_block: about.is_none(),
            file: Blocking(Arc::new(Descriptor {
                file: ManuallyDrop::new(file),
                is_standard,
                bytes_read: 0.into(),
                length: about.map(|about| about.len()),
                ending: Ending::Natural.into(),
            })),
            shared: None,
            stage: if unpacks {
                Stage::Unknown(Vec::new())
            } else {
                Stage::Plain
            },
            unpacks,
            decode: None,
            reads_of_archive: 0,
            unpacked: relay::Backlog::default(),
            failure: None,
            waiting: VecDeque::new(),
            claims: VecDeque::new(),
        }
    }

    /// The file of exactly this name.
    pub fn open(path: &[u8], unpacks: bool) -> Files {
        let path = path_of(path);
        let file = File::open(path).unwrap_or_else(|problem| cannot_open(path, &problem));
        Files::of(file, &path.display().to_string(), unpacks)
    }

    fn open_input(path: &[u8], unpacks: bool) -> Files {
        match path {
            // SAFETY: descriptor 0 is ours, and this file never closes it.
            b"-" => Files::sharing(
                unsafe { File::from_raw_fd(0) },
                true,
                STANDARD_INPUT,
                unpacks,
            ),
            _ => Files::open(path, unpacks),
        }
    }

    /// These files in turn, where `-` is standard input, as is no file at all. A name that is
    /// wrong stops the program now, and not after the files before it.
    pub fn in_turn(paths: &[&[u8]], unpacks: bool) -> Files {
        let (first, rest) = paths
            .split_first()
            .map_or((&b"-"[..], paths), |(first, rest)| (first, rest));
        let mut files = Files::open_input(first, unpacks);
        files.claims = [&first]
            .into_iter()
            .chain(rest)
            .map(|path| Claim::of(path))
            .collect();
        for &path in rest {
            if let (Err(problem), false) = (path_of(path).metadata(), path == b"-") {
                cannot_open(path_of(path), &problem);
            }
            files.waiting.push_back(path.into());
        }
        files
    }

    /// How many bytes there are to read, if that is known.
    pub fn size(&self) -> Option<u64> {
        let size = |about: io::Result<std::fs::Metadata>| {
            about
                .ok()
                .filter(|about| about.is_file())
                .map(|about| about.len())
        };
        let mut file: &File = &self.file.0.file;
        let present = size(file.metadata())?.saturating_sub(file.stream_position().ok()?);
        let later = self
            .waiting
            .iter()
            .map(|path| size(path_of(path).metadata()));
        Some(present + later.sum::<Option<u64>>()?)
    }

    pub fn event(&self) -> wait::Event {
        wait::readable(self.file.0.file.as_raw_fd())
    }

    pub fn is_last(&self) -> bool {
        self.waiting.is_empty() || self.is_cut_off()
    }

    /// Makes SIGINT and SIGTERM end these files.
    pub fn end_on_signal(&self) {
        self.file.0.set_ending(Ending::OnSignal);
    }

    /// Whether one of those has.
    pub fn is_cut_off(&self) -> bool {
        self.file.0.ending() == Ending::CutOff
    }

    /// How many bytes a read has given, or else the end of the program.
    fn length_of(&self, outcome: io::Result<usize>) -> usize {
        match outcome {
            Err(_) if self.is_cut_off() => 0,
            _ => outcome.unwrap_or_else(|problem| self.cannot_read(&problem)),
        }
    }

    /// An unpacker may have bytes when its descriptor has none.
    pub fn is_packed(&self) -> bool {
        matches!(self.stage, Stage::Packed(..) | Stage::Decoded(_))
    }

    /// Has each of these files decoded. Nothing may have been read.
    pub fn decode_by(&mut self, decode: Option<Decode>) {
        if let Some(decode) = &decode {
            self.stage = Stage::Decoded(decode(self.name.clone(), self.file.clone()));
        }
        self.decode = decode;
    }

    /// Must come before each read of this size. Once an archive has proved large, another thread
    /// unpacks it. Only the main thread may heed a signal.
    pub fn consider_relay(&mut self, size: usize, threads: Option<NonZeroU32>) {
        let Stage::Packed(_, unpacker) = &mut self.stage else {
            return;
        };
        self.reads_of_archive = self.reads_of_archive.saturating_add(1);
        let is_due = self.reads_of_archive == READS_BEFORE_RELAY;
        if is_due && signals::event().is_none() && Cores::count(threads) > 1 {
            let own = std::mem::replace(unpacker, Box::new(io::empty()));
            *unpacker = relay::relayed(own, size, self.unpacked.clone());
        }
    }

    pub fn open_next(&mut self) {
        let mut waiting = std::mem::take(&mut self.waiting);
        let (ending, decode) = (self.file.0.ending(), self.decode.clone());
        if let Some(path) = waiting.pop_front() {
            *self = Files {
                waiting,
                claims: std::mem::take(&mut self.claims),
                ..Files::open_input(&path, self.unpacks)
            };
            self.file.0.set_ending(ending);
            self.decode_by(decode);
        }
    }

    /// How many bytes have come from the descriptor since this was last asked.
    pub fn take_count(&self) -> u64 {
        self.file.0.bytes_read.swap(0, Relaxed)
    }

    /// Reads once, into room for at least four bytes. Gives nothing at the end of the present file.
    pub fn read(&mut self, room: &mut [u8]) -> Option<usize> {
        let outcome = match &mut self.stage {
            _ if let Some(problem) = self.failure.take() => Err(problem),
            Stage::Plain => self.file.read(room),
            Stage::Packed(_, unpacker) => unpacker.read(room),
            Stage::Decoded(decoder) => decoder.read(room),
            Stage::Unknown(held) => {
                let held = std::mem::take(held);
                return self.read_start(&held, room);
            }
        };
        Some(self.length_of(outcome)).filter(|&length| length > 0)
    }

    /// Lets the present file be written, since it has ended.
    pub fn release(&mut self) {
        self.claims
            .drain(..self.claims.len().saturating_sub(self.waiting.len()));
    }

    /// Whether a read would find bytes, or the end, without waiting.
    pub fn is_flowing(&self) -> bool {
        !self.may_block || !self.unpacked.is_empty() || wait::poll(&mut [self.event()], false)
    }

    /// Reads what is there without waiting. The end of the file and a failure give no bytes, and
    /// are left for [`Self::read`] to find.
    pub fn read_ahead(&mut self, room: &mut [u8]) -> usize {
        let is_flowing = self.failure.is_none() && self.is_flowing();
        let outcome = match &mut self.stage {
            Stage::Plain if is_flowing => self.file.read(room),
            Stage::Packed(_, unpacker) if is_flowing => unpacker.read(room),
            Stage::Decoded(decoder) if is_flowing => decoder.read(room),
            _ => Ok(0),
        };
        outcome
            .map_err(|problem| self.failure = Some(problem))
            .unwrap_or(0)
    }

    /// Whether bytes can be passed over and read later. The files of `/proc` claim to be empty, and
    /// are made afresh for each read at an offset.
    pub fn allows_gaps(&self) -> bool {
        self.file.0.length.is_some_and(|length| length > 0)
            && self.failure.is_none()
            && matches!(self.stage, Stage::Plain)
            && !signals::has_come()
    }

    /// Passes over the bytes for `place` and reads the rest of the block, if the file has them all.
    /// Otherwise nothing changes. The file must allow gaps.
    pub fn leave_gap(&mut self, block: &mut [u8], place: Range<usize>) -> Option<Gap> {
        let mut file: &File = &self.file.0.file;
        let shared = (self.shared.clone()).or_else(|| file.try_clone().ok().map(Arc::new))?;
        let (offset, passed) = (file.stream_position().ok()?, block.len() - place.start);
        let after = offset + place.len() as u64;
        file.read_exact_at(&mut block[place.end..], after).ok()?;
        file.seek(SeekFrom::Start(offset + passed as u64)).ok()?;
        self.file.0.bytes_read.fetch_add(passed as u64, Relaxed);
        Some(Gap {
            file: self.shared.insert(shared).clone(),
            offset,
            place,
        })
    }

    /// Lets the writer of a pipe go on while the reader is busy with earlier blocks.
    pub fn widen_pipe(&self) {
        // SAFETY: the call takes no pointers, and fails harmlessly for any other kind of file.
        unsafe { libc::fcntl(self.file.0.file.as_raw_fd(), libc::F_SETPIPE_SZ, 1 << 20) };
    }

    fn read_start(&mut self, held: &[u8], room: &mut [u8]) -> Option<usize> {
        room[..held.len()].copy_from_slice(held);
        let more = self.file.read(&mut room[held.len()..]);
        let more = self.length_of(more);
        let start = &room[..held.len() + more];
        if let Some(packing) = unpack::packing(start) {
            let packed = io::Cursor::new(start.to_vec()).chain(self.file.clone());
            self.stage = Stage::Packed(packing, packing.unpacker(Box::new(packed)));
            return self.read(room);
        } else if more > 0 && unpack::may_be_packed(start) {
            self.stage = Stage::Unknown(start.into());
            return Some(0);
        }
        self.stage = Stage::Plain;
        Some(start.len()).filter(|&length| length > 0)
    }

    #[cold]
    pub fn cannot_read(&self, problem: &io::Error) -> ! {
        let name = &self.name;
        match (&self.stage, problem.raw_os_error(), problem.kind()) {
            (Stage::Packed(packing, _), None, ErrorKind::UnexpectedEof) => fatal(format_args!(
                "cannot read {name}: its {packing} data is cut short"
            )),
            (Stage::Packed(packing, _), None, kind) if kind != ErrorKind::Unsupported => fatal(
                format_args!("cannot read {name}: its {packing} data is damaged ({problem})"),
            ),
            _ => fatal(format_args!("cannot read {name}: {}", cause(problem))),
        }
    }

    /// Whether whoever reads standard input next could have the bytes that were not used.
    pub fn can_give_back(&self) -> bool {
        self.file.0.is_standard && !self.may_block && matches!(self.stage, Stage::Plain)
    }

    pub fn give_back(&self, count: usize) {
        // A file that cannot seek is left as it is.
        let _ = (&*self.file.0.file).seek(SeekFrom::Current(-(count as i64)));
    }
}
