//! Nets from source text, for the unit tests of the passes.

use pellucid_runtime::ops::Op;

use crate::net::{Kind, Net, NodeId};
use crate::pipeline::{Compilation, NoFiles, Options};
use crate::source::Sources;

/// The net after all its rewrites, as an ordinary run has it.
pub fn net_of(source: &str) -> Net {
    let options = Options {
        explains: true,
        ..Options::default()
    };
    net_with(&options, source)
}

/// The net as it is after one pass.
pub fn net_after(pass: &str, source: &str) -> Net {
    net_with(
        &Options {
            last_pass: Some(pass.into()),
            ..Options::default()
        },
        source,
    )
}

/// The net after all the passes but one.
pub fn net_without(pass: &str, source: &str) -> Net {
    net_with(
        &Options {
            skipped: vec![pass.into()],
            ..Options::default()
        },
        source,
    )
}

/// How many nodes of a kind the rewrites leave.
pub fn count_nodes(source: &str, wanted: fn(&Kind) -> bool) -> usize {
    net_of(source)
        .nodes
        .values()
        .filter(|node| wanted(&node.kind))
        .count()
}

pub fn net_with(options: &Options, source: &str) -> Net {
    let mut compilation = Compilation {
        sources: Sources::default(),
        options,
        diagnostics: Vec::new(),
    };
    (compilation.sources).add("test".into(), None, false, source.as_bytes());
    let net = compilation.net(&NoFiles);
    net.unwrap_or_else(|| panic!("`{source}` does not compile"))
}

/// Whether the rewrites leave any of these operators.
pub fn applies(source: &str, operators: &[Op]) -> bool {
    let net = net_with(&Options::default(), source);
    net.operators().any(|op| operators.contains(&op))
}

pub fn variable(net: &Net, name: &str) -> NodeId {
    let found = net.variables.iter().find(|variable| variable.name == name);
    found.unwrap_or_else(|| panic!("`{name}` is gone")).node
}
