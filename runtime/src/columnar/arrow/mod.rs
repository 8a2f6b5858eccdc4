//! Arrow's IPC format, as a stream and as a file.
//!
//! | file | job |
//! |---|---|
//! | `schema` | the fields that a schema describes |
//! | `array` | the values of one field in one batch |
//! | `read` | messages, dictionaries and batches |
//! | `write` | streams and files |

mod array;
mod read;
mod schema;
mod write;

pub use read::open;
pub use write::writer;

/// A file begins and ends with this.
const MARK: &[u8] = b"ARROW1";
/// This comes before the length of each message.
const CONTINUATION: [u8; 4] = [0xff; 4];
