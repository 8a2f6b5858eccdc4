//! Standard output: the text of each value, the count of values, reports and the exit status.

use std::cell::{Cell, RefCell};
use std::fmt::Arguments;
use std::io::IsTerminal;

use super::block::Block;
use super::threads::Capture;
use super::{edits, signals, unread};
use crate::formats::write::Writer;
use crate::image::{Image, Style};
use crate::kernel::Sink;
use crate::ops::data::edits::is_mark;
use crate::pop;
use crate::settings::Settings;
use crate::stop::{SOME_ERROR, complain, finish, note_unusual, tell};
use crate::value::{Fault, Lent, Value};

const DEFAULT_MAX_ERRORS: u64 = 20;
/// The most room that is kept for the text of one value.
const KEPT_TEXT: usize = 1 << 18;

#[repr(C)]
pub struct Output {
    pub block: Block,
    image: &'static Image,
    /// The text of one value, on its way to the block.
    text: RefCell<Vec<u8>>,
    style: Style,
    writer: Option<RefCell<Box<dyn Writer>>>,
    /// Whether values need neither a prompt nor a flush of their own.
    batched: bool,
    prompts: bool,
    quiet: bool,
    time: Cell<u64>,
    last_time: u64,
    /// A value before this time needs a newline after it and nothing else.
    plain_until: u64,
    errors: Cell<u64>,
    pub max_errors: u64,
    /// The error that was reported last. A stream that is stuck gives it over and over.
    reported: Cell<Option<Value>>,
    /// The keys of `record`, once the input has ended.
    pub input_header: Cell<Option<Vec<Vec<u8>>>>,
    /// What a worker keeps in place of reporting.
    pub capture: Option<Box<Capture>>,
}

impl Output {
    pub fn new(image: &'static Image, settings: &Settings, prompts: bool) -> Output {
        let style = settings.output.unwrap_or(Style::Pop);
        let batched = !(settings.unbuffered || prompts || std::io::stdout().is_terminal());
        let last_time = settings.count.unwrap_or(u64::MAX);
        if last_time == 0 && style.columnar().is_none() {
            finish(0);
        }
        let is_plain = batched
            && !settings.union
            && matches!(
                style,
                Style::Pop | Style::Lines | Style::Csv | Style::Tsv | Style::Json
            );
        let output = Output {
            block: Block::new(settings.shrink_thresholds),
            image,
            text: RefCell::default(),
            style,
            writer: super::writers::writer(settings).map(RefCell::new),
            reported: Cell::default(),
            input_header: Cell::default(),
            capture: None,
            batched,
            prompts,
            quiet: settings.quiet,
            time: 0.into(),
            last_time,
            plain_until: if is_plain { last_time - 1 } else { 0 },
            errors: 0.into(),
            max_errors: settings.max_errors.unwrap_or(DEFAULT_MAX_ERRORS),
        };
        // The state takes the place of the output.
        (output.block.captured).replace(settings.partial.then(Vec::new));
        output.with_block(|| ());
        // A file of typed columns has a beginning and an end, even with no rows.
        if last_time == 0 {
            crate::stop::note_complete();
            output.flush_all();
            finish(0);
        }
        output
    }

    /// The output of a worker.
    pub fn captured(image: &'static Image, settings: &Settings, capture: Capture) -> Output {
        let settings = Settings {
            count: None,
            output: settings.output.filter(|_| !capture.is_prelude()),
            ..settings.clone()
        };
        let output = Output::new(image, &settings, false);
        output.block.captured.replace(Some(Vec::new()));
        let is_plain = output.style != Style::Raw && output.style != Style::Sheet;
        Output {
            batched: true,
            plain_until: if is_plain { u64::MAX } else { 0 },
            capture: Some(Box::new(capture)),
            ..output
        }
    }

    /// Begins the output of one block, in a buffer that is used again.
    pub fn begin_capture(&self, mut text: Vec<u8>) {
        self.flush();
        text.clear();
        self.block.captured.replace(Some(text));
        self.time.set(0);
        self.writer
            .iter()
            .for_each(|writer| writer.borrow_mut().follow());
    }

