//! A program's own command line: `option`, `--help`, `--version` and `--out`.

use pellucid_tests::{ENGINES, Sandbox};

use crate::{fails, sandbox};

const SLOW: &str = "#!/usr/bin/env -S lucid --csv
// Lists the slow requests.
//   One row each.

// Not this.
{path, ms} when ms > limit and (all or path ne '/health')
where
  limit = option('limit', 5 * 100, 'the least time that counts');
  all = option('all', false, 'include health checks');
end";

fn with_slow() -> Sandbox {
    let sandbox = sandbox();
    sandbox.write("slow.lu", SLOW);
    sandbox.write("log.csv", "path,ms\n/a,700\n/b,200\n/health,900\n");
    (sandbox.lucid(&["build", "slow.lu", "--stamp", "slow 1.2"])).success();
    sandbox
}

#[test]
fn options_stand_anywhere_before_two_dashes() {
    let sandbox = with_slow();
    for program in ["./slow", "lucid slow.lu"] {
        let output = |words| sandbox.shell(&format!("{program} {words}")).success();
        assert_eq!(output("log.csv"), "path,ms\n/a,700\n");
        assert_eq!(
            output("--limit 800 --out tsv log.csv --all"),
            "path\tms\n/health\t900\n"
        );
        assert_eq!(
            output("--all --limit=-1 --no-all -n 9 < log.csv"),
            "path,ms\n/a,700\n/b,200\n"
        );
        fails(
            &sandbox,
            &format!("{program} -- --all"),
            "cannot open --all",
        );
    }
}

#[test]
fn a_mistake_names_the_option() {
    let sandbox = with_slow();
    for (words, message) in [
        (
            "--limit soon log.csv",
            "--limit needs an integer, and is given `soon`",
        ),
        ("--limit 0.5", "--limit needs an integer"),
        ("log.csv --limit", "--limit needs a value"),
        ("--all=maybe", "--all needs true or false"),
        ("--limt 5 log.csv", "did you mean '--limit'?"),
        ("log.csv --lim=5", "did you mean '--limit'?"),
    ] {
        fails(&sandbox, &format!("./slow {words}"), message);
        fails(&sandbox, &format!("lucid slow.lu {words}"), message);
    }
}

#[test]
fn the_default_gives_the_kind() {
    let sandbox = sandbox();
    let source = "once([% option('i', -1, ''), option('r', 0.5, '') * 2, option('on', true, ''),
                          option('t', '', ''), option('user', 'who'), arg 1 %])";
    for engine in ENGINES {
        sandbox.build("p", &["--engine", engine], source);
        let script = "./p --user '' a; ./p --i 1e3 --r 3 a --no-on --t -n --user=007
                      ./p --user u --i 123456789012345678901 -- --i";
        let expected = "[~1 1 true `' `' `a']\n[1000 6 false `-n' `007' `a']\n\
                        [123456789012345678901 1 true `' `u' `--i']\n";
        assert_eq!(sandbox.shell(script).success(), expected);
        fails(&sandbox, "./p a", "--user must be given");
        fails(&sandbox, "./p --user u --r inf", "--r needs a number");
    }
}

#[test]
fn every_thread_sees_the_options() {
    let sandbox = sandbox();
    let source = "$1 when $1 mod option('every', 2, '') eq 0";
    sandbox.build("p", &["--shrink-thresholds"], source);
    let outcome = sandbox.shell("seq 30000 > f; ./p -j 3 --every 10000 f");
    assert_eq!(outcome.success(), "10000\n20000\n30000\n");
}

#[test]
fn a_bad_declaration_does_not_compile() {
    let sandbox = sandbox();
    for (source, message) in [
        (
            "option('quiet', false, '')",
            "clashes with our flag `--quiet`",
        ),
        (
            "option('engine', 'v8', '')",
            "clashes with our flag `--engine`",
        ),
        (
            "option('header', true, '')",
            "clashes with our flag `--no-header`",
        ),
        ("option('--a', 1, '')", "cannot name an option"),
        ("option(x, 1, '')", "name must be a string"),
        ("option('a', x, '')", "cannot be an option's default"),
        (
            "option('a', 1, '') + option('a', 2, '')",
            "declared in two ways",
        ),
        ("option('a')", "`option` takes 2 arguments or 3 arguments"),
    ] {
        sandbox.write("p.lu", source);
        fails(&sandbox, "lucid check p.lu", message);
    }
    let own = "once(option(1, 2)) where option(a, b) = a + b; end";
    assert_eq!(sandbox.lucid(&["-e", own]).success(), "3\n");
}

#[test]
fn help_and_version_are_the_programs_own() {
    let sandbox = with_slow();
    let help = sandbox.shell("./slow --help").success();
    let start = "Usage: slow [FLAGS] [FILE...]\n\nLists the slow requests.\n  One row each.\n\nOptions:\n      \
                 --limit N  the least time that counts (default: 500)\n      --all      include health checks\n";
    assert!(help.starts_with(start), "{help}");
    assert!(help.contains("--decimal-comma") && !help.contains("pop") && !help.contains("--shape"));
    let script = sandbox.shell("lucid slow.lu -h").success();
    assert_eq!(script.replace("slow.lu", "slow"), help);
    let version = sandbox.lucid(&["--version"]).success();
    assert_eq!(
        sandbox.shell("./slow --version").success(),
        format!("slow 1.2\n{version}")
    );
    assert_eq!(sandbox.shell("lucid slow.lu --version").success(), version);
}

#[test]
fn an_executable_takes_every_flag_that_its_help_lists() {
    let sandbox = sandbox();
    for flags in [
        &["--ferds"][..],
        &["-l"],
        &["--csv", "-m"],
        &["--json"],
        &["--tsv", "--no-header"],
    ] {
        sandbox.build("p", flags, if flags.len() > 1 { "$1" } else { "x" });
        let help = sandbox.shell("./p --help").success();
        let rows = help.lines().filter(|line| line.trim().starts_with('-'));
        for flag in rows.filter_map(|row| row.trim().split([' ', ',', '[']).next()) {
            let errors = sandbox.shell(&format!("./p {flag}")).errors;
            assert!(
                !errors.contains("invalid option") && !errors.contains("build"),
                "{errors}"
            );
        }
    }
}

#[test]
fn a_later_flag_after_an_argument_is_an_argument() {
    let sandbox = sandbox();
    sandbox.write("p.lu", "#!/usr/bin/env -S lucid -l -n1\n[% arg 1, arg 2 %]");
    let script =
        "lucid p.lu a --version; lucid p.lu a -m; lucid p.lu a --missing=x; lucid p.lu -m a b";
    assert_eq!(
        sandbox.shell(script).success(),
        "a --version\na -m\na --missing=x\na b\n"
    );
}

#[test]
fn record_output_may_be_chosen_when_the_program_runs() {
    let sandbox = with_slow();
    for style in ["csv", "tsv", "json", "table", "sheet", "bars", "lines"] {
        let output = |program| sandbox.shell(&format!("{program} --all --out {style} log.csv"));
        assert_eq!(
            output("./slow").success(),
            output("lucid slow.lu").success()
        );
    }
}
