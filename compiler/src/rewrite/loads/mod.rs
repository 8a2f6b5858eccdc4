//! Reads only the columns of another file that are used, and leaves its records where they lie.
//!
//! ```text
//! matching(load(f), 'id', k)[1].name
//! Member(Index(Listed(Matching(Keyed(Listed(Open(f)), 'id'), k)), 1), 'name')
//! becomes
//! Cell(Pick(Matching(Keyed(Open(f, name, id), 'id'), k), 1), 0)
//! ```
//!
//! First each operator that can work on a handle is given that in place of its list. Then every
//! list and record that is still made is followed through the net. If nothing looks at more than its
//! columns, it stays a handle. Otherwise it becomes tables, and its file keeps whole records.
//!
//! A name finds a column of such a table as it does in the file, whatever its case and punctuation.
//!
//! Both engines get this pass, since it decides which columns a file must have.

mod uses;

use std::collections::BTreeMap;

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::analysis::Dimensions;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};
use uses::{Follower, Holds, Path, Read, Uses};

/// What is wanted of one file.
#[derive(Default)]
struct Wanted {
    is_whole: bool,
    paths: Vec<Path>,
    keys: Vec<NodeId>,
}

/// By the node that opens the file.
type Files = BTreeMap<NodeId, Wanted>;

/// The handle that a node is the list of, at the same times.
fn handle_of(net: &mut Net, list: NodeId) -> Option<NodeId> {
    if let Some([stream, time]) = net.sampled(list).filter(|sample| sample[0] < list) {
        let stream = handle_of(net, stream)?;
        return Some(net.add(Kind::At { stream, time }, net.nodes[list].span));
    }
    let [handle] = net.applied(list, Op::Listed)?;
    net.opener(handle).and(Some(handle))
}

fn on_handle(
    net: &mut Net,
    node: NodeId,
    dimensions: &Dimensions,
    files: &mut Files,
) -> Option<Kind> {
    let Kind::Apply(op, operands) = net.kind(node).clone() else {
        return None;
    };
    let span = net.nodes[node].span;
    let apply = |net: &mut Net, op, operands| net.add(Kind::Apply(op, operands), span);
    Some(match (op, &operands[..]) {
        (Op::Keyed | Op::Ordered, &[list, names]) => {
            let handle = handle_of(net, list)?;
            let file = net
                .opener(handle)
                .filter(|&file| op == Op::Ordered || file == handle)?;
            let rank = dimensions[names];
            // The file is opened with the names, so they must be at hand there.
            (!rank.time && rank.scopes == 0 && !rank.follows_parameter && rank.space == 0)
                .then_some(())?;
            (!net
                .reached([names], |part| net.dependencies(part))
                .contains(&file))
            .then_some(())?;
            files.entry(file).or_default().keys.push(names);
            Kind::Apply(op, vec![handle, names])
        }
        // The runtime can then look ahead at the keys of the rows to come.
        (Op::Matching, &[index, key, _]) => {
            let outer = |&node: &NodeId| Some(net.sampled(node)?[0]).filter(|&outer| outer < node);
            let [_, column] =
                net.applied(std::iter::successors(Some(key), outer).last()?, Op::Column)?;
            Kind::Apply(op, vec![index, key, column])
        }
        (Op::Length, &[list]) => Kind::Apply(Op::CountRecords, vec![handle_of(net, list)?]),
        (Op::IsNull, &[list]) => {
            let handle = handle_of(net, list)?;
            let count = apply(net, Op::CountRecords, vec![handle]);
            Kind::Apply(
                Op::Equal,
                vec![count, net.add_constant(Value::int(0), span)],
            )
        }
        (Op::Index, &[list, position]) => {
            let handle = handle_of(net, list)?;
            Kind::Apply(
                Op::Built,
                vec![apply(net, Op::Pick, vec![handle, position])],
            )
        }
        _ => return None,
    })
}

/// If a node makes a list or a record from a file: the file, and which of the two.
fn source(net: &Net, node: NodeId) -> Option<(NodeId, Holds)> {
    match net.kind(node) {
        Kind::Apply(Op::Listed, handle) => Some((net.opener(handle[0])?, Holds::List)),
        Kind::Apply(Op::Built, handle) => Some((net.opener(handle[0])?, Holds::Record)),
        _ => net.has_option(node, b'r').then_some((node, Holds::Record)),
    }
}

/// Whether all of a source's records are tables. One that a key has found is.
fn are_tables(net: &Net, source: NodeId, file: NodeId) -> bool {
    let is_sought = |node| matches!(net.kind(node), Kind::Apply(Op::Matching | Op::AsOf, _));
    let within = |&node: &NodeId| (node != file).then(|| net.kind(node).operands()[0]);
    net.has_only_tables(file) || std::iter::successors(Some(source), within).any(is_sought)
}

