//! Lets other threads summarise blocks of rows by key, where the records of one `by` are all that
//! a program keeps and each field is a count, a sum, an extreme, or a first or last value.
//!
//! ```text
//! records = empty fby step      records = empty fby if ready then Absorb(index, step) else step fi
//!                                 ready = IsPrepared(iseod input, index)
//!                               and the prelude  [% has a record, key, what each field takes %]
//! ```
//!
//! The runtime offers a block's summaries after the row before that block, and skips its rows only
//! if `Absorb` took them. Times then no longer count rows, so nothing else may read the input.

use pellucid_runtime::image::Fold;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::prelude::{is_prepared, rowwise_nodes};
use super::simplify::simplify;
use crate::analysis::{Analysis, Type};
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, ROOT};
use crate::source::Span;

/// Recognises the step of the records, and adds the nodes of the prelude to a copy of the net.
struct Matcher<'a> {
    analysis: &'a Analysis<'a>,
    is_rowwise: Arena<NodeId, bool>,
    records: NodeId,
    prelude: Net,
    span: Span,
    /// The key, and then each field's fold with what a row gives it.
    found: Option<(NodeId, Vec<(Fold, NodeId)>)>,
}

/// The record of a row's key.
#[derive(Clone, Copy)]
struct Record {
    place: NodeId,
    started: NodeId,
}

fn operands<const N: usize>(net: &Net, node: NodeId, op: Op) -> Option<[NodeId; N]> {
    match net.kind(node) {
        Kind::Apply(own, operands) if *own == op => operands[..].try_into().ok(),
        _ => None,
    }
}

/// Whether the output reads the input, other than through `except`.
fn reads_input(net: &Net, except: NodeId) -> bool {
    let (mut seen, mut waiting) = (Set::from_iter([except]), vec![net.output]);
    waiting.extend(net.scopes.values().flat_map(|scope| &scope.results));
    while let Some(node) = waiting.pop() {
        if seen.insert(node) {
            waiting.extend(net.kind(node).operands());
        }
    }
    seen.contains(&net.inputs()[0].1)
}

impl Record {
    fn field(self, net: &Net, at: NodeId) -> Option<usize> {
        let [place, field] = operands(net, at, Op::Add)?;
        usize::try_from(net.integer(field)?)
            .ok()
            .filter(|_| place == self.place)
    }

    /// The fields that a chain of stores sets, with their values, and what it starts from.
    fn stores(self, net: &Net, mut node: NodeId) -> Option<(Vec<(usize, NodeId)>, NodeId)> {
        let mut stores = Vec::new();
        while let Some([value, at, before]) = operands(net, node, Op::Store) {
            stores.push((self.field(net, at)?, value));
            node = before;
        }
        Some((stores, node))
    }
}

