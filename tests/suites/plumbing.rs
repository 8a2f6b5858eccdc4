//! Compiled programs as members of a pipeline.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use pellucid_tests::{ENGINES, Sandbox};

/// Runs `check` in a sandbox that holds the program as `./p`, for each engine.
fn on_both(flags: &[&str], source: &str, check: impl Fn(&Sandbox)) {
    for engine in ENGINES {
        let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
        sandbox.build("p", &[flags, &["--engine", engine]].concat(), source);
        check(&sandbox);
    }
}

fn prints(flags: &[&str], source: &str, script: &str, wanted: &str) {
    on_both(flags, source, |sandbox| {
        let outcome = sandbox.shell(script);
        assert_eq!(
            (outcome.text().as_str(), outcome.errors.as_str()),
            (wanted, ""),
            "{source}"
        );
    });
}

/// A running program, whose input stays open.
struct Dialogue {
    child: Child,
    lines: mpsc::Receiver<String>,
}

impl Dialogue {
    fn start(sandbox: &Sandbox) -> Dialogue {
        let mut child = sandbox
            .command("./p")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (output, (sender, lines)) = (
            BufReader::new(child.stdout.take().unwrap()),
            mpsc::channel(),
        );
        std::thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Dialogue { child, lines }
    }

    #[track_caller]
    fn exchange(&mut self, said: &str, answer: Option<&str>) {
        self.child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(said.as_bytes())
            .unwrap();
        let heard = self.lines.recv_timeout(Duration::from_secs(60));
        assert_eq!(
            heard,
            answer
                .map(String::from)
                .ok_or(mpsc::RecvTimeoutError::Disconnected),
            "after {said:?}"
        );
    }
}

