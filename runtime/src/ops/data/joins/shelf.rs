//! What is built once and then shared by all threads, for as long as the process lasts.

use std::sync::OnceLock;

use crate::stop;

/// A list that only grows, and that is read without a lock.
pub struct Shelf<T>(OnceLock<Box<(T, Shelf<T>)>>);

impl<T> Shelf<T> {
    pub const fn new() -> Shelf<T> {
        Shelf(OnceLock::new())
    }

    pub fn items(&self) -> impl Iterator<Item = &T> {
        std::iter::successors(self.0.get(), |entry| entry.1.0.get()).map(|entry| &entry.0)
    }

    /// The item that fits, which is built if there is none. Building may have to report, so a
    /// worker leaves that to the main thread, and the worker that replaces it finds the item.
    #[inline]
    pub fn find_or_build<Failure>(
        &self,
        fits: impl Fn(&T) -> bool,
        build: impl FnOnce() -> Result<T, Failure>,
    ) -> Result<&T, Failure> {
        if let Some(found) = self.items().find(|item| fits(item)) {
            return Ok(found);
        }
        stop::resign_if_worker();
        let (item, mut end) = (build()?, self);
        while let Some(entry) = end.0.get() {
            end = &entry.1;
        }
        Ok(&end.0.get_or_init(|| Box::new((item, Shelf::new()))).0)
    }
}