impl Matcher<'_> {
    fn constant(&mut self, value: Value) -> NodeId {
        self.prelude.add_constant(value, self.span)
    }

    fn choose(&mut self, test: NodeId, yes: NodeId, no: NodeId) -> NodeId {
        self.prelude.add(Kind::If(test, yes, no), self.span)
    }

    /// Whether each row has a record, if this is what the records become.
    fn step(&mut self, node: NodeId) -> Option<NodeId> {
        match *self.analysis.net.kind(node) {
            _ if node == self.records => Some(self.constant(Value::boolean(false))),
            Kind::If(test, yes, no) if self.is_rowwise[test] => {
                let (yes, no) = (self.step(yes)?, self.step(no)?);
                Some(self.choose(test, yes, no))
            }
            Kind::If(is_bad, same, stepped) if same == self.records && self.found.is_none() => {
                let [place] = operands(self.analysis.net, is_bad, Op::IsError)?;
                self.found = Some(self.record(place, stepped)?);
                Some(self.constant(Value::boolean(true)))
            }
            _ => None,
        }
    }

    fn record(&mut self, place: NodeId, stepped: NodeId) -> Option<(NodeId, Vec<(Fold, NodeId)>)> {
        let net = self.analysis.net;
        let [records, key] = operands(net, place, Op::Lookup)?;
        let mut record = Record {
            place,
            started: place,
        };
        let (stores, present) = record.stores(net, stepped)?;
        let Kind::If(started, same, added) = *net.kind(present) else {
            return None;
        };
        record.started = started;
        let (first_stores, added) = record.stores(net, added)?;
        let is_plain = [records, same] == [self.records; 2]
            && self.is_rowwise[key]
            && self.analysis.types[key].may_be(Type::NUMBER | Type::STRING | Type::WORD)
            && operands(net, added, Op::AddKey) == Some([key, records])
            && first_stores
                .iter()
                .all(|&(_, value)| self.is_rowwise[value]);
        let firsts = first_stores
            .iter()
            .map(|&(field, value)| Some((field, (Fold::First, value))));
        let others = stores
            .iter()
            .map(|&(field, value)| Some((field, self.fold(record, field, value)?)));
        let mut fields: Vec<_> = firsts.chain(others).collect::<Option<_>>()?;
        fields.sort_by_key(|&(field, _)| field);
        // A list could not be handed from thread to thread.
        let is_atom = |found: &(usize, (Fold, NodeId))| {
            !matches!(found.1.0, Fold::First | Fold::Last)
                || self.analysis.types[found.1.1].may_be(Type::NUMBER | Type::STRING | Type::WORD)
        };
        let is_plain = is_plain && fields.iter().all(is_atom);
        let is_complete = (1..).zip(&fields).all(|(field, found)| field == found.0);
        (is_plain && is_complete).then(|| (key, fields.into_iter().map(|found| found.1).collect()))
    }

    fn is_load(&self, record: Record, field: usize, node: NodeId) -> bool {
        let net = self.analysis.net;
        operands(net, node, Op::Load)
            .or(operands(net, node, Op::LoadCount))
            .is_some_and(|[records, at]| {
                records == self.records && record.field(net, at) == Some(field)
            })
    }

    fn fold(&mut self, record: Record, field: usize, value: NodeId) -> Option<(Fold, NodeId)> {
        if self.is_rowwise[value] {
            return Some((Fold::Last, value));
        }
        let extreme = self.extreme(record, field, value);
        let mut added = |fold| Some((fold, self.addend(record, field, value, fold)?));
        extreme
            .or_else(|| added(Fold::Count))
            .or_else(|| added(Fold::Sum))
    }

    /// `if v < low then v else low fi`, where `low` is `v` at a key's first row.
    fn extreme(&self, record: Record, field: usize, value: NodeId) -> Option<(Fold, NodeId)> {
        let net = self.analysis.net;
        let Kind::If(test, new, old) = *net.kind(value) else {
            return None;
        };
        let Kind::If(started, kept, first) = *net.kind(old) else {
            return None;
        };
        let is_right = (started, first) == (record.started, new)
            && self.is_load(record, field, kept)
            && self.is_rowwise[new];
        let mut folds = [(Op::Less, Fold::Least), (Op::Greater, Fold::Greatest)].into_iter();
        let (_, fold) =
            folds.find(|&(op, _)| is_right && operands(net, test, op) == Some([new, old]))?;
        Some((fold, new))
    }

    /// What a row adds to a field: `false` for nothing, and `true` for 1 in a count.
    fn addend(
        &mut self,
        record: Record,
        field: usize,
        value: NodeId,
        fold: Fold,
    ) -> Option<NodeId> {
        let net = self.analysis.net;
        if self.is_load(record, field, value) {
            return Some(self.constant(Value::boolean(false)));
        } else if let Kind::If(test, yes, no) = *net.kind(value) {
            // The list of a condition's bad rows grows only in blocks that are given up.
            let yes = match operands::<2>(net, yes, Op::Defer) {
                Some(_) => self.constant(Value::NIL),
                None => self.addend(record, field, yes, fold)?,
            };
            let no = self.addend(record, field, no, fold)?;
            return self.is_rowwise[test].then(|| self.choose(test, yes, no));
        }
        let [old, addend] = operands(net, value, Op::Add)?;
        match fold {
            _ if !self.is_load(record, field, old) || !self.is_rowwise[addend] => None,
            Fold::Count => {
                (net.integer(addend) == Some(1)).then(|| self.constant(Value::boolean(true)))
            }
            _ if !self.analysis.types[addend].may_be(Type::BOOLEAN) => Some(addend),
            _ => Some(
                self.prelude
                    .add(Kind::Apply(Op::Plus, vec![addend]), self.span),
            ),
        }
    }

    /// The prelude, if the search with this test is for the records that `step` leaves.
    fn finish(mut self, test: NodeId, step: NodeId) -> Option<(Net, Vec<Fold>)> {
        let has_record = self.step(step).filter(|_| self.is_rowwise[test])?;
        let (key, fields) = self.found.take()?;
        let folds = fields.iter().map(|field| field.0).collect();
        let (nil, nothing) = (
            self.constant(Value::NIL),
            self.constant(Value::boolean(false)),
        );
        let has_record = self.choose(test, nil, has_record);
        let mut items = vec![has_record];
        for value in [key].into_iter().chain(fields.iter().map(|field| field.1)) {
            items.push(self.choose(has_record, value, nothing));
        }
        let (mut net, span) = (self.prelude, self.span);
        net.output = items.iter().rfold(nil, |rest, &item| {
            net.add(Kind::Apply(Op::Cons, vec![item, rest]), span)
        });
        Some((simplify(&net, false), folds))
    }
}

