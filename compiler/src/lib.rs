//! Pellucid, an ahead-of-time compiler for pLucid.
//!
//! The product is the `lucid` command. This library has no public interface: its few visible
//! items exist for the project's own commands and tests, and any release may change them.

mod analysis;
mod arena;
mod codegen;
mod command;
mod diagnostic;
mod editor;
mod explain;
mod layout;
mod link;
mod net;
mod pipeline;
mod plan;
mod rewrite;
mod source;
mod ssa;
mod syntax;
#[cfg(test)]
mod testing;

#[doc(hidden)]
pub use command::{Allocator, lucid, lucomp, luval};
#[doc(hidden)]
pub use pipeline::exercise;
