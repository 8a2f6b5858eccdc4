//! Groups: one record for each key, which is where `per` and `by` keep their machines.
//!
//! The records lie end to end in one array of fields, in the order of their keys' first
//! appearance. A record's first field is its key. After the last record comes a spare one, which
//! holds the initial values and is the record of every key that has none. Field 0 of the array
//! holds the spare record's place.
//!
//! Groups are a value like any other, so an old version must stay as it was. One that nobody else
//! holds changes in place. A shared one hands its store to the new version and keeps the change
//! that leads back, and reading it fetches the store again (Baker's rerooting).

use std::mem::offset_of;
use std::ops::Range;

use super::index::{KeyIndex, Probe};
use super::lookahead::{Lookahead, Outline, are_far};
use super::{Counted, Dead, Digest, Value, tag};
use crate::pager;
use crate::simd::prefetch;

/// Where generated code finds the address of the fields. It is null unless this version has them.
pub const FIELDS_OFFSET: usize = offset_of!(Counted<Version>, body.fields);
/// Where it finds the index and the width of a record, in the version that has the fields.
pub const PROBE_OFFSET: usize = offset_of!(Counted<Version>, body.probe);
pub const WIDTH_OFFSET: usize = offset_of!(Counted<Version>, body.width);

/// The memory for one key whose record has this many fields after the key, when the index is
/// half full.
pub fn record_bytes(fields: usize) -> usize {
    (1 + fields) * size_of::<Value>() + KeyIndex::BYTES_FOR_EACH
}

#[derive(Clone)]
struct Store {
    fields: Vec<Value>,
    index: KeyIndex,
    /// The fields of a record, with its key.
    width: usize,
    lookahead: Lookahead,
}

enum Change {
    Set(usize, Value),
    Add(Value),
    RemoveLast,
}

enum State {
    Current(Box<Store>),
    /// The other version with this change.
    Derived(Change, Value),
}

#[repr(C)]
pub(super) struct Version {
    fields: *mut Value,
    probe: Probe,
    width: usize,
    state: State,
}

impl Store {
    fn spare(&self) -> usize {
        self.fields.len() - self.width
    }

    #[inline(always)]
    fn outline(&self) -> Outline {
        Outline {
            probe: self.index.probe(),
            records: self.fields[1..].as_ptr(),
            width: self.width,
        }
    }

    #[inline(always)]
    fn place(&self, key: &Value) -> usize {
        let place_of = |number: usize| 1 + number * self.width;
        let number = (self.index).find(key, |number| &self.fields[place_of(number)]);
        place_of(number.unwrap_or(self.index.count()))
    }

    /// Makes a change, and gives the one that undoes it.
    #[inline(always)]
    fn apply(&mut self, change: Change) -> Change {
        match change {
            Change::Set(place, value) => {
                Change::Set(place, std::mem::replace(&mut self.fields[place], value))
            }
            Change::Add(key) => {
                self.add(Digest::of(&key), key);
                Change::RemoveLast
            }
            Change::RemoveLast => Change::Add(self.remove_last()),
        }
    }

    #[inline]
    fn add(&mut self, digest: Digest, key: Value) {
        let place = self.spare();
        self.index.add_digest(digest);
        self.fields.extend_from_within(place..);
        pager::note_growth(&self.fields, self.width);
        self.fields[place] = key;
        self.fields[0] = Value::int(self.spare() as i64);
        self.lookahead.update(|| self.outline());
    }

    /// Later changes have been undone, so the last record is as it was when it was the spare one.
    fn remove_last(&mut self) -> Value {
        self.index.remove_last();
        self.fields.truncate(self.spare());
        let place = self.spare();
        self.fields[0] = Value::int(place as i64);
        self.lookahead.update(|| self.outline());
        std::mem::replace(&mut self.fields[place], Value::NIL)
    }
}

impl Version {
    fn current(mut store: Box<Store>) -> Version {
        Version {
            fields: store.fields.as_mut_ptr(),
            probe: store.index.probe(),
            width: store.width,
            state: State::Current(store),
        }
    }

    fn derived(change: Change, from: Value) -> Version {
        Version {
            fields: std::ptr::null_mut(),
            probe: Probe::default(),
            width: 0,
            state: State::Derived(change, from),
        }
    }

