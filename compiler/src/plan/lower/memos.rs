//! Sees to it that a value is computed once.
//!
//! A value that may or may not have been computed on the way here gets a memo: a variable and a
//! flag. If its code is large, later demands share one copy of that as a subroutine, so the size
//! of a routine stays linear in that of the net.

use super::early;
use super::lowerer::Lowerer;
use super::state::{Key, Memo, RegionId, Subroutine, Time};
use crate::net::NodeId;
use crate::plan::ir::{Action, Exit, Inst, Operand, Test};
use crate::plan::storage::Course;

/// A value of this few operators is computed again rather than remembered.
const RECOMPUTED: u32 = 4;

/// Lowers a node's own operator.
type Compute = fn(&mut Lowerer, NodeId, Time) -> Operand;

/// Whether this point may be reached again while the value still holds.
pub fn recurs(cx: &Lowerer, key: Key) -> bool {
    let (owner, innermost) = (key.owner(), cx.loops.last());
    let in_loop = innermost.is_some_and(|open| open.clock != owner && owner < open.first_inner);
    let lingers = cx.regions.course(owner) == Course::Rises;
    let is_guarded = cx.memos.filling == Some(owner) && cx.analysis.uses[key.node] == 1;
    is_carried(cx, key) || (in_loop || lingers) && !is_guarded
}

fn is_carried(cx: &Lowerer, key: Key) -> bool {
    key.time.clock == Some(key.owner())
        && cx.regions.course(key.owner()) == Course::Steps
        && cx.planner.storage.is_carried(key.node)
}

/// The value, computed here unless it has been on the way.
pub fn once(cx: &mut Lowerer, key: Key, compute: Compute) -> Operand {
    let clock = key.time.clock.map(|clock| cx.regions.clock_mut(clock));
    if let Some(description) = clock.and_then(|clock| clock.description.as_mut()) {
        description.members.push(key.node);
    }
    let recurs = recurs(cx, key);
    if !recurs && cx.analysis.uses[key.node] == 1
        || early::is_trivial(cx, &[key.node], key.time, RECOMPUTED)
    {
        return compute_open(cx, key, compute);
    }
    let earlier = cx.memos.by_key.get(&key).copied();
    let memo = earlier.unwrap_or_else(|| {
        cx.memos.by_region.entry(key.owner()).or_default().push(key);
        Memo {
            flag: cx.code.var(),
            value: cx.code.var(),
            size: 0,
            subroutine: None,
        }
    });
    if earlier.is_none() && !recurs {
        return fill(cx, key, memo, compute);
    }
    let outer = cx.memos.filling.replace(key.owner());
    let if_empty = |cx: &mut Lowerer| match memo.size > cx.planner.thresholds.repeated_code {
        true => call_subroutine(cx, key, memo, compute),
        false => _ = fill(cx, key, memo, compute),
    };
    cx.fork(Test::True, Operand::Var(memo.flag), |_| {}, if_empty);
    cx.memos.filling = outer;
    Operand::Var(memo.value)
}

fn compute_open(cx: &mut Lowerer, key: Key, compute: Compute) -> Operand {
    if cx.analysis.varies(key.node) {
        return compute(cx, key.node, key.time);
    }
    cx.memos.open.insert(key);
    let value = compute(cx, key.node, key.time);
    cx.memos.open.remove(&key);
    value
}

fn fill(cx: &mut Lowerer, key: Key, memo: Memo, compute: Compute) -> Operand {
    let before = cx.code.size();
    let (value, filled) = (compute_open(cx, key, compute), cx.boolean(true));
    cx.code.copy(memo.value, value);
    cx.code.copy(memo.flag, filled);
    let size = cx.code.size() - before;
    cx.memos.by_key.entry(key).or_insert(Memo { size, ..memo });
    value
}

/// Lowers the value with nothing taken as known, since it has several callers.
fn make_subroutine(cx: &mut Lowerer, key: Key, memo: Memo, compute: Compute) -> Subroutine {
    let (first, caller) = (cx.code.block(), cx.code.var());
    let (resume, known) = (cx.code.switch_to(first), std::mem::take(&mut cx.known));
    fill(cx, key, memo, compute);
    let last = cx.code.current();
    let exit = Exit::Switch(Operand::Var(caller), Vec::new());
    cx.code.end(exit, resume);
    cx.known = known;
    let subroutine = Subroutine {
        first,
        last,
        caller,
    };
    let memo = Memo {
        subroutine: Some(subroutine),
        ..memo
    };
    cx.memos.by_key.insert(key, memo);
    subroutine
}

fn call_subroutine(cx: &mut Lowerer, key: Key, memo: Memo, compute: Compute) {
    let subroutine = (memo.subroutine).unwrap_or_else(|| make_subroutine(cx, key, memo, compute));
    let after = cx.code.block();
    let Exit::Switch(_, callers) = &mut cx.code.routine.blocks[subroutine.last].exit else {
        unreachable!("a subroutine ends by going back to its caller")
    };
    callers.push(after);
    let number = callers.len() as i64 - 1;
    let number = cx.integer(number);
    cx.code.copy(subroutine.caller, number);
    cx.code.end(Exit::Jump(subroutine.first), after);
}

/// The code that forgets a region's memos. If its clock is `stepping`, a carried memo becomes the
/// memo for the time before.
pub fn reset(cx: &mut Lowerer, region: RegionId, stepping: bool) -> Vec<Inst> {
    let (empty, memos) = (cx.boolean(false), &cx.memos);
    let mut keys = memos.by_region.get(&region).cloned().unwrap_or_default();
    keys.sort_by_key(|key| key.time.offset);
    let reset = |key: Key| {
        let Memo { flag, value, .. } = memos.by_key[&key];
        let time = key.time.plus(1);
        let sources = match memos.by_key.get(&Key { time, ..key }) {
            Some(newer) if stepping && cx.planner.storage.is_carried(key.node) => {
                [newer.flag, newer.value].map(|var| Action::Copy(Operand::Var(var)))
            }
            _ => [Action::Copy(empty), Action::Nothing],
        };
        let pairs = [flag, value].into_iter().zip(sources);
        pairs.map(|(var, action)| Inst::Set(var, action))
    };
    keys.into_iter().flat_map(reset).collect()
}

/// Whether the region's clock hands any memo on from one step to the next.
pub fn carries_any(cx: &Lowerer, region: RegionId) -> bool {
    let mut keys = cx.memos.by_region.get(&region).into_iter().flatten();
    keys.any(|key| cx.planner.storage.is_carried(key.node))
}
