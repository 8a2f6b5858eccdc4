//! Finds which fold a recurrence is. This is the only place that does, so it does not matter
//! whether the library or the user wrote it, or where it is kept.
//!
//! A step is a tree of conditionals on the row, and each leaf must leave the value or fold into it:
//!
//! | leaf | fold |
//! |---|---|
//! | `old + 1` | `Count` |
//! | `old + v`, `v + old`, `old - v` | `Sum` |
//! | `Accumulate(old, v)` | `Total` |
//! | `if v < old then v else old fi`, however it is turned | an extreme |
//! | `v` | `Last` |
//! | `put(old, v, true)`, `put(old, v, get(old, v, 0) + 1)`, records with only the key `v` | `Set`, `Tally`, `Keys` |
//!
//! A step may also ask whether there has been a row before, or whether `v` is in such a set. It is
//! then worked out for both answers, and the two must fit together.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::partial::{Fold, Folded, Vacant};
use pellucid_runtime::value::Value;

use super::rows::{Given, Rows};
use crate::analysis::Type;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};

const FOLDS: [Fold; 11] = [
    Fold::Count,
    Fold::Sum,
    Fold::Total,
    Fold::Last,
    Fold::Least,
    Fold::Greatest,
    Fold::LastLeast,
    Fold::LastGreatest,
    Fold::Set,
    Fold::Tally,
    Fold::Keys,
];

/// A delay, a field of a record, or a part of a table's entry.
#[derive(Clone)]
pub struct Recurrence {
    pub field: usize,
    /// What stands for its value before the row, if anything does.
    pub old: Option<NodeId>,
    pub step: NodeId,
    /// Its first value, if that is a constant.
    pub start: Option<Value>,
}

/// What a step comes to.
#[derive(Clone, Copy, PartialEq)]
pub struct Found {
    pub fold: Fold,
    pub vacant: Vacant,
    /// What a row gives the fold, and whether it gives anything.
    pub input: NodeId,
    presence: NodeId,
}

/// A test for an earlier row, what it means that this is false, and for which rows it becomes true
/// if not for all.
type Seed = (NodeId, Vacant, Option<NodeId>);

pub struct Algebra<'r, 'a> {
    pub rows: &'r mut Rows<'a>,
    /// For a record, the test for a key that has had a row before.
    pub is_known: Option<NodeId>,
}

impl Algebra<'_, '_> {
    /// The test of a search as a function of the row, if it is the same whatever is in the sets
    /// among these delays.
    pub fn stops(rows: &mut Rows, test: NodeId, delays: &[NodeId]) -> Option<NodeId> {
        let test = rows.specialised(test, &Given::default(), true);
        let net = rows.net();
        let parts = net.reached([test], |node| net.kind(node).pointwise_operands());
        let asks_set = |&node: &NodeId| {
            net.applied(node, Op::Has)
                .is_some_and(|[set, _]| delays.contains(&set))
        };
        let Some(question) = parts.into_iter().find(asks_set) else {
            return rows.is_rowwise(test).then_some(test);
        };
        let [yes, no] = [true, false].map(|truth| {
            let given = Given::from_iter([(question, rows.editor.boolean(truth))]);
            rows.specialised(test, &given, true)
        });
        let member = rows.net().kind(question).operands()[1];
        rows.require_sound(member)?;
        (yes == no && rows.is_rowwise(yes)).then_some(yes)
    }

    /// The step as a tree whose leaves are what `leaf` makes of its own.
    pub fn tree(
        &mut self,
        step: NodeId,
        leaf: &mut dyn FnMut(&mut Self, NodeId) -> Option<NodeId>,
    ) -> Option<NodeId> {
        let mut made = Map::default();
        self.subtree(step, leaf, &mut made)
    }

    fn subtree(
        &mut self,
        step: NodeId,
        leaf: &mut dyn FnMut(&mut Self, NodeId) -> Option<NodeId>,
        made: &mut Map<NodeId, Option<NodeId>>,
    ) -> Option<NodeId> {
        if let Some(&tree) = made.get(&step) {
            return tree;
        }
        made.insert(step, None);
        let tree = match self.rows.net().kind(step).clone() {
            Kind::If(test, yes, no)
                if self.rows.is_rowwise(test) && !self.rows.is_rowwise(step) =>
            {
                let (yes, no) = (
                    self.subtree(yes, leaf, made)?,
                    self.subtree(no, leaf, made)?,
                );
                self.rows.choose(test, yes, no)
            }
            _ => leaf(self, step)?,
        };
        made.insert(step, Some(tree));
        Some(tree)
    }

