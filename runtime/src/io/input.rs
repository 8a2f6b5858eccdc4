//! The input variables: the values that each has read and may still be asked for.
//!
//! A variable that has its source to itself takes whatever has arrived, in one batch: nobody can
//! tell. Variables that share standard input take one value at a time, in the order of demand.
//! On a terminal only the values that are demanded are asked for.

use std::collections::BTreeMap;

use super::files::Files;
use super::origins::Origins;
use super::progress::Progress;
use super::records::Records;
use super::threads::{Ahead, Hire, Worker};
use super::{Io, signals, source::Source};
use crate::image::{Column, Evaluator, Image, InputMode, Sharing};
use crate::ops;
use crate::ops::feed::Feed;
use crate::settings::Settings;
use crate::stop::{fatal, tell};
use crate::value::{FilePlace, Origin, Value, tag};

/// Few enough values to stay in the first-level cache.
const BATCH: usize = 1024;
/// How far from the value read last an error looks for its operand.
pub const NEARBY: i64 = 4;

/// The values of a stream from time `base` on, as generated code sees them.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Window {
    pub base: i64,
    pub length: usize,
    /// Values, or bytes for character input.
    pub items: *mut u8,
}

#[derive(Default)]
struct Variable {
    name: &'static str,
    source: usize,
    alone: bool,
    base: i64,
    values: Vec<Value>,
    /// Character input. Alone, the bytes lie in the source's buffer and only their count is here.
    bytes: Vec<u8>,
    borrowed: usize,
    /// The values before this time borrow nothing.
    owned_until: i64,
    /// The values that have been typed, by time. With prompts the window stays empty.
    typed: BTreeMap<i64, Value>,
    /// The time whose prompt is waiting for an answer.
    prompted: Option<i64>,
    origins: Origins,
    /// The latest time that has made this read more.
    wanted: i64,
    /// The values before time `kept` that have left the window.
    first: Vec<Value>,
    kept: i64,
    ended: bool,
}

pub enum Supply {
    Worker(Box<Worker>),
    Feed(Box<dyn Feed>),
}

pub struct Inputs {
    pub mode: InputMode,
    prompts: bool,
    /// Standard input, then the files.
    sources: Vec<Source>,
    variables: Vec<Variable>,
    progress: Option<Progress>,
    /// On another thread, what takes the place of the sources.
    supply: Option<Supply>,
    /// For tests: whether to say at the end how many blocks the workers saved.
    counts_blocks: bool,
}

/// Whether `part` may have been taken from an input's value.
fn is_within(part: &Value, whole: &Value) -> bool {
    match (part.as_string(), whole.as_string(), whole.as_row()) {
        (.., Some(cells)) => cells.iter().any(|cell| is_within(part, cell)),
        (Some(part), Some(text), _) => {
            text == part || !part.is_empty() && memchr::memmem::find(text, part).is_some()
        }
        _ => !whole.is_fault() && part.tag() == whole.tag() && part.equals(whole),
    }
}

