//! Fetches into the cache the records or entries that a batch of rows is about to look up.
//!
//! One lookup waits for its slot, then for its record, and then for what that points to. Those of a
//! whole batch can be on their way together, a stage at a time. This changes no result.

use std::cell::{Cell, RefCell};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::rc::{Rc, Weak};

use super::{Digest, KeyIndex, Probe, Value, tag};
use crate::simd::prefetch;

/// Records that take fewer bytes than this stay so near that fetching costs more than it saves.
const LEAST_FETCHED: usize = 5 << 20;
/// What a field that points to something is taken to add to a record.
const BYTES_POINTED_TO: usize = 256;
const MOST_PARTS: usize = 12;
const LONGEST_TEXT: usize = 96;
/// Each costs every row some work, whether or not the row looks anything up in it.
const MOST_WATCHED: usize = 4;
/// How many bytes of a record are fetched, and how many pointers are followed from it.
const MOST_BYTES: usize = 256;
const MOST_LINKS: usize = 3;
const LINE: usize = 64;

/// Where an index and its records lie. It holds until they are next changed.
#[derive(Clone, Copy)]
pub struct Outline {
    pub probe: Probe,
    pub records: *const Value,
    pub width: usize,
}

struct Watched {
    outline: Cell<Outline>,
    parts: Vec<Part>,
    /// Whether the key is the parts' texts end to end, and not the parts kept apart.
    is_text: bool,
}

/// Where a row has a part of its key.
enum Part {
    Cell(usize),
    /// The number that a cell spells.
    Number(usize),
    Constant(Value),
}

impl Part {
    fn of(code: &Value) -> Option<Part> {
        Some(match code.as_int() {
            Some(cell @ 0..) => Part::Cell(cell as usize),
            Some(complement) => Part::Number(!complement as usize),
            None => Part::Constant(code.as_cons()?.0.clone()),
        })
    }
}

#[derive(Default)]
struct Fetcher {
    watched: Vec<Weak<Watched>>,
    hashes: Vec<u32>,
    /// What is on its way.
    reached: Vec<*const Value>,
}

thread_local!(static FETCHER: RefCell<Fetcher> = RefCell::default());

/// Whoever owns some records keeps this with them, and tells it of each change of their outline.
#[derive(Default)]
pub struct Lookahead(Option<Rc<Watched>>);

/// A copy of the records lies elsewhere.
impl Clone for Lookahead {
    fn clone(&self) -> Lookahead {
        Lookahead(None)
    }
}

impl Lookahead {
    #[inline(always)]
    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Has [`fetch_records`] look up the key with this list of parts. Each is the number of a cell, the
    /// complement of that if it is read as a number, or a list of one constant. They follow `true` if
    /// the key is a text of them all.
    #[cold]
    pub fn begin(&mut self, outline: Outline, parts: &Value) {
        let codes = || parts.as_list().into_iter().flatten();
        let watched = self.0.insert(Rc::new(Watched {
            outline: outline.into(),
            parts: codes().filter_map(Part::of).collect(),
            is_text: codes().any(|code| code.as_bool().is_some()),
        }));
        FETCHER.with_borrow_mut(|fetcher| {
            fetcher.watched.retain(|one| one.strong_count() > 0);
            if fetcher.watched.len() < MOST_WATCHED {
                fetcher.watched.push(Rc::downgrade(watched));
            }
        });
    }

    #[inline(always)]
    pub fn update(&self, outline: impl FnOnce() -> Outline) {
        if let Some(watched) = &self.0 {
            watched.outline.set(outline());
        }
    }
}

#[inline(always)]
fn leads_on(field: &Value) -> bool {
    matches!(
        field.tag(),
        tag::VECTOR | tag::CONS | tag::TABLE | tag::GROUPS
    )
}

/// Whether so many records like this one are worth fetching.
pub fn are_far(count: usize, record: &[Value]) -> bool {
    let pointed_to = BYTES_POINTED_TO * record.iter().filter(|field| leads_on(field)).count();
    count * (KeyIndex::BYTES_FOR_EACH + size_of_val(record) + pointed_to) >= LEAST_FETCHED
}

/// A natural number of a few digits. Any other key goes without being fetched.
#[inline(always)]
fn number(cell: &Value) -> Option<Value> {
    let Some(digits) = cell.as_string().filter(|digits| digits.len() <= 18) else {
        return cell.as_int().map(Value::int);
    };
    let with = |n: i64, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| 10 * n + i64::from(digit - b'0'))
    };
    digits.iter().try_fold(0, with).map(Value::int)
}

