//! The boundary with generated code: the layouts that it reads and the functions that it calls.
//!
//! Every parameter is one 64-bit word, and values travel by address, so that one signature is
//! right on every target. A result is written over a place that holds nothing. Each function is
//! safe to call only as the compiler calls it: with live frames and values, and its own numbers.

use std::cell::Cell;
use std::ffi::{CStr, OsString, c_char, c_int};
use std::mem::offset_of;
use std::os::unix::ffi::OsStringExt;
use std::slice;

use crate::eduction::{Frame, engine};
use crate::image::Image;
use crate::io::{input::Window, output};
use crate::ops::{Op, patterns};
use crate::value::{Fault, Site, Value};

pub use crate::eduction::{PROGRESS_OFFSET, frame_size, single_offset, stream_offset};
pub use crate::io::output::{AT_OFFSET, LIMIT_OFFSET};

pub const BASE_OFFSET: usize = offset_of!(Window, base);
pub const LENGTH_OFFSET: usize = offset_of!(Window, length);
pub const ITEMS_OFFSET: usize = offset_of!(Window, items);

/// The native evaluator of a cell, or the loop that writes the output.
pub(crate) type Routine = unsafe extern "C" fn(*mut Value, Frame, i64);

/// What the generated `main` hands to the runtime.
#[repr(C)]
pub struct Program {
    pub image: *const u8,
    pub image_length: usize,
    /// The same program compiled for character input, which may be this one.
    pub for_chars: &'static Program,
    pub routines: usize,
    pub routine_count: usize,
    /// Zeroed memory for the constants, the root frame and the cursors.
    pub constants: *mut Value,
    pub root: usize,
    pub cursors: *mut i64,
    pub cursor_count: usize,
}

impl Program {
    pub(crate) fn image(&self) -> &'static Image {
        // SAFETY: the compiler wrote both fields.
        match postcard::from_bytes(unsafe { slice::from_raw_parts(self.image, self.image_length) })
        {
            Ok(image) => Box::leak(Box::new(image)),
            Err(_) => crate::process::fatal("this executable is damaged"),
        }
    }

    pub(crate) fn routines(&self) -> &'static [Routine] {
        // SAFETY: the compiler wrote a table of this many routines.
        unsafe { slice::from_raw_parts(self.routines as *const Routine, self.routine_count) }
    }

    pub(crate) fn fill_constants(&self, image: &Image) -> &'static [Value] {
        // SAFETY: the compiler left room for its constants, and zeros are empty values.
        let constants = unsafe { slice::from_raw_parts_mut(self.constants, image.constants.len()) };
        for (index, literal) in image.constants.iter().enumerate() {
            constants[index] = literal.value().numbered(index);
        }
        constants
    }

    pub(crate) fn root(&self) -> Frame {
        // SAFETY: the compiler left room for the frame, and zeros are an empty root frame.
        unsafe { Frame::at(self.root) }
    }

    pub(crate) fn cursors(&self) -> &'static [Cell<i64>] {
        // SAFETY: the compiler left room for this many.
        unsafe { slice::from_raw_parts(self.cursors.cast(), self.cursor_count) }
    }
}

/// How a service takes an operand or gives its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    /// A time, a count or an address: an integer from 0 to 2^62, passed in a register.
    Word,
    /// An operand is lent by its address. A result is written where the first argument points.
    Value,
}

pub struct Signature {
    pub symbol: &'static str,
    pub takes: &'static [Passing],
    pub gives: Option<Passing>,
    /// Whether it may demand values, and so move the input buffer, diverge or be suspended.
    pub demands: bool,
}

/// The entry points that need nothing from generated code but a plain call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    Force,
    FrameTime,
}

impl Service {
    pub const fn signature(self) -> Signature {
        use Passing::{Value, Word};
        let (symbol, takes, gives, demands): (_, &[Passing], _, _) = match self {
            Service::Force => ("pellucid_force", &[Value, Word], Some(Value), true),
            Service::FrameTime => ("pellucid_frame_time", &[Word, Word], Some(Word), false),
        };
        Signature {
            symbol,
            takes,
            gives,
            demands,
        }
    }
}

/// The turns of loops and the calls that speculated code may still make.
#[unsafe(export_name = "pellucid_fuel")]
static FUEL: crate::process::Global<i64> = crate::process::Global::new(i64::MAX);

/// The second argument of an operator's entry: its place, and which operands it must drop.
pub const fn operator_info(site: Site, dying: u8) -> u64 {
    (site as u64) << 3 | dying as u64
}

