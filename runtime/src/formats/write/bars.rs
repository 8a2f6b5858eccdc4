//! Draws rows of labels and a number as a bar chart, as wide as the terminal.
//!
//! The last cell of a row is its number. Rows are held back to find the scale, and a chart that is
//! too long for that is drawn in parts.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{Aligned, Writer, write_other};
use crate::stop::complain;
use crate::value::{Fault, Value};

const USUAL_WIDTH: usize = 80;
const WIDEST: usize = 2000;
/// The least room for bars, however narrow the terminal.
const NARROWEST: usize = 8;
const MOST_HELD: usize = 10_000;
/// From one eighth of a column to all of it.
const BLOCKS: [char; 8] = ['▏', '▎', '▍', '▌', '▋', '▊', '▉', '█'];

pub struct Bars {
    width: usize,
    /// Lays out the labels and the numbers.
    grid: Aligned,
    numbers: Vec<Option<f64>>,
    /// The least and the greatest number so far, and 0 between them.
    range: (f64, f64),
    has_warned: bool,
}

/// What `COLUMNS` says, or else the terminal on standard output or standard error.
fn terminal_width() -> usize {
    let of_terminal = |descriptor| {
        // SAFETY: zeros are a valid size, and the call writes no more than one.
        let size = unsafe {
            let mut size: libc::winsize = std::mem::zeroed();
            libc::ioctl(descriptor, libc::TIOCGWINSZ, &raw mut size);
            size
        };
        usize::from(size.ws_col)
    };
    let named = std::env::var("COLUMNS").ok();
    (named.and_then(|text| text.parse().ok()).into_iter())
        .chain([1, 2].map(of_terminal))
        .find(|&width| width > 0)
        .map_or(USUAL_WIDTH, |width| width.min(WIDEST))
}

fn text_of(cell: &Value) -> Vec<u8> {
    let mut text = Vec::new();
    match cell.as_string() {
        Some(bytes) => text.extend_from_slice(bytes),
        None => write_other(&mut text, cell),
    }
    text
}

/// The label with its control characters escaped, and cut short if it is wider than `room`.
fn clipped(label: &Value, room: usize) -> Value {
    let mut text = String::new();
    for c in String::from_utf8_lossy(&text_of(label)).chars() {
        match c.is_control() {
            true => text.extend(c.escape_default()),
            false => text.push(c),
        }
    }
    if text.width() > room {
        let mut used = 1;
        let fits = |c: &char| {
            used += c.width().unwrap_or(0);
            used <= room
        };
        text = text.chars().take_while(fits).chain(['…']).collect();
    }
    Value::string(text.as_bytes())
}

/// The bar for `x`, in `room` columns that span `low` to `high`.
fn bar(x: f64, (low, high): (f64, f64), room: usize) -> String {
    // Halves, since the span of two finite reals may not be finite.
    let share = |x: f64| x.abs() / 2.0 / (high / 2.0 - low / 2.0);
    let axis = (share(low) * room as f64).round() as usize;
    let eighths = ((share(x) * (8 * room) as f64).round() as usize).max(1);
    if x < 0.0 {
        // There are no blocks that fill a column from the right by eighths.
        let length = ((eighths + 4) / 8).max(1).min(axis);
        " ".repeat(axis - length) + &"█".repeat(length)
    } else {
        let eighths = eighths.min(8 * (room - axis));
        let mut bar = " ".repeat(axis) + &"█".repeat(eighths / 8);
        bar.extend((eighths % 8).checked_sub(1).map(|part| BLOCKS[part]));
        bar
    }
}

impl Bars {
    pub fn for_terminal() -> Bars {
        Bars {
            width: terminal_width(),
            grid: Aligned::new(usize::MAX),
            numbers: Vec::new(),
            range: (0.0, 0.0),
            has_warned: false,
        }
    }

    fn number(&mut self, cell: &Value) -> Option<f64> {
        let text = text_of(cell);
        let number = fast_float2::parse(text.trim_ascii()).ok();
        let number = number.filter(|x: &f64| x.is_finite());
        let is_missing = text.is_empty() || text == b"null";
        if number.is_none() && !is_missing && !std::mem::replace(&mut self.has_warned, true) {
            complain("warning: --out bars draws the last cell of a row, and one is no number");
        }
        number
    }

    /// Adds their bars to the lines that the grid has given.
    fn draw(&mut self, out: &mut Vec<u8>, lines: &[u8]) {
        let lines = String::from_utf8_lossy(lines);
        let left = lines.lines().map(str::width).max().unwrap_or(0) + 1;
        let room = self.width.saturating_sub(left).max(NARROWEST);
        for (line, number) in lines.lines().zip(self.numbers.drain(..)) {
            let drawn = (number.filter(|&x| x != 0.0)).map(|x| bar(x, self.range, room));
            let padding = " ".repeat(left - line.width());
            let line = format!("{line}{padding}{}", drawn.unwrap_or_default());
            out.extend_from_slice(line.trim_end_matches(' ').as_bytes());
            out.push(b'\n');
        }
    }
}

impl Writer for Bars {
    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        let number = cells.last().and_then(|last| self.number(last));
        let x = number.unwrap_or(0.0);
        self.range = (self.range.0.min(x), self.range.1.max(x));
        self.numbers.push(number);
        // The labels share half of the width.
        let room = (self.width / 2 / (cells.len().max(2) - 1)).max(NARROWEST);
        let shown = |(at, &cell): (usize, &&Value)| match number {
            Some(_) if at + 1 == cells.len() => cell.clone(),
            _ => clipped(cell, room),
        };
        let cells: Vec<Value> = cells.iter().enumerate().map(shown).collect();
        let mut lines = Vec::new();
        self.grid.list(&mut lines, &Vec::from_iter(&cells));
        if self.numbers.len() == MOST_HELD {
            self.grid.finish(&mut lines);
        }
        if !lines.is_empty() {
            self.draw(out, &lines);
        }
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        match value.as_list() {
            Some(items) => self.list(out, &Vec::from_iter(items)),
            None if value.is_table() => value.with_table_pairs(|pairs| {
                self.list(out, &Vec::from_iter(pairs.map(|pair| pair.1)));
            }),
            None => self.list(out, &[value]),
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        let mut lines = Vec::new();
        self.grid.finish(&mut lines);
        self.draw(out, &lines);
    }
}
