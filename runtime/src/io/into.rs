//! The files that `into` writes, each in its own format and under its own header.
//!
//! All the calls of a program share them, so two may write to one file.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::io::Write;
use std::rc::Rc;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::destinations::{Destinations, Packer, fail_at_end, feed_all};
use super::{Io, child, columnar, writers};
use crate::formats::write::Writer;
use crate::formats::{Usage, names};
use crate::ops::data::joins::{Format, file_name};
use crate::pop::{self, Style};
use crate::settings::Settings;
use crate::stop;
use crate::value::{Fault, Value};

/// How far a call that is a step of a loop has got. A step that is computed again writes nothing.
#[derive(Default)]
struct Mark {
    next_time: i64,
    left_out: BTreeSet<i64>,
}

#[derive(Default)]
pub struct Outputs {
    files: Option<Rc<RefCell<Destinations>>>,
    /// For each of the files, unless it has lines.
    writers: Vec<Option<Box<dyn Writer>>>,
    marks: Vec<Mark>,
    row: Vec<u8>,
}

/// Each piece of text becomes an archive of its own, and those may be joined end to end.
fn packer(name: &[u8]) -> Option<Packer> {
    match &name
        .rsplit(|&byte| byte == b'.')
        .next()?
        .to_ascii_lowercase()[..]
    {
        b"gz" => Some(|text| {
            let mut packer = GzEncoder::new(Vec::new(), Compression::new(3));
            packer.write_all(text).and_then(|()| packer.finish())
        }),
        b"zst" => Some(|text| zstd::bulk::compress(text, 1)),
        _ => None,
    }
}

fn writer(format: Format, name: &[u8], main: &Settings) -> Option<Box<dyn Writer>> {
    let style = match format {
        Format::Csv => Style::Csv,
        Format::Tsv => Style::Tsv,
        Format::Json => Style::Json,
        Format::Columnar(format) => return Some(columnar::writer(format).get()(main, Some(name))),
        Format::Lines => return None,
    };
    writers::writer(&Settings {
        input: None,
        output: Some(style),
        ..main.clone()
    })
}

impl Outputs {
    /// The number of a file, which is emptied if it is new.
    fn open(&mut self, io: &Io, name: &Value, format: &Value) -> Result<usize, Box<Fault>> {
        let name = file_name(name)?;
        let files = self.files.get_or_insert_with(|| Destinations::new(io));
        if let Some(known) = files.borrow().known(name) {
            return Ok(known);
        }
        let format = Format::of(name, format)?;
        if let Format::Columnar(format) = format
            && columnar::writer(format).if_installed().is_none()
        {
            return Err(columnar::not_carried(format, name, "`into`"));
        }
        let number = files.borrow_mut().find(name, packer(name));
        if number == self.writers.len() {
            self.writers.push(writer(format, name, &io.settings));
        }
        Ok(number)
    }

    /// Takes the list of a name and a value.
    fn write(&mut self, io: &Io, pair: &Value, format: &Value) -> Result<(), Box<Fault>> {
        let mut items = pair.as_list().into_iter().flatten();
        let (Some(name), Some(value)) = (items.next(), items.next()) else {
            return Err(Fault::about("a file needs a name and a value", pair));
        };
        let number = self.open(io, name, format)?;
        self.row.clear();
        match &mut self.writers[number] {
            Some(writer) => writer.value(&mut self.row, value).map_err(|mut fault| {
                let file = names::shown(name.as_string().unwrap_or_default());
                fault.cause = format!("in {file}, {}", fault.cause).into();
                fault
            })?,
            None => {
                pop::write(&mut self.row, value, Style::Lines);
                self.row.push(b'\n');
            }
        }
        if let Some(files) = &self.files {
            (files.borrow_mut()).add(number, |text| text.extend_from_slice(&self.row));
        }
        Ok(())
    }

    fn head(&mut self, number: usize, keys: Vec<Value>) {
        if let (Some(files), Some(writer)) = (&self.files, &mut self.writers[number]) {
            (files.borrow_mut()).add(number, |text| writer.head(text, keys));
        }
    }

    /// Hands on the rows that writers have held back, since the program is ending.
    pub fn finish(&mut self) {
        let Some(Ok(mut files)) = self.files.as_ref().map(|files| files.try_borrow_mut()) else {
            return;
        };
        for (number, writer) in self.writers.iter_mut().enumerate() {
            if let Some(writer) = writer {
                files.add(number, |text| writer.finish(text));
            }
        }
        files.flush();
        if files.has_failed() {
            fail_at_end();
        }
    }
}

