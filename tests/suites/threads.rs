//! What a user can see of threads, at the real sizes of blocks: nothing but the speed.

use pellucid_tests::Sandbox;

/// About 7 MB, which is well past the size at which threads start.
const LINES: &str = "seq 1000000 > lines";
const MAP: &str = "replace(line, '0+', '-')";

fn sandbox_with(flags: &[&str], source: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.build("p", flags, source);
    sandbox
}

/// Runs a script for each number of threads, which is `$j`, and gives what it prints every time.
#[track_caller]
fn always(sandbox: &Sandbox, script: &str) -> String {
    let [alone, two, seven] =
        [1, 2, 7].map(|threads| sandbox.shell(&format!("j={threads}; {script}")));
    assert_eq!(alone, two, "{script}");
    assert_eq!(alone, seven, "{script}");
    alone.text() + &alone.errors
}

/// The number of threads, and the peak of memory in KiB, of a program that is held up by its reader
/// after 3 MB of output. `command` must become the program.
fn while_blocked(sandbox: &Sandbox, command: &str) -> (usize, usize) {
    let script = format!(
        "rm -f out; mkfifo out; ({command}) > out & exec 3< out; head -c 3000000 <&3 > /dev/null
         until ! grep -q '^State:.[RD]' /proc/$!/task/*/status; do sleep 0.05; done
         ls /proc/$!/task | wc -l; awk '/^VmHWM/ {{ print $2 }}' /proc/$!/status; kill $!"
    );
    let text = sandbox.shell(&script).success();
    let numbers: Vec<usize> = text.lines().map(|line| line.parse().unwrap()).collect();
    (numbers[0], numbers[1])
}

#[test]
fn threads_start_only_for_a_large_input_and_within_the_affinity() {
    let sandbox = sandbox_with(&["-l"], "repeat(line, 200)");
    sandbox
        .shell(&format!("{LINES}; seq 20000 > few"))
        .success();
    let threads = |command: &str| while_blocked(&sandbox, command).0;
    let alone = threads("exec ./p -j1 few");
    assert_eq!(threads("exec ./p -j7 few"), alone);
    sandbox.build("p", &["-l"], MAP);
    assert_eq!(threads("exec ./p -j1 lines"), alone);
    assert!(threads("exec ./p -j7 lines") >= alone + 6);
    let one_core = "core=$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)
                    exec taskset -c $core ./p lines";
    assert_eq!(threads(one_core), alone);
}

#[test]
fn a_slow_reader_does_not_make_memory_grow() {
    let sandbox = sandbox_with(&["-l"], MAP);
    sandbox
        .shell(&format!(
            "{LINES}; for i in $(seq 15); do cat lines; done > many"
        ))
        .success();
    for command in ["exec ./p -j4 many", "exec ./p -j4 < <(cat many)"] {
        let (_, peak) = while_blocked(&sandbox, command);
        assert!(peak < 40_000, "{command}: {peak} KiB");
    }
}

#[test]
fn workers_heed_the_window_of_a_ferd() {
    let sandbox = sandbox_with(&["-l", "--ferds"], "length line * (1 cby 10)");
    sandbox.shell(LINES).success();
    let script = "./p -j$j --shape 2 lines | uniq | tail -n 2";
    assert_eq!(always(&sandbox, script), "6 60\n7 70\n");
}

#[test]
fn a_condition_that_has_ended_admits_every_later_row() {
    let source = "line when if line eq '400000' then eod else endswith(line, '0') fi";
    let sandbox = sandbox_with(&["-l"], source);
    sandbox.shell(LINES).success();
    assert_eq!(always(&sandbox, "./p -j$j lines | wc -l"), "640000\n");
}

#[test]
fn files_pipes_and_archives_give_the_same_bytes() {
    let sandbox = sandbox_with(&["-l"], MAP);
    let wanted = sandbox.shell(&format!(
        "{LINES}; gzip -1k lines; sed -E 's/0+/-/g' lines | cksum"
    ));
    for command in [
        "./p -j$j lines",
        "cat lines | ./p -j$j",
        "./p -j$j lines.gz",
        "cat lines.gz | ./p -j$j",
    ] {
        assert_eq!(
            always(&sandbox, &format!("{command} | cksum")),
            wanted.success()
        );
    }
    let cut_short = "head -c 1500000 lines.gz > short.gz; (./p -j$j short.gz; echo $?) | tail -n 2";
    assert!(always(&sandbox, cut_short).contains("\n2\np: "));
}

#[test]
fn quotes_may_hold_line_ends_and_what_looks_like_rows() {
    let sandbox = sandbox_with(&["--csv"], "{id, size: length note} when id mod 1000 eq 0");
    let rows: String = (1..=60_000)
        .map(|id| format!("{id},\"{}\"\n", "\n0,\"\"x\"\"\n1000,y".repeat(id % 9)))
        .collect();
    sandbox.write("rows.csv", format!("id,note\n{rows}"));
    let sizes: String = (1..=60)
        .map(|k| format!("{},{}\n", 1000 * k, 13 * (1000 * k % 9)))
        .collect();
    for script in ["./p -j$j rows.csv", "cat rows.csv | ./p -j$j"] {
        assert_eq!(always(&sandbox, script), format!("id,size\n{sizes}"));
    }
}

#[test]
fn a_sum_of_reals_is_the_same_to_the_last_bit() {
    let sandbox = sandbox_with(
        &[],
        "(s asa iseod $1 where s = 0 fby s + 1 / $1; end) by $1 mod 2",
    );
    sandbox.shell(LINES).success();
    let sum = |first: u32| {
        (first..=1_000_000)
            .step_by(2)
            .fold(0.0, |sum, n| sum + 1.0 / f64::from(n))
    };
    assert_eq!(
        always(&sandbox, "./p -j$j lines"),
        format!("{}\n{}\n", sum(1), sum(2))
    );
}

#[test]
fn every_fold_merges_to_what_one_thread_gives() {
    let summaries = "[% count($1), total($1 / 10), least($1) when $1 > 600000, count(distinct($1 mod 9999)), last($1) %]";
    for (key, wanted) in [
        ("", "1000000 50000050000 600001 9999 1000000\n"),
        (" by $1 > 0", "1000000 50000050000 600001 9999 1000000\n"),
    ] {
        let sandbox = sandbox_with(&[], &format!("{summaries}{key}"));
        sandbox.shell(LINES).success();
        assert_eq!(always(&sandbox, "./p -j$j lines"), wanted);
    }
}

#[test]
fn a_fold_keeps_whatever_it_starts_from() {
    for (start, step, wanted) in [
        (
            "{z: 0.5}",
            "put(s, k, get(s, k, 0) + 1)",
            "[1000000,{\"z\":1.5,\"a\":999999}]",
        ),
        (
            "{z: false}",
            "put(s, k, true)",
            "[1000000,{\"z\":true,\"a\":true}]",
        ),
        (
            "'none'",
            "if $1 < 0 then if seen then s + $1 else +$1 fi else s fi",
            "[1000000,\"none\"]",
        ),
        (
            "9223372036854775806",
            "if has(keys, k) then s else s + 1 fi",
            "[1000000,9223372036854775808]",
        ),
    ] {
        let source = format!(
            "[% index, s %] asa iseod $1 where
               s = {start} fby {step};
               k = if $1 eq 700000 then 'z' else 'a' fi;
               seen = false fby if $1 < 0 then true else seen fi;
               keys = {{}} fby put(keys, k, true);
             end"
        );
        let sandbox = sandbox_with(&["--out", "json"], &source);
        sandbox.shell(LINES).success();
        assert_eq!(always(&sandbox, "./p -j$j lines").trim(), wanted);
    }
}

#[test]
fn a_list_that_is_only_walked_is_not_taken_for_text() {
    let source = "hd tl l asa iseod $0 where
        p = length $1 > 6;
        f = false fby if p then true else f fi;
        l = nil fby if p then if f then l elseif f or $2 ne $1 then fields($0) else nil fi else l fi;
      end";
    let sandbox = sandbox_with(&[], source);
    sandbox
        .shell("seq 1500000 | sed 's/$/ b c/' > lines")
        .success();
    assert_eq!(always(&sandbox, "./p -j$j lines"), "b\n");
}

#[test]
fn a_table_that_is_also_read_early_misses_no_row() {
    let source = "once([% length (seen asa iseod line), index asa has(seen, '777777') %])
        where seen = table(nil) fby put(seen, line, true); end";
    let sandbox = sandbox_with(&["-l"], source);
    sandbox.shell(LINES).success();
    assert_eq!(always(&sandbox, "./p -j$j lines"), "1000000 777777\n");
}

#[test]
fn a_table_of_summaries_is_shared_and_keeps_its_order() {
    let source = "elements(entries(t asa iseod line)) where
        v = mknumber line / 7; k = slice(reverse(line), 1, 2); old = get(t, k, [% v, 0.5, 0 %]);
        t = table(nil) fby put(t, k, [% max(hd old, v), second(old) + v, third(old) + 1 %]);
      end";
    let sandbox = sandbox_with(&["-l"], source);
    sandbox.shell(LINES).success();
    let text = always(&sandbox, "./p -j$j lines");
    assert_eq!(
        (text.lines().count(), text.split(' ').next()),
        (109, Some("1"))
    );
    sandbox.write("p.lu", source);
    assert!(
        sandbox
            .lucid(&["explain", "-l", "p.lu"])
            .text()
            .contains("summarise by key")
    );
}

#[test]
fn no_row_is_lost_where_a_block_holds_one_long_row() {
    let sandbox = sandbox_with(&[], "[% $1, count($2), total($2) %] by $1");
    let row = |n: usize| format!("k {n} {}\n", "x".repeat(n % 7 * 40_000));
    sandbox.write("rows", String::from_iter((1..=100).map(row)));
    assert_eq!(always(&sandbox, "./p -j$j rows"), "k 100 5050\n");
}

#[test]
fn a_file_may_end_within_a_record_of_several_lines() {
    let sandbox = sandbox_with(&["--json", "--shrink-thresholds"], "a");
    sandbox.write(
        "rows",
        "{\"a\": 1}\n".repeat(50) + "{\"a\":                    \n\n",
    );
    let said = always(&sandbox, "./p -j$j rows 2>&1 | grep -c 'ends too soon'");
    assert_eq!(said, "1\n");
}

#[test]
fn a_report_of_an_overflow_is_the_same_on_any_number_of_threads() {
    let sandbox = sandbox_with(&["--shrink-thresholds"], "0.5 + 1e308 * $1");
    let script =
        "seq 300 > rows; ./p -j$j --max-errors 0 rows 2>&1 | grep -c '`\\*` has no finite'";
    assert_eq!(always(&sandbox, script), "299\n");
}

#[test]
fn a_missing_field_is_not_blamed_on_a_blank_line_nearby() {
    let sandbox = sandbox_with(&["-l"], "mknumber field(line, 2)");
    let script = "printf 'a 1\nb\nc 2\n\n' | ./p -j$j 2>&1 | grep -o 'line [0-9]:'";
    assert_eq!(always(&sandbox, script), "line 2:\nline 4:\n");
}

/// The bad value is computed, and happens to be in the text of the rows next to its own.
#[test]
fn the_line_that_a_report_names_does_not_depend_on_where_blocks_end() {
    let source = "[% index, if a > 0 then 0 else mknumber reverse(b) fi %]";
    for before in ["1,x\n", "1,zy\n"] {
        let sandbox = sandbox_with(&["--csv", "--shrink-thresholds"], source);
        let rows = format!("0,yz\n1,zy\n{}{before}", "1,x\n".repeat(5));
        sandbox.write("rows", format!("a,b\n{}", rows.repeat(100)));
        let named = always(
            &sandbox,
            "./p -j$j --max-errors 0 rows 2>&1 | grep -o 'rows, line [0-9]*'",
        );
        assert_eq!(named.lines().count(), 100);
        assert!(named.starts_with("rows, line 2\n"));
    }
}

/// The table is wanted only at the end, so the runtime runs it ahead while rows pile up.
#[test]
fn an_error_in_state_that_is_run_ahead_names_its_own_line() {
    let source = "once(entries(t asa iseod note or note eq 'end')) where
        n = +amount;
        old = get(t, key, [% n, n, 0, 0 %]);
        new = [% min(hd old, n), max(n, second(old)), third(old) + n * 0.1, nth(old, 4) + 1 %];
        t = table([[`k4' [1 2]]]) fby put(t, key, new);
    end";
    let sandbox = sandbox_with(&["--csv", "--shrink-thresholds"], source);
    let rows: String = (1..=12).map(|key| format!("k{key},1.5,z\n")).collect();
    sandbox.write("rows", format!("key,amount,note\n{rows}"));
    let script = "./p -j$j rows 2>&1 | grep -o 'rows, line [0-9]*'";
    assert_eq!(always(&sandbox, script), "rows, line 5\n");
}

#[test]
fn reports_come_in_order_and_name_their_lines() {
    let sandbox = sandbox_with(&["-l"], "1 div (mknumber line mod 300000)");
    sandbox.shell(LINES).success();
    let said = always(
        &sandbox,
        "./p -j$j lines 2>&1 > /dev/null | grep -o 'line [0-9]\\+'",
    );
    assert_eq!(said, "line 300000\nline 600000\nline 900000\n");
    let stopped = "./p -j$j --quiet --max-errors 2 lines | wc -l; echo ${PIPESTATUS[0]}";
    let said = "p: stopped after 2 errors; --max-errors 0 would go on";
    assert_eq!(always(&sandbox, stopped), format!("600000\n1\n{said}\n"));
}

#[test]
fn a_row_that_is_never_demanded_neither_hangs_nor_reports() {
    for late in [
        "1 div 0",
        "(index asa index eq N where N is current -n; end)",
        "spin(n)",
    ] {
        let source = format!(
            "if n <= 500000 then n else {late} fi
             where n = mknumber line; spin(k) = if k eq 0 then 0 else spin(k + 1) fi; end"
        );
        let sandbox = sandbox_with(&["-l"], &source);
        sandbox.shell(LINES).success();
        let script = "./p -j$j -n 500000 lines | tail -n 1; echo ${PIPESTATUS[0]}";
        assert_eq!(always(&sandbox, script), "500000\n0\n");
    }
}

#[test]
fn a_count_or_a_closed_pipe_ends_an_endless_input() {
    let sandbox = sandbox_with(&["-l"], MAP);
    let script = "yes 100 | ./p -j$j -n 2000000 | wc -l
                  yes 100 | ./p -j$j | head -n 2000000 | wc -l; echo ${PIPESTATUS[1]}";
    assert_eq!(always(&sandbox, script), "2000000\n2000000\n141\n");
    sandbox.shell(LINES).success();
    let rest = "(./p -j$j -n 700000 > /dev/null; head -n 1) < lines";
    assert_eq!(always(&sandbox, rest), "700001\n");
}

#[test]
fn all_that_has_arrived_is_answered_before_a_wait() {
    let sandbox = sandbox_with(&["-l"], MAP);
    sandbox.shell(LINES).success();
    // The writer goes on only when it has seen the answer to its last line.
    let script = ": > out; seen() { until tail -n 1 out | grep -qx -- $1; do sleep 0.02; done; }
                  (cat lines; seen 1-; echo 205; seen 2-5; cat lines) | ./p -j$j > out; wc -l < out";
    assert_eq!(always(&sandbox, script), "2000001\n");
}

#[test]
fn threads_that_cannot_start_are_done_without() {
    let sandbox = sandbox_with(&["-l"], MAP);
    let wanted = sandbox
        .shell(&format!("{LINES}; ./p -j1 lines | cksum"))
        .success();
    for limit in [24_000, 40_000, 100_000] {
        let outcome = sandbox.shell(&format!("(ulimit -v {limit}; ./p -j64 lines) | cksum"));
        assert_eq!(outcome.success() + &outcome.errors, wanted, "{limit}");
    }
}

#[test]
fn a_bad_number_of_threads_is_refused() {
    let sandbox = sandbox_with(&["-l"], MAP);
    for script in ["./p -j many", "./p -j -1", "lucid -j many -e x"] {
        assert_eq!(sandbox.shell(script).status, Some(2), "{script}");
    }
    assert_eq!(
        sandbox
            .shell("echo 100 | lucid -j 3 -l program.lu")
            .success(),
        "1-\n"
    );
}

#[test]
fn dirty_files_give_the_same_rows_and_warnings() {
    let jobs: [(&[&str], &str, &str); 5] = [
        (
            &["--csv", "--missing=NA"],
            "record",
            r#"1s/.*/a,b/; 1!s/.*/&,"",/; /777/s/.*/# &/; /55/s/""/NA/"#,
        ),
        (
            &["--csv"],
            "{a, b, n: index}",
            r#"1s/.*/a,b/; 1!s/.*/&,""/; /7777/s/""/"x\\"y"/"#,
        ),
        (
            &["--tsv"],
            "{a, b} when a mod 3 eq 0",
            r#"1s/.*/a\tb/; 1!s/.*/&\t\\N/; /7777/s/..$/"x"/"#,
        ),
        (
            &["--json"],
            "{a, n: index}",
            r#"s/.*/ {"a":&.0}/; /7777/s/:.*/:NaN}/; /88888/s/}/,/"#,
        ),
        (
            &["--log=logfmt"],
            "[% k, count(n) %] by k",
            r#"s/.*\(.\)/n=& k="\1"/; /77777/s/"$//"#,
        ),
    ];
    for (flags, source, edit) in jobs {
        let sandbox = sandbox_with(flags, source);
        sandbox
            .shell(&format!("seq 300000 | sed '{edit}' > f"))
            .success();
        let script = "(./p -j $j --max-errors 0 f 2>&1; echo $?) | tee out | cksum; tail -n 3 out";
        assert!(always(&sandbox, script).lines().count() == 4, "{flags:?}");
    }
}

