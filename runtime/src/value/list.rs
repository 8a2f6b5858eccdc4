//! Lists: counted cons cells. A list value carries its length.

use std::mem::{ManuallyDrop, offset_of};

use super::{Counted, Dead, Value, tag, text};

#[repr(C)]
pub(super) struct Cons {
    head: Value,
    tail: Value,
}

/// Where the number of its items stands in a list's first word.
pub const COUNT_SHIFT: u32 = 8;
pub const HEAD_OFFSET: usize = offset_of!(Counted<Cons>, body.head);
pub const TAIL_OFFSET: usize = offset_of!(Counted<Cons>, body.tail);

impl Cons {
    #[inline]
    pub(super) fn dismantle(self, dead: &mut Dead) {
        dead.add(self.tail);
        dead.add(self.head);
    }
}

impl Value {
    /// `head :: tail`. The tail must be a list, and the head must not be a slice of the input.
    #[inline(always)]
    pub fn cons(head: Value, tail: Value) -> Value {
        debug_assert!(tail.is_list());
        let meta = ((tail.meta >> COUNT_SHIFT) + 1) << COUNT_SHIFT | u64::from(tag::CONS);
        Value::boxed(meta, Cons { head, tail })
    }

    pub fn list(items: impl IntoIterator<Item = Value, IntoIter: DoubleEndedIterator>) -> Value {
        let mut list = Value::NIL;
        for item in items.into_iter().rev() {
            list = Value::cons(item, list);
        }
        list
    }

    /// Frees a list's cells for as long as their items are no more than strings. Says whether that
    /// was all; if not, this is left as the first cell that remains to be freed.
    ///
    /// # Safety
    /// As for [`Value::free`], and the value must be a list that has a cell.
    #[inline(always)]
    pub(super) unsafe fn free_flat_cells(&mut self) -> bool {
        // SAFETY: the caller vouches for the kind, and has given up the last reference. The loop goes
        // on to a tail only when that is a cell whose last reference has gone.
        unsafe {
            loop {
                let head = &(*self.body::<Cons>()).head;
                if head.is_unique() && head.tag() != tag::STRING {
                    return false;
                }
                let cell = ManuallyDrop::new(self.unbox::<Cons>());
                if cell.head.release() {
                    text::free(&cell.head);
                }
                if !cell.tail.release() {
                    return true;
                }
                (self.meta, self.word) = (cell.tail.meta, cell.tail.word);
            }
        }
    }

    /// Makes this the list of these items and rest, if that only takes writing over the cells of
    /// a list of the same length that nothing else holds. No item may be a list or a table.
    #[inline(always)]
    pub(crate) fn overwrite(&mut self, parts: &[Value]) -> bool {
        let Some((rest, items)) = parts.split_last() else {
            return false;
        };
        let mut list = &*self;
        for item in items {
            let is_atom = !item.is_counted() || matches!(item.tag(), tag::STRING | tag::WORD);
            match list.as_cons() {
                Some((_, tail)) if is_atom && list.is_unique() => list = tail,
                _ => return false,
            }
        }
        if list.tag() != tag::NIL || rest.tag() != tag::NIL {
            return false;
        }
        let mut list = self;
        for item in items {
            // SAFETY: this is one of the cells that were just seen to have no other reference.
            let cell = unsafe { &mut *list.body::<Cons>() };
            cell.head = item.owned();
            list = &mut cell.tail;
        }
        true
    }

    #[inline]
    pub fn is_list(&self) -> bool {
        matches!(self.tag(), tag::NIL | tag::CONS)
    }

    /// The head and tail of a list that has them.
    #[inline]
    pub fn as_cons(&self) -> Option<(&Value, &Value)> {
        // SAFETY: the tag says what the box holds, and cells never change.
        let cell = (self.tag() == tag::CONS).then(|| unsafe { &*self.body::<Cons>() })?;
        Some((&cell.head, &cell.tail))
    }

    #[inline]
    pub fn as_list(&self) -> Option<Items<'_>> {
        self.is_list().then_some(Items(self))
    }
}

/// The items of a list, in order.
#[derive(Clone)]
pub struct Items<'a>(&'a Value);

impl<'a> Iterator for Items<'a> {
    type Item = &'a Value;

    #[inline]
    fn next(&mut self) -> Option<&'a Value> {
        let (head, tail) = self.0.as_cons()?;
        self.0 = tail;
        Some(head)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let length = (self.0.meta >> COUNT_SHIFT) as usize;
        (length, Some(length))
    }
}

impl ExactSizeIterator for Items<'_> {}
