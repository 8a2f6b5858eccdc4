//! Standard output: the buffer, the count of values, error reports and the exit status.

use std::io::{Error, ErrorKind, IsTerminal};
use std::mem::offset_of;
use std::ptr::null_mut;

use super::wait;
use crate::image::Style;
use crate::pop;
use crate::process::{self, FAILURE, Global, SOME_ERROR, complain, finish, located, tell};
use crate::settings::Settings;
use crate::value::Value;

const BLOCK: usize = 1 << 16;
/// Room past a full block, for a batch of bytes or one more small value.
const SLACK: usize = 1 << 13;
const DEFAULT_MAX_ERRORS: u64 = 20;

#[repr(C)]
struct Output {
    /// Generated code writes a one-byte string by storing it at `at`, if that is below `limit`.
    /// Both are null unless such a value needs no more than that.
    at: *mut u8,
    limit: *mut u8,
    buffer: Vec<u8>,
    style: Style,
    /// Whether values need neither a prompt nor a flush of their own.
    batched: bool,
    prompts: bool,
    quiet: bool,
    time: u64,
    last_time: u64,
    /// A value before this time needs a newline after it and nothing else.
    plain_until: u64,
    errors: u64,
    max_errors: u64,
}

pub const AT_OFFSET: usize = offset_of!(Output, at);
pub const LIMIT_OFFSET: usize = offset_of!(Output, limit);

#[unsafe(export_name = "pellucid_output")]
static OUTPUT: Global<Output> = Global::new(Output {
    at: null_mut(),
    limit: null_mut(),
    buffer: Vec::new(),
    style: Style::Pop,
    batched: false,
    prompts: false,
    quiet: false,
    time: 0,
    last_time: u64::MAX,
    plain_until: 0,
    errors: 0,
    max_errors: 0,
});

/// Runs `work` with the bytes that generated code has stored counted in.
#[inline(always)]
fn with_output<T>(work: impl FnOnce(&mut Output) -> T) -> T {
    // SAFETY: `work` reaches this function again only on a path that ends the process.
    let output = unsafe { OUTPUT.get() };
    if !output.at.is_null() {
        let length = output.at.addr() - output.buffer.as_ptr().addr();
        output.time += (length - output.buffer.len()) as u64;
        // SAFETY: generated code has written the bytes up to `at`, within the capacity.
        unsafe { output.buffer.set_len(length) };
        output.at = null_mut();
    }
    let result = work(output);
    if output.style == Style::Raw && output.batched {
        output.open_for_bytes();
    }
    result
}

impl Output {
    fn open_for_bytes(&mut self) {
        // The value that reaches the `-n` count must come through `written`.
        let allowed = (self.last_time - self.time).saturating_sub(1);
        let room = (BLOCK.saturating_sub(self.buffer.len()) as u64).min(allowed);
        self.at = self.buffer.spare_capacity_mut().as_mut_ptr().cast();
        self.limit = self.at.wrapping_add(room as usize);
    }

    fn flush(&mut self) {
        let mut rest = &self.buffer[..];
        while !rest.is_empty() {
            // SAFETY: the pointer and the length describe one slice.
            let written = unsafe { libc::write(1, rest.as_ptr().cast(), rest.len()) };
            let problem = Error::last_os_error();
            match (usize::try_from(written), problem.kind()) {
                (Ok(written), _) => rest = &rest[written..],
                (_, ErrorKind::Interrupted) => {}
                (_, ErrorKind::WouldBlock) => drop(wait::poll(&mut [wait::writable(1)], true)),
                _ => {
                    self.buffer.clear();
                    cannot_write(&problem)
                }
            }
        }
        self.buffer.clear();
        self.buffer.shrink_to(4 * BLOCK);
    }

    #[inline(always)]
    fn begin(&mut self) {
        if self.prompts {
            tell(format_args!("output({}): ", self.time));
        }
    }

    #[inline(always)]
    fn written(&mut self) {
        if self.style != Style::Raw {
            self.buffer.push(b'\n');
        }
        self.time += 1;
        if self.buffer.len() >= BLOCK || !self.batched {
            self.flush();
        }
        if self.time == self.last_time {
            self.end();
        }
    }

    #[cold]
    fn end(&self) -> ! {
        finish(if self.errors > 0 { SOME_ERROR } else { 0 })
    }