/// A step that is costly enough for its keys to be split.
const COSTLY: &str = "where s = 1 fby f(s + mknumber line, 40);
    f(n, left) = if left < 1 then n else f((n * n + left) mod 1000003, left - 1) fi; end";

#[test]
fn the_keys_of_a_costly_machine_are_split_with_the_same_output() {
    for (source, way) in [
        (
            format!("(s {COSTLY}) per slice(line, 3, 4)"),
            "split among the threads by hash",
        ),
        (
            format!("([% line, last(s) %] {COSTLY}) by slice(line, 3, 5)"),
            "deal the rows out by key",
        ),
    ] {
        let sandbox = sandbox_with(&["-l"], &source);
        let explained = sandbox.lucid(&["explain", "-l", "-e", &source]).success();
        assert!(explained.contains(way), "{explained}");
        (sandbox.shell("(seq 300000; echo 1234x; seq 100000) > lines")).success();
        let printed = always(&sandbox, "./p -j$j --max-errors=5 lines | cksum");
        assert!(printed.contains("1234x"), "{printed}");
    }
}

#[test]
fn a_step_that_never_ends_and_is_never_demanded_holds_no_program_up() {
    let source = "(s where s = f((0 fby s) + n); end) per n mod 5
        where n = mknumber line; f(m) = if m > 999999 then f(m) else m mod 99 fi; end";
    let sandbox = sandbox_with(&["-l", "--shrink-thresholds"], source);
    let script = "(seq 3000; echo 9999999; seq 99) > lines; ./p -j$j -n 3000 lines | wc -l";
    assert_eq!(always(&sandbox, script), "3000\n");
}