    pub(super) fn dismantle(self, dead: &mut Dead) {
        match self.state {
            State::Current(store) => store.fields.into_iter().for_each(|field| dead.add(field)),
            State::Derived(change, from) => {
                if let Change::Set(_, value) | Change::Add(value) = change {
                    dead.add(value);
                }
                dead.add(from);
            }
        }
    }
}

impl Value {
    /// Groups with no key yet, whose records start with these fields after the key.
    pub fn groups(initial: impl Iterator<Item = Value>) -> Value {
        let fields: Vec<Value> = [Value::int(1), Value::NIL]
            .into_iter()
            .chain(initial)
            .collect();
        let (width, index) = (fields.len() - 1, KeyIndex::default());
        Value::of_store(Box::new(Store {
            fields,
            index,
            width,
            lookahead: Lookahead::default(),
        }))
    }

    fn of_store(store: Box<Store>) -> Value {
        Value::boxed(tag::GROUPS.into(), Version::current(store))
    }

    #[inline(always)]
    fn groups_version(&self) -> *mut Version {
        assert!(self.tag() == tag::GROUPS);
        // SAFETY: the tag says what the box holds.
        unsafe { self.body() }
    }

    fn replace_version(&self, version: Version) -> Version {
        // SAFETY: a version is borrowed only within `with_store`, whose work does not come here.
        unsafe { self.groups_version().replace(version) }
    }

    /// Runs `work` on this version's store. It must not touch any groups.
    #[inline(always)]
    fn with_store<T>(&self, work: impl FnOnce(&mut Store) -> T) -> T {
        let version = self.groups_version();
        // SAFETY: no other borrow of a version is alive. Keys, which `work` may hash and compare,
        // never hold groups.
        unsafe {
            if (*version).fields.is_null() {
                self.fetch_store();
            }
            let State::Current(store) = &mut (*version).state else {
                unreachable!("the store has been fetched")
            };
            work(store)
        }
    }

    /// Moves the store to this version, and turns round each change on the way. If the way is longer
    /// than the store, a copy is left behind, so that two readers far apart do not fetch it by turns.
    #[cold]
    #[inline(never)]
    fn fetch_store(&self) {
        let (mut path, mut holder) = (Vec::new(), self.clone());
        let mut store = loop {
            match holder
                .replace_version(Version::derived(Change::RemoveLast, Value::NIL))
                .state
            {
                State::Current(store) => break store,
                State::Derived(change, from) => {
                    path.push((std::mem::replace(&mut holder, from), change))
                }
            }
        };
        let mut copy = (path.len() > store.fields.len()).then(|| store.clone());
        for (version, change) in path.into_iter().rev() {
            let derived = Version::derived(store.apply(change), version.clone());
            holder.replace_version(copy.take().map_or(derived, Version::current));
            holder = version;
        }
        holder.replace_version(Version::current(store));
    }

    /// The place of the key's record.
    #[inline(always)]
    pub fn groups_place(&self, key: &Value) -> usize {
        self.with_store(
            #[inline(always)]
            |store| store.place(key),
        )
    }

    #[inline(always)]
    pub fn groups_field(&self, place: usize) -> Value {
        self.with_store(|store| store.fields[place].clone())
    }

    /// The place of the spare record, which is after all the others.
    #[inline(always)]
    pub fn groups_spare_place(&self) -> usize {
        self.with_store(|store| store.spare())
    }

    /// The fields of a record, with its key.
    pub fn groups_width(&self) -> usize {
        self.with_store(|store| store.width)
    }

    pub(crate) fn groups_count(&self) -> usize {
        (self.groups_spare_place() - 1) / self.groups_width()
    }

    /// What stands where the spare record would have its key. It is `nil` unless the records are elsewhere.
    pub(crate) fn groups_link(&self) -> Value {
        self.groups_field(self.groups_spare_place())
    }

    /// Groups whose records start as these do, with no keys and this link.
    pub(crate) fn groups_with_link(&self, link: Value) -> Value {
        self.groups_emptied().groups_with_field(1, link)
    }

    /// The fields of all the records. They stay there until any version of the groups is next used.
    pub(crate) fn groups_records(&self) -> *const [Value] {
        self.with_store(|store| &raw const store.fields[1..store.spare()])
    }

