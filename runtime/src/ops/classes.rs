//! Patterns that match one byte, such as `[AT]`. Replacing or counting those needs no automaton.

use crate::simd::positions_of;

/// So many bytes are compared with a whole block at once.
const FEW: usize = 4;

pub(super) struct ByteClass {
    has: Box<[bool; 256]>,
    /// The members, with the first repeated, if they are few.
    few: Option<[u8; FEW]>,
}

impl ByteClass {
    pub fn new(has: impl Fn(u8) -> bool) -> ByteClass {
        let has: Box<[bool; 256]> = Box::new(std::array::from_fn(|byte| has(byte as u8)));
        let members: Vec<u8> = (0..=u8::MAX)
            .filter(|&byte| has[usize::from(byte)])
            .collect();
        let few = (1..=FEW).contains(&members.len());
        ByteClass {
            few: few.then(|| std::array::from_fn(|at| *members.get(at).unwrap_or(&members[0]))),
            has,
        }
    }

    /// `padded` is the first 64 bytes from the text's start, if those can be read.
    #[inline]
    pub fn count(&self, text: &[u8], padded: Option<&[u8; 64]>) -> usize {
        let one_by_one = |text: &[u8]| {
            text.iter()
                .filter(|&&byte| self.has[usize::from(byte)])
                .count()
        };
        match (self.few, padded) {
            (Some(few), Some(block)) if text.len() <= 64 => {
                let within = !(u128::MAX << text.len()) as u64;
                (positions_of(block, few) & within).count_ones() as usize
            }
            (Some(few), _) => {
                let (blocks, rest) = text.as_chunks();
                let counts = blocks
                    .iter()
                    .map(|block| positions_of(block, few).count_ones() as usize);
                counts.sum::<usize>() + one_by_one(rest)
            }
            (None, _) => one_by_one(text),
        }
    }

    /// A replacement of at most one byte takes no branch, which would often be mispredicted.
    pub fn replace(&self, out: &mut Vec<u8>, text: &[u8], with: &[u8]) {
        let has = |byte: u8| self.has[usize::from(byte)];
        match *with {
            [] => {
                let mut end = out.len();
                out.resize(end + text.len(), 0);
                for &byte in text {
                    out[end] = byte;
                    end += usize::from(!has(byte));
                }
                out.truncate(end);
            }
            [other] => out.extend(
                text.iter()
                    .map(|&byte| if has(byte) { other } else { byte }),
            ),
            _ => {
                for (index, part) in text.split(|&byte| has(byte)).enumerate() {
                    out.extend_from_slice(if index > 0 { with } else { &[] });
                    out.extend_from_slice(part);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_counts_and_replaces_as_a_plain_loop_does() {
        let text: Vec<u8> = b"GATTACA-".iter().copied().cycle().take(200).collect();
        for members in [&b"A"[..], b"AT", b"ACGT-"] {
            let class = ByteClass::new(|byte| members.contains(&byte));
            for length in [0, 1, 63, 64, 65, 130] {
                let part = &text[..length];
                let count = part.iter().filter(|byte| members.contains(byte)).count();
                assert_eq!(class.count(part, text.first_chunk()), count);
                assert_eq!(class.count(part, None), count);
                for with in [&b""[..], b"x", b"xy"] {
                    let piece = |byte| {
                        if members.contains(byte) {
                            with
                        } else {
                            std::slice::from_ref(byte)
                        }
                    };
                    let mut out = Vec::new();
                    class.replace(&mut out, part, with);
                    assert_eq!(
                        out,
                        part.iter().flat_map(piece).copied().collect::<Vec<_>>()
                    );
                }
            }
        }
    }
}