/// The places in the file `rows` that the reports name, on any number of threads.
#[track_caller]
fn lines_named(sandbox: &Sandbox) -> String {
    always(sandbox, "./p -j$j rows 2>&1 | grep -o 'rows, line [0-9]*'")
}

#[test]
fn a_report_names_the_same_line_whether_or_not_keys_may_be_split() {
    let source = "10 div (next (sums(v) per k) - 30)";
    let sandbox = sandbox_with(&["--csv", "--shrink-thresholds"], source);
    sandbox.write("rows", format!("k,v\n{}", "a,1\n".repeat(60)));
    assert_eq!(lines_named(&sandbox), "rows, line 31\n");
}

#[test]
fn a_report_does_not_name_the_row_that_a_machine_has_caught_up_with() {
    let source = "if endswith(k, k) then (n - (0 fby n)) per k else 1 fi
        where k = field(line, 1); n = mknumber field(line, 2); end";
    let sandbox = sandbox_with(&["-l", "--shrink-thresholds"], source);
    sandbox.write("rows", "a 1\nb 2\nc\n");
    assert_eq!(lines_named(&sandbox), "rows, line 3\n");
    let source = "(s + 6 div (n - 5)) wvr n > 4 where
        n = mknumber line; s = 0 fby s + f(n); f(m) = if m < 1 then 0 else f(m - 2) + f(m - 3) fi; end";
    let sandbox = sandbox_with(&["-l"], source);
    sandbox.write("rows", "1\n2\n5\n");
    assert_eq!(lines_named(&sandbox), "rows, line 3\n");
}

