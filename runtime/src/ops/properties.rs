//! What the compiler and the runtime know of an operator besides its row of the table.

use super::seldom::{self, Family};
use super::{Form, Op, Takes, Yields};

impl Op {
    pub const fn arity(self) -> usize {
        self.describe().takes.len()
    }

    /// Whether `eod` or `error` in an operand is always the result.
    #[inline]
    pub const fn propagates_faults(self) -> bool {
        !matches!(
            self,
            Op::IsEod | Op::IsError | Op::And | Op::Or | Op::Admits | Op::IsTight
        ) && !matches!(self, Op::IsSplit | Op::Owns | Op::Stepped | Op::IsReceipt)
            && !self.keeps_faults()
    }

    /// Whether its first operand is put away as it is, so that an `eod` there stops nothing.
    #[inline]
    pub const fn keeps_faults(self) -> bool {
        matches!(self, Op::Pack | Op::Store | Op::Defer)
    }

    /// Whether it gives back what was packed in its first operand, which may be `eod` or `error`.
    pub const fn unpacks(self) -> bool {
        use Op::{Component, Each, Initial, Limit, Origin, Prepend, Rest, Spread, Window};
        matches!(
            self,
            Component | Each | Initial | Rest | Prepend | Spread | Limit | Origin | Window
        )
    }

    /// Whether it only holds the parts of a history together, until a rewrite takes its place.
    pub const fn marks_history(self) -> bool {
        matches!(self, Op::Remaining | Op::Collect | Op::Timed)
    }

    /// Whether the compiler may apply the operator to constants, since it needs nothing from a run.
    pub const fn is_foldable(self) -> bool {
        !matches!(self, Op::Arg | Op::ReadSoFar | Op::IsPrepared)
            && !matches!(self, Op::IsTight | Op::IsExchanging | Op::Exchange)
            && !matches!(self, Op::HaveLanes | Op::TableFor)
            && !matches!(
                seldom::family(self),
                Some(Family::Lanes | Family::Shards | Family::Results)
            )
            && !self.is_option()
            && !matches!(self.describe().yields, Yields::Cursor)
            && !self.unpacks()
            && !self.marks_history()
            && !self.keeps_faults()
            && !self.uses_patterns()
            && !self.uses_zones()
            && !self.needs_a_run()
    }

    /// For `<` or one of its kin that may order text too, the one that takes only numbers.
    pub const fn on_numbers(self) -> Option<Op> {
        Some(match self {
            Op::LooseLess => Op::Less,
            Op::LooseAtMost => Op::AtMost,
            Op::LooseGreater => Op::Greater,
            Op::LooseAtLeast => Op::AtLeast,
            _ => return None,
        })
    }

    /// The reverse of [`Op::on_numbers`].
    pub fn on_text(self) -> Option<Op> {
        use Op::{LooseAtLeast, LooseAtMost, LooseGreater, LooseLess};
        let all = [LooseLess, LooseAtMost, LooseGreater, LooseAtLeast];
        all.into_iter().find(|op| op.on_numbers() == Some(self))
    }

    /// Whether a missing value in this position makes the result one. That is so wherever a
    /// program's operator needs a value of some kind.
    pub fn passes_null(self, position: usize) -> bool {
        use Op::{Beside, Length, MkNumber, Numeric, Orderable, Reverse, Slice};
        let own = self.describe();
        let is_public = own.form != Form::Internal && !own.name.starts_with('_');
        matches!(
            self,
            Beside | Length | MkNumber | Numeric | Orderable | Reverse | Slice
        ) || is_public && own.takes[position] != Takes::Anything
    }

    /// Whether the operator needs Unicode's tables for text that is not ASCII.
    pub const fn uses_unicode(self) -> bool {
        use Op::{DisplayWidth, Format, Lower, PadLeft, PadRight, Upper};
        matches!(
            self,
            Upper | Lower | DisplayWidth | PadLeft | PadRight | Format
        )
    }

    /// Whether the operator works on a loaded file, which only the main thread may read or index.
    pub const fn uses_loads(self) -> bool {
        matches!(seldom::family(self), Some(Family::Joins))
    }

    /// Whether the operator needs the calendar.
    pub const fn uses_times(self) -> bool {
        matches!(self, Op::ParseTime | Op::FormatTime) || self.uses_zones()
    }

    /// Whether the operator needs the rules of time zones.
    pub const fn uses_zones(self) -> bool {
        matches!(self, Op::ParseTimeIn | Op::FormatTimeIn)
    }

    /// The position of the operand that is changed in place when nobody else wants it.
    #[inline]
    pub const fn updates(self) -> Option<usize> {
        match self {
            Op::Put | Op::Remove => Some(0),
            Op::Store | Op::AddKey | Op::Absorb | Op::Rejoin => Some(self.arity() - 1),
            Op::Attend | Op::Enqueue | Op::Reorder => Some(self.arity() - 1),
            _ => None,
        }
    }

    /// The position of a string that the result may hold once for each part of the first operand.
    pub const fn repeats(self) -> Option<usize> {
        match self {
            Op::Join | Op::CsvLine => Some(1),
            Op::Replace => Some(2),
            _ => None,
        }
    }
}
