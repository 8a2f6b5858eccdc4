//! Parquet.
//!
//! | file | job |
//! |---|---|
//! | `footer` | the metadata, and the fields that its schema describes |
//! | `runs` | the encodings of small integers and of differences |
//! | `leaf` | the pages of one column of one row group |
//! | `nested` | lists, maps and tables from the levels of their leaves |
//! | `read` | row groups, and their statistics |
//! | `write` | files |

mod footer;
mod leaf;
mod nested;
mod read;
mod runs;
mod write;

pub use read::open;
pub use write::writer;

const MARK: &[u8] = b"PAR1";
