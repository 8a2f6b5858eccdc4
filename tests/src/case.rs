//! End-to-end cases, which are data. `tests/README.md` gives their format.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{Outcome, Sandbox, repository, run};

#[derive(Clone, Default)]
pub struct Case {
    pub name: String,
    /// A file of the repository, or else the text of the `program` section.
    path: Option<String>,
    flags: Vec<String>,
    arguments: Vec<String>,
    native: bool,
    status: i32,
    sections: Vec<(String, Vec<u8>)>,
}

/// A target other than the host, and the cache that holds its runtime.
#[derive(Clone)]
pub struct Foreign {
    pub triple: String,
    pub cache: PathBuf,
}

impl Foreign {
    pub const PROCESSORS: [&str; 3] = ["aarch64", "riscv64gc", "s390x"];

    /// Those that `PELLUCID_TARGETS` names, as `PROCESSOR` or `PROCESSOR-musl`. `scratch` is the
    /// suites' own folder under `target`.
    pub fn asked_for(scratch: &str) -> Vec<Foreign> {
        let asked = std::env::var("PELLUCID_TARGETS").unwrap_or_default();
        let asked = asked.replace("all", &Self::PROCESSORS.join(","));
        let foreign = |name: &str| {
            let (processor, library) = name.split_once('-').unwrap_or((name, "gnu"));
            Foreign {
                triple: format!("{processor}-unknown-linux-{library}"),
                cache: Path::new(scratch).join("runtimes"),
            }
        };
        asked.split_terminator(',').map(foreign).collect()
    }

    pub fn processor(&self) -> &str {
        self.triple.split('-').next().unwrap_or_default()
    }

    /// The command that runs an executable of the target.
    pub fn emulator(&self) -> String {
        match self.processor().trim_end_matches("gc") {
            std::env::consts::ARCH => "env".into(),
            other => format!("qemu-{other}"),
        }
    }
}

/// The bytes of an `escaped` section: line ends are dropped, and `\n`, `\r`, `\\` and `\xNN` decoded.
fn unescaped(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let [first, rest @ ..] = text {
        let (byte, length) = match (first, rest) {
            (b'\n', _) => (None, 1),
            (b'\\', [b'n', ..]) => (Some(b'\n'), 2),
            (b'\\', [b'r', ..]) => (Some(b'\r'), 2),
            (b'\\', [b'\\', ..]) => (Some(b'\\'), 2),
            (b'\\', [b'x', ..]) => (
                u8::from_str_radix(str::from_utf8(&rest[1..3]).unwrap(), 16).ok(),
                4,
            ),
            _ => (Some(*first), 1),
        };
        bytes.extend(byte);
        text = &text[length..];
    }
    bytes
}

fn parse(file: &Path) -> Vec<Case> {
    let (text, stem) = (
        fs::read_to_string(file).unwrap(),
        file.file_stem().unwrap().display(),
    );
    let mut cases: Vec<Case> = Vec::new();
    for line in text.split_inclusive('\n') {
        if let Some(name) = line.strip_prefix("=== ") {
            cases.push(Case {
                name: format!("{stem}::{}", name.trim().replace(' ', "_")),
                ..Case::default()
            });
            continue;
        }
        let Some(case) = cases.last_mut() else {
            continue;
        };
        let words = |text: &str| text.split_whitespace().map(String::from).collect();
        match (
            line.strip_prefix("--- "),
            case.sections.last_mut(),
            line.trim().split_once(": "),
        ) {
            (Some(title), ..) => case.sections.push((title.trim().into(), Vec::new())),
            (_, Some((_, contents)), _) => contents.extend(line.bytes()),
            (.., Some(("program", path))) => case.path = Some(path.into()),
            (.., Some(("flags", flags))) => case.flags = words(flags),
            (.., Some(("arguments", arguments))) => case.arguments = words(arguments),
            (.., Some(("engine", "native"))) => case.native = true,
            (.., Some(("status", status))) => case.status = status.parse().unwrap(),
            _ => assert!(
                line.trim().is_empty() || line.starts_with('#'),
                "{}: what is {line:?}?",
                case.name
            ),
        }
    }
    for (title, contents) in cases.iter_mut().flat_map(|case| &mut case.sections) {
        while contents.ends_with(b"\n\n") || contents == b"\n" {
            contents.pop();
        }
        if let Some(plain) = title.strip_suffix(", escaped") {
            (*title, *contents) = (plain.into(), unescaped(contents));
        }
    }
    cases
}

