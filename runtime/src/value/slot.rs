//! A place that holds a value and can be changed through a shared reference.

use std::cell::UnsafeCell;

use super::Value;

/// Like a `Cell`, it never lends its value, so no change can invalidate a borrow.
#[repr(transparent)]
pub struct Slot(UnsafeCell<Value>);

impl Slot {
    #[inline(always)]
    pub fn get(&self) -> Value {
        // SAFETY: a slot belongs to one thread, and cloning a value touches no slot.
        unsafe { (*self.0.get()).clone() }
    }

    #[inline(always)]
    pub fn replace(&self, value: Value) -> Value {
        // SAFETY: a slot belongs to one thread, and no reference into it exists.
        unsafe { self.0.get().replace(value) }
    }

    #[inline(always)]
    pub fn set(&self, value: Value) {
        drop(self.replace(value));
    }

    #[inline(always)]
    pub fn is_present(&self) -> bool {
        // SAFETY: a slot belongs to one thread, and the borrow ends here.
        unsafe { (*self.0.get()).is_present() }
    }
}
