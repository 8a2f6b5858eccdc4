//! Recognises gzip and zstd by their first bytes, and unpacks them. Archives that have been
//! joined end to end are read as one, and every checksum is checked.

use std::fmt;
use std::io::{self, BufRead, BufReader, Error, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use zstd::zstd_safe::zstd_sys::{ZSTD_ErrorCode, ZSTD_getErrorCode};
use zstd::zstd_safe::{DCtx, DParameter, InBuffer, OutBuffer};

/// The bytes of an archive, or its text.
pub type Stream = Box<dyn Read + Send>;

/// The logarithm of the largest window that `zstd --long` uses.
const LARGEST_WINDOW: u32 = 31;

#[derive(Clone, Copy)]
pub enum Packing {
    Gzip,
    Zstd,
}

/// So many bytes tell any format that is recognised.
pub const LONGEST_MARK: usize = 263;

/// Each mark, with the bits of its first byte that count.
const MARKS: [(&[u8], u8, Packing); 3] = [
    (b"\x1f\x8b\x08", 0xff, Packing::Gzip),
    (b"\x28\xb5\x2f\xfd", 0xff, Packing::Zstd),
    // Parallel compressors begin with a frame to skip.
    (b"\x50\x2a\x4d\x18", 0xf0, Packing::Zstd),
];

/// The formats whose marks agree with these bytes as far as both go, and whether that is all the way.
fn candidates(start: &[u8]) -> impl Iterator<Item = (Packing, bool)> {
    MARKS.into_iter().filter_map(move |(mark, bits, packing)| {
        let masks = [bits].into_iter().chain(std::iter::repeat(0xff));
        let mut bytes = start.iter().zip(masks).zip(mark);
        (bytes.all(|((byte, bits), wanted)| byte & bits == *wanted))
            .then_some((packing, start.len() >= mark.len()))
    })
}

pub fn packing(start: &[u8]) -> Option<Packing> {
    candidates(start).find_map(|(packing, is_whole)| is_whole.then_some(packing))
}

/// Whether more bytes could make these the start of an archive.
pub fn may_be_packed(start: &[u8]) -> bool {
    candidates(start).next().is_some()
}

/// What a file that is no text is, and the way to make text of it.
pub fn foreign_format(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [b'P', b'K', 3, 4, ..] => "a zip archive or a workbook; unpack it, or save it as CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "a workbook; save it as CSV",
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => "compressed with xz; pipe it through `xz -dc`",
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            "compressed with bzip2; pipe it through `bzip2 -dc`"
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => "a Parquet file; read it with --in parquet",
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, 0, ..] => "an Arrow file; read it with --in arrow",
        [0xff, 0xff, 0xff, 0xff, _, _, _, 0, ..] => "an Arrow stream; read it with --in arrow",
        [4, 0x22, 0x4d, 0x18, ..] | [2, 0x21, 0x4c, 0x18, ..] => {
            "compressed with lz4; pipe it through `lz4 -dc`"
        }
        [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => "a 7z archive; unpack it",
        // The name of the first member is padded with NULs.
        _ if matches!(start.get(256..263), Some(b"\0ustar\0" | b"\0ustar ")) => {
            "a tar archive; pipe its files through `tar -xOf`"
        }
        _ => return None,
    })
}

impl fmt::Display for Packing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["gzip", "zstd"][*self as usize])
    }
}

impl Packing {
    pub fn unpacker(self, packed: Stream) -> Stream {
        let packed = BufReader::with_capacity(1 << 16, packed);
        match self {
            Packing::Gzip => Box::new(Gzip(Some(GzDecoder::new(packed)))),
            Packing::Zstd => Box::new(Zstd::new(packed)),
        }
    }
}

/// The member that is being read, until the archive ends.
struct Gzip(Option<GzDecoder<BufReader<Stream>>>);

impl Read for Gzip {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let length = member.read(room)?;
            if length > 0 || room.is_empty() {
                return Ok(length);
            }
            // Tapes and `dd` pad an archive with zeros.
            let packed = member.get_mut();
            while let zeros @ 1.. = packed
                .fill_buf()?
                .iter()
                .take_while(|&&byte| byte == 0)
                .count()
            {
                packed.consume(zeros);
            }
            let has_more = !packed.buffer().is_empty();
            let ended = self.0.take().filter(|_| has_more);
            self.0 = ended.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

struct Zstd {
    packed: BufReader<Stream>,
    decoder: DCtx<'static>,
    is_in_frame: bool,
    /// How many bytes finish the next block or header. The decoder is given no more, since it drops
    /// the text of a call in which it meets damage.
    wanted: usize,
    /// Whether the decoder may hold text that there was no room for.
    may_hold_text: bool,
}

fn zstd_failure(code: usize) -> Error {
    // SAFETY: the call takes no pointers.
    match unsafe { ZSTD_getErrorCode(code) } {
        ZSTD_ErrorCode::ZSTD_error_checksum_wrong => Error::other("its checksum is wrong"),
        ZSTD_ErrorCode::ZSTD_error_dictionary_wrong => Error::new(
            ErrorKind::Unsupported,
            "it needs a dictionary; pipe it through `zstd -dc -D DICTIONARY`",
        ),
        ZSTD_ErrorCode::ZSTD_error_memory_allocation => Error::from_raw_os_error(libc::ENOMEM),
        _ => Error::other("a block is not valid"),
    }
}

impl Zstd {
    fn new(packed: BufReader<Stream>) -> Zstd {
        let mut decoder = DCtx::try_create().unwrap_or_else(|| crate::stop::out_of_memory());
        // If this is refused, so is a large window when one comes.
        let _ = decoder.set_parameter(DParameter::WindowLogMax(LARGEST_WINDOW));
        Zstd {
            packed,
            decoder,
            is_in_frame: false,
            wanted: 0,
            may_hold_text: false,
        }
    }
}

impl Read for Zstd {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        /// The decoder's hint counts the header of the block after.
        const BLOCK_HEADER: usize = 3;
        let (size, mut text) = (room.len(), OutBuffer::around(room));
        while text.pos() == 0 && size > 0 {
            let packed = match self.may_hold_text {
                true => &[],
                false => self.packed.fill_buf()?,
            };
            if packed.is_empty() && !self.may_hold_text {
                return match self.is_in_frame {
                    true => Err(ErrorKind::UnexpectedEof.into()),
                    false => Ok(0),
                };
            }
            let length = packed
                .len()
                .min(self.wanted.saturating_sub(BLOCK_HEADER).max(1));
            let mut piece = InBuffer::around(&packed[..length]);
            self.wanted =
                (self.decoder.decompress_stream(&mut text, &mut piece)).map_err(zstd_failure)?;
            let used = piece.pos();
            self.packed.consume(used);
            self.is_in_frame = self.wanted > 0;
            self.may_hold_text = self.is_in_frame && text.pos() == size;
        }
        Ok(text.pos())
    }
}
