//! The parts of the state in which a routine is lowered. None of them lowers a node.

mod activations;
mod builder;
mod known;
mod memos;
mod numbering;
mod regions;

pub use activations::{Activation, Activations};
pub use builder::Builder;
pub use known::Known;
pub use memos::{Memo, Memos, Subroutine};
pub use numbering::{Numbering, Term};
pub use regions::{
    Clock, Clocked, Key, OpenLoop, ROUTINE, RegionId, Regions, Register, START, Time,
};
