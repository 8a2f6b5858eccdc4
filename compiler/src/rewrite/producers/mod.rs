//! Leaves unbuilt the lists whose items can be made one at a time. A walk down such a list counts
//! down from its size instead, and makes each item when it gets there.
//!
//! ```text
//! range(a, b)    hd l             tl l     l eq nil    length l
//! become
//! b - a + 1      b - (l - 1)      l - 1    l eq 0      l
//! ```
//!
//! A list is `eod` or `error` as a whole if any item is, and so is its size. That is known before the
//! first item is used, so a bad row gives no items, as it would with the list.
//!
//! `sources` has the lists that this serves, and `recursion` those that a program's own functions make.

mod recursion;
mod sources;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::histories::{count_rows, ends_row, needs_a_search, steps_of, with_row, without_checks};
use super::simplify;
use crate::analysis::{Analysis, walk_of};
use crate::net::{Kind, Net, NodeId, Rule};
use sources::{Finder, Position, Source};

/// Makes each test of a list, and its length, from its size.
fn measure(finder: &Finder, editor: &mut Editor, list: NodeId, size: NodeId) {
    let net = finder.analysis.net;
    for &user in &finder.users[list] {
        let zero = editor.integer(0);
        let kind = match *net.kind(user) {
            _ if !sources::only_measures(net, user, list) => continue,
            Kind::Apply(Op::Length, _) => Kind::Alias(size),
            Kind::Apply(op @ (Op::IsEod | Op::IsError), _) => Kind::Apply(op, vec![size]),
            Kind::Apply(Op::Unequal, _) => Kind::Apply(Op::Unequal, vec![size, zero]),
            _ => Kind::Apply(Op::Equal, vec![size, zero]),
        };
        editor.define(user, kind);
    }
}

fn adopt(finder: &Finder, editor: &mut Editor, source: &Source) {
    for &(list, size) in &source.sizes {
        measure(finder, editor, list, size);
    }
}

/// Lowers a `for` as the pass `items` would, with the number of the items that are left in place of
/// their list.
fn drive_loop(finder: &Finder, editor: &mut Editor, left: NodeId) -> Option<()> {
    let (analysis, net) = (finder.analysis, finder.analysis.net);
    let steps = steps_of(net, left)?;
    let (sample, (Rule::Items, lists)) = (net.kind(left).operands()[0], net.rule(steps)?) else {
        return None;
    };
    (finder.users[sample] == [left] && net.sampled(sample)?[0] == lists).then_some(())?;
    (!needs_a_search(net, steps, lists)).then_some(())?;
    editor.span = net.nodes[steps].span;
    let source =
        (finder.source(editor, lists, &[sample, steps])).filter(|it| it.items.is_steady())?;
    adopt(finder, editor, &source);

    let [zero, one] = [0, 1].map(|n| editor.integer(n));
    let pending = editor.placeholder();
    let is_new_row = editor.apply(Op::Equal, [pending, zero]);
    let is_new_row = with_row(analysis, editor, steps, is_new_row);
    let size = editor.at(source.size, steps);
    let count = editor.choose(is_new_row, size, pending);
    let (later, is_bad) = (editor.placeholder(), editor.apply(Op::IsError, [count]));
    let is_empty = editor.apply(Op::Equal, [later, zero]);
    let is_last = editor.apply(Op::Admits, [is_empty]);
    let of_row = |editor: &mut Editor, node| match analysis.dimensions.may_vary(node) {
        true => editor.at(node, steps),
        false => node,
    };
    let position = Position {
        count,
        of_row: &of_row,
        row: Some([is_new_row, is_last]),
    };
    let made = source.items.at(analysis, editor, &position);

    let gives = editor.apply(Op::Greater, [count, zero]);
    let fewer = editor.apply(Op::Subtract, [count, one]);
    let step = editor.choose(gives, fewer, count);
    editor.define(later, Kind::If(is_bad, zero, step));
    editor.define(pending, Kind::Fby(zero, later));
    // State that every step is sure to demand stays in registers.
    let gives = (made.states.iter()).fold(gives, |gives, &state| editor.after(state, gives));

    let old_end = ends_row(editor, left);
    editor.define(old_end, Kind::Alias(is_empty));
    // Nothing uses the item of a step that has none. One that is harmless needs no branch.
    let none = if source.items.is_indexed() {
        made.item
    } else {
        zero
    };
    stand_in(finder, editor, left, [gives, made.item, none]);
    count_rows(editor, steps, is_last);
    Some(())
}

/// Gives the users of the items that are left what they ask for: whether there is one, and which.
fn stand_in(finder: &Finder, editor: &mut Editor, left: NodeId, [gives, item, none]: [NodeId; 3]) {
    let (net, nil) = (finder.analysis.net, editor.constant(Value::NIL));
    let head = editor.choose(gives, item, none);
    for &user in &finder.users[left] {
        let kind = match *net.kind(user) {
            Kind::Apply(Op::Head, _) => Kind::Alias(head),
            Kind::Apply(Op::Unequal, _) if sources::only_measures(net, user, left) => {
                Kind::Alias(gives)
            }
            Kind::Apply(op @ (Op::IsEod | Op::IsError), _) => Kind::Apply(op, vec![gives]),
            _ => continue,
        };
        editor.define(user, kind);
    }
    // Nothing looks beyond the present item, so a list of that alone serves any other user.
    let alone = editor.apply(Op::Cons, [item, nil]);
    editor.define(left, Kind::If(gives, alone, nil));
}

