//! Recognises gzip and zstd by their first bytes, and unpacks them. Archives that have been
//! joined end to end are read as one, and every checksum is checked.

use std::fmt;
use std::io::{self, BufRead, BufReader, Error, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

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
    pub fn unpacker(self, packed: Box<dyn Read>) -> Box<dyn Read> {
        let packed = BufReader::with_capacity(1 << 16, packed);
        match self {
            Packing::Gzip => Box::new(Gzip(Some(GzDecoder::new(packed)))),
            Packing::Zstd => Box::new(Zstd {
                packed,
                frame: FrameDecoder::new(),
                is_in_frame: false,
                damage: None,
            }),
        }
    }
}

/// The member that is being read, until the archive ends.
struct Gzip(Option<GzDecoder<BufReader<Box<dyn Read>>>>);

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
    packed: BufReader<Box<dyn Read>>,
    frame: FrameDecoder,
    is_in_frame: bool,
    /// The failure to report once the text before it has been read.
    damage: Option<Error>,
}

/// An empty last block, and room for a checksum.
const END_OF_FRAME: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

impl Zstd {
    fn failure(&mut self) -> Error {
        match self.packed.fill_buf() {
            Ok([]) => ErrorKind::UnexpectedEof.into(),
            Ok(_) => Error::other("a block is not valid"),
            Err(problem) => problem,
        }
    }

    fn decode_block(&mut self) {
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        if self.frame.decode_blocks(&mut self.packed, one()).is_err() {
            self.damage = Some(self.failure());
            // The decoder holds back a window of good text until its frame ends.
            let _ = self.frame.decode_blocks(&END_OF_FRAME[..], one());
        }
    }
}

impl Read for Zstd {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if self.packed.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                // A decoder that is used again refuses large windows.
                self.frame = FrameDecoder::new();
                match self.frame.reset(&mut self.packed) {
                    Ok(()) => self.is_in_frame = true,
                    Err(FrameDecoderError::ReadFrameHeaderError(
                        ReadFrameHeaderError::SkipFrame { length, .. },
                    )) => {
                        let skipped =
                            io::copy(&mut (&mut self.packed).take(length.into()), &mut io::sink())?;
                        if skipped < length.into() {
                            return Err(ErrorKind::UnexpectedEof.into());
                        }
                    }
                    Err(FrameDecoderError::DictNotProvided { .. }) => {
                        let advice =
                            "it needs a dictionary; pipe it through `zstd -dc -D DICTIONARY`";
                        return Err(Error::new(ErrorKind::Unsupported, advice));
                    }
                    Err(_) => return Err(self.failure()),
                }
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(room);
            } else if let Some(damage) = self.damage.take() {
                return Err(damage);
            } else if self.frame.is_finished() {
                let stated = self.frame.get_checksum_from_data();
                if stated.is_some() && stated != self.frame.get_calculated_checksum() {
                    return Err(Error::other("its checksum is wrong"));
                }
                self.is_in_frame = false;
            } else {
                self.decode_block();
            }
        }
    }
}
