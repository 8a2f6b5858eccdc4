//! What the compiler embeds in an executable besides machine code: the constants, the cells of
//! the warehouse, the code for eduction, and the places that reports name.

use serde::{Deserialize, Serialize};

use crate::kernel::Kernel;
use crate::ops::Op;
use crate::settings::Settings;
use crate::value::Site;

pub use crate::formats::{Column, Keys, Usage};
pub use crate::ops::partial::Folding;
pub use crate::pop::Style;
pub use crate::settings::InputMode;
pub use crate::value::Literal;

pub type CellId = u32;
pub type ScopeId = u32;

/// The scope of the whole program.
pub const ROOT: ScopeId = 0;

/// Which rows near the one read last a report searches for its bad value. The answer must not depend
/// on where a batch or a block ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Nearby {
    /// The program takes one row at a time, or some rows may be skipped.
    #[default]
    None,
    /// Those that the program has read. Generated code notes the furthest.
    Read,
    /// Those that are at hand. This is for input that threads never share, where that note would
    /// slow the tightest loops.
    Held,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Image {
    pub defaults: Settings,
    /// Whether the program has an `arg`.
    pub takes_arguments: bool,
    pub constants: Vec<Literal>,
    pub scopes: Vec<Scope>,
    pub cells: Vec<Cell>,
    /// The cell of each input variable.
    pub inputs: Vec<CellId>,
    /// With record input, what each cell of a row holds.
    pub columns: Vec<Column>,
    pub usage: Usage,
    /// With lines or fields as input, a line that holds none of these cannot matter, unless there are none.
    pub needles: Vec<Vec<u8>>,
    /// With typed columns as input, the encoded condition without which a row cannot matter, if there is one.
    pub condition: Vec<u8>,
    pub sharing: Sharing,
    /// What may grow and cannot spill, as the last lines of a message.
    pub unspilled: String,
    /// For `--partial` and `--merge`: what tells this program's states from those of others, or
    /// else why it has none.
    pub digest: [u8; 32],
    pub unmergeable: Option<String>,
    pub nearby: Nearby,
    /// In a prelude whose rows are summarised, how that is done.
    pub folding: Folding,
    pub code: Vec<Instruction>,
    pub calls: Vec<Call>,
    pub kernels: Vec<Kernel>,
    pub main: Main,
    pub files: Vec<String>,
    /// The source lines that places stand on.
    pub lines: Vec<SourceLine>,
    pub places: Vec<SourcePlace>,
    /// In a shard's step, where its places are among those of the whole program.
    pub first_site: Site,
}

impl Image {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("an image holds only plain data")
    }

    /// Lets this program report the errors that another makes.
    pub fn adopt_places(&mut self, other: &mut Image) {
        let [files, lines] = [self.files.len(), self.lines.len()].map(|count| count as u32);
        other.first_site = self.places.len() as Site;
        self.files.extend_from_slice(&other.files);
        self.lines.extend(other.lines.iter().map(|own| SourceLine {
            file: files + own.file,
            ..own.clone()
        }));
        (self.places).extend(other.places.iter().map(|&own| SourcePlace {
            line: lines + own.line,
            ..own
        }));
    }

    /// The file, line and column of `site`, then its line and a caret, each on a line of its own.
    pub(crate) fn located(&self, site: Site) -> String {
        let Some(place) = self.places.get(site as usize) else {
            return String::new();
        };
        let line = &self.lines[place.line as usize];
        let before = line.text.get(..place.column as usize).unwrap_or_default();
        let blank = |c| if c == '\t' { c } else { ' ' };
        let indent: String = before.chars().map(blank).collect();
        let (file, number, text) = (&self.files[line.file as usize], line.number, &line.text);
        let (column, margin) = (indent.len() + 1, " ".repeat(number.to_string().len()));
        format!("\n{margin}--> {file}:{number}:{column}\n{number} | {text}\n{margin} | {indent}^")
    }
}

/// A heading as a string, which a program can hold among its constants.
pub fn encode_heading(heading: &[Keys]) -> Vec<u8> {
    postcard::to_allocvec(heading).expect("a heading is plain data")
}

/// What other threads may do with blocks of the one input, when that is lines or records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sharing {
    #[default]
    None,
    /// The program maps or filters single rows, so they may run all of it.
    Whole,
    /// They may cut the rows. They also run the prelude, which gives this many values for each
    /// row, unless that is 0.
    Rows { prepared: u32 },
    /// They may run the prelude and summarise its rows by key, by the prelude's folds.
    Summaries,
    /// They may run the dealer, and put its rows in a parcel for each shard.
    Parcels,
}

impl Sharing {
    /// Whether the main thread skips the rows of a block whose product it has taken.
    pub(crate) fn is_offered(self) -> bool {
        matches!(self, Sharing::Summaries | Sharing::Parcels)
    }
}

/// What drives the output.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Main {
    /// Native routine number `n` writes the output itself.
    Native(u32),
    /// The code at this address gives the output at one time. Cursor 0 holds that time.
    Code(u32),
}

