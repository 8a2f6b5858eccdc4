//! What the manual's tables say of a function or an operator, so that there is one text to keep.

macro_rules! pages {
    ($($name:literal),*) => { [$(include_str!(concat!(env!("PELLUCID_MANUAL"), "/", $name, ".md"))),*] };
}

const PAGES: [&str; 2] = pages!["library", "language"];

/// The pieces of code in a row's first cell, and its second cell. Only tables that define count.
fn rows() -> impl Iterator<Item = (Vec<&'static str>, &'static str)> {
    let mut defines = false;
    let lines = PAGES.into_iter().flat_map(str::lines);
    lines.filter_map(move |line| {
        let mut cells = line.strip_prefix("| ")?.split(" | ");
        let (first, second) = (cells.next()?, cells.next()?.trim_end_matches(" |"));
        if !line.contains('`') {
            defines = ["function", "operator", "expression", "form"].contains(&first);
            return None;
        }
        defines.then(|| (first.split('`').skip(1).step_by(2).collect(), second))
    })
}

/// Such as `join(list, sep)`.
fn is_call(code: &str, name: &str) -> bool {
    (code.strip_prefix(name)).is_some_and(|rest| rest.starts_with('('))
}

/// Markdown has no use in an editor for links to other pages.
fn without_links(text: &str) -> String {
    let mut text = text.replace("\\|", "|");
    while let Some(middle) = text.find("](")
        && let Some(start) = text[..middle].rfind('[')
        && let Some(length) = text[middle..].find(')')
    {
        text.replace_range(middle..=middle + length, "");
        text.remove(start);
    }
    text
}

fn entry(mentions: impl Fn(&str) -> bool) -> Option<String> {
    let (codes, meaning) = rows().find(|row| row.0.iter().any(|code| mentions(code)))?;
    let (codes, meaning) = (codes.join("\n"), without_links(meaning));
    Some(format!("```lucid\n{codes}\n```\n{meaning}"))
}

pub fn of_function(name: &str) -> Option<String> {
    entry(|code| is_call(code, name))
}

/// The same for a word of the grammar, such as `fby`.
pub fn of_word(word: &str) -> Option<String> {
    entry(|code| is_call(code, word) || code.split(' ').any(|part| part == word))
}

/// How a function is called.
pub fn head(name: &str) -> Option<&'static str> {
    (rows().flat_map(|row| row.0)).find(|code| is_call(code, name))
}