impl Drop for Dialogue {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

fn answers_at_once(flags: &[&str], source: &str, exchanges: &[(&str, &str)]) {
    on_both(flags, source, |sandbox| {
        let mut dialogue = Dialogue::start(sandbox);
        exchanges
            .iter()
            .for_each(|(said, answer)| dialogue.exchange(said, Some(answer)));
    });
}

#[test]
fn an_executable_is_small_static_and_needs_nothing() {
    on_both(
        &[],
        "if matches('ab', 'b$') then x + 1 else 0 fi",
        |sandbox| {
            // A debug build's runtime is not optimised across crates.
            let limit = if cfg!(debug_assertions) { 5 } else { 3 } * 1_000_000;
            assert!(sandbox.path("p").metadata().unwrap().len() < limit);
            assert!(
                !std::fs::read(sandbox.path("p"))
                    .unwrap()
                    .windows(8)
                    .take(4096)
                    .any(|bytes| bytes == b"ld-linux")
            );
            assert_eq!(
                sandbox
                    .shell("rm program.lu; echo 1 | env -i ./p")
                    .success(),
                "2\n"
            );
        },
    );
}

#[test]
fn only_a_program_with_patterns_carries_their_engine() {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    let size = |source| sandbox.build("p", &[], source).metadata().unwrap().len();
    assert!(size("include <strings>; find(x, 'a')") + 300_000 < size("matches(x, 'a')"));
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let script = "./p | head -n 1; echo ${PIPESTATUS[0]}";
    prints(&[], "index", script, "0\n141\n");
    prints(&[], "index", &format!("trap '' PIPE; {script}"), "0\n141\n");
    prints(&[], "filter('cat', index, '')", script, "0\n141\n");
}

#[test]
fn failed_reads_and_writes_are_reported() {
    on_both(&[], "1 fby x", |sandbox| {
        for (script, output, message) in [
            (
                "echo 2 | ./p > /dev/full",
                "",
                "p: cannot write the output: No space left on device\n",
            ),
            (
                "./p < /",
                "1\n",
                "p: cannot read standard input: Is a directory\n",
            ),
            (
                "./p --input x=.",
                "1\n",
                "p: cannot read .: Is a directory\n",
            ),
            (
                "./p --input x=absent",
                "",
                "p: cannot open absent: No such file or directory\n",
            ),
            (
                "./p --input y=p",
                "",
                "p: --input names `y`, which is not an input of this program\n",
            ),
        ] {
            let outcome = sandbox.shell(script);
            assert_eq!(
                (
                    outcome.status,
                    outcome.text().as_str(),
                    outcome.errors.as_str()
                ),
                (Some(2), output, message)
            );
        }
    });
}

#[test]
fn a_record_on_a_slow_pipe_is_answered_at_once() {
    answers_at_once(
        &[],
        "s where s = x fby s + next x; end",
        &[("1\n", "1"), ("2\n", "3"), ("[4]", "?")],
    );
    answers_at_once(
        &[],
        "s where s = 0 fby s + x; end",
        &[("", "0"), ("5\n", "5")],
    );
    answers_at_once(
        &["-l"],
        "field(line, 2) wvr line ne ''",
        &[("a b\n\n", "b"), ("c d\r\n", "d")],
    );
    answers_at_once(&["-c", "-s"], "toupper(c)", &[("a\n", "A"), ("bc\n", "BC")]);
    answers_at_once(
        &[],
        "if x > 0 then x else next x fi",
        &[("1\n", "1"), ("0 7\n", "7")],
    );
    answers_at_once(&[], "x + y", &[("1 2\n", "3"), ("3 4\n", "7")]);
}

#[test]
fn a_subprocess_adds_no_lag() {
    answers_at_once(&[], "filter('cat', x, '')", &[("1\n", "1"), ("2\n", "2")]);
    answers_at_once(
        &[],
        "filter('cat', x wvr x > 0, '')",
        &[("1 0\n", "1"), ("0 2 0\n", "2")],
    );
    let nested = "filter('cat', filter('cat', fac(x), ''), '') where fac(n) = if n < 1 then 1 else n * fac(n - 1) fi; end";
    answers_at_once(&[], nested, &[("3\n", "6"), ("4\n", "24")]);
    let frozen = "filter('cat', s asa index eq X where X is current x; s = 0 fby s + y; end, '')";
    answers_at_once(&[], frozen, &[("1 5\n", "5"), ("2 6\n", "11")]);
}

#[test]
fn reading_stops_when_the_output_ends() {
    on_both(&[], "x fby eod", |sandbox| {
        let mut dialogue = Dialogue::start(sandbox);
        dialogue.exchange("1\n", Some("1"));
        dialogue.exchange("", None);
    });
    prints(&["-c", "-s", "-n5"], "c", "yes | ./p", "y\ny\ny");
}

#[test]
fn where_reads_end_makes_no_difference() {
    let samples: [(&str, &[u8]); 4] = [
        (
            "--in=pop",
            b"12 -3 a-4 1.5e-3 2e `a\\'b' [% [x [1]] %] <= @x 1e5\r\nlast",
        ),
        ("--in=pop", b"\xef\xbb\xbf7 caf\xc3\xa9 @ 8"),
        ("--in=lines", b"\xff\xfea\0\r\0\n\0=\xd8\0\xde\n\0b\0"),
        ("--in=lines", b"one\r\n\r\ntwo\r"),
    ];
    on_both(&["--quiet"], "x", |sandbox| {
        for (mode, bytes) in samples {
            let read = |size: usize| {
                let mut child = sandbox
                    .command("./p")
                    .arg(mode)
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap();
                for piece in bytes.chunks(size) {
                    // The program may have ended at an `@`.
                    drop(child.stdin.as_mut().unwrap().write_all(piece));
                    std::thread::sleep(Duration::from_millis(3));
                }
                child.wait_with_output().unwrap().stdout
            };
            let whole = read(bytes.len());
            assert!(whole.len() > 6);
            assert_eq!(
                read(1).escape_ascii().to_string(),
                whole.escape_ascii().to_string()
            );
        }
    });
}

#[test]
fn any_bytes_pass_through() {
    let script = "printf 'a\\0\\377\\300 b\\n' > in; ./p < in | cmp - in && echo same";
    prints(&["-l"], "line", script, "same\n");
    prints(&["-c", "-s"], "c", script, "same\n");
}

#[test]
fn a_line_of_200_megabytes_works() {
    let script = "{ head -c 200000000 /dev/zero | tr '\\0' a; echo ' b'; echo c; } | ./p";
    prints(
        &["-l"],
        "[% length line, field(line, 2) %]",
        script,
        "200000002 b\n1 \n",
    );
}

#[test]
fn subprocesses_never_deadlock() {
    let script = "seq 300000 | ./p | cksum";
    let wanted = Sandbox::new("none").shell("seq 300000 | cksum").success();
    prints(&[], "filter('cat', x, '')", script, &wanted);
    prints(&[], "filter('sort -n', x, '')", script, &wanted);
    prints(&[], "filter('head -n 2', index, '')", "./p", "0\n1\n");
    prints(
        &["-n3"],
        "y where y = filter('cat', 1 fby 2 * y, 'p'); end",
        "./p",
        "1\n2\n4\n",
    );
    prints(
        &[],
        "filter('exec cat > copy', x, '')",
        "seq 50000 | ./p; wc -l < copy",
        "50000\n",
    );
}

#[test]
fn subprocesses_are_reaped_and_their_pipes_closed() {
    let source = "first filter('echo ' ^ text(N), eod, 'i') + first filter('cat', index, '') where N is current x; end";
    prints(
        &[],
        source,
        "ulimit -n 32; seq 200 | ./p | tail -n 1",
        "200\n",
    );
    let children = "0 * N + first filter('grep -ls \"^PPid:.$PPID$\" /proc/[0-9]*/status | wc -l', eod, 'i') where N is current x; end";
    prints(&[], children, "seq 20 | ./p | sort -u", "1\n");
    prints(
        &["-n1"],
        "filter('echo 1; exec sleep 1000', eod, 'i')",
        "./p",
        "1\n",
    );
}

#[test]
fn a_terminal_gets_prompts() {
    on_both(&[], "x + y", |sandbox| {
        let typed = |flags| sandbox.on_terminal(sandbox.command("./p").args(flags), "1\n2\n\x04");
        let outcome = typed(&[][..]);
        assert_eq!(
            (outcome.success().as_str(), outcome.errors.as_str()),
            ("3\n", "x(0): y(0): output(0): x(1): \n")
        );
        assert_eq!(typed(&["-p"]).errors, "");
    });
}

/// Both engines read numbers in the same batches, so Rust's own parser is the judge here.
#[test]
fn numbers_in_bulk_are_read_exactly() {
    let (mut rng, mut input, mut wanted) = (fastrand::Rng::with_seed(5), String::new(), Vec::new());
    for position in 0..60_000 {
        let longest = [3, 6, 8, 17][position / 500 % 4];
        let mut digits = |least| -> String {
            (0..rng.usize(least..=longest))
                .map(|_| rng.digit(10))
                .collect()
        };
        let (whole, fraction) = (digits(1), digits(0));
        let is_real = position / 2000 % 2 == 1 && rng.bool();
        let number = if is_real {
            format!("{whole}.{fraction}")
        } else {
            whole
        };
        let sign = ["-", "~", ""][rng.usize(..[3, 200][position / 4000 % 2]).min(2)];
        let size: f64 = number.parse().unwrap();
        match rng.u16(..3000) {
            0 => input += "1.2.3x ",
            _ => {
                input += &format!(
                    "{sign}{number}{}",
                    [" ", "\n", "\r\n", "\t  "][rng.usize(..4)]
                );
                wanted.push(if sign.is_empty() { size } else { -size });
                continue;
            }
        }
        wanted.extend([1.2, 3.0]);
    }
    on_both(&["--out=lines"], "x wvr isnumber x", |sandbox| {
        sandbox.write("numbers", &input);
        let printed = sandbox.shell("./p < numbers").success();
        let read: Vec<f64> = printed.lines().map(|line| line.parse().unwrap()).collect();
        assert!(
            read == wanted,
            "they differ at {:?}",
            read.iter().zip(&wanted).find(|(a, b)| a != b)
        );
    });
}

/// Both engines cut fields with the same code, so Rust's own splitting is the judge here.
#[test]
fn fields_are_found_at_any_distance() {
    let (mut rng, mut input, mut wanted) =
        (fastrand::Rng::with_seed(7), String::new(), String::new());
    for length in (0..1100).chain([63, 64, 65, 127, 128].repeat(200)) {
        let line: String = (0..length)
            .map(|_| ['a', 'b', 'c', 'd', ' ', '\t', ','][rng.usize(..7)])
            .collect();
        let (words, parts): (Vec<_>, Vec<_>) =
            (line.split_whitespace().collect(), line.split(',').collect());
        let at = |all: &[&str], n: usize| all.get(n).copied().unwrap_or_default().to_string();
        let (word, part) = (at(&words, length / 5), at(&parts, length / 8));
        wanted += &format!(
            "{} {} {word} {part} {} {line}\n",
            words.len(),
            parts.len(),
            words.join("/")
        );
        input += &(line + "\n");
    }
    let source = "[% length fields(s), length split(s, ','), field(s, length s div 5 + 1),
        field(s, length s div 8 + 1, ','), join(fields(s), '/'), join(split(s, ','), ',') %]";
    on_both(&["-l"], source, |sandbox| {
        sandbox.write("lines", &input);
        assert!(sandbox.shell("./p < lines").success() == wanted);
    });
}

