//! Record input and output, files as arguments, and the place in the input that a report names.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use pellucid_tests::{ENGINES, Sandbox};

fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_under-test"))
}

/// Runs a script in which `L` is `lucid run`, on each engine and with tiny buffers. Reports count
/// as output, but for the lines that show the program.
#[track_caller]
fn prints(script: &str, wanted: &str) {
    let engines = ENGINES.map(|engine| format!("--engine {engine}"));
    for flags in engines
        .iter()
        .map(String::as_str)
        .chain(["--shrink-thresholds"])
    {
        let outcome = sandbox().shell(&format!(
            "exec 2>&1; L() {{ lucid run {flags} \"$@\"; }}\n{script}"
        ));
        let text = outcome.text();
        let shows_program = |line: &&str| {
            line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit())
                .starts_with("| ")
                || line.contains("--> ")
        };
        let lines: Vec<&str> = text.lines().filter(|line| !shows_program(line)).collect();
        assert_eq!(lines.join("\n"), wanted, "{flags}: {script}");
    }
}

#[test]
fn text_serves_as_a_number_only_with_records() {
    prints(
        r#"printf 'n,s\n007,x\n-1.50,2\n' | L --in csv -e "[% n, n + 1, n eq 7, n eq '7', s ne 2, '3' * 2, compare(n, 7) %]"
           echo '{"a":"5","b":5}' | L --json -e '[% a eq b, a + b %]'
           echo 7 | L -l -e 'line eq 7' 2> /dev/null"#,
        "007 8 true false true 6 1\n-1.50 -0.5 false false false 6 1\n[true,10]\nfalse",
    );
}

#[test]
fn a_cell_that_is_no_number_is_reported_with_a_cure() {
    prints(
        r#"printf 'n,m\n,a\n"1,5",b\n\n"1,234,567",c\n' > f; L --csv -e 'n + 1' f; echo $?
           printf 'n;m\n1,5;a\n1.200;b\n' | L --csv --decimal-comma -e '+n' --quiet"#,
        "lucid: error in output 0: f, line 2: a number is needed here, not `'\n\
         hint: the cell is empty: pass over such cells with --missing, or write `number(x, 0)`\n\
         lucid: error in output 1: f, line 3: a number is needed here, not `1,5'\n\
         hint: for a decimal comma, add --decimal-comma\n\
         lucid: error in output 2: f, line 5: a number is needed here, not `1,234,567'\n\
         hint: take the thousands separator out first, as in `replace(x, ',', '')`\n\
         1\n1.5",
    );
}

#[test]
fn a_report_names_the_line_that_the_value_came_from() {
    prints(
        r"seq 3000 > a; (seq 5000; echo x; seq 5000) > b
          place() { 2>&1 L --max-errors 1 $1 -e $2 $3 $4 | grep -o 'output [0-9]*: [^:]*'; }
          place -l 'once(total(mknumber(line)))' a b
          place -l 'length(next(line))+mknumber(line)' b
          (seq 3000; echo 0; seq 9) | place -l 'once(total(1/mknumber(line)))'
          printf '1 2\n\n3 w 4\n' | place -p x+1",
        "output 0: b, line 5001\noutput 5000: b, line 5001\n\
         output 0: standard input, line 3001\noutput 3: standard input, line 3",
    );
}

#[test]
fn a_search_skips_lines_and_still_counts_them() {
    prints(
        r#"seq 30000 | sed 's/^29977$/&x/; s/$/\r/' > f; printf 977 >> f
           L -l -e "once(total(mknumber line wvr matches(line, '977(x|$)')))" f f
           L -l -e "once(count(line when find(line, '977') > 0 or line eq '5'))" f f
           L -l -e "once(count(line wvr find(line, '1') > 0))" f; grep -c 1 f
           (L -l -n 2 -e "line wvr endswith(line, '00')"; head -1 | tr -d '\r') < f"#,
        "?\nlucid: error in output 0: f, line 29977: `mknumber` needs a number or a string that holds one, not `29977x'\n\
         124\n16878\n16878\n100\n200\n201",
    );
}

#[test]
fn an_error_that_a_stream_is_stuck_at_is_reported_once() {
    prints(
        "printf '1\\nx\\n2\\n' | L -l -e 'line wvr mknumber line > 0' 2>&1 | grep -c needs",
        "1",
    );
}

