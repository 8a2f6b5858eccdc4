//! Notes what the runtime should know of the program: the header to write if there are no rows, the
//! words that it reads, and the cells that keep their spelling. Only the last changes the net.

use pellucid_runtime::image::{InputMode, Keys};
use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;
use pellucid_runtime::value::Value;

use super::spelling::keep_spellings;
use crate::arena::Set;
use crate::net::{Kind, Net, NodeId};

/// How many tables may be looked at in all to find a header.
const FUEL: u32 = 200;

/// The nodes that make the values which a node gives, or keeps in a vector, unless some are unknown.
fn makers(net: &Net, node: NodeId) -> Option<Vec<NodeId>> {
    // With each node, whether it is a list whose items are meant.
    let (mut seen, mut waiting, mut makers) = (Set::default(), vec![(node, false)], Vec::new());
    while let Some((node, is_list)) = waiting.pop() {
        let mut follow =
            |nodes: &[NodeId], is_list| waiting.extend(nodes.iter().map(|&one| (one, is_list)));
        let is_nothing = |value: &Value| value.is_eod() || is_list && value.equals(&Value::NIL);
        match *net.kind(node) {
            _ if !seen.insert((node, is_list)) || net.constant(node).is_some_and(is_nothing) => {}
            Kind::If(_, a, b) | Kind::Fby(a, b) => follow(&[a, b], is_list),
            Kind::First(a) | Kind::Next(a) | Kind::Alias(a) | Kind::Nest(_, a) => {
                follow(&[a], is_list)
            }
            Kind::Current(_, a) | Kind::At { stream: a, .. } => follow(&[a], is_list),
            Kind::Keyed { subject: a, .. } | Kind::Trace(_, a) => follow(&[a], is_list),
            Kind::Apply(op, ref all) => match (op, is_list) {
                (Op::Fail | Op::FailWith | Op::ToVector, _) => {}
                (Op::Items | Op::Remaining | Op::Reverse, true) | (Op::Head, false) => {
                    follow(all, true)
                }
                (Op::Cons | Op::Pack, true) => waiting.extend([(all[0], false), (all[1], true)]),
                (Op::ToList, true) | (Op::Push, false) => follow(all, false),
                (_, true) => return None,
                (Op::Item | Op::Last | Op::PushPacked, _) => follow(&all[..1], false),
                (Op::SortVector | Op::Prune | Op::Greatest, _) => follow(&all[..1], false),
                (Op::SortBy, _) => follow(&all[1..2], false),
                (Op::Contend, _) => follow(&[all[0], all[2]], false),
                _ => makers.push(node),
            },
            _ => return None,
        }
    }
    Some(makers)
}

/// A constant string, or the strings of a constant list.
fn names(net: &Net, node: NodeId) -> Option<Vec<Vec<u8>>> {
    let (value, name) = (net.constant(node)?, |one: &Value| {
        one.as_string().map(Vec::from)
    });
    match value.as_list() {
        Some(items) => items.map(name).collect(),
        None => Some(vec![name(value)?]),
    }
}

/// The keys of every table that a node gives, if those are always the same.
fn keys(net: &Net, node: NodeId, fuel: &mut u32) -> Option<Vec<Keys>> {
    let mut all = makers(net, node)?
        .into_iter()
        .map(|node| made(net, node, fuel));
    let first = all.next()??;
    all.all(|other| other.as_ref() == Some(&first))
        .then_some(first)
}

/// The header for the tables that a node gives, if that is known before there are any.
pub fn heading(net: &Net, node: NodeId) -> Option<Vec<Keys>> {
    keys(net, node, &mut { FUEL })
}

fn made(net: &Net, node: NodeId, fuel: &mut u32) -> Option<Vec<Keys>> {
    *fuel = fuel.checked_sub(1)?;
    let Kind::Apply(op, ref operands) = *net.kind(node) else {
        return None;
    };
    let each = |node, step: fn(Vec<u8>) -> Keys| {
        Some(names(net, node)?.into_iter().map(step).collect::<Vec<_>>())
    };
    let change = match op {
        Op::Record => return Some(vec![Keys::OfRecord]),
        Op::TableOf => return each(operands[0], Keys::Add),
        Op::Typed => Vec::new(),
        Op::Overlay => vec![Keys::Join(keys(net, operands[1], fuel)?)],
        Op::Put => each(operands[1], Keys::Add)?,
        Op::Remove | Op::Without => each(operands[1], Keys::Remove)?,
        Op::Only => vec![Keys::Keep(names(net, operands[1])?)],
        Op::Rename => {
            let [old, new] = net.applied(operands[1], Op::TableOf)?;
            let pairs = names(net, old)?.into_iter().zip(names(net, new)?);
            vec![Keys::Rename(pairs.map(Into::into).collect())]
        }
        _ => return None,
    };
    Some([keys(net, operands[0], fuel)?, change].concat())
}

fn last_argument(net: &Net) -> Option<usize> {
    let numbers = net
        .nodes
        .ids()
        .filter_map(|node| net.applied(node, Op::Arg));
    let numbers = numbers.map(|[number]| usize::try_from(net.integer(number)?).ok());
    numbers.collect::<Option<Vec<_>>>()?.into_iter().max()
}

pub fn note_usage(net: &mut Net, flags: &Settings) {
    net.usage.last_argument = last_argument(net);
    if flags.output.is_some_and(|style| style.is_records()) {
        net.usage.heading = heading(net, net.output);
        if let Some(mode @ (InputMode::Csv | InputMode::Tsv | InputMode::Json)) = flags.input
            && flags
                .output
                .is_some_and(|style| style.name() == mode.name())
        {
            keep_spellings(net, mode);
        }
    }
}
