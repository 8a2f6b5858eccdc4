//! The way to a large part of the runtime that few programs need.
//!
//! Only the part's `install` names its code, and only the `main` of a program that needs the part
//! calls that. So other executables do not carry it.

use std::sync::OnceLock;

pub struct Linked<T>(OnceLock<T>);

impl<T> Linked<T> {
    pub const fn new() -> Linked<T> {
        Linked(OnceLock::new())
    }

    pub fn install(&self, part: T) {
        self.0.get_or_init(|| part);
    }

    pub fn if_installed(&self) -> Option<&T> {
        self.0.get()
    }

    #[inline]
    pub fn get(&self) -> &T {
        let missing =
            || crate::stop::fatal("internal error: a part of the runtime is not linked in");
        self.0.get().unwrap_or_else(missing)
    }
}
