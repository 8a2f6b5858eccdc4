//! The passes of a kernel, written so that the compiler turns each loop into vector code.

use std::array::from_fn;

use crate::simd::{Vectors, WIDTH, bits_of};

type Bytes = [u8; WIDTH];
/// The first of sixteen bytes, and what each of them maps to.
type Row = (u8, [u8; 16]);

/// A map of bytes, as the rows of sixteen that differ from a background.
pub struct Table {
    /// The background is `byte & keep | fill`: each byte itself, or one constant.
    keep: u8,
    fill: u8,
    rows: Vec<Row>,
    /// The whole map, if only bytes below 16 occur.
    small: Option<[u8; 16]>,
}

impl Table {
    pub fn new(bytes: &[u8]) -> Table {
        let row =
            |first: usize| from_fn(|column| bytes.get(first + column).map_or(0, |&byte| byte));
        let against = |(keep, fill): (u8, u8)| {
            let differs = |&first: &usize| {
                (first..bytes.len().min(first + 16)).any(|at| bytes[at] != at as u8 & keep | fill)
            };
            let rows = (0..bytes.len()).step_by(16).filter(differs);
            let rows = rows.map(|first| (first as u8, row(first))).collect();
            Table {
                keep,
                fill,
                rows,
                small: (bytes.len() <= 16).then(|| row(0)),
            }
        };
        let [same, constant] = [(0xff, 0), (0, bytes.last().map_or(0, |&byte| byte))].map(against);
        if same.rows.len() <= constant.rows.len() {
            same
        } else {
            constant
        }
    }

    #[inline(always)]
    pub fn map(&self, vectors: impl Vectors, from: &[u8], out: &mut [u8]) {
        let (from, out) = (from.as_chunks::<WIDTH>().0, out.as_chunks_mut::<WIDTH>().0);
        if let Some(row) = self.small {
            for (from, out) in from.iter().zip(out) {
                *out = vectors.shuffle_wide(row, from_fn(|at| from[at] & 15));
            }
            return;
        }
        let (keep, fill) = (self.keep, self.fill);
        let background = |from: &Bytes, _: &Bytes| from_fn(|at| from[at] & keep | fill);
        // The first rows are done in one pass, from registers.
        let (first, rest) = self.rows.split_at(self.rows.len().min(4));
        match *first {
            [a] => overlay(vectors, [a], background, from, out),
            [a, b] => overlay(vectors, [a, b], background, from, out),
            [a, b, c] => overlay(vectors, [a, b, c], background, from, out),
            [a, b, c, d] => overlay(vectors, [a, b, c, d], background, from, out),
            _ => overlay(vectors, [], background, from, out),
        }
        for rows in rest.chunks(4) {
            let rows: [Row; 4] = from_fn(|at| rows[at % rows.len()]);
            overlay(vectors, rows, |_, out| *out, from, out);
        }
    }
}

#[inline(always)]
fn overlay<const N: usize>(
    vectors: impl Vectors,
    rows: [Row; N],
    under: impl Fn(&Bytes, &Bytes) -> Bytes,
    from: &[Bytes],
    out: &mut [Bytes],
) {
    for (&from, out) in from.iter().zip(out) {
        let mut bytes = under(&from, out);
        for (first, row) in rows {
            let found = vectors.shuffle_wide(row, from_fn(|at| from[at] & 15));
            bytes = from_fn(|at| choose(from[at] & 0xf0 == first, found[at], bytes[at]));
        }
        *out = bytes;
    }
}

#[inline(always)]
fn choose(condition: bool, yes: u8, no: u8) -> u8 {
    let mask = u8::from(condition).wrapping_neg();
    yes & mask | no & !mask
}

#[inline(always)]
pub fn zip(a: &[u8], b: &[u8], out: &mut [u8], combine: impl Fn(u8, u8) -> u8) {
    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = combine(*a, *b);
    }
}

#[inline(always)]
pub fn select(condition: &[u8], yes: &[u8], no: &[u8], out: &mut [u8]) {
    for (((out, condition), yes), no) in out.iter_mut().zip(condition).zip(yes).zip(no) {
        *out = choose(*condition != 0, *yes, *no);
    }
}

/// Sixteen steps of a count: what each keeps of it, and what each adds.
type Steps = ([u8; 16], [u8; 16]);

