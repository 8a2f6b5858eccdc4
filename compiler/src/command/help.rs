//! The text of an executable's `--help`: its opening comment, its options, and those of our flags
//! that apply to it, in the words of `lucid`'s own help.

use clap::{Arg, Args};
use pellucid_runtime::image::{InputMode, Style};
use pellucid_runtime::pop;
use pellucid_runtime::settings::Settings;
use pellucid_runtime::settings::interface::OptionKind;

use super::flags::Flags;
use crate::source::{File, shebang};
use crate::syntax::Declaration;

/// A flag that is wider than this has its meaning on the next line.
const WIDEST_FLAG: usize = 24;

/// What decides which of our flags apply.
pub struct Needs<'a> {
    pub settings: &'a Settings,
    pub has_ferds: bool,
    pub has_inputs: bool,
    pub takes_arguments: bool,
}

impl Needs<'_> {
    fn writes_records(&self) -> bool {
        self.settings.output.is_some_and(Style::is_records)
    }

    /// Whether an executable takes a flag, and it may matter. `name` is the long name if it has one.
    fn has_use_for(&self, name: &str) -> bool {
        use InputMode::{Csv, Fields, Json, Pop, Tsv};
        let settings = self.settings;
        let reads =
            |modes: &[InputMode]| self.has_inputs && modes.contains(&settings.input.unwrap_or(Pop));
        let has_rows = self.has_inputs && settings.input.is_some_and(InputMode::has_rows);
        let has_records = has_rows && settings.input.is_some_and(InputMode::is_records);
        match name {
            "out" | "n" | "u" | "quiet" | "max-errors" => true,
            "c" | "l" | "in" => self.has_inputs && settings.input.is_none(),
            "s" => settings.output.is_none(),
            "p" => reads(&[Pop]),
            // The last two are taken out again if the program proves to have no state to merge.
            "progress" | "memory" | "partial" | "merge" => self.has_inputs,
            "input" => self.has_inputs && (self.takes_arguments || !has_records),
            "threads" | "drain" => has_rows,
            "F" => reads(&[Csv, Tsv, Fields]),
            "no-header" => reads(&[Csv, Tsv]) && settings.no_header,
            "quotes" | "no-quotes" | "escapes" | "no-escapes" => reads(&[Csv, Tsv]),
            "decimal-comma" | "comment" => {
                has_records && settings.input.and_then(InputMode::columnar).is_none()
            }
            "rows" => reads(&[Json]),
            "union" => self.writes_records(),
            "missing" => settings.missing.is_some(),
            "encoding" => settings.encoding.is_some(),
            "tick" => settings.tick.is_some(),
            "shape" => self.has_ferds,
            _ => false,
        }
    }

    /// The modes that an executable takes are fewer than those of `lucid`.
    fn meaning(&self, flag: &Arg) -> String {
        let output = self.settings.output.unwrap_or(Style::Pop);
        match flag.get_long() {
            Some("in") => "how input is read: pop, chars or lines (default: pop)".into(),
            Some("out") => {
                let is_offered = |&style: &Style| match style.columnar() {
                    Some(_) => style == output,
                    None => style == Style::Lines || style.is_records() == self.writes_records(),
                };
                let offered = Style::ALL.into_iter().filter(is_offered).map(Style::name);
                let (all, own) = (Vec::from_iter(offered).join(", "), output.name());
                format!("one of {all} (default: {own})")
            }
            _ => {
                let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
                let (first, rest) = help.split_at(help.ceil_char_boundary(1));
                (first.to_lowercase() + rest)
                    .replace('[', "(")
                    .replace(']', ")")
            }
        }
    }
}

fn spelling(flag: &Arg) -> String {
    let names = match (flag.get_short(), flag.get_long()) {
        (Some(short), Some(long)) => format!("-{short}, --{long}"),
        (Some(short), None) => format!("-{short}"),
        (None, long) => format!("    --{}", long.unwrap_or_default()),
    };
    let value = flag.get_value_names().and_then(<[_]>::first);
    match value.filter(|_| flag.get_action().takes_values()) {
        Some(value) if flag.is_require_equals_set() => format!("{names}[={value}]"),
        Some(value) => format!("{names} {value}"),
        None => names,
    }
}

