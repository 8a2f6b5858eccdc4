//! Spilling at its real sizes. The generated programs try its rare paths, with tiny ones.

use crate::{assert_refused, sandbox_with};

/// 600,000 rows of about 15 MB, with 200,000 keys in no order.
const ROWS: &str = r#"awk 'BEGIN { print "k,n,x"
    for (i = 0; i < 600000; i++) printf "key%d,%d,%.3f\n", i * 7919 % 200003, i % 977, i * 37 % 1013 / 7 }' > rows"#;

/// Requires a program to spill, to stay within an address space that its data would not fit in, to
/// leave nothing behind, and to write what it does with all the memory.
#[track_caller]
fn assert_spills(flags: &[&str], source: &str) {
    let sandbox = sandbox_with(flags, source);
    let wanted = sandbox.shell(&format!("{ROWS}; mkdir tmp; ./p rows | cksum"));
    assert!(!wanted.success().ends_with(" 0\n"));
    let spilled =
        "set -o pipefail; (ulimit -v 30000; TMPDIR=tmp ./p --memory 6M rows) | cksum; ls tmp";
    assert_eq!(sandbox.shell(spilled), wanted, "{source}");
    let nowhere = sandbox.shell("TMPDIR=absent ./p --memory 6M rows > /dev/null");
    assert_eq!(nowhere.status, Some(2), "{source}");
    assert!(nowhere.errors.contains("cannot spill to the folder absent"));
}

#[test]
fn each_spelling_of_a_sort_spills() {
    assert_spills(&["--csv"], "sortedby(+x, record)");
    assert_spills(&["--in=csv", "--out=json"], "sortedby([% -n, k %], {k, x})");
    assert_spills(&["--csv"], "{k, before: n fby n} along +x");
    assert_spills(&["-l"], "elements(sort(gather(line)))");
}

#[test]
fn sorted_values_may_be_read_in_any_order() {
    assert_spills(
        &["--csv"],
        "(s attime index * 7919 mod 600000) wvr take(300, true) where s = sorted(k); end",
    );
}

#[test]
fn keys_spill_with_any_machine_and_keep_their_order() {
    assert_spills(&["--csv"], "[% k, total(x), stddev(x), last(n) %] by k");
    assert_spills(
        &["--csv"],
        "(h asa iseod n where h = 1 fby (31 * h + n) mod 1009; end) by [% k, n mod 2 %]",
    );
    assert_spills(&["--csv"], "[% n, median(x), count(distinct(k)) %] by n");
}

#[test]
fn sets_spill() {
    assert_spills(&["--csv"], "distinct([% k, n mod 2 %])");
    assert_spills(&["--csv"], "record by k");
    assert_spills(&["--csv"], "count(distinct(k ^ x))");
}

#[test]
fn a_bad_key_spoils_no_set_that_has_spilled() {
    let sandbox = sandbox_with(&["--shrink-thresholds", "--memory=1M"], "$1 by +$1");
    let outcome = sandbox.shell("(seq 9; echo x; seq 7 11) | ./p | paste -s -d ' '");
    assert_eq!(outcome.text(), "1 2 3 4 5 6 7 8 9 10 11\n");
}

#[test]
fn a_limit_of_the_system_sets_the_allowance() {
    let sandbox = sandbox_with(&[], "sortedby(-$1, $0)");
    let script = "seq 3000000 | (ulimit -v 60000; ./p) | sed -n '1p;$p'";
    assert_eq!(sandbox.shell(script).success(), "3000000\n1\n");
}

#[test]
fn a_full_folder_is_reported() {
    let sandbox = sandbox_with(&[], "sorted($0)");
    let script = "mkdir small; seq 2000000 | (ulimit -f 1000; TMPDIR=small ./p --memory 4M)";
    assert_refused(&sandbox, script, "cannot spill to the folder small");
}

#[test]
fn what_cannot_spill_is_named_and_stops_only_at_a_given_size() {
    let sandbox = sandbox_with(&[], "sums($1) per $1");
    let named = "this cannot spill: the `per` at line 1";
    for run in ["./p --memory 4M", "(ulimit -v 40000; ./p)"] {
        assert_refused(&sandbox, &format!("seq 1000000 | {run} > /dev/null"), named);
    }
    let unbounded = sandbox.shell("seq 1000000 | ./p | tail -n 1");
    assert_eq!(unbounded.success(), "1000000\n");
}

#[test]
fn a_size_has_a_unit_or_is_bytes() {
    let sandbox = sandbox_with(&[], "sorted($0)");
    for size in ["2000000", "1.5G", "64m", "2MB", "2048KiB", "99999999T"] {
        let outcome = sandbox.shell(&format!("echo a | ./p --memory {size}"));
        assert_eq!(outcome.success(), "a\n");
    }
    for size in ["64", "0", "-1G", "M", "4X", "nan", "''"] {
        assert_refused(&sandbox, &format!("./p --memory {size}"), "1M or more");
    }
}
