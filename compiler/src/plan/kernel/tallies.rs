//! Registers that count in a table, by a key that is a function of nearby bytes.

use pellucid_runtime::image::Literal;
use pellucid_runtime::kernel::Register;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Deriver;
use crate::net::{Kind, Net, NodeId};

fn operands(net: &Net, node: NodeId, op: Op) -> Option<&[NodeId]> {
    match net.kind(node) {
        Kind::Apply(own, operands) if *own == op => Some(operands),
        _ => None,
    }
}

/// The key and the amount of `put(table, key, get(table, key, default) + amount)`.
fn step(net: &Net, table: NodeId, rest: NodeId) -> Option<[NodeId; 2]> {
    let put = operands(net, rest, Op::Put).filter(|put| put[0] == table)?;
    let terms = operands(net, put[2], Op::Add)?;
    let is_old = |term| {
        let has_default = |get: &[NodeId]| net.constant(get[2]).is_some_and(|one| !one.is_fault());
        operands(net, term, Op::Get).is_some_and(|get| get[..2] == put[..2] && has_default(get))
    };
    let amount = [[terms[0], terms[1]], [terms[1], terms[0]]]
        .into_iter()
        .find(|pair| is_old(pair[0]))?[1];
    Some([put[1], amount])
}

impl Deriver<'_> {
    /// Nothing, unless the delay is a table of counts.
    pub(super) fn tally(&mut self, delay: NodeId, rest: NodeId, lead: i64) -> Option<()> {
        let [key, amount] = step(self.planner.analysis.net, delay, rest)?;
        let parts = [self.value(key, lead)?, self.value(amount, lead)?];
        let joint = self.lanes.join(&parts)?;
        let step = |row: &Vec<Value>| {
            let key = Literal::of(&row[0]).filter(|_| !row[0].is_fault())?;
            Some((key, row[1].as_int()?.try_into().ok()?))
        };
        let (lane, steps) = (joint.lane?, joint.rows.iter().map(step).collect());
        self.lanes
            .kernel
            .registers
            .push(Register::Tally { lane, steps });
        self.held.push((delay, 0));
        Some(())
    }
}
