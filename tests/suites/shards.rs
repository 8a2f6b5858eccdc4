//! A `by` whose records are kept by other threads gives what one thread does, whatever befalls it.

use pellucid_tests::Sandbox;

/// 400,000 rows of 20,011 keys, which is about 7 MB. Line n + 1 has the value n.
const ROWS: &str =
    "(echo k,v,w; seq 400000 | awk '{ print \"k\" $1 * 7 % 20011 \",\" $1 \",\" $1 % 13 }')";

fn sandbox_with(flags: &[&str], source: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.build("p", flags, source);
    sandbox.shell(&format!("{ROWS} > rows")).success();
    sandbox
}

/// What a script prints, which must be the same for any number of threads `$j`, and without the pass.
#[track_caller]
fn printed(flags: &[&str], source: &str, script: &str) -> String {
    let sandbox = sandbox_with(flags, source);
    let explained = sandbox
        .lucid(&[&["explain", "-e", source], flags].concat())
        .success();
    let ways = ["deal the rows out", "each thread keeps some"];
    assert!(ways.iter().any(|way| explained.contains(way)), "{source}");
    let run = |threads: u8| sandbox.shell(&format!("j={threads}; {script}"));
    let [alone, two, seven] = [1, 2, 7].map(run);
    assert_eq!(alone, two, "{source}");
    assert_eq!(alone, seven, "{source}");
    sandbox.build("p", &[flags, &["--skip-pass=shards"]].concat(), source);
    assert_eq!(alone.text(), run(1).text(), "{source}");
    alone.text() + &alone.errors
}

#[test]
fn keys_come_out_in_the_order_of_their_first_rows() {
    let script = "./p -j$j rows | sed -n '1,2p;$p;$='";
    assert_eq!(
        printed(
            &["--in", "csv"],
            "[% k, count(v), median(v) %] by k",
            script
        ),
        "k7 20 190105.5\nk14 20 190106.5\nk0 19 200110\n20011\n"
    );
}

#[test]
fn any_machine_gives_the_same_to_the_last_bit() {
    for source in [
        "[% k, stddev(1 / v), gather(top(2, [% +w, +v %])) %] by k",
        "[% total(v), least(w), last(w) %] by [% k, w mod 2 %] when w > 3",
        "[% k, count(distinct(w)), length counts(v mod 3), gather(sorted(+w)) %] by k",
        "[% n, median(v) %] by n for n in range(v div 30, v div 30 + w mod 3)",
        "top(3, [% total(v), k %] by k)",
    ] {
        printed(&["--in", "csv"], source, "./p -j$j rows | cksum");
    }
}

#[test]
fn results_are_written_in_order_up_to_one_that_is_unusual_and_after_it() {
    let source = "{v, share: 100 div (total(v) - 300000), rows: count(w)} by v";
    for (flags, wanted) in [
        ("", "400000\n400000,0,1\n"),
        ("-n 70000", "70001\n70000,0,1\n"),
    ] {
        let script =
            format!("./p -j$j {flags} rows > out; cksum < out >&2; wc -l < out; tail -1 out");
        let text = printed(&["--csv"], source, &script);
        assert!(text.starts_with(wanted), "{text}");
        assert_eq!(text.contains("error in output 299999"), flags.is_empty());
    }
}

#[test]
fn a_word_that_a_shard_stores_is_the_same_word_to_the_program() {
    let source = "counts(if mood eq \"calm\" then \"zero\" elseif mood eq \"wild\" then \"one\" else mood fi)
        where mood = (last(s) where s = \"calm\" fby if w > 0 then s elseif s eq \"calm\" then \"wild\" else \"spent\" fi; end) by k; end";
    let text = printed(&["--in", "csv"], source, "./p -j$j rows");
    assert!(text.contains("one") && text.contains("spent"), "{text}");
}

#[test]
fn an_error_that_arises_in_a_shard_names_its_line_and_its_place() {
    let source = "[% k, stddev(100 / (v - 300000)) %] by k";
    let script = "sed -i 's/,350000,/,lots,/' rows; ./p -j$j rows | grep -c '?'";
    let text = printed(&["--in", "csv"], source, script);
    for wanted in ["2\n", "line 300001", "line 350001", "100 / (v - 300000)"] {
        assert!(text.contains(wanted), "{text}");
    }
}

#[test]
fn rows_that_the_main_thread_reads_keep_their_turn_and_their_file() {
    let source = "(last(s) where s = 0 fby (3 * s + v) mod 1009; end) by k";
    let script = "sed '200000s/.*//; 250000s/,.*//; 250001s/,[0-9]*,/,x,/' rows > dirty
                  gzip -1 < rows | ./p -j$j rows dirty - | cksum";
    let text = printed(&["--in", "csv"], source, script);
    assert!(text.contains("dirty, line 250001"), "{text}");
}

#[test]
fn the_records_come_back_at_a_row_that_cannot_be_sent() {
    let source = "[% k, median(length extract(v, '[1-9]+') + length trim(v)), last(v) %] by k";
    let script = "seq 300000 | awk '{ print \"{\\\"k\\\":\" $1 % 9001 \",\\\"v\\\":\" ($1 == 200000 ? 5 : \"\\\"\" $1 \"\\\"\") \"}\" }' > json
                  ./p -j$j json | cksum";
    let text = printed(&["--in", "json"], source, script);
    assert!(text.contains("line 200000"), "{text}");
}

#[test]
fn the_records_come_back_before_they_spill() {
    let source = "[% k, length last(repeat(v, 150)), median(v) %] by v";
    let script = "./p -j$j --memory 1G rows | cksum";
    printed(&["--in", "csv"], source, script);
}

#[test]
fn shards_leave_room_under_a_limit_on_memory() {
    let script = "seq 2000000 | sed '1s/.*/k/' > keys; ulimit -v 300000; ./p -j$j keys";
    let source = "count(median(k) by k)";
    assert_eq!(printed(&["--in", "csv"], source, script), "1999999\n");
}

#[test]
fn an_error_is_reported_once_however_many_keys_it_reaches() {
    let script = "sed -i 's/,350000,/,lots,/' rows; ./p -j$j rows | grep -c '?'";
    for (source, count) in [
        ("stddev(v) by n for n in [% k, k ^ 'x' %]", "2\n"),
        (
            "stddev(if v > 300000 then fail('late') else w fi) by k",
            "20\n",
        ),
    ] {
        let text = printed(&["--in", "csv"], source, script);
        assert!(text.starts_with(count), "{text}");
        assert_eq!(text.matches("error in output").count(), 1, "{text}");
    }
}

#[test]
fn a_state_that_shards_have_built_can_be_merged() {
    let script = "(./p -j$j --partial rows; ./p -j$j --partial rows) | ./p --merge | head -1";
    let source = "[% k, count(v), median(v) %] by k";
    assert_eq!(
        printed(&["--in", "csv"], source, script),
        "k7 40 190105.5\n"
    );
}

#[test]
fn the_first_value_of_a_column_under_a_loop_does_not_send_the_whole_row() {
    let source = "[% k, median(v) %] by k for n in range(1, w mod 3)";
    let sandbox = sandbox_with(&["--in", "csv", "--shrink-thresholds"], source);
    let mut outcome = sandbox.shell("head -2000 rows | PELLUCID_COUNT_BLOCKS=1 ./p -j2");
    assert!(outcome.take_block_counts()[2] > 20);
}
