//! The `error` value, which remembers where it arose and why.

use std::borrow::Cow;
use std::fmt;
use std::rc::Rc;

use super::{Value, tag};

/// A place in the source: an index into the program's table of places.
pub type Site = u32;

/// A place in a file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilePlace {
    Line(u64),
    /// A row of a format that has no lines.
    Row(u64),
    Byte(u64),
    /// A constant whose line is no longer known.
    Value(u64),
}

impl FilePlace {
    pub fn number(self) -> u64 {
        use FilePlace::{Byte, Line, Row, Value};
        let (Line(number) | Row(number) | Byte(number) | Value(number)) = self;
        number
    }

    /// The place of this kind before the first.
    pub fn start(self) -> FilePlace {
        self.numbered(0)
    }

    pub fn after(self, count: u64) -> FilePlace {
        self.numbered(self.number() + count)
    }

    fn numbered(self, number: u64) -> FilePlace {
        match self {
            FilePlace::Line(_) => FilePlace::Line(number),
            FilePlace::Row(_) => FilePlace::Row(number),
            FilePlace::Byte(_) => FilePlace::Byte(number),
            FilePlace::Value(_) => FilePlace::Value(number),
        }
    }
}

/// A place in the input.
#[derive(Clone)]
pub struct Origin {
    pub file: Rc<str>,
    pub place: FilePlace,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (unit, number) = match self.place {
            FilePlace::Line(line) => ("line", line),
            FilePlace::Row(row) => ("row", row),
            FilePlace::Byte(byte) => ("byte", byte),
            FilePlace::Value(value) => ("value", value),
        };
        write!(f, "{}, {unit} {number}", self.file)
    }
}

/// Why an operation gave `error`.
#[derive(Clone)]
pub struct Fault {
    pub site: Option<Site>,
    /// The operator, if the cause reads as a sentence about one.
    pub operator: Option<&'static str>,
    pub cause: Cow<'static, str>,
    pub offender: Option<Value>,
    /// The likely cause and its cure.
    pub hint: Option<&'static str>,
    /// The input that the operands came from.
    pub origin: Option<Origin>,
    /// The number of the selection that last passed this on as one bad value among sound ones.
    pub passed_by: Option<i64>,
    /// Whether reporting it ends the program, as for a file that cannot be opened.
    pub is_fatal: bool,
}

impl Fault {
    #[cold]
    pub fn new(cause: impl Into<Cow<'static, str>>) -> Box<Fault> {
        Box::new(Fault {
            site: None,
            operator: None,
            cause: cause.into(),
            offender: None,
            hint: None,
            origin: None,
            passed_by: None,
            is_fatal: false,
        })
    }

    /// An operand of the wrong kind. `cause` is like "needs a list".
    #[cold]
    pub fn about(cause: &'static str, offender: &Value) -> Box<Fault> {
        let mut fault = Fault::new(cause);
        fault.offender = Some(offender.owned());
        fault
    }
}

impl From<Box<Fault>> for Value {
    #[cold]
    fn from(fault: Box<Fault>) -> Value {
        Value::boxed(tag::ERROR.into(), *fault)
    }
}

impl Value {
    pub fn as_fault(&self) -> Option<&Fault> {
        // SAFETY: the tag says what the box holds.
        self.is_error().then(|| unsafe { &*self.body() })
    }
}