pub fn all() -> Vec<Case> {
    let entries = fs::read_dir(repository().join("tests/cases")).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files.iter().flat_map(|file| parse(file)).collect()
}

impl Case {
    fn section(&self, wanted: &str) -> Option<&[u8]> {
        self.sections
            .iter()
            .find(|section| section.0 == wanted)
            .map(|section| &section.1[..])
    }

    fn files(&self, prefix: &'static str) -> impl Iterator<Item = (&str, &[u8])> {
        self.sections
            .iter()
            .filter_map(move |(title, contents)| Some((title.strip_prefix(prefix)?, &contents[..])))
    }

    /// Runs the case on both engines. The fallback has no code of its own for a target, and the cases
    /// that need it reach it anyway, so another target gets only the first.
    pub fn check(&self, under_test: &str, foreign: Option<&Foreign>) -> Result<(), String> {
        let engines = [if self.native { "native" } else { "auto" }, "demand"];
        for &engine in &engines[..2 - usize::from(foreign.is_some())] {
            let sandbox = Sandbox::new(under_test);
            let outcome = self.outcome(&sandbox, engine, foreign);
            self.judge(&sandbox, &outcome).map_err(|fault| {
                format!(
                    "[{engine}] {fault}\n--- status {:?}, output\n{}\n--- errors\n{}",
                    outcome.status,
                    outcome.text(),
                    outcome.errors
                )
            })?;
        }
        Ok(())
    }

    fn outcome(&self, sandbox: &Sandbox, engine: &str, foreign: Option<&Foreign>) -> Outcome {
        sandbox.write("program.lu", self.section("program").unwrap_or_default());
        self.files("file ")
            .for_each(|(name, contents)| sandbox.write(name, contents));
        let mut build = sandbox.command("lucid");
        build
            .args([
                "build",
                "--engine",
                engine,
                "-o",
                "program",
                self.path.as_deref().unwrap_or("program.lu"),
            ])
            .args(&self.flags);
        let mut program = sandbox.command(sandbox.path("program"));
        if let Some(foreign) = foreign {
            build
                .args(["--target", &foreign.triple])
                .env("PELLUCID_CACHE", &foreign.cache);
            program = sandbox.command(foreign.emulator());
            program.arg("./program");
        }
        let built = run(&mut build, &[], Duration::from_secs(1200));
        if built.status != Some(0) {
            return Outcome {
                status: None,
                ..built
            };
        }
        // An emulator can be thirty times as slow.
        let seconds = if foreign.is_some() { 300 } else { 60 };
        run(
            program.args(&self.arguments),
            &[self.section("input").unwrap_or_default()],
            Duration::from_secs(seconds),
        )
    }

    fn judge(&self, sandbox: &Sandbox, outcome: &Outcome) -> Result<(), String> {
        let output = self
            .section("output")
            .ok_or("the case has no output section")?;
        let errors = self.section("errors").map(String::from_utf8_lossy);
        let unwritten = self
            .files("written ")
            .find(|&(name, wanted)| fs::read(sandbox.path(name)).ok().as_deref() != Some(wanted));
        match errors
            .iter()
            .flat_map(|errors| errors.lines())
            .find(|line| !outcome.errors.contains(line))
        {
            _ if outcome.status != Some(self.status) => {
                Err(format!("wanted status {}", self.status))
            }
            _ if outcome.output != output => Err(format!(
                "wanted the output\n{}",
                String::from_utf8_lossy(output)
            )),
            Some(missing) => Err(format!("wanted {missing:?} among the errors")),
            None if errors.as_ref().is_some_and(|errors| errors.is_empty())
                && !outcome.errors.is_empty() =>
            {
                Err("wanted no errors".into())
            }
            None => unwritten.map_or(Ok(()), |(name, _)| {
                Err(format!("{name} does not hold what it should"))
            }),
        }
    }
}
