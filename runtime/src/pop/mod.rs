//! Values as text: the Pop notation for constants, and the plainer forms of raw and line output.

mod batch;
mod number;
mod read;
mod write;

pub use batch::{Batch, one_number};
pub use number::{loose_number, short_number};
pub use read::{DEEPEST_LIST, Item, Reader, is_space, is_word};
pub use write::{
    SHORT_INTEGERS, Style, brief, describe, digits_then, write, write_fixed, write_integer,
};
pub(crate) use write::{write_front, write_row, write_slice};
