//! Shapes, and how they are put on a page, after Wadler's "A prettier printer": a group goes on one
//! line if it fits there, and otherwise each of its own breaks is taken.

const WIDTH: usize = 100;
const INDENT: usize = 2;
/// Without a limit, the blanks before a deep expression would be quadratic in its depth.
const DEEPEST_MARGIN: usize = 80;
/// The width of what cannot go on one line.
const ENDLESS: usize = usize::MAX;

pub struct Shape<'a> {
    kind: Kind<'a>,
    /// On one line.
    pub width: usize,
    /// The width up to its first break, if it has one.
    head: Option<usize>,
    /// Such a comment takes no room, but nothing can follow it on its line.
    ends_in_comment: bool,
}

enum Kind<'a> {
    Text(&'a [u8]),
    Blanks(usize),
    /// A line end, or else this many blanks.
    Break(usize),
    BlankLine,
    Comment {
        text: &'a [u8],
        has_own_line: bool,
    },
    Parts(Arrangement, Vec<Shape<'a>>),
}

#[derive(Clone, Copy, PartialEq)]
enum Arrangement {
    Row,
    Group,
    Indented,
    Aligned,
    Filled,
}

fn columns(text: &[u8]) -> usize {
    String::from_utf8_lossy(text).chars().count()
}

fn leaf(kind: Kind, width: usize, head: Option<usize>) -> Shape {
    let ends_in_comment = matches!(kind, Kind::Comment { .. });
    Shape {
        kind,
        width,
        head,
        ends_in_comment,
    }
}

pub fn text(text: &[u8]) -> Shape<'_> {
    match text.iter().position(|&byte| byte == b'\n') {
        Some(end) => leaf(Kind::Text(text), ENDLESS, Some(columns(&text[..end]))),
        None => leaf(Kind::Text(text), columns(text), None),
    }
}

pub fn blanks<'a>(count: usize) -> Shape<'a> {
    leaf(Kind::Blanks(count), count, None)
}

/// A line end, or this many blanks if its group fits on one line.
pub fn gap<'a>(count: usize) -> Shape<'a> {
    leaf(Kind::Break(count), count, Some(0))
}

pub fn line_end<'a>() -> Shape<'a> {
    gap(ENDLESS)
}

pub fn blank_line<'a>() -> Shape<'a> {
    leaf(Kind::BlankLine, ENDLESS, Some(0))
}

pub fn comment(text: &[u8], has_own_line: bool) -> Shape<'_> {
    let width = if has_own_line { ENDLESS } else { 0 };
    leaf(Kind::Comment { text, has_own_line }, width, Some(0))
}

fn arranged(how: Arrangement, parts: Vec<Shape>) -> Shape {
    let (mut width, mut head, mut ends_in_comment) = (0usize, None, false);
    for (at, part) in parts.iter().enumerate() {
        if how == Arrangement::Filled && at > 0 {
            head.get_or_insert(width);
            width = width.saturating_add(1);
        }
        head = head.or(part.head.map(|own| width.saturating_add(own)));
        width = width.saturating_add(part.width);
        let is_empty = part.width == 0 && part.head.is_none();
        if !is_empty && std::mem::replace(&mut ends_in_comment, part.ends_in_comment) {
            width = ENDLESS;
        }
    }
    Shape {
        ends_in_comment,
        ..leaf(Kind::Parts(how, parts), width, head)
    }
}

/// Its breaks belong to the group around it.
pub fn row<'a>(parts: impl Into<Vec<Shape<'a>>>) -> Shape<'a> {
    arranged(Arrangement::Row, parts.into())
}

pub fn group<'a>(parts: impl Into<Vec<Shape<'a>>>) -> Shape<'a> {
    arranged(Arrangement::Group, parts.into())
}

/// A row whose later lines are one step further in.
pub fn indented<'a>(parts: impl Into<Vec<Shape<'a>>>) -> Shape<'a> {
    arranged(Arrangement::Indented, parts.into())
}

/// A group whose later lines start under its first.
pub fn aligned<'a>(parts: impl Into<Vec<Shape<'a>>>) -> Shape<'a> {
    arranged(Arrangement::Aligned, parts.into())
}

/// As many parts on each line as fit, with blanks between them.
pub fn filled(parts: Vec<Shape>) -> Shape {
    arranged(Arrangement::Filled, parts)
}