/// The net with a step that takes what other threads offer.
fn absorbing(net: &Net, records: NodeId, [empty, step]: [NodeId; 2]) -> Net {
    let (mut net, span) = (net.clone(), net.nodes[records].span);
    let (is_offered, index) = (is_prepared(&mut net, span), net.add(Kind::Index, span));
    let absorbed = net.add(Kind::Apply(Op::Absorb, vec![index, step]), span);
    let step = net.add(Kind::If(is_offered, absorbed, step), span);
    net.nodes[records].kind = Kind::Fby(empty, step);
    simplify(&net, false)
}

/// Gives the changed program, its prelude and the folds. The program has one input.
pub fn split_off_summaries(analysis: &Analysis) -> Option<(Net, Net, Vec<Fold>)> {
    let (net, uses) = (analysis.net, analysis.net.uses());
    let summaries = net.nodes.ids().find_map(|summary| {
        let Kind::First(found) = *net.kind(summary) else {
            return None;
        };
        let Kind::At { stream, time } = *net.kind(found) else {
            return None;
        };
        let (&Kind::Fby(empty, step), &Kind::Search(test)) = (net.kind(stream), net.kind(time))
        else {
            return None;
        };
        let is_empty = operands::<1>(net, empty, Op::Groups).is_some();
        (is_empty && uses[found] == 1).then_some((summary, stream, [empty, step], test))
    });
    let (summary, records, [empty, step], test) = summaries?;
    // A sieve might leave no row for an offer to follow.
    if analysis.dimensions[summary].home != ROOT
        || reads_input(net, summary)
        || !net.needles.is_empty()
    {
        return None;
    }
    let matcher = Matcher {
        analysis,
        is_rowwise: rowwise_nodes(analysis),
        records,
        prelude: net.clone(),
        span: net.nodes[records].span,
        found: None,
    };
    let (prelude, folds) = matcher.finish(test, step)?;
    Some((absorbing(net, records, [empty, step]), prelude, folds))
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

    #[test]
    fn nothing_else_may_read_or_count_the_rows() {
        assert_eq!(folds("(total(v) by k) / count(x)"), None);
        assert_eq!(folds("(total(v) by k) + first x"), None);
        assert_eq!(folds("total(v) by index mod 2"), None);
    }
}
