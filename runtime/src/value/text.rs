//! Strings and words.
//!
//! A heap string is a view (start and length, kept in the value) of a counted buffer whose used
//! bytes never change. A view that ends where the used bytes end may therefore grow in place,
//! whoever else holds the buffer, which makes repeated `^` linear on both engines.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::cell::UnsafeCell;
use std::ops::Range;
use std::slice;

use super::{Value, tag};

/// Where the length of a string or word stands in a value's first word.
pub const LENGTH_SHIFT: u32 = 32;
/// Where a string's start stands. A word keeps its number among the program's constants there.
pub const START_SHIFT: u32 = 8;
/// How far after its address the bytes of a heap string or word begin.
pub const BYTES_OFFSET: usize = size_of::<Buffer>();
/// Where a buffer keeps, in 32 bits each, how many of its bytes are used and how many there are.
pub const USED_OFFSET: usize = std::mem::offset_of!(Buffer, used);
pub const CAPACITY_OFFSET: usize = std::mem::offset_of!(Buffer, capacity);
/// The longest string whose parts all share one copy of it.
pub(super) const LONGEST_SHARED: usize = 255;
pub const LONGEST_TEXT: usize = u32::MAX as usize;
const LAST_START: usize = (1 << (LENGTH_SHIFT - START_SHIFT)) - 1;

#[repr(C)]
struct Buffer {
    count: usize,
    used: u32,
    capacity: u32,
}

/// Where each part of a short string starts and ends.
pub(crate) struct Parts {
    ends: [[u8; 2]; LONGEST_SHARED + 1],
    count: usize,
}

impl Parts {
    #[inline(always)]
    pub fn push(&mut self, part: Range<usize>) {
        self.ends[self.count] = [part.start as u8, part.end as u8];
        self.count += 1;
    }
}

static EVERY_BYTE: [u8; 256] = {
    let mut bytes = [0; 256];
    let mut i = 0;
    while i < 256 {
        bytes[i] = i as u8;
        i += 1;
    }
    bytes
};

/// The count of a word that is never freed, however often it is released without being retained.
const IMMORTAL: usize = 1 << 62;

thread_local! {
    /// The only buffer of the word `"null"`, which is too common in data to allocate each time.
    static NULL: UnsafeCell<NullBuffer> = const {
        let header = Buffer { count: IMMORTAL, used: 4, capacity: 8 };
        UnsafeCell::new(NullBuffer(header, *b"null\0\0\0\0"))
    };
}

#[repr(C)]
struct NullBuffer(Buffer, [u8; 8]);

fn layout(capacity: usize) -> Layout {
    Layout::from_size_align(size_of::<Buffer>() + capacity, align_of::<Buffer>())
        .expect("a capacity fits 32 bits")
}

fn meta(tag: u8, start: usize, length: usize) -> u64 {
    u64::from(tag) | (start as u64) << START_SHIFT | (length as u64) << LENGTH_SHIFT
}

/// A new buffer that holds `parts` end to end.
#[inline]
pub(super) fn allocate<const N: usize>(tag: u8, parts: [&[u8]; N], capacity: usize) -> Value {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    if length > LONGEST_TEXT {
        too_long();
    }
    allocate_exactly(
        tag,
        parts,
        capacity.next_multiple_of(8).clamp(length, LONGEST_TEXT),
    )
}

#[inline(always)]
pub(super) fn allocate_exactly<const N: usize>(
    tag: u8,
    parts: [&[u8]; N],
    capacity: usize,
) -> Value {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    assert!(length <= capacity && capacity <= LONGEST_TEXT);
    // SAFETY: the allocation has room for the header and `capacity` bytes.
    unsafe {
        let buffer = alloc(layout(capacity)).cast::<Buffer>();
        if buffer.is_null() {
            handle_alloc_error(layout(capacity));
        }
        crate::checking::mark_value(buffer.cast());
        buffer.write(Buffer {
            count: 1,
            used: length as u32,
            capacity: capacity as u32,
        });
        let mut end = buffer.add(1).cast::<u8>();
        for part in parts {
            end.copy_from_nonoverlapping(part.as_ptr(), part.len());
            end = end.add(part.len());
        }
        Value::of_words(meta(tag, 0, length), buffer as u64)
    }
}