struct Page<'o> {
    out: &'o mut Vec<u8>,
    /// The width of the line so far, with the blanks that are owed.
    column: usize,
    /// Blanks and line ends are written only before text, so that none is left over.
    owed_blanks: usize,
    owed_line_ends: usize,
    is_line_empty: bool,
    lines: usize,
}

impl Page<'_> {
    fn end_line(&mut self, margin: usize) {
        self.owed_line_ends = self.owed_line_ends.max(usize::from(!self.is_line_empty));
        self.lines += 1;
        (self.column, self.owed_blanks) = (margin, margin);
        self.is_line_empty = true;
    }

    fn skip(&mut self, count: usize) {
        if !self.is_line_empty {
            self.column += count;
            self.owed_blanks += count;
        }
    }

    fn write(&mut self, text: &[u8]) {
        let line_ends = std::mem::take(&mut self.owed_line_ends);
        let blanks = std::mem::take(&mut self.owed_blanks);
        self.out.extend(std::iter::repeat_n(b'\n', line_ends));
        self.out.extend(std::iter::repeat_n(b' ', blanks));
        self.out.extend_from_slice(text);
        self.is_line_empty = false;
        self.lines += usize::from(text.contains(&b'\n'));
        self.column = match text.iter().rposition(|&byte| byte == b'\n') {
            Some(end) => columns(&text[end + 1..]),
            None => self.column + columns(text),
        };
    }

    fn fits(&self, width: usize, trail: usize) -> bool {
        self.column.saturating_add(width).saturating_add(trail) <= WIDTH
    }

    /// `trail` is the width of what must follow on the same line.
    fn put(&mut self, shape: &Shape, margin: usize, is_flat: bool, trail: usize) {
        match &shape.kind {
            Kind::Text(text) => self.write(text),
            &Kind::Blanks(count) => self.skip(count),
            &Kind::Break(count) if is_flat => self.skip(count),
            Kind::Break(_) => self.end_line(margin),
            Kind::BlankLine => {
                self.end_line(margin);
                self.owed_line_ends = if self.out.is_empty() { 0 } else { 2 };
                self.owed_line_ends -= usize::from(self.out.ends_with(b"\n"));
            }
            &Kind::Comment { text, has_own_line } => {
                match has_own_line {
                    true => self.end_line(margin),
                    false => self.skip(2),
                }
                self.write(text);
                self.end_line(margin);
            }
            Kind::Parts(how, parts) => {
                let fits = is_flat || self.fits(shape.width, trail);
                let (margin, is_flat) = match how {
                    Arrangement::Row => (margin, is_flat),
                    Arrangement::Indented => (margin + INDENT, is_flat),
                    Arrangement::Group | Arrangement::Filled => (margin, fits),
                    Arrangement::Aligned => (self.column, fits),
                };
                let is_filled = *how == Arrangement::Filled;
                self.put_all(parts, is_filled, margin.min(DEEPEST_MARGIN), is_flat, trail);
            }
        }
    }

    fn put_all(
        &mut self,
        parts: &[Shape],
        is_filled: bool,
        margin: usize,
        is_flat: bool,
        mut trail: usize,
    ) {
        let mut trails = Vec::with_capacity(parts.len());
        for part in parts.iter().rev() {
            trails.push(trail);
            trail = match is_filled {
                true => 0,
                false => part.head.unwrap_or(part.width.saturating_add(trail)),
            };
        }
        let mut was_one_line = true;
        for (at, (part, trail)) in parts.iter().zip(trails.into_iter().rev()).enumerate() {
            if is_filled && at > 0 {
                match is_flat || was_one_line && self.fits(part.width, trail + 1) {
                    true => self.skip(1),
                    false => self.end_line(margin),
                }
            }
            let lines = self.lines;
            self.put(part, margin, is_flat, trail);
            was_one_line = self.lines == lines;
        }
    }
}

/// Appends the shape, which ends its last line.
pub fn print(shape: &Shape, out: &mut Vec<u8>) {
    let start = out.len();
    let mut page = Page {
        out,
        column: 0,
        owed_blanks: 0,
        owed_line_ends: 0,
        is_line_empty: true,
        lines: 0,
    };
    page.put(shape, 0, false, 0);
    out.extend((out.len() > start).then_some(b'\n'));
}
