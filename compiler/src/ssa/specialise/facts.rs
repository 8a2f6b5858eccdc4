//! What is known of a value on the likely paths, which also settles how it is represented.

use pellucid_runtime::value::tag;

use crate::net::ConstantId;
use crate::ssa::ir::Type;
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fact {
    /// It holds no value, so it can stand for one of any type.
    Unset,
    Int(Range),
    Real,
    Number,
    Bool(Option<bool>),
    Char,
    /// One of the program's own words, such as this one.
    Word(ConstantId),
    Boxed(Tags),
}

impl Fact {
    pub const UNKNOWN: Fact = Fact::Boxed(Tags::ALL);

    /// All that a type says. No word is known from its type alone, so it counts as boxed.
    pub fn of_type(of: Type) -> Fact {
        match of {
            Type::Int => Fact::Int(Range::ANY),
            Type::Real => Fact::Real,
            Type::Number => Fact::Number,
            Type::Bool => Fact::Bool(None),
            Type::Char => Fact::Char,
            Type::Word | Type::Boxed => Fact::UNKNOWN,
        }
    }

    pub fn representation(self) -> Type {
        match self {
            Fact::Int(_) => Type::Int,
            Fact::Real => Type::Real,
            Fact::Number => Type::Number,
            Fact::Bool(_) => Type::Bool,
            Fact::Char => Type::Char,
            Fact::Word(_) => Type::Word,
            Fact::Unset | Fact::Boxed(_) => Type::Boxed,
        }
    }

    pub fn tags(self) -> Tags {
        match self {
            Fact::Unset => Tags::only(tag::EMPTY),
            Fact::Int(_) => Tags::only(tag::INT),
            Fact::Real => Tags::only(tag::REAL),
            Fact::Number => Tags::of(&[tag::INT, tag::REAL]),
            Fact::Bool(_) => Tags::only(tag::BOOL),
            Fact::Char => Tags::only(tag::CHAR),
            Fact::Word(_) => Tags::only(tag::WORD),
            Fact::Boxed(tags) => tags,
        }
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Fact::Int(_) | Fact::Real | Fact::Number)
    }

    pub fn is_constant_integer(self) -> bool {
        matches!(self, Fact::Int(range) if range.constant().is_some())
    }

    pub fn is_boxed(self) -> bool {
        matches!(self, Fact::Boxed(_))
    }

    pub fn is_unboxed(self) -> bool {
        self.representation() != Type::Boxed
    }

    pub fn join(self, other: Fact) -> Fact {
        match (self, other) {
            (Fact::Unset, fact) | (fact, Fact::Unset) | (fact @ Fact::Word(_), Fact::Word(_)) => {
                fact
            }
            (Fact::Int(a), Fact::Int(b)) => Fact::Int(a.join(b)),
            (a, b) if a == b => a,
            (Fact::Bool(_), Fact::Bool(_)) => Fact::Bool(None),
            (a, b) if a.is_numeric() && b.is_numeric() => Fact::Number,
            (a, b) => Fact::Boxed(a.tags() | b.tags()),
        }
    }

    /// What is required of a value that the general step hands back. That step takes the unlikely
    /// paths too, so a bound that is tight would keep it from ever handing back.
    pub fn loosened(self) -> Fact {
        match self {
            Fact::Int(range) if range.constant().is_none() => Fact::Int(range.loosened()),
            Fact::Bool(_) => Fact::Bool(None),
            Fact::Boxed(_) => Fact::UNKNOWN,
            _ => self,
        }
    }
}
