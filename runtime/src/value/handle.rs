//! Handles: values that point to data which never changes and is never freed, with a number.
//!
//! A handle has no count, so any thread may hold one. Programs never see one.

use super::{Value, tag};

const KIND_SHIFT: u32 = 8;
const NUMBER_SHIFT: u32 = 16;
/// The greatest number that a handle can carry.
pub const LAST_HANDLE: usize = (1 << (u64::BITS - NUMBER_SHIFT)) - 1;

/// What a handle can point to.
///
/// # Safety
/// No two types may have the same `KIND`.
pub(crate) unsafe trait Shared: Sync + 'static {
    const KIND: u8;
}

const fn low_bits<T: Shared>() -> u16 {
    tag::HANDLE as u16 | (T::KIND as u16) << KIND_SHIFT
}

impl Value {
    #[inline(always)]
    pub(crate) fn handle<T: Shared>(data: &'static T, number: usize) -> Value {
        debug_assert!(number <= LAST_HANDLE);
        let meta = u64::from(low_bits::<T>()) | (number as u64) << NUMBER_SHIFT;
        Value::of_words(meta, std::ptr::from_ref(data) as u64)
    }

    #[inline(always)]
    pub(crate) fn as_handle<T: Shared>(&self) -> Option<(&'static T, usize)> {
        // SAFETY: only `Value::handle` writes this tag and kind, with the address of a static `T`.
        let data =
            (self.meta as u16 == low_bits::<T>()).then(|| unsafe { &*(self.word as *const T) });
        Some((data?, (self.meta >> NUMBER_SHIFT) as usize))
    }
}