impl Inputs {
    /// `words` name the files of the variables that have none of their own.
    pub fn open(
        image: &'static Image,
        settings: &Settings,
        words: &[Vec<u8>],
        mode: InputMode,
        prompts: bool,
    ) -> Inputs {
        let cells = || image.inputs.iter().map(|&cell| &image.cells[cell as usize]);
        let known = |name: &str| name.is_empty() || cells().any(|cell| cell.name == name);
        if let Some((name, _)) = settings.files.iter().find(|(name, _)| !known(name)) {
            fatal(format_args!(
                "--input names `{name}`, which is not an input of this program"
            ));
        }
        let files_of = |name: &str| -> Vec<&[u8]> {
            let files = settings.files.iter().filter(|file| file.0 == name);
            files.map(|file| &file.1[..]).collect()
        };
        let source = |paths: &[&[u8]]| {
            let files = Files::in_turn(paths, mode != InputMode::Chars && !prompts);
            let source = match mode.is_records() {
                true => Source::of_records(
                    files,
                    mode,
                    Records::new(mode, image, &image.needles, settings),
                ),
                false => Source::new(files, mode).sifted(&image.needles),
            };
            source.heeding(settings)
        };
        let shared: Vec<&[u8]> = files_of("")
            .into_iter()
            .chain(words.iter().map(Vec::as_slice))
            .collect();
        let mut sources = vec![source(&shared)];
        let mut variables = Vec::new();
        for cell in cells() {
            let paths = files_of(&cell.name);
            let alone = !matches!(paths[..], [] | [b"-"]);
            sources.extend(alone.then(|| source(&paths)));
            variables.push(Variable {
                name: &cell.name,
                source: if alone { sources.len() - 1 } else { 0 },
                alone,
                kept: match cell.evaluator {
                    Evaluator::Input { kept, .. } => kept.into(),
                    _ => 0,
                },
                wanted: -1,
                ..Variable::default()
            });
        }
        let sharing = variables.iter().filter(|v| !v.alone).count();
        if let (0, false, [file, ..]) = (sharing, variables.is_empty(), &shared[..]) {
            let file = String::from_utf8_lossy(file);
            fatal(format_args!(
                "nothing would read {file}, since --input gives every input a file of its own"
            ));
        }
        for variable in &mut variables {
            variable.alone |= sharing == 1 && !prompts;
        }
        let size = || {
            sources[usize::from(sharing == 0)..]
                .iter()
                .map(|source| source.files().size())
                .sum()
        };
        let drains = settings.drain && !variables.is_empty();
        if drains || settings.holds_rows_back() {
            signals::catch(drains);
        }
        let progress = settings.progress.then(|| Progress::new(size()));
        Inputs {
            mode,
            prompts,
            sources,
            variables,
            progress,
            supply: None,
            counts_blocks: settings.shrink_thresholds
                && std::env::var_os("PELLUCID_COUNT_BLOCKS").is_some(),
        }
    }

    /// Lets other threads work on the one input, as far as the image allows.
    pub fn share(&mut self, image: &Image, settings: &Settings, hire: Hire, ops: &ops::State) {
        let (has_lanes, has_shards) = (
            ops.lanes.hire.get().is_some(),
            ops.shards.hire.get().is_some(),
        );
        let are_lines = self.mode == InputMode::Lines;
        let sharing = match image.sharing {
            // Only the main thread can tell when a row came, or that none did.
            _ if settings.tick.is_some() || image.columns.contains(&Column::Now) => Sharing::None,
            // Rows that are held back depend on each other.
            Sharing::Whole if settings.holds_rows_back() => Sharing::Rows { prepared: 0 },
            sharing => sharing,
        };
        let has_work = match sharing {
            Sharing::None => false,
            Sharing::Parcels if !has_shards => false,
            Sharing::Rows { prepared: 0 } if !has_lanes => self.mode.is_records(),
            _ => are_lines || self.mode.is_records(),
        };
        if let ([only], true) = (
            &self.variables[..],
            has_work && settings.threads.is_none_or(|threads| threads.get() > 1),
        ) {
            let mut ahead = Ahead::new(
                sharing,
                are_lines,
                hire,
                settings.threads,
                settings.shrink_thresholds,
            );
            ahead.pace.may_deal = has_shards;
            self.sources[only.source].ahead = Some(Box::new(ahead));
        }
    }

    /// The one input of another thread's program.
    pub fn supplied(supply: Supply, mode: InputMode) -> Inputs {
        Inputs {
            mode,
            prompts: false,
            sources: Vec::new(),
            variables: vec![Variable {
                alone: true,
                ..Variable::default()
            }],
            progress: None,
            supply: Some(supply),
            counts_blocks: false,
        }
    }

    /// Where the value of an input that was read at `time` came from. An operator may have read
    /// a neighbour since its operand, so one up to `furthest` that holds the `offender` is preferred.
    pub fn origin(
        &mut self,
        index: usize,
        [time, furthest]: [i64; 2],
        offender: Option<&Value>,
    ) -> Option<Origin> {
        if let Some(Supply::Feed(feed)) = &self.supply {
            return feed.origin(time);
        }
        let variable = self.variables.get(index)?;
        let holds = |time: &i64| {
            let value = variable
                .values
                .get(usize::try_from(time - variable.base).ok()?)?;
            is_within(offender?, value).then_some(*time)
        };
        let nearby = (0..=NEARBY)
            .map(|back| time - back)
            .chain(time + 1..=furthest.min(time + NEARBY));
        let time = nearby
            .into_iter()
            .find_map(|time| holds(&time))
            .unwrap_or(time);
        let window = self.window(index);
        let mut origin = variable
            .origins
            .at(time)
            .filter(|_| time < window.base + window.length as i64)?;
        if let FilePlace::Value(_) = origin.place
            && let Some(line) = self.sources[variable.source].line_of_constant(time)
        {
            origin.place = FilePlace::Line(line);
        }
        Some(origin)
    }

