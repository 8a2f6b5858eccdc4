//! Frames: one for the program, and one for each activation of a clause or a recursive function.
//! A frame is a header, then single values, then streams. All zeros are empty values and streams.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ptr::NonNull;

use super::{At, Engine, ORIGIN, stream::Stream};
use crate::image::{Cell, Scope, ScopeId};
use crate::stop::fatal;
use crate::value::{Slot, Value};

/// How many frames may exist at once.
const MOST_FRAMES: usize = 12_000_000;

#[repr(C)]
struct Header {
    /// The frame of an enclosing scope. Scopes with nothing to keep may have none.
    parent: Option<Frame>,
    time: i64,
    scope: ScopeId,
    depth: u32,
    /// How many of each it has, by which every slot that is asked for is checked.
    singles: u32,
    streams: u32,
}

/// The address of a frame that is alive: frames outlive every demand made in them.
#[repr(transparent)]
#[derive(Clone, Copy, PartialEq)]
pub struct Frame(NonNull<Header>);

pub fn single_offset(slot: u32) -> usize {
    size_of::<Header>() + slot as usize * size_of::<Value>()
}

pub fn stream_offset(scope: &Scope, slot: u32) -> usize {
    single_offset(scope.singles) + slot as usize * size_of::<Stream>()
}

pub fn frame_size(scope: &Scope) -> usize {
    stream_offset(scope, scope.streams)
}

#[inline]
fn layout(scope: &Scope) -> Layout {
    // SAFETY: the alignment is a type's, and the size is far from overflowing.
    unsafe { Layout::from_size_align_unchecked(frame_size(scope), align_of::<Header>()) }
}

impl Frame {
    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: the frame is alive, and its header never changes.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    /// # Safety
    /// The address must be that of a live frame.
    #[inline(always)]
    pub unsafe fn at(address: usize) -> Frame {
        // SAFETY: a frame's address is not null.
        Frame(unsafe { NonNull::new_unchecked(address as *mut Header) })
    }

    /// Makes the program's own frame.
    ///
    /// # Safety
    /// The address must be that of zeros, as many as such a frame takes, which are never freed.
    pub unsafe fn root(address: usize, scope: &Scope) -> Frame {
        // SAFETY: the caller vouches for the memory, and zeros are a header with no slots.
        unsafe {
            let frame = Frame::at(address);
            let header = frame.0.as_ptr();
            ((*header).singles, (*header).streams) = (scope.singles, scope.streams);
            frame
        }
    }

    #[inline(always)]
    pub fn time(self) -> i64 {
        self.header().time
    }

    #[inline(always)]
    pub(super) fn scope(self) -> ScopeId {
        self.header().scope
    }

    #[inline(always)]
    fn parent(self) -> Frame {
        self.header().parent.expect("the scope encloses this frame")
    }

    /// This frame or the enclosing one that belongs to `scope`.
    #[inline(always)]
    pub fn find(mut self, scope: ScopeId) -> Frame {
        while self.scope() != scope {
            self = self.parent();
        }
        self
    }

    #[inline(always)]
    pub(super) fn single(&self, slot: u32) -> &Slot {
        assert!(slot < self.header().singles);
        // SAFETY: the frame is alive, and has this slot.
        unsafe { self.0.byte_add(single_offset(slot)).cast().as_ref() }
    }

    #[inline(always)]
    pub(super) fn stream(&self, scope: &Scope, slot: u32) -> &Stream {
        assert!(slot < self.header().streams && scope.singles == self.header().singles);
        // SAFETY: the frame is alive, and has this stream after that many single values.
        unsafe { self.0.byte_add(stream_offset(scope, slot)).cast().as_ref() }
    }
}

impl Engine {
    #[inline(always)]
    pub(super) fn scope(&self, id: ScopeId) -> &'static Scope {
        &self.image.scopes[id as usize]
    }

    #[inline(always)]
    pub(super) fn stream<'a>(&self, cell: &Cell, at: &'a At) -> &'a Stream {
        let stream = at.frame.stream(self.scope(cell.scope), cell.slot);
        if at.point == ORIGIN {
            stream
        } else {
            stream.elsewhere(at.point)
        }
    }

    /// A new frame for `id`, entered at `time` from the frame `from`.
    #[inline]
    pub fn enter(&self, id: ScopeId, mut from: Frame, time: i64) -> Frame {
        let scope = self.scope(id);
        self.frames.set(self.frames.get() + 1);
        if self.frames.get() > MOST_FRAMES {
            fatal(format_args!(
                "recursion is too deep: the limit is {MOST_FRAMES} calls at once"
            ));
        }
        while from.header().depth >= scope.depth {
            from = from.parent();
        }
        // SAFETY: a frame's size is not zero, and every part of it is written.
        unsafe {
            let block = NonNull::new(alloc(layout(scope)));
            let frame = Frame(
                block
                    .unwrap_or_else(|| handle_alloc_error(layout(scope)))
                    .cast(),
            );
            let (parent, depth) = (Some(from), scope.depth);
            frame.0.write(Header {
                parent,
                time,
                scope: id,
                depth,
                singles: scope.singles,
                streams: scope.streams,
            });
            let body = frame.0.add(1).cast::<u8>();
            body.write_bytes(0, frame_size(scope) - size_of::<Header>());
            frame
        }
    }

    /// Frees a frame, and those of its keys and of the stream functions called from it.
    ///
    /// # Safety
    /// `enter` must have made the frame, and no copy of its address may be used again.
    #[inline]
    pub unsafe fn leave(&self, mut frame: Frame) {
        let mut callees = Vec::new();
        loop {
            let scope = self.scope(frame.scope());
            callees.extend(
                scope
                    .callees
                    .iter()
                    .filter_map(|&slot| frame.single(slot).get().as_int()),
            );
            for &keyed in &scope.keyed {
                let keys = frame.stream(scope, self.cell(keyed).slot).frames_of_keys();
                callees.extend(keys.into_iter().map(|key| key.address() as i64));
            }
            for &filter in &scope.filters {
                self.close_subprocess(frame.stream(scope, self.cell(filter).slot));
            }
            (0..scope.singles).for_each(|slot| frame.single(slot).set(Value::EMPTY));
            self.frames.set(self.frames.get() - 1);
            // SAFETY: `enter` made the frame with this layout, and its activation is over.
            // A callee's slot, or a key's group, holds the only address of its frame.
            unsafe {
                for slot in 0..scope.streams {
                    frame
                        .0
                        .byte_add(stream_offset(scope, slot))
                        .cast::<Stream>()
                        .drop_in_place();
                }
                dealloc(frame.0.as_ptr().cast(), layout(scope));
                let Some(callee) = callees.pop() else { return };
                frame = Frame::at(callee as usize);
            }
        }
    }
}
