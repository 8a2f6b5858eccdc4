//! Any bytes, as a program, get diagnostics or an object file: never a panic or an internal error.
#![no_main]

libfuzzer_sys::fuzz_target!(|source: &[u8]| {
    if let Err(fault) = pellucid::exercise(source) {
        panic!("{fault}");
    }
});
