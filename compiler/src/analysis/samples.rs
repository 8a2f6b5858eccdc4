//! Names for the values of streams that are seen through samples, and what a demand for one demands.

use pellucid_runtime::ops::Op;

use crate::net::{Keying, Kind, Net, NodeId};

/// Forgetting that something is demanded is safe.
const MOST_DEMANDS: usize = 64;
/// A walk that looks further ahead than this may be in a cycle, and gives up.
pub const FURTHEST: i64 = 16;

/// A stream at an offset from the present time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sample {
    /// The times through which the node is sampled, outermost operator first.
    pub path: Vec<NodeId>,
    pub node: NodeId,
    pub offset: i64,
}

impl Sample {
    /// The node itself, at the present time.
    pub fn of(node: NodeId) -> Sample {
        Sample {
            path: Vec::new(),
            node,
            offset: 0,
        }
    }

    pub fn to(&self, node: NodeId, steps: i64) -> Sample {
        Sample {
            path: self.path.clone(),
            node,
            offset: self.offset + steps,
        }
    }

    /// The node at this path, with the offset 0.
    pub fn restart(&self, node: NodeId) -> Sample {
        self.to(node, -self.offset)
    }

    pub fn sampled(&self, stream: NodeId, times: NodeId) -> Sample {
        Sample {
            path: [&self.path[..], &[times]].concat(),
            node: stream,
            offset: 0,
        }
    }

    pub fn is_stream_of(&self, other: &Sample) -> bool {
        self.node == other.node && self.path == other.path
    }

    /// Whether the walk that led here has gone round a cycle of samples, and so would never end.
    pub fn is_circular(&self) -> bool {
        (self.path.split_last()).is_some_and(|(last, before)| before.contains(last))
    }

    pub fn is_input(&self, net: &Net) -> bool {
        matches!(net.kind(self.node), Kind::Input(_))
    }

    /// What has been demanded once this has a value that is neither `eod` nor `error`.
    pub fn demands(self, net: &Net) -> Vec<Sample> {
        let mut found = Vec::new();
        add_demands(net, self, true, &mut found);
        found
    }
}

/// If the value is `sound`, no `eod` has cut its demands short.
fn add_demands(net: &Net, at: Sample, sound: bool, found: &mut Vec<Sample>) {
    if found.len() >= MOST_DEMANDS || found.contains(&at) || net.constant(at.node).is_some() {
        return;
    }
    found.push(at.clone());
    let mut add = |sample, sound| add_demands(net, sample, sound, found);
    match *net.kind(at.node) {
        Kind::Apply(op, ref operands) if sound && op.propagates_faults() => {
            operands
                .iter()
                .for_each(|&operand| add(at.to(operand, 0), true));
        }
        Kind::Apply(_, ref operands) if !operands.is_empty() => add(at.to(operands[0], 0), false),
        Kind::Connect(_, left, _) => add(at.to(left, 0), false),
        Kind::If(first, ..) | Kind::Report { value: first, .. } => add(at.to(first, 0), sound),
        Kind::Keyed {
            keying: Keying::Per,
            key,
            ..
        } => add(at.to(key, 0), sound),
        Kind::Next(operand) => add(at.to(operand, 1), sound),
        // The times of a sub-history never fail.
        Kind::At { stream, time }
            if at.offset == 0 && (sound || net.sampled(at.node).is_some()) =>
        {
            add(at.sampled(stream, time), sound)
        }
        _ => {}
    }
}

/// The constant `n`, if `time` is that of `attime index - n`.
pub fn steps_back(net: &Net, time: NodeId) -> Option<i64> {
    let [time] = net.applied(time, Op::Instant)?;
    let [now, steps] = net.applied(time, Op::Subtract)?;
    net.integer(steps)
        .filter(|&n| n >= 0 && *net.kind(now) == Kind::Index)
}
