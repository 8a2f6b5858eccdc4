//! Tables: values that keep their entries in the order of first insertion.
//!
//! A table with one reference changes in place. A shared one hands its store to the new version
//! and becomes a note of the difference, so `put` takes constant time even while the warehouse
//! holds every old version. An old version that is read from far behind gets a *replica* of the
//! store, which then moves from version to version with its reader.
//!
//! No table can be reached from itself, so counting frees them all. An old version points to the
//! new one, so a `put` whose key or value might hold the old version copies the store instead.

mod store;

use std::cell::{Cell, Ref, RefCell};
use std::mem::offset_of;

use super::{Counted, Dead, Value, tag};
use store::{Directory, SMALL, Store, nests};

/// Stands for the address of the value of a key that is absent.
pub const NO_ENTRY: usize = 1;
/// How many differences a lookup walks before it rebuilds the old version.
const NEARBY: usize = 16;

/// What an older version holds for one key.
struct Difference {
    key: Value,
    value: Value,
    position: u32,
    length: u32,
    newer: Value,
}

enum Form {
    Newest(Store),
    Older(Difference),
}

/// The form changes under shared references; the contents never do. While a store is borrowed
/// to be changed, only its own keys are read, and those cannot lead back to it.
#[repr(C)]
pub(super) struct Version(Cell<Directory>, RefCell<Form>);

/// Where generated code finds the words of a table's [`Directory`].
pub const DIRECTORY_OFFSETS: [usize; 4] = {
    let own = offset_of!(Counted<Version>, body.0);
    [
        own + offset_of!(Directory, length),
        own + offset_of!(Directory, positions),
        own + offset_of!(Directory, values),
        own + offset_of!(Directory, probe),
    ]
};

impl Version {
    pub(super) fn dismantle(self, dead: &mut Dead) {
        match self.1.into_inner() {
            Form::Newest(store) => {
                for entry in store.entries {
                    dead.add(entry.key);
                    dead.add(entry.value);
                }
            }
            Form::Older(older) => {
                dead.add(older.key);
                dead.add(older.value);
                dead.add(older.newer);
            }
        }
    }
}

fn is_same(a: &Value, b: &Value) -> bool {
    (a.meta, a.word) == (b.meta, b.word)
}

fn table_of(store: Store) -> Value {
    Value::boxed(
        tag::TABLE.into(),
        Version(Cell::default(), Form::Newest(store).into()),
    )
}

#[inline(always)]
fn version(table: &Value) -> &Version {
    assert!(table.is_table());
    // SAFETY: the tag says what the box holds, and a version is only ever shared.
    unsafe { &*table.body::<Version>() }
}

#[inline(always)]
fn form(table: &Value) -> &RefCell<Form> {
    &version(table).1
}

/// This version's store, rebuilt first if it had been handed on.
#[inline]
fn readable(table: &Value) -> Ref<'_, Store> {
    if matches!(&*form(table).borrow(), Form::Older(_)) {
        rebuild(table);
    }
    Ref::map(form(table).borrow(), |form| match form {
        Form::Newest(store) => store,
        Form::Older(_) => unreachable!("the store was just rebuilt"),
    })
}

/// The same, with an index if one is due. A table that is being read, as one within a key may
/// be, does without for now.
#[inline]
fn searchable(table: &Value) -> Ref<'_, Store> {
    let is_due = readable(table).wants_index();
    if is_due && let Ok(Form::Newest(store)) = form(table).try_borrow_mut().as_deref_mut() {
        store.make_index();
        if !store.is_replica {
            version(table).0.set(store.directory());
        }
    }
    readable(table)
}

