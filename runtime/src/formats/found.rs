//! Turns the masks of bits that a scan finds into a list.

/// A list that is filled from masks of bits.
#[derive(Default)]
pub struct Found<T> {
    items: Vec<T>,
    count: usize,
}

impl<T: Copy + Default> Found<T> {
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }

    #[inline(always)]
    pub fn all(&self) -> &[T] {
        &self.items[..self.count]
    }

    /// Adds an item for each bit. `item` is given the bits from that one on. Items are written
    /// `GROUP` at a time, since a few too many cost less than a mispredicted branch.
    #[inline(always)]
    pub fn add<const GROUP: usize>(&mut self, mut bits: u64, item: impl Fn(u64) -> T) {
        if self.items.len() < self.count + 64 {
            self.items
                .resize(self.count + self.count / 4 + 1024, T::default());
        }
        let room = &mut self.items[self.count..][..64];
        self.count += bits.count_ones() as usize;
        for group in room.as_chunks_mut::<GROUP>().0 {
            for place in group {
                *place = item(bits);
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }

    pub fn push(&mut self, item: T) {
        self.add::<1>(1, |_| item);
    }
}
