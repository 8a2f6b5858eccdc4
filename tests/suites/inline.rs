//! What generated code does in line must agree with the runtime's own operators, on every short
//! input of the kind. `PELLUCID_TARGETS` adds other processors, as it does for the cases.

use pellucid_tests::Sandbox;
use pellucid_tests::case::Foreign;

/// Every text of up to `longest` of these bytes.
fn all_texts(alphabet: &str, longest: usize) -> Vec<String> {
    let (mut all, mut start) = (vec![String::new()], 0);
    for _ in 0..longest {
        let longer = all[start..]
            .iter()
            .flat_map(|text| alphabet.chars().map(move |last| format!("{text}{last}")));
        let longer: Vec<String> = longer.collect();
        start = all.len();
        all.extend(longer);
    }
    all
}

fn random_texts(alphabet: &str, longest: usize) -> Vec<String> {
    let (mut rng, alphabet) = (
        fastrand::Rng::with_seed(1),
        Vec::from_iter(alphabet.chars()),
    );
    let text = |_| {
        (0..rng.usize(..=longest))
            .map(|_| alphabet[rng.usize(..alphabet.len())])
            .collect()
    };
    (0..10_000).map(text).collect()
}

#[track_caller]
fn agrees(flags: &[&str], source: &str, lines: &[String]) {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.write("lines", lines.join("\n"));
    let flags = [flags, &["-l", "--out", "pop", "--max-errors=0"]].concat();
    sandbox.build(
        "fallback",
        &[&flags[..], &["--engine=demand"]].concat(),
        source,
    );
    let wanted = sandbox.shell("./fallback lines").text();
    let check = |command: &str| {
        let got = sandbox.shell(command).text();
        assert_eq!(
            wanted.lines().zip(got.lines()).find(|(a, b)| a != b),
            None,
            "{command}"
        );
        assert!(wanted.len() == got.len() && got.lines().count() > 100);
    };
    sandbox.build("native", &flags, source);
    check("./native lines");
    for foreign in Foreign::asked_for(env!("CARGO_TARGET_TMPDIR")) {
        sandbox.write("p.lu", source);
        let cache = format!("{}/runtimes", env!("CARGO_TARGET_TMPDIR"));
        let mut build = sandbox.command("lucid");
        build.args([
            "build",
            "p.lu",
            "-o",
            "foreign",
            "--target",
            &foreign.triple,
        ]);
        assert!(
            build
                .args(&flags)
                .env("PELLUCID_CACHE", cache)
                .status()
                .unwrap()
                .success()
        );
        check(&format!("{} ./foreign lines", foreign.emulator()));
    }
}

#[test]
fn numbers_are_read_as_the_runtime_reads_them() {
    let lines = [
        all_texts("-.09/:e, ", 4),
        random_texts("-.00123456789012345678901234567é", 10),
        random_texts(&format!("-.:é{}", "00123456789".repeat(9)), 18),
        random_texts("0123456789", 17)
            .iter()
            .map(|digits| format!("-{digits}"))
            .collect(),
    ]
    .concat();
    for flags in [&[][..], &["--decimal-comma"]] {
        agrees(
            flags,
            "[% mknumber line, 1 / (1 + abs mknumber line) %]",
            &lines,
        );
    }
}

/// An optimistic step gives way if many rows are unusual, so here few are.
#[test]
fn an_odd_number_among_usual_ones_is_read_as_the_runtime_reads_it() {
    let odd = [
        all_texts("-.09e", 3),
        [
            "-12345678",
            "1234567890123456",
            "12345678901234567",
            "12345.678",
            "12345678.",
            ".12345678",
            "-.1234567",
            "-1.2345678901234",
            "99999999999999.9",
            "1.2345678.9",
            "1234.56.78",
            "1.23456789e1",
            "1-2345.678",
        ]
        .map(String::from)
        .into(),
    ]
    .concat();
    for usual in [
        &["7", "-1700000000"][..],
        &["0.5", "-12.25", "-104949.50", "59.91386880"],
        &["3", "4.75"],
    ] {
        let stretch = |odd: &String| {
            let numbers = usual
                .iter()
                .cycle()
                .take(200)
                .copied()
                .chain([odd.as_str()]);
            numbers
                .map(|number| format!("k {number}"))
                .collect::<Vec<_>>()
        };
        let lines: Vec<String> = odd.iter().flat_map(stretch).collect();
        agrees(
            &[],
            "1 / (1 + abs n) * n where n = mknumber field(line, 2); end",
            &lines,
        );
        agrees(&[], "mknumber field(line, 2)", &lines);
    }
}

#[test]
fn fields_are_cut_as_the_runtime_cuts_them() {
    let lines = [
        all_texts("a, ", 6),
        random_texts("aaabbb,, \t", 80),
        random_texts("aaaaaaaaaaaaaaaaaa, ", 140),
    ]
    .concat();
    let fields = [1, 2, 3, 9, 16].map(|n| format!("field(line, {n}), field(line, {n}, ',')"));
    agrees(&[], &format!("[% {} %]", fields.join(", ")), &lines);
    agrees(&[], "scatter(fields(line))", &lines);
    agrees(&[], "scatter(split(line, ' '))", &lines);
}

#[test]
fn keys_are_found_as_the_runtime_finds_them() {
    let long = (0..30).flat_map(|length| {
        all_texts("a\0", 2)
            .into_iter()
            .map(move |end| "a".repeat(length) + &end)
    });
    let lines = Vec::from_iter(long.cycle().take(1000).chain(random_texts("ab ", 5)));
    let key = "if index mod 5 eq 0 then length line * 999 elseif index mod 5 eq 1 then line ^ '' else line fi";
    agrees(&[], &format!("index per ({key})"), &lines);
    let seen = "t = table(nil) fby if index mod 3 eq 0 then put(t, k, index) else t fi;";
    agrees(
        &[],
        &format!("[% has(t, k), get(t, k, line) %] where k = {key}; {seen} end"),
        &lines,
    );
    agrees(&[], &format!("elements(entries(counts({key})))"), &lines);
    agrees(
        &[],
        "elements(entries(counts(scatter(fields(line)))))",
        &lines,
    );
    agrees(
        &[],
        "elements(entries(counts(length line * 999 - index mod 50)))",
        &lines,
    );
}

#[test]
fn text_is_ordered_as_the_runtime_orders_it() {
    let starts = [
        "",
        "2024-",
        "2024-03-01T12:0",
        "2024-03-01T12:00",
        "a",
        "1,",
    ];
    let ends = all_texts("\0-03z\u{e9}", 3);
    let line = |start| ends.iter().map(move |end| format!("{start}{end}"));
    let lines: Vec<String> = starts.into_iter().flat_map(line).collect();
    let constants = ["", "a", "2024-03", "2024-030", "2024-03-01T12:00"];
    let compared = constants.map(|text| format!("compare(line, '{text}')"));
    agrees(&[], &format!("[% {} %]", compared.join(", ")), &lines);
}
