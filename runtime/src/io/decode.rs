//! Drops a UTF-8 byte-order mark, and turns UTF-16 that has a mark into UTF-8.

#[derive(Clone, Copy, Default, PartialEq)]
enum Encoding {
    #[default]
    Unknown,
    Plain,
    Utf16 {
        big_endian: bool,
    },
    /// Recognised only so that the user can be told.
    Utf32,
}

const MARKS: [(&[u8], Encoding); 5] = [
    (b"\xff\xfe\0\0", Encoding::Utf32),
    (b"\0\0\xfe\xff", Encoding::Utf32),
    (b"\xef\xbb\xbf", Encoding::Plain),
    (b"\xff\xfe", Encoding::Utf16 { big_endian: false }),
    (b"\xfe\xff", Encoding::Utf16 { big_endian: true }),
];

#[derive(Default)]
pub struct Decoder {
    encoding: Encoding,
    /// The start of a mark, a unit or a surrogate pair.
    held: Vec<u8>,
    /// Whether a text with no mark is taken for UTF-16 if it begins like that.
    guesses: bool,
}

impl Decoder {
    /// A decoder that changes nothing.
    pub(super) fn plain() -> Decoder {
        Decoder {
            encoding: Encoding::Plain,
            ..Decoder::default()
        }
    }

    /// A decoder for formats in which no NUL can stand near the start.
    pub(super) fn guessing() -> Decoder {
        Decoder {
            guesses: true,
            ..Decoder::default()
        }
    }

    pub(super) fn is_utf32(&self) -> bool {
        self.encoding == Encoding::Utf32
    }

    pub(super) fn is_plain(&self) -> bool {
        matches!(self.encoding, Encoding::Plain | Encoding::Utf32)
    }

    /// Decodes one more piece. `last` says that it ends the text.
    pub fn decode(&mut self, piece: &[u8], last: bool) -> Vec<u8> {
        let mut bytes = std::mem::take(&mut self.held);
        bytes.extend_from_slice(piece);
        if self.encoding == Encoding::Unknown {
            let may_grow =
                |(mark, _): &(&[u8], _)| mark.len() > bytes.len() && mark.starts_with(&bytes);
            if !last && MARKS.iter().any(may_grow) {
                self.held = bytes;
                return Vec::new();
            }
            let mark = MARKS.iter().find(|(mark, _)| bytes.starts_with(mark));
            self.encoding = match (mark, &bytes[..]) {
                (Some(&(_, encoding)), _) => encoding,
                (
                    _,
                    [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..]
                    | [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..],
                ) => Encoding::Utf32,
                (_, [1..=255, 0, _, 0, ..]) if self.guesses => {
                    Encoding::Utf16 { big_endian: false }
                }
                (_, [0, 1..=255, 0, _, ..]) if self.guesses => Encoding::Utf16 { big_endian: true },
                _ => Encoding::Plain,
            };
            bytes.drain(..mark.map_or(0, |(mark, _)| mark.len()));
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