/// The same for a delay that walks down one list, as those of `over` and `elements` do.
fn drive_walk(finder: &Finder, editor: &mut Editor, delay: NodeId) -> Option<()> {
    let (analysis, net) = (finder.analysis, finder.analysis.net);
    let [is_over, list] = walk_of(net, delay)?;
    let step = net.kind(delay).operands()[1];
    let tail = net.kind(step).operands()[2];
    let is_head = |&user: &NodeId| net.applied::<1>(user, Op::Head).is_some();
    let is_known = |user: &NodeId| [is_over, step, tail].contains(user) || is_head(user);
    // The item is made only where the walk is not over, as `over` and `elements` see to.
    let is_guarded = |&user: &NodeId| matches!(*net.kind(user), Kind::If(test, end, _) if test == is_over && net.constant(end).is_some());
    let mut heads = finder.users[delay].iter().copied().filter(is_head);
    heads
        .all(|head| finder.users[head].iter().all(is_guarded) && analysis.uses[head] == 1)
        .then_some(())?;
    (finder.users[delay].iter().all(is_known) && analysis.uses[step] + analysis.uses[tail] == 2)
        .then_some(())?;
    editor.span = net.nodes[delay].span;
    let source = finder
        .source(editor, list, &[delay])
        .filter(|it| it.items.is_indexed())?;
    adopt(finder, editor, &source);

    let [zero, one] = [0, 1].map(|n| editor.integer(n));
    editor.define(delay, Kind::Fby(source.size, step));
    editor.define(is_over, Kind::Apply(Op::Equal, vec![delay, zero]));
    editor.define(tail, Kind::Apply(Op::Subtract, vec![delay, one]));
    let position = Position {
        count: delay,
        of_row: &|_, node| node,
        row: None,
    };
    let item = source.items.at(analysis, editor, &position).item;
    for head in finder.users[delay].iter().copied().filter(is_head) {
        editor.define(head, Kind::Alias(item));
    }
    Some(())
}

/// A list that is only measured needs nothing but its size.
fn count_only(finder: &Finder, editor: &mut Editor, length: NodeId) -> Option<()> {
    let [list] = finder.analysis.net.applied(length, Op::Length)?;
    (editor.net.kind(length) == finder.analysis.net.kind(length)).then_some(())?;
    editor.span = editor.net.nodes[length].span;
    let source = finder.source(editor, list, &[])?;
    adopt(finder, editor, &source);
    Some(())
}

pub fn count_down(net: Net, mode: Option<InputMode>) -> Net {
    let is_used = |node| {
        let is_counted = |[list]: [NodeId; 1]| matches!(net.kind(list), Kind::Call { .. });
        steps_of(&net, node).is_some()
            || walk_of(&net, node).is_some()
            || net.applied(node, Op::Length).is_some_and(is_counted)
    };
    if !net.nodes.ids().any(is_used) {
        return net;
    }
    let net = without_checks(net, mode);
    let (analysis, mut editor) = (Analysis::of(&net, mode), Editor::new(net.clone()));
    let finder = Finder::new(&analysis);
    for node in net.nodes.ids() {
        drive_loop(&finder, &mut editor, node).or_else(|| drive_walk(&finder, &mut editor, node));
    }
    for node in net.nodes.ids() {
        count_only(&finder, &mut editor, node);
    }
    simplify(&editor.net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{applies, net_of};

    fn walks_a_list(source: &str) -> bool {
        applies(source, &[Op::Tail])
    }

    #[test]
    fn a_range_and_a_written_list_are_counted_down() {
        for list in [
            "range(1, x)",
            "[% x, 2, x + 1 %]",
            "explode(x)",
            "if x > 0 then range(x, 9) elseif x < 0 then [% x %] else \"null\" fi",
        ] {
            for walk in ["i for i in", "total(i) over i in", "i * x over i in"] {
                let source = format!("{walk} {list}");
                assert!(!walks_a_list(&source), "{source}");
                assert!(!applies(&source, &[Op::Range]), "{source}");
            }
        }
        assert!(!walks_a_list("i for i in once(range(1, 1000000))"));
        assert!(!walks_a_list("scatter(range(1, x))"));
        assert!(walks_a_list(
            "(i :: l for i in l) where l = range(1, x); end"
        ));
    }

    #[test]
    fn a_function_that_makes_an_item_at_a_time_is_a_loop() {
        for function in [
            "f(s, l) = if s eq '' then nil else slice(s, 1, 2) :: f(slice(s, 3, -1), l) fi",
            "f(s, l) = if s < 2 then [% s %] elseif s eq 5 then 0 :: f(3, l) else s :: f(s - 1, l) fi",
            "f(s, l) = if s < 1 then reverse(l) else f(s - 1, s * s :: l) fi",
        ] {
            for walk in ["i for i in f(x, nil)", "counts(scatter(f(x, nil)))"] {
                let source = format!("{walk} where {function}; end");
                assert!(!walks_a_list(&source), "{source}");
            }
            let net = net_of(&format!("length f(x, nil) where {function}; end"));
            assert!(
                net.nodes
                    .values()
                    .any(|node| matches!(node.kind, Kind::Nest(..)))
            );
        }
        for function in [
            "f(s, l) = if s < 1 then nil elseif s eq 5 then f(3, l) else s :: f(s - 1, l) fi",
            "f(s, l) = if s < 1 then l else f(s - 1, s :: l) fi",
            "f(s, l) = if s < 1 then nil else s :: s :: f(s - 1, l) fi",
            "f(s, l) = if s < 1 then nil else s :: f(s - 1, 2 ** s) <> l fi",
        ] {
            let source = format!("i for i in f(x, nil) where {function}; end");
            assert!(walks_a_list(&source), "{source}");
        }
    }
}
