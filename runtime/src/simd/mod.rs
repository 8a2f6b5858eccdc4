//! The few vector instructions that kernels and scans need, for each kind of processor.

mod matcher;

pub use matcher::{Matcher, Scan, with_matcher};

/// Bytes to a step of a pass.
pub const WIDTH: usize = 32;

/// Proof that the processor can shuffle bytes. Every index must be below 16.
pub trait Vectors: Copy {
    fn shuffle(self, table: [u8; 16], indices: [u8; 16]) -> [u8; 16];

    #[inline(always)]
    fn and(self, a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        std::array::from_fn(|at| a[at] & b[at])
    }

    #[inline(always)]
    fn shuffle_wide(self, table: [u8; 16], indices: [u8; WIDTH]) -> [u8; WIDTH] {
        let mut out = [0; WIDTH];
        for (out, indices) in out.as_chunks_mut().0.iter_mut().zip(indices.as_chunks().0) {
            *out = self.shuffle(table, *indices);
        }
        out
    }
}

/// Work that needs to shuffle bytes. Its method should be inlined, so that it is compiled for them.
pub trait Task {
    type Result;

    fn run(self, vectors: impl Vectors) -> Self::Result;
}

/// Brings the room for `count` more items into this core's cache. If another core has read it,
/// that is far quicker in one sweep than store by store.
pub fn claim_room<T>(items: &mut Vec<T>, count: usize) {
    let room = items.spare_capacity_mut();
    let count = count.min(room.len());
    room[..count].fill_with(std::mem::MaybeUninit::zeroed);
    std::hint::black_box(room);
}

/// Asks for the memory at an address to be brought into the caches. Any address will do.
#[inline(always)]
pub fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every such processor has the instruction, and it cannot fault.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address as *const i8);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the instruction changes nothing, and cannot fault.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// How many newlines the text has. On a long one this takes half the time of `memchr`'s count.
pub fn count_newlines(text: &[u8]) -> usize {
    const LANES: usize = 128;
    let (blocks, rest) = text.as_chunks::<LANES>();
    let in_blocks = with_widest_vectors(
        #[inline(always)]
        || {
            let mut total = 0;
            for run in blocks.chunks(u8::MAX.into()) {
                let mut counts = [0_u8; LANES];
                for block in run {
                    for (count, &byte) in counts.iter_mut().zip(block) {
                        *count += u8::from(byte == b'\n');
                    }
                }
                total += counts.iter().map(|&count| u32::from(count)).sum::<u32>() as usize;
            }
            total
        },
    );
    in_blocks + memchr::memchr_iter(b'\n', rest).count()
}