/// The digest of some strings end to end, unless they are long.
fn digest_of_text(parts: &[&Value]) -> Option<Digest> {
    let (mut text, mut length) = ([0; 2 * LONGEST_TEXT], 0);
    for part in parts {
        let bytes = part
            .as_string()
            .filter(|own| length + own.len() <= LONGEST_TEXT)?;
        match part.as_short_string() {
            Some((_, front)) => text[length..][..front.len()].copy_from_slice(front),
            None => text[length..][..bytes.len()].copy_from_slice(bytes),
        }
        length += bytes.len();
    }
    // SAFETY: the text is padded, and outlives the slice.
    Some(Digest::of(&unsafe { Value::slice(&text[..length]) }))
}

impl Watched {
    /// The digest of a row's key, if that is sound.
    #[inline(always)]
    fn digest(&self, row: &[Value]) -> Option<Digest> {
        let cell = |at: usize| {
            row.get(at)
                .filter(|cell| cell.is_present() && !cell.is_fault())
        };
        match self.parts[..] {
            [Part::Cell(at)] => return cell(at).map(Digest::of),
            [Part::Number(at)] => return Some(Digest::of(&number(cell(at)?)?)),
            _ => {}
        }
        // These have no counts.
        let (mut numbers, nil) = (
            [const { MaybeUninit::uninit() }; MOST_PARTS],
            ManuallyDrop::new(Value::NIL),
        );
        let mut all = [&*nil; MOST_PARTS];
        for ((own, part), room) in all.iter_mut().zip(&self.parts).zip(&mut numbers) {
            *own = match part {
                Part::Cell(at) => cell(*at)?,
                Part::Number(at) => room.write(number(cell(*at)?)?),
                Part::Constant(constant) => constant,
            };
        }
        let all = all.get(..self.parts.len())?;
        match self.is_text {
            true => digest_of_text(all),
            false => Some(Digest::of_parts(all)),
        }
    }
}

/// The value within this one that is likely to be looked at next.
#[inline(always)]
fn within(value: &Value) -> Option<*const Value> {
    match value.as_vector() {
        Some(vector) => vector.fetch(),
        None => Some(value.as_cons()?.1),
    }
}

impl Fetcher {
    /// # Safety
    /// The outline must hold.
    unsafe fn fetch(&mut self, watched: &Watched, cells: &[Value], width: usize) {
        let (outline, mut has_long_keys) = (watched.outline.get(), false);
        self.hashes.clear();
        for row in cells.chunks_exact(width) {
            if let Some(digest) = watched.digest(row) {
                has_long_keys |= !digest.is_exact();
                self.hashes.push(outline.probe.fetch_slot(digest));
            }
        }
        self.reached.clear();
        let last = (size_of::<Value>() * outline.width).min(MOST_BYTES) - 1;
        // SAFETY: the caller vouches for the index.
        for number in self
            .hashes
            .iter()
            .filter_map(|&hash| unsafe { outline.probe.guess(hash) })
        {
            let record = outline.records.wrapping_add(number * outline.width);
            let mut offset = 0;
            while offset < last {
                prefetch(record.addr() + offset);
                offset += LINE;
            }
            prefetch(record.addr() + last);
            self.reached.push(record);
        }
        let (Some(&first), records) = (self.reached.first(), self.reached.len()) else {
            return;
        };
        for field in 0..=last / size_of::<Value>() {
            // SAFETY: each is a whole record.
            if leads_on(unsafe { &*first.add(field) }) || field == 0 && has_long_keys {
                self.reached.extend_from_within(..records);
                let added = self.reached.len() - records;
                (self.reached[added..].iter_mut()).for_each(|at| *at = at.wrapping_add(field));
            }
        }
        self.reached.drain(..records);
        for _ in 0..MOST_LINKS {
            // SAFETY: each is a value that a record keeps alive.
            let value = |at: *const Value| unsafe { &*at };
            self.reached.iter().for_each(|&at| value(at).prefetch());
            (self.reached).retain_mut(|at| within(value(*at)).map(|next| *at = next).is_some());
        }
    }
}

/// Takes the cells of some rows, and how many each has.
pub fn fetch_records(cells: &[Value], width: usize) {
    FETCHER.with_borrow_mut(|fetcher| {
        for at in 0..fetcher.watched.len() {
            if let Some(watched) = fetcher.watched[at].upgrade() {
                // SAFETY: the owner of the records still has them, and has told of every change.
                unsafe { fetcher.fetch(&watched, cells, width) };
            }
        }
    });
}
