//! Merges the summaries of a block into the program's groups or table. Nothing changes unless all
//! of the block can be merged without an error.

use super::{Addend, Fold, Partial};
use crate::ops::arithmetic::add;
use crate::value::{Value, tag};

/// What a field becomes, given what the block found for it. A sum's addends are still to come.
#[inline(always)]
fn merge(fold: Fold, found: &mut Value, old: Value) -> Option<()> {
    *found = match fold {
        Fold::Count => Value::int(old.as_int()?.checked_add(found.as_int()?)?),
        Fold::Last => return Some(()),
        Fold::Sum | Fold::First => old,
        _ if !old.is_fault() && fold.prefers(found, &old)? => return Some(()),
        _ => old,
    };
    Some(())
}

pub(super) fn spare_place(groups: &Value) -> usize {
    let place = groups.groups_field(0).as_int();
    place.expect("a place is a small integer") as usize
}

impl Partial {
    fn width(&self) -> usize {
        1 + self.folds.len()
    }

    fn records(&self) -> Option<Vec<Value>> {
        let mut records = self.records.clone();
        for &at in &self.words {
            records[at] = Value::word(records[at].as_string()?);
        }
        Some(records)
    }

    fn add_up(&self, records: &mut [Value]) -> Option<()> {
        for &Addend { sum, tag, bits } in &self.addends[..self.added] {
            let (sum, is_real) = (&mut records[sum as usize], tag == tag::REAL.into());
            if !sum.is_fault() {
                *sum = add(sum, &Value::number(is_real, bits)).ok()?;
            }
        }
        Some(())
    }

    fn absorb_in_groups(&self, groups: &mut Value) -> Option<()> {
        let (mut records, spare) = (self.records()?, spare_place(groups));
        // Looking up every key first lets the loads from a large index overlap.
        let keys = records.iter().step_by(self.width());
        let places: Vec<usize> = keys.map(|key| groups.groups_place(key)).collect();
        for (record, &place) in records.chunks_exact_mut(self.width()).zip(&places) {
            for ((at, &fold), field) in (place + 1..).zip(self.folds).zip(&mut record[1..]) {
                if place != spare || matches!(fold, Fold::Count | Fold::Sum) {
                    merge(fold, field, groups.groups_field(at))?;
                }
            }
        }
        self.add_up(&mut records)?;
        for (record, mut place) in records.chunks_exact(self.width()).zip(places) {
            if place == spare {
                place = spare_place(groups);
                *groups = groups.take().groups_with_key(&record[0]);
            }
            for (at, field) in (place + 1..).zip(&record[1..]) {
                *groups = groups.take().groups_with_field(at, field.owned());
            }
        }
        Some(())
    }

    /// A record has the parts of an entry, and then the defaults of those at the key's first row.
    fn absorb_in_table(&self, table: &mut Value, is_list: bool) -> Option<()> {
        let (mut records, count) = (self.records()?, self.folds.len() / 2);
        for record in records.chunks_exact_mut(self.width()) {
            let (key, fields) = record.split_first_mut()?;
            let (found, old) = fields.split_at_mut(count);
            match table.table_get(key) {
                Some(entry) if is_list => {
                    let items = entry.as_list().filter(|items| items.len() == count)?;
                    (old.iter_mut().zip(items)).for_each(|(old, item)| *old = item.clone());
                }
                Some(entry) => old[0] = entry,
                None => {}
            }
            for ((&fold, found), old) in self.folds.iter().zip(found).zip(old) {
                merge(fold, found, old.take())?;
            }
        }
        self.add_up(&mut records)?;
        for record in records.chunks_exact(self.width()) {
            let entry = match is_list {
                true => Value::list(record[1..=count].iter().map(Value::owned)),
                false => record[1].owned(),
            };
            *table = table.take().table_with(&record[0], entry);
        }
        Some(())
    }

    /// Changes the state as the block's rows would. `is_list` says whether a table's entries are lists.
    pub(super) fn absorb(&self, state: &mut Value, is_list: bool) -> Option<()> {
        match state.tag() {
            tag::GROUPS => self.absorb_in_groups(state),
            tag::TABLE => self.absorb_in_table(state, is_list),
            _ => None,
        }
    }
}
