//! From text to a tree: tokens, the grammar, included files, and what each name refers to.
//!
//! Afterwards every name is bound, every call has the right number of arguments, tuples fit where
//! they stand, and no expression is deeper than [`tree::DEEPEST`].

mod habits;
mod load;
mod mistakes;
mod operators;
mod resolve;
mod tokens;
pub mod tree;
mod tuples;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::type_complexity, reason = "the code is generated")]
    grammar,
    "/syntax/grammar.rs"
);

pub use load::{Files, LIBRARY, load};
pub use resolve::{Meaning, Names, resolve};
pub use tuples::check_tuples;
