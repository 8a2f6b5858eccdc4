//! The named formats of logs.

use fastrand::Rng;
use pellucid_runtime::formats::Column;

use crate::pieces::{Job, check};
use crate::{piece, rounds};

/// For each format, lines and their records. A bad row is the part of its report after the format.
const LINES: [(&str, &[(&str, &str)]); 3] = [
    (
        "combined",
        &[
            (
                r#"::1 - ann b [29/Feb/2024:23:59:59 -0130] "GET /a b HTTP/2" 200 - "http://x/" "c \"8\" \x41" "1.2.3.4""#,
                r#"{"client":"::1","ident":null,"user":"ann b","time":1709256599,"method":"GET","path":"/a b","protocol":"HTTP/2","status":"200","bytes":"0","referer":"http://x/","agent":"c \"8\" A"}"#,
            ),
            (
                r#"h - - [01/Jan/1970:00:00:00 +0000] "-" 408 12"#,
                r#"{"client":"h","ident":null,"user":null,"time":0,"method":null,"path":null,"protocol":null,"status":"408","bytes":"12","referer":null,"agent":null}"#,
            ),
            (
                r#"h i - [01/Jan/1970:00:00:01 +0000] "\x16\x03" 400 0 "-" """#,
                r#"{"client":"h","ident":"i","user":null,"time":1,"method":null,"path":"\u0016\u0003","protocol":null,"status":"400","bytes":"0","referer":null,"agent":""}"#,
            ),
            (
                r#"h - - [30/Feb/2024:00:00:00 +0000] "-" 408 12"#,
                "it should begin like",
            ),
            (
                r#"h - - [01/Feb/2024:00:00:00 +0000] "-" 408"#,
                "a status and a size",
            ),
            (
                r#"h - - [01/Feb/2024:00:00:00 +0000] "-" 408 1 "-" "cur"#,
                "never closed",
            ),
        ],
    ),
    (
        "logfmt",
        &[
            (
                "\x1b[1;31ma\x1b[0m=1 b=\"x \\\"y\\\"\\n\\u00e9\" c= d a=u=\"v",
                r#"{"a":"u=\"v","b":"x \"y\"\né","c":"","d":true}"#,
            ),
            ("goroutine 1 [running]:", "it has no `key=value`"),
            ("a=\"x", "never closed"),
            ("a=1 =2", "no key"),
        ],
    ),
    (
        "syslog",
        &[
            (
                "<13>Mar  3 10:15:32 web1 postfix/smtpd[42]: a: [b]",
                r#"{"time":"Mar  3 10:15:32","host":"web1","program":"postfix/smtpd","pid":"42","message":"a: [b]"}"#,
            ),
            (
                "2025-03-03T10:15:32.5+01:00 web1 kernel: up",
                r#"{"time":"2025-03-03T10:15:32.5+01:00","host":"web1","program":"kernel","pid":null,"message":"up"}"#,
            ),
            (
                "Dec 13 01:02:03 h last message repeated",
                r#"{"time":"Dec 13 01:02:03","host":"h","program":null,"pid":null,"message":"last message repeated"}"#,
            ),
            (
                "<165>1 2003-10-11T22:14:15.003Z h app - ID47 [a b=\"\\\"]\"][c] \u{feff}An event",
                r#"{"time":"2003-10-11T22:14:15.003Z","host":"h","program":"app","pid":null,"message":"An event"}"#,
            ),
            (
                "<0>1 - - - 7 - -",
                r#"{"time":null,"host":null,"program":null,"pid":"7","message":null}"#,
            ),
            ("  at Main.run", "should begin with a time"),
        ],
    ),
];

#[test]
fn lines_give_their_records_or_say_why_not() {
    for (format, lines) in LINES {
        for (line, wanted) in lines {
            let job = Job::of_log(format, &[Column::Whole]);
            let found = job.records(format!("\n{line}\r\n").as_bytes(), 3);
            let is_bad = found[0].starts_with("<f, line 2: ") && found[0].contains(wanted);
            assert!(found == [*wanted] || is_bad, "{line}: {found:?}");
        }
    }
}

#[test]
fn each_damaged_line_is_one_row() {
    let mut random = Rng::with_seed(7);
    for (format, lines) in LINES {
        let job = Job::of_log(
            format,
            &[Column::Position(1), Column::Position(-1), Column::Whole],
        );
        for _ in 0..rounds(500) {
            let mut text = Vec::new();
            for _ in 0..4 {
                let mut line = lines[random.usize(..lines.len())].0.as_bytes().to_vec();
                for _ in 0..random.u8(..4) {
                    let at = random.usize(1..=line.len());
                    match random.u8(..3) {
                        0 => line.truncate(at),
                        1 => drop(line.drain(at..line.len().min(at + random.usize(..4)))),
                        _ => line.insert(at, b" \"\\[]=-:9\x1b\xff"[random.usize(..11)]),
                    }
                }
                text.extend(line.into_iter().chain(*b"xx\n"));
            }
            assert_eq!(job.rows(&text, 1 << 20).len(), 4, "{}", text.escape_ascii());
            check(&job, &text, piece(&mut random));
        }
    }
}
