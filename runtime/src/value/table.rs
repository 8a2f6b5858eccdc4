//! Tables: values that keep their entries in the order of first insertion.
//!
//! A table with one reference changes in place. A shared one hands its store to the new version
//! and becomes a note of the difference, so `put` takes constant time even while the warehouse
//! holds every old version. An old version that is read from far behind gets a store of its own.

use hashbrown::HashTable;

use super::key::Digest;
use super::{Dead, Value, tag};

/// A table this small is copied, so that a constant never holds a chain of differences.
const SMALL: usize = 8;
/// How many differences a lookup walks before it rebuilds the old version.
const NEARBY: usize = 16;

/// A removed entry keeps its key and has no value.
#[derive(Clone)]
struct Entry {
    digest: Digest,
    key: Value,
    value: Value,
}

#[derive(Clone, Default)]
pub(super) struct Store {
    entries: Vec<Entry>,
    /// The positions of the entries that are present.
    index: HashTable<u32>,
    /// Differences made since the last copy. Copying bounds what one old version keeps alive.
    differences: usize,
    /// The entry found last: a `put` mostly follows a `get` of the same key.
    recent: usize,
}

/// What an older version holds for one key.
pub(super) struct Difference {
    key: Value,
    value: Value,
    position: usize,
    length: usize,
    newer: Value,
}

pub(super) enum Version {
    Newest(Store),
    Older(Difference),
}

impl Version {
    pub(super) fn dismantle(self, dead: &mut Dead) {
        match self {
            Version::Newest(store) => {
                for entry in store.entries {
                    dead.add(entry.key);
                    dead.add(entry.value);
                }
            }
            Version::Older(older) => {
                dead.add(older.key);
                dead.add(older.value);
                dead.add(older.newer);
            }
        }
    }
}

impl Entry {
    #[inline(always)]
    fn is_for(&self, digest: Digest, key: &Value) -> bool {
        Digest::are_equal((self.digest, &self.key), (digest, key))
    }
}

impl Store {
    #[inline(always)]
    fn find(&mut self, digest: Digest, key: &Value) -> Option<usize> {
        let entries = &self.entries;
        let found = self.index.find(
            digest.hash(),
            #[inline(always)]
            |&at| entries[at as usize].is_for(digest, key),
        );
        self.recent = *found? as usize;
        Some(self.recent)
    }

    /// The entry found last, if it is present and has this key.
    #[inline(always)]
    fn recent(&mut self, digest: Digest, key: &Value) -> Option<&mut Entry> {
        let recent = self.entries.get_mut(self.recent)?;
        (recent.value.is_present() && recent.is_for(digest, key)).then_some(recent)
    }

    /// The position of `key`, which gets an entry with no value if it has none.
    fn position(&mut self, key: &Value) -> usize {
        let digest = Digest::of(key);
        if self.recent(digest, key).is_some() {
            return self.recent;
        }
        self.find(digest, key).unwrap_or_else(|| {
            let (key, value) = (key.owned(), Value::EMPTY);
            self.entries.push(Entry { digest, key, value });
            self.entries.len() - 1
        })
    }

    /// Sets or, given no value, removes the entry at `position`. Gives what was there.
    #[inline]
    fn replace(&mut self, position: usize, value: Value) -> Value {
        let entry = &mut self.entries[position];
        let (digest, present) = (entry.digest, value.is_present());
        let old = std::mem::replace(&mut entry.value, value);
        if present && !old.is_present() {
            let rehash = |&at: &u32| self.entries[at as usize].digest.hash();
            self.index
                .insert_unique(digest.hash(), position as u32, rehash);
        } else if !present
            && let Ok(found) = self
                .index
                .find_entry(digest.hash(), |&at| at as usize == position)
        {
            found.remove();
        }
        old
    }

    fn is_sparse(&self) -> bool {
        self.entries.len() > 2 * self.index.len() + SMALL
    }

    /// A copy without the removed entries.
    fn compacted(&self) -> Store {
        let mut copy = Store::default();
        for entry in self.entries.iter().filter(|e| e.value.is_present()) {
            let mut entry = entry.clone();
            let value = entry.value.take();
            copy.entries.push(entry);
            copy.replace(copy.entries.len() - 1, value);
        }
        copy
    }
}

impl Value {
    pub fn empty_table() -> Value {
        Value::from_store(Store::default())
    }

    pub fn table_with_room(count: usize) -> Value {
        Value::from_store(Store {
            entries: Vec::with_capacity(count),
            index: HashTable::with_capacity(count),
            ..Store::default()
        })
    }

    fn from_store(store: Store) -> Value {
        Value::boxed(tag::TABLE.into(), Version::Newest(store))
    }

