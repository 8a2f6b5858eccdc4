//! Unpacks a page or a buffer. Room grows with what the data really holds, and not with what a
//! file says of it.

use std::io::{Read, Result};

use lz4_flex::block::DecompressError;
use zstd::zstd_safe::{DCtx, get_error_name};

use super::{damaged, ensure};

#[derive(Clone, Copy, PartialEq)]
pub enum Codec {
    None,
    Snappy,
    Gzip,
    Zstd,
    Lz4Block,
    Lz4Frame,
    /// Writers have meant three things by Parquet's first code for LZ4.
    Lz4Any,
}

/// The first guess at a size is at most this many times the packed one, or else this many bytes.
const USUAL_RATIO: usize = 16;
const USUAL_SIZE: usize = 2 << 20;

#[derive(Default)]
pub struct Unpacker {
    zstd: Option<DCtx<'static>>,
    /// Room that is no longer used. New memory costs more than unpacking into it does.
    pub spare: Vec<Vec<u8>>,
}

/// Each of these gives the length, or nothing if the room is too small.
type Attempt = Result<Option<usize>>;

fn read_all(mut reader: impl Read, room: &mut [u8]) -> Attempt {
    let mut length = 0;
    while length < room.len() {
        match reader.read(&mut room[length..]).map_err(damaged)? {
            0 => return Ok(Some(length)),
            more => length += more,
        }
    }
    Ok(None)
}

fn lz4_block(packed: &[u8], room: &mut [u8]) -> Attempt {
    match lz4_flex::block::decompress_into(packed, room) {
        Err(DecompressError::OutputTooSmall { .. }) => Ok(None),
        outcome => outcome.map(Some).map_err(damaged),
    }
}

/// Hadoop puts the two sizes before each block.
fn lz4_hadoop(mut packed: &[u8], room: &mut [u8]) -> Attempt {
    let mut length = 0;
    while !packed.is_empty() {
        let mut size = || Some(u32::from_be_bytes(*packed.split_off(..4)?.first_chunk()?) as usize);
        let sizes = size().zip(size());
        let block = sizes.and_then(|(stated, own)| Some((stated, packed.split_off(..own)?)));
        let (stated, block) = block.ok_or_else(|| damaged("a block of LZ4 is cut short"))?;
        let Some(more) = lz4_block(block, &mut room[length..])? else {
            return Ok(None);
        };
        ensure(more == stated, "a block of LZ4 has the wrong size")?;
        length += more;
    }
    Ok(Some(length))
}

impl Unpacker {
    fn attempt(&mut self, codec: Codec, packed: &[u8], room: &mut [u8]) -> Attempt {
        match codec {
            _ if packed.is_empty() => Ok(Some(0)),
            Codec::None => Ok(room.get_mut(..packed.len()).map(|room| {
                room.copy_from_slice(packed);
                room.len()
            })),
            Codec::Snappy => {
                let length = snap::raw::decompress_len(packed).map_err(damaged)?;
                ensure(length / 32 <= packed.len(), "a page has the wrong size")?;
                let unpack = |room| snap::raw::Decoder::new().decompress(packed, room);
                room.get_mut(..length)
                    .map(unpack)
                    .transpose()
                    .map_err(damaged)
            }
            Codec::Gzip => read_all(flate2::bufread::MultiGzDecoder::new(packed), room),
            Codec::Zstd => {
                const ROOM_IS_TOO_SMALL: usize = 70usize.wrapping_neg();
                match (self.zstd.get_or_insert_with(DCtx::create)).decompress(room, packed) {
                    Ok(length) => Ok(Some(length)),
                    Err(ROOM_IS_TOO_SMALL) => Ok(None),
                    Err(code) => Err(damaged(get_error_name(code))),
                }
            }
            Codec::Lz4Block => lz4_block(packed, room),
            Codec::Lz4Frame => read_all(lz4_flex::frame::FrameDecoder::new(packed), room),
            Codec::Lz4Any => lz4_hadoop(packed, room)
                .or_else(|_| self.attempt(Codec::Lz4Frame, packed, room))
                .or_else(|_| lz4_block(packed, room)),
        }
    }

    /// Unpacks to the front of `room`, which never shrinks, and gives the length. The file says that
    /// this is at most `likely`, and it may not be much above `most`.
    pub fn unpack(
        &mut self,
        codec: Codec,
        packed: &[u8],
        [likely, most]: [usize; 2],
        room: &mut Vec<u8>,
    ) -> Result<usize> {
        let mut wanted = match codec {
            Codec::None => packed.len(),
            _ => likely.min(USUAL_SIZE.max(USUAL_RATIO * packed.len())),
        };
        if room.is_empty() {
            *room = self.spare.pop().unwrap_or_default();
        }
        loop {
            if room.len() <= wanted {
                // Fresh zeros take no memory until they are written over.
                *room = Vec::new();
                *room = vec![0; wanted + wanted / 8 + 64];
            }
            if let Some(length) = self.attempt(codec, packed, room)? {
                return Ok(length);
            }
            ensure(
                room.len() <= most,
                "some data is larger than it is said to be",
            )?;
            wanted = (4 * room.len()).min(most);
        }
    }
}