    /// Takes all the fields, and frees the index. No version of the groups may be used again.
    pub(crate) fn groups_take_fields(&self) -> Vec<Value> {
        self.with_store(|store| {
            store.index = KeyIndex::default();
            std::mem::take(&mut store.fields)
        })
    }

    /// A copy of the records at these places, in which no key can be looked up.
    pub fn groups_excerpt(&self, places: Range<usize>) -> Value {
        let records = self.with_store(|store| [&[Value::NIL], &store.fields[places]].concat());
        self.groups_with_only(records)
    }

    /// Groups like these with other records, which follow one unused field. No key can be looked up.
    pub(crate) fn groups_with_only(&self, mut fields: Vec<Value>) -> Value {
        fields[0] = Value::int(fields.len() as i64);
        self.with_store(|store| fields.extend_from_slice(&store.fields[store.spare()..]));
        Value::of_store(Box::new(Store {
            fields,
            index: KeyIndex::default(),
            width: self.groups_width(),
            lookahead: Lookahead::default(),
        }))
    }

    /// Such groups with an index. Nothing else may hold them.
    pub(crate) fn groups_indexed(self) -> Value {
        let probe = self.with_store(|store| {
            let keys = store.fields[1..store.spare()].iter().step_by(store.width);
            store.index = KeyIndex::of(keys.map(Digest::of).collect());
            store.index.probe()
        });
        // SAFETY: the borrow of the store is over, and this version has it.
        unsafe { (*self.groups_version()).probe = probe };
        self
    }

    /// The groups with a field changed. The value must borrow nothing.
    #[inline(always)]
    pub fn groups_with_field(self, place: usize, value: Value) -> Value {
        if !self.is_unique() {
            return self.changed_groups(Change::Set(place, value));
        }
        drop(self.with_store(|store| std::mem::replace(&mut store.fields[place], value)));
        self
    }

    /// The groups with the spare record given to a key that has none.
    pub fn groups_with_key(self, key: &Value) -> Value {
        self.groups_with_digest(key, Digest::of(key))
    }

    /// The same, given the key's digest.
    pub(crate) fn groups_with_digest(self, key: &Value, digest: Digest) -> Value {
        if !self.is_unique() {
            return self.changed_groups(Change::Add(key.compact()));
        }
        let (fields, probe) = self.with_store(|store| {
            store.add(digest, key.compact());
            (store.fields.as_mut_ptr(), store.index.probe())
        });
        let version = self.groups_version();
        // SAFETY: the borrow of the store is over, and this version has it.
        unsafe { ((*version).fields, (*version).probe) = (fields, probe) };
        self
    }

    /// Starts to load the slot of a key that is soon to be added.
    #[inline(always)]
    pub(crate) fn groups_expect(&self, digest: Option<&Digest>) {
        self.with_store(|store| digest.map(|&digest| store.index.probe().fetch_slot(digest)));
    }

    /// The groups with these fields in the record of the first, which is added if need be.
    pub(crate) fn groups_with_record(mut self, record: &[Value]) -> Value {
        let place = self.groups_place(&record[0]);
        if place == self.groups_spare_place() {
            self = self.groups_with_key(&record[0]);
        }
        let with = |groups: Value, (at, field): (usize, &Value)| {
            groups.groups_with_field(at, field.clone())
        };
        (place + 1..).zip(&record[1..]).fold(self, with)
    }

    /// Groups whose records start as these do, and that have no keys.
    pub(crate) fn groups_emptied(&self) -> Value {
        let spare = self.groups_spare_place();
        Value::groups((1..self.groups_width()).map(|field| self.groups_field(spare + field)))
    }