    #[cold]
    fn fault(&mut self, value: &Value) {
        let Some(fault) = value.as_fault() else {
            self.end()
        };
        self.errors += 1;
        self.begin();
        self.buffer.push(b'?');
        let (time, last_time) = (self.time, std::mem::replace(&mut self.last_time, u64::MAX));
        self.written();
        self.last_time = last_time;
        let stops = self.errors == self.max_errors;
        if !self.quiet {
            self.flush();
            let place = fault.site.map(located).unwrap_or_default();
            complain(format!(
                "error in output {time}: {}{place}",
                fault.message()
            ));
            if stops {
                let count = self.errors;
                complain(format!(
                    "stopped after {count} errors; --max-errors 0 would go on"
                ));
            }
        }
        if stops || self.time == self.last_time {
            self.end();
        }
    }
}

/// A closed pipe ends the program by SIGPIPE, even if that was being ignored.
fn cannot_write(problem: &Error) -> ! {
    if problem.kind() == ErrorKind::BrokenPipe {
        crate::eduction::close_subprocesses();
        // SAFETY: these calls take no pointers.
        unsafe {
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
            libc::raise(libc::SIGPIPE);
        }
    } else {
        complain(format_args!(
            "cannot write the output: {}",
            process::cause(problem)
        ));
    }
    finish(FAILURE)
}

pub fn configure(settings: &Settings, prompts: bool) {
    with_output(|output| {
        output.buffer.reserve(BLOCK + SLACK);
        output.style = settings.output.unwrap_or(Style::Pop);
        output.batched = !(settings.unbuffered || prompts || std::io::stdout().is_terminal());
        output.prompts = prompts;
        output.quiet = settings.quiet;
        output.last_time = settings.count.unwrap_or(u64::MAX);
        output.max_errors = settings.max_errors.unwrap_or(DEFAULT_MAX_ERRORS);
        if output.last_time == 0 {
            output.end();
        } else if output.batched && output.style != Style::Raw {
            output.plain_until = output.last_time - 1;
        }
    });
}

pub fn flush() {
    with_output(Output::flush);
}

pub fn write_text(text: &str) {
    with_output(|output| output.buffer.extend_from_slice(text.as_bytes()));
}

/// Writes one value. `eod` ends the program.
pub fn emit(value: &Value) {
    with_output(|output| {
        if value.is_fault() {
            return output.fault(value);
        }
        output.begin();
        pop::write(&mut output.buffer, value, output.style);
        output.written();
    });
}

#[inline(always)]
pub fn emit_integer(n: i64) {
    // SAFETY: the borrow ends before any other begins.
    let output = unsafe { OUTPUT.get() };
    let has_room =
        output.buffer.len() < BLOCK && output.buffer.capacity() - output.buffer.len() >= 32;
    if !(has_room && output.time < output.plain_until && (0..pop::SHORT_INTEGERS).contains(&n)) {
        return emit_any_integer(n);
    }
    let ((text, digits), length) = (pop::digits_then(n as u64, b'\n'), output.buffer.len());
    // SAFETY: there is room for these bytes, and those that are kept have been written.
    unsafe {
        output
            .buffer
            .as_mut_ptr()
            .add(length)
            .cast::<[u8; 16]>()
            .write(text);
        output.buffer.set_len(length + digits + 1);
    }
    output.time += 1;
}

#[inline(never)]
fn emit_any_integer(n: i64) {
    with_output(|output| {
        output.begin();
        pop::write_integer(&mut output.buffer, n, output.style);
        output.written();
    });
}

/// Writes the list of `items` without building it.
pub fn emit_list(items: &[&Value]) {
    if items.iter().any(|item| item.is_fault()) {
        return emit(&crate::ops::first_fault(items));
    }
    with_output(|output| {
        output.begin();
        let brackets = output.style != Style::Lines;
        output.buffer.extend(brackets.then_some(b'['));
        for (position, item) in items.iter().enumerate() {
            output.buffer.extend((position > 0).then_some(b' '));
            pop::write(&mut output.buffer, item, output.style);
        }
        output.buffer.extend(brackets.then_some(b']'));
        output.written();
    });
}

/// Whether `count` one-byte strings may be written as plain bytes, without ending the output.
pub fn takes_bytes(count: usize) -> bool {
    with_output(|output| {
        let plain = output.style == Style::Raw && output.batched;
        plain && count <= SLACK / 2 && (count as u64) < output.last_time - output.time
    })
}

/// Lets `fill` append one-byte strings, as many as [`takes_bytes`] allowed. `values` counts
/// them, if there are empty strings among them too.
#[inline(always)]
pub fn emit_bytes(values: Option<usize>, fill: impl FnOnce(&mut Vec<u8>)) {
    with_output(|output| {
        let before = output.buffer.len();
        fill(&mut output.buffer);
        output.time += values.unwrap_or(output.buffer.len() - before) as u64;
        if output.buffer.len() >= BLOCK {
            output.flush();
        }
    });
}