#[test]
fn into_writes_more_files_than_may_be_open() {
    prints(
        &[],
        "into('out/' ^ text($1 mod 300) ^ '.csv.gz', {n: $1})",
        "mkdir out; seq 900 | (ulimit -n 12; ./p); ls out | wc -l; gzip -dc out/7.csv.gz",
        "900\n300\nn\n7\n307\n607\n",
    );
}

#[test]
fn several_outputs_reach_their_files_before_a_wait() {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    let source = "[% into('a', $2) when $1 eq 'x', into('b.gz', $2) when $1 eq 'y', total($2) %]";
    sandbox.build("p", &[], source);
    let script =
        "(echo x 1; echo y 2; until test -s a -a -s b.gz; do sleep 0.01; done; echo y 3) | ./p
                  cat a; gzip -dc b.gz";
    assert_eq!(sandbox.shell(script).success(), "1 2 6\n1\n2\n3\n");
}

#[test]
fn the_output_may_go_onto_an_input_only_once_that_has_been_read() {
    let script =
        "seq 100000 > f; (ulimit -f 9000; ./p f >> f) 2> e; echo $?; tail -n 1 f; grep -c input e";
    let prints = |source, wanted| {
        on_both(&[], source, |sandbox| {
            assert_eq!(sandbox.shell(script).text(), wanted)
        })
    };
    prints("$0", "2\n100000\n1\n");
    prints("count($0)", "0\n100000\n0\n");
}