#[test]
fn a_report_does_not_name_the_row_that_a_nested_loop_went_back_to() {
    let source = "[% +v, (1 asa length k > N where N is current v mod 2; end) + sqrt v %]";
    let sandbox = sandbox_with(&["--csv"], source);
    sandbox.write("rows", "k,v\nab,1\nc,4\nd,-4\n");
    assert_eq!(lines_named(&sandbox), "rows, line 4\n");
}

#[test]
fn the_first_row_keeps_its_line_when_the_rest_have_retired() {
    let source = "if index eq 9000 then 6 div (first v - 1) else v fi";
    let sandbox = sandbox_with(&["--csv"], source);
    sandbox.write("rows", format!("k,v\n{}", "\"a\nb\",1\n".repeat(9001)));
    assert_eq!(lines_named(&sandbox), "rows, line 2\n");
}

#[test]
fn an_error_in_a_step_that_was_put_off_blames_no_later_row() {
    let source = "(0 fby f(v)) per k where f(n) = if n < 2 then n else f(n div 2) + 1 fi; end";
    let sandbox = sandbox_with(&["--csv"], source);
    sandbox.write("rows", format!("k,v\nb,x\n{}b,3\n", "a,2\n".repeat(8)));
    let said = always(&sandbox, "./p -j$j rows > /dev/null");
    assert!(
        said.contains("not `x'") && !said.contains("line 11"),
        "{said}"
    );
}

#[test]
fn a_large_table_is_right_while_its_entries_are_fetched_ahead() {
    let source = "[% length u, get(u, '7', 0) %] where u = t asa iseod $1;
        t = table(nil) fby if get(t, $1, 0) eq 2 then remove(t, $1) else put(t, $1, get(t, $1, 0) + 1) fi; end";
    let sandbox = sandbox_with(&[], source);
    let script = "(seq 300000; seq 300000; seq 100 200000) > rows; ./p -j$j rows";
    assert_eq!(always(&sandbox, script), "100099 2\n");
}
