//! A long vector whose items are packed, in memory or on the disk.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::keys::Kinds;
use super::spool::{Place, Recent, SEGMENT, Spool};
use crate::value::packed::Packer;
use crate::value::{Packed, Value, Vector};

pub struct Tape {
    pub spool: RefCell<Spool>,
    pub packer: RefCell<Packer>,
    /// What the items that are no `error` have been.
    pub kinds: Cell<Kinds>,
    recent: RefCell<Recent>,
}

impl Tape {
    fn new(packer: Packer) -> Tape {
        Tape {
            spool: Spool::new(Place::Either, SEGMENT).into(),
            packer: packer.into(),
            kinds: Cell::default(),
            recent: RefCell::default(),
        }
    }

    #[inline(always)]
    fn push(&self, item: &Value) {
        let mut packer = self.packer.borrow_mut();
        self.kinds.update(|kinds| kinds.with(item));
        (self.spool.borrow_mut()).push(|out| _ = packer.pack(out, item));
    }

    #[inline(always)]
    pub fn unpack(&self, mut entry: &[u8]) -> Value {
        (self.packer.borrow().unpack(&mut entry)).expect("the tape has packed it")
    }

    /// The tape whose first items are those of a vector, which is made if it has none.
    pub fn of(vector: Vector) -> Rc<Tape> {
        let own = vector.packed().filter(|_| vector.range().start == 0);
        (own.and_then(|own| (own as Rc<dyn Any>).downcast().ok())).unwrap_or_else(|| {
            let tape = Tape::new(Packer::default());
            vector.items().iter().for_each(|item| tape.push(item));
            tape.into()
        })
    }

    /// An empty vector for values that are copied out of what is about to be dropped.
    pub fn for_copies(first: &Value) -> Value {
        let mut packer = Packer::default();
        packer.takes_copies = true;
        let tape = Tape::new(packer);
        tape.push(first);
        Value::packed_vector(Rc::new(tape), Vec::new())
    }

    #[cold]
    fn has(&self, at: usize, item: &Value) -> bool {
        let mut again = Vec::new();
        self.item(at).is_same_as(item) || {
            self.packer.borrow_mut().pack(&mut again, item);
            again == self.spool.borrow().entry(at, &mut self.recent.borrow_mut())
        }
    }
}

impl Packed for Tape {
    fn count(&self) -> usize {
        self.spool.borrow().count()
    }

    fn item(&self, at: usize) -> Value {
        self.unpack(self.spool.borrow().entry(at, &mut self.recent.borrow_mut()))
    }

    fn put(&self, at: usize, item: &Value) -> bool {
        if at < self.count() {
            return self.has(at, item);
        }
        self.push(item);
        true
    }

    fn spill(&self) {
        self.spool.borrow_mut().spill();
        self.recent.take();
    }
}

/// The same vector, on a tape.
pub fn packed(vector: Vector) -> Value {
    Value::packed_vector(Tape::of(vector), vector.errors())
}
