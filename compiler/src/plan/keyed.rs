//! The cells that scan a key, whose evaluators the runtime has.

use pellucid_runtime::image::{CellId, Evaluator};

use super::Planner;
use super::warehouse::ANYTIME;
use crate::net::{Keying, Kind, NodeId};

/// The evaluator of a node whose kind [scans rows](Kind::scans_rows).
pub fn evaluator(planner: &mut Planner, cell: CellId, node: NodeId) -> Evaluator {
    match *planner.analysis.net.kind(node) {
        Kind::Keyed {
            keying,
            scope,
            key,
            subject,
        } => {
            let [key, subject] = [key, subject].map(|operand| planner.cell(operand));
            let warehouse = &mut planner.warehouse;
            // A key's frame may go on with the scan, or come back to its subject, at any time.
            warehouse.read((ANYTIME, 0), key);
            warehouse.read((ANYTIME, 0), subject);
            let home = planner.analysis.dimensions[node].home;
            warehouse.scopes[home].keyed.push(cell);
            let (scope, each_row) = (scope.0, keying == Keying::Per);
            Evaluator::Keyed {
                scope,
                each_row,
                key,
                subject,
            }
        }
        ref kind @ (Kind::Successor(key) | Kind::Predecessor(key)) => {
            let (key, later) = (planner.cell(key), matches!(kind, Kind::Successor(_)));
            planner.warehouse.feed(cell, key);
            Evaluator::Neighbour { key, later }
        }
        _ => Evaluator::Members,
    }
}