impl Default for Main {
    fn default() -> Main {
        Main::Code(0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceLine {
    pub file: u32,
    pub number: u32,
    pub text: String,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SourcePlace {
    pub line: u32,
    /// A byte offset into the line.
    pub column: u32,
}

/// The shape of the frames of the program, an `is current` clause or a recursive function.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scope {
    pub depth: u32,
    /// How many single values a frame holds. A function's arguments come first.
    pub singles: u32,
    pub streams: u32,
    /// The singles that hold the frames of calls of stream functions.
    pub callees: Vec<u32>,
    /// The cells that run a subprocess.
    pub filters: Vec<CellId>,
    /// The cells that give each key a frame.
    pub keyed: Vec<CellId>,
    pub readers: Vec<Reader>,
}

/// The single that holds the latest time at which a bad row was reported.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Mark {
    pub scope: ScopeId,
    pub slot: u32,
}

/// A node whose values the warehouse keeps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cell {
    pub name: String,
    pub site: Site,
    pub scope: ScopeId,
    /// Its number among the frame's streams, if it is one, or else among the singles.
    pub slot: u32,
    pub stream: bool,
    /// Whether it is keyed by time. A stream that is not keeps its value at time 0.
    pub timed: bool,
    /// The space dimensions that it is keyed by. The top bit stands for all the higher ones.
    pub space: u64,
    pub evaluator: Evaluator,
    pub order: Order,
    /// Whether its routine pays fuel, has no effects, and may be suspended and called again.
    pub restartable: bool,
    /// For a recurrence, a routine that starts from its value at its progress, and steps to the
    /// time that it is given with the state in a register.
    pub catch_up: Option<u32>,
    pub traced: bool,
    /// Whether its times are the rows of the only input, so that a report can name the row of a
    /// value that was stored.
    pub follows_rows: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evaluator {
    Code(u32),
    Native(u32),
    /// The first `kept` values never retire.
    Input {
        index: u32,
        kept: u32,
    },
    Filter {
        command: CellId,
        feed: CellId,
        options: CellId,
    },
    /// `subject per key`, with a value for each row, or else `subject by key`.
    Keyed {
        scope: ScopeId,
        each_row: bool,
        key: CellId,
        subject: CellId,
    },
    /// The times of the key whose frame this is.
    Members,
    /// The time of the next row that has the same key, or else of the last one.
    Neighbour {
        key: CellId,
        later: bool,
    },
}

impl Evaluator {
    pub fn looks_ahead(self) -> bool {
        matches!(self, Evaluator::Neighbour { later: true, .. })
    }
}

/// The order in which a natively computed stream is filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    AsDemanded,
    /// From the first missing value up, since each value needs the one before.
    Forward,
    /// As demanded, where a value may need earlier ones.
    Backward,
    /// The same, where each value needs the one before unless a condition on the way is `error` or
    /// `eod`. So it pays to try coming forward.
    Speculative,
}

/// Something that may yet demand `cell`, no earlier than `offset` from its origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reader {
    pub origin: Origin,
    pub cell: CellId,
    pub offset: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Origin {
    /// The first time at which this cell is wanted and missing.
    Cell(CellId),
    /// How far this cell's search or feed has got.
    Progress(CellId),
    /// A bound below the wanted values of this cell, which are times that never decrease or that
    /// lie ahead of their own.
    Position(CellId),
    /// The clock of a native loop, which ends when the cell it computes is filled.
    Cursor {
        index: u32,
        owner: Option<CellId>,
    },
    /// The time at which the frame was entered.
    Frame,
    Anytime,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    pub function: ScopeId,
    pub address: u32,
    pub arguments: Vec<Argument>,
    /// The scope and single that keep the frame, for a function over streams.
    pub kept: Option<(ScopeId, u32)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Argument {
    Constant(u32),
    Cell(CellId),
    Parameter { scope: ScopeId, index: u32 },
}

/// How a ferd operator moves the point in space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Motion {
    /// Inserts a coordinate 0.
    Initial,
    /// Adds 1 to the coordinate.
    Rest,
    /// Subtracts 1 from the coordinate.
    Back,
    /// Removes the coordinate.
    Remove,
    /// Removes the coordinate and makes it the time.
    All,
    /// Inserts the time as a coordinate.
    Element,
}

/// One step of the stack machine that does eduction. Its context is a frame, a time and a point.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Instruction {
    Constant(u32),
    Time,
    Cell(CellId),
    /// An argument, at the present time or, if `frozen`, at the time of the call.
    Parameter {
        scope: ScopeId,
        index: u32,
        frozen: bool,
    },
    Apply(Op, Site),
    /// If the top is `eod`, drops the operands `under` it and jumps.
    SkipIfEod {
        under: u32,
        to: u32,
    },
    /// Jumps if the top is this boolean, and leaves it there.
    SkipIf {
        truth: bool,
        to: u32,
    },
    /// Jumps if the top is `eod` or `error`, and leaves it there.
    SkipIfFault(u32),
    /// Pops a condition. One that is no boolean becomes the result at `end`.
    Test {
        otherwise: u32,
        end: u32,
        site: Site,
    },
    Jump(u32),
    Pop,
    JumpIfStarted(u32),
    Shift(i64),
    /// Swaps the time with the top of the stack.
    SwapTime,
    /// Takes the time from under the top of the stack.
    RestoreTime,
    /// Pushes the time at which the frame of this scope was entered.
    FrameTime(ScopeId),
    /// Pushes how far this cell's search has got.
    Progress(CellId),
    /// Notes that this cell's search goes on after the present time.
    Advance(CellId),
    /// Runs the code up to its `Return` in a new frame, and goes on at `end`.
    Enter {
        scope: ScopeId,
        end: u32,
    },
    Call(u32),
    Return,
    /// Reports the top as a bad row if it is an `error`, and leaves it there.
    Report(Mark),
    /// The same for each item of the list on top.
    ReportAll(Mark),
    /// Pushes the point, and moves it in this dimension.
    Move(Motion, u32),
    /// Takes the point from under the top of the stack.
    RestorePoint,
    JumpIfOffEdge {
        dimension: u32,
        to: u32,
    },
}
