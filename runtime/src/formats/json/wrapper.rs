//! `--rows PATH`: passes the objects around the array whose items are the rows.
//!
//! It goes member by member, so only one of the other members need be in memory at a time.

use super::cursor::{Cursor, Flaw, unescaped_bytes};
use crate::formats::names;

/// How many keys are kept for a message.
const MOST_KEYS: usize = 100;

/// What a step has come to.
pub enum Step {
    /// More of the wrapper is to come.
    Within,
    /// The array has opened.
    Rows,
    /// The outermost value has ended. If it had no rows, this says why.
    End(Option<String>),
}

pub struct Wrapper {
    path: Vec<u8>,
    /// For each object that is open, how many bytes of the path lead to it.
    open: Vec<usize>,
    /// Whether the innermost has had a member.
    has_member: bool,
    is_found: bool,
    /// The keys of the deepest object that the path has led to, and how many bytes of it did.
    keys: (Vec<Vec<u8>>, usize),
}

impl Wrapper {
    /// Nothing, if the path is that of the outermost value. A dot may come first, as in jq.
    pub fn new(path: &[u8]) -> Option<Wrapper> {
        let path = path.strip_suffix(b"[]").unwrap_or(path);
        let path = path.strip_prefix(b".").unwrap_or(path);
        (!path.is_empty()).then(|| Wrapper {
            path: path.into(),
            open: Vec::new(),
            has_member: false,
            is_found: false,
            keys: Default::default(),
        })
    }

    pub fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn reset(&mut self) {
        (self.open, self.is_found, self.keys) = Default::default();
    }

    fn end(&mut self) -> Step {
        let (keys, used) = &self.keys;
        let lack = (!self.is_found).then(|| {
            let name = self.path[*used..].split(|&byte| byte == b'.').next();
            let others = names::alternatives(keys, name.unwrap_or_default());
            format!("has no array at {}{others}", names::shown(&self.path))
        });
        self.reset();
        Step::End(lack)
    }

    /// Passes a value, and makes sure that no more of it can come.
    fn skip(cursor: &mut Cursor, last: bool) -> Result<(), Flaw> {
        cursor.skip(0)?;
        let may_go_on = cursor.at == cursor.bytes.len() && cursor.bytes[cursor.at - 1] != b'}';
        match may_go_on && !last {
            true => Err(Flaw::End),
            false => Ok(()),
        }
    }

    /// Passes a bracket or a member. After a flaw nothing has changed but the cursor.
    pub fn step(&mut self, cursor: &mut Cursor, last: bool) -> Result<Step, Flaw> {
        let used = match (self.open.last(), cursor.peek()?) {
            (None, b'{') => return Ok(self.enter(cursor, 0)),
            (None, _) => return Wrapper::skip(cursor, last).map(|()| self.end()),
            (Some(_), b'}') => {
                (cursor.at, self.has_member, _) = (cursor.at + 1, true, self.open.pop());
                return Ok(if self.is_open() {
                    Step::Within
                } else {
                    self.end()
                });
            }
            (Some(_), byte) if self.has_member && byte != b',' => return Err(Flaw::InObject),
            (Some(&used), _) => used,
        };
        cursor.at += usize::from(self.has_member);
        let key = cursor.key()?.0;
        let key = unescaped_bytes(&cursor.bytes[key]);
        let mut step = Step::Within;
        match (self.path[used..].strip_prefix(&key[..]), cursor.peek()?) {
            (Some([]), b'[') => {
                (cursor.at, self.is_found, step) = (cursor.at + 1, true, Step::Rows)
            }
            (Some([b'.', ..]), b'{') => return Ok(self.enter(cursor, used + key.len() + 1)),
            (rest, first) => {
                Wrapper::skip(cursor, last)?;
                // An empty page of results is often null.
                self.is_found |= matches!((rest, first), (Some([]), b'n'));
            }
        }
        self.has_member = true;
        if self.keys.1 == used && self.keys.0.len() < MOST_KEYS {
            self.keys.0.push(key);
        }
        Ok(step)
    }

    fn enter(&mut self, cursor: &mut Cursor, used: usize) -> Step {
        self.open.push(used);
        (cursor.at, self.has_member, self.keys) = (cursor.at + 1, false, (Vec::new(), used));
        Step::Within
    }
}
