//! The state of a search or of a key's record, as slots that are given their rules one by one.

use pellucid_runtime::ops::states::{Field, Rule, Vacancy};
use pellucid_runtime::value::Value;

use super::Survey;
use crate::net::{Net, NodeId};
use crate::rewrite::aggregates::{Algebra, Rows};

/// A delay, a field of a record, or a value that is no recurrence and has its rule from the start.
pub struct Slot {
    /// What stands for its value before the row.
    pub old: Option<NodeId>,
    pub step: NodeId,
    /// Its first value: a constant, or else for a delay any node.
    pub constant: Option<Value>,
    pub first: Option<NodeId>,
    pub field: Option<Field>,
    /// The fields of its records, if it has any.
    pub inner: Vec<Slot>,
    /// The step as it was written, if `step` is that for the members of a set that are not missing.
    pub with_null: Option<NodeId>,
}

impl Slot {
    pub fn ruled(node: NodeId, rule: Rule, vacancy: Vacancy) -> Slot {
        Slot {
            old: Some(node),
            step: node,
            constant: None,
            first: None,
            field: Some(Field { rule, vacancy }),
            inner: Vec::new(),
            with_null: None,
        }
    }

    pub fn starts_as(&self, value: &Value) -> bool {
        (self.constant.as_ref()).is_some_and(|own| own.tag() == value.tag() && own.equals(value))
    }
}

/// The slots that change together: the delays of a search, or the fields of a record.
pub struct Machine<'r, 'a> {
    pub survey: &'r Survey<'a>,
    pub rows: &'r mut Rows<'a>,
    pub is_known: Option<NodeId>,
    pub slots: Vec<Slot>,
}

pub fn field(rule: Rule, vacancy: Vacancy) -> Option<Field> {
    Some(Field { rule, vacancy })
}

impl Machine<'_, '_> {
    pub fn net(&self) -> &Net {
        self.rows.net()
    }

    pub fn slot_of(&self, old: NodeId) -> Option<usize> {
        self.slots.iter().position(|slot| slot.old == Some(old))
    }

    /// What a step chooses among by the row alone.
    pub fn leaves(&mut self, step: NodeId) -> Vec<NodeId> {
        let (mut leaves, is_known) = (Vec::new(), None);
        Algebra {
            rows: self.rows,
            is_known,
        }
        .tree(step, &mut |_, leaf| {
            leaves.push(leaf);
            Some(leaf)
        });
        leaves
    }

    /// The same, less the old value.
    pub fn changes(&mut self, at: usize) -> Vec<NodeId> {
        let mut leaves = self.leaves(self.slots[at].step);
        leaves.retain(|&leaf| Some(leaf) != self.slots[at].old);
        leaves
    }

    /// The step with `changed` for each leaf that is not the old value, and `same` for that.
    pub fn outline(&mut self, at: usize, changed: NodeId, same: NodeId) -> Option<NodeId> {
        let (Slot { old, step, .. }, is_known) = (&self.slots[at], None);
        Algebra {
            rows: self.rows,
            is_known,
        }
        .tree(*step, &mut |_, leaf| {
            Some(if Some(leaf) == *old { same } else { changed })
        })
    }

    /// Whether a row changes the slot.
    pub fn presence(&mut self, at: usize) -> Option<NodeId> {
        let [yes, no] = [true, false].map(|truth| self.rows.editor.boolean(truth));
        self.outline(at, yes, no)
    }

    pub fn is_flag(&mut self, at: usize) -> bool {
        let yes = self.rows.editor.boolean(true);
        self.slots[at].starts_as(&Value::boolean(false)) && self.changes(at) == [yes]
    }

    /// What it means that this test for an earlier row is false.
    pub fn vacancy(&mut self, test: NodeId) -> Option<Vacancy> {
        match self.slot_of(test) {
            _ if Some(test) == self.is_known => Some(Vacancy::ForNewKey),
            flag => flag.filter(|&flag| self.is_flag(flag)).map(Vacancy::Until),
        }
    }
}
