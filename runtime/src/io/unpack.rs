//! Recognises gzip and zstd by their first bytes, and unpacks them. Archives that have been
//! joined end to end are read as one, and every checksum is checked.

use std::fmt;
use std::io::{self, BufRead, BufReader, Error, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

#[derive(Clone, Copy)]
pub enum Packing {
    Gzip,
    Zstd,
}

const MARKS: [(&[u8], Packing); 3] = [
    (b"\x1f\x8b\x08", Packing::Gzip),
    (b"\x28\xb5\x2f\xfd", Packing::Zstd),
    // Parallel compressors begin with a frame to skip.
    (b"\x50\x2a\x4d\x18", Packing::Zstd),
];

pub fn packing(start: &[u8]) -> Option<Packing> {
    MARKS
        .iter()
        .find(|mark| start.starts_with(mark.0))
        .map(|mark| mark.1)
}

/// Whether more bytes could make these the start of an archive.
pub fn may_be_packed(start: &[u8]) -> bool {
    MARKS.iter().any(|mark| mark.0.starts_with(start))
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
        [b'P', b'A', b'R', b'1', 0x15, ..] => "a Parquet file; export it as CSV or JSON",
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
            Packing::Gzip => Box::new(MultiGzDecoder::new(packed)),
            Packing::Zstd => Box::new(Zstd {
                packed,
                frame: FrameDecoder::new(),
                is_in_frame: false,
                damage: None,
            }),
        }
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
