//! The runtime that Pellucid links into compiled pLucid programs: values, operators, the
//! demand-driven fallback, input and output, and subprocesses.
//!
//! This crate has no public interface. Its modules are visible only so that the compiler of the
//! same version can share their layouts and operators, and any release may change them.

#[doc(hidden)]
pub mod abi;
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

mod eduction;
mod process;
