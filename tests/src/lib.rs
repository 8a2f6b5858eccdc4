//! What the test suites and the benchmark share.

pub mod case;
pub mod differential;
mod sandbox;

pub use sandbox::{Outcome, Sandbox, limit, repository, run};

pub const ENGINES: [&str; 2] = ["auto", "demand"];