#[cfg(target_arch = "x86_64")]
mod processor {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Task, Vectors, WIDTH};

    #[derive(Clone, Copy)]
    struct Avx2;

    impl Vectors for Avx2 {
        #[inline(always)]
        fn shuffle(self, table: [u8; 16], indices: [u8; 16]) -> [u8; 16] {
            // SAFETY: an `Avx2` exists only where the processor has it, and any bytes are a vector.
            unsafe {
                let [table, indices] = transmute::<[[u8; 16]; 2], [__m128i; 2]>([table, indices]);
                transmute(_mm_shuffle_epi8(table, indices))
            }
        }

        // Between shuffles, LLVM would do the plain version a byte at a time.
        #[inline(always)]
        fn and(self, a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
            // SAFETY: as above.
            unsafe {
                let [a, b] = transmute::<[[u8; 16]; 2], [__m128i; 2]>([a, b]);
                transmute(_mm_and_si128(a, b))
            }
        }

        #[inline(always)]
        fn shuffle_wide(self, table: [u8; 16], indices: [u8; WIDTH]) -> [u8; WIDTH] {
            // SAFETY: as above.
            unsafe {
                let table = _mm256_broadcastsi128_si256(transmute::<[u8; 16], __m128i>(table));
                transmute(_mm256_shuffle_epi8(
                    table,
                    transmute::<[u8; WIDTH], __m256i>(indices),
                ))
            }
        }
    }

    /// Runs the task, unless the processor cannot shuffle bytes.
    pub fn with_shuffles<T: Task>(task: T) -> Option<T::Result> {
        #[target_feature(enable = "avx2,popcnt")]
        fn run<T: Task>(task: T) -> T::Result {
            task.run(Avx2)
        }
        let is_able = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt");
        // SAFETY: the processor has just been found to have these.
        is_able.then(|| unsafe { run(task) })
    }

    #[target_feature(enable = "avx2")]
    pub fn decimal_values(fours: &mut [[u64; 4]]) {
        for four in fours {
            // SAFETY: any bytes are a vector, and any vector is four words.
            *four = unsafe {
                let pairs = _mm256_maddubs_epi16(
                    transmute::<[u64; 4], __m256i>(*four),
                    _mm256_set1_epi16(1 << 8 | 10),
                );
                let halves = _mm256_madd_epi16(pairs, _mm256_set1_epi32(1 << 16 | 100));
                let high = _mm256_mul_epu32(halves, _mm256_set1_epi64x(10_000));
                transmute::<__m256i, [u64; 4]>(_mm256_add_epi64(
                    high,
                    _mm256_srli_epi64::<32>(halves),
                ))
            };
        }
    }

    /// A bit for each of 16, 32 or 64 bytes, set where it is one of `wanted`.
    #[inline(always)]
    pub fn positions_among<const SIZE: usize, const N: usize>(
        bytes: &[u8; SIZE],
        wanted: [u8; N],
    ) -> u64 {
        let mut positions = 0;
        for (quarter, bytes) in bytes.as_chunks::<16>().0.iter().enumerate() {
            // SAFETY: every x86-64 processor has SSE2, and any bytes are a vector.
            let found = unsafe {
                let bytes = transmute::<[u8; 16], __m128i>(*bytes);
                let or_equal =
                    |any, byte| _mm_or_si128(any, _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8)));
                _mm_movemask_epi8(wanted.into_iter().fold(_mm_setzero_si128(), or_equal))
            };
            positions |= (found as u64) << (16 * quarter);
        }
        positions
    }

    /// How many of 16 bytes come before a quote, a backslash or a control character.
    #[inline(always)]
    pub fn plain_among(bytes: &[u8; 16]) -> usize {
        // SAFETY: every x86-64 processor has SSE2, and any bytes are a vector.
        let found = unsafe {
            let bytes = transmute::<[u8; 16], __m128i>(*bytes);
            let is = |byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
            let controls = _mm_cmpeq_epi8(bytes, _mm_min_epu8(bytes, _mm_set1_epi8(0x1f)));
            _mm_movemask_epi8(_mm_or_si128(_mm_or_si128(is(b'"'), is(b'\\')), controls))
        };
        (found | 1 << 16).trailing_zeros() as usize
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod processor {
    use super::{Task, Vectors};

    #[derive(Clone, Copy)]
    struct Baseline;

    impl Vectors for Baseline {
        #[cfg(target_arch = "aarch64")]
        #[inline(always)]
        fn shuffle(self, table: [u8; 16], indices: [u8; 16]) -> [u8; 16] {
            use std::arch::aarch64::{vld1q_u8, vqtbl1q_u8};
            // SAFETY: every AArch64 Linux processor has NEON, and both arrays are 16 bytes.
            unsafe {
                std::mem::transmute(vqtbl1q_u8(
                    vld1q_u8(table.as_ptr()),
                    vld1q_u8(indices.as_ptr()),
                ))
            }
        }

        #[cfg(not(target_arch = "aarch64"))]
        fn shuffle(self, table: [u8; 16], indices: [u8; 16]) -> [u8; 16] {
            indices.map(|index| table[usize::from(index & 15)])
        }
    }

    /// Runs the task, unless the processor cannot shuffle bytes.
    pub fn with_shuffles<T: Task>(task: T) -> Option<T::Result> {
        cfg!(target_arch = "aarch64").then(|| task.run(Baseline))
    }

    /// A bit for each of 16, 32 or 64 bytes, set where it is one of `wanted`.
    #[inline(always)]
    pub fn positions_among<const SIZE: usize, const N: usize>(
        bytes: &[u8; SIZE],
        wanted: [u8; N],
    ) -> u64 {
        const ONES: u64 = 0x0101_0101_0101_0101;
        let mut positions = 0;
        for (eighth, bytes) in bytes.as_chunks::<8>().0.iter().enumerate() {
            let differs = |byte: u8| {
                let difference = u64::from_le_bytes(*bytes) ^ (ONES * u64::from(byte));
                ((difference & (ONES * 0x7f)) + ONES * 0x7f) | difference
            };
            let found = !wanted
                .into_iter()
                .fold(u64::MAX, |all, byte| all & differs(byte))
                >> 7
                & ONES;
            positions |= u64::from(super::bits_of(found)) << (8 * eighth);
        }
        positions
    }

    /// How many of 16 bytes come before a quote, a backslash or a control character.
    #[inline(always)]
    pub fn plain_among(bytes: &[u8; 16]) -> usize {
        const ONES: u128 = u128::MAX / 0xff;
        // A borrow can mark a byte wrongly only after one that is marked rightly.
        let below = |word: u128, bound: u8| word.wrapping_sub(ONES * u128::from(bound)) & !word;
        let word = u128::from_le_bytes(*bytes);
        let is = |byte: u8| below(word ^ (ONES * u128::from(byte)), 1);
        ((is(b'"') | is(b'\\') | below(word, b' ')) & (ONES << 7)).trailing_zeros() as usize / 8
    }
}

pub use processor::{positions_among, with_shuffles};

/// A bit for each of 64 bytes, set where it is one of `wanted`.
#[inline(always)]
pub fn positions_of<const N: usize>(bytes: &[u8; 64], wanted: [u8; N]) -> u64 {
    positions_among(bytes, wanted)
}

/// How many bytes come before the first that a JSON string must escape.
#[inline(always)]
pub fn plain_length(bytes: &[u8]) -> usize {
    let mut length = 0;
    while let Some(chunk) = bytes[length..].first_chunk() {
        let plain = processor::plain_among(chunk);
        length += plain;
        if plain < 16 {
            return length;
        }
    }
    let is_plain = |byte: &&u8| !matches!(byte, b'"' | b'\\' | ..b' ');
    length + bytes[length..].iter().take_while(is_plain).count()
}

/// How many digits `bytes` begins with. A short run costs no branch on its length.
#[inline(always)]
pub fn digits_length(bytes: &[u8]) -> usize {
    let mut length = 0;
    while let Some(chunk) = bytes[length..].first_chunk() {
        let others = others(u64::from_le_bytes(*chunk) ^ 0x3030_3030_3030_3030);
        length += others.trailing_zeros() as usize / 8;
        if others != 0 {
            return length;
        }
    }
    length
        + bytes[length..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
}

/// The top bit of each byte that is no digit, once the code of `0` has been taken out of each.
#[inline(always)]
pub fn others(digits: u64) -> u64 {
    (((digits & 0x7f7f_7f7f_7f7f_7f7f) + 0x7676_7676_7676_7676) | digits) & 0x8080_8080_8080_8080
}

/// Whether the processor has the optional instructions that any code here or any generated code uses.
#[inline(always)]
pub fn has_extensions() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

/// Runs `work`, which should be inlined, compiled for the best instructions that are there.
#[inline(always)]
pub fn with_widest_vectors<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_extensions() {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn run<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has just been found to have these.
        return unsafe { run(work) };
    }
    work()
}

/// Replaces each word of eight decimal digits, the first in the low byte, by its value.
#[inline]
pub fn decimal_values(words: &mut [u64]) {
    #[cfg(target_arch = "x86_64")]
    let words = if is_x86_feature_detected!("avx2") {
        let (fours, rest) = words.as_chunks_mut();
        // SAFETY: the processor has just been found to have this.
        unsafe { processor::decimal_values(fours) };
        rest
    } else {
        words
    };
    for word in words {
        *word = value_of(*word);
    }
}

/// Eight bytes that are 0 or 1, as eight bits.
#[inline(always)]
pub fn bits_of(bytes: u64) -> u8 {
    (bytes.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

/// The value of eight decimal digits, the first in the low byte.
#[inline(always)]
pub fn value_of(digits: u64) -> u64 {
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}
