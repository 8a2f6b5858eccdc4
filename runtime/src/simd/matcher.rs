//! Finds bytes in blocks of 64, with the widest vectors that the processor has.
//!
//! A [`Scan`] is compiled once for each [`Matcher`], and [`with_matcher`] picks one when it runs.

use super::{plain_length, positions_of};

/// Each method has a definition that suits any processor.
pub trait Matcher: Copy {
    /// A bit for each byte, set where it is one of `wanted`.
    #[inline(always)]
    fn find<const N: usize>(self, block: &[u8; 64], wanted: [u8; N]) -> u64 {
        positions_of(block, wanted)
    }

    /// How many bytes come before the first that a JSON string must escape.
    #[inline(always)]
    fn plain_length(self, block: &[u8; 64]) -> usize {
        plain_length(block)
    }

    /// How many bytes come before the first in which the two differ.
    #[inline(always)]
    fn common_length(self, a: &[u8; 32], b: &[u8; 32]) -> usize {
        let halves =
            |bytes: &[u8; 32]| [0, 1].map(|at| u128::from_le_bytes(bytes.as_chunks().0[at]));
        let (a, b) = (halves(a), halves(b));
        match a[0] ^ b[0] {
            0 => 16 + (a[1] ^ b[1]).trailing_zeros() as usize / 8,
            difference => difference.trailing_zeros() as usize / 8,
        }
    }

    /// Each bit becomes the parity of the bits up to it.
    #[inline(always)]
    fn parities(self, mut bits: u64) -> u64 {
        for shift in [1, 2, 4, 8, 16, 32] {
            bits ^= bits << shift;
        }
        bits
    }