    /// For a choice by comparing the row's value with the old one: the fold, and that value.
    fn extreme(&self, old: NodeId, leaf: NodeId) -> Option<(Fold, NodeId)> {
        let net = self.rows.net();
        let Kind::If(test, yes, no) = *net.kind(leaf) else {
            return None;
        };
        let Kind::Apply(op, ref compared) = *net.kind(test) else {
            return None;
        };
        let (asks_less, is_strict) = match op.on_numbers().unwrap_or(op) {
            Op::Less => (true, true),
            Op::AtMost => (true, false),
            Op::Greater => (false, true),
            Op::AtLeast => (false, false),
            _ => return None,
        };
        // With record input the old value may be converted first, and a number stays itself.
        let plain = |node| {
            let conversion = op.on_numbers().map_or(Op::Numeric, |_| Op::Orderable);
            if net.applied(node, conversion) == Some([old]) {
                old
            } else {
                node
            }
        };
        let ([yes, no], compared) = ([yes, no].map(plain), [compared[0], compared[1]].map(plain));
        let is_in_order = compared == [yes, no];
        (is_in_order || compared == [no, yes]).then_some(())?;
        let fold = match (asks_less == is_in_order, is_strict == (old == no)) {
            (true, true) => Fold::Least,
            (true, false) => Fold::LastLeast,
            (false, true) => Fold::Greatest,
            (false, false) => Fold::LastGreatest,
        };
        let value = if yes == old { no } else { yes };
        // The folds order any two strings, which only these operators do.
        let is_fit = op.on_numbers().is_some() || !self.rows.may_be(value, Type::STRING);
        (is_fit && (yes == old || no == old)).then_some((fold, value))
    }

    /// What a leaf adds to the old value.
    fn addend(&mut self, old: NodeId, leaf: NodeId) -> Option<NodeId> {
        let net = self.rows.net();
        let is_old = |node| node == old || net.applied(node, Op::Numeric) == Some([old]);
        match (net.applied(leaf, Op::Add), net.applied(leaf, Op::Subtract)) {
            (Some([own, added] | [added, own]), _) if is_old(own) => Some(added),
            (_, Some([own, taken])) if is_old(own) => {
                Some(self.rows.editor.with_integer(Op::Multiply, taken, -1))
            }
            _ => None,
        }
    }

    /// The member that a leaf adds to the old set.
    fn member(&mut self, fold: Fold, old: NodeId, leaf: NodeId) -> Option<NodeId> {
        let net = self.rows.net();
        if let (Fold::Keys, Kind::Update(update)) = (fold, net.kind(leaf)) {
            return (update.records == old && update.writes.is_empty()).then_some(update.key);
        }
        let [table, member, entry] = net.applied(leaf, Op::Put)?;
        let is_right = match fold {
            Fold::Set => net.constant(entry)?.as_bool()?,
            Fold::Tally => {
                let zero = self.rows.editor.integer(0);
                let count = self.rows.editor.apply(Op::Get, [old, member, zero]);
                self.addend(count, entry)
                    .and_then(|added| self.rows.net().integer(added))
                    == Some(1)
            }
            _ => false,
        };
        (table == old && is_right).then_some(member)
    }

    /// What a leaf gives this fold, if it is that fold's step.
    fn operand(&mut self, fold: Fold, old: Option<NodeId>, leaf: NodeId) -> Option<NodeId> {
        let operand = match fold {
            Fold::Last => leaf,
            Fold::Count => {
                let added = self.addend(old?, leaf)?;
                (self.rows.net().integer(added)? == 1).then(|| self.rows.editor.boolean(true))?
            }
            Fold::Sum => self.addend(old?, leaf)?,
            Fold::Total => self
                .rows
                .net()
                .applied::<2>(leaf, Op::Accumulate)
                .filter(|pair| Some(pair[0]) == old)?[1],
            _ if fold.has_members() => self.member(fold, old?, leaf)?,
            _ => self.extreme(old?, leaf).filter(|found| found.0 == fold)?.1,
        };
        self.handed_over(operand)
    }

    /// The value as a fold's input, if it may be one that can pass between threads. A real `nil`
    /// must not be taken for nothing.
    pub fn handed_over(&mut self, value: NodeId) -> Option<NodeId> {
        let is_portable = self
            .rows
            .may_be(value, Type::NUMBER | Type::STRING | Type::WORD)
            && self
                .rows
                .net()
                .constant(value)
                .is_none_or(|constant| !constant.is_list());
        (is_portable && self.rows.is_rowwise(value)).then_some(())?;
        let is_arithmetic = matches!(
            self.rows.net().kind(value),
            Kind::Constant(_) | Kind::Apply(Op::Multiply, _)
        );
        if is_arithmetic || !self.rows.may_be(value, Type::LIST) {
            return Some(value);
        }
        let editor = &mut self.rows.editor;
        let (is_list, failure) = (
            editor.apply(Op::IsList, [value]),
            editor.apply(Op::Fail, []),
        );
        Some(editor.choose(is_list, failure, value))
    }

