//! The runtime that Pellucid links into compiled pLucid programs: values, operators, the
//! demand-driven fallback, input and output, and subprocesses.
//!
//! The modules are layers. Each calls only those above it in this table, and a test keeps it so.
//!
//! | module | job |
//! |---|---|
//! | `checking` | the build that finds stale values and leaks |
//! | `stop` | messages and the end of the process |
//! | `allowance` | how much memory a run may use |
//! | `linked` | the parts that not every executable carries |
//! | `simd` | vector instructions for each processor |
//! | `affinity` | which processor a thread runs on |
//! | `pager` | faulting in pages ahead of their use |
//! | `value` | values and their reference counts |
//! | `pop` | values as text |
//! | `formats` | CSV, TSV, fields and JSON |
//! | `ops` | the pointwise operators |
//! | `columnar` | Parquet and Arrow |
//! | `kernel` | loops over bytes, a block at a time |
//! | `settings` | a program's flags |
//! | `image` | what the compiler embeds besides code |
//! | `io` | input, output and subprocesses |
//! | `eduction` | the warehouse, the fallback, and the context that holds all of a run's state |
//! | `abi` | what generated code reads and calls |
//! | `process` | from `main` to the first demand |
//!
//! This crate has no public interface. Its modules are visible only so that the compiler of the
//! same version can share their layouts and operators, and any release may change them.

#[doc(hidden)]
pub mod abi;
#[doc(hidden)]
pub mod formats;
#[doc(hidden)]
pub mod image;
#[doc(hidden)]
pub mod io;
#[doc(hidden)]
pub mod kernel;
#[doc(hidden)]
pub mod ops;
#[doc(hidden)]
pub mod pop;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod value;

mod affinity;
mod allowance;
mod checking;
#[cfg(feature = "columnar")]
mod columnar;
mod eduction;
mod linked;
mod pager;
mod process;
mod simd;
mod stop;