/// Whether the values are atoms and lists of such, as far as a search of a few steps for each shows.
/// Only then may a newer version point to an older one, since no value can lead back.
fn hold_no_table<'a>(values: impl Iterator<Item = &'a Value>) -> bool {
    const STEPS_FOR_EACH: usize = 32;
    let (mut steps, mut waiting) = (0, Vec::new());
    for value in values {
        steps += STEPS_FOR_EACH;
        waiting.extend(nests(value).then_some(value));
        while let Some(list) = waiting.pop() {
            let Some((head, tail)) = list.as_cons().filter(|_| steps > 0) else {
                return false;
            };
            steps -= 1;
            waiting.extend([head, tail].into_iter().filter(|part| nests(part)));
        }
    }
    true
}

/// The store at the end of a chain of versions, and whether it was taken from there. A replica is
/// taken until moving it to and fro has cost as much as another copy.
fn taken_or_copied(chain: &[Value]) -> (Store, bool) {
    let is_flat = chain.iter().all(|version| match &*form(version).borrow() {
        Form::Older(older) => hold_no_table([&older.key, &older.value].into_iter()),
        Form::Newest(_) => true,
    });
    let (holder, distance) = (&chain[chain.len() - 1], chain.len() - 1);
    if let Ok(Form::Newest(store)) = form(holder).try_borrow_mut().as_deref_mut()
        && is_flat
        && store.is_replica
        && store.differences + distance <= 2 * store.length
    {
        store.differences += distance;
        return (std::mem::take(store), true);
    }
    let mut copy = readable(holder).clone();
    let parts = || copy.entries.iter().flat_map(|one| [&one.key, &one.value]);
    copy.is_replica = is_flat && (!copy.nests || hold_no_table(parts()));
    copy.differences = 0;
    (copy, false)
}

#[cold]
fn rebuild(table: &Value) {
    let newer = |version: &Value| match &*form(version).borrow() {
        Form::Newest(_) => None,
        Form::Older(older) => Some(older.newer.clone()),
    };
    let chain: Vec<Value> = std::iter::successors(Some(table.clone()), newer).collect();
    let last = chain.len() - 1;
    let (mut store, is_taken) = taken_or_copied(&chain);
    for at in (0..last).rev() {
        let Form::Older(older) = &*form(&chain[at]).borrow() else {
            unreachable!("only the last of the chain has a store")
        };
        let length = store.length as u32;
        let value = store.replace(older.position as usize, older.value.clone());
        // The versions on the way now lead to the replica, since they are likely to be read next.
        if store.is_replica && (is_taken || at + 1 < last) {
            form(&chain[at + 1]).replace(Form::Older(Difference {
                key: older.key.clone(),
                value,
                position: older.position,
                length,
                newer: chain[at].clone(),
            }));
        }
    }
    form(table).replace(Form::Newest(store));
}

/// The value of a key in an old version, unless the store is more than `hops` versions away.
fn nearby_value(table: &Value, key: &Value, hops: usize) -> Option<Value> {
    match &*form(table).borrow() {
        Form::Newest(store) => {
            let found = store.find(key);
            Some(found.map_or(Value::EMPTY, |position| {
                store.entries[position].value.clone()
            }))
        }
        Form::Older(older) if older.key.equals(key) => Some(older.value.clone()),
        Form::Older(older) => nearby_value(&older.newer, key, hops.checked_sub(1)?),
    }
}

/// Whether `table` may be reached from `parts`. The search gives up after about as many steps as
/// a copy would take. It skips `old`, which is in the table already and so cannot lead back to it.
fn may_reach(parts: [&Value; 2], table: &Value, old: &Value, mut steps: usize) -> bool {
    let mut waiting: Vec<Value> = parts
        .into_iter()
        .filter(|part| nests(part))
        .cloned()
        .collect();
    while let Some(value) = waiting.pop() {
        let mut visit = |part: &Value| {
            waiting.extend(nests(part).then(|| part.clone()));
            steps = steps.saturating_sub(1);
            steps > 0
        };
        let goes_on = match value.as_cons() {
            _ if is_same(&value, old) => true,
            Some((head, tail)) => visit(tail) && visit(head),
            None if is_same(&value, table) || !value.is_table() => false,
            None => match &*form(&value).borrow() {
                Form::Newest(store) => {
                    !store.nests
                        || store
                            .entries
                            .iter()
                            .all(|entry| visit(&entry.key) && visit(&entry.value))
                }
                Form::Older(older) => {
                    visit(&older.key) && visit(&older.value) && visit(&older.newer)
                }
            },
        };
        if !goes_on {
            return true;
        }
    }
    false
}

