//! The `error` value, which remembers where it arose and why.

use std::borrow::Cow;

use super::{Value, tag};

/// A place in the source: an index into the program's table of places.
pub type Site = u32;

/// Why an operation gave `error`.
pub struct Fault {
    pub site: Option<Site>,
    /// The operator, if the cause reads as a sentence about one.
    pub operator: Option<&'static str>,
    pub cause: Cow<'static, str>,
    pub offender: Option<Value>,
    /// The input that was read last when this arose, and the time that it was read at.
    pub read: Option<(usize, i64)>,
}

impl Fault {
    #[cold]
    pub fn new(cause: impl Into<Cow<'static, str>>) -> Box<Fault> {
        Box::new(Fault {
            site: None,
            operator: None,
            cause: cause.into(),
            offender: None,
            read: None,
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