/// The last join is first tried far into the input, and so by a worker, which must not load a file.
#[test]
fn threads_share_the_index_of_a_join() {
    let joins = [
        "[% k, c.v %] for c in matching(load('c.csv'), 'k', k)",
        "total(matching(load('c.csv'), 'k', k)[-1].v) when k < 60",
        "[% k, c.v %] for c in matching(load('c.csv'), 'k', k - 1500) when k > 1500",
    ];
    let awks = [
        "$1 < 700 { for (v = $1 ? $1 : 700; v <= 2000; v += 700) print $1, v }",
        "$1 < 60 { s += $1 + 1400 } END { print s }",
        "$1 > 1500 { for (v = $1 - 1500; v <= 2000; v += 700) print $1, v }",
    ];
    for (source, awk) in joins.into_iter().zip(awks) {
        let script = format!(
            "(echo k,v; seq 2000 | awk '{{ print $1 % 700 \",\" $1 }}') > c.csv; (echo k; seq 2000) > k.csv
             seq 2000 | awk '{awk}' > wanted; for j in 1 4; do ./p -j $j k.csv | cmp - wanted; done"
        );
        prints(&["--in", "csv", "--shrink-thresholds"], source, &script, "");
    }
}

#[test]
fn a_join_with_a_large_file_finds_each_partner() {
    prints(
        &["--json"],
        "[% count(c), total(c.k) %] for c in matching(load('c.csv'), 'k', k)",
        "(echo k; seq 20000; seq 100) > c.csv; seq 0 2 30000 | sed 's/.*/{\"k\":&}/' | ./p",
        "[10050,100012550]\n",
    );
}

#[test]
fn explain_shows_what_a_join_keeps() {
    let source =
        "[% c.name, asof(load('r.csv'), 'day', day) %] for c in matching(load('c.csv'), 'id', k)";
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    let report = sandbox.lucid(&["explain", "--csv", "-e", source]).success();
    for part in [
        "wholly native",
        "keeps only name, id",
        "keeps whole records",
        "hash index on id, built once and shared by the threads",
        "sorted index on day, built once and shared by the threads",
        "they run the whole program",
    ] {
        assert!(report.contains(part), "{part}\n{report}");
    }
}

#[test]
fn records_that_are_sampled_by_another_input_get_a_warning() {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    let said = |subject: &str| {
        let source = format!("{subject} where r = records('c.csv'); end");
        sandbox.lucid(&["check", "--csv", "-e", &source]).errors
    };
    insta::assert_snapshot!(said("count(r) when qty > 2"), @r"
    warning: these records are taken at the rows of another input
      --> <command line>:1:33
      |
    1 | count(r) when qty > 2 where r = records('c.csv'); end
      |          ----                   ^^^^^^^ the n-th record goes with the n-th row
      |          |                       
      |          the rows are chosen here
      |
      = hint: `load` gives the list of all the records, which is the same at every row
    ");
    assert!(said("r.name by town").contains("`load` gives the list"));
    assert_eq!(
        said("count(r) when r.qty > 2") + &said("[% r.name, qty %]"),
        ""
    );
}
