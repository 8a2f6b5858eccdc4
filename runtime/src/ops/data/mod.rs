//! The part of the table of operators that is for tables, records, patterns and other files.

pub(crate) mod edits;
pub(super) mod encodings;
pub(crate) mod joins;
pub(super) mod nesting;
pub(super) mod records;
pub(crate) mod rendering;

use super::{Op, Outcome, State};
use crate::linked::Linked;
use crate::value::Value;

type Operate = fn(&State, Op, [&Value; 3]) -> Outcome;

/// The operators that write files, which belong to a higher layer.
pub(crate) static WRITE: Linked<Operate> = Linked::new();

/// Defines the operators of the rows that it is given, and of those here.
macro_rules! with_these_operators {
    ($state:ident; $($others:tt)*) => { operators! {
    $state;
    $($others)*

    Table "table" Function (List) -> Table, Heavy, true, |a| tables::table(a);
    Get "get" Function (Table, Anything, Anything) -> Anything, Light, false, |a, b, c| tables::get(a, b, c);
    Has "has" Function (Table, Anything) -> Boolean, Light, false, |a, b| tables::has(a, b);
    Put "put" Function (Table, Anything, Anything) -> Table, Light, false, |a, b, c| tables::put(a.clone(), b, c);
    Remove "remove" Function (Table, Anything) -> Table, Light, false, |a, b| tables::put(a.clone(), b, &Value::EMPTY);
    Entries "entries" Function (Table) -> List, Heavy, false, |a| tables::entries(a);
    Member "." Internal (Anything, String) -> Anything, Light, true, |a, b| tables::member(a, b);
    TableOf "{}" Internal (List, List) -> Table, Light, false, |a, b| tables::of(a, b);
    Index "[]" Internal (Anything, Anything) -> Anything, Light, true, |a, b| data::records::index($state, a, b);
    Position "_position" Function (Anything, List, Anything) -> Integer, Heavy, false, |a, b, c| data::records::position($state, a, b, c);
    Overlay "..." Internal (Anything, Anything) -> Table, Heavy, true, |a, b| data::records::overlay(a, b);
    Only "only" Function (Anything, Anything) -> Anything, Heavy, true, |a, b| data::records::filtered(a, b, true);
    Without "without" Function (Anything, Anything) -> Anything, Heavy, true, |a, b| data::records::filtered(a, b, false);
    Rename "rename" Function (Anything, Anything) -> Anything, Heavy, true, |a, b| data::records::rename(a, b);
    Flat "flat" Function (Anything) -> Anything, Heavy, true, |a| data::nesting::flat(a);
    Nested "nested" Function (Anything) -> Anything, Heavy, true, |a| data::nesting::nested(a);
    Typed "typed" Function (Anything) -> Anything, Heavy, false, |a| data::nesting::typed(a);

    Base64 "base64" Function (String) -> String, Light, false, |a| data::encodings::base64(a);
    FromBase64 "frombase64" Function (String) -> String, Light, true, |a| data::encodings::from_base64(a);
    UrlEncode "urlencode" Function (String) -> String, Light, false, |a| data::encodings::url_encode($state, a);
    UrlDecode "urldecode" Function (String) -> String, Light, false, |a| data::encodings::url_decode($state, a);
    Sha256 "sha256" Function (String) -> String, Light, false, |a| data::encodings::sha256($state, a);
    Environment "env" Function (String) -> Anything, Light, false, |a| data::encodings::environment(a);

    Open "_open" Function (List) -> Anything, Light, true, |a| data::joins::open($state, a);
    Listed "_listed" Function (Anything) -> List, Light, true, |a| data::joins::listed($state, a, true);
    Handles "_handles" Internal (Anything) -> List, Light, false, |a| data::joins::listed($state, a, false);
    Built "_built" Function (Anything) -> Anything, Light, true, |a| data::joins::built(a);
    CountRecords "length" Internal (Anything) -> Integer, Light, false, |a| data::joins::count(a);
    Pick "[]" Internal (Anything, Anything) -> Anything, Light, true, |a, b| data::joins::pick($state, a, b);
    Cell "_cell" Internal (Anything, Anything, Anything) -> Anything, Light, true, |a, b, c| data::joins::cell(a, b, c);
    Keyed "_keyed" Function (Anything, Anything) -> Anything, Heavy, true, |a, b| data::joins::keyed($state, a, b);
    Matching "_matching" Function (Anything, Anything, Anything) -> Anything, Light, true, |a, b, c| data::joins::matching($state, a, b, c);
    Ordered "_ordered" Function (Anything, Anything) -> Anything, Heavy, true, |a, b| data::joins::ordered($state, a, b);
    AsOf "_asof" Function (Anything, Anything) -> Anything, Light, true, |a, b| data::joins::as_of($state, a, b);
    Mark "_mark" Internal (Anything, Anything) -> Anything, Light, true, |a, b| data::edits::mark(a, b);
    TableMark "_mark" Internal () -> Anything, Light, false, | | data::edits::mark_of_table();
    Render "" Internal (List) -> Anything, Light, false, |a| Ok(data::rendering::render($state, a));
    RenderRecord "_record" Internal (Anything, Number) -> Anything, Light, true, |a, b| data::rendering::render_record($state, a, b);
    Write "_write" Internal (Anything, Anything, Anything) -> Integer, Light, false, |a, b, c| data::WRITE.get()($state, Op::Write, [a, b, c]);
    Close "_close" Internal (Anything, Anything) -> Integer, Light, true, |a, b| data::WRITE.get()($state, Op::Close, [a, b, b]);

    FromJson "fromjson" Function (String) -> Anything, Light, true, |a| rows::run($state, Op::FromJson, [a, a, a]);
    ToJson "tojson" Function (Anything) -> String, Heavy, false, |a| rows::run($state, Op::ToJson, [a, a, a]);
    Column "_column" Internal (Anything, Number) -> Anything, Light, true, |a, b| rows::cell(a, b).cloned();
    ColumnAt "_columnat" Internal (Anything, Number, Anything) -> Anything, Light, true, |a, b, c| rows::run($state, Op::ColumnAt, [a, b, c]);
    Record "_record" Internal (Anything, Number) -> Anything, Light, true, |a, b| rows::run($state, Op::Record, [a, b, b]);

    Matches "matches" Function (String, String) -> Boolean, Light, true, |a, b| patterns::run($state, Op::Matches, [a, b, b]);
    Extract "extract" Function (String, String) -> List, Light, true, |a, b| patterns::run($state, Op::Extract, [a, b, b]);
    Capture "capture" Function (String, String) -> Anything, Light, true, |a, b| patterns::run($state, Op::Capture, [a, b, b]);
    ExtractAll "extractall" Function (String, String) -> List, Light, true, |a, b| patterns::run($state, Op::ExtractAll, [a, b, b]);
    Replace "replace" Function (String, String, String) -> String, Light, true, |a, b, c| patterns::run($state, Op::Replace, [a, b, c]);
    } };
}
pub(super) use with_these_operators;

impl Op {
    /// Whether its result depends on what surrounds a run, such as files and the environment.
    pub const fn needs_a_run(self) -> bool {
        matches!(
            self,
            Op::Environment | Op::Open | Op::Mark | Op::TableMark | Op::Write | Op::Close
        ) || matches!(self, Op::Render | Op::RenderRecord)
    }

    /// Whether the operator needs the regular expression engine.
    pub const fn uses_patterns(self) -> bool {
        matches!(
            self,
            Op::Matches
                | Op::Extract
                | Op::Capture
                | Op::ExtractAll
                | Op::Replace
                | Op::ReplacedLength
        )
    }

    /// Whether the operator needs the parsers and writers of record formats.
    pub const fn uses_formats(self) -> bool {
        matches!(
            self,
            Op::FromJson | Op::ToJson | Op::ColumnAt | Op::Record | Op::RenderRecord
        )
    }
}
