//! Copying and comparing bytes. musl compares one at a time, and on x86-64 each of its copies starts
//! a string instruction, which takes longer than most fields do.

use std::ffi::c_int;
use std::sync::atomic::{Ordering, compiler_fence};

/// Copies from one to two times the size of `T`, as two pieces that may overlap.
#[inline(always)]
unsafe fn copy_ends<T>(to: *mut u8, from: *const u8, count: usize) {
    let last = count - size_of::<T>();
    // SAFETY: the caller vouches for `count` bytes at both places.
    unsafe {
        // An array of the two would go through the stack.
        let start = from.cast::<T>().read_unaligned();
        let end = from.add(last).cast::<T>().read_unaligned();
        to.cast::<T>().write_unaligned(start);
        to.add(last).cast::<T>().write_unaligned(end);
    }
}

#[cfg(target_arch = "x86_64")]
type Wide = std::arch::x86_64::__m128i;
#[cfg(not(target_arch = "x86_64"))]
type Wide = u128;
type Piece = (Wide, Wide);
const PIECE: usize = size_of::<Piece>();

/// Copies more than two pieces, in the order that reads each byte before it is overwritten.
#[inline(always)]
unsafe fn copy_many(to: *mut u8, from: *const u8, count: usize) {
    // SAFETY: the caller vouches for `count` bytes at both places, and each piece lies within those.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        if count >= 2048 && to.addr().abs_diff(from.addr()) >= count {
            std::arch::asm!(
                "rep movsb",
                inout("rdi") to => _,
                inout("rsi") from => _,
                inout("rcx") count => _,
                options(nostack, preserves_flags)
            );
            return;
        }
        let read = |at| from.add(at).cast::<Piece>().read_unaligned();
        let write = |at, piece| {
            to.add(at).cast::<Piece>().write_unaligned(piece);
            // Otherwise the optimiser could make the loop a call of this very function.
            compiler_fence(Ordering::SeqCst);
        };
        let last = count - PIECE;
        let (mut done, first_piece, last_piece) = (0, read(0), read(last));
        let is_forward = to.addr().wrapping_sub(from.addr()) >= count;
        while done < last {
            let at = if is_forward { done } else { last - done };
            write(at, read(at));
            done += PIECE;
        }
        write(0, first_piece);
        write(last, last_piece);
    }
}

#[inline(always)]
unsafe fn copy(to: *mut u8, from: *const u8, count: usize) -> *mut u8 {
    // SAFETY: the caller vouches for `count` bytes at both places.
    unsafe {
        if count < 16 {
            match count {
                8.. => copy_ends::<u64>(to, from, count),
                4.. => copy_ends::<u32>(to, from, count),
                2.. => copy_ends::<u16>(to, from, count),
                1 => to.write(from.read()),
                0 => {}
            }
        } else if count <= PIECE {
            copy_ends::<Wide>(to, from, count);
        } else if count <= 2 * PIECE {
            copy_ends::<Piece>(to, from, count);
        } else {
            copy_many(to, from, count);
        }
    }
    to
}

#[inline(always)]
unsafe fn compare(left: *const u8, right: *const u8, count: usize) -> c_int {
    // SAFETY: the caller vouches for `count` bytes at both places, and each read lies within those.
    unsafe {
        let short = |bytes: *const u8| match count {
            4.. => [0, count - 4].iter().fold(0, |all, &at| {
                all << 32 | u64::from(u32::from_be(bytes.add(at).cast::<u32>().read_unaligned()))
            }),
            1.. => [0, count / 2, count - 1]
                .iter()
                .fold(0, |all, &at| all << 8 | u64::from(bytes.add(at).read())),
            0 => 0,
        };
        let Some(last) = count.checked_sub(8) else {
            return short(left).cmp(&short(right)) as c_int;
        };
        let word = |bytes: *const u8, at| bytes.add(at).cast::<u64>().read_unaligned();
        let mut at = 0;
        while at < last && word(left, at) == word(right, at) {
            at += 8;
        }
        let [left, right] = [left, right].map(|bytes| u64::from_be(word(bytes, at.min(last))));
        left.cmp(&right) as c_int
    }
}

/// Gives a function the names by which the C library knows it. The linker then leaves out musl's.
macro_rules! replace {
    ($($name:ident),*: $function:ident($first:ty) -> $result:ty) => {$(
        #[cfg(all(target_env = "musl", feature = "executable"))]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(first: $first, second: *const u8, count: usize) -> $result {
            // SAFETY: the contract is that of the C function.
            unsafe { $function(first, second, count) }
        }
    )*};
}

replace!(memcmp, bcmp: compare(*const u8) -> c_int);
replace!(memcpy, memmove: copy(*mut u8) -> *mut u8);

#[cfg(test)]
mod tests {
    use super::*;

    fn counts() -> impl Iterator<Item = usize> {
        (0..140).chain([2047, 2048, 2100])
    }

    #[test]
    fn a_copy_is_right_however_it_overlaps() {
        let bytes: Vec<u8> = (0..7000).map(|at| (at % 251) as u8).collect();
        for count in counts() {
            for to in (2230..2370).chain([0, 4600]) {
                let (mut ours, mut wanted) = (bytes.clone(), bytes.clone());
                wanted.copy_within(2300..2300 + count, to);
                let start = ours.as_mut_ptr();
                // SAFETY: both ranges lie within the vector.
                unsafe { copy(start.add(to), start.add(2300), count) };
                assert!(ours == wanted, "{count} bytes to {to}");
            }
        }
    }

    #[test]
    fn the_first_difference_decides() {
        for count in counts() {
            for at in 0..=count {
                let (mut less, mut more) = (vec![9; count + 2], vec![9; count + 2]);
                (less[at + 1], more[at]) = (255, 200);
                // SAFETY: both vectors are longer than the count.
                let order = |a: &[u8], b: &[u8]| unsafe { compare(a.as_ptr(), b.as_ptr(), count) };
                let wanted = c_int::from(at < count);
                assert_eq!(
                    [order(&less, &more), order(&more, &less)],
                    [-wanted, wanted]
                );
            }
        }
    }
}