    /// The place of each key's record, given its digest. The loads of several lookups overlap.
    pub(crate) fn groups_places<'a>(
        &self,
        digests: &[Digest],
        key: impl Fn(usize) -> &'a Value,
    ) -> Vec<usize> {
        const AHEAD: usize = 16;
        self.with_store(|store| {
            let (probe, place_of) = (store.index.probe(), |number: usize| {
                1 + number * store.width
            });
            let place = |(at, &digest): (usize, &Digest)| {
                if let Some(&later) = digests.get(at + 2 * AHEAD) {
                    probe.fetch_slot(later);
                }
                // SAFETY: the index does not change here.
                let guess = |&later| unsafe { probe.guess(probe.fetch_slot(later)) };
                if let Some(number) = digests.get(at + AHEAD).and_then(guess) {
                    prefetch(store.fields.as_ptr().wrapping_add(place_of(number)).addr());
                }
                let number = (store.index)
                    .find_digest(digest, key(at), |number| &store.fields[place_of(number)]);
                place_of(number.unwrap_or(store.index.count()))
            };
            digests.iter().enumerate().map(place).collect()
        })
    }

    /// Once the keys are many, has the records fetched ahead of the rows whose cells are these parts
    /// of their keys. It looks only at each `period`th key. Says whether that has just begun.
    #[inline(always)]
    pub(crate) fn groups_look_ahead(&self, parts: &Value, period: usize) -> bool {
        self.with_store(|store| {
            // The first record is the most likely to have all that its fields will.
            let (count, first) = (store.index.count(), &store.fields[1..=store.width]);
            let begins = !store.lookahead.is_on() && count % period == 0 && are_far(count, first);
            if begins {
                let outline = store.outline();
                store.lookahead.begin(outline, parts);
            }
            begins
        })
    }

    /// A new version of groups that something else holds.
    #[inline(never)]
    fn changed_groups(self, change: Change) -> Value {
        // The empty groups are a constant, which would hold on to every later change.
        if let Some(mut copy) =
            self.with_store(|store| (store.index.count() == 0).then(|| store.clone()))
        {
            copy.apply(change);
            return Value::of_store(copy.into());
        }
        let undo = self.with_store(|store| store.apply(change));
        let State::Current(store) = self
            .replace_version(Version::derived(Change::RemoveLast, Value::NIL))
            .state
        else {
            unreachable!("the store has been fetched")
        };
        let newer = Value::of_store(store);
        self.replace_version(Version::derived(undo, newer.clone()));
        newer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The groups with one more row of this key counted.
    fn counted(groups: Value, key: &str) -> Value {
        let key = Value::string(key.as_bytes());
        let place = groups.groups_place(&key);
        let count = groups.groups_field(place + 1).as_int().unwrap();
        let groups = if count == 0 {
            groups.groups_with_key(&key)
        } else {
            groups
        };
        groups.groups_with_field(place + 1, Value::int(count + 1))
    }

    fn counts(groups: &Value) -> [i64; 3] {
        let place = |key: &str| groups.groups_place(&Value::string(key.as_bytes()));
        ["ann", "bob", "cy"].map(|key| groups.groups_field(place(key) + 1).as_int().unwrap())
    }

    #[test]
    fn every_version_stays_as_it_was() {
        let mut versions = vec![Value::groups([Value::int(0)].into_iter())];
        for key in ["ann", "bob", "ann", "cy"] {
            versions.push(counted(versions[versions.len() - 1].clone(), key));
        }
        versions.push(counted(versions[2].clone(), "cy"));
        let wanted = [
            [0, 0, 0],
            [1, 0, 0],
            [1, 1, 0],
            [2, 1, 0],
            [2, 1, 1],
            [1, 1, 1],
        ];
        for version in [1, 4, 5, 0, 3, 2, 4] {
            assert_eq!(counts(&versions[version]), wanted[version]);
        }
    }

    #[test]
    fn readers_that_are_far_apart_get_a_store_each() {
        let mut versions = vec![counted(Value::groups([Value::int(0)].into_iter()), "ann")];
        for last in 0..99 {
            versions.push(counted(versions[last].clone(), "ann"));
        }
        // SAFETY: the value is groups, and nothing is changing them.
        let has_store = |at: usize| unsafe { !(*versions[at].groups_version()).fields.is_null() };
        for (behind, version) in versions[..50].iter().enumerate() {
            assert_eq!(counts(version), [behind as i64 + 1, 0, 0]);
            assert!(has_store(behind) && has_store(99));
        }
        assert_eq!(counts(&versions[99]), [100, 0, 0]);
    }

    #[test]
    fn a_long_chain_of_versions_needs_no_deep_stack() {
        let first = counted(Value::groups([Value::int(0)].into_iter()), "ann");
        let last = (0..200_000).fold(first.clone(), |groups, _| counted(groups.clone(), "bob"));
        assert_eq!(
            (counts(&first), counts(&last)),
            ([1, 0, 0], [1, 200_000, 0])
        );
    }
}
