//! The boundary with generated code: the layouts that it reads and the functions that it calls.
//!
//! Every parameter is one 64-bit word, and values travel by address, so that one signature is
//! right on every target. The first is always the address of the [`context`]. A result is written
//! over a place that holds nothing. Each function is safe to call only as the compiler calls it:
//! with live frames and values, and its own numbers.

mod parts;

use std::mem::offset_of;
use std::slice;

use crate::eduction::trial::{Terms, Trial};
use crate::eduction::{Code, Engine, Frame, Routine, kernels, speculation};
use crate::image::Mark;
use crate::io::input::Window;
use crate::ops::{Op, fused};
use crate::value::{Fault, Site, Value};

pub use crate::eduction::{PROGRESS_OFFSET, frame_size, single_offset, stream_offset};
pub use crate::ops::operator_info;
pub use parts::Part;

pub const BASE_OFFSET: usize = offset_of!(Window, base);
pub const LENGTH_OFFSET: usize = offset_of!(Window, length);
pub const ITEMS_OFFSET: usize = offset_of!(Window, items);

/// The room in a program's memory for what is known of one optimistic step.
pub const TRIAL_SIZE: usize = size_of::<Trial>();

/// Offsets from the address of the context, which holds all the state of a run.
pub mod context {
    use std::mem::offset_of;

    use crate::eduction::Engine;
    use crate::io::block;
    use crate::ops;

    const OUTPUT: usize = offset_of!(Engine, io.output.block);
    const _: () = assert!(
        offset_of!(Engine, ops) == 0,
        "operators take the context as their state"
    );

    /// Where the next byte of output goes. Generated code writes a one-byte string by storing it
    /// there and advancing this, if it is below the limit.
    pub const OUTPUT_AT: usize = OUTPUT + block::AT_OFFSET;
    /// Null unless a one-byte string needs no more than that.
    pub const OUTPUT_LIMIT: usize = OUTPUT + block::LIMIT_OFFSET;
    /// The lowest stack pointer at which a function may start.
    pub const STACK_LIMIT: usize = offset_of!(Engine, stack.limit);
    /// The turns of loops and the calls that speculated code may still make.
    pub const FUEL: usize = offset_of!(Engine, fuel);
    /// The time of the input value that was read last. An `error` takes its place in the input
    /// from this.
    pub const LAST_READ: usize = ops::LAST_READ_OFFSET;
    /// The latest time that has been read.
    pub const FURTHEST_READ: usize = ops::FURTHEST_READ_OFFSET;
    /// The index of the input that was read last.
    pub const LAST_INPUT: usize = ops::LAST_INPUT_OFFSET;
    /// Two digests' worth of bytes, the first all ones and the second all zeros.
    pub const KEY_MASKS: usize = ops::KEY_MASKS_OFFSET;
    /// The reals 10^7 and its negative, then those of 10^6, and so on down to 1.
    pub const DIVISORS: usize = ops::DIVISORS_OFFSET;
    /// A byte that is 1 if a comma in a number is its decimal point.
    pub const WARNING: usize = ops::WARNING_OFFSET;
    pub const DECIMAL_COMMA: usize = ops::DECIMAL_COMMA_OFFSET;
    /// The address of the [`Folder`](ops::partial::Folder) of a worker that summarises.
    pub const FOLDER: usize = ops::FOLDER_OFFSET;
    /// The first time that has prepared values.
    pub const PREPARED_FIRST: usize = offset_of!(Engine, ops.prepared.first);
    /// How many times have them, which is 0 if none has.
    pub const PREPARED_COUNT: usize = offset_of!(Engine, ops.prepared.count);
    /// How many values each time has.
    pub const PREPARED_WIDTH: usize = offset_of!(Engine, ops.prepared.width);
    /// The address of the values, time by time. None is counted.
    pub const PREPARED_VALUES: usize = offset_of!(Engine, ops.prepared.values);
    /// Where the program's own memory lies. It starts as zeros, and the root frame comes first.
    pub const MEMORY: usize = crate::eduction::MEMORY;
}

/// What the generated `main` hands to the runtime.
#[repr(C)]
pub struct Program {
    pub image: *const u8,
    pub image_length: usize,
    /// The same program compiled for character input, which may be this one.
    pub for_chars: &'static Program,
    /// What other threads compute for each row, under `Sharing::Rows`. It is null if there is none.
    pub prelude: Option<&'static Program>,
    /// The step of the machine whose keys are split among threads, or null.
    pub lane: Option<&'static Program>,
    /// For a `by` whose records may be kept by shards: what deals the rows, and the step. Or null.
    pub dealer: Option<&'static Program>,
    pub shard: Option<&'static Program>,
    /// For an output that is the results of a `by`: the result of one record, which is its row. Or null.
    pub result: Option<&'static Program>,
    pub routines: usize,
    pub routine_count: usize,
    pub memory_size: usize,
    /// Offsets into the program's memory.
    pub constants: usize,
    pub cursors: usize,
    pub cursor_count: usize,
}

