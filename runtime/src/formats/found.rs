//! A list that a scan fills from masks of bits.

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

    /// Room for so many more items. Those that are written there count once they are kept.
    #[inline(always)]
    pub fn room(&mut self, more: usize) -> &mut [T] {
        if self.items.len() < self.count + more {
            self.grow(more);
        }
        &mut self.items[self.count..][..more]
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        (self.items).resize(self.count + self.count / 4 + more + 256, T::default());
    }

    #[inline(always)]
    pub fn keep(&mut self, count: usize) {
        self.count += count;
    }

    pub fn push(&mut self, item: T) {
        self.room(1)[0] = item;
        self.keep(1);
    }
}