/// A string that is written in place. Its buffer has at least `USED` bytes that are set, and room
/// for `write` to go `spare` bytes past the string's end.
///
/// # Safety
/// `write` must set the first `length` bytes at the address that it is given.
#[inline(always)]
pub(super) unsafe fn written<const USED: usize>(
    length: usize,
    spare: usize,
    write: impl FnOnce(*mut u8),
) -> Value {
    if length > LONGEST_TEXT - 2 * (spare + USED) {
        too_long();
    }
    let capacity = (length + spare).max(USED).next_multiple_of(8);
    let mut string = allocate_exactly(tag::STRING, [&[0; USED]], capacity);
    let buffer = string.word as *mut Buffer;
    write(buffer.wrapping_add(1).cast());
    // SAFETY: nothing else refers to the buffer, and the caller has set its bytes.
    unsafe { (*buffer).used = length.max(USED) as u32 };
    string.meta = meta(tag::STRING, 0, length);
    string
}

#[cold]
fn too_long() -> ! {
    crate::stop::fatal("a string is longer than the limit of 4 GiB")
}

/// # Safety
/// `text` must be the last reference to a heap string or word.
#[inline]
pub(super) unsafe fn free(text: &Value) {
    let buffer = text.word as *mut Buffer;
    // SAFETY: `allocate` made the buffer with this layout.
    unsafe { dealloc(buffer.cast(), layout((*buffer).capacity as usize)) }
}

impl Value {
    #[inline]
    pub fn string(bytes: &[u8]) -> Value {
        match bytes {
            // SAFETY: a static outlives every value.
            [] => unsafe { Value::slice(&EVERY_BYTE[..0]) },
            [byte] => Value::char(*byte),
            _ => allocate(tag::STRING, [bytes], bytes.len()),
        }
    }

    /// A copy of a string, changed in place.
    #[inline]
    pub fn changed_string(bytes: &[u8], change: impl Fn(&mut [u8])) -> Value {
        if let [mut byte] = *bytes {
            change(slice::from_mut(&mut byte));
            return Value::char(byte);
        }
        let string = Value::string(bytes);
        if string.tag() == tag::STRING {
            let first = (string.word as usize + BYTES_OFFSET) as *mut u8;
            // SAFETY: the buffer has just been filled, and nothing else refers to it.
            change(unsafe { slice::from_raw_parts_mut(first, bytes.len()) });
        }
        string
    }

    /// The list of the parts of a short text. They share one padded copy of it, so a part needs no
    /// room of its own. `cut` is lent that copy as a slice, and hands on each part in turn.
    #[inline(always)]
    pub(crate) fn shared_parts(
        text: &[u8],
        cut: impl FnOnce(&Value, &mut Parts) -> Option<()>,
    ) -> Option<Value> {
        (1..=LONGEST_SHARED).contains(&text.len()).then_some(())?;
        let whole = allocate(tag::STRING, [text, &[0; 64]], text.len() + 64);
        let bytes = &whole.as_string()?[..text.len()];
        let mut parts = Parts {
            ends: [[0; 2]; _],
            count: 0,
        };
        // SAFETY: the copy is padded, and outlives the call.
        cut(&unsafe { Value::slice(bytes) }, &mut parts)?;
        let part = |&[start, end]: &[u8; 2]| match end - start {
            0 => Value::string(b""),
            _ => whole.view(start.into()..end.into()),
        };
        Some(Value::list(parts.ends[..parts.count].iter().map(part)))
    }

    /// A copy to keep for long, which holds on to no buffer that is much larger than itself.
    pub(super) fn compact(&self) -> Value {
        match self.as_string() {
            Some(bytes) if self.tag() == tag::STRING && self.capacity() >= bytes.len() + 16 => {
                Value::string(bytes)
            }
            _ => self.owned(),
        }
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        assert!(self.tag() == tag::STRING);
        // SAFETY: the tag says that there is a buffer.
        unsafe { (*(self.word as *const Buffer)).capacity as usize }
    }

    /// How many bytes of a heap string's buffer are used.
    #[inline(always)]
    fn used(&self) -> usize {
        assert!(self.tag() == tag::STRING);
        // SAFETY: the tag says that there is a buffer.
        unsafe { (*(self.word as *const Buffer)).used as usize }
    }

    /// All the used bytes of a heap string's buffer.
    #[inline(always)]
    pub(super) fn buffer(&self) -> &[u8] {
        let first = (self.word as usize).wrapping_add(BYTES_OFFSET) as *const u8;
        // SAFETY: used bytes are set and never change, and `used` checks that there is a buffer.
        unsafe { slice::from_raw_parts(first, self.used()) }
    }