// SAFETY: a program, and all that it points to, is data that nothing changes.
unsafe impl Sync for Program {}

impl Program {
    /// # Safety
    /// The compiler must have written this program.
    pub(crate) unsafe fn code(&self) -> Code {
        // SAFETY: the compiler wrote an image and a table of routines of these lengths.
        let (image, routines) = unsafe {
            (
                slice::from_raw_parts(self.image, self.image_length),
                slice::from_raw_parts(self.routines as *const Routine, self.routine_count),
            )
        };
        let Ok(image) = postcard::from_bytes(image) else {
            crate::stop::fatal("this executable is damaged")
        };
        Code {
            image: Box::leak(Box::new(image)),
            routines,
            memory_size: self.memory_size,
            constants: self.constants,
            cursors: self.cursors,
            cursor_count: self.cursor_count,
        }
    }
}

/// How a service takes an operand or gives its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    /// A time, a count or an address: an integer from 0 to 2^62, passed in a register.
    Word,
    /// An operand is lent by its address. A result is written where the argument after the context points.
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
    /// Gives the mark of a suspended demand.
    GiveUp,
    /// Takes fuel for the operator with this number, by the size of its operands.
    Charge,
    /// Gives 1 for a value that is too large to be copied unasked, and otherwise 0.
    IsBulky,
    /// Reports bad rows: an `error` or a list of them, a frame, a time, and the mark's scope and slot.
    Report,
}

impl Service {
    /// Whether a call that is made early, or twice, shows nothing.
    pub const fn is_repeatable(self) -> bool {
        matches!(self, Service::Force | Service::FrameTime | Service::IsBulky)
    }