    /// The step as this fold, whose leaves `operand` reads.
    fn as_fold(
        &mut self,
        fold: Fold,
        old: Option<NodeId>,
        step: NodeId,
        operand: fn(&mut Self, Fold, Option<NodeId>, NodeId) -> Option<NodeId>,
    ) -> Option<Found> {
        let nothing = self.rows.editor.constant(if fold == Fold::Count {
            Value::boolean(false)
        } else {
            Value::NIL
        });
        let input = self.tree(step, &mut |this, leaf| match Some(leaf) == old {
            true => Some(nothing),
            false => operand(this, fold, old, leaf),
        })?;
        let presence = self.tree(step, &mut |this, leaf| {
            Some(this.rows.editor.boolean(Some(leaf) != old))
        })?;
        Some(Found {
            fold,
            vacant: Vacant::Never,
            input,
            presence,
        })
    }

    /// `may_count` says whether the value is an integer, so that ones may be added together first.
    fn plain(&mut self, old: Option<NodeId>, step: NodeId, may_count: bool) -> Option<Found> {
        if Some(step) == old {
            return Some(self.unchanged());
        }
        let mut folds = FOLDS
            .into_iter()
            .filter(|&fold| may_count || fold != Fold::Count);
        folds.find_map(|fold| self.as_fold(fold, old, step, Self::operand))
    }

    fn unchanged(&mut self) -> Found {
        let (input, presence) = (
            self.rows.editor.constant(Value::NIL),
            self.rows.editor.boolean(false),
        );
        Found {
            fold: Fold::First,
            vacant: Vacant::Never,
            input,
            presence,
        }
    }

    /// A step that is a fold once there has been a row, and that starts that fold at the first.
    fn seeded(
        &mut self,
        one: &Recurrence,
        given: &Given,
        (flag, vacant, presence): Seed,
    ) -> Option<Found> {
        let [later, at_first] = [true, false].map(|truth| {
            let mut given = given.clone();
            given.insert(flag, self.rows.editor.boolean(truth));
            self.rows.specialised(one.step, &given, false)
        });
        let later = self.plain(one.old, later, false)?;
        let start = self.as_fold(
            later.fold,
            one.old,
            at_first,
            |this, fold, _, leaf| match fold {
                Fold::Sum => this
                    .rows
                    .net()
                    .applied(leaf, Op::Plus)
                    .and_then(|[term]| this.handed_over(term)),
                Fold::Total | Fold::Set | Fold::Tally | Fold::Keys => None,
                _ => this.handed_over(leaf),
            },
        )?;
        let presence = presence.unwrap_or_else(|| self.rows.editor.boolean(true));
        let fits = start.presence == presence && (later.fold == Fold::First || later == start);
        fits.then_some(Found { vacant, ..start })
    }

    fn single(&mut self, one: &Recurrence, given: &Given, seeds: &[Seed]) -> Option<Found> {
        let step = self.rows.specialised(one.step, given, false);
        let may_count = one
            .start
            .as_ref()
            .is_some_and(|start| start.as_int().is_some());
        (self.plain(one.old, step, may_count))
            .or_else(|| self.guarded_set(one, given))
            .or_else(|| seeds.iter().find_map(|&seed| self.seeded(one, given, seed)))
    }

    /// A field cannot start as a table, so its step asks for an empty one at a new key. Gives each
    /// node that does so, with the old value.
    fn made_when_wanted(&self, all: &[Recurrence]) -> Given {
        let net = self.rows.net();
        let parts = net.reached(all.iter().map(|one| one.step), |node| {
            net.kind(node).pointwise_operands()
        });
        let stands_for = |node| match *net.kind(node) {
            Kind::If(test, old, empty) if Some(test) == self.is_known && is_empty(net, empty) => {
                Some((node, old))
            }
            _ => None,
        };
        let is_own = |pair: &(NodeId, NodeId)| all.iter().any(|one| one.old == Some(pair.1));
        parts
            .into_iter()
            .filter_map(stands_for)
            .filter(is_own)
            .collect()
    }

