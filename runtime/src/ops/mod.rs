//! The pointwise operators, each described by one row of the table below.
//!
//! The fallback, the general step of native code and the compiler's constant folder all come
//! through the same row, so they cannot disagree.

mod amounts;
mod arithmetic;
mod bits;
mod classes;
mod cores;
mod csv;
pub(crate) mod data;
mod entry;
mod faults;
pub(crate) mod feed;
mod ferds;
mod fields;
pub mod fused;
pub(crate) mod groups;
pub mod histories;
pub(crate) mod lanes;
mod lists;
mod logic;
mod loose;
pub(crate) mod options;
pub mod partial;
pub mod patterns;
mod pieces;
mod prepared;
pub mod printf;
mod properties;
pub mod rows;
pub(crate) mod seldom;
pub(crate) mod shards;
mod sorting;
pub(crate) mod spill;
mod state;
pub mod states;
mod statistics;
mod strings;
mod sums;
mod tables;
pub mod times;
pub mod unicode;
mod usual;
mod vectors;

use std::mem::MaybeUninit;

use serde::{Deserialize, Serialize};

use crate::value::{Fault, Literal, Site, Value};

pub use amounts::is_text;
pub use arithmetic::LAST_TIME;
pub(crate) use cores::Cores;
pub use data::joins::Format as FileFormat;
pub use entry::operator_info;
pub(crate) use prepared::Prepared;
pub(crate) use state::Locator;
pub use state::{
    DECIMAL_COMMA_OFFSET, DIVISORS_OFFSET, FOLDER_OFFSET, FURTHEST_READ_OFFSET, KEY_MASKS_OFFSET,
    LAST_INPUT_OFFSET, LAST_READ_OFFSET, State, WARNING_OFFSET,
};

type Outcome = Result<Value, Box<Fault>>;

/// What an operator gives when it does not give `eod` or `error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yields {
    Number,
    Integer,
    Real,
    Boolean,
    String,
    Word,
    List,
    /// A list, or a string or a vector that stands for one which is only walked.
    Cursor,
    Table,
    Anything,
    Nothing,
}

/// What an operator accepts in one position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Number,
    Boolean,
    String,
    Word,
    List,
    Table,
    Anything,
}

/// How much work an operator does, which decides whether it may run before it is demanded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cost {
    /// A few instructions on unboxed operands.
    Scalar,
    /// A call, which at most reads its text once.
    Light,
    /// Work in proportion to a whole list or table.
    Heavy,
    /// Work that small operands can make enormous.
    Explosive,
}

/// How an operator is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The grammar has a place for it.
    Syntax,
    /// A function that programs may redefine.
    Function,
    /// Only the compiler writes it.
    Internal,
}

#[derive(Clone, Copy, Debug)]
pub struct Description {
    pub name: &'static str,
    pub form: Form,
    pub takes: &'static [Takes],
    pub yields: Yields,
    pub cost: Cost,
    /// Whether operands of the right kinds can still give `error`.
    pub partial: bool,
    /// The entry point for generated code.
    pub symbol: &'static str,
}

macro_rules! operators {
    ($state:ident; $($op:ident $name:literal $form:ident ($($takes:ident),*) -> $yields:ident,
       $cost:ident, $partial:literal, |$($operand:ident),*| $body:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Op { $($op),* }

        impl Op {
            pub const ALL: &[Op] = &[$(Op::$op),*];

            #[inline]
            pub const fn describe(self) -> &'static Description {
                match self {
                    $(Op::$op => &Description {
                        name: $name,
                        form: Form::$form,
                        takes: &[$(Takes::$takes),*],
                        yields: Yields::$yields,
                        cost: Cost::$cost,
                        partial: $partial,
                        symbol: concat!("pellucid_op_", stringify!($op)),
                    }),*
                }
            }
        }

        $(impl entry::Body for entry::Of<{ Op::$op as usize }> {
            const OP: Op = Op::$op;

            #[inline(always)]
            fn compute($state: &State, operands: [&Value; 3]) -> Outcome {
                let ([$($operand,)* ..], _) = (operands, $state);
                $body
            }
        })*

        /// # Safety
        /// As for [`entry::operate`], and the operator must be of this family.
        unsafe fn operate_seldom<const FAMILY: usize>(op: Op, state: &State, out: *mut Value, info: u64, operands: [*mut Value; 3]) {
            match op {
                // SAFETY: the caller keeps the contract.
                $(Op::$op if const { seldom::is_of(Op::$op, FAMILY) } => unsafe {
                    entry::operate::<entry::Of<{ Op::$op as usize }>>(state, out, info, operands)
                },)*
                _ => unreachable!("any other operator has its own code"),
            }
        }

        /// In the order of [`Op::ALL`].
        static ENTRIES: &[entry::Entry] = &[$({
            #[unsafe(export_name = concat!("pellucid_op_", stringify!($op)))]
            unsafe extern "C" fn entry(
                state: &State, out: *mut Value, info: u64, a: *mut Value, b: *mut Value, c: *mut Value,
            ) {
                // SAFETY: generated code keeps the contract of `operate`, and its context begins with
                // the state.
                unsafe {
                    if const { usual::exists(Op::$op) } && entry::operate_usually(Op::$op, state, out, info, [a, b, c]) {
                    } else if const { seldom::family(Op::$op).is_some() } {
                        let Some(family) = (const { seldom::family(Op::$op) }) else { return };
                        seldom::operate(family)(Op::$op, state, out, info, [a, b, c])
                    } else if const { !usual::exists(Op::$op) } {
                        entry::operate::<entry::Of<{ Op::$op as usize }>>(state, out, info, [a, b, c])
                    } else {
                        unusual(state, out, info, a, b, c)
                    }
                }
            }

            #[inline(never)]
            unsafe extern "C" fn unusual(
                state: &State, out: *mut Value, info: u64, a: *mut Value, b: *mut Value, c: *mut Value,
            ) {
                // SAFETY: only the entry calls this, with its own arguments.
                unsafe { entry::operate::<entry::Of<{ Op::$op as usize }>>(state, out, info, [a, b, c]) }
            }

            entry
        }),*];
    };
}

