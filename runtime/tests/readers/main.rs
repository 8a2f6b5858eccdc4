//! The readers of records: what they make of odd text, and that pieces make no difference.

mod logs;
mod peers;
mod pieces;
mod round_trip;

use fastrand::Rng;
use pellucid_runtime::formats::Column;
use pellucid_runtime::formats::delimited::Syntax;

use pieces::{Job, check, named};

/// How many random inputs a test tries. `PELLUCID_ROUNDS` asks for a longer run.
fn rounds(usual: usize) -> usize {
    std::env::var("PELLUCID_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

fn text_from(random: &mut Rng, parts: &[&str], most: usize) -> String {
    let count = random.usize(..most);
    (0..count)
        .map(|_| parts[random.usize(..parts.len())])
        .collect()
}

fn piece(random: &mut Rng) -> usize {
    [1, 2, 7, 65][random.usize(..4)]
}

#[track_caller]
fn assert_rows(job: &Job, text: &str, wanted: &[&str]) {
    assert_eq!(job.rows(text.as_bytes(), 1 << 20), wanted);
    (1..8).for_each(|piece| check(job, text.as_bytes(), piece));
}

fn csv() -> Job {
    Job::new(Some(Syntax::Csv), &[named("a"), named("b")])
}

fn json() -> Job {
    Job::new(None, &[named("a")])
}

#[test]
fn a_quote_opens_only_at_the_start_of_a_field() {
    let text = "a,b\n5\" x,\"p,\"\"q\"\"\"\n\"r\"s\",7\" y\n";
    assert_rows(
        &csv(),
        text,
        &[r#"2: "5\" x" "p,\"q\"""#, r#"3: "rs\"" "7\" y""#],
    );
}

#[test]
fn lines_are_counted_through_quotes_and_blank_rows() {
    for end in ["\n", "\r\n", "\r"] {
        let text = "a,b\n\n\"x\ny\",1\n,\n\"\",\"\"\n  \n2,3".replace('\n', end);
        let spanning = format!("3: {:?} \"1\"", format!("x{end}y"));
        assert_rows(&csv(), &text, &[&spanning, r#"8: "2" "3""#]);
    }
}

#[test]
fn ragged_rows_say_what_is_wrong() {
    let wanted = [
        "2: \"1\" <f, line 2: this row has only 1 of the header's 2 columns, and lacks `b`>",
        "3: <f, line 3: this row has 3 columns, and the header has 2; does a cell hold a `,`?>",
        "4: <f, line 4: a quote in this row is never closed, and takes in 2 lines>",
        "6: \"7\" \"8\"",
        "7: <f, line 7: a quote in this row is never closed>",
    ];
    assert_rows(
        &csv(),
        "a,b\n1\n1,2,3\n1,\"x\n2,\"y\"\n7,8\n9,\"z\n",
        &wanted,
    );
}

#[test]
fn the_header_is_found_under_titles_and_by_any_separator() {
    assert_rows(
        &csv(),
        "Sales, 2024\n;;\n B ;A\n1,5;2\n",
        &[r#"4: "2" "1,5""#],
    );
    assert_rows(&csv(), "sep=|\r\na|b\r\n1|2\r\n", &[r#"3: "1" "2""#]);
    assert_rows(&csv(), "a\tb\n1\t2\n", &[r#"2: "1" "2""#]);
    assert_rows(&csv(), "\n\n", &[]);
    let too_late = format!("{}a,b\n1,2\n", "x,a\n".repeat(20));
    assert_rows(
        &csv(),
        &too_late,
        &["f has no column `b`; the nearest is `x`, among `x`, `a`"],
    );
    assert_rows(
        &csv(),
        "a,B,b \n",
        &["f has the column `b` twice, as `B` and `b `; write `$2` or `$3`"],
    );
}

#[test]
fn fields_are_as_in_awk() {
    let job = Job::new(
        Some(Syntax::Fields),
        &[Column::Position(2), Column::Position(-1)],
    );
    assert_rows(
        &job,
        " a\tb  c \r\n\n \nd\re\r\nf",
        &[r#"1: "b" "c""#, r#"4: "" "d\re""#, r#"5: "" "f""#],
    );
    assert_rows(&job, "a b\rc d\r", &[r#"1: "b" "b""#, r#"2: "d" "d""#]);
    assert_rows(
        &job.separated("::"),
        "a:::b::\"c\n::\n",
        &[r#"1: ":b" "\"c""#],
    );
    let text = Job::new(Some(Syntax::Fields), &[Column::Text]);
    assert_rows(
        &text,
        "a\r\n\r\n\nb",
        &[r#"1: "a""#, r#"2: """#, r#"3: """#, r#"4: "b""#],
    );
}

#[test]
fn a_malformed_line_of_json_costs_only_itself() {
    let wanted = [
        "1: <f, line 1: this is not JSON: `,` or `}` is expected at `{\"a\":2}` on line 2>",
        "2: 2",
        "3: <f, line 3: this is not JSON: a value is expected at `oops`>",
        "4: 4",
        "4: 5",
        "5: <f, line 5: this is not JSON: a number is not valid at `01}`>",
        "6: <f, line 6: this is not JSON: it ends too soon>",
    ];
    assert_rows(
        &json(),
        "{\"a\":1\n{\"a\":2}\n{\"a\":3} oops\n{\"a\":4}{\"a\":5}\n{\"b\":01}\n{\"a\"",
        &wanted,
    );
}

#[test]
fn a_malformed_value_over_several_lines_is_one_bad_row() {
    let bad = "1: <f, line 1: this is not JSON: a value is expected at `x,` on line 2>";
    assert_rows(
        &json(),
        "{\n  \"a\": x,\n  \"b\": 1\n}\n{\n  \"a\": 2\n}\n",
        &[bad, "5: 2"],
    );
}

#[test]
fn one_array_is_streamed_and_lines_of_arrays_are_lists() {
    let bad = "1: <f, line 1: this is not JSON: a value is expected at `x,\"]\":[]},`>";
    assert_rows(
        &json(),
        "[{\"a\":1},{\"a\":x,\"]\":[]},\n{\"a\":3}]",
        &["1: 1", bad, "2: 3"],
    );
    assert_rows(
        &json(),
        "[{\"a\":1}",
        &["1: 1", "1: <f, line 1: the array is never closed>"],
    );
    let text = Job::new(None, &[Column::Text]);
    assert_rows(&text, "[10,20]\n", &[r#"1: "10""#, r#"1: "20""#]);
    assert_rows(&text, "[1]\n[2]\n", &[r#"1: "[1]""#, r#"2: "[2]""#]);
}

#[test]
fn keys_may_be_escaped_repeated_or_nearly_right() {
    let job = Job::new(None, &[named("user_id"), named("u.n"), Column::Whole]);
    let text = r#"{"user\u005fid":"\ud83d\ude00\ud800","u":{"n":1},"u":{}}
{"User-ID":1,"u":null}
{"USER_ID":1,"user_id":2,"u":3}"#;
    let wanted = [
        "1: \"😀\u{fffd}\" null",
        "2: 1 null",
        "3: 2 <f, line 3: only an object has a key `n`, not 3>",
    ];
    assert_rows(&job, text, &wanted);
}

#[test]
fn nesting_has_a_limit() {
    let nested = |depth: usize| {
        format!(
            "{{\"b\":{}{}}}\n",
            "[".repeat(depth - 1),
            "]".repeat(depth - 1)
        )
    };
    let test = move || {
        assert_eq!(json().rows(nested(1000).as_bytes(), 99), ["1: null"]);
        assert!(json().rows(nested(1001).as_bytes(), 99)[0].contains("the limit of 1000"));
    };
    // Without optimisation the parser's frames are large.
    let thread = std::thread::Builder::new().stack_size(64 << 20).spawn(test);
    thread.unwrap().join().unwrap();
}

#[test]
fn pieces_make_no_difference_to_random_text() {
    let delimited = [
        "a",
        "b",
        ",",
        ",",
        "\t",
        " ",
        ";",
        "\"",
        "\"\"",
        "\n",
        "\n",
        "\r\n",
        "\r",
        "\\",
        "t",
        "some longer text, ",
        "\"x,\ny\",",
        "#",
        "|",
        "C:\\",
    ];
    let json = [
        "{\"a\":1}\n",
        "{\"b\":{\"a\":\"x\",\"b\":[1,{}]},\"a\":-2.5e1}",
        "{\"a\":",
        "{\"b\":",
        "{\"B\":",
        "\"A\":",
        "\"b\":",
        "{",
        "}",
        "}\n",
        "[",
        "]",
        ",",
        "\n",
        "\r\n",
        " ",
        "12",
        "null",
        "tru",
        "NaN",
        "-Infinity",
        "a=",
        "{\"b.a\":",
        "\"a long string, with \\\"\\u00e9\"",
        "\"",
        "\\",
    ];
    let mut random = Rng::with_seed(1);
    for job in Job::all() {
        for _ in 0..rounds(80) {
            let (parts, heads) = match job.syntax {
                Some(_) => (
                    &delimited[..],
                    ["a,b\n", "b\ta\tc\r\n", "\"a\", \"b\",\n", ""],
                ),
                None => (&json[..], ["[", "{\"b\":[", "", ""]),
            };
            let text = heads[random.usize(..4)].to_owned() + &text_from(&mut random, parts, 60);
            check(&job, text.as_bytes(), piece(&mut random));
        }
    }
}