    /// Another part of a heap string's buffer.
    #[inline(always)]
    pub(super) fn view(&self, range: Range<usize>) -> Value {
        assert!(range.start <= range.end.min(LAST_START) && range.end <= self.used());
        let mut view = self.clone();
        view.meta = meta(tag::STRING, range.start, range.len());
        view
    }

    /// The first `N` bytes from the start of a string on the heap, if its buffer has so many.
    #[inline(always)]
    pub(super) fn leading<const N: usize>(&self) -> Option<&[u8; N]> {
        let first = (self.word as usize).wrapping_add(BYTES_OFFSET + self.start());
        // SAFETY: used bytes are set and never change.
        (self.tag() == tag::STRING && self.start() + N <= self.used())
            .then(|| unsafe { &*(first as *const [u8; N]) })
    }

    /// The length of a string of at most 16 bytes, and 16 bytes that start with it, if so many can be read.
    #[inline(always)]
    pub(crate) fn as_short_string(&self) -> Option<(usize, &[u8; 16])> {
        let bytes = match self.padded() {
            Some(padded) => padded.first_chunk()?,
            None => self.leading()?,
        };
        (self.text_length() <= 16).then_some((self.text_length(), bytes))
    }

    pub fn word(bytes: &[u8]) -> Value {
        match bytes {
            b"true" => Value::boolean(true),
            b"false" => Value::boolean(false),
            b"null" => Value::null(),
            _ => allocate(tag::WORD, [bytes], bytes.len()),
        }
    }

    /// The word `"null"`. It is never freed, so native code need not count its copies.
    #[inline]
    pub fn null() -> Value {
        Value::of_words(meta(tag::WORD, 0, 4), NULL.with(UnsafeCell::get) as u64)
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        self.tag() == tag::WORD && self.as_word() == Some(b"null")
    }

    /// A string that borrows `bytes`.
    ///
    /// # Safety
    /// Unless `bytes` is empty, 64 bytes from any position in it must be readable, and the value
    /// and its clones must go through [`Value::owned`] before the bytes move or change.
    #[inline]
    pub(crate) unsafe fn slice(bytes: &[u8]) -> Value {
        Value::of_words(meta(tag::SLICE, 0, bytes.len()), bytes.as_ptr() as u64)
    }

    /// Follows a slice whose bytes have moved by `distance`.
    ///
    /// # Safety
    /// If this is a slice, its bytes must now lie there, as [`Value::slice`] requires.
    pub(crate) unsafe fn relocate(&mut self, distance: isize) {
        if self.tag() == tag::SLICE {
            self.word = self.word.wrapping_add_signed(distance as i64);
        }
    }

    /// Marks a word as constant number `index`, so that native code can hold just that number.
    /// The word is never freed, so native code need not count its copies.
    pub(crate) fn numbered(mut self, index: usize) -> Value {
        if self.tag() == tag::WORD && index < LAST_START {
            self.meta = meta(tag::WORD, index + 1, self.text_length());
            // SAFETY: a word is on the heap.
            unsafe { (*(self.word as *mut Buffer)).count = IMMORTAL };
        }
        self
    }

    /// A copy that may outlive the input buffer.
    #[inline(always)]
    pub fn owned(&self) -> Value {
        match self.tag() {
            tag::SLICE => self.owned_slice(),
            tag::ROW => self.owned_row(),
            _ => self.clone(),
        }
    }

    #[inline(never)]
    fn owned_slice(&self) -> Value {
        Value::string(self.as_string().unwrap_or_default())
    }

    #[inline]
    pub(super) fn text_length(&self) -> usize {
        (self.meta >> LENGTH_SHIFT) as usize
    }

    #[inline]
    pub(super) fn start(&self) -> usize {
        (self.meta >> START_SHIFT) as usize & LAST_START
    }

    #[inline]
    pub fn as_string(&self) -> Option<&[u8]> {
        self.assert_live();
        let first = match self.tag() {
            tag::SLICE => self.word as usize,
            tag::STRING => self.word as usize + size_of::<Buffer>() + self.start(),
            tag::CHAR => return Some(slice::from_ref(&EVERY_BYTE[self.word as u8 as usize])),
            _ => return None,
        };
        // SAFETY: a view lies within the used bytes of its buffer, which the value keeps alive.
        Some(unsafe { slice::from_raw_parts(first as *const u8, self.text_length()) })
    }

    /// The first 64 bytes from the start of a slice of the input, which may run past its end.
    #[inline]
    pub(crate) fn padded(&self) -> Option<&[u8; 64]> {
        // SAFETY: `Value::slice` requires this padding.
        (self.tag() == tag::SLICE && self.text_length() > 0)
            .then(|| unsafe { &*(self.word as *const [u8; 64]) })
    }