#[inline(never)]
fn changed(table: Value, key: &Value, value: Value) -> Value {
    let (found, must_copy) = {
        let store = searchable(&table);
        let found = store.find(key);
        let old = found.map_or(Value::EMPTY, |position| {
            store.entries[position].value.clone()
        });
        if is_same(&old, &value) {
            drop(store);
            return table;
        }
        // A small table is copied, so that a constant never holds a chain of differences.
        let is_stale = || store.length <= SMALL || store.differences > 2 * store.length;
        let would_cycle = || may_reach([key, &value], &table, &old, 2 * store.length);
        (
            found,
            store.is_sparse() || !table.is_unique() && (is_stale() || would_cycle()),
        )
    };
    if must_copy {
        let copy = table_of(readable(&table).compacted());
        return changed(copy, key, value);
    }
    let directory = &version(&table).0;
    directory.take();
    let mut version = form(&table).borrow_mut();
    let Form::Newest(store) = &mut *version else {
        unreachable!("the store was just rebuilt")
    };
    store.is_replica = false;
    let (length, position) = (
        store.length as u32,
        found.unwrap_or_else(|| store.add(key.compact())),
    );
    let value = store.replace(position, value);
    if table.is_unique() {
        directory.set(store.directory());
        drop(version);
        return table;
    }
    store.differences += 1;
    let (key, position) = (store.entries[position].key.clone(), position as u32);
    let newer = table_of(std::mem::take(store));
    *version = Form::Older(Difference {
        key,
        value,
        position,
        length,
        newer: newer.clone(),
    });
    newer
}

#[inline(never)]
fn unusual_get(table: &Value, key: &Value) -> Option<Value> {
    // Comparing a key that holds tables may rebuild them, so no old version may be borrowed then.
    let is_older = matches!(&*form(table).borrow(), Form::Older(_));
    if let Some(value) = (is_older && !nests(key))
        .then(|| nearby_value(table, key, NEARBY))
        .flatten()
    {
        return Some(value).filter(Value::is_present);
    }
    let store = searchable(table);
    Some(store.entries[store.find(key)?].value.clone())
}

/// The keys and values of a table.
#[derive(Clone)]
pub struct Pairs<'a>(std::slice::Iter<'a, store::Entry>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (&'a Value, &'a Value);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let entry = self.0.find(|entry| entry.value.is_present())?;
        Some((&entry.key, &entry.value))
    }
}

impl Value {
    pub fn empty_table() -> Value {
        table_of(Store::default())
    }

    /// An empty table whose keys are to be made of these cells of the input's rows.
    pub(crate) fn table_for_cells(cells: &Value) -> Value {
        let mut store = Store::default();
        store.cells = Some(cells.clone().into());
        table_of(store)
    }

    /// The table of these keys and values. No two keys may be equal.
    pub fn table_of_distinct(room: usize, pairs: impl Iterator<Item = (Value, Value)>) -> Value {
        let mut store = Store::with_room(room);
        for (key, value) in pairs {
            let position = store.add(key);
            store.replace(position, value);
        }
        table_of(store)
    }

    #[inline]
    pub fn is_table(&self) -> bool {
        self.tag() == tag::TABLE
    }

    pub fn table_length(&self) -> usize {
        match &*form(self).borrow() {
            Form::Newest(store) => store.length,
            Form::Older(older) => older.length as usize,
        }
    }