data::with_these_operators! {
    state;

    Add "+" Syntax (Number, Number) -> Number, Scalar, false, |a, b| arithmetic::add(a, b);
    Subtract "-" Syntax (Number, Number) -> Number, Scalar, false, |a, b| arithmetic::subtract(a, b);
    Multiply "*" Syntax (Number, Number) -> Number, Scalar, false, |a, b| arithmetic::multiply(a, b);
    Divide "/" Syntax (Number, Number) -> Real, Scalar, true, |a, b| arithmetic::divide(a, b);
    Div "div" Syntax (Number, Number) -> Integer, Scalar, true, |a, b| arithmetic::div(a, b);
    Mod "mod" Syntax (Number, Number) -> Number, Scalar, true, |a, b| arithmetic::modulo(a, b);
    Power "**" Syntax (Number, Number) -> Number, Explosive, true, |a, b| arithmetic::power(a, b);
    Negate "-" Syntax (Number) -> Number, Scalar, false, |a| arithmetic::subtract(&Value::int(0), a);
    Plus "+" Syntax (Number) -> Number, Scalar, false, |a| arithmetic::add(&Value::int(0), a);
    Abs "abs" Syntax (Number) -> Number, Scalar, false, |a| arithmetic::abs(a);
    Sqrt "sqrt" Syntax (Number) -> Real, Scalar, true, |a| arithmetic::of_real(a, f64::sqrt);
    Sin "sin" Syntax (Number) -> Real, Light, false, |a| arithmetic::of_real(a, f64::sin);
    Cos "cos" Syntax (Number) -> Real, Light, false, |a| arithmetic::of_real(a, f64::cos);
    Tan "tan" Syntax (Number) -> Real, Light, false, |a| arithmetic::of_real(a, f64::tan);
    Log "log" Syntax (Number) -> Real, Light, true, |a| arithmetic::logarithm(a, f64::ln);
    Log10 "log10" Syntax (Number) -> Real, Light, true, |a| arithmetic::logarithm(a, f64::log10);
    Exp "exp" Function (Number) -> Real, Light, true, |a| arithmetic::of_real(a, f64::exp);
    Floor "floor" Function (Number) -> Integer, Light, false, |a| arithmetic::floor(a);

    BitAnd "bitand" Function (Number, Number) -> Integer, Light, true, |a, b| bits::combine(a, b, |x, y| x & y, |x, y| x & y);
    BitOr "bitor" Function (Number, Number) -> Integer, Light, true, |a, b| bits::combine(a, b, |x, y| x | y, |x, y| x | y);
    BitXor "bitxor" Function (Number, Number) -> Integer, Light, true, |a, b| bits::combine(a, b, |x, y| x ^ y, |x, y| x ^ y);
    ShiftLeft "shiftleft" Function (Number, Number) -> Integer, Explosive, true, |a, b| bits::shift_left(a, b);
    ShiftRight "shiftright" Function (Number, Number) -> Integer, Light, true, |a, b| bits::shift_right(a, b);

    Less "<" Syntax (Number, Number) -> Boolean, Scalar, false, |a, b| logic::order(a, b, |o| o.is_lt());
    AtMost "<=" Syntax (Number, Number) -> Boolean, Scalar, false, |a, b| logic::order(a, b, |o| o.is_le());
    Greater ">" Syntax (Number, Number) -> Boolean, Scalar, false, |a, b| logic::order(a, b, |o| o.is_gt());
    AtLeast ">=" Syntax (Number, Number) -> Boolean, Scalar, false, |a, b| logic::order(a, b, |o| o.is_ge());
    Equal "eq" Syntax (Anything, Anything) -> Boolean, Scalar, false, |a, b| logic::truth(a.equals(b));
    Unequal "ne" Syntax (Anything, Anything) -> Boolean, Scalar, false, |a, b| logic::truth(!a.equals(b));
    Compare "compare" Function (Anything, Anything) -> Integer, Light, false, |a, b| Ok(Value::int(a.compare(b) as i64));
    Not "not" Syntax (Boolean) -> Boolean, Scalar, false, |a| logic::not(a);
    And "and" Syntax (Boolean, Boolean) -> Boolean, Scalar, false, |a, b| logic::connect(a, b, false);
    Or "or" Syntax (Boolean, Boolean) -> Boolean, Scalar, false, |a, b| logic::connect(a, b, true);

    IsEod "iseod" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.is_eod());
    IsError "iserror" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::is_error(a);
    IsNumber "isnumber" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.is_number());
    IsWord "isword" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.as_word().is_some());
    IsString "isstring" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.as_string().is_some());
    IsList "islist" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.is_list());
    IsAtom "isatom" Syntax (Anything) -> Boolean, Scalar, false, |a| logic::truth(!a.is_list() && !a.is_table());
    IsNull "isnull" Syntax (List) -> Boolean, Scalar, false, |a| logic::truth(lists::items(a)?.len() == 0);

    Head "hd" Syntax (List) -> Anything, Light, true, |a| Ok(lists::parts(a)?.0.clone());
    Tail "tl" Syntax (List) -> List, Light, true, |a| Ok(lists::parts(a)?.1.clone());
    Cons "::" Syntax (Anything, List) -> List, Light, false, |a, b| lists::cons(a, b);
    Append "<>" Syntax (List, List) -> List, Heavy, false, |a, b| lists::append(a, b);
    Length "length" Syntax (Anything) -> Integer, Scalar, true, |a| lists::length(a);
    Nth "nth" Function (List, Number) -> Anything, Heavy, true, |a, b| lists::nth(a, b);
    Reverse "reverse" Function (Anything) -> Anything, Heavy, true, |a| lists::reverse(a);
    Sort "sort" Function (List) -> List, Heavy, false, |a| lists::sort(state, a);
    Range "_range" Function (Number, Number) -> List, Explosive, false, |a, b| lists::range(a, b);
    Slice "slice" Function (Anything, Number, Number) -> Anything, Heavy, true, |a, b, c| pieces::slice(a, b, c);

    Concat "^" Syntax (String, String) -> String, Light, false, |a, b| strings::concat(a, b);
    Substr "substr" Syntax (String, Number, Number) -> String, Light, true, |a, b, c| strings::substr(a, b, c);
    Ord "ord" Syntax (String) -> Integer, Scalar, true, |a| strings::ord(a);
    Chr "chr" Syntax (Number) -> String, Scalar, true, |a| strings::chr(a);
    MkWord "mkword" Syntax (String) -> Word, Light, true, |a| strings::mkword(a);
    MkString "mkstring" Syntax (Word) -> String, Light, false, |a| strings::mkstring(a);
    MkNumber "mknumber" Syntax (Anything) -> Number, Light, true, |a| strings::mknumber(state, a);
    Text "text" Function (Anything) -> String, Light, false, |a| strings::text(state, a);
    Join "join" Function (List, String) -> String, Heavy, false, |a, b| strings::join(state, a, b);
    Fixed "fixed" Function (Number, Number) -> String, Light, true, |a, b| strings::fixed(state, a, b);
    Find "find" Function (String, String) -> Integer, Light, false, |a, b| strings::find(a, b);
    Trim "trim" Function (String) -> String, Light, false, |a| strings::trim(a);
    ToLower "tolower" Function (String) -> String, Light, false, |a| strings::map(a, <[u8]>::make_ascii_lowercase);
    ToUpper "toupper" Function (String) -> String, Light, false, |a| strings::map(a, <[u8]>::make_ascii_uppercase);
    Fields "fields" Function (String) -> List, Light, false, |a| fields::fields(a);
    Split "split" Function (String, String) -> List, Light, true, |a, b| fields::split(a, b);
    Field "field" Function (String, Number) -> String, Light, true, |a, b| fields::field(state, a, b);
    FieldBy "field" Function (String, Number, String) -> String, Light, true, |a, b, c| fields::field_by(state, a, b, c);

    NumberOr "number" Function (Anything, Anything) -> Anything, Light, false, |a, b| strings::number_or(state, a, b);
    StartsWith "startswith" Function (String, String) -> Boolean, Light, false, |a, b| pieces::starts_with(a, b);
    EndsWith "endswith" Function (String, String) -> Boolean, Light, false, |a, b| pieces::ends_with(a, b);
    Translate "translate" Function (String, String, String) -> String, Light, true, |a, b, c| pieces::translate(state, a, b, c);
    Explode "explode" Function (String) -> List, Light, false, |a| pieces::explode(a);
    Characters "characters" Function (String) -> List, Light, false, |a| pieces::characters(a);
    Width "width" Function (String) -> Integer, Light, false, |a| pieces::width(a);
    Repeat "repeat" Function (String, Number) -> String, Explosive, true, |a, b| pieces::repeat(state, a, b);
    Hex "hex" Function (Number, Number) -> String, Explosive, true, |a, b| pieces::hex(state, a, b);
    Upper "upper" Function (String) -> String, Light, false, |a| unicode::upper(state, a);
    Lower "lower" Function (String) -> String, Light, false, |a| unicode::lower(state, a);
    DisplayWidth "displaywidth" Function (String) -> Integer, Light, false, |a| Ok(Value::int(unicode::display_width(strings::bytes(a)?) as i64));
    PadLeft "padleft" Function (Anything, Number) -> String, Explosive, true, |a, b| unicode::pad(state, a, b, true);
    PadRight "padright" Function (Anything, Number) -> String, Explosive, true, |a, b| unicode::pad(state, a, b, false);
    Format "format" Function (String, Anything) -> String, Heavy, true, |a, b| printf::format(state, a, b);
    ParseTime "parsetime" Function (String, String) -> Anything, Light, true, |a, b| times::run(state, Op::ParseTime, [a, b, b]);
    ParseTimeIn "parsetime" Function (String, String, String) -> Anything, Light, true, |a, b, c| times::run(state, Op::ParseTimeIn, [a, b, c]);
    FormatTime "formattime" Function (Number, String) -> String, Light, true, |a, b| times::run(state, Op::FormatTime, [a, b, b]);
    FormatTimeIn "formattime" Function (Number, String, String) -> String, Light, true, |a, b, c| times::run(state, Op::FormatTimeIn, [a, b, c]);
    CsvFields "csvfields" Function (String, String) -> List, Light, true, |a, b| csv::fields(a, b);
    CsvLine "csvline" Function (List, String) -> String, Heavy, false, |a, b| csv::line(state, a, b);
    InQuotes "_inquotes" Function (String, String, Boolean) -> Boolean, Light, true, |a, b, c| csv::ends_in_quotes(a, b, c);


    ToVector "_vector" Function (List) -> Anything, Heavy, false, |a| vectors::from_list(a);
    ToList "_list" Function (Anything) -> List, Heavy, false, |a| vectors::to_list(a);
    Sound "_sound" Function (Anything) -> Anything, Light, true, |a| vectors::sound(a);
    Size "_size" Function (Anything) -> Integer, Light, false, |a| vectors::size(a);
    Item "_item" Function (Anything, Number) -> Anything, Light, true, |a, b| vectors::item(a, b);
    Push "_push" Function (Anything, Anything) -> Anything, Light, true, |a, b| vectors::push(a, b);
    PushPacked "_pushpacked" Function (Anything, List) -> Anything, Light, true, |a, b| vectors::push(a, lists::parts(b)?.0);
    Last "_last" Function (Anything, Number) -> Anything, Light, true, |a, b| vectors::last(a, b);
    Advance "_advance" Function (Anything, Number, Number) -> Anything, Light, true, |a, b, c| vectors::advance(a, b, c);
    Expire "_expire" Function (Anything, Number, Number) -> Anything, Light, true, |a, b, c| vectors::expire(a, b, c);
    Contend "_contend" Function (Anything, Number, Anything) -> Anything, Light, true, |a, b, c| vectors::contend(a, b, c, false);
    ContendWithGaps "_contendwithgaps" Function (Anything, Number, Anything) -> Anything, Light, true, |a, b, c| vectors::contend(a, b, c, true);
    Prune "_prune" Function (Anything, Number, Boolean) -> Anything, Light, true, |a, b, c| vectors::prune(a, b, c);
    Greatest "_greatest" Function (Anything, Number, Boolean) -> Anything, Heavy, true, |a, b, c| vectors::greatest(a, b, c);
    SortVector "_sort" Function (Anything) -> Anything, Heavy, false, |a| vectors::sort(state, a);
    Ranked "_ranked" Internal (Anything, Number) -> Anything, Heavy, true, |a, b| vectors::ranked(state, a, b);
    SortBy "_sortby" Function (Anything, Anything, Boolean) -> Anything, Heavy, true, |a, b, c| vectors::sort_by(state, a, b, c);
    Mean "_mean" Function (Anything) -> Real, Light, true, |a| statistics::mean(a);
    Percentile "_percentile" Function (Anything, Number) -> Anything, Heavy, true, |a, b| statistics::percentile(a, b);

    Accumulate "_add" Function (Anything, Number) -> Anything, Light, true, |a, b| sums::accumulate(a, b);
    Rounded "_rounded" Function (Anything) -> Number, Light, true, |a| sums::rounded(a);
    AreIntegers "" Internal (Anything, Anything) -> Boolean, Scalar, false, |a, b| logic::truth(sums::is_integer(a) && sums::is_integer(b));
    Lost "+" Internal (Number, Number) -> Anything, Light, false, |a, b| sums::lost(a, b);
    Fits "+" Internal (Number, Anything) -> Boolean, Light, false, |a, b| sums::fits(a, b);
    Settled "+" Internal (Anything, Number, Number) -> Anything, Light, true, |a, b, c| sums::settled(a, b, c);

    Prepared "_prepared" Internal (Anything, Number, Number) -> Anything, Scalar, false, |a, b, c| Ok(state.prepared.get(a, b, c));
    IsPrepared "_isprepared" Internal (Boolean, Number) -> Boolean, Scalar, false, |_has_ended, b| logic::truth(state.prepared.covers(b));
    Numeric "_numeric" Function (Anything) -> Number, Light, true, |a| loose::numeric(state, a);
    LooseEqual "eq" Internal (Anything, Anything) -> Boolean, Light, false, |a, b| logic::truth(loose::loosely_equal(state, a, b));
    LooseUnequal "ne" Internal (Anything, Anything) -> Boolean, Light, false, |a, b| logic::truth(!loose::loosely_equal(state, a, b));
    Orderable "_orderable" Function (Anything) -> Anything, Light, true, |a| loose::ordered(state, a);
    Beside "_beside" Function (Anything, Anything) -> Anything, Light, true, |a, _other| loose::ordered(state, a);
    LooseLess "<" Internal (Anything, Anything) -> Boolean, Scalar, true, |a, b| loose::order(a, b, |o| o.is_lt());
    LooseAtMost "<=" Internal (Anything, Anything) -> Boolean, Scalar, true, |a, b| loose::order(a, b, |o| o.is_le());
    LooseGreater ">" Internal (Anything, Anything) -> Boolean, Scalar, true, |a, b| loose::order(a, b, |o| o.is_gt());
    LooseAtLeast ">=" Internal (Anything, Anything) -> Boolean, Scalar, true, |a, b| loose::order(a, b, |o| o.is_ge());
    AgainstText "" Internal (Anything, String) -> Integer, Light, true, |a, b| loose::against_text(a, b);

    Lacks "_lacks" Function (Anything, Anything, Anything) -> Boolean, Scalar, false, |a, b, c| logic::truth(a.is_null() || b.is_null() || c.is_null());
    FormatLacks "format" Internal (Anything, Anything) -> Boolean, Heavy, false, |a, b| logic::truth(printf::lacks(a, b));
    Gap "" Internal (Anything, Anything) -> Word, Light, true, |a, b| loose::gap(state, [a, b]);
    // The library asks these, and the pass `missing` answers them.
    IsMissing "_missing" Function (Anything) -> Boolean, Scalar, false, |a| logic::truth(a.is_null());
    MayBeMissing "_nullable" Function (Anything) -> Boolean, Scalar, false, |_a| logic::truth(true);
    Present "_present" Function (Anything) -> Anything, Scalar, false, |a| Ok(a.clone());
    Truth "_truth" Function (Anything) -> Anything, Scalar, false, |a| Ok(a.clone());

    Arg "arg" Syntax (Number) -> String, Light, true, |a| strings::arg(state, a);
    OptionSwitch "option" Function (String, Boolean, String) -> Boolean, Light, false, |a, b| options::value(a, b);
    OptionInteger "option" Function (String, Number, String) -> Integer, Light, false, |a, b| options::value(a, b);
    OptionReal "option" Function (String, Number, String) -> Real, Light, false, |a, b| options::value(a, b);
    OptionText "option" Function (String, String, String) -> String, Light, false, |a, b| options::value(a, b);
    OptionRequired "option" Function (String, String) -> String, Light, false, |a, b| options::value(a, b);
    Fail "error" Internal () -> Nothing, Light, true, | | Err(Fault::new("is written here"));
    FailWith "fail" Function (Anything) -> Nothing, Light, true, |a| faults::fail(a);
    MarkPassing "_markpassing" Internal (List, Number) -> Nothing, Light, true, |a, b| faults::mark_passing(a, b);
    Misplaced "" Internal (List) -> Nothing, Light, true, |a| faults::misplaced(state, a);
    IsPassing "_ispassing" Internal (List, Number) -> Boolean, Light, false, |a, b| faults::is_passing(a, b);
    Condition "" Internal (Anything) -> Nothing, Light, true, |a| Err(Fault::about("a condition must be true or false", a));
    Pack "_pack" Function (Anything, List) -> List, Light, false, |a, b| lists::cons(a, b);
    Filled "" Internal (List) -> List, Light, true, |a| lists::filled(a);
    Unpack "asa" Internal (List, Number) -> Anything, Light, false, |a, b| lists::nth(a, b);
    CountFields "fields" Internal (String) -> Integer, Light, false, |a| fields::count(a, None);
    CountSplit "split" Internal (String, String) -> Integer, Light, true, |a, b| fields::count(a, Some(b));
    ReplacedLength "replace" Internal (String, String, String) -> Integer, Light, true, |a, b, c| patterns::run(state, Op::ReplacedLength, [a, b, c]);
    NthField "nth" Internal (String, Number) -> String, Light, true, |a, b| fields::nth(state, a, b);
    NthSplit "nth" Internal (String, String, Number) -> String, Light, true, |a, b, c| fields::nth_by(state, a, b, c);
    FieldCursor "fields" Internal (String) -> Cursor, Light, false, |a| fields::cursor(a);
    FirstField "hd" Internal (List) -> Anything, Light, true, |a| fields::first(a);
    LaterFields "tl" Internal (List) -> Cursor, Light, true, |a| fields::later(a);
    PartCursor "split" Internal (String, String) -> Cursor, Light, true, |a, b| fields::part_cursor(a, b);
    LaterParts "tl" Internal (List) -> Cursor, Light, true, |a| fields::later_parts(a);
    ItemCursor "_list" Internal (Anything) -> Cursor, Heavy, false, |a| vectors::cursor(a);
    FirstItem "hd" Internal (List) -> Anything, Light, true, |a| vectors::first(a);
    LaterItems "tl" Internal (List) -> Cursor, Light, true, |a| vectors::later(a);
    Instant "attime" Internal (Number) -> Integer, Scalar, true, |a| arithmetic::instant(a);

    Component "" Internal (List, Number) -> Anything, Light, false, |a, b| lists::nth(a, b);
    Each "" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::each(state, a, b, 0));
    Initial "initial" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::initial(a, b));
    Rest "rest" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::rest(a, b));
    Prepend "cby" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::prepend(a, b));
    Spread "all" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::spread(a, b));
    Limit "" Internal (List, Number) -> Anything, Heavy, false, |a, b| Ok(ferds::limit(a, b));
    Origin "" Internal (List) -> Anything, Light, false, |a| Ok(ferds::origin(a));
    Window "" Internal (List) -> Anything, Light, false, |a| Ok(lists::parts(a)?.0.clone());

    Groups "per" Internal (List) -> Table, Light, false, |a| groups::empty(a);
    TableFor "table" Internal (List) -> Table, Light, false, |a| groups::table_for(a);
    Lookup "per" Internal (Table, Anything) -> Integer, Light, false, |a, b| groups::lookup(a, b);
    Load "per" Internal (Table, Number) -> Anything, Scalar, true, |a, b| groups::load(a, b);
    LoadCount "per" Internal (Table, Number) -> Integer, Scalar, false, |a, b| groups::load(a, b);
    Store "per" Internal (Anything, Number, Table) -> Table, Light, false, |a, b, c| Ok(groups::update(Op::Store, c.clone(), a, b));
    AddKey "per" Internal (Anything, List, Table) -> Table, Light, false, |a, b, c| Ok(groups::update(Op::AddKey, c.clone(), a, b));
    IsKnown "per" Internal (Table, Number) -> Boolean, Scalar, false, |a, b| logic::truth(groups::is_known(a, b));
    RecordAt "by" Internal (Table, Number) -> Integer, Light, false, |a, b| groups::record_at(a, b);
    Unfinished "by" Internal (Table, Number, Number) -> Integer, Light, false, |a, b, c| groups::unfinished(a, b, c);
    Excerpt "by" Internal (Table, Number, Number) -> Table, Light, false, |a, b, c| groups::excerpt(a, b, c);
    JoinKey "per" Internal (Anything, Anything, Anything) -> String, Light, false, |a, b, c| Ok(Value::joined_key(&[a, b, c]));
    ExtendKey "per" Internal (String, Anything, Anything) -> String, Light, false, |a, b, c| Ok(a.extended_key(&[b, c]));
    KeyPart "by" Internal (Anything, Number) -> Anything, Light, false, |a, b| groups::key_part(a, b);
    Absorb "by" Internal (Number, Anything) -> Anything, Light, false, |a, b| Ok(state.offers.absorb(state, a, b.clone()));
    Seldom "" Internal (Boolean) -> Boolean, Scalar, false, |a| Ok(a.clone());
    Admits "_admits" Function (Anything) -> Boolean, Scalar, false, |a| groups::admits(a);
    Defer "when" Internal (Anything, List) -> List, Light, false, |a, b| groups::defer(state, a, b);

    HaveLanes "" Internal (Boolean) -> Boolean, Scalar, false, |a| logic::truth(state.lanes.have_begun() && a.as_bool() == Some(false));
    IsSplit "per" Internal (Boolean, Number, Anything) -> Boolean, Heavy, false, |a, b, c| logic::truth(a.as_bool() == Some(true) && lanes::crew::is_split(state, b, c));
    SplitResult "per" Internal (Boolean, Number, Number) -> Anything, Light, false, |_is_split, b, c| Ok(lanes::crew::result(b, c));
    Rejoin "per" Internal (Boolean, Number, Table) -> Table, Light, false, |_is_split, b, c| Ok(lanes::crew::rejoin(b, c.clone()));
    Owns "per" Internal (Anything) -> Boolean, Light, false, |a| logic::truth(lanes::lane::owns(a));
    IsRenewed "per" Internal (Boolean, Number) -> Boolean, Light, false, |_has_ended, b| logic::truth(lanes::lane::is_renewed(b));
    Renewed "per" Internal (Boolean, Table) -> Table, Explosive, false, |_is_renewed, b| Ok(lanes::lane::renewed(b));
    Stepped "per" Internal (Number, Anything, Anything) -> Boolean, Explosive, false, |a, b, c| { lanes::lane::note_step(a, b, c); logic::truth(false) };
    IsReceipt "by" Internal (Anything) -> Boolean, Light, false, |a| logic::truth(shards::crew::is_receipt(a));
    Deal "by" Internal (List, Boolean, Table) -> Table, Light, false, |a, b, c| Ok(shards::crew::deal(state, lists::parts(a)?.0, b, c));
    Inherited "by" Internal (Boolean, Table) -> Table, Light, false, |a, b| Ok(if a.as_bool() == Some(true) { shards::shard::inherited(b) } else { b.clone() });
    NoteFirstRow "by" Internal (Boolean, Number) -> Boolean, Light, false, |a, b| { shards::shard::note_first_row(a, b); Ok(a.clone()) };
    HandBack "by" Internal (Table) -> Boolean, Explosive, false, |a| shards::shard::hand_back(a);
    WriteResults "by" Internal (Table) -> Integer, Explosive, false, |a| Ok(Value::int(groups::WRITE_RESULTS.get()(state, a) as i64));

    Stow "_push" Internal (Anything, Anything) -> Anything, Light, true, |a, b| spill::stow(a, b);
    Promise "_item" Internal (Anything, Number) -> Anything, Light, true, |a, b| vectors::promise(a, b);
    IsTight "" Internal (Anything) -> Boolean, Scalar, false, |_keys| logic::truth(state.warning.get());
    PutsOff "by" Internal (Table, Boolean) -> Boolean, Light, false, |a, b| logic::truth(spill::groups::defers(a, b));
    PutOff "by" Internal (List, Table) -> Table, Light, true, |a, b| spill::groups::defer(a, b);
    HasPutOff "by" Internal (Table) -> Boolean, Light, false, |a| logic::truth(spill::groups::has_deferred(a));
    Backlog "by" Internal (Table) -> Anything, Heavy, true, |a| spill::groups::deferred(state, a);
    Resume "by" Internal (Anything, Table) -> Table, Light, true, |a, b| spill::groups::resume(a, b);
    Regrouped "by" Internal (Table) -> Anything, Heavy, true, |a| spill::groups::regrouped(state, a);
    Page "by" Internal (Anything, Number, Table) -> Table, Light, true, |a, b, c| spill::groups::page(a, b, c);
    Holds "has" Internal (Table, Anything) -> Boolean, Light, false, |a, b| spill::sets::holds(a, b);
    Shed "put" Internal (Table, Anything) -> Table, Light, false, |a, b| Ok(spill::sets::shed(a, b));
    IsExchanging "" Internal () -> Boolean, Scalar, false, | | logic::truth(states::is_exchanging());
    Exchange "" Internal (String, List) -> List, Heavy, false, |a, b| Ok(states::exchange(a, b));
    Exact "" Internal (Anything) -> Anything, Scalar, false, |a| Ok(a.clone());

    Items "" Internal (Anything) -> List, Light, true, |a| histories::items(a);
    Duration "" Internal (Anything) -> Anything, Light, true, |a| histories::duration(a);
    InTime "" Internal (Anything, Anything, Anything) -> Anything, Light, true, |a, b, c| histories::in_time(a, b, c);
    Attend "idle" Internal (Anything, Anything, Table) -> Table, Light, false, |a, b, c| Ok(histories::sessions::attend(c.clone(), a, b));
    Enqueue "along" Internal (Anything, Anything, Table) -> Table, Light, false, |a, b, c| Ok(histories::queue::enqueue(c.clone(), a, b));
    Reorder "idle" Internal (Anything, Table) -> Table, Light, false, |a, b| Ok(histories::ring::reorder(b.clone(), a));
    ReadSoFar "" Internal (Number) -> Integer, Light, false, |_step| Ok(Value::int(state.last_read.get()));
    Remaining "for" Internal (Anything) -> List, Scalar, false, |a| Ok(a.clone());
    Scatter "_scatter" Function (Anything) -> Anything, Light, true, |a| Ok(a.clone());
    Collect "over" Internal (Anything, Anything) -> Anything, Light, true, |a, _left| Ok(a.clone());
    Timed "" Internal (Anything, Anything, Anything) -> Anything, Light, true, |a, _time, _gap| Ok(a.clone());
}

