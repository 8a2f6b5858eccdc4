//! Which values a routine computes itself, and how it reads the others from the warehouse.

use pellucid_runtime::image::{CellId, Origin};

use super::lowerer::Lowerer;
use super::state::{ROUTINE, Time};
use crate::analysis::{Cycles, NEAR_START};
use crate::net::{Kind, NodeId, ROOT};
use crate::plan::ir::{Action, Operand};
use crate::plan::warehouse::{ANYTIME, Base, When};

/// Whether this routine computes the node here, rather than reading it from the warehouse.
pub fn is_inline(cx: &Lowerer, node: NodeId, time: Time) -> bool {
    let key = cx.key(node, time);
    // In a region that begins again and again, costly work from outside it would be repeated.
    let is_once = cx.regions[key.owner()].once_per == Some(cx.home(node));
    match cx.kind(node) {
        _ if cx.regions.register(node, key.time).is_some() => true,
        Kind::Input(_) | Kind::Search(_) => false,
        _ if cx.planner.storage.is_stored(node) || cx.memos.open.contains(&key) => false,
        // A cell's loops let go of their input only when it is filled, so each gets its own.
        Kind::First(_) => key.activation != ROUTINE,
        _ if !cx.analysis.varies(node) => {
            key.activation != ROUTINE || is_once && cx.cell.is_some() && cx.analysis.uses[node] == 1
        }
        Kind::At { .. } | Kind::Nest(..) | Kind::Call { .. } => is_once,
        _ => true,
    }
}

/// Whether nothing on the way here can have computed the node.
pub fn is_untouched(cx: &Lowerer, node: NodeId, time: Time) -> bool {
    is_inline(cx, node, time)
        && cx.available(node, time).is_none()
        && !cx.memos.has(cx.key(node, time))
}

/// Whether a demand for a delay becomes one for its operand at the time before.
pub fn unfolds(cx: &Lowerer, delay: NodeId, time: Time) -> bool {
    let near_start = time.clock.is_none() && time.offset <= NEAR_START;
    match cx.regions.register(delay, time) {
        Some(register) => time.offset > register.lead || time.offset < 0,
        None => near_start || cx.analysis.offsets.group(delay).cycles == Cycles::None,
    }
}

/// Reads the node from the warehouse.
pub fn read(cx: &mut Lowerer, node: NodeId, time: Time) -> Operand {
    let (cell, frame) = (cell_at(cx, node, time), cx.frame_of(cx.home(node)));
    let time = cx.instant(time);
    cx.code.assign(Action::Read { cell, frame, time })
}

/// Reads again a row that is at hand. A report names the row that was read last, which must not be
/// one that an inner loop has gone back to.
pub fn return_to_row(cx: &mut Lowerer, time: Time) {
    if let Some(input) = cx.planner.row_input
        && cx.available(input, time).is_some()
    {
        read(cx, input, time);
    }
}

/// The node's cell, noted as one that may be read at this time.
pub fn cell_at(cx: &mut Lowerer, node: NodeId, time: Time) -> CellId {
    let cell = cx.planner.cell(node);
    if cx.planner.warehouse.cells[cell as usize].stream {
        let when = in_warehouse(cx, time);
        cx.planner.warehouse.read(when, cell);
    }
    cell
}

/// The time, as the warehouse counts it.
pub fn in_warehouse(cx: &mut Lowerer, time: Time) -> When {
    let cells = &cx.planner.warehouse.cells;
    let owner = cx.cell.filter(|&cell| !cells[cell as usize].timed);
    let Some(id) = time.clock else {
        return (Base::Start(owner), time.offset);
    };
    let runs_once = [id, ROUTINE].map(|region| cx.regions[region].once_per) == [Some(ROOT); 2];
    let cursors = &mut cx.planner.plan.cursors;
    let new_base = || match runs_once {
        true => {
            let index = std::mem::replace(cursors, *cursors + 1);
            Base::Origin(Origin::Cursor { index, owner })
        }
        false => ANYTIME,
    };
    let base = cx.regions.clock_mut(id).base.get_or_insert_with(new_base);
    (*base, time.offset)
}