    #[inline(always)]
    pub fn table_get(&self, key: &Value) -> Option<Value> {
        if let Form::Newest(store) = &*form(self).borrow()
            && store.has_index()
        {
            return Some(store.entries[store.find(key)?].value.clone());
        }
        unusual_get(self, key)
    }

    /// Starts to load the slot of a key that is soon to be looked up, or if that `is_at_hand`, its entry.
    #[inline(always)]
    pub(crate) fn table_expect(&self, key: &Value, is_at_hand: bool) {
        if let Form::Newest(store) = &*form(self).borrow() {
            store.fetch(key, is_at_hand);
        }
    }

    /// Where the key's value lies until a table is next changed. It is [`NO_ENTRY`] if there is
    /// none, and null if finding it would take more than a look in this version's index.
    #[inline(always)]
    pub fn table_entry(&self, key: &Value) -> *mut Value {
        // The key may hold this very table, so the search cannot share the exclusive borrow.
        let found = match &*form(self).borrow() {
            Form::Newest(store) if store.has_index() && !store.is_replica => store.find(key),
            _ => return std::ptr::null_mut(),
        };
        let mut form = form(self).try_borrow_mut();
        let Ok(Form::Newest(store)) = form.as_deref_mut() else {
            return std::ptr::null_mut();
        };
        if version(self).0.get().probe == 0 {
            version(self).0.set(store.directory());
        }
        found.map_or(std::ptr::without_provenance_mut(NO_ENTRY), |position| {
            store.address_of_value(position)
        })
    }

    /// Adds to the key's integer with one search, if that can be done in place.
    pub(crate) fn table_add_in_place(&mut self, key: &Value, more: i64) -> Option<()> {
        let entry = Some(self.table_entry(key))
            .filter(|entry| entry.addr() > NO_ENTRY && self.is_unique())?;
        // SAFETY: the entry is in the store of this table, which nothing else holds.
        unsafe { entry.write(Value::int((*entry).as_int()?.checked_add(more)?)) };
        Some(())
    }

    /// The table with `key` set to `value`, or removed if that is [`Value::EMPTY`].
    #[inline(always)]
    pub fn table_with(self, key: &Value, value: Value) -> Value {
        if !self.is_unique() || !value.is_present() || nests(key) {
            return changed(self, key, value);
        }
        let mut version = form(&self).borrow_mut();
        if let Form::Newest(store) = &mut *version
            && store.has_index()
            && let Some(position) = store.find(key)
        {
            store.nests |= nests(&value);
            store.entries[position].value = value;
            drop(version);
            return self;
        }
        drop(version);
        changed(self, key, value)
    }

    /// Lends the keys and values, in the order of first insertion.
    pub fn with_table_pairs<T>(&self, work: impl FnOnce(Pairs) -> T) -> T {
        work(Pairs(readable(self).entries.iter()))
    }

    /// The keys and values, in the order of first insertion.
    pub fn table_pairs(&self) -> Vec<[Value; 2]> {
        let store = readable(self);
        let mut pairs = Vec::with_capacity(store.length);
        pairs.extend(
            store
                .present()
                .map(|entry| [entry.key.clone(), entry.value.clone()]),
        );
        pairs
    }

    /// The list of `[key value]` lists.
    pub fn table_entries(&self) -> Value {
        let pair = |entry: &store::Entry| Value::list([entry.key.clone(), entry.value.clone()]);
        Value::list(readable(self).present().map(pair))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(count: i64) -> Value {
        let put = |table: Value, n| table.table_with(&Value::int(n), Value::int(n));
        (0..count).fold(Value::empty_table(), put)
    }

    #[test]
    fn old_versions_can_be_read_in_any_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut versions = vec![(numbers(200), Vec::from_iter((0..200).map(Some)))];
        for turn in 0..3000 {
            let latest = versions.len() - 1;
            let from = if turn % 50 == 0 {
                random.usize(..=latest)
            } else {
                latest
            };
            let (table, mut model) = versions[from].clone();
            let key = random.usize(..model.len());
            model[key] = random.bool().then_some(turn);
            let value = model[key].map_or(Value::EMPTY, Value::int);
            versions.push((table.table_with(&Value::int(key as i64), value), model));
            for at in [
                latest / 2,
                latest.saturating_sub(40),
                random.usize(..=latest),
            ] {
                let (table, model) = &versions[at];
                let found = table.table_get(&Value::int(key as i64));
                assert_eq!(found.and_then(|value| value.as_int()), model[key]);
                assert_eq!(table.table_length(), model.iter().flatten().count());
            }
        }
    }

