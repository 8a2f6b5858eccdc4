//! `lucid fmt`.

use std::fs;

use pellucid_tests::differential::samples::sample_programs;
use pellucid_tests::{Sandbox, repository};

use crate::{fails, files_under, sandbox};

/// In the style, and with every construct.
const STYLE: &str = include_str!("style.lu");

fn formatted(source: &str) -> String {
    let sandbox = sandbox();
    sandbox.write("p.lu", source);
    sandbox.shell("lucid fmt < p.lu").success()
}

/// The tree of a program, or of a file of definitions. There is none if it does not parse.
fn tree(sandbox: &Sandbox, name: &str, flags: &[&str]) -> Option<String> {
    let including = format!("include \"{name}\"; nil");
    [&[name][..], &["-e", &including]]
        .into_iter()
        .find_map(|program| {
            let outcome = sandbox.lucid(&[&["build", "--emit=tree"], flags, program].concat());
            (outcome.status == Some(0)).then(|| outcome.text())
        })
}

/// Formats the files of the folder `in`, and checks that no tree changes and that it has settled.
fn check_all(sandbox: &Sandbox, flags: &[&str]) {
    let paths = files_under(&sandbox.path("in"), &["lu"]);
    let trees = || {
        Vec::from_iter(
            paths
                .iter()
                .map(|path| tree(sandbox, path.to_str().unwrap(), flags)),
        )
    };
    let comments = || {
        Vec::from_iter(
            paths
                .iter()
                .map(|path| fs::read_to_string(path).unwrap().matches("//").count()),
        )
    };
    let before = (trees(), comments());
    sandbox.lucid(&["fmt", "in"]).success();
    for ((path, old), new) in paths.iter().zip(before.0).zip(trees()) {
        assert!(
            old.is_some() && old == new,
            "{}",
            fs::read_to_string(path).unwrap()
        );
    }
    assert_eq!(before.1, comments());
    assert_eq!(sandbox.lucid(&["fmt", "--check", "in"]).success(), "");
}

#[test]
fn the_style_does_not_depend_on_the_old_layout() {
    assert_eq!(formatted(STYLE), STYLE);
    let squeezed = |line: &str| match line.trim() {
        "" => "\n\n\n".into(),
        line if line.starts_with("//") => format!("\n{line}\n"),
        line if line.contains("//") || line.starts_with("#!") => format!("{line}\n"),
        line => format!("{line}\t "),
    };
    let squeezed = String::from_iter(STYLE.lines().map(squeezed)).replace("\n\n//", "\n//");
    assert_eq!(formatted(&squeezed), STYLE);
}

#[test]
fn literals_keep_their_spelling_and_tokens_stay_apart() {
    let source = "[%0010,1.e3,~~2,`a\\n\n b','é',[ a  // b\n],\"x\",1 .a,- -x,error .b,l[1].c%]";
    let expected = "[% 0010, 1.e3, ~~2,\n   `a\\n\n b',\n   'é',\n   [ a  // b\n],\n   \"x\", 1 .a, - -x, error .b, l[1].c %]\n";
    assert_eq!(formatted(source), expected);
    assert_eq!(
        formatted("\u{feff}x+ // one\r\n1\r// two"),
        "x\n+  // one\n1\n// two\n"
    );
}

#[test]
fn the_programs_of_the_repository_keep_their_trees() {
    let sandbox = sandbox();
    for path in files_under(repository(), &[".lu", ".flu"]) {
        let name = path.strip_prefix(repository()).unwrap();
        sandbox.write(&format!("in/{}", name.display()), fs::read(&path).unwrap());
    }
    check_all(&sandbox, &[]);
}

#[test]
fn the_programs_of_the_cases_settle() {
    let sandbox = sandbox();
    let pages = files_under(&repository().join("tests/cases"), &[".txt"]);
    let all = String::from_iter(pages.iter().map(|page| fs::read_to_string(page).unwrap()));
    let mut count = 0;
    for case in all
        .split("\n=== ")
        .filter(|case| !case.contains("\nstatus: 2"))
    {
        if let Some((_, rest)) = case.split_once("\n--- program\n") {
            count += 1;
            sandbox.write(
                &format!("in/{count}.lu"),
                rest.split("\n--- ").next().unwrap(),
            );
        }
    }
    assert!(count > 100);
    sandbox.lucid(&["fmt", "in"]).success();
    assert_eq!(sandbox.lucid(&["fmt", "--check", "in"]).success(), "");
}

#[test]
fn generated_programs_keep_their_trees_and_their_comments() {
    let (sandbox, mut rng) = (sandbox(), fastrand::Rng::with_seed(1));
    for (number, source) in sample_programs(0..40).enumerate() {
        // In a string or a list constant these are only more of its text.
        let gaps = [" // after\n", "\n\n// above\n", "\n\n\n"];
        let gap = |word: &str| format!("{word}{}", gaps.get(rng.usize(..40)).unwrap_or(&" "));
        let commented = String::from_iter(source.split(' ').map(gap));
        sandbox.write(&format!("in/{number}.lu"), &source);
        sandbox.write(&format!("in/{number}-commented.lu"), commented);
    }
    check_all(&sandbox, &["--ferds"]);
}

#[test]
fn check_lists_what_would_change_and_changes_nothing() {
    let sandbox = sandbox();
    sandbox.write("d/a.lu", "x+1");
    sandbox.write("d/b.lu", "x + 1\n");
    let script = "lucid fmt --check d; echo $?; lucid fmt --check < d/a.lu; echo $?; cat d/a.lu";
    assert_eq!(sandbox.shell(script).success(), "d/a.lu\n1\n1\nx+1");
}

#[test]
fn a_file_that_does_not_parse_is_left_and_the_others_are_done() {
    let sandbox = sandbox();
    sandbox.write("a.lu", "x+");
    sandbox.write("b.lu", "f(x)=x+1;");
    fails(&sandbox, "lucid fmt a.lu none.lu b.lu", "a.lu:1:3");
    assert_eq!(
        sandbox.shell("cat a.lu b.lu").success(),
        "x+f(x) = x + 1;\n"
    );
    sandbox.write(
        "deep.lu",
        format!("{}1{}", "(".repeat(30_000), ")".repeat(30_000)),
    );
    fails(&sandbox, "lucid fmt deep.lu", "nested too deeply");
    // Saving this would drop one more CR from the string.
    sandbox.write("returns.lu", "'a\r\r\nb'");
    fails(
        &sandbox,
        "lucid fmt returns.lu",
        "without changing its meaning",
    );
}

#[test]
fn a_script_keeps_its_mode_and_its_links() {
    let sandbox = sandbox();
    sandbox.write("p", "#!/usr/bin/env -S lucid -n1\n1+1");
    let script = "chmod 775 p; ln -s p q; umask 077; lucid fmt q; stat -c %a p; test -L q && ./p; tail -n 1 p";
    assert_eq!(sandbox.shell(script).success(), "775\n2\n1 + 1\n");
}

#[test]
fn a_program_that_is_named_as_a_command_still_runs() {
    let sandbox = sandbox();
    for name in ["fmt", "lsp", "describe"] {
        sandbox.write(name, "once(arg 1)");
        assert_eq!(sandbox.lucid(&[name, "a"]).success(), "`a'\n");
    }
}