    /// Ends the progress bar, and leaves a seekable standard input after what was used. The value
    /// read last was that of input `index` at `time`. So many blocks have gone to lanes and to
    /// shards, and so many pages of results to writers.
    pub fn close(&mut self, index: usize, time: i64, [split, dealt, pages]: [u64; 3]) {
        if let Some(progress) = self.progress.take() {
            progress.finish();
        }
        if std::mem::take(&mut self.counts_blocks) {
            let used = self
                .sources
                .iter()
                .flat_map(|source| &source.ahead)
                .map(|ahead| ahead.used);
            tell(format_args!(
                "blocks: {} {split} {dealt} {pages}\n",
                used.sum::<u64>()
            ));
        }
        let Some(reader) = self
            .variables
            .iter()
            .position(|variable| variable.source == 0)
        else {
            return;
        };
        let (variable, window) = (&self.variables[reader], self.window(reader));
        let used = variable.wanted.max(if index == reader { time } else { -1 }) + 1;
        let unused = (window.base + window.length as i64 - used).max(0) as usize;
        self.sources[0].give_back(if variable.alone { unused } else { 0 }, &variable.origins);
        self.variables.clear();
    }

    #[inline]
    pub fn window(&self, index: usize) -> Window {
        let variable = &self.variables[index];
        let (items, length) = match self.mode {
            InputMode::Chars if variable.alone => {
                let end = self.sources[variable.source].unused();
                (end.wrapping_sub(variable.borrowed), variable.borrowed)
            }
            InputMode::Chars => (variable.bytes.as_ptr(), variable.bytes.len()),
            _ => (variable.values.as_ptr().cast(), variable.values.len()),
        };
        Window {
            base: variable.base,
            length,
            items: items.cast_mut(),
        }
    }

    /// The value at `time`, unless it is yet to be read.
    #[inline]
    pub fn get(&self, index: usize, time: i64) -> Option<Value> {
        let (variable, window) = (&self.variables[index], self.window(index));
        let Ok(at) = usize::try_from(time - window.base) else {
            return Some(variable.first[time as usize].clone());
        };
        if at >= window.length {
            return match variable.typed.range(..=time).next_back() {
                Some((&typed, value)) if typed == time || value.is_eod() => Some(value.clone()),
                _ => variable.ended.then_some(Value::EOD),
            };
        }
        Some(match self.mode {
            // SAFETY: the window holds `length` bytes.
            InputMode::Chars => Value::char(unsafe { *window.items.add(at) }),
            _ => variable.values[at].owned(),
        })
    }

    /// Whether it is time to look for values to retire before reading on.
    #[inline]
    pub fn is_crowded(&self, index: usize) -> bool {
        self.variables[index].alone || self.window(index).length % 256 == 255
    }

    /// Forgets the values before time `wanted`, if that is worth moving the rest.
    pub fn retire(&mut self, index: usize, wanted: i64) {
        let Window { base, length, .. } = self.window(index);
        let count = (wanted.saturating_sub(base)).clamp(0, length as i64) as usize;
        if count < length - count {
            return;
        }
        for time in base..self.variables[index].kept.min(base + count as i64) {
            let value = self.get(index, time);
            self.variables[index].first.extend(value);
            self.variables[index].origins.keep_first(time);
        }
        let variable = &mut self.variables[index];
        variable.base += count as i64;
        variable.origins.retire(variable.base);
        match self.mode {
            InputMode::Chars if variable.alone => variable.borrowed -= count,
            InputMode::Chars => drop(variable.bytes.drain(..count)),
            _ => drop(variable.values.drain(..count)),
        }
    }

