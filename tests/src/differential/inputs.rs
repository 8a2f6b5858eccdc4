//! Seeded inputs, which bring overflow, reals, words, errors and early ends, and straddle the
//! edges of batches, blocks and vectors.

use fastrand::Rng;

use super::Profile;

/// What a program reads at once.
const BLOCK: usize = 1 << 16;

#[rustfmt::skip]
const UNUSUAL: [&str; 16] = [
    "9223372036854775807", "~9223372036854775808", "4611686018427387904", "99999999999999999999", "9007199254740993",
    "2.5", "~0.25", "1e300", "3.0", "word", "true", "`text'", "[1 2]", "?", "12345678901", "@",
];

fn number(rng: &mut Rng, oddity: usize, kinds: usize) -> String {
    match rng.usize(..oddity) {
        0 => UNUSUAL[rng.usize(..kinds)].into(),
        _ => rng.i32(-3..12).to_string(),
    }
}

fn text(rng: &mut Rng, length: usize, alphabet: &[u8]) -> Vec<u8> {
    (0..length)
        .map(|_| alphabet[rng.usize(..alphabet.len())])
        .collect()
}

/// Lengthens an early line, so that its end or the lines after it lie across the edge of a block.
/// The line may itself be longer than a block.
fn push_over_an_edge(rng: &mut Rng, profile: Profile, bytes: &mut Vec<u8>) {
    let ends = (0..bytes.len()).filter(|&at| bytes[at] == b'\n');
    let Some(end) = ends.take(rng.usize(1..8)).last() else {
        return;
    };
    let start = bytes[..end]
        .iter()
        .rposition(|&byte| byte == b'\n')
        .map_or(0, |at| at + 1);
    let edge = BLOCK * [1, 1, 1, 2][rng.usize(..4)];
    let short_by = [0, 1, 2, 3, rng.usize(..40), rng.usize(..400)][rng.usize(..6)];
    let alphabet: &[u8] = match profile {
        Profile::Lines => b"aaaaaaaaaaaaaaaaaaaaaaaaaaaabbbbbbbbbbbbbbbbbbbbbbbb12 ,",
        _ => b" ",
    };
    let padding = text(rng, edge + 1 - short_by - end, alphabet);
    bytes.splice(start..start, padding);
}

/// Input with nothing unusual in it, which a program goes on reading.
pub fn plain(rng: &mut Rng, profile: Profile, items: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    for _ in 0..items {
        match profile {
            Profile::Bytes => bytes.extend(text(rng, 1, b"aabq  <\n0Z")),
            Profile::Lines => bytes.extend([text(rng, 7, b"aab12  ,"), b"\n".into()].concat()),
            _ => bytes.extend([rng.u8(b'1'..=b'9'), b'\n']),
        }
    }
    bytes
}

/// The pieces that are written to a program, one after another.
pub fn input(rng: &mut Rng, profile: Profile) -> Vec<Vec<u8>> {
    let (oddity, kinds) = ([4, 15, 1000][rng.usize(..3)], [5, 9, 16][rng.usize(..3)]);
    let count = [0, 3, 60, 150, 150][rng.usize(..5)];
    let mut numbers = |count, oddity| {
        (0..count)
            .map(|_| number(rng, oddity, kinds) + "\n")
            .collect::<String>()
            .into_bytes()
    };
    let mut bytes = match profile {
        Profile::Short => numbers(count, oddity),
        Profile::Long => numbers(3000, 40 * oddity),
        Profile::Bytes => {
            let length =
                [31, 33, 2047, 2049, 4100, 65_537, 70_000][rng.usize(..7)] + rng.usize(..3);
            text(
                rng,
                length,
                if kinds == 16 {
                    b"aaq  <\n0Z\xff\0"
                } else {
                    b"aabq  <\n0Z"
                },
            )
        }
        Profile::Lines => {
            let line = |_| {
                let length = [0, 2, 9, 30, 62, 65, 130][rng.usize(..7)] + rng.usize(..3);
                [
                    text(rng, length, b"aab12  ,\t"),
                    if oddity == 4 {
                        b"\r\n".into()
                    } else {
                        b"\n".into()
                    },
                ]
                .concat()
            };
            (0..[5, 2500][usize::from(kinds > 5)])
                .flat_map(line)
                .collect()
        }
    };
    if profile != Profile::Bytes && rng.u8(..3) == 0 {
        push_over_an_edge(rng, profile, &mut bytes);
    }
    let rest = bytes.split_off(rng.usize(..=bytes.len()));
    vec![bytes, rest]
}
