//! Finds the means and the spreads that are kept by Welford's method, whoever wrote them.
//!
//! ```text
//! d = x - origin - centre            the origin is a first value, and may be left out
//! centre' = centre + d / (n + 1)     n counts the same rows
//! spread' = spread + d * (x - origin - centre')    or    spread + d * e * n / (n + 1)
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::states::{Field, Rule, Vacancy};
use pellucid_runtime::value::Value;

use super::slots::{Machine, Slot};
use crate::net::{Kind, Net, NodeId};

struct Centre {
    at: usize,
    /// The row's distance from the origin, its deviation from the old centre, and the new centre.
    distance: NodeId,
    deviation: NodeId,
    moved: NodeId,
    /// The count before the row and after it, and whether a row counts.
    counts: [NodeId; 2],
    presence: NodeId,
}

/// Record input may convert what is a number already.
fn operands(net: &Net, node: NodeId, op: Op) -> Option<[NodeId; 2]> {
    let plain = |node| net.applied(node, Op::Numeric).map_or(node, |[own]| own);
    Some(net.applied(node, op)?.map(plain))
}

/// What the only change to a slot that starts as 0 adds to it, and that change.
fn addend(machine: &mut Machine, at: usize) -> Option<[NodeId; 2]> {
    let [change] = machine.changes(at)[..] else {
        return None;
    };
    let [old, added] = operands(machine.net(), change, Op::Add)?;
    let slot = &machine.slots[at];
    (Some(old) == slot.old && slot.starts_as(&Value::int(0))).then_some([added, change])
}

/// The slot of a value that is no recurrence, which is added if it is new.
fn slot_for(machine: &mut Machine, node: NodeId, rule: Rule, vacancy: Vacancy) -> usize {
    machine.slot_of(node).unwrap_or_else(|| {
        machine.slots.push(Slot::ruled(node, rule, vacancy));
        machine.slots.len() - 1
    })
}

/// The slot that counts just the rows with this presence.
fn count(machine: &mut Machine, count: NodeId, presence: NodeId) -> Option<usize> {
    if *machine.net().kind(count) == Kind::Index {
        let is_fit = machine.is_known.is_none() && presence == machine.rows.editor.boolean(true);
        return is_fit.then(|| slot_for(machine, count, Rule::Sum, Vacancy::Never));
    }
    let at = machine.slot_of(count)?;
    let [added, _] = addend(machine, at)?;
    (machine.net().integer(added)? == 1 && machine.presence(at)? == presence).then_some(at)
}

/// Whether a test is the one that the pass `missing` writes for a value that is missing.
fn tests_for_gap(net: &Net, test: NodeId, value: NodeId) -> bool {
    let Kind::If(ended, _, lacks) = *net.kind(test) else {
        return false;
    };
    let lacks = net
        .applied(lacks, Op::Admits)
        .and_then(|[own]| net.applied(own, Op::Lacks));
    net.applied(ended, Op::IsEod) == Some([value]) && lacks == Some([value; 3])
}

/// The slot that keeps an origin, which must stay as it is from the first row that counts.
fn origin(machine: &mut Machine, origin: NodeId, count: usize) -> Option<usize> {
    if machine.is_known.is_none() && machine.survey.is_first_value(origin) {
        return Some(slot_for(machine, origin, Rule::First, Vacancy::IfEod));
    }
    let Kind::If(test, yes, no) = *machine.net().kind(origin) else {
        return None;
    };
    if let (Some(at), Some(_)) = (machine.slot_of(yes), machine.vacancy(test)) {
        // The algebra will find that it is a first value, or there will be no rules at all.
        let is_held = machine.slots[at].field.is_some() || machine.changes(at) == [origin];
        return (is_held && machine.rows.is_rowwise(no)).then_some(at);
    }
    let at = machine.slot_of(no)?;
    (machine.changes(at) == [origin] && machine.rows.is_rowwise(yes)).then_some(())?;
    let net = machine.net();
    let compared = operands(net, test, Op::Equal).or(operands(net, test, Op::LooseEqual));
    let rule = match compared {
        Some([own, zero]) if Some(own) == machine.slots[count].old && net.integer(zero)? == 0 => {
            Rule::FirstCounted(count)
        }
        _ if tests_for_gap(net, test, no) && machine.slots[at].starts_as(&Value::null()) => {
            Rule::FirstPresent
        }
        _ => return None,
    };
    let vacancy = Vacancy::Never;
    machine.slots[at].field = Some(Field { rule, vacancy });
    Some(at)
}

fn centre(machine: &mut Machine, at: usize) -> Option<Centre> {
    let ([share, moved], presence) = (addend(machine, at)?, machine.presence(at)?);
    let net = machine.net();
    let [deviation, after] = operands(net, share, Op::Divide)?;
    let [before, one] = operands(net, after, Op::Add)?;
    let [distance, old] = operands(net, deviation, Op::Subtract)?;
    (Some(old) == machine.slots[at].old && net.integer(one)? == 1).then_some(())?;
    let count = count(machine, before, presence)?;
    let origin = match machine.rows.is_rowwise(distance) {
        true => None,
        false => {
            let [value, from] = operands(machine.net(), distance, Op::Subtract)?;
            let from = [from, machine.net().kind(distance).operands()[1]];
            machine.rows.is_rowwise(value).then_some(())?;
            Some(
                from.into_iter()
                    .find_map(|from| origin(machine, from, count))?,
            )
        }
    };
    let (rule, vacancy) = (Rule::Centre { count, origin }, Vacancy::Never);
    machine.slots[at].field = Some(Field { rule, vacancy });
    Some(Centre {
        at,
        distance,
        deviation,
        moved,
        counts: [before, after],
        presence,
    })
}

fn spread(machine: &mut Machine, at: usize, centres: &[Centre]) -> Option<Field> {
    let ([added, _], presence) = (addend(machine, at)?, machine.presence(at)?);
    let net = machine.net();
    let about = |deviation| {
        (centres.iter()).find(|one| (one.deviation, one.presence) == (deviation, presence))
    };
    let both = match operands(net, added, Op::Multiply) {
        Some([before, after]) => {
            let after = operands(net, after, Op::Subtract)?;
            let other = centres
                .iter()
                .find(|one| [one.distance, one.moved] == after)?;
            [about(before)?, about(other.deviation)?]
        }
        None => {
            let [scaled, after] = operands(net, added, Op::Divide)?;
            let [product, before] = operands(net, scaled, Op::Multiply)?;
            let [a, b] = operands(net, product, Op::Multiply)?;
            [
                about(a).filter(|one| one.counts == [before, after])?,
                about(b)?,
            ]
        }
    };
    (both[0].counts == both[1].counts).then(|| Field {
        rule: Rule::Spread(both.map(|one| one.at)),
        vacancy: Vacancy::Never,
    })
}

/// Gives their rules to the slots that are centres and spreads, and to their origins.
pub fn find(machine: &mut Machine) {
    let open =
        Vec::from_iter((0..machine.slots.len()).filter(|&at| machine.slots[at].field.is_none()));
    let centres = Vec::from_iter(open.iter().filter_map(|&at| centre(machine, at)));
    for at in open {
        if machine.slots[at].field.is_none() {
            machine.slots[at].field = spread(machine, at, &centres);
        }
    }
}
