//! The memos of a routine: a variable and a flag for each value that only some paths compute.

use super::regions::{Key, RegionId};
use crate::arena::{Map, Set};
use crate::plan::ir::{BlockId, Var};

#[derive(Clone, Copy)]
pub struct Subroutine {
    pub first: BlockId,
    pub last: BlockId,
    /// Says which caller the last block goes back to.
    pub caller: Var,
}

#[derive(Clone, Copy)]
pub struct Memo {
    pub flag: Var,
    pub value: Var,
    /// How many instructions fill it.
    pub size: usize,
    pub subroutine: Option<Subroutine>,
}

#[derive(Default)]
pub struct Memos {
    pub by_key: Map<Key, Memo>,
    pub by_region: Map<RegionId, Vec<Key>>,
    /// The region of the memo being filled. Its flag already guards whatever only it uses.
    pub filling: Option<RegionId>,
    /// Constants being lowered. One that comes back to itself is read from its cell the second
    /// time, and the runtime reports the cycle if it is real.
    pub open: Set<Key>,
}

impl Memos {
    pub fn has(&self, key: Key) -> bool {
        self.by_key.contains_key(&key)
    }
}