    /// The text since then, how many values that is, and the premise of its writer.
    pub fn end_capture(&self) -> (Vec<u8>, u64, Vec<u8>) {
        self.flush();
        let text = self.block.captured.replace(Some(Vec::new()));
        let premise = self.writer.as_ref().map(|writer| writer.borrow().premise());
        (
            text.unwrap_or_default(),
            self.time.get(),
            premise.unwrap_or_default(),
        )
    }

    pub fn written_so_far(&self) -> u64 {
        self.with_block(|| self.time.get())
    }

    /// Writes what a worker has captured, unless that is not what the rows would give here.
    pub fn emit_captured(&self, text: &[u8], count: u64, premise: &[u8]) -> bool {
        self.with_block(|| {
            let is_admitted = count == 0
                || self
                    .writer
                    .iter()
                    .all(|writer| writer.borrow().admits(premise));
            if !is_admitted || count >= self.last_time - self.time.get() {
                return false;
            }
            self.block.append(text);
            self.time.update(|time| time + count);
            if self.block.is_full() || !self.batched {
                self.block.flush();
            }
            true
        })
    }

    /// Runs `work` with the bytes that generated code has stored counted in.
    #[inline(always)]
    fn with_block<T>(&self, work: impl FnOnce() -> T) -> T {
        self.time
            .update(|time| time + self.block.take_back() as u64);
        let result = work();
        if self.style == Style::Raw && self.batched {
            // The value that reaches the `-n` count must come through `written`.
            (self.block).lend((self.last_time - self.time.get()).saturating_sub(1));
        }
        result
    }

    pub fn flush(&self) {
        self.with_block(|| self.block.flush());
    }

    /// Writes what a writer has held back too, since the program is ending.
    pub fn flush_all(&self) {
        self.with_block(|| {
            if let Some(Ok(mut writer)) = self.writer.as_ref().map(RefCell::try_borrow_mut) {
                self.append(|text| writer.finish(text));
            }
            self.block.flush();
        });
    }

    #[inline(always)]
    fn prompt(&self) {
        if self.prompts {
            tell(format_args!("output({}): ", self.time.get()));
        }
    }

    #[inline(always)]
    fn append(&self, write: impl FnOnce(&mut Vec<u8>)) {
        // The program may end in the middle of a value, and then write what it has held back.
        let (mut kept, mut other) = (self.text.try_borrow_mut(), Vec::new());
        let text = kept.as_deref_mut().unwrap_or(&mut other);
        write(text);
        self.block.append(text);
        text.clear();
        if text.capacity() > KEPT_TEXT {
            *text = Vec::new();
        }
    }

    /// Ends the text of a value, and counts it.
    #[inline(always)]
    fn written(&self) {
        if self.style != Style::Raw && self.writer.is_none() {
            self.block.append(b"\n");
        }
        self.time.update(|time| time + 1);
        if self.block.is_full() || !self.batched {
            self.block.flush();
        }
    }

    /// Writes one value that is no fault.
    #[inline(always)]
    fn emit_with(&self, write: impl FnOnce()) {
        self.with_block(|| {
            self.prompt();
            write();
            self.written();
            if self.time.get() == self.last_time {
                self.end();
            }
        });
    }

    #[cold]
    pub fn end(&self) -> ! {
        let (usage, mut has_failed) = (&self.image.usage, self.errors.get() > 0);
        // Other readers refuse a file with no header.
        if let Some(writer) = &self.writer
            && let Some(names) = usage.header(self.input_header.take().as_ref())
        {
            let keys = names.iter().map(|name| Value::string(name)).collect();
            self.append(|text| writer.borrow_mut().head(text, keys));
        }
        if self.errors.get() != self.max_errors || !has_failed {
            crate::stop::note_complete();
        }
        if let Some(summary) = unread::summary() {
            has_failed |= !usage.handles_errors;
            if !self.quiet {
                self.flush_all();
                complain(summary);
            }
        }
        finish(if has_failed { SOME_ERROR } else { 0 })
    }

