//! `--partial` and `--merge`: the state of a program's summaries, written out or read back.
//!
//! The compiler's pass `states` hands the state to [`exchange`] once the input has ended, as a
//! list with the fields of each search. The first of those says whether the search met the end.
//! Under `--merge` the input is empty, so that list is how every piece has started.

mod file;
mod rules;

use std::cell::{Cell, RefCell};
use std::ffi::OsStr;
use std::io::{BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

pub use rules::{Field, Rule, Vacancy};

use crate::linked::Linked;
use crate::pop;
use crate::stop::{self, FAILURE, SOME_ERROR, complain, fatal};
use crate::value::Value;
use crate::value::packed::Packer;
use file::Piece;

pub(crate) struct Request {
    pub digest: [u8; 32],
    /// The words that `arg` gives.
    pub arguments: Vec<Vec<u8>>,
    /// With `--merge`, the files. None at all means standard input.
    pub files: Option<Vec<Vec<u8>>>,
    pub writes: bool,
    pub is_quiet: bool,
}

static REQUEST: OnceLock<Request> = OnceLock::new();
static LAST_WORD: Linked<fn(i32) -> i32> = Linked::new();

thread_local! {
    /// The merged state, since a file on standard input can be read only once.
    static MERGED: RefCell<Option<Value>> = const { RefCell::new(None) };
    static TO_WRITE: Cell<Option<Vec<u8>>> = const { Cell::new(None) };
    static HAD_BAD_ROWS: Cell<bool> = const { Cell::new(false) };
}

pub fn install() {
    LAST_WORD.install(last_word);
}

pub(crate) fn begin(request: Request) {
    REQUEST.get_or_init(|| request);
    stop::at_end(*LAST_WORD.get());
}

pub(super) fn is_exchanging() -> bool {
    REQUEST.get().is_some()
}

/// The constant that tells [`exchange`] the rules for the fields of each search.
pub fn encode(searches: &[Vec<Field>]) -> Value {
    Value::string(&postcard::to_allocvec(searches).expect("rules are plain data"))
}

/// What tells a program from others, given its texts.
pub fn digest<'a>(texts: impl Iterator<Item = &'a [u8]>) -> [u8; 32] {
    use sha2::{Digest, Sha256};
    let framed = |hash: Sha256, text: &[u8]| {
        let hash = hash.chain_update((text.len() as u64).to_le_bytes());
        hash.chain_update(text)
    };
    texts.fold(Sha256::new(), framed).finalize().into()
}

/// The state is written last, when it is known whether any row was bad.
fn last_word(status: i32) -> i32 {
    MERGED.take();
    let Some(request) = REQUEST.get().filter(|_| status != FAILURE) else {
        return status;
    };
    let status = status.max(if HAD_BAD_ROWS.get() { SOME_ERROR } else { 0 });
    if !request.writes {
        return status;
    }
    let Some(body) = TO_WRITE.take() else {
        complain("no state is written, since the program ended before its summaries were made");
        return FAILURE;
    };
    let had_bad_rows = status != 0;
    let piece = Piece { had_bad_rows, body };
    let (header, checksum) = piece.envelope(&request.digest);
    for part in [&header[..], &piece.body, &checksum] {
        stop::write_all(1, part).unwrap_or_else(|problem| stop::cannot_write(&problem));
    }
    status
}

/// The arguments and the options, which all the pieces must have been given alike.
fn parameters(request: &Request) -> Value {
    let arguments = Value::list(request.arguments.iter().map(|word| Value::string(word)));
    Value::list([arguments, super::options::given()])
}

/// The fields of a search, or the `error` that has stopped it.
type Search = Result<Vec<Value>, Value>;

/// The searches, if they and their fields are as many as the rules.
fn searches_of(state: &Value, rules: &[Vec<Field>]) -> Option<Vec<Search>> {
    let searches = state.as_list().filter(|all| all.len() == rules.len())?;
    let search = |(search, rules): (&Value, &Vec<Field>)| {
        if search.is_error() {
            return Some(Err(search.clone()));
        }
        let fields = search.as_list().filter(|all| all.len() == rules.len())?;
        Some(Ok(fields.cloned().collect()))
    };
    searches.zip(rules).map(search).collect()
}

