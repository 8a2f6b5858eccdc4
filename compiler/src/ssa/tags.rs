//! Sets of the runtime's tags.

use std::fmt;
use std::ops::{BitAnd, BitOr, Not};

use pellucid_runtime::ops::Yields;
use pellucid_runtime::value::tag;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Tags(pub u64);

impl Tags {
    pub const NONE: Tags = Tags(0);
    pub const ALL: Tags = Tags(u64::MAX);
    /// Every value, but none of the marks that stand where a value is missing.
    pub const PRESENT: Tags = Tags(u64::MAX << tag::INT);
    /// Every tag with the bit of `eod` and `error`.
    pub const FAULTS: Tags = Tags(u64::MAX << tag::FAULT);
    pub const NUMBERS: Tags = Tags::of(&[tag::INT, tag::REAL, tag::BIG]);
    pub const WORDS: Tags = Tags::of(&[tag::BOOL, tag::WORD]);
    pub const STRINGS: Tags = Tags::of(&[tag::CHAR, tag::SLICE, tag::STRING]);
    pub const LISTS: Tags = Tags::of(&[tag::NIL, tag::CONS]);
    /// What may point into the input buffer.
    pub const BORROWING: Tags = Tags::of(&[tag::SLICE, tag::ROW]);

    pub const fn of(mut tags: &[u8]) -> Tags {
        let mut bits = 0;
        while let [tag, rest @ ..] = tags {
            (bits, tags) = (bits | 1 << *tag, rest);
        }
        Tags(bits)
    }

    pub const fn only(tag: u8) -> Tags {
        Tags(1 << tag)
    }

    /// What an operator may give.
    pub fn yielded(yields: Yields) -> Tags {
        Tags::FAULTS
            | match yields {
                Yields::Number | Yields::Integer | Yields::Real => Tags::NUMBERS,
                Yields::Boolean | Yields::Word => Tags::WORDS,
                Yields::String => Tags::STRINGS,
                Yields::List => Tags::LISTS,
                Yields::Cursor => Tags::LISTS | Tags::of(&[tag::STRING, tag::VECTOR]),
                Yields::Table => Tags::of(&[tag::TABLE, tag::GROUPS]),
                Yields::Anything | Yields::Nothing => Tags::PRESENT,
            }
    }

    pub fn single(self) -> Option<u8> {
        (self.0.count_ones() == 1).then(|| self.0.trailing_zeros() as u8)
    }

    pub fn meets(self, other: Tags) -> bool {
        self & other != Tags::NONE
    }

    pub fn is_within(self, other: Tags) -> bool {
        !self.meets(!other)
    }
}

impl BitOr for Tags {
    type Output = Tags;

    fn bitor(self, other: Tags) -> Tags {
        Tags(self.0 | other.0)
    }
}

impl BitAnd for Tags {
    type Output = Tags;

    fn bitand(self, other: Tags) -> Tags {
        Tags(self.0 & other.0)
    }
}

impl Not for Tags {
    type Output = Tags;

    fn not(self) -> Tags {
        Tags(!self.0)
    }
}

impl fmt::Debug for Tags {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = [
            (Tags::PRESENT, "present"),
            (Tags::FAULTS, "fault"),
            (Tags::NUMBERS, "number"),
            (Tags::WORDS, "word"),
            (Tags::STRINGS, "string"),
            (Tags::LISTS, "list"),
            (Tags::only(tag::EMPTY), "unset"),
            (Tags::only(tag::INT), "int"),
            (Tags::only(tag::REAL), "real"),
            (Tags::only(tag::BOOL), "bool"),
            (Tags::only(tag::NIL), "nil"),
            (Tags::only(tag::CONS), "cons"),
            (Tags::only(tag::TABLE), "table"),
            (Tags::only(tag::EOD), "eod"),
            (Tags::only(tag::ERROR), "error"),
        ];
        let (mut rest, mut words) = (*self, Vec::new());
        for (tags, name) in names {
            if tags.is_within(rest) {
                rest = rest & !tags;
                words.push(name.to_string());
            }
        }
        let others = (0..64).filter(|&tag| rest.meets(Tags::only(tag)));
        words.extend(others.map(|tag| tag.to_string()));
        f.write_str(&words.join("|"))
    }
}
