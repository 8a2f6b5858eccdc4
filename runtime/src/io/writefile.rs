//! `writefile` and `writefiles`, which write strings as they are.

use super::destinations::{Destinations, fail_at_end, feed_all};
use super::{Io, child};
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// The number of the file that a list of a name and a text is for, and the text.
fn addressed<'a>(
    files: &mut Destinations,
    pair: &'a Value,
) -> Result<(usize, &'a Value), Box<Fault>> {
    let mut items = pair.as_list().into_iter().flatten();
    let (Some(name), Some(text), None) = (items.next(), items.next(), items.next()) else {
        return Err(Fault::about("a file needs a name and a text", pair));
    };
    let name = (name.as_string())
        .ok_or_else(|| Fault::about("the name of a file must be a string", name))?;
    Ok((files.find(name, None), text))
}

/// Writes all that it is fed, and then gives whether that worked. With no name, each value is a
/// list of a name and a text. Unless the result `is_tested`, a failure decides the exit status.
pub fn stream(io: &Io, only_name: Option<&[u8]>, is_tested: bool) -> child::Stream {
    let files = Destinations::new(io);
    let only = only_name.map(|name| files.borrow_mut().find(name, None));
    let (mut files, mut has_left_out) = (Some(files), false);
    Box::new(move |io, feed| {
        let Some(own) = &files else {
            return Value::EOD;
        };
        let goes_on = || only.is_none() || !own.borrow().has_failed();
        let write = |value: &Value| {
            let files = &mut *own.borrow_mut();
            let (number, text) =
                only.map_or_else(|| addressed(files, value), |only| Ok((only, value)))?;
            files.add(number, |out| pop::write(out, text, Style::Raw));
            Ok(())
        };
        let each = |value: &Value| {
            let outcome = value
                .as_fault()
                .map_or_else(|| write(value), |fault| Err(Box::new(fault.clone())));
            if let Err(fault) = outcome {
                has_left_out = true;
                io.output.report_row(&fault);
            }
            goes_on()
        };
        if goes_on() && !feed_all(io, feed, each) {
            return Value::SUSPENDED;
        }
        own.borrow_mut().flush();
        let has_failed = own.borrow().has_failed();
        if has_failed && !is_tested {
            fail_at_end();
        }
        files = None;
        Value::boolean(!has_left_out && !has_failed)
    })
}
