//! The table of folds: how a field starts in a block, takes a row, and is merged into the program's.
//!
//! | fold | a row gives | a block's rows come to | which is merged by |
//! |---|---|---|---|
//! | `Count` | whether it counts | their number | adding |
//! | `Sum` | a number | a list of addends | adding each in turn, as the program would |
//! | `Total` | a number | a few addends with the same exact sum | adding them exactly |
//! | the four extremes | a number, or text | their extreme | comparing |
//! | `First`, `Last` | an atom | that one | keeping the old one, or the new |
//! | `Set`, `Tally`, `Keys` | an atom | the distinct ones, each with its count | inserting each |
//! | `Novel` | nothing | | adding how many of those were new |
//!
//! A row that has nothing for a field gives `nil`, and so does a block.

use serde::{Deserialize, Serialize};

use crate::ops::{arithmetic, is_text, sums};
use crate::value::{Value, tag};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Fold {
    Count,
    /// A sum that is rounded at each step, so that the order of its terms matters.
    Sum,
    /// An exact sum.
    Total,
    /// Of equal numbers, such as 1 and 1.0, these keep the first.
    Least,
    Greatest,
    /// These keep the last.
    LastLeast,
    LastGreatest,
    First,
    Last,
    /// A table that starts empty, and whose values are `true`.
    Set,
    /// A table of counts that starts empty.
    Tally,
    /// Groups that have only their keys.
    Keys,
    /// The count of the rows that add a member to the fold with this number.
    Novel(usize),
}

/// When a field holds nothing yet, whatever its value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Vacant {
    Never,
    ForNewKey,
    /// Until this other field is `true`.
    Until(usize),
}

/// A field of a record, and how it follows from the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Folded {
    pub field: usize,
    pub fold: Fold,
    pub vacant: Vacant,
}

/// Where a program keeps the records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Shape {
    /// There is no key. The one record is a list of the program's delays.
    #[default]
    Delays,
    Groups,
    /// A table whose entries are single values, or lists. The folds of an entry's parts are
    /// followed by a `First` for each part of the default, which a new key starts from.
    Table {
        of_lists: bool,
    },
}

/// How rows are summarised. For each row, a prelude gives its key and a value for each fold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Folding {
    pub shape: Shape,
    pub folds: Vec<Folded>,
}

impl Fold {
    pub const fn has_members(self) -> bool {
        matches!(self, Fold::Set | Fold::Tally | Fold::Keys)
    }

    const fn is_extreme(self) -> bool {
        use Fold::{Greatest, LastGreatest, LastLeast, Least};
        matches!(self, Least | Greatest | LastLeast | LastGreatest)
    }

    /// What a block has found before its first row.
    pub(super) fn start(self) -> Value {
        match self {
            Fold::Count => Value::int(0),
            _ => Value::NIL,
        }
    }

    /// Whether `new` takes the place of `old`, for a fold that keeps one of the values. An extreme
    /// needs two numbers, or two strings. Rows give it only strings that are text with an order.
    pub(super) fn prefers(self, new: &Value, old: &Value) -> Option<bool> {
        let order = || match (new.as_string(), old.as_string()) {
            (Some(new), Some(old)) => Some(new.cmp(old)),
            _ => (new.is_number() && old.is_number()).then(|| new.compare(old)),
        };
        Some(match self {
            Fold::Least => order()?.is_lt(),
            Fold::LastLeast => order()?.is_le(),
            Fold::Greatest => order()?.is_gt(),
            Fold::LastGreatest => order()?.is_ge(),
            _ => self == Fold::Last,
        })
    }

    /// What a field becomes, given what a block has found. Addends and members are still to come.
    /// `old` is nothing for a field that is vacant.
    #[inline(always)]
    pub(super) fn merged(self, found: &Value, old: Option<Value>) -> Option<Value> {
        Some(match (self, old) {
            (Fold::Count, Some(old)) => Value::int(old.as_int()?.checked_add(found.as_int()?)?),
            // No block has so many members that counting them could then overflow.
            (Fold::Novel(_), old) => Value::int(old?.as_int().filter(|&n| n < i64::MAX / 2)?),
            (Fold::Sum | Fold::Total, None) => Value::int(0),
            // Subtracting 0 leaves a negative zero, and adding its negation does not.
            (Fold::Sum, Some(old)) if old.as_real().is_some_and(|x| x.to_bits() == 1 << 63) => {
                return None;
            }
            (Fold::Sum | Fold::Total, Some(old)) => old,
            (Fold::Keys, None) => Value::groups(std::iter::empty()),
            (Fold::Set | Fold::Tally, None) => Value::empty_table(),
            (Fold::Keys, Some(old)) => Some(old).filter(|old| old.tag() == tag::GROUPS)?,
            (Fold::Set | Fold::Tally, Some(old)) => Some(old).filter(Value::is_table)?,
            (_, None) => found.clone(),
            (_, Some(old)) if found.is_list() => old,
            // The program may have started the field as any string.
            (_, Some(old)) if self.is_extreme() && !old.as_string().is_none_or(is_text) => {
                return None;
            }
            (_, Some(old)) if !self.prefers(found, &old)? => old,
            _ => found.clone(),
        })
    }

    /// A sum with one more addend, unless that would be an error.
    #[inline(always)]
    pub(super) fn with_addend(self, sum: &Value, addend: &Value) -> Option<Value> {
        match self {
            _ if sum.is_fault() => Some(sum.clone()),
            Fold::Total => sums::accumulate(sum, addend).ok(),
            _ => arithmetic::add(sum, addend).ok(),
        }
    }

    /// Adds a member that so many rows have given, and says whether it is new.
    pub(super) fn insert(self, members: &mut Value, member: &Value, rows: i64) -> bool {
        if self == Fold::Keys {
            let is_new = members.groups_place(member) == members.groups_spare_place();
            if is_new {
                *members = members.take().groups_with_key(member);
            }
            return is_new;
        } else if self == Fold::Tally && members.table_add_in_place(member, rows).is_some() {
            return false;
        }
        let old = members.table_get(member);
        let entry = match self {
            Fold::Tally => Value::int(rows + old.as_ref().and_then(Value::as_int).unwrap_or(0)),
            _ if old.is_some() => return false,
            _ => Value::boolean(true),
        };
        *members = members.take().table_with(member, entry);
        old.is_none()
    }
}