    #[cold]
    fn fault(&self, value: &Value) {
        if let Some(capture) = &self.capture {
            return capture.fault(value);
        }
        let Some(fault) = value.as_fault() else {
            self.end()
        };
        if fault.is_fatal {
            crate::stop::fatal(pop::describe(fault));
        }
        let time = self.time.get();
        self.prompt();
        if self.writer.is_none() {
            self.block.append(b"?");
        }
        self.written();
        let before = self.reported.replace(Some(value.clone()));
        let is_new = !before
            .as_ref()
            .and_then(Value::as_fault)
            .is_some_and(|before| self.are_one(before, fault));
        self.report(fault, is_new, format_args!("error in output {time}"));
        if self.time.get() == self.last_time {
            self.end();
        }
    }

    /// Whether two errors are one, or were made alike of one row, as each of its items may do.
    fn are_one(&self, a: &Fault, b: &Fault) -> bool {
        let said = |fault: &Fault| {
            let place = fault.site.map(|site| self.image.located(site));
            (pop::describe(fault), place)
        };
        let row = |fault: &Fault| fault.origin.as_ref().map(|origin| origin.place);
        std::ptr::eq(a, b) || row(a).is_some() && row(a) == row(b) && said(a) == said(b)
    }

    /// Reports a row that `by` or `when` has passed over.
    #[cold]
    pub fn report_row(&self, fault: &Fault) {
        if fault.is_fatal {
            crate::stop::fatal(pop::describe(fault));
        }
        self.with_block(|| self.report(fault, true, format_args!("a row is left out")));
    }

    /// Counts an error, and ends the program if that is one too many.
    fn report(&self, fault: &Fault, is_new: bool, heading: Arguments) {
        if self.capture.is_some() {
            return note_unusual();
        }
        self.errors.update(|errors| errors + 1);
        fault.origin.iter().for_each(unread::note_report);
        let stops = self.errors.get() == self.max_errors;
        if !self.quiet && is_new {
            self.block.flush();
            let place = fault.site.map(|site| self.image.located(site));
            let hint = fault.hint.map(|hint| format!("\nhint: {hint}"));
            let (place, hint) = (place.unwrap_or_default(), hint.unwrap_or_default());
            complain(format_args!(
                "{heading}: {}{place}{hint}",
                pop::describe(fault)
            ));
        }
        if stops {
            self.flush_all();
            complain(format_args!(
                "stopped after {} errors; --max-errors 0 would go on",
                self.max_errors
            ));
            self.end();
        }
    }

    #[inline(always)]
    fn prelude(&self) -> Option<&Capture> {
        self.capture
            .as_deref()
            .filter(|capture| capture.is_prelude())
    }

    /// Writes one value. `eod` ends the program.
    #[inline]
    pub fn emit(&self, value: &Value) {
        match value.as_int() {
            Some(n) => self.emit_integer(n),
            None => self.emit_other(value),
        }
    }

    #[inline(never)]
    fn emit_other(&self, value: &Value) {
        if value.is_fault() {
            return self.with_block(|| self.fault(value));
        }
        if value.lend_item(&|item| self.emit_lent(item)).is_some() {
            return;
        } else if let Some(capture) = self.prelude() {
            return capture.prepare(&Vec::from_iter(value.as_list().into_iter().flatten()));
        } else if value.as_cons().is_some_and(|(head, _)| is_mark(head)) {
            return self.emit_edit(&Vec::from_iter(value.as_list().into_iter().flatten()));
        } else if let Some(writer) = &self.writer {
            let Some(row) = value.as_string().filter(|_| self.image.usage.renders) else {
                return self.emit_row(writer, value);
            };
            self.heed_signals();
            return self.emit_with(|| {
                self.block.append(row);
                self.block.append(b"\n");
            });
        }
        self.emit_with(|| match value.as_string() {
            Some(bytes) if self.style != Style::Pop => self.block.append(bytes),
            _ => self.append(|text| pop::write(text, value, self.style)),
        });
    }

    #[inline]
    fn emit_lent(&self, item: Lent) {
        match item {
            Lent::Whole(value) => self.emit(value),
            Lent::List(items) => self.emit_list(items),
        }
    }