fn own_row(declared: &Declaration) -> (String, String) {
    let (name, help) = (&declared.option.name, &declared.help);
    let flag = match declared.option.kind {
        OptionKind::Switch if declared.default.iter().any(|on| on.as_bool() == Some(true)) => {
            return (
                format!("    --[no-]{name}"),
                format!("{help} (default: on)"),
            );
        }
        OptionKind::Switch => return (format!("    --{name}"), help.clone()),
        OptionKind::Integer => format!("    --{name} N"),
        OptionKind::Real => format!("    --{name} NUMBER"),
        OptionKind::Text => format!("    --{name} TEXT"),
    };
    let Some(default) = &declared.default else {
        return (flag, format!("{help} (required)"));
    };
    let mut text = Vec::new();
    pop::write(&mut text, default, Style::Lines);
    let quote = if default.is_number() { "" } else { "'" };
    let text = String::from_utf8_lossy(&text);
    (flag, format!("{help} (default: {quote}{text}{quote})"))
}

fn printable(text: &str) -> String {
    let escaped = |c: char| match c.is_control() {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    text.chars().map(escaped).collect()
}

fn table(title: &str, rows: &[(String, String)]) -> String {
    let widths = rows.iter().map(|row| row.0.chars().count());
    let width = widths.filter(|&width| width <= WIDEST_FLAG).max();
    let width = width.unwrap_or(0);
    let line = |(flag, meaning): &(String, String)| match flag.chars().count() > width {
        true => format!("  {flag}\n  {:width$}  {}\n", "", printable(meaning)),
        false => format!("  {flag:width$}  {}\n", printable(meaning)),
    };
    format!("\n{title}:\n{}", String::from_iter(rows.iter().map(line)))
}

/// The comment that a file starts with, less its slashes.
fn opening_comment(file: &File) -> String {
    let text = file.text[shebang(&file.bytes).len()..].trim_start();
    let lines = text
        .lines()
        .map_while(|line| line.trim().strip_prefix("//"));
    let line = |line: &str| printable(&line.strip_prefix(' ').unwrap_or(line).replace('\t', " "));
    lines.map(|one| line(one) + "\n").collect()
}

/// The text that follows the executable's name, and the long flags of ours that it lists.
pub fn help(file: &File, options: &[Declaration], needs: &Needs) -> (String, Vec<String>) {
    let mut text = String::from("[FLAGS]");
    for declared in options.iter().filter(|one| one.option.is_required) {
        text += &format!(" --{} TEXT", declared.option.name);
    }
    text += match needs {
        Needs {
            takes_arguments: true,
            ..
        } => " [--] [ARG...]\n",
        Needs {
            has_inputs: true, ..
        } => " [FILE...]\n",
        _ => "\n",
    };
    let comment = opening_comment(file);
    if !comment.is_empty() {
        text += &format!("\n{comment}");
    }
    if !options.is_empty() {
        text += &table("Options", &Vec::from_iter(options.iter().map(own_row)));
    }
    let all = Flags::augment_args(clap::Command::new(""));
    let applies = |flag: &&Arg| {
        let short = flag.get_short().map(String::from).unwrap_or_default();
        needs.has_use_for(flag.get_long().unwrap_or(&short))
    };
    let flags: Vec<&Arg> = all.get_arguments().filter(applies).collect();
    let mut rows = Vec::from_iter(
        flags
            .iter()
            .map(|flag| (spelling(flag), needs.meaning(flag))),
    );
    rows.push(("-h, --help".into(), "print this help".into()));
    rows.push(("    --version".into(), "print the version".into()));
    let longs = flags.iter().filter_map(|flag| flag.get_long());
    let longs = longs.chain(["help", "version"]).map(String::from);
    (text + &table("Flags", &rows), longs.collect())
}
