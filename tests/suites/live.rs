//! Windows and sessions on input that stays open: when their results come, and what they keep.

use pellucid_tests::{ENGINES, Sandbox};

fn built(engine: &str, flags: &[&str], source: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.build("p", &[flags, &["--engine", engine]].concat(), source);
    sandbox
}

/// The input is closed only once the first results have been read.
#[track_caller]
fn gives_while_open(flags: &[&str], source: &str, rows: &str, wanted: &str) {
    let lines = wanted.lines().count();
    let script = format!(
        "mkfifo rows results; ./p < rows > results & exec 3> rows; printf '{rows}' >&3
         head -n {lines} results; exec 3>&-; wait"
    );
    for engine in ENGINES {
        let outcome = built(engine, flags, source).shell(&script);
        assert_eq!(outcome.text(), wanted, "[{engine}] {source}");
    }
}

#[test]
fn a_result_comes_with_the_row_that_closes_it() {
    let rows = r"a 1\nb 2\na 3\nc 60\n";
    for (source, wanted) in [
        ("count($2) every $2 div 60", "3\n"),
        ("[% $1, total($2) %] by $1 every $2 div 60", "a 4\nb 2\n"),
        ("count($2 wvr $2 > average($2)) every $2 div 60", "1\n"),
        ("[% $1, count($2) %] by $1 idle 9 on $2", "b 1\na 2\n"),
        ("total($2) per $1 idle 9 on $2", "4\n2\n4\n"),
        ("sums($2) per $1 idle 9 on $2", "1\n2\n4\n60\n"),
        ("$2 along $2 late 9", "1\n2\n3\n"),
        ("count(w) every $2 div 60 for w in fields($0)", "6\n"),
    ] {
        gives_while_open(&[], source, rows, wanted);
    }
}

#[test]
fn a_tick_closes_sessions_and_belongs_to_none() {
    let (flags, rows) = (["--tick", "0.05"], r"a\na\n");
    let sessions = "[% $1, count($1) %] by $1 idle 0.5 on $now";
    gives_while_open(&flags, sessions, rows, "a 2\n");
    let silence = "'quiet' wvr (count($0) every $now div 0.1) eq 0";
    gives_while_open(&flags, silence, rows, "quiet\n");
    let keyed = "[% $tick, index per $1 %] wvr $tick";
    gives_while_open(&flags, keyed, rows, "true null\n");
    let items = "(count(x by x) over x in [% $1, 5, 5, 6 %]) wvr $tick";
    gives_while_open(&flags, items, rows, "2\n");
}

#[test]
fn a_tick_with_no_time_is_passed_over() {
    let source = "[% $1, count($2) %] by $1 every $2 along $2 late 1";
    for engine in ENGINES {
        let sandbox = built(engine, &["--tick", "0.02"], source);
        let outcome = sandbox.shell("(echo a 1; sleep 0.3; echo a 1) | ./p");
        assert_eq!(outcome.success(), "a 2\n");
    }
}

/// Every row has a new key. The address space is 24 MB, of which 8 are stack.
#[test]
fn ever_new_keys_take_no_more_memory() {
    for (source, last) in [
        ("count($1) by $1 idle 1000 on $1", "1"),
        ("index per $1 idle 5 on $1", "0"),
        ("total($1) per $1 idle 5 on $1", "1000000"),
        ("count($1) by $1 every $1 div 1000", "1"),
        ("count($1) every $1 div 600000", "400001"),
        ("count($1 wvr $1 > average($1)) every $1 div 1000", "0"),
        ("$1 along $1 late 100", "1000000"),
        (
            "count(count($1) every $1 div 10) + total(1 per $1 idle 5 on $1)",
            "1100001",
        ),
    ] {
        let script = "seq 1000000 | (ulimit -v 24000; ./p) | tail -n 1";
        let outcome = built("native", &[], source).shell(script);
        assert_eq!(outcome.success().trim_end(), last, "{source}");
    }
}
