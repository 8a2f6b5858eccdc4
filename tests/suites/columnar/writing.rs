use super::{prints, said, sandbox};

const FORMATS: [&str; 2] = ["parquet", "arrow"];

/// Writes these lines of JSON in a format, and reads them back.
fn round_trip(format: &str, flags: &str, rows: &str) -> String {
    let script = format!(
        "printf '%s\\n' {rows} | lucid --in json --out {format} {flags} -e record > out; echo $?
         lucid --in {format} --out json -e record out"
    );
    said("", &script)
}

#[test]
fn what_is_written_is_read_back() {
    let sandbox = sandbox();
    for format in FORMATS {
        for flags in ["", "--union --shrink-thresholds"] {
            let script = format!(
                "for set in flat nested rare; do
                   p=\"fromjson(tojson(without(record, ['u64' 'counts'])))\"
                   lucid --in json --out {format} {flags} -e \"$p\" f/$set.jsonl > out &&
                   diff <(lucid --in {format} --out json -e record out) <(lucid --json -e \"$p\" f/$set.jsonl) || exit
                 done"
            );
            sandbox.shell(&script).success();
        }
    }
}

#[test]
fn many_rows_make_many_groups_and_pages_for_threads_to_share() {
    for format in FORMATS {
        let script = format!(
            "lucid --out {format} -n 300000 -e \"{{n: index, k: 'k' ^ text(index mod 3), l: range(1, index mod 3)}}\" > out
             lucid build --in {format} -o sum -e '[% k, total(n), total(length l) %] by k'
             lucid build --in {format} -o pass -e 'n when n >= 1000'
             for j in 1 4; do ./sum -j $j out; ./pass -j $j out | cmp - <(seq 1000 299999); done"
        );
        let sums = "k0 14999850000 0\nk1 14999950000 100000\nk2 15000050000 200000";
        assert_eq!(said("", &script), format!("{sums}\n{sums}"));
    }
}

#[test]
fn the_first_batch_decides_the_types() {
    let rows = r#"'{"a":1,"b":null}' '{"a":"x","b":[]}' '{"a":0.5,"b":[1],"c":{}}' '{"c":{},"a":2,"b":[2.0]}' \
                  '{"a":3,"b":[4,2.5]}' '{"d":1}' '{"a":4,"b":[99999999999999999999]}' '{"a":5}'"#;
    let union = "hint: the first batch of rows decides the columns and their types; --union makes one of all the rows";
    for format in FORMATS {
        // Three rows are a batch here.
        assert_eq!(
            round_trip(format, "--shrink-thresholds", &rows.replace("[2.0]", "[2]")),
            format!(
                r#"lucid: error in output 1: the column `a` holds integers, not `x'
lucid: error in output 4: the column `b` holds integers, not 2.5
{union}
lucid: error in output 5: the column `d` is new
{union}
lucid: error in output 6: the column `b` can hold integers of 64 bits, not 99999999999999999999
hint: `text(x)` keeps every digit of a longer one
1
{{"a":1,"b":null,"c":null}}
{{"a":0.5,"b":[1],"c":"{{}}"}}
{{"a":2,"b":[2],"c":"{{}}"}}
{{"a":5,"b":null,"c":null}}"#
            )
        );
        let rows = r#"'{"a":1}' '{"a":2}' '{"a":3}' '{"a":4}' '{"a":0.5,"b":{"c":true}}'"#;
        let read = round_trip(format, "--shrink-thresholds --union", rows);
        assert!(
            read.starts_with("0\n{\"a\":1,\"b\":null}\n")
                && read.ends_with(r#"{"a":0.5,"b":{"c":true}}"#)
        );
    }
}

#[test]
fn rows_need_no_keys_and_a_file_no_rows() {
    for format in FORMATS {
        prints(
            &format!(
                r#"back() {{ L --in {format} --out csv -e record; }}
                   L --out {format} -n 2 -e '[% index, "w" %]' | back
                   printf 'caf\xe9\n' | L -l --out {format} -e line | back | od -An -tx1 -j 9
                   echo a,b | L --csv --out {format} -e '{{...record, c: 1}}' | back
                   L --out {format} -e eod | back && L --out {format} -n 0 -e 1 | back; echo $?"#
            ),
            "column_1,column_2\n0,w\n1,w\n 63 61 66 e9 0a\na,b,c\n0",
        );
    }
}

#[test]
fn a_run_that_fails_leaves_no_file_that_looks_whole() {
    for (format, name) in [("parquet", "Parquet"), ("arrow", "Arrow")] {
        let script = format!(
            "seq 10 > rows; seq 100000 | gzip | head -c 100 > cut.gz
             back() {{ lucid --in {format} -e 'count($1)' \"$@\"; }}
             L --out {format} -e '+$1' rows cut.gz > out 2> /dev/null; echo $?; back out
             L --out {format} --max-errors 1 --quiet -e '1 / ($1 - 9)' rows > out 2> /dev/null; back out
             L -e \"into('o.{format}', +\\$1)\" rows cut.gz 2> /dev/null; back o.{format}
             lucid build --shrink-thresholds --out {format} -o p -e 'index'; (timeout -s KILL 0.2 ./p > out; true) 2> /dev/null; back out
             ./p -n 7 | back"
        );
        let cut = |file: &str| format!("lucid: cannot read {file}: its {name} data is cut short");
        let (out, other) = (cut("out"), cut(&format!("o.{format}")));
        assert_eq!(
            said("--shrink-thresholds", &script),
            format!("2\n{out}\n{out}\n{other}\n{out}\n7")
        );
    }
}

#[test]
fn into_writes_the_format_of_each_name() {
    prints(
        r#"printf 'k,n\na,1\nb,2\na,3\n' > rows
           L --in csv -e "[% into(k ^ '.parquet', {n: +n}), into('x.arrow', record), into('y.arrows', record), into('z', {n} when k eq 'c', 'parquet') %]" rows
           L --parquet -e record a.parquet b.parquet; L --in arrow -e 'total(n)' x.arrow y.arrows; head -c 6 x.arrow; echo
           od -An -tx1 -N 4 y.arrows; L --parquet -e record z
           L --in csv -e 'into(arg 1, record)' --input rows w.parquet; echo $? w.*"#,
        "3 3 3 0\nn\n1\n3\n2\n12\nARROW1\n ff ff ff ff\nn\n\
         lucid: this program was built without the format of w.parquet; give 'parquet' as a last argument of `into`\n2 w.*",
    );
}

#[test]
fn an_executable_writes_only_the_formats_that_it_carries() {
    let script = "lucid build --out parquet -n 1 -o p -e '{a: 1}'; ./p --out json; ./p --out arrow; ./p --help | grep -e --out";
    assert_eq!(
        said("", script),
        "{\"a\":1}\np: a record mode is fixed when a program is built; build this one again with `--out arrow`\n      \
         --out MODE      one of lines, csv, tsv, json, table, sheet, bars, parquet (default: parquet)"
    );
    let (sandbox, script) = (sandbox(), "exec lucid --out arrow -n 1 -e 1 >&0");
    let outcome = sandbox.on_terminal(sandbox.command("bash").args(["-c", script]), "");
    assert_eq!(
        outcome.errors,
        "lucid: the output is not text; send it to a file or a pipe\n"
    );
}
