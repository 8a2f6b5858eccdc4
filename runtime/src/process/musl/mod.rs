//! What takes the place of the parts of musl that are much slower than glibc's.

mod bytes;
#[cfg(all(target_env = "musl", feature = "executable"))]
pub mod heap;
