//! Unix plumbing: buffered input in three modes, buffered output, and subprocesses.
//! Nothing here knows about frames or how values are computed.

pub(crate) mod child;
mod decode;
pub(crate) mod input;
pub(crate) mod output;
mod source;
pub(crate) mod wait;

pub use decode::Decoder;