    #[test]
    fn a_table_within_its_own_entry_is_still_freed() {
        let in_list = |table: Value| Value::list([Value::int(0), Value::list([table])]);
        let in_table = |table: Value| numbers(20).table_with(&Value::int(3), table);
        for wrap in [&in_list as &dyn Fn(Value) -> Value, &in_table, &|table| {
            table
        }] {
            for is_key in [false, true] {
                let witness = Value::string(b"witness");
                let old = numbers(30).table_with(&Value::NIL, witness.clone());
                let table = old.clone().table_with(&Value::int(1), Value::int(7));
                let (key, value) = if is_key {
                    (wrap(old), Value::NIL)
                } else {
                    (Value::NIL, wrap(old))
                };
                let table = table.table_with(&key, value.clone());
                assert!(
                    table
                        .table_get(&key)
                        .is_some_and(|found| found.equals(&value))
                );
                drop((table, key, value));
                assert!(witness.is_unique());
            }
        }
    }

    #[test]
    fn a_list_that_grows_in_an_entry_costs_no_copy() {
        let (mut table, key) = (numbers(30).table_with(&Value::NIL, Value::NIL), Value::NIL);
        for n in 0..50 {
            let list = Value::cons(Value::int(n), table.table_get(&key).unwrap());
            let newer = table.clone().table_with(&key, list);
            assert!(matches!(&*form(&table).borrow(), Form::Older(_)));
            table = newer;
        }
    }

    /// Every version is kept, and checked against a plain list of pairs.
    #[test]
    fn every_version_stays_as_it_was() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut versions = vec![(Value::empty_table(), Vec::<[Value; 2]>::new())];
        for step in 0..3000 {
            let from = if random.u8(..20) > 0 {
                versions.len() - 1
            } else {
                versions.len().saturating_sub(random.usize(1..30))
            };
            let (table, mut model) = versions[from].clone();
            if random.bool() && from > 0 {
                versions.remove(from);
            }
            let n = random.i64(-3..40) * [1, 1, 1, 30, 1 << 40][random.usize(..5)];
            let key = match random.u8(..12) {
                0 => Value::real(n as f64),
                1 => Value::string(format!("{n:0width$}", width = random.usize(20..26)).as_bytes()),
                2 => Value::list([Value::int(n % 3)]),
                3 if step < 40 => table.clone(),
                _ => Value::int(n),
            };
            let found = model.iter().position(|pair| pair[0].equals(&key));
            assert_eq!(
                table.table_get(&key).and_then(|value| value.as_int()),
                found.and_then(|at| model[at][1].as_int())
            );
            let value = if random.u8(..3) == 0 {
                Value::EMPTY
            } else {
                Value::int(step % 5)
            };
            match (found, value.is_present()) {
                (Some(at), true) => model[at][1] = value.clone(),
                (Some(at), false) => drop(model.remove(at)),
                (None, true) => model.push([key.clone(), value.clone()]),
                (None, false) => {}
            }
            versions.push((table.table_with(&key, value), model));
        }
        for (table, model) in versions.into_iter().step_by(7) {
            assert_eq!(table.table_length(), model.len());
            assert!(
                table
                    .table_entries()
                    .equals(&Value::list(model.into_iter().map(Value::list)))
            );
        }
    }
}
