//! Room for reads, which begins in the middle of a page.
//!
//! The kernel copies a file's pages with `rep movsb`. On AMD's Zen 3 that is four times slower if
//! the bytes land from 1 to 31 places later in their page than they came from. That is just where
//! the system's allocator and an unfinished line would put them.

use std::ops::{Deref, DerefMut};

const PAGE: usize = 4096;

#[derive(Default)]
pub struct Staggered {
    all: Vec<u8>,
    /// How many bytes at the front are not used.
    skipped: usize,
}

impl Staggered {
    /// Makes the room at least this large. The bytes may move.
    pub fn reserve(&mut self, size: usize) {
        let length = self.len();
        if size > length || crate::checking::IS_ON {
            self.all.resize(size.max(length) + PAGE, 0);
            crate::checking::relocate(&mut self.all);
            let skipped = (PAGE / 2).wrapping_sub(self.all.as_ptr().addr()) % PAGE;
            if skipped != self.skipped {
                (self.all).copy_within(self.skipped..self.skipped + length, skipped);
            }
            self.all.truncate(skipped + size.max(length));
            self.skipped = skipped;
        }
    }
}

impl Deref for Staggered {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.all[self.skipped..]
    }
}

impl DerefMut for Staggered {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.all[self.skipped..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_outlast_every_move() {
        let mut room = Staggered::default();
        room.reserve(3);
        room.copy_from_slice(b"abc");
        for size in [2, 100, 5000, 1 << 20] {
            room.reserve(size);
            assert_eq!((&room[..3], room.len()), (&b"abc"[..], size.max(3)));
            assert_eq!(room.as_ptr().addr() % PAGE, PAGE / 2);
        }
    }
}