    /// A slice of the input in whole chunks, the last of which may run past its end, and its length.
    #[inline(always)]
    pub(crate) fn as_chunks<const N: usize>(&self) -> Option<(&[[u8; N]], usize)> {
        const { assert!(N <= 64) };
        let (first, length) = (self.word as *const [u8; N], self.text_length());
        // SAFETY: `Value::slice` requires this padding.
        (self.tag() == tag::SLICE).then(|| {
            (
                unsafe { slice::from_raw_parts(first, length.div_ceil(N)) },
                length,
            )
        })
    }

    #[inline]
    pub fn as_word(&self) -> Option<&[u8]> {
        match self.tag() {
            tag::BOOL => Some(if self.word != 0 { b"true" } else { b"false" }),
            tag::WORD => {
                let first = (self.word as usize + size_of::<Buffer>()) as *const u8;
                // SAFETY: a word is the whole of its buffer.
                Some(unsafe { slice::from_raw_parts(first, self.text_length()) })
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn as_char(&self) -> Option<u8> {
        (self.tag() == tag::CHAR).then_some(self.word as u8)
    }

    /// The part of a slice of the input that `find` picks, if this is one and the range lies in it.
    /// `find` is given the first 64 bytes, and the text.
    #[inline(always)]
    pub(crate) fn subslice(
        &self,
        find: impl FnOnce(&[u8; 64], &[u8]) -> Option<Range<usize>>,
    ) -> Option<Value> {
        let (padded, text) = (self.padded()?, self.as_string()?);
        // SAFETY: part of a slice is as padded and as short-lived as the whole.
        Some(unsafe { Value::slice(text.get(find(padded, text)?)?) })
    }

    /// Part of a slice of the input, or of a string whose buffer is short enough to be kept for it.
    #[inline(always)]
    pub(crate) fn shared_part(&self, range: Range<usize>) -> Option<Value> {
        if self.tag() != tag::STRING {
            return self.subslice(|_, _| Some(range));
        }
        let within = range.start <= range.end && range.end <= self.text_length();
        (within && self.used() <= LONGEST_SHARED)
            .then(|| self.view(self.start() + range.start..self.start() + range.end))
    }

    /// Part of a string. It shares the bytes unless that would keep a much larger buffer alive.
    #[inline(always)]
    pub fn substring(&self, range: Range<usize>) -> Value {
        let start = self.start() + range.start;
        let bytes = &self.as_string().unwrap_or_default()[range];
        if self.tag() == tag::SLICE {
            // SAFETY: part of a slice is as padded and as short-lived as the whole.
            return unsafe { Value::slice(bytes) };
        }
        self.part(bytes, start)
    }

    #[inline(never)]
    fn part(&self, bytes: &[u8], start: usize) -> Value {
        if bytes.len() >= 32 && start <= LAST_START && bytes.len() >= self.used() / 4 {
            return self.view(start..start + bytes.len());
        }
        Value::string(bytes)
    }

    /// This string followed by `more`.
    pub fn extended(&self, more: &[u8]) -> Value {
        self.extended_with_room(more, 0)
    }

    /// The same. If that takes a new buffer, it has room for at least `least` bytes.
    #[inline(always)]
    pub(crate) fn extended_with_room(&self, more: &[u8], least: usize) -> Value {
        let bytes = self.as_string().unwrap_or_default();
        let length = bytes.len() + more.len();
        if bytes.is_empty() {
            return Value::string(more);
        } else if more.is_empty() {
            return self.clone();
        }
        let mut capacity = length + 14;
        if self.tag() == tag::STRING {
            let buffer = self.word as *mut Buffer;
            let end = self.start() + bytes.len();
            // SAFETY: no view reaches past `used`, so the bytes written belong to nobody.
            unsafe {
                if end == (*buffer).used as usize {
                    if end + more.len() <= (*buffer).capacity as usize {
                        let free = buffer.add(1).cast::<u8>().add(end);
                        free.copy_from_nonoverlapping(more.as_ptr(), more.len());
                        (*buffer).used += more.len() as u32;
                        let mut view = self.clone();
                        view.meta = meta(tag::STRING, self.start(), length);
                        return view;
                    }
                    capacity = length * 2;
                }
            }
        }
        allocate(tag::STRING, [bytes, more], capacity.max(least))
    }
}
