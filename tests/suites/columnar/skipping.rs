use super::{fixtures, said, sandbox};

/// Columns, and constants at and around their values.
const OPERANDS: [(&str, &[&str]); 12] = [
    ("id", &["0", "13", "14", "13.5", "28", "39", "-1", "'14'"]),
    (
        "i64",
        &[
            "0",
            "9223372036854775807",
            "-9223372036854775808",
            "1e19",
            "2**70",
        ],
    ),
    ("u32", &["0", "4294967295", "2147483648"]),
    ("u64", &["0", "18446744073709551615", "9223372036854775807"]),
    ("double", &["0", "2", "0.1", "-1.5", "1e300", "-0.0"]),
    ("single", &["0", "1.125", "-12"]),
    ("price", &["0", "-0.05", "9999999.99", "'0.00'"]),
    ("wide", &["0", "1e28"]),
    ("word", &["'a'", "'Oslo'", "''", "'zz'", "'A'", "7"]),
    (
        "day",
        &[
            "'2024-02-29'",
            "'1969'",
            "'1970-'",
            "'9999-12-31'",
            "'0001-01-01'",
        ],
    ),
    ("utc", &["'2000-01-01'", "'1950-06-01T12'", "'x'"]),
    ("flag", &["true", "false", "\"null\""]),
];

fn condition(chance: &mut fastrand::Rng, depth: u32) -> String {
    let mut part = || condition(chance, depth.saturating_sub(1));
    let (left, right) = if depth > 0 {
        (part(), part())
    } else {
        Default::default()
    };
    let (column, constants) = OPERANDS[chance.usize(..OPERANDS.len() + 4).saturating_sub(4)];
    let constant = constants[chance.usize(..constants.len())];
    let operator = ["<", "<=", ">", ">=", "eq", "ne"][chance.usize(..6)];
    match chance.u8(if depth > 0 { 0..10 } else { 6..10 }) {
        0..4 => format!("({left} and {right})"),
        4 => format!("({left} or {right})"),
        5 => format!("not ({left})"),
        6 if column == "flag" => column.into(),
        6 => format!("{constant} {operator} {column}"),
        _ => format!("{column} {operator} {constant}"),
    }
}

#[test]
fn skipping_changes_no_output_report_or_status() {
    let (sandbox, mut skipping) = (sandbox(), 0);
    let seeds = std::env::var("CONDITIONS").map_or(60, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let chance = &mut fastrand::Rng::with_seed(seed);
        let (subject, selection) = (
            ["id", "[% total(id), count(record) %]"][chance.usize(..2)],
            condition(chance, 2),
        );
        sandbox.write("p.lu", format!("{subject} when {selection}"));
        let flags = ["", "", "-m", "--missing=a"][chance.usize(..4)];
        let (format, files) = match seed % 4 {
            0 => ("arrow", "f/flat-plain.arrows"),
            _ => (
                "parquet",
                "f/flat-snappy.parquet f/flat-polars.parquet f/flat-duckdb.parquet",
            ),
        };
        let flags = format!("--in {format} {flags} --max-errors 0");
        let run = |more| sandbox.shell(&format!("lucid run {flags} {more} p.lu {files}"));
        let wanted = run("--skip-pass needles");
        assert_eq!(run(""), wanted, "{flags}: {subject} when {selection}");
        assert_eq!(
            run("--shrink-thresholds -j 3"),
            wanted,
            "{flags}: {subject} when {selection}"
        );
        let explained = sandbox.shell(&format!("lucid explain {flags} p.lu")).text();
        skipping += u64::from(explained.contains("skips the rows"));
    }
    assert!(2 * skipping > seeds, "only {skipping} programs skip rows");
}

#[test]
fn explain_says_what_is_skipped() {
    let script = "E() { lucid explain --parquet \"$@\" | grep skips; }
        E -e \"total(qty) when '2024-05' <= day and not (qty >= 24 or matches(note, 'x')) and (paid or a.b eq 1.5)\"
        E -m -e '[% count(id when kg > 4), count(id when town ne \\'\\') %]'
        E -e 'index wvr kg > 4'; E -e 'id when kg > 4 or kg > limit'; E -e 'id when kg > next kg and kg > 4'"
        .replace("\\'\\'", "'\"''\"'");
    assert_eq!(
        said("", &script),
        "The reader skips the rows where this is false: day >= `2024-05' and qty < 24 and (paid eq true or a.b eq 1.5).
The reader skips the rows where this is false: town ne `' or kg > 4.
The reader skips no rows.\nThe reader skips no rows.\nThe reader skips no rows."
    );
}

#[test]
fn what_is_ruled_out_or_not_used_is_not_decoded() {
    let (sandbox, mut bytes) = (
        sandbox(),
        std::fs::read(fixtures().join("nested-plain.parquet")).unwrap(),
    );
    // This is the first page of `id`, whose row group has the ids up to 13.
    bytes[4..12].fill(0xff);
    sandbox.write("hurt.parquet", bytes);
    let run = |program| sandbox.lucid(&["run", "--parquet", "-e", program, "hurt.parquet"]);
    assert_eq!(run("total(id) when id >= 14").success(), "689\n");
    assert_eq!(run("count(grid)").success(), "40\n");
    assert_eq!(run("total(id) when id >= 13").status, Some(2));
}
