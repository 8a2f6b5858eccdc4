//! Tables: values that keep their entries in the order of first insertion.
//!
//! A table with one reference changes in place. A shared one hands its store to the new version
//! and becomes a note of the difference, so `put` takes constant time even while the warehouse
//! holds every old version. An old version that is read from far behind gets a store of its own.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::SeedableRandomState;
use hashbrown::HashTable;

use super::{Dead, Value, tag};

/// A table this small is copied, so that a constant never holds a chain of differences.
const SMALL: usize = 8;
/// How many differences a lookup walks before it rebuilds the old version.
const NEARBY: usize = 16;

/// Seeded by the operating system, so that keys cannot be made to collide in advance.
static HASHER: LazyLock<SeedableRandomState> = LazyLock::new(|| {
    static SHARED: LazyLock<SharedSeed> = LazyLock::new(|| SharedSeed::from_u64(random()));
    fn random() -> u64 {
        std::hash::RandomState::new().hash_one(0)
    }
    SeedableRandomState::with_seed(random(), &SHARED)
});

#[inline]
fn hash(key: &Value) -> u64 {
    let mut hasher = HASHER.build_hasher();
    key.feed(&mut hasher);
    hasher.finish()
}

/// A removed entry keeps its key and has no value.
#[derive(Clone)]
struct Entry {
    hash: u64,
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

impl Store {
    #[inline]
    fn find(&mut self, hash: u64, key: &Value) -> Option<usize> {
        let holds = |&at: &u32| self.entries[at as usize].key.equals(key);
        self.recent = *self.index.find(hash, holds)? as usize;
        Some(self.recent)
    }

    /// The position of `key`, which gets an entry with no value if it has none.
    #[inline]
    fn position(&mut self, key: &Value) -> usize {
        let recent = self.entries.get(self.recent);
        if recent.is_some_and(|entry| entry.value.is_present() && entry.key.equals(key)) {
            return self.recent;
        }
        let hash = hash(key);
        self.find(hash, key).unwrap_or_else(|| {
            let (key, value) = (key.owned(), Value::EMPTY);
            self.entries.push(Entry { hash, key, value });
            self.entries.len() - 1
        })
    }

    /// Sets or, given no value, removes the entry at `position`. Gives what was there.
    #[inline]
    fn replace(&mut self, position: usize, value: Value) -> Value {
        let entry = &mut self.entries[position];
        let (hash, present) = (entry.hash, value.is_present());
        let old = std::mem::replace(&mut entry.value, value);
        if present && !old.is_present() {
            let rehash = |&at: &u32| self.entries[at as usize].hash;
            self.index.insert_unique(hash, position as u32, rehash);
        } else if !present
            && let Ok(found) = self.index.find_entry(hash, |&at| at as usize == position)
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

    #[inline]
    pub fn table_get(&self, key: &Value) -> Option<Value> {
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
        let hash = hash(key);
        let store = table.store();
        let position = store.find(hash, key)?;
        Some(store.entries[position].value.clone())
    }

    /// The table with `key` set to `value`, or removed if that is [`Value::EMPTY`].
    #[inline]
    pub fn table_with(self, key: &Value, value: Value) -> Value {
        let unique = self.is_unique();
        let store = self.store();
        let length = store.index.len();
        let stale = length <= SMALL || store.differences > 2 * length;
        // A store inside its own key or value would be a cycle of counts.
        let nests = |v: &Value| v.is_table() || v.tag() == tag::CONS;
        if store.is_sparse() || !unique && (stale || nests(key) && key.holds_table()) {
            return Value::from_store(store.compacted()).table_with(key, value);
        } else if !unique && nests(&value) && value.holds(&self) {
            return Value::from_store(store.compacted()).table_with(key, value);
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
