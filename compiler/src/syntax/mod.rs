//! From text to a tree: tokens, the grammar, included files, and what each name refers to.
//!
//! Afterwards every name is bound, every call has the right number of arguments, tuples fit where
//! they stand, and no expression is deeper than [`tree::DEEPEST`].

mod habits;
mod hidden;
mod histories;
mod library;
mod load;
mod mistakes;
mod operators;
mod options;
mod outline;
mod records;
mod recovery;
mod resolve;
mod slips;
mod ticks;
mod tokens;
pub mod tree;
mod tuples;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::type_complexity, reason = "the code is generated")]
    grammar,
    "/syntax/grammar.rs"
);

pub use hidden::built_in_names;
pub use histories::is_list_of_results;
pub use load::{Files, load};
pub use options::Declaration;
pub use outline::{Piece, Role, Strength, is_program, outline, pieces};
pub use records::{FILE, bind_columns, uses_positions};
pub use resolve::{Meaning, Names, public_functions, resolve};
pub use slips::find_slips;
pub use ticks::heed_ticks;
pub use tokens::keywords;
pub use tuples::check_tuples;

/// What a program's free variables stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Free {
    Inputs,
    Columns,
    /// Nothing: the input is records whose columns have no names.
    Nothing,
}

/// The flags that change how a program is read.
#[derive(Clone, Debug)]
pub struct Dialect {
    pub ferds: bool,
    pub free: Free,
    /// The inputs that have files of their own.
    pub with_files: Vec<String>,
}

impl Dialect {
    fn has_columns(&self) -> bool {
        self.free == Free::Columns
    }
}
