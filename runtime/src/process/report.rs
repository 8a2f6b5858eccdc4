//! Shows a place in the source, from the lines that the executable carries.

use crate::value::Site;

/// The file, line and column of `site`, then its line and a caret, each on a line of its own.
pub fn located(site: Site) -> String {
    let image = crate::eduction::engine().image;
    let Some(place) = image.places.get(site as usize) else {
        return String::new();
    };
    let line = &image.lines[place.line as usize];
    let before = line.text.get(..place.column as usize).unwrap_or_default();
    let blank = |c| if c == '\t' { c } else { ' ' };
    let indent: String = before.chars().map(blank).collect();
    let (file, number, text) = (&image.files[line.file as usize], line.number, &line.text);
    let (column, margin) = (indent.len() + 1, " ".repeat(number.to_string().len()));
    format!("\n{margin}--> {file}:{number}:{column}\n{number} | {text}\n{margin} | {indent}^")
}
