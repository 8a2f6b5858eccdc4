//! Recognises the step that the rewrite of `by` writes for its records.

use pellucid_runtime::image::Fold;
use pellucid_runtime::ops::Op;

use super::{Matcher, Update, folds};
use crate::net::{Kind, Net, NodeId};

/// The record of a row's key.
#[derive(Clone, Copy)]
struct Record<'a> {
    net: &'a Net,
    records: NodeId,
    place: NodeId,
}

impl Record<'_> {
    fn field(self, at: NodeId) -> Option<usize> {
        let [place, field] = self.net.applied(at, Op::Add)?;
        usize::try_from(self.net.integer(field)?)
            .ok()
            .filter(|_| place == self.place)
    }

    /// The fields that a chain of stores sets, with their values, and what it starts from.
    fn stores(self, mut node: NodeId) -> Option<(Vec<(usize, NodeId)>, NodeId)> {
        let mut stores = Vec::new();
        while let Some([value, at, before]) = self.net.applied(node, Op::Store) {
            stores.push((self.field(at)?, value));
            node = before;
        }
        Some((stores, node))
    }

    fn is_load(self, field: usize, node: NodeId) -> bool {
        self.net
            .applied(node, Op::Load)
            .or(self.net.applied(node, Op::LoadCount))
            .is_some_and(|[records, at]| records == self.records && self.field(at) == Some(field))
    }

    /// `started` says whether the key has had a row before.
    fn fold(
        self,
        matcher: &mut Matcher,
        started: NodeId,
        (field, value): (usize, NodeId),
    ) -> Option<(Fold, NodeId)> {
        let is_old = |node| self.is_load(field, node);
        if matcher.is_portable(value) {
            return Some((Fold::Last, value));
        } else if let Some((fold, new, old)) = folds::extreme(matcher, value) {
            let Kind::If(test, kept, first) = *self.net.kind(old) else {
                return None;
            };
            return ((test, first) == (started, new) && is_old(kept)).then_some((fold, new));
        }
        let mut added = |fold| Some((fold, folds::addend(matcher, &is_old, value, fold)?));
        added(Fold::Count).or_else(|| added(Fold::Sum))
    }
}

pub fn update(matcher: &mut Matcher, step: NodeId) -> Option<Update> {
    let (net, state) = (matcher.analysis.net, matcher.state);
    let Kind::If(is_bad, unchanged, stepped) = *net.kind(step) else {
        return None;
    };
    let [place] = net.applied(is_bad, Op::IsError)?;
    let [records, key] = net.applied(place, Op::Lookup)?;
    let record = Record {
        net,
        records,
        place,
    };
    let (stores, present) = record.stores(stepped)?;
    let Kind::If(started, same, added) = *net.kind(present) else {
        return None;
    };
    let (first_stores, added) = record.stores(added)?;
    let is_plain = [records, same, unchanged] == [state; 3]
        && net.applied(added, Op::AddKey) == Some([key, records])
        && (first_stores.iter()).all(|&(_, value)| matcher.is_portable(value));
    let firsts = (first_stores.iter()).map(|&(field, value)| Some((field, (Fold::First, value))));
    let others =
        (stores.iter()).map(|&store| Some((store.0, record.fold(matcher, started, store)?)));
    let mut fields: Vec<_> = firsts.chain(others).collect::<Option<_>>()?;
    fields.sort_by_key(|&(field, _)| field);
    let is_complete = (1..).zip(&fields).all(|(field, found)| field == found.0);
    (is_plain && is_complete).then(|| Update {
        key,
        fields: fields.into_iter().map(|found| found.1).collect(),
        is_list: false,
    })
}