struct Merger<'a> {
    request: &'a Request,
    rules: &'a [Vec<Field>],
    start: Vec<Vec<Value>>,
    merged: Vec<Search>,
}

impl Merger<'_> {
    fn add(&mut self, piece: Piece) -> Result<(), &'static str> {
        let (packer, mut body) = (Packer::portable(pop::describe), &piece.body[..]);
        let given = packer.unpack(&mut body).ok_or(rules::MISFIT)?;
        if !given.equals(&parameters(self.request)) {
            return Err("was made with other arguments or options");
        }
        let state = packer.unpack(&mut body).filter(|_| body.is_empty());
        let later = state.and_then(|state| searches_of(&state, self.rules));
        let later = later.ok_or(rules::MISFIT)?;
        if self.merged.is_empty() {
            self.merged = later;
            return Ok(());
        }
        for (at, (own, later)) in self.merged.iter_mut().zip(later).enumerate() {
            // A search that stopped within a piece would not have seen the later ones.
            let Some(fields) = (own.as_mut().ok()).filter(|own| own[0].as_bool() == Some(true))
            else {
                continue;
            };
            let (rules, start) = (&self.rules[at], &self.start[at]);
            *own = match later {
                Ok(later) => Ok(rules::merge(rules, start, std::mem::take(fields), &later)?),
                stopped => stopped,
            };
        }
        Ok(())
    }

    fn add_file(&mut self, name: &str, source: &mut dyn Read) -> Result<(), String> {
        let mut count = 0;
        while let Some(piece) = Piece::read(source, &self.request.digest)? {
            if piece.had_bad_rows && !HAD_BAD_ROWS.replace(true) && !self.request.is_quiet {
                complain(format_args!(
                    "{name} is of input that had bad rows, which were left out"
                ));
            }
            self.add(piece)?;
            count += 1;
        }
        (count > 0).then_some(()).ok_or_else(|| "is empty".into())
    }
}

fn merged(request: &Request, files: &[Vec<u8>], rules: &Value, state: &Value) -> Value {
    let rules = postcard::from_bytes::<Vec<Vec<Field>>>(rules.as_string().unwrap_or_default());
    let rules = rules.expect("the compiler has encoded the rules");
    let start = searches_of(state, &rules).map(|all| all.into_iter().collect());
    let Some(Ok(start)) = start else {
        fatal("nothing can be merged, since a summary fails when it has no rows")
    };
    let mut merger = Merger {
        request,
        rules: &rules,
        merged: Vec::new(),
        start,
    };
    let standard_input = [b"-".to_vec()];
    for path in if files.is_empty() {
        &standard_input
    } else {
        files
    } {
        let mut name = String::from_utf8_lossy(path);
        let outcome = if path == b"-" {
            name = "standard input".into();
            merger.add_file(&name, &mut std::io::stdin().lock())
        } else {
            std::fs::File::open(OsStr::from_bytes(path))
                .map_err(|problem| format!("cannot be opened: {}", stop::cause(&problem)))
                .and_then(|file| merger.add_file(&name, &mut BufReader::new(file)))
        };
        outcome.unwrap_or_else(|problem| fatal(format_args!("{name} {problem}")));
    }
    let whole = |search: Search| search.map_or_else(|error| error, Value::list);
    Value::list(merger.merged.into_iter().map(whole))
}

/// The state to go on with. Under `--partial` the program ends here.
pub(super) fn exchange(rules: &Value, state: &Value) -> Value {
    let Some(request) = REQUEST.get() else {
        return state.clone();
    };
    stop::resign_if_worker();
    let state = match &request.files {
        Some(files) => (MERGED.take()).unwrap_or_else(|| merged(request, files, rules, state)),
        None => state.clone(),
    };
    if !request.writes {
        MERGED.set(Some(state.clone()));
        return state;
    }
    let (mut packer, mut body) = (Packer::portable(pop::describe), Vec::new());
    for value in [parameters(request), state] {
        if packer.pack(&mut body, &value).is_none() {
            fatal(
                "the state cannot be written: it holds a whole row, a record of a loaded file, or a value over 200 deep",
            );
        }
    }
    TO_WRITE.set(Some(body));
    stop::end()
}
