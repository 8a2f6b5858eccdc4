//! Drops a UTF-8 byte-order mark, and turns UTF-16 that has a mark into UTF-8.

#[derive(Clone, Copy, Default, PartialEq)]
enum Encoding {
    #[default]
    Unknown,
    Plain,
    Utf16 {
        big_endian: bool,
    },
}

const MARKS: [(&[u8], Encoding); 3] = [
    (b"\xef\xbb\xbf", Encoding::Plain),
    (b"\xff\xfe", Encoding::Utf16 { big_endian: false }),
    (b"\xfe\xff", Encoding::Utf16 { big_endian: true }),
];

#[derive(Default)]
pub struct Decoder {
    encoding: Encoding,
    /// The start of a mark, a unit or a surrogate pair.
    held: Vec<u8>,
}

impl Decoder {
    /// A decoder that changes nothing.
    pub(super) fn plain() -> Decoder {
        Decoder {
            encoding: Encoding::Plain,
            held: Vec::new(),
        }
    }

    pub(super) fn is_plain(&self) -> bool {
        self.encoding == Encoding::Plain
    }

    /// Decodes one more piece. `last` says that it ends the text.
    pub fn decode(&mut self, piece: &[u8], last: bool) -> Vec<u8> {
        let mut bytes = std::mem::take(&mut self.held);
        bytes.extend_from_slice(piece);
        if self.encoding == Encoding::Unknown {
            if let Some((mark, encoding)) = MARKS.iter().find(|(mark, _)| bytes.starts_with(mark)) {
                bytes.drain(..mark.len());
                self.encoding = *encoding;
            } else if !last && MARKS.iter().any(|(mark, _)| mark.starts_with(&bytes)) {
                self.held = bytes;
                return Vec::new();
            } else {
                self.encoding = Encoding::Plain;
            }
        }
        let Encoding::Utf16 { big_endian } = self.encoding else {
            return bytes;
        };
        let unit = if big_endian {
            u16::from_be_bytes
        } else {
            u16::from_le_bytes
        };
        let mut units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        if !last && matches!(units.last(), Some(0xd800..0xdc00)) {
            units.pop();
        }
        self.held = bytes[2 * units.len()..].to_vec();
        let mut text = String::from_utf16_lossy(&units);
        if last && !std::mem::take(&mut self.held).is_empty() {
            text.push(char::REPLACEMENT_CHARACTER);
        }
        text.into_bytes()
    }
}