/// Works on the files, and then ends the program if one has failed.
fn with_outputs<T>(io: &Io, work: impl FnOnce(&mut Outputs) -> T) -> T {
    let mut outputs = io.file_writers.outputs.borrow_mut();
    let result = work(&mut outputs);
    let has_failed = (outputs.files.as_ref()).is_some_and(|files| files.borrow().has_failed());
    drop(outputs);
    if has_failed {
        stop::finish(stop::FAILURE);
    }
    result
}

/// Writes a value and says so, unless it is bad or missing.
fn write(io: &Io, pair: &Value, format: &Value) -> bool {
    if let Some(fault) = pair.as_fault() {
        io.output.report_row(fault);
        return false;
    }
    // Like any summary, it passes over a missing value.
    let value = pair.as_list().and_then(|mut items| items.nth(1));
    if io.settings.missing.is_some() && value.is_some_and(Value::is_null) {
        return false;
    }
    let outcome = with_outputs(io, |outputs| outputs.write(io, pair, format));
    outcome
        .inspect_err(|fault| io.output.report_row(fault))
        .is_ok()
}

/// The first name of a call, which may be `eod`, and its format.
fn name_and_format(call: &Value) -> [&Value; 2] {
    let mut items = call.as_list().into_iter().flatten();
    [(); 2].map(|()| items.next().unwrap_or(call))
}

/// The keys that the tables of a call have, if the compiler knew them.
fn header(io: &Io, call: &Value) -> Option<Vec<Value>> {
    let usage = Usage {
        heading: Some(postcard::from_bytes(call.as_list()?.nth(2)?.as_string()?).ok()?),
        ..Usage::default()
    };
    let of_input = io.output.input_header.take();
    let names = usage.header(of_input.as_ref());
    io.output.input_header.set(of_input);
    Some(names?.iter().map(|name| Value::string(name)).collect())
}

/// Ends a call that has written `count` values. With none, its first file is still made.
pub fn close(io: &Io, count: &Value, call: &Value) -> Value {
    let [name, format] = name_and_format(call);
    let is_unwritten = count.as_int() == Some(0) && name.as_string().is_some();
    let outcome = with_outputs(io, |outputs| {
        let opened = is_unwritten.then(|| outputs.open(io, name, format));
        if let (Some(Ok(number)), Some(keys)) = (&opened, header(io, call)) {
            outputs.head(*number, keys);
        }
        outputs
            .files
            .iter()
            .for_each(|files| files.borrow_mut().flush());
        opened.transpose()
    });
    outcome.map_or_else(Value::from, |_| count.clone())
}

/// The count after one more step of a loop. `step` is the list of what is to be written, which may
/// be `eod` or `error`, the number of the call, and its format.
pub fn step(io: &Io, count: &Value, step: &Value, time: &Value) -> Option<Value> {
    let mut items = step.as_list()?;
    let (pair, call, format) = (items.next()?, items.next()?.as_int()?, items.next()?);
    let (call, time) = (call as usize, time.as_int()?);
    if pair.is_eod() {
        return Some(Value::EOD);
    }
    let earlier = with_outputs(io, |Outputs { marks, .. }| {
        marks.resize_with(marks.len().max(call + 1), Mark::default);
        let mark = &mut marks[call];
        let is_new = time >= mark.next_time;
        mark.next_time = mark.next_time.max(time + 1);
        (!is_new).then(|| !mark.left_out.contains(&time))
    });
    let is_written = earlier.unwrap_or_else(|| write(io, pair, format));
    if !is_written {
        with_outputs(io, |outputs| outputs.marks[call].left_out.insert(time));
    }
    Some(Value::int(count.as_int()? + i64::from(is_written)))
}

/// A call that draws its own values, and then gives their number.
pub fn stream(call: &Value) -> child::Stream {
    let (call, mut count) = (call.clone(), Some(0));
    Box::new(move |io, feed| {
        let Some(written) = &mut count else {
            return Value::EOD;
        };
        let each = |pair: &Value| {
            *written += i64::from(write(io, pair, name_and_format(&call)[1]));
            true
        };
        match feed_all(io, feed, each) {
            true => close(io, &Value::int(count.take().unwrap_or(0)), &call),
            false => Value::SUSPENDED,
        }
    })
}
