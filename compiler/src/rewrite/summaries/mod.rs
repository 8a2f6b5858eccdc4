//! Lets other threads summarise blocks of rows by key, where the records of one `by`, or one table,
//! are all that a program keeps, and each field is a count, a sum, an extreme, or a first or last value.
//!
//! ```text
//! state = empty fby step      state = empty fby if ready then Absorb(index, step) else step fi
//!                               ready = IsPrepared(iseod input, index)
//!                             and the prelude  [% key, what each field takes %] wvr has a record
//! ```
//!
//! The runtime offers a block's summaries after the row before that block, and skips its rows only
//! if `Absorb` took them. Times then no longer count rows, so nothing else may read the input.

mod folds;
mod records;
mod tables;

use pellucid_runtime::image::Fold;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::prelude::{is_prepared, rowwise_nodes};
use super::simplify::simplify;
use crate::analysis::{Analysis, Type};
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, ROOT};
use crate::source::Span;

/// Recognises the step of the state, and adds the nodes of the prelude to a copy of the net.
struct Matcher<'a> {
    analysis: &'a Analysis<'a>,
    is_rowwise: Arena<NodeId, bool>,
    state: NodeId,
    prelude: Net,
    span: Span,
    update: Option<Update>,
}

/// How a row changes what is kept for its key.
struct Update {
    key: NodeId,
    /// Each field's fold, with what a row gives it.
    fields: Vec<(Fold, NodeId)>,
    /// Whether the fields are the items of a list in a table.
    is_list: bool,
}

/// `result asa test`, where the result is a function of `state = empty fby step`.
#[derive(Clone, Copy)]
struct Summary {
    state: NodeId,
    empty: NodeId,
    step: NodeId,
    test: NodeId,
}

/// Whether the output or these nodes read the input, other than through those of `except`.
fn reads_input(net: &Net, nodes: &[NodeId], except: [NodeId; 2]) -> bool {
    let (mut seen, mut waiting) = (Set::from_iter(except), [nodes, &[net.output]].concat());
    waiting.extend(net.scopes.values().flat_map(|scope| &scope.results));
    while let Some(node) = waiting.pop() {
        if seen.insert(node) {
            waiting.extend(net.kind(node).operands());
        }
    }
    seen.contains(&net.inputs()[0].1)
}

/// The one stream, if there is just one, of which this is a pointwise function.
fn only_stream(analysis: &Analysis, result: NodeId) -> Option<NodeId> {
    let (mut seen, mut waiting, mut streams) = (Set::default(), vec![result], Vec::new());
    while let Some(node) = waiting.pop() {
        match analysis.net.kind(node) {
            _ if !analysis.varies(node) || !seen.insert(node) => {}
            kind @ (Kind::Apply(..) | Kind::Connect(..) | Kind::If(..)) => {
                waiting.extend(kind.operands())
            }
            _ => streams.push(node),
        }
    }
    streams.pop().filter(|_| streams.is_empty())
}

impl Summary {
    fn at(analysis: &Analysis, node: NodeId) -> Option<Summary> {
        let net = analysis.net;
        let Kind::First(found) = *net.kind(node) else {
            return None;
        };
        let Kind::At {
            stream: result,
            time,
        } = *net.kind(found)
        else {
            return None;
        };
        let state = only_stream(analysis, result)?;
        let (&Kind::Fby(empty, step), &Kind::Search(test)) = (net.kind(state), net.kind(time))
        else {
            return None;
        };
        let is_alone = analysis.uses[found] == 1
            && analysis.dimensions[node].home == ROOT
            && analysis.types[state].may_be(Type::TABLE)
            && !reads_input(net, &[result, empty], [node, state]);
        is_alone.then_some(Summary {
            state,
            empty,
            step,
            test,
        })
    }

    /// The net with a step that takes what other threads offer.
    fn absorbing(self, net: &Net, is_list: bool) -> Net {
        let (mut net, span) = (net.clone(), net.nodes[self.state].span);
        let (is_offered, index) = (is_prepared(&mut net, span), net.add(Kind::Index, span));
        let is_list = net.add_constant(Value::boolean(is_list), span);
        let absorbed = net.add(
            Kind::Apply(Op::Absorb, vec![index, is_list, self.step]),
            span,
        );
        let step = net.add(Kind::If(is_offered, absorbed, self.step), span);
        net.nodes[self.state].kind = Kind::Fby(self.empty, step);
        simplify(&net, false)
    }
}