    /// For a step that changes nothing if the row's member is in `set`: that member, and the fold
    /// for the other rows.
    fn if_novel(
        &mut self,
        one: &Recurrence,
        given: &Given,
        set: NodeId,
    ) -> Option<(NodeId, Found)> {
        let step = self.rows.specialised(one.step, given, false);
        let net = self.rows.net();
        let member_sought = |node| {
            let by_place = || net.applied(net.applied::<2>(node, Op::IsKnown)?[1], Op::Lookup);
            let [table, member] = net.applied(node, Op::Has).or_else(by_place)?;
            (table == set).then_some((node, member))
        };
        let parts = net.reached([step], |node| net.kind(node).pointwise_operands());
        let (test, member) = parts.into_iter().find_map(member_sought)?;
        let [known, novel] = [true, false].map(|truth| {
            let given = Given::from_iter([(test, self.rows.editor.boolean(truth))]);
            self.rows.specialised(step, &given, false)
        });
        (Some(known) == one.old).then_some(())?;
        self.rows.require_sound(member)?;
        let may_count = one
            .start
            .as_ref()
            .is_some_and(|start| start.as_int().is_some());
        Some((
            self.handed_over(member)?,
            self.plain(one.old, novel, may_count)?,
        ))
    }

    /// A set that is given only the members that it lacks.
    fn guarded_set(&mut self, one: &Recurrence, given: &Given) -> Option<Found> {
        let (member, found) = self.if_novel(one, given, one.old?)?;
        (found.fold == Fold::Set && self.is_given_only(found, member)).then_some(found)
    }

    /// A step that asks whether the row's member is in the set that another recurrence keeps.
    fn by_novelty(
        &mut self,
        one: &Recurrence,
        given: &Given,
        (number, set, found): (usize, NodeId, Found),
    ) -> Option<Found> {
        let (member, count) = self.if_novel(one, given, set)?;
        let nil = self.rows.editor.constant(Value::NIL);
        self.is_given_only(found, member).then_some(())?;
        match count.fold {
            Fold::First => Some(count),
            Fold::Count if count.presence == found.presence => Some(Found {
                fold: Fold::Novel(number),
                input: nil,
                ..count
            }),
            _ => None,
        }
    }

    /// The fold of each recurrence, if all have one.
    pub fn folds(&mut self, all: &[Recurrence]) -> Option<Vec<Found>> {
        let given = self.made_when_wanted(all);
        let mut seeds = Vec::from_iter(self.is_known.map(|test| (test, Vacant::ForNewKey, None)));
        let mut found: Vec<Option<Found>> = all
            .iter()
            .map(|one| self.single(one, &given, &seeds))
            .collect();
        let mut sets = Vec::new();
        for (number, (one, found)) in all.iter().zip(&mut found).enumerate() {
            let (Some(old), Some(found)) = (one.old, found) else {
                continue;
            };
            if found.fold.has_members() {
                sets.push((number, old, *found));
            }
            if given.values().any(|&field| field == old) {
                found.vacant = Some(Vacant::ForNewKey).filter(|_| found.fold.has_members())?;
            } else if found.fold == Fold::Last
                && one.start.as_ref().and_then(Value::as_bool) == Some(false)
            {
                let yes = self.rows.editor.boolean(true);
                let is_flag = self.is_given_only(*found, yes);
                seeds.extend(is_flag.then_some((
                    old,
                    Vacant::Until(one.field),
                    Some(found.presence),
                )));
            }
        }
        let complete = |(one, found): (&Recurrence, Option<Found>)| {
            (found.or_else(|| self.single(one, &given, &seeds))).or_else(|| {
                sets.iter()
                    .find_map(|&set| self.by_novelty(one, &given, set))
            })
        };
        all.iter().zip(found).map(complete).collect()
    }

    /// Whether every row gives a fold this or nothing.
    fn is_given_only(&self, found: Found, value: NodeId) -> bool {
        let net = self.rows.net();
        let choices = net.reached([found.input], |node| match node == value {
            true => Vec::new(),
            false => net.kind(node).branches(),
        });
        let is_nothing = |node| net.constant(node).is_some_and(Value::is_list);
        (choices.into_iter())
            .all(|node| node == value || is_nothing(node) || matches!(net.kind(node), Kind::If(..)))
    }
}

/// Whether a node makes a table or groups with nothing in them.
pub fn is_empty(net: &Net, node: NodeId) -> bool {
    (net.applied(node, Op::Table)
        .or(net.applied(node, Op::Groups)))
    .and_then(|[contents]| net.constant(contents))
    .is_some_and(|list| list.equals(&Value::NIL))
}

impl Found {
    pub fn is_inert(self, rows: &Rows) -> bool {
        self.fold == Fold::First
            && self.vacant == Vacant::Never
            && rows.net().constant(self.input).is_some()
    }

    pub fn folded(self, field: usize) -> Folded {
        Folded {
            field,
            fold: self.fold,
            vacant: self.vacant,
        }
    }
}