/// # Safety
/// The first `op.arity()` operands must be values, and no two that are dying may be the same.
#[inline(always)]
pub(crate) unsafe fn operate(op: Op, out: *mut Value, info: u64, operands: [*mut Value; 3]) {
    let (site, arity) = ((info >> 3) as Site, op.arity());
    let dies = |position: usize| position < arity && info >> position & 1 != 0;
    // SAFETY: the caller vouches for the operands. A dying one is ours to move or drop.
    unsafe {
        let nothing = Value::NIL;
        let operand = |position: usize| match arity {
            0 => &nothing,
            _ => &*operands[position.min(arity - 1)],
        };
        let result = match op.updates() {
            true if dies(0) => op.update(operands[0].read(), operand(1), operand(2), site),
            true => op.update(operand(0).clone(), operand(1), operand(2), site),
            false => op.on([operand(0), operand(1), operand(2)], site),
        };
        let finish = |position: usize| {
            if dies(position) {
                operands[position].drop_in_place();
            }
        };
        if !op.updates() {
            finish(0);
        }
        finish(1);
        finish(2);
        out.write(result);
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_main(
    count: usize,
    words: *const *const c_char,
    program: &'static Program,
) -> c_int {
    // SAFETY: these are the arguments of `main`.
    let word = |index| {
        unsafe { CStr::from_ptr(*words.add(index)) }
            .to_bytes()
            .to_vec()
    };
    crate::process::start(
        program,
        (0..count).map(word).map(OsString::from_vec).collect(),
    )
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_use_patterns() {
    patterns::install();
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_out_of_stack() {
    crate::process::out_of_stack()
}

/// Frees a value whose count generated code has taken to zero.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_free(value: &Value) {
    // SAFETY: the last reference has just gone.
    unsafe { value.free() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_drop(value: *mut Value) {
    // SAFETY: generated code does not use the value again.
    unsafe { value.drop_in_place() }
}

/// Copies a slice, which is about to outlive the input buffer.
#[unsafe(no_mangle)]
extern "C" fn pellucid_own(value: &mut Value) {
    *value = value.owned();
}

/// Makes an `error` of a real that generated code has not checked, if it is not finite.
#[unsafe(no_mangle)]
extern "C" fn pellucid_check_real(value: &mut Value, site: u64) {
    if value.as_real().is_some_and(|real| !real.is_finite()) {
        let mut fault = Fault::new("this has no finite real result");
        fault.site = Some(site as Site);
        *value = fault.into();
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_equal(a: &Value, b: &Value) -> u64 {
    a.equals(b).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_demand(out: *mut Value, cell: u64, frame: Frame, time: i64) {
    // SAFETY: `out` is a place for a value.
    unsafe { out.write(engine().demand(cell as u32, frame, time)) }
}

/// The value of an argument that may not have been computed yet.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_force(out: *mut Value, argument: &Value, time: i64) {
    // SAFETY: `out` is a place for a value, and a caller's frame outlives the call.
    unsafe {
        out.write(match argument.as_thunk() {
            Some((cell, frame)) => engine().demand(cell, Frame::at(frame), time),
            None => argument.clone(),
        });
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_enter(scope: u64, from: Frame, time: i64) -> Frame {
    engine().enter(scope as u32, from, time)
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_leave(frame: Option<Frame>) {
    if let Some(frame) = frame {
        engine().leave(frame);
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_find(frame: Frame, scope: u64) -> Frame {
    frame.find(scope as u32)
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_frame_time(frame: Frame, scope: u64) -> i64 {
    frame.find(scope as u32).time()
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_emit(value: &Value) {
    output::emit(value);
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_emit_integer(n: i64) {
    output::emit_integer(n);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_emit_list(items: *const &Value, count: usize) {
    // SAFETY: generated code passes the addresses of `count` values.
    output::emit_list(unsafe { slice::from_raw_parts(items, count) });
}

/// Runs a loop over the input that has arrived. `state` is its clock, then its registers.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_kernel(index: usize, state: *mut &mut Value, count: usize) {
    let window = engine().inputs.borrow().window(0);
    // SAFETY: generated code passes the addresses of `count` distinct values, and uses a kernel
    // only for character input, whose window holds bytes.
    let (state, bytes) = unsafe {
        (
            slice::from_raw_parts_mut(state, count),
            slice::from_raw_parts(window.items, window.length),
        )
    };
    engine().kernels[index]
        .borrow_mut()
        .run(bytes, window.base, state);
}
