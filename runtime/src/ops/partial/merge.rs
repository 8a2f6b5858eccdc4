//! Merges the summaries of a block into the program's state. Nothing changes unless all of the
//! block can be merged without an error, so the new fields are worked out before any is stored.

use super::{Addend, Fold, Partial, Shape, Vacant};
use crate::value::{Digest, Value, tag};

/// The slot of a new key is fetched so many keys before its turn.
const AHEAD: usize = 16;

impl Partial {
    /// The block's records, with each key, followed by its members.
    fn values(&self) -> Option<Vec<Value>> {
        let mut values = self.values.clone();
        for &at in &self.words {
            values[at] = Value::word(values[at].as_string()?);
        }
        Some(values)
    }

    /// Merges one record with the program's, whose fields `old` gives.
    #[inline(always)]
    fn merge(&self, found: &mut [Value], is_new: bool, old: impl Fn(usize) -> Value) -> Option<()> {
        for (number, folded) in self.folds()[..found.len()].iter().enumerate() {
            let is_vacant = match folded.vacant {
                Vacant::Never => false,
                Vacant::ForNewKey => is_new,
                Vacant::Until(flag) if old(flag).as_bool()? => false,
                Vacant::Until(flag) => {
                    let flag = self.folds().iter().position(|other| other.field == flag)?;
                    if found[flag].as_bool() != Some(true) {
                        // The block has no row for the field either.
                        found[number] = old(folded.field);
                        continue;
                    }
                    true
                }
            };
            let old = (!is_vacant).then(|| old(folded.field));
            found[number] = folded.fold.merged(&found[number], old)?;
        }
        Some(())
    }

    fn add_up(&self, records: &mut [Value]) -> Option<()> {
        let (folds, width) = (self.folds(), self.width() as u32);
        for &Addend { sum, tag, bits } in &self.addends[..self.added] {
            let (at, addend) = (sum as usize, Value::number(tag == tag::REAL.into(), bits));
            let fold = folds[(sum % width) as usize - 1].fold;
            records[at] = fold.with_addend(&records[at], &addend)?;
        }
        Some(())
    }

    /// This cannot fail. Each set must be held by `values` alone, so that it changes in place.
    fn insert_members(&self, values: &mut [Value]) {
        let (records, members) = values.split_at_mut(self.record_count() * self.width());
        for (count, (&(at, rows), member)) in self.members.iter().zip(&*members).enumerate() {
            for (later, is_at_hand) in [(count + 2 * AHEAD, false), (count + AHEAD, true)] {
                match self.members.get(later).map(|own| &records[own.0]) {
                    Some(set) if set.is_table() => set.table_expect(&members[later], is_at_hand),
                    Some(set) => set.groups_expect(Some(&Digest::of(&members[later]))),
                    None => {}
                }
            }
            let number = at % self.width() - 1;
            if self.folds()[number]
                .fold
                .insert(&mut records[at], member, rows)
            {
                let counts = self.folds().iter().zip(&mut records[at - number..]);
                for (_, count) in counts.filter(|(folded, _)| folded.fold == Fold::Novel(number)) {
                    *count = Value::int(count.as_int().unwrap_or(0) + 1);
                }
            }
        }
    }

    fn absorb_in_delays(&self, delays: &mut Value) -> Option<()> {
        let (mut values, items) = (self.values()?, delays.as_list()?);
        self.merge(&mut values[1..self.width()], false, {
            let items = Vec::from_iter(items);
            move |field| items[field].clone()
        })?;
        self.add_up(&mut values)?;
        *delays = Value::NIL;
        self.insert_members(&mut values);
        *delays = Value::list(values[1..self.width()].iter().map(Value::owned));
        Some(())
    }

    fn absorb_in_groups(&self, groups: &mut Value) -> Option<()> {
        let (mut values, spare, width) =
            (self.values()?, groups.groups_spare_place(), self.width());
        let mut places = groups.groups_places(&self.digests, |number| &values[number * width]);
        for (record, &place) in values.chunks_exact_mut(width).zip(&places) {
            self.merge(&mut record[1..], place == spare, |field| {
                groups.groups_field(place + field)
            })?;
        }
        self.add_up(&mut values)?;
        for (number, (record, place)) in values.chunks_exact(width).zip(&mut places).enumerate() {
            if *place == spare {
                groups.groups_expect(self.digests.get(number + AHEAD));
                *place = groups.groups_spare_place();
                *groups = groups
                    .take()
                    .groups_with_digest(&record[0], self.digests[number]);
            }
            for set in self
                .folds()
                .iter()
                .filter(|folded| folded.fold.has_members())
            {
                *groups = groups
                    .take()
                    .groups_with_field(*place + set.field, Value::NIL);
            }
        }
        self.insert_members(&mut values);
        for (record, place) in values.chunks_exact(width).zip(places) {
            for (folded, value) in self.folds().iter().zip(&record[1..]) {
                *groups = groups
                    .take()
                    .groups_with_field(place + folded.field, value.owned());
            }
        }
        Some(())
    }

    fn absorb_in_table(&self, table: &mut Value, of_lists: bool) -> Option<()> {
        let (mut values, count) = (self.values()?, self.folds().len() / 2);
        for number in 0..self.keys() {
            for (later, is_at_hand) in [(number + 2 * AHEAD, false), (number + AHEAD, true)] {
                if let Some(key) = values.get(later * self.width()) {
                    table.table_expect(key, is_at_hand);
                }
            }
            let (key, fields) =
                values[number * self.width()..][..self.width()].split_first_mut()?;
            let (found, old) = fields.split_at_mut(count);
            match table.table_get(key) {
                Some(entry) if of_lists => {
                    let items = entry.as_list().filter(|items| items.len() == count)?;
                    (old.iter_mut().zip(items)).for_each(|(old, item)| *old = item.clone());
                }
                Some(entry) => old[0] = entry,
                None => {}
            }
            self.merge(found, false, |field| old[field].clone())?;
        }
        self.add_up(&mut values)?;
        for record in values.chunks_exact(self.width()) {
            let entry = match of_lists {
                true => Value::list(record[1..=count].iter().map(Value::owned)),
                false => record[1].owned(),
            };
            *table = table.take().table_with(&record[0], entry);
        }
        Some(())
    }

    /// Changes the state as the block's rows would.
    pub(super) fn absorb(&self, state: &mut Value) -> Option<()> {
        match (self.folding?.shape, state.tag()) {
            (Shape::Delays, _) => self.absorb_in_delays(state),
            (Shape::Groups, tag::GROUPS) => self.absorb_in_groups(state),
            (Shape::Table { of_lists }, tag::TABLE) => self.absorb_in_table(state, of_lists),
            _ => None,
        }
    }
}