    /// Writes strings end to end as one value, and says so, if they are written as they are.
    #[inline(always)]
    pub fn emit_joined(&self, parts: &[Value]) -> bool {
        let is_bare = self.style != Style::Pop && self.writer.is_none() && self.prelude().is_none();
        if !is_bare || !parts.iter().all(|part| part.as_string().is_some()) {
            return false;
        }
        self.emit_with(
            #[inline(always)]
            || {
                for part in parts {
                    let is_written = match (part.as_short_string(), part.as_char()) {
                        (Some((length, bytes)), _) => self.block.append_short(*bytes, length),
                        (_, Some(byte)) => self.block.append_short([byte; 16], 1),
                        _ => false,
                    };
                    if !is_written {
                        self.block.append(part.as_string().unwrap_or_default());
                    }
                }
            },
        );
        true
    }

    #[inline(always)]
    fn heed_signals(&self) {
        if self.capture.is_none() {
            signals::obey();
        }
    }

    #[inline(never)]
    fn emit_row(&self, writer: &RefCell<Box<dyn Writer>>, value: &Value) {
        let mut outcome = Ok(());
        self.heed_signals();
        self.append(|text| outcome = writer.borrow_mut().value(text, value));
        match outcome {
            Ok(()) => self.emit_with(|| ()),
            Err(fault) => self.fault(&fault.into()),
        }
    }

    /// Writes a record that has a few changes.
    #[inline(never)]
    fn emit_edit(&self, items: &[&Value]) {
        let mut is_written = false;
        self.heed_signals();
        if let Some(writer) = &self.writer {
            self.append(|text| {
                is_written = (edits::EDITS.get().write)(&mut **writer.borrow_mut(), text, items)
            });
        }
        match is_written {
            true => self.emit_with(|| ()),
            false => self.emit(&(edits::EDITS.get().table)(items)),
        }
    }

    #[inline(always)]
    pub fn emit_integer(&self, n: i64) {
        if self.time.get() < self.plain_until && (0..pop::SHORT_INTEGERS).contains(&n) {
            let (text, digits) = pop::digits_then(n as u64, b'\n');
            if self.block.append_short(text, digits + 1) {
                return self.time.update(|time| time + 1);
            }
        }
        self.emit_any_integer(n);
    }

    #[inline(never)]
    fn emit_any_integer(&self, n: i64) {
        if let Some(writer) = &self.writer {
            return self.emit_row(writer, &Value::int(n));
        }
        self.emit_with(|| self.append(|text| pop::write_integer(text, n, self.style)));
    }

    /// Writes the list of `items` without building it.
    #[inline]
    pub fn emit_list(&self, items: &[&Value]) {
        match self.prelude() {
            Some(capture) => capture.prepare(items),
            None => self.write_list(items),
        }
    }

    #[inline(never)]
    fn write_list(&self, items: &[&Value]) {
        if items.iter().any(|item| item.is_fault()) {
            return self.emit(&crate::ops::first_fault(items));
        } else if items.first().is_some_and(|item| is_mark(item)) {
            return self.emit_edit(items);
        } else if self.style.columnar().is_some() {
            // Such a row may not fit its columns.
            return self.emit(&Value::list(items.iter().map(|item| item.owned())));
        }
        if let Some(writer) = &self.writer {
            self.heed_signals();
            return self.emit_with(|| self.append(|text| writer.borrow_mut().list(text, items)));
        }
        self.emit_with(|| self.append(|text| pop::write_row(text, items, self.style)));
    }
}

impl Sink for Output {
    fn text_of(&self, value: &Value) -> Option<Vec<u8>> {
        (!value.is_fault() && self.writer.is_none()).then(|| {
            let mut text = Vec::new();
            pop::write(&mut text, value, self.style);
            text.extend((self.style != Style::Raw).then_some(b'\n'));
            text
        })
    }

    fn takes_texts(&self, count: usize) -> bool {
        self.with_block(|| self.batched && (count as u64) < self.last_time - self.time.get())
    }

    #[inline]
    fn emit_texts(&self, texts: &[u8], count: usize) {
        self.with_block(|| {
            self.block.append(texts);
            self.time.update(|time| time + count as u64);
            if self.block.is_full() {
                self.block.flush();
            }
        });
    }
}