fn read_cell(net: &mut Net, read: &Read, number: usize) {
    let span = net.nodes[read.node].span;
    let [number, path] = [Value::int(number as i64), list_of(&read.path)]
        .map(|constant| net.add_constant(constant, span));
    net.nodes[read.node].kind = Kind::Apply(Op::Cell, vec![read.record, number, path]);
}

fn list_of(path: &Path) -> Value {
    Value::list(path.iter().map(|name| Value::string(name)))
}

/// Adds what is wanted to the list of a file's name and format.
fn describe(net: &mut Net, file: NodeId, wanted: &Wanted) {
    let span = net.nodes[file].span;
    let paths = Value::list(wanted.paths.iter().map(list_of));
    let front = [Value::boolean(wanted.is_whole), paths].map(|one| net.add_constant(one, span));
    let nil = net.add_constant(Value::NIL, span);
    let more = (front.iter().chain(&wanted.keys)).rfold(nil, |rest, &item| {
        net.add(Kind::Apply(Op::Cons, vec![item, rest]), span)
    });
    let old = net.kind(file).operands()[0];
    let new = net.add(Kind::Apply(Op::Append, vec![old, more]), span);
    let kind = net.kind(file).clone();
    net.nodes[file].kind = kind.map_operands(|operand| if operand == old { new } else { operand });
}

pub fn read_in_place(mut net: Net) -> Net {
    if !net.reads_other_records() {
        return net;
    }
    let (dimensions, mut files) = (Dimensions::of(&net), Files::new());
    for node in net.nodes.ids() {
        if let Some(kind) = on_handle(&mut net, node, &dimensions, &mut files) {
            net.nodes[node].kind = kind;
        }
    }
    let follower = Follower::of(&net);
    let followed = |&node: &NodeId| {
        let (file, holds) = source(&net, node)?;
        let mut uses = follower.follow(node, holds);
        uses.is_whole |= uses.is_compared && !are_tables(&net, node, file);
        Some((node, file, uses))
    };
    let sources: Vec<(NodeId, NodeId, Uses)> = follower.live.iter().filter_map(followed).collect();
    // A cell has one number, so one that may be of either of two files is found in tables.
    let mut owners: Map<NodeId, Option<NodeId>> = Map::default();
    for (_, file, uses) in &sources {
        for read in &uses.reads {
            let owner = owners.entry(read.node).or_insert(Some(*file));
            owner.take_if(|owner| owner != file);
        }
    }
    for (node, file, uses) in sources {
        let is_whole = uses.is_whole || uses.reads.iter().any(|read| owners[&read.node].is_none());
        let wanted = files.entry(file).or_default();
        wanted.is_whole |= is_whole;
        for read in uses.reads {
            let known = wanted.paths.iter().position(|path| *path == read.path);
            read_cell(&mut net, &read, known.unwrap_or(wanted.paths.len()));
            wanted.paths.extend(known.is_none().then_some(read.path));
        }
        // No handle comes to these, so their numbers are never used.
        for read in (uses.later_reads.iter()).filter(|read| !owners.contains_key(&read.node)) {
            read_cell(&mut net, read, 0);
        }
        net.nodes[node].kind = match net.kind(node).clone() {
            Kind::Apply(Op::Listed, handle) if !is_whole => Kind::Apply(Op::Handles, handle),
            Kind::Apply(Op::Built, handle) if !is_whole => Kind::Alias(handle[0]),
            same => same,
        };
    }
    for node in net.nodes.ids() {
        if net.applied::<1>(node, Op::Open).is_some() {
            files.entry(node).or_default();
        }
    }
    for (&file, wanted) in &files {
        describe(&mut net, file, wanted);
    }
    simplify(&net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    fn makes_tables(source: &str) -> bool {
        let source = format!("{source} where m = matching(load(arg 1), 'id', x); end");
        applies(&source, &[Op::Listed, Op::Built])
    }

    #[test]
    fn records_whose_columns_are_read_stay_where_they_lie() {
        for source in [
            "[% m[1].a.b, m[-1]['c'], length m, isnull m, m[2] eq \"null\" %]",
            "[% x, c.a %] for c in m",
            "total(c.a) over c in m",
            "asof(m, 't', x).a when x > 0",
            "(hd tl m).a + (m[1] fby m[2]).b",
            "(f(m) where f(l) = if isnull l then 0 else (hd l).a + f(tl l) fi; end)",
        ] {
            assert!(!makes_tables(source), "{source}");
        }
    }

    #[test]
    fn any_other_use_gets_tables() {
        for source in [
            "m",
            "m[1][x]",
            "m[1] eq m[2]",
            "count(x) by m[1]",
            "(if x then m[1] else load('b.csv')[1] fi).a",
        ] {
            assert!(makes_tables(source), "{source}");
        }
    }
}
