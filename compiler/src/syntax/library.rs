//! The library's source, which is part of the compiler, and the names that it defines.
//!
//! A definition starts at the margin with its name and a bracket, so names are found without
//! parsing, and a program pays only for the parts that it calls.

macro_rules! parts {
    ($($name:literal),*) => { [$(($name, include_str!(concat!(env!("PELLUCID_LIBRARY"), "/", $name, ".lu")))),*] };
}

/// The name and the text of each part.
pub const PARTS: &[(&str, &str)] = &parts![
    "files",
    "gather",
    "joins",
    "lists",
    "numbers",
    "pairs",
    "runs",
    "sets",
    "spans",
    "statistics",
    "streams",
    "strings",
    "summaries",
    "vectors"
];

fn defined_in(text: &str) -> impl Iterator<Item = &str> {
    text.lines()
        .filter(|line| !line.starts_with([' ', '/']))
        .filter_map(|line| Some(line.split_once('(')?.0))
}

/// Every function of the library, the private ones too.
pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    PARTS.iter().flat_map(|(_, text)| defined_in(text))
}

pub fn part_defining(function: &str) -> Option<&'static str> {
    let start = format!("\n{function}(");
    let (name, _) = PARTS.iter().find(|(_, text)| text.contains(&start))?;
    Some(name)
}

/// The parts that have something to include.
pub fn public_parts() -> impl Iterator<Item = &'static str> {
    PARTS
        .iter()
        .copied()
        .filter(|(_, text)| defined_in(text).any(|name| !name.starts_with('_')))
        .map(|(name, _)| name)
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::{Form, Op};

    use super::*;

    #[test]
    fn every_name_has_one_meaning() {
        let built_in = Op::ALL.iter().map(|op| op.describe());
        let built_in: Vec<_> = built_in.filter(|op| op.form != Form::Internal).collect();
        for (part, text) in PARTS.iter().copied() {
            for name in defined_in(text) {
                assert_eq!(part_defining(name), Some(part), "{name}");
                assert!(built_in.iter().all(|op| op.name != name), "{name}");
            }
        }
    }

    #[test]
    fn a_call_is_not_taken_for_a_definition() {
        assert_eq!(part_defining("total"), Some("streams"));
        assert_eq!(part_defining("reverse"), None);
    }
}