impl Op {
    /// The result for these constants, unless it depends on a flag that a run may be given.
    pub fn fold(self, operands: &[Value]) -> Option<Value> {
        let usual = self.apply(&mut operands.to_vec(), 0);
        let with_comma = self.apply_in(&State::new(Vec::new(), true), &mut operands.to_vec(), 0);
        (Literal::of(&usual) == Literal::of(&with_comma)).then_some(usual)
    }

    /// Applies the operator outside any run, as the compiler does to constants.
    pub fn apply(self, operands: &mut [Value], site: Site) -> Value {
        unicode::install();
        times::install();
        rows::install();
        seldom::install_all();
        self.apply_in(&State::default(), operands, site)
    }

    /// Applies the operator to as many operands as it takes. It may consume the one it updates.
    #[inline]
    pub fn apply_in(self, state: &State, operands: &mut [Value], site: Site) -> Value {
        assert!(operands.len() >= self.arity());
        let dying = self.updates().map_or(0, |position| 1 << position);
        let (first, mut result) = (operands.as_mut_ptr(), MaybeUninit::uninit());
        let [a, b, c] = [0, 1, 2].map(|position| first.wrapping_add(position));
        let info = operator_info(site, dying);
        // SAFETY: there are as many operands as the operator takes, and its entry writes the result.
        let result = unsafe {
            ENTRIES[self as usize](state, result.as_mut_ptr(), info, a, b, c);
            result.assume_init()
        };
        if let Some(moved) = self.updates() {
            std::mem::forget(operands[moved].take());
        }
        result
    }