#[inline(always)]
fn counted(vectors: impl Vectors, before: [u8; 16], (keep, add): Steps) -> [u8; 16] {
    let kept = vectors.and(before, keep);
    from_fn(|at| add[at].saturating_add(kept[at]))
}

/// Puts in front of each step the one at its place in `earlier`, where `exists` is set.
#[inline(always)]
fn composed(vectors: impl Vectors, [earlier, exists]: [[u8; 16]; 2], (keep, add): Steps) -> Steps {
    let (kept, added) = (
        vectors.shuffle(keep, earlier),
        vectors.shuffle(add, earlier),
    );
    let before = vectors.and(added, exists);
    (
        vectors.and(keep, kept),
        counted(vectors, before, (keep, add)),
    )
}

/// Starts from the count in `out[0]`, and writes the one after each step behind it.
#[inline(always)]
pub fn count(vectors: impl Vectors, keep: &[u8], add: &[u8], out: &mut [u8]) {
    let back = |by: usize| {
        let exists = from_fn(|at| choose(at >= by, 0xff, 0));
        [from_fn(|at| at.saturating_sub(by) as u8), exists]
    };
    // If LLVM can see these, it takes the vectors apart into bytes.
    let [one, two, four, eight] = std::hint::black_box([1, 2, 4, 8].map(back));
    let mut before = [out[0]; 16];
    let steps = keep.as_chunks().0.iter().zip(add.as_chunks().0);
    for ((&keep, &add), out) in steps.zip(out[1..].as_chunks_mut().0) {
        let fours = composed(vectors, two, composed(vectors, one, (keep, add)));
        *out = counted(
            vectors,
            before,
            composed(vectors, eight, composed(vectors, four, fours)),
        );
        before = vectors.shuffle(*out, [15; 16]);
    }
}

/// How many zeros `bytes` begins with.
#[inline(always)]
pub fn zeros(bytes: &[u8]) -> usize {
    match bytes.iter().fold(0, |any, byte| any | byte) {
        0 => bytes.len(),
        _ => bytes.iter().take_while(|&&byte| byte == 0).count(),
    }
}

#[inline(always)]
pub fn sum(bytes: &[u8]) -> i64 {
    // Sums of this many bytes fit 16 bits.
    let part = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(0u16, |sum, &byte| sum.wrapping_add(byte.into()))
    };
    let (whole, rest) = bytes.as_chunks::<256>();
    let mut sum = i64::from(part(rest));
    for bytes in whole {
        sum += i64::from(part(bytes));
    }
    sum
}

/// For each set of eight bits, the positions of those that are set.
static SET_BITS: [[u8; 16]; 256] = {
    let mut table = [[0; 16]; 256];
    let mut bits = 0usize;
    while bits < 256 {
        let (mut rest, mut count) = (bits, 0);
        while rest != 0 {
            table[bits][count] = rest.trailing_zeros() as u8;
            (rest, count) = (rest & (rest - 1), count + 1);
        }
        bits += 1;
    }
    table
};

/// Appends the bytes whose place in `keep` holds 1.
#[inline(always)]
pub fn compress(vectors: impl Vectors, bytes: &[u8], keep: &[u8], out: &mut Vec<u8>) {
    out.reserve(bytes.len());
    let ((groups, rest), (marks, last_marks)) = (bytes.as_chunks::<8>(), keep.as_chunks::<8>());
    let mut length = out.len();
    for (group, marks) in groups.iter().zip(marks) {
        let bits = bits_of(u64::from_le_bytes(*marks));
        let group = u128::from(u64::from_le_bytes(*group)).to_le_bytes();
        let kept = vectors.shuffle(group, SET_BITS[usize::from(bits)]);
        // SAFETY: no more has been kept than was read, so eight bytes are left of the room.
        unsafe {
            out.as_mut_ptr()
                .add(length)
                .copy_from_nonoverlapping(kept.as_ptr(), 8)
        };
        length += bits.count_ones() as usize;
    }
    // SAFETY: the bytes up to `length` have just been written.
    unsafe { out.set_len(length) };
    out.extend(
        rest.iter()
            .zip(last_marks)
            .filter(|(_, mark)| **mark != 0)
            .map(|(byte, _)| byte),
    );
}
