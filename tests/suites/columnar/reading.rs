use pellucid_tests::case::Foreign;

use super::{prints, said, samples, sandbox};

/// For each set of rows, a program that names its columns, so that they are decoded one by one.
/// `record` takes another way.
const COLUMNS: [(&str, &str); 4] = [
    (
        "flat",
        "[% id, flag, i8, u16, i32, u32, i64, u64, single, double, word, day, clock, local, utc, price, long, wide %]",
    ),
    (
        "nested",
        "[% grid, at, at.on, at.point.x, at.point.tags, path, counts, counts.b, $1, $(-1), $9 %]",
    ),
    (
        "rare",
        "[% half, code, huge, nothing, pair, large, nanos %]",
    ),
    (
        "layouts",
        "[% town, lists, view, views, runs, sparse, dense, key, day, clock %]",
    ),
];

/// `PELLUCID_TARGETS` adds other processors, as it does for the cases.
#[test]
fn files_of_other_tools_give_the_values_that_json_does() {
    let (sandbox, samples) = (sandbox(), samples());
    let others = Foreign::asked_for(env!("CARGO_TARGET_TMPDIR")).into_iter();
    let others = others.map(|foreign| {
        let (cache, triple) = (foreign.cache.display(), &foreign.triple);
        // The first build for a target takes longer than a script may.
        let mut first = sandbox.command("lucid");
        first.args(["build", "-e", "0", "-o", "first", "--target", triple]);
        assert!(
            first
                .env("PELLUCID_CACHE", &foreign.cache)
                .status()
                .unwrap()
                .success()
        );
        (
            format!("PELLUCID_CACHE='{cache}' lucid build --target {triple}"),
            foreign.emulator(),
        )
    });
    for (build, emulator) in [("lucid build".into(), String::new())]
        .into_iter()
        .chain(others)
    {
        for (set, columns) in COLUMNS {
            // A list keeps JSON's numbers from being passed on as they are spelled.
            sandbox.write("p.lu", format!("fromjson(tojson([% {columns}, record %]))"));
            let is_of_set = |sample: &&(String, _, String)| sample.2.contains(set);
            let build = |format| format!("{build} --in {format} --out json p.lu -o {format}");
            sandbox
                .shell(&["parquet", "arrow"].map(build).join(" && "))
                .success();
            let wanted = sandbox
                .shell(&format!("lucid --json p.lu f/{set}.jsonl"))
                .success();
            for (file, format, _) in samples.iter().filter(is_of_set) {
                for way in [
                    "{}",
                    "--shrink-thresholds -j 3 {}",
                    "--shrink-thresholds < <(cat {})",
                    "< <(gzip < {})",
                ] {
                    let command = format!("{emulator} ./{format} {}", way.replace("{}", file));
                    let outcome = sandbox.shell(&command);
                    assert_eq!(
                        (outcome.success(), &*outcome.errors),
                        (wanted.clone(), ""),
                        "{command}"
                    );
                }
            }
        }
        // What this processor writes, the first one reads.
        for format in ["parquet", "arrow"] {
            let script = format!(
                "{build} --in json --out {format} -o w -e record && {emulator} ./w f/nested.jsonl > out &&
                 p='[% record when id > 30 and at.point.x ne 0.1 %]'
                 cmp <(lucid --in {format} --out json -e \"$p\" out) <(lucid --in json --out {format} -e record f/nested.jsonl | lucid --in {format} --out json -e \"$p\") &&
                 lucid --in json --out {format} -e record f/nested.jsonl | cmp - out"
            );
            sandbox.shell(&script).success();
        }
    }
}

#[test]
fn values_that_json_lacks_are_text_or_null() {
    let program = "-e \"[% nan, span, key, numbered, far, length raw, a.b, a.c, column('a.b') %]\"";
    for (format, file) in [("parquet", "f/odd.parquet"), ("arrow", "f/odd.arrows")] {
        prints(
            &format!("L --in {format} --out json {program} {file}"),
            &format!(
                "lucid: warning: {file}, row 1: NaN and Infinity are read as null\n{}",
                r#"[null,"P14M3DT4.5S","00000000-0000-0040-0000-000000000001",{"1":"a"},"+12345-06-07",1,1,2,1]"#
            ),
        );
    }
    prints(
        "L --in arrow -e '[% took, took * 2 %]' f/odd.arrows",
        "-1.500 -3",
    );
    prints(
        "L --in arrow -e 'n + 1' f/int128.arrows",
        "-1267650600228229401496703205375\n8",
    );
}

#[test]
fn a_column_that_is_not_there_is_refused() {
    prints(
        "L --parquet -e gird f/nested-plain.parquet; echo $?; L --in arrow -e at.onn f/nested-plain.arrow; L --parquet -n 1 -e ID f/nested-plain.parquet",
        "lucid: cannot read f/nested-plain.parquet: it has no column `gird`; the nearest is `grid`, among `id`, `grid`, `at`, `path`, `counts`\n2\n\
         lucid: cannot read f/nested-plain.arrow: it has no key `onn` in `at`; the nearest is `on`, among `on`, `point`\n0",
    );
}

#[test]
fn a_report_names_the_row_even_after_skipped_ones() {
    prints(
        "L --in parquet -e '1 / (id - 31) when id > 29 and id < 33' f/flat-snappy.parquet f/flat-polars.parquet 2>&1 | grep -v '^?' | cut -d: -f 1-3",
        "-1\nlucid: error in output 1: f/flat-snappy.parquet, row 32\n1\n\
         -1\nlucid: error in output 4: f/flat-polars.parquet, row 32\n1",
    );
}

#[test]
fn files_and_streams_follow_one_another() {
    prints(
        "L --in parquet -e '[% $file, count(id) %] by $file' f/flat-gzip.parquet - f/nested-plain.parquet < f/rare-int96.parquet
         cat f/flat-plain.arrows f/rare-plain.arrows f/nested-legacy.arrows | L --in arrow -e 'total(id)'
         L --in parquet -e 'count($file)' f/flat-snappy.parquet
         L --parquet -e 'record when id < 0' f/nested-plain.parquet
         L --parquet --missing=a,Oslo -e \"count(id) when word ne 'a' and word eq \\\"null\\\"\" f/flat-snappy.parquet > ours
         grep -c -E '\"word\":(null|\"a\"|\"Oslo\")' f/flat.jsonl | cmp - ours",
        "f/flat-gzip.parquet 40\n- 40\nf/nested-plain.parquet 40\n2340\n40\nid,grid,at,path,counts",
    );
}

#[test]
fn a_stream_is_read_as_it_comes() {
    let script = "lucid build --in arrow -o p -e 'id when id mod 20 eq 19'; mkfifo in
                  coproc ./p < in; exec 5> in; head -c -8 f/flat-plain.arrows >&5
                  head -n 2 <&\"${COPROC[0]}\"; exec 5>&-; wait";
    assert_eq!(said("", script), "19\n39");
}

#[test]
fn other_files_are_read_by_their_names() {
    prints(
        "echo 7 | L -e \"[% matching(load('f/flat-duckdb.parquet'), 'id', \\$1)[1].id, length load('f/nested-plain.arrow') %]\"
         L -e \"total(records('f/flat-plain.arrows').id)\" -n 1
         cp f/nested-duckdb.parquet x; L --out json -n 1 -e \"members(load(arg 1, 'parquet')[2])\" x
         L -n 1 -e 'length load(arg 1)' f/flat-gzip.parquet; echo $?",
        "7 40\n780\n[\"id\",\"grid\",\"at\",\"path\",\"counts\"]\n\
         lucid: this program was built without the format of f/flat-gzip.parquet; give 'parquet' as a last argument of `load` or `records`\n2",
    );
}

#[test]
fn a_file_of_another_format_is_refused_with_its_name() {
    let script = "L --parquet -e id f/flat.jsonl; L --in arrow -e id f/flat.jsonl; L --parquet -e id < /dev/null
                  L --parquet -e id f/brotli.parquet; L --csv -e id f/flat-gzip.parquet; L --json -e id f/flat-plain.arrows
                  L --parquet --tick 1 -e id; TMPDIR=/no/such L --parquet --shrink-thresholds -e id < <(cat f/odd.parquet)";
    assert_eq!(
        said("", script),
        "lucid: cannot read f/flat.jsonl: it is not a Parquet file
lucid: cannot read f/flat.jsonl: it is not an Arrow stream or file
lucid: cannot read standard input: it is empty, which no Parquet file is
lucid: cannot read f/brotli.parquet: it is compressed with BROTLI; Snappy, zstd, gzip and LZ4 can be read
lucid: f/flat-gzip.parquet is a Parquet file; read it with --in parquet
lucid: f/flat-plain.arrows is an Arrow stream; read it with --in arrow
lucid: --comment, --encoding and --tick need input that is text
lucid: cannot read standard input: a copy of it cannot be kept in /no/such: No such file or directory"
    );
}

#[test]
fn only_a_program_that_names_a_format_carries_it() {
    let sandbox = sandbox();
    let carries = |flags: &[&str], source| {
        let bytes = std::fs::read(sandbox.build("p", flags, source)).unwrap();
        let has = |text: &str| bytes.windows(text.len()).any(|own| own == text.as_bytes());
        ["a dictionary has too few", "pellucid version"].map(has)
    };
    let others = "into(arg 2, load(arg 1)) when kind eq 'parquet'";
    assert_eq!(carries(&["--csv"], others), [false, false]);
    assert_eq!(carries(&["--parquet"], "record"), [true, false]);
    assert_eq!(
        carries(&["--csv"], "into(k ^ '.parquet', record)"),
        [false, true]
    );
}
