//! Reads any bytes as CSV, TSV, fields, JSON or a log, whole and in pieces.

#![no_main]

#[path = "../../../runtime/tests/readers/pieces.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod pieces;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [job, piece, text @ ..] = bytes {
        let jobs = pieces::Job::all();
        pieces::check(
            &jobs[usize::from(*job) % jobs.len()],
            text,
            usize::from(*piece) + 1,
        );
    }
});
