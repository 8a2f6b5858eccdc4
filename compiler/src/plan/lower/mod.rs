//! Lowers demands to routines.
//!
//! The question put to a node is always "its value at this time", where a time is a clock plus a
//! fixed offset. The answer is code, placed where the demand arises, so that a routine demands
//! what eduction would and in the same order. `plan::storage` has settled beforehand which nodes
//! come from the warehouse.
//!
//! The files are layers, and each uses only those before it:
//!
//! | files | hold |
//! |---|---|
//! | `state`, `versions` | data, with no code for any node |
//! | `lowerer` | all the state of one routine, and the `Dispatch` that leads to a node's operands |
//! | `cells`, `early`, `memos`, `clocks`, `kernels` | where and when a value is computed |
//! | `activations`, `conditions`, `delays`, `selections`, `numbering`, `calls`, `arguments` | the families of nodes |
//! | `values` | the choice of a node's family, which is the `Dispatch` |
//! | `routines` | the entry points |

mod activations;
mod arguments;
mod calls;
mod cells;
mod clocks;
mod conditions;
mod delays;
mod early;
mod kernels;
mod lowerer;
mod memos;
mod numbering;
mod routines;
mod selections;
mod state;
mod values;
mod versions;

pub use routines::{catch_up, evaluator, function, main};
pub use versions::Version;
