//! What is known of a row once its *chooser*, the key or the condition of a sub-history, has been
//! computed: which other streams end just when the chooser does, and which cost no further input.
//!
//! A [`Sample`] with the empty path is a node inside the sub-history.

use crate::analysis::{Analysis, Sample, Type};
use crate::net::{Kind, Net, NodeId};

pub struct Chooser {
    /// The times of the sub-history.
    times: NodeId,
    /// What a chooser that is neither `eod` nor `error` has demanded.
    pub demanded: Vec<Sample>,
    /// Those of them that end just when the chooser first does.
    ends: Vec<Sample>,
}

impl Chooser {
    pub fn of(analysis: &Analysis, times: NodeId, chooser: NodeId) -> Chooser {
        let start = Sample::of(chooser).sampled(chooser, times);
        let demanded = start.clone().demands(analysis.net);
        // Only an input stays ended, as a stream must if a further sample is to show its end.
        let is_end = |sample: &&Sample| {
            (sample.path.len() == 1 || sample.is_input(analysis.net))
                && sample.offset == 0
                && analysis.endings().ends_with(&start, sample)
        };
        let ends = demanded.iter().filter(is_end).cloned().collect();
        Chooser {
            times,
            demanded,
            ends,
        }
    }

    /// A node from outside the sub-history.
    pub fn outer(&self, node: NodeId) -> Sample {
        Sample::of(node).sampled(node, self.times)
    }

    /// The input whose end is the chooser's. If there is one, the chooser stays `eod`.
    pub fn input(&self, net: &Net) -> Option<&Sample> {
        self.ends.iter().find(|sample| sample.is_input(net))
    }

    /// Whether a node of the sub-history is `eod` at the chooser's end, and not before.
    pub fn ends_with(&self, analysis: &Analysis, node: NodeId) -> bool {
        self.ends
            .iter()
            .any(|end| analysis.endings().ends_with(&Sample::of(node), end))
    }

    /// Whether a search for this test is over by `offset` from the chooser's end.
    pub fn stops(&self, analysis: &Analysis, test: NodeId, offset: i64) -> bool {
        let test = Sample {
            offset,
            ..Sample::of(test)
        };
        // A key has a row before its end.
        let may_be_empty = !matches!(analysis.net.kind(self.times), Kind::Members(..));
        let stops = |end| analysis.endings().stops_at_end(&test, end, may_be_empty);
        self.ends.iter().any(stops)
    }

    /// Whether a node from outside the sub-history is `eod` at the chooser's end.
    pub fn has_ended(&self, analysis: &Analysis, node: NodeId) -> bool {
        self.ends
            .iter()
            .any(|end| analysis.endings().passes_end(&self.outer(node), end))
    }

    /// Whether a node of the sub-history is never `eod` before the chooser's end.
    pub fn lasts(&self, analysis: &Analysis, node: NodeId) -> bool {
        !analysis.types[node].may_be(Type::EOD)
            || self
                .ends
                .iter()
                .any(|end| analysis.endings().outlasts(&Sample::of(node), end))
    }
}
