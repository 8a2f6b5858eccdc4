//! Lets the keys of a machine that is no fold be split among threads, by their hashes.
//!
//! ```text
//! records = empty fby step             records = empty fby if split then Rejoin(index, records) else step fi
//! r = f(Load(records, place), x)       r = if split then SplitResult(index, 0) else f(...) fi
//!                                      split = IsSplit(index, records)
//!                                      and the lane  Stepped(index, [% key, r %], step)
//! ```
//!
//! Within a block that is split, `records` are those of the block's end. So every node that reads
//! them has its value from the lanes, and a lane gives the block up if a search for them would end
//! in it. The program keeps its own step, which any other block takes.

mod machine;

use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::Settings;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::sharing::may_share;
use super::simplify::{self, simplify};
use crate::arena::{Map, Set};
use crate::net::{Kind, Lane, Net, NodeId, Workers};
use machine::{Machine, Survey};

/// In rough nanoseconds. A lighter step is quicker than the handing over of its row.
const WORTH_SPLITTING: u32 = 40;

fn has_ended(editor: &mut Editor) -> NodeId {
    let input = editor.net.inputs()[0].1;
    editor.apply(Op::IsEod, [input])
}

/// A program that takes the steps of a lane's keys, and never gives a value.
fn lane(net: &Net, machine: &Machine) -> Net {
    let mut editor = Editor::new(net.seen_through(|node| net.unless_tight(node)));
    let &Machine {
        records, step, key, ..
    } = machine;
    editor.span = net.nodes[records].span;
    let (index, nil) = (editor.add(Kind::Index), editor.constant(Value::NIL));
    let owns = editor.apply(Op::Owns, [key]);
    let (after, empty) = (
        editor.choose(owns, step, records),
        net.kind(records).operands()[0],
    );
    let (before, has_ended) = (editor.add(Kind::Fby(empty, after)), has_ended(&mut editor));
    let is_renewed = editor.apply(Op::IsRenewed, [has_ended, index]);
    let renewed = editor.apply(Op::Renewed, [is_renewed, before]);
    let is_renewed = editor.apply(Op::Seldom, [is_renewed]);
    editor.define(records, Kind::If(is_renewed, renewed, before));
    let items = [key].into_iter().chain(machine.results.iter().copied());
    let row = items.rfold(nil, |rest, item| editor.apply(Op::Pack, [item, rest]));
    let row = (machine.ends.iter()).fold(row, |row, &ends| editor.choose(ends, ends, row));
    let row = editor.choose(owns, row, nil);
    let never = editor.apply(Op::Stepped, [index, row, after]);
    editor.net.output = editor.whenever(index, never);
    editor.net.sharing = Default::default();
    simplify(&editor.net, false)
}

/// `plain` gives the node of the machine that each of the net's stands for.
fn using_lanes(net: &Net, machine: &Machine, plain: impl Fn(NodeId) -> NodeId) -> Net {
    let mut editor = Editor::new(net.clone());
    editor.span = net.nodes[machine.records].span;
    let (index, no, has_ended) = (
        editor.add(Kind::Index),
        editor.boolean(false),
        has_ended(&mut editor),
    );
    // The row is read after the records, as by a lookup, since a report names the row read last.
    let has_ended = editor.after(machine.records, has_ended);
    // Each of these has the test before it as an operand, so that none is computed any earlier.
    let have_lanes = editor.apply(Op::HaveLanes, [has_ended]);
    let is_split = editor.apply(Op::IsSplit, [have_lanes, index, machine.records]);
    let is_split = editor.choose(have_lanes, is_split, no);
    let (step, mut chosen) = (net.kind(machine.records).operands()[1], Map::default());
    for node in net.nodes.ids() {
        let instead = match machine.results.iter().position(|&own| own == plain(node)) {
            Some(number) => {
                let number = editor.integer(number as i64);
                editor.apply(Op::SplitResult, [is_split, index, number])
            }
            None if node == step => editor.apply(Op::Rejoin, [is_split, index, machine.records]),
            None => continue,
        };
        let choice = editor.add_at(Kind::If(is_split, instead, node), net.nodes[node].span);
        chosen.insert(node, choice);
    }
    // The step stays as it is, since the form of its writes says how they are stored.
    let stepped = Set::from_iter(net.reached([step], |node| match net.kind(node) {
        Kind::Fby(..) => Vec::new(),
        kind => kind.operands(),
    }));
    let choose = |node| chosen.get(&node).copied().unwrap_or(node);
    for node in net.nodes.ids() {
        if !stepped.contains(&node) || node == machine.records {
            editor.define(node, net.kind(node).clone().map_operands(choose));
        }
    }
    let results = (editor.net.scopes.values_mut()).flat_map(|scope| &mut scope.results);
    (results.chain([&mut editor.net.output])).for_each(|node| *node = choose(*node));
    simplify::copy(&editor.net)
}

pub fn split_keys(net: Net, flags: &Settings) -> Net {
    let has_rows = flags.input.is_some_and(|mode| mode.has_rows());
    if !(has_rows && may_share(&net, flags) && net.operators().any(|op| op == Op::Groups))
        || flags.threads.is_some_and(|threads| threads.get() == 1)
        || !net.sharing.workers.hand_rows_over()
    {
        return net;
    }
    let plain = |node| net.ordinary(node);
    let ordinary = net.seen_through(plain);
    let least = if flags.shrink_thresholds {
        0
    } else {
        WORTH_SPLITTING
    };
    let Some(machine) = Survey::of(&ordinary, flags.input).costliest(least) else {
        return net;
    };
    let mut changed = using_lanes(&net, &machine, plain);
    changed.sharing.lane = Some(Lane {
        net: lane(&net, &machine).into(),
        operator: net.nodes[machine.records].span,
    });
    if matches!(changed.sharing.workers, Workers::Nothing) {
        changed.sharing.workers = Workers::Read;
    }
    changed
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;

    use crate::pipeline::Options;
    use crate::testing::net_with;

    const CLAUSE: &str = "where
        s = 1 fby f(s + v, 9);
        f(n, left) = if left < 1 then n else f(n * 3 mod 99, left - 1) fi;
    end";

    fn is_split(source: &str) -> bool {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Csv);
        net_with(&options, source).sharing.lane.is_some()
    }

    #[test]
    fn a_costly_machine_of_one_key_and_its_rows_is_split() {
        for source in [
            format!("{{k, s: (s {CLAUSE}) per k}}"),
            format!("[% index, (s {CLAUSE}) per k %]"),
            format!("(([% k, last(s) %] {CLAUSE}) by k) :: [% count(v) %]"),
        ] {
            assert!(is_split(&source), "{source}");
        }
    }

    #[test]
    fn one_that_is_light_or_has_shards_or_reads_other_state_is_not() {
        for source in [
            "v - (v fby v) per k".into(),
            format!("([% k, last(s) %] {CLAUSE}) by k"),
            format!("(s {CLAUSE}) per k where v = sums(w); end"),
            format!("(s {CLAUSE}) per index mod 7"),
            format!("(last(s) {CLAUSE}) by k idle 5 on t"),
        ] {
            assert!(!is_split(&source), "{source}");
        }
    }
}
