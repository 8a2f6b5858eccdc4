//! Strings that the writer of their format copies as they are: `\N` in TSV, `""` in CSV, `2.0` in
//! JSON. A reader makes one only for a cell that the program does nothing with but write.
//!
//! To everything else it is an ordinary string on the heap. Its mark is its buffer's capacity, which
//! is a multiple of 8 for any other.

use super::{CAPACITY_OFFSET, Value, tag, text};

impl Value {
    pub fn verbatim(bytes: &[u8]) -> Value {
        text::allocate_exactly(tag::STRING, [bytes], bytes.len().next_multiple_of(8) + 1)
    }

    #[inline(always)]
    pub fn is_verbatim(&self) -> bool {
        let capacity = (self.word as usize).wrapping_add(CAPACITY_OFFSET) as *const u32;
        // SAFETY: the tag says that there is a buffer, which the value keeps alive.
        self.tag() == tag::STRING && unsafe { capacity.read() } % 8 == 1
    }
}