impl Matcher<'_> {
    fn constant(&mut self, value: Value) -> NodeId {
        self.prelude.add_constant(value, self.span)
    }

    fn apply(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        self.prelude
            .add(Kind::Apply(op, operands.into()), self.span)
    }

    fn choose(&mut self, test: NodeId, yes: NodeId, no: NodeId) -> NodeId {
        self.prelude.add(Kind::If(test, yes, no), self.span)
    }

    /// Whether the node is a function of one row that may be handed from thread to thread. A list may not.
    fn is_portable(&self, node: NodeId) -> bool {
        let atoms = Type::NUMBER | Type::STRING | Type::WORD;
        self.is_rowwise[node] && self.analysis.types[node].may_be(atoms)
    }

    /// Whether each row has a record, if this is what the state becomes.
    fn step(&mut self, node: NodeId) -> Option<NodeId> {
        match *self.analysis.net.kind(node) {
            _ if node == self.state => Some(self.constant(Value::boolean(false))),
            Kind::If(test, yes, no) if self.is_rowwise[test] => {
                let (yes, no) = (self.step(yes)?, self.step(no)?);
                Some(self.choose(test, yes, no))
            }
            _ if self.update.is_none() => {
                let update = records::update(self, node).or_else(|| tables::update(self, node))?;
                self.update = Some(update);
                Some(self.constant(Value::boolean(true)))
            }
            _ => None,
        }
    }

    /// The prelude. A row that ends the search, or whose tests are not true or false, gives `nil`
    /// or a fault, so that its block is left to the main thread.
    fn finish(mut self, test: NodeId, has_record: NodeId, update: &Update) -> Net {
        let (nil, yes) = (
            self.constant(Value::NIL),
            self.constant(Value::boolean(true)),
        );
        let items = [update.key]
            .into_iter()
            .chain(update.fields.iter().map(|field| field.1));
        let list = items
            .rev()
            .fold(nil, |rest, item| self.apply(Op::Cons, &[item, rest]));
        let (matters, list) = (
            self.choose(test, yes, has_record),
            self.choose(test, nil, list),
        );
        let stream = self.choose(matters, list, nil);
        let is_written = [Op::IsError, Op::IsEod]
            .into_iter()
            .fold(matters, |otherwise, op| {
                let is_fault = self.apply(op, &[matters]);
                self.choose(is_fault, yes, otherwise)
            });
        let time = self.prelude.add(Kind::Search(is_written), self.span);
        self.prelude.output = self.prelude.add(Kind::At { stream, time }, self.span);
        simplify(&self.prelude, false)
    }
}

/// Gives the changed program, its prelude and the folds. The program has one input.
pub fn split_off_summaries(analysis: &Analysis) -> Option<(Net, Net, Vec<Fold>)> {
    let net = analysis.net;
    // A sieve might leave no row for an offer to follow.
    net.needles.is_empty().then_some(())?;
    let summary = net
        .nodes
        .ids()
        .find_map(|node| Summary::at(analysis, node))?;
    let mut matcher = Matcher {
        analysis,
        is_rowwise: rowwise_nodes(analysis),
        state: summary.state,
        prelude: net.clone(),
        span: net.nodes[summary.state].span,
        update: None,
    };
    let has_record = matcher.step(summary.step)?;
    let update = matcher.update.take()?;
    (matcher.is_rowwise[summary.test] && matcher.is_portable(update.key)).then(|| {
        (
            summary.absorbing(net, update.is_list),
            matcher.finish(summary.test, has_record, &update),
            update.fields.iter().map(|field| field.0).collect(),
        )
    })
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::Fold::{self, *};

    use super::split_off_summaries;
    use crate::analysis::Analysis;
    use crate::testing::net_of;

    fn folds(subject: &str) -> Option<Vec<Fold>> {
        let net = net_of(&format!("{subject} where k = x mod 7; v = x div 7; end"));
        Some(split_off_summaries(&Analysis::of(&net, None))?.2)
    }

    #[test]
    fn the_common_summaries_are_folds() {
        for (subject, expected) in [
            ("count(v) by k when v > 2", Some(vec![Count])),
            (
                "[% least(v), greatest(v) %] by k",
                Some(vec![Least, Greatest]),
            ),
            (
                "[% total(v), first v, last(v) %] by k",
                Some(vec![Sum, First, Last]),
            ),
            ("(total(v) when v > 2) by k", Some(vec![Count, Sum])),
            ("stddev(v) by k", None),
        ] {
            assert_eq!(folds(subject), expected, "{subject}");
        }
    }

    /// The folds of a table's fields, without those of their defaults.
    fn folds_of_table(default: &str, entry: &str) -> Option<Vec<Fold>> {
        let mut folds = folds(&format!(
            "(entries(t asa iseod x) where old = get(t, k, {default}); t = table(nil) fby put(t, k, {entry}); end)"
        ))?;
        folds.truncate(folds.len() / 2);
        Some(folds)
    }

    #[test]
    fn a_table_that_is_written_by_hand_has_folds_too() {
        for (default, entry, expected) in [
            ("0", "1 + old", Some(vec![Count])),
            ("0.5", "old + 1", Some(vec![Sum])),
            ("v", "old", Some(vec![First])),
            ("v", "max(v, old)", Some(vec![LastGreatest])),
            (
                "[% v, 0, 0 %]",
                "[% min(hd old, v), nth(old, 2) + v, v %]",
                Some(vec![Least, Sum, Last]),
            ),
            ("[0 0]", "[% hd tl old + v, hd old %]", None),
            ("[0 0]", "[% hd old + v %]", None),
            ("[0]", "[% nth(old, 2) + v %]", None),
            ("nil", "v :: old", None),
            ("0", "2 * old + v", None),
        ] {
            assert_eq!(folds_of_table(default, entry), expected, "{entry}");
        }
    }

    #[test]
    fn nothing_else_may_read_or_count_the_rows() {
        assert_eq!(folds("(total(v) by k) / count(x)"), None);
        assert_eq!(folds("(total(v) by k) + first x"), None);
        assert_eq!(folds("length counts(k) + count(x)"), None);
        assert_eq!(folds("total(v) by index mod 2"), None);
    }
}
