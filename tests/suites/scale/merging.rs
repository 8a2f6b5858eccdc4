//! What `--partial` and `--merge` do with files and with mistakes. The generated programs try the rules.

use pellucid_tests::repository;

use crate::{assert_refused, sandbox_with};

const TOTALS: &str = "[% $1, total($2) %] by $1";

#[test]
fn a_file_that_was_kept_is_still_read() {
    let fixtures = repository().join("tests/fixtures");
    let source = std::fs::read_to_string(fixtures.join("orders.lu")).unwrap();
    let sandbox = sandbox_with(&["--csv", "-m"], &source);
    for name in ["orders.csv", "orders.state"] {
        std::fs::copy(fixtures.join(name), sandbox.path(name)).unwrap();
    }
    let wanted = sandbox.shell("./p orders.csv").success();
    assert_eq!(wanted.lines().count(), 4);
    assert_eq!(sandbox.shell("./p --merge orders.state").success(), wanted);
    let twice = sandbox.shell("./p --partial orders.csv | ./p --merge orders.state -");
    let wanted = sandbox.shell("./p orders.csv orders.csv");
    assert_eq!(twice.success(), wanted.success());
}

#[test]
fn a_state_does_not_depend_on_threads() {
    let source = "[% k, count(v), least(v), count(distinct(v)) %] by k";
    let sandbox = sandbox_with(&["--csv"], source);
    sandbox.build("q", &["--csv", "-j1"], source);
    let script = r#"awk 'BEGIN { print "k,v"; for (i = 0; i < 900000; i++) print i % 3 "," i % 1001 }' > rows
        ./p -j1 --partial rows > one; ./p -j4 --partial rows | cmp - one
        ./q --partial rows | ./q --out json --merge one - | head -n 1"#;
    assert_eq!(sandbox.shell(script).success(), "[\"0\",600000,0,1001]\n");
}

#[test]
fn a_file_that_is_no_whole_state_of_this_program_is_refused() {
    let sandbox = sandbox_with(&[], TOTALS);
    sandbox.build("q", &[], "[% $1, total($3) %] by $1");
    sandbox
        .shell("echo a 1 2 > rows; ./p --partial rows > good")
        .success();
    for (make, message) in [
        ("head -c -1 good", "bad is cut short"),
        ("head -c 20 good", "bad is cut short"),
        ("cat good; head -c 70 good", "bad is cut short"),
        (":", "bad is empty"),
        ("cat rows", "bad is not a state"),
        ("cat good rows", "bad is not a state"),
        ("tr a b < good", "bad is damaged"),
        ("printf 'LUCSTATE\\2'; tail -c +10 good", "format 2"),
        ("./q --partial rows", "bad is the state of another program"),
    ] {
        assert_refused(
            &sandbox,
            &format!("({make}) > bad; ./p --merge good bad"),
            message,
        );
    }
    assert_refused(
        &sandbox,
        "./p --merge good absent",
        "absent cannot be opened",
    );
}

#[test]
fn pieces_must_have_the_same_options_and_arguments() {
    let source = "count($1) when $1 > option('above', 0, 'the least') + mknumber arg 1";
    let sandbox = sandbox_with(&[], source);
    let made = "seq 9 | ./p --partial --above 2 3 > s; ./p --merge --input s --input s --above=2 3";
    assert_eq!(sandbox.shell(made).success(), "8\n");
    for words in ["--above 2 4", "--above 1 3", "3"] {
        let script = format!("./p --merge --input s {words}");
        assert_refused(&sandbox, &script, "other arguments or options");
    }
}

