//! Programs, and the compiler, in odd surroundings: closed descriptors, inherited signals, limits on
//! memory, and files that are not plain ones.

use pellucid_tests::{ENGINES, Outcome, Sandbox};

fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_under-test"))
}

/// Runs a script in which the program is `./p`, on each engine and with thresholds shrunk.
#[track_caller]
fn prints(flags: &[&str], source: &str, script: &str, wanted: &str) {
    let engines = ENGINES.map(|engine| format!("--engine={engine}"));
    for way in engines
        .iter()
        .map(String::as_str)
        .chain(["--shrink-thresholds"])
    {
        let sandbox = sandbox();
        sandbox.build("p", &[flags, &[way]].concat(), source);
        let Outcome { output, errors, .. } = sandbox.shell(script);
        let output = String::from_utf8_lossy(&output);
        assert_eq!((&*output, &*errors), (wanted, ""), "{way}: {script}");
    }
}

#[test]
fn a_closed_descriptor_is_not_taken_by_a_file() {
    let failure = "cannot read standard input: Bad file descriptor\n2\n";
    prints(
        &[],
        "[% x, y %]",
        "seq 4 > f; ./p --input y=f <&- 2>&1; echo $?; lucid program.lu --input y=f <&- 2>&1; echo $?",
        &format!("p: {failure}program.lu: {failure}"),
    );
    prints(
        &["-n1"],
        "writefile('note', 'a' fby error fby eod)",
        "./p >&- 2>&-; echo $?; cat note",
        "2\na",
    );
}

#[test]
fn a_command_is_waited_for_when_children_are_ignored() {
    prints(
        &["--quiet"],
        "filter('no-such-command-here 2> /dev/null', eod, 'i')",
        "env --ignore-signal=CHLD ./p; echo $?",
        "?\n1\n",
    );
}

#[test]
fn a_pipeline_ends_with_the_program() {
    // The pipe to `cat` closes only when the last process that has standard error has gone.
    for command in [
        "sleep 1000 | (echo 1; cat)",
        "(sleep 1000 & sleep 1000 & echo 1; wait); echo 2",
    ] {
        let source = format!("filter('{command}', eod, 'i')");
        prints(&["-n1"], &source, "./p 2>&1 | cat", "1\n");
    }
}

#[test]
fn a_limit_on_data_leaves_room_for_values() {
    prints(
        &["-n1"],
        "length gather(x)",
        "seq 1000000 | (ulimit -d 2110000; ./p); seq 1000000 | (ulimit -d 300000; ./p)",
        "1000000\n1000000\n",
    );
}

#[test]
fn the_compiler_works_under_a_limit_or_says_why_not() {
    let sandbox = sandbox();
    for limit in ["-v 300000", "-d 300000", "-d 30000"] {
        let script = format!("ulimit {limit}; seq 3 | lucid -e 'once(total(x))'");
        assert_eq!(sandbox.shell(&script).success(), "6\n", "{limit}");
    }
    sandbox.write("deep.lu", "-(".repeat(19_000) + "x" + &")".repeat(19_000));
    sandbox.write("long.lu", format!("[% x{} %]", ", x + 1".repeat(1_000_000)));
    for name in ["deep.lu", "long.lu"] {
        let outcome = sandbox.shell(&format!("ulimit -d 12000; lucid build {name}"));
        assert!(
            outcome.status == Some(2) && outcome.errors.starts_with("lucid: out of memory"),
            "{outcome:?}"
        );
    }
}

#[test]
fn writing_to_a_descriptor_adds_to_what_it_leads_to() {
    let source = "'a' fby writefile(arg 1, 'b' fby '\\n' fby eod) fby eod";
    let script = "echo old > log; ./p /dev/stderr 2>> log; ln -s /dev/stderr link; ./p link 2>> log
                  ./p /dev/fd/5 5>> log; ./p /dev/stdout > out; cat log out; ./p /dev/stdout | cat";
    let wanted = "a\ntrue\n".repeat(3) + "old\nb\nb\nb\n" + &"a\nb\ntrue\n".repeat(2);
    prints(&["-l"], source, script, &wanted);
}

#[test]
fn a_file_that_cannot_be_written_is_named_once() {
    prints(
        &["-l", "-n1"],
        "writefiles(line, 'text that is long')",
        "printf '%s\\n' no/a ok no/a /dev/full /dev/full | ./p 2>&1; cat ok",
        "p: cannot write no/a: No such file or directory\n\
         p: cannot write /dev/full: No space left on device\nfalse\ntext that is long",
    );
}

#[test]
fn there_is_no_limit_on_the_number_of_files() {
    prints(
        &["-n1"],
        "writefiles('out/' ^ text(x mod 500), text(x) ^ ' ')",
        "mkdir out; echo old > out/7; seq 1500 | (ulimit -n 12; PATH= ./p); ls out | wc -l; cat out/7",
        "true\n500\n7 507 1007 ",
    );
}

#[test]
fn two_names_for_one_file_keep_its_text_in_order() {
    prints(
        &["-l", "-n1"],
        "writefiles(line, index)",
        "ln -s a b; printf '%s\\n' a ./a b a | ./p; cat a",
        "true\n0123",
    );
}

