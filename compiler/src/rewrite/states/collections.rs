//! The rules for vectors and lists that each row may add a value to.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::states::{Field, Rule, Vacancy};
use pellucid_runtime::value::Value;

use super::slots::{Machine, Slot, field};
use crate::net::{Kind, Net, NodeId};

impl Machine<'_, '_> {
    /// Whether a node is the slot's vector, which may be made at its first row, and if so how.
    fn own_vector(&mut self, at: usize, node: NodeId) -> Option<Vacancy> {
        let is_empty = |net: &Net, node| {
            let items = net
                .applied(node, Op::ToVector)
                .and_then(|[list]| net.constant(list));
            items.is_some_and(|items| items.equals(&Value::NIL))
        };
        let Slot { old, first, .. } = self.slots[at];
        match *self.net().kind(node) {
            Kind::If(test, own, empty) if Some(own) == old && is_empty(self.net(), empty) => {
                self.vacancy(test)
            }
            _ => (Some(node) == old && first.is_none_or(|first| is_empty(self.net(), first)))
                .then_some(Vacancy::Never),
        }
    }

    /// The rule for a node that is the slot's vector with a row's value added, and its vacancy.
    fn added(&mut self, at: usize, node: NodeId) -> Option<Field> {
        let count = |net: &Net, node| usize::try_from(net.integer(node)?).ok();
        let Kind::Apply(op, all) = self.net().kind(node).clone() else {
            let mut all = self
                .leaves(node)
                .into_iter()
                .map(|leaf| (leaf != node).then(|| self.added(at, leaf))?);
            let first = all.next()??;
            return all
                .all(|other| other.as_ref() == Some(&first))
                .then_some(first);
        };
        let contenders = |net: &Net, has_gaps| {
            count(net, all[1]).map_or(Rule::Appended, |places| Rule::Contenders(places, has_gaps))
        };
        all.iter()
            .skip(1)
            .all(|&operand| self.rows.is_rowwise(operand))
            .then_some(())?;
        match op {
            // The rows of a sort are no summary of them, unless they are those of one key.
            Op::Stow if self.is_known.is_none() => None,
            Op::Push | Op::PushPacked | Op::Stow => {
                field(Rule::Appended, self.own_vector(at, all[0])?)
            }
            Op::Contend | Op::ContendWithGaps => field(
                contenders(self.net(), op != Op::Contend),
                self.own_vector(at, all[0])?,
            ),
            Op::Prune | Op::Last => {
                let inner = self
                    .added(at, all[0])
                    .filter(|inner| inner.rule == Rule::Appended)?;
                let rule = match op {
                    Op::Last => Rule::Latest(count(self.net(), all[1])?),
                    _ => contenders(self.net(), self.net().constant(all[2])?.as_bool()?),
                };
                field(rule, inner.vacancy)
            }
            _ => None,
        }
    }

    pub fn vector(&mut self, at: usize) -> Option<Field> {
        let mut changes = self.changes(at);
        changes.retain(|&leaf| self.own_vector(at, leaf).is_none());
        let mut all = changes.into_iter().map(|leaf| self.added(at, leaf));
        let first = all.next()??;
        all.all(|other| other.as_ref() == Some(&first))
            .then_some(first)
    }

    /// A list that gets items at its start, as that of the bad rows does.
    pub fn list(&mut self, at: usize) -> Option<Field> {
        let changes = self.changes(at);
        let adds = |this: &mut Self, leaf| {
            let pair = (this.net().applied(leaf, Op::Cons)).or(this.net().applied(leaf, Op::Defer));
            pair.is_some_and(|[item, rest]| {
                Some(rest) == this.slots[at].old && this.rows.is_rowwise(item)
            })
        };
        (self.slots[at].starts_as(&Value::NIL) && !changes.is_empty()).then_some(())?;
        changes
            .into_iter()
            .all(|leaf| adds(self, leaf))
            .then_some(())?;
        field(Rule::Prepended, Vacancy::Never)
    }
}
