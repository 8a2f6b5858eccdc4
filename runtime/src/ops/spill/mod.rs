//! Rows as bytes: what lets a sort be quick and small, and lets sorts, `by` and `distinct` go on
//! when memory is tight. All of it keeps the rule that an old version of a value stays as it was.
//!
//! | file | job |
//! |---|---|
//! | `scratch` | the file that holds what has spilled |
//! | `spool` | byte strings, in memory or in that file |
//! | `tape` | a vector of packed values, on a spool |
//! | `keys` | keys as bytes in the order of `compare` |
//! | `runs` | sorted spools, and their merging |
//! | `sort` | the sort of a tape |
//! | `groups` | a `by` that puts its rows off, and takes them a few keys at a time |
//! | `sets` | a set that keeps its older members in runs |

pub(super) mod groups;
mod keys;
mod runs;
mod scratch;
pub(super) mod sets;
mod sort;
mod spool;
mod tape;

pub(super) use sort::sort;

use super::vectors::{push, vector};
use super::{Outcome, states};
use crate::allowance;
use crate::linked::Linked;
use crate::value::{Value, Vector};

/// A vector that is to be sorted is packed once it has so many items.
const LEAST_PACKED: usize = 256;
const LEAST_PACKED_WHEN_SHRUNK: usize = 3;

static PACK: Linked<fn(Vector) -> Value> = Linked::new();

pub fn install() {
    PACK.install(tape::packed);
}

/// `push`, for a vector that is only to be sorted.
#[inline(always)]
pub(super) fn stow(value: &Value, item: &Value) -> Outcome {
    let old = vector(value)?;
    let is_long = old.size() >= LEAST_PACKED
        || old.size() >= LEAST_PACKED_WHEN_SHRUNK && allowance::is_shrunk();
    match is_long && !old.is_packed() {
        true => push(&PACK.get()(old), item),
        false => push(value, item),
    }
}

/// Whether it is time for keys to leave their tables. A state that is merged needs them all at hand.
fn may_shed() -> bool {
    allowance::is_tight() && !states::is_exchanging()
}