    /// Begins `room` with the position of each bit, counted from `first`. It may write anything
    /// after those, since a few stores too many cost less than a mispredicted branch. There are
    /// mostly no more than `USUAL`.
    #[inline(always)]
    fn list<const USUAL: usize>(self, mut bits: u64, first: u32, room: &mut [u32; 64]) {
        for group in room.as_chunks_mut::<USUAL>().0 {
            for place in group {
                *place = first.wrapping_add(bits.trailing_zeros());
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }
}

/// Work that uses a matcher. Its method must be inlined, so that it is compiled for each.
pub trait Scan {
    type Result;

    fn run(self, matcher: impl Matcher) -> Self::Result;
}

#[derive(Clone, Copy)]
struct Baseline;

impl Matcher for Baseline {}

#[inline(never)]
fn run_baseline<S: Scan>(scan: S) -> S::Result {
    scan.run(Baseline)
}

#[inline(always)]
pub fn with_matcher<S: Scan>(scan: S) -> S::Result {
    #[cfg(target_arch = "x86_64")]
    return x86::run(scan, x86::widest());
    #[cfg(not(target_arch = "x86_64"))]
    run_baseline(scan)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;
    use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

    use super::{Matcher, Scan, run_baseline};

    /// How many bytes a vector has. It is never more than the processor's do.
    #[derive(Clone, Copy)]
    pub struct Width(u8);

    #[inline(always)]
    pub fn widest() -> Width {
        static KNOWN: AtomicU8 = AtomicU8::new(0);
        if KNOWN.load(Relaxed) == 0 {
            KNOWN.store(detect(), Relaxed);
        }
        Width(KNOWN.load(Relaxed))
    }

    #[cold]
    fn detect() -> u8 {
        // VBMI2 also rules out the first processors with AVX-512, which slow down when they use it.
        let has_avx512 = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vbmi2");
        match crate::simd::has_extensions() && is_x86_feature_detected!("pclmulqdq") {
            true if has_avx512 => 64,
            true => 32,
            false => 16,
        }
    }

    #[cfg(test)]
    pub fn widths() -> impl Iterator<Item = Width> {
        ([16, 32, 64]
            .into_iter()
            .filter(|&bytes| bytes <= widest().0))
        .map(Width)
    }

    #[inline(always)]
    pub fn run<S: Scan>(scan: S, width: Width) -> S::Result {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt,pclmulqdq")]
        fn avx2<S: Scan>(scan: S) -> S::Result {
            scan.run(Avx2)
        }
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt,pclmulqdq,avx512f,avx512bw,avx512vbmi2")]
        fn avx512<S: Scan>(scan: S) -> S::Result {
            scan.run(Avx512)
        }
        // SAFETY: a width stands for instructions that the processor has been found to have.
        unsafe {
            match width.0 {
                64 => avx512(scan),
                32 => avx2(scan),
                _ => run_baseline(scan),
            }
        }
    }

    #[derive(Clone, Copy)]
    struct Avx2;

    impl Matcher for Avx2 {
        #[inline(always)]
        fn find<const N: usize>(self, block: &[u8; 64], wanted: [u8; N]) -> u64 {
            let mut found = 0;
            // SAFETY: an `Avx2` exists only where the processor has it, and any bytes are a vector.
            unsafe {
                for (half, shift) in transmute::<[u8; 64], [__m256i; 2]>(*block)
                    .into_iter()
                    .zip([0, 32])
                {
                    let mut any = _mm256_setzero_si256();
                    for byte in wanted {
                        any = _mm256_or_si256(
                            any,
                            _mm256_cmpeq_epi8(half, _mm256_set1_epi8(byte as i8)),
                        );
                    }
                    found |= u64::from(_mm256_movemask_epi8(any) as u32) << shift;
                }
            }
            found
        }

        #[inline(always)]
        fn plain_length(self, block: &[u8; 64]) -> usize {
            let mut found = self.find(block, *b"\"\\");
            // SAFETY: as above.
            unsafe {
                for (half, shift) in transmute::<[u8; 64], [__m256i; 2]>(*block)
                    .into_iter()
                    .zip([0, 32])
                {
                    let controls =
                        _mm256_cmpeq_epi8(half, _mm256_min_epu8(half, _mm256_set1_epi8(0x1f)));
                    found |= u64::from(_mm256_movemask_epi8(controls) as u32) << shift;
                }
            }
            found.trailing_zeros() as usize
        }

        #[inline(always)]
        fn common_length(self, a: &[u8; 32], b: &[u8; 32]) -> usize {
            // SAFETY: as above.
            let same = unsafe {
                let [a, b] = transmute::<[[u8; 32]; 2], [__m256i; 2]>([*a, *b]);
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b))
            };
            same.trailing_ones() as usize
        }

        #[inline(always)]
        fn parities(self, bits: u64) -> u64 {
            // SAFETY: as above.
            unsafe {
                let product =
                    _mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(bits as i64), _mm_set1_epi8(-1));
                _mm_cvtsi128_si64(product) as u64
            }
        }
    }

    #[derive(Clone, Copy)]
    struct Avx512;

    impl Matcher for Avx512 {
        #[inline(always)]
        fn find<const N: usize>(self, block: &[u8; 64], wanted: [u8; N]) -> u64 {
            let mut found = 0;
            // SAFETY: an `Avx512` exists only where the processor has it, and any bytes are a vector.
            unsafe {
                let block = transmute::<[u8; 64], __m512i>(*block);
                for byte in wanted {
                    found |= _mm512_cmpeq_epi8_mask(block, _mm512_set1_epi8(byte as i8));
                }
            }
            found
        }

        #[inline(always)]
        fn plain_length(self, block: &[u8; 64]) -> usize {
            // SAFETY: as above.
            let controls = unsafe {
                _mm512_cmplt_epu8_mask(
                    transmute::<[u8; 64], __m512i>(*block),
                    _mm512_set1_epi8(0x20),
                )
            };
            (controls | self.find(block, *b"\"\\")).trailing_zeros() as usize
        }

        #[inline(always)]
        fn common_length(self, a: &[u8; 32], b: &[u8; 32]) -> usize {
            Avx2.common_length(a, b)
        }

        #[inline(always)]
        fn parities(self, bits: u64) -> u64 {
            Avx2.parities(bits)
        }

        #[inline(always)]
        fn list<const USUAL: usize>(self, bits: u64, first: u32, room: &mut [u32; 64]) {
            const POSITIONS: [u8; 64] = {
                let (mut all, mut at) = ([0; 64], 0);
                while at < all.len() {
                    all[at] = at as u8;
                    at += 1;
                }
                all
            };
            // SAFETY: as above, and any vector is bytes or words.
            unsafe {
                let packed =
                    _mm512_maskz_compress_epi8(bits, transmute::<[u8; 64], __m512i>(POSITIONS));
                let quarters = transmute::<__m512i, [__m128i; 4]>(packed);
                for (at, group) in room.as_chunks_mut::<16>().0.iter_mut().enumerate() {
                    let wide = _mm512_add_epi32(
                        _mm512_cvtepu8_epi32(quarters[at]),
                        _mm512_set1_epi32(first as i32),
                    );
                    *group = transmute::<__m512i, [u32; 16]>(wide);
                    if bits.count_ones() as usize <= 16 * (at + 1) {
                        break;
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks each method on two blocks against its meaning.
    #[derive(Clone, Copy)]
    struct Check([u8; 64], [u8; 64]);

    impl Scan for Check {
        type Result = ();

        #[inline(always)]
        fn run(self, matcher: impl Matcher) {
            let Check(block, other) = self;
            let wanted =
                Vec::from_iter((0..64).filter(|&at| b",\xe9".contains(&block[at as usize])));
            let (bits, mut room) = (matcher.find(&block, *b",\xe9"), [0; 64]);
            matcher.list::<8>(bits, 0, &mut room);
            assert_eq!(room[..bits.count_ones() as usize], wanted);
            let is_odd = |at: u32| wanted.partition_point(|&own| own <= at) % 2 == 1;
            assert!((0..64).all(|at| (matcher.parities(bits) >> at & 1 == 1) == is_odd(at)));
            let plain = block
                .iter()
                .take_while(|&&byte| byte >= b' ' && !b"\"\\".contains(&byte));
            assert_eq!(matcher.plain_length(&block), plain.count());
            let [a, b] = [&block, &other].map(|bytes| bytes.first_chunk::<32>().unwrap());
            let common = a.iter().zip(b).take_while(|(a, b)| a == b);
            assert_eq!(matcher.common_length(a, b), common.count());
        }
    }

    #[test]
    fn every_matcher_that_this_processor_has_is_right() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..3000 {
            let (mut block, odd) = ([[b'a', b','][round % 2]; 64], b"a ,\xe9\"\\\x1f\0\x7f\x80");
            for _ in 0..random.usize(..80) >> random.usize(..6) {
                block[random.usize(..64)] = odd[random.usize(..odd.len())];
            }
            let mut other = block;
            other[random.usize(..64)] ^= 1 << random.u8(..8);
            run_baseline(Check(block, other));
            #[cfg(target_arch = "x86_64")]
            x86::widths().for_each(|width| x86::run(Check(block, other), width));
        }
    }
}