#[test]
fn files_are_read_in_turn() {
    prints(
        "printf 'a,b\\n1,2' > x; printf '\\xef\\xbb\\xbfb;a\\r\\n3;4\\r\\n' > y; : > z; echo 5 > n
         printf 'a\\n6\\n' | L --in csv -e '[% $file, a, length record %]' x z y -
         L -l -e 'length line' x n
         L -e 'x + 1' n n
         L -cs -e c n n
         L -l --input line=n --input line=x -e line
         L -l --input n -e 'line ^ arg 1' x
         L -l -e line n missing; echo $?",
        "x 1 2\ny 4 2\n- 6 1\n3\n3\n1\n6\n6\n5\n5\n5\na,b\n1,2\n5x\n\
         lucid: cannot open missing: No such file or directory\n2",
    );
}

#[test]
fn archives_are_unpacked_and_checked() {
    // `seq 3`, as zstd writes it, with its checksum.
    let zstd = r"\x28\xb5\x2f\xfd\x04\x58\x31\x00\x001\n2\n3\n\xbb\x08\xa1\x78";
    prints(
        &format!(
            r#"seq 3000 | gzip > a; printf '{zstd}' > b; cat a a > aa; cat b b > bb
               L -e 'total($1)' aa bb; L -e 'once(total(x))' < a
               L -c -e 'once(ord c)' a
               head -c 3000 a > cut; L -l -e line cut > some; echo $? $(head -1 some)
               sed s/2$/7/ b > bad; L -l -e 'once(count(line))' bad
               printf '\x28\xb5\x2f\xfd\0\x58\x20\0\0ab\nc\x20\0\0d' | L -l -e line
               printf '(' | L -l -e line"#
        ),
        "9003012\n4501500\n31\n\
         lucid: cannot read cut: its gzip data is cut short\n2 1\n\
         lucid: cannot read bad: its zstd data is damaged (its checksum is wrong)\n\
         ab\nlucid: cannot read standard input: its zstd data is cut short\n(",
    );
}

#[test]
fn what_would_be_misread_is_named() {
    prints(
        r"printf 'a\rb\r' | L -l -e 'length line'
          printf '\xff\xfe\0\0a\0\0\0' > wide; L -l -e 'length line' wide; L --csv -e a wide
          printf 'a\0,\0b\0\n\x001\0,\0\xe9\0' > narrow; L --csv -e b narrow
          printf 'PK\3\4abc' > book; L --csv -e a book
          echo 'a;b' | L --csv --no-header -e '$1'
          echo '{}' | sed 's/}/\x22user\x22:1}/' | L --json -e uesr",
        "lucid: warning: standard input has CR alone for line ends, so it is read as one line; convert it with `tr '\\r' '\\n'`\n4\n\
         lucid: warning: wide is in UTF-32; convert it with `iconv -f UTF-32 -t UTF-8`\n4\n\
         lucid: wide is in UTF-32; convert it with `iconv -f UTF-32 -t UTF-8`\né\n\
         lucid: book is a zip archive or a workbook; unpack it, or save it as CSV\n\
         lucid: warning: standard input has only one column; if `;` separates its columns, add -F ';'\na;b\n\
         null\nlucid: warning: no record has the key `uesr`; the nearest is `user`, among `user`",
    );
}

#[test]
fn other_archives_are_read_or_named() {
    prints(
        r"(seq 2 | gzip; head -c 99 /dev/zero; echo 3 | gzip; head -c 9 /dev/zero) | L -e 'total($1)'
          printf '\x5f\x2a\x4d\x18\1\0\0\0x\x28\xb5\x2f\xfd\0\x58\x11\0\0007\n' | L -e '$1'
          printf '\x28\xb5\x2f\xfd\1\x58\7\x11\0\0007\n' > dictionary; L -e '$1' dictionary
          printf '\4\x22\x4d\x18abc' > fast; L -e '$1' fast
          echo 1 > n; tar czf all n; L -e '$1' all; echo $?",
        "6\n7\n\
         lucid: cannot read dictionary: it needs a dictionary; pipe it through `zstd -dc -D DICTIONARY`\n\
         lucid: fast is compressed with lz4; pipe it through `lz4 -dc`\n\
         lucid: all is a tar archive; pipe its files through `tar -xOf`\n2",
    );
}