    #[inline]
    pub fn is_table(&self) -> bool {
        self.tag() == tag::TABLE
    }

    /// The representation changes under shared references; the contents never do.
    #[expect(clippy::mut_from_ref, reason = "callers hold the borrow only briefly")]
    #[inline]
    fn version(&self) -> &mut Version {
        assert!(self.is_table());
        // SAFETY: the tag says what the box holds. No table contains itself, so comparing or
        // hashing keys during a borrow cannot reach the same version.
        unsafe { &mut *self.body() }
    }

    /// This version's store, rebuilt first if it had been handed on.
    #[inline]
    fn store(&self) -> &mut Store {
        if let Version::Older(_) = self.version() {
            self.rebuild();
        }
        match self.version() {
            Version::Newest(store) => store,
            Version::Older(_) => unreachable!("the store was just rebuilt"),
        }
    }

    #[cold]
    fn rebuild(&self) {
        let mut differences = Vec::new();
        let mut table = self;
        let mut store = loop {
            match &*table.version() {
                Version::Newest(store) => break store.clone(),
                Version::Older(older) => {
                    differences.push(older);
                    table = &older.newer;
                }
            }
        };
        for older in differences.into_iter().rev() {
            store.replace(older.position, older.value.clone());
        }
        store.differences = 0;
        *self.version() = Version::Newest(store);
    }

    pub fn table_length(&self) -> usize {
        match self.version() {
            Version::Newest(store) => store.index.len(),
            Version::Older(older) => older.length,
        }
    }

    #[inline(always)]
    pub fn table_get(&self, key: &Value) -> Option<Value> {
        let Version::Newest(store) = self.version() else {
            return self.older_get(key);
        };
        let position = store.find(Digest::of(key), key)?;
        Some(store.entries[position].value.clone())
    }

    #[inline(never)]
    fn older_get(&self, key: &Value) -> Option<Value> {
        let mut table = self;
        let mut distance = 0;
        while let Version::Older(older) = &*table.version() {
            if older.key.equals(key) {
                return older.value.is_present().then(|| older.value.clone());
            }
            distance += 1;
            if distance > NEARBY {
                table = self;
                break;
            }
            table = &older.newer;
        }
        table.store();
        table.table_get(key)
    }

    /// The table with `key` set to `value`, or removed if that is [`Value::EMPTY`].
    #[inline(always)]
    pub fn table_with(self, key: &Value, value: Value) -> Value {
        if self.is_unique()
            && value.is_present()
            && let Version::Newest(store) = self.version()
            && let Some(entry) = store.recent(Digest::of(key), key)
        {
            entry.value = value;
            return self;
        }
        self.changed(key, value)
    }

    #[inline(never)]
    fn changed(self, key: &Value, value: Value) -> Value {
        let unique = self.is_unique();
        let store = self.store();
        let length = store.index.len();
        let stale = length <= SMALL || store.differences > 2 * length;
        // A store inside its own key or value would be a cycle of counts.
        let nests = |v: &Value| v.is_table() || v.tag() == tag::CONS;
        let would_cycle = || nests(key) && key.holds_table() || nests(&value) && value.holds(&self);
        if store.is_sparse() || !unique && (stale || would_cycle()) {
            return Value::from_store(store.compacted()).changed(key, value);
        }
        let position = store.position(key);
        let value = store.replace(position, value);
        if unique {
            return self;
        }
        store.differences += 1;
        let key = store.entries[position].key.clone();
        let newer = Value::from_store(std::mem::take(store));
        *self.version() = Version::Older(Difference {
            key,
            value,
            position,
            length,
            newer: newer.clone(),
        });
        newer
    }

    /// Whether a table stands anywhere in this key.
    fn holds_table(&self) -> bool {
        let mut waiting = vec![self];
        while let Some(value) = waiting.pop() {
            match value.as_list() {
                Some(items) => waiting.extend(items),
                None if value.is_table() => return true,
                None => {}
            }
        }
        false
    }

    /// Whether `table` is this value or its first item. Deeper nesting is not searched for, as
    /// that would take linear time; it only delays freeing until the program ends.
    fn holds(&self, table: &Value) -> bool {
        let is_it = |value: &Value| value.is_table() && value.word == table.word;
        is_it(self) || self.as_cons().is_some_and(|(head, _)| is_it(head))
    }

    /// The keys and values, in the order of first insertion.
    pub fn table_pairs(&self) -> Vec<[Value; 2]> {
        let present = self.store().entries.iter().filter(|e| e.value.is_present());
        present.map(|e| [e.key.clone(), e.value.clone()]).collect()
    }

    /// The list of `[key value]` lists.
    pub fn table_entries(&self) -> Value {
        Value::list(self.table_pairs().into_iter().map(Value::list))
    }
}
