//! The life of a compiled program: its allocator, and the way from `main` to the first demand.

mod allocator;
mod command_line;
#[cfg(target_env = "gnu")]
mod glibc;
#[cfg(any(test, all(target_env = "musl", feature = "executable")))]
mod musl;
mod start;
