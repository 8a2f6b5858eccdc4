//! Lets a kernel take over from a loop, for as long as it covers the loop's steps.

use super::Engine;
use crate::io::input::Window;
use crate::value::Value;

/// `state` is the loop's clock, then its registers.
///
/// # Safety
/// The program must have one input, of characters.
pub unsafe fn run(engine: &Engine, index: usize, state: &mut [&mut Value]) {
    let (window, output) = (engine.inputs.borrow().window(0), &engine.io.output);
    // SAFETY: the window of character input holds bytes. A kernel's routines read no input, so
    // the bytes stay where they are until this returns.
    let bytes = unsafe { std::slice::from_raw_parts(window.items, window.length) };
    let mut kernel = engine.kernels[index].borrow_mut();
    while let Some(question) = kernel.run((bytes, window.base), state, output) {
        let call = |byte: u8| engine.call_native(question.routine, engine.root, byte.into());
        kernel.learn(question, call, output);
    }
    // The loop calls again when it has used all that it is shown.
    let now = state[0].as_int().unwrap_or_default();
    let length = match kernel.resumes_at() {
        time if time > now => window.length.min((time - window.base) as usize),
        _ => window.length,
    };
    let input = engine.cell(engine.image.inputs[0]);
    let stream = engine.root.stream(engine.scope(input.scope), input.slot);
    // SAFETY: the stream is the input's, and this is a part of the input's own window.
    unsafe { stream.show(Window { length, ..window }) };
}
