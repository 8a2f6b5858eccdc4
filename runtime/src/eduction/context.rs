//! The context: all the state of one run, in one block of memory.
//!
//! The block holds an [`Engine`] and then, from [`MEMORY`] on, the program's own memory: the root
//! frame, the loops' cursors and the constants. Generated code is given the block's address.

use std::alloc::{Layout, alloc_zeroed, handle_alloc_error};
use std::cell::{Cell, RefCell};

use super::descent::Descent;
use super::speculation::Speculation;
use super::{Frame, Stack, machine, retire, space::Space, stream};
use crate::image::{Image, Nearby};
use crate::io::{Io, child::Child, input::Inputs};
use crate::kernel::Prepared;
use crate::ops;
use crate::stop::{self, Cleanup};
use crate::value::{Origin, Value};

/// Where the program's own memory begins.
pub const MEMORY: usize = 2048;

/// The native evaluator of a cell, or the loop that writes the output. It takes the context, a
/// place for its result, a frame and a time.
pub type Routine = unsafe extern "C" fn(*const Engine, *mut Value, Frame, i64);

/// A program as the compiler laid it out.
pub struct Code {
    pub image: &'static Image,
    pub routines: &'static [Routine],
    pub memory_size: usize,
    /// Offsets into the program's memory.
    pub constants: usize,
    pub cursors: usize,
    pub cursor_count: usize,
}

/// Generated code reaches into the fields up to `io`, and operators take the first as their own.
#[repr(C)]
pub struct Engine {
    pub ops: ops::State,
    pub stack: Stack,
    /// The turns of loops and the calls that speculated code may still make.
    pub fuel: Cell<i64>,
    pub io: Io,
    pub image: &'static Image,
    pub inputs: RefCell<Inputs>,
    pub(super) kernels: Vec<RefCell<Prepared>>,
    /// The address of the whole block, which generated code may use all of.
    pub(super) address: *const Engine,
    pub(super) constants: &'static [Value],
    pub(super) routines: &'static [Routine],
    pub(super) cursors: &'static [Cell<i64>],
    pub(super) root: Frame,
    pub(super) frames: Cell<usize>,
    pub(super) space: RefCell<Space>,
    pub(super) children: RefCell<Vec<Option<Box<Child>>>>,
    pub(super) spare_stacks: RefCell<Vec<machine::Stacks>>,
    /// A stream shorter than this grows without looking for values to retire.
    pub(super) crowded: usize,
    /// Whether the demand under way may yet be taken back, by `speculation` or by `descent`.
    pub(super) is_provisional: Cell<bool>,
    pub(super) speculation: Speculation,
    pub(super) descent: Descent,
    pub(super) marks: RefCell<retire::Marks>,
}

const _: () = assert!(size_of::<Engine>() <= MEMORY);

impl Engine {
    /// Makes the context of a run, which lasts until the process ends.
    ///
    /// # Safety
    /// `code` must be what the compiler made. Its numbers of slots, scopes and routines are
    /// trusted from here on.
    pub unsafe fn start(
        code: Code,
        mut ops: ops::State,
        io: Io,
        inputs: Inputs,
        stack: Stack,
    ) -> &'static Engine {
        let image = code.image;
        let layout = Layout::from_size_align(MEMORY + code.memory_size, align_of::<Engine>())
            .expect("a program's memory is far from the limit");
        // SAFETY: the size is not zero.
        let block = unsafe { alloc_zeroed(layout) };
        if block.is_null() {
            handle_alloc_error(layout);
        }
        // SAFETY: the block is never freed. The compiler left separate, aligned room for these
        // three, and zeros are empty values, cursors at time 0 and an empty root frame.
        let (constants, cursors, root) = unsafe {
            let memory = block.add(MEMORY);
            let (constants, cursors) = (memory.add(code.constants), memory.add(code.cursors));
            (
                std::slice::from_raw_parts_mut(constants.cast(), image.constants.len()),
                std::slice::from_raw_parts(cursors.cast(), code.cursor_count),
                Frame::root(memory as usize, &image.scopes[crate::image::ROOT as usize]),
            )
        };
        for (index, literal) in image.constants.iter().enumerate() {
            constants[index] = literal.value().numbered(index);
        }
        ops.first_site = image.first_site;
        ops.max_errors = io.output.max_errors;
        let prepare = |kernel| Prepared::new(kernel, constants, &io.output).into();
        let kernels = image.kernels.iter().map(prepare).collect();
        let shrunk = io.shrunk;
        let engine = Engine {
            ops,
            stack,
            fuel: i64::MAX.into(),
            io,
            image,
            inputs: inputs.into(),
            kernels,
            address: block.cast(),
            constants,
            routines: code.routines,
            cursors,
            root,
            frames: 0.into(),
            space: Space::new().into(),
            children: RefCell::default(),
            spare_stacks: RefCell::default(),
            crowded: if shrunk { 1 } else { stream::CROWDED },
            is_provisional: false.into(),
            speculation: Speculation::new(image, shrunk),
            descent: Descent::new(shrunk),
            marks: retire::Marks::new(image).into(),
        };
        // SAFETY: the block is aligned for an engine and has room for one before the memory.
        let engine = unsafe {
            block.cast::<Engine>().write(engine);
            &*block.cast::<Engine>()
        };
        engine.ops.locator.set(Some(engine));
        stop::on_exit(engine);
        engine
    }
}

impl ops::Locator for Engine {
    fn locate(&self, offender: Option<&Value>) -> Option<Origin> {
        let offender = offender.filter(|_| self.image.nearby != Nearby::None);
        let furthest = match self.image.nearby {
            Nearby::Read => self.ops.furthest_read.get(),
            _ => i64::MAX,
        };
        let (index, time) = (self.ops.last_input.get(), self.ops.last_read.get());
        self.inputs
            .try_borrow_mut()
            .ok()?
            .origin(index, [time, furthest], offender)
    }
}

impl Cleanup for Engine {
    fn end(&self) -> ! {
        self.io.output.end()
    }

    fn flush(&self) {
        self.io.file_writers.flush();
        self.io.output.flush_all();
    }

    fn close(&self) {
        if let Ok(mut inputs) = self.inputs.try_borrow_mut() {
            let ops = &self.ops;
            let shared = [&ops.lanes.used, &ops.shards.used, &ops.pages_written].map(Cell::get);
            inputs.close(ops.last_input.get(), ops.last_read.get(), shared);
        }
        let children = self.children.try_borrow_mut();
        let closed = children.map(|mut children| std::mem::take(&mut *children));
        drop(closed);
    }
}
