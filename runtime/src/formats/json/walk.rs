//! Walks one JSON value together with the tree of the paths that are wanted, and only checks the rest.

use super::cursor::{Cursor, Flaw, unescaped, unescaped_bytes};
use crate::formats::Text;
use crate::value::Value;

#[derive(Clone, Default)]
pub struct Key {
    pub name: Vec<u8>,
    /// The cells that take the key's value.
    cells: Vec<usize>,
    /// Those that take it as it is spelled.
    spelled: Vec<usize>,
    pub within: Vec<Key>,
}

impl Key {
    pub fn add(&mut self, path: &[Vec<u8>], cell: usize, is_spelled: bool) {
        let Some((name, rest)) = path.split_first() else {
            return match is_spelled {
                true => self.spelled.push(cell),
                false => self.cells.push(cell),
            };
        };
        let known = self.within.iter().position(|key| key.name == *name);
        let position = known.unwrap_or_else(|| {
            self.within.push(Key {
                name: name.clone(),
                ..Key::default()
            });
            self.within.len() - 1
        });
        self.within[position].add(rest, cell, is_spelled);
    }

    /// The cells that take the value itself.
    pub fn takers(&self) -> impl Iterator<Item = usize> {
        self.cells.iter().chain(&self.spelled).copied()
    }

    #[cold]
    fn clear(&self, cells: &mut [Value]) {
        self.takers().for_each(|cell| cells[cell] = Value::EMPTY);
        self.within.iter().for_each(|key| key.clear(cells));
    }
}

/// One record being walked.
pub struct Walk<'a, 'b> {
    pub text: Text<'a>,
    pub cells: &'b mut [Value],
    /// Whether a cell that stays empty might be found by looking in the whole record.
    pub is_unsure: bool,
}

/// Whether two names of one length could differ only in case and punctuation, by their last bytes.
#[inline(always)]
fn may_be_alike(a: &[u8], b: &[u8]) -> bool {
    match (a.last(), b.last()) {
        (Some(a), Some(b)) => a | 0x20 == b | 0x20 || !b.is_ascii_alphanumeric(),
        _ => true,
    }
}

impl Walk<'_, '_> {
    /// Passes the value at the cursor, in which the keys `wanted` are looked for.
    #[inline(never)]
    pub fn object(&mut self, outer: &mut Cursor, wanted: &[Key], depth: u32) -> Result<(), Flaw> {
        let first = outer.peek()?;
        if first != b'{' {
            self.is_unsure |= first != b'n';
            return outer.skip(depth);
        }
        let (mut cursor, mut entered) = (outer.clone(), false);
        let outcome = cursor.members(
            depth,
            #[inline(always)]
            |cursor, (name, has_escape)| {
                let name = &cursor.bytes[name];
                if has_escape {
                    let mut copy = cursor.clone();
                    let outcome = self.escaped_member(&mut copy, name, wanted, depth + 1);
                    (cursor.at, cursor.line, entered) = (copy.at, copy.line, true);
                    return outcome;
                }
                for key in wanted {
                    if key.name.len() == name.len() && may_be_alike(name, &key.name) {
                        if crate::value::same_bytes(name, &key.name) {
                            // A later value of the same key replaces the whole of an earlier one.
                            if !key.within.is_empty() && std::mem::replace(&mut entered, true) {
                                key.clear(self.cells);
                            }
                            return self.member(cursor, key, depth + 1);
                        }
                        self.is_unsure = true;
                    }
                }
                let is_odd = |byte: Option<&u8>| byte.is_some_and(|&byte| byte as i8 <= b' ' as i8);
                self.is_unsure |= is_odd(name.first()) | is_odd(name.last());
                cursor.skip(depth + 1)
            },
        );
        (outer.at, outer.line) = (cursor.at, cursor.line);
        outcome
    }

    #[cold]
    #[inline(never)]
    fn escaped_member(
        &mut self,
        cursor: &mut Cursor,
        name: &[u8],
        wanted: &[Key],
        depth: u32,
    ) -> Result<(), Flaw> {
        let name = unescaped_bytes(name);
        self.is_unsure = true;
        let Some(key) = wanted.iter().find(|key| key.name == name) else {
            return cursor.skip(depth);
        };
        key.clear(self.cells);
        self.nested(cursor, key, depth)
    }

    #[inline(always)]
    pub fn member(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        let (first, start) = (cursor.peek()?, cursor.at);
        let value = match (first, &key.within[..]) {
            (b'"', []) => match cursor.string()? {
                (range, false) => self.text.cell(range),
                (range, true) => unescaped(&cursor.bytes[range]),
            },
            (b'-' | b'0'..=b'9', []) => cursor.number()?,
            _ => {
                let mut copy = cursor.clone();
                let outcome = self.nested(&mut copy, key, depth);
                (cursor.at, cursor.line) = (copy.at, copy.line);
                return outcome;
            }
        };
        for &cell in &key.spelled {
            self.cells[cell] = cursor.as_spelled(start, &value);
        }
        self.set(&key.cells, value);
        Ok(())
    }

    #[inline(never)]
    fn nested(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        let start = cursor.clone();
        let mut outcome = Ok(());
        if !key.within.is_empty() {
            outcome = self.object(cursor, &key.within, depth);
        }
        for (cells, keeps_spelling) in [(&key.cells, false), (&key.spelled, true)] {
            if !cells.is_empty() {
                // Any flaw so far is met again.
                *cursor = start.clone();
                cursor.manner.keeps_spelling = keeps_spelling;
                outcome = cursor.build(depth).map(|value| self.set(cells, value));
            }
        }
        outcome
    }

    #[inline(always)]
    fn set(&mut self, cells: &[usize], value: Value) {
        if let [others @ .., last] = cells {
            others
                .iter()
                .for_each(|&cell| self.cells[cell] = value.clone());
            self.cells[*last] = value;
        }
    }
}