#[test]
fn a_word_that_nothing_reads_is_named() {
    prints(
        "echo 1 | L -e 'x + mknumber(arg 1)' 2 data; echo 1 | L -e 'x + mknumber(arg x)' 2 3",
        "lucid: warning: nothing reads the word `data`, since the program uses `arg` only up to 1; \
         to read a file, name it with --input before the arguments\n3\n3",
    );
}

#[test]
fn a_flag_that_the_mode_would_ignore_is_refused() {
    let refused = [
        ("--json --quotes", "need --csv or --tsv"),
        ("--csv --rows a", "--rows needs --json"),
        ("-l --comment x", "--comment needs record input"),
        ("-l --tick 1", "--tick needs record input"),
        ("--json --tick 0", "above 0"),
        ("--in csv --log syslog", "an input mode of its own"),
        ("--log apache", "combined, logfmt, syslog, or a pattern"),
        ("--log '(?<a>'", "not a regular expression"),
        ("--encoding ebcdic", "is not an encoding"),
    ];
    for (flags, cause) in refused {
        let outcome = sandbox().shell(&format!("lucid check {flags} -e a"));
        assert_eq!(outcome.status, Some(2), "{flags}");
        assert!(outcome.errors.contains(cause), "{}", outcome.errors);
    }
}

/// Quadratic work on these would outlast the sandbox's patience.
#[test]
fn a_very_wide_row_takes_linear_time() {
    let script = r#"for row in c ''; do seq -f "$row%g" 200000 | paste -sd,; done > f
        lucid run --in csv -e 'total(if index < 200000 then first $(i) else eod fi where i is current index + 1; end)' f
        for order in cat tac; do echo "{$(seq 200000 | $order | sed 's/.*/"&":&/' | paste -sd,)}"; done |
            lucid run --json --out csv -e record | uniq | wc -l"#;
    assert_eq!(sandbox().shell(script).success(), "20000100000\n1\n");
}

#[test]
fn rows_are_written_in_each_format() {
    prints(
        r#"printf '%s\n' '{"a":"x,\"y\"","b":-1}' '{"b":[1,null],"a":"=t\tu"}' '{"a":1}' '{"a":"日本","b":""}' > f
           for format in csv tsv json sheet table; do L --json --out $format -e record --quiet f | tr '\r\t' '<>'; done
           printf '\xff\1\n' | L -l --out json -e '[% line, "word", table([[1 2]]) %]'
           printf 'a;b\n1;"x;y,z"\n' | L --csv -F ';' -e record"#,
        "a,b\n\"x,\"\"y\"\"\",-1\n=t>u,\"[1,null]\"\n1,\n日本,\n\
         a>b\nx,\"y\">-1\n=t\\tu>[1,null]\n1>\n日本>\n\
         {\"a\":\"x,\\\"y\\\"\",\"b\":-1}\n{\"b\":[1,null],\"a\":\"=t\\tu\"}\n{\"a\":1}\n{\"a\":\"日本\",\"b\":\"\"}\n\
         \u{feff}a,b<\n\"x,\"\"y\"\"\",-1<\n\"'=t>u\",\"[1,null]\"<\n1,<\n日本,<\n\
         a      b\nx,\"y\"  -1\n=t\\tu  [1,null]\n1\n日本\n\
         lucid: warning: JSON is UTF-8, so other bytes become U+FFFD; name the input's encoding, as in --encoding windows-1252\n\
         [\"\u{fffd}\\u0001\",\"word\",{\"1\":2}]\na;b\n1;\"x;y,z\"",
    );
}

#[test]
fn a_seekable_input_is_left_after_what_was_used() {
    prints(
        r#"seq 5 > f; printf 'a\n"x\ny"\nz\n' > g
           (L -l -n 2 -e "line ^ '!'"; cat) < f
           (L -e 'once(x asa x > 3)'; cat) < f
           (L -c -n 3 -e 'ord c'; head -2) < f
           (L --in csv -n 1 -e 'length a'; cat) < g
           (L -l -e 'once(count(line))'; cat) < f"#,
        "1!\n2!\n3\n4\n5\n4\n5\n49\n10\n50\n\n3\n3\nz\n5",
    );
}

#[test]
fn rows_that_are_kept_outlive_their_batch() {
    prints(
        r#"(echo k,v; seq 3000 | sed 's/.*/key&,"&"/') > f
           L --in csv -e '[% k attime 2998 - index, next v, (record attime index div 2).k %] asa index eq 2500' f"#,
        "key499 2502 key1251",
    );
}

