//! `--encoding`: the encodings of the WHATWG standard. Their tables are reached only through
//! [`install`], so other programs do not carry them.

use encoding_rs::Encoding;

use crate::linked::Linked;
use crate::stop::fatal;

/// Turns one more piece into UTF-8, and says whether it had bytes that stand for no character. It
/// is told if the piece is the last.
pub type Convert = Box<dyn FnMut(&[u8], bool) -> (Vec<u8>, bool)>;

static NEW: Linked<fn(&str) -> Convert> = Linked::new();

/// The standard knows `latin1` and `cp1252`, and people also write `latin-1` and `shift-jis`.
pub fn encoding(name: &str) -> Result<&'static Encoding, String> {
    let mut spellings = ["-", "", "_"]
        .into_iter()
        .map(|gap| name.replace(['-', '_', ' '], gap));
    let known = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
    (known(name).or_else(|| spellings.find_map(|name| known(&name)))).ok_or_else(|| {
        format!(
            "{name:?} is not an encoding; some are windows-1252, latin1, koi8-r, shift_jis and gbk"
        )
    })
}

pub fn install() {
    NEW.install(|name| {
        let encoding = encoding(name).unwrap_or_else(|problem| fatal(problem));
        let mut decoder = encoding.new_decoder();
        Box::new(move |piece, last| {
            let mut text = vec![0; decoder.max_utf8_buffer_length(piece.len()).unwrap_or(0)];
            let (_, _, length, is_lossy) = decoder.decode_to_utf8(piece, &mut text, last);
            text.truncate(length);
            (text, is_lossy)
        })
    });
}

pub fn converter(name: &str) -> Convert {
    NEW.get()(name)
}