#[test]
fn text_reaches_its_file_before_a_wait_or_an_early_end() {
    prints(
        &["-l", "-n1"],
        "writefiles('log', line)",
        "(echo a; until test -s log; do sleep 0.01; done; echo b) | ./p; cat log",
        "true\nab",
    );
    prints(
        &["-l", "-n1", "--quiet", "--max-errors=2"],
        "writefile('log', 12 div mknumber line)",
        "printf '%s\\n' 4 0 6 | ./p; echo $?; cat log; printf '%s\\n' 3 0 0 1 | ./p 2> /dev/null; echo $?; cat log",
        "false\n1\n321\n4",
    );
}

#[test]
fn a_named_pipe_stays_open() {
    prints(
        &["-n1"],
        "writefile('pipe', x)",
        "mkfifo pipe; wc -c < pipe > count & seq 100000 | ./p; wait; cat count",
        "true\n488895\n",
    );
}

#[test]
fn a_trace_level_says_how_to_trace() {
    let sandbox = sandbox();
    sandbox.write("p", "1 fby eod");
    for script in ["lucomp p; luval -t3 p.i", "./p.i -t1", "lucid -t8 p"] {
        let outcome = sandbox.shell(script);
        assert_eq!(outcome.success(), "1\n");
        assert_eq!(
            outcome.errors.matches("--trace NAME").count(),
            1,
            "{script}"
        );
    }
    assert_eq!(sandbox.shell("luval -t0 p.i; luval -t9 p.i").errors, "");
}

/// Starts `./p` on a pipe that stays open as descriptor 3, and waits until it has read what `rows`
/// prints. Its process is `$!`.
fn while_reading(rows: &str, then: &str) -> String {
    format!(
        "mkfifo pipe; ./p < pipe 2>&1 & exec 3> pipe; {rows} >&3
         until grep -q '^SigCgt:.*[4-7c-f]...$' /proc/$!/status; do sleep 0.01; done
         {then}"
    )
}

#[test]
fn a_signal_ends_the_input_of_a_program_that_drains() {
    for signal in ["INT", "TERM"] {
        let then = format!("kill -{signal} $!; wait $!; echo $?");
        let script = while_reading("seq 100000", &then);
        prints(&["--drain"], "total($1)", &script, "5000050000\n0\n");
    }
    let script = while_reading("printf '1\\n23'", "kill $!; wait $!");
    let warning =
        "p: warning: the last line of standard input was unfinished at the signal, and is left out";
    prints(
        &["--drain"],
        "total($1)",
        &script,
        &format!("{warning}\n1\n"),
    );
}

#[test]
fn rows_that_are_held_back_outlast_a_signal() {
    let then = "until [ -s seen ]; do sleep 0.01; done; kill $!; wait $! 2> /dev/null; echo $?";
    let script = while_reading("seq 3", then);
    let source = "{n: $1} wvr $1 < 3 or not writefile('seen', 'x' fby eod)";
    prints(&["--out=table"], source, &script, "n\n1\n2\n143\n");
    prints(&["--out=csv", "--union"], source, &script, "n\n1\n2\n143\n");
}

#[test]
fn a_tick_comes_when_no_row_does() {
    let script = "mkfifo pipe; exec 3<> pipe; printf 'a\\n7\\n' >&3; ./p -n 3 < pipe";
    let source = "[% a, $tick, $0, record, $file, $now >= first $now and $now > 1e9 %]";
    let tick = "[null,true,null,null,\"-\",true]\n";
    let wanted = format!("[\"7\",false,\"7\",{{\"a\":\"7\"}},\"-\",true]\n{tick}{tick}");
    prints(
        &["--csv", "--out=json", "--tick=0.01"],
        source,
        script,
        &wanted,
    );
}

#[test]
fn a_file_that_is_cut_short_is_a_failed_read() {
    let script = "for j in 1 4; do seq 3000000 > f
        (./p -j $j f 2> said; echo $? >> said) | (read -r _; truncate -s 9000000 f; cat > /dev/null); cat said
        done";
    let said = "p: cannot read f: it has become shorter\n2\n".repeat(2);
    let sandbox = sandbox();
    sandbox.build("p", &["-l"], "line");
    assert_eq!(sandbox.shell(script).success(), said);
}

#[test]
fn a_file_of_proc_is_read_in_order() {
    let script = "./p -j 4 /proc/filesystems | cmp - /proc/filesystems";
    prints(&["-l"], "line", script, "");
}

#[test]
fn a_program_starts_where_no_thread_can_be_made() {
    // The limit does not bind root.
    let script = r#"cp p /tmp/pellucid-$$; chmod a+rx /tmp/pellucid-$$; trap 'rm /tmp/pellucid-$$' EXIT
        [ "$(id -u)" = 0 ] && as='setpriv --reuid 65534 --regid 65534 --clear-groups'
        seq 300000 | $as bash -c "ulimit -u 1; exec /tmp/pellucid-$$""#;
    prints(&[], "total($1)", script, "45000150000\n");
}

#[test]
fn a_program_starts_when_the_c_library_is_tuned() {
    let script = "seq 4 | GLIBC_TUNABLES=glibc.malloc.arena_max=2 ./p";
    prints(&[], "total($1)", script, "10\n");
}

#[test]
fn a_profiler_finds_the_tables_for_unwinding() {
    let script = "readelf -lW p | grep -c 'GNU_EH_FRAME\\|\\.eh_frame_hdr'";
    prints(&["-g"], "x", script, "3\n");
}
