//! Families of operators that are large, and that most programs do not use.
//!
//! Each is reached only through its [`install`], so other programs do not carry it.

use super::{Op, State};
use crate::linked::Linked;
use crate::value::Value;

type Operate = unsafe fn(Op, &State, *mut Value, u64, [*mut Value; 3]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    Ferds,
    Sorting,
    Printf,
    Records,
    Encodings,
    Joins,
    Edits,
    Spilling,
    States,
    Lanes,
    Shards,
    Results,
    Others,
}

static OPERATE: [Linked<Operate>; Family::Others as usize + 1] = [const { Linked::new() }; _];

pub const fn family(op: Op) -> Option<Family> {
    use Op::*;
    Some(match op {
        Each | Initial | Rest | Prepend | Spread | Limit | Origin => Family::Ferds,
        Sort | SortVector | SortBy | Ranked | Greatest | Prune => Family::Sorting,
        PutsOff | PutOff | HasPutOff | Backlog | Resume | Regrouped | Page => Family::Spilling,
        Holds | Shed => Family::Spilling,
        Exchange => Family::States,
        IsSplit | SplitResult | Rejoin | Owns | IsRenewed | Renewed | Stepped => Family::Lanes,
        IsReceipt | Deal | Inherited | NoteFirstRow | HandBack => Family::Shards,
        WriteResults => Family::Results,
        Format => Family::Printf,
        Mark | TableMark | Render | RenderRecord => Family::Edits,
        Open | Listed | Handles | Built | CountRecords | Pick | Cell => Family::Joins,
        Keyed | Matching | Ordered | AsOf => Family::Joins,
        Overlay | Only | Without | Rename | Flat | Nested | Typed => Family::Records,
        Base64 | FromBase64 | UrlEncode | UrlDecode | Sha256 | Environment => Family::Encodings,
        // A fast step does these in line, unless an integer is large.
        BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => Family::Others,
        Percentile | Advance | Mean | CsvFields | CsvLine | InQuotes => Family::Others,
        Translate | Repeat | Characters | Reverse | Range | MarkPassing => Family::Others,
        Misplaced => Family::Others,
        Sin | Cos | Tan | Log | Log10 | Exp => Family::Others,
        _ => return None,
    })
}

/// Whether the operator is of the family with this number.
pub const fn is_of(op: Op, number: usize) -> bool {
    matches!(family(op), Some(family) if family as usize == number)
}

/// The family's number is a constant, so that no other family's code is named.
pub fn install<const FAMILY: usize>() {
    OPERATE[FAMILY].install(super::operate_seldom::<FAMILY>);
}

pub fn install_all() {
    install::<{ Family::Ferds as usize }>();
    install::<{ Family::Sorting as usize }>();
    install::<{ Family::Printf as usize }>();
    install::<{ Family::Records as usize }>();
    install::<{ Family::Encodings as usize }>();
    install::<{ Family::Joins as usize }>();
    install::<{ Family::Edits as usize }>();
    install::<{ Family::Spilling as usize }>();
    install::<{ Family::States as usize }>();
    install::<{ Family::Lanes as usize }>();
    install::<{ Family::Shards as usize }>();
    install::<{ Family::Results as usize }>();
    install::<{ Family::Others as usize }>();
}

#[inline(always)]
pub(super) fn operate(family: Family) -> Operate {
    *OPERATE[family as usize].get()
}