#[test]
fn bad_rows_and_errors_outlast_their_piece() {
    let sandbox = sandbox_with(&[], "[% $1, total($2) %] by +$1");
    let left_out = sandbox.shell("printf '1 2\\nx 3\\n' | ./p --partial > s");
    assert!(left_out.status == Some(1) && left_out.errors.contains("a row is left out"));
    let merged = sandbox.shell("./p --merge --partial s > t; ./p --merge t");
    assert_eq!((merged.status, &*merged.text()), (Some(1), "1 2\n"));
    assert!(merged.errors.contains("t is of input that had bad rows"));
    let failed = sandbox.shell("printf '1 2\\n2 y\\n' | ./p --partial > s && ./p --merge s s");
    assert_eq!((failed.status, &*failed.text()), (Some(1), "1 4\n?\n"));
    assert!(failed.errors.contains("line 2: a number is needed here"));
    assert_refused(&sandbox, "yes x | ./p --partial", "no state is written");
}

#[test]
fn a_bad_test_in_a_piece_counts_only_if_one_run_would_reach_it() {
    let sandbox = sandbox_with(&[], "ever($1 > 2)");
    let script = "for row in 1 3 x; do echo $row | ./p --partial > $row; done";
    sandbox.shell(script).success();
    assert_eq!(sandbox.shell("./p --merge 1 3 x").success(), "true\n");
    let failed = sandbox.shell("./p --merge --partial 1 x | ./p --merge - 3");
    assert_eq!((failed.status, &*failed.text()), (Some(1), "?\n"));
    assert!(failed.errors.contains("a number is needed here"));
}

#[test]
fn a_first_value_may_end_a_list_of_summaries() {
    let sandbox = sandbox_with(&[], "[% total($1), first $1 %]");
    let script = "for n in 4 5; do echo $n | ./p --partial; done | ./p --merge";
    assert_eq!(sandbox.shell(script).success(), "9 4\n");
}

#[test]
fn a_result_whose_function_reads_the_state_is_refused() {
    let source = "f(3) asa iseod $1 where
        s = 0 fby s + $1; f(n) = if n eq 0 then s else f(n - 1) + f(n - 1) fi; end";
    assert_refused(
        &sandbox_with(&[], source),
        "./p --partial",
        "cannot be used",
    );
}

#[test]
fn partial_writes_only_the_state() {
    let sandbox = sandbox_with(&["-n2"], "'totals' fby total($1)");
    let script = "seq 3 | ./p -n1 --partial > s; ./p --merge s s";
    assert_eq!(sandbox.shell(script).success(), "totals\n12\n");
}

#[test]
fn a_search_that_stops_in_one_piece_ignores_the_later_ones() {
    let sandbox = sandbox_with(
        &[],
        "once([% index, s %] asa iseod x or x < 0) where s = 0 fby s + x; end",
    );
    let script =
        "for piece in '1 2' '3 ~1 4' 5; do echo $piece | ./p --partial; done | ./p --merge";
    assert_eq!(sandbox.shell(script).success(), "[3 6]\n");
}

#[test]
fn other_programs_are_refused_with_the_place() {
    for (source, reason) in [
        ("$1", "no summary"),
        ("$1 - average($1)", "no summary"),
        ("sorted($1)", "the `sorted` at line 1"),
        ("total($1\n- (0 fby $1))", "keeps state that is no fold"),
        ("total($1 - first $1)", "keeps state that is no fold"),
        ("total($1 * index)", "keeps state that is no fold"),
        ("once(total(x) + total(y))", "several inputs"),
        ("count(filter('cat', $0, 'l'))", "has an effect"),
    ] {
        let sandbox = sandbox_with(&[], source);
        assert_refused(&sandbox, "./p --partial", reason);
        assert_refused(&sandbox, "./p --merge", reason);
        assert!(!sandbox.shell("./p --help").success().contains("--merge"));
    }
    let help = sandbox_with(&[], TOTALS).shell("./p --help").success();
    assert!(help.contains("--partial") && help.contains("--merge"));
}

#[test]
fn a_program_that_reads_parquet_merges_too() {
    let sandbox = sandbox_with(&["--parquet"], "{b, n: total(a)} by b");
    let script = "printf 'a,b\\n1,x\\n2,y\\n' | lucid --csv --out parquet -e '{a: +a, b}' > rows
        ./p --partial rows > s; ./p --merge s s";
    assert_eq!(sandbox.shell(script).success(), "b,n\nx,2\ny,4\n");
}