#[test]
fn rows_are_handled_as_they_arrive() {
    let dialogues = [
        ("csv", ["a,b\r\n1,x\r\n", "\"2\",\"y\nz\"\n"]),
        ("csv", ["a,b\r1,x\r", "2,y\r"]),
        ("json", ["{\"a\":1}\n", "{\n\"a\":2}\n"]),
        ("json", ["[{\"a\":1}", ",{\"a\":2},{"]),
    ];
    for (mode, pieces) in dialogues {
        let sandbox = sandbox();
        sandbox.build("p", &["--in", mode], "a");
        let mut command = sandbox.command("timeout");
        let piped = command
            .args(["60", "./p"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = piped.stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        for (piece, answer) in pieces.into_iter().zip(["1", "2"]) {
            child
                .stdin
                .as_ref()
                .unwrap()
                .write_all(piece.as_bytes())
                .unwrap();
            assert_eq!(lines.next().unwrap().unwrap(), answer);
        }
        child.wait().unwrap();
    }
}

#[test]
fn memory_is_flat_and_limits_are_refused() {
    let sandbox = sandbox();
    sandbox.build("json", &["--json"], "total(a)");
    sandbox.build("csv", &["--csv"], "total(a)");
    let outcome = sandbox.shell(
        r#"exec 2>&1
        (printf '['; yes '{"a":1,"b":"some text"},' | head -3000000 | tr -d '\n'; echo '{"a":1}]') | (ulimit -v 60000; ./json)
        (echo a,b; yes "$(printf '1,"x\ny"')" | head -6000000) | (ulimit -v 60000; ./csv)
        (printf 'a\n1\n"'; yes 'never closed') | ./csv; echo $?"#,
    );
    let refusal = "csv: standard input, line 3: this record is longer than the limit of 256 MiB; is a quote or a bracket never closed?";
    assert_eq!(outcome.text(), format!("3000001\n3000000\n{refusal}\n2\n"));
}

#[test]
fn a_record_mode_is_fixed_when_the_program_is_built() {
    let sandbox = sandbox();
    sandbox.build("p", &[], "x");
    for flag in [
        "--csv",
        "--out json",
        "-m",
        "--encoding gbk",
        "--tick 1",
        "--log syslog",
    ] {
        let outcome = sandbox.shell(&format!("./p {flag}"));
        assert_eq!(outcome.status, Some(2));
        assert!(outcome.errors.contains("build this one again with"));
    }
}

#[test]
fn progress_ends_with_the_whole_size() {
    let outcome = sandbox().shell("seq 1000 > f; lucid run --progress -e 'count($1)' f f");
    assert_eq!(outcome.success(), "2000\n");
    assert!(
        outcome.errors.contains("#] 100% 7.7 kB of 7.7 kB"),
        "{}",
        outcome.errors
    );
}

#[test]
fn a_terminal_is_asked_only_for_what_is_demanded() {
    for engine in ENGINES {
        let sandbox = sandbox();
        sandbox.build("p", &["--engine", engine], "if p then x else y fi");
        let outcome = sandbox.on_terminal(
            &mut sandbox.command("./p"),
            "true\n1\nfalse\n2\ntrue\n3\n\x04",
        );
        assert_eq!(outcome.success(), "1\n2\n3\n");
        assert_eq!(
            outcome.errors,
            "p(0): x(0): output(0): p(1): y(1): output(1): p(2): x(2): output(2): p(3): \n"
        );
    }
}

#[test]
fn python_reads_what_we_write_and_we_what_it_writes() {
    let script = pellucid_tests::repository().join("tests/round_trips.py");
    let sandbox = sandbox();
    let outcome = sandbox.command("python3").arg(script).output().unwrap();
    assert!(
        outcome.status.success(),
        "{}",
        String::from_utf8_lossy(&outcome.stderr)
    );
}

#[test]
fn no_report_is_dropped_when_standard_error_does_not_block() {
    let sandbox = sandbox();
    sandbox.build("p", &["-l", "--max-errors", "0"], "mknumber line");
    let unblock = "import os; os.set_blocking(2, False); os.execv('p', ['p'])";
    let script = format!(
        "yes x | head -3000 | python3 -c \"{unblock}\" 2>&1 > /dev/null | (sleep 1; grep -c needs)"
    );
    assert_eq!(sandbox.shell(&script).text(), "3000\n");
}