    /// Reads on toward the value for `time`. Gives nothing if the demand must be suspended.
    #[inline]
    pub fn advance(&mut self, io: &Io, index: usize, time: i64, ops: &ops::State) -> Option<()> {
        let window = self.window(index);
        let (variable, next) = (
            &mut self.variables[index],
            window.base + window.length as i64,
        );
        if let Some(supply) = &mut self.supply {
            variable.own();
            // SAFETY: the values of the batch before have just been owned.
            unsafe {
                match supply {
                    Supply::Worker(worker) => worker.take(&mut variable.values, next, &io.output),
                    Supply::Feed(feed) => feed.take(&mut variable.values, next, ops),
                }
            }
            variable.ended = variable.values.pop_if(|last| last.is_eod()).is_some();
            return Some(());
        }
        let (source, progress) = (&mut self.sources[variable.source], self.progress.as_ref());
        let reading = Reading { io, progress, ops };
        variable.wanted = variable.wanted.max(time);
        if variable.alone {
            return variable.take_batch(source, next, reading);
        }
        if self.prompts && variable.prompted.replace(time) != Some(time) {
            io.output.flush();
            tell(format_args!("{}({time}): ", variable.name));
        }
        let value = loop {
            match source.next() {
                Some(value) => break value,
                None => reading.fill(source, source.unused())?,
            };
        };
        if self.prompts {
            if value.is_eod() && source.has_ended() {
                tell("\n");
                source.reopen();
            }
            variable.typed.insert(time, value);
        } else if value.is_eod() {
            variable.ended = true;
        } else {
            source.note_last(&mut variable.origins, next);
            match self.mode {
                InputMode::Chars => variable.bytes.extend(value.as_string().unwrap_or_default()),
                _ => variable.values.push(value),
            }
        }
        Some(())
    }
}

/// What a read needs besides its source.
#[derive(Clone, Copy)]
struct Reading<'a> {
    io: &'a Io,
    progress: Option<&'a Progress>,
    ops: &'a ops::State,
}

impl Reading<'_> {
    fn show_progress(self, source: &Source) {
        if let Some(progress) = self.progress {
            progress.advance(source.files().take_count());
        }
    }

    fn fill(self, source: &mut Source, keep: *const u8) -> Option<isize> {
        let distance = source.fill(self.io, keep);
        self.show_progress(source);
        distance
    }
}

impl Variable {
    /// The values that may borrow a buffer or a batch.
    fn borrowing(&mut self) -> &mut [Value] {
        &mut self.values[(self.owned_until - self.base).max(0) as usize..]
    }

    fn own(&mut self) {
        let borrows = |value: &&mut Value| matches!(value.tag(), tag::SLICE | tag::ROW);
        self.borrowing()
            .iter_mut()
            .filter(borrows)
            .for_each(|value| *value = value.owned());
        self.owned_until = self.base + self.values.len() as i64;
    }

    /// Takes a batch of values, of which the first is for `time`.
    #[inline(never)]
    fn take_batch(&mut self, source: &mut Source, time: i64, reading: Reading) -> Option<()> {
        if source.mode == InputMode::Chars {
            reading.fill(source, source.unused().wrapping_sub(self.borrowed))?;
            self.borrowed += source.take_bytes(&mut self.origins, time);
            self.ended = source.has_ended();
            return Some(());
        }
        let (before, most) = (self.values.len(), if reading.io.shrunk { 2 } else { BATCH });
        loop {
            // SAFETY: the values are owned below, before the block is released.
            if unsafe { source.lend_block(&mut self.values, most) } {
                return Some(());
            } else if source.mode.is_records() || source.holds_block() {
                self.own();
                source.release_block(reading.ops);
            }
            // SAFETY: the rows of the batch before have just been owned, and lines follow the
            // buffer below. Generated code owns its copies before any demand.
            unsafe { source.take_values(&mut self.values, most, &mut self.origins, time) };
            if self.values.len() > before {
                self.ended = self.values.pop_if(|last| last.is_eod()).is_some();
                if self.ended {
                    reading.io.output.input_header.set(source.header());
                } else {
                    source.offer_block(self.base + self.values.len() as i64 - 1, reading.ops);
                }
                return Some(());
            } else if source.take_block(reading.io, &mut self.origins, time, reading.ops) {
                reading.show_progress(source);
                continue;
            }
            let lines = match source.mode {
                InputMode::Lines => self.borrowing(),
                _ => &mut [],
            };
            let oldest = lines.first().and_then(Value::as_string).map(<[u8]>::as_ptr);
            let distance = reading.fill(source, oldest.unwrap_or(source.unused()))?;
            if distance != 0 {
                for line in lines {
                    // SAFETY: `fill` has kept the bytes from the oldest line on, and moved them so far.
                    unsafe { line.relocate(distance) }
                }
            }
        }
    }
}
