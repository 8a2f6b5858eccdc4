//! The short cuts that long inputs take, each against a run that does without it.

use fastrand::Rng;
use pellucid_tests::Sandbox;

fn sandbox_with(text: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.write("in", text);
    sandbox
}

/// The output, the reports and the status of a program on the file `in`.
fn outcome(sandbox: &Sandbox, flags: &str, program: &str) -> String {
    sandbox.write("p.lu", program);
    let script = format!("lucid run --max-errors 0 {flags} p.lu in 2>&1; echo $?");
    sandbox.shell(&script).text()
}

#[track_caller]
fn agrees_with_the_fallback(sandbox: &Sandbox, flags: &str, program: &str) {
    let wanted = outcome(sandbox, &format!("--engine demand {flags}"), program);
    assert!(wanted.lines().count() > 100, "{program}: {wanted}");
    for threads in ["-j1", "-j5"] {
        let found = outcome(sandbox, &format!("{threads} {flags}"), program);
        let difference = found.lines().zip(wanted.lines()).find(|(a, b)| a != b);
        assert!(
            found == wanted,
            "{threads} {flags} {program}: {difference:?}"
        );
    }
}

fn one_of<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

#[test]
fn a_record_is_written_alike_with_its_table_and_without() {
    let (mut random, mut text) = (Rng::with_seed(1), String::from("a,b,c\n"));
    let long = "0123456789".repeat(7);
    let cells = [
        "",
        "1",
        "-2",
        "x",
        "é",
        "a\\b",
        "\"p,q\"",
        "\"r\"\"\"",
        "\t",
        &long,
    ];
    for _ in 0..400 {
        text += &[(); 3].map(|()| one_of(&mut random, &cells)).join(",");
        text += one_of(&mut random, &["\n", "\n", "\n", "\r\n"]);
    }
    let sandbox = sandbox_with(&text);
    for program in [
        "record",
        "{n: length a, ...without(rename(record, {c: 'd'}), 'b'), e: [% b %]}",
        "{...record, n: sums(1) per b}",
        "if length c > 1 then {c, n: -length text(a)} else {n: \"null\", c} fi",
    ] {
        for flags in [
            "--out csv",
            "--out json",
            "--out tsv --missing",
            "--out json --missing",
        ] {
            agrees_with_the_fallback(&sandbox, &format!("--in csv {flags}"), program);
        }
    }
}

#[test]
fn many_keys_of_several_parts_keep_their_records() {
    let (mut random, mut text) = (Rng::with_seed(2), String::from("a,b,c,v\n"));
    let parts = ["", "x", "seven..", "sixteen.........", &"long".repeat(70)].map(String::from);
    for _ in 0..40_000 {
        let (a, b) = (
            random.u32(..2500),
            &parts[random.usize(..4) + usize::from(random.u8(..) == 0)],
        );
        text += &format!("{a},{b},{},{}\n", random.u8(..3), random.f32());
    }
    let sandbox = sandbox_with(&text);
    for (flags, program) in [
        (
            "",
            "[% c, b, a, total(v), median(v), count(v) %] by [% a, b, c %]",
        ),
        (
            "--missing",
            "[% b, +a, c, gather(top(2, [% +v, b %])) %] by [% c, 'k', a, b %]",
        ),
        (
            "--missing",
            "{b, n: a mod 7, s: average(v)} by {a, b, c, n: a mod 7, r: a / 2}",
        ),
    ] {
        agrees_with_the_fallback(&sandbox, &format!("--in csv {flags}"), program);
    }
}

/// `fromjson` shares only the grammar with the reader.
#[test]
fn records_of_known_shapes_are_read_as_new_ones_are() {
    let (mut random, mut text) = (Rng::with_seed(3), String::new());
    let values = [
        "1",
        "0",
        "-5",
        "1234567890123456",
        "2.5",
        "\"\"",
        "\"s\"",
        r#""t\"u""#,
        "null",
        "[1,{}]",
    ];
    for row in 0..6000 {
        let mut value = || one_of(&mut random, &values);
        // For a while the keys are data, and so the shapes are too many.
        let key = if (2000..4000).contains(&row) { row } else { 0 };
        let inner = [
            format!(r#"{{"c":{},"k{key}":{{"c":{}}}}}"#, value(), value()),
            format!(r#"{{"d": {}, "c": {}}}"#, value(), value()),
            "null".into(),
            "{}".into(),
        ];
        let mut members = vec![
            format!(r#""a":{}"#, value()),
            format!(r#""b":{}"#, inner[row % 4]),
            format!(r#""a rather long key that takes two steps":{}"#, value()),
        ];
        random.shuffle(&mut members);
        text += &format!("{{{}}}\n", members[random.usize(..2)..].join(","));
    }
    let sandbox = sandbox_with(&text);
    let wanted = outcome(
        &sandbox,
        "-l --out json",
        "[% r.a, r.b.c %] where r = fromjson(line); end",
    );
    assert_eq!(wanted.lines().count(), 6001);
    for flags in ["--json -j1", "--json -j3 --shrink-thresholds"] {
        assert!(
            outcome(&sandbox, flags, "[% a, b.c %]") == wanted,
            "{flags}"
        );
    }
}

#[test]
fn an_archive_is_unpacked_alike_on_a_thread_of_its_own() {
    let script =
        "seq 400000 > n; lucid run -l -e \"once(into('n.zst', line))\" n > /dev/null; gzip -k n
        for packed in n.gz n.zst; do
            head -c 100000 $packed > cut
            for j in 1 2; do
                lucid run -j $j -e 'total($1)' $packed $packed
                lucid run -j $j -l -e line cut 2> said$j | cksum > sum$j
            done
            cmp sum1 sum2; cat said2
        done";
    let sums = "160000400000\n160000400000\nlucid: cannot read cut: its";
    assert_eq!(
        sandbox_with("")
            .shell(&format!("exec 2>&1; {script}"))
            .text(),
        format!("{sums} gzip data is cut short\n{sums} zstd data is cut short\n")
    );
}