    /// Applies the operator to borrowed operands. The last one fills the unused positions.
    #[inline(always)]
    fn on<B: entry::Body>(state: &State, operands: [&Value; 3], site: Site) -> Value {
        if const { B::OP.propagates_faults() } && operands.iter().any(|v| v.is_fault()) {
            return fault_among(operands[0], operands[1], operands[2]);
        } else if const { matches!(B::OP, Op::Each) } {
            // The errors at its points name its place.
            return ferds::each(state, operands[0], operands[1], site);
        }
        B::compute(state, operands).unwrap_or_else(|fault| B::OP.blame(state, fault, site))
    }

    #[inline(always)]
    pub(crate) fn update(
        self,
        state: &State,
        table: Value,
        key: &Value,
        last: &Value,
        site: Site,
    ) -> Value {
        if matches!(self, Op::Store | Op::AddKey) {
            return groups::update(self, table, key, last);
        } else if self == Op::Attend {
            return histories::sessions::attend(table, key, last);
        } else if self == Op::Enqueue {
            return histories::queue::enqueue(table, key, last);
        } else if self == Op::Reorder {
            return histories::ring::reorder(table, key);
        } else if self == Op::Absorb {
            return state.offers.absorb(state, key, table);
        } else if self == Op::Rejoin {
            return lanes::crew::rejoin(last, table);
        } else if table.is_fault() || key.is_fault() || last.is_fault() {
            return fault_among(&table, key, last);
        }
        let value = if self == Op::Put { last } else { &Value::EMPTY };
        tables::put(table, key, value).unwrap_or_else(|fault| self.blame(state, fault, site))
    }

    #[cold]
    fn blame(self, state: &State, mut fault: Box<Fault>, site: Site) -> Value {
        fault.site = Some(state.first_site + site);
        fault.hint = fault.hint.or_else(|| faults::hint(self, &fault));
        fault.origin = state.origin(fault.offender.as_ref());
        // The user wrote none of the library's operators, and `fail` has words of its own.
        let is_named = |name: &&str| !name.is_empty() && !name.starts_with('_');
        let written = if self == Op::Accumulate {
            Op::Add
        } else {
            self
        };
        fault.operator = Some(written.describe().name)
            .filter(is_named)
            .filter(|_| self != Op::FailWith);
        fault.into()
    }
}

/// Takes the operands in registers, so that the likely path need not store them.
#[cold]
#[inline(never)]
fn fault_among(a: &Value, b: &Value, c: &Value) -> Value {
    first_fault(&[a, b, c])
}

/// `eod` if any operand is, and otherwise the first `error`.
#[cold]
pub(crate) fn first_fault(operands: &[&Value]) -> Value {
    match operands.iter().find(|v| v.is_error()) {
        Some(&error) if !operands.iter().any(|v| v.is_eod()) => error.clone(),
        _ => Value::EOD,
    }
}
