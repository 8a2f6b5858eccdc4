//! Runs every example in the README and the manual. `docs/testing.md` gives the conventions.

use std::path::Path;

use libtest_mimic::{Arguments, Failed, Trial};
use pellucid_tests::{Sandbox, repository};

/// A row of a table that runs one of these beside `lucid` must print the same, if it is installed.
const PEERS: [&str; 4] = ["awk", "mlr", "jq", "sqlite3"];

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("\n```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
}

/// The commands of a console block, each with the output that it shows.
fn commands(block: &str) -> Vec<(String, String)> {
    let mut commands: Vec<(String, String)> = Vec::new();
    for line in block.lines() {
        match (
            line.strip_prefix("$ "),
            line.strip_prefix("> ")
                .or(line.strip_prefix('>').filter(|rest| rest.is_empty())),
            commands.last_mut(),
        ) {
            (Some(command), ..) => commands.push((command.into(), String::new())),
            (_, Some(more), Some((command, shown))) if shown.is_empty() => {
                *command += &format!("\n{more}")
            }
            (.., last) => {
                last.expect("a console block starts with a command").1 += &format!("{line}\n")
            }
        }
    }
    commands
}

fn trimmed(text: &str) -> Vec<&str> {
    text.trim_end().lines().map(str::trim_end).collect()
}

fn check_page(path: &Path) -> Result<(), Failed> {
    let (page, sandbox) = (
        std::fs::read_to_string(path)?,
        Sandbox::new(env!("CARGO_BIN_EXE_under-test")),
    );
    let output = |command: &str| sandbox.shell(&format!("exec 2>&1\n{command}")).text();
    for (language, text) in blocks(&page) {
        if language == "lucid" {
            let named = text
                .lines()
                .take(2)
                .filter_map(|line| line.strip_prefix("// "))
                .find(|name| name.ends_with("lu") && name.contains('.') && !name.contains(' '));
            let name = named.unwrap_or("example.lu");
            sandbox.write(name, format!("{text}\n"));
            sandbox.lucid(&["check", name]).success();
        }
        for (command, shown) in commands(if language == "console" { text } else { "" }) {
            assert_eq!(trimmed(&output(&command)), trimmed(&shown), "$ {command}");
        }
    }
    // The page on SQL shows how its database is made, which takes a peer that may not be there.
    output("test -f shop.sql && sqlite3 shop.db < shop.sql");
    for row in page.lines().filter(|line| line.starts_with("| ")) {
        let row = row.replace("\\|", "\0");
        let command = |cell: &str| cell.trim().trim_matches('`').trim().replace('\0', "|");
        let commands: Vec<String> = row.split('|').skip(2).take(2).map(command).collect();
        let is_run = |peer: &&str| commands[0].starts_with(&format!("{peer} "));
        let Some(peer) = PEERS
            .into_iter()
            .find(is_run)
            .filter(|_| commands[1].starts_with("lucid "))
        else {
            continue;
        };
        let input = if peer == "awk" { "log" } else { "/dev/null" };
        let run = |command: &str| sandbox.shell(&format!("({command}) < {input}"));
        let ours = run(&commands[1]);
        let is_sound = ours.status == Some(0) && ours.errors.is_empty() && !ours.text().is_empty();
        assert!(is_sound, "{row}\n{}", ours.errors);
        if run(&format!("command -v {peer}")).status == Some(0) {
            assert_eq!(ours.text(), run(&commands[0]).text(), "{row}");
        }
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    let entries = |folder: &str| {
        std::fs::read_dir(repository().join(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let pages = entries("docs")
        .chain(entries("examples").map(|folder| folder.join("README.md")))
        .chain([repository().join("README.md")]);
    let trial = |path: std::path::PathBuf| {
        let name = path
            .strip_prefix(repository())
            .unwrap()
            .display()
            .to_string();
        let needs_parallel = std::fs::read_to_string(&path)
            .unwrap()
            .contains("| parallel --pipe");
        let skipped = needs_parallel
            && Sandbox::new("none")
                .shell("parallel --version | grep GNU")
                .status
                != Some(0);
        Trial::test(name, move || check_page(&path)).with_ignored_flag(skipped)
    };
    let trials = pages
        .filter(|path| path.is_file() && path.extension().is_some_and(|ending| ending == "md"))
        .map(trial)
        .collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