    pub const fn signature(self) -> Signature {
        use Passing::{Value, Word};
        let (symbol, takes, gives, demands): (_, &[Passing], _, _) = match self {
            Service::Force => ("pellucid_force", &[Value, Word], Some(Value), true),
            Service::GiveUp => ("pellucid_give_up", &[], Some(Value), true),
            Service::Charge => ("pellucid_charge", &[Word, Value, Value, Value], None, false),
            Service::IsBulky => ("pellucid_is_bulky", &[Value], Some(Word), false),
            Service::FrameTime => ("pellucid_frame_time", &[Word, Word], Some(Word), false),
            Service::Report => (
                "pellucid_report",
                &[Value, Word, Word, Word, Word],
                None,
                false,
            ),
        };
        Signature {
            symbol,
            takes,
            gives,
            demands,
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_out_of_stack(engine: &Engine) {
    engine.stack.overflow()
}

/// Gives 1 if an optimistic step should take the entry that is on offer, and otherwise 0.
#[unsafe(no_mangle)]
extern "C" fn pellucid_admits(engine: &Engine, trial: &mut Trial) -> u64 {
    let terms = if engine.io.shrunk {
        Terms::SHRUNK
    } else {
        Terms::USUAL
    };
    (crate::simd::has_extensions() && trial.admits(engine.ops.last_read.get(), terms)).into()
}

/// Frees a value whose count generated code has taken to zero.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_free(_: &Engine, value: &Value) {
    // SAFETY: the last reference has just gone.
    unsafe { value.free() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_drop(_: &Engine, value: *mut Value) {
    // SAFETY: generated code does not use the value again.
    unsafe { value.drop_in_place() }
}

/// Copies a slice, which is about to outlive the input buffer.
#[unsafe(no_mangle)]
extern "C" fn pellucid_own(_: &Engine, value: &mut Value) {
    *value = value.owned();
}

/// Makes an `error` of a real that generated code has not checked, if it is not finite.
#[unsafe(no_mangle)]
extern "C" fn pellucid_check_real(engine: &Engine, value: &mut Value, site: u64) {
    if value.as_real().is_some_and(|real| !real.is_finite()) {
        let mut fault = Fault::new("this has no finite real result");
        fault.site = Some(engine.ops.first_site + site as Site);
        fault.origin = engine.ops.origin(None);
        *value = fault.into();
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_equal(_: &Engine, a: &Value, b: &Value) -> u64 {
    a.equals(b).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_demand(
    engine: &Engine,
    out: *mut Value,
    cell: u64,
    frame: Frame,
    time: i64,
) {
    // SAFETY: `out` is a place for a value.
    unsafe { out.write(engine.demand(cell as u32, frame, time)) }
}

/// The value of an argument that may not have been computed yet.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_force(engine: &Engine, out: *mut Value, argument: &Value, time: i64) {
    // SAFETY: `out` is a place for a value, and a caller's frame outlives the call.
    unsafe {
        out.write(match argument.as_thunk() {
            Some((cell, frame)) => engine.demand(cell, Frame::at(frame), time),
            None => argument.clone(),
        });
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_give_up(_: &Engine, out: *mut Value) {
    // SAFETY: `out` is a place for a value.
    unsafe { out.write(Value::SUSPENDED) }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_charge(engine: &Engine, op: usize, a: &Value, b: &Value, c: &Value) {
    speculation::charge(engine, Op::ALL[op], [a, b, c]);
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_is_bulky(_: &Engine, value: &Value) -> u64 {
    speculation::is_bulky(value).into()
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_enter(engine: &Engine, scope: u64, from: Frame, time: i64) -> Frame {
    engine.enter(scope as u32, from, time)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_leave(engine: &Engine, frame: Option<Frame>) {
    if let Some(frame) = frame {
        // SAFETY: generated code leaves each frame that it entered once, after its last use.
        unsafe { engine.leave(frame) };
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_find(_: &Engine, frame: Frame, scope: u64) -> Frame {
    frame.find(scope as u32)
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_frame_time(_: &Engine, frame: Frame, scope: u64) -> i64 {
    frame.find(scope as u32).time()
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_report(
    engine: &Engine,
    errors: &Value,
    frame: Frame,
    time: i64,
    scope: u64,
    slot: u64,
) {
    let (scope, slot) = (scope as u32, slot as u32);
    crate::eduction::report(engine, errors, Mark { scope, slot }, frame, time);
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_emit(engine: &Engine, value: &Value) {
    engine.io.output.emit(value);
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_emit_integer(engine: &Engine, n: i64) {
    engine.io.output.emit_integer(n);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_emit_list(engine: &Engine, items: *const &Value, count: usize) {
    // SAFETY: generated code passes the addresses of `count` values.
    engine
        .io
        .output
        .emit_list(unsafe { slice::from_raw_parts(items, count) });
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_fold(engine: &Engine, at: usize, value: &Value) {
    if let Some(capture) = &engine.io.output.capture {
        capture.fold(at, value);
    }
}

#[unsafe(no_mangle)]
extern "C" fn pellucid_entry(_: &Engine, table: &Value, key: &Value) -> *mut Value {
    table.table_entry(key)
}

/// Defines the entry of a fused operator. It is given a place for its result, its operands side by
/// side, how many they are, and one more word.
macro_rules! fused_entry {
    ($name:ident, |$engine:pat_param, $operands:ident, $word:pat_param| $body:expr) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            $engine: &Engine,
            out: &mut std::mem::MaybeUninit<Value>,
            first: *const Value,
            count: usize,
            $word: u64,
        ) {
            // SAFETY: generated code passes the address of `count` values.
            let $operands = unsafe { slice::from_raw_parts(first, count) };
            out.write($body);
        }
    };
}

fused_entry!(pellucid_list, |_, parts, _| fused::list(parts));
fused_entry!(pellucid_render, |engine, parts, _| {
    crate::ops::data::rendering::render_parts(&engine.ops, parts)
});
fused_entry!(pellucid_get, |_, all, _| fused::get(
    &all[0],
    &all[1],
    &all[2..]
));
fused_entry!(pellucid_put, |_, all, entry| {
    // SAFETY: generated code gives up the table, and has changed none since it found the entry.
    unsafe { fused::put(all.as_ptr().read(), entry as *mut Value, &all[1], &all[2..]) }
});
fused_entry!(pellucid_text, |engine, parts, forms| fused::text(
    &engine.ops,
    forms,
    parts
));
fused_entry!(pellucid_append, |engine, parts, bytes| {
    let count = parts[1].as_int().unwrap_or(0) as usize;
    fused::appended(&engine.ops, &parts[0], bytes, count)
});
fused_entry!(pellucid_emit_text, |engine, parts, forms| {
    let output = &engine.io.output;
    if forms != fused::ONLY_TEXTS || !output.emit_joined(parts) {
        fused::with_text(&engine.ops, forms, parts, |text| output.emit(text));
    }
    Value::EMPTY
});

/// Runs a loop over the input that has arrived. `state` is its clock, then its registers.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_kernel(
    engine: &Engine,
    index: usize,
    state: *mut &mut Value,
    count: usize,
) {
    // SAFETY: generated code passes the addresses of `count` distinct values, and uses a kernel
    // only where the one input is characters.
    unsafe { kernels::run(engine, index, slice::from_raw_parts_mut(state, count)) }
}
